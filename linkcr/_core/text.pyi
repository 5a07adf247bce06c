from typing import Any

import numpy as np
from numpy.typing import NDArray

def sketch_strings(
    values: NDArray[Any], sizes: int
) -> tuple[NDArray[np.uint64], NDArray[np.uint8], NDArray[np.int64], NDArray[np.int64]]: ...
def count_tokens(values: NDArray[Any]) -> NDArray[np.int64]: ...
def align_tokens(
    cost: NDArray[np.float64], rows: NDArray[np.int32], columns: NDArray[np.int32]
) -> NDArray[np.float64]: ...

import numpy as np
from numpy.typing import NDArray

def number_columns(entries: NDArray[np.uint8] | NDArray[np.int32]) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...

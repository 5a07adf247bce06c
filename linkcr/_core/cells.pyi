import numpy as np
from numpy.typing import NDArray

def join_cells(text: NDArray[np.uint8], start: NDArray[np.int64], cells: NDArray[np.int32]) -> NDArray[np.uint8]: ...
def number_cells(
    text: NDArray[np.uint8], start: NDArray[np.int64], cells: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...

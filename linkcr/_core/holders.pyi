import numpy as np
from numpy.typing import NDArray

def count_others(
    group: NDArray[np.int32], sizes: NDArray[np.intp], one: NDArray[np.int32], persons: NDArray[np.int32]
) -> NDArray[np.intp]: ...
def place_pairs(
    group: NDArray[np.int32],
    sizes: NDArray[np.intp],
    left: NDArray[np.int32],
    right: NDArray[np.int32],
    persons: NDArray[np.int32],
    levels: NDArray[np.uint8],
    band: NDArray[np.uint8],
    n_levels: int,
    n_bands: int,
) -> NDArray[np.intp]: ...

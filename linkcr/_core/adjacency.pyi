import numpy as np
from numpy.typing import NDArray

def order_by_partner(
    left: NDArray[np.int32], right: NDArray[np.int32], weight: NDArray[np.float32], n: int, low: float, high: float
) -> NDArray[np.int32]: ...
def adjacency(
    left: NDArray[np.int32],
    right: NDArray[np.int32],
    pattern: NDArray[np.int32],
    offset: NDArray[np.float32],
    pattern_weight: NDArray[np.float32],
    nodes: int,
) -> tuple[NDArray[np.int64], NDArray[np.void]]: ...

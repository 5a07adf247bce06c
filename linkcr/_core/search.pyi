from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

VALUE: np.dtype[np.void]
WEIGHT_UNIT: int

def bound_levels(
    values: NDArray[np.void],
    best_level: NDArray[np.uint8],
    left: NDArray[np.int32],
    right: NDArray[np.int32],
    out: NDArray[np.uint8],
) -> None: ...

class Search:
    def __init__(
        self,
        values: NDArray[np.void],
        keys: NDArray[np.int32],
        key_field: NDArray[np.int32],
        agreement: NDArray[np.float64],
        best_weight: NDArray[np.int16],
        exclusive_list: NDArray[np.int32],
        threshold: int,
        block_limit: int,
        least_reach: float,
        receive: Callable[[NDArray[np.int32]], None],
    ) -> None: ...
    def run(self, records: NDArray[np.int32]) -> None: ...

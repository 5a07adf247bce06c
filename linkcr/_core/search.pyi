from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from linkcr._core.scoring import Rows

WEIGHT_UNIT: int

class Search:
    def __init__(
        self,
        rows: Rows,
        keys: NDArray[np.int32],
        n_codes: int,
        key_field: NDArray[np.int32],
        agreement: NDArray[np.float64],
        level_weight: NDArray[np.int16],
        best_weight: NDArray[np.int16],
        exclusive_list: NDArray[np.int32],
        unscored: NDArray[np.uint8],
        threshold: int,
        block_limit: int,
        least_reach: float,
        receive: Callable[[NDArray[np.int32], NDArray[np.int32], NDArray[np.uint8]], None],
    ) -> None: ...
    def run(
        self, rows: NDArray[np.int32], first_key: int, part: int, parts: int, wanted: NDArray[np.uint8] | None = None
    ) -> None: ...

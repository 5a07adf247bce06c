from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.scoring import Rows

WEIGHT_UNIT: int

class Search:
    def __init__(
        self,
        rows: Rows,
        index: Any,
        keys: NDArray[np.int32],
        across: bool,
        threshold: int,
        block_limit: int,
        least_reach: float,
        receive: Callable[[NDArray[np.int32], NDArray[np.int32], NDArray[np.uint8], NDArray[np.int32]], None],
    ) -> None: ...
    def run(
        self, rows: NDArray[np.int32], first_turn: int, part: int, parts: int, wanted: NDArray[np.uint8] | None = None
    ) -> None: ...

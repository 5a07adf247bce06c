from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.matching import Matching

class HitMissMatching(Matching):
    def __init__(
        self,
        frame: Any,
        generator: np.random.Generator,
        tables: Any,
        beta: NDArray[np.float64],
        tally: NDArray[np.float64],
        beta_prior: Sequence[float],
        by_list: bool,
        draws_beta: bool,
    ) -> None: ...
    @property
    def shares(self) -> NDArray[np.float64]: ...

def scan_blocks(
    value_a: NDArray[np.int32],
    value_b: NDArray[np.int32],
    agreement: NDArray[np.float64],
    disagreement: float,
    threshold: float,
    probes: NDArray[np.int32],
    start: NDArray[np.int64],
    holders: NDArray[np.int32],
    out: NDArray[np.int32],
) -> int: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

EDGE: np.dtype[np.void]

class ChainState:
    def __init__(
        self,
        graph: Any,
        log_weight: NDArray[np.float64],
        cell_prior: NDArray[np.float64],
        generator: np.random.Generator,
    ) -> None: ...
    def set_cell_prior(self, counts: NDArray[np.float64]) -> None: ...
    def report(self) -> NDArray[np.int32]: ...
    @property
    def table(self) -> NDArray[np.int64]: ...
    @property
    def pattern_counts(self) -> NDArray[np.int64]: ...
    @property
    def growths(self) -> NDArray[np.float64]: ...
    @property
    def repeat_counts(self) -> NDArray[np.int32]: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.chain_state import ChainState

class Parameters:
    def __init__(
        self,
        model: Any,
        partition: ChainState,
        factor: NDArray[np.float64],
        rate: NDArray[np.float64],
        log_weight: NDArray[np.float64],
        generator: np.random.Generator,
    ) -> None: ...
    def draw(self, m: NDArray[np.float64], u: NDArray[np.float64]) -> None: ...

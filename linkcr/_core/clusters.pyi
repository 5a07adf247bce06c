from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.chain_state import ChainState

class Clusters(ChainState):
    def __init__(
        self,
        graph: Any,
        log_weight: NDArray[np.float64],
        rate: NDArray[np.float64],
        cell_prior: NDArray[np.float64],
        first_member: NDArray[np.int32],
        generator: np.random.Generator,
    ) -> None: ...
    @property
    def labels(self) -> NDArray[np.int32]: ...

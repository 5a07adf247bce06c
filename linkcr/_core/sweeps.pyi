from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.chain_state import ChainState
from linkcr._core.parameters import Parameters

def survey(state: ChainState) -> tuple[NDArray[np.int32], NDArray[np.uint32], NDArray[np.float32]]: ...

class Sweeps:
    def __init__(self, state: ChainState, schedule: Any, parameters: Parameters | None = None) -> None: ...
    @property
    def activity(self) -> NDArray[np.float32]: ...
    def run(
        self, first: int, n_sweeps: int, m: NDArray[np.float64] | None = None, u: NDArray[np.float64] | None = None
    ) -> None: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.matching import Matching

class GaussianMatching(Matching):
    def __init__(
        self,
        frame: Any,
        generator: np.random.Generator,
        values: NDArray[np.float64],
        prior: Any,
        starting_error: NDArray[np.float64],
    ) -> None: ...
    @property
    def state(self) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]: ...

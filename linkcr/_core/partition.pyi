from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.clusters import Clusters

class Partition(Clusters):
    def __init__(
        self,
        graph: Any,
        log_weight: NDArray[np.float64],
        rate: NDArray[np.float64],
        cell_prior: NDArray[np.float64],
        first_member: NDArray[np.int32],
        generator: np.random.Generator,
    ) -> None: ...
    def report(self) -> NDArray[np.int32]: ...

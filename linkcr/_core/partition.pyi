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
        cell_prior: float,
        first_member: NDArray[np.int32],
        generator: np.random.Generator,
    ) -> None: ...
    @property
    def named_labels(self) -> NDArray[np.int32]: ...
    def sweep(
        self, tasks: NDArray[np.int32], tier_start: NDArray[np.int64], number: int, activity: NDArray[np.float32]
    ) -> NDArray[np.int32]: ...

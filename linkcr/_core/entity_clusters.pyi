import numpy as np
from numpy.typing import NDArray

class EntityClusters:
    labels: NDArray[np.int32]
    distortion: NDArray[np.float64]
    n_clusters: int
    def __init__(
        self,
        codes: NDArray[np.int32],
        frequency: NDArray[np.float64],
        field_of: NDArray[np.int32],
        source: NDArray[np.int32],
        clean: int,
    ) -> None: ...
    def place(self, labels: NDArray[np.int32], distortion: NDArray[np.float64]) -> None: ...
    def count_patterns(self, table: NDArray[np.int64]) -> int: ...

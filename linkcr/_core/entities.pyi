import numpy as np
from numpy.typing import NDArray

class Entities:
    labels: NDArray[np.int32]
    distortion: NDArray[np.float64]
    drawn: NDArray[np.int32]
    n_clusters: int
    size: float
    def __init__(
        self,
        codes: NDArray[np.int32],
        frequency: NDArray[np.float64],
        field_of: NDArray[np.int32],
        source: NDArray[np.int32],
        clean: int,
        prior: tuple[float, float],
        size_prior: float,
        max_size: float,
        small: int,
        generator: np.random.Generator,
    ) -> None: ...
    def reset(self, labels: NDArray[np.int32], distortion: NDArray[np.float64], size: float) -> None: ...
    def sweep(self, links_only: bool = False) -> None: ...
    def count_patterns(self, table: NDArray[np.int64]) -> int: ...

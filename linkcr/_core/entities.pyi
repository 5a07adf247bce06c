import numpy as np
from numpy.typing import NDArray

from linkcr._core.entity_clusters import EntityClusters

class Entities(EntityClusters):
    drawn: NDArray[np.int32]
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

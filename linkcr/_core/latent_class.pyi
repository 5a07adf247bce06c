import numpy as np
from numpy.typing import NDArray

class LatentClassSampler:
    def __init__(
        self,
        parent: NDArray[np.int64],
        added: NDArray[np.int64],
        counts: NDArray[np.float64],
        n_lists: int,
        n_classes: int,
        size_prior: float,
        max_size: int,
    ) -> None: ...
    def run(
        self,
        states: NDArray[np.float64],
        power: NDArray[np.float64],
        draws: NDArray[np.float64],
        generator: np.random.Generator,
    ) -> None: ...

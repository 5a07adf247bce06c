import numpy as np
from numpy.typing import NDArray

EDGE: np.dtype[np.void]

class Partition:
    def __init__(
        self,
        start: NDArray[np.int64],
        edges: NDArray[np.void],
        source: NDArray[np.int32],
        n_lists: int,
        clean: int,
        anchored: bool,
        multifile: bool,
        generator: np.random.Generator,
    ) -> None: ...
    @property
    def labels(self) -> NDArray[np.int32]: ...
    @property
    def table(self) -> NDArray[np.int64]: ...
    def reset(
        self,
        first_member: NDArray[np.int32],
        records: NDArray[np.int32],
        log_weight: NDArray[np.float64],
        growth: NDArray[np.float64],
        pattern_count: float,
    ) -> None: ...
    def set_parameters(
        self, log_weight: NDArray[np.float64], growth: NDArray[np.float64], pattern_count: float
    ) -> None: ...
    def gibbs(self, records: NDArray[np.int32]) -> None: ...
    def swap(self, records: NDArray[np.int32]) -> None: ...
    def split_merge(self, records: NDArray[np.int32]) -> None: ...
    def count_patterns(self, out: NDArray[np.int64]) -> None: ...

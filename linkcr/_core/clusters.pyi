import numpy as np
from numpy.typing import NDArray

EDGE: np.dtype[np.void]

class Clusters:
    cell_prior: float
    @property
    def labels(self) -> NDArray[np.int32]: ...
    @property
    def table(self) -> NDArray[np.int64]: ...
    @property
    def pattern_counts(self) -> NDArray[np.int64]: ...

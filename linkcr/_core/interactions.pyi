import numpy as np
from numpy.typing import NDArray

class Design:
    n_lists: int
    n_core: int
    n_effects: int
    n_common: int
    n_parameters: int
    n_scratch: int
    def __init__(
        self,
        n_lists: int,
        n_core: int,
        n_columns: int,
        n_common: int,
        column: NDArray[np.int32],
        value: NDArray[np.float64],
        term: NDArray[np.int32],
        replaces: NDArray[np.int32],
    ) -> None: ...

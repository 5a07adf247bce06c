import numpy as np
from numpy.typing import NDArray

def expected_counts(
    pattern_odds: NDArray[np.float64],
    pair_odds: NDArray[np.float64],
    pattern: NDArray[np.int32],
    scale: NDArray[np.float64],
) -> NDArray[np.float64]: ...
def sum_by_cell(cell: NDArray[np.intp], counts: NDArray[np.float64], n_cells: int) -> NDArray[np.float64]: ...

import numpy as np
from numpy.typing import NDArray

MOST_CLASSES: int

def expected_counts(
    by_pattern: NDArray[np.float64],
    shift: NDArray[np.float64],
    pair_odds: NDArray[np.float64],
    start: NDArray[np.int64],
    scale: NDArray[np.float64],
    first_scale: NDArray[np.float64],
) -> NDArray[np.float64]: ...
def sum_at_cells(table: NDArray[np.float64], cell: NDArray[np.intp]) -> NDArray[np.float64]: ...
def sum_by_cell(cell: NDArray[np.intp], counts: NDArray[np.float64], n_cells: int) -> NDArray[np.float64]: ...

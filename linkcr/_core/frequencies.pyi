import numpy as np
from numpy.typing import NDArray

def draw_dirichlet(
    drawn: NDArray[np.int32],
    start: NDArray[np.int64],
    prior: NDArray[np.float64],
    unseen: NDArray[np.float64],
    out: NDArray[np.float64],
    generator: np.random.Generator,
) -> None: ...
def draw_pitman_yor(
    drawn: NDArray[np.int32],
    start: NDArray[np.int64],
    shapes: NDArray[np.float64],
    out: NDArray[np.float64],
    generator: np.random.Generator,
) -> None: ...

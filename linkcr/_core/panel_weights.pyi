import numpy as np
from numpy.typing import NDArray

def extremes(
    terms: NDArray[np.float64],
    offsets: NDArray[np.int64],
    which: NDArray[np.int64],
    power: NDArray[np.float64],
    panel: NDArray[np.int64],
    model: NDArray[np.int64],
    top: NDArray[np.float64],
    spread: NDArray[np.float64],
) -> None: ...
def accumulate(
    terms: NDArray[np.float64],
    offsets: NDArray[np.int64],
    which: NDArray[np.int64],
    power: NDArray[np.float64],
    panel: NDArray[np.int64],
    model: NDArray[np.int64],
    log_scale: NDArray[np.float64],
    rule: NDArray[np.float64],
    unlisted: NDArray[np.float64],
    values: NDArray[np.float64],
    moments: NDArray[np.float64],
) -> None: ...

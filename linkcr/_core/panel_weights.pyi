import numpy as np
from numpy.typing import NDArray

def screen(
    terms: NDArray[np.float64],
    offsets: NDArray[np.int64],
    which: NDArray[np.int64],
    power: NDArray[np.float64],
    first_panel: NDArray[np.int64],
    log_width: NDArray[np.float64],
    along: NDArray[np.float64],
    margin: float,
    panel: NDArray[np.int64],
    model: NDArray[np.int64],
) -> int: ...
def prune(
    terms: NDArray[np.float64],
    offsets: NDArray[np.int64],
    which: NDArray[np.int64],
    power: NDArray[np.float64],
    table: NDArray[np.int64],
    log_width: NDArray[np.float64],
    panel_margin: float,
    model_margin: float,
    floor: NDArray[np.float64],
    best: NDArray[np.float64],
    panel: NDArray[np.int64],
    model: NDArray[np.int64],
    highest_top: NDArray[np.float64],
    widest_spread: NDArray[np.float64],
) -> int: ...
def margin_terms(
    sizes: NDArray[np.float64],
    seen: NDArray[np.float64],
    constant: NDArray[np.float64],
    prior: NDArray[np.float64],
    total: float,
    terms: NDArray[np.float64],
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

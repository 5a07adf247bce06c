from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.interactions import Design

class Model:
    n_entries: int
    def __init__(
        self,
        design: Design,
        n_blocks: int,
        priors: tuple[Any, ...],
        slots: tuple[NDArray[np.int32], NDArray[np.float64], int],
        size_prior: float,
        max_size: float,
        weighs_size: bool,
    ) -> None: ...

class LogLinearSampler:
    def __init__(
        self,
        model: Model,
        listed: NDArray[np.float64],
        statistic: NDArray[np.float64],
        quadratic: NDArray[np.float64],
        n_scales: int,
    ) -> None: ...
    def approximate(self, scale: NDArray[np.float64]) -> None: ...
    def run(
        self,
        state: NDArray[np.float64],
        draws: NDArray[np.float64],
        generator: np.random.Generator,
        n_steps: int,
        scale_step: NDArray[np.float64],
    ) -> NDArray[np.float64]: ...

import numpy as np
from numpy.typing import NDArray

class Fitter:
    def __init__(self, design: NDArray[np.float64]) -> None: ...
    def fit(
        self, counts: NDArray[np.float64], model: NDArray[np.uint8], coefficients: NDArray[np.float64]
    ) -> tuple[int, float, float]: ...
    def search(
        self,
        counts: NDArray[np.float64],
        models: NDArray[np.uint8],
        larger: NDArray[np.int32],
        penalty: NDArray[np.float64],
        best: float,
        prune: bool,
        outcome: NDArray[np.int8],
        coefficients: NDArray[np.float64],
        results: NDArray[np.float64],
    ) -> None: ...

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

VALUE: np.dtype[np.void]

class Scorer:
    last: int
    def __init__(self, last: int, /) -> None: ...

class NumberScorer(Scorer):
    def __init__(self, last: int, values: NDArray[np.float64], cuts: NDArray[np.float64], /) -> None: ...

class DateScorer(Scorer):
    def __init__(
        self,
        last: int,
        dates: NDArray[np.int32],
        days: NDArray[np.float64],
        cuts: NDArray[np.float64],
        by_parts: bool,
        partial: int,
        /,
    ) -> None: ...

class SetScorer(Scorer):
    def __init__(self, last: int, each: Scorer, members: NDArray[np.int32], start: NDArray[np.int64], /) -> None: ...

class CallbackScorer(Scorer):
    def __init__(self, last: int, function: Callable[[int, int], int], /) -> None: ...

class Rows:
    def __init__(self, values: NDArray[np.void], best_level: NDArray[np.uint8], scorers: Sequence[Scorer]) -> None: ...
    def levels(self, left: NDArray[np.int32], right: NDArray[np.int32]) -> NDArray[np.uint8]: ...
    def table(self, left: NDArray[np.int32], right: NDArray[np.int32]) -> NDArray[np.uint8]: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.scoring import Scorer

def sketch_strings(
    values: NDArray[Any], sizes: int
) -> tuple[NDArray[np.uint64], NDArray[np.uint8], NDArray[np.int64], NDArray[np.int64]]: ...
def count_tokens(values: NDArray[Any]) -> NDArray[np.int64]: ...

class CutScorer(Scorer):
    def __init__(self, last: int, values: NDArray[Any], cuts: NDArray[np.float64], /) -> None: ...

class JaroWinklerScorer(CutScorer): ...
class TokenScorer(CutScorer): ...

class EditScorer(CutScorer):
    def __init__(
        self, last: int, values: NDArray[Any], cuts: NDArray[np.float64], normalized: bool, transpositions: bool, /
    ) -> None: ...

class NameScorer(Scorer):
    def __init__(
        self, last: int, values: NDArray[Any], similarities: NDArray[np.float64], close_tokens: float, initial: int, /
    ) -> None: ...

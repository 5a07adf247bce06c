from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.scoring import Scorer

class Spelling:
    points: NDArray[np.uint32]
    start: NDArray[np.int64]
    lengths: NDArray[np.int64]
    several_tokens: NDArray[np.bool_]
    def __init__(self, values: NDArray[Any]) -> None: ...

def sketch_strings(
    spelling: Spelling, sizes: int
) -> tuple[NDArray[np.uint64], NDArray[np.uint8], NDArray[np.int64], NDArray[np.int64]]: ...

class StringScorer(Scorer):
    def __init__(self, last: int, spelling: Spelling, transpositions: bool = True, /) -> None: ...

class CutScorer(StringScorer):
    def __init__(
        self, last: int, spelling: Spelling, cuts: NDArray[np.float64], transpositions: bool = True, /
    ) -> None: ...

class JaroWinklerScorer(CutScorer): ...
class TokenScorer(CutScorer): ...

class EditScorer(CutScorer):
    def __init__(
        self, last: int, spelling: Spelling, cuts: NDArray[np.float64], normalized: bool, transpositions: bool, /
    ) -> None: ...

class WordScorer(EditScorer):
    def __init__(
        self,
        last: int,
        spelling: Spelling,
        cuts: NDArray[np.float64],
        edit_levels: NDArray[np.int32],
        bags: tuple[NDArray[Any], ...],
        nearly_all: float,
        overlaps: NDArray[np.float64],
        /,
    ) -> None: ...

class NameScorer(StringScorer):
    def __init__(
        self,
        last: int,
        spelling: Spelling,
        similarities: NDArray[np.float64],
        close_tokens: float,
        initial: int,
        abbreviations: bool,
        words: bool,
        /,
    ) -> None: ...

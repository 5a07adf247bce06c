"""Comparators of strings."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from linkcr._core.scoring import Scorer
from linkcr._core.text import EditScorer, JaroWinklerScorer, Spelling, sketch_strings
from linkcr.compare._base import SKETCH_SIZES, Codes, Comparator, Sketch, settle_cuts

Counts = NDArray[np.integer]
Reached = Sequence[NDArray[np.bool_]]

# A score that is mathematically on a cut point can fall either side of it in floating point.
SLACK = 1e-9


def best_jaro_winkler(shorter: Counts, longer: Counts, shared: Counts) -> NDArray[np.float64]:
    jaro = np.where(shared > 0, (shared / shorter + shared / longer + 1) / 3, 0)
    return jaro + 0.1 * np.minimum(shared, 4) * (1 - jaro) * (jaro > 0.7 - SLACK)


@dataclass(frozen=True, repr=False)
class StringComparator(Comparator):
    @abstractmethod
    def _possible(self, shorter: Counts, longer: Counts, shared: Counts) -> Reached:
        """For each near level, whether two strings of these lengths with so many characters in common can reach it."""

    def _prepare(self, values: NDArray[Any]) -> Spelling:
        return Spelling(values)

    def _sketch(self, values: Spelling) -> Sketch:
        bits, size, _, _ = sketch_strings(values, SKETCH_SIZES)
        size_a, size_b, shared = np.indices((SKETCH_SIZES,) * 3, np.int8)
        shorter, longer = np.maximum(np.minimum(size_a, size_b), 1), np.maximum(np.maximum(size_a, size_b), 1)
        possible = self._possible(shorter, longer, np.minimum(shared, shorter))
        best_level = np.argmax([*possible, np.ones(shared.shape, bool)], axis=0) + 1
        best_level[0] = best_level[:, 0] = 1  # size 0 marks a string that has no sketch
        return Sketch(bits, size, best_level.astype(np.uint8))

    def _near_keys(self, values: Spelling) -> list[Codes]:
        _, _, start, end = sketch_strings(values, SKETCH_SIZES)
        return [start, end]


@dataclass(frozen=True, repr=False)
class Levenshtein(StringComparator):
    """Levels by edit distance.

    Parameters
    ----------
    cuts : sequence of numbers, default=(1, 2)
        The largest distance of each level after equality, in rising order. One more level holds the rest.
    normalized : bool, default=False
        Divide the distance by the length of the longer string, so that cuts lie between 0 and 1.
    transpositions : bool, default=False
        Count the exchange of two neighbouring characters as one edit.
    missing : collection, default=()
        Values that stand for "unknown".

    Examples
    --------
    >>> from linkcr.compare import Levenshtein
    >>> Levenshtein((0.25, 0.5), normalized=True).labels
    ('equal', 'edit share up to 0.25', 'edit share up to 0.5', 'different')
    """

    cuts: Sequence[float] = (1, 2)
    normalized: bool = False
    transpositions: bool = False

    def __post_init__(self) -> None:
        settle_cuts(self, limit=1 if self.normalized else np.inf)
        if not self.normalized and any(cut % 1 for cut in self.cuts):
            raise ValueError(f"Levenshtein cuts count edits unless normalized=True; got {self.cuts!r}.")

    @property
    def labels(self) -> tuple[str, ...]:
        measure = "edit share" if self.normalized else "edits"
        return ("equal", *(f"{measure} up to {cut:g}" for cut in self.cuts), "different")

    def _scorer(self, values: Spelling) -> Scorer:
        return EditScorer(self._last, values, np.add(self.cuts, SLACK), self.normalized, self.transpositions)

    def _possible(self, shorter: Counts, longer: Counts, shared: Counts) -> Reached:
        apart = (longer - shared) / (longer if self.normalized else 1)
        return [apart <= cut + SLACK for cut in self.cuts]


@dataclass(frozen=True, repr=False)
class JaroWinkler(StringComparator):
    """Levels by Jaro-Winkler similarity (Winkler 1990).

    Parameters
    ----------
    cuts : sequence of float, default=(0.92, 0.88, 0.7)
        The least similarity of each level after equality, in falling order. One more level holds the rest.
    missing : collection, default=()
        Values that stand for "unknown".

    Examples
    --------
    >>> from linkcr.compare import JaroWinkler
    >>> JaroWinkler([0.9]).labels
    ('equal', 'similarity from 0.9', 'different')
    """

    cuts: Sequence[float] = (0.92, 0.88, 0.7)

    def __post_init__(self) -> None:
        settle_cuts(self, equal=1, limit=0)

    @property
    def labels(self) -> tuple[str, ...]:
        return ("equal", *(f"similarity from {cut:g}" for cut in self.cuts), "different")

    def _scorer(self, values: Spelling) -> Scorer:
        return JaroWinklerScorer(self._last, values, np.subtract(SLACK, self.cuts))

    def _possible(self, shorter: Counts, longer: Counts, shared: Counts) -> Reached:
        similarity = best_jaro_winkler(shorter, longer, shared)
        return [similarity >= cut - SLACK for cut in self.cuts]


@dataclass(frozen=True, repr=False)
class Code(Levenshtein):
    """The kind "code": edits between postcodes, telephone numbers and the like, with spaces ignored."""

    transpositions: bool = True

    _form: ClassVar[str] = "code"

"""The comparator of personal and place names."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from linkcr._core.scoring import Scorer
from linkcr._core.text import NameScorer, Spelling, TokenScorer
from linkcr.compare._base import Sketch, settle_cuts
from linkcr.compare._strings import SLACK, Counts, Reached, StringComparator, best_jaro_winkler
from linkcr.records import Column

WORD_IN_COMMON = "a word in common"
#: The least Jaro-Winkler similarities of the three levels of similar names. Below 0.7, Winkler's bonus for a common
#: start no longer applies.
_JARO_WINKLER_CUTS = (0.88, 0.8, 0.7)
_SIMILARITIES = np.array(_JARO_WINKLER_CUTS) - SLACK
#: Names of several words are very similar if their words are this close on average, which is one edit in five letters.
_CLOSE_TOKENS = 0.2
#: The expected m of a name, before it is scaled to the levels that its column has. Typing errors are commoner than
#: the other changes.
_EXPECTED_M = {
    "equal": 0.75,
    "one edit": 0.10,
    "part of the other": 0.03,
    "initial": 0.02,
    "very similar": 0.05,
    "similar": 0.03,
    WORD_IN_COMMON: 0.05,
    "slightly similar": 0.02,
    "different": 0.05,
}


@dataclass(frozen=True, repr=False)
class Name(StringComparator):
    """Levels for names of one or several tokens.

    By default the levels are: equal; one edit; one name's tokens all in the other ("Juan" and "Juan Carlos"); an
    initial; Jaro-Winkler from 0.88, or close tokens; from 0.80, or two edits; from 0.70; different. The third and
    fourth are dropped when no value in the column could reach them. `PartitionLinker`'s default likelihood also
    takes "Juan C" for a part of "Juan Carlos". Where most names have several words, it has a level for a word in
    common too, as when a family name changes.

    Parameters
    ----------
    cuts : sequence of float, optional
        Use the distance after Sadinle (2014) instead, with these largest distances for the levels after equality.
        Each token of the shorter name is paired with its own token of the longer one, left-over tokens cost nothing,
        and the distance is the least mean of the normalised Levenshtein distances.
    missing : collection, default=()
        Values that stand for "unknown".

    Examples
    --------
    >>> from linkcr.compare import Name
    >>> Name((0.25, 0.5)).labels
    ('equal', 'distance up to 0.25', 'distance up to 0.5', 'different')
    """

    cuts: Sequence[float] | None = None
    _absent: tuple[str, ...] = field(default=(WORD_IN_COMMON,), init=False, repr=False, compare=False)
    _abbreviations: bool = field(default=False, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.cuts is not None:
            settle_cuts(self, limit=1)

    @property
    def labels(self) -> tuple[str, ...]:
        if self.cuts is not None:
            return ("equal", *(f"distance up to {cut:g}" for cut in self.cuts), "different")
        return tuple(label for label in _EXPECTED_M if label not in self._absent)

    def _refined(self) -> Self:
        return self._with(_abbreviations=True)

    def _adapt(self, column: Column) -> Self:
        names = column.values.tolist()
        several_words = np.array([" " in name for name in names], bool)
        reachable = {
            "part of the other": several_words.any(),
            "initial": 1 in map(len, names),
            WORD_IN_COMMON: self._abbreviations and 2 * column.counts[several_words].sum() > column.counts.sum(),
        }
        return self._with(_absent=tuple(label for label, found in reachable.items() if not found))

    def _expected_m(self) -> NDArray[np.float64]:
        if self.cuts is not None:
            return super()._expected_m()
        shares = np.array([_EXPECTED_M[label] for label in self.labels])
        return shares / shares.sum()

    def _scorer(self, values: Spelling) -> Scorer:
        if self.cuts is not None:
            return TokenScorer(self._last, values, np.add(self.cuts, SLACK))
        initial = self.labels.index("initial") if "initial" in self.labels else self._last
        words = WORD_IN_COMMON in self.labels
        return NameScorer(self._last, values, _SIMILARITIES, _CLOSE_TOKENS + SLACK, initial, self._abbreviations, words)

    def _possible(self, shorter: Counts, longer: Counts, shared: Counts) -> Reached:
        if self.cuts is not None:
            return [(longer - shared) / longer <= cut + SLACK for cut in self.cuts]
        similarity = best_jaro_winkler(shorter, longer, shared)
        possible = {
            "one edit": longer - shared <= 1,
            "part of the other": np.zeros(shared.shape, bool),
            "initial": (shorter == 1) & (shared == 1),
            "very similar": similarity >= _SIMILARITIES[0],
            "similar": (similarity >= _SIMILARITIES[1]) | (longer - shared <= 2),
            WORD_IN_COMMON: np.zeros(shared.shape, bool),
            "slightly similar": similarity >= _SIMILARITIES[2],
        }
        return [possible[label] for label in self.labels[1:-1]]

    def _sketch(self, values: Spelling) -> Sketch:
        sketch = super()._sketch(values)
        sketch.size[values.several_tokens] = 0  # shared characters do not bound the distance between tokens
        return sketch

"""The comparator of titles, addresses and other text of several words."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.scoring import Scorer
from linkcr._core.text import Spelling, WordScorer, sketch_strings
from linkcr._utils.typing import Floats
from linkcr.compare._base import SKETCH_SIZES, Codes, Comparator
from linkcr.compare._strings import SLACK, Levenshtein

#: The shares of edited characters at which two texts are nearly equal, mostly alike and partly alike. Unrelated texts
#: seldom come within a half.
_EDIT_SHARES = (0.15, 0.3, 0.5)
#: One text is within another if they share this much of its weight, which leaves room for a few common words.
_NEARLY_ALL = 0.8
#: The shares of common weight that give the same three levels. They are evenly spaced, down to about one word of three.
_OVERLAPS = (0.8, 0.55, 0.3)
#: The expected m of a text. Free text is written anew each time, so less of it is equal.
_EXPECTED_M = (0.5, 0.2, 0.1, 0.1, 0.05, 0.05)
_EDIT_LEVELS = (1, 3, 4, 5)  # edits cannot say that one text is within another
#: The keys by which the search finds texts with words in common. With half of their weight in common, two texts share
#: one seven times in eight.
_MINIMUM_HASHES = 3


@dataclass(frozen=True, repr=False)
class Text(Levenshtein):
    """The kind "text": the share of edits in the published models, and `Words` in the default one."""

    cuts: Sequence[float] = _EDIT_SHARES
    normalized: bool = True
    transpositions: bool = True

    _checkpoint_name: ClassVar[str] = "Levenshtein"

    def _refined(self) -> Comparator:
        return Words(missing=self.missing)


class _Bags:
    """Each value's set of words. A word that d of the V values hold weighs log((V + 1) / d) (Spärck Jones 1972)."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.spelling = Spelling(values)
        split = [text.split() for text in values.tolist()]
        numbers, vocabulary = pd.factorize(np.array(list(chain.from_iterable(split)), object))
        owners, span = np.repeat(np.arange(len(split)), list(map(len, split))), max(len(vocabulary), 1)
        self.owner, words = np.divmod(np.unique(owners * span + numbers), span)
        self.words, self.start = words.astype(np.int32), np.searchsorted(self.owner, np.arange(len(split) + 1))
        self.holders = np.bincount(words, minlength=len(vocabulary))
        self.rarity = np.log((len(split) + 1) / self.holders)
        self.total = np.bincount(self.owner, self.rarity[words], len(split)).astype(float)

    def __len__(self) -> int:
        return len(self.total)

    def minimum_hash(self, rng: np.random.Generator) -> Codes:
        """A word for each value, the same for two values with a chance near their share of common weight."""
        arrival = rng.standard_exponential(len(self.rarity)) / self.rarity
        arrival[self.holders == 1] = np.inf  # such a word could bring no two values together
        return self.words[np.lexsort((arrival[self.words], self.owner))[self.start[:-1]]]


@dataclass(frozen=True, repr=False)
class Words(Comparator):
    """Levels by the words that two texts share, weighted by their rarity, or by edits where those say more."""

    @property
    def labels(self) -> tuple[str, ...]:
        return ("equal", "nearly equal", "within the other", "mostly alike", "partly alike", "different")

    def _expected_m(self) -> Floats:
        return np.array(_EXPECTED_M)

    def _prepare(self, values: NDArray[Any]) -> _Bags:
        return _Bags(values)

    def _scorer(self, values: _Bags) -> Scorer:
        return WordScorer(
            self._last,
            values.spelling,
            np.add(_EDIT_SHARES, SLACK),
            np.array(_EDIT_LEVELS, np.int32),
            (values.words, values.start, values.rarity, values.total),
            _NEARLY_ALL - SLACK,
            np.subtract(_OVERLAPS, SLACK),
        )

    def _near_keys(self, values: _Bags) -> list[Codes]:
        rng = np.random.default_rng(0)  # fixed, so that the candidates do not change with the sampler's seed
        _, _, start, end = sketch_strings(values.spelling, SKETCH_SIZES)
        return [*(values.minimum_hash(rng) for _ in range(_MINIMUM_HASHES)), start, end]

"""The comparator of personal and place names."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from rapidfuzz.distance import Levenshtein

from linkcr._core.text import align_tokens, count_tokens
from linkcr.compare._base import Codes, Sketch, settle_cuts
from linkcr.compare._strings import (
    SLACK,
    Counts,
    Reached,
    StringComparator,
    best_jaro_winkler,
    edits,
    jaro_winkler,
    score,
)
from linkcr.records import Column

_MOST_TOKENS = 6
_CLOSE_TOKENS = 0.2
_EXPECTED_M = {
    "equal": 0.75,
    "one edit": 0.10,
    "part of the other": 0.03,
    "initial": 0.02,
    "very similar": 0.05,
    "similar": 0.03,
    "slightly similar": 0.02,
    "different": 0.05,
}


def token_distance(values: NDArray[Any], a: Codes, b: Codes) -> NDArray[np.float64]:
    """Mean normalised edit distance from the tokens of the shorter name to distinct tokens of the longer one."""
    used, position = np.unique(np.concatenate([a.ravel(), b.ravel()]), return_inverse=True)
    split = [name.split(" ", _MOST_TOKENS - 1) for name in values[used]]
    sizes = np.array([len(tokens) for tokens in split], np.int32)
    first = np.cumsum(sizes) - sizes
    distinct, token = np.unique(np.array([t for tokens in split for t in tokens], object), return_inverse=True)
    sides = np.broadcast_arrays(position[: a.size].reshape(a.shape), position[a.size :].reshape(b.shape))
    left, right = (side.ravel() for side in sides)

    # Lay each pair's matrix of token distances end to end.
    cells = sizes[left].astype(np.int64) * sizes[right]
    pair = np.repeat(np.arange(len(left)), cells)
    row, column = np.divmod(np.arange(len(pair)) - (np.cumsum(cells) - cells)[pair], sizes[right][pair])
    one, other = token[first[left][pair] + row], token[first[right][pair] + column]
    if len(distinct) ** 2 < 4 * len(pair):
        every = np.arange(len(distinct))
        apart = score(Levenshtein.normalized_distance, distinct, every[:, None], every[None], np.float64)[one, other]
    else:
        apart = score(Levenshtein.normalized_distance, distinct, one, other, np.float64)
    return align_tokens(apart, sizes[left], sizes[right]).reshape(np.broadcast_shapes(a.shape, b.shape))


def _tokens_in(values: NDArray[Any], codes: Codes) -> Counts:
    return count_tokens(values[codes.ravel()]).reshape(codes.shape)


@dataclass(frozen=True, repr=False)
class Name(StringComparator):
    """Levels for names of one or several tokens.

    By default the levels are: equal; one edit; one name's tokens all in the other ("Juan" and "Juan Carlos"); an
    initial; Jaro-Winkler from 0.88, or close tokens; from 0.80, or two edits; from 0.70; different. The third and
    fourth are dropped when no value in the column could reach them.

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
    _absent: tuple[str, ...] = field(default=(), repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.cuts is not None:
            settle_cuts(self, limit=1)

    @property
    def labels(self) -> tuple[str, ...]:
        if self.cuts is not None:
            return ("equal", *(f"distance up to {cut:g}" for cut in self.cuts), "different")
        return tuple(label for label in _EXPECTED_M if label not in self._absent)

    def _adapt(self, column: Column) -> Self:
        reachable = {
            "part of the other": (count_tokens(column.values) > 1).any(),
            "initial": 1 in map(len, column.values),
        }
        return replace(self, _absent=tuple(label for label, found in reachable.items() if not found))

    def _expected_m(self) -> NDArray[np.float64]:
        if self.cuts is not None:
            return super()._expected_m()
        shares = np.array([_EXPECTED_M[label] for label in self.labels])
        return shares / shares.sum()

    def _conditions(self, values: NDArray[Any], a: Codes, b: Codes) -> Reached:
        if self.cuts is not None:
            apart = token_distance(values, a, b)
            return [apart <= cut + SLACK for cut in self.cuts]
        changes, similarity = edits(values, a, b, most=2), jaro_winkler(values, a, b, 0.7)
        reached = {
            "one edit": changes <= 1,
            "very similar": similarity >= 0.88 - SLACK,
            "similar": (similarity >= 0.8 - SLACK) | (changes <= 2),
            "slightly similar": similarity >= 0.7 - SLACK,
        }
        if "part of the other" not in self._absent:
            several = (_tokens_in(values, a) > 1) | (_tokens_in(values, b) > 1)
            apart = np.ones(several.shape)
            apart[several] = token_distance(values, *(side[several] for side in np.broadcast_arrays(a, b)))
            reached["part of the other"] = apart == 0
            reached["very similar"] |= apart <= _CLOSE_TOKENS + SLACK
        if "initial" not in self._absent:
            start_a, start_b = (values[side].astype("U2") for side in (a, b))
            reached["initial"] = (start_a == start_b.astype("U1")) | (start_a.astype("U1") == start_b)
        return [reached[label] for label in self.labels[1:-1]]

    def _possible(self, shorter: Counts, longer: Counts, shared: Counts) -> Reached:
        if self.cuts is not None:
            return [(longer - shared) / longer <= cut + SLACK for cut in self.cuts]
        similarity = best_jaro_winkler(shorter, longer, shared)
        possible = {
            "one edit": longer - shared <= 1,
            "part of the other": np.zeros(shared.shape, bool),
            "initial": (shorter == 1) & (shared == 1),
            "very similar": similarity >= 0.88 - SLACK,
            "similar": (similarity >= 0.8 - SLACK) | (longer - shared <= 2),
            "slightly similar": similarity >= 0.7 - SLACK,
        }
        return [possible[label] for label in self.labels[1:-1]]

    def _sketch(self, values: NDArray[Any]) -> Sketch:
        sketch = super()._sketch(values)
        sketch.size[count_tokens(values) > 1] = 0  # shared characters do not bound the distance between tokens
        return sketch

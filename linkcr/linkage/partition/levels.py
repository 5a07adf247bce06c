"""The model of the levels among matches (m) and non-matches (u)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma

from linkcr._utils.typing import Floats
from linkcr._utils.validation import check_number
from linkcr.compare import MISSING, Field, Levels, most_selective_first, sum_over_fields
from linkcr.linkage._m_prior import PRIOR_PAIRS, m_prior

#: The least prior count of a level of m. With less, a level that no link shows is slow to come back.
_LEAST_COUNT = 0.1
#: The ways in which a pair can have fared in the more selective fields: all equal, near misses only, one plain
#: disagreement, or more.
_HISTORIES = 4
#: The gamma shape of a history's factors on m. It weighs about one pair, since errors can bunch very much or not at
#: all.
_HISTORY_SHAPE = 1
#: The gamma shape of the factors for two lists. It weighs about five pairs, so two lists with few links borrow from the
#: rest.
_LIST_PAIR_SHAPE = 5
#: A bad record tends to be bad all through, so one plain disagreement is expected to double the odds of another.
_BUNCHING = 2


class LevelModel:
    """The priors of m and u, as the arrays that the kernel reads.

    A field's m depends on its context: the pair's two lists, and its history, which is how it fared in the more
    selective fields (all equal, near misses only, one plain disagreement, or more). A level's share is proportional
    to a product of factors with gamma priors: the field's own for that level, one for the history, one for the history
    and the field, and one for the two lists and the field. All but the first are 1 at equality, and take one value
    at the near levels and another at the last. Unless `in_context` they are left out, and m is Dirichlet. With
    `truncation` it has Sadinle's (2014) prior instead.

    Attributes
    ----------
    cell : array of shape (patterns, fields)
        Flat positions in a (contexts, levels) array, or -1 where the level is missing.
    context_field : array of shape (contexts,)
    factor_of : array of shape (kinds of factor, contexts, levels)
        Positions in the vector of factors, whose first entry is the constant 1.
    habit : array of shape (contexts, levels)
        A known factor, from `habits`, for two lists that write a field in different ways.
    missed : array of shape (contexts, levels)
        The levels of the true pairs that the search is expected not to reach. They are evidence on m as links are.
    shape, prior_rate : arrays of shape (factors,)
    pair_counts, least_counts, truncation, fixed_u : arrays of shape (fields, levels)
        Padded to the longest field. The last two have no rows when there is none, and u is then drawn from the counts.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        patterns: Levels,
        list_pair: NDArray[np.integer],
        *,
        in_context: bool,
        prior_pairs: float = PRIOR_PAIRS,
        truncation: Any = None,
        fixed_u: Sequence[Floats] | None = None,
        habits: Floats | None = None,
    ) -> None:
        self.names = [field.name for field in fields]
        self.n_levels = np.array([field.n_levels for field in fields], np.int32)
        self.starting_weights = sum_over_fields((field.starting_weights for field in fields), patterns)
        self.pair_counts = self._pad([field.pair_counts for field in fields])
        self.least_counts = self._pad([field.least_counts for field in fields])
        n_fields, width = self.pair_counts.shape
        self.truncation = np.empty((0, width)) if truncation is None else self._pad(_truncation(truncation, fields))
        self.fixed_u = np.empty((0, width)) if fixed_u is None else self._pad(fixed_u)
        self._order = most_selective_first(fields)

        in_context = in_context and truncation is None
        self._histories = _HISTORIES if in_context else 1
        history = self._history(patterns)
        list_pairs, list_pair = np.unique(list_pair * in_context, return_inverse=True)
        self._list_pair = list_pair
        self._extent = (list_pair.max(initial=0) + 1, self._histories, n_fields)
        context = np.ravel_multi_index((list_pair[None], history, np.arange(n_fields)[:, None]), self._extent)
        self.cell = np.ascontiguousarray(np.where(patterns == MISSING, -1, context * width + patterns).T, np.int32)

        lists, past, field = np.indices(self._extent).reshape(3, -1, 1)
        level = np.arange(width)
        self.context_field = field.ravel().astype(np.int32)
        expected = self._pad([field.expected_m for field in fields])
        self.habit, self.missed = np.ones((len(field), width)), np.zeros((len(field), width))
        if habits is not None and in_context and len(list_pairs):
            self.habit = habits.reshape(-1, *habits.shape[2:])[list_pairs[lists], field, level]
        # Jeffreys's count at the weak levels too would make the draws expect matches that look like strangers.
        counts = np.maximum(m_prior(expected, prior_pairs, (level < 2) | (not in_context)), _LEAST_COUNT)
        shapes, factor_of = [np.ones(1), counts.ravel()], [1 + field * width + level]
        for group, applies, shape in (
            (past, past > 0, _HISTORY_SHAPE),
            (past * n_fields + field, past > 0, _HISTORY_SHAPE),
            (lists * n_fields + field, lists.max() > 0, _LIST_PAIR_SHAPE),
        ):
            if applies.any():
                position = sum(map(len, shapes)) + 2 * group + (level == self.n_levels[field] - 1)
                factor_of.append(position * (applies & (level > 0)))
                shapes.append(np.full(2 * group.max() + 2, shape))
        self.factor_of, self.shape = np.array(factor_of, np.int32), np.concatenate(shapes)
        self.prior_rate = np.exp(digamma(self.shape))  # so that a factor's log has mean zero
        self.prior_rate[: 1 + expected.size] = 1
        if in_context:
            after_disagreement = (past >= 2) & (level == self.n_levels[field] - 1)
            self.prior_rate[np.unique(self.factor_of[1][after_disagreement])] /= _BUNCHING

    def _pad(self, rows: Sequence[Any]) -> NDArray[np.float64]:
        return np.array([np.pad(np.asarray(row, float), (0, self.n_levels.max() - len(row))) for row in rows])

    def _history(self, patterns: Levels) -> NDArray[np.intp]:
        history, so_far = np.zeros(patterns.shape, np.intp), np.zeros(patterns.shape[1], np.intp)
        for f in self._order:
            history[f], so_far = so_far, self._next_history(so_far, f, patterns[f])
        return history

    def count_by_context(self, patterns: Levels, links: NDArray[np.floating]) -> Floats:
        """Of shape (contexts, levels), for pairs spread over the pairs of lists as the `links` of each pattern are."""
        field, pair = np.nonzero(patterns != MISSING)
        counts = np.zeros((*self._extent[1:], self.habit.shape[1]))
        np.add.at(counts, (self._history(patterns)[field, pair], field, patterns[field, pair]), 1)
        by_lists = np.bincount(self._list_pair, links, self._extent[0]) / links.sum()
        return np.outer(by_lists, counts).reshape(self.habit.shape)

    def _next_history(self, history: NDArray[np.intp], f: int, level: Levels) -> NDArray[np.intp]:
        differs = (level > 0) & (level != MISSING)
        return np.minimum(np.maximum(history, differs) + (level == self.n_levels[f] - 1), self._histories - 1)

    def simulate(self, factor: NDArray[np.float64], filled: NDArray[np.bool_], rng: np.random.Generator) -> Levels:
        """Levels of matching pairs, of which `filled` (fields, pairs) says what is present, pooling all lists."""
        shares = (self.habit * factor[self.factor_of].prod(axis=0)).reshape(*self._extent, -1).mean(axis=0)
        levels, history = np.empty(filled.shape, np.uint8), np.zeros(filled.shape[1], np.intp)
        for f in self._order:
            cumulative = shares[:, f, : self.n_levels[f]].T.cumsum(axis=0).take(history, axis=1)
            drawn = (cumulative < rng.random(len(history)) * cumulative[-1]).sum(axis=0)
            levels[f] = np.where(filled[f], drawn, MISSING)
            history = self._next_history(history, f, levels[f])
        return levels

    def named(self, symbol: str, draws: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """Draws of shape (..., fields, levels) as one unpadded array for each field."""
        return {f"{symbol}[{name}]": draws[..., f, : self.n_levels[f]] for f, name in enumerate(self.names)}


def _truncation(truncation: Any, fields: Sequence[Field]) -> list[list[float]]:
    names = [field.name for field in fields]
    if not isinstance(truncation, Mapping):
        truncation = dict.fromkeys(names, truncation)
    for name in truncation:
        if name not in names:
            raise ValueError(f"truncation names {name!r}, which is not one of the fields {names}.")
    points = []
    for field in fields:
        given, needed = truncation.get(field.name, 0), field.n_levels - 1
        listed = [given] * needed if np.ndim(given) == 0 else list(given)
        if len(listed) != needed:
            raise ValueError(
                f"truncation for {field.name!r} needs {needed} points, one for each of its levels "
                f"{field.comparator.labels} but the last; got {given!r}."
            )
        points.append([check_number(f"A truncation point of {field.name!r}", p, 0, 1 - 1e-9) for p in listed])
    return points

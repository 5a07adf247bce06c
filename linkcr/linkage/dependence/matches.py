"""The mixture's class for one person's records: a quick stand-in for the sampler's m, which also finds habits."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.typing import Floats
from linkcr.compare import ComparedRecords, most_selective_first
from linkcr.linkage._m_prior import JEFFREYS
from linkcr.linkage.dependence.patterns import PairSample, cells, count_levels, log_shares, pad, shrink

#: Two lists are taken to write a field differently if their matches are equal in it under this share as often as
#: expected. Ordinary errors seldom halve agreement.
_HABIT = 0.5
_ALL_EQUAL, _NEAR_MISS, _DIFFERENT = range(3)  # the histories


class Matches:
    """A field's m depends on its history: whether the earlier fields were all equal, near misses or plainly different.

    Errors come in bunches, and without the history the relatives would be given the pairs with a slip in every field.
    A plain difference in the home's fields may be a move, so it says nothing of the others, nor they of it.

    Attributes
    ----------
    counts : array of shape (lists, lists)
        The matching pairs, above and on the diagonal.
    habits : array of shape (lists, lists, fields, levels + 1)
        What m is multiplied by for two lists that write a field in different ways, and 1 elsewhere.
    """

    def __init__(
        self, records: ComparedRecords, roles: Sequence[str], clean: NDArray[np.bool_], n_pairs: Floats
    ) -> None:
        self._expected = pad([field.expected_m for field in records.fields])
        self._last = np.array([field.n_levels - 1 for field in records.fields])
        self._order, self._at_home = most_selective_first(records.fields), [int(role == "home") for role in roles]
        self._n_pairs, self._allowed = n_pairs, np.triu(1 - np.diag(clean))
        self.counts = self._allowed * n_pairs / records.lists.n_records
        self.habits = np.ones((*n_pairs.shape, *self._expected.shape))
        self._usual = np.array([self._expected] * (_DIFFERENT + 1))  # by history, before any habit

    def cells(self, sample: PairSample) -> NDArray[np.intp]:
        history, n_patterns = np.zeros(sample.patterns.shape, np.intp), sample.patterns.shape[1]
        near, different = np.zeros(n_patterns, bool), np.zeros((2, n_patterns), bool)
        for f in self._order:
            level, group = sample.patterns[f], self._at_home[f]
            history[f] = np.where(different[group], _DIFFERENT, np.where(near, _NEAR_MISS, _ALL_EQUAL))
            near |= (level > 0) & (level < self._last[f])
            different[group] |= level == self._last[f]
        return cells(sample.patterns, self._list_pair(sample) * len(self._usual) + history, self._usual)

    def _list_pair(self, sample: PairSample) -> NDArray[np.intp]:
        return np.asarray(sample.lists[0] * len(self.counts) + sample.lists[1])

    def log_m(self) -> Floats:
        """By cell."""
        m = self.habits[:, :, None] * self._usual
        return log_shares(m / m.sum(axis=-1, keepdims=True)).ravel()

    def log_rate(self, sample: PairSample) -> Floats:
        return np.log(self.counts / self._n_pairs + 1e-300).take(self._list_pair(sample))

    def update(self, sample: PairSample, cell: NDArray[np.intp], counts: Floats) -> None:
        """The M step, from the matching pairs of each pattern."""
        by_lists = np.bincount(self._list_pair(sample), counts, self.counts.size).reshape(self.counts.shape)
        self.counts = by_lists + JEFFREYS * self._allowed  # which keeps a rate of zero from being final
        seen = count_levels(cell, counts, self.habits[:, :, None] * self._usual)
        self.habits = self._find_habits(shrink(seen.sum(axis=2), self._expected))

        habits = self.habits[:, :, None]
        exposure = seen.sum(axis=-1, keepdims=True) * habits / (habits * self._usual).sum(axis=-1, keepdims=True)
        seen, exposure = seen.sum(axis=(0, 1)), exposure.sum(axis=(0, 1))
        usual = shrink(seen, shrink(seen.sum(axis=0), self._expected, exposure.sum(axis=0)), exposure)
        self._usual = usual / usual.sum(axis=-1, keepdims=True)

    def _find_habits(self, shares: Floats) -> Floats:
        has_habit = shares[..., :1] / self._expected[:, :1] < _HABIT
        has_habit[np.diag_indices(len(shares))] = False
        if not has_habit.any():
            return np.ones(shares.shape)
        real, is_last = self._expected > 0, np.arange(self._expected.shape[1]) == self._last[:, None]
        ratio = shares / np.where(real, self._expected, 1)
        # Unless disagreement is the habit it stays as common as elsewhere, which is what tells a match from a relative.
        rest = (1 - shares[..., is_last]) / (1 - self._expected[is_last])
        ratio = np.where(is_last & (shares < 0.5), rest[..., None], ratio)
        return np.where(has_habit & real, ratio, 1)

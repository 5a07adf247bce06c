"""How often two different people reach each level of one field."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.holders import place_pairs
from linkcr._mcmc.threads import dot
from linkcr._population import log_rising
from linkcr._utils.typing import Floats
from linkcr.compare import Codes, Field, Levels, Records
from linkcr.linkage.dependence.people import ValueGroups

#: A count of strangers for two lists, or for a band of frequencies, must pass this to outweigh the pooled share.
POOLING_PAIRS = 10
#: The bound on a stranger's chance of agreeing, which keeps that of disagreeing above zero.
NEARLY_SURE = 0.999
#: A value that at most this many other people have may be a slip, since a slip seldom gives a commoner one.
_FEW_HOLDERS = 2
_GRID = np.linspace(-1, 1, 21)  # of the search in `fit_pitman_yor`


class Frequencies:
    """One field's values among the people who have these `codes`, and are on the lists `source`.

    `matched` has shape (2, pairs), and holds the codes of some pairs that are one person.

    Attributes
    ----------
    counts : array of shape (values,)
    u : array of shape (levels,)
        The share of each level among all pairs of people.
    by_lists : array of shape (lists, lists, levels)
        What the chance of each level is multiplied by, for a pair from two lists.
    """

    def __init__(self, field: Field, codes: Codes, source: Codes, n_lists: int, matched: Codes) -> None:
        n_values, near = len(field.column.values), field.near
        cell = source * np.int64(n_values + 1) + (codes + 1)
        by_list = np.bincount(cell, minlength=n_lists * (n_values + 1)).reshape(n_lists, -1)[:, 1:].astype(float)
        self.counts, sizes = by_list.sum(axis=0), by_list.sum(axis=1)
        self._shift, self._total = fit_pitman_yor(self.counts)

        # Pairs are ordered, so each counts twice. Where the near levels were sampled, one stands for many.
        pairs = np.outer(sizes, sizes) - np.diag(sizes)
        unit = 2 * np.maximum(field.least_counts * pairs.sum() / 2 / max(field.pair_counts.sum(), 1), 1)
        near_pairs = 2 * near.scale * self.counts.take(near.one) * self.counts.take(near.other)
        equal_pairs = self.counts * (self.counts - 1)
        pooled = np.bincount(near.level, near_pairs, field.n_levels).astype(float)
        pooled[0] = equal_pairs.sum()
        pooled[-1] = max(pairs.sum() - pooled.sum(), 0)
        self.u = (pooled + unit) / (pooled + unit).sum()
        self._band, self._by_band = self._bands(field, near_pairs, POOLING_PAIRS * unit, matched)

        self._by_rarity = self._rarity_ratios(matched)

        self.by_lists = np.ones((n_lists, n_lists, field.n_levels))
        if n_lists > 1:
            different = pairs.copy()
            for level in range(field.n_levels - 1):
                if level:
                    own = np.flatnonzero(near.level == level)
                    one, other = near.one.take(own), near.other.take(own)
                    scale, total = near.scale.take(own), near_pairs.take(own)
                    weight = 1 / self._difference(level, one, other)
                    count_pairs = partial(
                        _pairs_by_lists, by_list.take(one, axis=1) * scale, by_list.take(other, axis=1)
                    )
                else:
                    shared = np.flatnonzero(self.counts > 1)
                    total, weight = equal_pairs.take(shared), 1 / self.agreement(self.counts.take(shared) - 2)
                    count_pairs = partial(_equal_pairs_by_lists, by_list.take(shared, axis=1))
                different -= count_pairs(1)
                # A pair counts as its evidence does, so that the weights average one for any two lists.
                if mass := dot(total, weight):
                    prior = POOLING_PAIRS * unit[level] * dot(total, weight**2) / mass
                    seen = count_pairs(weight)
                    self.by_lists[..., level] = (seen + prior) / (pairs * mass / pairs.sum() + prior)
            self.by_lists[..., -1] = (different.clip(0) + POOLING_PAIRS) / (pairs * self.u[-1] + POOLING_PAIRS)

    def _bands(
        self, field: Field, strangers: Floats, prior: Floats, matched: Codes
    ) -> tuple[NDArray[np.uint8], Floats]:
        """Each value's band at each level, and each band's share of the strangers over its share of the matches.

        A band is the log of the people who have the value or, if more, who are at that level from it. The latter are
        known unless the near levels were sampled. A pair is in the higher of its two bands.
        """
        near, level = field.near, field.near.level.astype(np.intp)
        is_known = not field.least_counts.any()
        crowd = np.zeros((field.n_levels if is_known else 1, len(self.counts)))
        for one, other in ((near.one, near.other), (near.other, near.one)) if is_known else ():
            np.add.at(crowd, (level, one), near.scale * self.counts[other])
        band = np.log2(np.maximum(crowd, self.counts).clip(1)).astype(np.uint8)
        n_bands = int(band.max(initial=0)) + 1
        people = np.array([np.bincount(own, self.counts, n_bands) for own in band]) / max(self.counts.sum(), 1)
        people = np.broadcast_to(people, (field.n_levels, n_bands))
        cell = level * n_bands + _higher_band(band, level, near.one, near.other)
        seen = np.bincount(cell, strangers, people.size).reshape(people.shape)
        one, other = matched.compress((matched >= 0).all(axis=0), axis=1)
        level = field.levels(one, other).astype(np.intp)
        cell = level * n_bands + _higher_band(band, level, one, other)
        # A slip stays in its value's band, as the people are spread, but an initial lands among the crowd.
        expected = (people + seen / seen.sum(axis=1, keepdims=True).clip(1e-9)) / 2
        matches = np.bincount(cell, minlength=people.size).reshape(people.shape) + POOLING_PAIRS * expected
        matches /= matches.sum(axis=1, keepdims=True).clip(1e-9)
        return band, (seen + prior[:, None]) / (seen.sum(axis=1, keepdims=True) * matches + prior[:, None])

    def _rarity_ratios(self, matched: Codes) -> Floats:
        """For common values and for rare ones, their share of the people over their share of the matches that agree.

        Many rare values are slips, on which a person's other record does not agree. So a common value, being no slip,
        agrees more often than m says on average.
        """
        is_rare, agreed = self.counts <= _FEW_HOLDERS + 1, matched[0, (matched[0] == matched[1]) & (matched[0] >= 0)]
        of_people = self.counts[is_rare].sum() / max(self.counts.sum(), 1)
        of_matches = (is_rare[agreed].sum() + POOLING_PAIRS * of_people) / (len(agreed) + POOLING_PAIRS)
        if not 0 < of_matches < of_people:  # a rare value's pair is the easier to find, which can hide the difference
            return np.ones(2)
        return np.array([(1 - of_people) / (1 - of_matches), of_people / of_matches])

    def slip_ratio(self, others: NDArray[np.integer]) -> Floats:
        """What the chance of an agreement is multiplied by, so that its weight allows for slips."""
        return self._by_rarity.take(others <= _FEW_HOLDERS)

    def agreement(self, others: NDArray[np.integer] | Floats) -> Floats:
        """The chance that a stranger has a record's value, when so many other people do."""
        return (others + self._shift) / self._total

    def _difference(self, level: int, one: Codes, other: Codes) -> Floats:
        """The chance of a near level, which is less near a rare value than near a common one."""
        return (self.u[level] * self._by_band[level]).take(_higher_band(self._band, level, one, other))

    def places(
        self, holders: ValueGroups, left: Records, right: Records, persons: Records, levels: Levels
    ) -> NDArray[np.intp]:
        """Where some pairs of rows are in `chances` and `log_chances`. `persons` are `People.of_pairs`."""
        return place_pairs(holders.group, holders.sizes, left, right, persons, levels, self._band, *self._by_band.shape)

    @cached_property
    def chances(self) -> Floats:
        """The chance of a pair's level, by its place. A gap has the chance 1."""
        unequal = self.u[:, None] * self._by_band
        unequal[0], unequal[-1] = 1, self.u[-1]
        return np.append(unequal, np.minimum(self.agreement(np.arange(self.counts.max(initial=0) + 1)), NEARLY_SURE))

    @cached_property
    def log_chances(self) -> Floats:
        """Their logs, with the allowance for slips."""
        slips = self.slip_ratio(np.arange(len(self.chances) - self._by_band.size))
        return np.log(self.chances * np.append(np.ones(self._by_band.size), slips))


def _higher_band(band: NDArray[np.uint8], level: Any, one: Codes, other: Codes) -> NDArray[np.uint8]:
    """`band` has shape (levels, values), or one row that serves every level."""
    if len(band) == 1:
        return np.maximum(band[0].take(one), band[0].take(other))
    return np.maximum(band[level, one], band[level, other])


def _pairs_by_lists(one: Floats, other: Floats, weight: Floats | float) -> Floats:
    """For each two lists, the weighted count of the ordered pairs of people who have some pairs of unequal values.

    `one` and `other` have shape (lists, pairs of values), and count each value's holders.
    """
    one_way = dot((one * weight)[:, None], other)
    return np.asarray(one_way + one_way.T)


def _equal_pairs_by_lists(holders: Floats, weight: Floats | float) -> Floats:
    """Likewise, of the pairs of people who have one value."""
    weighted = holders * weight
    return np.asarray(dot(weighted[:, None], holders) - np.diag(weighted.sum(axis=1)))


def fit_pitman_yor(counts: Floats) -> tuple[float, float]:
    """1 - d and c + n - 1, for the likeliest discount d and concentration c of n people's values (Pitman 1995).

    A positive discount suits a long tail of names, and a negative one values that are about equally common. One
    imagined agreement keeps the chance of another above zero where none was seen.
    """
    sizes, times = np.unique(counts.compress(counts > 0), return_counts=True)
    n, n_values = counts.sum(), times.sum()
    if n_values < 2:
        return 1.0, max(n, 2.0)
    centre, reach = np.array([2.0, 10.0]), np.array([7.0, 20.0])
    for _ in range(3):
        # The grid is over log(1 - d) and the log of the least weight of a new value, min(c + d, c + n_values d).
        axes = centre[:, None] + reach[:, None] * _GRID
        shift, fresh = np.exp(axes[0, :, None]), np.exp(axes[1])
        discount = 1 - shift
        step = np.maximum(np.abs(discount), 1e-6)
        concentration = fresh - discount * np.where(discount > 0, 1, n_values)
        fit = (n_values - 1) * np.log(step) + log_rising(fresh / step + (discount <= 0), n_values - 1)
        fit += (log_rising(shift, sizes - 1) @ times)[:, None] - log_rising(concentration + 1, n - 1)
        fit += np.log(shift / (concentration + n + shift))
        i, j = np.unravel_index(fit.argmax(), fit.shape)
        centre, reach = np.array([axes[0, i], axes[1, j]]), reach / 6
    return float(shift[i, 0]), float(concentration[i, j] + n - 1)

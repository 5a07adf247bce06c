"""The chance that a stranger resembles a record as much as its candidate does.

Fields are taken in order, the most selective first. The chance of agreeing on one is learned from the other people
who share the values on which the pair has agreed so far, so a given name can tell a sex, and a street a postcode.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from linkcr._core.numbering import number_columns
from linkcr._mcmc.threads import dot, in_threads
from linkcr._utils.typing import Floats
from linkcr.compare import (
    COARSE,
    MISSING,
    PERSONAL,
    Codes,
    ComparedRecords,
    Field,
    Levels,
    Records,
    most_selective_first,
)
from linkcr.linkage.dependence.frequencies import NEARLY_SURE, POOLING_PAIRS, Frequencies
from linkcr.linkage.dependence.people import People, ValueGroups

_CONCENTRATIONS = 2.0 ** np.arange(-6, 15)  # the grid for a Dirichlet process, from certainty to independence
#: One field helps to predict another if it gains this much log likelihood, which independent fields do not reach by
#: chance.
_LEAST_GAIN = 10
#: The most fields that predict one other. Beyond them, too few people share the values to learn from.
_MOST_PARENTS = 3
#: The most people on whom those fields are chosen, which bounds the time.
_MOST_PEOPLE = 20_000
_MOST_KEPT = 1 << 23  # rows of all the groupings that are remembered
#: A field says nothing of a pair where all but this share of the people with its predictors' values have one value, as
#: a postcode does given the street.
_SETTLED = 0.1
#: The strangers sampled at each level of a predictor. They are enough to show a level that one pair in a thousand
#: reaches.
_PAIRS_OF_A_LEVEL = 20_000

Path = tuple[int, ...]  # a field, followed by its parents


@dataclass(frozen=True, eq=False)
class _Parent:
    """A field that helps to predict another. `predicted` is for each sampled person's value, from the others'."""

    field: int
    concentration: float
    gain: float
    predicted: Floats


class Strangers:
    """Without `roles`, the fields are independent."""

    def __init__(self, records: ComparedRecords, people: People, roles: Sequence[str] | None) -> None:
        self._fields, self._codes, self._people = records.fields, records.codes, people
        self._source, n = records.lists.source.take(records.record_of_row), records.lists.n_records
        joined = np.flatnonzero(people.representative[:n] != np.arange(n, dtype=np.int32))[::-1]
        follower = np.full(n, -1, np.int32)
        follower[people.representative.take(joined)] = joined  # one pair for each person
        some = follower.compress(follower >= 0)
        some = some[:: len(some) // _MOST_PEOPLE + 1]
        matched, source = np.array([some, people.representative[some]]), self._source.take(people.records)

        def count(f: int, _: Any) -> tuple[Frequencies, ValueGroups]:
            codes, n_lists = records.codes[f], len(records.clean)
            frequencies = Frequencies(
                records.fields[f], codes.take(people.records), source, n_lists, codes.take(matched)
            )
            return frequencies, ValueGroups(codes, people)

        counted = in_threads(count, range(len(records.fields)), records.threads)
        self.frequencies, self._values = [own for own, _ in counted], [own for _, own in counted]
        self._sample = records.codes.take(people.records[:: len(people.records) // _MOST_PEOPLE + 1], axis=1)
        order = most_selective_first(records.fields)
        self._earlier: dict[int, list[int]] = {f: [] for f in order}
        if roles is not None:
            # Two unjoined records of one person would make that person's own values seem to follow from each other.
            # A date of birth and an age do.
            for place, f in enumerate(order):
                coarse = self.frequencies[f].u[0] > COARSE
                pairs = ((g, {roles[f], roles[g]}) for g in order[:place])
                self._earlier[f] = [g for g, both in pairs if coarse or both == {"birth"} or not both & PERSONAL]
        self.ever_settled: set[int] = set()
        self._nearness: dict[tuple[int, int], Floats] = {}
        self._parents: dict[Path, list[_Parent]] = {}
        self._groups: dict[Path, tuple[ValueGroups, ValueGroups, NDArray[np.intp]]] = {}

    def weigh(self, left: Records, right: Records, levels: Levels) -> tuple[Levels, NDArray[np.float32]]:
        """For pairs of rows, the levels that say something and the log of their chances, of shape (fields, pairs).

        A field that the agreeing fields settle is settled for one person's records too, so it counts as missing.
        """
        telling, log_u = levels.copy(), np.empty(levels.shape, np.float32)
        list_pair = self._source.take(left) * len(self.frequencies[0].by_lists) + self._source.take(right)
        first_cell, persons = list_pair.astype(np.intp) * (MISSING + 1), self._people.of_pairs(left, right)
        for f, (frequencies, level) in enumerate(zip(self.frequencies, levels, strict=True)):
            place = frequencies.places(self._values[f], left, right, persons, level)
            own = frequencies.log_chances.take(place)
            own += np.log(_for_every_level(frequencies.by_lists)).take(first_cell + level)
            if self._parents_of((f,)):
                present = np.flatnonzero(level != MISSING)
                alone = frequencies.chances.take(place[present])
                given, pairs = alone.copy(), (left[present], right[present], levels[:, present])
                settled = present[self._condition(f, given, *pairs)]
                own[present] += np.log(given / alone)
                telling[f, settled], own[settled] = MISSING, 0
                if len(settled):
                    self.ever_settled.add(f)
            log_u[f] = own
        return telling, log_u

    def is_parent(self, g: int, f: int) -> bool:
        return any(parent.field == g for parent in self._parents_of((f,)))

    def _condition(self, f: int, u: Floats, one: Records, other: Records, levels: Levels) -> NDArray[np.bool_]:
        """Turn the chances `u` into those given the parents' levels, and say for which pairs the field is settled."""
        parents, agree = self._parents_of((f,)), levels[f] == 0
        told = (levels[[parent.field for parent in parents]] == 0).any(axis=0)
        settled = np.zeros(len(u), bool)

        pairs = np.flatnonzero(told & agree)
        _, u[pairs], settled[pairs] = self._given_parents(f, one[pairs], other[pairs], levels[:, pairs] == 0)

        pairs = np.flatnonzero(told & ~agree)
        sides = (one[pairs], other[pairs]), (other[pairs], one[pairs])
        alone, given, either = np.stack([self._given_parents(f, *side, levels[:, pairs] == 0) for side in sides], 1)
        u[pairs] *= (1 - given).sum(axis=0) / (1 - alone).sum(axis=0)
        settled[pairs] = either.any(axis=0)

        usual, equal_parent = self.frequencies[f].u[0], told.copy()
        for parent in parents:
            level = levels[parent.field]
            pairs = np.flatnonzero(~told & (level < self._fields[parent.field].n_levels - 1))
            if len(pairs):
                share = self._agreement_by_level(f, parent.field)[level[pairs]]
                u[pairs] *= np.where(agree[pairs], share / usual, (1 - share) / (1 - usual))
                told[pairs] = True
            # The best parent that is equal, or else the best that is near, divides the rest among the unequal levels.
            pairs = np.append(pairs, np.flatnonzero(equal_parent & (level == 0)))
            equal_parent[pairs] = False
            if len(pairs) and self._fields[f].n_levels > 2:
                u[pairs] *= self._nearness_by_level(f, parent.field)[level[pairs], levels[f, pairs]]
        return settled

    def _given_parents(self, f: int, one: Records, other: Records, agreed: NDArray[np.bool_]) -> tuple[Any, ...]:
        """The chance that a stranger has the value of `one`, by itself and given the fields that have `agreed`.

        Last comes whether those fields settle this one: on the value of `one`, or on the commonest.
        """
        persons = self._people.of_pairs(one, other)
        alone = np.minimum(self.frequencies[f].agreement(self._values[f].others(one, persons)), NEARLY_SURE)
        chance, commonest = alone.copy(), np.zeros(len(one))

        def descend(path: Path, predicted: Floats | None, pairs: NDArray[np.intp]) -> None:
            for parent in self._parents_of(path, predicted):
                agrees = agreed[parent.field, pairs]
                own, pairs, longer = pairs[agrees], pairs[~agrees], (*path, parent.field)
                if len(own):
                    *groups, largest = self._groups_of(longer)
                    # If the two are strangers, the record's own person is one of those whom the other could follow.
                    alike, agreeing = (group.others(one[own], persons[:, own]) + 1 for group in groups)
                    chance[own] = (agreeing + parent.concentration * chance[own]) / (alike + parent.concentration)
                    commonest[own] = np.maximum(
                        commonest[own], (largest[one[own]] - 1) / (alike + parent.concentration)
                    )
                    descend(longer, parent.predicted, own)

        descend((f,), None, np.arange(len(one)))
        return alone, chance, np.maximum(chance, commonest) > 1 - _SETTLED

    def _groups_of(self, path: Path) -> tuple[ValueGroups, ValueGroups, NDArray[np.intp]]:
        """The rows by their parents' values, by the field's too, and the largest of the latter beside each row."""
        if (found := self._groups.get(path)) is None:
            alike, agreeing = (ValueGroups(group, self._people) for group in _group_numbers(self._codes, path))
            found = alike, agreeing, alike.largest_part(agreeing)
            if len(self._groups) * self._codes.shape[1] < _MOST_KEPT:
                self._groups[path] = found
        return found

    def _parents_of(self, path: Path, predicted: Floats | None = None) -> list[_Parent]:
        """The fields that predict the first of `path` better than the rest of it does, best first."""
        if path not in self._parents:
            f, found = path[0], []
            offered = self._earlier[f] if len(path) == 1 else [parent.field for parent in self._parents[path[:-1]]]
            if predicted is None:
                holders = np.append(self.frequencies[f].counts, 0)[self._sample[f]]
                predicted = self.frequencies[f].agreement(np.maximum(holders - 2, 0))
            for g in (g for g in offered if g not in path and len(path) <= _MOST_PARENTS):
                alike, agreeing = map(_others, _group_numbers(self._sample, (*path, g)))
                gains = _log_gains(agreeing / predicted, alike)
                if gains.max() > _LEAST_GAIN:
                    best = _CONCENTRATIONS[gains.argmax()]
                    found.append(_Parent(g, best, gains.max(), (agreeing + best * predicted) / (alike + best)))
            self._parents[path] = sorted(found, key=lambda parent: -parent.gain)
        return self._parents[path]

    def _agreement_by_level(self, f: int, g: int) -> Floats:
        """How often strangers agree on field f, at each near level of field g. A misspelt name still tells a sex."""
        near, n_levels, codes = self._fields[g].near, self._fields[g].n_levels, self._sample[[g, f]]
        codes, shape = codes[:, (codes >= 0).all(axis=0)], [len(self._fields[h].column.values) for h in (g, f)]
        table = sparse.csr_array((np.ones(codes.shape[1]), codes), shape)
        sizes, usual = table.sum(axis=1), self.frequencies[f].u[0]
        agreeing = np.bincount(near.level, near.scale * (table[near.one] * table[near.other]).sum(axis=1), n_levels)
        pairs = np.bincount(near.level, near.scale * sizes[near.one] * sizes[near.other], n_levels)
        return (agreeing + POOLING_PAIRS) / (pairs + POOLING_PAIRS / usual)

    def _nearness_by_level(self, f: int, g: int) -> Floats:
        """What the chance of each unequal level of f is multiplied by, of shape (levels of g, levels of f).

        The next house has the next postcode. Were the two near misses counted apart, neighbours would look like movers.
        """
        if (f, g) not in self._nearness:
            u, codes = self.frequencies[f].u, self._sample[[g, f]]
            parent, child = codes[:, (codes >= 0).all(axis=0)]
            table = np.ones((self._fields[g].n_levels, len(u)))
            for level in range(len(table) - 1):
                one, other = _pairs_at_level(self._fields[g], level, parent)
                seen = np.bincount(self._fields[f].levels(child[one], child[other]), minlength=len(u))[1:]
                table[level, 1:] = (seen + POOLING_PAIRS) / (seen.sum() * u[1:] / u[1:].sum() + POOLING_PAIRS)
            self._nearness[f, g] = table
        return self._nearness[f, g]


def _pairs_at_level(field: Field, level: int, codes: Codes) -> NDArray[np.intp]:
    """A random sample, of shape (2, pairs), of the pairs of positions whose `codes` are at this level."""
    rng, near = np.random.default_rng(0), field.near  # fixed, so that the model does not change with the seed
    holders = np.bincount(codes, minlength=len(field.column.values))
    if level:
        one, other, scale = (part[near.level == level] for part in (near.one, near.other, near.scale))
        n_pairs = holders[one] * holders[other]
    else:
        one = other = np.arange(len(holders), dtype=np.int32)
        n_pairs, scale = holders * (holders - 1) // 2, np.ones(len(holders))
    if not n_pairs.any():
        return np.empty((2, 0), np.intp)
    weight = n_pairs * scale.astype(float)
    chosen = rng.choice(len(weight), min(n_pairs.sum(), _PAIRS_OF_A_LEVEL), p=weight / weight.sum())
    values = np.array([one[chosen], other[chosen]])
    first = rng.integers(holders[values[0]])
    second = (first + 1 + rng.integers(holders[values[1]] - (not level))) % holders[values[1]]  # never itself
    return np.argsort(codes, kind="stable")[(np.cumsum(holders) - holders)[values] + [first, second]]


def _group_numbers(codes: NDArray[np.int32], path: Path) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Numbers for the rows that share the parents in `path`, and for those that share its field too. -1 is a gap."""
    chosen = codes.take(path, axis=0)
    gaps, alike = -(chosen < 0).any(axis=0).view(np.int8), number_columns(chosen[1:])[0] if path[2:] else chosen[1]
    return alike | gaps, number_columns(chosen)[0] | gaps


def _log_gains(ratio: Floats, alike: NDArray[np.intp]) -> Floats:
    """For each concentration a, the sum of log((ratio + a) / (alike + a)). Both repeat, and most ratios are zero."""

    def summed(values: NDArray[Any]) -> Floats:
        distinct, times = np.unique(values[values > 0], return_counts=True)
        return np.asarray(dot(np.log1p(distinct / _CONCENTRATIONS[:, None]), times))

    return summed(ratio) - summed(alike)


def _others(group: Codes) -> NDArray[np.intp]:
    place = group + np.intp(1)
    others = np.bincount(place, minlength=1) - 1
    others[0] = 0
    return others.take(place)


def _for_every_level(table: Floats) -> Floats:
    """The last axis, filled with ones up to the level of a gap."""
    return np.concatenate([table, np.ones((*table.shape[:-1], MISSING + 1 - table.shape[-1]))], axis=-1)

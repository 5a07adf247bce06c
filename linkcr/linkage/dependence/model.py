"""The mixture of matches, relatives and strangers, fitted by EM before any link is drawn.

A pair's levels g have the chance  P(g) = r m(g) + u(g) + sum over kinships k of r_k q_k(g),  where m, u and q_k are
those of one person, of strangers and of relatives, and the rates r are small. The sampler needs only the last two
terms, which are P(g | two people). The class of matches is fitted so that they do not swallow it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, rel_entr

from linkcr._core.expectation import sum_at_cells
from linkcr._mcmc.threads import in_threads
from linkcr._utils.messages import compose
from linkcr._utils.typing import Floats
from linkcr.compare import (
    AutoBlocking,
    Candidates,
    ComparedRecords,
    automatic,
    distinct_patterns,
    is_name,
    split_by_list_pair,
    sum_over_fields,
)
from linkcr.linkage.dependence.expectation import Expectation
from linkcr.linkage.dependence.look_alikes import hidden_duplicates, pairs_inside, sample_look_alikes, starting_log_odds
from linkcr.linkage.dependence.matches import Matches
from linkcr.linkage.dependence.patterns import PairSample, cells, count_levels, pad, shrink
from linkcr.linkage.dependence.people import People
from linkcr.linkage.dependence.relatives import Relatives
from linkcr.linkage.dependence.strangers import Strangers

#: The fits of the mixture. Each counts people by the one before, and the first by the starting weights.
_ROUNDS = 3
#: In long duplicate-free lists, the values are not counted again if under this share of the records have changed their
#: person. Their frequencies would change by less than the error of the sample of near values.
_FEW_CHANGES = 0.01
#: The steps of EM in each fit. The number is fixed, so that the time is bounded where the likelihood is flat.
_EM_STEPS = 30
#: Where counts cannot tell two classes apart, EM would drift between them. So strangers and ordinary relatives weigh
#: this much more than matches, and duplicates inside a list this much more than twins and namesakes.
_PREFERENCE = 1.25
#: The least starting log odds of a pair that the mixture could yet find likelier than not. Only such pairs are joined
#: when people are counted.
_LEAST_LOG_ODDS = -5
#: The search is repeated with a fitted m if a typical match loses this much log weight under the expected one. It is a
#: fifth of the search's margin.
_BLIND_SEARCH = 2
_PAIRS_AT_ONCE = 1 << 15


class NonMatches:
    """How likely a pair's levels are if its records are of two people.

    The records must have roles. Without `dependence`, everyone is a stranger and the fields are independent.
    The fit knows only the relatives who are among the `candidates`, so a wider search needs a new one.

    Attributes
    ----------
    u : list of arrays of shape (levels,)
        The levels' shares among all pairs of people.
    people : People
    matches : Matches
    relatives : Relatives
    unvouched_share : float
        The share of the likely matches that no field of a person's own speaks for, where relatives are many.
    doubts : list of str
    """

    def __init__(
        self, records: ComparedRecords, candidates: Candidates, dependence: bool, limit: int, blocking: Any = "auto"
    ) -> None:
        width = automatic(blocking) or AutoBlocking()
        roles = records.roles
        assert roles is not None
        self._records, self._roles, inside = records, roles, pairs_inside(records, width, limit)
        records.release()  # that was the last search
        suspect = hidden_duplicates(records, inside)
        self.doubts = list(suspect.values())
        clean = records.clean & [k not in suspect for k in range(len(records.clean))]
        look_alikes = sample_look_alikes(records, [candidates, inside], width)
        sizes = np.bincount(records.lists.source[~records.repeated], minlength=len(clean)).astype(float)
        n_pairs = np.triu(np.outer(sizes, sizes) - np.diag(sizes * (sizes + 1) / 2)) + 1e-9
        self.matches = Matches(records, roles, clean, n_pairs)
        exposure = np.ones(len(look_alikes))
        if candidates.second_pass is not None:
            exposure = candidates.second_pass.exposure(records, look_alikes.left, look_alikes.right)

        log_odds: NDArray[np.floating] = starting_log_odds(records, candidates)
        joinable = np.flatnonzero(log_odds > _LEAST_LOG_ODDS)
        possible, log_odds = candidates.take(joinable), log_odds[joinable]
        self.people: People
        for number in range(_ROUNDS):
            if number:
                log_odds = np.where(possible.constraint > 0, np.inf, self.log_odds(possible))
            people = People.join(records, possible.left, possible.right, expit(log_odds))
            counts_stand = number and candidates.second_pass and people.share_changed(self.people) < _FEW_CHANGES
            if not counts_stand:
                self.people, self._strangers = people, Strangers(records, people, roles if dependence else None)
                self.u = [one.u for one in self._strangers.frequencies]
                if not number:
                    self.relatives = Relatives(records, roles if dependence else None, clean, self.u, n_pairs.sum())
                sample = self._sample(look_alikes)
                expectation = self._expectation(sample, np.exp(look_alikes.log_scale), exposure)
            self._fit(sample, expectation)
        likely = possible.take(log_odds > 0)
        self._level_counts = _level_counts(records, likely)
        self.unvouched_share = self.relatives.unvouched_share(
            likely.patterns, np.bincount(likely.pattern, minlength=likely.patterns.shape[1])
        )

    def m_for_search(self) -> list[Floats] | None:
        """Halfway from the expected m to the likely matches', if the two are so far apart that the search was blind."""
        expected = [field.expected_m for field in self._records.fields]
        seen = self._level_counts.sum(axis=(0, 1))
        found = [shrink(counts[: len(usual)], usual) for counts, usual in zip(seen, expected, strict=True)]
        if sum(rel_entr(own, usual).sum() for own, usual in zip(found, expected, strict=True)) < _BLIND_SEARCH:
            return None
        return [(own + usual) / 2 for own, usual in zip(found, expected, strict=True)]

    def u_across(self, one: int, other: int) -> list[Floats]:
        """As `u`, among the pairs from two lists."""
        return [own.u * own.by_lists[one, other] for own in self._strangers.frequencies]

    def expects_disagreement(self, f: int) -> bool:
        """Whether a field's m may favour disagreement: people move, lists have habits, and settled pairs drop out."""
        has_habit = (self.matches.habits[:, :, f, 0] != 1).any() and not is_name(self._records.fields[f].comparator)
        return bool(self._roles[f] == "home" or has_habit or f in self._strangers.ever_settled)

    def allows_for(self, f: int, g: int) -> bool:
        """Whether the strangers' model predicts one of two fields from the other, and one has no near levels."""
        has_two_levels = 2 in (len(self.u[f]), len(self.u[g]))
        return has_two_levels and (self._strangers.is_parent(f, g) or self._strangers.is_parent(g, f))

    def habits(self) -> Iterator[str]:
        """A sentence on each field that two lists write in different ways."""
        names, fields = self._records.lists.names, self._records.fields
        for one, other, f in np.argwhere(self.matches.habits[..., 0] != 1).tolist():
            counts = self._level_counts[one, other, f]
            if 2 * counts[0] < counts.sum():
                level = counts[1:].argmax() + 1
                habit = compose(
                    f"Lists {names[one]!r} and {names[other]!r} write {fields[f].name!r} differently: "
                    f"{counts[level] / counts.sum():.0%} of their likely matches are at the level "
                    f"“{fields[f].comparator.labels[level]}”, so the field was weighed apart for them."
                )
                habit.subject = one, other, f
                yield habit

    def log_odds(self, pairs: Candidates) -> Floats:
        """The log odds that each pair is one person, judged by itself."""

        def of_part(part: Candidates) -> Floats:
            as_match, as_relatives = self._log_ratios(self._sample(part))
            return as_match - as_relatives

        return np.concatenate(in_threads(lambda part, _: of_part(part), list(_parts(pairs)), self._records.threads))

    def weigh(self, pairs: Candidates, u: Sequence[Floats]) -> tuple[Candidates, NDArray[np.float32]]:
        """The pairs with settled fields missing, and what each adds to its pattern's log m/u to give its log weight."""

        def of_part(part: Candidates) -> tuple[NDArray[Any], ...]:
            sample = self._sample(part)
            related = self._log_ratios(sample)[1]
            offset = sum_over_fields(map(np.log, u), sample.patterns)[sample.pattern] + sample.log_inverse_u - related
            return sample.patterns.take(sample.pattern, axis=1), offset.astype(np.float32)

        found = in_threads(lambda part, _: of_part(part), list(_parts(pairs)), self._records.threads)
        levels, offset = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
        pattern, patterns = distinct_patterns(levels)
        return replace(pairs, pattern=pattern, patterns=patterns), offset

    def _sample(self, pairs: Candidates) -> PairSample:
        left, right, log_swap = self._records.read(pairs.left, pairs.right, pairs.reading)
        levels, log_u = self._strangers.weigh(left, right, pairs.patterns.take(pairs.pattern, axis=1))
        one, other = (self._records.lists.source.take(side).astype(np.uint8) for side in (pairs.left, pairs.right))
        pattern, rows = distinct_patterns(np.vstack([np.minimum(one, other), np.maximum(one, other), levels]))
        return PairSample(pattern.astype(np.intp), rows[2:], rows[:2].astype(np.intp), log_u, log_swap)

    def _by_pattern(self, sample: PairSample, match_cell: NDArray[np.intp], relative_cell: NDArray[np.intp]) -> Floats:
        log_m = self.matches.log_m()
        as_match = sum_at_cells(log_m, match_cell) + self.matches.log_rate(sample)
        return np.array([as_match, *self.relatives.by_pattern(relative_cell, log_m, match_cell)])

    def _by_pair(self, sample: PairSample) -> Floats:
        return np.array([sample.log_inverse_u, *self.relatives.by_pair(sample)])

    def _log_ratios(self, sample: PairSample) -> tuple[Floats, Floats]:
        """The log odds against strangers of one person, and of any two people."""
        by_pattern = self._by_pattern(sample, self.matches.cells(sample), self.relatives.cells(sample))
        log_odds = by_pattern.take(sample.pattern, axis=1) + self._by_pair(sample)
        top = log_odds[1:].max(axis=0, initial=0)
        return log_odds[0], top + np.log(np.exp(-top) + np.exp(log_odds[1:] - top).sum(axis=0))

    def _expectation(self, sample: PairSample, scale: NDArray[np.floating], exposure: Floats) -> Expectation:
        by_pair, inside = self._by_pair(sample), (sample.lists[0] == sample.lists[1])[sample.pattern]
        by_pair[0] -= np.log(_PREFERENCE)
        by_pair[1:][[bool(kind.copied) for kind in self.relatives.kinds]] -= np.log(_PREFERENCE) * (1 + inside)
        return Expectation(sample.pattern, by_pair, scale, exposure)

    def _fit(self, sample: PairSample, expectation: Expectation) -> None:
        match_cell, relative_cell = self.matches.cells(sample), self.relatives.cells(sample)
        for _ in range(_EM_STEPS):
            counts = expectation.counts(self._by_pattern(sample, match_cell, relative_cell))
            self.matches.update(sample, match_cell, counts[0])
            self.relatives.update(relative_cell, counts[1:])


def _level_counts(records: ComparedRecords, pairs: Candidates) -> Floats:
    n_lists = len(records.clean)
    pairs, list_pair = split_by_list_pair(pairs, records.lists.source, n_lists)
    table = np.zeros((n_lists, n_lists, *pad([field.u for field in records.fields]).shape))
    counts = np.bincount(pairs.pattern, minlength=len(list_pair)).astype(float)
    return count_levels(cells(pairs.patterns, list_pair, table), counts, table)


def _parts(pairs: Candidates) -> Iterator[Candidates]:
    return (pairs.take(slice(first, first + _PAIRS_AT_ONCE)) for first in range(0, max(len(pairs), 1), _PAIRS_AT_ONCE))

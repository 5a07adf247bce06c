"""Counting each draw's people by their covariates, which play no part in the linking."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linkcr._table_groups import Groups, check_size, distinct_rows
from linkcr._utils.typing import Integers
from linkcr.linkage._strata import Strata
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.records import Covariate, Lists, code_covariate, header_key, read_kinds
from linkcr.tables import check_covariate_names

_ROWS_AT_ONCE = 2_000_000


class CodedCovariates(NamedTuple):
    """`codes` has shape (records, covariates)."""

    covariates: tuple[Covariate, ...]
    codes: NDArray[np.int32]


def code_covariates(lists: Lists, covariates: Any, fields: Any) -> CodedCovariates | None:
    """Before the linking, so that a wrong column is refused at once."""
    if not (kinds := read_kinds(covariates)):
        return None
    check_covariate_names(kinds, lists.names)
    comparators = {header_key(name): kind for name, kind in fields.items()} if isinstance(fields, Mapping) else {}
    coded = [code_covariate(lists, name, kind, comparators.get(header_key(name))) for name, kind in kinds.items()]
    return CodedCovariates(tuple(covariate for covariate, _ in coded), np.column_stack([codes for _, codes in coded]))


def count_groups(
    posterior: LinkagePosterior, coded: CodedCovariates, strata: Strata | None, rng: np.random.Generator
) -> Groups:
    """In each draw, a person takes each covariate from one of their records that has it, chosen at random.

    Most people are the same in every draw and have one value, so they are counted once.
    """
    draws, original = posterior._draws, posterior._original
    stratum = np.zeros(len(original), np.int64) - (strata is not None)
    for s, members in enumerate(strata.records[: len(strata.names)] if strata else ()):
        stratum[members] = s
    records = _RecordKeys(1 << posterior.source.astype(np.int64), stratum, coded.codes)

    labels, varies = draws.first.copy(), np.zeros(len(original), bool)  # by a person's label in the first draw
    varies[labels[draws.record]] = varies[labels[draws.label]] = True
    person = labels[original]
    for codes in coded.codes.T:
        one_value = np.full(len(person), -1)
        one_value[person[codes >= 0]] = codes[codes >= 0]
        varies[person[(codes >= 0) & (codes != one_value[person])]] = True
    settled, varying = (np.flatnonzero((varies[person] == own) & (stratum >= 0)) for own in (False, True))

    tally = _Tally(coded.covariates, len(draws))
    for draw in range(len(draws)):
        changes = slice(draws.start[draw], draws.start[draw + 1])
        labels[draws.record[changes]] = draws.label[changes]
        tally.add(records.people(varying, labels[original[varying]], rng))
    always = Groups.tally(coded.covariates, records.people(settled, person[settled], rng), 0, 1, 1)
    return tally.finish(always)


class _RecordKeys(NamedTuple):
    cell: Integers
    stratum: Integers
    codes: NDArray[np.int32]

    def people(self, records: NDArray[np.intp], label: NDArray[np.int32], rng: np.random.Generator) -> Integers:
        """The keys, as in `Groups`, of the people that these records make up."""
        order = np.argsort(label, kind="stable")
        records, starts = records[order], np.flatnonzero(np.diff(label[order], prepend=-1))
        keys = [np.bitwise_or.reduceat(self.cell[records], starts), self.stratum[records[starts]]]
        for codes in self.codes[records].T:
            # The greatest of these carries the code of a random record in its low bits, and that of a gap if all are.
            ranked = (rng.integers(1, 2**30, len(codes)) << 32 | codes + 1) * (codes >= 0)
            keys.append((np.maximum.reduceat(ranked, starts) & 2**32 - 1) - 1)
        return np.column_stack(keys)


class _Tally:
    """The people of one draw after another, counted in batches so that no more than a batch is held one by one."""

    def __init__(self, covariates: Sequence[Covariate], n_draws: int) -> None:
        self._covariates, self._n_draws = covariates, n_draws
        self._waiting: list[Integers] = []
        self._batches: list[Groups] = []

    def add(self, people: Integers) -> None:
        self._waiting.append(people)
        if len(self._waiting) * len(people) > _ROWS_AT_ONCE:
            self._count()

    def finish(self, always: Groups) -> Groups:
        """With the one table `always` added to every draw."""
        if self._waiting:
            self._count()
        keys, entry = distinct_rows(np.vstack([own.keys for own in (always, *self._batches)]))
        check_size(self._covariates, self._n_draws, len(keys))
        counts, draw = np.zeros((self._n_draws, len(keys)), np.int64), 0
        counts[:, entry[: len(always.keys)]], entry = always.counts, entry[len(always.keys) :]
        for own in self._batches:
            counts[draw : draw + len(own.counts), entry[: len(own.keys)]] += own.counts
            draw, entry = draw + len(own.counts), entry[len(own.keys) :]
        return Groups(always.covariates, keys, counts)

    def _count(self) -> None:
        draw = np.repeat(np.arange(len(self._waiting)), list(map(len, self._waiting)))
        self._batches.append(Groups.tally(self._covariates, np.vstack(self._waiting), draw, 1, len(self._waiting)))
        self._waiting = []
        check_size(self._covariates, self._n_draws, len(self._batches[-1].keys))

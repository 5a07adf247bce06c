"""What the models that fit all strata and covariates at once share: the groups, and the doubts that they raise."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from linkcr._table_groups import STRATUM, Groups, distinct_rows, sum_by
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import name_strata
from linkcr.records._covariates import Covariate, read_kinds
from linkcr.size._base import SizeModel, _read_tables, _table_doubts
from linkcr.size._imputation import imputation_doubts, impute
from linkcr.tables import CaptureTables

_MOST_REPORTED = 500  # values of a number, beyond which it has no groups of its own
_FEW_VALUES = 10  # among so few, any group that is on one list alone is worth a word
_BY_CHANCE = 0.01  # among more, it must be less likely than this that some group is


class Division(NamedTuple):
    """The strata, which have no name, or the values of a covariate. `code` is each group's place in `values`."""

    name: str | None
    values: tuple[Any, ...]
    code: Integers
    weight: Floats  # of each group in these parts' sizes: a stratum's own size has no sampling weight


@dataclass(frozen=True, eq=False)
class GroupedStack:
    """The distinct tables of a stack without gaps. A group is the people of one stratum who share every covariate."""

    lists: tuple[str, ...]
    entries: Groups
    table_of_draw: Integers
    strata: tuple[Any, ...] | None
    stratum_weight: Floats

    @classmethod
    def of(cls, tables: CaptureTables, entries: Groups) -> "GroupedStack":
        _, first, table_of_draw = np.unique(entries.counts, axis=0, return_index=True, return_inverse=True)
        strata = tuple(tables.by_stratum) if tables.by_stratum else None
        weight = np.array([tables.weights[key] if tables.weights else 1.0 for key in strata or [None]])
        return cls(tables.lists, replace(entries, counts=entries.counts[first]), table_of_draw.ravel(), strata, weight)

    @cached_property
    def _distinct(self) -> tuple[Integers, Any]:
        return distinct_rows(self.entries.keys[:, STRATUM:])

    @property
    def keys(self) -> Integers:
        """Of shape (groups, 1 + covariates): each group's stratum, and its codes."""
        return self._distinct[0]

    @property
    def group(self) -> Integers:
        """Of each entry."""
        return np.asarray(self._distinct[1])

    @cached_property
    def on_list(self) -> Integers:
        """Of shape (entries, lists)."""
        return self.entries.cell[:, None] >> np.arange(len(self.lists)) & 1

    @cached_property
    def listed(self) -> Floats:
        """Of shape (tables, groups)."""
        return sum_by(self.group, self.entries.counts, len(self.keys)).astype(float)

    @property
    def weight(self) -> Floats:
        """Each group's sampling weight."""
        return self.stratum_weight[self.keys[:, 0]]

    @cached_property
    def pooled(self) -> CaptureTables:
        return CaptureTables._of(self.entries.pooled(), self.lists)

    def factors(self) -> Iterator[tuple[Covariate, Integers]]:
        """The strata, if there are any, and each covariate, with each group's code."""
        if self.strata is not None:
            yield Covariate("stratum", self.strata, False), self.keys[:, 0]
        yield from zip(self.entries.covariates, self.keys[:, 1:].T, strict=True)

    @cached_property
    def divisions(self) -> list[Division]:
        """The ways in which the result is divided. A value that nobody has is left out."""
        found = []
        for f, (covariate, codes) in enumerate(self.factors()):
            used, code = np.unique(codes, return_inverse=True)
            values = tuple(covariate.values[own] for own in used.tolist())
            if f == 0 and self.strata is not None:
                found.append(Division(None, values, code, np.ones(len(code))))
            elif not covariate.is_number or len(used) <= _MOST_REPORTED:
                found.append(Division(covariate.name, values, code, self.weight))
        return found

    def divide(self, result: Any, parts: Iterable[Any]) -> None:
        """Give the result its `parts`, one for each value of each division in turn."""
        parts = iter(parts)
        for division in self.divisions:
            own = dict(zip(division.values, parts, strict=False))
            if division.name is None:
                result.by_stratum = own
            else:
                result._groups = (result._groups or {}) | {division.name: own}


class GroupedModel(SizeModel):
    """A subclass implements `_fit_tables`, beginning with `_complete`."""

    covariates: Any

    def _read(self, X: Any) -> CaptureTables:
        """With the chosen covariates alone."""
        tables = _read_tables(X, self.lists, self.covariates)
        if isinstance(X, CaptureTables) and self.covariates is not None:
            tables, kinds = copy.copy(tables), read_kinds(self.covariates)
            tables._groups = tables._grouped().choose(kinds) if kinds else None
        return tables

    def _complete(self, tables: CaptureTables, rng: np.random.Generator) -> tuple[Groups, list[str]]:
        """The people by group, with the gaps imputed; and the doubts about them."""
        groups = tables._grouped()
        doubts = [
            *_table_doubts(tables),
            *imputation_doubts(groups, tables.lists),
            *_group_doubts(groups, tables.lists),
        ]
        if empty := [key for key, part in (tables.by_stratum or {}).items() if not len(part._cells)]:
            strata = name_strata(empty, len(tables.by_stratum or ()))
            doubts.append(f"Nobody is on these lists in {strata}. The total leaves them out.")
        return impute(groups, rng), doubts


def _group_doubts(groups: Groups, lists: tuple[str, ...]) -> Iterator[str]:
    people = groups.counts.mean(axis=0)
    for covariate, codes in zip(groups.covariates, groups.codes.T, strict=True):
        known, n_values = codes >= 0, len(covariate.values)
        listed = np.bincount(codes[known], people[known], n_values)
        if (n_used := np.count_nonzero(listed)) == 1:
            yield f"The covariate {covariate.name!r} has one value among the people listed, so it says nothing."
            continue
        for k, name in enumerate(lists):
            own = known & (groups.cell == 1 << k)
            alone = np.bincount(codes[own], people[own], n_values)
            is_odd = (alone.sum() / listed.sum()) ** listed * n_used < _BY_CHANCE
            # The odd draw may link one of them.
            odd = np.flatnonzero(
                (listed > 0) & (listed - alone < 0.5) & (alone >= 0.5) & (is_odd | (n_used <= _FEW_VALUES))
            )
            if len(odd):
                more = f", as for {len(odd) - 1:,} more of its values" if len(odd) > 1 else ""
                yield (
                    f"Everyone whose {covariate.name!r} is {str(covariate.values[odd[0]])!r} is on the list {name!r} "
                    f"alone{more}. Their own records cannot say how many like them were missed, so that number rests "
                    "on the other groups and the model. Check that the lists write the value alike, or merge it with "
                    "another."
                )

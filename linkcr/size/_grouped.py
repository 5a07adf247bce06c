"""What the models that fit all strata and covariates at once share: the groups, and the doubts that they raise."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from linkcr._table_groups import STRATUM_KEY, Groups, distinct_rows, sum_by
from linkcr._utils.messages import private
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import Kind
from linkcr.records import Covariate, read_kinds
from linkcr.size._base import SizeModel, empty_strata_doubts, read_tables, table_doubts
from linkcr.size._estimate import pooled_petersen
from linkcr.size._imputation import imputation_doubts, impute
from linkcr.tables import CaptureTables

_MOST_REPORTED = 500  # values of a number, beyond which it has no groups of its own
_FEW_GROUPS = 10  # among so few, any group that is on one list alone is worth a word
_BY_CHANCE = 0.01  # among more, it must be less likely than this that some group is
_FAR_APART = 3  # interquartile ranges between a number and the next, from which it is probably a mistake


class Division(NamedTuple):
    """The strata, which have no name, or the values of a covariate. `code` is each group's place in `values`."""

    name: str | None
    values: tuple[Any, ...]
    code: Integers
    recorded: Floats  # of shape (draws, values): the people known to have each, before any is imputed or removed
    weight: Floats  # of each group in these parts' sizes: a stratum's own size has no sampling weight


@dataclass(frozen=True, eq=False)
class GroupedStack:
    """The distinct tables of a stack without gaps. A group is the people of one stratum who share every covariate."""

    lists: tuple[str, ...]
    entries: Groups
    table_of_draw: Integers
    strata: tuple[Any, ...] | None
    stratum_weight: Floats
    given: Groups  # as the tables had them

    @classmethod
    def of(cls, tables: CaptureTables, entries: Groups) -> "GroupedStack":
        _, first, table_of_draw = np.unique(entries.counts, axis=0, return_index=True, return_inverse=True)
        strata = tuple(tables.by_stratum) if tables.by_stratum else None
        weight = np.array([tables.weights[key] if tables.weights else 1.0 for key in strata or [None]])
        return cls(
            tables.lists,
            replace(entries, counts=entries.counts[first]),
            table_of_draw.ravel(),
            strata,
            weight,
            tables._grouped(),
        )

    @cached_property
    def _distinct(self) -> tuple[Integers, Any]:
        return distinct_rows(self.entries.keys[:, STRATUM_KEY:])

    @property
    def keys(self) -> Integers:
        """Of shape (groups, 1 + covariates): each group's stratum, and its codes."""
        return self._distinct[0]

    @property
    def group(self) -> Integers:
        """The number of each entry's group."""
        return np.asarray(self._distinct[1])

    @cached_property
    def on_list(self) -> Integers:
        """1 where an entry's people are on a list, of shape (entries, lists)."""
        return self.entries.cell[:, None] >> np.arange(len(self.lists)) & 1

    @cached_property
    def listed(self) -> Floats:
        """The number of people listed, of shape (tables, groups)."""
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
            if not covariate.is_number or len(used) <= _MOST_REPORTED:
                known, is_strata = self.given.keys[:, STRATUM_KEY + f + (self.strata is None)], self.strata and f == 0
                recorded = sum_by(known + 1, self.given.counts, len(covariate.values) + 1)[:, used + 1]
                name, weight = (None, np.ones(len(code))) if is_strata else (covariate.name, self.weight)
                found.append(Division(name, values, code, recorded, weight))
        return found

    def owed_to_linkage(self) -> Floats:
        """For N and then each value of each division, the share of the variance between tables that the draws had.

        The rest comes from what was imputed or removed. It is judged by a rough N, and by the numbers listed.
        """
        given = CaptureTables._of(self.given.pooled(), self.lists)
        before, after = [pooled_petersen(given)[:, None]], [pooled_petersen(self.pooled)[:, None]]
        for division in self.divisions:
            before.append(division.recorded)
            after.append(sum_by(division.code, self.listed, len(division.values)))
        spread = np.hstack(after)[self.table_of_draw].var(axis=0)
        return np.asarray(np.minimum(np.hstack(before).var(axis=0) / np.maximum(spread, 1e-9), 1))

    def divide(self, parts: Iterable[Any]) -> dict[str, Any]:
        """A result's `by_stratum` and `groups`, from its `parts`: one for each value of each division in turn."""
        parts = iter(parts)
        groups = {division.name: dict(zip(division.values, parts, strict=False)) for division in self.divisions}
        return {"by_stratum": groups.pop(None, None), "groups": groups or None}


class GroupedModel(SizeModel):
    """A subclass implements `_fit_tables`, beginning with `_complete`."""

    covariates: Any
    _divisions_: list[Division]

    def _read(self, X: Any) -> CaptureTables:
        """Read the tables, and keep only the chosen covariates."""
        tables = read_tables(X, self.lists, self.covariates)
        if isinstance(X, CaptureTables) and self.covariates is not None:
            kinds = read_kinds(self.covariates)
            return tables._with_groups(tables._grouped().choose(kinds) if kinds else None)
        return tables

    def _complete(self, tables: CaptureTables, rng: np.random.Generator) -> tuple[Groups, list[str]]:
        """The people by group, with the gaps imputed; and the doubts about them."""
        groups = tables._grouped()
        doubts = [
            *table_doubts(tables),
            *imputation_doubts(groups, tables.lists),
            *_group_doubts(groups, tables),
            *empty_strata_doubts(tables),
        ]
        return impute(groups, rng), doubts


def _group_doubts(groups: Groups, tables: CaptureTables) -> Iterator[str]:
    people, factors = groups.counts.mean(axis=0), list(zip(groups.covariates, groups.codes.T, strict=True))
    for covariate, codes in factors:
        listed = np.bincount(codes + 1, people, len(covariate.values) + 1)[1:]
        if np.count_nonzero(listed) == 1:
            yield Kind.ODD_GROUP(
                f"The covariate {covariate.name!r} has one value among the people listed, so it says nothing."
            )
        elif covariate.is_number:
            yield from _extremes(covariate, listed.astype(float))
    strata = [(Covariate("stratum", tuple(tables.by_stratum), False), groups.stratum)] if tables.by_stratum else []
    for covariate, codes in [*strata, *factors] if tables._has_overlap.any() else ():
        yield from _without_overlap(covariate, codes, groups.cell, people, tables.lists)


def _extremes(covariate: Covariate, listed: Floats) -> Iterator[str]:
    values = np.array(covariate.values, float)[listed > 0]
    low, high = quartiles(values, listed[listed > 0])
    gaps = np.flatnonzero((np.diff(values) > _FAR_APART * (high - low)) & (high > low))
    if len(gaps):
        extreme = values[-1] if values[gaps[-1]] >= high else values[0]
        yield Kind.ODD_GROUP(
            f"The covariate {covariate.name!r} holds ",
            private(f"'{extreme:.10g}'"),
            ", which is far from its other values and can decide its slope. Correct it, make it blank, or cut the "
            "numbers into bands.",
        )


def quartiles(values: Floats, people: Floats) -> Floats:
    return np.asarray(np.quantile(values, [0.25, 0.75], weights=people, method="inverted_cdf"))


def _without_overlap(
    covariate: Covariate, codes: Integers, cell: Integers, people: Floats, lists: tuple[str, ...]
) -> Iterator[str]:
    """Groups that are on one list alone, or on one list each, beyond what chance would give."""

    def count(entries: Any) -> Floats:
        return np.bincount(codes + 1, people * entries, len(covariate.values) + 1)[1:].astype(float)

    listed = count(True)
    if (n_used := np.count_nonzero(listed)) < 2:
        return
    states = {f"on the list {name!r} alone": cell == 1 << k for k, name in enumerate(lists)}
    unsaid = listed >= 0.5
    for state, entries in [*states.items(), ("on one list only", np.bitwise_count(cell) == 1)]:
        own = count(entries)
        is_odd = (own.sum() / listed.sum()) ** listed * n_used < _BY_CHANCE
        # The odd draw may link one of them.
        odd = np.flatnonzero(unsaid & (listed - own < 0.5) & (is_odd | (n_used <= _FEW_GROUPS)))
        unsaid[odd] = False
        if len(odd):
            more = f", as for {len(odd) - 1:,} more of its values" if len(odd) > 1 else ""
            yield Kind.ODD_GROUP(
                f"Everyone whose {covariate.name!r} is ",
                private(repr(str(covariate.values[odd[0]]))),
                f" is {state}{more}. Their own records cannot say how many like them were missed, so that number "
                "rests on the other groups and the model. Check that the lists write the value alike, or merge it "
                "with another.",
            )

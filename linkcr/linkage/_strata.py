"""Dividing the records into strata, and joining the strata's posteriors into one."""

import contextlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._population import TAIL_SHARE, total_size, with_doubts
from linkcr._table_groups import Groups
from linkcr._utils.messages import IN_FILE_ORDER, argument, compose
from linkcr._utils.validation import check_number
from linkcr._utils.warnings import POOL, Kind, name_strata, summarise_warnings
from linkcr.linkage.results.draws import Draws, repeats
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.records import Lists, code_labels, collect_lists, plain_value
from linkcr.tables import CaptureTables


@dataclass(frozen=True, eq=False)
class Strata:
    """`records` holds the record numbers of each of `names`, and then those without a stratum if there are any."""

    columns: tuple[Hashable, ...]
    names: tuple[Any, ...]
    records: list[NDArray[np.intp]]
    weights: dict[Any, float] | None

    @property
    def n_unplaced(self) -> int:
        return sum(map(len, self.records[len(self.names) :]))


def find_strata(lists: Lists, column: Any, weights: Any) -> Strata | None:
    """The strata that a linker's arguments `strata` and `weights` describe."""
    if column is None:
        if weights is not None:
            raise ValueError("weights are the sampling weights of strata, but strata is None. Name the strata column.")
        return None
    if not isinstance(column, Hashable):
        raise TypeError(f"strata must name one column; got {type(column).__name__}. Join several columns into one.")
    coded = code_labels(lists, column)
    for name, members in zip(lists.names, lists.members, strict=True):
        if coded.codes[members].max() < 0:
            raise ValueError(f"The strata column {column!r} is absent from list {name!r}, or empty there.")
    sizes = np.bincount(coded.codes + 1)
    unplaced, *records = np.split(np.argsort(coded.codes, kind="stable"), np.cumsum(sizes)[:-1])
    written = lists.written(column, np.array([own[0] for own in records]))
    named = dict(zip(map(plain_value, written), records, strict=True))
    if len(named) < len(records):
        raise ValueError(f"The strata column {column!r} mixes true and false with numbers. Use one or the other.")
    with contextlib.suppress(TypeError):  # names of mixed types stay in the order of their spelling
        named = dict(sorted(named.items(), key=lambda item: item[0]))

    columns: tuple[Hashable, ...] = (column,)
    if isinstance(weights, Mapping | pd.Series):
        weights = _weights_from_mapping(dict(weights.items()), list(named))
    elif not isinstance(weights, Hashable):
        raise TypeError(f"weights must map each stratum to its weight, or name a column; got {type(weights).__name__}.")
    elif weights is not None:
        columns, weights = (column, weights), _weights_from_column(lists, weights, named)
    if weights is not None:
        weights = {key: check_number(f"The weight of stratum {key!r}", weights[key], 0, ends=False) for key in named}
    return Strata(columns, tuple(named), [*named.values(), *([unplaced] if len(unplaced) else [])], weights)


def _weights_from_mapping(given: dict[Any, Any], names: list[Any]) -> dict[Any, Any]:
    """Keys are matched as the cells of the strata column are, so 1 is "01"."""
    spellings = pd.DataFrame({"stratum": pd.Series([*names, *given], dtype=object)})
    codes = code_labels(collect_lists(spellings), "stratum").codes.tolist()
    by_code: dict[int, Any] = {}
    for code, (key, weight) in zip(codes[len(names) :], given.items(), strict=True):
        if by_code.setdefault(code, weight) is not weight and by_code[code] != weight:
            raise ValueError(
                compose(argument("weights"), f" gives the stratum {key!r} two different weights, under two spellings.")
            )
    if lacking := [name for name, code in zip(names, codes, strict=False) if code not in by_code]:
        raise ValueError(compose(argument("weights"), " has no entry for ", name_strata(lacking, len(names)), "."))
    return {name: by_code[code] for name, code in zip(names, codes, strict=False)}


def _weights_from_column(lists: Lists, column: Any, strata: dict[Any, NDArray[np.intp]]) -> dict[Any, float]:
    coded = code_labels(lists, column, "number")
    weights = {}
    for name, records in strata.items():
        codes = np.unique(coded.codes[records])
        found = coded.values[codes[codes >= 0]]
        if not len(found) or not np.allclose(found, found[0], rtol=1e-6, atol=0):
            raise ValueError(
                f"The weights column {column!r} must hold one number for each stratum; stratum {name!r} has "
                f"{' and '.join(f'{value:.10g}' for value in found[:2]) or 'none'}."
            )
        weights[name] = float(found[0])
    return weights


def merge_strata(
    parts: Sequence[LinkagePosterior],
    strata: Strata,
    lists: Lists,
    make: Callable[..., LinkagePosterior] = LinkagePosterior,
    link_errors: tuple[float, float] | None = None,
) -> LinkagePosterior:
    """One posterior over all the records. Strata are independent, so any pairing of their draws is a joint draw."""
    draws = Draws.side_by_side([part._draws for part in parts], strata.records)
    original = np.empty(lists.n_records, np.int32)
    for part, records in zip(parts, strata.records, strict=True):
        original[records] = records[part._original]
    counted = dict(zip(strata.names, parts, strict=False))
    by_stratum = {
        name: part.tables() if part.n_draws == len(draws) else part.tables()._take(repeats(part.n_draws, len(draws)))
        for name, part in counted.items()
    }
    cells = Groups.of_strata(list(by_stratum.values())).pooled()
    pooled = CaptureTables._of(cells, lists.names, by_stratum, strata.weights, link_errors, independent_strata=True)
    sizes = {name: part.size for name, part in counted.items() if part.size is not None}
    size = total_size(sizes, strata.weights) if sizes else None
    doubts = list(_unplaced_doubts(strata, lists))
    if size is not None:
        doubts += _unbounded_doubts(counted)
        size = with_doubts(size, doubts)
    missed_share, missed_odds = None, tuple(sum(part._missed_odds) for part in counted.values())
    if all(part.missed_share is not None for part in parts):
        shares = np.array([part.missed_share for part in parts], float)
        missed_share = float(np.average(shares, weights=[len(part.source) for part in parts]))
    return make(
        draws,
        pooled,
        lists.source,
        parts[0]._clean,
        parts[0].n_chains,
        _stack_parameters(list(counted.values()), len(draws) // parts[0].n_chains),
        size=size,
        original=original,
        warnings=[*doubts, *summarise_warnings({name: part.warnings for name, part in counted.items()})],
        strata=strata.names,
        missed_share=missed_share,
        habits=summarise_warnings({name: part.habits for name, part in counted.items()}),
        comparators={name: part._comparators or {} for name, part in counted.items()},
        missed_odds=missed_odds if any(missed_odds) else (),
        uncounted=strata.n_unplaced,
    )


def _stack_parameters(parts: list[LinkagePosterior], length: int) -> dict[str, NDArray[np.float64]]:
    """Arrays of shape (chains, draws, strata, ...), with NaN for what a stratum lacks."""
    stacked = {}
    for name in dict.fromkeys(name for part in parts for name in part.parameters):
        found = {s: part.parameters[name] for s, part in enumerate(parts) if name in part.parameters}
        shape = map(max, zip(*(values.shape[2:] for values in found.values()), strict=True))
        stacked[name] = np.full((parts[0].n_chains, length, len(parts), *shape), np.nan)
        for s, values in found.items():
            place: Any = (slice(None), slice(None), s, *map(slice, values.shape[2:]))
            stacked[name][place] = values[:, repeats(values.shape[1], length)]
    return stacked


def _unplaced_doubts(strata: Strata, lists: Lists) -> Iterator[str]:
    if strata.n_unplaced:
        yield Kind.BLANK_RECORDS(
            f"The stratum {strata.columns[0]!r} is missing for {strata.n_unplaced:,} of {lists.n_records:,} records "
            f"(the first is record {strata.records[-1][0]}",
            IN_FILE_ORDER,
            "). They keep their labels and are linked only to each other. The capture tables and sizes leave them "
            "out, as if the lists had missed them: N is too low if the same people lack a stratum on every list. "
            "Fill it in, or fit without strata.",
        )


def _unbounded_doubts(parts: dict[Any, LinkagePosterior]) -> Iterator[str]:
    def is_unbounded(part: LinkagePosterior) -> bool:
        return bool((part.tables()._listed == len(part.source)).mean() >= TAIL_SHARE)

    if unbounded := [name for name, part in parts.items() if is_unbounded(part)]:
        share = sum(len(parts[name].source) for name in unbounded) / sum(len(part.source) for part in parts.values())
        yield Kind.SMALL_STRATA(
            "In ",
            name_strata(unbounded, len(parts)),
            f", with {share:.1%} of the records, there may be no link at all, so the data give N no upper bound "
            "there. They count towards the total with sizes that come from the prior, and can decide its upper end "
            "and its mean. ",
            POOL,
        )

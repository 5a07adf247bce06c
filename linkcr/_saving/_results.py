"""Each kind of result as named entries, and back. The names are a promise: add to them, and never change one."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from linkcr._population import VARIANCE_SOURCES, SizePosterior
from linkcr._saving._archive import NewerFileError, Part
from linkcr._saving._messages import describe_messages, rebuild_messages
from linkcr._saving._names import describe_names, rebuild_name
from linkcr._table_columns import whole_numbers
from linkcr._table_groups import Groups, merge_cells
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.linkage.results.draws import Draws
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.records import Covariate
from linkcr.size import FITTED, Estimate, PercentileInterval, PoissonFit, ProfileInterval
from linkcr.tables import MAX_LISTS, CaptureTables

Result = LinkagePosterior | CaptureTables | SizePosterior | Estimate
Entries = dict[str, Any]

_DECISIONS = ["link", "review", "displaced"]


def describe(result: Any) -> Entries:
    for kind, (cls, write, _) in _KINDS.items():
        if isinstance(result, cls):
            return {"kind": kind, **write(result)}
    advice = ""
    if hasattr(result, "fit"):
        advice = " Of a fitted model, save its posterior_ or estimate_; of a pipeline, that of a step."
    elif isinstance(result, pd.DataFrame):
        advice = " CaptureTables.from_frame reads a table of counts."
    raise TypeError(
        f"result must be a LinkagePosterior, CaptureTables, SizePosterior or Estimate; got {type(result).__name__}."
        + advice
    )


def rebuild(part: Part) -> Result:
    if (kind := part["kind"].text()) not in _KINDS:
        raise NewerFileError(f"results of the kind {kind!r}")
    return _KINDS[kind][2](part)


def _describe_parts(parts: Mapping[Any, Any] | None, write: Callable[[Any], Entries]) -> list[Entries] | None:
    """Strata, or the groups of one covariate."""
    if parts is None:
        return None
    return [{"name": name, **write(own)} for name, own in zip(describe_names(parts), parts.values(), strict=True)]


def _rebuild_parts(parts: Part, read: Callable[[Part], Any]) -> dict[Any, Any]:
    return {rebuild_name(own["name"]): read(own) for own in parts}


def _describe_divisions(result: SizePosterior | Estimate, write: Callable[[Any], Entries]) -> Entries:
    by = [{"covariate": name, "groups": _describe_parts(own, write)} for name, own in (result._groups or {}).items()]
    return {"strata": _describe_parts(result.by_stratum, write), "by": by or None}


def _rebuild_size_result(part: Part, read: Callable[[Part], Any]) -> Entries:
    """The arguments that a posterior and an estimate share."""
    strata = part.optional("strata", partial(_rebuild_parts, read=read))
    groups = part.added("by", lambda by: {own["covariate"].text(): _rebuild_parts(own["groups"], read) for own in by})
    warnings = rebuild_messages(part, "warnings", has_strata=bool(strata))
    return {"by_stratum": strata, "groups": groups, "warnings": warnings}


def _describe_tables(tables: CaptureTables) -> Entries:
    errors, groups = tables.link_errors, None
    if (own := tables._groups) is not None:
        covariates = [
            {"name": one.name, "values": describe_names(one.values), "is_number": int(one.is_number)}
            for one in own.covariates
        ]
        groups = {"covariates": covariates, "keys": own.keys, "counts": own.counts}
    return {
        "lists": tables.lists,
        "cells": tables._cells,
        "counts": tables._occupied,
        "link_errors": None if errors is None else {"share_linked": errors[0], "false_links": errors[1]},
        "weights": None if tables.weights is None else [tables.weights[name] for name in tables.by_stratum or ()],
        "strata": _describe_parts(tables.by_stratum, _describe_tables),
        "independent_strata": int(tables._independent_strata) or None,
        "groups": groups,
    }


def _rebuild_tables(part: Part, *, of_linker: bool = False) -> CaptureTables:
    """A linker's strata are independent, which the files of the first release do not say."""
    lists = part["lists"].texts()
    part.check(len(lists) <= MAX_LISTS, "has too many lists")
    cells = part["cells"].array(np.int64, None, below=2 ** len(lists))
    part["cells"].check((np.diff(cells, prepend=0) > 0).all(), "does not increase from 1")
    counts = whole_numbers(part["counts"].array(np.int64, None, len(cells)), "counts")
    part["counts"].check(len(counts), "has no draw")
    strata = part.optional("strata", partial(_rebuild_parts, read=_rebuild_tables))
    weights = part.optional("weights", lambda own: dict(zip(strata or (), map(Part.number, own), strict=True)))
    errors = part.optional("link_errors", lambda own: (own["share_linked"].number(), own["false_links"].number()))
    independent = bool(strata if of_linker else part.added("independent_strata", Part.integer))
    tables = CaptureTables._of(
        merge_cells(cells, counts), lists, strata, weights, errors, independent_strata=independent
    )
    return tables._with_groups(part.added("groups", partial(_rebuild_groups, tables)))


def _rebuild_groups(tables: CaptureTables, part: Part) -> Groups:
    covariates = tuple(
        Covariate(own["name"].text(), tuple(map(rebuild_name, own["values"])), bool(own["is_number"].integer()))
        for own in part["covariates"]
    )
    keys = part["keys"].array(np.int64, None, 2 + len(covariates))
    least = [1, 0, *[-1] * len(covariates)]
    beyond = [2 ** len(tables.lists), len(tables.by_stratum or [None]), *(len(own.values) for own in covariates)]
    part["keys"].check(((keys >= least) & (keys < beyond)).all(), "names a cell, stratum or value that there is not")
    groups = Groups(covariates, keys, whole_numbers(part["counts"].array(np.int64, len(tables), len(keys)), "counts"))
    cells, counts = groups.pooled()
    part.check(np.array_equal(cells, tables._cells) and np.array_equal(counts, tables._occupied), "does not add up")
    return groups


def _describe_size(size: SizePosterior) -> Entries:
    return {
        "edges": size._edges,
        "probabilities": size._mass,
        "listed": size._listed,
        "variance": dict(zip(VARIANCE_SOURCES, size._variances, strict=True)),
        "variance_up_to": size._variance_cap or None,
        "curves": size._curves if len(size._curves) else None,
        **describe_messages("warnings", size.warnings),
        "unbounded_share": size.unbounded_share,
        **_describe_divisions(size, _describe_size),
    }


def _rebuild_size(part: Part) -> SizePosterior:
    mass, share = part["probabilities"].array(float, None), part.added("unbounded_share", Part.number)
    common = _rebuild_size_result(part, _rebuild_size)
    size = SizePosterior(
        part["edges"].array(np.int64, None),
        mass,
        listed=part["listed"].number(),
        variances=[part["variance"][source].number() for source in VARIANCE_SOURCES],
        variance_cap=part.optional("variance_up_to", Part.integer) or 0,
        curves=part.optional("curves", lambda curves: curves.array(float, None, 2, None)),
        unbounded_share=_unbounded_share_by_warnings(common["by_stratum"], common["warnings"])
        if share is None
        else share,
        **common,
    )
    part["probabilities"].check(abs(mass.sum() - 1) < 1e-9, "does not sum to one")
    # Scaling the probabilities a second time would change their last digit.
    return size._replace(mass=mass) if len(mass) == len(size._mass) else size


def _unbounded_share_by_warnings(strata: Mapping[Any, SizePosterior] | None, warnings: tuple[str, ...]) -> float:
    """The first release kept it in these words alone."""
    if strata:
        return max(own.unbounded_share for own in strata.values())
    share = 0.0
    for text in warnings:
        if text.startswith(("The lists have no overlap", "The posterior of N does not die away")):
            share = 1.0
        elif found := re.match(r"In ([\d,]+) of ([\d,]+) draws of the linkage: The lists have no overlap", text):
            share += int(found[1].replace(",", "")) / int(found[2].replace(",", ""))
        elif found := re.search(r"the data give no upper bound have probability (\d+)%", text):
            share += int(found[1]) / 100
    return min(share, 1.0)


def _describe_estimate(estimate: Estimate) -> Entries:
    bounds = estimate._bounds
    profile = bootstrap = None
    if isinstance(bounds, ProfileInterval):
        fit = bounds.fit
        profile = {name: getattr(fit, name) for name in ("design", "counts", "coefficients", "size", "variance")}
    elif isinstance(bounds, PercentileInterval):
        bootstrap = {"replicates": bounds.replicates, "size": bounds.estimate}
    elif bounds is not None:
        raise TypeError(f"An interval of the kind {estimate.method!r} cannot be saved.")
    return {
        "value": estimate.value,
        "variance": {"linkage": estimate._linkage, "sampling": estimate._sampling},
        "degrees_of_freedom": estimate._degrees,
        "listed": estimate._listed,
        "least": estimate._least,
        "lists": list(estimate._list_sizes),
        "list_sizes": list(estimate._list_sizes.values()),
        "method": estimate.method,
        "profile": profile,
        "bootstrap": bootstrap,
        **describe_messages("warnings", estimate.warnings),
        **_describe_divisions(estimate, _describe_estimate),
    }


def _rebuild_estimate(part: Part) -> Estimate:
    return Estimate(
        part["value"].number(),
        sampling=part["variance"]["sampling"].number(),
        linkage=part["variance"]["linkage"].number(),
        listed=part["listed"].number(),
        least=part["least"].number(),
        list_sizes=dict(zip(part["lists"].texts(), map(Part.number, part["list_sizes"]), strict=True)),
        degrees=part["degrees_of_freedom"].number(),
        method=part["method"].text(),
        bounds=part.optional("profile", _rebuild_profile) or part.optional("bootstrap", _rebuild_bootstrap),
        **_rebuild_size_result(part, _rebuild_estimate),
    )


def _rebuild_bootstrap(part: Part) -> PercentileInterval:
    return PercentileInterval(part["replicates"].array(float, None), part["size"].number())


def _rebuild_profile(part: Part) -> ProfileInterval:
    design = part["design"].array(float, None, None)
    part["design"].check(design.size, "is empty")
    counts, coefficients = part["counts"].array(float, len(design)), part["coefficients"].array(float, design.shape[1])
    return ProfileInterval(
        PoissonFit(design, counts, FITTED, coefficients, np.nan, part["size"].number(), part["variance"].number())
    )


def _describe_linkage(linkage: LinkagePosterior) -> Entries:
    draws, decisions = linkage._draws, None
    if isinstance(linkage, SingleDraw):
        decisions = {name: linkage._pairs[name].to_numpy() for name in ("left", "right", "weight", "probability")}
        decisions["decision"] = pd.Categorical(linkage._pairs.decision, _DECISIONS).codes
    return {
        "tables": _describe_tables(linkage.tables()),
        "drawn_tables": None if linkage._completed is None else _describe_tables(linkage._tables),
        "list_of_record": linkage.source,
        "copy_of": linkage._original,
        "duplicate_free": linkage._clean,
        "chains": linkage.n_chains,
        "first_labels": draws.first,
        "changes": {"start": draws.start, "record": draws.record, "label": draws.label},
        "parameters": [{"name": name, "draws": values} for name, values in linkage.parameters.items()],
        "size": None if linkage.size is None else _describe_size(linkage.size),
        "strata": None if linkage.strata is None else describe_names(linkage.strata),
        "records_without_stratum": linkage._uncounted,
        "missed_share": linkage.missed_share,
        **describe_messages("habits", linkage.habits),
        "pairs_of_copies": int(linkage._pairs_copies),
        "decisions": decisions,
        **describe_messages("warnings", linkage.warnings),
    }


def _rebuild_linkage(part: Part) -> LinkagePosterior:
    completed, drawn = None, part.added("drawn_tables", partial(_rebuild_tables, of_linker=True))
    tables, n_chains = _rebuild_tables(part["tables"], of_linker=drawn is None), part["chains"].integer(least=1)
    if drawn is not None:
        part["drawn_tables"].check((drawn.lists, len(drawn)) == (tables.lists, len(tables)), "is of other draws")
        completed, tables = tables, drawn
    part["chains"].check(len(tables) % n_chains == 0, "does not divide the draws")
    source = part["list_of_record"].array(np.int32, None, below=len(tables.lists))
    n, parameters = len(source), {}
    for own in part["parameters"]:
        parameters[own["name"].text()] = values = own["draws"].array(None)
        own.check(values.shape[:2] == (n_chains, len(tables) // n_chains), "does not have a value for each draw")
    decisions = part.optional("decisions", lambda own: _rebuild_decisions(own, n))
    strata = part.optional("strata", lambda names: tuple(map(rebuild_name, names)))
    messages = partial(rebuild_messages, part, has_strata=strata is not None)
    make: Callable[..., LinkagePosterior] = (
        LinkagePosterior if decisions is None else partial(SingleDraw, decisions=decisions)
    )
    return make(
        _rebuild_draws(part, n, len(tables)),
        tables,
        source,
        part["duplicate_free"].array(bool, len(tables.lists)),
        n_chains,
        parameters,
        size=part.optional("size", _rebuild_size),
        original=part["copy_of"].array(np.int32, n, below=n),
        warnings=messages("warnings"),
        strata=strata,
        missed_share=part.optional("missed_share", Part.number),
        habits=part.added("habits", lambda _: messages("habits")) or (),
        completed=completed,
        pairs_copies=bool(part.added("pairs_of_copies", Part.integer)),
        uncounted=part["records_without_stratum"].integer(),
        checked=True,
    )


def _rebuild_draws(part: Part, n_records: int, n_draws: int) -> Draws:
    """The kernels that read draws check no index, so every one is checked here."""
    changes = part["changes"]
    start, record = (
        changes["start"].array(np.int64, n_draws + 1),
        changes["record"].array(np.int32, None, below=n_records),
    )
    in_order = not start[:2].any() and (start[1:] >= start[:-1]).all() and start[-1] == len(record)
    changes["start"].check(in_order, "does not divide the changes among the draws")
    for own in np.split(record, start[1:-1]):
        changes["record"].check(np.diff(np.sort(own)).all(), "changes a record twice in one draw")
    first = part["first_labels"].array(np.int32, n_records, below=n_records)
    return Draws(first, start, record, changes["label"].array(np.int32, len(record), below=n_records))


def _rebuild_decisions(part: Part, n_records: int) -> pd.DataFrame:
    codes = part["decision"].array(np.int8, None, below=len(_DECISIONS))
    records = {name: part[name].array(np.int64, len(codes), below=n_records) for name in ("left", "right")}
    scores = {name: part[name].array(float, len(codes)) for name in ("weight", "probability")}
    return pd.DataFrame(records | scores | {"decision": pd.Categorical.from_codes(codes, _DECISIONS)})


_KINDS: dict[str, tuple[type, Callable[[Any], Entries], Callable[[Part], Result]]] = {
    "capture_tables": (CaptureTables, _describe_tables, _rebuild_tables),
    "size_posterior": (SizePosterior, _describe_size, _rebuild_size),
    "estimate": (Estimate, _describe_estimate, _rebuild_estimate),
    "linkage": (LinkagePosterior, _describe_linkage, _rebuild_linkage),
}

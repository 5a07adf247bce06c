"""Each kind of result as named entries, and back. The names are a promise: add to them, and never change one."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from linkcr._population.posterior import _SOURCES, SizePosterior
from linkcr._saving._archive import NewerFileError, Part
from linkcr._saving._names import describe_names, rebuild_name
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.linkage.results.draws import Draws
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.size._ding_fienberg import _percentiles
from linkcr.size._estimate import Estimate
from linkcr.size._poisson import FITTED, Fit, Profile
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


def _describe_strata(by_stratum: Mapping[Any, Any] | None, write: Callable[[Any], Entries]) -> list[Entries] | None:
    if by_stratum is None:
        return None
    return [
        {"name": name, **write(own)} for name, own in zip(describe_names(by_stratum), by_stratum.values(), strict=True)
    ]


def _rebuild_strata(part: Part, read: Callable[[Part], Any]) -> dict[Any, Any] | None:
    return part.optional("strata", lambda strata: {rebuild_name(own["name"]): read(own) for own in strata})


def _describe_tables(tables: CaptureTables) -> Entries:
    cells, errors = np.flatnonzero(tables.counts.any(axis=0)), tables.link_errors
    return {
        "lists": tables.lists,
        "cells": cells,
        "counts": tables.counts[:, cells],
        "link_errors": None if errors is None else {"share_linked": errors[0], "false_links": errors[1]},
        "weights": None if tables.weights is None else [tables.weights[name] for name in tables.by_stratum or ()],
        "strata": _describe_strata(tables.by_stratum, _describe_tables),
    }


def _rebuild_tables(part: Part) -> CaptureTables:
    lists = part["lists"].texts()
    part.check(len(lists) <= MAX_LISTS, "has too many lists")
    cells = part["cells"].array(np.int64, None, below=2 ** len(lists))
    part["cells"].check((np.diff(cells) > 0).all(), "does not increase")
    occupied = part["counts"].array(np.int64, None, len(cells))
    counts = np.zeros((len(occupied), 2 ** len(lists)), np.int64)
    counts[:, cells] = occupied
    strata = _rebuild_strata(part, _rebuild_tables)
    weights = part.optional("weights", lambda own: dict(zip(strata or (), map(Part.number, own), strict=True)))
    errors = part.optional("link_errors", lambda own: (own["share_linked"].number(), own["false_links"].number()))
    return CaptureTables(counts, lists, strata, weights, errors)


def _describe_size(size: SizePosterior) -> Entries:
    return {
        "edges": size._edges,
        "probabilities": size._mass,
        "listed": size._listed,
        "variance": dict(zip(_SOURCES, size._variances, strict=True)),
        "variance_up_to": size._variance_cap or None,
        "curves": size._curves if len(size._curves) else None,
        "warnings": size.warnings,
        "strata": _describe_strata(size.by_stratum, _describe_size),
    }


def _rebuild_size(part: Part) -> SizePosterior:
    mass = part["probabilities"].array(float, None)
    size = SizePosterior(
        part["edges"].array(np.int64, None),
        mass,
        listed=part["listed"].number(),
        variances=[part["variance"][source].number() for source in _SOURCES],
        curves=part.optional("curves", lambda curves: curves.array(float, None, 2, None)),
        warnings=part["warnings"].texts(),
        by_stratum=_rebuild_strata(part, _rebuild_size),
    )
    part["probabilities"].check(abs(mass.sum() - 1) < 1e-9, "does not sum to one")
    if len(mass) == len(size._mass):
        size._mass = mass  # scaling it a second time would change the last digit
    size._variance_cap = part.optional("variance_up_to", Part.integer) or 0
    return size


def _describe_estimate(estimate: Estimate) -> Entries:
    bounds = estimate._bounds
    profile = bootstrap = None
    if isinstance(bounds, Profile):
        fit = bounds.fit
        profile = {name: getattr(fit, name) for name in ("design", "counts", "coefficients", "size", "variance")}
    elif isinstance(bounds, partial) and bounds.func is _percentiles:
        bootstrap = {"replicates": bounds.args[0], "size": bounds.args[1]}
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
        "warnings": estimate.warnings,
        "strata": _describe_strata(estimate.by_stratum, _describe_estimate),
    }


def _rebuild_estimate(part: Part) -> Estimate:
    estimate = Estimate(
        part["value"].number(),
        sampling=part["variance"]["sampling"].number(),
        linkage=part["variance"]["linkage"].number(),
        listed=part["listed"].number(),
        least=part["least"].number(),
        list_sizes=dict(zip(part["lists"].texts(), map(Part.number, part["list_sizes"]), strict=True)),
        degrees=part["degrees_of_freedom"].number(),
        method=part["method"].text(),
    )
    estimate._bounds = part.optional("profile", _rebuild_profile) or part.optional(
        "bootstrap", lambda own: partial(_percentiles, own["replicates"].array(float, None), own["size"].number())
    )
    estimate.warnings, estimate.by_stratum = part["warnings"].texts(), _rebuild_strata(part, _rebuild_estimate)
    return estimate


def _rebuild_profile(part: Part) -> Profile:
    design = part["design"].array(float, None, None)
    part["design"].check(design.size, "is empty")
    counts, coefficients = part["counts"].array(float, len(design)), part["coefficients"].array(float, design.shape[1])
    return Profile(Fit(design, counts, FITTED, coefficients, np.nan, part["size"].number(), part["variance"].number()))


def _describe_linkage(linkage: LinkagePosterior) -> Entries:
    draws, decisions = linkage._draws, None
    if isinstance(linkage, SingleDraw):
        decisions = {name: linkage._pairs[name].to_numpy() for name in ("left", "right", "weight", "probability")}
        decisions["decision"] = pd.Categorical(linkage._pairs.decision, _DECISIONS).codes
    return {
        "tables": _describe_tables(linkage.tables()),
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
        "habits": linkage.habits,
        "levels": [{"name": str(name), "labels": own} for name, own in (linkage._level_labels or {}).items()] or None,
        "pairs_of_copies": int(linkage._pairs_copies),
        "decisions": decisions,
        "warnings": linkage.warnings,
    }


def _rebuild_linkage(part: Part) -> LinkagePosterior:
    tables, n_chains = _rebuild_tables(part["tables"]), part["chains"].integer(least=1)
    part["chains"].check(len(tables) % n_chains == 0, "does not divide the draws")
    source = part["list_of_record"].array(np.int32, None, below=len(tables.lists))
    n, parameters = len(source), {}
    for own in part["parameters"]:
        parameters[own["name"].text()] = values = own["draws"].array(None)
        own.check(values.shape[:2] == (n_chains, len(tables) // n_chains), "does not have a value for each draw")
    decisions = part.optional("decisions", lambda own: _rebuild_decisions(own, n))
    linkage = (LinkagePosterior if decisions is None else SingleDraw)(
        _rebuild_draws(part, n, len(tables)),
        tables,
        source,
        part["duplicate_free"].array(bool, len(tables.lists)),
        n_chains,
        parameters,
        size=part.optional("size", _rebuild_size),
        original=part["copy_of"].array(np.int32, n, below=n),
    )
    if isinstance(linkage, SingleDraw):
        linkage._pairs = decisions
    linkage.strata = part.optional("strata", lambda names: tuple(map(rebuild_name, names)))
    linkage._uncounted = part["records_without_stratum"].integer()
    linkage.missed_share, linkage.warnings = part.optional("missed_share", Part.number), part["warnings"].texts()
    # The first release wrote none of these.
    if "levels" in part.value:
        linkage._level_labels = part.optional(
            "levels", lambda own: {f["name"].text(): f["labels"].texts() for f in own}
        )
    linkage.habits = part["habits"].texts() if "habits" in part.value else ()
    linkage._pairs_copies = "pairs_of_copies" in part.value and bool(part["pairs_of_copies"].integer())
    return linkage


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

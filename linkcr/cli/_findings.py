"""A run's findings as plain data: what --json prints, and all that the summary draws on."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import linkcr
from linkcr._population.average import ENDLESS
from linkcr._population.prior import TAIL_SHARE
from linkcr.cli._advice import in_command_terms
from linkcr.cli._assumptions import assumptions
from linkcr.cli._commands import Run
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.metrics import pairwise_scores
from linkcr.size._base import _has_overlap
from linkcr.size._estimate import Estimate
from linkcr.tables import CaptureTables

Findings = dict[str, Any]


def describe(run: Run, warnings: Sequence[str]) -> Findings:
    sampled = run.linkage is not None and not isinstance(run.linkage, SingleDraw)
    findings = {
        "size": _size(run.size, run.size_model, run.tables),
        "listed": _listed(run.tables),
        "lists": _lists(run),
        "overlaps": _overlaps(run.tables),
        "strata": _strata(run),
        "fields": run.kinds,
        "fields_inferred": getattr(run.args, "field", None) == [],
        "roles": getattr(run.linker, "roles_", {}),
        "habits": [] if run.linkage is None else list(run.linkage.habits),
        "linker": None if run.linker is None else run.args.linker,
        "model": run.model,
        "assumptions": [sentence for sentence, _ in assumptions(run)],
        "reviewed": {"same": len(run.verdicts.same), "different": len(run.verdicts.different)},
        "diagnostics": _diagnostics(run.linkage) if sampled else None,
        "warnings": list(warnings),
        "seed": run.seed,
        "version": linkcr.__version__,
        "output": [],
    }
    if run.failure is not None:
        findings["error"] = in_command_terms(run.failure)
    if run.truth is not None:
        scores = pairwise_scores(run.truth.labels, run.linker.labels_)
        findings["truth"] = {
            "size": run.truth.size,
            "listed": int(run.truth.tables().counts.sum()),
            "precision": scores.precision,
            "recall": scores.recall,
        }
    return findings


def _spread(draws: NDArray[np.int64]) -> Findings:
    low, median, high = np.quantile(draws, [TAIL_SHARE, 0.5, 1 - TAIL_SHARE], method="inverted_cdf").tolist()
    return {"median": median, "interval": [low, high]}


def _listed(tables: CaptureTables) -> Findings:
    return _spread(tables.counts.sum(axis=1))


def _size(result: Any, model: Any, tables: CaptureTables) -> Findings:
    """A figure that only the prior would set is None."""
    if isinstance(result, Estimate):
        low, high = result.interval(1 - 2 * TAIL_SHARE)
        return {
            "median": round(result.value),
            "interval": [math.floor(low), math.ceil(high) if math.isfinite(high) else None],
            "variance_shares": result.variance_shares,
            "std_error": result.std_error,
        }
    unbounded = 1.0 if result is None else _unbounded_share(result, model, tables)
    if unbounded >= 0.5:
        return {"median": None, "interval": [_listed(tables)["interval"][0], None], "variance_shares": None}
    low, high = result.interval(1 - 2 * TAIL_SHARE)
    if unbounded:
        return {"median": result.median(), "interval": [low, None], "variance_shares": None}
    return {"median": result.median(), "interval": [low, high], "variance_shares": result.variance_shares}


def _unbounded_share(posterior: Any, model: Any, tables: CaptureTables) -> float:
    """The probability that the data give N no upper bound, where it is enough for the size model to warn."""
    if tables.by_stratum:  # one unbounded stratum leaves the total unbounded
        return max(
            _unbounded_share(part, _model_of(model, key), tables.by_stratum[key])
            for key, part in posterior.by_stratum.items()
        )
    if ENDLESS in posterior.warnings:
        return 1.0
    shares = (1 - float(_has_overlap(tables).mean()), getattr(model, "_unbounded_share_", 0.0))
    return float(sum(share for share in shares if share >= TAIL_SHARE))


def _model_of(model: Any, stratum: Any) -> Any:
    return getattr(model, "by_stratum_", {}).get(stratum)


def _strata(run: Run) -> list[Findings]:
    sizes, weights = getattr(run.size, "by_stratum", None) or {}, run.tables.weights or {}
    fitted = getattr(run.size_model, "by_stratum_", sizes)  # a total stands the people listed in for a failed stratum
    return [
        {
            "name": str(key),
            "weight": weights.get(key),
            "listed": _listed(tables),
            "size": _size(sizes[key] if key in fitted else None, _model_of(run.size_model, key), tables),
        }
        for key, tables in (run.tables.by_stratum or {}).items()
    ]


def _lists(run: Run) -> list[Findings]:
    """`people` is None for a list that helped to link but was left out of the count."""
    return [
        {
            "name": name,
            "file": str(run.sources[name].path) if run.frames and run.sources else None,
            "records": len(run.frames[name]) if run.frames else None,
            "people": _spread(run.tables.select([name]).counts[:, 1])["median"] if name in run.tables.lists else None,
            "duplicates_allowed": name in run.duplicates,
        }
        for name in run.frames or run.tables.lists
    ]


def _overlaps(tables: CaptureTables) -> list[Findings]:
    cells = sorted(np.flatnonzero(tables.counts.any(axis=0)).tolist(), key=int.bit_count)
    return [
        {"lists": [name for k, name in enumerate(tables.lists) if cell >> k & 1], **_spread(tables.counts[:, cell])}
        for cell in cells
    ]


def _diagnostics(posterior: Any) -> Findings:
    """The worst figures among the counts that vary by more than a person, and those of the number listed."""
    counts = posterior._count_diagnostics
    judged = counts[(counts.sd >= 0.5) | (counts.index == "listed")]
    r_hat, ess = float(judged.r_hat.max()), float(judged.ess.min())
    return {
        "chains": posterior.n_chains,
        "draws": posterior.n_draws,
        "r_hat": r_hat if math.isfinite(r_hat) else None,
        "ess": ess if math.isfinite(ess) else None,
    }

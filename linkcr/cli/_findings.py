"""A run's findings as plain data: what --json prints, and all that the summary draws on."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import linkcr
from linkcr._size_average import ENDLESS
from linkcr.cli._commands import Run
from linkcr.metrics import pairwise_scores
from linkcr.size._base import TAIL_SHARE, _has_overlap
from linkcr.tables import CaptureTables

Findings = dict[str, Any]


def describe(run: Run, warnings: Sequence[str]) -> Findings:
    listed = _spread(run.tables.counts.sum(axis=1))
    findings = {
        "size": _size(run, listed),
        "listed": listed,
        "lists": _lists(run),
        "overlaps": _overlaps(run.tables),
        "fields": run.kinds,
        "fields_inferred": getattr(run.args, "field", None) == [],
        "linker": None if run.linker is None else run.args.linker,
        "model": None if run.size_model is None else run.args.model,
        "diagnostics": None if run.linker is None else _diagnostics(run.linker.posterior_),
        "warnings": list(warnings),
        "seed": getattr(run.size_model if run.linker is None else run.linker, "random_state", None),
        "version": linkcr.__version__,
    }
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


def _size(run: Run, listed: Findings) -> Findings:
    """A figure that only the prior would set is None."""
    if (estimate := getattr(run.size_model, "estimate_", None)) is not None:
        low, high = estimate.interval(1 - 2 * TAIL_SHARE)
        return {
            "median": round(estimate.value),
            "interval": [math.floor(low), math.ceil(high)],
            "variance_shares": estimate.variance_shares,
            "std_error": estimate.std_error,
        }
    posterior = None if run.size_model is None else run.size_model.posterior_
    unbounded = 1.0 if posterior is None else _unbounded_share(run.size_model, run.tables)
    if posterior is None or unbounded >= 0.5:
        return {"median": None, "interval": [listed["interval"][0], None], "variance_shares": None}
    low, high = posterior.interval(1 - 2 * TAIL_SHARE)
    if unbounded:
        return {"median": posterior.median(), "interval": [low, None], "variance_shares": None}
    return {"median": posterior.median(), "interval": [low, high], "variance_shares": posterior.variance_shares}


def _unbounded_share(model: Any, tables: CaptureTables) -> float:
    """The probability that the data give N no upper bound, where it is enough for the size model to warn."""
    if tables.by_stratum:  # one unbounded stratum leaves the total unbounded
        return max(_unbounded_share(part, tables.by_stratum[key]) for key, part in model.by_stratum_.items())
    if ENDLESS in model.posterior_.warnings:
        return 1.0
    shares = (1 - float(_has_overlap(tables).mean()), _share_of_unbounded_graphs(model))
    return float(sum(share for share in shares if share >= TAIL_SHARE))


def _share_of_unbounded_graphs(model: Any) -> float:
    """The models keep this figure only in their warning."""
    found = (re.search(r"no upper bound have probability (\d+)%", message) for message in model.posterior_.warnings)
    return sum(max(int(match[1]) / 100, TAIL_SHARE) for match in found if match)


def _lists(run: Run) -> list[Findings]:
    """`people` is None for a list that helped to link but was left out of the count."""
    return [
        {
            "name": name,
            "file": str(run.files[name]) if name in run.files else None,
            "records": len(run.frames[name]) if run.frames else None,
            "people": _spread(run.tables.select([name]).counts[:, 1])["median"] if name in run.tables.lists else None,
            "duplicates_allowed": run.linker is not None and name in run.linker.duplicates,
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

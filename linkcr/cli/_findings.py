"""A run's findings as plain data: what --json prints, and all that the summary draws on."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import linkcr
from linkcr.cli._commands import Run
from linkcr.metrics import pairwise_scores
from linkcr.size._base import TAIL_SHARE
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
        "seed": None if run.linker is None else run.linker.random_state,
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
    posterior = None if run.size_model is None else run.size_model.posterior_
    unbounded = 1.0 if posterior is None else _unbounded_share(posterior.warnings)
    if posterior is None or unbounded >= 0.5:
        return {"median": None, "interval": [listed["interval"][0], None], "variance_shares": None}
    low, high = posterior.interval(1 - 2 * TAIL_SHARE)
    if unbounded:
        return {"median": posterior.median(), "interval": [low, None], "variance_shares": None}
    return {"median": posterior.median(), "interval": [low, high], "variance_shares": posterior.variance_shares}


def _unbounded_share(warnings: Iterable[str]) -> float:
    """The probability that the data give N no upper bound, where it is enough for the size model to warn."""
    share = 0.0
    for message in warnings:
        if graphs := re.search(r"no upper bound have probability (\d+)%", message):
            share += int(graphs[1]) / 100
        elif "give N no upper bound" in message or "does not die away" in message:
            draws = re.search(r"In (\d+) of (\d+) draws", message.replace(",", ""))
            share += int(draws[1]) / int(draws[2]) if draws else 1
    return share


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

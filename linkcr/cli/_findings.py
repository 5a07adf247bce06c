"""A run's findings as plain data: what --json prints, and all that the summary draws on."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import linkcr
from linkcr._population import TAIL_SHARE
from linkcr._utils.messages import in_command_terms
from linkcr.cli._assumptions import assumes_independence, assumptions
from linkcr.cli._commands import Analysis
from linkcr.cli._models import option
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.metrics import pairwise_scores
from linkcr.size import Estimate
from linkcr.tables import CaptureTables

Findings = dict[str, Any]

# These arise between two lists if people differ moderately, or much, in how easily they are found.
_ODDS_RATIOS = (1.5, 2.0)


def describe(run: Analysis, warnings: Sequence[str]) -> Findings:
    sampled = run.linkage is not None and not isinstance(run.linkage, SingleDraw)
    size = _size(run.size, run.tables)
    findings = {
        "size": size,
        "bayesian_loglinear": _second_answer(run, warnings),
        "if_dependent": _if_dependent(run, size),
        "groups": _groups(run),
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
    return _spread(tables._listed)


def _size(result: Any, tables: CaptureTables | None = None) -> Findings:
    """A size's median and interval. A figure that only the prior would set is None.

    Without a median, the interval starts at the number of people listed, which is taken from `tables` if they are
    given.
    """
    if isinstance(result, Estimate):
        low, high = result.interval(1 - 2 * TAIL_SHARE)
        return {
            "median": round(result.value),
            "interval": [math.floor(low), math.ceil(high) if math.isfinite(high) else None],
            "variance_shares": result.variance_shares,
            "std_error": result.std_error,
        }
    if result is None or result._reported_median is None:
        least = round(result._listed) if tables is None else _listed(tables)["interval"][0]
        return {"median": None, "interval": [least, None], "variance_shares": None}
    low, high = result.interval(1 - 2 * TAIL_SHARE)
    if not result.has_upper_bound:
        return {"median": result.median(), "interval": [low, None], "variance_shares": None}
    return {"median": result.median(), "interval": [low, high], "variance_shares": result.variance_shares}


def _second_answer(run: Analysis, warnings: Sequence[str]) -> Findings | None:
    """The estimate that allows for dependence, with those of its warnings that the run has not raised already."""
    if run.second_answer is None:
        return None
    if run.second_answer.model is None:
        return {
            "size": None,
            "error": in_command_terms(run.second_answer.failure or ""),
            "quote": False,
            "warnings": [],
        }
    posterior = run.second_answer.model.posterior_
    further = [text for text in map(in_command_terms, posterior.warnings) if text not in warnings]
    return {"size": _size(posterior, run.tables), "quote": posterior.has_upper_bound, "warnings": further}


def _if_dependent(run: Analysis, size: Findings) -> list[Findings]:
    """The size under some odds ratios, for two lists that were taken to be independent.

    An odds ratio multiplies the number of people on neither list: n00 = OR n10 n01 / n11.
    """
    if len(run.tables.lists) != 2 or size["interval"][1] is None or not assumes_independence(run):
        return []
    listed, max_size = run.size._listed, option(run.args, "--max-size")
    cap = max_size if max_size and not run.tables.by_stratum else math.inf  # with strata, it caps each one

    def moved(figure: float, ratio: float) -> int:
        return round(min(figure + (ratio - 1) * max(figure - listed, 0), cap))

    return [
        {
            "odds_ratio": ratio,
            "median": moved(size["median"], ratio),
            "interval": [moved(end, ratio) for end in size["interval"]],
        }
        for ratio in _ODDS_RATIOS
    ]


def _groups(run: Analysis) -> list[Findings]:
    return [
        {"covariate": name, "value": str(value), "listed": round(own._listed), "size": _size(own)}
        for name, by_value in (getattr(run.size, "_groups", None) or {}).items()
        for value, own in by_value.items()
    ]


def _strata(run: Analysis) -> list[Findings]:
    sizes, weights = getattr(run.size, "by_stratum", None) or {}, run.tables.weights or {}
    # Where a stratum has no estimate, the total counts its listed people instead. That is not shown as its size.
    fitted = getattr(run.size_model, "by_stratum_", sizes)
    return [
        {
            "name": str(key),
            "weight": weights.get(key),
            "listed": _listed(tables),
            "size": _size(sizes[key] if key in fitted else None, tables),
        }
        for key, tables in (run.tables.by_stratum or {}).items()
    ]


def _lists(run: Analysis) -> list[Findings]:
    """The records and people of each list. `people` is None for one that helped to link but was not counted."""
    return [
        {
            "name": name,
            "file": str(run.sources[name].path) if run.frames and run.sources else None,
            "records": len(run.frames[name]) if run.frames else None,
            "people": _listed(run.tables.select([name]))["median"] if name in run.tables.lists else None,
            "duplicates_allowed": name in run.duplicates,
        }
        for name in run.frames or run.tables.lists
    ]


def _overlaps(tables: CaptureTables) -> list[Findings]:
    cells = sorted(zip(tables._cells.tolist(), tables._occupied.T, strict=True), key=lambda own: own[0].bit_count())
    return [
        {"lists": [name for k, name in enumerate(tables.lists) if cell >> k & 1], **_spread(counts)}
        for cell, counts in cells
    ]


def _diagnostics(posterior: Any) -> Findings:
    """The worst R-hat and effective sample size, over the number listed and the counts that really vary."""
    counts = posterior._count_diagnostics
    judged = counts[(counts.sd >= 0.5) | (counts.index == "listed")]
    r_hat, ess = float(judged.r_hat.max()), float(judged.ess.min())
    return {
        "chains": posterior.n_chains,
        "draws": posterior.n_draws,
        "r_hat": r_hat if math.isfinite(r_hat) else None,
        "ess": ess if math.isfinite(ess) else None,
    }

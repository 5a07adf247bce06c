"""The report's parts on the groups, and on how far the size model can be trusted."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import pandas as pd
from sklearn.base import clone

from linkcr.cli._commands import Run
from linkcr.cli._findings import Findings
from linkcr.cli._summary import size_in_brief
from linkcr.size import hold_out_lists

FEWEST_SHOWN = 10  # people listed in a group, as census offices commonly ask of a published cell
MOST_GROUPS = 30
_MOST_HELD_OUT = 8  # lists, each of which takes a fit


class Division(NamedTuple):
    """The groups of one covariate that may be shown, and how many others there are."""

    name: str
    rows: list[dict[str, Any]]
    results: dict[str, Any]
    n_small: int
    n_further: int


def divisions(run: Run, found: Findings, personal: bool) -> Iterator[Division]:
    """A small group is left out whole, value and count, since either could point to a person."""
    for name, own in groupby(found["groups"], itemgetter("covariate")):
        groups = list(zip(own, run.size.by(name).values(), strict=True))
        # Weights would make one person look like many.
        fewest = 0 if personal else FEWEST_SHOWN * max((run.tables.weights or {None: 1}).values())
        large = [(group, result) for group, result in groups if group["listed"] >= fewest]
        least = min(sorted(group["listed"] for group, _ in large)[-MOST_GROUPS:], default=0)
        shown = [(group, result) for group, result in large if group["listed"] >= least][:MOST_GROUPS]
        rows = [group | {"unlisted": _unlisted(group), "size": size_in_brief(group["size"])} for group, _ in shown]
        results = {group["value"]: result for group, result in shown}
        yield Division(name, rows, results, len(groups) - len(large), len(large) - len(shown))


def _unlisted(group: Findings) -> str:
    median = group["size"]["median"]
    return "unknown" if median is None else f"{max(median - group['listed'], 0):,}"


def held_out(run: Run) -> list[dict[str, Any]]:
    """Each list's size as the model to quote estimates it. Strata and covariates are pooled, to keep this brief."""
    if run.allowing is None or run.allowing.model is None or len(run.tables.lists) > _MOST_HELD_OUT:
        return []
    model = clone(run.allowing.model).set_params(covariates=(), max_size=None, verbose=False)
    rows = []
    for name, row in hold_out_lists(run.tables._pooled(), model).iterrows():
        estimate = "none" if pd.isna(row.upper) else f"{row.estimate:,.0f} ({row.lower:,.0f} to {row.upper:,.0f})"
        holds = None if pd.isna(row.holds) else bool(row.holds)
        rows.append({"name": name, "size": round(row["size"]), "estimate": estimate, "holds": holds})
    return rows

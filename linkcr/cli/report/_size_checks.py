"""The report's parts on the groups, and on how far the size model can be trusted."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import pandas as pd
from sklearn.base import clone

from linkcr.cli._commands import Analysis
from linkcr.cli._findings import Findings
from linkcr.cli._summary import largest_groups, size_in_brief
from linkcr.size import hold_out_lists

FEWEST_SHOWN = 10  # people listed in a group, as census offices commonly ask of a published cell
_SHOWN_GROUPS = 30
_MOST_HELD_OUT = 8  # lists, each of which takes a fit


class ShownGroups(NamedTuple):
    """The groups of one covariate that may be shown, and how many others there are."""

    name: str
    rows: list[dict[str, Any]]
    n_small: int
    n_further: int


def shown_groups(run: Analysis, found: Findings, personal: bool) -> Iterator[ShownGroups]:
    """Each covariate's groups, without the small ones, whose value or count could point to a person.

    A group is judged by the people recorded in it, as imputation and weights can make one person look like many.
    """
    recorded = {own.name: own.recorded.mean(axis=0) for own in getattr(run.size_model, "_divisions_", ())}
    for name, own in groupby(found["groups"], itemgetter("covariate")):
        groups = list(own)
        large = [group for group, n in zip(groups, recorded[name], strict=True) if personal or n >= FEWEST_SHOWN]
        shown = largest_groups(large, _SHOWN_GROUPS)
        # Exact figures would give a hidden count away, as the total less the rest.
        rows = [_row(group, -1 if len(large) < len(groups) else 0) for group in shown]
        yield ShownGroups(name, rows, len(groups) - len(large), len(large) - len(shown))


def _row(group: Findings, digits: int) -> dict[str, Any]:
    exact = group["listed"], group["size"]["median"], *group["size"]["interval"]
    listed, median, low, high = figures = [figure and round(figure, digits) for figure in exact]
    return {
        "value": group["value"],
        "listed": listed,
        "unlisted": "unknown" if median is None else f"{max(median - listed, 0):,}",
        "size": size_in_brief({"median": median, "interval": [low, high]}),
        "figures": figures,
    }


def held_out(run: Analysis) -> list[dict[str, Any]]:
    """Each list's size as the model to quote estimates it. Strata and covariates are pooled, to keep this brief."""
    if run.second_answer is None or run.second_answer.model is None or len(run.tables.lists) > _MOST_HELD_OUT:
        return []
    model = clone(run.second_answer.model).set_params(covariates=(), max_size=None, verbose=False)
    rows = []
    for name, row in hold_out_lists(run.tables._pooled(), model).iterrows():
        estimate = "none" if pd.isna(row.upper) else f"{row.estimate:,.0f} ({row.lower:,.0f} to {row.upper:,.0f})"
        holds = None if pd.isna(row.holds) else bool(row.holds)
        rows.append({"name": name, "size": round(row["size"]), "estimate": estimate, "holds": holds})
    return rows

"""How far the population size moves when reasonable choices are made otherwise."""

import warnings
from typing import Any

import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from linkcr._utils.warnings import LinkcrWarning
from linkcr.compare import AutoBlocking, automatic
from linkcr.linkage._base import Linker
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.size import GraphicalModels, compare_models


def sensitivity(model: Any, X: Any, *, level: float = 0.95) -> pd.DataFrame:
    """Estimate N again under other priors, non-matches, candidates and size models, changing one thing at a time.

    The lists are linked up to seven times. If the estimates differ by more than their intervals' width, the choice
    matters more than the chance that the interval describes, and a report should say so.

    Parameters
    ----------
    model : Pipeline of a linker and a size model, or a linker
        It is copied, and stays as it is. A linker alone is followed by `GraphicalModels`.
    X : the lists, as for `fit`
    level : float, default=0.95

    Returns
    -------
    DataFrame
        One row for each choice, indexed by what was changed and how, with the columns of `compare_models` and
        ``change``, the relative distance of the estimate from the first row's.

    Examples
    --------
    >>> from linkcr import PartitionLinker
    >>> from linkcr.datasets import make_lists
    >>> made = make_lists(300, coverage=(0.7, 0.7), random_state=0)
    >>> table = sensitivity(PartitionLinker(made.fields, random_state=0), made.lists)
    >>> bool(table["change"].abs().max() < 0.05)
    True
    """
    steps = [step for _, step in model.steps] if isinstance(model, Pipeline) else [model, GraphicalModels()]
    if len(steps) != 2 or not isinstance(steps[0], Linker):
        raise TypeError(f"model must be a linker, or a pipeline of a linker and a size model; got {model!r}.")
    linker, size_model = steps
    linkage = _link(linker, X)

    def row(posterior: LinkagePosterior, name: str, **changes: Any) -> pd.DataFrame:
        return _noting(
            posterior, compare_models(posterior, {name: clone(size_model).set_params(**changes)}, level=level)
        )

    groups = {"nothing": [row(linkage, "as given")]}
    for group, changes in _linker_changes(linker.get_params()):
        groups.setdefault(group, []).append(row(_link(linker, X, **changes), _spell(changes)))
    settings = size_model.get_params()
    for changes in ({"size_prior": 0}, {"size_prior": 1}, {"size_prior": 2}, {"prior_count": 1}):
        if all(settings.get(name, value) != value for name, value in changes.items()):
            groups.setdefault("size prior", []).append(row(linkage, _spell(changes), **changes))
    tables = linkage.tables() if size_model.lists is None else linkage.tables().select(size_model.lists)
    groups["size model"] = [_noting(linkage, compare_models(tables, level=level, random_state=linker.random_state))]
    table = pd.concat({group: pd.concat(rows) for group, rows in groups.items()}, names=["changed", "to"])
    table.insert(2, "change", table["estimate"] / table["estimate"].iloc[0] - 1)
    return table


def _noting(linkage: LinkagePosterior, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(warnings=[" ".join(filter(None, [*linkage.warnings, own])) for own in table["warnings"]])


def _link(linker: Linker, X: Any, **changes: Any) -> LinkagePosterior:
    if changes and "checkpoint" in linker.get_params():  # a checkpoint holds the fit as given, and no other
        changes["checkpoint"] = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LinkcrWarning)  # they are kept in the table
        return clone(linker).set_params(**changes).fit(X).posterior_


def _linker_changes(settings: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    changes: list[tuple[str, dict[str, Any]]] = []
    if "prior_pairs" in settings and settings.get("truncation") is None:
        changes += [("linkage prior", {"prior_pairs": pairs}) for pairs in (1, 100)]
    if settings.get("duplicates", True) is not True:
        changes.append(("linkage prior", {"duplicates": True}))
    if settings.get("dependence") and settings["likelihood"] == "anchored":
        changes.append(("non-matches", {"dependence": False}))
    if width := automatic(settings.get("blocking")):
        margins = (max(width.margin - 3, 0), min(width.margin + 3, 30))
        changes += [("candidates", {"blocking": AutoBlocking(margin)}) for margin in margins]
    return changes


def _spell(changes: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in changes.items())

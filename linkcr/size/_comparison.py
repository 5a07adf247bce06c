"""Several size models side by side, on the same draws of the linkage."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import pandas as pd
from sklearn.base import clone

from linkcr._utils.validation import check_number
from linkcr._utils.warnings import Kind, collected_warnings, warn
from linkcr.size._base import SizeModel, read_tables, tables_of
from linkcr.size._bayesian_loglinear import BayesianLogLinear
from linkcr.size._ding_fienberg import DingFienberg
from linkcr.size._estimate import NoEstimateError, figures_of
from linkcr.size._graphical import GraphicalModels
from linkcr.size._graphs import choose_graphs
from linkcr.size._hierarchical import MOST_SEARCHED
from linkcr.size._latent_class import LatentClass
from linkcr.size._logistic import Logistic
from linkcr.size._loglinear import LogLinear
from linkcr.size._two_lists import Hypergeometric, Petersen
from linkcr.tables import CaptureTables

_MOST_PAIRED = 5  # lists, up to which each pair has a row of its own
_COLUMNS = {
    "lists": "string",
    "estimate": "Float64",
    "lower": "Float64",
    "upper": "Float64",
    "linkage_share": "Float64",
    "warnings": "string",
}


def compare_models(X: Any, models: Any = None, *, level: float = 0.95, random_state: Any = None) -> pd.DataFrame:
    """Fit several size models to the same capture tables, and tabulate what they say.

    Parameters
    ----------
    X : CaptureTables, data frame, fitted linker or LinkagePosterior
    models : sequence of size models, or mapping of name to size model, optional
        They are copied, and stay unfitted. The default is the standard models for this number of lists:
        `BayesianLogLinear` first, and among the others every pair of up to five lists, and every graph of three.
    level : float, default 0.95
        The level of the intervals.
    random_state : int, Generator or None
        For the models that sample and have no seed of their own.

    Returns
    -------
    DataFrame of shape (models, 6)
        ``lists``; ``estimate``, the median if the model is Bayesian; the interval's ends ``lower`` and ``upper``;
        ``linkage_share``, the share of the variance owed to the linkage; and ``warnings``. A model that has no estimate
        for these data has no figures, and the reason in ``warnings``. Nor is a figure given that only the prior would
        set.

    References
    ----------
    Sadinle (2018). Bayesian propagation of record linkage uncertainty into population size estimation of human rights
    violations. Annals of Applied Statistics 12(2). Tables 4 and 5.

    Examples
    --------
    >>> tables = CaptureTables([0, 9, 20, 25], ["census", "survey"])
    >>> compare_models(tables, [Petersen(), Hypergeometric()])["estimate"].tolist()
    [61.2, 62.0]
    """
    check_number("level", level, 0, 1, ends=False)
    X = tables_of(X)
    with collected_warnings(hold=True):  # each model's row has them
        named = _standard_models(read_tables(X, None)) if models is None else _named(models)
    rows: list[list[Any]] = []
    for _, template in named:
        model = clone(template)
        if getattr(model, "random_state", 0) is None:
            model.set_params(random_state=random_state)
        with collected_warnings(hold=True):
            lists = ", ".join(model._read(X).lists)
        try:
            doubts = model._fit_quietly(X)
        except NoEstimateError as error:
            rows.append([lists, None, None, None, None, str(error)])
            continue
        result = model._result
        rows.append([lists, *figures_of(result, level), result.variance_shares["linkage"], " ".join(doubts)])
    table = pd.DataFrame(rows, pd.Index([name for name, _ in named], name="model"), list(_COLUMNS)).astype(_COLUMNS)
    if doubtful := list(table.index[table["warnings"] != ""]):
        warn(
            Kind.SEE_TABLE(f"Read the column 'warnings' before you use the figures of {'; '.join(map(str, doubtful))}.")
        )
    return table


def _named(models: Any) -> list[tuple[Any, SizeModel]]:
    if isinstance(models, str) or not isinstance(models, Iterable):
        raise TypeError(f"models must be a sequence of size models, or map names to them; got {models!r}.")
    named = list(models.items()) if isinstance(models, Mapping) else [(" ".join(repr(m).split()), m) for m in models]
    if not named:
        raise ValueError("models is empty. Leave it out to compare the standard models.")
    for _, model in named:
        if not isinstance(model, SizeModel):
            raise TypeError(f"models must hold size models, such as Petersen(); got {model!r}.")
    return named


def _standard_models(tables: CaptureTables) -> list[tuple[Any, SizeModel]]:
    lists, models = tables.lists, dict[str, SizeModel]({"Bayesian log-linear": BayesianLogLinear()})
    if tables.covariates:
        models["Logistic"] = Logistic()
    if len(lists) == 2:
        models |= {"Petersen": Petersen(), "Chapman": Petersen(chapman=True)}
        if tables.link_errors is not None:
            models |= {"Ding-Fienberg, one way": DingFienberg(two_way=False), "Ding-Fienberg, two way": DingFienberg()}
        return list((models | {"Hypergeometric": Hypergeometric(), "Graphical": GraphicalModels()}).items())
    if len(lists) <= _MOST_PAIRED:
        models |= {f"Two lists: {', '.join(pair)}": GraphicalModels(lists=pair) for pair in combinations(lists, 2)}
    for graph in choose_graphs("all" if len(lists) == 3 else "independence", lists, False) or ():
        models[f"Graph {graph.label(lists)}"] = GraphicalModels(graphs=graph.named(lists))
    models["Average over graphs"] = GraphicalModels()
    models["Latent classes"] = LatentClass()
    for name in ("Mt", "Mth Chao", "Mth Poisson2", "Mth Darroch", "Mth Gamma3.5"):
        models[f"Log-linear {name}"] = LogLinear(model=name)
    if len(lists) <= MOST_SEARCHED:
        models["Log-linear, best BIC"] = LogLinear(model="bic")
    return list(models.items())

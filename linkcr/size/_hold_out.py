"""A test of a size model on the lists themselves, whose own sizes are known."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from linkcr._utils.validation import check_number
from linkcr.size._base import SizeModel, tables_of
from linkcr.size._bayesian_loglinear import BayesianLogLinear
from linkcr.size._estimate import NoEstimateError, figures_of
from linkcr.size._stated import read_out_of_scope
from linkcr.tables import CaptureTables

_COLUMNS = {
    "size": "Float64",
    "on_others": "Float64",
    "estimate": "Float64",
    "lower": "Float64",
    "upper": "Float64",
    "holds": "boolean",
    "warnings": "string",
}
# These speak of the whole population and all of its lists, and not of one list's people.
_NOT_FOR_ONE_LIST = ("lists", "odds_ratio", "out_of_scope")


def hold_out_lists(tables: Any, model: Any = None, *, level: float = 0.95) -> pd.DataFrame:
    """Estimate each list's size from how the other lists overlap among its people, and compare it with the truth.

    A model that misses these known totals should not be trusted with the unknown one. One that holds them may still
    miss it, since the people on a list are not like those on none.

    Parameters
    ----------
    tables : CaptureTables, data frame, fitted linker or LinkagePosterior
        Of three or more lists.
    model : size model, optional
        It is copied, and stays unfitted. The default is ``BayesianLogLinear(random_state=0)``. Its ``odds_ratio`` is
        left out, its ``out_of_scope`` only reduces the sizes, and it must name no graph or term.
    level : float, default 0.95

    Returns
    -------
    DataFrame of shape (lists, 7)
        The list's ``size``; the people ``on_others`` too, who are all that the model sees; its ``estimate``, with the
        interval from ``lower`` to ``upper``; whether that ``holds`` the size; and ``warnings``. Where the data give no
        estimate or no upper bound, those figures and ``holds`` are missing.

    References
    ----------
    Binette and Steorts (2022). On the reliability of multiple systems estimation for the quantification of modern
    slavery. Journal of the Royal Statistical Society A 185(2).

    Examples
    --------
    >>> from linkcr.datasets import load_kosovo
    >>> hold_out_lists(load_kosovo())["holds"].to_dict()
    {'EXH': True, 'ABA': False, 'OSCE': True, 'HRW': True}
    """
    check_number("level", level, 0, 1, ends=False)
    model = BayesianLogLinear(random_state=0) if model is None else model
    if not isinstance(model, SizeModel):
        raise TypeError(f"model must be a size model, such as BayesianLogLinear(); got {model!r}.")
    tables = model._read(tables_of(tables))
    if len(tables.lists) < 3:
        raise ValueError("Holding out a list takes three or more, so that two are left to estimate its size; got two.")
    # The covariates were chosen and cut as the tables were read.
    cleared = dict.fromkeys(name for name in (*_NOT_FOR_ONE_LIST, "covariates") if name in model.get_params())
    out_of_scope = getattr(model, "out_of_scope", None)
    outside = {} if out_of_scope is None else read_out_of_scope(out_of_scope, tables.lists)
    inside = {name: 1 - share.value for name, share in outside.items()}
    template = clone(model).set_params(**cleared)
    rows = [_hold_out(tables, name, clone(template), level, inside.get(name, 1)) for name in tables.lists]
    return pd.DataFrame(rows, pd.Index(tables.lists, name="list"), list(_COLUMNS)).astype(_COLUMNS)


def _hold_out(tables: CaptureTables, name: str, model: SizeModel, level: float, inside: float) -> list[Any]:
    within = tables._within(name)
    size, on_others = (float(np.median(own._weighted_listed)) for own in (tables.select([name]), within))
    size *= inside
    if not within._listed.all():
        return [size, on_others, None, None, None, None, "Nobody on this list is surely on another."]
    try:
        doubts = model._fit_quietly(within)
    except NoEstimateError as error:
        return [size, on_others, None, None, None, None, str(error)]
    estimate, low, high = figures_of(model._result, level)
    return [size, on_others, estimate, low, high, None if high is None else low <= size <= high, " ".join(doubts)]

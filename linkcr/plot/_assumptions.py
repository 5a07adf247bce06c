"""How the population size depends on what is assumed of the lists."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from linkcr._utils.validation import check_number
from linkcr.plot._canvas import BLUE, GREY, PALE_BLUE, PLAIN, Axes, axes, caption, count_ticks
from linkcr.plot._subjects import find
from linkcr.size import MOST_IN_A_TERM, BayesianLogLinear, NoEstimateError, list_sizes, tables_of
from linkcr.tables import CaptureTables

_RATIOS = (1 / 3, 1 / 2, 2 / 3, 1, 1.5, 2, 3)


def dependence(
    tables: Any,
    model: BayesianLogLinear | None = None,
    *,
    between: Sequence[str] | None = None,
    odds_ratios: Sequence[float] = _RATIOS,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The population size against a dependence that the lists cannot show, with `BayesianLogLinear` fitted at each.

    Parameters
    ----------
    tables : CaptureTables or data frame, or a fitted linker or pipeline that has tables
    model : BayesianLogLinear, optional
        Its other settings. It is copied, and stays unfitted.
    between : sequence of str, optional
        The lists whose interaction is assumed. By default all of them or, of more than six, the two longest.
    odds_ratios : sequence of float, default from 1/3 to 3
    level : float, default=0.95
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Aleshin-Guendel, Sadinle and Wakefield (2024). The central role of the identifying assumption in population size
    estimation. Biometrics 80(1).

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import linkcr
    >>> tables = linkcr.CaptureTables([0, 600, 300, 200], ["police", "hospital"])
    >>> linkcr.plot.dependence(tables, ax=Figure().subplots()).get_xlabel()
    'Odds ratio between police and hospital'
    """
    level, model = check_number("level", level, 0, 1, ends=False), model or BayesianLogLinear(random_state=0)
    if not isinstance(model, BayesianLogLinear):
        raise TypeError(f"model must be a BayesianLogLinear; got {type(model).__name__}.")
    ratios = sorted(check_number("Each of odds_ratios", ratio, 0, ends=False) for ratio in odds_ratios)
    if len(ratios) < 2:
        raise ValueError(f"odds_ratios must hold two or more values; got {odds_ratios!r}.")
    tables = find(tables, CaptureTables, "capture tables") if isinstance(tables, Pipeline) else tables_of(tables)
    names = _default_term(model._read(tables)) if between is None else tuple(between)
    figures = []
    for ratio in ratios:
        fitted = clone(model).set_params(odds_ratio={names: ratio})
        messages = fitted._fit_quietly(tables)
        if not fitted.posterior_.has_upper_bound:
            raise NoEstimateError(f"There is nothing to draw. {' '.join(messages)}")
        figures.append(fitted.posterior_.quantile([(1 - level) / 2, 0.5, (1 + level) / 2]))
    low, median, high = np.transpose(figures)

    ax = axes(ax, 4.0)
    ax.fill_between(ratios, low, high, color=PALE_BLUE, alpha=0.7, linewidth=0, label=f"{100 * level:g}% interval")
    ax.plot(ratios, median, color=BLUE, linewidth=2, marker="o", markersize=4, label="Median")
    ax.axhline(fitted.posterior_._listed, color=GREY, linewidth=1, linestyle="dotted", label="People listed")
    ax.set(xscale="log", ylim=(0, None))
    ax.set_xticks(ratios, [f"{ratio:.2g}" if ratio < 10 else f"{ratio:,.0f}" for ratio in ratios])
    ax.minorticks_off()
    count_ticks(ax.yaxis)
    ax.set_ylabel("People, listed or not", fontsize=9)
    for text in ax.legend(frameon=False, fontsize=8).get_texts():
        text.set(**PLAIN)
    if len(names) == 2:
        label = f"Odds ratio between {names[0]} and {names[1]}"
        notes = ["At 1, being on one list does not change the odds of being on the other. At 2, it doubles them."]
    else:
        label = f"Interaction among {', '.join(names)} (a ratio of odds ratios)"
        notes = ["At 1, being on one of these lists does not change how the others depend on each other."]
    caption(ax, "The population under each assumed dependence", label, notes)
    return ax


def _default_term(tables: CaptureTables) -> tuple[str, ...]:
    if len(tables.lists) <= MOST_IN_A_TERM:
        return tables.lists
    return tuple(tables.lists[k] for k in np.argsort(-list_sizes(tables).sum(axis=0), kind="stable")[:2])

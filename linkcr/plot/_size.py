"""Pictures of a population size."""

import textwrap
from string import ascii_uppercase
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from linkcr._population import VARIANCE_SOURCES, SizePosterior
from linkcr._utils.typing import Floats
from linkcr._utils.validation import check_integer, check_number
from linkcr.plot._canvas import (
    BLUE,
    GREY,
    PALE_BLUE,
    PLAIN,
    Axes,
    axes,
    caption,
    count_ticks,
    label_rows,
    share_bars,
    shorten,
)
from linkcr.plot._subjects import find, find_size
from linkcr.size import Estimate, SizeModel

_BINS = 120
_MOST_PEAKS = 4  # a curve with more is taken for a sampler's noise, and smoothed
_LOG_SCALE_FROM = 8  # the axis is logarithmic if the interval's ends differ by more than this factor
_LONGEST_LABEL = 48


def size(posterior: Any, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The posterior of N, with its median and interval, and behind it the posteriors given single draws of the linkage.

    The further apart those lie, the more the doubt about the links matters. An `Estimate` has no posterior, and is
    drawn as its confidence intervals.

    Parameters
    ----------
    posterior : SizePosterior or Estimate, or a fitted model or pipeline that has one
    level : float, default=0.95
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Sadinle (2018). Annals of Applied Statistics 12(2), section 4.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import linkcr
    >>> model = linkcr.GraphicalModels().fit(linkcr.datasets.load_kosovo())
    >>> linkcr.plot.size(model.posterior_, ax=Figure().subplots()).get_title()
    'Population: 12,595 (95% interval 9,827 to 16,544)'
    """
    result, level = find_size(posterior), check_number("level", level, 0, 1, ends=False)
    low, high = result.interval(level)
    widest = result.interval(max(level, 0.95))
    in_logs = widest[1] > _LOG_SCALE_FROM * widest[0] > 0
    ax = axes(ax, 2.6 if isinstance(result, Estimate) else 4.2)
    if in_logs:
        _log_axis(ax, widest[1] / widest[0])
    else:
        count_ticks(ax.xaxis)
    if isinstance(result, Estimate):
        middle, notes = result.value, [f"Confidence intervals ({result.method})."]
        _draw_intervals(ax, result, level)
    else:
        middle, notes = result.median(), _draw_posterior(ax, result, level, in_logs)
    ax.spines["left"].set_visible(False)
    notes.append(f"People on at least one list: {result._listed:,.0f}.")
    if result.warnings:
        notes.append(f"This result has warnings ({len(result.warnings)}): read them before you use it.")
    title = f"Population: {middle:,.0f} ({100 * level:g}% interval {low:,.0f} to {high:,.0f})"
    if isinstance(result, SizePosterior) and not result.has_upper_bound:
        title = f"Population: {result._in_brief(level)}"
        notes.append("The data give no upper bound, so the curve's right side is the prior's.")
    caption(ax, title, "People, listed or not" + " (log scale)" * in_logs, notes)
    return ax


def _log_axis(ax: Axes, ratio: float) -> None:
    from matplotlib.ticker import LogLocator

    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if ratio < 50 else (1,), numticks=7))
    ax.xaxis.set_major_formatter(lambda x, _: f"{x:,.0f}" if x < 1e7 else f"{x:.0e}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def _draw_intervals(ax: Axes, estimate: Estimate, level: float) -> None:
    levels = sorted({0.5, 0.8, level})
    rows = range(len(levels))
    ax.hlines(rows, *np.transpose([estimate.interval(own) for own in levels]), color=PALE_BLUE, linewidth=9)
    ax.axvline(estimate.value, color=BLUE)
    label_rows(ax, [f"{100 * own:g}%" for own in levels])


def _draw_posterior(ax: Axes, posterior: SizePosterior, level: float, in_logs: bool) -> list[str]:
    """Draw the curves, the interval and the median, and return any notes for the caption."""
    edges, y = _histogram(posterior, level, in_logs)
    x, (low, high), notes = (edges[:-1] + edges[1:]) / 2, posterior.interval(level), []
    curves = [np.interp(x, sizes, chance * (sizes if in_logs else 1), 0, 0) for sizes, chance in posterior._curves]
    if np.diff(edges).max() == 1 and len(y) < _BINS / 3:  # few enough sizes to show each
        x, y, curves = np.repeat(edges, 2)[1:-1], np.repeat(y, 2), [np.repeat(curve, 2) for curve in curves]
    elif _count_peaks(y) > _MOST_PEAKS:  # the noise of a sampler's histogram
        spread = max(np.ptp(np.searchsorted(x, posterior.interval(0.5))) / 8, 1)
        y, *curves = gaussian_filter1d(np.array([y, *curves]), spread)
        notes.append("The curves are smoothed.")
    for number, curve in enumerate(curves):
        label = None if number else "Given one draw of the links"
        ax.plot(x, curve, color=GREY, alpha=0.3, linewidth=0.6, zorder=1.5, label=label)
    top = min(np.max([y, *curves]), 4 * y.max())
    ends = np.array([low - 0.5, high + 0.5])
    inside = (x >= ends[0]) & (x <= ends[1])
    outline = np.insert([x[inside], y[inside]], [0, inside.sum()], [ends, np.interp(ends, x, y)], axis=1)
    ax.fill_between(*outline, color=PALE_BLUE, alpha=0.7, linewidth=0, label=f"{100 * level:g}% interval")
    ax.plot(x, y, color=BLUE, linewidth=2, label="Posterior")
    ax.vlines(posterior.median(), 0, np.interp(posterior.median(), x, y), BLUE, "dashed", label="Median")
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.08 * top), yticks=[])
    ax.set_ylabel("Probability", fontsize=9)
    for text in ax.legend(frameon=False, fontsize=8, loc="best").get_texts():
        text.set(**PLAIN)
    return notes


def _count_peaks(heights: Floats) -> int:
    steps = np.diff(heights)
    return int((np.diff(np.sign(steps[np.abs(steps) > 0.005 * heights.max()])) < 0).sum())


def _histogram(posterior: SizePosterior, level: float, in_logs: bool) -> tuple[Floats, Floats]:
    """Edges between whole numbers, and the probability for each unit of the axis, so that areas are probabilities."""
    forward, back = (np.log, np.exp) if in_logs else (np.asarray, np.asarray)
    low, high = forward(np.array(posterior.interval(max(level, 0.95)), float))
    first, last = forward(np.maximum(posterior.interval(max(level, 0.9998)), float(in_logs)))
    reach = back(np.linspace(max(first, 2 * low - high), min(last, high + 0.6 * (high - low)), _BINS + 1))
    sizes = np.unique(np.rint([reach[0] - (reach[0] > 1), *reach, reach[-1] + 1, reach[-1] + 2]))
    # Weighted strata reach only some sizes. Each shares its probability with the gap after it, or a comb would show.
    kept = np.append(posterior._mass > 0, True) | (posterior.by_stratum is None)
    below = np.interp(sizes, posterior._edges[kept], np.append(0, np.cumsum(posterior._mass))[kept])
    return sizes - 0.5, np.diff(below) / np.diff(forward(sizes - 0.5))


def variance_shares(posterior: Any, *, ax: Axes | None = None) -> Axes:
    """How much of the variance of N is owed to the linkage, to the choice of model, and to sampling.

    Parameters
    ----------
    posterior : SizePosterior or Estimate, or a fitted model or pipeline that has one
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Sadinle (2018). Annals of Applied Statistics 12(2), equation 4.5.
    """
    result = find_size(posterior)
    shares, notes = result.variance_shares, []
    labels = [textwrap.fill(f"{source.capitalize()}: {meaning}", 34) for source, meaning in VARIANCE_SOURCES.items()]
    ax = axes(ax, 2.8)
    share_bars(ax, labels, [shares[source] for source in VARIANCE_SOURCES])
    if isinstance(result, SizePosterior) and result._variance_cap:
        notes.append(f"Sizes above {result._variance_cap:,} are left out.")
    if isinstance(result, SizePosterior) and not result.has_upper_bound:
        notes.append("The data give no upper bound, so these shares rest on the prior.")
    if not shares["linkage"]:
        notes.append("The links are taken as certain, or their draws all agree.")
    if not shares["model"]:
        notes.append("One model is assumed: doubt about it is not counted.")
    caption(ax, "Where the uncertainty comes from", "Share of the variance of the population size", notes)
    return ax


def model_probabilities(model: Any, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """The posterior probabilities of the likeliest graphs of dependence between the lists.

    Parameters
    ----------
    model : fitted GraphicalModels, or a pipeline that ends in one
        With strata, pass one of ``model.by_stratum_``.
    top : int, default=10
        The number of graphs to name. The others share one bar.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Madigan and York (1997). Bayesian methods for estimation of the size of a closed population. Biometrika 84(1).
    """
    model, top = find(model, SizeModel, "a fitted GraphicalModels"), check_integer("top", top, 1)
    strata = getattr(model, "by_stratum_", {})
    if not any(hasattr(own, "model_probabilities_") for own in (model, *strata.values())):
        raise ValueError(f"{type(model).__name__} gives no probabilities of models. GraphicalModels does.")
    if strata:
        raise ValueError(
            f"Each stratum has probabilities of its own. Pass one, as in model.by_stratum_[{next(iter(strata))!r}]."
        )
    shares, rest = model.model_probabilities_.iloc[:top].tolist(), model.model_probabilities_.iloc[top:]

    def spell(names: dict[str, str]) -> list[str]:
        graphs = model.graphs_[:top]
        return [" ".join(f"[{', '.join(names[name] for name in clique)}]" for clique in graph) for graph in graphs]

    notes = ["Lists in one bracket may depend on each other."]
    if len(model.graphs_) == 1:
        notes.append("No other graph was weighed: its probability is no evidence for it.")
    labels = spell({name: shorten(name, 2 * _LONGEST_LABEL) for name in model.lists_})
    if max(map(len, labels)) > _LONGEST_LABEL:
        letters = dict(zip(model.lists_, ascii_uppercase, strict=False))
        labels = [textwrap.fill(label.replace(", ", ""), _LONGEST_LABEL) for label in spell(letters)]
        notes.append("; ".join(f"{letter}:\xa0{shorten(name, 60)}" for name, letter in letters.items()) + ".")
    colours = [BLUE] * len(shares)
    if len(rest):
        labels, shares = [*labels, f"all others ({len(rest):,})"], [*shares, rest.sum()]
        colours.append(GREY)
    ax = axes(ax, 1.9 + 0.28 * len(shares))
    share_bars(ax, labels, shares, colours)
    caption(ax, "How the lists depend on each other", "Posterior probability", notes)
    return ax

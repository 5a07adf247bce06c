"""The people in each group, listed and not."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from linkcr._utils.validation import check_integer, check_number
from linkcr.plot._canvas import BLUE, GREY, PALE_BLUE, PLAIN, Axes, axes, caption, count_ticks, label_rows, shorten
from linkcr.plot._subjects import find_size
from linkcr.size import figures_of


def groups(result: Any, column: Hashable, *, level: float = 0.95, top: int = 30, ax: Axes | None = None) -> Axes:
    """For each value of a covariate, the people listed, those on no list, and the interval of their sum.

    Parameters
    ----------
    result : SizePosterior or Estimate, or a fitted model or pipeline that has one
    column : str
        A covariate of the model.
    level : float, default=0.95
    top : int, default=30
        Of more groups than this, the largest are shown.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_number("level", level, 0, 1, ends=False)
    figures = {value: [own._listed, *figures_of(own, level)] for value, own in find_size(result).by(column).items()}
    return draw_groups(figures, column=column, level=level, top=top, ax=ax)


def draw_groups(
    by_value: Mapping[Any, Any], *, column: Hashable, level: float = 0.95, top: int = 30, ax: Axes | None = None
) -> Axes:
    """As `groups`, from each value's number listed, its estimate and the two ends of its interval."""
    values, figures = list(by_value), np.array(list(by_value.values()), float)
    largest = np.sort(np.argsort(-figures[:, 0], kind="stable")[: check_integer("top", top, 1)])
    (listed, size, low, high), rows = figures[largest].T, np.arange(len(largest))

    ax = axes(ax, 2.0 + 0.3 * len(rows))
    ax.barh(rows, listed, 0.65, color=BLUE, label="Listed")
    ax.barh(rows, np.nan_to_num(size - listed).clip(0), 0.65, listed, color=PALE_BLUE, label="On no list")
    ax.hlines(rows, low, high, color=GREY, linewidth=1.4, label=f"{100 * level:g}% interval")
    label_rows(ax, [shorten(values[number], 30) for number in largest])
    count_ticks(ax.xaxis)
    for text in ax.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5)).get_texts():
        text.set(**PLAIN)
    notes = [f"The {len(rows):,} largest of {len(values):,} groups."] * (len(rows) < len(values))
    notes += ["The data give no upper bound, so no interval is drawn."] * bool(np.isnan(high).any())
    caption(ax, f"People by {shorten(column, 40)}", "People", notes)
    return ax

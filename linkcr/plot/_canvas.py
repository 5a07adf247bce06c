"""What the plots share: their axes and colours, and text that stays text."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from linkcr._utils.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

# Told apart under the common kinds of colour blindness.
BLUE, PALE_BLUE, ORANGE, PALE_ORANGE, GREY, PALE_GREY = "#1f6fa8", "#a9cbe4", "#d55e00", "#f2c3a0", "#606060", "#dcdcdc"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_WIDTH = 7.5  # inches
_TEXT_POINTS, _NOTE_POINTS, _TITLE_POINTS = 9, 8, 11
_LETTER_WIDTH = 0.56  # of the font's size


def axes(ax: "Axes | None", height: float) -> Axes:
    """The caller's axes, or new ones `height` inches high. Only the latter need pyplot."""
    module = require("matplotlib.pyplot" if ax is None else "matplotlib.axes", extra="plot", purpose="Plotting")
    if ax is None:
        ax = module.subplots(figsize=(_WIDTH, height), layout="constrained")[1]
    elif not isinstance(ax, module.Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, or None; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=_TEXT_POINTS)
    return ax


def shorten(text: Any, width: int) -> str:
    """One printable line. The middle goes, since long names tend to differ at an end."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    return line if len(line) <= width else f"{line[: width // 2].rstrip()}…{line[1 - width // 2 :].lstrip()}"


def percent(share: float) -> str:
    """Rounding never makes a chance look certain or impossible."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def caption(ax: Axes, title: str, xlabel: str = "", notes: Sequence[str] = ()) -> None:
    """The title, the label of the x axis, and small print below it."""
    width = _points(ax)[0]
    title = textwrap.fill(title, max(int(width / _LETTER_WIDTH / _TITLE_POINTS * 0.9), 25))
    ax.set_title(title, fontsize=_TITLE_POINTS, **PLAIN)
    ax.set_xlabel(xlabel, fontsize=_TEXT_POINTS, **PLAIN)
    if notes:
        text = textwrap.fill(" ".join(notes), max(int(width / _LETTER_WIDTH / _NOTE_POINTS * 1.1), 30))
        # Anchored on the right, it spreads under the rows' labels and takes no width from the plot.
        place: dict[str, Any] = {"xycoords": ("axes fraction", ax.xaxis.label), "textcoords": "offset points"}
        style: dict[str, Any] = {"ha": "right", "va": "top", "multialignment": "left", "color": GREY}
        ax.annotate(text, (1, 0), (0, -6), fontsize=_NOTE_POINTS, **place, **style, **PLAIN)


def label_rows(ax: Axes, labels: Sequence[str]) -> float:
    """Name rows 0, 1, ... from the top down, in a font that fits them, and return its size."""
    lines = max(label.count("\n") for label in labels) + 1
    points = min(_TEXT_POINTS, max(0.85 * _points(ax)[1] / len(labels) / lines, 4))
    ax.set_yticks(range(len(labels)), labels, fontsize=points, **PLAIN)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return points


def share_bars(ax: Axes, labels: Sequence[str], shares: Sequence[float], colours: Any = BLUE) -> None:
    bars = ax.barh(range(len(shares)), shares, 0.65, color=colours)
    ax.bar_label(bars, list(map(percent, shares)), padding=3, fontsize=label_rows(ax, labels), **PLAIN)
    ax.set_xlim(0, 1.1)
    ax.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0%", "25%", "50%", "75%", "100%"], **PLAIN)
    ax.spines["bottom"].set_bounds(0, 1)


def count_ticks(axis: Any, most: int = 6) -> None:
    """Whole numbers, written in full."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axis.set_major_formatter("{x:,.0f}")


def _points(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi

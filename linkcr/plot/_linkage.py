"""Pictures of the draws of a linkage."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from linkcr._mcmc.sampling import MAX_R_HAT, diagnose
from linkcr._utils.validation import check_integer
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.linkage.results.posterior import LinkagePosterior, count_traces
from linkcr.plot._canvas import (
    BLUE,
    PALE_BLUE,
    PALE_GREY,
    PLAIN,
    Axes,
    axes,
    caption,
    count_ticks,
    label_rows,
    percent,
    shorten,
)
from linkcr.plot._subjects import find, find_linkage
from linkcr.tables import CaptureTables

_MOST_RECORDS = 200
_LEAST_PARTNER_PROBABILITY = 0.05  # a less likely partner is not shown beside a record


def overlaps(tables: Any, *, top: int = 15, ax: Axes | None = None) -> Axes:
    """The people on each combination of lists and on no other: medians and 95% intervals over the linkage's draws.

    Parameters
    ----------
    tables : CaptureTables or data frame of counts, or a fitted linker, its posterior or its pipeline
        Strata are pooled, without their weights.
    top : int, default=15
        The most combinations to show. If there are more, the largest are shown.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if hasattr(tables, "columns"):
        tables = CaptureTables.from_frame(tables)
    tables, top = find(tables, CaptureTables, "CaptureTables or a fitted linker"), check_integer("top", top, 1)
    counts, n_lists, notes = tables.counts, len(tables.lists), []
    member = (np.arange(counts.shape[1]) >> np.arange(n_lists)[:, None] & 1).astype(bool)
    cells = 1 + np.argsort(-counts.sum(axis=0)[1:], kind="stable")
    cells, rest = cells[:top], cells[top:]
    cells = cells[np.argsort(np.bitwise_count(cells), kind="stable")]
    low, median, high = np.quantile(counts[:, cells], [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")

    def people_in(chosen: Any) -> str:
        return f"{np.quantile(counts[:, chosen].sum(axis=1), 0.5, method='inverted_cdf'):,}"

    ax, x = axes(ax, 3.6 + 0.3 * n_lists), np.arange(len(cells))
    ax.bar(x, median, 0.7, color=[PALE_BLUE if cell.bit_count() == 1 else BLUE for cell in cells.tolist()])
    if len(tables) > 1:
        ax.vlines(x, low, high, "black", linewidth=1.2)
        notes.append("Bars are medians over the draws of the links, and lines are 95% intervals.")
    upright = len(cells) * len(f"{high.max():,}") > 60
    for place, height, people in zip(x, high, median, strict=True):
        style: dict[str, Any] = {"ha": "center", "va": "bottom", "fontsize": 8, "rotation": 90 * upright}
        ax.annotate(f"{people:,}", (place, height), (0, 2), textcoords="offset points", **style, **PLAIN)

    # The lists are rows below the bars, in the same coordinates.
    step = max(high.max(), 1) * 0.14
    rows, on = -step * (np.arange(n_lists) + 0.8), member[:, cells]
    columns, heights = np.meshgrid(x, rows)
    ax.scatter(columns, heights, 45, np.where(on, "black", PALE_GREY).ravel(), linewidths=0)
    ax.vlines(x, np.where(on, heights, 0).min(axis=0), np.where(on, heights, -np.inf).max(axis=0), "black")
    names = [f"{shorten(name, 36)} ({people_in(own)})" for name, own in zip(tables.lists, member, strict=True)]
    ax.set_yticks(rows, names, **PLAIN)
    ax.set(xticks=[], xlim=(-0.6, len(x) - 0.4), ylim=(rows[-1] - step / 2, step * (9 if upright else 8)))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    if len(rest):
        notes.append(f"People on the other {len(rest):,} combinations: {people_in(rest)}.")
    if tables.by_stratum:
        notes.append(f"The strata are pooled{', without their weights' if tables.weights else ''}.")
    caption(ax, f"Which lists the {people_in(slice(None))} people are on", notes=notes)
    return ax


def match_probabilities(
    posterior: Any, *, records: ArrayLike | None = None, max_records: int = 30, ax: Axes | None = None
) -> Axes:
    """For some records, the matrix of the probabilities that two of them are one person.

    Parameters
    ----------
    posterior : LinkagePosterior, or a fitted linker or its pipeline
    records : sequence of int, optional
        The record numbers to show, in order, up to 200. By default those of the most doubtful pairs, each beside its
        other likely partners.
    max_records : int, default=30
        The most records to choose by default.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    posterior, most = find_linkage(posterior), min(check_integer("max_records", max_records, 2), _MOST_RECORDS)
    pairs, n = posterior.pairs(), len(posterior.source)
    upper = sparse.csr_array((pairs.probability, (pairs.left, pairs.right)), shape=(n, n))
    both = (upper + upper.T).tocsr()
    shown = _doubtful_records(pairs, both, most) if records is None else _checked_records(records, n)
    original = posterior._original[shown]
    matrix = np.maximum(both[original][:, original].toarray(), original[:, None] == original)
    np.fill_diagonal(matrix, np.nan)

    ax = axes(ax, 6.4)
    image = ax.imshow(matrix, "Blues", vmin=0, vmax=1, interpolation="nearest", aspect="auto")
    ax.set_facecolor(PALE_GREY)  # shows through on the diagonal
    points = label_rows(ax, [f"{shorten(posterior.lists[posterior.source[r]], 24)}  {r}" for r in shown])
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.set_xticks(range(len(shown)), map(str, shown), rotation=90, fontsize=points)
    ax.tick_params(length=0)
    ax.spines[:].set(visible=True, color=PALE_GREY)
    for row, column in np.argwhere(matrix > 0) if len(shown) <= 12 else ():
        colour = "white" if matrix[row, column] > 0.6 else "black"
        ax.text(column, row, percent(matrix[row, column]), ha="center", va="center", fontsize=8, color=colour, **PLAIN)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1))).ax.tick_params(labelsize=8)
    notes = []
    if len(shown) < n:
        chosen = ", chosen for their doubtful links" if records is None and (pairs.probability < 1).any() else ""
        notes.append(f"These are {len(shown):,} of {n:,} records{chosen}.")
    if isinstance(posterior, SingleDraw):
        notes.append("Pairs that were neither linked nor left for review show as zero.")
    caption(ax, "Probability that two records are one person", "Record", notes)
    return ax


def _doubtful_records(pairs: pd.DataFrame, both: sparse.csr_array, most: int) -> NDArray[np.int64]:
    shown: dict[int, None] = {}
    doubtful_first = np.argsort(np.abs(pairs.probability.to_numpy() - 0.5), kind="stable")
    for ends in pairs[["left", "right"]].to_numpy()[doubtful_first[: most**2]]:
        near = both[ends].tocoo()
        partners = near.col[np.argsort(-near.data, kind="stable")][
            : np.count_nonzero(near.data >= _LEAST_PARTNER_PROBABILITY)
        ]
        group = dict.fromkeys([*ends.tolist(), *partners.tolist()])
        if shown and len(shown | group) > most:  # half a group would hide the rival that explains the doubt
            break
        shown |= group
    if both.shape[0] <= most or not shown:
        shown |= dict.fromkeys(range(min(both.shape[0], most)))
    return np.array(list(shown)[:most])


def _checked_records(records: ArrayLike, n: int) -> NDArray[np.int64]:
    numbers = np.asarray(records)
    if numbers.ndim != 1 or numbers.dtype.kind not in "iu" or not 0 < len(numbers) <= _MOST_RECORDS:
        raise ValueError(f"records must be 1 to {_MOST_RECORDS} record numbers; got {shorten(repr(records), 80)}.")
    if (outside := (numbers < 0) | (numbers >= n)).any():
        raise ValueError(f"Records are numbered from 0 to {n - 1}; records has {numbers[outside][0]}.")
    return pd.unique(numbers).astype(np.int64)


def traces(posterior: Any, *, quantity: str = "listed", ax: Axes | None = None) -> Axes:
    """One quantity through the draws of each chain. Chains that have settled overlap, and do not drift.

    Parameters
    ----------
    posterior : LinkagePosterior, or a fitted linker or its pipeline
    quantity : str, default="listed"
        A row of `LinkagePosterior.diagnostics`. The default is the number of different people on the lists.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and localization. Bayesian
    Analysis 16(2).
    """
    values = _trace(find_linkage(posterior), quantity)
    ax, check = axes(ax, 3.6), diagnose({quantity: values}).iloc[0]
    for number, chain in enumerate(values, start=1):
        ax.plot(np.arange(1, len(chain) + 1), chain, linewidth=0.8, alpha=0.75, label=f"Chain {number}")
    count_ticks(ax.xaxis)
    if values.dtype.kind in "iu":
        count_ticks(ax.yaxis)
        ax.set_ylim(values.min() - 0.5 - 0.05 * np.ptp(values), values.max() + 0.5 + 0.05 * np.ptp(values))
    if 1 < len(values) <= 10:
        ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    note = (
        f"R-hat {check.r_hat:.2f} (should be under {MAX_R_HAT}); {check.ess:,.0f} effective draws of {values.size:,}."
    )
    if not np.ptp(values):
        note = "It is the same in every draw."
    elif np.isnan(check.r_hat):
        note = "There are too few draws to check that the chains agree."
    title = "Different people on the lists" if quantity == "listed" else shorten(quantity, 120)
    caption(ax, title, "Draw, after the warm-up", [note])
    return ax


def _trace(posterior: LinkagePosterior, quantity: str) -> NDArray[Any]:
    if isinstance(posterior, SingleDraw):
        raise ValueError("FellegiSunter(method='em') samples nothing, so it has no traces. method='gibbs' has.")
    found = count_traces(posterior.tables(), posterior.n_chains)
    if quantity not in list(found):
        found |= posterior._parameter_traces()
    if quantity not in list(found):
        some = ", ".join(map(repr, list(found)[:5]))
        raise ValueError(f"quantity must be a row of diagnostics(), such as {some}; got {quantity!r}.")
    return found[quantity]

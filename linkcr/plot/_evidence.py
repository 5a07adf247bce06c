"""Pictures of the evidence that fields give for and against a link."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from linkcr._utils.validation import check_integer
from linkcr.compare import MISSING
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.plot._canvas import (
    BLUE,
    GREY,
    ORANGE,
    PALE_BLUE,
    PALE_GREY,
    PALE_ORANGE,
    Axes,
    axes,
    caption,
    label_rows,
    percent,
    shorten,
)
from linkcr.plot._weights import Fitted, find_linker, level_labels, level_shares, parameter, weighs_rarity

_BIT = np.log(2)
_UNSEEN = 2e-12  # a share that EM has run down to its floor
_WEIGHT_AXIS = "Bits against (−) or for (+) one person; each doubles the odds"
_OUTCOMES = {
    "link": "They were linked.",
    "review": "They were left unlinked, for review.",
    "displaced": "They were not linked, since one has a better partner.",
    None: "The pair was not linked: it is below the lower threshold, or was never a candidate.",
}


def match_weights(linker: Any, *, lists: Any = None, stratum: Any = None, ax: Axes | None = None) -> Axes:
    """The weight of evidence, log2(m / u), of each level of agreement in each field, with its 95% interval.

    Parameters
    ----------
    linker : fitted PartitionLinker, MatchingLinker or FellegiSunter, or its pipeline
    lists : optional
        What was given to `fit`. It is not needed, and is only checked against the fit.
    stratum : optional
        With strata, the one to show. By default the one that lists most people.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Fellegi and Sunter (1969). A theory for record linkage. JASA 64(328).
    """
    linker = find_linker(linker)
    position = _choose_stratum(linker.posterior_, stratum)
    shares = level_shares(linker, position)
    if lists is not None:
        Fitted.of(linker, lists)
    names = level_labels(linker, position)
    labels = [label for field, own in zip(shares, names, strict=True) for label in (shorten(field, 36), *own)]
    headings = np.cumsum([0, *(len(own) + 1 for own in names[:-1])])
    rows = np.delete(np.arange(len(labels)), headings)
    m, u = (np.hstack(own) for own in zip(*shares.values(), strict=True))
    bits, seen = np.log2(m / u), np.minimum(m, u).max(axis=0) > _UNSEEN
    mean = bits.mean(axis=0)

    ax, notes = axes(ax, 1.8 + 0.19 * len(labels)), []
    ax.barh(rows[seen], mean[seen], 0.75, color=[BLUE if weight > 0 else ORANGE for weight in mean[seen]])
    points = label_rows(ax, labels)
    for row in headings:
        ax.get_yticklabels()[row].set_fontweight("bold")
        ax.axhline(row, color=PALE_GREY, linewidth=0.8, zorder=0)
    for row, in_m, in_u in zip(rows[~seen], m[0, ~seen] > _UNSEEN, u[0, ~seen] > _UNSEEN, strict=True):
        text = " decisive for: only matches show it" if in_m else " decisive against: no match shows it"
        text = text if in_m or in_u else " never seen"
        ax.text(0, row, text, va="center", fontsize=0.9 * points, color=GREY, style="italic")
    if len(bits) > 1:
        ax.hlines(rows, *np.quantile(bits, [0.025, 0.975], axis=0), color="black", linewidth=0.9)
        notes.append("Lines are 95% intervals.")
    if weighs_rarity(linker):
        notes.append("These are averages: agreement on a rare value counts for more, and on a common one for less.")
    if position is not None:
        strata = linker.posterior_.strata
        notes.append(f"Each of the {len(strata):,} strata has its own; these are of {shorten(strata[position], 40)}.")
    _weight_axis(ax)
    caption(ax, "What each level of agreement says", _WEIGHT_AXIS, notes)
    return ax


def _choose_stratum(posterior: LinkagePosterior, stratum: Any) -> int | None:
    if posterior.strata is None:
        if stratum is not None:
            raise ValueError(f"stratum is {stratum!r}, but the linker was fitted without strata.")
        return None
    if stratum is None:
        return int(np.argmax([part.counts.sum() for part in (posterior.tables().by_stratum or {}).values()]))
    if stratum not in posterior.strata:
        raise ValueError(f"There is no stratum {stratum!r}; the strata are {shorten(posterior.strata, 200)}.")
    return posterior.strata.index(stratum)


def _weight_axis(ax: Axes) -> None:
    ax.axvline(0, color="black", linewidth=0.8)
    ax.spines["left"].set_visible(False)
    ax.use_sticky_edges = False


class _Bar(NamedTuple):
    label: str
    bits: float
    colour: str


def pair(linker: Any, lists: Any, left: int, right: int, *, values: bool = False, ax: Axes | None = None) -> Axes:
    """Why two records got their probability of being one person: the evidence of each field, and what it leaves over.

    Only for ``FellegiSunter(method="em")`` do the fields and the prior add up to the pair's odds. The other linkers
    weigh all the links together. There the fields' bars are averages over contexts, and one grey bar holds the rest:
    the prior, rival records, and how the fields bear on each other. It is found by subtraction, and is left out if
    every draw agrees, as the odds are then beyond measuring.

    Parameters
    ----------
    linker : fitted PartitionLinker, MatchingLinker or FellegiSunter, or its pipeline
    lists
        What was given to `fit`.
    left, right : int
        Record numbers, as in `LinkagePosterior.pairs`.
    values : bool, default=False
        Write the records' values beside the bars. The picture then holds personal data.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import linkcr
    >>> made = linkcr.datasets.make_lists(200, random_state=0)
    >>> linker = linkcr.FellegiSunter(fields=made.fields).fit(made.lists)
    >>> left, right = linker.pairs_.loc[0, ["left", "right"]]
    >>> ax = linkcr.plot.pair(linker, made.lists, left, right, ax=Figure().subplots())
    """
    linker = find_linker(linker)
    posterior = linker.posterior_
    left, right = check_integer("left", left, 0), check_integer("right", right, 0)
    if left == right or max(left, right) >= len(posterior.source):
        raise ValueError(
            f"left and right must be two different records from 0 to {len(posterior.source) - 1}; got {left}, {right}."
        )
    fitted = Fitted.of(linker, lists)
    stratum, within = fitted.place(*sorted((left, right)))
    bars = list(_field_bars(fitted, stratum, within, [left, right] if values else None))
    n_parts, total = len(bars), sum(bar.bits for bar in bars)
    bars.append(_Bar("All the fields", total, "black"))
    if isinstance(posterior, SingleDraw):
        prior = logit(parameter(linker, "match_share", stratum).item()) / _BIT
        probability = float(expit((prior + total) * _BIT))
        bars += [_Bar("The prior: few pairs match", prior, GREY), _Bar("The pair's odds", prior + total, "black")]
        notes = ["The fields and the prior add up to the odds.", _outcome(posterior, left, right)]
        chance = percent(float(np.clip(probability, 1e-9, 1 - 1e-9)))
    else:
        probability, notes = _probability(posterior, left, right)
        if 0 < probability < 1:
            odds = logit(probability) / _BIT
            bars += [_Bar("Prior, rivals and context", odds - total, GREY), _Bar("The pair's odds", odds, "black")]
        chance = percent(probability)

    ax = axes(ax, 2.4 + (0.36 if values else 0.27) * len(bars))
    labels, bits, colours = zip(*bars, strict=True)
    drawn, points = ax.barh(range(len(bars)), bits, 0.7, color=colours), label_rows(ax, labels)
    ax.bar_label(drawn, [f"{own:+z.1f}".replace("-", "−") if own else "" for own in bits], padding=3, fontsize=points)
    ax.axhline(n_parts - 0.5, color=PALE_GREY, linewidth=0.8)
    _weight_axis(ax)
    ax.margins(x=0.14)
    one, other = (shorten(posterior.lists[posterior.source[record]], 60) for record in (left, right))
    notes.insert(0, f"Record {left} is on {one}, and {right} on {other}.")
    caption(ax, f"Records {left} and {right}: one person with probability {chance}", _WEIGHT_AXIS, notes)
    return ax


def _field_bars(fitted: Fitted, stratum: int | None, within: Any, quoted: list[int] | None) -> Iterator[_Bar]:
    shares, records = level_shares(fitted.linker, stratum), fitted.compared(stratum)
    found = records.compare(within[:1], within[1:])
    for f, (field, (m, u)) in enumerate(zip(records.fields, shares.values(), strict=True)):
        level = found.levels[f, 0]
        label = f"{shorten(field.name, 26)}: {'missing' if level == MISSING else field.comparator.labels[level]}"
        if quoted:
            cells = pd.Series(fitted.lists.written(field.name, np.array(quoted)), dtype=object)
            label += "\n" + " | ".join(shorten(cell, 22) for cell in cells.where(cells.notna(), "(blank)"))
        bits = 0.0 if level == MISSING else float(np.log2(m[:, level] / u[:, level]).mean())
        yield _Bar(label, bits, BLUE if bits > 0 else ORANGE)
        if weighs_rarity(fitted.linker) and (rarity := float(found.log_rarity[f, 0]) / _BIT):
            label = f"{shorten(field.name, 26)}: a {'rare' if rarity > 0 else 'common'} value"
            yield _Bar(label, rarity, PALE_BLUE if rarity > 0 else PALE_ORANGE)
    if (exchange := float(found.offset[0] - found.log_rarity[:, 0].sum()) / _BIT) < -0.01:
        yield _Bar("names read as exchanged", exchange, PALE_ORANGE)


def _outcome(posterior: SingleDraw, left: int, right: int) -> str:
    pairs = posterior._pairs
    decision = pairs.decision[(pairs.left == min(left, right)) & (pairs.right == max(left, right))]
    if not len(decision) or decision.iloc[0] != "link":
        labels = posterior.labels(0)
        if labels[left] == labels[right]:
            return "They were not linked directly, but other links join them."
    return _OUTCOMES[decision.iloc[0] if len(decision) else None]


def _probability(posterior: LinkagePosterior, left: int, right: int) -> tuple[float, list[str]]:
    """The share of draws that link the pair, and what a reader needs to know beside the bars."""
    one, other = sorted(posterior._original[[left, right]].tolist())
    upper = posterior._probabilities
    probability = 1.0 if one == other else float(upper[one, other])
    if posterior.source[left] == posterior.source[right] and posterior._clean[posterior.source[left]]:
        notes = ["That list is declared free of duplicates, which outweighs any evidence."]
    elif 0 < probability < 1:
        notes = ["The fields' bars are averages. The grey bar is not measured: it is what they leave of the odds."]
    else:
        notes = [
            f"{'Every one' if probability else 'None'} of the {posterior.n_draws:,} draws links them, so the odds are "
            "beyond measuring. The bars leave out the prior, rival records and context, "
            + ("and any known pairs." if probability else "any known pairs, and whether the pair was a candidate.")
        ]
    for record, own in ((left, posterior._original[left]), (right, posterior._original[right])):
        chances = (upper[[own]] + upper[:, [own]].T).toarray().ravel()
        chances[[one, other]] = 0
        if likely := [r for r in np.argsort(-chances, kind="stable")[:3] if chances[r] >= 0.05]:
            notes.append(f"Record {record} also links to {', '.join(f'{r} ({percent(chances[r])})' for r in likely)}.")
    return probability, notes

"""What an expert can tell `BayesianLogLinear`: how lists depend on each other, and how many records do not belong."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from linkcr._population import TAIL_SHARE
from linkcr._table_groups import Groups
from linkcr._utils.messages import argument, compose
from linkcr._utils.validation import check_number
from linkcr._utils.warnings import Kind
from linkcr.size._estimate import NoEstimateError
from linkcr.size._imputation import replicated
from linkcr.size._proportion import Proportion

#: Only this many lists, the longest, have terms of their own for three or more. Beyond them the terms are too many to
#: sample, and the priors of the highest are near zero anyway.
MOST_IN_A_TERM = 6
EXACT = 1e-6  # the prior sd of a term that is given one value
_FAR_ODDS = 1e6


def read_odds_ratios(odds_ratio: Any, lists: tuple[str, ...]) -> dict[frozenset[str], tuple[float, float]]:
    """The mean and sd of the normal prior of each stated term. A range is its central 95%."""
    if odds_ratio is None:
        return {}
    stated = {}
    for term, given in odds_ratio.items() if isinstance(odds_ratio, Mapping) else [(lists, odds_ratio)]:
        if not isinstance(term, tuple | frozenset) or len(set(map(str, term))) < max(len(term), 2):
            raise ValueError(
                compose(
                    "Each key of ",
                    argument("odds_ratio"),
                    f" must name two or more lists, as in {lists[:2]}; got {term!r}.",
                )
            )
        names = frozenset(map(str, term))
        _check_lists("odds_ratio", names, lists)
        if names in stated:
            raise ValueError(compose(argument("odds_ratio"), f" gives the lists {term!r} more than once."))
        ends = list(given) if isinstance(given, tuple | list | np.ndarray) else [given, given]
        ends = [math.log(check_number("odds_ratio", end, 1 / _FAR_ODDS, _FAR_ODDS)) for end in ends]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise ValueError(
                compose(argument("odds_ratio"), f" must be one number, or a range (low, high); got {given!r}.")
            )
        stated[names] = sum(ends) / 2, max((ends[1] - ends[0]) / 2 / ndtri(1 - TAIL_SHARE), EXACT)
    if (n_named := len(frozenset().union(*stated))) > MOST_IN_A_TERM:
        raise ValueError(
            compose(
                argument("odds_ratio"),
                f" can speak of at most {MOST_IN_A_TERM} lists, and here of {n_named}. Give it for some of them, or "
                "choose some lists.",
            )
        )
    return stated


def read_out_of_scope(shares: Any, lists: tuple[str, ...]) -> dict[str, Proportion]:
    """The share of each list named that is outside the population."""
    if not isinstance(shares, Mapping):
        raise TypeError(
            compose(
                argument("out_of_scope"), f" must map lists to shares, as in {{{lists[0]!r}: 0.05}}; got {shares!r}."
            )
        )
    _check_lists("out_of_scope", list(map(str, shares)), lists)
    return {
        str(name): Proportion.read(compose(argument("out_of_scope"), f" for {name!r}"), share, "share", "outside")
        for name, share in shares.items()
    }


def remove_out_of_scope(
    groups: Groups, out_of_scope: Any, lists: tuple[str, ...], rng: np.random.Generator
) -> tuple[Groups, list[str]]:
    """The stack without each list's share of people from outside the population, who are on that list alone."""
    shares = read_out_of_scope(out_of_scope, lists)
    doubts: list[str] = []
    if any(share.reviewed for share in shares.values()) or groups.keys[:, 1:].any():
        groups = replicated(groups)
    counts = groups.counts.copy()
    for name, share in shares.items():
        bit = 1 << lists.index(name)
        alone = np.flatnonzero(groups.cell == bit)
        most = counts[:, alone].sum(axis=1)
        outside = _number_outside(share, counts[:, groups.cell & bit > 0].sum(axis=1), rng)
        if (excess := np.mean(outside > most)) >= 0.5:
            raise NoEstimateError(
                compose(
                    argument("out_of_scope"),
                    f" puts about {np.median(outside):,.0f} of the list {name!r} outside the population, but only "
                    f"{np.median(most):,.0f} are on that list alone. If such people are on other lists too, remove "
                    "them from the lists.",
                )
            )
        if excess >= TAIL_SHARE:
            doubts.append(
                Kind.UNTESTED(
                    f"With probability {excess:.0%}, more of the list {name!r} is outside the population than is on "
                    "that list alone. No more than those were removed, so the lower end of the interval is doubtful.",
                    subject=name,
                )
            )
        for own, number in zip(counts, np.minimum(outside, most).tolist(), strict=True):
            own[alone] -= number if len(alone) == 1 else rng.multivariate_hypergeometric(own[alone], number)
    if not counts.sum(axis=1).all():
        raise NoEstimateError(compose(argument("out_of_scope"), " leaves nobody on the lists."))
    return replace(groups, counts=counts).merged(), doubts


def _number_outside(share: Proportion, size: Any, rng: np.random.Generator) -> Any:
    """How many of a list are outside, in each draw. The share's posterior decides the records not reviewed."""
    if not share.reviewed:
        return np.rint(share.value * size).astype(np.int64)
    chance = share.draw(rng, len(size))
    seen = np.minimum(share.reviewed, size)  # with duplicates, a list has more records than people
    return np.rint(share.found * seen / share.reviewed).astype(np.int64) + rng.binomial(size - seen, chance)


def _check_lists(name: str, names: Sequence[str] | frozenset[str], lists: tuple[str, ...]) -> None:
    if unknown := sorted(set(names).difference(lists)):
        raise ValueError(
            compose(argument(name), f" names the list {unknown[0]!r}; the lists are {', '.join(map(repr, lists))}.")
        )

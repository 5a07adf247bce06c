"""The terms of `BayesianLogLinear` and their priors, laid out as its kernels read them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import comb

from linkcr._core.interactions import Design
from linkcr._table_columns import STRATUM
from linkcr._table_groups import distinct_rows
from linkcr._utils.typing import Floats, Integers
from linkcr.size._grouped import GroupedStack, quartiles
from linkcr.size._stated import EXACT, MOST_IN_A_TERM

#: Only this many lists, the longest, have a term of their own for each pair. The cost of the likelihood doubles with
#: each, and the other pairs still share the common term.
_CORE = 8
#: A term's prior sd is multiplied by this for each list beyond two, as higher interactions are commonly smaller.
_DECAY = 0.5
#: The prior sd of a list's log odds. Two of them reach from a chance of one in 20,000 to all but certainty.
_MAIN_SD = 5.0
#: The prior sd of the slope that all lists share, for one sd of a numeric covariate. The odds of being listed may then
#: well change sevenfold over that distance.
_SHARED_SLOPE_SD = 1.0
#: The prior sd of each list's own part of a numeric covariate's slope. It is half the shared part's, which takes the
#: lists to be more alike than not in whom they find.
_OWN_SLOPE_SD = 0.5
#: A numeric covariate with more values is cut into this many ranges of about equal size, each of which may depart from
#: the straight line. The line can then bend without a parameter for each value.
_RANGES = 10
#: A numeric covariate's line levels off this many interquartile ranges beyond the quartiles, where Tukey calls a value
#: far out. One wrong number then cannot decide the slope.
_FENCE = 3
#: A category with at most this many values has fixed prior sds. A scale is poorly learned from so few groups (Gelman
#: 2006), and trying would pull large groups together.
_FEW_VALUES = 5
#: For a category with few values, the prior sd of the effect that all lists share is this many times `group_scale`,
#: which is that of each list's own part. The ratio is the same as for a slope.
_SHARED_TO_OWN = 2
#: Several categories also get an effect for each combination of their values, if they have at most this many values in
#: all. Their own effects are then a dense matrix, which would make more of them slow.
_MOST_CROSSED = 40
#: Whole numbers with up to this many values may be codes for places, so each value may depart from the line, if no
#: other covariate has more. Beyond it they are cut into ranges.
_MOST_CODES = 500


@dataclass(frozen=True)
class Priors:
    """The checked arguments of `BayesianLogLinear`. Each `stated` term has a mean and an sd."""

    pair: tuple[float, ...]
    triple: tuple[float, ...]
    interaction_scale: float
    group_scale: float
    stated: dict[frozenset[str], tuple[float, float]]


class _Effect(NamedTuple):
    """Columns of K coefficients. Each group takes one, times its `value`. Scales that are not `fixed` are unknown."""

    column: Integers
    value: Floats
    fixed: tuple[float, float] | None = None


class Terms:
    """The parameters in order: the effects' columns, the common terms, and the own terms.

    Attributes
    ----------
    design : Design
    n_blocks : int
        The columns of the first effect, which has the most.
    priors : tuple of arrays
        As `whitened_hmc.Model` takes them.
    scales : array
        A start for the free scales, and then the fixed ones.
    is_free : bool
        Whether any interaction or scale is unknown, so that there is doubt about the model.
    statistic : sparse array of shape (parameters, entries)
        Times a table's counts, it gives the sufficient statistic.
    main : slice
        The lists' own log odds, among the parameters.
    order : array of shape (lists,)
        The lists as the kernels number them.
    """

    def __init__(self, stack: GroupedStack, priors: Priors) -> None:
        n_lists, named = len(stack.lists), frozenset().union(*priors.stated)
        sizes = stack.entries.counts.sum(axis=0) @ stack.on_list
        self.order = np.lexsort((-sizes, [name not in named for name in stack.lists]))
        on_list, lists = stack.on_list[:, self.order], [stack.lists[k] for k in self.order]
        stated = {sum(1 << lists.index(name) for name in term): prior for term, prior in priors.stated.items()}
        shrunk = [term for term in _own_terms(n_lists) if term not in stated] if priors.interaction_scale else []
        (mode, below, above), (skew, skew_sd, triple_sd) = priors.pair, priors.triple
        common = [(mode, below), (0.0, triple_sd)] if n_lists > 2 else []

        effects = sorted(_effects(stack, priors.group_scale), key=lambda effect: -effect.column.max())
        effects.append(_Effect(np.zeros(len(stack.keys), np.int64), np.ones(len(stack.keys)), (0.0, _MAIN_SD)))
        free = [priors.interaction_scale] * bool(shrunk) + [priors.group_scale] * 2 * sum(not e.fixed for e in effects)
        scales, taken, effect_scale = [*free, 1.0], int(bool(shrunk)), []
        for effect in effects:
            first = len(scales) if effect.fixed else taken
            scales, taken = [*scales, *(effect.fixed or ())], taken + 2 * (not effect.fixed)
            effect_scale += [(first, first + 1)] * (effect.column.max() + 1)
        starts = np.cumsum([0, *(effect.column.max() + 1 for effect in effects)])
        column = np.column_stack([effect.column for effect in effects]) + starts[:-1]
        value = np.column_stack([effect.value for effect in effects])

        terms = np.array([*stated, *shrunk], np.int32)
        order = np.bitwise_count(terms).astype(np.int32)
        replaces = np.where((np.arange(len(terms)) < len(stated)) & (order - 2 < len(common)), order - 2, -1)
        normals = [*common, *stated.values(), *((0.0, _DECAY ** (term.bit_count() - 2)) for term in shrunk)]
        mean, sd = np.array(normals, float).reshape(-1, 2).T.copy()
        term_scale = np.array([len(free)] * (len(common) + len(stated)) + [0] * len(shrunk), np.int32)

        self.design = Design(
            n_lists,
            min(n_lists, _CORE),
            starts[-1],
            len(common),
            column.astype(np.int32),
            value,
            terms,
            replaces.astype(np.int32),
        )
        self.n_blocks, self.scales = int(starts[1]), np.array(scales)
        self.priors = (
            np.array(effect_scale, np.int32),
            term_scale,
            mean,
            sd,
            above / below,
            skew,
            skew_sd,
            np.array(free, float),
        )
        self.is_free = bool(free or (sd > EXACT).any() or (common and max(above, skew_sd) > EXACT))
        self.main = slice(self.design.n_effects - n_lists, self.design.n_effects)

        holds = ((on_list @ (1 << np.arange(n_lists)))[:, None] & terms == terms).astype(float)
        shared = [comb(on_list.sum(axis=1), r + 2) - holds[:, replaces == r].sum(axis=1) for r in range(len(common))]
        entry, k = np.nonzero(on_list)
        rows = column[stack.group[entry]] * n_lists + k[:, None]
        by_effect = sparse.coo_array(
            (value[stack.group[entry]].ravel(), (rows.ravel(), np.repeat(entry, len(effects)))),
            (self.design.n_effects, len(on_list)),
        )
        self.statistic = sparse.vstack([by_effect, sparse.coo_array(np.vstack([*shared, holds.T]))], format="csr")


def _own_terms(n_lists: int) -> Iterator[int]:
    """The sets of lists that have a term of their own, as bit masks. With only two lists there is none."""
    for size in range(2, MOST_IN_A_TERM + 1) if n_lists > 2 else ():
        for term in combinations(range(min(n_lists, _CORE if size == 2 else MOST_IN_A_TERM)), size):
            yield sum(1 << k for k in term)


def _effects(stack: GroupedStack, group_scale: float) -> Iterator[_Effect]:
    """An effect for the values of each factor, a slope for each number, and one for all the categories together."""
    people, ones, categories = stack.listed.mean(axis=0), np.ones(len(stack.keys)), []
    most_values = max((len(np.unique(codes)) for _, codes in stack.factors()), default=0)
    for covariate, codes in stack.factors():
        used, column = np.unique(codes, return_inverse=True)
        if len(used) < 2:
            continue
        if covariate.is_number and len(used) > 2:
            numbers = np.array(covariate.values, float)[codes]
            low, high = quartiles(numbers, people)
            if high > low:
                numbers = numbers.clip(low - _FENCE * (high - low), high + _FENCE * (high - low))
            numbers = (numbers - np.average(numbers, weights=people)) / np.ptp(numbers)
            yield _Effect(
                0 * column, numbers / np.sqrt(np.average(numbers**2, weights=people)), (_SHARED_SLOPE_SD, _OWN_SLOPE_SD)
            )
            may_be_codes = all(isinstance(value, int) for value in covariate.values)
            # Only the largest effect is cheap, however many values it has.
            if len(used) > _RANGES and not (may_be_codes and most_values == len(used) <= _MOST_CODES):
                holders = np.bincount(column, people)
                ranges = ((np.cumsum(holders) - holders / 2) / holders.sum() * _RANGES).astype(np.int64)
                column = np.unique(ranges, return_inverse=True)[1][column]
        else:
            categories.append(column)
        is_few = not covariate.is_number and covariate.name != STRATUM and len(used) <= _FEW_VALUES
        yield _Effect(column.astype(np.int64), ones, (_SHARED_TO_OWN * group_scale, group_scale) if is_few else None)
    if len(categories) > 1 and sum(column.max() + 1 for column in categories) <= _MOST_CROSSED:
        crossed = distinct_rows(np.column_stack(categories))[1]
        if crossed.max() > max(column.max() for column in categories):
            yield _Effect(crossed.astype(np.int64), ones)

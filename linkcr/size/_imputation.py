"""Multiple imputation of the covariates that people lack, given the lists that they are on.

A person on one list lacks a value more often than a person on three, and differs from them too. So a value v has

    log P(v) = a_v + Σ_j b_vj h_j + c_vh + Σ d_vx + a constant,

for the lists j, the whole pattern h, and the values x of the stratum and the other covariates. The coefficients have
normal priors, and each x's sd is fitted. Each replicate draws them from the normal approximation to their posterior,
and then draws the values.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import softmax

from linkcr._table_groups import FIRST_COVARIATE_KEY, STRATUM_KEY, Groups, distinct_rows, sum_by
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import Kind
from linkcr.records import Covariate

#: A stack is repeated to at least this many tables before values are imputed or people removed at random. The variance
#: between so many replicates is itself known to about 15%.
LEAST_REPLICATES = 100
#: The prior sd of a value's log odds in the imputation. It is as good as flat.
_INTERCEPT_SD = 10.0
#: The prior sd of a list's effect on a value's log odds, by which the odds may well differ sevenfold. The fitted sds of
#: the other predictors start from it.
_LIST_SD = 1.0
#: The prior sd of a whole capture pattern's effect. It is smaller than a list's, since it holds only what is left once
#: each of the pattern's lists is allowed for.
_PATTERN_SD = 0.3
#: The cap on a predictor's fitted sd, which grows very large if the predictor all but fixes the value.
_MOST_SD = 5.0
#: The number of coefficients that the starting sd counts for when a predictor's sd is fitted. It keeps the sd of a
#: predictor with few values away from zero.
_SD_WEIGHT = 2
#: The limit on the classes imputed times the square of one predictor's indicators, which is about the size of their
#: covariance. Only the commonest values that fit within it get an indicator.
_MOST_WORK = 400_000
#: A predictor may have this many indicators whatever the limit on work, so that its commonest values are always told
#: apart.
_FEWEST_INDICATORS = 30
#: A number is imputed as one of this many classes of about equal size, and then takes the value of someone in that
#: class. So it keeps the distribution that was observed, with no assumed shape.
_CLASSES = 20
#: A predictor is taken to fix the value, as a district does its province, only if by chance at least this many people
#: would differ from the commonest value of their like. With fewer, agreement is weak evidence.
_CONVINCING = 30
#: A predictor is taken to fix the value only if the people who differ from their like are fewer than this share of
#: those who would by chance. That allows for some errors of entry.
_FEW_STRAYS = 0.03
_MOST_STEPS, _SETTLED = 40, 1e-3  # of Newton's method, and the change in log odds at which it stops
_SOME = 0.05  # the share of people with an imputed value below which predictors left out get no warning
_NOTABLE = 0.3  # the share of people with an imputed value from which the result rests much on the imputation


def replicated(groups: Groups) -> Groups:
    """The stack with each draw repeated, if it has too few to show the variance of what is then drawn in each."""
    return replace(groups, counts=np.repeat(groups.counts, -(-LEAST_REPLICATES // len(groups.counts)), axis=0))


def impute(groups: Groups, rng: np.random.Generator) -> Groups:
    """The stack without gaps. Each covariate is imputed in turn, given those before it as they were imputed."""
    gaps = np.flatnonzero((groups.codes < 0).any(axis=0))
    if not len(gaps):
        return groups
    observed, groups = replace(groups, counts=groups.counts.mean(axis=0, keepdims=True)), replicated(groups)
    for c in gaps.tolist():
        groups = _Imputer(observed, c).fill(groups, rng)
    return groups


def imputation_doubts(groups: Groups, lists: tuple[str, ...]) -> Iterator[str]:
    people = groups.counts.mean(axis=0)
    for covariate, codes in zip(groups.covariates, groups.codes.T, strict=True):
        if (codes < 0).all():
            raise ValueError(f"The covariate {covariate.name!r} is missing for everyone on these lists.")
        alone = [(name, groups.cell == 1 << k) for k, name in enumerate(lists)]
        blind = [name for name, own in alone if own.any() and (codes[own] < 0).all()]
        share = people[codes < 0].sum() / people.sum()
        if blind:
            yield Kind.IMPUTED(
                f"The covariate {covariate.name!r} is not recorded for anyone who is only on "
                f"{' or '.join(map(repr, blind))}, and is imputed for {share:.0%} of the people listed. This assumes "
                "that each list's tie to it is the same whatever other lists a person is on, and that a list which "
                "no recorded person is missing from has little tie to it. The data cannot check that."
            )
        elif share >= _NOTABLE:
            yield Kind.IMPUTED(
                f"The covariate {covariate.name!r} is imputed for {share:.0%} of the people listed. This assumes that "
                "those who lack it are like the others on the same lists, which the data cannot check."
            )
        others = {"stratum": groups.stratum} | {
            own.name: column for own, column in zip(groups.covariates, groups.codes.T, strict=True) if not own.is_number
        }
        for name, column in others.items() if share >= _SOME else ():
            shown, shares = _commonest(column, people, most := _most_indicators(covariate))
            if name != covariate.name and len(shown) == most and shares.sum() < 1 - _NOTABLE:
                yield Kind.IMPUTED(
                    f"The imputation of {covariate.name!r} tells only the {most} commonest values of {name!r} apart. "
                    "If the one follows from the other, fill its gaps in first."
                )


class _Imputer:
    """The model of covariate number `c`, fitted to the people in `observed`, which is one table, who have it."""

    def __init__(self, observed: Groups, c: int) -> None:
        self._column, people = FIRST_COVARIATE_KEY + c, observed.counts[0]
        # Each column's codes as classes. A gap stays -1.
        self._classes = {STRATUM_KEY: np.arange(observed.stratum.max() + 1)}
        for other, covariate in enumerate(observed.covariates):
            holders = np.bincount(observed.codes[:, other] + 1, people, len(covariate.values) + 1)[1:].astype(float)
            own = _quantile_classes(holders) if covariate.is_number else np.arange(len(holders))
            self._classes[FIRST_COVARIATE_KEY + other] = np.append(own, -1)
            if other == c:
                self._holders = holders
        self._class_of_value = self._classes.pop(self._column)[:-1]
        donors = observed.take(observed.keys[:, self._column] >= 0)
        most = _most_indicators(observed.covariates[c])
        # A pattern or a value that no donor has still gets its indicator, and with it the doubt of its prior.
        self._shown = [_commonest(own, people, most) for own in self._predictors(observed.keys).T]
        self._n_lists = int(observed.cell.max()).bit_length()

        rows, row = distinct_rows(self._predictors(donors.keys))
        self._seen, found = np.unique(self._class_of_value[donors.keys[:, self._column]], return_inverse=True)
        table = np.zeros((len(rows), len(self._seen)))
        np.add.at(table, (row, found), donors.counts[0])
        self._fixed = _fixed_by(rows, table)
        design = self._design(rows)
        sd = np.full(design.shape[1], _LIST_SD)
        sd[0], sd[1 + self._n_lists :][: len(self._shown[0][0])] = _INTERCEPT_SD, _PATTERN_SD
        ends = np.cumsum([1 + self._n_lists, *(len(shown) for shown, _ in self._shown)])[1:]
        self._mode, self._spread = _fit_multinomial(design, table, sd, [slice(*own) for own in pairwise(ends)])

    def fill(self, groups: Groups, rng: np.random.Generator) -> Groups:
        lacking = groups.keys[:, self._column] < 0
        keys, n_draws = groups.keys[lacking], len(groups.counts)
        rows, row = distinct_rows(self._predictors(keys))
        design, drawn = self._design(rows), []
        fixed = np.zeros((len(rows), len(self._seen)))
        for column, levels, shares in self._fixed:
            known = np.isin(rows[:, column], levels)
            fixed[known] = shares[np.searchsorted(levels, rows[known, column])]
        is_fixed = fixed.any(axis=1)
        # Noise in a log raises the mean of its exponential, which would favour the rare values, whose noise is
        # greatest.
        excess = np.array([((design @ own) ** 2).sum(axis=1) / 2 for own in self._spread]).T
        for draw, counts in enumerate(groups.counts[:, lacking]):
            coefficients = self._mode + (self._spread @ rng.standard_normal((*self._mode.shape, 1)))[..., 0]
            chance, present = softmax(design @ coefficients.T - excess, axis=1), np.flatnonzero(counts)
            chance[is_fixed] = fixed[is_fixed]
            people = rng.multinomial(counts[present], chance[row[present]])
            entry, found = np.nonzero(people)
            entry, value, number = self._values(present[entry], self._seen[found], people[entry, found], rng)
            drawn.append(np.column_stack([np.full(len(entry), draw), entry, value, number]))
        draws, entry, value, number = np.vstack(drawn).T
        keys = keys[entry]
        keys[:, self._column] = value
        new, old = Groups.tally(groups.covariates, keys, draws, number, n_draws), groups.take(~lacking)
        return replace(
            groups, keys=np.vstack([old.keys, new.keys]), counts=np.hstack([old.counts, new.counts])
        ).merged()

    def _values(
        self, entry: Integers, found: Integers, people: Integers, rng: np.random.Generator
    ) -> tuple[Integers, Integers, Integers]:
        """Give the `people` imputed to each class the value of someone in it. Return entries, values and counts."""
        first, beyond = (np.searchsorted(self._class_of_value, found, side) for side in ("left", "right"))
        if (beyond - first == 1).all():
            return entry, first, people
        below = np.append(0, np.cumsum(self._holders))
        low, high = np.repeat([below[first], below[beyond]], people, axis=1)
        value = np.asarray(np.searchsorted(below, rng.uniform(low, high), side="right")) - 1
        return np.repeat(entry, people), value.clip(max=len(self._holders) - 1), np.ones(len(value), np.int64)

    def _predictors(self, keys: Integers) -> Integers:
        return np.column_stack([keys[:, 0], *(own[keys[:, column]] for column, own in self._classes.items())])

    def _design(self, rows: Integers) -> Floats:
        """The design matrix of these rows of predictors. A gap in a predictor stands for the average person."""
        indicators = [
            np.where(own[:, None] < 0, shares, own[:, None] == shown)
            for own, (shown, shares) in zip(rows.T, self._shown, strict=True)
        ]
        return np.hstack([np.ones((len(rows), 1)), rows[:, :1] >> np.arange(self._n_lists) & 1, *indicators])


def _quantile_classes(holders: Floats) -> Integers:
    """A class for each value, in order, such that the classes hold about as many people."""
    if len(holders) <= _CLASSES:
        return np.arange(len(holders))
    return ((np.cumsum(holders) - holders / 2) / max(holders.sum(), 1e-9) * _CLASSES).astype(np.int64)


def _fixed_by(rows: Integers, table: Floats) -> list[tuple[int, Integers, Floats]]:
    """The predictors that fix the class, as a district does its province, with their values and each one's shares.

    The normal approximation would let some of their people stray.
    """
    found = []
    for column in range(1, rows.shape[1]):
        known = rows[:, column] >= 0
        levels, position = np.unique(rows[known, column], return_inverse=True)
        people = sum_by(position, table[known].T, len(levels)).T
        totals = people.sum(axis=1)
        # The first person at each value shows nothing. The others could have differed from that one.
        by_chance = (totals - 1).clip(0) @ (1 - table.sum(axis=0)[people.argmax(axis=1)] / table.sum())
        if by_chance >= _CONVINCING and (totals - people.max(axis=1)).sum() < _FEW_STRAYS * by_chance:
            found.append((column, levels, people / totals[:, None]))
    return found


def _most_indicators(covariate: Covariate) -> int:
    """How many values of one predictor get an indicator when this covariate is imputed."""
    n_classes = min(len(covariate.values), _CLASSES) if covariate.is_number else len(covariate.values)
    return max(int(np.sqrt(_MOST_WORK / n_classes)), _FEWEST_INDICATORS)


def _commonest(values: Integers, people: Floats, most: int) -> tuple[Integers, Floats]:
    """The values that get an indicator, and their shares. There are none if everyone has the same."""
    distinct, position = np.unique(values[values >= 0], return_inverse=True)
    holders = np.bincount(position, people[values >= 0])
    order = np.argsort(-holders, kind="stable")[: most if len(distinct) > 1 else 0]
    return distinct[order], holders[order] / holders.sum()


def _fit_multinomial(design: Floats, table: Floats, sd: Floats, fitted: list[slice]) -> tuple[Floats, Floats]:
    """The coefficients' mode, of shape (classes, columns), and a square root of each class's covariance.

    Given each row's total, independent Poisson counts are multinomial. So each class takes its own Newton step. The
    prior sd of each `fitted` run of columns follows MacKay's (1992) rule.
    """
    totals = table.sum(axis=1, keepdims=True)
    mode = np.zeros((table.shape[1], design.shape[1]))
    mode[:, 0] = np.log(table.sum(axis=0) / table.sum())
    for _ in range(_MOST_STEPS):
        expected = totals * softmax(design @ mode.T, axis=1)
        covariance = np.linalg.inv(np.array([design.T * own @ design for own in expected.T]) + np.diag(sd**-2))
        step = (covariance @ ((table - expected).T @ design - mode / sd**2)[..., None])[..., 0]
        mode += step / np.abs(step).max(axis=1, keepdims=True).clip(1)
        mode -= mode.mean(axis=0)  # a shift of all classes changes no chance, and the prior prefers none
        told = 1 - np.diagonal(covariance, axis1=1, axis2=2) / sd**2
        for own in fitted:
            squares = (mode[:, own] ** 2).sum() + _SD_WEIGHT * _LIST_SD**2
            sd[own] = min(np.sqrt(squares / (told[:, own].sum() + _SD_WEIGHT)), _MOST_SD)
        if np.ptp(design @ step.T, axis=1).max() < _SETTLED:
            break
    return mode, np.linalg.cholesky((covariance + covariance.transpose(0, 2, 1)) / 2)

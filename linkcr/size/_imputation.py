"""Multiple imputation of the covariates that people lack, given the lists that they are on.

A person on one list lacks a value more often than a person on three, and differs from them too. So a value v has

    log P(v) = a_v + Σ_j b_vj h_j + c_vh + Σ d_vx + a constant,

for the lists j, the whole pattern h, and the values x of the stratum and the other covariates. The coefficients have
normal priors. Each replicate draws them from the normal approximation to their posterior, and then draws the values.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from linkcr._table_groups import FIRST_COVARIATE, STRATUM, Groups, distinct_rows
from linkcr._utils.typing import Floats, Integers

LEAST_REPLICATES = 100  # so that the doubt between them is itself known to about 15%
_INTERCEPT_SD = 10.0  # as good as flat
_SLOPE_SD = 1.0  # of a list or another covariate: the odds of a value may well differ sevenfold
_PATTERN_SD = 0.3  # of a whole pattern: what is left once each of its lists is allowed for
_MOST_INDICATORS = 30  # the commonest values of one predictor; the rest share the intercept
_CLASSES = 20  # into which a number is cut. A value then comes from the people in its class
_MOST_STEPS, _SETTLED = 100, 1e-4
_NOTABLE = 0.3  # the share of people with an imputed value from which the result rests much on the imputation


def replicated(groups: Groups) -> Groups:
    """With each draw repeated, if there are too few for what is about to be drawn in each."""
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
            yield (
                f"The covariate {covariate.name!r} is not recorded for anyone who is only on "
                f"{' or '.join(map(repr, blind))}, and is imputed for {share:.0%} of the people listed. This assumes "
                "that each list's tie to it is the same whatever other lists a person is on, and that a list which no "
                "recorded person is missing from has little tie to it. The data cannot check that."
            )
        elif share >= _NOTABLE:
            yield (
                f"The covariate {covariate.name!r} is imputed for {share:.0%} of the people listed. This assumes that "
                "those who lack it are like the others on the same lists, which the data cannot check."
            )


class _Imputer:
    """The model of covariate number `c`, fitted to the people in `observed`, which is one table, who have it."""

    def __init__(self, observed: Groups, c: int) -> None:
        self._column, people = FIRST_COVARIATE + c, observed.counts[0]
        # Each column's codes as classes. A gap stays -1.
        self._classes = {STRATUM: np.arange(observed.stratum.max() + 1)}
        for other, covariate in enumerate(observed.covariates):
            holders = np.bincount(observed.codes[:, other] + 1, people, len(covariate.values) + 1)[1:].astype(float)
            own = _quantile_classes(holders) if covariate.is_number else np.arange(len(holders))
            self._classes[FIRST_COVARIATE + other] = np.append(own, -1)
            if other == c:
                self._holders = holders
        self._class_of_value = self._classes.pop(self._column)[:-1]
        donors = observed.take(observed.keys[:, self._column] >= 0)
        # A pattern or a value that no donor has still gets its indicator, and with it the doubt of its prior.
        self._shown = [_commonest(own, people) for own in self._predictors(observed.keys).T]
        self._n_lists = int(observed.cell.max()).bit_length()

        rows, row = distinct_rows(self._predictors(donors.keys))
        self._seen, found = np.unique(self._class_of_value[donors.keys[:, self._column]], return_inverse=True)
        table = np.zeros((len(rows), len(self._seen)))
        np.add.at(table, (row, found), donors.counts[0])
        design = self._design(rows)
        sd = np.full(design.shape[1], _SLOPE_SD)
        sd[0], sd[1 + self._n_lists :][: len(self._shown[0][0])] = _INTERCEPT_SD, _PATTERN_SD
        self._mode, self._spread = _fit_multinomial(design, table, sd**-2)

    def fill(self, groups: Groups, rng: np.random.Generator) -> Groups:
        lacking = groups.keys[:, self._column] < 0
        keys, n_draws = groups.keys[lacking], len(groups.counts)
        rows, row = distinct_rows(self._predictors(keys))
        design, drawn = self._design(rows), []
        for draw, counts in enumerate(groups.counts[:, lacking]):
            coefficients = self._mode + (self._spread @ rng.standard_normal((*self._mode.shape, 1)))[..., 0]
            present = np.flatnonzero(counts)
            people = rng.multinomial(counts[present], softmax(design @ coefficients.T, axis=1)[row[present]])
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
        """From people by class to people by value."""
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
        """A gap in a predictor stands for the average person."""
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


def _commonest(values: Integers, people: Floats) -> tuple[Integers, Floats]:
    """The values that get an indicator, and their shares. There are none if everyone has the same."""
    distinct, position = np.unique(values[values >= 0], return_inverse=True)
    holders = np.bincount(position, people[values >= 0])
    order = np.argsort(-holders, kind="stable")[: _MOST_INDICATORS if len(distinct) > 1 else 0]
    return distinct[order], holders[order] / holders.sum()


def _fit_multinomial(design: Floats, table: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """The coefficients' mode, of shape (classes, columns), and a square root of each class's covariance.

    Given each row's total, independent Poisson counts are multinomial. So each class takes its own Newton step.
    """
    totals = table.sum(axis=1, keepdims=True)
    mode = np.zeros((table.shape[1], design.shape[1]))
    mode[:, 0] = np.log(table.sum(axis=0) / table.sum())
    for _ in range(_MOST_STEPS):
        expected = totals * softmax(design @ mode.T, axis=1)
        information = np.array([design.T * own @ design for own in expected.T]) + np.diag(precision)
        step = np.linalg.solve(information, ((table - expected).T @ design - precision * mode)[..., None])[..., 0]
        mode += step / np.abs(step).max(axis=1, keepdims=True).clip(1)
        mode -= mode.mean(axis=0)  # a shift of all classes changes no chance, and the prior prefers none
        if np.ptp(design @ step.T, axis=1).max() < _SETTLED:
            break
    return mode, np.linalg.cholesky(np.linalg.inv(information))

"""The logistic likelihood of the capture patterns, given that their people are listed. Its log is concave."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from linkcr._utils.typing import Floats

_MOST_STEPS, _MOST_HALVINGS = 200, 30
_SETTLED = 1e-13  # the gain that Newton's method expects, for each person listed
_LONGEST_STEP = 3.0  # in any coefficient of a standardised column, so that no chance rounds to zero on the way
_RIDGE = 1e-15  # of the information, for each person listed. It keeps a coefficient that runs away from being singular


@dataclass(frozen=True, eq=False)
class ConditionalFit:
    """For each group, the chance `seen` of being on some list, and the gradient `slope` of 1 / seen.

    `times` has shape (2, groups): the mean and the variance of the number of lists that a listed person is on.
    """

    coefficients: Floats
    covariance: Floats
    seen: Floats
    slope: Floats
    times: Floats


@dataclass(frozen=True, eq=False)
class ConditionalLikelihood:
    """The log odds of list j in group g is ``columns[g] @ coefficients[place[:, j]]``.

    `columns` has shape (groups, columns), and `place` (columns, lists). Lists that share a slope have the same place.
    """

    columns: Floats
    place: np.ndarray

    def fit(self, listed: Floats, on_lists: Floats, start: Floats) -> ConditionalFit:
        """Maximise by Newton's method, given the people `listed` in each group and those on each list."""
        coefficients, ridge = start.copy(), _RIDGE * listed.sum() * np.eye(len(start))
        height, is_last = self._log_likelihood(coefficients, listed, on_lists), False
        for _ in range(_MOST_STEPS):
            chance, seen = self._chances(coefficients)
            score = self._gathered(self.columns.T @ (on_lists - (listed / seen)[:, None] * chance))
            covariance = np.linalg.inv(self._information(listed, chance, seen) + ridge)
            step = covariance @ score
            if is_last:
                break
            if is_last := abs(step @ score) < _SETTLED * listed.sum():  # a gain too small for the search to see
                coefficients = coefficients + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
                continue
            step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
            for _ in range(_MOST_HALVINGS):
                if (reached := self._log_likelihood(coefficients + step, listed, on_lists)) >= height:
                    coefficients, height = coefficients + step, reached
                    break
                step /= 2
            else:
                break
        slope = np.zeros((len(seen), len(start)))
        for j, own in enumerate(self.place.T):
            slope[:, own] -= self.columns * ((1 - seen) / seen**2 * chance[:, j])[:, None]
        mean = chance.sum(axis=1) / seen
        variance = (chance * (1 - chance)).sum(axis=1) / seen - mean**2 * (1 - seen)
        return ConditionalFit(coefficients, covariance, seen, slope, np.array([mean, variance]))

    def _chances(self, coefficients: Floats) -> tuple[Floats, Floats]:
        log_odds = (self.columns @ coefficients[self.place]).clip(-100)
        return expit(log_odds), -np.expm1(log_expit(-log_odds).sum(axis=1))

    def _log_likelihood(self, coefficients: Floats, listed: Floats, on_lists: Floats) -> float:
        log_odds = (self.columns @ coefficients[self.place]).clip(-100)
        log_unseen = log_expit(-log_odds).sum(axis=1)
        return float((on_lists * log_odds).sum() + listed @ (log_unseen - np.log(-np.expm1(log_unseen))))

    def _gathered(self, by_place: Floats) -> Floats:
        return np.bincount(self.place.ravel(), by_place.ravel()).astype(float)

    def _information(self, listed: Floats, chance: Floats, seen: Floats) -> Floats:
        """A listed person's pattern has the covariance diag(p (1 - p)) / P - p p' (1 - P) / P²."""
        n = self.place.max() + 1
        information, together = np.zeros((n, n)), np.zeros((len(seen), n))
        for own, p in zip(self.place.T, chance.T, strict=True):
            information[np.ix_(own, own)] += self.columns.T * (listed * p * (1 - p) / seen) @ self.columns
            together[:, own] += self.columns * (p / seen)[:, None]
        return information - together.T * (listed * (1 - seen)) @ together

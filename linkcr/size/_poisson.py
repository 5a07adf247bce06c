"""One Poisson log-linear fit to the observed cells of a table, and the profile likelihood of N under it."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq, linprog, minimize_scalar
from scipy.special import gammaln, ndtri, xlogy

from linkcr._core.poisson import Fitter
from linkcr._population import LARGEST_SIZE, log_rising
from linkcr._utils.typing import Floats

FITTED, NO_MAXIMUM, UNIDENTIFIED, UNDECIDED = range(4)
OUTCOMES = ("fitted", "no maximum", "not identified", "not converged")
POOR_FIT = 1e-3  # the p-value of a deviance from which it draws a warning; a hundred strata then seldom do by chance


@dataclass(frozen=True, eq=False)
class PoissonFit:
    """`design` has a row for each cell but the unobserved one, where every column after the intercept is zero."""

    design: Floats
    counts: Floats
    outcome: int
    coefficients: Floats
    deviance: float
    size: float = math.nan
    variance: float = math.nan

    @property
    def means(self) -> Floats:
        finite = np.isfinite(self.coefficients)
        emptied = self.design[:, ~finite].any(axis=1)
        return np.where(emptied, 0, np.exp(self.design[:, finite] @ self.coefficients[finite]))


def fit_poisson(design: Floats, counts: Floats) -> PoissonFit:
    design, coefficients = np.ascontiguousarray(design, float), np.full(design.shape[1], np.nan)
    outcome, deviance, variance = Fitter(design).fit(counts, np.ones(design.shape[1], np.uint8), coefficients)
    if outcome != FITTED:
        outcome = existence_verdict(design, counts) if outcome == UNDECIDED else outcome
        return PoissonFit(design, counts, outcome, coefficients, math.nan)
    size, size_variance = size_and_variance(counts.sum(), coefficients[0], variance)
    return PoissonFit(design, counts, outcome, coefficients, deviance, float(size), float(size_variance))


def size_and_variance(listed: float, intercept: Floats | float, variance: Floats | float) -> tuple[Floats, Floats]:
    """N and its variance (Rivest and Lévesque 2001), from the intercept and its variance."""
    unseen = np.exp(np.minimum(intercept, 300))
    return listed + unseen, unseen + unseen**2 * variance


def existence_verdict(design: Floats, counts: Floats) -> int:
    """Why Newton's method gave up: the maximum exists if and only if a positive table has the observed margins.

    That depends only on which cells are empty (Fienberg and Rinaldo 2012).
    """
    vanishing = (design >= 0).all(axis=0) & (counts @ design == 0)
    live = ~design[:, vanishing].any(axis=1)
    margins = design[live][:, ~vanishing].T
    # A table of ones or more, with any positive multiple of the margins of the occupied cells.
    system = np.column_stack([margins, -margins @ (counts[live] > 0)])
    found = linprog(np.zeros(system.shape[1]), A_eq=system, b_eq=np.zeros(len(system)), bounds=(1, None))
    return NO_MAXIMUM if found.status == 2 else UNDECIDED


def saturated_deviance(counts: Floats) -> float:
    """Minus twice the log-likelihood of a perfect fit: what turns a deviance into an information criterion."""
    return float(-2 * (xlogy(counts, counts) - counts - gammaln(counts + 1)).sum())


@dataclass(eq=False)
class ProfileInterval:
    """The ends of the multinomial profile-likelihood interval of N (Cormack 1992), for any level."""

    fit: PoissonFit
    _found: dict[float, tuple[float, float]] = field(default_factory=dict)

    def __call__(self, level: float) -> tuple[float, float]:
        if level not in self._found:
            self._found[level] = self._ends(ndtri((1 + level) / 2) ** 2 / 2)
        return self._found[level]

    def _ends(self, drop: float) -> tuple[float, float]:
        fit, listed = self.fit, float(self.fit.counts.sum())
        fitter = Fitter(np.vstack([np.eye(1, fit.design.shape[1]), fit.design]))
        every, start = np.ones(fit.design.shape[1], np.uint8), fit.coefficients.copy()

        def likelihood(log_unseen: float) -> float:
            """The profile log likelihood, up to a constant, where log(1 + unseen) is `log_unseen`."""
            unseen = math.expm1(log_unseen)
            table = np.append(unseen, fit.counts)
            outcome, deviance, _ = fitter.fit(table, every, start)
            if outcome != FITTED:
                start[:] = np.nan
                outcome, deviance, _ = fitter.fit(table, every, start)
            if outcome != FITTED:
                return math.nan
            arrangements = log_rising(np.array([unseen + 1]), np.array([listed]))[0]
            shares = -unseen * math.log1p(listed / unseen) if unseen else 0
            return float(arrangements + shares - listed * math.log(unseen + listed) - deviance / 2)

        # The multinomial maximum is a little below the Poisson one.
        around = math.log1p(fit.size - listed)
        peak = minimize_scalar(lambda x: -likelihood(x), bounds=(0, around + 0.1), method="bounded").x
        cut = likelihood(peak) - drop

        def end(limit: float) -> float:
            inner, step = peak, max(math.sqrt(fit.variance) / (fit.size - listed + 1), 1e-6)
            while inner != limit:
                outer = min(inner + step, limit) if limit > peak else max(inner - step, limit)
                height = likelihood(outer) - cut
                if math.isnan(height):  # beyond the reach of floating point, and still inside the interval
                    break
                if height < 0:
                    return float(brentq(lambda x: likelihood(x) - cut, inner, outer, xtol=1e-10))
                inner, step = outer, min(2 * step, 2)
            return limit

        return listed + math.expm1(end(0.0)), listed + math.expm1(end(math.log(LARGEST_SIZE)))

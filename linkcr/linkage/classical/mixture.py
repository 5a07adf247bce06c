"""Fellegi and Sunter's mixture: each pair is a match or not, independently, and its fields agree independently."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from linkcr._utils.typing import Floats
from linkcr.compare import MISSING, Levels
from linkcr.linkage._m_prior import m_prior

_LEAST = 1e-12  # keeps every weight finite at a maximum on the boundary
_MOST_ROUNDS = 2000
_SETTLED = 1e-9
_DISTINCT_WEIGHTS = 20_000  # patterns, beyond which the error rates are summed on a grid


@dataclass(frozen=True, eq=False)
class MixtureParameters:
    """The share of pairs that match, and the chance of each level among matches (m) and others (u), field by field."""

    share: float
    m: Floats
    u: Floats


class Mixture:
    """The counts that the model is fitted to.

    Parameters
    ----------
    patterns, counts : arrays of shape (fields, patterns) and (patterns,)
        The levels of the candidate pairs, and how many pairs have each pattern.
    level_counts : one array for each field
        How many of all pairs are at each level. Those that are not candidates count as non-matches.
    n_pairs : float
        The number of all pairs.
    """

    def __init__(self, patterns: Levels, counts: Floats, level_counts: Sequence[Floats], n_pairs: float) -> None:
        sizes = [len(levels) for levels in level_counts]
        self._first = np.cumsum([0, *sizes])
        self._field = np.repeat(np.arange(len(sizes)), sizes)
        field, pattern = np.nonzero(patterns != MISSING)
        level = self._first[field] + patterns[field, pattern]
        self._levels = sparse.csr_array((np.ones(len(level)), (pattern, level)), (patterns.shape[1], sum(sizes)))
        self._patterns = self._levels.T.tocsr()
        self.counts, self.n_pairs = counts, max(n_pairs, counts.sum(), 1)
        self._outside = np.maximum(np.concatenate(level_counts) - self._patterns @ counts, 0)

    def by_field(self, levels: Floats) -> list[Floats]:
        return np.split(levels, self._first[1:-1], axis=-1)

    def total(self, by_level: Floats) -> Floats:
        """For each pattern, the sum over its levels."""
        return np.asarray(self._levels @ by_level)

    def compared(self) -> Floats:
        """For each field, the share of pairs in which it is not missing."""
        return np.minimum(np.bincount(self._field, self._outside + self._patterns @ self.counts) / self.n_pairs, 1)

    def weights(self, at: MixtureParameters) -> Floats:
        """log m/u for each pattern."""
        return self.total(np.log(at.m / at.u))

    def probabilities(self, at: MixtureParameters) -> Floats:
        """The chance that a pair with each pattern is a match."""
        return np.asarray(expit(logit(at.share) + self.weights(at)))

    def log_likelihood(self, at: MixtureParameters) -> float:
        mixed = self._levels @ np.log(at.u) + np.logaddexp(0, logit(at.share) + self.weights(at))
        return float(self.counts @ mixed + self._outside @ np.log(at.u) + self.n_pairs * np.log1p(-at.share))

    def start(self, m: Floats, matches: float) -> MixtureParameters:
        """Parameters with this m and number of matches, and the rest of the pairs in u."""
        m, every = self._shares(m), self._outside + self._patterns @ self.counts
        u = self._shares(np.maximum(every - matches * m, every / 10) + 0.5)
        return MixtureParameters(float(np.clip(matches / self.n_pairs, _LEAST, 0.5)), m, u)

    def refit(self, matches: Floats, extra: Floats | float = 0.0) -> MixtureParameters:
        """The M step, from the expected number of matches with each pattern, and `extra` ones at each level."""
        m, u = self._patterns @ matches + extra, self._outside + self._patterns @ (self.counts - matches)
        share = float(np.clip(matches.sum() / self.n_pairs, _LEAST / self.n_pairs, 1 - 1e-9))
        return MixtureParameters(share, self._shares(m), self._shares(u))

    def maximise(self, at: MixtureParameters) -> tuple[MixtureParameters, bool]:
        """The maximum by EM, and whether it was reached.

        Plain EM crawls towards a boundary, so its steps are extrapolated (Varadhan and Roland 2008).
        """

        def step(at: MixtureParameters) -> MixtureParameters:
            return self.refit(self.counts * self.probabilities(at))

        for _ in range(_MOST_ROUNDS):
            once = step(at)
            twice = step(once)
            here, near, far = (np.concatenate([[logit(p.share)], np.log(p.m), np.log(p.u)]) for p in (at, once, twice))
            if max(np.abs(once.m - at.m).max(), abs(once.share - at.share) / (at.share + 1 / self.n_pairs)) < _SETTLED:
                return twice, True
            scale = np.concatenate([[1], np.sqrt(at.m), np.sqrt(at.u)])  # a vanishing level must not set the stride
            first, second = near - here, far - 2 * near + here
            stride = np.clip(np.linalg.norm(scale * first) / (np.linalg.norm(scale * second) + 1e-300), 1, 1000)
            at, height = twice, self.log_likelihood(twice)
            while stride > 1.5:
                leap = here + np.clip(2 * stride * first + stride**2 * second, -2, 2)
                m, u = (self._shares(np.exp(part)) for part in np.split(leap[1:], 2))
                trial = step(MixtureParameters(float(expit(leap[0])), m, u))
                if self.log_likelihood(trial) >= height:
                    at = trial
                    break
                stride /= 3
        return at, False

    def draw(self, at: MixtureParameters, expected_m: Floats, rng: np.random.Generator) -> MixtureParameters:
        """One Gibbs sweep. The share and u have uniform priors; that of m leans to agreement, to name the classes."""
        whole = np.rint(self.counts).astype(np.int64)
        matches = rng.binomial(whole, self.probabilities(at))
        m = rng.standard_gamma(self._patterns @ matches + m_prior(expected_m))
        u = rng.standard_gamma(self._outside + self._patterns @ (whole - matches) + 1)
        share = rng.beta(matches.sum() + 1, max(self.n_pairs - matches.sum(), 0) + 1)
        return MixtureParameters(share, self._shares(m), self._shares(u))

    def error_rates(self, at: MixtureParameters, lower: float, upper: float) -> tuple[float, float, float]:
        """Equations 4 to 6 of Di Consiglio and Tuoto (2015), for two thresholds on the probability of a match.

        They are P(linked | non-match), P(rejected | match) and P(match | linked), summed over every possible pattern.
        A field is missing as often as in the data.
        """
        m, u = np.ones((2, 1))
        for own_m, own_u, share in zip(self.by_field(at.m), self.by_field(at.u), self.compared(), strict=True):
            gap = [1 - share] if share < 1 else []
            m, u = np.outer(m, [*(share * own_m), *gap]).ravel(), np.outer(u, [*(share * own_u), *gap]).ravel()
            m, u = np.maximum([m, u], 1e-300)
            if len(m) > _DISTINCT_WEIGHTS:  # join the patterns whose weights agree to two decimals
                group = np.unique(np.rint(100 * (np.log(m) - np.log(u))), return_inverse=True)[1]
                m, u = np.array([np.bincount(group, m), np.bincount(group, u)])
        probability = expit(logit(at.share) + np.log(m) - np.log(u))
        linked = probability >= upper
        true, false = at.share * m[linked].sum(), (1 - at.share) * u[linked].sum()
        return u[linked].sum(), m[probability < lower].sum(), true / (true + false) if linked.any() else 1.0

    def _shares(self, counts: Floats) -> Floats:
        totals = np.bincount(self._field, counts)[self._field]
        even = 1 / np.bincount(self._field)[self._field]
        shares = np.maximum(np.divide(counts, totals, out=even, where=totals > 0), _LEAST)
        return np.asarray(shares / np.bincount(self._field, shares)[self._field])

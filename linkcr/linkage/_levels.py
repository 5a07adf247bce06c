"""The probabilities of each level among matches (m) and non-matches (u), given which pairs match."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import betainc, betaincinv

from linkcr._validation import check_number
from linkcr.compare._base import MISSING, Levels
from linkcr.compare._fields import Field

Shares = NDArray[np.float64]

_M_PSEUDO_PAIRS = 10
_TINY = 1e-300


class LevelModel:
    """m and u as (fields, levels) arrays, padded with ones to the longest field.

    m has a Dirichlet prior that leans to agreement or, with `truncation`, Sadinle's (2014): the chance of each level
    given no better one is uniform from its truncation point to 1. The same chances in u are uniform from 0 to 1.
    """

    def __init__(self, fields: Sequence[Field], patterns: Levels, truncation: Any = None) -> None:
        self.fields = fields
        sizes = np.array([field.n_levels for field in fields])[:, None]
        self._real = np.arange(sizes.max()) < sizes
        self._splits = np.arange(sizes.max()) < sizes - 1
        self.expected_m = self._pad([field.comparator._expected_m() for field in fields], 1)
        self.overall_u = self._pad([field.u for field in fields], 1)
        self._pair_counts = self._pad([field.pair_counts for field in fields], 0)
        self._least_counts = self._pad([field.least_counts for field in fields], 0)
        self._truncation = None if truncation is None else self._pad(_truncation_points(truncation, fields), 0)
        field, pattern = np.nonzero(patterns != MISSING)
        cell = field * sizes.max() + patterns[field, pattern]
        self._cells = sparse.csr_array((np.ones(len(cell)), (pattern, cell)), (patterns.shape[1], self._real.size))
        self._cells_transposed = self._cells.T.tocsr()

    def _pad(self, rows: Sequence[Any], fill: float) -> Shares:
        return np.array([np.pad(row, (0, self._real.shape[1] - len(row)), constant_values=fill) for row in rows], float)

    def log_weights(self, m: Shares, u: Shares) -> NDArray[np.float64]:
        """The log weight of each pattern."""
        return self._cells @ (np.log(m) - np.log(u)).ravel()

    def draw(self, pattern_counts: NDArray[np.int64], rng: np.random.Generator) -> tuple[Shares, Shares]:
        """m and u, given how many matching pairs have each pattern."""
        matches = (self._cells_transposed @ pattern_counts).reshape(self._real.shape)
        u = self._draw_sequentially(np.maximum(self._pair_counts - matches, self._least_counts), None, rng)
        if self._truncation is not None:
            return self._draw_sequentially(matches, self._truncation, rng), u
        m = rng.standard_gamma(matches + _M_PSEUDO_PAIRS * self.expected_m + 0.5) * self._real
        return np.where(self._real, np.maximum(m / m.sum(axis=1, keepdims=True), _TINY), 1), u

    def _draw_sequentially(self, counts: Shares, truncation: Shares | None, rng: np.random.Generator) -> Shares:
        worse = counts.sum(axis=1, keepdims=True) - counts.cumsum(axis=1)
        here, beyond = counts + 1, np.maximum(worse, 0) + 1
        passes = rng.beta(beyond, here) if truncation is None else _beta_below(beyond, here, 1 - truncation, rng)
        passes *= self._splits
        shares = 1 - passes
        shares[:, 1:] *= passes.cumprod(axis=1)[:, :-1]
        return np.where(self._real, np.maximum(shares, _TINY), 1)

    def named(self, symbol: str, draws: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """Draws of shape (..., fields, levels) as one unpadded array for each field."""
        return {f"{symbol}[{field.name}]": draws[..., f, : field.n_levels] for f, field in enumerate(self.fields)}


def _beta_below(a: Shares, b: Shares, limit: Shares, rng: np.random.Generator) -> Shares:
    """Beta(a, b) cut to [0, limit]."""
    mass, chance = betainc(a, b, limit), 1 - rng.random(a.shape)
    # So far into the tail that its mass underflows, the density is exponential to within rounding.
    deep = mass < 1e-250
    slope = np.where(deep, (a - 1) / limit - (b - 1) / np.maximum(1 - limit, _TINY), 1)
    drawn = np.where(deep, limit + np.log(chance) / slope, betaincinv(a, b, chance * np.where(deep, 1, mass)))
    return np.clip(drawn, _TINY, limit)


def _truncation_points(truncation: Any, fields: Sequence[Field]) -> list[list[float]]:
    names = [field.name for field in fields]
    if not isinstance(truncation, Mapping):
        truncation = dict.fromkeys(names, truncation)
    for name in truncation:
        if name not in names:
            raise ValueError(f"truncation names {name!r}, which is not one of the fields {names}.")
    points = []
    for field in fields:
        given, needed = truncation.get(field.name, 0), field.n_levels - 1
        listed = [given] * needed if np.ndim(given) == 0 else list(given)
        if len(listed) != needed:
            raise ValueError(
                f"truncation for {field.name!r} needs {needed} points, one for each of its levels "
                f"{field.comparator.labels} but the last; got {given!r}."
            )
        points.append([check_number(f"A truncation point of {field.name!r}", p, 0, 1 - 1e-9) for p in listed])
    return points

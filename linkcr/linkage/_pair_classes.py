"""A latent-class model of the levels among pairs of different people, such as those who share a household."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkcr.compare._base import MISSING, Levels

Floats = NDArray[np.float64]

_BASE_PRIOR_SHARE = 0.1


@dataclass(frozen=True)
class PairClasses:
    """Fields are independent within a class. The first class is the bulk of strangers.

    Attributes
    ----------
    pairs : array of shape (classes,)
        How many pairs each class holds.
    shares : array of shape (classes, levels of all fields)
        The shares of each field's levels, one field after another.
    overall : array of shape (levels of all fields,)
        The shares among all pairs, which is the centre of every class's prior.
    field : array of shape (levels of all fields,)
    """

    pairs: Floats
    shares: Floats
    overall: Floats
    field: NDArray[np.intp]

    @classmethod
    def independent(cls, n_pairs: float, shares: Sequence[Floats]) -> "PairClasses":
        overall = np.concatenate(shares)
        field = np.repeat(np.arange(len(shares)), [len(one) for one in shares])
        return cls(np.array([n_pairs]), overall[None], overall, field)

    @property
    def first_levels(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.diff(self.field, prepend=-1))

    def indicators(self, patterns: Levels) -> Floats:
        """Patterns as rows of zeros and ones. A missing level has no one."""
        level = np.arange(len(self.field)) - np.searchsorted(self.field, self.field)
        return ((patterns[self.field] == level[:, None]) & (patterns[self.field] != MISSING)).T.astype(float)

    def by_class(self, indicators: Floats) -> Floats:
        """The pairs of each pattern (rows) in each class (columns), among pairs with the same fields filled in."""
        return np.exp(indicators @ np.log(self.shares).T) * self.pairs

    def pooled(self) -> "PairClasses":
        """One class with the same margins."""
        total = self.pairs.sum(keepdims=True)
        return PairClasses(total, (self.pairs @ self.shares / total)[None], self.overall, self.field)

    def refit(self, indicators: Floats, counts: Floats) -> "PairClasses":
        """One step of EM."""
        assigned = self.by_class(indicators)
        assigned *= (counts / np.maximum(assigned.sum(axis=1), 1e-300))[:, None]
        pairs = assigned.sum(axis=0) + 1e-9
        prior = np.append(_BASE_PRIOR_SHARE * pairs[0] + 1, np.ones(len(pairs) - 1))
        return self._with(pairs, assigned.T @ indicators + prior[:, None] * self.overall)

    def with_class(self, like: Floats, n_pairs: float) -> "PairClasses":
        """Add a class that resembles one pattern."""
        return self._with(np.append(self.pairs, n_pairs), np.vstack([self.shares, 2 * like + self.overall]))

    def _with(self, pairs: Floats, counts: Floats) -> "PairClasses":
        totals = np.add.reduceat(counts, self.first_levels, axis=1)
        return PairClasses(pairs, counts / totals[:, self.field], self.overall, self.field)

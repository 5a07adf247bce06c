"""The E step of the mixture: how many pairs of each pattern are in each class."""

import numpy as np
from numpy.typing import NDArray

from linkcr._core.expectation import expected_counts
from linkcr._utils.typing import Floats

_LEAST_EXPONENT = -600  # keeps a pair's total above zero


class Expectation:
    """A pair's odds of class k against strangers are exp(a_k + b_k), where a is its pattern's term and b its own.

    EM changes only a. So exp(b) is computed once, and a step exponentiates only a. `by_pair` is b, of
    shape (classes, pairs), and each pair stands for `scale` pairs.
    """

    def __init__(
        self, pattern: NDArray[np.intp], n_patterns: int, by_pair: Floats, scale: NDArray[np.floating]
    ) -> None:
        by_pair = np.vstack([by_pair, np.zeros(len(pattern))])  # the strangers are the last class
        self._pattern, self._scale = pattern.astype(np.int32), scale.astype(float)
        # A pattern's greatest b moves into its a, so that neither exponential overflows.
        self._greatest = np.full((len(by_pair), n_patterns), -np.inf)
        for greatest, own in zip(self._greatest, by_pair, strict=True):
            np.maximum.at(greatest, pattern, own)
        odds = np.exp(np.maximum(by_pair - self._greatest.take(pattern, axis=1), _LEAST_EXPONENT))
        self._odds = np.ascontiguousarray(odds.T)

    def counts(self, by_pattern: Floats) -> Floats:
        """The expected pairs for these a. Both have shape (classes, patterns), without the strangers."""
        log_odds = self._greatest.copy()
        log_odds[:-1] += by_pattern
        odds = np.ascontiguousarray(np.exp(log_odds - log_odds.max(axis=0)).T)
        return np.ascontiguousarray(expected_counts(odds, self._odds, self._pattern, self._scale).T[:-1])

"""The E step of the mixture: how many pairs of each pattern are in each class."""

import numpy as np
from numpy.typing import NDArray

from linkcr._core.expectation import MOST_CLASSES, expected_counts
from linkcr._utils.typing import Floats

_LEAST_EXPONENT = -600  # keeps a pair's total above zero


class Expectation:
    """A pair's odds of class k against strangers are exp(a_k + b_k), where a is its pattern's term and b its own.

    EM changes only a. So exp(b) is computed once, and a step exponentiates only a. `by_pair` is b, of
    shape (classes, pairs), and each pair stands for `scale` pairs. Every pattern must have a pair.

    The first class is the matches, which are all sought. Of the other classes' pairs that are like a given one, the
    search looked at the share `exposure`. That lowers their odds, and raises the number that it stands for.
    """

    def __init__(
        self, pattern: NDArray[np.intp], by_pair: Floats, scale: NDArray[np.floating], exposure: Floats
    ) -> None:
        order, sizes = np.argsort(pattern.astype(np.min_scalar_type(len(pattern))), kind="stable"), np.bincount(pattern)
        self._start, self._exposure = np.append(0, sizes.cumsum()).astype(np.int64), exposure.take(order)
        self._scale = scale.take(order) / self._exposure
        by_pair = np.vstack([by_pair.take(order, axis=1), np.zeros(len(order))])  # the strangers are the last class
        by_pair[0] -= np.log(self._exposure)
        # A pattern's greatest b moves into its a, so that neither exponential overflows.
        greatest = np.maximum.reduceat(by_pair, self._start[:-1], axis=1)
        by_pair -= np.repeat(greatest, sizes, axis=1)
        self._greatest, self._odds = greatest.T.copy(), np.zeros((len(order), MOST_CLASSES))
        self._odds[:, : len(by_pair)] = np.exp(by_pair.clip(_LEAST_EXPONENT, out=by_pair), out=by_pair).T

    def counts(self, by_pattern: Floats) -> Floats:
        """The expected pairs for these a. Both have shape (classes, patterns), without the strangers."""
        return expected_counts(by_pattern, self._greatest, self._odds, self._start, self._scale, self._exposure)

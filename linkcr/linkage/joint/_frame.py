"""What the matching kernel needs to know of two lists, whatever the model."""

import numpy as np
from numpy.typing import NDArray

from linkcr._population import SizePrior
from linkcr.linkage.joint._size import WINDOW, mean_unlisted

Positions = NDArray[np.integer]

MAX_CANDIDATES = 10_000_000


class Frame:
    """The kernel's numbering of the records, its candidate pairs, and the price of each link.

    `number` gives the record at each position, the first list first. Pair p joins position `a[p]` of the first list
    and position `b[p]` of the second; no pair may come twice.
    """

    def __init__(self, source: NDArray[np.int32], a: Positions, b: Positions, prior: SizePrior) -> None:
        self.source, self.prior, self.number = source, prior, kernel_order(source)
        self.n_b = int(np.count_nonzero(source))
        self.n_a = len(source) - self.n_b
        own, other = np.concatenate([a, b + self.n_a]), np.concatenate([b + self.n_a, a])
        order = np.argsort(own.astype(np.int64) * len(source) + other, kind="stable")
        self.other, self.pair = other[order].astype(np.int32), (order % max(len(a), 1)).astype(np.int32)
        self.start = np.concatenate([[0], np.cumsum(np.bincount(own, minlength=len(source)))]).astype(np.int64)
        self.unlisted = np.full(min(self.n_a, self.n_b) + 1, np.nan)

    def fill(self, links: int) -> None:
        """Work out prices near this number of links. A chain over long lists visits few of them."""
        window = links // WINDOW
        self.unlisted[window * WINDOW : (window + 1) * WINDOW] = mean_unlisted(self.n_a, self.n_b, self.prior, window)


def kernel_order(source: NDArray[np.int32]) -> NDArray[np.int32]:
    return np.argsort(source, kind="stable").astype(np.int32)


def all_pairs(n_a: int, n_b: int) -> tuple[Positions, Positions]:
    return np.repeat(np.arange(n_a), n_b), np.tile(np.arange(n_b), n_a)

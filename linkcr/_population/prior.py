"""The prior on the population size, its cap, and the weights that two lists give each size."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linkcr._population.panels import LARGEST_SIZE
from linkcr._population.sums import log_rising
from linkcr._utils.messages import argument, compose
from linkcr._utils.typing import Floats, Integers
from linkcr.tables import CaptureTables

#: This much of a distribution is enough to decide an end of its 95% interval. A smaller share of draws without an
#: estimate is left out, and a smaller share without an upper bound leaves the result its bound.
TAIL_SHARE = 0.025


def share_without_overlap(tables: CaptureTables) -> float:
    """The share of the draws in which nobody is on two lists, or zero if it is too small to decide the interval."""
    share = 1 - float(tables._has_overlap.mean())
    return share if share >= TAIL_SHARE else 0.0


def check_max_size(max_size: Any, least: int, what: str = "listed") -> int | None:
    """The cap as an int or None. It is refused if it is below the `least` N that the data allow."""
    if max_size is None:
        return None
    if max_size < least:
        raise ValueError(
            compose(
                argument("max_size"),
                f" is the largest population, listed people included, so it cannot be less than the {least:,} {what}; "
                f"got {int(max_size):,}.",
            )
        )
    return min(int(max_size), LARGEST_SIZE)


def check_proper(size_prior: float, max_size: Any) -> None:
    """Refuse a prior of infinite mass. A linker needs this, since a draw without links does nothing to bound N."""
    if max_size is None and size_prior <= 1:
        raise ValueError(
            compose(
                argument("size_prior", f"{size_prior:g}"),
                " needs ",
                argument("max_size"),
                ": with an exponent of 1 or less and no cap, the prior on N has infinite mass, and so has the "
                "posterior.",
            )
        )


@dataclass(frozen=True)
class SizePrior:
    """N^-g or, with `gamma_form`, Γ(N - g + 1) / N!, which is held level below N = g to stay finite."""

    exponent: float
    max_size: int | None
    gamma_form: bool

    def log_density(self, sizes: Floats) -> Floats:
        if not self.gamma_form:
            return -self.exponent * np.log(sizes)
        return -log_rising(np.maximum(sizes - self.exponent, 0) + 1, np.array(self.exponent))


class HypergeometricWeights:
    """log p(N) + log (N - n_a)! (N - n_b)! / (N! (N - listed)!), for two lists with each of some numbers of links.

    Up to a constant, the likelihood is that of the overlap, and also that of any one matching with so many links.
    """

    power = np.ones((1, 1))

    def __init__(self, n_a: int | Floats, n_b: int | Floats, links: Integers | Floats, prior: SizePrior) -> None:
        self._shorter = np.minimum(n_a, n_b) + np.zeros(len(links))
        self._unlinked, self._prior = self._shorter - links, prior
        self.listed = np.asarray(n_a + n_b - links, np.int64)

    def terms(self, table: Integers, sizes: Floats) -> Floats:
        shorter, unlisted = self._shorter[table, None], sizes - self.listed[table, None]
        chance = log_rising(unlisted + 1, self._unlinked[table, None]) - log_rising(sizes - shorter + 1, shorter)
        return (chance + self._prior.log_density(sizes))[:, None]

"""The prior on the population size, its cap, and the weights that two lists give each size."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linkcr._population.panels import LARGEST_SIZE
from linkcr._population.sums import log_rising
from linkcr._utils.messages import argument, compose
from linkcr._utils.typing import Floats, Integers
from linkcr.tables import CaptureTables

TAIL_SHARE = 0.025  # this much of a distribution is enough to decide an end of its 95% interval


def share_without_overlap(tables: CaptureTables) -> float:
    """The share of the draws in which nobody is on two lists, or zero if it is too small to decide the interval."""
    share = 1 - float(tables._has_overlap.mean())
    return share if share >= TAIL_SHARE else 0.0


def check_max_size(max_size: Any, least: int, what: str = "listed") -> int | None:
    """The argument, which is a whole number or None, beside the `least` N that the data allow."""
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
    """For a linker, some of whose draws may have no link."""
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
    """p(N) p(C | N), for one matching C with each of some numbers of links."""

    power = np.ones((1, 1))

    def __init__(self, n_a: int, n_b: int, links: Integers, prior: SizePrior) -> None:
        self._shorter, self._links, self._prior = float(min(n_a, n_b)), links, prior
        self.listed = n_a + n_b - links

    def terms(self, table: Integers, sizes: Floats) -> Floats:
        unlinked: Floats = self._shorter - self._links[table, None].astype(float)
        unlisted: Floats = sizes - self.listed[table, None].astype(float)
        chance = log_rising(unlisted + 1, unlinked) - log_rising(sizes - self._shorter + 1, np.array(self._shorter))
        return (chance + self._prior.log_density(sizes))[:, None]

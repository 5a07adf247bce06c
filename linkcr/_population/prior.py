"""The prior on the population size, its cap, and the weights that two lists give each size."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from linkcr._population.panels import LARGEST_SIZE
from linkcr._population.sums import log_rising
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.validation import check_integer, check_number
from linkcr.tables import CaptureTables

TAIL_SHARE = 0.025  # this much of a distribution is enough to decide an end of its 95% interval


def share_without_overlap(tables: CaptureTables) -> float:
    """The share of the draws in which nobody is on two lists, or zero if it is too small to decide the interval."""
    share = 1 - float(tables._has_overlap.mean())
    return share if share >= TAIL_SHARE else 0.0


def check_max_size(max_size: Any, listed: int) -> int | None:
    if max_size is None:
        return None
    whole = isinstance(max_size, float) and max_size % 1 == 0  # as in max_size=1e6
    max_size = check_integer("max_size", int(max_size) if whole else max_size, 1)
    if not listed <= max_size <= LARGEST_SIZE:
        raise ValueError(
            f"max_size is the largest population, listed people included, so it must be between the {listed:,} "
            f"listed and {LARGEST_SIZE:.0e}; got {max_size:,}."
        )
    return max_size


@dataclass(frozen=True)
class SizePrior:
    """N^-g or, with `gamma_form`, Γ(N - g + 1) / N!, which is held level below N = g to stay finite."""

    exponent: float
    max_size: int | None
    gamma_form: bool

    @classmethod
    def checked(cls, exponent: Any, max_size: Any, gamma_form: bool, longest: int) -> Self:
        exponent = check_number("size_prior", exponent, 0, 100)
        if max_size is None:
            if exponent <= 1:
                raise ValueError(
                    f"size_prior={exponent:g} needs max_size: with an exponent of 1 or less and no cap, the prior on N "
                    "has infinite mass, and so has the posterior."
                )
            return cls(exponent, None, gamma_form)
        whole = isinstance(max_size, float) and max_size % 1 == 0  # as in max_size=1e6
        max_size = check_integer("max_size", int(max_size) if whole else max_size, 1)
        if not longest <= max_size <= LARGEST_SIZE:
            raise ValueError(
                f"max_size is the largest population, listed people included, so it must be between the {longest:,} "
                f"records of the longer list and {LARGEST_SIZE:.0e}; got {max_size:,}."
            )
        return cls(exponent, max_size, gamma_form)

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

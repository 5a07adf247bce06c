"""The population size given the number of links: summed out for the sampler, and mixed over its draws."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from linkcr._size_average import average_over_draws
from linkcr._size_panels import LARGEST_SIZE, Floats, Integers
from linkcr._size_posterior import SizePosterior
from linkcr._size_sums import log_rising, sum_over_sizes
from linkcr._validation import check_integer, check_number

WINDOW = 128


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


class _Hypergeometric:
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


@lru_cache(maxsize=1024)
def mean_unlisted(n_a: int, n_b: int, prior: SizePrior, window: int) -> Floats:
    """E(people on neither list | T) for one window of T. It equals S(T - 1) / S(T), the price of the T-th link.

    It is zero where one link fewer would list more people than the cap.
    """
    links = np.arange(window * WINDOW, min((window + 1) * WINDOW, min(n_a, n_b) + 1))
    most = prior.max_size or LARGEST_SIZE
    weights, means = _Hypergeometric(n_a, n_b, links, prior), np.zeros(len(links))
    possible = np.flatnonzero((weights.listed < most) & (links > 0))
    if len(possible):
        sums = sum_over_sizes(weights, possible, most, unlikely_models=False)
        means[possible] = sums.mean[:, 0] - weights.listed[possible]
    return means


def size_posterior(n_a: int, n_b: int, links: Integers, prior: SizePrior) -> SizePosterior:
    """The exact posterior of N given each draw's number of links, averaged over the draws."""
    if prior.max_size is not None and n_a + n_b - links.min() > prior.max_size:
        raise ValueError(
            f"max_size={prior.max_size:,} needs at least {n_a + n_b - prior.max_size:,} links between lists of "
            f"{n_a:,} and {n_b:,} records, but only {links.min():,} were found. Raise it."
        )
    distinct, of_draw = np.unique(links, return_inverse=True)
    return average_over_draws(_Hypergeometric(n_a, n_b, distinct, prior), of_draw, prior.max_size, False)[0]

"""The population size given the number of links: summed out for the sampler, and mixed over its draws."""

from functools import lru_cache

import numpy as np

from linkcr._population import (
    LARGEST_SIZE,
    HypergeometricWeights,
    SizePosterior,
    SizePrior,
    average_over_draws,
    sum_over_sizes,
)
from linkcr._utils.messages import argument, compose
from linkcr._utils.typing import Floats, Integers

WINDOW = 128


@lru_cache(maxsize=1024)
def mean_unlisted(n_a: int, n_b: int, prior: SizePrior, window: int) -> Floats:
    """E(people on neither list | T) for one window of T. It equals S(T - 1) / S(T), the price of the T-th link.

    It is zero where one link fewer would list more people than the cap.
    """
    links = np.arange(window * WINDOW, min((window + 1) * WINDOW, min(n_a, n_b) + 1))
    most = prior.max_size or LARGEST_SIZE
    weights, means = HypergeometricWeights(n_a, n_b, links, prior), np.zeros(len(links))
    possible = np.flatnonzero((weights.listed < most) & (links > 0))
    if len(possible):
        sums = sum_over_sizes(weights, possible, most, unlikely_models=False)
        means[possible] = sums.mean[:, 0] - weights.listed[possible]
    return means


def size_posterior(n_a: int, n_b: int, links: Integers, prior: SizePrior) -> SizePosterior:
    """The exact posterior of N given each draw's number of links, averaged over the draws."""
    if prior.max_size is not None and n_a + n_b - links.min() > prior.max_size:
        raise ValueError(
            compose(
                argument("max_size", f"{prior.max_size:,}"),
                f" needs at least {n_a + n_b - prior.max_size:,} links between lists of {n_a:,} and {n_b:,} records, "
                f"but only {links.min():,} were found. Raise it.",
            )
        )
    distinct, of_draw = np.unique(links, return_inverse=True)
    return average_over_draws(HypergeometricWeights(n_a, n_b, distinct, prior), of_draw, prior.max_size, False)[0]

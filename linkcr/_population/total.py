"""The posterior of a weighted sum of population sizes.

Independent sizes are added in pairs, by convolution. What a sum does below some bound depends only on what its terms do
below it, so each convolution runs on a ladder of grids: exact near the least value, and coarser in step with the
distance from it. A long tail therefore costs the bulk no accuracy.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from linkcr._population.histogram import FINE, bin_sizes
from linkcr._population.panels import LARGEST_SIZE
from linkcr._population.posterior import SizePosterior
from linkcr._population.result import with_doubts
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import POOL, Kind, summarise_warnings

# With an odd ratio and this many points, a grid ends exactly where cell _FIRST_CELL of the next one begins.
_RATIO, _FIRST_CELL = 9, 455
_POINTS = _RATIO * _FIRST_CELL - _RATIO // 2
_FFT_LENGTH = 8192
_NEGLIGIBLE = 1e-12
_NOTABLY_LOWER = 0.99  # times the interval's lower end: a smaller sum of medians gets a warning
#: The number of totals drawn when the strata are added within each draw of the linkage. For a total that is about
#: normal, the ends of the interval then have a standard error below 1% of its standard deviation.
_DRAWN_TOTALS = 200_000


class _Bins(NamedTuple):
    """mass[i] is spread evenly over the whole numbers from edges[i] to edges[i + 1] - 1."""

    edges: Integers
    mass: Floats


def total_size(by_stratum: Mapping[Any, SizePosterior], weights: Mapping[Any, float] | None = None) -> SizePosterior:
    """The posterior of the sum of weight times size over the strata, rounded to a whole number.

    Strata that keep the posterior of each draw are added within the draws. Others are independent. Its warnings
    summarise those of the strata.
    """
    parts = list(by_stratum.values())
    weight = np.array([1.0 if weights is None else weights[stratum] for stratum in by_stratum], float)
    variances = weight**2 @ np.array([part._variances for part in parts])
    if parts[0]._by_draw:
        bins, variances[0] = _sum_within_draws(parts, weight)
    else:
        # Strata of equal weight are added first, so that their sum is rounded once.
        groups = [
            _scaled(_sum([_Bins(parts[s]._edges, parts[s]._mass) for s in np.flatnonzero(weight == value)]), value)
            for value in np.unique(weight)
        ]
        bins = _sum(groups)
    total = SizePosterior(
        *bins,
        listed=float(weight @ [part._listed for part in parts]),
        variances=variances,
        unbounded_share=max(part.unbounded_share for part in parts),  # one such stratum is enough
        warnings=summarise_warnings({stratum: part.warnings for stratum, part in by_stratum.items()}),
        by_stratum={key: part._replace(by_draw=()) if part._by_draw else part for key, part in by_stratum.items()},
    )
    # Each size is skewed to the right. Over many strata the skews add up, faster than the interval widens.
    medians, low = round(float(weight @ [part.median() for part in parts])), total.interval()[0]
    if medians >= _NOTABLY_LOWER * low:
        return total
    doubt = Kind.SMALL_STRATA(
        f"The strata's medians add up to {medians:,}, below the total's 95% interval, which starts at {low:,}. Many "
        "strata say so little about their size that the total rests on their priors, and is probably too high. ",
        POOL,
    )
    return with_doubts(total, [doubt])


def _sum_within_draws(parts: list[SizePosterior], weight: Floats) -> tuple[_Bins, float]:
    """The total, and the variance of its mean from draw to draw."""
    n_draws, rng = len(parts[0]._by_draw), np.random.default_rng(0)  # fixed, since an exact model has no seed
    sizes, means = np.zeros((n_draws, _DRAWN_TOTALS // n_draws)), np.zeros(n_draws)
    for part, own in zip(parts, weight, strict=True):
        for draw, given in enumerate(part._by_draw):
            sizes[draw] += own * rng.permutation(
                given.quantile((np.arange(sizes.shape[1]) + rng.random()) / sizes.shape[1])
            )
            means[draw] += own * given._mean_below(part._variance_cap or LARGEST_SIZE)
    return _Bins(*bin_sizes(np.rint(sizes).clip(max=LARGEST_SIZE), None, FINE)), float(means.var())


def _sum(terms: list[_Bins]) -> _Bins:
    half = len(terms) // 2
    return _add(_trimmed(_sum(terms[:half])), _trimmed(_sum(terms[half:]))) if half else terms[0]


def _add(one: _Bins, other: _Bins) -> _Bins:
    least, beyond = one.edges[0] + other.edges[0], one.edges[-1] + other.edges[-1] - 1
    edges, cdf = [np.array([least])], [np.zeros(1)]
    step, first = 1, 0
    while edges[-1][-1] < beyond and cdf[-1][-1] < 1 - _NEGLIGIBLE:
        spectra = fft.rfft([_on_grid(one, step), _on_grid(other, step)], _FFT_LENGTH)
        cdf.append(np.cumsum(fft.irfft(spectra[0] * spectra[1])[:_POINTS])[first:])
        edges.append(least + np.arange(first, _POINTS) * step + (step + 1) // 2)
        step, first = step * _RATIO, _FIRST_CELL
    mass = np.diff(np.maximum.accumulate(np.concatenate(cdf)))
    return _trimmed(_within(np.concatenate(edges), mass, min(beyond, LARGEST_SIZE + 1)))


def _on_grid(bins: _Bins, step: int) -> Floats:
    """The mass near each multiple of `step` above the least value, shared between neighbours so as to keep the mean."""
    edges = bins.edges - bins.edges[0]
    grid = np.arange(min(_POINTS, edges[-1] // step) + 1) * step
    cuts = np.sort(np.concatenate([edges[: np.searchsorted(edges, _POINTS * step)], grid]), kind="stable")
    mass = np.diff(np.interp(cuts, edges, np.concatenate([[0], np.cumsum(bins.mass)])))
    cell = cuts[:-1] // step
    upper = mass * ((cuts[:-1] + cuts[1:] - 1) / (2 * step) - cell)
    shared = np.bincount(cell, mass - upper, _POINTS + 2) + np.bincount(cell + 1, upper, _POINTS + 2)
    return np.asarray(shared[:_POINTS], float)


def _scaled(bins: _Bins, weight: float) -> _Bins:
    if weight == 1:
        return bins
    first, last = np.rint(np.minimum(weight * np.array([bins.edges[:-1], bins.edges[1:] - 1]), 2.0**60))
    # Each bin is followed by an empty one, for the numbers that no multiple of the weight reaches.
    starts = np.column_stack([first, np.minimum(last + 1, np.append(first[1:], np.inf))]).ravel().astype(np.int64)
    mass = np.column_stack([bins.mass, np.zeros(len(first))]).ravel()[:-1]
    return _within(starts, mass, min(starts[-1], LARGEST_SIZE + 1))


def _within(edges: Integers, mass: Floats, beyond: int) -> _Bins:
    """Join bins that start together, and move what lies at or past `beyond` to just before it."""
    starts, joined = np.unique(np.minimum(edges[:-1], beyond - 1), return_inverse=True)
    return _Bins(np.append(starts, min(edges[-1], beyond)), np.asarray(np.bincount(joined, mass), float))


def _trimmed(bins: _Bins) -> _Bins:
    first = np.searchsorted(np.cumsum(bins.mass), _NEGLIGIBLE)
    end = len(bins.mass) - np.searchsorted(np.cumsum(bins.mass[::-1]), _NEGLIGIBLE)
    return _Bins(bins.edges[first : end + 1], bins.mass[first:end] / bins.mass[first:end].sum())

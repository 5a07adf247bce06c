"""From draws of N to the bins that a posterior holds."""

import numpy as np

from linkcr._utils.typing import Floats, Integers

#: The width of a sampled posterior's bin at the median, as a share of half the interquartile range. Sizes are spread
#: evenly within a bin, so it is kept small beside the width of any interval.
FINE = 0.04
COARSE = 0.5  # the same, for a curve in a plot


def bin_sizes(sizes: Floats, weight: Floats | None, resolution: float) -> tuple[Integers, Floats]:
    """Edges and masses of bins that widen away from the median, so that any tail takes few of them."""
    least, low, median, high, most = np.quantile(sizes, [0, 0.25, 0.5, 0.75, 1])
    scale = max((high - low) / 2, 1)
    first, last = np.arcsinh((np.array([least, most + 1]) - median) / scale)
    steps = np.arange(first, last, resolution)
    edges = np.unique(np.clip([least, *np.rint(median + scale * np.sinh(steps)), most + 1], least, most + 1))
    bins = np.searchsorted(edges, sizes.ravel(), side="right") - 1
    return edges.astype(np.int64), np.bincount(bins, None if weight is None else weight.ravel()).astype(float)

"""Linkage averaging: the mixture of the posteriors of N over the draws of the linkage (Sadinle 2018, section 4)."""

from collections.abc import Iterable

import numpy as np

from linkcr._sampling import Progress
from linkcr._size_panels import LARGEST_SIZE, Floats, Integers, Panels
from linkcr._size_posterior import SizePosterior
from linkcr._size_sums import LogWeights, sum_over_sizes

_CURVES = 30
_CURVE_BINS = 128
_BATCH_CELLS = 4096  # tables times models: a batch's largest array then takes about 30 MB
_LARGEST_BATCH = 128


def average_over_draws(
    log_weights: LogWeights,
    listed: Integers,
    table_of_draw: Integers,
    n_models: int,
    max_size: int | None,
    verbose: bool | None,
) -> tuple[SizePosterior, Floats]:
    """The averaged posterior, and the probability of each model given each distinct table.

    `listed` is the number of people in each distinct table, and `table_of_draw` says which table each draw gave.
    """
    share = np.bincount(table_of_draw) / len(table_of_draw)
    thinned = np.linspace(0, len(table_of_draw) - 1, min(_CURVES, len(table_of_draw))).astype(int)
    drawn = table_of_draw[thinned].tolist() if len(listed) > 1 else []
    curves, parts = {}, []
    probability = np.empty((len(listed), n_models))
    mean, between, within = np.empty((3, len(listed)))
    batch_size = int(np.clip(_BATCH_CELLS // n_models, 1, _LARGEST_BATCH))
    with Progress("Population size", len(listed), verbose) as progress:
        for first in range(0, len(listed), batch_size):
            batch = slice(first, first + batch_size)
            sums = sum_over_sizes(_from_table(log_weights, first), listed[batch], n_models, max_size)
            probability[batch] = sums.probability
            mean[batch] = (sums.probability * sums.mean).sum(axis=1)
            between[batch] = (sums.probability * (sums.mean - mean[batch, None]) ** 2).sum(axis=1)
            within[batch] = (sums.probability * sums.variance).sum(axis=1)
            table = first + sums.table
            parts.append(Panels(sums.pmf.start, sums.pmf.width, sums.pmf.values * share[table, None]).merged())
            for one in set(drawn).intersection(table.tolist()):
                curves[one] = SizePosterior(*sums.pmf[table == one].binned(_CURVE_BINS), listed=listed[one])._curve()
            progress.advance(len(sums.mean))
    variances = np.array([(mean - share @ mean) ** 2, between, within]) @ share
    posterior = SizePosterior(
        *Panels.join(parts).binned(),
        listed=float(share @ listed),
        variances=variances * [len(listed) > 1, n_models > 1, 1],  # exactly zero, not rounding noise
        curves=[curves[one] for one in drawn] or None,
    )
    return posterior, probability


def _from_table(log_weights: LogWeights, first: int) -> LogWeights:
    return lambda table, sizes, models: log_weights(first + table, sizes, models)


def range_doubts(posterior: SizePosterior, uncapped: SizePosterior, max_size: int | None) -> Iterable[str]:
    """Where the end of the range of N, and not the data, decides a figure."""
    mean_share, variance_share = posterior._remote_shares()
    if max_size is not None and uncapped._above(max_size) > 1e-3:
        yield (
            f"max_size={max_size:,}, not the data, sets the upper bound and the mean: without it, N is larger than "
            f"that with probability {uncapped._above(max_size):.1%}. Raise it, unless you know that N cannot be larger."
        )
    elif max_size is not None and uncapped.mean() > 1.01 * posterior.mean():
        yield f"The mean of N rests on max_size={max_size:,} and grows with it. Report the median and the interval."
    elif posterior._above(LARGEST_SIZE // 2) > 1e-4:
        yield (
            f"The posterior of N does not die away before {LARGEST_SIZE:.0e}, where the computation stops, so no "
            "figure can be trusted. Set max_size, or raise size_prior."
        )
    elif mean_share > 0.01 or variance_share > 0.25:
        figures = "mean and the variance shares" if mean_share > 0.01 else "variance shares"
        yield (
            f"The posterior of N has so long a tail that the {figures} depend on where its range ends. The median and "
            "the interval do not. Set max_size to the largest population that is possible."
        )

"""Linkage averaging: the mixture of the posteriors of N over the draws of the linkage (Sadinle 2018, section 4)."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from linkcr._mcmc.sampling import Progress, run_parallel
from linkcr._population.panels import LARGEST_SIZE, Panels
from linkcr._population.posterior import SizePosterior
from linkcr._population.sums import LogWeights, sum_over_sizes
from linkcr._utils.messages import argument, either
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import Kind, kind_of

_CURVES = 30
_CURVE_BINS = 128
_BATCH_CELLS = 8192  # tables times models: a batch then takes about 40 MB
_LARGEST_BATCH = 128
_FAR_TAIL = 1e-3
_REMOTE_TAIL = 1e-6

ENDLESS = Kind.ENDLESS(
    f"The posterior of N does not die away before {LARGEST_SIZE:.0e}, where the computation stops, so no figure can "
    "be trusted. Set ",
    argument("max_size"),
    ", or raise ",
    argument("size_prior"),
    ".",
)


def average_over_draws(
    weights: LogWeights,
    table_of_draw: Integers,
    max_size: int | None,
    verbose: bool | None,
    n_jobs: int | None = None,
    *,
    by_draw: bool = False,
) -> tuple[SizePosterior, Floats]:
    """The averaged posterior with any doubts about its range, and each model's probability given each table.

    `table_of_draw` says which of the distinct tables in `weights` each draw gave. With `by_draw`, the posterior keeps
    that of each draw.
    """
    average = partial(_average, weights, table_of_draw, verbose, n_jobs)
    posterior, probability = average(max_size, by_draw)
    uncapped = posterior if max_size is None else average(None)[0]
    posterior.warnings = tuple(_range_doubts(posterior, uncapped, max_size))
    posterior.unbounded_share = float(Kind.ENDLESS in map(kind_of, posterior.warnings))
    if max_size is None and _tail_rules_variance(posterior):
        # One unlikely graph can make the variance infinite, and then all of it would be put down to sampling.
        cap = max(posterior.quantile(1 - _FAR_TAIL), int(weights.listed.max()))
        posterior._variances, posterior._variance_cap = average(cap)[0]._variances, cap
    return posterior, probability


def _average(
    weights: LogWeights,
    table_of_draw: Integers,
    verbose: bool | None,
    n_jobs: int | None,
    max_size: int | None,
    by_draw: bool = False,
) -> tuple[SizePosterior, Floats]:
    listed, n_models = weights.listed, len(weights.power)
    share = np.bincount(table_of_draw) / len(table_of_draw)
    thinned = np.linspace(0, len(table_of_draw) - 1, min(_CURVES, len(table_of_draw))).astype(int)
    drawn = table_of_draw[thinned].tolist() if len(listed) > 1 else []
    batch_size = int(np.clip(_BATCH_CELLS // n_models, 1, _LARGEST_BATCH))
    with Progress("Population size", len(listed), verbose) as progress:

        def summarise(first: int) -> tuple[Floats, Floats, Panels, dict[int, Any]]:
            batch = np.arange(first, min(first + batch_size, len(listed)))
            sums = sum_over_sizes(weights, batch, max_size, unlikely_models=len(listed) == 1)
            mean = (sums.probability * sums.mean).sum(axis=1)
            between = (sums.probability * (sums.mean - mean[:, None]) ** 2).sum(axis=1)
            within = (sums.probability * sums.variance).sum(axis=1)
            table = sums.table
            part = Panels(sums.pmf.start, sums.pmf.width, sums.pmf.values * share[table, None]).merged()
            given = {
                one: SizePosterior(*sums.pmf[table == one].binned(_CURVE_BINS), listed=listed[one])
                for one in batch.tolist()
                if by_draw or one in drawn
            }
            progress.advance(len(batch))
            return sums.probability, np.array([mean, between, within]), part, given

        batches = run_parallel(summarise, range(0, len(listed), batch_size), n_jobs)
    probabilities, moments, parts, given_by_batch = zip(*batches, strict=True)
    mean, between, within = np.hstack(moments)
    given = {one: posterior for own in given_by_batch for one, posterior in own.items()}
    variances = np.array([(mean - share @ mean) ** 2, between, within]) @ share
    posterior = SizePosterior(
        *Panels.join(parts).binned(),
        listed=float(share @ listed),
        variances=variances * [len(listed) > 1, n_models > 1, 1],  # exactly zero, not rounding noise
        curves=[given[one]._curve() for one in drawn] or None,
    )
    posterior._by_draw = [given[one] for one in table_of_draw.tolist()] if by_draw else []
    return posterior, np.concatenate(probabilities)


def _tail_rules_variance(posterior: SizePosterior) -> bool:
    """Whether there is a variance to share out, and most of it lies in the far tail."""
    return bool(posterior._variances[:2].any()) and posterior._tail_shares(_FAR_TAIL)[1] > 0.5


def _range_doubts(posterior: SizePosterior, uncapped: SizePosterior, max_size: int | None) -> Iterator[str]:
    """Where the end of the range of N, and not the data, decides a figure."""
    if max_size is not None and uncapped._above(max_size) > 1e-3:
        yield Kind.LONG_TAIL(
            argument("max_size", f"{max_size:,}"),
            ", not the data, sets the upper bound and the mean: without it, N is larger than that with probability "
            f"{uncapped._above(max_size):.1%}. Raise it, unless you know that N cannot be larger.",
            subject="cap",
        )
    elif max_size is not None and uncapped.mean() > 1.01 * posterior.mean():
        yield Kind.LONG_TAIL(
            "The mean of N rests on ",
            argument("max_size", f"{max_size:,}"),
            " and grows with it. Report the median and the interval.",
            subject="mean at cap",
        )
    elif posterior._above(LARGEST_SIZE // 2) > 1e-4:
        yield ENDLESS
    elif posterior._tail_shares(_REMOTE_TAIL)[0] > 0.01:
        yield Kind.LONG_TAIL(
            "The posterior of N has so long a tail that its mean depends on where the range ends. ",
            either("Report the median and the interval, which do not, or set", "If you need the mean, set"),
            " ",
            argument("max_size"),
            " to the largest population that is possible.",
        )
    elif max_size is not None and _tail_rules_variance(posterior):
        yield Kind.LONG_TAIL(
            "The variance shares rest on the far tail of N, and so on ",
            argument("max_size", f"{max_size:,}"),
            ".",
            subject="shares",
        )

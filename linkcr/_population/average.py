"""Linkage averaging: the mixture of the posteriors of N over the draws of the linkage (Sadinle 2018, section 4)."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from linkcr._mcmc.sampling import Progress, run_parallel
from linkcr._population.panels import Panels
from linkcr._population.posterior import N_CURVES, SizePosterior
from linkcr._population.sums import LogWeights, sum_over_sizes
from linkcr._population.tails import FAR_TAIL, cap_doubt, tail_doubts, tail_rules_variance, with_range_doubts
from linkcr._utils.messages import argument
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import Kind

_CURVE_BINS = 128
_BATCH_CELLS = 8192  # tables times models: a batch then takes about 40 MB
_LARGEST_BATCH = 128
_REMOTE_TAIL = 1e-6  # a mean that owes a hundredth to this last part of the probability gets a warning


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
    posterior = with_range_doubts(posterior, _range_doubts(posterior, uncapped, max_size))
    if max_size is None and _tail_rules_shares(posterior):
        cap = max(posterior.quantile(1 - FAR_TAIL), int(weights.listed.max()))
        posterior = posterior._replace(variances=average(cap)[0]._variances, variance_cap=cap)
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
    thinned = np.linspace(0, len(table_of_draw) - 1, min(N_CURVES, len(table_of_draw))).astype(int)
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
        by_draw=[given[one] for one in table_of_draw.tolist()] if by_draw else (),
    )
    return posterior, np.concatenate(probabilities)


def _tail_rules_shares(posterior: SizePosterior) -> bool:
    """Whether there is a variance to share out, and most of it lies in the far tail."""
    return bool(posterior._variances[:2].any()) and tail_rules_variance(posterior)


def _range_doubts(posterior: SizePosterior, uncapped: SizePosterior, max_size: int | None) -> Iterator[str]:
    """A warning if the end of the range of N, and not the data, decides a figure."""
    if max_size is not None and (beyond := uncapped._above(max_size)) > FAR_TAIL:
        yield cap_doubt(max_size, f"without it, N is larger than that with probability {beyond:.1%}")
    elif max_size is not None and uncapped.mean() > 1.01 * posterior.mean():
        yield Kind.LONG_TAIL(
            "The mean of N rests on ",
            argument("max_size", f"{max_size:,}"),
            " and grows with it. Report the median and the interval.",
            subject="mean at cap",
        )
    elif doubts := tail_doubts(posterior, _REMOTE_TAIL, 0.01, "depends on where the range ends"):
        yield from doubts
    elif max_size is not None and _tail_rules_shares(posterior):
        yield Kind.LONG_TAIL(
            "The variance shares rest on the far tail of N, and so on ",
            argument("max_size", f"{max_size:,}"),
            ".",
            subject="shares",
        )

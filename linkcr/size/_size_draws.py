"""From draws of N for each table of a stack to the averaged posterior, its variance shares and its diagnostics."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import rankdata

from linkcr._mcmc.sampling import MAX_R_HAT, diagnose
from linkcr._population import (
    COARSE,
    FAR_TAIL,
    FINE,
    LARGEST_SIZE,
    N_CURVES,
    SizePosterior,
    bin_sizes,
    cap_doubt,
    tail_doubts,
    tail_rules_variance,
    with_range_doubts,
)
from linkcr._utils.messages import argument, either
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import Kind

_LEAST_ESS = 400  # effective draws of N, below which there is a warning
_CURVE_DRAWS = 400  # behind each curve of a plot


class SizeDraws:
    """For each of `tables`: `values` of shape (chains, draws, numbers) with N first, its `share` and its `listed`.

    The tables are in the order of their stratified sample, which left out the share `skipped` of the stack.
    """

    def __init__(self, tables: Integers, values: Sequence[Floats], share: Floats, listed: NDArray[Any], skipped: float):
        self._skipped = skipped
        self.tables, self._values, self._share, self._listed = tables, values, share, listed
        lengths = np.array([one.shape[1] for one in values])
        self.values = np.hstack(values)
        self.table = np.repeat(np.arange(len(values)), lengths)
        self.sizes = self.values[..., 0]
        self.weight = np.broadcast_to((share / lengths / len(self.sizes))[self.table], self.sizes.shape)
        # Differences between tables are no sign of slow mixing.
        medians = np.array([np.median(one[..., 0]) for one in values])
        self.r_hat, self.ess = diagnose({"N": self.sizes / medians[self.table]}).loc["N", ["r_hat", "ess"]]

    def diagnostics(self) -> pd.DataFrame:
        mean = np.average(self.sizes, weights=self.weight)
        sd = np.sqrt(np.average((self.sizes - mean) ** 2, weights=self.weight))
        ess = 1 / (1 / self.ess + self._thinning_error())
        return pd.DataFrame({"mean": mean, "sd": sd, "r_hat": self.r_hat, "ess": ess}, index=["N"])

    def posterior(self, max_size: int | None, twins: Floats | None = None) -> SizePosterior:
        """The average over the tables, with its doubts.

        `twins` holds a second N for each draw, given the same one of several models, or NaN where there is none.
        """
        posterior = self._average(max_size, twins)
        if len(self._share) > 1:
            shown = np.searchsorted(np.cumsum(self._share), (np.arange(N_CURVES) + 0.5) / N_CURVES)
            posterior = posterior._replace(curves=np.array([self._curve(t) for t in shown]))
        return with_range_doubts(posterior, [*self._mixing_doubts(), *self._range_doubts(posterior, max_size)])

    def within(self, listed: Floats, most: int) -> "SizeDraws":
        """A copy with each table's `listed` as weighted, and any draw beyond the range of N moved to its end."""
        draws = copy.copy(self)
        draws._listed = listed[self.tables]
        draws.sizes = np.clip(self.sizes, np.floor(draws._listed[self.table]), most)
        return draws

    def part(self, number: int, listed: Floats, twins: Floats | None) -> SizePosterior:
        """The posterior of another of each draw's numbers, which counts some of the people. `listed` is by table."""
        part = copy.copy(self)
        part.sizes, part._listed = self.values[..., number].clip(max=LARGEST_SIZE), listed[self.tables]
        return part._average(None, twins)

    def by_draw(self, table_of_draw: Integers) -> list[SizePosterior]:
        """The posterior given each draw of a stack that was not thinned."""
        given = {
            table: SizePosterior(*bin_sizes(own[..., 0], None, FINE), listed=listed)
            for table, own, listed in zip(self.tables.tolist(), self._values, self._listed, strict=True)
        }
        return [given[table] for table in table_of_draw.tolist()]

    def _curve(self, t: int) -> Floats:
        """Table t's curve. With few draws it borrows its neighbours', or the noise would pass for doubt about links."""
        reach = _CURVE_DRAWS // self._values[t][..., 0].size // 2
        sizes = self.sizes[:, np.abs(self.table - t) <= reach]
        return SizePosterior(*bin_sizes(sizes, None, COARSE), listed=self._listed[t])._curve()

    def _average(self, max_size: int | None, twins: Floats | None) -> SizePosterior:
        posterior = SizePosterior(
            *bin_sizes(self.sizes, self.weight, FINE),
            listed=float(self._share @ self._listed),
            variances=self._variances(twins, np.inf),
        )
        shared = twins is not None or len(self._share) > 1
        if shared and max_size is None and tail_rules_variance(posterior):
            cap = posterior.quantile(1 - FAR_TAIL)
            return posterior._replace(variances=self._variances(twins, cap), variance_cap=cap)
        return posterior

    def _variances(self, twins: Floats | None, cap: float) -> Floats:
        """The variances of N owed to linkage, model and sampling, among the draws up to `cap`."""
        weight = self.weight * (self.sizes <= cap)
        weight = weight / weight.sum()
        gap = self.sizes - (weight * self.sizes).sum()
        total = (weight * gap**2).sum()
        linkage = min(self._between_tables(gap, weight), total) if len(self._share) > 1 else 0.0
        sampling = total - linkage
        if twins is not None and (paired := (twins <= cap) & (weight > 0)).any():
            sampling = min(np.average((self.sizes - twins)[paired] ** 2, weights=weight[paired]) / 2, sampling)
        return np.array([linkage, total - linkage - sampling, sampling])

    def _between_tables(self, gap: Floats, weight: Floats) -> float:
        """The variance of the tables' means."""
        squares = _square_without_noise(self._chain_sums(weight * gap))
        mass = np.bincount(self.table, weight.sum(axis=0))
        return max(float((squares[mass > 0] / mass[mass > 0]).sum()), 0.0)

    def _thinning_error(self) -> float:
        """The variance that the choice of tables adds to the mean rank of N, over that of one draw's rank."""
        if not self._skipped or len(self._share) == 1:
            return 0.0
        rank = rankdata(self.sizes).reshape(self.sizes.shape) / self.sizes.size - 0.5
        steps = np.diff(self._chain_sums(self.weight * rank) / self._share[:, None], axis=0)
        # Neighbours in a stratified sample differ by twice the variance within a part; a rank's variance is 1/12.
        return max(6 * self._skipped * float(_square_without_noise(steps) @ self._share[1:]) * self._share.min(), 0.0)

    def _chain_sums(self, values: Floats) -> Floats:
        """The sums of `values` by table and by chain. A single chain is split into halves."""
        starts = np.flatnonzero(np.diff(self.table, prepend=-1))
        if len(values) > 1:
            return np.asarray(np.add.reduceat(values, starts, axis=1).T)
        middles = starts + (np.diff(starts, append=len(self.table)) + 1) // 2
        return np.add.reduceat(values[0], np.column_stack([starts, middles]).ravel()).reshape(-1, 2)

    def _mixing_doubts(self) -> Iterator[str]:
        if not (self.r_hat <= MAX_R_HAT and self.ess >= _LEAST_ESS):
            yield Kind.NOT_CONVERGED(
                f"The chains have not mixed: N has R-hat {self.r_hat:.2f} and {self.ess:,.0f} effective draws, where "
                f"at most {MAX_R_HAT} and at least {_LEAST_ESS} are needed. The posterior may have several modes, and "
                "the figures will change with ",
                argument("random_state"),
                ". Set ",
                argument("n_draws"),
                f" well above {self.sizes.shape[1]:,}.",
                subject="size",
            )
        if self._thinning_error() > 1 / _LEAST_ESS:
            yield Kind.NOT_CONVERGED(
                f"The stack was thinned to {len(self._share):,} tables, which differ so much that they are worth only "
                f"{1 / self._thinning_error():,.0f} effective draws of N. ",
                either("Raise max_tables.", "In Python, max_tables keeps more."),
                subject="thinned",
            )

    def _range_doubts(self, posterior: SizePosterior, max_size: int | None) -> Iterator[str]:
        listed, end = self._listed[self.table], max_size or LARGEST_SIZE
        near_end = self.weight[self.sizes - listed >= 0.9 * (end - listed)].sum()
        if max_size is not None and near_end > FAR_TAIL:
            yield cap_doubt(max_size, f"{near_end:.1%} of the probability lies in the last tenth of the range")
        else:
            yield from tail_doubts(posterior, FAR_TAIL, 0.02, "rests on a few draws")


def _square_without_noise(parts: Floats) -> Floats:
    """The square of each row's expected sum, from products of independent parts: their squares would add noise."""
    n_parts = parts.shape[1]
    return (parts.sum(axis=1) ** 2 - (parts**2).sum(axis=1)) * n_parts / (n_parts - 1)

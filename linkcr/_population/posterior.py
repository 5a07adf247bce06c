"""The posterior distribution of the population size."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from linkcr._mcmc.sampling import seed_sequence
from linkcr._population.result import SizeResult
from linkcr._utils.html import size_card
from linkcr._utils.typing import Floats
from linkcr._utils.validation import check_integer, check_number
from linkcr._utils.warnings import Kind, warn, with_warnings

VARIANCE_SOURCES = {
    "linkage": "doubt about which records are the same person",
    "model": "doubt about how the lists depend on each other",
    "sampling": "chance in who was listed",
}
N_CURVES = 30  # draws of the linkage whose own posteriors are kept, for a plot
_CURVE_POINTS = 200
_LONG_PMF, _LONGEST_PMF = 10**6, 10**7


class SizePosterior(SizeResult):
    r"""The posterior distribution of N, the number of people whether listed or not.

    .. math::

        p(N) = \frac{1}{D} \sum_{d=1}^{D} p(N \mid \text{table}_d)

    is Sadinle's (2018) linkage average over the capture tables of D draws of the linkage. One known table has D = 1.

    A fitted size model holds one as ``posterior_``; the constructor is for the package's own models.

    Attributes
    ----------
    variance_shares : dict
        The shares of the variance of N owed to ``"linkage"``, ``"model"`` and ``"sampling"``. They sum to one.
        If the last thousandth of the probability holds most of the variance and no ``max_size`` was set, they are the
        shares without that tail, and `summary` says so.
    has_upper_bound : bool
        False if the data leave the upper end of the 95% interval to the prior, as they do for lists without overlap.
        The methods still answer, but that end, the mean and perhaps the median should not be reported.
    unbounded_share : float
        The probability of the linkages and models under which the data give N no upper bound. It is zero if it is too
        small to decide the interval. From one half, the median is the prior's too.
    warnings : tuple of str
        The doubts raised about this result when it was computed.
    by_stratum : dict of stratum to SizePosterior, or None

    References
    ----------
    Sadinle (2018). Bayesian propagation of record linkage uncertainty into population size estimation of human rights
    violations. Annals of Applied Statistics 12(2). Equations 4.1 and 4.5.

    Examples
    --------
    >>> from linkcr.datasets import load_kosovo
    >>> from linkcr.size import GraphicalModels
    >>> posterior = GraphicalModels().fit(load_kosovo()).posterior_
    >>> posterior.median(), posterior.interval(0.95)
    (12595, (9827, 16544))
    """

    def __init__(
        self,
        edges: ArrayLike,
        mass: ArrayLike,
        *,
        listed: float,
        variances: ArrayLike = (0.0, 0.0, 1.0),
        variance_cap: int = 0,
        curves: ArrayLike | None = None,
        by_draw: "Sequence[SizePosterior]" = (),
        unbounded_share: float = 0.0,
        warnings: Iterable[str] = (),
        by_stratum: Mapping[Any, Self] | None = None,
        groups: dict[str, dict[Any, Self]] | None = None,
    ) -> None:
        # mass[i] is spread evenly over the sizes from edges[i] to edges[i + 1] - 1.
        edges, mass = np.asarray(edges, np.int64), np.asarray(mass, float)
        if mass.ndim != 1 or edges.shape != (len(mass) + 1,) or (np.diff(edges) <= 0).any():
            raise ValueError("edges must increase, and be one more in number than mass.")
        if not (np.isfinite(mass).all() and (mass >= 0).all() and mass.any()):
            raise ValueError("mass must be finite, not negative, and not all zero.")
        first, last = np.flatnonzero(mass)[[0, -1]]
        self._edges = edges[first : last + 2].copy()
        self._mass = mass[first : last + 1] / mass.sum()
        self._listed = float(listed)
        self._variances = np.array(variances, float)  # in the order of VARIANCE_SOURCES
        self._variance_cap = variance_cap  # if not zero, the variances are those given that N is at most this
        # For some draws of the linkage: (draw, sizes or their probabilities, point).
        self._curves = np.empty((0, 2, _CURVE_POINTS)) if curves is None else np.array(curves, float)
        self._by_draw = by_draw  # given each draw of the linkage, while strata are being added up
        self.unbounded_share, self.warnings = unbounded_share, tuple(warnings)
        self.by_stratum = None if by_stratum is None else dict(by_stratum)
        self._groups = groups

    @property
    def variance_shares(self) -> dict[str, float]:
        total = self._variances.sum()
        return dict(
            zip(VARIANCE_SOURCES, (self._variances / total).tolist() if total > 0 else (0.0, 0.0, 1.0), strict=True)
        )

    @property
    def has_upper_bound(self) -> bool:
        return not self.unbounded_share

    def mean(self) -> float:
        """The mean of N. A long tail pulls it up, so prefer the median."""
        return float(self._mass @ self._centres())

    def median(self) -> int:
        """The median of N."""
        return self.quantile(0.5)

    def quantile(self, q: ArrayLike) -> Any:
        """The least N whose cumulative probability reaches `q`: an int, or an array shaped like `q`."""
        levels = np.asarray(q)
        if levels.dtype.kind not in "iuf" or not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must be between 0 and 1; got {q!r}.")
        cdf = np.concatenate([[0], np.cumsum(self._mass)])
        # Rounding in the sum must not push a level that is reached exactly on to the next size.
        target = levels.astype(float) * cdf[-1] * (1 - 1e-13)
        bins = np.maximum(np.searchsorted(cdf, target) - 1, 0)
        span = self._edges[bins + 1] - self._edges[bins]
        steps = np.ceil((target - cdf[bins]) / self._mass[bins] * span)
        sizes = self._edges[bins] + np.clip(steps, 1, span).astype(np.int64) - 1
        sizes = np.where(levels == 1, self._edges[-1] - 1, sizes)
        return sizes if levels.ndim else int(sizes)

    def interval(self, level: float = 0.95) -> tuple[int, int]:
        """The credible interval with equal tails that holds N with probability `level`."""
        tail = (1 - check_number("level", level, 0, 1, ends=False)) / 2
        low, high = self.quantile([tail, 1 - tail]).tolist()
        return low, high

    def pmf(self, sizes: ArrayLike | None = None) -> pd.Series:
        """The probability of each size, indexed by size.

        Parameters
        ----------
        sizes : array of int, optional
            By default every size in the posterior's range. A range of over a million sizes is narrowed to hold all
            but a millionth of the probability, and cut with a warning at ten million.
        """
        sizes = self._default_sizes() if sizes is None else np.atleast_1d(sizes)
        if sizes.ndim != 1 or sizes.dtype.kind not in "iuf" or (sizes != np.floor(sizes)).any():
            raise ValueError(f"sizes must be a sequence of whole numbers; got {sizes!r}.")
        return pd.Series(self._density(sizes), pd.Index(sizes, name="size"), name="probability")

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """`n` independent draws of N, as an array of shape (n,)."""
        return self.quantile(np.random.default_rng(seed_sequence(random_state)).random(check_integer("n", n, 0)))

    def summary(self, level: float = 0.95) -> str:
        """The result in plain words, with its warnings."""
        return with_warnings(self._figures(level), self.warnings, wrap=True)

    def _figures(self, level: float) -> Iterator[str]:
        (low, high), median, listed = self.interval(level), self._reported_median, round(self._listed)
        shares = self.variance_shares
        on_lists = f"{'About ' if shares['linkage'] > 0 else ''}{listed:,} people are on at least one list"
        if median is not None:
            yield f"Estimated population: {median:,} people (the posterior median)."
        if not self.has_upper_bound:
            yield "These lists cannot say how many people there are in all: the data give no upper bound."
            yield f"There are very probably at least {listed if median is None else low:,}. {on_lists}."
            return
        yield f"If the model's assumptions hold, it is between {low:,} and {high:,} with {100 * level:g}% probability."
        yield f"{on_lists}, so about {max(self.median() - listed, 0):,} are on none."
        cap = f", leaving out sizes above {self._variance_cap:,}," if self._variance_cap else ""
        yield f"The uncertainty (variance){cap} comes from:"
        yield from (f"  {shares[source]:4.0%}  {meaning}" for source, meaning in VARIANCE_SOURCES.items())

    @property
    def _reported_median(self) -> int | None:
        """The median, or None where the prior and not the data would set it."""
        return self.median() if self.unbounded_share < 0.5 else None

    def _in_brief(self, level: float = 0.95) -> str:
        low, high = self.interval(level)
        if self.has_upper_bound:
            return f"{self.median():,} ({100 * level:g}% interval {low:,} to {high:,})"
        return f"at least {low if self._reported_median else round(self._listed):,}, with no upper bound"

    def __repr__(self) -> str:
        doubts = "" if self.has_upper_bound else ", has_upper_bound=False"
        doubts += f", warnings={len(self.warnings)}" if self.warnings else ""
        return f"SizePosterior(median={self.median()}, interval_95={self.interval()}{doubts})"

    def _repr_html_(self) -> str:
        return size_card("SizePosterior", self._figures(0.95), self.warnings, self.by_stratum)

    def _centres(self) -> Floats:
        return (self._edges[:-1] + self._edges[1:] - 1) / 2

    def _spread_over(self, present: NDArray[np.bool_]) -> Self:
        """The posterior given all draws, from this one given those that are `present`. In the others N is zero."""
        given, nobody, share = iter(self._by_draw), SizePosterior([0, 1], [1], listed=0), float(present.mean())
        gap = [1] if self._edges[0] > 1 else []
        return self._replace(
            edges=np.array([0, *gap, *self._edges], np.int64),
            mass=np.array([1 - share, *[0] * len(gap), *share * self._mass]),
            listed=share * self._listed,
            variances=share * (self._variances + np.array([(1 - share) * self.mean() ** 2, 0, 0])),
            by_draw=[next(given) if is_present else nobody for is_present in present],
        )

    def _mean_below(self, cap: int) -> float:
        kept = self._edges[:-1] <= max(cap, self._edges[0])
        return float(np.average(self._centres()[kept], weights=self._mass[kept]))

    def _density(self, sizes: np.ndarray) -> Floats:
        return np.pad(self._mass / np.diff(self._edges), 1)[np.searchsorted(self._edges, sizes, side="right")]

    def _default_sizes(self) -> np.ndarray:
        low, high = self.quantile([0, 1])
        if high - low >= _LONG_PMF:
            low, high = self.interval(1 - 1e-6)
        if high - low >= _LONGEST_PMF:
            high = low + _LONGEST_PMF - 1
            warn(
                Kind.LONG_TAIL(
                    f"The posterior is too wide to list: pmf() stops at {high:,} and leaves out "
                    f"{self._above(high):.2g} of the probability. Pass the sizes that you want, or use quantile()."
                )
            )
        return np.arange(low, high + 1)

    def _above(self, size: int) -> float:
        """The probability that N exceeds `size`."""
        return float(self._mass @ np.clip((self._edges[1:] - 1 - size) / np.diff(self._edges), 0, 1))

    def _curve(self) -> Floats:
        """Sizes and their probabilities, enough to draw the bulk of the distribution."""
        low, high = self.interval(0.999)
        sizes = np.rint(np.geomspace(max(low, 1), max(high, 1), _CURVE_POINTS))
        return np.array([sizes, self._density(sizes)])

    def _tail_shares(self, tail: float) -> tuple[float, float]:
        """The shares of the mean and of the variance that come from the last `tail` of the probability."""
        centres = self._centres()
        remote = self._edges[:-1] > self.quantile(1 - tail)
        first, second = self._mass * centres, self._mass * (centres - self.mean()) ** 2
        if math.sqrt(second.sum()) < 1:  # N is all but certain
            return 0.0, 0.0
        return first[remote].sum() / first.sum(), second[remote].sum() / second.sum()

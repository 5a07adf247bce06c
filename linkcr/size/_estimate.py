"""A population size estimated without a prior, and the rules that combine such estimates."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from linkcr._population import TAIL_SHARE, SizePosterior, SizeResult, with_doubts
from linkcr._utils.html import size_card
from linkcr._utils.messages import compose
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.validation import check_number
from linkcr._utils.warnings import Kind, summarise_warnings, with_warnings
from linkcr.tables import CaptureTables

_LOG_NORMAL = "log-normal"
_MANY_DEGREES = 1e9  # of freedom, at which Student's t stands for the normal


class NoEstimateError(ValueError):
    """The data, and not the arguments, leave the model without an estimate."""


class Estimate(SizeResult):
    """An estimate of N, the number of people whether listed or not.

    A fitted size model holds one as ``estimate_``; the constructor is for the package's own models.

    Attributes
    ----------
    value, std_error : float
    coverage : dict of str to float
        The share of the population that is on each list.
    variance_shares : dict
        The shares of the variance owed to ``"linkage"`` and ``"sampling"``. ``"model"`` is always zero.
    method : str
        How `interval` is found.
    warnings : tuple of str
        The doubts raised about this result when it was computed.
    by_stratum : dict of stratum to Estimate, or None

    References
    ----------
    Chao (1987). Estimating the population size for capture-recapture data with unequal catchability. Biometrics 43(4).
    Rubin (1987). Multiple imputation for nonresponse in surveys. Wiley.

    Examples
    --------
    >>> from linkcr import CaptureTables
    >>> from linkcr.size import Petersen
    >>> estimate = Petersen().fit(CaptureTables([0, 60, 30, 20], ["police", "hospital"])).estimate_
    >>> estimate.value, estimate.coverage
    (200.0, {'police': 0.4, 'hospital': 0.25})
    """

    def __init__(
        self,
        value: float,
        *,
        sampling: float,
        linkage: float = 0.0,
        listed: float,
        least: float,
        list_sizes: Mapping[str, float],
        degrees: float = _MANY_DEGREES,
        method: str = _LOG_NORMAL,
        bounds: Callable[[float], tuple[float, float]] | None = None,
        by_draw: ArrayLike = (0.0,),
        warnings: Iterable[str] = (),
        by_stratum: Mapping[Any, Self] | None = None,
        groups: dict[str, dict[Any, Self]] | None = None,
    ) -> None:
        self.value, self.method = float(value), method
        self._sampling, self._linkage, self._degrees = float(sampling), float(linkage), degrees
        self._listed, self._least, self._list_sizes = float(listed), float(least), dict(list_sizes)
        self._bounds = bounds  # gives the interval for a level, in place of the log-normal one
        # How far N moves for one standard error of each input that other strata share.
        self._shared: Floats = np.zeros(2)
        self._by_draw = np.array(by_draw, float)  # the estimate from each draw of the linkage, less their mean
        self.warnings, self._groups = tuple(warnings), groups
        self.by_stratum = None if by_stratum is None else dict(by_stratum)

    @property
    def std_error(self) -> float:
        return math.sqrt(self._sampling + self._linkage)

    @property
    def coverage(self) -> dict[str, float]:
        return {name: size / self.value for name, size in self._list_sizes.items()}

    @property
    def variance_shares(self) -> dict[str, float]:
        linkage = self._linkage / (self._linkage + self._sampling) if self._linkage else 0.0
        return {"linkage": linkage, "model": 0.0, "sampling": 1 - linkage}

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The confidence interval. It never reaches below the number of people known to exist."""
        level = check_number("level", level, 0, 1, ends=False)
        if self._bounds is not None:
            return self._bounds(level)
        beyond, quantile = self.value - self._least, float(stdtrit(self._degrees, (1 + level) / 2))
        if beyond <= 1e-9 * self.value:
            return self.value, self.value + quantile * self.std_error
        factor = math.exp(min(quantile * math.sqrt(math.log1p((self.std_error / beyond) ** 2)), 100))
        return self._least + beyond / factor, self._least + beyond * factor

    def _spread_over(self, present: NDArray[np.bool_]) -> Self:
        """The estimate from all draws, given this one from those that are `present`. In the others N is zero."""
        by_draw, share = np.zeros(len(present)), float(present.mean())
        by_draw[present] = self.value + self._by_draw
        return self._replace(
            value=float(by_draw.mean()),
            sampling=share * self._sampling,
            linkage=float((1 + 1 / len(present)) * by_draw.var(ddof=1)),
            listed=share * self._listed,
            least=0.0,
            list_sizes={name: share * size for name, size in self._list_sizes.items()},
            degrees=len(present) - 1,
            method=f"Rubin's rules, {_LOG_NORMAL}",
            bounds=None,
            by_draw=by_draw - by_draw.mean(),
        )

    def summary(self, level: float = 0.95) -> str:
        """The result in plain words, with its warnings."""
        return with_warnings(self._figures(level), self.warnings, wrap=True)

    def _figures(self, level: float) -> list[str]:
        low, high = self.interval(level)
        lines = [
            f"Estimated population: {self.value:,.0f} people (standard error {self.std_error:,.1f}).",
            f"If the model's assumptions hold, the {100 * level:g}% confidence interval is {low:,.0f} to {high:,.0f} "
            f"({self.method}).",
            f"{'About ' if self._linkage or self._listed % 1 else ''}{self._listed:,.0f} people are on at least one "
            f"list, so about {max(self.value - self._listed, 0):,.0f} are on none.",
            f"Coverage: {', '.join(f'{name} {share:.1%}' for name, share in self.coverage.items())}.",
        ]
        if self._linkage:
            lines.append(f"Doubt about the links is {self.variance_shares['linkage']:.0%} of the variance.")
        return lines

    def __repr__(self) -> str:
        doubts = f", warnings={len(self.warnings)}" if self.warnings else ""
        return f"Estimate(value={self.value:.1f}, std_error={self.std_error:.1f}{doubts})"

    def _repr_html_(self) -> str:
        return size_card("Estimate", self._figures(0.95), self.warnings, self.by_stratum)


def figures_of(result: SizePosterior | Estimate, level: float) -> tuple[float | None, float, float | None]:
    """The estimate and the ends of its interval. A figure that only the prior would set is None."""
    low, high = result.interval(level)
    if isinstance(result, Estimate):
        return result.value, low, high
    median = result._reported_median
    return median, result._listed if median is None else low, high if result.has_upper_bound else None


def list_sizes(tables: CaptureTables) -> Integers:
    """The number of people on each list, of shape (draws, lists)."""
    return tables._occupied @ tables._on_list


def pooled_petersen(tables: CaptureTables) -> Floats:
    """Petersen's estimate, pooled over the pairs of lists, for each draw."""
    occupied, times = tables._occupied.astype(float), np.bitwise_count(tables._cells).astype(float)
    sizes = occupied @ tables._on_list
    return np.asarray((sizes.sum(axis=1) ** 2 - (sizes**2).sum(axis=1)) / (occupied @ (times * (times - 1)) + 1))


def listed_only(tables: CaptureTables) -> Estimate:
    """An estimate that counts only the people listed, as if nobody had been missed."""
    listed = tables._listed
    return combine_draws(tables, np.arange(len(tables)), listed.astype(float), np.zeros(len(tables)), "")


def combine_draws(
    distinct: CaptureTables,
    table_of_draw: Integers,
    value: Floats,
    sampling: Floats,
    failure: str,
    *,
    linkage: ArrayLike = 0.0,
    listed: Floats | None = None,
    least: Floats | None = None,
    on_lists: Floats | None = None,
) -> Estimate:
    """Rubin's rules over the draws, from each distinct table's estimate and variances.

    A `value` of NaN marks a table without an estimate, for the reason in `failure`. `listed` and `least`, the lowest
    possible N, are the table's total unless given. So are the people `on_lists`, of shape (tables, lists).
    """
    lost = np.isnan(value)[table_of_draw]
    where = f"In {lost.sum():,} of {len(lost):,} draws of the linkage: " if not lost.all() else ""
    if lost.mean() >= TAIL_SHARE:
        raise NoEstimateError(compose(where, failure))
    kept = table_of_draw[~lost]
    listed = distinct._listed.astype(float) if listed is None else listed
    sizes = list_sizes(distinct) if on_lists is None else on_lists
    within_linkage = np.broadcast_to(np.asarray(linkage, float), value.shape)[kept].mean()
    within = sampling[kept].mean() + within_linkage
    between = (1 + 1 / len(kept)) * value[kept].var(ddof=1) if np.ptp(value[kept]) else 0.0
    estimate = Estimate(
        value[kept].mean(),
        sampling=sampling[kept].mean(),
        linkage=between + within_linkage,
        listed=listed[kept].mean(),
        least=(listed if least is None else least)[kept].min(),
        list_sizes=dict(zip(distinct.lists, sizes[kept].mean(axis=0).tolist(), strict=True)),
        degrees=min((len(kept) - 1) * (1 + within / between) ** 2, _MANY_DEGREES) if between else _MANY_DEGREES,
        method=f"Rubin's rules, {_LOG_NORMAL}" if between else _LOG_NORMAL,
        by_draw=np.where(lost, 0, value[table_of_draw] - value[kept].mean()),
    )
    left_out = [Kind.LEFT_OUT(where, failure, " Those draws are left out.", subject="draws")] if lost.any() else []
    return with_doubts(estimate, [*left_out, *_vagueness(estimate)])


def _vagueness(estimate: Estimate) -> Iterator[str]:
    if estimate.std_error > estimate.value / 2:
        yield Kind.SMALL_OVERLAP(
            f"The standard error, {estimate.std_error:,.0f}, is over half of the estimate: the overlaps are too small "
            "to settle N under this model. Report the interval, and not the estimate alone."
        )
    elif estimate.value > 100 * estimate._listed:
        yield Kind.SMALL_OVERLAP(
            f"The estimate is {estimate.value / estimate._listed:,.0f} times the number listed. With so little "
            "overlap, a few missed links or slight dependence between the lists would change it greatly.",
            subject="ratio",
        )


def total_estimate(
    by_stratum: Mapping[Any, Estimate], weights: Mapping[Any, float] | None = None, *, within_draws: bool = False
) -> Estimate:
    """The sum of weight times size over strata that are independent, but for the inputs that they share.

    With `within_draws`, their draws may depend on each other too.
    """
    parts = list(by_stratum.values())
    weight = np.array([1.0 if weights is None else weights[stratum] for stratum in by_stratum], float)
    shared = weight[:, None] * np.array([part._shared for part in parts])
    covariance = (shared.sum(axis=0) ** 2).sum() - (shared**2).sum()
    variance = weight**2 * [part.std_error**2 for part in parts]
    spread = (variance**2 / [part._degrees for part in parts]).sum()
    degrees = float(variance.sum() ** 2 / spread) if spread else _MANY_DEGREES  # Satterthwaite's
    if within_draws:
        gaps = weight[:, None] * np.array([part._by_draw for part in parts])
        n_draws = gaps.shape[1]
        between, apart = ((1 + 1 / n_draws) * (own**2).sum() / (n_draws - 1) for own in (gaps.sum(axis=0), gaps))
        covariance += between - apart
        ratio = (variance.sum() + covariance) / between if between else math.inf
        degrees = (n_draws - 1) * min(ratio, math.sqrt(_MANY_DEGREES)) ** 2
    return Estimate(
        float(weight @ [part.value for part in parts]),
        sampling=float(weight**2 @ [part._sampling for part in parts]),
        linkage=max(float(weight**2 @ [part._linkage for part in parts] + covariance), 0),
        listed=float(weight @ [part._listed for part in parts]),
        least=float(weight @ [part._least for part in parts]),
        list_sizes={name: float(weight @ [part._list_sizes[name] for part in parts]) for name in parts[0]._list_sizes},
        degrees=degrees,
        method=f"sum over strata, {_LOG_NORMAL}",
        warnings=summarise_warnings({stratum: part.warnings for stratum, part in by_stratum.items()}),
        by_stratum=by_stratum,
    )


@dataclass(frozen=True, eq=False)
class PercentileInterval:
    """The ends of the bootstrap's percentile interval for any level, widened if need be to hold the estimate."""

    replicates: Floats
    estimate: float

    def __call__(self, level: float) -> tuple[float, float]:
        low, high = np.quantile(self.replicates, [(1 - level) / 2, (1 + level) / 2])
        return float(min(low, self.estimate)), float(max(high, self.estimate))

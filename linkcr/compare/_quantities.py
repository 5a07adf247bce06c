"""Comparators of numbers and dates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from linkcr._core.scoring import DateScorer, NumberScorer, Scorer
from linkcr.compare._base import SKETCH_SIZES, Codes, Comparator, Sketch, settle_cuts
from linkcr.records import Column, Lists, code_column

#: The default cuts of a number are the differences within which these shares of the unequal pairs lie, so that units do
#: not matter.
_CLOSEST_SHARES = (0.02, 0.06, 0.15)
#: The quantiles of a column from which those differences are taken.
_QUANTILE_POINTS = 500
#: Two dates within this many days are at the level of one wrong part, since an event is often reported some days late.
_CLOSE_DAYS = 7
_AS_FAR_AS_KNOWN = "equal as far as known"


@dataclass(frozen=True, repr=False)
class Difference(Comparator):
    """Levels by the absolute difference of two numbers.

    Parameters
    ----------
    cuts : sequence of numbers, optional
        The largest difference of each level after equality, in rising order. One more level holds the rest. By
        default, the differences within which 2%, 6% and 15% of all unequal pairs lie, so units do not matter.
    missing : collection, default=()
        Values that stand for "unknown".

    Examples
    --------
    >>> from linkcr.compare import Difference
    >>> Difference((1, 3)).labels
    ('equal', 'within 1', 'within 3', 'different')
    """

    cuts: Sequence[float] | None = None

    _form: ClassVar[str] = "number"

    def __post_init__(self) -> None:
        if self.cuts is not None:
            settle_cuts(self)

    @property
    def labels(self) -> tuple[str, ...]:
        return ("equal", *(f"within {cut:g}" for cut in self.cuts or ()), "different")

    def _adapt(self, column: Column) -> Self:
        if self.cuts is not None or len(column.values) < 3:
            return self
        seen = np.sort(np.repeat(column.values, column.counts))
        points = seen[np.linspace(0, len(seen) - 1, min(len(seen), _QUANTILE_POINTS)).astype(int)]
        gaps = (points[:, None] - points).ravel()
        cuts = np.quantile(gaps[gaps > 0], _CLOSEST_SHARES, method="lower")
        return replace(self, cuts=sorted({float(f"{cut:.9g}") for cut in cuts}))

    def _scorer(self, values: NDArray[Any]) -> Scorer:
        cuts = np.multiply(self.cuts or (), 1 + 1e-8)  # 1.3 - 1.2 exceeds 0.1 in floating point
        return NumberScorer(self._last, np.ascontiguousarray(values, float), cuts)

    def _near_keys(self, values: NDArray[Any]) -> list[Codes]:
        if not self.cuts:
            return []
        # Two numbers within half a bin share a bin on one of two staggered grids.
        bins = values / (2 * self.cuts[len(self.cuts) // 2])
        return [np.unique(np.floor(bins + shift), return_inverse=True)[1] for shift in (0, 0.5)]


def _day_numbers(dates: NDArray[np.int32]) -> NDArray[np.float64]:
    """Days since 1970; NaN where a part is unknown or impossible."""
    year, month, day = np.moveaxis(dates.astype(np.int64), -1, 0)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    first, following = ((months + step).astype("datetime64[D]").astype(np.int64) for step in (0, 1))
    real = (year > 0) & (month > 0) & (month <= 12) & (day > 0) & (day <= following - first)
    return np.where(real, first + day - 1, np.nan)


@dataclass(frozen=True, repr=False)
class Date(Comparator):
    """Levels for dates, which may be partly known or impossible.

    By default the levels are: equal; a slip (one wrong digit, day and month exchanged, or a day, a month or a year
    apart); equal as far as known ("1985" and "1985-03-04"); one part different, or within a week; different.

    Parameters
    ----------
    cuts : sequence of numbers, optional
        Levels by distance instead: the largest number of days for each, in rising order. Exchanged day and month
        count as the closest. The level "equal as far as known" exists in both forms if some date is incomplete.
    dayfirst : bool or mapping of list name to bool, optional
        Whether 01/02/2003 is the first of February. Needed only when a list's own dates do not settle it.
    missing : collection, default=()
        Values that stand for "unknown", such as ``"1900-01-01"``.

    Examples
    --------
    >>> from linkcr.compare import Date
    >>> Date((7, 366), dayfirst=True).labels
    ('equal', 'within 7 days', 'within 366 days', 'different')
    """

    cuts: Sequence[float] | None = None
    dayfirst: bool | Mapping[str, bool] | None = None
    _partial: bool = field(default=False, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.cuts is not None:
            settle_cuts(self)

    @property
    def labels(self) -> tuple[str, ...]:
        near = ["a slip", "one part different"] if self.cuts is None else [f"within {c:g} days" for c in self.cuts]
        if self._partial:
            near.insert(1, _AS_FAR_AS_KNOWN)
        return ("equal", *near, "different")

    def _code(self, lists: Lists, name: str) -> Column:
        return code_column(lists, name, "date", missing=self.missing, dayfirst=self.dayfirst)

    def _adapt(self, column: Column) -> Self:
        return self._with(_partial=bool((column.values == 0).any()))

    def _scorer(self, values: NDArray[Any]) -> Scorer:
        dates = np.ascontiguousarray(values, np.int32)
        cuts = np.array((1, _CLOSE_DAYS) if self.cuts is None else self.cuts, float)
        partial = self.labels.index(_AS_FAR_AS_KNOWN) if self._partial else 0
        return DateScorer(self._last, dates, _day_numbers(dates), cuts, self.cuts is None, partial)

    def _sketch(self, values: NDArray[Any]) -> Sketch:
        if self.cuts is not None:
            return super()._sketch(values)
        # The features are the parts, with day and month alike. A date early in a month also takes those of the month
        # before, so that any two close dates share two features.
        year, month, day = values.astype(np.int64).T
        early = day <= _CLOSE_DAYS
        features = [
            year % 31,
            32 + month % 32,
            np.where((day - month) % 32, 32 + day % 32, 31),
            np.where(early & (month == 1), year - 1, year) % 31,
            32 + np.where(early, (month - 2) % 12 + 1, month % 32),
        ]
        bits = np.bitwise_or.reduce(np.uint64(1) << np.array(features, np.uint64))
        best_level = np.ones((SKETCH_SIZES,) * 3, np.uint8)
        best_level[1:, 1:, :2] = self._last
        return Sketch(bits, np.bitwise_count(bits) * values.all(axis=1), best_level)

    def _near_keys(self, values: NDArray[Any]) -> list[Codes]:
        year, month, day = values.astype(np.int64).T
        either_order = np.minimum(month, day) * 100 + np.maximum(month, day)
        keys = [year * 100 + month, year * 100 + day, either_order]
        return [*keys, year] if self._partial else keys

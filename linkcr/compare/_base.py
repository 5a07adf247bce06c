"""What a comparator is: an ordered list of levels, and hints that let an index find close values."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from linkcr._core.scoring import Scorer
from linkcr._utils.validation import check_number
from linkcr.records import Column, Lists, code_column

Codes = NDArray[np.integer]
Levels = NDArray[np.uint8]
Records = NDArray[np.int32]

MISSING = 255  # the level of a pair that lacks a value
MAX_CUTS = 20
SKETCH_SIZES = 32
#: The expected m of a field with two levels. It says only that one person's records mostly agree.
_EXPECTED_M_OF_TWO = (0.9, 0.1)
#: The expected m of other fields: equal, near and different. Most errors are slight, so each near level gets half of
#: the share of the one before.
_EXPECTED_M = (0.75, 0.2, 0.05)


class Sketch(NamedTuple):
    """A cheap bound on the level of two unequal values.

    Each value is a set of `size` features, hashed into `bits`. Two values that share at most c features cannot do
    better than level ``best_level[size_a, size_b, c]``.
    """

    bits: NDArray[np.uint64]
    size: NDArray[np.uint8]
    best_level: Levels


@dataclass(frozen=True, repr=False)
class Comparator(ABC):
    """Sorts pairs of values into levels: 0 is equality, and the last is plain disagreement."""

    missing: Collection[Any] = field(default=(), kw_only=True)

    _form: ClassVar[str] = "text"

    @property
    @abstractmethod
    def labels(self) -> tuple[str, ...]:
        """A readable name for each level."""

    @abstractmethod
    def _scorer(self, values: Any) -> Scorer:
        """The kernel that gives the level of two of these values."""

    @property
    def _last(self) -> int:
        return len(self.labels) - 1

    def _code(self, lists: Lists, name: str) -> Column:
        return code_column(lists, name, self._form, missing=self.missing)

    def _refined(self) -> "Comparator":
        """The form that the default linker uses. The published models keep the plain one."""
        return self

    def _adapt(self, column: Column) -> Self:
        """Settle whatever depends on the data."""
        return self

    def _with(self, **settled: Any) -> Self:
        """A copy with attributes that the data settle, which the constructor does not take."""
        adapted = copy.copy(self)
        vars(adapted).update(settled)
        return adapted

    def _prepare(self, values: NDArray[Any]) -> Any:
        """The distinct values in the form that `_scorer`, `_sketch` and `_near_keys` take."""
        return values

    def _expected_m(self) -> NDArray[np.float64]:
        """The share of true matches expected at each level, before the data are seen."""
        near = len(self.labels) - 2
        if near == 0:
            return np.array(_EXPECTED_M_OF_TWO)
        (equal, close, different), halving = _EXPECTED_M, 0.5 ** np.arange(near)
        return np.concatenate([[equal], close * halving / halving.sum(), [different]])

    def _sketch(self, values: Any) -> Sketch:
        best_level = np.ones((SKETCH_SIZES,) * 3, np.uint8)
        return Sketch(np.zeros(len(values), np.uint64), np.zeros(len(values), np.uint8), best_level)

    def _near_keys(self, values: Any) -> list[Codes]:
        """Coarser codes for the values, such that close values tend to share one."""
        return []

    def __repr__(self) -> str:
        shown = sorted((f for f in fields(self) if f.repr), key=lambda f: bool(f.kw_only))
        changed = [f"{f.name}={getattr(self, f.name)!r}" for f in shown if getattr(self, f.name) != f.default]
        return f"{type(self).__name__}({', '.join(changed)})"


def settle_cuts(comparator: Any, *, equal: float = 0.0, limit: float = np.inf) -> None:
    """Check `cuts`, which run from `equal` towards `limit`, and store them as a tuple without `equal` itself."""
    name, given = f"{type(comparator).__name__} cuts", comparator.cuts
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    cuts = [check_number(name, cut, min(equal, limit), max(equal, limit)) for cut in listed]
    if any(abs(a - equal) >= abs(b - equal) for a, b in pairwise(cuts)) or len(cuts) > MAX_CUTS:
        raise ValueError(f"{name} must be at most {MAX_CUTS} numbers, from the closest level outwards; got {given!r}.")
    object.__setattr__(comparator, "cuts", tuple(int(c) if c.is_integer() else c for c in cuts if c != equal))


@dataclass(frozen=True, repr=False)
class Exact(Comparator):
    """Two levels: the values agree, or they do not.

    Parameters
    ----------
    missing : collection, default=()
        Values that stand for "unknown", such as ``99`` or ``"N/A"``. Every comparator takes this argument.

    Examples
    --------
    >>> from linkcr.compare import Exact
    >>> Exact(missing=[99]).labels
    ('equal', 'different')
    """

    _form: ClassVar[str] = "category"

    @property
    def labels(self) -> tuple[str, ...]:
        return ("equal", "different")

    def _scorer(self, values: Any) -> Scorer:
        return Scorer(self._last)


def pair_keys(left: Codes, right: Codes) -> NDArray[np.int64]:
    """One number for each pair of records, or of codes."""
    return left.astype(np.int64) << 32 | right


def pairs_of_keys(keys: NDArray[np.int64]) -> tuple[Records, Records]:
    """Undo `pair_keys`."""
    return (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)

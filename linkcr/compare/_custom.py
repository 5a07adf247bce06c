"""A comparator that the user writes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from linkcr._core.scoring import CallbackScorer, Scorer
from linkcr._utils.validation import check_choice
from linkcr.compare._base import MAX_CUTS, Codes, Comparator
from linkcr.records import Column, Lists, code_column


@dataclass(frozen=True, repr=False)
class Custom(Comparator):
    """Levels by a function of your own.

    The levels are "equal", then `levels`, then "different". Equal and missing values never reach the function. It runs
    in Python, on up to about a million pairs of values for the levels' shares and on each pair that the search looks
    at, so it is far slower than the other comparators.

    Parameters
    ----------
    compare : function of two unequal values
        It returns one of `levels`, or None if the values are simply different. It should not depend on their order.
    levels : sequence of str
        The names of the near levels, from the closest outwards.
    kind : {"text", "code", "number"}, default="text"
        How the cells are read. Text comes in lower case without accents or punctuation, a code also without spaces,
        and a number as a float.
    key : function of one value, optional
        Something that close values tend to share, such as a phonetic code. It lets ``blocking="auto"`` find the pairs
        that agree exactly on few fields.
    missing : collection, default=()
        Values that stand for "unknown".

    Examples
    --------
    >>> from linkcr.compare import Custom
    >>> formal = {"bill": "william", "peggy": "margaret"}
    >>> def full(name):
    ...     return formal.get(name, name)
    >>> def by_nickname(one, other):
    ...     return "nickname" if full(one) == full(other) else None
    >>> Custom(by_nickname, ["nickname"], key=full).labels
    ('equal', 'nickname', 'different')
    """

    compare: Callable[[Any, Any], str | None]
    levels: Sequence[str]
    kind: str = "text"
    key: Callable[[Any], Hashable] | None = None

    def __post_init__(self) -> None:
        if not callable(self.compare) or not (self.key is None or callable(self.key)):
            raise TypeError(f"compare and key must be functions; got {self.compare!r} and {self.key!r}.")
        check_choice("kind", self.kind, ("text", "code", "number"))
        given = [self.levels] if isinstance(self.levels, str) else list(self.levels)
        object.__setattr__(self, "levels", tuple(given))
        are_names = all(isinstance(name, str) for name in given) and len(set(self.labels)) == len(self.labels)
        if not are_names or not 1 <= len(given) <= MAX_CUTS:
            raise ValueError(
                f"levels must be 1 to {MAX_CUTS} distinct names, other than 'equal' and 'different'; got {given!r}."
            )

    @property
    def labels(self) -> tuple[str, ...]:
        return ("equal", *self.levels, "different")

    def _code(self, lists: Lists, name: str) -> Column:
        return code_column(lists, name, self.kind, missing=self.missing)

    def _scorer(self, values: NDArray[Any]) -> Scorer:
        return CallbackScorer(self._last, partial(self._level, values.tolist()))

    def _level(self, values: list[Any], a: int, b: int) -> int:
        found = self.compare(values[min(a, b)], values[max(a, b)])  # in one order, so that a pair has one level
        if found is None:
            return self._last
        if not isinstance(found, str) or found not in self.labels[1:]:
            raise ValueError(f"A Custom comparator's function must return one of {self.levels} or None; got {found!r}.")
        return self.labels.index(found)

    def _near_keys(self, values: NDArray[Any]) -> list[Codes]:
        if self.key is None:
            return []
        return [pd.factorize(pd.Series(list(map(self.key, values.tolist())), dtype=object), use_na_sentinel=False)[0]]

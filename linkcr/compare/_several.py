"""The comparator of cells that hold several values, such as all of a person's telephone numbers."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.scoring import Scorer, SetScorer
from linkcr._utils.typing import Floats
from linkcr.compare._base import Codes, Comparator
from linkcr.records import BETWEEN_VALUES, Column


@dataclass(frozen=True)
class _Sets:
    """Cell c holds ``members[start[c]:start[c + 1]]``, which number the single `values` in their prepared form."""

    members: NDArray[np.int32]
    start: NDArray[np.int64]
    values: Any

    def __len__(self) -> int:
        return len(self.start) - 1


@dataclass(frozen=True, repr=False)
class AnyOf(Comparator):
    """Two cells are as close as their closest values are under `each`. Sharing one is a level of its own."""

    each: Comparator

    @property
    def labels(self) -> tuple[str, ...]:
        equal, *others = self.each.labels
        return (equal, "a value in common", *others)

    def _expected_m(self) -> Floats:
        usual = self.each._expected_m()
        return np.array([usual[0] / 2, usual[0] / 2, *usual[1:]])

    def _prepare(self, values: NDArray[Any]) -> _Sets:
        parts = [cell.split(BETWEEN_VALUES) for cell in values.tolist()]
        members, singles = pd.factorize(np.array(list(chain.from_iterable(parts)), object))
        return _Sets(
            members.astype(np.int32), np.cumsum([0, *map(len, parts)], dtype=np.int64), self.each._prepare(singles)
        )

    def _scorer(self, values: _Sets) -> Scorer:
        return SetScorer(self._last, self.each._scorer(values.values), values.members, values.start)

    def _near_keys(self, values: _Sets) -> list[Codes]:
        return [values.members[values.start[:-1]], values.members[values.start[1:] - 1]]


def adapted(comparator: Comparator, column: Column) -> Comparator:
    """The comparator as this column needs it."""
    if not column.has_sets:
        return comparator._adapt(column)
    singles = np.array(sorted(set(BETWEEN_VALUES.join(column.values.tolist()).split(BETWEEN_VALUES))), object)
    alone = Column(column.name, np.arange(len(singles), dtype=np.int32), singles, np.ones(len(singles), np.intp))
    return AnyOf(comparator._adapt(alone))

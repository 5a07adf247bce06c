"""The categorical values of the latent entity model: how common each is, and which is an entity's true one."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from linkcr._utils.typing import Floats
from linkcr.compare import code_fields
from linkcr.records import Column, Lists, code_column

RecordNumbers = NDArray[np.intp]

#: A stratum of `EntityLinker` with fewer records than this cannot show how common its values are, and borrows from the
#: others.
_SELF_RELIANT = 100
_LOG_POOLING_RANGE = (-5.0, 14.0)
_DISTORTION_POINTS = 16  # quantiles of the draws, over which the chance of a true value is averaged


class CodedValues(NamedTuple):
    """Some records' values. Those of field f are numbered from ``start[f]`` to ``start[f + 1]``."""

    codes: NDArray[np.int32]  # (records, fields), with -1 for a missing value
    start: NDArray[np.int64]
    frequency: Floats  # a first estimate
    # A Dirichlet prior on the frequencies: counts for each value, and for each field's other values. None: learn one.
    prior: tuple[Floats, Floats] | None


class CodedFields:
    """The coded fields of all the records.

    A stratum too small to show how common values are borrows from the others, as far as strata resemble each other.
    """

    def __init__(self, lists: Lists, fields: Any, strata: Sequence[RecordNumbers] = ()) -> None:
        if isinstance(fields, Mapping):
            self._columns = list(code_fields(lists, fields).values())
        else:
            self._columns = [code_column(lists, name, "category") for name in fields]
        self.names = [column.name for column in self._columns]
        # Lists are kept apart, or the people whom they share would pass for local values.
        group = lists.source.astype(np.int64)
        for s, records in enumerate(strata):
            group[records] += s * len(lists.names)
        self._borrows = len(strata) > 1 and min(map(len, strata)) < _SELF_RELIANT
        self._pooling = [_pooling(column, group) if self._borrows else 0.0 for column in self._columns]

    def within(self, records: RecordNumbers) -> CodedValues:
        borrows = self._borrows and len(records) < _SELF_RELIANT
        codes = np.full((len(records), len(self._columns)), -1, np.int32)
        start, frequency, borrowed, unseen = [0], [], [], []
        for f, column in enumerate(self._columns):
            own = column.codes[records]
            used, local, counts = np.unique(own[own >= 0], return_inverse=True, return_counts=True)
            codes[own >= 0, f] = local + start[-1]
            start.append(start[-1] + len(used))
            elsewhere, n_elsewhere = column.counts[used] - counts, column.counts.sum() - counts.sum()
            share = min(self._pooling[f] / max(n_elsewhere, 1), 1) if borrows else 0.0
            borrowed.append(share * elsewhere)
            unseen.append(share * (n_elsewhere - elsewhere.sum()) + borrows)  # one more, for a value seen nowhere
            frequency.append((counts + borrowed[-1]) / (counts.sum() + borrowed[-1].sum() + unseen[-1]))
        prior = (np.concatenate(borrowed, dtype=float), np.array(unseen, float)) if borrows else None
        return CodedValues(codes, np.array(start, np.int64), np.concatenate(frequency), prior)


def _pooling(column: Column, group: NDArray[np.int64]) -> float:
    """The concentration of the Dirichlet around the overall frequencies that best explains the groups' counts."""
    filled = column.codes >= 0
    if not filled.any():
        return 0.0
    cells, counts = np.unique(group[filled] * len(column.counts) + column.codes[filled], return_counts=True)
    overall, sizes = column.counts[cells % len(column.counts)] / filled.sum(), np.bincount(group[filled])

    def misfit(log_pooling: float) -> float:
        pooling = np.exp(log_pooling)
        by_cell = gammaln(pooling * overall + counts) - gammaln(pooling * overall)
        return float((gammaln(pooling + sizes) - gammaln(pooling)).sum() - by_cell.sum())

    # Groups of one record say nothing. The slight pull downwards then settles on the cautious end.
    best = minimize_scalar(lambda x: misfit(x) + 1e-3 * x, bounds=_LOG_POOLING_RANGE, options={"xatol": 0.01})
    return float(np.exp(best.x))


def likeliest_values(
    codes: NDArray[np.int32], frequency: Floats, entity: NDArray[np.int64], distortion: Floats
) -> tuple[RecordNumbers, Floats]:
    """For each entity that shows the field: a record with its likeliest true value, and that value's probability.

    `codes` holds one field, and `distortion` the draws of its distortion probability.
    """
    filled = np.flatnonzero(codes >= 0)
    if not len(filled):
        return filled, np.empty(0)
    _, first, counts = np.unique(entity[filled] * len(frequency) + codes[filled], return_index=True, return_counts=True)
    record = filled[first]
    _, starts, owner = np.unique(entity[record], return_index=True, return_inverse=True)
    share, probability = frequency[codes[record]], np.zeros(len(record))
    unseen = np.maximum(1 - np.add.reduceat(share, starts), 0)
    for alpha in np.quantile(distortion, (np.arange(_DISTORTION_POINTS) + 0.5) / _DISTORTION_POINTS):
        log_gain = counts * np.log1p((1 - alpha) / (alpha * share))
        top = np.maximum.reduceat(log_gain, starts)
        weight = share * np.exp(log_gain - top[owner])
        probability += weight / (np.add.reduceat(weight, starts) + unseen * np.exp(-top))[owner]
    best = np.lexsort((-probability, owner))[starts]
    return record[best], probability[best] / _DISTORTION_POINTS

"""Look-alike pairs and their patterns of levels, as the classes of the mixture read them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.expectation import sum_by_cell
from linkcr._utils.typing import Floats
from linkcr.compare import Levels
from linkcr.linkage._m_prior import PRIOR_PAIRS


@dataclass(frozen=True, eq=False)
class PairSample:
    """Pairs of records, beside what strangers would show.

    Attributes
    ----------
    pattern : array of shape (pairs,)
        Each pair's column of `patterns`.
    patterns : array of shape (fields, patterns)
    lists : array of shape (2, patterns)
        The pattern's two lists, the earlier first.
    log_u : array of shape (fields, pairs)
        The log chance of each level among strangers.
    log_swap : array of shape (pairs,), or 0
        The log probability of any exchange of names.
    """

    pattern: NDArray[np.intp]
    patterns: Levels
    lists: NDArray[np.intp]
    log_u: NDArray[np.float32]
    log_swap: Any

    @cached_property
    def log_inverse_u(self) -> Floats:
        """What a pair adds to its pattern's log m, to give its log weight against strangers."""
        return np.asarray(self.log_swap - self.log_u.sum(axis=0, dtype=float))


def pad(rows: Sequence[Floats]) -> Floats:
    """The fields' level shares as one table. Its last column, which stands for a gap, is zero like the padding."""
    width = max(map(len, rows)) + 1
    return np.array([np.pad(row, (0, width - len(row))) for row in rows])


def cells(patterns: Levels, context: NDArray[np.integer], table: Floats) -> NDArray[np.intp]:
    """The flat places of the patterns' levels in a table of shape (contexts, fields, levels)."""
    n_fields, width = table.shape[-2:]
    return (context * n_fields + np.arange(n_fields)[:, None]) * width + np.minimum(patterns, width - 1)


def count_levels(cell: NDArray[np.intp], counts: Floats, table: Floats) -> Floats:
    """The patterns' `counts`, summed in the shape of `table`. Gaps are left out."""
    seen = sum_by_cell(cell, counts, table.size).reshape(table.shape)
    seen[..., -1] = 0
    return seen


def log_shares(table: Floats) -> Floats:
    """Logs in which a gap adds nothing."""
    return np.log(np.where(table > 0, table, 1))


def shrink(counts: Floats, expected: Floats, exposure: Floats | None = None) -> Floats:
    """Shares from the counts along the last axis, drawn towards the expected ones."""
    exposure = counts.sum(axis=-1, keepdims=True) if exposure is None else exposure
    return (counts + PRIOR_PAIRS * expected) / (exposure + PRIOR_PAIRS)

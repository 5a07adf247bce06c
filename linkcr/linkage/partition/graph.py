"""The candidate pairs as the graph on which the sampler moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import comb

from linkcr._core.adjacency import adjacency, order_by_partner
from linkcr.compare import Candidates

_DOUBTFUL_LOG_ODDS = (-4, 6)  # the pairs in this range are stored together, which changes only the speed
#: The Dirichlet count that the cells of two lists share. It is what three lists have under a count of 1 for each cell,
#: so more lists expect no more overlap.
_PAIR_CELLS_COUNT = 3
#: Each further list in a cell divides that count by this, since in most studies few people are on many lists.
_FURTHER_LIST_DIVISOR = 2


@dataclass(frozen=True, eq=False)
class Graph:
    """The records that have a candidate, renumbered so that likely partners, and all the doubtful, are close in memory.

    Attributes
    ----------
    record, source : arrays of shape (nodes,)
        Each node's record number and list.
    start, edges : arrays of shape (nodes + 1,) and (2 * pairs,)
        Each node's candidates, likeliest first. An edge's log weight is that of its pattern plus its offset.
    constraint : array of shape (2 * pairs,) or (0,)
        1 for a pair known to be the same person, -1 for one known not to be.
    isolated : array of shape (2 ** lists,)
        The capture table of the records that have no candidate.
    repeated_patterns : array of shape (patterns,)
        The groups of verbatim records, each of which is one node at most and is one flawless pair of evidence on m.
    n_records : array of shape (lists,)
        Records on each list, isolated ones included and copies left out.
    growth : array of shape (lists,)
        What each further record of a person on a list adds to the rate of the next.
    clean_bits : int
        Bit k is set if list k has no duplicates.
    """

    record: NDArray[np.int32]
    source: NDArray[np.int32]
    start: NDArray[np.int64]
    edges: NDArray[np.void]
    constraint: NDArray[np.int8]
    isolated: NDArray[np.int64]
    repeated_patterns: NDArray[np.int64]
    n_records: NDArray[np.int64]
    growth: NDArray[np.float64]
    clean_bits: int
    anchored: bool
    multifile: bool

    @cached_property
    def cell_prior(self) -> NDArray[np.float64]:
        """The Dirichlet count of each cell of the capture table: 1 for up to three lists.

        With more, the cells of two lists still share 3, and each further list halves that. Equal counts would insist
        that most people are on half of the lists.
        """
        n_lists, on = len(self.n_records), np.bitwise_count(np.arange(len(self.isolated))).astype(float)
        shared = _PAIR_CELLS_COUNT * _FURTHER_LIST_DIVISOR ** (2 - on)
        return np.where(on < 2, 1, np.minimum(1, shared / comb(n_lists, on).round()))

    @cached_property
    def max_degree(self) -> int:
        return int(np.diff(self.start).max(initial=0))


def build_graph(
    candidates: Candidates,
    offset: NDArray[np.floating],
    starting_weights: NDArray[np.float64],
    source: NDArray[np.int32],
    clean: NDArray[np.bool_],
    *,
    anchored: bool,
    multifile: bool,
    verbatim: NDArray[np.intp] | None = None,
    growth: NDArray[np.float64] | None = None,
) -> Graph:
    """Pairs with a copy are left out. `verbatim` numbers one pair from each group of copies that is evidence."""
    verbatim = np.empty(0, np.intp) if verbatim is None else verbatim
    repeated = np.bincount(candidates.pattern[verbatim], minlength=len(starting_weights))
    is_original = candidates.original == np.arange(len(source))
    if len(verbatim):
        kept = is_original[candidates.left] & is_original[candidates.right]
        candidates, offset = candidates.take(kept), offset[kept]
    offset, pattern_weight = offset.astype(np.float32), starting_weights.astype(np.float32)
    doubtful = np.log(len(source)) * multifile + np.array(_DOUBTFUL_LOG_ODDS)
    weight = pattern_weight[candidates.pattern] + offset
    record = order_by_partner(candidates.left, candidates.right, weight, len(source), *doubtful)
    node = np.empty(len(source), np.int32)
    node[record] = np.arange(len(record))
    left, right = node[candidates.left], node[candidates.right]
    start, edges = adjacency(left, right, candidates.pattern, offset, pattern_weight, len(record))
    n_records = np.bincount(source[is_original], minlength=len(clean))
    isolated = np.zeros(1 << len(clean), np.int64)
    isolated[1 << np.arange(len(clean))] = n_records - np.bincount(source[record], minlength=len(clean))
    constraint = _constraints(left, right, candidates.constraint, start, edges["neighbour"])
    growth = np.zeros(len(clean)) if growth is None else growth * (~clean & multifile)
    clean_bits = sum(1 << k for k in np.flatnonzero(clean).tolist())
    return Graph(
        record,
        source[record],
        start,
        edges,
        constraint,
        isolated,
        repeated,
        n_records,
        growth,
        clean_bits,
        anchored,
        multifile,
    )


def _constraints(
    left: NDArray[np.int32],
    right: NDArray[np.int32],
    constraint: NDArray[np.int8],
    start: NDArray[np.int64],
    neighbour: NDArray[np.int32],
) -> NDArray[np.int8]:
    """The pairs' constraints, for each edge."""
    known, nodes = np.flatnonzero(constraint), len(start) - 1
    if not len(known):
        return np.empty(0, np.int8)
    one_way = sparse.csr_array((constraint[known], (left[known], right[known])), (nodes, nodes))
    return (one_way + one_way.T)[np.repeat(np.arange(nodes), np.diff(start)), neighbour].astype(np.int8)

"""From a list of pairs to each record's candidates, as adjacency lists in CSR form with each pair at both ends."""

from libc.stdint cimport int32_t, int64_t

from linkcr._core.bits cimport prefetch
from linkcr._core.chain_state cimport Edge

import numpy as np

from linkcr._core.chain_state import EDGE

cdef enum:
    AHEAD = 8  # pairs between fetching a place in memory and using it


def order_by_partner(
    const int32_t[::1] left, const int32_t[::1] right, const float[::1] weight, int n, float low, float high
):
    """The records that are in some pair, each followed by its likeliest partner unless that came earlier.

    Those whose best weight is between `low` and `high` come first.
    """
    cdef int32_t[::1] partner = np.full(n, -1, np.int32)
    cdef float[::1] best = np.full(n, -np.inf, np.float32)
    result = np.empty(n, np.int32)
    cdef int32_t[::1] order = result
    cdef Py_ssize_t p, first
    cdef int r, placed = 0
    with nogil:
        for p in range(left.shape[0]):
            if weight[p] >= best[left[p]]:
                best[left[p]], partner[left[p]] = weight[p], right[p]
            if weight[p] >= best[right[p]]:
                best[right[p]], partner[right[p]] = weight[p], left[p]
        for first in range(2 * n):
            r = first if first < n else first - n
            if first < n and not low < best[r] < high:
                continue
            while partner[r] >= 0:
                order[placed] = r
                r, placed = partner[r], placed + 1
                partner[order[placed - 1]] = -1
    return result[:placed].copy()


cdef inline bint _likelier(const Edge* one, const Edge* other, const float* weight) noexcept nogil:
    cdef float a = weight[one.pattern] + one.offset, b = weight[other.pattern] + other.offset
    return one.neighbour < other.neighbour if a == b else a > b


cdef void _sort(Edge* edges, int64_t count, const float* weight) noexcept nogil:
    """Shell's sort, which is plain insertion for the short lists that most records have."""
    cdef int64_t gap = 1, i, j
    cdef Edge edge
    while gap < count // 8:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            edge, j = edges[i], i
            while j >= gap and _likelier(&edge, &edges[j - gap], weight):
                edges[j], j = edges[j - gap], j - gap
            edges[j] = edge
        gap //= 3


def adjacency(
    const int32_t[::1] left,
    const int32_t[::1] right,
    const int32_t[::1] pattern,
    const float[::1] offset,
    const float[::1] pattern_weight,
    int nodes,
):
    """Where each node's edges start, and the edges by falling weight."""
    cdef Py_ssize_t p, r, pairs = left.shape[0]
    starts, result = np.zeros(nodes + 1, np.int64), np.empty(2 * pairs, EDGE)
    cdef int64_t[::1] start = starts
    cdef Edge[::1] edges = result
    with nogil:
        for p in range(pairs):
            start[left[p]] += 1
            start[right[p]] += 1
        for r in range(nodes):
            start[r + 1] += start[r]
        for p in range(pairs):
            if p + 2 * AHEAD < pairs:
                prefetch(&start[left[p + 2 * AHEAD]])
                prefetch(&start[right[p + 2 * AHEAD]])
                prefetch(&edges[start[left[p + AHEAD]] - 1])
                prefetch(&edges[start[right[p + AHEAD]] - 1])
            start[left[p]] -= 1
            edges[start[left[p]]] = Edge(right[p], pattern[p], offset[p])
            start[right[p]] -= 1
            edges[start[right[p]]] = Edge(left[p], pattern[p], offset[p])
        for r in range(nodes):
            _sort(&edges[start[r]], start[r + 1] - start[r], &pattern_weight[0])
    return starts, result

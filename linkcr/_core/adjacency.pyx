"""From a list of pairs to each record's candidates."""

from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport qsort

from linkcr._core.clusters cimport Edge

import numpy as np

from linkcr._core.clusters import EDGE

cdef struct Slot:
    float weight
    int32_t pair


def order_by_partner(const int32_t[::1] left, const int32_t[::1] right, const float[::1] weight, int n):
    """The records that are in some pair, each followed by its likeliest partner unless that came earlier."""
    cdef int32_t[::1] partner = np.full(n, -1, np.int32)
    cdef float[::1] best = np.full(n, -np.inf, np.float32)
    result = np.empty(n, np.int32)
    cdef int32_t[::1] order = result
    cdef Py_ssize_t p
    cdef int first, r, placed = 0
    with nogil:
        for p in range(left.shape[0]):
            if weight[p] >= best[left[p]]:
                best[left[p]], partner[left[p]] = weight[p], right[p]
            if weight[p] >= best[right[p]]:
                best[right[p]], partner[right[p]] = weight[p], left[p]
        for first in range(n):
            r = first
            while partner[r] >= 0:
                order[placed] = r
                r, placed = partner[r], placed + 1
                partner[order[placed - 1]] = -1
    return result[:placed].copy()


cdef int _likelier(const void* one, const void* other) noexcept nogil:
    cdef const Slot* a = <const Slot*> one
    cdef const Slot* b = <const Slot*> other
    return a.pair - b.pair if a.weight == b.weight else (1 if a.weight < b.weight else -1)


def adjacency(
    const int32_t[::1] left,
    const int32_t[::1] right,
    const int32_t[::1] pattern,
    const float[::1] offset,
    const float[::1] weight,
    const int32_t[::1] record,
    int n,
):
    """For nodes numbered by `record`: where each one's edges start, the edges by falling weight, and their pairs."""
    cdef Py_ssize_t nodes = record.shape[0], p, r, e
    starts, result = np.zeros(nodes + 1, np.int64), np.empty(2 * left.shape[0], EDGE)
    sorted_slots = np.empty(2 * left.shape[0], [("weight", "f4"), ("pair", "i4")])
    cdef int64_t[::1] start = starts
    cdef Edge[::1] edges = result
    cdef Slot[::1] slots = sorted_slots
    cdef int32_t[::1] node = np.empty(n, np.int32)
    with nogil:
        for r in range(nodes):
            node[record[r]] = r
        for p in range(left.shape[0]):
            start[node[left[p]]] += 1
            start[node[right[p]]] += 1
        for r in range(nodes):
            start[r + 1] += start[r]
        for p in range(left.shape[0]):
            start[node[left[p]]] -= 1
            slots[start[node[left[p]]]] = Slot(weight[p], p)
            start[node[right[p]]] -= 1
            slots[start[node[right[p]]]] = Slot(weight[p], p)
        for r in range(nodes):
            qsort(&slots[start[r]], start[r + 1] - start[r], sizeof(Slot), _likelier)
            for e in range(start[r], start[r + 1]):
                p = slots[e].pair
                edges[e] = Edge(node[left[p] ^ right[p] ^ record[r]], pattern[p], offset[p])
    return starts, result, sorted_slots["pair"]

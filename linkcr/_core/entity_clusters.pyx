"""A partition of the records into entities, and what each cluster says of its entity's true values.

A true value v has the probability θ_v, and a record shows x with the probability (1 - α) [x = v] + α θ_x (Steorts, Hall
and Fienberg 2016). A record's weight in a cluster c is its likelihood there over its likelihood alone,

    ∏_f (α_f + (1 - α_f) P(v_f = x_f | c) / θ_x).
"""

from libc.math cimport exp, log
from libc.stdint cimport int32_t, int64_t

import numpy as np

#: A distortion probability stays this far from 0 and from 1. Weights divide by it, and the bound keeps their products
#: within the range of a double.
cdef double LEAST_DISTORTION = 1e-6

_SEEN = np.dtype([("lift", "f8"), ("value", "i4"), ("count", "i4"), ("after", "i4")], align=True)
_CELL = np.dtype([("unseen_lift", "f8"), ("head", "i4")], align=True)
_CLUSTER = np.dtype([("head", "i4"), ("size", "i4"), ("clean_lists", "i4"), ("mark", "i4")])


cdef class EntityClusters:
    """`codes` has shape (records, fields) and indexes `frequency`, with -1 for a missing value.

    `field_of` gives each value's field. Bit k of `clean` says that list k has no duplicates.
    """

    def __init__(self, codes, frequency, field_of, source, int clean):
        self.codes, self.frequency, self.field_of, self.source = codes, frequency, field_of, source
        self.n, self.n_fields = codes.shape
        self.exclusive = ((1 << source) & clean).astype(np.int32)
        self.labels, self.distortion = np.empty(self.n, np.int32), np.empty(self.n_fields)
        self.label, self.alpha = self.labels, self.distortion
        self.before, self.after, self.unused, self.scratch = np.empty((4, self.n), np.int32)
        self.log_gain, self.gain, self.agreement = np.empty((3, len(frequency)))
        self.clusters, self.cells = np.zeros(self.n, _CLUSTER), np.empty((self.n, self.n_fields), _CELL)
        self.seen = np.empty(codes.size, _SEEN)

    def place(self, const int32_t[::1] labels, const double[::1] distortion):
        """Start from a partition that respects the clean lists, with labels below the number of records."""
        cdef Py_ssize_t i, f
        cdef int32_t[::1] cluster_of = np.full(self.n, ALONE, np.int32)
        with nogil:
            for i in range(self.n):
                self.clusters[i].head, self.clusters[i].size, self.clusters[i].clean_lists = -1, 0, 0
                self.unused[i] = i
                for f in range(self.n_fields):
                    self.cells[i, f].head, self.cells[i, f].unseen_lift = -1, 1
            for i in range(self.seen.shape[0]):
                self.seen[i].after = i + 1
            self.spare_seen, self.n_clusters = 0, 0
            for f in range(self.n_fields):
                self._set_distortion(f, distortion[f])
            _tabulate_values(self)
            for i in range(self.n):
                cluster_of[labels[i]] = self._put(i, cluster_of[labels[i]])

    def count_patterns(self, int64_t[::1] table):
        """Add each cluster to the cell of `table` for its lists. Returns the number of linked pairs."""
        cdef Py_ssize_t i
        cdef int64_t pairs = 0
        with nogil:
            self.scratch[:] = 0
            for i in range(self.n):
                self.scratch[self.label[i]] |= 1 << self.source[i]
                pairs += self.clusters[self.label[i]].size - 1
            for i in range(self.n):
                table[self.scratch[i]] += self.scratch[i] > 0
        return pairs // 2

    cdef void _set_distortion(self, Py_ssize_t f, double distortion) noexcept nogil:
        self.alpha[f] = min(max(distortion, LEAST_DISTORTION), 1 - LEAST_DISTORTION)

    cdef void _reweigh(self) noexcept nogil:
        """Catch up with new frequencies and distortion probabilities."""
        cdef Py_ssize_t c, f
        _tabulate_values(self)
        for c in range(self.n):
            for f in range(self.n_fields if self.clusters[c].size else 0):
                _refresh(self, &self.cells[c, f], f)

    cdef int32_t _put(self, int32_t i, int32_t c) noexcept nogil:
        """Add a record that is in no cluster to cluster `c`, or to a new one. Returns the cluster."""
        if c == ALONE:
            c = self.unused[self.n_clusters]
            self.n_clusters += 1
        self.label[i], self.before[i], self.after[i] = c, -1, self.clusters[c].head
        if self.after[i] >= 0:
            self.before[self.after[i]] = i
        self.clusters[c].head = i
        _tally(self, i, c, 1)
        return c

    cdef int32_t _take(self, int32_t i) noexcept nogil:
        """Take a record from its cluster. Returns the cluster, or ALONE if nothing is left of it."""
        cdef int32_t c = self.label[i]
        if self.before[i] >= 0:
            self.after[self.before[i]] = self.after[i]
        else:
            self.clusters[c].head = self.after[i]
        if self.after[i] >= 0:
            self.before[self.after[i]] = self.before[i]
        _tally(self, i, c, -1)
        if self.clusters[c].size:
            return c
        self.n_clusters -= 1
        self.unused[self.n_clusters] = c
        return ALONE

    cdef double _staying_weight(self, int32_t i) noexcept nogil:
        """The weight with which a record would join the rest of its own cluster."""
        cdef Py_ssize_t f
        cdef int32_t v
        cdef double weight = 1, is_true
        for f in range(self.n_fields):
            v = self.codes[i, f]
            if v >= 0:
                is_true = self.seen[find(self, &self.cells[self.label[i], f], v)[0]].lift * self.frequency[v]
                weight *= self.alpha[f] / (max(1 - is_true, 0) + is_true / self.gain[v])
        return weight


cdef void _tabulate_values(EntityClusters state) noexcept nogil:
    cdef Py_ssize_t v
    cdef double alpha
    for v in range(state.frequency.shape[0]):
        alpha = state.alpha[state.field_of[v]]
        state.gain[v] = 1 + (1 - alpha) / (alpha * state.frequency[v])
        state.log_gain[v] = log(state.gain[v])
        state.agreement[v] = (1 - alpha) * (1 - alpha) / state.frequency[v]


cdef inline void _refresh(EntityClusters state, Cell* cell, Py_ssize_t f) noexcept nogil:
    """Work out the posterior of the true value in one field of a cluster."""
    cdef double top = 0, unseen = 1, total = 0, excess
    cdef int32_t s = cell.head
    if s >= 0 and state.seen[s].count == 1 and state.seen[s].after < 0:
        cell.unseen_lift, state.seen[s].lift = state.alpha[f], state.alpha[f] * state.gain[state.seen[s].value]
        return
    while s >= 0:
        top = max(top, state.seen[s].count * state.log_gain[state.seen[s].value])
        unseen -= state.frequency[state.seen[s].value]
        s = state.seen[s].after
    s = cell.head
    while s >= 0:
        excess = state.seen[s].count * state.log_gain[state.seen[s].value] - top
        state.seen[s].lift = exp(excess) if excess < 0 else 1
        total += state.seen[s].lift * state.frequency[state.seen[s].value]
        s = state.seen[s].after
    cell.unseen_lift = exp(-top) if top > 0 else 1
    total += max(unseen, 0) * cell.unseen_lift
    cell.unseen_lift /= total
    s = cell.head
    while s >= 0:
        state.seen[s].lift /= total
        s = state.seen[s].after


cdef void _tally(EntityClusters state, int32_t i, int32_t c, int change) noexcept nogil:
    cdef Py_ssize_t f
    cdef int32_t* link
    cdef int32_t s
    for f in range(state.n_fields):
        if state.codes[i, f] < 0:
            continue
        link = find(state, &state.cells[c, f], state.codes[i, f])
        if link[0] < 0:
            s = link[0] = state.spare_seen
            state.spare_seen = state.seen[s].after
            state.seen[s].value, state.seen[s].count, state.seen[s].after = state.codes[i, f], 0, -1
        s = link[0]
        state.seen[s].count += change
        if state.seen[s].count == 0:
            link[0] = state.seen[s].after
            state.seen[s].after, state.spare_seen = state.spare_seen, s
        _refresh(state, &state.cells[c, f], f)
    state.clusters[c].size += change
    state.clusters[c].clean_lists ^= state.exclusive[i]

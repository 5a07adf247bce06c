from libc.stdint cimport int32_t

cdef enum:
    ALONE = -1  # in place of a cluster: a new one

# A value seen in one field of one cluster. `lift` is its probability of being the true one, over its frequency.
cdef struct Seen:
    double lift
    int32_t value
    int32_t count  # the records that show it
    int32_t after  # the cell's next entry, or -1

cdef struct Cell:  # one field of one cluster
    double unseen_lift  # the lift of every value that no record of the cluster shows
    int32_t head

cdef struct Cluster:
    int32_t head
    int32_t size
    int32_t clean_lists  # a bit for each duplicate-free list that it is on
    int32_t mark  # scratch, zero between moves


cdef class EntityClusters:
    # Invariants: a cluster's records are chained from its `head` by `after`, and back by `before`. A cell chains one
    # Seen for each value that those records show, and the other entries of `seen` are chained from `spare_seen`. The
    # lifts follow every move, but follow a change of α or θ only after `_reweigh`.
    cdef const int32_t[:, ::1] codes  # (records, fields): values are numbered across all fields, with -1 for missing
    cdef const double[::1] frequency  # (values,): θ
    cdef const int32_t[::1] field_of  # (values,)
    cdef const int32_t[::1] source  # (records,): the list
    cdef int32_t[::1] exclusive  # (records,): the bit of its list if that is duplicate-free, or 0
    cdef Py_ssize_t n, n_fields

    cdef readonly object labels, distortion  # the arrays behind `label` and `alpha`
    cdef readonly Py_ssize_t n_clusters
    cdef int32_t[::1] label, before, after, scratch  # (records,)
    cdef int32_t[::1] unused  # (records,): the free labels, from position `n_clusters` on
    cdef double[::1] alpha  # (fields,): the distortion probabilities
    cdef double[::1] log_gain, gain  # (values,): 1 + (1 - α) / (α θ), how much likelier a value is shown if it is true
    cdef double[::1] agreement  # (values,): (1 - α)² / θ
    cdef Cluster[::1] clusters  # (records,): by label
    cdef Cell[:, ::1] cells  # (records, fields): by label
    cdef Seen[::1] seen  # (records * fields,)
    cdef int32_t spare_seen

    cdef void _set_distortion(self, Py_ssize_t f, double distortion) noexcept nogil
    cdef void _reweigh(self) noexcept nogil
    cdef int32_t _put(self, int32_t i, int32_t c) noexcept nogil
    cdef int32_t _take(self, int32_t i) noexcept nogil
    cdef double _staying_weight(self, int32_t i) noexcept nogil


# These are here so that the moves can inline them.

cdef inline int32_t* find(EntityClusters state, Cell* cell, int32_t value) noexcept nogil:
    """The link that leads to a value's entry, or the -1 that ends the cell's entries."""
    cdef int32_t* link = &cell.head
    while link[0] >= 0 and state.seen[link[0]].value != value:
        link = &state.seen[link[0]].after
    return link


cdef inline double joining_weight(EntityClusters state, int32_t i, int32_t c) noexcept nogil:
    """The weight of a record in a cluster that does not hold it."""
    cdef Py_ssize_t f
    cdef int32_t s
    cdef double weight = 1, lift
    if c == ALONE:
        return 1
    if state.clusters[c].clean_lists & state.exclusive[i]:
        return 0
    for f in range(state.n_fields):
        if state.codes[i, f] >= 0:
            s = find(state, &state.cells[c, f], state.codes[i, f])[0]
            lift = state.cells[c, f].unseen_lift if s < 0 else state.seen[s].lift
            weight *= state.alpha[f] + (1 - state.alpha[f]) * lift
    return weight


cdef inline double pair_weight(EntityClusters state, int32_t i, int32_t j) noexcept nogil:
    """The weight of record i beside j alone, whatever the partition and the lists."""
    cdef Py_ssize_t f
    cdef int32_t v
    cdef double weight = 1
    for f in range(state.n_fields):
        v = state.codes[i, f]
        if v >= 0 and state.codes[j, f] >= 0:
            weight *= state.alpha[f] * (2 - state.alpha[f]) + (state.agreement[v] if v == state.codes[j, f] else 0)
    return weight

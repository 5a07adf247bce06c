cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from numpy.random cimport bitgen_t

from linkcr._core.clusters cimport Clusters

cdef struct Option:  # a cluster that a record could join
    double own_score
    double other_anchors
    double weight
    int32_t cluster
    int32_t mate
    int32_t hits
    int32_t slot
    uint32_t edges  # which of the record's first 32 edges lead to it

cdef enum:
    MASKED_EDGES = 32


@cython.final
cdef class Partition(Clusters):
    cdef uint64_t[::1] stirred  # a bit is set whenever a record's cluster changes, and is the caller's to clear
    cdef uint64_t[::1] unreported
    cdef int32_t[:, ::1] changes
    cdef Option[::1] options
    cdef int32_t[::1] slots
    cdef int32_t[::1] moved
    cdef double[::1] pull
    cdef int n_options
    cdef double alone, total  # with the options, the weights in the last Gibbs update
    cdef bitgen_t* rng
    cdef object generator

    cdef void gibbs(self, int r, uint32_t near, double near_factor) noexcept nogil
    cdef void gibbs_near(self, int r, uint32_t near, int home, double home_factor) noexcept nogil
    cdef double swap(self, int one) noexcept nogil
    cdef double split_merge(self, int stays) noexcept nogil

    cdef inline bint _lift_if_free(self, int r, int mate) noexcept nogil
    cdef inline void _follow_edge(self, int r, int64_t e, bint may_open) noexcept nogil
    cdef inline void _weigh_options(self, int r) noexcept nogil
    cdef inline void _choose(self, int r, int mate) noexcept nogil
    cdef inline double _log_gain(self, Option* option) noexcept nogil
    cdef inline int _pick_candidate(self, int r) noexcept nogil
    cdef inline double _acceptance(self, double log_ratio) noexcept nogil
    cdef double _exchange(self, int one, int other) noexcept nogil
    cdef inline double _likelihood_of_both(self, int one, int other) noexcept nogil
    cdef double _move_together(self, int n_moved, int mate) noexcept nogil
    cdef void _measure_pull(self, int stays, int leaves) noexcept nogil
    cdef void _note_change(self, int r) noexcept nogil
    cdef void _draw_anchor(self, int c) noexcept nogil
    cdef int _rename(self, int c, int n_changes) noexcept nogil

cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from numpy.random cimport bitgen_t

from linkcr._core.clusters cimport Clusters

cdef struct Option:  # a cluster that a record could join
    double own_score  # the sum of the record's log weights to the members
    double other_anchors  # log Σ, over the members that could anchor the enlarged cluster, of their product over L(c)
    double weight  # 0, or -inf if a known pair forbids it, until `_weigh_options` makes it the unnormalised chance
    int32_t cluster
    int32_t mate  # one of its members
    int32_t n_edges  # how many of its members are the record's candidates
    int32_t slot  # its place in `slots`
    uint32_t edges  # which of the record's first 32 edges lead to it

cdef enum:
    MASKED_EDGES = 32  # the bits in a mask of edges


@cython.final
cdef class Partition(Clusters):
    # Invariants between moves: `slots` is all -1, and if `anchored`, each cluster's anchor is a draw from its
    # conditional distribution. The moves sum the anchors out, so they redraw those of the clusters that they change.
    cdef uint64_t[::1] dirty  # a bit for each record, set when its cluster changes; it is the caller's to clear
    cdef uint64_t[::1] unreported  # likewise, and cleared by `report`
    cdef int32_t[:, ::1] changes  # (2, records): scratch for `report`
    cdef Option[::1] options  # (greatest degree + 1,): the first `n_options` are those of the last Gibbs update
    # a hash table from a cluster to its option, with linear probing; its length is a power of 2
    cdef int32_t[::1] slots
    cdef int32_t[::1] moved  # (records,): those that a split or merge moves, and scratch for `report`
    cdef double[::1] follow_log_odds  # (records,): see `_weigh_followers`
    cdef int n_options
    cdef double alone, total  # in the last Gibbs update, the weights of being alone and of all choices together
    cdef bitgen_t* rng
    cdef object generator

    cdef void gibbs(self, int r, uint32_t near, double near_factor) noexcept nogil
    cdef void gibbs_near(self, int r, uint32_t near, int home, double home_factor) noexcept nogil
    cdef double swap(self, int one) noexcept nogil
    cdef double split_merge(self, int stays) noexcept nogil

    cdef inline bint _detach_if_free(self, int r, int mate) noexcept nogil
    cdef inline void _follow_edge(self, int r, int64_t e, bint may_open) noexcept nogil
    cdef inline void _weigh_options(self, int r) noexcept nogil
    cdef inline void _choose(self, int r, int mate) noexcept nogil
    cdef inline double _log_gain(self, Option* option) noexcept nogil
    cdef inline int _pick_candidate(self, int r) noexcept nogil
    cdef inline double _acceptance(self, double log_ratio) noexcept nogil
    cdef double _exchange(self, int one, int other) noexcept nogil
    cdef inline double _log_likelihood_of_both(self, int one, int other) noexcept nogil
    cdef double _move_together(self, int n_moved, int mate) noexcept nogil
    cdef void _weigh_followers(self, int stays, int leaves) noexcept nogil
    cdef void _note_change(self, int r) noexcept nogil
    cdef void _draw_anchor(self, int c) noexcept nogil
    cdef int _report_cluster(self, int c, int n_changes) noexcept nogil

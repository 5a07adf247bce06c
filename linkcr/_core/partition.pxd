cimport cython
from libc.stdint cimport int32_t, int64_t

from linkcr._core.chain_state cimport Option
from linkcr._core.clusters cimport Clusters


@cython.final
cdef class Partition(Clusters):
    # Invariants between moves: `slots` is all -1, and if `anchored`, each cluster's anchor is a draw from its
    # conditional distribution. The moves sum the anchors out, so they redraw those of the clusters that they change.
    # a hash table from a cluster to its option, with linear probing; its length is a power of 2
    cdef int32_t[::1] slots
    cdef int32_t[::1] moved  # (records,): those that a split or merge moves
    cdef double[::1] follow_log_odds  # (records,): see `_weigh_followers`

    cdef inline bint _detach_if_free(self, int r, int mate) noexcept nogil
    cdef inline void _follow_edge(self, int r, int64_t e, bint may_open) noexcept nogil
    cdef inline void _weigh_options(self, int r) noexcept nogil
    cdef inline void _choose(self, int r, int mate) noexcept nogil
    cdef inline double _log_gain(self, Option* option) noexcept nogil
    cdef inline double _acceptance(self, double log_ratio) noexcept nogil
    cdef double _exchange(self, int one, int other) noexcept nogil
    cdef inline double _log_likelihood_of_both(self, int one, int other) noexcept nogil
    cdef double _move_together(self, int n_moved, int mate) noexcept nogil
    cdef void _weigh_followers(self, int stays, int leaves) noexcept nogil
    cdef void _note_change(self, int r) noexcept nogil
    cdef void _draw_anchor(self, int c) noexcept nogil
    cdef int _report_cluster(self, int c, int n_changes) noexcept nogil

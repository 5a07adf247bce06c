from libc.math cimport INFINITY, exp, log1p
from libc.stdint cimport int8_t, int32_t, int64_t

cdef enum:
    ALONE = -1

cdef struct Edge:
    int32_t neighbour
    int32_t pattern
    float offset

cdef struct Cluster:
    double log_likelihood
    int32_t head
    int32_t size
    int32_t lists
    int32_t scored  # the epoch in which log_likelihood and the members' scores were computed
    int32_t option  # its place among the options of the record being updated, or -1
    int32_t settled

cdef struct Member:
    double score  # sum of log weights to the others in its cluster
    int32_t after
    int32_t hits  # how many of those others are its candidates


cdef inline double log_add(double a, double b) noexcept nogil:
    if a < b:
        a, b = b, a
    return a if b == -INFINITY else a + log1p(exp(b - a))


cdef class Clusters:
    cdef const int64_t[::1] start
    cdef const Edge[::1] edges
    cdef const int8_t[::1] bond
    cdef const int32_t[::1] source
    cdef const double[::1] log_weight
    cdef const double[::1] rate
    cdef double[::1] first_record
    cdef double cell_prior
    cdef int clean, epoch
    cdef bint anchored, multifile, bonded

    cdef int32_t[::1] label
    cdef int64_t[::1] count
    cdef int64_t[::1] evidence
    cdef Cluster[::1] clusters
    cdef Member[::1] members
    cdef int32_t[::1] unused
    cdef int n_clusters, n_people, broken

    cdef void take_parameters(self) noexcept nogil
    cdef double likelihood(self, int c) noexcept nogil
    cdef void lift(self, int r) noexcept nogil
    cdef void place(self, int r, int c) noexcept nogil
    cdef void _change_pairs(self, int r, int c, int most, int step) noexcept nogil
    cdef double prior_factor(self, int r, int c) noexcept nogil


cdef inline double weight(Clusters state, int64_t e) noexcept nogil:
    return state.log_weight[state.edges[e].pattern] + state.edges[e].offset


cdef inline int cluster_of(Clusters state, int r) noexcept nogil:
    return ALONE if r == ALONE else state.label[r]


cdef inline int mate_of(Clusters state, int r) noexcept nogil:
    """Another record of the same cluster, or ALONE. Unlike the cluster's number, it outlasts a move."""
    cdef int head = state.clusters[state.label[r]].head
    return state.members[r].after if head == r else head

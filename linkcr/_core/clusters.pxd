from libc.math cimport INFINITY, exp, expm1, log, log1p
from libc.stdint cimport int8_t, int32_t, int64_t, uint16_t

cdef enum:
    ALONE = -1
    MANY = 3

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
    int32_t pattern  # with offset, the edge that joins a cluster of two; -1 if it has to be looked up
    float offset

cdef struct Seat:  # a record's cluster, with enough about it that most candidates cost one read of memory
    int32_t label
    uint16_t lists
    uint16_t size  # up to MANY

cdef struct Member:
    double score  # sum of log weights to the others in its cluster
    int32_t after
    int32_t hits  # how many of those others are its candidates
    int32_t source
    int32_t name  # its number outside the graph
    int32_t named_label  # the lowest name in its cluster, as last reported
    int32_t anchor_pattern  # of its pair with the cluster's anchor, or -1


cdef inline double log_add(double a, double b) noexcept nogil:
    if a < b:
        a, b = b, a
    return a if b == -INFINITY else a + log1p(exp(b - a))


cdef inline double log_record_total(double rate, double growth) noexcept nogil:
    """-log p(1) for a person's number of records d on a list, where (d + 1) p(d + 1) = (rate + growth (d - 1)) p(d)."""
    cdef double stretch = -log1p(-growth) / growth if growth > 0 else 1
    cdef double x = (rate - growth) * stretch
    if x > 1:
        return x + log(-expm1(-x) * stretch / x)
    return log(stretch * (expm1(x) / x if x else 1))


cdef class Clusters:
    cdef const int64_t[::1] start
    cdef const Edge[::1] edges
    cdef const int8_t[::1] bond
    cdef const double[::1] log_weight
    cdef const double[::1] rate
    cdef const double[::1] growth  # by list; zero for Poisson numbers of records
    cdef double[::1] first_record
    cdef const double[::1] cell_prior
    cdef double prior_total
    cdef int clean, epoch
    cdef bint anchored, multifile, bonded

    cdef Seat[::1] seats
    cdef int64_t[::1] count
    cdef int64_t[::1] evidence
    cdef int32_t[:, ::1] repeats  # [k, d]: the people with more than d records on list k, for d from 1
    cdef Cluster[::1] clusters
    cdef Member[::1] members
    cdef int32_t[::1] unused
    cdef int n_clusters, n_people, broken

    cdef void take_parameters(self) noexcept nogil
    cdef double likelihood(self, int c) noexcept nogil
    cdef void lift(self, int r) noexcept nogil
    cdef void place(self, int r, int c) noexcept nogil
    cdef void _change_pairs(self, int r, int c, int most, int step) noexcept nogil
    cdef void _seat(self, int c) noexcept nogil


cdef inline double weight(Clusters state, int64_t e) noexcept nogil:
    return state.log_weight[state.edges[e].pattern] + state.edges[e].offset


cdef inline int cluster_of(Clusters state, int r) noexcept nogil:
    return ALONE if r == ALONE else state.seats[r].label


cdef inline int mate_of(Clusters state, int r) noexcept nogil:
    """Another record of the same cluster, or ALONE. Unlike the cluster's number, it outlasts a move."""
    cdef int head = state.clusters[state.seats[r].label].head
    return state.members[r].after if head == r else head


cdef inline int records_on_list(Clusters state, int c, int k) noexcept nogil:
    cdef int r = state.clusters[c].head, found = 0
    while r >= 0:
        found += state.members[r].source == k
        r = state.members[r].after
    return found


cdef inline double prior_factor(Clusters state, int r, int lists) noexcept nogil:
    """What the prior is multiplied by when a lifted record joins a cluster on these lists, or with 0 stays alone."""
    cdef int k = state.members[r].source, bit = 1 << k
    if lists & bit & state.clean:
        return 0
    if not state.multifile:
        return 1
    if lists & bit:
        return state.rate[k]
    if lists == 0:
        return (
            state.first_record[k] * (state.count[bit] + state.cell_prior[bit])
            * (state.n_people + 1) / (state.n_people + state.prior_total)
        )
    return (
        state.first_record[k] * (state.count[lists | bit] + state.cell_prior[lists | bit])
        / (state.count[lists] - 1 + state.cell_prior[lists])
    )


cdef inline double prior_beside(Clusters state, int r, int mate) noexcept nogil:
    if mate == ALONE:
        return prior_factor(state, r, 0)
    cdef Seat seat = state.seats[mate]
    cdef int k = state.members[r].source
    cdef double factor = prior_factor(state, r, seat.lists)
    if seat.size > 1 and seat.lists >> k & 1 and state.growth[k]:  # a clean list's growth is zero
        factor += state.growth[k] * (records_on_list(state, seat.label, k) - 1)
    return factor

from libc.math cimport INFINITY, exp, expm1, log, log1p
from libc.stdint cimport int8_t, int32_t, uint16_t

from linkcr._core.chain_state cimport ALONE, ChainState

cdef enum:
    MANY = 3  # where an Assignment stops counting

cdef struct Cluster:
    double log_likelihood
    int32_t head  # the first member, or -1
    int32_t size
    int32_t lists  # those that its members are on
    int32_t scored_version  # in which log_likelihood and the members' scores were computed; 0 after a change
    int32_t pattern  # with offset, the edge that joins a cluster of two; -1 if it has to be looked up
    float offset

cdef struct Assignment:  # a record's cluster, with enough about it that most candidates cost one read of memory
    int32_t label
    uint16_t lists
    uint16_t size  # up to MANY

cdef struct Member:
    double score  # the sum of log weights to the others in its cluster, if all are its candidates
    int32_t after  # the next member of its cluster, or -1
    int32_t n_edges  # how many of the others are its candidates
    int32_t source  # its list
    int32_t record  # its number outside the graph
    int32_t reported_label  # the lowest `record` in its cluster, as last reported
    int32_t anchor_pattern  # of its pair with the cluster's anchor, or -1


cdef inline double log_add(double a, double b) noexcept nogil:
    if a < b:
        a, b = b, a
    return a if b == -INFINITY else a + log1p(exp(b - a))


cdef inline double log_katz_total(double rate, double growth) noexcept nogil:
    """-log p(1) for a person's number of records d on a list (Katz 1965).

    The law is that of (d + 1) p(d + 1) = (rate + growth (d - 1)) p(d), for d from 1.
    """
    cdef double per_growth = -log1p(-growth) / growth if growth > 0 else 1
    cdef double x = (rate - growth) * per_growth
    if x > 1:
        return x + log(-expm1(-x) * per_growth / x)
    return log(per_growth * (expm1(x) / x if x else 1))


cdef class Clusters(ChainState):
    # Invariants:
    # - A cluster's members are chained from `head` by `after`, and `assigned` agrees with the cluster for each.
    # - `cell_count`, `repeats`, `n_edges` and `n_violated` describe the attached records. A record is detached only
    #   within a move, and its label is then ALONE.
    # - Between moves, `n_violated` is 0 and every cluster's likelihood is positive.
    # - If `anchored`, `pattern_tally` counts the anchors' pairs, and otherwise all the pairs within clusters.
    cdef const int8_t[::1] constraint  # (2 * pairs,) if `constrained`: 1 for must-link, -1 for cannot-link, or 0
    cdef const double[::1] rate  # (lists,): a, the rate of duplicates
    cdef double[::1] chance_of_one  # (lists,): p(1), that a person on the list has one record there
    cdef int clean  # the duplicate-free lists
    cdef int version  # of the parameters, from 1; raising it makes every stored likelihood stale
    cdef bint anchored  # otherwise the likelihood is pairwise
    cdef bint constrained  # whether any pair is known

    cdef Assignment[::1] assigned  # (records,)
    cdef Cluster[::1] clusters  # (records,): by label
    cdef Member[::1] members  # (records,)
    cdef int32_t[::1] unused  # (records,): the free labels, from position `n_clusters` on
    cdef int n_clusters, n_people  # the people include the records that have no candidate
    cdef int n_violated  # the known pairs that the partition contradicts

    cdef double log_likelihood(self, int c) noexcept nogil
    cdef void detach(self, int r) noexcept nogil
    cdef void attach(self, int r, int c) noexcept nogil
    cdef void _change_pairs(self, int r, int c, int most, int step) noexcept nogil
    cdef void _update_assignments(self, int c) noexcept nogil


cdef inline int cluster_of(Clusters state, int r) noexcept nogil:
    return ALONE if r == ALONE else state.assigned[r].label


cdef inline int mate_of(Clusters state, int r) noexcept nogil:
    """Another record of the same cluster, or ALONE. Unlike the cluster's number, it outlasts a move."""
    cdef int head = state.clusters[state.assigned[r].label].head
    return state.members[r].after if head == r else head


cdef inline int records_on_list(Clusters state, int c, int k) noexcept nogil:
    cdef int r = state.clusters[c].head, found = 0
    while r >= 0:
        found += state.members[r].source == k
        r = state.members[r].after
    return found


cdef inline double prior_factor(Clusters state, int r, int lists) noexcept nogil:
    """The prior's ratio when a detached record joins a cluster on these lists, or with 0 stays alone.

    It leaves out the growth, which `prior_beside` adds.
    """
    cdef int k = state.members[r].source, bit = 1 << k
    if lists & bit & state.clean:
        return 0
    if not state.multifile:
        return 1
    if lists & bit:
        return state.rate[k]
    if lists == 0:
        return (
            state.chance_of_one[k] * (state.cell_count[bit] + state.cell_prior[bit])
            * (state.n_people + 1) / (state.n_people + state.prior_total)
        )
    return (
        state.chance_of_one[k] * (state.cell_count[lists | bit] + state.cell_prior[lists | bit])
        / (state.cell_count[lists] - 1 + state.cell_prior[lists])
    )


cdef inline double prior_beside(Clusters state, int r, int mate) noexcept nogil:
    """The prior's ratio when a detached record joins the cluster of `mate`, or stays ALONE."""
    if mate == ALONE:
        return prior_factor(state, r, 0)
    cdef Assignment theirs = state.assigned[mate]
    cdef int k = state.members[r].source
    cdef double factor = prior_factor(state, r, theirs.lists)
    if theirs.size > 1 and theirs.lists >> k & 1 and state.growth[k]:  # a clean list's growth is zero
        factor += state.growth[k] * (records_on_list(state, theirs.label, k) - 1)
    return factor

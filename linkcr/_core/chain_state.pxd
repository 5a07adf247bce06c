from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from numpy.random cimport bitgen_t

from linkcr._core.bits cimport set_bit

cdef enum:
    ALONE = -1  # in place of a cluster or a mate: a new cluster of one
    MASKED_EDGES = 32  # the bits in a mask of edges
    EDGES_IN_LINE = 5  # of the cache
    SAFE_EXPONENT = 300  # larger log weights are shifted down, so that their sum cannot overflow

cdef struct Edge:  # a candidate pair, seen from one of its records
    int32_t neighbour
    int32_t pattern  # its levels in all fields, as an index of `log_weight`
    float offset  # the part of its log weight that the parameters do not change

cdef struct Option:  # a cluster that a record could join; a `Matching` fills in weight, mate, slot and edges alone
    double own_score  # the sum of the record's log weights to the members
    double other_anchors  # log Σ, over the members that could anchor the enlarged cluster, of their product over L(c)
    double weight  # the unnormalised chance, once the update has weighed it
    int32_t cluster
    int32_t mate  # one of its members
    int32_t n_edges  # how many of its members are the record's candidates
    int32_t slot  # where the update found it
    uint32_t edges  # which of the record's first 32 edges lead to it


cdef class ChainState:
    # Records are the graph's nodes, and a set of lists is a bit mask.
    cdef const int64_t[::1] start  # (records + 1,): where each record's edges begin
    cdef const Edge[::1] edges  # (2 * pairs,): each record's likeliest first
    cdef const double[::1] log_weight  # (patterns,)
    cdef const double[::1] growth  # (lists,): b, which is zero for Poisson numbers of records
    cdef const double[::1] cell_prior  # (2 ** lists,): β, the Dirichlet counts of the capture table
    cdef double prior_total  # the sum of β, without the cell of no list
    cdef bint multifile  # otherwise the prior is flat

    cdef int64_t[::1] cell_count  # (2 ** lists,): the capture table
    cdef int64_t[::1] pattern_tally  # (patterns,): the pairs that are evidence on m
    cdef int32_t[:, ::1] repeats  # [k, d]: the people with more than d records on list k, for d from 1
    cdef uint64_t[::1] dirty  # a bit for each record, set when its cluster changes; it is the caller's to clear
    cdef uint64_t[::1] unreported  # likewise, and cleared by `report`
    cdef int32_t[::1] listed  # (records,): scratch, which `report` uses for those that are unreported
    cdef int32_t[:, ::1] changes  # (2, records): scratch for `report`

    cdef Option[::1] options  # (greatest degree + 1,): the first `n_options` are those of the last Gibbs update
    cdef int n_options
    cdef double alone, total  # in the last Gibbs update, the weights of being alone and of all choices together
    cdef bitgen_t* rng
    cdef object generator

    cdef int pick_candidate(self, int r) noexcept nogil
    cdef int draw_option(self) noexcept nogil

    cdef void take_parameters(self) noexcept nogil
    cdef int mate(self, int r) noexcept nogil
    cdef bint is_beside(self, int r, int other) noexcept nogil
    cdef bint is_near(self, int r, uint32_t near) noexcept nogil
    cdef void gibbs(self, int r, uint32_t near, double near_factor) noexcept nogil
    cdef void gibbs_near(self, int r, uint32_t near, int home, double home_factor) noexcept nogil
    cdef double swap(self, int one) noexcept nogil
    cdef double split_merge(self, int stays) noexcept nogil
    cdef int list_changes(self, int n_listed) noexcept nogil
    cdef void fetch_record(self, int r) noexcept nogil
    cdef void fetch_edges(self, int r, bint full) noexcept nogil
    cdef void fetch_candidates(self, int r, uint32_t near, bint full) noexcept nogil


cdef inline double edge_weight(ChainState state, int64_t e) noexcept nogil:
    """log W of a candidate pair."""
    return state.log_weight[state.edges[e].pattern] + state.edges[e].offset


cdef inline void mark_changed(ChainState state, int r) noexcept nogil:
    set_bit(&state.dirty[0], r)
    set_bit(&state.unreported[0], r)

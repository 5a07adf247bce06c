"""The posterior of `clusters` for two duplicate-free lists, where a partition is a matching (Sadinle 2017).

Every cluster is one record or a pair, whose likelihood is its weight W. So a record needs to know only its partner, and
one bit says whether a candidate is free. The moves are those of `partition`, and read a fraction of the memory.
"""

cimport cython
from libc.math cimport exp
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from linkcr._core.bits cimport clear_bit, has_bit, lowest_bit, prefetch, set_bit
from linkcr._core.chain_state cimport (
    ALONE, EDGES_IN_LINE, MASKED_EDGES, SAFE_EXPONENT, ChainState, Option, edge_weight, mark_changed
)
from linkcr._core.rng cimport uniform

import numpy as np

cdef enum:
    BOTH = 3  # the cell of the people on both lists
    NO_EDGE = -1  # what a record that is alone is linked by
    NOT_CANDIDATES = -2
    AHEAD = 8  # records between the stages of fetching their memory

cdef struct Node:
    int64_t start  # of its edges
    int32_t degree
    int32_t partner  # or ALONE
    int32_t pattern  # of the pair, if it has a partner
    int32_t cell  # of its list alone: 1 or 2
    int32_t record  # its number outside the graph
    int32_t reported_label  # the lower `record` of its cluster, as last reported

_NODE = np.dtype(
    [("start", "i8"), *((name, "i4") for name in ("degree", "partner", "pattern", "cell", "record", "reported_label"))]
)


@cython.final
cdef class Matching(ChainState):
    """A `ChainState` for a graph of two duplicate-free lists that has no known pairs."""

    # Invariant between moves: partners point to each other, and `linked` and the counts agree with them.
    cdef Node[::1] nodes  # (records,)
    cdef uint64_t[::1] linked  # a bit for each record that has a partner

    def __init__(self, graph, log_weight, rate, cell_prior, const int32_t[::1] first_member, generator):
        ChainState.__init__(self, graph, log_weight, cell_prior, generator)
        cdef int n = len(first_member), r
        cdef const int32_t[::1] source = graph.source, record = graph.record
        self.nodes, self.linked = np.empty(n, _NODE), np.zeros(n // 64 + 1, np.uint64)
        with nogil:
            for r in range(n):
                self.nodes[r] = Node(
                    self.start[r], self.start[r + 1] - self.start[r], ALONE, 0, 1 << source[r], record[r], record[r]
                )
                self.cell_count[self.nodes[r].cell] += 1
                if first_member[r] != r:
                    self._link(r, self._edge_between(r, first_member[r]))

    @property
    def labels(self):
        """Each record's cluster, by its lower member."""
        cdef int r
        result = np.empty(self.nodes.shape[0], np.int32)
        cdef int32_t[::1] label = result
        with nogil:
            for r in range(label.shape[0]):
                label[r] = min(<uint32_t> r, <uint32_t> self.nodes[r].partner)
        return result

    cdef int mate(self, int r) noexcept nogil:
        return self.nodes[r].partner

    cdef bint is_beside(self, int r, int other) noexcept nogil:
        return (self.nodes[r].partner == other) | (r == other)

    cdef bint is_near(self, int r, uint32_t near) noexcept nogil:
        cdef const Node* node = &self.nodes[r]
        if node.partner == ALONE:
            return True
        while near:
            if self.edges[node.start + lowest_bit(near)].neighbour == node.partner:
                return True
            near &= near - 1
        return False

    cdef void gibbs(self, int r, uint32_t near, double near_factor) noexcept nogil:
        cdef int i
        self.n_options = 0
        for i in range(self.nodes[r].degree):
            self._offer(&self.nodes[r], i)
        self._weigh_options(&self.nodes[r])
        self.alone *= near_factor
        for i in range(self.n_options):
            self.options[i].weight *= near_factor if self.options[i].edges & near else 1
        self._move(r, self.draw_option())

    cdef void gibbs_near(self, int r, uint32_t near, int home, double home_factor) noexcept nogil:
        cdef int i
        self.n_options = 0
        while near:
            self._offer(&self.nodes[r], lowest_bit(near))
            near &= near - 1
        self._weigh_options(&self.nodes[r])
        self.alone *= home_factor if home == ALONE else 1
        for i in range(self.n_options):
            self.options[i].weight *= home_factor if self.options[i].mate == home else 1
        self._move(r, self._draw_other_option(r) if home_factor < 1 else self.draw_option())

    cdef inline void _offer(self, const Node* node, int rank) noexcept nogil:
        """Make an option of the candidate of this rank, if it is free or is the partner. No branch could guess that."""
        cdef Option* option = &self.options[self.n_options]
        option.mate, option.slot = self.edges[node.start + rank].neighbour, rank
        option.edges = 1U << rank if rank < MASKED_EDGES else 0
        self.n_options += (not has_bit(&self.linked[0], option.mate)) | (option.mate == node.partner)

    cdef inline void _weigh_options(self, const Node* node) noexcept nogil:
        """The prior is the same for every partner, so it is all in the weight of being alone."""
        cdef int i
        cdef double top = 0
        for i in range(self.n_options):
            self.options[i].weight = edge_weight(self, node.start + self.options[i].slot)
            top = max(top, self.options[i].weight - SAFE_EXPONENT)
        for i in range(self.n_options):
            self.options[i].weight = exp(self.options[i].weight - top)
        self.alone = exp(-top) if top else 1
        if self.multifile and self.n_options:
            self.alone *= self._prior_odds_alone(node)

    cdef inline double _prior_odds_alone(self, const Node* node) noexcept nogil:
        """Against having a given free partner. The counts are those without the record, and its partner alone."""
        cdef int own = node.cell, other = BOTH - own, paired = node.partner != ALONE
        cdef double n_own = self.cell_count[own] - 1 + paired, n_other = self.cell_count[other] + paired
        cdef double n_both = self.cell_count[BOTH] - paired, n_people = n_own + n_other + n_both
        return (
            (n_own + self.cell_prior[own]) * (n_other - 1 + self.cell_prior[other]) * (n_people + 1)
            / ((n_both + self.cell_prior[BOTH]) * (n_people + self.prior_total))
        )

    cdef inline int _draw_other_option(self, int r) noexcept nogil:
        """The Metropolised Gibbs update (Liu 1996), which proposes any choice but the present one.

        The tilt makes home about as likely as the rest, so a plain draw would stay put half of the time. Without a
        tilt, two equal choices would alternate for ever.
        """
        cdef int i, present = ALONE, proposed = ALONE
        cdef double others = 0 if self.nodes[r].partner == ALONE else self.alone, weight = self.alone
        for i in range(self.n_options):
            if self.options[i].mate == self.nodes[r].partner:
                present, weight = i, self.options[i].weight
            else:
                others += self.options[i].weight
        cdef double left = others * uniform(self.rng), proposed_weight = self.alone
        for i in range(self.n_options):
            left -= 0 if i == present else self.options[i].weight
            if left < 0:
                proposed, proposed_weight = i, self.options[i].weight
                break
        if not others:
            return present
        return proposed if uniform(self.rng) * (others - proposed_weight + weight) < others else present

    cdef inline void _move(self, int r, int chosen) noexcept nogil:
        if self.nodes[r].partner != (ALONE if chosen == ALONE else self.options[chosen].mate):
            self._unlink(r)
            if chosen != ALONE:
                self._link(r, self.nodes[r].start + self.options[chosen].slot)

    cdef double swap(self, int one) noexcept nogil:
        """The two are of one list and exchange partners, so the prior cancels."""
        cdef int other = self.pick_candidate(self.pick_candidate(one))
        cdef int one_partner = self.nodes[one].partner, other_partner = self.nodes[other].partner
        if one_partner == other_partner:
            return 0
        cdef int64_t one_new = self._edge_between(one, other_partner)
        cdef int64_t other_new = self._edge_between(other, one_partner)
        if one_new == NOT_CANDIDATES or other_new == NOT_CANDIDATES:
            return 0
        cdef double log_ratio = self._log_likelihood(one_new) + self._log_likelihood(other_new)
        log_ratio -= self._log_likelihood(self._edge_between(one, one_partner))
        log_ratio -= self._log_likelihood(self._edge_between(other, other_partner))
        cdef double chance = exp(min(log_ratio, 0))
        if uniform(self.rng) < chance:
            self._unlink(one)
            self._unlink(other)
            self._link(one, one_new)
            self._link(other, other_new)
        return chance

    cdef double split_merge(self, int stays) noexcept nogil:
        return 0  # one record alone would move

    cdef inline int64_t _edge_between(self, int r, int other) noexcept nogil:
        cdef int64_t e
        if other == ALONE:
            return NO_EDGE
        for e in range(self.nodes[r].start, self.nodes[r].start + self.nodes[r].degree):
            if self.edges[e].neighbour == other:
                return e
        return NOT_CANDIDATES

    cdef inline double _log_likelihood(self, int64_t e) noexcept nogil:
        return 0 if e == NO_EDGE else edge_weight(self, e)

    cdef inline void _link(self, int r, int64_t e) noexcept nogil:
        """Join two free records by an edge of r."""
        if e < 0:
            return
        cdef int other = self.edges[e].neighbour
        self.nodes[r].partner, self.nodes[other].partner = other, r
        self.nodes[r].pattern = self.nodes[other].pattern = self.edges[e].pattern
        set_bit(&self.linked[0], r)
        set_bit(&self.linked[0], other)
        self._count_link(r, other, 1)

    cdef inline void _unlink(self, int r) noexcept nogil:
        cdef int other = self.nodes[r].partner
        if other == ALONE:
            return
        self.nodes[r].partner = self.nodes[other].partner = ALONE
        clear_bit(&self.linked[0], r)
        clear_bit(&self.linked[0], other)
        self._count_link(r, other, -1)

    cdef inline void _count_link(self, int r, int other, int step) noexcept nogil:
        self.pattern_tally[self.nodes[r].pattern] += step
        self.cell_count[1] -= step
        self.cell_count[2] -= step
        self.cell_count[BOTH] += step
        mark_changed(self, r)
        mark_changed(self, other)

    cdef int list_changes(self, int n_listed) noexcept nogil:
        cdef int i, label, n_changes = 0
        cdef Node* node
        for i in range(n_listed):
            if i + 2 * AHEAD < n_listed:
                prefetch(&self.nodes[self.listed[i + 2 * AHEAD]])
                prefetch(&self.nodes[max(self.nodes[self.listed[i + AHEAD]].partner, 0)])
            node = &self.nodes[self.listed[i]]
            label = min(node.record, self.nodes[self.listed[i] if node.partner == ALONE else node.partner].record)
            self.changes[0, n_changes], self.changes[1, n_changes] = node.record, label
            n_changes += label != node.reported_label
            node.reported_label = label
        return n_changes

    cdef void fetch_record(self, int r) noexcept nogil:
        prefetch(&self.nodes[r])
        prefetch(&self.nodes[r].reported_label)  # a node may lie across two lines

    cdef void fetch_edges(self, int r, bint full) noexcept nogil:
        cdef const Node* node = &self.nodes[r]
        prefetch(&self.edges[node.start])
        prefetch(&self.edges[node.start + min(node.degree, <int> EDGES_IN_LINE) - 1])
        prefetch(&self.edges[node.start + min(node.degree, 2 * EDGES_IN_LINE) - 1])
        prefetch(&self.nodes[max(node.partner, 0)])

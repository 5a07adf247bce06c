"""Markov chain moves on a partition of the records, whose posterior π is that of `clusters`.

They are a Gibbs update of one record (Sadinle 2014), a Metropolis swap of two, and a Metropolis-Hastings split or merge
around a pair of records (after Jain and Neal 2004, with independent allocation in place of their Gibbs scans).
"""

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int64_t, uint32_t

from linkcr._core.bits cimport clear_bit, has_bit, lowest_bit, prefetch
from linkcr._core.chain_state cimport ALONE, MASKED_EDGES, SAFE_EXPONENT, Option, edge_weight, mark_changed
from linkcr._core.clusters cimport (
    MANY, Assignment, Cluster, Clusters, cluster_of, log_add, mate_of, prior_beside, prior_factor
)
from linkcr._core.rng cimport uniform

import numpy as np

# Neither of these changes the posterior.
cdef double NO_CANDIDATE = -30  # stands in for log 0 in a split's proposal, which has to stay positive
cdef double LOG_3 = log(3)

cdef enum:
    AHEAD = 8  # records between the stages of fetching their memory


@cython.final
cdef class Partition(Clusters):
    """A `ChainState` for any graph. `Sweeps` chooses which of its moves to try."""

    def __init__(self, graph, log_weight, rate, cell_prior, first_member, generator):
        Clusters.__init__(self, graph, log_weight, rate, cell_prior, first_member, generator)
        cdef int n = len(first_member), r
        self.moved, self.follow_log_odds = self.listed, np.empty(n)
        self.slots = np.full(4 << graph.max_degree.bit_length(), -1, np.int32)
        with nogil:
            for r in range(n):
                if self.assigned[r].size > 1 and self.clusters[self.assigned[r].label].head == r:
                    self._note_change(r)

    cdef int list_changes(self, int n_listed) noexcept nogil:
        cdef int i, r, n_changes = 0
        for i in range(n_listed):
            if i + 3 * AHEAD < n_listed:  # a cluster is three reads in a row away
                prefetch(&self.assigned[self.listed[i + 3 * AHEAD]])
                prefetch(&self.members[self.listed[i + 3 * AHEAD]])
                prefetch(&self.clusters[self.assigned[self.listed[i + 2 * AHEAD]].label])
                prefetch(&self.members[max(mate_of(self, self.listed[i + AHEAD]), 0)])
            r = self.listed[i]
            if has_bit(&self.unreported[0], r):
                n_changes = self._report_cluster(self.assigned[r].label, n_changes)
        return n_changes

    cdef void gibbs(self, int r, uint32_t near, double near_factor) noexcept nogil:
        cdef int mate = mate_of(self, r), i
        cdef int64_t e
        if self._detach_if_free(r, mate):
            for e in range(self.start[r], self.start[r + 1]):
                self._follow_edge(r, e, True)
            self._weigh_options(r)
            self.alone *= near_factor
            for i in range(self.n_options):
                if self.options[i].edges & near:
                    self.options[i].weight *= near_factor
            self._choose(r, mate)

    cdef void gibbs_near(self, int r, uint32_t near, int home, double home_factor) noexcept nogil:
        cdef int mate = mate_of(self, r), i, size
        cdef int64_t e, first = self.start[r]
        cdef uint32_t left = near
        cdef bint incomplete = False
        if not self._detach_if_free(r, mate):
            return
        while left:
            self._follow_edge(r, first + lowest_bit(left), True)
            left &= left - 1
        for i in range(self.n_options):
            size = self.assigned[self.options[i].mate].size
            incomplete |= size == MANY or self.options[i].n_edges < size
        if incomplete:  # other edges may lead to the same clusters
            for e in range(first, self.start[r + 1]):
                if e - first >= MASKED_EDGES or not near >> (e - first) & 1:
                    self._follow_edge(r, e, False)
        self._weigh_options(r)
        if home == ALONE:
            self.alone *= home_factor
        for i in range(self.n_options):
            if self.options[i].cluster == cluster_of(self, home):
                self.options[i].weight *= home_factor
        self._choose(r, mate)

    cdef inline bint _detach_if_free(self, int r, int mate) noexcept nogil:
        """A record stays put if it is known to be with the others, or if they cannot do without it."""
        self.detach(r)
        self.n_options, self.alone, self.total = 0, 0, 0
        if self.n_violated or (
            mate != ALONE
            and self.assigned[mate].size > 1
            and self.log_likelihood(self.assigned[mate].label) == -INFINITY
        ):
            self.attach(r, cluster_of(self, mate))
            return False
        return True

    cdef inline void _follow_edge(self, int r, int64_t e, bint may_open) noexcept nogil:
        """Add an edge to the sums that the new likelihood of its cluster needs. Options are found by hashing."""
        cdef int other = self.edges[e].neighbour, mask = self.slots.shape[0] - 1
        cdef Assignment theirs = self.assigned[other]
        if theirs.lists & self.clean & 1 << self.members[r].source:
            return
        cdef int slot = (<uint32_t> theirs.label * 2654435761U >> 8) & mask
        while self.slots[slot] >= 0 and self.options[self.slots[slot]].cluster != theirs.label:
            slot = (slot + 1) & mask
        if self.slots[slot] < 0:
            if not may_open:
                return
            self.slots[slot] = self.n_options
            self.options[self.n_options] = Option(0, -INFINITY, 0, theirs.label, other, 0, slot, 0)
            self.n_options += 1
        cdef Option* option = &self.options[self.slots[slot]]  # its weight is 0 or -inf until it is weighed
        cdef double through = edge_weight(self, e)
        option.n_edges += 1
        option.own_score += through
        if e - self.start[r] < MASKED_EDGES:
            option.edges |= 1U << (e - self.start[r])
        if self.constrained and self.constraint[e] < 0:
            option.weight = -INFINITY
        if not self.anchored or theirs.size == 1:
            return
        if theirs.size == 2:  # either record's score is the pair's likelihood
            prefetch(&self.clusters[theirs.label])
        elif self.members[other].n_edges < self.clusters[theirs.label].size - 1:
            return
        else:
            through -= self.log_likelihood(theirs.label)
            through += self.members[other].score
        option.other_anchors = log_add(option.other_anchors, through)

    cdef inline void _weigh_options(self, int r) noexcept nogil:
        cdef int i
        cdef double top = 0
        cdef Option* option
        for i in range(self.n_options):
            option = &self.options[i]
            self.slots[option.slot] = -1
            option.weight += self._log_gain(option)
            top = max(top, option.weight - SAFE_EXPONENT)
        self.alone = prior_factor(self, r, 0) * (exp(-top) if top else 1)
        for i in range(self.n_options):
            option = &self.options[i]
            option.weight = prior_beside(self, r, option.mate) * exp(option.weight - top)

    cdef inline void _choose(self, int r, int mate) noexcept nogil:
        cdef int drawn = self.draw_option(), chosen = ALONE if drawn == ALONE else self.options[drawn].cluster
        cdef bint stays = chosen == cluster_of(self, mate)
        self.attach(r, chosen)
        if not stays:
            self._note_change(mate)
            self._note_change(r)
        elif self.assigned[r].size == MANY:
            self._draw_anchor(chosen)

    cdef inline double _log_gain(self, Option* option) noexcept nogil:
        """log L(c with the record) - log L(c)."""
        cdef int size = self.assigned[option.mate].size
        if size == MANY:
            size = self.clusters[option.cluster].size
        if size == 1 or not self.anchored:
            return option.own_score if option.n_edges == size else -INFINITY
        cdef double as_anchor = (
            option.own_score - self.log_likelihood(option.cluster) if option.n_edges == size else -INFINITY
        )
        return log_add(as_anchor, option.other_anchors) - (LOG_3 if size == 2 else log(size + 1))

    cdef inline double _acceptance(self, double log_ratio) noexcept nogil:
        return 0 if self.n_violated else exp(min(log_ratio, 0))

    cdef double _exchange(self, int one, int other) noexcept nogil:
        """Exchange two records of different clusters, and return the log prior ratio."""
        cdef int one_mate = mate_of(self, one), other_mate = mate_of(self, other)
        cdef double before, log_ratio
        self.detach(one)
        before = prior_beside(self, one, one_mate)
        self.detach(other)
        log_ratio = log(prior_beside(self, one, other_mate) / before)
        before = prior_beside(self, other, other_mate)
        self.attach(one, cluster_of(self, other_mate))
        log_ratio += log(prior_beside(self, other, one_mate) / before)
        self.attach(other, cluster_of(self, one_mate))
        return log_ratio

    cdef inline double _log_likelihood_of_both(self, int one, int other) noexcept nogil:
        if self.assigned[one].label == self.assigned[other].label:
            return self.log_likelihood(self.assigned[one].label)
        return self.log_likelihood(self.assigned[one].label) + self.log_likelihood(self.assigned[other].label)

    cdef double swap(self, int one) noexcept nogil:
        cdef int other = self.pick_candidate(self.pick_candidate(one))
        cdef Cluster* here = &self.clusters[self.assigned[one].label]
        cdef Cluster* there = &self.clusters[self.assigned[other].label]
        cdef int one_bit = 1 << self.members[one].source, other_bit = 1 << self.members[other].source
        if here == there or here.size + there.size == 2:
            return 0
        if one_bit != other_bit and (here.lists & other_bit | there.lists & one_bit) & self.clean:
            return 0
        cdef double log_ratio = -self._log_likelihood_of_both(one, other)
        log_ratio += self._exchange(one, other)
        cdef double chance = self._acceptance(log_ratio + self._log_likelihood_of_both(one, other))
        if uniform(self.rng) < chance:
            self._note_change(one)
            self._note_change(other)
        else:
            self._exchange(one, other)
        return chance

    cdef double _move_together(self, int n_moved, int mate) noexcept nogil:
        """Move the first records of `moved` to the cluster of `mate`, or a new one; return the log prior ratio."""
        cdef double log_ratio = 0
        cdef int i, r, old_mate
        for i in range(n_moved):
            r = self.moved[i]
            old_mate = mate_of(self, r)
            self.detach(r)
            log_ratio += log(prior_beside(self, r, mate) / prior_beside(self, r, old_mate))
            self.attach(r, cluster_of(self, mate))
            mate = r
        return log_ratio

    cdef double split_merge(self, int stays) noexcept nogil:
        """In a split, each other member follows the candidate with a chance set by its weights to the two.

        Let q be the probability of the whole allocation. The two records are chosen without regard to the partition,
        and there is one way to merge. So a split has the ratio π(split) / (π(merged) q), and a merge its inverse, with
        the q that would undo it.
        """
        cdef int leaves = self.pick_candidate(stays)
        cdef int kept = self.assigned[stays].label, joined = self.assigned[leaves].label, n_moved = 1, side, r
        cdef bint split = kept == joined, follows
        cdef double chance, log_proposal = 0, log_ratio
        if not split and self.clusters[kept].lists & self.clusters[joined].lists & self.clean:
            return 0
        self._weigh_followers(stays, leaves)
        self.moved[0] = leaves
        for side in range(1 if split else 2):
            r = self.clusters[joined if side else kept].head
            while r >= 0:
                if r != stays and r != leaves:
                    chance = 0.02 + 0.96 / (1 + exp(-self.follow_log_odds[r]))  # no allocation is out of reach
                    follows = uniform(self.rng) < chance if split else side
                    log_proposal += log(chance if follows else 1 - chance)
                    if follows:
                        self.moved[n_moved] = r
                        n_moved += 1
                r = self.members[r].after
        cdef bint in_groups = n_moved > 1 and self.clusters[kept].size - split * n_moved > 1
        log_ratio = (-log_proposal if split else log_proposal) - self._log_likelihood_of_both(stays, leaves)
        log_ratio += self._move_together(n_moved, ALONE if split else stays)
        chance = self._acceptance(log_ratio + self._log_likelihood_of_both(stays, leaves))
        if uniform(self.rng) < chance:
            self._note_change(stays)
            self._note_change(leaves if split else ALONE)
        else:
            self._move_together(n_moved, stays if split else ALONE)
        return chance * in_groups

    cdef void _weigh_followers(self, int stays, int leaves) noexcept nogil:
        """For the members of their clusters: the log weight to `leaves`, less that to `stays`."""
        cdef int side, r, c, centre
        cdef int64_t e
        for side in range(2):
            r = self.clusters[self.assigned[leaves if side else stays].label].head
            while r >= 0:
                self.follow_log_odds[r] = 0
                r = self.members[r].after
        for side in range(2):
            centre = leaves if side else stays
            for e in range(self.start[centre], self.start[centre + 1]):
                r = self.edges[e].neighbour
                c = self.assigned[r].label
                if c == self.assigned[stays].label or c == self.assigned[leaves].label:
                    self.follow_log_odds[r] += (1 if side else -1) * (edge_weight(self, e) - NO_CANDIDATE)

    cdef void _note_change(self, int r) noexcept nogil:
        if r == ALONE:
            return
        cdef int c = self.assigned[r].label
        self._draw_anchor(c)
        r = self.clusters[c].head
        while r >= 0:
            mark_changed(self, r)
            r = self.members[r].after

    cdef void _draw_anchor(self, int c) noexcept nogil:
        """Draw a cluster's anchor afresh, and count its pairs as evidence. Other clusters' anchors remain valid."""
        cdef int anchor = self.clusters[c].head, size = self.clusters[c].size, r = anchor, unfound = size - 1
        cdef double left, log_mean
        if not self.anchored:
            return
        while r >= 0:
            if self.members[r].anchor_pattern >= 0:
                self.pattern_tally[self.members[r].anchor_pattern] -= 1
            self.members[r].anchor_pattern = -1
            r = self.members[r].after
        if size > 2:
            r, left, log_mean = anchor, uniform(self.rng) * size, self.log_likelihood(c)
            while r >= 0 and left >= 0:
                if self.members[r].n_edges == size - 1:
                    anchor = r
                    left -= exp(self.members[r].score - log_mean)
                r = self.members[r].after
        cdef int64_t e = self.start[anchor]
        while unfound:
            r = self.edges[e].neighbour
            if self.assigned[r].label == c:
                unfound -= 1
                self.members[r].anchor_pattern = self.edges[e].pattern
                self.pattern_tally[self.edges[e].pattern] += 1
            e += 1

    cdef int _report_cluster(self, int c, int n_changes) noexcept nogil:
        """Append the members whose label is not the one last reported to `changes`, and return its new length."""
        cdef int r = self.clusters[c].head, lowest = self.members[r].record
        while r >= 0:
            lowest, r = min(lowest, self.members[r].record), self.members[r].after
        r = self.clusters[c].head
        while r >= 0:
            clear_bit(&self.unreported[0], r)
            if self.members[r].reported_label != lowest:
                self.changes[0, n_changes] = self.members[r].record
                self.changes[1, n_changes] = self.members[r].reported_label = lowest
                n_changes += 1
            r = self.members[r].after
        return n_changes

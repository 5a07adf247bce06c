"""Markov chain moves on a partition of the records. A sweep costs in proportion to the moves it tries."""

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int32_t, int64_t, uint8_t
from numpy.random cimport bitgen_t

from linkcr._core.clusters cimport ALONE, Cluster, Clusters, cluster_of, log_add, mate_of, weight
from linkcr._core.rng cimport below, bitgen_of, uniform

import numpy as np

cdef double NO_CANDIDATE = -30  # stands in for log 0 in a split's proposal, which has to stay positive

cdef struct Option:
    double own_score
    double other_anchors
    double weight
    int32_t cluster
    int32_t hits

_OPTION = np.dtype([("own_score", "f8"), ("other_anchors", "f8"), ("weight", "f8"), ("cluster", "i4"), ("hits", "i4")])


@cython.final
cdef class Partition(Clusters):
    """A partition, and the moves that leave its posterior unchanged.

    It starts with each record beside `first_member`, the lowest of its cluster. The caller may change `log_weight`
    (one for each pattern) and `rate` (of duplicates, one for each list) in place between sweeps. `cell_prior` is the
    Dirichlet count of each cell of the capture table.
    """

    cdef const int32_t[::1] name
    cdef int32_t[::1] named_label
    cdef int32_t[::1] anchor_pattern
    cdef int32_t[::1] touched
    cdef uint8_t[::1] is_touched
    cdef int32_t[:, ::1] changes
    cdef int n_touched, n_changes
    cdef Option[::1] options
    cdef int32_t[::1] moved
    cdef double[::1] pull
    cdef bitgen_t* rng
    cdef object generator

    def __init__(self, graph, log_weight, rate, double cell_prior, first_member, generator):
        Clusters.__init__(self, graph, log_weight, rate, cell_prior, first_member)
        n = len(first_member)
        self.generator, self.rng = generator, bitgen_of(generator)
        self.name, self.named_label = graph.record, graph.record.copy()
        self.anchor_pattern, self.changes = np.full(n, -1, np.int32), np.empty((2, n), np.int32)
        self.touched, self.is_touched, self.n_touched = np.arange(n, dtype=np.int32), np.ones(n, np.uint8), n
        self.moved, self.pull = np.empty(n, np.int32), np.empty(n)
        self.options = np.empty(graph.max_degree + 1, _OPTION)
        with nogil:
            self._settle()

    @property
    def named_labels(self):
        """For each record, the lowest number in `graph.record` of its cluster."""
        return np.asarray(self.named_label)

    def sweep(self, const int32_t[::1] tasks, const int64_t[::1] tier_start, int64_t number, float[::1] activity):
        """Try one 2**k-th of the tasks of each tier k. Returns the changes to the named labels as (records, labels).

        A task is 3 * record + move: 0 for Gibbs, 1 for a swap, 2 for a split or merge. Unless `activity` is empty,
        each task's chance of changing the partition is added to it.
        """
        cdef int tier, r, move
        cdef int64_t i, first, size, phase
        cdef double chance
        with nogil:
            self.take_parameters()
            for tier in range(tier_start.shape[0] - 1):
                first, size = tier_start[tier], tier_start[tier + 1] - tier_start[tier]
                phase = number & ((1 << tier) - 1)
                for i in range(first + (size * phase >> tier), first + (size * (phase + 1) >> tier)):
                    r, move = tasks[i] // 3, tasks[i] % 3
                    if move == 0:
                        chance = self._gibbs(r)
                    elif move == 1:
                        chance = self._swap(r, self._pick_candidate(self._pick_candidate(r)))
                    else:
                        chance = self._split_merge(r, self._pick_candidate(r))
                    if activity.shape[0]:
                        activity[i] += chance
            self._settle()
        return np.array(self.changes[:, : self.n_changes])

    cdef double _gibbs(self, int r) noexcept nogil:
        cdef int mate = mate_of(self, r), home = cluster_of(self, mate), n_options = 0, i, chosen = ALONE
        cdef double top = 0, total, staying, left
        cdef Option* option
        self.lift(r)
        if self.broken or self.likelihood(home) == -INFINITY:  # it has to be with the others, or they with it
            self.place(r, home)
            self._touch(r)
            return 0
        n_options = self._gather_options(r)
        for i in range(n_options):
            option = &self.options[i]
            self.clusters[option.cluster].option = -1
            option.weight += self._log_gain(option)
            top = max(top, option.weight)
        total = staying = self.prior_factor(r, ALONE) * (exp(-top) if top else 1)
        for i in range(n_options):
            option = &self.options[i]
            option.weight = self.prior_factor(r, option.cluster) * exp(option.weight - top)
            total += option.weight
            if option.cluster == home:
                staying = option.weight
        left = total * uniform(self.rng)
        for i in range(n_options):
            left -= self.options[i].weight
            if left < 0:
                chosen = self.options[i].cluster
                break
        self.place(r, chosen)
        if chosen != home:
            self._touch(mate)
        if chosen != home or self.clusters[self.label[r]].size > 2:
            self._touch(r)
        return 1 - staying / total

    cdef inline int _gather_options(self, int r) noexcept nogil:
        """List the clusters that hold a candidate of r, with the sums that their new likelihoods need."""
        cdef int n_options = 0, barred = self.clean & 1 << self.source[r], other, c
        cdef int64_t e
        cdef Cluster* cluster
        cdef Option* option
        for e in range(self.start[r], self.start[r + 1]):
            other = self.edges[e].neighbour
            c = self.label[other]
            cluster = &self.clusters[c]
            if cluster.lists & barred:
                continue
            if cluster.option < 0:
                cluster.option = n_options
                self.options[n_options] = Option(0, -INFINITY, 0, c, 0)
                n_options += 1
                if cluster.size > 1 and self.anchored:
                    self.likelihood(c)
            option = &self.options[cluster.option]
            option.hits += 1
            option.own_score += weight(self, e)
            if self.anchored and cluster.size > 1 and self.members[other].hits == cluster.size - 1:
                option.other_anchors = log_add(option.other_anchors, self.members[other].score + weight(self, e))
            if self.bonded and self.bond[e] < 0:
                option.weight = -INFINITY
        return n_options

    cdef inline double _log_gain(self, Option* option) noexcept nogil:
        cdef Cluster* cluster = &self.clusters[option.cluster]
        cdef double as_anchor = option.own_score if option.hits == cluster.size else -INFINITY
        if cluster.size == 1 or not self.anchored:
            return as_anchor
        return log_add(as_anchor, option.other_anchors) - log(cluster.size + 1) - cluster.log_likelihood

    cdef inline int _pick_candidate(self, int r) noexcept nogil:
        """A candidate of r, mostly from the likeliest few. The choice ignores the partition, so it cancels."""
        cdef int degree = self.start[r + 1] - self.start[r], rank = 0
        if uniform(self.rng) < 0.1:
            rank = below(self.rng, degree)
        else:
            while uniform(self.rng) < 0.5:
                rank += 1
        return self.edges[self.start[r] + rank % degree].neighbour

    cdef inline double _acceptance(self, double log_ratio) noexcept nogil:
        return 0 if self.broken else exp(min(log_ratio, 0))

    cdef double _exchange(self, int one, int other) noexcept nogil:
        """Exchange two records of different clusters, and return the prior ratio."""
        cdef int one_mate = mate_of(self, one), other_mate = mate_of(self, other)
        cdef double ratio = 1
        self.lift(one)
        ratio /= self.prior_factor(one, cluster_of(self, one_mate))
        self.lift(other)
        ratio /= self.prior_factor(other, cluster_of(self, other_mate))
        ratio *= self.prior_factor(one, cluster_of(self, other_mate))
        self.place(one, cluster_of(self, other_mate))
        ratio *= self.prior_factor(other, cluster_of(self, one_mate))
        self.place(other, cluster_of(self, one_mate))
        return ratio

    cdef inline double _likelihood_of_both(self, int one, int other) noexcept nogil:
        if self.label[one] == self.label[other]:
            return self.likelihood(self.label[one])
        return self.likelihood(self.label[one]) + self.likelihood(self.label[other])

    cdef double _swap(self, int one, int other) noexcept nogil:
        cdef Cluster* here = &self.clusters[self.label[one]]
        cdef Cluster* there = &self.clusters[self.label[other]]
        cdef int one_bit = 1 << self.source[one], other_bit = 1 << self.source[other]
        if here == there or here.size + there.size == 2:
            return 0
        if one_bit != other_bit and (here.lists & other_bit | there.lists & one_bit) & self.clean:
            return 0
        cdef double log_ratio = -self._likelihood_of_both(one, other)
        log_ratio += log(self._exchange(one, other))
        cdef double chance = self._acceptance(log_ratio + self._likelihood_of_both(one, other))
        if uniform(self.rng) < chance:
            self._touch(one)
            self._touch(other)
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
            self.lift(r)
            log_ratio += log(
                self.prior_factor(r, cluster_of(self, mate)) / self.prior_factor(r, cluster_of(self, old_mate))
            )
            self.place(r, cluster_of(self, mate))
            mate = r
        return log_ratio

    cdef double _split_merge(self, int stays, int leaves) noexcept nogil:
        """In a split, each other member follows `leaves` with a chance set by its weights to the two."""
        cdef int home = self.label[stays], away = self.label[leaves], n_moved = 1, side, r
        cdef bint split = home == away, follows
        cdef double chance, log_proposal = 0, log_ratio
        if not split and self.clusters[home].lists & self.clusters[away].lists & self.clean:
            return 0
        self._measure_pull(stays, leaves)
        self.moved[0] = leaves
        for side in range(1 if split else 2):
            r = self.clusters[away if side else home].head
            while r >= 0:
                if r != stays and r != leaves:
                    chance = 0.02 + 0.96 / (1 + exp(-self.pull[r]))
                    follows = uniform(self.rng) < chance if split else side
                    log_proposal += log(chance if follows else 1 - chance)
                    if follows:
                        self.moved[n_moved] = r
                        n_moved += 1
                r = self.members[r].after
        log_ratio = (-log_proposal if split else log_proposal) - self._likelihood_of_both(stays, leaves)
        log_ratio += self._move_together(n_moved, ALONE if split else stays)
        chance = self._acceptance(log_ratio + self._likelihood_of_both(stays, leaves))
        if uniform(self.rng) < chance:
            self._touch(stays)
            self._touch(leaves)
        else:
            self._move_together(n_moved, stays if split else ALONE)
        return chance

    cdef void _measure_pull(self, int stays, int leaves) noexcept nogil:
        """For the members of their clusters: the log weight to `leaves`, less that to `stays`."""
        cdef int side, r, centre
        cdef int64_t e
        for side in range(2):
            r = self.clusters[self.label[leaves if side else stays]].head
            while r >= 0:
                self.pull[r] = 0
                r = self.members[r].after
        for side in range(2):
            centre = leaves if side else stays
            for e in range(self.start[centre], self.start[centre + 1]):
                r = self.edges[e].neighbour
                if self.label[r] == self.label[stays] or self.label[r] == self.label[leaves]:
                    self.pull[r] += (1 if side else -1) * (weight(self, e) - NO_CANDIDATE)

    cdef inline void _touch(self, int r) noexcept nogil:
        if r != ALONE and not self.is_touched[r]:
            self.is_touched[r], self.touched[self.n_touched] = True, r
            self.n_touched += 1

    cdef void _settle(self) noexcept nogil:
        """For each touched cluster, note new labels and draw its anchor afresh. The others' anchors remain valid."""
        cdef int i, c, r, lowest
        self.n_changes = 0
        for i in range(self.n_touched):
            self.is_touched[self.touched[i]], c = False, self.label[self.touched[i]]
            if self.clusters[c].settled == self.epoch:
                continue
            self.clusters[c].settled, lowest, r = self.epoch, self.name[self.touched[i]], self.clusters[c].head
            while r >= 0:
                lowest, r = min(lowest, self.name[r]), self.members[r].after
            r = self.clusters[c].head
            while r >= 0:
                if self.named_label[r] != lowest:
                    self.changes[0, self.n_changes] = self.name[r]
                    self.changes[1, self.n_changes] = self.named_label[r] = lowest
                    self.n_changes += 1
                if self.anchor_pattern[r] >= 0:
                    self.evidence[self.anchor_pattern[r]] -= 1
                self.anchor_pattern[r], r = -1, self.members[r].after
            if self.anchored and self.clusters[c].size > 1:
                self._count_pairs(self._draw_anchor(c))
        self.n_touched = 0

    cdef int _draw_anchor(self, int c) noexcept nogil:
        cdef int r = self.clusters[c].head, anchor = r, size = self.clusters[c].size
        if size == 2:
            return anchor
        cdef double left = uniform(self.rng) * size, log_likelihood = self.likelihood(c)
        while r >= 0 and left >= 0:
            if self.members[r].hits == size - 1:
                anchor = r
                left -= exp(self.members[r].score - log_likelihood)
            r = self.members[r].after
        return anchor

    cdef void _count_pairs(self, int anchor) noexcept nogil:
        cdef int left = self.members[anchor].hits, other
        cdef int64_t e = self.start[anchor]
        while left:
            other = self.edges[e].neighbour
            if self.label[other] == self.label[anchor]:
                left -= 1
                self.anchor_pattern[other] = self.edges[e].pattern
                self.evidence[self.edges[e].pattern] += 1
            e += 1

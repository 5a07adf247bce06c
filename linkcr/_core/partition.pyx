"""Markov chain moves on partitions of the records.

The target is a prior that depends on the capture table and on each list's share of each cluster, times one likelihood
for each cluster, built from the weights of candidate pairs. Any other pair has weight zero.
"""

from libc.math cimport INFINITY, exp, log, log1p
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t

from linkcr._core.rng cimport below, bitgen_of, uniform

import numpy as np

cdef enum:
    ALONE = -1

cdef double NO_CANDIDATE = -30  # stands in for log 0 in a split's proposal, which has to stay positive

cdef struct Edge:
    int32_t neighbour
    int32_t pattern
    float offset

EDGE = np.dtype([("neighbour", "i4"), ("pattern", "i4"), ("offset", "f4")])

cdef struct Cluster:
    double log_likelihood
    int32_t head
    int32_t size
    int32_t lists
    int32_t option  # its place among the options of the record being updated, or -1

cdef struct Member:
    double score  # sum of log weights to the others in its cluster
    int32_t after
    int32_t hits  # how many of those others are its candidates

cdef struct Option:
    double own_score
    double other_anchors
    double weight
    int32_t cluster
    int32_t hits

_CLUSTER = np.dtype([("log_likelihood", "f8"), ("head", "i4"), ("size", "i4"), ("lists", "i4"), ("option", "i4")])
_MEMBER = np.dtype([("score", "f8"), ("after", "i4"), ("hits", "i4")])
_OPTION = np.dtype([("own_score", "f8"), ("other_anchors", "f8"), ("weight", "f8"), ("cluster", "i4"), ("hits", "i4")])


cdef inline double _log_add(double a, double b) noexcept nogil:
    if a < b:
        a, b = b, a
    return a if b == -INFINITY else a + log1p(exp(b - a))


cdef class Partition:
    """A partition, and the moves that leave its posterior unchanged.

    `start` and `edges` list each record's candidates, both ways round, likeliest first. An edge's log weight is
    ``log_weight[pattern] + offset``. Bit k of `clean` says that list k has no duplicates.
    """

    cdef const int64_t[::1] start
    cdef const Edge[::1] edges
    cdef const int32_t[::1] source
    cdef int clean
    cdef bint anchored, multifile

    cdef const double[::1] log_weight
    cdef const double[:, ::1] growth
    cdef double pattern_count

    cdef int32_t[::1] label
    cdef int64_t[::1] count
    cdef Cluster[::1] clusters
    cdef Member[::1] members
    cdef int32_t[::1] unused  # free cluster numbers, from position n_clusters on
    cdef int n_clusters

    cdef Option[::1] options
    cdef int32_t[::1] moved
    cdef double[::1] pull
    cdef bitgen_t* rng
    cdef object generator

    def __init__(self, start, edges, source, int n_lists, int clean, bint anchored, bint multifile, generator):
        n = len(source)
        self.start, self.edges, self.source = start, edges, source
        self.clean, self.anchored, self.multifile = clean, anchored, multifile
        self.generator, self.rng = generator, bitgen_of(generator)
        self.label, self.count = np.empty(n, np.int32), np.empty(1 << n_lists, np.int64)
        self.clusters, self.members = np.empty(n, _CLUSTER), np.empty(n, _MEMBER)
        self.unused, self.moved, self.pull = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n)
        self.options = np.empty(np.diff(start).max(initial=0) + 1, _OPTION)

    @property
    def labels(self):
        return np.asarray(self.label)

    @property
    def table(self):
        return np.asarray(self.count)

    def reset(
        self, const int32_t[::1] first_member, const int32_t[::1] records, log_weight, growth, double pattern_count
    ):
        """Start from the partition of `records` in which each is with `first_member`, the lowest of its cluster.

        Any other record stays alone, and is not counted.
        """
        cdef int n = self.label.shape[0], i, r
        self.log_weight, self.growth, self.pattern_count = log_weight, growth, pattern_count
        with nogil:
            self.count[:] = 0
            self.label[:] = ALONE
            self.n_clusters = 0
            for r in range(n):
                self.clusters[r] = Cluster(0, -1, 0, 0, -1)
                self.members[r] = Member(0, -1, 0)
            for i in range(records.shape[0]):
                self.unused[i] = records[i]
            for i in range(records.shape[0]):
                r = records[i]
                self._place(r, self._cluster_of(ALONE if first_member[r] == r else first_member[r]))
            for r in range(n):
                if self.label[r] == ALONE:
                    self.label[r] = r

    def set_parameters(self, log_weight, growth, double pattern_count):
        """New pattern weights and prior.

        ``growth[k, d]`` is the prior factor for adding a record of list k to a cluster with d of them; the last
        column serves for any larger d. `pattern_count` is the Dirichlet count of each cell of the capture table.
        """
        cdef int r, found
        cdef int64_t e
        self.log_weight, self.growth, self.pattern_count = log_weight, growth, pattern_count
        with nogil:
            for r in range(self.label.shape[0]):
                self.members[r].score, found, e = 0, 0, self.start[r]
                while found < self.members[r].hits:
                    if self.label[self.edges[e].neighbour] == self.label[r]:
                        self.members[r].score += self._weight(e)
                        found += 1
                    e += 1
            for r in range(self.label.shape[0]):
                if self.clusters[r].size > 1:
                    self._score(&self.clusters[r])

    def gibbs(self, const int32_t[::1] records):
        """Redraw the cluster of each record in turn."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(records.shape[0]):
                self._gibbs(records[i])

    def swap(self, const int32_t[::1] records):
        """Let each record try to change places with a candidate of one of its candidates."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(records.shape[0]):
                self._swap(records[i], self._pick_candidate(self._pick_candidate(records[i])))

    def split_merge(self, const int32_t[::1] records):
        """For each record and one of its candidates, try to split their cluster or merge their clusters."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(records.shape[0]):
                self._split_merge(records[i], self._pick_candidate(records[i]))

    def count_patterns(self, int64_t[::1] out):
        """Count the pairs that are evidence on m: those of a freshly drawn anchor, or all within clusters."""
        cdef int i, member
        cdef Cluster* cluster
        with nogil:
            out[:] = 0
            for i in range(self.label.shape[0]):
                cluster = &self.clusters[i]
                if cluster.size > 1 and self.anchored:
                    self._count_pairs(self._draw_anchor(cluster), -1, out)
                elif cluster.size > 1:
                    member = cluster.head
                    while member >= 0:
                        self._count_pairs(member, member, out)
                        member = self.members[member].after

    # The state

    cdef inline double _weight(self, int64_t e) noexcept nogil:
        return self.log_weight[self.edges[e].pattern] + self.edges[e].offset

    cdef inline int _cluster_of(self, int record) noexcept nogil:
        return ALONE if record == ALONE else self.label[record]

    cdef inline int _mate(self, int record) noexcept nogil:
        """Another record of the same cluster, or ALONE. Unlike the cluster's number, it outlasts a move."""
        cdef int head = self.clusters[self.label[record]].head
        return self.members[record].after if head == record else head

    cdef inline double _likelihood_of(self, int c) noexcept nogil:
        return 0 if c == ALONE else self.clusters[c].log_likelihood

    cdef void _score(self, Cluster* cluster) noexcept nogil:
        """Compute a cluster's likelihood and its lists from its members."""
        cdef double total = -INFINITY if self.anchored else 0
        cdef int r = cluster.head
        cluster.lists = 0
        while r >= 0:
            cluster.lists |= 1 << self.source[r]
            if self.members[r].hits < cluster.size - 1:
                total = total if self.anchored else -INFINITY
            elif cluster.size <= 2:
                total = self.members[r].score if cluster.size == 2 else 0
            elif self.anchored:
                total = _log_add(total, self.members[r].score)
            else:
                total += self.members[r].score / 2
            r = self.members[r].after
        cluster.log_likelihood = total - log(cluster.size) if self.anchored and cluster.size > 2 else total

    cdef void _lift(self, int r) noexcept nogil:
        """Take a record out of the partition."""
        cdef int c = self.label[r], other
        cdef Cluster* cluster = &self.clusters[c]
        cdef int64_t e = self.start[r]
        while self.members[r].hits:
            other = self.edges[e].neighbour
            if self.label[other] == c:
                self.members[r].hits -= 1
                self.members[other].hits -= 1
                self.members[other].score -= self._weight(e)
            e += 1
        if cluster.head == r:
            cluster.head = self.members[r].after
        else:
            other = cluster.head
            while self.members[other].after != r:
                other = self.members[other].after
            self.members[other].after = self.members[r].after
        self.label[r] = ALONE
        self.count[cluster.lists] -= 1
        cluster.size -= 1
        if cluster.size:
            self._score(cluster)
            self.count[cluster.lists] += 1
        else:
            self.n_clusters -= 1
            self.unused[self.n_clusters] = c

    cdef void _place(self, int r, int c) noexcept nogil:
        """Put a lifted record into cluster c, or ALONE."""
        cdef int64_t e = self.start[r]
        cdef int other
        if c == ALONE:
            c = self.unused[self.n_clusters]
            self.n_clusters += 1
        else:
            self.count[self.clusters[c].lists] -= 1
        cdef Cluster* cluster = &self.clusters[c]
        cdef Member* member = &self.members[r]
        member[0] = Member(0, cluster.head, 0)
        while member.hits < cluster.size and e < self.start[r + 1]:
            other = self.edges[e].neighbour
            if self.label[other] == c:
                member.hits += 1
                member.score += self._weight(e)
                self.members[other].hits += 1
                self.members[other].score += self._weight(e)
            e += 1
        self.label[r], cluster.head = c, r
        cluster.size += 1
        self._score(cluster)
        self.count[cluster.lists] += 1

    cdef inline double _prior_factor(self, int r, int c) noexcept nogil:
        """What placing a lifted record in cluster c, or ALONE, multiplies the prior by."""
        cdef int k = self.source[r], bit = 1 << k, same = 0, other, lists
        cdef double a = self.pattern_count
        if c == ALONE:
            if not self.multifile:
                return 1
            return (
                self.growth[k, 0] * (self.count[bit] + a)
                * (self.n_clusters + 1) / (self.n_clusters + a * (self.count.shape[0] - 1))
            )
        lists = self.clusters[c].lists
        if lists & bit & self.clean:
            return 0
        if not self.multifile:
            return 1
        if not lists & bit:
            return self.growth[k, 0] * (self.count[lists | bit] + a) / (self.count[lists] + a - 1)
        other = self.clusters[c].head
        while other >= 0 and same < self.growth.shape[1] - 1:
            same += self.source[other] == k
            other = self.members[other].after
        return self.growth[k, same]

    # The moves

    cdef void _gibbs(self, int r) noexcept nogil:
        cdef int home = self._cluster_of(self._mate(r)), n_options, i, chosen = ALONE
        cdef double top = 0, total
        cdef Option* option
        self._lift(r)
        if self._likelihood_of(home) == -INFINITY:  # the others are joined only through this record
            self._place(r, home)
            return
        n_options = self._gather_options(r)
        for i in range(n_options):
            option = &self.options[i]
            self.clusters[option.cluster].option = -1
            option.weight = self._log_gain(option)
            top = max(top, option.weight)
        total = self._prior_factor(r, ALONE) * exp(-top)
        for i in range(n_options):
            option = &self.options[i]
            option.weight = self._prior_factor(r, option.cluster) * exp(option.weight - top)
            total += option.weight
        total *= uniform(self.rng)
        for i in range(n_options):
            total -= self.options[i].weight
            if total < 0:
                chosen = self.options[i].cluster
                break
        self._place(r, chosen)

    cdef inline int _gather_options(self, int r) noexcept nogil:
        """List the clusters that hold a candidate of r, with the sums that their new likelihoods need."""
        cdef int n_options = 0, barred = self.clean & 1 << self.source[r], other
        cdef int64_t e
        cdef Cluster* cluster
        cdef Option* option
        for e in range(self.start[r], self.start[r + 1]):
            other = self.edges[e].neighbour
            cluster = &self.clusters[self.label[other]]
            if cluster.lists & barred:
                continue
            if cluster.option < 0:
                cluster.option = n_options
                self.options[n_options] = Option(0, -INFINITY, 0, self.label[other], 0)
                n_options += 1
            option = &self.options[cluster.option]
            option.hits += 1
            option.own_score += self._weight(e)
            if self.anchored and cluster.size > 1 and self.members[other].hits == cluster.size - 1:
                option.other_anchors = _log_add(option.other_anchors, self.members[other].score + self._weight(e))
        return n_options

    cdef inline double _log_gain(self, Option* option) noexcept nogil:
        cdef Cluster* cluster = &self.clusters[option.cluster]
        cdef double as_anchor = option.own_score if option.hits == cluster.size else -INFINITY
        if cluster.size == 1 or not self.anchored:
            return as_anchor
        return _log_add(as_anchor, option.other_anchors) - log(cluster.size + 1) - cluster.log_likelihood

    cdef inline int _pick_candidate(self, int r) noexcept nogil:
        """A candidate of r, mostly from the likeliest few. The choice ignores the partition, so it cancels."""
        cdef int degree = 0 if r == ALONE else self.start[r + 1] - self.start[r], rank = 0
        if degree == 0:
            return ALONE
        if uniform(self.rng) < 0.1:
            rank = below(self.rng, degree)
        else:
            while uniform(self.rng) < 0.5:
                rank += 1
        return self.edges[self.start[r] + rank % degree].neighbour

    cdef inline bint _accept(self, double log_ratio) noexcept nogil:
        return log_ratio >= 0 or uniform(self.rng) < exp(log_ratio)

    cdef double _exchange(self, int one, int other) noexcept nogil:
        """Exchange two records of different clusters, and return the log of the posterior ratio."""
        cdef int one_mate = self._mate(one), other_mate = self._mate(other)
        cdef double before = self._likelihood_of(self.label[one]) + self._likelihood_of(self.label[other]), ratio = 1
        self._lift(one)
        ratio /= self._prior_factor(one, self._cluster_of(one_mate))
        self._lift(other)
        ratio /= self._prior_factor(other, self._cluster_of(other_mate))
        ratio *= self._prior_factor(one, self._cluster_of(other_mate))
        self._place(one, self._cluster_of(other_mate))
        ratio *= self._prior_factor(other, self._cluster_of(one_mate))
        self._place(other, self._cluster_of(one_mate))
        return log(ratio) + self._likelihood_of(self.label[one]) + self._likelihood_of(self.label[other]) - before

    cdef void _swap(self, int one, int other) noexcept nogil:
        if other == ALONE or self.label[one] == self.label[other]:
            return
        cdef int one_bit = 1 << self.source[one], other_bit = 1 << self.source[other]
        cdef int clashes = (
            self.clusters[self.label[one]].lists & other_bit | self.clusters[self.label[other]].lists & one_bit
        )
        if one_bit != other_bit and clashes & self.clean:
            return
        if not self._accept(self._exchange(one, other)):
            self._exchange(one, other)

    cdef double _move_together(self, int n_moved, int mate) noexcept nogil:
        """Move the first records of `moved` to the cluster of `mate`, or a new one; return the log prior ratio."""
        cdef double log_ratio = 0, before
        cdef int i, r, old_mate
        for i in range(n_moved):
            r = self.moved[i]
            old_mate = self._mate(r)
            self._lift(r)
            before = self._prior_factor(r, self._cluster_of(old_mate))
            log_ratio += log(self._prior_factor(r, self._cluster_of(mate)) / before)
            self._place(r, self._cluster_of(mate))
            mate = r
        return log_ratio

    cdef void _split_merge(self, int stays, int leaves) noexcept nogil:
        """In a split, each other member follows `leaves` with a chance set by its weights to the two."""
        if leaves == ALONE:
            return
        cdef int home = self.label[stays], away = self.label[leaves], n_moved = 1, side, r
        cdef bint split = home == away, follows
        cdef double chance, log_proposal = 0, log_ratio
        if not split and self.clusters[home].lists & self.clusters[away].lists & self.clean:
            return
        self._measure_pull(stays, leaves)
        self.moved[0] = leaves
        for side in range(1 if split else 2):
            r = self.clusters[away if side else home].head
            while r >= 0:
                if r != stays and r != leaves:
                    chance = 0.02 + 0.96 / (1 + exp(-self.pull[r]))
                    follows = uniform(self.rng) < chance if split else side
                    log_proposal += log(chance if follows else 1 - chance)
                    self.moved[n_moved] = r
                    n_moved += follows
                r = self.members[r].after
        if split:
            log_ratio = -log_proposal - self._likelihood_of(home)
            log_ratio += self._move_together(n_moved, ALONE)
            log_ratio += self._likelihood_of(self.label[leaves])
        else:
            log_ratio = log_proposal - self._likelihood_of(home) - self._likelihood_of(away)
            log_ratio += self._move_together(n_moved, stays)
        if not self._accept(log_ratio + self._likelihood_of(home)):
            self._move_together(n_moved, stays if split else ALONE)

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
                    self.pull[r] += (1 if side else -1) * (self._weight(e) - NO_CANDIDATE)

    # Evidence on m

    cdef int _draw_anchor(self, Cluster* cluster) noexcept nogil:
        cdef int r = cluster.head, anchor = r
        cdef double left = uniform(self.rng) * cluster.size if cluster.size > 2 else 0
        while r >= 0 and left > 0:
            if self.members[r].hits == cluster.size - 1:
                anchor = r
                left -= exp(self.members[r].score - cluster.log_likelihood)
            r = self.members[r].after
        return anchor

    cdef void _count_pairs(self, int r, int above, int64_t[::1] out) noexcept nogil:
        cdef int found = 0, other
        cdef int64_t e = self.start[r]
        while found < self.members[r].hits:
            other = self.edges[e].neighbour
            if self.label[other] == self.label[r]:
                found += 1
                out[self.edges[e].pattern] += other > above
            e += 1

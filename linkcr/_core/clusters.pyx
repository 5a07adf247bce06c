"""A partition of the records, and the terms of its posterior.

The posterior is a prior that depends on the capture table, times one likelihood for each cluster, built from the
weights of candidate pairs. Any other pair has weight zero.
"""

from libc.math cimport expm1, log

import numpy as np

EDGE = np.dtype([("neighbour", "i4"), ("pattern", "i4"), ("offset", "f4")])
_CLUSTER = np.dtype(
    [("log_likelihood", "f8"), *((name, "i4") for name in ("head", "size", "lists", "scored", "option", "settled"))]
)
_MEMBER = np.dtype([("score", "f8"), ("after", "i4"), ("hits", "i4")])


cdef class Clusters:
    """See `Partition`, which moves it."""

    def __init__(self, graph, log_weight, rate, double cell_prior, const int32_t[::1] first_member):
        cdef int n = len(graph.source), r
        self.start, self.edges, self.bond, self.source = graph.start, graph.edges, graph.bond, graph.source
        self.clean, self.anchored, self.multifile = graph.clean_bits, graph.anchored, graph.multifile
        self.log_weight, self.rate, self.cell_prior = log_weight, rate, cell_prior
        self.first_record = np.ones(len(rate))
        self.label, self.count = np.full(n, ALONE, np.int32), graph.isolated.copy()
        self.evidence = np.zeros(len(log_weight), np.int64)
        self.clusters, self.members = np.empty(n, _CLUSTER), np.empty(n, _MEMBER)
        self.unused = np.arange(n, dtype=np.int32)  # free cluster numbers, from position n_clusters on
        self.n_people = graph.isolated.sum()
        self.bonded, self.broken = len(graph.bond) > 0, np.count_nonzero(graph.bond > 0) // 2
        with nogil:
            self.take_parameters()
            for r in range(n):
                self.clusters[r] = Cluster(0, -1, 0, 0, 0, -1, 0)
            for r in range(n):
                self.place(r, ALONE if first_member[r] == r else self.label[first_member[r]])

    @property
    def labels(self):
        return np.asarray(self.label)

    @property
    def table(self):
        return np.asarray(self.count)

    @property
    def pattern_counts(self):
        """How many of the pairs that are evidence on m have each pattern."""
        return np.asarray(self.evidence)

    cdef void take_parameters(self) noexcept nogil:
        """Note that the caller may have changed the weights and rates."""
        cdef int k
        self.epoch += 1
        for k in range(self.rate.shape[0]):
            self.first_record[k] = self.rate[k] / expm1(min(self.rate[k], 500)) if self.rate[k] > 0 else 1

    cdef double likelihood(self, int c) noexcept nogil:
        """The log likelihood of a cluster. It also brings its members' scores up to date."""
        if c == ALONE or self.clusters[c].size == 1:
            return 0
        cdef Cluster* cluster = &self.clusters[c]
        cdef double total = -INFINITY if self.anchored else 0, score
        cdef int r = cluster.head, found
        cdef int64_t e
        if cluster.scored == self.epoch:
            return cluster.log_likelihood
        while r >= 0:
            if self.members[r].hits == cluster.size - 1:
                score, found, e = 0, 0, self.start[r]
                while found < self.members[r].hits:
                    if self.label[self.edges[e].neighbour] == c:
                        score += weight(self, e)
                        found += 1
                    e += 1
                self.members[r].score = score
                if cluster.size == 2:
                    total = score
                else:
                    total = log_add(total, score) if self.anchored else total + score / 2
            elif not self.anchored:
                total = -INFINITY
            r = self.members[r].after
        cluster.log_likelihood = total - log(cluster.size) if self.anchored and cluster.size > 2 else total
        cluster.scored = self.epoch
        return cluster.log_likelihood

    cdef void _change_pairs(self, int r, int c, int most, int step) noexcept nogil:
        """Add (step 1) or remove (step -1) the pairs between r and cluster c, of which there are at most `most`."""
        cdef int64_t e = self.start[r]
        cdef int other
        while most and e < self.start[r + 1]:
            other = self.edges[e].neighbour
            if self.label[other] == c:
                most -= 1
                self.members[r].hits += step
                self.members[other].hits += step
                if not self.anchored:
                    self.evidence[self.edges[e].pattern] += step
                if self.bonded:
                    self.broken -= step * self.bond[e]
            e += 1

    cdef void lift(self, int r) noexcept nogil:
        """Take a record out of the partition."""
        cdef int c = self.label[r], other, following
        cdef Cluster* cluster = &self.clusters[c]
        self._change_pairs(r, c, self.members[r].hits, -1)
        self.label[r] = ALONE
        self.count[cluster.lists] -= 1
        if cluster.head == r:
            cluster.head = self.members[r].after
        cluster.size, cluster.lists, cluster.scored = cluster.size - 1, 0, 0
        other = cluster.head
        while other >= 0:
            cluster.lists |= 1 << self.source[other]
            following = self.members[other].after
            if following == r:
                following = self.members[other].after = self.members[r].after
            other = following
        if cluster.size:
            self.count[cluster.lists] += 1
        else:
            self.n_clusters -= 1
            self.n_people -= 1
            self.unused[self.n_clusters] = c

    cdef void place(self, int r, int c) noexcept nogil:
        """Put a lifted record into cluster c, or ALONE."""
        if c == ALONE:
            c = self.unused[self.n_clusters]
            self.n_clusters += 1
            self.n_people += 1
        else:
            self.count[self.clusters[c].lists] -= 1
        cdef Cluster* cluster = &self.clusters[c]
        self.members[r] = Member(0, cluster.head, 0)
        self._change_pairs(r, c, cluster.size, 1)
        self.label[r], cluster.head, cluster.scored = c, r, 0
        cluster.size += 1
        cluster.lists |= 1 << self.source[r]
        self.count[cluster.lists] += 1

    cdef double prior_factor(self, int r, int c) noexcept nogil:
        """What placing a lifted record in cluster c, or ALONE, multiplies the prior by."""
        cdef int k = self.source[r], bit = 1 << k, lists = 0 if c == ALONE else self.clusters[c].lists
        cdef double a = self.cell_prior
        if lists & bit & self.clean:
            return 0
        if not self.multifile:
            return 1
        if lists & bit:
            return self.rate[k]
        if c == ALONE:
            return (
                self.first_record[k] * (self.count[bit] + a)
                * (self.n_people + 1) / (self.n_people + a * (self.count.shape[0] - 1))
            )
        return self.first_record[k] * (self.count[lists | bit] + a) / (self.count[lists] + a - 1)

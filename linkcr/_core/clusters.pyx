"""A partition of the records, and the terms of its posterior.

The posterior is a prior that depends on the capture table, times one likelihood for each cluster, built from the
weights of candidate pairs. Any other pair has weight zero.
"""

from libc.math cimport exp, log

import numpy as np

EDGE = np.dtype([("neighbour", "i4"), ("pattern", "i4"), ("offset", "f4")])
_CLUSTER = np.dtype(
    [
        ("log_likelihood", "f8"),
        *((name, "i4") for name in ("head", "size", "lists", "scored", "pattern")),
        ("offset", "f4"),
    ]
)
_SEAT = np.dtype([("label", "i4"), ("lists", "u2"), ("size", "u2")])
_MEMBER = np.dtype(
    [("score", "f8"), *((name, "i4") for name in ("after", "hits", "source", "name", "named_label", "anchor_pattern"))]
)


cdef class Clusters:
    """See `Partition`, which moves it."""

    def __init__(self, graph, log_weight, rate, cell_prior, const int32_t[::1] first_member):
        cdef int n = len(graph.source), r
        cdef const int32_t[::1] source = graph.source, name = graph.record
        self.start, self.edges, self.bond = graph.start, graph.edges, graph.bond
        self.clean, self.anchored, self.multifile = graph.clean_bits, graph.anchored, graph.multifile
        self.log_weight, self.rate = log_weight, rate
        self.growth = graph.growth
        self.repeats = np.zeros((len(rate), 2 * graph.max_degree + 3), np.int32)  # room for two clusters, merged
        self.set_cell_prior(cell_prior)
        self.first_record = np.ones(len(rate))
        self.seats, self.count = np.empty(n, _SEAT), graph.isolated.copy()
        self.evidence = graph.repeated_patterns.copy()
        self.clusters, self.members = np.empty(n, _CLUSTER), np.empty(n, _MEMBER)
        self.unused = np.arange(n, dtype=np.int32)  # free cluster numbers, from position n_clusters on
        self.n_people = graph.isolated.sum()
        self.bonded, self.broken = len(graph.bond) > 0, np.count_nonzero(graph.bond > 0) // 2
        with nogil:
            self.take_parameters()
            for r in range(n):
                self.clusters[r] = Cluster(0, -1, 0, 0, 0, -1, 0)
                self.seats[r] = Seat(ALONE, 0, 0)
                self.members[r] = Member(0, -1, 0, source[r], name[r], name[r], -1)
            for r in range(n):
                self.place(r, ALONE if first_member[r] == r else self.seats[first_member[r]].label)

    def set_cell_prior(self, counts):
        self.cell_prior, self.prior_total = counts, counts[1:].sum()

    @property
    def labels(self):
        return np.ascontiguousarray(np.asarray(self.seats)["label"])

    @property
    def table(self):
        return np.asarray(self.count)

    @property
    def pattern_counts(self):
        """How many of the pairs that are evidence on m have each pattern."""
        return np.asarray(self.evidence)

    @property
    def growths(self):
        return np.asarray(self.growth)

    @property
    def repeat_counts(self):
        """At [k, d], for d from 1, how many people have more than d records on list k."""
        return np.asarray(self.repeats)

    cdef void take_parameters(self) noexcept nogil:
        """Note that the caller may have changed the weights and rates."""
        cdef int k
        self.epoch += 1
        for k in range(self.rate.shape[0]):
            self.first_record[k] = exp(-min(log_record_total(self.rate[k], self.growth[k]), 500))

    cdef double likelihood(self, int c) noexcept nogil:
        """The log likelihood of a cluster. Beyond a pair, it also brings its members' scores up to date."""
        if c == ALONE or self.clusters[c].size == 1:
            return 0
        cdef Cluster* cluster = &self.clusters[c]
        cdef double total = -INFINITY if self.anchored else 0, score
        cdef int r = cluster.head, found
        cdef int64_t e
        if cluster.pattern >= 0:
            return self.log_weight[cluster.pattern] + cluster.offset
        if cluster.scored == self.epoch:
            return cluster.log_likelihood
        while r >= 0:
            if self.members[r].hits == cluster.size - 1:
                score, found, e = 0, 0, self.start[r]
                while found < self.members[r].hits:
                    if self.seats[self.edges[e].neighbour].label == c:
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
            if self.seats[other].label == c:
                most -= 1
                if step > 0 and self.clusters[c].size == 1:
                    self.clusters[c].pattern, self.clusters[c].offset = self.edges[e].pattern, self.edges[e].offset
                self.members[r].hits += step
                self.members[other].hits += step
                if not self.anchored:
                    self.evidence[self.edges[e].pattern] += step
                if self.bonded:
                    self.broken -= step * self.bond[e]
            e += 1

    cdef void lift(self, int r) noexcept nogil:
        """Take a record out of the partition."""
        cdef int c = self.seats[r].label, k = self.members[r].source, other, following
        cdef Cluster* cluster = &self.clusters[c]
        self._change_pairs(r, c, self.members[r].hits, -1)
        self.seats[r].label = ALONE
        self.count[cluster.lists] -= 1
        if cluster.head == r:
            cluster.head = self.members[r].after
        cluster.size, cluster.lists, cluster.scored, cluster.pattern = cluster.size - 1, 0, 0, -1
        other = cluster.head
        while other >= 0:
            cluster.lists |= 1 << self.members[other].source
            following = self.members[other].after
            if following == r:
                following = self.members[other].after = self.members[r].after
            other = following
        if cluster.lists >> k & 1:
            self.repeats[k, records_on_list(self, c, k)] -= 1
        if cluster.size:
            self.count[cluster.lists] += 1
            self._seat(c)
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
        cdef int k = self.members[r].source
        if cluster.lists >> k & 1:
            self.repeats[k, records_on_list(self, c, k)] += 1
        self.members[r].after, self.members[r].hits, cluster.pattern = cluster.head, 0, -1
        self._change_pairs(r, c, cluster.size, 1)
        cluster.head, cluster.scored = r, 0
        cluster.size += 1
        cluster.lists |= 1 << k
        self.count[cluster.lists] += 1
        self._seat(c)

    cdef void _seat(self, int c) noexcept nogil:
        cdef Cluster* cluster = &self.clusters[c]
        cdef int r = cluster.head
        while r >= 0:
            self.seats[r] = Seat(c, cluster.lists, min(cluster.size, MANY))
            r = self.members[r].after

"""A partition Z of the records, and the terms of its posterior p(Z) ∝ P(Z | a) ∏ L(c) over its clusters c.

L is built from the weights W of candidate pairs, and any other pair has weight zero:

    anchored    L(c) = Σ_i ∏_{j ≠ i} W_ij / |c|, a mixture over which record the others copy
    pairwise    L(c) = ∏_{i < j} W_ij (Sadinle 2014)

The prior is flat, or the multifile prior (Aleshin-Guendel and Sadinle 2022). With n people, n_h of them on exactly the
lists h, and d_ck records of person c on list k,

    P(Z | a) ∝ n! / Γ(n + Σ β_h) ∏_h Γ(n_h + β_h) ∏_{d_ck > 0} d_ck! p_k(d_ck).
"""

from libc.math cimport exp, log
from libc.stdint cimport int64_t, uint32_t

from linkcr._core.bits cimport lowest_bit, prefetch
from linkcr._core.chain_state cimport EDGES_IN_LINE, MASKED_EDGES, edge_weight

import numpy as np

#: A person's chance of having just one record on a list is at least exp of minus this. A huge rate of duplicates would
#: otherwise round it to zero, and the moves divide by it.
cdef double MOST_LOG_KATZ_TOTAL = 500

_CLUSTER = np.dtype(
    [
        ("log_likelihood", "f8"),
        *((name, "i4") for name in ("head", "size", "lists", "scored_version", "pattern")),
        ("offset", "f4"),
    ]
)
_ASSIGNMENT = np.dtype([("label", "i4"), ("lists", "u2"), ("size", "u2")])
_MEMBER = np.dtype(
    [
        ("score", "f8"),
        *((name, "i4") for name in ("after", "n_edges", "source", "record", "reported_label", "anchor_pattern")),
    ]
)


cdef class Clusters(ChainState):
    """See `Partition`, which moves it."""

    def __init__(self, graph, log_weight, rate, cell_prior, const int32_t[::1] first_member, generator):
        ChainState.__init__(self, graph, log_weight, cell_prior, generator)
        cdef int n = len(graph.source), r
        cdef const int32_t[::1] source = graph.source, record = graph.record
        self.constraint, self.clean, self.anchored = graph.constraint, graph.clean_bits, graph.anchored
        self.rate, self.chance_of_one, self.assigned = rate, np.ones(len(rate)), np.empty(n, _ASSIGNMENT)
        self.clusters, self.members = np.empty(n, _CLUSTER), np.empty(n, _MEMBER)
        self.unused = np.arange(n, dtype=np.int32)
        self.n_people = graph.isolated.sum()
        self.constrained, self.n_violated = len(graph.constraint) > 0, np.count_nonzero(graph.constraint > 0) // 2
        with nogil:
            self.take_parameters()
            for r in range(n):
                self.clusters[r] = Cluster(0, -1, 0, 0, 0, -1, 0)
                self.assigned[r] = Assignment(ALONE, 0, 0)
                self.members[r] = Member(0, -1, 0, source[r], record[r], record[r], -1)
            for r in range(n):
                self.attach(r, ALONE if first_member[r] == r else self.assigned[first_member[r]].label)

    @property
    def labels(self):
        return np.ascontiguousarray(np.asarray(self.assigned)["label"])

    cdef void take_parameters(self) noexcept nogil:
        cdef int k
        self.version += 1
        for k in range(self.rate.shape[0]):
            self.chance_of_one[k] = exp(-min(log_katz_total(self.rate[k], self.growth[k]), MOST_LOG_KATZ_TOTAL))

    cdef int mate(self, int r) noexcept nogil:
        return mate_of(self, r)

    cdef bint is_beside(self, int r, int other) noexcept nogil:
        if other == ALONE:
            return self.assigned[r].size == 1
        return self.assigned[r].label == self.assigned[other].label

    cdef bint is_near(self, int r, uint32_t near) noexcept nogil:
        if self.assigned[r].size == 1:
            return True
        while near:
            if self.assigned[self.edges[self.start[r] + lowest_bit(near)].neighbour].label == self.assigned[r].label:
                return True
            near &= near - 1
        return False

    cdef void fetch_record(self, int r) noexcept nogil:
        prefetch(&self.start[r])
        prefetch(&self.assigned[r])
        prefetch(&self.members[r])

    cdef void fetch_edges(self, int r, bint full) noexcept nogil:
        cdef int64_t e = self.start[r], end = min(self.start[r + 1], e + (MASKED_EDGES if full else EDGES_IN_LINE))
        prefetch(&self.clusters[self.assigned[r].label])
        while e < end:
            prefetch(&self.edges[e])
            e += EDGES_IN_LINE
        prefetch(&self.edges[end - 1])

    cdef void fetch_candidates(self, int r, uint32_t near, bint full) noexcept nogil:
        cdef int64_t e
        if full:
            for e in range(self.start[r], min(self.start[r + 1], self.start[r] + MASKED_EDGES)):
                prefetch(&self.assigned[self.edges[e].neighbour])
        while near:
            e = self.start[r] + lowest_bit(near)
            prefetch(&self.assigned[self.edges[e].neighbour])
            prefetch(&self.members[self.edges[e].neighbour])
            near &= near - 1

    cdef double log_likelihood(self, int c) noexcept nogil:
        """The log likelihood of a cluster. Beyond a pair, it also brings its members' scores up to date."""
        if c == ALONE or self.clusters[c].size == 1:
            return 0
        cdef Cluster* cluster = &self.clusters[c]
        cdef double total = -INFINITY if self.anchored else 0, score
        cdef int r = cluster.head, found
        cdef int64_t e
        if cluster.pattern >= 0:
            return self.log_weight[cluster.pattern] + cluster.offset
        if cluster.scored_version == self.version:
            return cluster.log_likelihood
        while r >= 0:
            if self.members[r].n_edges == cluster.size - 1:
                score, found, e = 0, 0, self.start[r]
                while found < self.members[r].n_edges:
                    if self.assigned[self.edges[e].neighbour].label == c:
                        score += edge_weight(self, e)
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
        cluster.scored_version = self.version
        return cluster.log_likelihood

    cdef void _change_pairs(self, int r, int c, int most, int step) noexcept nogil:
        """Add (step 1) or remove (step -1) the pairs between r and cluster c, of which there are at most `most`."""
        cdef int64_t e = self.start[r]
        cdef int other
        while most and e < self.start[r + 1]:
            other = self.edges[e].neighbour
            if self.assigned[other].label == c:
                most -= 1
                if step > 0 and self.clusters[c].size == 1:
                    self.clusters[c].pattern, self.clusters[c].offset = self.edges[e].pattern, self.edges[e].offset
                self.members[r].n_edges += step
                self.members[other].n_edges += step
                if not self.anchored:
                    self.pattern_tally[self.edges[e].pattern] += step
                if self.constrained:
                    self.n_violated -= step * self.constraint[e]
            e += 1

    cdef void detach(self, int r) noexcept nogil:
        """Take a record out of the partition."""
        cdef int c = self.assigned[r].label, k = self.members[r].source, other, following
        cdef Cluster* cluster = &self.clusters[c]
        self._change_pairs(r, c, self.members[r].n_edges, -1)
        self.assigned[r].label = ALONE
        self.cell_count[cluster.lists] -= 1
        if cluster.head == r:
            cluster.head = self.members[r].after
        cluster.size, cluster.lists, cluster.scored_version, cluster.pattern = cluster.size - 1, 0, 0, -1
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
            self.cell_count[cluster.lists] += 1
            self._update_assignments(c)
        else:
            self.n_clusters -= 1
            self.n_people -= 1
            self.unused[self.n_clusters] = c

    cdef void attach(self, int r, int c) noexcept nogil:
        """Put a detached record into cluster c, or ALONE."""
        if c == ALONE:
            c = self.unused[self.n_clusters]
            self.n_clusters += 1
            self.n_people += 1
        else:
            self.cell_count[self.clusters[c].lists] -= 1
        cdef Cluster* cluster = &self.clusters[c]
        cdef int k = self.members[r].source
        if cluster.lists >> k & 1:
            self.repeats[k, records_on_list(self, c, k)] += 1
        self.members[r].after, self.members[r].n_edges, cluster.pattern = cluster.head, 0, -1
        self._change_pairs(r, c, cluster.size, 1)
        cluster.head, cluster.scored_version = r, 0
        cluster.size += 1
        cluster.lists |= 1 << k
        self.cell_count[cluster.lists] += 1
        self._update_assignments(c)

    cdef void _update_assignments(self, int c) noexcept nogil:
        cdef Cluster* cluster = &self.clusters[c]
        cdef int r = cluster.head
        while r >= 0:
            self.assigned[r] = Assignment(c, cluster.lists, min(cluster.size, MANY))
            r = self.members[r].after

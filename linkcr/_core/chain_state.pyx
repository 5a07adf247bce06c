"""Who is who in one chain, as the sweeps and the parameters see it. `Partition` and `Matching` hold it and move it."""

from libc.stdint cimport uint32_t

from linkcr._core.bits cimport list_bits
from linkcr._core.rng cimport below, bitgen_of, uniform

import numpy as np

EDGE = np.dtype([("neighbour", "i4"), ("pattern", "i4"), ("offset", "f4")])
_OPTION = np.dtype(
    [(name, "f8") for name in ("own_score", "other_anchors", "weight")]
    + [(name, "i4") for name in ("cluster", "mate", "n_edges", "slot")]
    + [("edges", "u4")],
    align=True,
)


cdef class ChainState:
    """The counts and the scratch that both forms need. A subclass supplies the methods from `take_parameters` on.

    Its constructor also takes the `rate` of duplicates in each list, and starts with each record beside
    `first_member`, the lowest of its cluster. The caller may change `log_weight` (one for each pattern) and `rate` in
    place between sweeps. `cell_prior` is the Dirichlet count of each cell of the capture table.
    """

    def __init__(self, graph, log_weight, cell_prior, generator):
        n = len(graph.record)
        self.start, self.edges, self.log_weight = graph.start, graph.edges, log_weight
        self.growth, self.multifile = graph.growth, graph.multifile
        self.set_cell_prior(cell_prior)
        self.cell_count, self.pattern_tally = graph.isolated.copy(), graph.repeated_patterns.copy()
        self.repeats = np.zeros((len(graph.growth), 2 * graph.max_degree + 3), np.int32)  # for two clusters, merged
        self.dirty, self.unreported = np.zeros((2, n // 64 + 1), np.uint64)
        self.listed, self.changes = np.empty(n, np.int32), np.empty((2, n), np.int32)
        self.options = np.empty(graph.max_degree + 1, _OPTION)
        self.generator, self.rng = generator, bitgen_of(generator)

    def set_cell_prior(self, counts):
        self.cell_prior, self.prior_total = counts, counts[1:].sum()

    @property
    def table(self):
        return np.asarray(self.cell_count)

    @property
    def pattern_counts(self):
        """How many of the pairs that are evidence on m have each pattern."""
        return np.asarray(self.pattern_tally)

    @property
    def growths(self):
        return np.asarray(self.growth)

    @property
    def repeat_counts(self):
        """At [k, d], for d from 1, how many people have more than d records on list k."""
        return np.asarray(self.repeats)

    def report(self):
        """The (records, labels) that changed since the last report, or at first since every record was alone.

        Records go by their numbers in `graph.record`, and a label is the lowest number in the cluster.
        """
        cdef int n_changes = 0
        with nogil:
            if self.listed.shape[0]:  # a graph without candidates has no records
                n_changes = self.list_changes(list_bits(&self.unreported[0], self.unreported.shape[0], &self.listed[0]))
                self.unreported[:] = 0
        return np.array(self.changes[:, :n_changes])

    cdef int pick_candidate(self, int r) noexcept nogil:
        """A candidate of r, mostly from the likeliest few. The choice ignores the partition, so it cancels."""
        cdef int degree = self.start[r + 1] - self.start[r], rank = 0
        if uniform(self.rng) < 0.1:
            rank = below(self.rng, degree)
        else:
            while uniform(self.rng) < 0.5:
                rank += 1
        return self.edges[self.start[r] + rank % degree].neighbour

    cdef int draw_option(self) noexcept nogil:
        """The number of an option, or ALONE, in proportion to their weights."""
        cdef int i
        self.total = self.alone
        for i in range(self.n_options):
            self.total += self.options[i].weight
        cdef double left = self.total * uniform(self.rng)
        for i in range(self.n_options):
            left -= self.options[i].weight
            if left < 0:
                return i
        return ALONE

    cdef void take_parameters(self) noexcept nogil:
        """Note that the caller may have changed the weights and rates."""

    cdef int mate(self, int r) noexcept nogil:
        """Another record of the same cluster, or ALONE."""

    cdef bint is_beside(self, int r, int other) noexcept nogil:
        """Whether r is in the cluster of `other`, which may be ALONE."""

    cdef bint is_near(self, int r, uint32_t near) noexcept nogil:
        """Whether r is alone, or in a cluster that one of the edges in `near` leads to."""

    cdef void gibbs(self, int r, uint32_t near, double near_factor) noexcept nogil:
        """Draw r's cluster from its full conditional, tilted as `sweeps` explains.

        The weights of being alone, and of what the edges in `near` lead to, are multiplied by `near_factor`.
        """

    cdef void gibbs_near(self, int r, uint32_t near, int home, double home_factor) noexcept nogil:
        """Draw r's cluster from being alone and what the edges in `near` lead to, where it must already be.

        The weight of the cluster of record `home`, or of ALONE, is multiplied by `home_factor`.
        """

    cdef double swap(self, int one) noexcept nogil:
        """Try to exchange a record with a candidate of one of its candidates, and return the chance that it had.

        The two are chosen without regard to the partition, and the exchange is its own reverse, so the ratio is
        π(Z') / π(Z).
        """

    cdef double split_merge(self, int stays) noexcept nogil:
        """Try to part a record from a candidate or to join their clusters, and return the chance that it had.

        The chance counts as zero where one record alone would move, since the Gibbs update does that.
        """

    cdef int list_changes(self, int n_listed) noexcept nogil:
        """Write to `changes` those of the `listed` whose label is not the one last reported; return their number."""

    # A visit waits on three reads in a row. These begin each of them ahead of time, and change nothing.

    cdef void fetch_record(self, int r) noexcept nogil:
        pass

    cdef void fetch_edges(self, int r, bint full) noexcept nogil:
        pass

    cdef void fetch_candidates(self, int r, uint32_t near, bint full) noexcept nogil:
        pass

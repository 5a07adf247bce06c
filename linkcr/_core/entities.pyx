"""Markov chain moves for the latent entity model, with the entities' true values summed out.

The likelihood is that of `entity_clusters`. As in Tancredi, Steorts and Liseo (2020), a partition into K clusters
has the prior

    P(Z | N) = (N)_K / (N^r ∏_k (N)_{n_k}),

where (N)_K is the falling factorial, r counts the records on lists with duplicates, and duplicate-free list k has n_k
records. So a new cluster has the weight N - K.

Each sweep divides the records by the values of randomly chosen fields until the groups are small. Large groups get
Metropolis-Hastings moves, and small ones Gibbs updates, swaps, splits and merges. The groups never depend on the
partition, so every move keeps the exact posterior, and no link is ruled out.
"""

from libc.math cimport INFINITY, exp, floor, log, log1p
from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_beta

from linkcr._core.entity_clusters cimport ALONE, EntityClusters, Seen, joining_weight, pair_weight
from linkcr._core.rising cimport log_rising
from linkcr._core.rng cimport below, bitgen_of, uniform

import numpy as np

cdef enum:
    UPDATES_PER_SIZE = 32  # N is redrawn this often, which mixes almost as well as summing it out
    ALWAYS_SPLIT = 8  # larger clusters are tried less often, to keep a sweep linear


cdef inline double _log_falling(double size, double steps) noexcept nogil:
    return log_rising(size - steps + 1, steps)


cdef inline void _shuffle(bitgen_t* rng, int32_t* items, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t a, b
    for a in range(n - 1):
        b = a + below(rng, n - a)
        items[a], items[b] = items[b], items[a]


cdef inline Py_ssize_t _choose(bitgen_t* rng, const double* weights, Py_ssize_t n, double total) noexcept nogil:
    cdef Py_ssize_t a
    cdef double left = uniform(rng) * total
    for a in range(n - 1):
        left -= weights[a]
        if left < 0:
            return a
    return n - 1


cdef class Entities(EntityClusters):
    """One chain: a partition, the distortion probabilities and N.

    The first arguments are those of `EntityClusters`. Groups of up to `small` records are small.

    A sweep leaves in `drawn` how often each value was drawn from its field's frequencies. The caller may then change
    `frequency` in place.
    """

    cdef double[::1] clean_sizes  # n_k, for each duplicate-free list
    cdef double n_with_replacement  # r
    cdef double size_prior, max_size  # the prior is N ** -size_prior, up to max_size
    cdef double prior_distorted, prior_copied  # α's Beta prior
    cdef Py_ssize_t small
    cdef object generator
    cdef bitgen_t* rng

    cdef readonly object drawn
    cdef readonly double size  # N, which is at least `n_clusters`
    cdef int32_t[::1] times_drawn  # (values,): a view of `drawn`
    cdef bint size_is_free  # whether this sweep draws N
    cdef Py_ssize_t updates  # of records, so far

    cdef int32_t[::1] order, field_order  # permutations of the records and the fields; a group is a slice of `order`
    cdef int32_t[::1] side  # (records,): in a split or merge, which of the two chosen records each goes with
    cdef int32_t[::1] slot  # (values + 1,): for `_gather`, and zero between its calls
    cdef int32_t[::1] options  # (small + 1,): with `weights`, the choices of a Gibbs update
    cdef double[::1] weights

    def __init__(self, codes, frequency, field_of, source, int clean, prior, size_prior, max_size, small, generator):
        super().__init__(codes, frequency, field_of, source, clean)
        exclusive = np.asarray(self.exclusive)
        self.n_with_replacement = np.count_nonzero(exclusive == 0)
        self.clean_sizes = np.unique(exclusive[exclusive > 0], return_counts=True)[1].astype(float)
        self.prior_distorted, self.prior_copied = prior
        self.size_prior, self.max_size, self.small = size_prior, max_size, small
        self.generator, self.rng = generator, bitgen_of(generator)
        self.drawn = np.zeros(len(frequency), np.int32)
        self.times_drawn, self.side = self.drawn, np.empty(self.n, np.int32)
        self.order, self.field_order = np.arange(self.n, dtype=np.int32), np.arange(self.n_fields, dtype=np.int32)
        self.slot = np.zeros(len(frequency) + 1, np.int32)
        self.options, self.weights = np.empty(small + 1, np.int32), np.empty(small + 1)

    def reset(self, labels, distortion, double size):
        """As `place`, with N."""
        self.place(labels, distortion)
        self.size = size

    def sweep(self, bint links_only=False):
        """Update every record, and unless `links_only`, N and the distortion probabilities."""
        with nogil:
            self._reweigh()
            self.size_is_free = not links_only
            self._visit(&self.order[0], self.n, 0, 2 * self.n)
            if not links_only:
                self._draw_size()
                self._draw_distortion()

    # Moves

    cdef void _visit(self, int32_t* group, Py_ssize_t m, Py_ssize_t depth, Py_ssize_t last_large) noexcept nogil:
        """Update a group of records that agree on the first `depth` of `field_order`, and then its subgroups.

        A large group is updated only if it is at most half of `last_large`, the last enclosing one that was.
        """
        cdef Py_ssize_t a, b, f
        if m <= self.small:
            self._update_small(group, m)
            return
        if 2 * m <= last_large:
            self._update_large(group, m)
            last_large = m
        if depth == self.n_fields:
            _shuffle(self.rng, group, m)
            for a in range((m - 1) // self.small + 1):
                self._update_small(group + a * self.small, min(self.small, m - a * self.small))
            return
        a = depth + below(self.rng, self.n_fields - depth)
        f = self.field_order[a]
        self.field_order[a], self.field_order[depth] = self.field_order[depth], f
        self._gather(group, m, f)
        a = 0
        for b in range(1, m + 1):
            if b == m or self.codes[group[b], f] != self.codes[group[a], f]:
                self._visit(group + a, b - a, depth + 1, last_large)
                a = b

    cdef void _gather(self, int32_t* group, Py_ssize_t m, Py_ssize_t f) noexcept nogil:
        """Bring equal values together, by a counting sort. A slot holds minus its count, and then its next place."""
        cdef Py_ssize_t a
        cdef int32_t end = 0
        cdef int32_t* slot = &self.slot[0] + 1
        cdef int32_t* own
        for a in range(m):
            self.scratch[a] = group[a]
            slot[self.codes[group[a], f]] -= 1
        for a in range(m):
            own = slot + self.codes[self.scratch[a], f]
            if own[0] < 0:
                own[0], end = end, end - own[0]
            group[own[0]] = self.scratch[a]
            own[0] += 1
        for a in range(m):
            slot[self.codes[group[a], f]] = 0

    cdef void _update_large(self, const int32_t* group, Py_ssize_t m) noexcept nogil:
        """Propose that each record be alone, or join a random other of the group. Marks count members in the group.

        Of 2 (m - 1) equal chances, m - 1 propose being alone, and a cluster has one for each other member of the group
        that it holds. The ratio is the new weight over its number of chances, divided by the same for the old.
        """
        cdef Py_ssize_t a, b
        cdef int32_t i, own, target
        cdef double old, new, unlisted
        cdef bint is_alone
        for a in range(m):
            self.clusters[self.label[group[a]]].mark += 1
        for a in range(m):
            self._draw_size_if_due()
            i = group[a]
            own = self.label[i]
            is_alone = self.clusters[own].size == 1
            if not is_alone and self.clusters[own].mark == 1:
                continue  # no proposal could bring it back
            unlisted = self.size - self.n_clusters + is_alone
            b = below(self.rng, 2 * (m - 1))
            target = self.label[group[b + (b >= a)]] if b < m - 1 else ALONE
            if target == own or (is_alone and target == ALONE):
                continue
            new = old = unlisted / (m - 1)
            if target != ALONE:
                new = joining_weight(self, i, target) / self.clusters[target].mark
            if not is_alone:
                old = self._staying_weight(i) / (self.clusters[own].mark - 1)
            if uniform(self.rng) * old < new:
                self.clusters[own].mark -= 1
                self._take(i)
                target = self._put(i, target)
                self.clusters[target].mark += 1
        for a in range(m):
            self.clusters[self.label[group[a]]].mark = 0

    cdef void _update_small(self, const int32_t* group, Py_ssize_t m) noexcept nogil:
        cdef Py_ssize_t a, b
        cdef double total
        for a in range(m if m > 1 else 0):
            self._draw_size_if_due()
            self._gibbs(group[a], group, m)
            if uniform(self.rng) < 0.5:
                continue
            # The partner is chosen by likeness alone, so the choice cancels from the acceptance ratios.
            total = self.weights[m] = 1
            for b in range(m):
                self.weights[b] = 0 if a == b else pair_weight(self, group[a], group[b])
                total += self.weights[b]
            b = _choose(self.rng, &self.weights[0], m + 1, total)
            if b < m:
                self._swap(group[a], group[b])
                self._split_or_merge(group[a], group[b])

    cdef void _gibbs(self, int32_t i, const int32_t* group, Py_ssize_t m) noexcept nogil:
        """Redraw a record's cluster among those of the group's other records, and a new one.

        That set does not depend on where the record is. A record outside it stays, since no draw could bring it back.
        """
        cdef Py_ssize_t a, n_options = 1
        cdef int32_t c, own = self.label[i]
        cdef bint is_alone = self.clusters[own].size == 1, can_return = is_alone
        cdef double total = self.size - self.n_clusters + is_alone
        for a in range(m):
            can_return |= group[a] != i and self.label[group[a]] == own
        if not can_return:
            return
        self.options[0], self.weights[0] = own if is_alone else ALONE, total
        for a in range(m):
            c = self.label[group[a]]
            if group[a] != i and not self.clusters[c].mark:
                self.clusters[c].mark = 1
                self.options[n_options] = c
                self.weights[n_options] = self._staying_weight(i) if c == own else joining_weight(self, i, c)
                total += self.weights[n_options]
                n_options += self.weights[n_options] > 0
        for a in range(m):
            self.clusters[self.label[group[a]]].mark = 0
        c = self.options[_choose(self.rng, &self.weights[0], n_options, total)]
        if c != own:
            self._take(i)
            self._put(i, c)

    cdef void _swap(self, int32_t i, int32_t j) noexcept nogil:
        """Exchange two records' clusters, which gets past a clean list's bar on sharing one.

        The move is its own reverse and keeps K, so the ratio is the product of the two new weights over that of the
        old.
        """
        cdef int32_t one = self.label[i], other = self.label[j]
        cdef double odds
        if one == other or self.clusters[one].size + self.clusters[other].size == 2:
            return
        one = self._take(i)
        other = self._take(j)
        odds = joining_weight(self, j, one) / joining_weight(self, i, one)
        if uniform(self.rng) < odds * (joining_weight(self, i, other) / joining_weight(self, j, other)):
            one, other = other, one
        self._put(i, one)
        self._put(j, other)

    cdef void _split_or_merge(self, int32_t i, int32_t j) noexcept nogil:
        """Split the records' cluster by sequential allocation (Dahl 2003), or merge their two.

        The other records come in random order, and each joins i or j in proportion to its weights w_i and w_j so far.
        That chance cancels its weight in the split, whose ratio is (N - K) ∏ (w_i + w_j) over the product of the
        weights that build the merged cluster, with K counted as merged. A merge has the inverse. The chance of trying
        depends only on the number of records in both, so it cancels too.
        """
        cdef int32_t one = self.label[i], other = self.label[j], record
        cdef bint is_merged = one == other, merge
        cdef Py_ssize_t a, m = self.clusters[one].size + (0 if is_merged else self.clusters[other].size)
        cdef double log_odds, first, second  # log_odds is of the split against the merger
        if m < 4 or uniform(self.rng) * m > ALWAYS_SPLIT:  # single moves reach every split of three records
            return
        if not is_merged and self.clusters[one].clean_lists & self.clusters[other].clean_lists:
            return
        m = self._take_all_but(i, j, 0)
        m = self._take_all_but(j, i, m)
        _shuffle(self.rng, &self.scratch[0], m)
        self._take(j)
        one = self.label[i]
        log_odds = log(self.size - self.n_clusters) - log(joining_weight(self, j, one))
        self._put(j, one)
        for a in range(m):
            log_odds -= log(joining_weight(self, self.scratch[a], one))
            self._put(self.scratch[a], one)

        for a in range(m):
            self._take(self.scratch[a])
        self._take(j)
        other = self._put(j, ALONE)
        for a in range(m):
            record = self.scratch[a]
            first, second = joining_weight(self, record, one), joining_weight(self, record, other)
            log_odds += log(first + second)
            if is_merged:
                self.side[record] = i if uniform(self.rng) * (first + second) < first else j
            self._put(record, self.label[self.side[record]])

        first = log(uniform(self.rng))
        merge = first >= log_odds if is_merged else first < -log_odds
        while merge and self.clusters[other].size:
            record = self.clusters[other].head
            self._take(record)
            self._put(record, one)

    cdef Py_ssize_t _take_all_but(self, int32_t i, int32_t j, Py_ssize_t m) noexcept nogil:
        """Take all but `i` and `j` from the cluster of `i`, and list them in `scratch` from place `m` on."""
        cdef int32_t following, record = self.clusters[self.label[i]].head
        while record >= 0:
            following = self.after[record]
            if record != i and record != j:
                self._take(record)
                self.scratch[m], self.side[record] = record, i
                m += 1
            record = following
        return m

    # Parameters

    cdef inline void _draw_size_if_due(self) noexcept nogil:
        self.updates += 1
        if self.size_is_free and self.updates % UPDATES_PER_SIZE == 0:
            self._draw_size()

    cdef double _log_density(self, double y) noexcept nogil:
        """Of y = log(N - clusters + 1 + U), with U uniform on [0, 1)."""
        cdef Py_ssize_t k
        cdef double size = self.n_clusters - 1 + floor(exp(y)), total
        if size < self.n_clusters or size > self.max_size:
            return -INFINITY
        total = y + _log_falling(size, self.n_clusters) - (self.n_with_replacement + self.size_prior) * log(size)
        for k in range(self.clean_sizes.shape[0]):
            total -= _log_falling(size, self.clean_sizes[k])
        return total

    cdef void _draw_size(self) noexcept nogil:
        """Slice sampling (Neal 2003), on a scale that tames the long tail."""
        cdef double y = log(self.size - self.n_clusters + 1 + uniform(self.rng)), trial
        cdef double level = self._log_density(y) + log1p(-uniform(self.rng))
        cdef double low = y - uniform(self.rng), high = low + 1
        if level == -INFINITY:  # rounding has put y past an end of the range
            return
        while self._log_density(low) >= level:
            low -= 1
        while self._log_density(high) >= level:
            high += 1
        while True:
            trial = low + uniform(self.rng) * (high - low)
            if self._log_density(trial) >= level:
                self.size = self.n_clusters - 1 + floor(exp(trial))
                return
            if trial < y:
                low = trial
            else:
                high = trial

    cdef void _draw_distortion(self) noexcept nogil:
        """Draw which records copy the true value. A true value that none copies, or a lone record's, is summed out."""
        cdef Py_ssize_t c, f
        cdef int32_t s, copies, _
        cdef Seen* seen
        cdef double left, chance, distorted, copied
        self.times_drawn[:] = 0
        for f in range(self.n_fields):
            distorted, copied = self.prior_distorted, self.prior_copied
            for c in range(self.n):
                s = self.cells[c, f].head
                if s < 0:
                    continue
                if self.seen[s].count == 1 and self.seen[s].after < 0:
                    self.times_drawn[self.seen[s].value] += 1
                    continue
                left = uniform(self.rng)
                while s >= 0:
                    seen, copies = &self.seen[s], 0
                    chance = seen.lift * self.frequency[seen.value]
                    for _ in range(seen.count if 0 <= left < chance else 0):
                        copies += uniform(self.rng) * self.gain[seen.value] >= 1
                    self.times_drawn[seen.value] += seen.count - copies + (copies > 0)
                    distorted += seen.count - copies
                    copied += copies
                    left -= chance
                    s = seen.after
            self._set_distortion(f, random_beta(self.rng, distorted, copied))

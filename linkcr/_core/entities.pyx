"""Markov chain moves for the latent entity model, with the entities' true values summed out.

Each sweep divides the records by the values of randomly chosen fields until the groups are small. Large groups get
Metropolis-Hastings moves, and small ones Gibbs updates, swaps, splits and merges. The groups never depend on the
partition, so every move keeps the exact posterior, and no link is ruled out.

A weight is the likelihood of a record in a cluster over its likelihood alone.
"""

from libc.math cimport INFINITY, exp, floor, log, log1p
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_beta

from linkcr._core.rising cimport log_rising
from linkcr._core.rng cimport below, bitgen_of, uniform

import numpy as np

cdef enum:
    ALONE = -1
    UPDATES_PER_SIZE = 32  # N is redrawn this often, which mixes almost as well as summing it out
    ALWAYS_SPLIT = 8  # larger clusters are tried less often, to keep a sweep linear

cdef double LEAST_DISTORTION = 1e-6  # keeps products of weights within the range of a double

# A value seen in one field of one cluster. `lift` is its probability of being the true one, over its frequency.
cdef struct Seen:
    double lift
    int32_t value
    int32_t count
    int32_t after

cdef struct Cell:
    double unseen_lift
    int32_t head

cdef struct Cluster:
    int32_t head
    int32_t size
    int32_t clean_lists
    int32_t mark  # scratch, zero between moves

_SEEN = np.dtype([("lift", "f8"), ("value", "i4"), ("count", "i4"), ("after", "i4")], align=True)
_CELL = np.dtype([("unseen_lift", "f8"), ("head", "i4")], align=True)
_CLUSTER = np.dtype([("head", "i4"), ("size", "i4"), ("clean_lists", "i4"), ("mark", "i4")])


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


cdef class Entities:
    """One chain: a partition, the distortion probabilities and N.

    `codes` has shape (records, fields) and indexes `frequency`, with -1 for a missing value; `field_of` gives each
    value's field. Bit k of `clean` says that list k has no duplicates. Groups of up to `small` records are small.

    A sweep leaves in `drawn` how often each value was drawn from its field's frequencies. The caller may then change
    `frequency` in place.
    """

    cdef const int32_t[:, ::1] codes
    cdef const double[::1] frequency
    cdef const int32_t[::1] field_of, source
    cdef int32_t[::1] exclusive
    cdef double[::1] clean_sizes
    cdef double n_replaced, size_prior, max_size, prior_distorted, prior_copied
    cdef Py_ssize_t n, n_fields, small
    cdef object generator
    cdef bitgen_t* rng

    cdef readonly object labels, distortion, drawn
    cdef readonly Py_ssize_t n_clusters
    cdef readonly double size
    cdef int32_t[::1] label, before, after, unused, times_drawn
    cdef double[::1] alpha, log_gain, gain, agreement
    cdef Cluster[::1] clusters
    cdef Cell[:, ::1] cells
    cdef Seen[::1] seen
    cdef int32_t spare_seen
    cdef bint size_is_free
    cdef Py_ssize_t updates

    cdef int32_t[::1] order, field_order, scratch, side, slot, options
    cdef double[::1] weights

    def __init__(self, codes, frequency, field_of, source, int clean, prior, size_prior, max_size, small, generator):
        self.codes, self.frequency, self.field_of, self.source = codes, frequency, field_of, source
        self.n, self.n_fields = codes.shape
        exclusive = ((1 << source) & clean).astype(np.int32)
        self.exclusive, self.n_replaced = exclusive, np.count_nonzero(exclusive == 0)
        self.clean_sizes = np.unique(exclusive[exclusive > 0], return_counts=True)[1].astype(float)
        self.prior_distorted, self.prior_copied = prior
        self.size_prior, self.max_size, self.small = size_prior, max_size, small
        self.generator, self.rng = generator, bitgen_of(generator)
        self.labels, self.distortion = np.empty(self.n, np.int32), np.empty(self.n_fields)
        self.drawn = np.zeros(len(frequency), np.int32)
        self.label, self.alpha, self.times_drawn = self.labels, self.distortion, self.drawn
        self.before, self.after, self.unused, self.scratch, self.side = np.empty((5, self.n), np.int32)
        self.log_gain, self.gain, self.agreement = np.empty((3, len(frequency)))
        self.clusters, self.cells = np.zeros(self.n, _CLUSTER), np.empty((self.n, self.n_fields), _CELL)
        self.seen = np.empty(codes.size, _SEEN)
        self.order, self.field_order = np.arange(self.n, dtype=np.int32), np.arange(self.n_fields, dtype=np.int32)
        self.slot = np.zeros(len(frequency) + 1, np.int32)
        self.options, self.weights = np.empty(small + 1, np.int32), np.empty(small + 1)

    def reset(self, const int32_t[::1] labels, const double[::1] distortion, double size):
        """Start from a partition that respects the clean lists, with labels below the number of records."""
        cdef Py_ssize_t i, f
        cdef int32_t[::1] cluster_of = np.full(self.n, ALONE, np.int32)
        with nogil:
            for i in range(self.n):
                self.clusters[i].head, self.clusters[i].size, self.clusters[i].clean_lists = -1, 0, 0
                self.unused[i] = i
                for f in range(self.n_fields):
                    self.cells[i, f].head, self.cells[i, f].unseen_lift = -1, 1
            for i in range(self.seen.shape[0]):
                self.seen[i].after = i + 1
            self.spare_seen, self.n_clusters, self.size = 0, 0, size
            for f in range(self.n_fields):
                self.alpha[f] = min(max(distortion[f], LEAST_DISTORTION), 1 - LEAST_DISTORTION)
            self._tabulate_values()
            for i in range(self.n):
                cluster_of[labels[i]] = self._put(i, cluster_of[labels[i]])

    def sweep(self, bint links_only=False):
        """Update every record, and unless `links_only`, N and the distortion probabilities."""
        cdef Py_ssize_t c, f
        with nogil:
            self._tabulate_values()
            for c in range(self.n):
                for f in range(self.n_fields if self.clusters[c].size else 0):
                    self._refresh(&self.cells[c, f], f)
            self.size_is_free = not links_only
            self._visit(&self.order[0], self.n, 0, 2 * self.n)
            if not links_only:
                self._draw_size()
                self._draw_distortion()

    def count_patterns(self, int64_t[::1] table):
        """Add each cluster to the cell of `table` for its lists. Returns the number of linked pairs."""
        cdef Py_ssize_t i
        cdef int64_t pairs = 0
        with nogil:
            self.scratch[:] = 0
            for i in range(self.n):
                self.scratch[self.label[i]] |= 1 << self.source[i]
                pairs += self.clusters[self.label[i]].size - 1
            for i in range(self.n):
                table[self.scratch[i]] += self.scratch[i] > 0
        return pairs // 2

    # Clusters

    cdef void _tabulate_values(self) noexcept nogil:
        cdef Py_ssize_t v
        cdef double alpha
        for v in range(self.frequency.shape[0]):
            alpha = self.alpha[self.field_of[v]]
            self.gain[v] = 1 + (1 - alpha) / (alpha * self.frequency[v])
            self.log_gain[v] = log(self.gain[v])
            self.agreement[v] = (1 - alpha) * (1 - alpha) / self.frequency[v]

    cdef inline void _refresh(self, Cell* cell, Py_ssize_t f) noexcept nogil:
        """Work out the posterior of the true value in one field of a cluster."""
        cdef double top = 0, unseen = 1, total = 0, excess
        cdef int32_t s = cell.head
        if s >= 0 and self.seen[s].count == 1 and self.seen[s].after < 0:
            cell.unseen_lift, self.seen[s].lift = self.alpha[f], self.alpha[f] * self.gain[self.seen[s].value]
            return
        while s >= 0:
            top = max(top, self.seen[s].count * self.log_gain[self.seen[s].value])
            unseen -= self.frequency[self.seen[s].value]
            s = self.seen[s].after
        s = cell.head
        while s >= 0:
            excess = self.seen[s].count * self.log_gain[self.seen[s].value] - top
            self.seen[s].lift = exp(excess) if excess < 0 else 1
            total += self.seen[s].lift * self.frequency[self.seen[s].value]
            s = self.seen[s].after
        cell.unseen_lift = exp(-top) if top > 0 else 1
        total += max(unseen, 0) * cell.unseen_lift
        cell.unseen_lift /= total
        s = cell.head
        while s >= 0:
            self.seen[s].lift /= total
            s = self.seen[s].after

    cdef inline int32_t* _find(self, Cell* cell, int32_t value) noexcept nogil:
        """The link that leads to a value's entry, or the -1 that ends the cell's entries."""
        cdef int32_t* link = &cell.head
        while link[0] >= 0 and self.seen[link[0]].value != value:
            link = &self.seen[link[0]].after
        return link

    cdef void _tally(self, int32_t i, int32_t c, int change) noexcept nogil:
        cdef Py_ssize_t f
        cdef int32_t* link
        cdef int32_t s
        for f in range(self.n_fields):
            if self.codes[i, f] < 0:
                continue
            link = self._find(&self.cells[c, f], self.codes[i, f])
            if link[0] < 0:
                s = link[0] = self.spare_seen
                self.spare_seen = self.seen[s].after
                self.seen[s].value, self.seen[s].count, self.seen[s].after = self.codes[i, f], 0, -1
            s = link[0]
            self.seen[s].count += change
            if self.seen[s].count == 0:
                link[0] = self.seen[s].after
                self.seen[s].after, self.spare_seen = self.spare_seen, s
            self._refresh(&self.cells[c, f], f)
        self.clusters[c].size += change
        self.clusters[c].clean_lists ^= self.exclusive[i]

    cdef int32_t _put(self, int32_t i, int32_t c) noexcept nogil:
        """Add a record that is in no cluster to cluster `c`, or to a new one. Returns the cluster."""
        if c == ALONE:
            c = self.unused[self.n_clusters]
            self.n_clusters += 1
        self.label[i], self.before[i], self.after[i] = c, -1, self.clusters[c].head
        if self.after[i] >= 0:
            self.before[self.after[i]] = i
        self.clusters[c].head = i
        self._tally(i, c, 1)
        return c

    cdef int32_t _take(self, int32_t i) noexcept nogil:
        """Take a record from its cluster. Returns the cluster, or ALONE if nothing is left of it."""
        cdef int32_t c = self.label[i]
        if self.before[i] >= 0:
            self.after[self.before[i]] = self.after[i]
        else:
            self.clusters[c].head = self.after[i]
        if self.after[i] >= 0:
            self.before[self.after[i]] = self.before[i]
        self._tally(i, c, -1)
        if self.clusters[c].size:
            return c
        self.n_clusters -= 1
        self.unused[self.n_clusters] = c
        return ALONE

    cdef inline double _joining_weight(self, int32_t i, int32_t c) noexcept nogil:
        cdef Py_ssize_t f
        cdef int32_t s
        cdef double weight = 1, lift
        if c == ALONE:
            return 1
        if self.clusters[c].clean_lists & self.exclusive[i]:
            return 0
        for f in range(self.n_fields):
            if self.codes[i, f] >= 0:
                s = self._find(&self.cells[c, f], self.codes[i, f])[0]
                lift = self.cells[c, f].unseen_lift if s < 0 else self.seen[s].lift
                weight *= self.alpha[f] + (1 - self.alpha[f]) * lift
        return weight

    cdef double _staying_weight(self, int32_t i) noexcept nogil:
        """The weight with which a record would join the rest of its own cluster."""
        cdef Py_ssize_t f
        cdef int32_t v
        cdef double weight = 1, is_true
        for f in range(self.n_fields):
            v = self.codes[i, f]
            if v >= 0:
                is_true = self.seen[self._find(&self.cells[self.label[i], f], v)[0]].lift * self.frequency[v]
                weight *= self.alpha[f] / (max(1 - is_true, 0) + is_true / self.gain[v])
        return weight

    cdef inline double _pair_weight(self, int32_t i, int32_t j) noexcept nogil:
        cdef Py_ssize_t f
        cdef int32_t v
        cdef double weight = 1
        for f in range(self.n_fields):
            v = self.codes[i, f]
            if v >= 0 and self.codes[j, f] >= 0:
                weight *= self.alpha[f] * (2 - self.alpha[f]) + (self.agreement[v] if v == self.codes[j, f] else 0)
        return weight

    # Moves

    cdef void _visit(self, int32_t* group, Py_ssize_t m, Py_ssize_t depth, Py_ssize_t last_moved) noexcept nogil:
        """Update a group of records that agree on the first `depth` of `field_order`, and then its subgroups."""
        cdef Py_ssize_t a, b, f
        if m <= self.small:
            self._update_small(group, m)
            return
        if 2 * m <= last_moved:
            self._update_large(group, m)
            last_moved = m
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
                self._visit(group + a, b - a, depth + 1, last_moved)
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
        """Propose that each record be alone, or join a random other of the group. Marks count members in the group."""
        cdef Py_ssize_t a, b
        cdef int32_t i, own, target
        cdef double old, new, unlisted
        cdef bint is_alone
        for a in range(m):
            self.clusters[self.label[group[a]]].mark += 1
        for a in range(m):
            self._count_update()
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
                new = self._joining_weight(i, target) / self.clusters[target].mark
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
            self._count_update()
            self._gibbs(group[a], group, m)
            if uniform(self.rng) < 0.5:
                continue
            # The partner is chosen by likeness alone, so the choice cancels from the acceptance ratios.
            total = self.weights[m] = 1
            for b in range(m):
                self.weights[b] = 0 if a == b else self._pair_weight(group[a], group[b])
                total += self.weights[b]
            b = _choose(self.rng, &self.weights[0], m + 1, total)
            if b < m:
                self._swap(group[a], group[b])
                self._split_or_merge(group[a], group[b])

    cdef void _gibbs(self, int32_t i, const int32_t* group, Py_ssize_t m) noexcept nogil:
        """Redraw a record's cluster among those of the group's other records, and a new one."""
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
                self.weights[n_options] = self._staying_weight(i) if c == own else self._joining_weight(i, c)
                total += self.weights[n_options]
                n_options += self.weights[n_options] > 0
        for a in range(m):
            self.clusters[self.label[group[a]]].mark = 0
        c = self.options[_choose(self.rng, &self.weights[0], n_options, total)]
        if c != own:
            self._take(i)
            self._put(i, c)

    cdef void _swap(self, int32_t i, int32_t j) noexcept nogil:
        """Exchange two records' clusters, which gets past a clean list's bar on sharing one."""
        cdef int32_t one = self.label[i], other = self.label[j]
        cdef double odds
        if one == other or self.clusters[one].size + self.clusters[other].size == 2:
            return
        one = self._take(i)
        other = self._take(j)
        odds = self._joining_weight(j, one) / self._joining_weight(i, one)
        if uniform(self.rng) < odds * (self._joining_weight(i, other) / self._joining_weight(j, other)):
            one, other = other, one
        self._put(i, one)
        self._put(j, other)

    cdef void _split_or_merge(self, int32_t i, int32_t j) noexcept nogil:
        """Split the records' cluster by sequential allocation (Dahl 2003), or merge their two."""
        cdef int32_t one = self.label[i], other = self.label[j], record
        cdef bint is_merged = one == other, merge
        cdef Py_ssize_t a, m = self.clusters[one].size + (0 if is_merged else self.clusters[other].size)
        cdef double log_odds, first, second  # log_odds is of the split against the merger
        if m < 4 or uniform(self.rng) * m > ALWAYS_SPLIT:  # single moves reach every split of three records
            return
        if not is_merged and self.clusters[one].clean_lists & self.clusters[other].clean_lists:
            return
        m = self._empty_around(i, j, 0)
        m = self._empty_around(j, i, m)
        _shuffle(self.rng, &self.scratch[0], m)
        self._take(j)
        one = self.label[i]
        log_odds = log(self.size - self.n_clusters) - log(self._joining_weight(j, one))
        self._put(j, one)
        for a in range(m):
            log_odds -= log(self._joining_weight(self.scratch[a], one))
            self._put(self.scratch[a], one)

        for a in range(m):
            self._take(self.scratch[a])
        self._take(j)
        other = self._put(j, ALONE)
        for a in range(m):
            record = self.scratch[a]
            first, second = self._joining_weight(record, one), self._joining_weight(record, other)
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

    cdef Py_ssize_t _empty_around(self, int32_t i, int32_t j, Py_ssize_t m) noexcept nogil:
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

    cdef inline void _count_update(self) noexcept nogil:
        self.updates += 1
        if self.size_is_free and self.updates % UPDATES_PER_SIZE == 0:
            self._draw_size()

    cdef double _log_density(self, double y) noexcept nogil:
        """Of y = log(N - clusters + 1 + U), with U uniform on [0, 1)."""
        cdef Py_ssize_t k
        cdef double size = self.n_clusters - 1 + floor(exp(y)), total
        if size < self.n_clusters or size > self.max_size:
            return -INFINITY
        total = y + _log_falling(size, self.n_clusters) - (self.n_replaced + self.size_prior) * log(size)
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
            self.alpha[f] = min(max(random_beta(self.rng, distorted, copied), LEAST_DISTORTION), 1 - LEAST_DISTORTION)

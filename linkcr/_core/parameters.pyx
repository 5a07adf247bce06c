"""Gibbs updates of the partition model's parameters, given the partition.

In a context c, the share of level l among true pairs is a product of factors with gamma priors,

    m_c(l) ∝ habit[c, l] ∏_b factor[factor_of[b, c, l]].

With `truncation` it has the prior of Sadinle (2014) instead, and u, where it is drawn, has that prior untruncated. A
pattern's log weight is Σ_f log(m / u) over the fields that it has. Each list's rate of duplicates is drawn too.
"""

cimport cython
from libc.math cimport exp, expm1, fabs, log, log1p, sqrt
from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_beta, random_standard_exponential, random_standard_gamma

from linkcr._core.clusters cimport log_katz_total
from linkcr._core.rng cimport bitgen_of, uniform

import numpy as np

#: Under the sequential prior, a level's m or u is at least this, so that the log of their ratio is finite.
cdef double LEAST_LEVEL_SHARE = 1e-300
#: A factor of m is at least this. A gamma draw of small shape can round to zero, and the next update divides by it.
cdef double LEAST_FACTOR = 1e-50
#: A list's rate of duplicates has an exponential prior with this mean. Its density is nearly flat over the small rates
#: of most lists, and it keeps the posterior proper however few the people are.
cdef double MEAN_DUPLICATE_RATE = 1

cdef enum:
    OVERRELAXATION_DRAWS = 9  # Neal's K: more carry a factor further across its conditional, which stays the same
    MOST_OVERRELAXED_SHAPE = 1000  # it helps rare errors; the links of long lists mix better without it on common ones


cdef double _beta_below(bitgen_t* rng, double a, double b, double limit) noexcept nogil:
    """Beta(a, b) cut to [0, limit], for a and b of at least 1, where the density is log-concave."""
    cdef double sd = sqrt(a * b / (a + b + 1)) / (a + b), slope, x, drop
    slope = (a - 1) / limit - (b - 1) / (1 - limit) if limit < 1 else 0
    if limit == 1 or (limit > sd and slope * sd < 0.5):  # much of the mass is below the limit
        while True:
            x = random_beta(rng, a, b)
            if x <= limit:
                return x
    while True:  # propose from the tangent at the limit
        if fabs(slope * limit) < 1e-9:
            x = limit * (1 - uniform(rng))
        else:
            x = limit + log1p(uniform(rng) * expm1(-slope * limit)) / slope
        drop = (a - 1) * log(x / limit) + (b - 1) * (log1p(-x) - log1p(-limit)) - slope * (x - limit)
        if -random_standard_exponential(rng) < drop:
            return x


cdef double _overrelaxed_gamma(bitgen_t* rng, double shape, double current) noexcept nogil:
    """Ordered overrelaxation (Neal 1998): among some new draws and `current`, the one of the opposite rank."""
    cdef double[OVERRELAXATION_DRAWS + 1] values
    cdef double drawn
    cdef int i, j, rank = 0
    values[0] = current
    for i in range(1, OVERRELAXATION_DRAWS + 1):
        drawn, j = random_standard_gamma(rng, shape), i
        rank += drawn < current
        while j and values[j - 1] > drawn:
            values[j], j = values[j - 1], j - 1
        values[j] = drawn
    return values[OVERRELAXATION_DRAWS - rank]


cdef struct Repeats:  # the numbers of records that people have on one list
    const int32_t* more_than  # at d, from 1, the people with more than d records; it ends with a zero
    double people  # on the list
    double growth


cdef double _log_rate_density(double x, const Repeats* counts) noexcept nogil:
    """Of x = log(rate), with its Jacobian."""
    cdef double rate = exp(x)
    cdef double total = x - rate / MEAN_DUPLICATE_RATE - counts.people * log_katz_total(rate, counts.growth)
    cdef int d = 1
    while counts.more_than[d]:
        total += counts.more_than[d] * log(rate + counts.growth * (d - 1))
        d += 1
    return total


cdef double _draw_rate(bitgen_t* rng, double rate, const Repeats* counts) noexcept nogil:
    """Slice sampling (Neal 2003) of the log of the rate of duplicates."""
    cdef int d = 1, duplicates = 0
    while counts.more_than[d]:
        duplicates, d = duplicates + counts.more_than[d], d + 1
    cdef double x = log(rate), width = 3 / sqrt(duplicates + 1), proposal
    cdef double height = _log_rate_density(x, counts) - random_standard_exponential(rng)
    cdef double low = x - width * uniform(rng), high = low + width
    while _log_rate_density(low, counts) > height:
        low -= width
    while _log_rate_density(high, counts) > height:
        high += width
    while True:
        proposal = low + (high - low) * uniform(rng)
        if _log_rate_density(proposal, counts) >= height:
            return exp(proposal)
        if proposal < x:
            low = proposal
        else:
            high = proposal


@cython.final
cdef class Parameters:
    """Draws m, u and the rates of duplicates, writing into `factor`, `rate` and `log_weight`.

    `model` is a `LevelModel`, which explains the arrays. A list whose rate is zero keeps it.
    """

    def __init__(self, model, partition, factor, rate, log_weight, generator):
        self.cell, self.context_field, self.n_levels = model.cell, model.context_field, model.n_levels
        self.factor_of, self.shape, self.prior_rate = model.factor_of, model.shape, model.prior_rate
        self.pair_counts, self.least_counts, self.truncation = model.pair_counts, model.least_counts, model.truncation
        self.repeats, self.pattern_counts = partition.repeat_counts, partition.pattern_counts
        self.table, self.fixed_u, self.habit = partition.table, model.fixed_u, model.habit
        self.growth, self.missed = partition.growths, model.missed
        self.factor, self.rate, self.log_weight = factor, rate, log_weight
        # A missing level's cell is -1. Each array has a spare entry there, so no loop need branch on it.
        self.context_counts, self.share = np.zeros((2, 1 + model.habit.size))[:, 1:].reshape(2, *model.habit.shape)
        self.field_counts, self.sums = np.zeros(model.pair_counts.shape), np.zeros((2, len(factor)))
        self.generator, self.rng = generator, bitgen_of(generator)

    def draw(self, double[:, ::1] m, double[:, ::1] u):
        """One update. `m` receives each field's level shares, averaged over its contexts."""
        with nogil:
            self.update(m, u)

    cdef void update(self, double[:, ::1] m, double[:, ::1] u) noexcept nogil:
        cdef int block
        self._count_levels()
        if self.truncation.shape[0]:
            self._draw_truncated(m)
        else:
            for block in range(self.factor_of.shape[0]):
                self._draw_factors(block)
            self._average_shares(m)
        if self.fixed_u.shape[0]:
            u[:, :] = self.fixed_u
        else:
            self._draw_u(u)
        self._weigh_patterns(u)
        self._draw_rates()

    cdef void _count_levels(self) noexcept nogil:
        cdef Py_ssize_t p, f, c, level
        cdef double* flat_counts = &self.context_counts[0, 0]
        self.context_counts[:, :] = self.missed
        self.field_counts[:, :] = 0
        for p in range(self.cell.shape[0]):
            if self.pattern_counts[p]:
                for f in range(self.cell.shape[1]):
                    flat_counts[self.cell[p, f]] += self.pattern_counts[p]
        for c in range(self.context_counts.shape[0]):
            for level in range(self.context_counts.shape[1]):
                self.field_counts[self.context_field[c], level] += self.context_counts[c, level]

    cdef double _multiply_factors(self, Py_ssize_t c) noexcept nogil:
        """Write a context's unnormalised shares, and return their sum."""
        cdef Py_ssize_t level, block
        cdef double total = 0
        for level in range(self.n_levels[self.context_field[c]]):
            self.share[c, level] = self.habit[c, level]
            for block in range(self.factor_of.shape[0]):
                self.share[c, level] *= self.factor[self.factor_of[block, c, level]]
            total += self.share[c, level]
        return total

    cdef void _draw_factors(self, int block) noexcept nogil:
        """A gamma variable for each context cancels its normalising sum, which makes the factors conjugate."""
        cdef Py_ssize_t c, level, k
        cdef double pairs, scale, shape, rate, drawn
        self.sums[:, :] = 0
        self.sums[1, :] = -1
        for c in range(self.context_counts.shape[0]):
            pairs = 0
            for level in range(self.context_counts.shape[1]):
                pairs += self.context_counts[c, level]
            scale = random_standard_gamma(self.rng, pairs) / self._multiply_factors(c)
            for level in range(self.n_levels[self.context_field[c]]):
                k = self.factor_of[block, c, level]
                self.sums[0, k] += self.context_counts[c, level]
                self.sums[1, k] = max(self.sums[1, k], 0) + scale * self.share[c, level] / self.factor[k]
        for k in range(1, self.factor.shape[0]):
            if self.sums[1, k] >= 0:  # it belongs to this block
                shape, rate = self.shape[k] + self.sums[0, k], self.prior_rate[k] + self.sums[1, k]
                if shape < MOST_OVERRELAXED_SHAPE:
                    drawn = _overrelaxed_gamma(self.rng, shape, self.factor[k] * rate)
                else:
                    drawn = random_standard_gamma(self.rng, shape)
                self.factor[k] = max(drawn / rate, LEAST_FACTOR)

    cdef void _average_shares(self, double[:, ::1] m) noexcept nogil:
        cdef Py_ssize_t c, f, level
        cdef double total, pairs
        m[:, :] = 0
        for c in range(self.context_counts.shape[0]):
            # `pairs` starts above zero, so that a field with no evidence has an average.
            f, total, pairs = self.context_field[c], self._multiply_factors(c), 1e-9
            for level in range(self.n_levels[f]):
                pairs += self.context_counts[c, level]
            for level in range(self.n_levels[f]):
                self.share[c, level] /= total
                m[f, level] += pairs * self.share[c, level]
        for f in range(m.shape[0]):
            total = 0
            for level in range(self.n_levels[f]):
                total += m[f, level]
            for level in range(self.n_levels[f]):
                m[f, level] /= total

    cdef void _draw_sequentially(self, Py_ssize_t f, const double* truncation, double* out) noexcept nogil:
        """Shares whose chance of each level, given no better one, is uniform from its truncation point to 1."""
        cdef Py_ssize_t level, last = self.n_levels[f] - 1, worse
        cdef double beyond, limit, passes, reached = 1
        for level in range(last):
            beyond = 1
            for worse in range(level + 1, last + 1):
                beyond += self.field_counts[f, worse]
            limit = 1 - truncation[level] if truncation else 1
            passes = _beta_below(self.rng, beyond, self.field_counts[f, level] + 1, limit)
            out[level], reached = max(reached * (1 - passes), LEAST_LEVEL_SHARE), reached * passes
        out[last] = max(reached, LEAST_LEVEL_SHARE)

    cdef void _draw_truncated(self, double[:, ::1] m) noexcept nogil:
        cdef Py_ssize_t f, c, level
        for f in range(m.shape[0]):
            self._draw_sequentially(f, &self.truncation[f, 0], &m[f, 0])
        for c in range(self.share.shape[0]):
            for level in range(self.n_levels[self.context_field[c]]):
                self.share[c, level] = m[self.context_field[c], level]

    cdef void _draw_u(self, double[:, ::1] u) noexcept nogil:
        cdef Py_ssize_t f, level
        for f in range(u.shape[0]):
            for level in range(self.n_levels[f]):
                self.field_counts[f, level] = max(
                    self.pair_counts[f, level] - self.field_counts[f, level], self.least_counts[f, level]
                )
            self._draw_sequentially(f, NULL, &u[f, 0])

    cdef void _weigh_patterns(self, double[:, ::1] u) noexcept nogil:
        cdef Py_ssize_t p, f, c, level
        cdef double* log_ratio = &self.share[0, 0]
        cdef double total
        for c in range(self.share.shape[0]):
            f = self.context_field[c]
            for level in range(self.n_levels[f]):
                self.share[c, level] = log(self.share[c, level] / u[f, level])
        for p in range(self.cell.shape[0]):
            total = 0
            for f in range(self.cell.shape[1]):
                total += log_ratio[self.cell[p, f]]
            self.log_weight[p] = total

    cdef void _draw_rates(self) noexcept nogil:
        cdef Py_ssize_t k, lists
        cdef Repeats counts
        for k in range(self.rate.shape[0]):
            if self.rate[k] > 0:
                counts = Repeats(&self.repeats[k, 0], 0, self.growth[k])
                for lists in range(self.table.shape[0]):
                    counts.people += self.table[lists] * (lists >> k & 1)
                self.rate[k] = _draw_rate(self.rng, self.rate[k], &counts)

"""The hit-miss model of Tancredi and Liseo (2011) on the matching kernel, and an index of its heavy pairs.

A true value v has the probability θ_v, and a record shows x with the probability β [x = v] + (1 - β) / k. With v summed
out, a field in which a pair shows x and y multiplies its weight by

    1 - h_x h_y + [x = y] h_x h_y / θ_x,    h_x = β θ_x / (β θ_x + (1 - β) / k).

θ and β are conjugate once the hits are drawn.

A group of fields has one table of θ with an extra last index on each axis, which holds the sum over that axis and is
also the code of a missing value. A field on its own is a group of one, and such fields come first.
"""

from libc.math cimport log
from libc.stdint cimport int32_t, int64_t
from numpy.random.c_distributions cimport random_beta, random_standard_gamma

from linkcr._core.matching cimport Matching
from linkcr._core.rng cimport uniform

import numpy as np

#: It is added to each gamma variate behind θ. A small Dirichlet count can round one to zero, and weights divide by θ.
cdef double LEAST_SHARE = 1e-60
#: The chance of a miss, 1 - β, is at least this, so that a pair that disagrees keeps a positive weight.
cdef double LEAST_MISS = 1e-12


cdef struct Term:  # one way for a person's records to hit or miss in a group
    double weight
    int32_t cell  # of θ: the values that were hit, summed over the other fields
    int32_t hits  # two bits for each field of the group: a hit in the first list, and in the second


cdef class HitMissMatching(Matching):
    """`beta` has shape (2, fields), and `tally` (2, fields, 2) counts misses and hits.

    Blocks that share β share both arrays, and only the last of them `draws_beta`.
    """

    cdef const int32_t[:, ::1] code  # (records, fields): `size` for a missing value
    cdef const int32_t[::1] size, stride  # (fields,): its values, and the step between them in its group's table
    cdef const int32_t[::1] first_field, first_cell  # (groups + 1,)
    cdef const int32_t[::1] traced  # the cells of θ that are stored with each draw
    cdef const double[::1] categories  # (fields,): k, which exceeds `size` where unseen values are pooled
    cdef const double[::1] prior  # (cells,): Dirichlet counts, 0 in the cells that hold sums
    cdef double[:, ::1] beta
    cdef double[:, ::1] hit  # (2, cells of single fields): h in each list, 0 for a missing value
    cdef double[:, ::1] alone  # (records, groups of several fields): the chance of a record's values, unlinked
    cdef double[:, :, ::1] tally
    cdef double[::1] theta
    cdef double[::1] seen  # (cells,): the people whose true value was drawn there, since θ was last drawn
    cdef Term[::1] terms  # (4 ** fields of the widest group,): as `_expand` left them
    cdef Py_ssize_t n_fields, n_groups, n_single  # the first `n_single` groups have one field
    cdef double prior_hits, prior_misses  # β's Beta prior
    cdef bint by_list, draws_beta  # `by_list` gives each list its own β

    def __init__(self, frame, generator, tables, beta, tally, beta_prior, bint by_list, bint draws_beta):
        self.code, self.size, self.stride, self.categories = tables.code, tables.size, tables.stride, tables.categories
        self.first_field, self.first_cell, self.prior = tables.first_field, tables.first_cell, tables.prior
        self.traced, self.beta, self.tally = tables.traced, beta, tally
        self.prior_hits, self.prior_misses = beta_prior
        self.by_list, self.draws_beta = by_list, draws_beta
        widths = np.diff(tables.first_field)
        self.n_fields, self.n_groups, self.n_single = len(tables.size), len(widths), np.count_nonzero(widths == 1)
        Matching.__init__(self, frame, generator, True, 2 * self.n_fields + len(tables.traced))
        self.theta, self.seen = np.zeros(len(tables.prior)), tables.starting_counts.copy()
        self.hit = np.zeros((2, self.first_cell[self.n_single]))
        self.alone = np.zeros((self.n, self.n_groups - self.n_single))
        self.terms = np.zeros(4 ** int(widths.max()), [("weight", float), ("cell", np.int32), ("hits", np.int32)])
        self._draw_theta()

    @property
    def shares(self):
        """Every group's table of θ, end to end."""
        return np.asarray(self.theta)

    def _state(self):
        return dict(Matching._state(self), theta=self.theta, beta=self.beta)

    cdef void prepare(self) noexcept nogil:
        cdef Py_ssize_t side, f, c, g, i
        cdef double beta, miss
        for side in range(2):
            for f in range(self.n_single):
                beta = self.beta[side, f]
                miss = (1 - beta) / self.categories[f]
                for c in range(self.first_cell[f], self.first_cell[f + 1] - 1):
                    self.hit[side, c] = beta * self.theta[c] / (beta * self.theta[c] + miss)
        for g in range(self.n_single, self.n_groups):
            for i in range(self.n):
                self.alone[i, g - self.n_single] = (
                    self._expand(g, i, -1, NULL) if i < self.n_a else self._expand(g, -1, i, NULL)
                )

    cdef double log_weight(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t pair) noexcept nogil:
        cdef Py_ssize_t g, x, y
        cdef double both, weight = 1, carried = 0
        for g in range(self.n_groups):
            if g < self.n_single:
                x, y = self.first_cell[g] + self.code[a, g], self.first_cell[g] + self.code[b, g]
                both = self.hit[0, x] * self.hit[1, y]
                weight *= 1 - both + (x == y) * both / self.theta[x]
            else:
                weight *= self._expand(g, a, b, NULL) / self.alone[a, g - self.n_single]
                weight /= self.alone[b, g - self.n_single]
            if not 1e-100 < weight < 1e100:
                carried += log(weight)
                weight = 1
        return carried + log(weight)

    cdef double _expand(self, Py_ssize_t g, Py_ssize_t a, Py_ssize_t b, Py_ssize_t* count) noexcept nogil:
        """The chance of one person's records (-1: none) in a group, as a sum of `terms`, one for each way to hit."""
        cdef Py_ssize_t f, t, x, y, none, n_terms = 1, end, shift
        cdef double hit_a, hit_b, miss_a, miss_b, total = 0
        cdef Term* terms = &self.terms[0]
        cdef Term term
        terms[0] = Term(1, self.first_cell[g], 0)
        for f in range(self.first_field[g], self.first_field[g + 1]):
            none, shift, end = self.size[f], 2 * (f - self.first_field[g]), n_terms
            x = self.code[a, f] if a >= 0 else none
            y = self.code[b, f] if b >= 0 else none
            hit_a, hit_b = self.beta[0, f], self.beta[1, f]
            miss_a = 1 if x == none else (1 - hit_a) / self.categories[f]
            miss_b = 1 if y == none else (1 - hit_b) / self.categories[f]
            for t in range(n_terms):
                term = terms[t]
                terms[t] = _times(term, miss_a * miss_b, none * self.stride[f], 0)
                if x != none:
                    terms[end] = _times(term, hit_a * miss_b, x * self.stride[f], 1 << shift)
                    end += 1
                if y != none:
                    terms[end] = _times(term, miss_a * hit_b, y * self.stride[f], 2 << shift)
                    end += 1
                    if x == y:
                        terms[end] = _times(term, hit_a * hit_b, x * self.stride[f], 3 << shift)
                        end += 1
            n_terms = end
        for t in range(n_terms):
            terms[t].weight *= self.theta[terms[t].cell]
            total += terms[t].weight
        if count:
            count[0] = n_terms
        return total

    cdef void update_parameters(self) noexcept nogil:
        cdef Py_ssize_t i, a, b, g
        for i in range(self.n):
            if i < self.n_a:
                a, b = i, self.partner[i]
            elif self.partner[i] < 0:
                a, b = -1, i
            else:
                continue
            for g in range(self.n_single):
                self._draw_hits(g, a, b)
            for g in range(self.n_single, self.n_groups):
                self._draw_group_hits(g, a, b)
        self._draw_theta()
        if self.draws_beta:
            self._draw_beta()

    cdef inline void _draw_hits(self, Py_ssize_t f, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        """Which of a person's records show the true value. If neither does, that value says nothing about θ."""
        cdef Py_ssize_t none = self.first_cell[f + 1] - 1
        cdef Py_ssize_t x = self.first_cell[f] + self.code[a, f] if a >= 0 else none
        cdef Py_ssize_t y = self.first_cell[f] + self.code[b, f] if b >= 0 else none
        cdef double p = self.hit[0, x], q = self.hit[1, y]
        cdef double both = (x == y) * p * q / self.theta[x], first = p * (1 - q), second = (1 - p) * q
        cdef double u = uniform(self.rng) * (1 - p * q + both)
        cdef bint hit_a = u < first + both, hit_b = (first <= u) & (u < first + both + second)
        self.tally[0, f, hit_a] += x != none
        self.tally[1, f, hit_b] += y != none
        self.seen[x if hit_a else y] += hit_a | hit_b

    cdef void _draw_group_hits(self, Py_ssize_t g, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t f, n_terms, t = 0, cell, hits
        cdef double u = uniform(self.rng) * self._expand(g, a, b, &n_terms)
        while t < n_terms - 1 and u >= self.terms[t].weight:
            u -= self.terms[t].weight
            t += 1
        cell, hits = self.terms[t].cell, self.terms[t].hits
        for f in range(self.first_field[g], self.first_field[g + 1]):
            self.tally[0, f, hits & 1] += a >= 0 and self.code[a, f] != self.size[f]
            self.tally[1, f, hits >> 1 & 1] += b >= 0 and self.code[b, f] != self.size[f]
            if hits & 3 == 0:  # draw this field's true value given those already known
                u = uniform(self.rng) * self.theta[cell]
                cell -= self.size[f] * self.stride[f]
                for _ in range(self.size[f] - 1):
                    u -= self.theta[cell]
                    if u < 0:
                        break
                    cell += self.stride[f]
            hits >>= 2
        self.seen[cell] += 1

    cdef void _draw_theta(self) noexcept nogil:
        cdef Py_ssize_t g, f, c, outer, first, end, stride, size, value
        cdef double total
        for g in range(self.n_groups):
            first, end = self.first_cell[g], self.first_cell[g + 1]
            for c in range(first, end):
                if self.prior[c] > 0:
                    self.theta[c] = random_standard_gamma(self.rng, self.prior[c] + self.seen[c]) + LEAST_SHARE
                self.seen[c] = 0
            for f in range(self.first_field[g], self.first_field[g + 1]):
                stride, size = self.stride[f], self.size[f]
                for outer in range((end - first) // (stride * (size + 1))):
                    for c in range(first + outer * stride * (size + 1), first + outer * stride * (size + 1) + stride):
                        total = 0
                        for value in range(size):
                            total += self.theta[c + value * stride]
                        self.theta[c + size * stride] = total
            total = 1 / self.theta[end - 1]
            for c in range(first, end):
                self.theta[c] *= total

    cdef void _draw_beta(self) noexcept nogil:
        cdef Py_ssize_t f, side
        cdef double hits, misses
        for f in range(self.n_fields):
            for side in range(1 + self.by_list):
                hits, misses = self.tally[side, f, 1], self.tally[side, f, 0]
                if not self.by_list:
                    hits, misses = hits + self.tally[1, f, 1], misses + self.tally[1, f, 0]
                self.beta[side, f] = self.beta[1, f] = min(
                    random_beta(self.rng, self.prior_hits + hits, self.prior_misses + misses), 1 - LEAST_MISS
                )
            for side in range(2):
                self.tally[side, f, 0] = self.tally[side, f, 1] = 0

    cdef void write_parameters(self, double* out) noexcept nogil:
        cdef Py_ssize_t f, c
        for f in range(self.n_fields):
            out[2 * f], out[2 * f + 1] = self.beta[0, f], self.beta[1, f]
        for c in range(self.traced.shape[0]):
            out[2 * self.n_fields + c] = self.theta[self.traced[c]]


cdef inline Term _times(Term term, double factor, Py_ssize_t step, int hits) noexcept nogil:
    return Term(term.weight * factor, term.cell + step, term.hits | hits)


def scan_blocks(
    const int32_t[:, ::1] value_a,
    const int32_t[:, ::1] value_b,
    const double[::1] agreement,
    double disagreement,
    double threshold,
    const int32_t[:, ::1] probes,
    const int64_t[::1] start,
    const int32_t[::1] holders,
    int32_t[:, ::1] out,
):
    """Count the pairs (a, b) whose screening weight reaches `threshold`, and write as many as fit in `out`.

    Values are numbered across all fields, with -1 for missing. Record a is compared with the holders of each value in
    ``probes[a]``, up to the first -1.
    """
    cdef Py_ssize_t a, p, h, b, f, count = 0
    cdef int32_t x, y
    cdef double weight
    cdef int32_t[::1] compared_with = np.full(value_b.shape[0], -1, np.int32)
    with nogil:
        for a in range(value_a.shape[0]):
            for p in range(probes.shape[1]):
                if probes[a, p] < 0:
                    break
                for h in range(start[probes[a, p]], start[probes[a, p] + 1]):
                    b = holders[h]
                    if compared_with[b] == a:
                        continue
                    compared_with[b], weight = a, 0
                    for f in range(value_a.shape[1]):
                        x, y = value_a[a, f], value_b[b, f]
                        if x >= 0 and y >= 0:
                            weight += agreement[x] if x == y else disagreement
                    if weight >= threshold:
                        if count < out.shape[0]:
                            out[count, 0], out[count, 1] = a, b
                        count += 1
    return count

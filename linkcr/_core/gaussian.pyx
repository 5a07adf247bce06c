"""The Gaussian model of Liseo and Tancredi (2011) on the matching kernel.

A pair's mean and difference are independent, so records x and y have the weight

    W = φ((x + y) / 2; θ, Σ + Γ / 2) φ(x - y; 0, 2 Γ) / (φ(x; θ, Σ + Γ) φ(y; θ, Σ + Γ)).

True values are N(θ, Σ) and errors N(0, Γ) with Γ diagonal. θ and Σ are drawn given the true values. Γ is drawn with
them summed out, because given them it would hardly move. Densities leave out powers of 2π, which cancel in a weight.
"""

from libc.math cimport exp, isnan, log, sqrt
from libc.string cimport memcpy, memset
from numpy.random.c_distributions cimport random_chisquare, random_standard_normal

from linkcr._core.matching cimport Matching
from linkcr._core.rng cimport uniform
from linkcr._core.small_matrix cimport add_square, cholesky, invert, log_diagonal, solve_lower, solve_upper

import numpy as np

cdef int ERROR_STEPS = 3  # Metropolis steps on each γ in a sweep
cdef double BEST_ACCEPTANCE = 0.44  # the usual aim for a random walk in one dimension


cdef inline void invert_lower(const double* lower, double* columns, Py_ssize_t h) noexcept nogil:
    """The columns of the inverse of L. To multiply by it is quicker than to solve for each record."""
    cdef Py_ssize_t i, j
    for i in range(h):
        for j in range(h):
            columns[i * h + j] = i == j
        solve_lower(lower, columns + i * h, h)


cdef class GaussianMatching(Matching):
    """`values` has shape (records, h), with NaN where one is missing.

    θ is N(0, mean_variance I); Σ is inverse Wishart with scale I and `degrees`; each γ is its `least_error` plus an
    exponential with mean `mean_error`. In the arrays of two matrices, the first is for one record and the second for
    the mean of two.
    """

    cdef const double[:, ::1] values
    cdef const double[::1] least_error, mean_error  # (h,)
    cdef const unsigned char[::1] complete  # (records,): whether no value is missing
    cdef double mean_variance, degrees
    cdef double pair_constant  # the log normalising constant of a complete pair's density
    cdef double n_tuned  # sweeps while `adapting`
    cdef Py_ssize_t h
    cdef double[::1] theta, gamma, step  # (h,): θ, the diagonal of Γ, and the scale of each γ's random walk
    cdef double[::1] vector  # (h,): scratch
    cdef double[::1] differences  # (h,): the links' sums of squared differences
    cdef double[::1] sigma, precision, work  # (h * h,): Σ, its inverse, and scratch
    cdef double[::1] alone  # (records,): the log density of a record without a link
    cdef double[:, ::1] lower  # (2, h * h): Cholesky factors, from `_factor`
    cdef double[:, ::1] scatter  # (2, h * h): sums of squares and products about θ
    cdef double[:, ::1] whitened  # (records, 2 * h): see `prepare`
    cdef double[:, ::1] filled, truth  # (records, h): see `_draw_truth`

    def __init__(self, frame, generator, values, prior, starting_error):
        h = self.h = values.shape[1]
        Matching.__init__(self, frame, generator, True, h * (h + 2))
        self.values, self.complete = values, (~np.isnan(values).any(axis=1)).view(np.uint8)
        self.mean_variance, self.degrees = prior.mean_variance, prior.degrees
        self.least_error, self.mean_error = prior.least_error, prior.mean_error
        self.theta, self.vector, self.differences = np.zeros((3, h))
        self.gamma, self.step = np.array(starting_error, float), np.full(h, 2.4)
        self.sigma, self.precision, self.work = np.tile(np.eye(h).ravel(), (3, 1))
        self.lower, self.scatter = np.zeros((2, 2, h * h))
        self.filled, self.truth = np.zeros((2, self.n, h))
        self.whitened = np.zeros((self.n, 2 * h))
        self.alone = np.zeros(self.n)
        for _ in range(3):
            self._draw_truth()
            self._draw_mean_and_covariance()

    @property
    def state(self):
        """θ, Σ and the diagonal of Γ."""
        return np.array(self.theta), np.array(self.sigma).reshape(self.h, self.h), np.array(self.gamma)

    def _state(self):
        parameters = dict(theta=self.theta, sigma=self.sigma, precision=self.precision, gamma=self.gamma)
        return dict(Matching._state(self), step=self.step, **parameters)

    cdef void _factor(self, const double* matrix, bint inverse) noexcept nogil:
        """Set `lower` from the matrix plus the variance of the error, or plus its inverse."""
        cdef Py_ssize_t k, j, h = self.h
        for k in range(2):
            memcpy(&self.lower[k, 0], matrix, h * h * sizeof(double))
            for j in range(h):
                self.lower[k, j * h + j] += (k + 1) / self.gamma[j] if inverse else self.gamma[j] / (k + 1)
            cholesky(&self.lower[k, 0], h)

    cdef void prepare(self) noexcept nogil:
        """A pair's `whitened` rows add up to its mean and its difference, both in standard units."""
        cdef Py_ssize_t i, j, k, h = self.h
        # Work space, borrowed from `_draw_errors`.
        cdef double* residual = &self.vector[0]
        cdef double* per_error = &self.differences[0]
        cdef double* one = &self.scatter[0, 0]
        cdef double* two = &self.scatter[1, 0]
        cdef double single, half, square
        self._factor(&self.sigma[0], False)
        invert_lower(&self.lower[0, 0], one, h)
        invert_lower(&self.lower[1, 0], two, h)
        cdef double constant = -log_diagonal(&self.lower[0, 0], h)
        self.pair_constant = -log_diagonal(&self.lower[1, 0], h)
        for j in range(h):
            self.pair_constant -= log(2 * self.gamma[j]) / 2
            per_error[j] = 1 / sqrt(2 * self.gamma[j])
        for i in range(self.n):
            if not self.complete[i]:
                self.alone[i] = self._log_density(i, -1)
                continue
            square = 0
            for j in range(h):
                residual[j], single, half = self.values[i, j] - self.theta[j], 0, 0
                for k in range(j + 1):
                    single += one[k * h + j] * residual[k]
                    half += two[k * h + j] * residual[k]
                square += single * single
                self.whitened[i, j] = half / 2
                self.whitened[i, h + j] = self.values[i, j] * (per_error[j] if i < self.n_a else -per_error[j])
            self.alone[i] = constant - square / 2

    cdef double log_weight(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t pair) noexcept nogil:
        cdef Py_ssize_t j
        cdef const double* one = &self.whitened[a, 0]
        cdef const double* other = &self.whitened[b, 0]
        cdef double mean, gap, square = 0
        if not (self.complete[a] and self.complete[b]):
            return self._log_density(a, b) - self.alone[a] - self.alone[b]
        for j in range(self.h):
            mean, gap = one[j] + other[j], one[self.h + j] + other[self.h + j]
            square += mean * mean + gap * gap
        return self.pair_constant - square / 2 - self.alone[a] - self.alone[b]

    cdef inline int _residual(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t j, double* total) noexcept nogil:
        """How many of a person's records (b may be -1) have column j, and the sum of those values less θ."""
        cdef int count = 0
        total[0] = 0
        if not isnan(self.values[a, j]):
            total[0] += self.values[a, j] - self.theta[j]
            count += 1
        if b >= 0 and not isnan(self.values[b, j]):
            total[0] += self.values[b, j] - self.theta[j]
            count += 1
        return count

    cdef double _log_density(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        """Of a person's records with any values missing. A column that neither has is replaced by the identity."""
        cdef Py_ssize_t j, k, h = self.h
        cdef int count
        cdef double gap, total = 0
        memcpy(&self.work[0], &self.sigma[0], h * h * sizeof(double))
        for j in range(h):
            count = self._residual(a, b, j, &self.vector[j])
            if count == 0:
                for k in range(h):
                    self.work[j * h + k] = self.work[k * h + j] = j == k
                continue
            self.vector[j] /= count
            self.work[j * h + j] += self.gamma[j] / count
            if count == 2:
                gap = self.values[a, j] - self.values[b, j]
                total -= (gap * gap / (2 * self.gamma[j]) + log(2 * self.gamma[j])) / 2
        cholesky(&self.work[0], h)
        return total - log_diagonal(&self.work[0], h) - solve_lower(&self.work[0], &self.vector[0], h) / 2

    cdef void update_parameters(self) noexcept nogil:
        self._draw_truth()
        self._draw_mean_and_covariance()
        self._draw_errors()

    cdef void _draw_normal(self, const double* lower, double* vector) noexcept nogil:
        """Overwrite v with a normal draw of precision P = L L' and mean P⁻¹ v."""
        cdef Py_ssize_t j
        solve_lower(lower, vector, self.h)
        for j in range(self.h):
            vector[j] += random_standard_normal(self.rng)
        solve_upper(lower, vector, self.h)

    cdef void _draw_truth(self) noexcept nogil:
        """Each person's true values, at the first of their records, and `filled`: the values with none missing."""
        cdef Py_ssize_t a, b, j, h = self.h
        cdef bint complete
        cdef int count
        cdef double* truth
        self._factor(&self.precision[0], True)
        for a in range(self.n):
            b, truth = self.partner[a], &self.truth[a, 0]
            if b >= 0 and b < a:
                truth = &self.truth[b, 0]
            else:
                complete = self.complete[a] and (b < 0 or self.complete[b])
                if not complete:
                    memcpy(&self.work[0], &self.precision[0], h * h * sizeof(double))
                for j in range(h):
                    count = self._residual(a, b, j, truth + j)
                    truth[j] /= self.gamma[j]
                    if not complete:
                        self.work[j * h + j] += count / self.gamma[j]
                if not complete:
                    cholesky(&self.work[0], h)
                self._draw_normal(&self.lower[b >= 0, 0] if complete else &self.work[0], truth)
                for j in range(h):
                    truth[j] += self.theta[j]
            for j in range(h):
                self.filled[a, j] = self.values[a, j]
                if isnan(self.values[a, j]):
                    self.filled[a, j] = truth[j] + sqrt(self.gamma[j]) * random_standard_normal(self.rng)

    cdef void _draw_mean_and_covariance(self) noexcept nogil:
        cdef Py_ssize_t i, j, k, h = self.h, people = self.n - self.links
        memset(&self.vector[0], 0, h * sizeof(double))
        for i in range(self.n):
            if i < self.n_a or self.partner[i] < 0:
                for j in range(h):
                    self.vector[j] += self.truth[i, j]
        for j in range(h):
            self.theta[j] = 0
            for k in range(h):
                self.theta[j] += self.precision[j * h + k] * self.vector[k]
                self.work[j * h + k] = people * self.precision[j * h + k] + (j == k) / self.mean_variance
        cholesky(&self.work[0], h)
        self._draw_normal(&self.work[0], &self.theta[0])

        for j in range(h * h):
            self.work[j], self.precision[j] = j % (h + 1) == 0, 0
        for i in range(self.n):
            if i < self.n_a or self.partner[i] < 0:
                for j in range(h):
                    self.vector[j] = self.truth[i, j] - self.theta[j]
                add_square(&self.work[0], &self.vector[0], 1, h)
        cholesky(&self.work[0], h)
        for k in range(h):  # Bartlett's decomposition, a column at a time
            for j in range(h):
                self.vector[j] = random_standard_normal(self.rng) if j > k else 0
            self.vector[k] = sqrt(random_chisquare(self.rng, self.degrees + people - k))
            solve_upper(&self.work[0], &self.vector[0], h)
            add_square(&self.precision[0], &self.vector[0], 1, h)
        memcpy(&self.work[0], &self.precision[0], h * h * sizeof(double))
        cholesky(&self.work[0], h)
        invert(&self.work[0], &self.sigma[0], h)

    cdef void _draw_errors(self) noexcept nogil:
        cdef Py_ssize_t a, b, j, k, h = self.h
        memset(&self.scatter[0, 0], 0, 2 * h * h * sizeof(double))
        memset(&self.differences[0], 0, h * sizeof(double))
        for a in range(self.n):
            b = self.partner[a] if self.partner[a] >= 0 else a
            if b >= a:
                for j in range(h):
                    self.vector[j] = (self.filled[a, j] + self.filled[b, j]) / 2 - self.theta[j]
                    self.differences[j] += (self.filled[a, j] - self.filled[b, j]) ** 2
                add_square(&self.scatter[b > a, 0], &self.vector[0], 1, h)
        self._factor(&self.sigma[0], False)
        for k in range(2):  # from here on, `lower` holds the inverses
            invert(&self.lower[k, 0], &self.work[0], h)
            memcpy(&self.lower[k, 0], &self.work[0], h * h * sizeof(double))
        self.n_tuned += self.adapting
        for j in range(h):
            self._draw_error(j)

    cdef void _draw_error(self, Py_ssize_t j) noexcept nogil:
        """A random walk on log(γ - least). Changing one γ is of rank one, so each step costs a few logarithms.

        The walk is symmetric, so its ratio is that of the densities: the exponential prior, the Jacobian γ - least, and
        the likelihood of `filled`. Step 0 only evaluates the current point.
        """
        cdef Py_ssize_t k, r, c, h = self.h
        cdef double[2] diagonal, spread, people
        cdef double target, change, growth, current = 0, accepted, proposed
        cdef double first = self.gamma[j], least = self.least_error[j], excess = max(first - least, 1e-9 * least)
        people[0], people[1] = self.n - 2 * self.links, self.links
        for k in range(2):
            diagonal[k], spread[k] = self.lower[k, j * h + j], 0
            for r in range(h):
                for c in range(h):
                    spread[k] += self.lower[k, j * h + r] * self.scatter[k, r * h + c] * self.lower[k, j * h + c]
        for r in range(ERROR_STEPS + 1):
            proposed = excess
            if r:
                proposed *= exp(self.step[j] / sqrt(1 + self.links / 2.0) * random_standard_normal(self.rng))
            target = log(proposed) - proposed / self.mean_error[j]
            target -= self.links * log(least + proposed) / 2 + self.differences[j] / (4 * (least + proposed))
            for k in range(2):
                change = (least + proposed - first) / (k + 1)
                growth = 1 + change * diagonal[k]
                target -= (people[k] * log(growth) - change * spread[k] / growth) / 2
            accepted = r == 0 or uniform(self.rng) < exp(target - current)
            if accepted:
                excess, current = proposed, target
            if r and self.adapting:
                self.step[j] *= exp((accepted - BEST_ACCEPTANCE) / sqrt(10 + 4 * self.n_tuned))
        self.gamma[j] = least + excess
        for k in range(2):
            change = (self.gamma[j] - first) / (k + 1)
            memcpy(&self.vector[0], &self.lower[k, j * h], h * sizeof(double))
            add_square(&self.lower[k, 0], &self.vector[0], -change / (1 + change * diagonal[k]), h)

    cdef void write_parameters(self, double* out) noexcept nogil:
        memcpy(out, &self.theta[0], self.h * sizeof(double))
        memcpy(out + self.h, &self.gamma[0], self.h * sizeof(double))
        memcpy(out + 2 * self.h, &self.sigma[0], self.h * self.h * sizeof(double))

"""Poisson log-linear fits by Newton's method, which also decides whether the maximum exists.

It maximises Σ_i (y_i η_i - exp(η_i)) with η = X β, over the cells of a capture table (Fienberg 1972). A term that
covers only empty cells gets the coefficient -∞, as in Chan, Silverman and Vincent (2021).

A step that lowers no cell's log mean by 1 or more yields a positive table with the observed margins, mean * (1 + step),
and that proves existence. A step that lowers empty cells and moves nothing else is a direction in which the likelihood
rises for ever, and that disproves it.
"""

import numpy as np

from libc.math cimport exp, fabs, log, sqrt, INFINITY, NAN
from libc.stdint cimport int8_t, int32_t, uint8_t

cdef enum:
    # The first four are the outcomes that Python sees.
    FITTED = 0
    NO_MAXIMUM = 1
    UNIDENTIFIED = 2
    UNDECIDED = 3
    MOST_STEPS = 200
    MOST_HALVINGS = 40

cdef double CONVERGED = 1e-6  # on a step in the log means; the error after it is its square
cdef double STILL = 1e-5  # a change in a log mean below which the cell counts as not moved
cdef double LONGEST_STEP = 8  # in the log mean of an occupied cell


cdef class Fitter:
    """Fits models made of some of the columns of one design, whose column 0 is the intercept."""

    cdef const double[:, ::1] design  # (cells, columns)
    cdef Py_ssize_t n_cells, n_columns
    cdef Py_ssize_t n_live, n_used  # the cells and columns that `_reduce` kept; the arrays below hold only those
    cdef int32_t[::1] used  # (n_used,): columns of the design, with the intercept last
    cdef int32_t[::1] row_start, entry_column  # with `entry_value`, the reduced design X in CSR form
    cdef double[::1] entry_value
    cdef double[::1] y, eta, mean  # (n_live,): the counts, X β, and its exponential
    cdef double[::1] eta_step, trial  # (n_live,): X step, and the means tried in the line search
    cdef double[::1] beta, step  # (n_used,): the coefficients, and Newton's step
    cdef double[:, ::1] hessian  # (n_used, n_used): after `_solve`, its Cholesky factor with the diagonal inverted
    cdef uint8_t[::1] vanishes  # (columns,): see `_mark_vanishing`
    cdef double deviance, variance  # of the last fit; the variance is the intercept's

    def __init__(self, const double[:, ::1] design):
        self.design = design
        self.n_cells, self.n_columns = design.shape[0], design.shape[1]
        n_entries = np.count_nonzero(design)
        self.used = np.empty(self.n_columns, np.int32)
        self.row_start = np.empty(self.n_cells + 1, np.int32)
        self.entry_column, self.entry_value = np.empty(n_entries, np.int32), np.empty(n_entries)
        self.y, self.eta, self.mean, self.eta_step, self.trial = np.empty((5, self.n_cells))
        self.step, self.beta = np.empty((2, self.n_columns))
        self.hessian = np.empty((self.n_columns, self.n_columns))
        self.vanishes = np.empty(self.n_columns, np.uint8)

    def fit(self, const double[::1] counts, const uint8_t[::1] model, double[::1] coefficients):
        """The outcome, the deviance and the intercept's variance. `coefficients` is the start, unless NaN."""
        cdef int outcome
        with nogil:
            self._mark_vanishing(counts)
            outcome = self._fit(counts, &model[0], &coefficients[0], False)
        return outcome, self.deviance, self.variance

    def search(
        self,
        const double[::1] counts,
        const uint8_t[:, ::1] models,
        const int32_t[:, ::1] larger,
        const double[::1] penalty,
        double best,
        bint prune,
        int8_t[::1] outcome,
        double[:, ::1] coefficients,
        double[:, ::1] results,
    ):
        """Fit each model, and write its deviance, intercept and the intercept's variance to `results`.

        Each model comes after those in its row of `larger` (padded with -1), whose deviances bound its own. With
        `prune`, one that cannot beat `best`, a deviance plus penalty, is skipped and gets NaN. `outcome` is -1, or what
        was found for a table with the same empty cells.
        """
        cdef double[::1] bound = np.zeros(models.shape[0])
        cdef Py_ssize_t m, k
        with nogil:
            self._mark_vanishing(counts)
            for m in range(models.shape[0]):
                results[m, 0] = results[m, 1] = results[m, 2] = NAN
                for k in range(larger.shape[1]):
                    if larger[m, k] >= 0 and bound[larger[m, k]] > bound[m]:
                        bound[m] = bound[larger[m, k]]
                if outcome[m] > FITTED or (prune and bound[m] + penalty[m] > best + 1e-6):
                    continue
                outcome[m] = self._fit(counts, &models[m, 0], &coefficients[m, 0], outcome[m] == FITTED)
                if outcome[m] == FITTED:
                    bound[m] = self.deviance
                    best = min(best, self.deviance + penalty[m])
                    results[m, 0], results[m, 1], results[m, 2] = self.deviance, coefficients[m, 0], self.variance

    cdef void _mark_vanishing(self, const double[::1] counts) noexcept nogil:
        """A column that is nowhere negative and covers only empty cells has the coefficient minus infinity."""
        cdef Py_ssize_t i, j
        self.vanishes[:] = True
        for i in range(self.n_cells):
            for j in range(self.n_columns):
                if self.design[i, j] < 0 or (counts[i] > 0 and self.design[i, j] > 0):
                    self.vanishes[j] = False

    cdef void _reduce(self, const double[::1] counts, const uint8_t* model) noexcept nogil:
        """Store the model's sparse rows, without its vanishing columns and the cells that they empty."""
        cdef Py_ssize_t i, j, k, n_entries = 0
        cdef bint emptied
        self.n_used = self.n_live = 0
        for j in range(self.n_columns - 1, -1, -1):  # with the intercept last, the last pivot gives its variance
            if model[j] and not self.vanishes[j]:
                self.used[self.n_used] = j
                self.n_used += 1
        self.row_start[0] = 0
        for i in range(self.n_cells):
            emptied = False
            if counts[i] == 0:
                for j in range(self.n_columns):
                    emptied |= model[j] & self.vanishes[j] & (self.design[i, j] > 0)
            if emptied:
                continue
            for k in range(self.n_used):
                if self.design[i, self.used[k]] != 0:
                    self.entry_column[n_entries], self.entry_value[n_entries] = k, self.design[i, self.used[k]]
                    n_entries += 1
            self.y[self.n_live] = counts[i]
            self.n_live += 1
            self.row_start[self.n_live] = n_entries

    cdef bint _solve(self, double least_pivot) noexcept nogil:
        """Solve X' diag(mean) X step = X' r, where `eta_step` holds r and is then set to X step. False if singular."""
        cdef Py_ssize_t i, a, b, k, p = self.n_used
        cdef double total, weighted
        cdef double* row
        cdef double* other
        for a in range(p):
            self.step[a] = 0
            for b in range(a + 1):
                self.hessian[a, b] = 0
        for i in range(self.n_live):
            for a in range(self.row_start[i], self.row_start[i + 1]):
                self.step[self.entry_column[a]] += self.entry_value[a] * self.eta_step[i]
                weighted, row = self.entry_value[a] * self.mean[i], &self.hessian[self.entry_column[a], 0]
                for b in range(self.row_start[i], a + 1):
                    row[self.entry_column[b]] += weighted * self.entry_value[b]
        for a in range(p):  # Cholesky's factor, with the reciprocals of its diagonal, and the forward substitution
            row = &self.hessian[a, 0]
            for b in range(a + 1):
                total, other = row[b], &self.hessian[b, 0]
                for k in range(b):
                    total -= row[k] * other[k]
                if b < a:
                    row[b] = total * other[b]
                elif total > least_pivot * row[a]:
                    row[a] = 1 / sqrt(total)
                else:
                    return False
            total = self.step[a]
            for k in range(a):
                total -= row[k] * self.step[k]
            self.step[a] = total * row[a]
        for a in range(p - 1, -1, -1):
            self.step[a] *= self.hessian[a, a]
            for k in range(a):
                self.step[k] -= self.hessian[a, k] * self.step[a]
        self._predict(self.step, self.eta_step)
        return True

    cdef inline void _predict(self, double[::1] beta, double[::1] out) noexcept nogil:
        cdef Py_ssize_t i, a
        for i in range(self.n_live):
            out[i] = 0
            for a in range(self.row_start[i], self.row_start[i + 1]):
                out[i] += self.entry_value[a] * beta[self.entry_column[a]]

    cdef bint _start(self, const double* coefficients) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double total = 0, highest = 0, extra
        cdef bint given = True
        for k in range(self.n_used):
            self.beta[k] = coefficients[self.used[k]]
            given &= fabs(self.beta[k]) < INFINITY
        for i in range(self.n_live):
            total += self.y[i]
        if not given:  # weighted least squares on the logs of the smoothed counts
            extra = min(0.5, total / self.n_live)
            for i in range(self.n_live):
                self.mean[i] = self.y[i] + extra
                self.eta_step[i] = self.mean[i] * log(self.mean[i]) - extra
            if not self._solve(1e-15):
                return False
            for k in range(self.n_used):
                self.beta[k] = self.step[k]
        self._predict(self.beta, self.eta)
        for i in range(self.n_live):
            highest = max(highest, self.eta[i])
        if highest > log(total) + 3:  # one cell would swamp the others, so start from equal means
            self.beta[:] = 0
            self.beta[self.n_used - 1] = log(total / self.n_live)
            self._predict(self.beta, self.eta)
        for i in range(self.n_live):
            self.mean[i] = exp(self.eta[i])
        return True

    cdef bint _advance(self, double longest) noexcept nogil:
        """Take as much of the step as raises the likelihood. One shorter than 1 always does."""
        cdef Py_ssize_t i, k
        cdef double gain, length = 1
        for i in range(self.n_live):
            if self.y[i] > 0 and length * fabs(self.eta_step[i]) > LONGEST_STEP:
                length = LONGEST_STEP / fabs(self.eta_step[i])
        for _ in range(MOST_HALVINGS):
            gain = 0
            for i in range(self.n_live):
                self.trial[i] = exp(self.eta[i] + length * self.eta_step[i])
                gain += self.y[i] * length * self.eta_step[i] - (self.trial[i] - self.mean[i])
            if gain >= 0 or length * longest < 1:
                for i in range(self.n_live):
                    self.eta[i] += length * self.eta_step[i]
                    self.mean[i] = self.trial[i]
                for k in range(self.n_used):
                    self.beta[k] += length * self.step[k]
                return True
            length /= 2
        return False

    cdef int _maximise(self, bint exists) noexcept nogil:
        cdef Py_ssize_t i
        cdef double lowest, longest, other_change
        for _ in range(MOST_STEPS):
            for i in range(self.n_live):
                self.eta_step[i] = self.y[i] - self.mean[i]
            if not self._solve(1e-15):
                break
            lowest = longest = other_change = 0
            for i in range(self.n_live):
                lowest, longest = min(lowest, self.eta_step[i]), max(longest, fabs(self.eta_step[i]))
                other_change = max(other_change, fabs(self.eta_step[i]) if self.y[i] > 0 else self.eta_step[i])
            exists |= lowest > -0.5  # any bound above -1 proves it; this one leaves room for rounding
            if not exists and other_change < STILL and lowest < -0.99:
                return NO_MAXIMUM
            if longest > 0 and not self._advance(longest):
                break
            if longest < CONVERGED:
                return FITTED
        return UNDECIDED

    cdef int _fit(
        self, const double[::1] counts, const uint8_t* model, double* coefficients, bint exists
    ) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef int outcome
        self.deviance = self.variance = NAN
        self._reduce(counts, model)
        if not exists:
            self.mean[:] = 1
            self.eta_step[:] = 0
            if self.n_used == 0 or not self._solve(1e-10):
                return UNIDENTIFIED
        outcome = self._maximise(exists) if self._start(coefficients) else UNDECIDED
        if outcome != FITTED:
            return outcome
        self.deviance = 0
        for i in range(self.n_live):
            self.deviance += 2 * (self.mean[i] - self.y[i])
            if self.y[i] > 0:
                self.deviance += 2 * self.y[i] * (log(self.y[i]) - self.eta[i])
        self.deviance = max(self.deviance, 0)
        self.variance = self.hessian[self.n_used - 1, self.n_used - 1] ** 2
        for j in range(self.n_columns):
            coefficients[j] = -INFINITY if model[j] else 0
        for k in range(self.n_used):
            coefficients[self.used[k]] = self.beta[k]
        return FITTED

"""The log-linear likelihood of the capture patterns, given the number listed in each group.

For a pattern h on k lists, in group g,

    log mu = sum_j h_j b_gj + c C(k, 2) + d C(k, 3) + sum over the own terms T within h of e_T,

and the log likelihood is (statistic . x) - sum_g listed_g log Z_g, where Z_g sums mu over every pattern but the empty
one (Fienberg 1972; terms that depend on k alone are those of Darroch, Fienberg, Glonek and Junker 1993). The core's 2^L
patterns are summed one by one. The other lists enter through their elementary symmetric polynomials, since nothing but
k ties them together.
"""

import numpy as np

from libc.math cimport exp, log
from libc.string cimport memset

cdef enum:
    MOST_LISTS = 20


cdef inline Py_ssize_t _without(Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    """The i-th of the patterns that are not on list j."""
    return i + (i >> j << j)


cdef class Design:
    def __init__(self, n_lists, n_core, n_columns, n_common, column, value, term, replaces):
        self.arguments = n_lists, n_core, n_columns, n_common, column, value, term, replaces
        self.n_lists, self.n_core, self.n_effects, self.n_common = n_lists, n_core, n_columns * n_lists, n_common
        self.column, self.value, self.term, self.replaces = column, value, term, replaces
        self.n_on = np.bitwise_count(np.arange(1 << n_core)).astype(np.int32)
        self.n_parameters, self.n_scratch = self.n_effects + n_common + len(term), 3 << n_core

    def __reduce__(self):
        return Design, self.arguments

    cdef double log_likelihood(
        self, const double* x, const double* listed, const double* statistic, double* slope, double* odds, double* work
    ) noexcept nogil:
        """Also fills `slope` with the gradient, and `odds` with 1 / Z: the people unlisted for each one listed."""
        cdef Py_ssize_t n_lists = self.n_lists, n_core = self.n_core, n_rest = n_lists - n_core, cells = 1 << n_core
        cdef Py_ssize_t own = self.n_effects + self.n_common, g, f, h, i, j, k, m, first
        cdef double* joint = work  # the own terms' part of mu
        cdef double* mu = work + cells  # of one group
        cdef double* expected = work + 2 * cells  # people by core pattern, over all groups
        cdef double common[MOST_LISTS + 1]  # the common terms' part of mu, by k
        cdef double people[MOST_LISTS + 1]  # expected, by k
        cdef double by_core[MOST_LISTS + 1]  # the core's part of mu, summed by its number of lists
        cdef double beyond[MOST_LISTS + 1]  # all else that multiplies a core pattern on that many lists
        cdef double back[MOST_LISTS + 1]  # the derivative of Z in each polynomial
        cdef double symmetric[MOST_LISTS + 1][MOST_LISTS + 1]  # [i][m]: of degree m, in the first i of the rest
        cdef double main[MOST_LISTS]
        cdef double on_list[MOST_LISTS]
        cdef double total = 0, z, scale, part

        for i in range(self.n_parameters):
            total, slope[i] = total + statistic[i] * x[i], statistic[i]
        for h in range(cells):
            joint[h] = 1
        memset(expected, 0, cells * sizeof(double))
        for i in range(self.term.shape[0]):
            part = x[self.n_effects + self.replaces[i]] if self.replaces[i] >= 0 else 0
            joint[self.term[i]] = exp(x[own + i] - part)
        for j in range(n_core):  # the product over each pattern's subsets, one list at a time
            for i in range(cells // 2):
                h = _without(i, j)
                joint[h + (1 << j)] *= joint[h]
        common[0] = people[0] = 0
        for k in range(1, n_lists + 1):
            part = x[self.n_effects] + x[self.n_effects + 1] * (k - 2) / 3 if self.n_common else 0
            common[k], people[k] = exp(part * k * (k - 1) / 2), 0

        for g in range(self.column.shape[0]):
            if listed[g] == 0:
                continue
            for j in range(n_lists):
                part = 0
                for f in range(self.column.shape[1]):
                    part += self.value[g, f] * x[self.column[g, f] * n_lists + j]
                main[j] = exp(part)
            symmetric[0][0] = mu[0] = 1
            for i in range(n_rest):
                symmetric[i][i + 1], symmetric[i + 1][0] = 0, 1
                for m in range(1, i + 2):
                    symmetric[i + 1][m] = symmetric[i][m] + main[n_core + i] * symmetric[i][m - 1]
            for j in range(n_core):
                for h in range(1 << j):
                    mu[h + (1 << j)] = mu[h] * main[j]
            for k in range(n_core + 1):
                by_core[k] = beyond[k] = 0
                for m in range(n_rest + 1):
                    beyond[k] += symmetric[n_rest][m] * common[k + m]
            for h in range(cells):
                mu[h] *= joint[h]
                by_core[self.n_on[h]] += mu[h]
            z = 0
            for k in range(n_core + 1):
                z += by_core[k] * beyond[k]
            total, odds[g], scale = total - listed[g] * log(z), 1 / z, listed[g] / z

            for h in range(cells):
                mu[h] *= scale * beyond[self.n_on[h]]
                expected[h] += mu[h]
            for j in range(n_core - 1, -1, -1):  # folding the table in half sums out its last list
                on_list[j] = 0
                for h in range(1 << j):
                    on_list[j] += mu[h + (1 << j)]
                    mu[h] += mu[h + (1 << j)]
            for m in range(n_rest + 1):
                back[m] = 0
                for k in range(n_core + 1):
                    part = scale * by_core[k] * common[k + m]
                    back[m] += part
                    people[k + m] += part * symmetric[n_rest][m]
            for i in range(n_rest - 1, -1, -1):
                on_list[n_core + i] = 0
                for m in range(i + 1):
                    part = main[n_core + i] * back[m + 1]
                    on_list[n_core + i] += part * symmetric[i][m]
                    back[m] += part
            for f in range(self.column.shape[1]):
                first = self.column[g, f] * n_lists
                for j in range(n_lists):
                    slope[first + j] -= self.value[g, f] * on_list[j]

        for k in range(2, n_lists + 1 if self.n_common else 0):
            slope[self.n_effects] -= people[k] * (k * (k - 1) // 2)
            slope[self.n_effects + 1] -= people[k] * (k * (k - 1) * (k - 2) // 6)
        for j in range(n_core):  # and the sum over its supersets
            for i in range(cells // 2):
                h = _without(i, j)
                expected[h] += expected[h + (1 << j)]
        for i in range(self.term.shape[0]):
            slope[own + i] -= expected[self.term[i]]
            if self.replaces[i] >= 0:
                slope[self.n_effects + self.replaces[i]] += expected[self.term[i]]
        return total

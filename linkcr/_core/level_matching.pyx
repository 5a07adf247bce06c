"""Comparison levels with Dirichlet m and u, on the matching kernel.

    log W_ab = offset_ab + Σ_f log(m_f(γ_f) / u_f(γ_f)),

where γ_f is the pair's level in field f. It is the "Jaro constrained model" of Tancredi and Liseo (2011). Given the
links, m is conjugate to their levels, and u to those of all other pairs.
"""

from libc.math cimport log
from libc.stdint cimport int32_t
from numpy.random.c_distributions cimport random_standard_gamma

from linkcr._core.matching cimport Matching

import numpy as np

#: The prior count of each level of u in `MatchingLinker`. It makes the prior uniform, as in Tancredi and Liseo (2011).
cdef double U_PRIOR_COUNT = 1
cdef double LEAST_VARIATE = 1e-100  # a gamma draw of small shape can round to zero, whose log would not be finite


cdef class LevelMatching(Matching):
    """The levels of all fields are cells, laid end to end. One more cell, the last, stands for a missing value."""

    cdef const int32_t[::1] pattern  # (pairs,): a candidate's row of `cells`
    cdef const int32_t[::1] first_cell  # (fields + 1,)
    cdef const int32_t[:, ::1] cells  # (patterns, fields)
    cdef const float[::1] offset  # (pairs,): the part of the log weight that m and u do not change
    cdef const double[::1] m_prior  # (n_cells,): Dirichlet counts
    cdef const double[::1] pair_counts  # (n_cells,): over all pairs, candidates or not
    cdef const double[::1] least_counts  # (n_cells,): a floor on `pair_counts` less the links
    cdef double[::1] m, u  # (n_cells,)
    cdef double[::1] matches, cell_weight  # (n_cells + 1,): the links at each level, and log(m / u), 0 if missing
    cdef double[::1] pattern_weight  # (patterns,): the sum of `cell_weight` over the fields
    cdef Py_ssize_t n_cells

    def __init__(self, frame, generator, levels):
        self.pattern, self.offset = levels.pattern, levels.offset
        self.cells, self.first_cell = levels.cells, levels.first_cell
        self.m_prior, self.pair_counts, self.least_counts = levels.m_prior, levels.pair_counts, levels.least_counts
        self.m, self.u, self.n_cells = levels.starting_m.copy(), levels.starting_u.copy(), len(levels.m_prior)
        self.matches, self.cell_weight = np.zeros((2, self.n_cells + 1))
        self.pattern_weight = np.zeros(len(levels.cells))
        Matching.__init__(self, frame, generator, False, 2 * self.n_cells)

    def _state(self):
        return dict(Matching._state(self), m=self.m, u=self.u)

    cdef void prepare(self) noexcept nogil:
        cdef Py_ssize_t c, p, f
        cdef double total
        for c in range(self.n_cells):
            self.cell_weight[c] = log(self.m[c] / self.u[c])
        for p in range(self.cells.shape[0]):
            total = 0
            for f in range(self.cells.shape[1]):
                total += self.cell_weight[self.cells[p, f]]
            self.pattern_weight[p] = total

    cdef double log_weight(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t pair) noexcept nogil:
        return self.pattern_weight[self.pattern[pair]] + self.offset[pair]

    cdef void update_parameters(self) noexcept nogil:
        cdef Py_ssize_t a, f, c
        cdef double m_total, u_total, others
        for c in range(self.n_cells + 1):
            self.matches[c] = 0
        for a in range(self.n_a):
            if self.partner[a] >= 0:
                for f in range(self.cells.shape[1]):
                    self.matches[self.cells[self.pattern[self.link_pair[a]], f]] += 1
        for f in range(self.cells.shape[1]):
            m_total = u_total = 0
            for c in range(self.first_cell[f], self.first_cell[f + 1]):
                others = max(self.pair_counts[c] - self.matches[c], self.least_counts[c])
                self.m[c] = random_standard_gamma(self.rng, self.m_prior[c] + self.matches[c]) + LEAST_VARIATE
                self.u[c] = random_standard_gamma(self.rng, U_PRIOR_COUNT + others) + LEAST_VARIATE
                m_total += self.m[c]
                u_total += self.u[c]
            for c in range(self.first_cell[f], self.first_cell[f + 1]):
                self.m[c] /= m_total
                self.u[c] /= u_total

    cdef void write_parameters(self, double* out) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.n_cells):
            out[c], out[self.n_cells + c] = self.m[c], self.u[c]

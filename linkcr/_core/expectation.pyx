"""The sums in a step of EM, for a mixture of pairs that fall into patterns."""

from libc.stdint cimport int32_t

import numpy as np


def expected_counts(
    const double[:, ::1] pattern_odds, const double[:, ::1] pair_odds, const int32_t[::1] pattern, const double[::1] scale
):
    """Of shape (patterns, classes). A pair's `scale` is shared by the products of its odds and its pattern's."""
    cdef Py_ssize_t i, k, n_classes = pair_odds.shape[1]
    cdef double total
    result = np.zeros((pattern_odds.shape[0], n_classes))
    cdef double[:, ::1] counts = result
    with nogil:
        for i in range(pair_odds.shape[0]):
            total = 0
            for k in range(n_classes):
                total += pattern_odds[pattern[i], k] * pair_odds[i, k]
            total = scale[i] / total
            for k in range(n_classes):
                counts[pattern[i], k] += pattern_odds[pattern[i], k] * pair_odds[i, k] * total
    return result


def sum_by_cell(const Py_ssize_t[:, :] cell, const double[:] counts, Py_ssize_t n_cells):
    """Add each pattern's count to the cell that it has in each field. `cell` has shape (fields, patterns)."""
    cdef Py_ssize_t f, p
    result = np.zeros(n_cells)
    cdef double[::1] total = result
    with nogil:
        for p in range(cell.shape[1]):
            for f in range(cell.shape[0]):
                total[cell[f, p]] += counts[p]
    return result

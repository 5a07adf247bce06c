"""The sums in a step of EM, for a mixture of pairs that fall into patterns."""

from libc.math cimport exp
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    WIDTH = 8  # a fixed number of classes lets the compiler keep a pattern's sums in registers

MOST_CLASSES = WIDTH


def expected_counts(
    const double[:, ::1] by_pattern,
    const double[:, ::1] shift,
    const double[:, ::1] pair_odds,
    const int64_t[::1] start,
    const double[::1] scale,
    const double[::1] first_scale,
):
    """Each pair's `scale` is shared among the classes in proportion to exp(by_pattern + shift) * pair_odds.

    The first class's part is then multiplied by `first_scale`.

    `by_pattern` and the result have shape (classes, patterns). They leave out one more class, whose term is zero.
    `shift` has shape (patterns, classes + 1), and `pair_odds` (pairs, `MOST_CLASSES`), padded with zeros. The pairs of
    pattern p are those from ``start[p]`` up to ``start[p + 1]``.
    """
    cdef Py_ssize_t i, p, k, n_classes = by_pattern.shape[0]
    cdef double total, top, first
    cdef double[WIDTH] odds
    cdef double[WIDTH] sums
    cdef const double* own
    if n_classes >= WIDTH or pair_odds.shape[1] != WIDTH:
        raise ValueError(f"The mixture has {n_classes + 1} classes, and its pairs need odds for exactly {WIDTH}.")
    result = np.empty((n_classes, by_pattern.shape[1]))
    cdef double[:, ::1] counts = result
    with nogil:
        for k in range(WIDTH):
            odds[k] = 0
        for p in range(by_pattern.shape[1]):
            top = odds[n_classes] = shift[p, n_classes]
            for k in range(n_classes):
                odds[k] = by_pattern[k, p] + shift[p, k]
                top = max(top, odds[k])
            for k in range(n_classes + 1):
                odds[k] = exp(odds[k] - top)
            for k in range(WIDTH):
                sums[k] = 0
            first = 0
            for i in range(start[p], start[p + 1]):
                own, total = &pair_odds[i, 0], 0
                for k in range(WIDTH):
                    total += odds[k] * own[k]
                total = scale[i] / total
                for k in range(WIDTH):
                    sums[k] += own[k] * total
                first += own[0] * total * first_scale[i]
            for k in range(n_classes):
                counts[k, p] = odds[k] * (sums[k] if k else first)
    return result


def sum_at_cells(const double[::1] table, const Py_ssize_t[:, :] cell):
    """Each pattern's sum of `table` at the cell that it has in each field. `cell` has shape (fields, patterns)."""
    cdef Py_ssize_t f, p
    result = np.zeros(cell.shape[1])
    cdef double[::1] total = result
    with nogil:
        for f in range(cell.shape[0]):
            for p in range(cell.shape[1]):
                total[p] += table[cell[f, p]]
    return result


def sum_by_cell(const Py_ssize_t[:, :] cell, const double[:] counts, Py_ssize_t n_cells):
    """The reverse: add each pattern's count to its cells."""
    cdef Py_ssize_t f, p
    result = np.zeros(n_cells)
    cdef double[::1] total = result
    with nogil:
        for p in range(cell.shape[1]):
            for f in range(cell.shape[0]):
                total[cell[f, p]] += counts[p]
    return result

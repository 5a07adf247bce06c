"""The bytes of a table whose cells are given by number."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy

from linkcr._core.bits cimport prefetch

import numpy as np

cdef enum:
    AHEAD = 32  # cells between fetching a text and copying it


def join_cells(const uint8_t[::1] text, const int64_t[::1] start, const int32_t[::1] cells):
    """The `cells` end to end, where cell c is ``text[start[c]:start[c + 1]]`` and is not empty."""
    cdef Py_ssize_t i, n = cells.shape[0]
    cdef int64_t[:, ::1] spans = np.empty((n, 2), np.int64)  # each cell's start and length
    cdef int64_t at = 0
    with nogil:
        for i in range(n):
            spans[i, 0], spans[i, 1] = start[cells[i]], start[cells[i] + 1] - start[cells[i]]
            at += spans[i, 1]
    result, at = np.empty(at, np.uint8), 0
    cdef uint8_t[::1] joined = result
    with nogil:
        for i in range(n):
            prefetch(&text[spans[min(i + AHEAD, n - 1), 0]])
            memcpy(&joined[at], &text[spans[i, 0]], spans[i, 1])
            at += spans[i, 1]
    return result

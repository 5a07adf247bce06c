"""The bytes of a table whose cells are given by number.

Cell c is ``text[start[c]:start[c + 1]]``. It ends with a mark, such as a comma, and so is never empty.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from linkcr._core.bits cimport prefetch

import numpy as np

cdef enum:
    AHEAD = 16  # cells between the stages of fetching their memory


def join_cells(const uint8_t[::1] text, const int64_t[::1] start, const int32_t[::1] cells):
    """The `cells` end to end."""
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


def number_cells(const uint8_t[::1] text, const int64_t[::1] start, const int32_t[::1] cells):
    """Equal numbers for those of the `cells` that are equal but for their last byte, and one cell for each number.

    It uses a hash table with linear probing that is never over half full.
    """
    cdef Py_ssize_t i, n = cells.shape[0], length, mask = (2 << int(n).bit_length()) - 1, place
    cdef int32_t n_distinct = 0, other
    numbers, examples = np.empty(n, np.int32), np.empty(n, np.int32)
    cdef int32_t[::1] number = numbers, example = examples
    cdef int32_t[::1] table = np.zeros(mask + 1, np.int32)  # one more than a number, or 0 in a free slot
    cdef uint32_t[::1] hashes = np.empty(n, np.uint32)
    with nogil:
        for i in range(n):
            hashes[i] = _hash(&text[start[cells[i]]], start[cells[i] + 1] - start[cells[i]] - 1)
        for i in range(n):
            prefetch(&table[hashes[min(i + 3 * AHEAD, n - 1)] & mask])
            other = table[hashes[min(i + 2 * AHEAD, n - 1)] & mask]
            if other:
                prefetch(&start[example[other - 1]])
            other = table[hashes[min(i + AHEAD, n - 1)] & mask]
            if other:
                prefetch(&text[start[example[other - 1]]])
            length, place = start[cells[i] + 1] - start[cells[i]], hashes[i] & mask
            while table[place]:
                other = example[table[place] - 1]
                if start[other + 1] - start[other] == length:
                    if memcmp(&text[start[other]], &text[start[cells[i]]], length - 1) == 0:
                        break
                place = (place + 1) & mask
            if not table[place]:
                example[n_distinct], n_distinct = cells[i], n_distinct + 1
                table[place] = n_distinct
            number[i] = table[place] - 1
    return numbers, examples[:n_distinct]


cdef inline uint32_t _hash(const uint8_t* text, Py_ssize_t length) noexcept nogil:
    cdef uint64_t mixed = 0
    cdef Py_ssize_t i
    for i in range(length):
        mixed = (mixed + text[i] + 1) * 0x9E3779B97F4A7C15ULL
    return mixed >> 32

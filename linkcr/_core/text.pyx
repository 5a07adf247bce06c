"""Summaries of strings for the index, and the alignment of names' tokens."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t

import numpy as np


cdef tuple _code_points(values):
    lengths = np.fromiter(map(len, values), np.int64, len(values))
    text = ("".join(values) + " ").encode("utf-32-le", "surrogatepass")
    return np.frombuffer(text, np.uint32), np.concatenate([[0], np.cumsum(lengths)])


cdef inline int64_t _hash(const uint32_t* text, Py_ssize_t length) noexcept nogil:
    cdef uint64_t value = 0
    cdef Py_ssize_t i
    for i in range(length):
        value = value * 1000003 + text[i]
    return <int64_t> (value << 1 >> 1)


def sketch_strings(values, int sizes):
    """For each string: a bit for each character, the length (0 from `sizes` on), and hashes of its start and end.

    A character's second occurrence has its own bit, so one string's bits that another lacks count characters that
    cannot be paired. The ends are short enough that one edit in a typical string leaves one of them whole.
    """
    points, offsets = _code_points(values)
    cdef const uint32_t[::1] text = points
    cdef const int64_t[::1] start = offsets
    cdef Py_ssize_t n = len(values), v, i, length
    cdef Py_ssize_t width = int(np.clip(np.median(np.diff(offsets)) // 2, 2, 8)) if n else 0
    cdef uint64_t bit, found
    result = np.zeros(n, np.uint64), np.zeros(n, np.uint8), np.zeros(n, np.int64), np.zeros(n, np.int64)
    cdef uint64_t[::1] bits = result[0]
    cdef uint8_t[::1] size = result[1]
    cdef int64_t[::1] opening = result[2]
    cdef int64_t[::1] ending = result[3]
    with nogil:
        for v in range(n):
            length, found = start[v + 1] - start[v], 0
            for i in range(start[v], start[v + 1]):
                bit = <uint64_t> 1 << (text[i] % 32)
                found |= bit << 32 if found & bit else bit
            bits[v] = found
            size[v] = length if length < sizes else 0
            length = min(length, width)
            opening[v] = _hash(&text[start[v]], length)
            ending[v] = _hash(&text[start[v + 1] - length], length)
    return result


def count_tokens(values):
    """The number of space-separated tokens in each string."""
    points, offsets = _code_points(values)
    spaces = np.concatenate([[0], np.cumsum(points == 32)])
    return np.diff(spaces[offsets]) + 1


cdef double _cheapest(
    const double* cost, int rows, int columns, int row_step, int column_step, int used
) noexcept nogil:
    cdef double best = 1e300
    cdef int column
    if rows == 0:
        return 0
    for column in range(columns):
        if not used >> column & 1 and cost[column * column_step] < best:
            best = min(
                best,
                cost[column * column_step]
                + _cheapest(cost + row_step, rows - 1, columns, row_step, column_step, used | 1 << column),
            )
    return best


def align_tokens(const double[::1] cost, const int32_t[::1] rows, const int32_t[::1] columns):
    """For small cost matrices laid end to end: the least mean cost of pairing off the shorter side of each."""
    cdef Py_ssize_t p, at = 0
    result = np.empty(rows.shape[0])
    cdef double[::1] out = result
    with nogil:
        for p in range(rows.shape[0]):
            if rows[p] <= columns[p]:
                out[p] = _cheapest(&cost[at], rows[p], columns[p], columns[p], 1, 0) / rows[p]
            else:
                out[p] = _cheapest(&cost[at], columns[p], rows[p], 1, columns[p], 0) / columns[p]
            at += rows[p] * columns[p]
    return result

"""For pairs of rows, how many other people hold their values.

`group` numbers each row's value, with -1 for a gap, and `sizes` counts the people of group g at g + 1. `persons` has
shape (2, pairs), and holds the rows that stand for each pair's two people, who may be one.
"""

from libc.stdint cimport int32_t, uint8_t

import numpy as np


cdef inline Py_ssize_t _others(
    const int32_t* group, const Py_ssize_t* sizes, int32_t row, int32_t first, int32_t second
) noexcept nogil:
    cdef int32_t own = group[row]
    return sizes[own + 1] - (group[first] == own) - ((group[second] == own) & (first != second))


def count_others(
    const int32_t[::1] group, const Py_ssize_t[::1] sizes, const int32_t[::1] one, const int32_t[:, :] persons
):
    """The people in the group of each pair's row `one`, but for the pair's own."""
    cdef Py_ssize_t p
    result = np.empty(one.shape[0], np.intp)
    cdef Py_ssize_t[::1] others = result
    with nogil:
        for p in range(one.shape[0]):
            others[p] = _others(&group[0], &sizes[0], one[p], persons[0, p], persons[1, p])
    return result


def place_pairs(
    const int32_t[::1] group,
    const Py_ssize_t[::1] sizes,
    const int32_t[::1] left,
    const int32_t[::1] right,
    const int32_t[:, :] persons,
    const uint8_t[:] levels,
    const uint8_t[:, ::1] band,
    int n_levels,
    int n_bands,
):
    """Each pair's place in a table of (levels, bands), flat, that is followed by an entry for each count of others.

    A pair that agrees goes by that count, and one at a near level by the higher `band` of its two values, which has a
    row for each level or one for all. Plain disagreement is in band 0, and a gap is at place 0.
    """
    cdef Py_ssize_t p, level, row, has_rows = band.shape[0] > 1
    result = np.empty(left.shape[0], np.intp)
    cdef Py_ssize_t[::1] place = result
    with nogil:
        for p in range(left.shape[0]):
            level = levels[p]
            if level == 0:
                place[p] = n_levels * n_bands + _others(&group[0], &sizes[0], left[p], persons[0, p], persons[1, p])
            elif level < n_levels - 1:
                row = level * has_rows
                place[p] = level * n_bands + max(band[row, group[left[p]]], band[row, group[right[p]]])
            else:
                place[p] = level * n_bands * (level < n_levels)
    return result

"""Equal numbers for equal columns of integers, by a hash table with linear probing that is never over half full."""

from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t

from linkcr._core.bits cimport prefetch

import numpy as np

ctypedef fused Entry:
    uint8_t
    int32_t

cdef enum:
    BATCH = 128  # columns that are hashed together, so that their reads of the table overlap

cdef uint64_t MULTIPLIER = 0x9E3779B97F4A7C15ULL  # 2 ** 64 over the golden ratio, which spreads regular keys evenly

cdef struct Slot:
    uint32_t hash
    int32_t count  # one more than the column's number, or 0 in a free slot

_SLOT = np.dtype([("hash", "u4"), ("count", "i4")])


def number_columns(const Entry[:, ::1] entries):
    """Each column's number, which rises by first appearance, and each number's first column."""
    cdef Py_ssize_t n = entries.shape[1], begin = 0, size, i, f, place
    numbers, firsts = np.empty(n, np.int32), np.empty(n, np.int32)
    cdef int32_t[::1] number = numbers, first = firsts
    cdef Slot[::1] table = np.zeros(16 * BATCH, _SLOT)
    cdef uint64_t[BATCH] mixed
    cdef uint32_t hash_value
    cdef int32_t n_distinct = 0
    with nogil:
        while begin < n:
            size = min(<Py_ssize_t> BATCH, n - begin)
            if 2 * (n_distinct + size) > table.shape[0]:
                with gil:
                    table = _enlarged(table)
            for i in range(size):
                mixed[i] = 0
            for f in range(entries.shape[0]):
                for i in range(size):
                    mixed[i] = ((mixed[i] ^ mixed[i] >> 32) + <uint32_t> entries[f, begin + i]) * MULTIPLIER
            for i in range(size):
                prefetch(&table[_home(mixed[i] >> 32, table.shape[0])])
            for i in range(size):
                hash_value = mixed[i] >> 32
                place = _home(hash_value, table.shape[0])
                while table[place].count and not (
                    table[place].hash == hash_value and _are_equal(entries, first[table[place].count - 1], begin + i)
                ):
                    place = (place + 1) & (table.shape[0] - 1)
                if not table[place].count:
                    first[n_distinct], n_distinct = begin + i, n_distinct + 1
                    table[place] = Slot(hash_value, n_distinct)
                number[begin + i] = table[place].count - 1
            begin += size
    return numbers, firsts[:n_distinct].copy()


cdef inline Py_ssize_t _home(uint32_t hash_value, Py_ssize_t n_slots) noexcept nogil:
    """The high bits decide, so a larger table keeps the order of the slots and is filled in one pass."""
    return <uint64_t> hash_value * n_slots >> 32


cdef inline bint _are_equal(const Entry[:, ::1] entries, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
    cdef Py_ssize_t f
    cdef bint equal = True
    for f in range(entries.shape[0]):
        equal &= entries[f, one] == entries[f, other]
    return equal


cdef Slot[::1] _enlarged(const Slot[::1] old):
    cdef Slot[::1] table = np.zeros(2 * old.shape[0], _SLOT)
    cdef Py_ssize_t i, place
    with nogil:
        for i in range(old.shape[0]):
            if old[i].count:
                place = _home(old[i].hash, table.shape[0])
                while table[place].count:
                    place = (place + 1) & (table.shape[0] - 1)
                table[place] = old[i]
    return table

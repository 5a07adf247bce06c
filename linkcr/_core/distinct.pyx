"""The distinct strings of a column, by a hash table with linear probing that is never over half full.

It reads Python objects, and so holds the GIL.
"""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.object cimport PyObject
from libc.stdint cimport int32_t, uint32_t
from libc.stdlib cimport calloc, free

from linkcr._core.bits cimport prefetch

cnp.import_array()

cdef extern from "Python.h":
    bint PyUnicode_CheckExact(PyObject *cell)
    Py_ssize_t PyObject_Hash(PyObject *cell) except -1
    int PyUnicode_Compare(PyObject *a, PyObject *b)

# The time goes in waiting for memory, so each step is taken for a batch of cells, whose reads then overlap.
cdef enum:
    BATCH = 64

cdef struct Slot:
    PyObject *string  # borrowed from the column; NULL in a free slot
    uint32_t hash
    int32_t number  # the string's code


def number_strings(cnp.ndarray cells, int32_t[::1] codes, int32_t[::1] firsts):
    """Number the strings by first appearance, with -1 for any other object. Return how many are distinct.

    `firsts`, as long as `cells`, receives the position where each first appears.
    """
    if cells.dtype != object or cells.ndim != 1 or not cells.flags.c_contiguous:
        raise TypeError("cells must be a contiguous vector of objects.")
    cdef PyObject **items = <PyObject **> cnp.PyArray_DATA(cells)
    cdef Py_ssize_t n = len(cells), start = 0, end, i, mask = 255
    cdef int32_t n_distinct = 0
    cdef uint32_t hashes[BATCH]
    cdef Slot *slot
    cdef Slot *table = _moved(NULL, 0, mask)
    try:
        while start < n:
            PyErr_CheckSignals()
            if 2 * (<Py_ssize_t> n_distinct + BATCH) > mask:
                table = _moved(table, mask + 1, 2 * mask + 1)
                mask = 2 * mask + 1
            end = min(start + BATCH, n)
            for i in range(end, min(end + BATCH, n)):
                _fetch_string(items[i])
            for i in range(start, end):
                codes[i] = 0 if PyUnicode_CheckExact(items[i]) else -1
                hashes[i - start] = <uint32_t> PyObject_Hash(items[i]) if codes[i] == 0 else 0
                prefetch(table + (hashes[i - start] & mask))
            for i in range(start, end):
                slot = table + (hashes[i - start] & mask)
                if slot.string != NULL:
                    _fetch_string(slot.string)
            for i in range(start, end):
                if codes[i] == 0:
                    slot = _find(table, mask, items[i], hashes[i - start])
                    if slot.string == NULL:
                        slot[0] = Slot(items[i], hashes[i - start], n_distinct)
                        firsts[n_distinct] = i
                        n_distinct += 1
                    codes[i] = slot.number
            start = end
    finally:
        free(table)
    return n_distinct


cdef inline void _fetch_string(const PyObject *string) noexcept:
    prefetch(string)
    prefetch(<const char *> string + 56)  # a short string's letters may lie on the next cache line


cdef inline Slot *_find(Slot *table, Py_ssize_t mask, PyObject *string, uint32_t hash) noexcept:
    """The slot that holds the string, or the free one where it belongs."""
    cdef Py_ssize_t i = hash & mask
    while table[i].string != NULL and table[i].string != string:
        if table[i].hash == hash and PyUnicode_Compare(table[i].string, string) == 0:
            break
        i = (i + 1) & mask
    return table + i


cdef Slot *_moved(Slot *old, Py_ssize_t n_old, Py_ssize_t mask) except NULL:
    """A table of `mask` + 1 slots with the entries of `old`, which is freed."""
    cdef Slot *table = <Slot *> calloc(mask + 1, sizeof(Slot))
    cdef Py_ssize_t i
    if table == NULL:
        raise MemoryError
    for i in range(n_old):
        if old[i].string != NULL:
            _find(table, mask, old[i].string, old[i].hash)[0] = old[i]
    free(old)
    return table

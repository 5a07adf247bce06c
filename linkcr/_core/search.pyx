"""The search for plausible pairs: blocks of records that share keys, split by further keys until they are small."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy

import numpy as np

cdef enum:
    SIZES = 32
    REPORT_WORK = 1 << 23
    BATCH = 1 << 19

# One field of one record. The layout is VALUE's.
cdef struct Value:
    uint64_t bits
    int32_t code
    short rarity  # what agreement on this value adds to the log weight, in 256ths
    uint8_t size
    uint8_t spare

VALUE = np.dtype([("bits", "u8"), ("code", "i4"), ("rarity", "i2"), ("size", "u1"), ("spare", "u1")])
WEIGHT_UNIT = 256


cdef inline int _popcount(uint64_t x) noexcept nogil:
    x -= x >> 1 & 0x5555555555555555ULL
    x = (x & 0x3333333333333333ULL) + (x >> 2 & 0x3333333333333333ULL)
    return ((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL >> 56


cdef inline int _cell(const Value* a, const Value* b) noexcept nogil:
    """Where two unequal values fall in a (size, size, shared features) table."""
    cdef int shared = min(a.size - _popcount(a.bits & ~b.bits), b.size - _popcount(b.bits & ~a.bits))
    return (a.size * SIZES + b.size) * SIZES + max(shared, 0)


def bound_levels(
    const Value[:, ::1] values,
    const uint8_t[:, ::1] best_level,
    const int32_t[::1] left,
    const int32_t[::1] right,
    uint8_t[:, ::1] out,
):
    """Write, for each field and pair, 255 if a value is missing, 0 if they are equal, or the best level possible."""
    cdef Py_ssize_t p, f
    cdef const Value* a
    cdef const Value* b
    with nogil:
        for p in range(left.shape[0]):
            for f in range(values.shape[1]):
                a, b = &values[left[p], f], &values[right[p], f]
                if a.code < 0 or b.code < 0:
                    out[f, p] = 255
                elif a.code == b.code:
                    out[f, p] = 0
                else:
                    out[f, p] = best_level[f, _cell(a, b)]


cdef class Search:
    """Finds the pairs whose bound on the log weight reaches `threshold`, each once.

    A pair belongs to the block reached by the keys it agrees on, taken in order until the block has at most
    `block_limit` records. Keys of a field whose exact key (the first of the field) agreed are passed over.
    `agreement[k]` is the chance that a true pair agrees on key k, given that it missed the field's exact key; a
    branch that a true pair reaches with less than `least_reach` is not searched.

    `receive(pairs)` is called with batches of shape (pairs, 2), some empty; it may raise to end the search.
    """

    cdef const Value[:, ::1] values
    cdef const int32_t[:, ::1] keys
    cdef const int32_t[::1] key_field
    cdef const double[::1] agreement
    cdef const short[:, ::1] best_weight
    cdef const int32_t[::1] exclusive_list
    cdef int32_t[::1] tally
    cdef uint8_t[::1] field_agreed
    cdef int32_t[::1] missed_keys
    cdef Value[:, ::1] block
    cdef int32_t[::1] block_list
    cdef int32_t* found
    cdef int64_t n_found, capacity, work
    cdef int threshold, block_limit, n_missed
    cdef double least_reach
    cdef object receive

    def __init__(
        self, values, keys, key_field, agreement, best_weight, exclusive_list,
        int threshold, int block_limit, double least_reach, receive,
    ):
        self.values, self.keys, self.key_field, self.agreement = values, keys, key_field, agreement
        self.best_weight, self.exclusive_list = best_weight, exclusive_list
        self.threshold, self.block_limit, self.least_reach = threshold, block_limit, least_reach
        self.receive = receive
        self.tally = np.zeros(keys.max(initial=0) + 1, np.int32)
        self.field_agreed = np.zeros(values.shape[1], np.uint8)
        self.missed_keys = np.zeros(keys.shape[0] + 1, np.int32)
        self.block = np.empty((block_limit, values.shape[1]), VALUE)
        self.block_list = np.empty(block_limit, np.int32)

    def __dealloc__(self):
        free(self.found)

    def run(self, const int32_t[::1] records):
        """Search among `records`, which are in rising order."""
        if records.shape[0] > 1:
            with nogil:
                self._visit(&records[0], records.shape[0], 0, 1)
        self._report()

    cdef int _report(self) except -1:
        pairs = np.empty((self.n_found, 2), np.int32)
        cdef int32_t[:, ::1] out = pairs
        if self.n_found:
            memcpy(&out[0, 0], self.found, self.n_found * 2 * sizeof(int32_t))
        self.n_found = self.work = 0
        self.receive(pairs)
        return 0

    cdef int _visit(self, const int32_t* records, int size, int first_key, double reach) except -1 nogil:
        cdef int key, field, missed_before = self.n_missed
        cdef bint exact
        if size <= self.block_limit:
            return self._compare_all(records, size)
        for key in range(first_key, self.keys.shape[0]):
            field = self.key_field[key]
            if self.field_agreed[field]:
                continue
            if reach < self.least_reach:
                break
            exact = key < self.values.shape[1]
            self.field_agreed[field] = exact
            self._split(records, size, key, reach * self.agreement[key])
            self.field_agreed[field] = False
            self.missed_keys[self.n_missed] = key
            self.n_missed += 1
            reach *= 1 - self.agreement[key]
        self.n_missed = missed_before
        return 0

    cdef int _split(self, const int32_t* records, int size, int key, double reach) except -1 nogil:
        """Group the records by one key with a counting sort, and visit each group."""
        cdef const int32_t* code_of = &self.keys[key, 0]
        cdef int32_t* grouped = <int32_t*> malloc(3 * <size_t> size * sizeof(int32_t))
        if grouped == NULL:
            with gil:
                raise MemoryError()
        cdef int32_t* codes = grouped + size
        cdef int32_t* ends = codes + size
        cdef int i, code, groups = 0, at = 0
        try:
            for i in range(size):
                code = codes[i] = code_of[records[i]]
                if code >= 0:
                    if self.tally[code] == 0:
                        ends[groups] = code
                        groups += 1
                    self.tally[code] += 1
            for i in range(groups):
                at, self.tally[ends[i]] = at + self.tally[ends[i]], at
            for i in range(size):
                if codes[i] >= 0:
                    grouped[self.tally[codes[i]]] = records[i]
                    self.tally[codes[i]] += 1
            for i in range(groups):
                code = ends[i]
                ends[i], self.tally[code] = self.tally[code], 0
            self.work += size
            at = 0
            for i in range(groups):
                if ends[i] - at > 1:
                    self._visit(grouped + at, ends[i] - at, key + 1, reach)
                at = ends[i]
        finally:
            free(grouped)
        return 0

    cdef int _compare_all(self, const int32_t* records, int size) except -1 nogil:
        cdef Py_ssize_t fields = self.values.shape[1], f
        cdef int i, j, weight
        cdef const Value* a
        cdef const Value* b
        for i in range(size):
            memcpy(&self.block[i, 0], &self.values[records[i], 0], fields * sizeof(Value))
            self.block_list[i] = self.exclusive_list[records[i]]
        for i in range(size):
            a = &self.block[i, 0]
            for j in range(i + 1, size):
                if self.block_list[i] == self.block_list[j] and self.block_list[i] >= 0:
                    continue
                b, weight = &self.block[j, 0], 0
                for f in range(fields):
                    if a[f].code | b[f].code >= 0:
                        weight += a[f].rarity if a[f].code == b[f].code else self.best_weight[f, _cell(a + f, b + f)]
                if weight >= self.threshold and self._belongs_here(records[i], records[j]):
                    self._keep(records[i], records[j])
            self.work += size - i
            if self.work > REPORT_WORK or self.n_found > BATCH:
                with gil:
                    self._report()
        return 0

    cdef inline bint _belongs_here(self, int32_t one, int32_t other) noexcept nogil:
        cdef int i, key
        for i in range(self.n_missed):
            key = self.missed_keys[i]
            if self.keys[key, one] == self.keys[key, other] and self.keys[key, one] >= 0:
                return False
        return True

    cdef int _keep(self, int32_t one, int32_t other) except -1 nogil:
        cdef int32_t* larger
        if self.n_found == self.capacity:
            larger = <int32_t*> realloc(self.found, (2 * self.capacity + 1024) * 2 * sizeof(int32_t))
            if larger == NULL:
                with gil:
                    raise MemoryError()
            self.found, self.capacity = larger, 2 * self.capacity + 1024
        self.found[2 * self.n_found], self.found[2 * self.n_found + 1] = one, other
        self.n_found += 1
        return 0

from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, uint8_t, uint64_t

from linkcr._core.bits cimport has_popcount, popcount

cdef enum:
    SIZES = 33  # the last is that of a missing value; an odd stride also spreads the tables over the cache

# One field of one row. The layout is VALUE's.
cdef struct Value:
    uint64_t bits  # the sketch: a bit for each feature of the value, such as a character
    int32_t code  # equal values have equal codes, and a missing one has -1
    short rarity  # what agreement on this value adds to the log weight, in 256ths
    uint8_t size  # the sketch's size, such as a string's length
    uint8_t spare  # features that have no bit of their own


cdef inline Py_ssize_t sketch_cell(const Value* a, const Value* b, bint native) noexcept nogil:
    """Where two values fall in a (size, size, most features that they can share) table."""
    cdef Py_ssize_t one = a.size, other = b.size
    return one * SIZES * SIZES + other * SIZES + popcount(a.bits & b.bits, native) + min(a.spare, b.spare)


cdef inline int least_level(const Value* a, const Value* b, const uint8_t* best_level) noexcept nogil:
    """255 if a value is missing, 0 if they are equal, or else the best level that their sketches allow."""
    return best_level[sketch_cell(a, b, has_popcount())] & -((a.code != b.code) | (a.code < 0))


cdef inline bint is_open(int least, int last) noexcept nogil:
    """Whether two values must be scored to know their level."""
    return (least > 0) & (least < last)


cdef class Scorer:
    cdef tuple arguments  # for pickling
    cdef readonly int last  # the level of plain disagreement
    # `ready` is NULL, or what `prepare` made of the value a for meeting many others. `release` frees that.
    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil
    cdef void* prepare(self, int32_t a) except? NULL nogil
    cdef void release(self, void* ready) noexcept nogil
    cdef void fetch(self, const int32_t* codes, int n) noexcept nogil  # begin to read what `level` needs of them


cdef class Rows:
    cdef tuple arguments  # for pickling
    cdef const Value[:, ::1] values  # (rows, fields)
    cdef const uint8_t[:, ::1] best_level  # (fields, SIZES ** 3), by `sketch_cell`: never worse than the true level
    cdef PyObject** scorers  # (fields,): borrowed from `arguments`

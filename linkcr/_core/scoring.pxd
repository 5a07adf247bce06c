from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, uint8_t, uint64_t

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__) && !defined(__POPCNT__)
    /* The instruction is not in the baseline that compilers assume, though nearly every processor has it. */
    #define linkcr_has_popcount() (__builtin_cpu_supports("popcnt") != 0)
    static inline Py_ssize_t linkcr_popcount(uint64_t x) {
        __asm__ volatile("popcntq %0, %0" : "+r"(x) : : "cc");
        return (Py_ssize_t) x;
    }
    #elif defined(__GNUC__)
    #define linkcr_has_popcount() 1
    #define linkcr_popcount __builtin_popcountll
    #else
    #define linkcr_has_popcount() 0
    #define linkcr_popcount(x) 0
    #endif
    #if defined(__GNUC__)
    /* Without the empty statement, GCC deletes a loop that only prefetches. */
    #define linkcr_prefetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
    #else
    #define linkcr_prefetch(address)
    #endif
    """
    bint has_popcount "linkcr_has_popcount"() noexcept nogil
    Py_ssize_t native_popcount "linkcr_popcount"(uint64_t x) noexcept nogil
    void prefetch "linkcr_prefetch"(const void* address) noexcept nogil

cdef enum:
    SIZES = 33  # the last is that of a missing value; an odd stride also spreads the tables over the cache

# One field of one row. The layout is VALUE's.
cdef struct Value:
    uint64_t bits
    int32_t code
    short rarity  # what agreement on this value adds to the log weight, in 256ths
    uint8_t size
    uint8_t spare  # features that have no bit of their own


cdef inline Py_ssize_t popcount(uint64_t x, bint native) noexcept nogil:
    if native:
        return native_popcount(x)
    x -= x >> 1 & 0x5555555555555555ULL
    x = (x & 0x3333333333333333ULL) + (x >> 2 & 0x3333333333333333ULL)
    return ((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL >> 56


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
    cdef tuple arguments
    cdef readonly int last
    cdef int level(self, int32_t a, int32_t b, int least) except -1 nogil


cdef class Rows:
    cdef tuple arguments
    cdef const Value[:, ::1] values
    cdef const uint8_t[:, ::1] best_level
    cdef PyObject** scorers

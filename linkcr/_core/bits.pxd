# Bit operations and prefetching, for every compiler. A set of records is an array of 64-bit words.

from libc.stdint cimport int32_t, uint64_t

cdef extern from *:
    """
    #if defined(_MSC_VER)
    #include <intrin.h>
    static inline int linkcr_lowest_bit(unsigned long long word) {
        unsigned long position;
        _BitScanForward64(&position, word);
        return (int) position;
    }
    #define linkcr_prefetch(address) ((void) (address))
    #else
    #define linkcr_lowest_bit __builtin_ctzll
    /* Without the empty statement, GCC deletes a loop that only prefetches. */
    #define linkcr_prefetch(address) do { __builtin_prefetch(address); __asm__ __volatile__(""); } while (0)
    #endif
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
    """
    bint has_popcount "linkcr_has_popcount" () noexcept nogil
    Py_ssize_t native_popcount "linkcr_popcount" (uint64_t x) noexcept nogil
    int lowest_bit "linkcr_lowest_bit" (uint64_t word) noexcept nogil
    void prefetch "linkcr_prefetch" (const void* address) noexcept nogil


cdef inline Py_ssize_t popcount(uint64_t x, bint native) noexcept nogil:
    if native:
        return native_popcount(x)
    x -= x >> 1 & 0x5555555555555555ULL
    x = (x & 0x3333333333333333ULL) + (x >> 2 & 0x3333333333333333ULL)
    return ((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL >> 56


cdef inline void set_bit(uint64_t* words, int i) noexcept nogil:
    words[i >> 6] |= (<uint64_t> 1) << (i & 63)


cdef inline void clear_bit(uint64_t* words, int i) noexcept nogil:
    words[i >> 6] &= ~((<uint64_t> 1) << (i & 63))


cdef inline bint has_bit(const uint64_t* words, int i) noexcept nogil:
    return words[i >> 6] >> (i & 63) & 1


cdef inline int list_bits(const uint64_t* words, int n_words, int32_t* out) noexcept nogil:
    """Write the set's members in order, and return their number."""
    cdef int word, count = 0
    cdef uint64_t bits
    for word in range(n_words):
        bits = words[word]
        while bits:
            out[count] = 64 * word + lowest_bit(bits)
            bits, count = bits & (bits - 1), count + 1
    return count

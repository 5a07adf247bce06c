from libc.stdint cimport uint64_t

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
    """
    int lowest_bit "linkcr_lowest_bit" (uint64_t word) noexcept nogil
    void prefetch "linkcr_prefetch" (const void* address) noexcept nogil


cdef inline void set_bit(uint64_t* words, int i) noexcept nogil:
    words[i >> 6] |= (<uint64_t> 1) << (i & 63)


cdef inline void clear_bit(uint64_t* words, int i) noexcept nogil:
    words[i >> 6] &= ~((<uint64_t> 1) << (i & 63))

# Distances between strings, in which each letter of the first, at most WORD, is one bit of a machine word.

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memset

cdef enum:
    WORD = 64
    SMALL_ALPHABET = 256
    FIRST_CARRY = 1

cdef struct Text:
    const uint32_t* letters
    int length


cdef inline void find_letters(Text a, Text b, Py_ssize_t alphabet, uint64_t* places) noexcept nogil:
    """For each letter of b, set a bit for each of its places in a. Letters are numbers below `alphabet`."""
    cdef uint64_t by_letter[SMALL_ALPHABET]
    cdef int i, j
    if alphabet > SMALL_ALPHABET:
        for j in range(b.length):
            places[j] = 0
            for i in range(a.length):
                places[j] |= <uint64_t> (a.letters[i] == b.letters[j]) << i
        return
    memset(by_letter, 0, alphabet * sizeof(uint64_t))
    for i in range(a.length):
        by_letter[a.letters[i]] |= <uint64_t> 1 << i
    for j in range(b.length):
        places[j] = by_letter[b.letters[j]]


cdef inline int count_edits(
    Text a, Text b, const uint64_t* places, bint transpositions, uint8_t* carries
) noexcept nogil:
    """Myers's (1999) bit-vector edit distance, with Hyyrö's (2003) term for exchanged neighbours.

    A longer string is taken a piece at a time. `carries`, one for each letter of b and FIRST_CARRY to begin with, then
    hand three bits to the next piece, and the distance is the last result plus the length of the earlier pieces.
    """
    cdef uint64_t rises = ~(<uint64_t> 0), falls = 0, level = 0, before = 0, gains, losses, crossed, equal, carry
    cdef int j, last = a.length - 1, distance = a.length
    if a.length == 0:
        return b.length
    for j in range(b.length):
        carry = FIRST_CARRY if carries == NULL else carries[j]
        crossed, equal = ~level & places[j], places[j] | carry >> 1 & 1
        level = ((equal & rises) + rises ^ rises) | equal | falls | (crossed << 1 | carry >> 2) & before
        gains, losses = falls | ~(level | rises), level & rises
        distance += <int> (gains >> last & 1) - <int> (losses >> last & 1)
        if carries != NULL:
            carries[j] = gains >> 63 | losses >> 63 << 1 | crossed >> 63 << 2
        gains, losses = gains << 1 | carry & 1, losses << 1 | carry >> 1 & 1
        rises, falls = losses | ~(level | gains), gains & level
        before = places[j] if transpositions else 0
    return distance


cdef inline double jaro_winkler(Text a, Text b, const uint64_t* places) noexcept nogil:
    """Winkler's (1990) similarity, whose bonus for up to four opening letters applies above 0.7. Both fit a WORD."""
    cdef int j, matches = 0, misplaced = 0, opening = 0, reach = max(max(a.length, b.length) // 2 - 1, 0)
    cdef uint64_t window = (<uint64_t> 2 << reach) - 1, taken = 0, free
    cdef uint64_t matched[WORD]
    cdef double similarity
    for j in range(b.length):
        free = places[j] & window & ~taken
        taken |= free & -free
        matched[matches] = places[j]
        matches += free != 0
        window = window << 1 | (j < reach)
    if matches == 0:
        return 0
    for j in range(matches):
        misplaced += (matched[j] & taken & -taken) == 0
        taken &= taken - 1
    similarity = (<double> matches / a.length + <double> matches / b.length + (
        <double> (matches - misplaced // 2) / matches
    )) / 3
    if similarity > 0.7:
        while opening < min(a.length, b.length, 4) and a.letters[opening] == b.letters[opening]:
            opening += 1
        similarity += opening * 0.1 * (1 - similarity)
    return similarity

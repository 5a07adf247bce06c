"""The comparison levels of strings, and summaries of strings for the index.

Levels come from cuts on Levenshtein's (1966) distance, with or without transpositions, on the Jaro-Winkler similarity
(Winkler 1990), or on the words in common.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport abs, calloc, free
from libc.string cimport memcmp

from linkcr._core.bits cimport prefetch
from linkcr._core.distances cimport Metric, RF_ScorerFunc, Text, release_scorer
from linkcr._core.scoring cimport Scorer

import numpy as np
from rapidfuzz.distance import OSA, JaroWinkler, Levenshtein

cdef enum:
    #: A name is cut into at most this many tokens, and the last takes the rest. Tokens are aligned by a search over
    #: their assignments, whose number grows as the factorial of this.
    MOST_TOKENS = 6
    #: Names within this many edits are at the closest level after equality, since one slip of the hand is one edit.
    SLIP_EDITS = 1
    #: Names within this many edits reach at least the middle Jaro-Winkler level. That similarity is harsh on short
    #: names, in which two slips change much of the string.
    FEW_EDITS = 2
    #: The search's keys for the start and the end of a string take half the median length, but at least this many
    #: characters. A single character would make blocks too large to be of use.
    LEAST_KEY_WIDTH = 2
    #: Those keys take at most this many characters, since a longer key is likelier to hold an error.
    MOST_KEY_WIDTH = 8
    SPACE = 0  # among a StringScorer's `letters`

# OSA counts two exchanged neighbours as one edit.
cdef Metric LEVENSHTEIN = Metric(Levenshtein.distance, True), ALIGNMENT = Metric(OSA.distance, True)
cdef Metric JARO_WINKLER = Metric(JaroWinkler.similarity, False)


cdef struct Prepared:  # one string, as RapidFuzz keeps it for meeting many
    RF_ScorerFunc edits
    RF_ScorerFunc similarity


class Spelling:
    """Strings as code points, end to end, with each one's `start`, length, and whether it has `several_tokens`."""

    def __init__(self, values):
        strings = values.tolist()
        self.lengths = np.fromiter(map(len, strings), np.int64, len(strings))
        self.points = np.frombuffer(("".join(strings) + " ").encode("utf-32-le", "surrogatepass"), np.uint32)
        self.start = np.append(0, np.cumsum(self.lengths))
        self.several_tokens = np.diff(np.searchsorted(np.flatnonzero(self.points == 32), self.start)) > 0


cdef inline int64_t _hash(const uint32_t* text, Py_ssize_t length) noexcept nogil:
    cdef uint64_t value = 0
    cdef Py_ssize_t i
    for i in range(length):
        value = value * 1000003 + text[i]
    return <int64_t> (value << 1 >> 1)


def sketch_strings(spelling, int sizes):
    """For each string: a bit for each character, the length (0 from `sizes` on), and hashes of its start and end.

    A character's second occurrence has its own bit, so one string's bits that another lacks count characters that
    cannot be paired. The ends are short enough that one edit in a typical string leaves one of them whole.
    """
    cdef const uint32_t[::1] text = spelling.points
    cdef const int64_t[::1] start = spelling.start
    cdef Py_ssize_t n = len(spelling.lengths), v, i, length
    cdef Py_ssize_t width = int(np.clip(np.median(spelling.lengths) // 2, LEAST_KEY_WIDTH, MOST_KEY_WIDTH)) if n else 0
    cdef uint64_t bit, found
    result = np.zeros(n, np.uint64), np.zeros(n, np.uint8), np.zeros(n, np.int64), np.zeros(n, np.int64)
    cdef uint64_t[::1] bits = result[0]
    cdef uint8_t[::1] size = result[1]
    cdef int64_t[::1] prefix = result[2]
    cdef int64_t[::1] suffix = result[3]
    with nogil:
        for v in range(n):
            length, found = start[v + 1] - start[v], 0
            for i in range(start[v], start[v + 1]):
                bit = <uint64_t> 1 << (text[i] % 32)
                found |= bit << 32 if found & bit else bit
            bits[v] = found
            size[v] = length if length < sizes else 0
            length = min(length, width)
            prefix[v] = _hash(&text[start[v]], length)
            suffix[v] = _hash(&text[start[v + 1] - length], length)
    return result


cdef class StringScorer(Scorer):
    """RapidFuzz computes every distance and similarity."""

    cdef const uint32_t[::1] letters  # all the strings, end to end
    cdef const int64_t[::1] start  # (codes + 1,)
    cdef Metric metric  # of the edits between whole strings

    def __init__(self, last, spelling, transpositions=True):
        points, self.start, self.metric = spelling.points, spelling.start, ALIGNMENT if transpositions else LEVENSHTEIN
        # Only equality matters, so the letters are renumbered from the space on. RapidFuzz is quickest below 256.
        used = np.bincount(points) > 0
        used[32] = False
        self.letters = (np.cumsum(used) * used).astype(np.uint32)[points]

    cdef inline Text text(self, int32_t code) noexcept nogil:
        cdef Text text
        text.letters, text.length = &self.letters[self.start[code]], self.start[code + 1] - self.start[code]
        return text

    cdef void fetch(self, const int32_t* codes, int n) noexcept nogil:
        cdef int i
        for i in range(n):
            prefetch(&self.letters[self.start[codes[i]]])
            prefetch(&self.letters[self.start[codes[i] + 1]])

    cdef void* prepare(self, int32_t a) except? NULL nogil:
        cdef Prepared* ready = <Prepared*> calloc(1, sizeof(Prepared))
        if ready == NULL:
            with gil:
                raise MemoryError()
        self.metric.prepare(self.text(a), &ready.edits)
        JARO_WINKLER.prepare(self.text(a), &ready.similarity)
        return ready

    cdef void release(self, void* ready) noexcept nogil:
        if ready != NULL:
            release_scorer(&(<Prepared*> ready).edits)
            release_scorer(&(<Prepared*> ready).similarity)
            free(ready)

    cdef inline int edits(self, Text a, Text b, void* ready, int most) except -1 nogil:
        """The edit distance, or any number beyond `most` if it is."""
        if abs(a.length - b.length) > most:
            return most + 1
        return self.metric.distance(a, b, &(<Prepared*> ready).edits if ready else NULL, most)

    cdef inline double similarity(self, Text a, Text b, void* ready, double least) except -1 nogil:
        """Jaro-Winkler's, or zero if it is below `least`."""
        return JARO_WINKLER.similarity(a, b, &(<Prepared*> ready).similarity if ready else NULL, least)

    cdef double token_distance(self, Text a, Text b) except -1 nogil:
        """Mean normalised edit distance from the tokens of the shorter name to distinct tokens of the longer one."""
        cdef Text one[MOST_TOKENS]
        cdef Text other[MOST_TOKENS]
        cdef double cost[MOST_TOKENS * MOST_TOKENS]
        cdef int i, j, longer, rows = _split(a, one), columns = _split(b, other)
        for i in range(rows):
            for j in range(columns):
                longer = max(one[i].length, other[j].length, 1)
                cost[i * columns + j] = <double> LEVENSHTEIN.distance(one[i], other[j], NULL, longer) / longer
        if rows <= columns:
            return _least_assignment(cost, rows, columns, columns, 1, 0) / rows
        return _least_assignment(cost, columns, rows, 1, columns, 0) / columns


cdef inline int _split(Text name, Text* tokens) noexcept nogil:
    """The last token takes whatever is left."""
    cdef int i, begin = 0, count = 0
    for i in range(name.length + 1):
        if i == name.length or (name.letters[i] == SPACE and count < MOST_TOKENS - 1):
            tokens[count].letters, tokens[count].length = name.letters + begin, i - begin
            begin, count = i + 1, count + 1
    return count


cdef inline bint _same_or_initial(Text a, Text b) noexcept nogil:
    if min(a.length, b.length) == 1:
        return a.letters[0] == b.letters[0]
    return a.length == b.length and memcmp(a.letters, b.letters, a.length * sizeof(uint32_t)) == 0


cdef bint _abbreviates(Text a, Text b) noexcept nogil:
    """Whether the shorter name's two or more tokens follow the longer one's from its start, in full or as initials."""
    cdef Text one[MOST_TOKENS]
    cdef Text other[MOST_TOKENS]
    cdef int i = 0, j, rows = _split(a, one), columns = _split(b, other)
    if rows > columns:
        return _abbreviates(b, a)
    if rows < 2 or not _same_or_initial(one[0], other[0]):
        return False
    for j in range(columns):
        i += i < rows and _same_or_initial(one[i], other[j])
    return i == rows


cdef bint _share_a_word(Text a, Text b) noexcept nogil:
    """An initial is no word."""
    cdef Text one[MOST_TOKENS]
    cdef Text other[MOST_TOKENS]
    cdef int i, j, rows = _split(a, one), columns = _split(b, other)
    for i in range(rows):
        for j in range(columns):
            if min(one[i].length, other[j].length) > 1 and _same_or_initial(one[i], other[j]):
                return True
    return False


cdef double _least_assignment(
    const double* cost, int rows, int columns, int row_step, int column_step, int used
) noexcept nogil:
    """The least total cost of giving each row its own column, among those whose bit is not in `used`."""
    cdef double best = 1e300
    cdef int column
    if rows == 0:
        return 0
    for column in range(columns):
        if not used >> column & 1 and cost[column * column_step] < best:
            best = min(
                best,
                cost[column * column_step]
                + _least_assignment(cost + row_step, rows - 1, columns, row_step, column_step, used | 1 << column),
            )
    return best


cdef class CutScorer(StringScorer):
    """The first level whose cut a distance does not exceed."""

    cdef const double[::1] cuts  # rising

    def __init__(self, last, spelling, cuts, transpositions=True):
        super().__init__(last, spelling, transpositions)
        self.cuts = cuts

    cdef inline int level_at(self, double distance) noexcept nogil:
        cdef int i, level = 1
        for i in range(self.cuts.shape[0]):
            level += distance > self.cuts[i]
        return level


cdef class EditScorer(CutScorer):
    """The distance is the number of edits, over the longer length if `normalized`."""

    cdef bint normalized
    cdef double widest  # the last cut, beyond which edits need not be counted

    def __init__(self, last, spelling, cuts, normalized, transpositions):
        super().__init__(last, spelling, cuts, transpositions)
        self.normalized, self.widest = normalized, max(cuts, default=0)

    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil:
        cdef Text x = self.text(a), y = self.text(b)
        cdef double longer = max(x.length, y.length, 1), unit = longer if self.normalized else 1
        cdef int most = <int> min(self.widest * unit, longer)
        return self.level_at(self.edits(x, y, ready, most) / unit)


cdef class WordScorer(EditScorer):
    """The better of two levels: that of the share of edits, and that of the words in common.

    `words` holds each value's words as rising numbers, from `word_start`, and `rarity` is each word's weight. The
    common weight over the greater of the two values' totals leads to level 1 from `nearly_all`, and over the lesser
    total to the levels from 2 on, by `overlaps`. `edit_levels` is the level of each band of edits.
    """

    cdef const int32_t[::1] words, edit_levels
    cdef const int64_t[::1] word_start
    cdef const double[::1] rarity, total, overlaps  # by word, by code, and falling
    cdef double nearly_all

    def __init__(self, last, spelling, cuts, edit_levels, bags, nearly_all, overlaps):
        super().__init__(last, spelling, cuts, True, True)
        self.words, self.word_start, self.rarity, self.total = bags
        self.edit_levels, self.nearly_all, self.overlaps = edit_levels, nearly_all, overlaps

    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil:
        cdef int64_t i = self.word_start[a], j = self.word_start[b]
        cdef double common = 0
        cdef int one, other, cut, level = 2
        while i < self.word_start[a + 1] and j < self.word_start[b + 1]:
            one, other = self.words[i], self.words[j]
            if one == other:
                common += self.rarity[one]
            i += one <= other
            j += one >= other
        if common >= self.nearly_all * max(self.total[a], self.total[b]):
            return 1
        for cut in range(self.overlaps.shape[0]):
            level += common < self.overlaps[cut] * min(self.total[a], self.total[b])
        return min(level, self.edit_levels[EditScorer.level(self, a, b, least, ready) - 1])


cdef class JaroWinklerScorer(CutScorer):
    """The distance is minus the similarity."""

    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil:
        return self.level_at(-self.similarity(self.text(a), self.text(b), ready, 0))


cdef class TokenScorer(CutScorer):
    """The distance is that between aligned tokens."""

    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil:
        return self.level_at(self.token_distance(self.text(a), self.text(b)))


cdef class NameScorer(StringScorer):
    """The default levels of names.

    The last three before `last` start at the Jaro-Winkler `similarities`. The first of them also takes names whose
    tokens are within `close_tokens`, and the second takes two edits. `initial` is the level of an initial, if any.
    With `abbreviations`, "john p" is a part of "john paul". With `words`, a level for a word in common comes before
    the weakest of the three.
    """

    cdef const uint8_t[::1] several_tokens  # (codes,)
    cdef const double[::1] similarities  # (3,): falling
    cdef double close_tokens
    cdef int initial
    cdef bint abbreviations, words

    def __init__(self, last, spelling, similarities, close_tokens, initial, abbreviations, words):
        super().__init__(last, spelling)
        self.abbreviations, self.words = abbreviations, words
        self.several_tokens = spelling.several_tokens.view(np.uint8)
        self.similarities, self.close_tokens, self.initial = similarities, close_tokens, initial

    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil:
        cdef Text x = self.text(a), y = self.text(b)
        cdef double similarity, apart = 1
        cdef int similar = self.last - 2 - self.words  # the middle one of the three levels
        cdef int n_edits = self.edits(x, y, ready, FEW_EDITS) if least <= similar else FEW_EDITS + 1
        if n_edits <= SLIP_EDITS:
            return 1
        if least == 1 and (self.several_tokens[a] or self.several_tokens[b]):  # such names have no sketch
            apart = self.token_distance(x, y)
            if apart == 0 or (self.abbreviations and _abbreviates(x, y)):
                return 2
        if min(x.length, y.length) == 1 and x.letters[0] == y.letters[0]:
            return self.initial
        similarity = self.similarity(x, y, ready, self.similarities[2])
        if similarity >= self.similarities[0] or apart <= self.close_tokens:
            return similar - 1
        if similarity >= self.similarities[1] or n_edits <= FEW_EDITS:
            return similar
        if self.words and least == 1 and _share_a_word(x, y):
            return similar + 1
        return self.last - (similarity >= self.similarities[2])

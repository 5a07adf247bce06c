"""The level of a pair of values, and of a pair of rows in every field.

A pair's levels are its comparison vector γ (Fellegi and Sunter 1969), with ordered levels as in Sadinle (2014). Level 0
is equality, higher ones are further apart, and 255 means that a value is missing. A sketch of each value bounds the
level first, so that most pairs need no scorer.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport PyObject
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport abs

from linkcr._core.bits cimport prefetch

import numpy as np

VALUE = np.dtype([("bits", "u8"), ("code", "i4"), ("rarity", "i2"), ("size", "u1"), ("spare", "u1")])

cdef enum:
    AHEAD = 8  # pairs between fetching a row and using it


cdef class Scorer:
    """Gives the level of two unequal codes, which is known to be `least` or worse. `last` is plain disagreement."""

    def __cinit__(self, int last, *arguments):
        self.last, self.arguments = last, (last, *arguments)

    def __reduce__(self):
        return type(self), self.arguments

    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil:
        return self.last

    cdef void* prepare(self, int32_t a) except? NULL nogil:
        return NULL

    cdef void release(self, void* ready) noexcept nogil:
        pass

    cdef void fetch(self, const int32_t* codes, int n) noexcept nogil:
        pass


cdef class NumberScorer(Scorer):
    """The first level whose cut the difference does not exceed."""

    cdef const double[::1] values, cuts  # by code, and rising

    def __init__(self, last, values, cuts):
        self.values, self.cuts = values, cuts

    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil:
        cdef double gap = fabs(self.values[a] - self.values[b])
        cdef int i, level = 1
        for i in range(self.cuts.shape[0]):
            level += not gap <= self.cuts[i]
        return level


cdef class DateScorer(Scorer):
    """Levels by `cuts` in days or, if `by_parts`, a slip and one part different, with a cut for each.

    `dates` holds year, month and day, 0 if unknown, and `days` is NaN unless the date is real. `partial` is the level
    of dates that are equal as far as known, or 0 if there is no such level.
    """

    cdef const int32_t[:, ::1] dates  # (codes, 3)
    cdef const double[::1] days, cuts
    cdef bint by_parts
    cdef int partial

    def __init__(self, last, dates, days, cuts, by_parts, partial):
        self.dates, self.days, self.cuts, self.by_parts, self.partial = dates, days, cuts, by_parts, partial

    cdef void fetch(self, const int32_t* codes, int n) noexcept nogil:
        cdef int i
        for i in range(n):
            prefetch(&self.dates[codes[i], 0])
            prefetch(&self.days[codes[i]])

    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil:
        cdef const int32_t* x = &self.dates[a, 0]
        cdef const int32_t* y = &self.dates[b, 0]
        cdef double gap = fabs(self.days[a] - self.days[b])
        cdef int p, level = 1, differing = 0, unknown = 0, conflicts = 0, part = 0
        for p in range(3):
            differing += x[p] != y[p]
            unknown += (x[p] == 0) | (y[p] == 0)
            conflicts += (x[p] != y[p]) & (x[p] != 0) & (y[p] != 0)
            part = p if x[p] != y[p] else part
        if unknown:
            return self.partial if self.partial and not conflicts else self.last
        # Day and month exchanged stay at level 1.
        if x[0] != y[0] or x[1] != y[2] or x[2] != y[1]:
            for p in range(self.cuts.shape[0]):
                level += not gap <= self.cuts[p]
        if self.by_parts and differing == 1:
            level = min(level, 1 if _is_slip(x[part], y[part]) else 2)
        return level + (0 < self.partial <= level)


cdef inline bint _is_slip(int x, int y) noexcept nogil:
    """Off by one, or in a single digit."""
    cdef int wrong_digits = (x % 10 != y % 10) + (x // 10 % 10 != y // 10 % 10)
    wrong_digits += (x // 100 % 10 != y // 100 % 10) + (x // 1000 % 10 != y // 1000 % 10)
    return wrong_digits == 1 or abs(x - y) == 1


cdef class SetScorer(Scorer):
    """The closest level of any two members: 1 if they are equal, and otherwise one more than `each` gives them."""

    cdef Scorer each
    cdef const int32_t[::1] members  # of set s, from start[s] up to start[s + 1]
    cdef const int64_t[::1] start

    def __init__(self, last, each, members, start):
        self.each, self.members, self.start = each, members, start

    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil:
        cdef int64_t i, j
        cdef int best = self.last
        for i in range(self.start[a], self.start[a + 1]):
            for j in range(self.start[b], self.start[b + 1]):
                if self.members[i] == self.members[j]:
                    return 1
                best = min(best, 1 + self.each.level(self.members[i], self.members[j], 1, NULL))
        return best


cdef class CallbackScorer(Scorer):
    """The level that a Python `function` gives two codes. It alone takes the GIL, as it runs the user's code."""

    cdef object function

    def __init__(self, last, function):
        self.function = function

    cdef int level(self, int32_t a, int32_t b, int least, void* ready) except -1 nogil:
        with gil:
            return self.function(a, b)


cdef class Rows:
    """Rows of `values`, with each field's scorer and the best level that each cell of its sketches allows."""

    def __cinit__(self, values, best_level, scorers):
        self.values, self.best_level, self.arguments = values, best_level, (values, best_level, tuple(scorers))
        self.scorers = <PyObject**> PyMem_Malloc(len(scorers) * sizeof(PyObject*))
        if self.scorers == NULL:
            raise MemoryError()
        for f, scorer in enumerate(scorers):
            self.scorers[f] = <PyObject*> <Scorer?> scorer

    def __dealloc__(self):
        PyMem_Free(self.scorers)

    def __reduce__(self):
        return Rows, self.arguments

    def levels(self, const int32_t[::1] left, const int32_t[::1] right):
        """Levels of shape (fields, pairs): 255 where a value is missing."""
        cdef Py_ssize_t p, f, n = left.shape[0], fields = self.values.shape[1]
        cdef const Value* a
        cdef const Value* b
        cdef int level
        cdef size_t rows = self.values.shape[0]
        if right.shape[0] != n:
            raise ValueError(f"There are {n} rows on the left but {right.shape[0]} on the right.")
        for p in range(n):
            if <size_t> left[p] >= rows or <size_t> right[p] >= rows:
                raise IndexError(f"The pair ({left[p]}, {right[p]}) is not within the {rows} rows.")
        result = np.empty((fields, n), np.uint8)
        cdef uint8_t[:, ::1] out = result
        with nogil:
            for p in range(n):
                if p + AHEAD < n:
                    prefetch(&self.values[left[p + AHEAD], 0])
                    prefetch(&self.values[right[p + AHEAD], 0])
                for f in range(fields):
                    a, b = &self.values[left[p], f], &self.values[right[p], f]
                    level = least_level(a, b, &self.best_level[f, 0])
                    if is_open(level, (<Scorer> self.scorers[f]).last):
                        level = (<Scorer> self.scorers[f]).level(a.code, b.code, level, NULL)
                    out[f, p] = level
        return result

    def table(self, const int32_t[::1] left, const int32_t[::1] right):
        """The levels in the first field of every row in `left` against every row in `right`."""
        cdef Py_ssize_t i, j
        cdef Scorer scorer = <Scorer> self.scorers[0]
        cdef const Value* a
        cdef const Value* b
        cdef void* ready
        cdef int level
        rows = np.append(left, right)
        if len(rows) and not 0 <= rows.min() <= rows.max() < self.values.shape[0]:
            raise IndexError(f"A row is not within the {self.values.shape[0]} rows.")
        result = np.empty((left.shape[0], right.shape[0]), np.uint8)
        cdef uint8_t[:, ::1] out = result
        with nogil:
            for i in range(left.shape[0]):
                a = &self.values[left[i], 0]
                ready = scorer.prepare(a.code) if a.code >= 0 else NULL
                try:
                    for j in range(right.shape[0]):
                        b = &self.values[right[j], 0]
                        level = least_level(a, b, &self.best_level[0, 0])
                        if is_open(level, scorer.last):
                            level = scorer.level(a.code, b.code, level, ready)
                        out[i, j] = level
                finally:
                    scorer.release(ready)
        return result

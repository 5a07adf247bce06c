"""Sweeps over a partition, at a cost in proportion to what is in doubt.

Each record has a home: beside a given record, or alone. While at home it gets its Gibbs update with chance q, and
while away it always does. The update multiplies the weight of home by q, which restores detailed balance exactly.
"""

cimport cython
from libc.math cimport ldexp, log1p
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from numpy.random.c_distributions cimport random_standard_exponential

from linkcr._core.bits cimport clear_bit, lowest_bit, prefetch, set_bit
from linkcr._core.clusters cimport ALONE
from linkcr._core.parameters cimport Parameters
from linkcr._core.partition cimport Partition

import numpy as np

cdef enum:
    AHEAD = 4  # visits between the stages of fetching a record's memory
    MOST_FETCHED = 32


cdef inline void _fetch_edges(Partition state, int r) noexcept nogil:
    cdef int64_t e = state.start[r], end = min(state.start[r + 1], e + MOST_FETCHED)
    prefetch(&state.clusters[state.seats[r].label])
    while e < end:
        prefetch(&state.edges[e])
        e += 5  # to a cache line


cdef inline void _fetch_candidates(Partition state, int r) noexcept nogil:
    cdef int64_t e
    for e in range(state.start[r], min(state.start[r + 1], state.start[r] + MOST_FETCHED)):
        prefetch(&state.seats[state.edges[e].neighbour])


def survey(Partition state):
    """Give every record its Gibbs update. Returns each one's likeliest home, and the chance that it had of another."""
    cdef int n = state.seats.shape[0], r
    homes, doubts = np.empty(n, np.int32), np.empty(n, np.float32)
    cdef int32_t[::1] home = homes
    cdef float[::1] doubt = doubts
    with nogil:
        state.take_parameters()
        for r in range(n):
            if r + AHEAD < n:
                _fetch_candidates(state, r + AHEAD)
            doubt[r] = state.gibbs(r, ALONE, 1)
            home[r] = state.likeliest
    return homes, doubts


@cython.final
cdef class Sweeps:
    """Moves a partition by a `Schedule`, which explains the arrays. Given `parameters`, it draws them too."""

    cdef Partition state
    cdef Parameters parameters
    cdef const int32_t[::1] home
    cdef const uint8_t[::1] rest
    cdef const int32_t[::1] by_rest
    cdef const int64_t[::1] rest_start
    cdef const int32_t[::1] tasks
    cdef const int64_t[::1] tier_start
    cdef uint64_t[::1] due
    cdef int32_t[::1] expected
    cdef readonly object activity
    cdef float[::1] chances

    def __init__(self, Partition state, schedule, Parameters parameters=None):
        cdef int r
        self.state, self.parameters = state, parameters
        self.home, self.rest = schedule.home, schedule.rest
        self.by_rest = np.argsort(schedule.rest, kind="stable").astype(np.int32)
        self.rest_start = np.append(0, np.bincount(schedule.rest).cumsum()).astype(np.int64)
        self.tasks, self.tier_start = schedule.tasks, schedule.tier_start
        self.due, self.expected = np.zeros(state.stirred.shape[0], np.uint64), np.empty(len(schedule.home), np.int32)
        self.chances = self.activity = np.zeros(len(schedule.tasks), np.float32)
        with nogil:
            for r in range(self.home.shape[0]):
                if self._is_home(r):
                    clear_bit(&state.stirred[0], r)
                else:
                    set_bit(&state.stirred[0], r)

    def run(self, int64_t first, int n_sweeps, double[:, ::1] m=None, double[:, ::1] u=None):
        """Sweeps numbered from `first`. `m` and `u` get their last draws, and `activity` each task's chances."""
        cdef int64_t number
        with nogil:
            for number in range(first, first + n_sweeps):
                if self.parameters is not None:
                    self.parameters.update(m, u)
                self.state.take_parameters()
                self._toss()
                self._visit()
                self._try_tasks(number)

    cdef inline bint _is_home(self, int r) noexcept nogil:
        if self.home[r] == ALONE:
            return self.state.seats[r].size == 1
        return self.state.seats[r].label == self.state.seats[self.home[r]].label

    cdef void _toss(self) noexcept nogil:
        """Mark each record as due with its own chance, independently, by jumping over the others."""
        cdef int rest
        cdef int64_t i
        cdef double mean_gap
        self.due[:] = 0
        for rest in range(self.rest_start.shape[0] - 1):
            i, mean_gap = self.rest_start[rest], -1 / log1p(-ldexp(1, -rest)) if rest else 0
            while True:
                if rest:
                    i += <int64_t> (mean_gap * random_standard_exponential(self.state.rng))
                if i >= self.rest_start[rest + 1]:
                    break
                set_bit(&self.due[0], self.by_rest[i])
                i += 1

    cdef int _list_expected(self) noexcept nogil:
        cdef int word, count = 0
        cdef uint64_t bits
        for word in range(self.due.shape[0]):
            bits = self.due[word] | self.state.stirred[word]
            while bits:
                self.expected[count] = 64 * word + lowest_bit(bits)
                bits, count = bits & (bits - 1), count + 1
        return count

    cdef void _visit(self) noexcept nogil:
        """Update in order the records that are due or away. One may leave home just before its turn."""
        cdef int n_expected = self._list_expected(), fetched = 0, word, position, r
        cdef uint64_t bits, waiting
        for word in range(self.due.shape[0]):
            waiting = ~(<uint64_t> 0)
            while True:
                bits = (self.due[word] | self.state.stirred[word]) & waiting
                if not bits:
                    break
                position = lowest_bit(bits)
                r, waiting = 64 * word + position, ~(<uint64_t> 1) << position
                while fetched + 3 * AHEAD < n_expected and self.expected[fetched] <= r:
                    self._fetch(fetched)
                    fetched += 1
                if self.due[word] >> position & 1 or not self._is_home(r):
                    self.state.gibbs(r, self.home[r], 1.0 / (1 << self.rest[r]))
                if self._is_home(r):
                    clear_bit(&self.state.stirred[0], r)

    cdef inline void _fetch(self, int i) noexcept nogil:
        """A visit waits on three reads in a row, so each is begun some visits before the next."""
        cdef int r = self.expected[i + 3 * AHEAD]
        prefetch(&self.state.start[r])
        prefetch(&self.state.seats[r])
        prefetch(&self.state.members[r])
        prefetch(&self.home[r])
        prefetch(&self.rest[r])
        _fetch_edges(self.state, self.expected[i + 2 * AHEAD])
        _fetch_candidates(self.state, self.expected[i + AHEAD])

    cdef void _try_tasks(self, int64_t number) noexcept nogil:
        cdef int tier, r
        cdef int64_t i, first, size, phase
        for tier in range(self.tier_start.shape[0] - 1):
            first, size = self.tier_start[tier], self.tier_start[tier + 1] - self.tier_start[tier]
            phase = number & ((1 << tier) - 1)
            for i in range(first + (size * phase >> tier), first + (size * (phase + 1) >> tier)):
                r = self.tasks[i] >> 1
                self.chances[i] += self.state.split_merge(r) if self.tasks[i] & 1 else self.state.swap(r)

"""Sweeps over a partition, at a cost in proportion to what is in doubt.

An update that is made with chance q in some states and always in the others keeps detailed balance, if it multiplies
the weights of the former by q. A record has two such updates. One chooses among its few *near* clusters, and is rare
while it is at *home*. The other chooses among all, and is rare while it is alone or in a near cluster.
"""

cimport cython
from libc.math cimport ldexp, log1p
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential

from linkcr._core.bits cimport clear_bit, lowest_bit, prefetch, set_bit
from linkcr._core.clusters cimport ALONE, mate_of
from linkcr._core.parameters cimport Parameters
from linkcr._core.partition cimport MASKED_EDGES, Option, Partition

import numpy as np

cdef enum:
    AHEAD = 4  # visits between the stages of fetching a record's memory
    EDGES_IN_LINE = 5

cdef double NEAR_SHARE = 0.1  # of a record's doubt

cdef struct Plan:
    int32_t home
    uint32_t near
    float near_chance
    float full_chance

_PLAN = np.dtype([("home", "i4"), ("near", "u4"), ("near_chance", "f4"), ("full_chance", "f4")])


cdef inline void _fetch_edges(Partition state, int r, int most) noexcept nogil:
    cdef int64_t e = state.start[r], end = min(state.start[r + 1], e + most)
    prefetch(&state.clusters[state.seats[r].label])
    while e < end:
        prefetch(&state.edges[e])
        e += EDGES_IN_LINE
    prefetch(&state.edges[end - 1])


cdef inline void _fetch_candidates(Partition state, int r) noexcept nogil:
    cdef int64_t e
    for e in range(state.start[r], min(state.start[r + 1], state.start[r] + MASKED_EDGES)):
        prefetch(&state.seats[state.edges[e].neighbour])


def survey(Partition state):
    """Give every record a full update, and describe the choice that it had.

    Returns its likeliest home, the edges to its near clusters, and its chances of being near but not at home, and far.
    """
    cdef int n = state.seats.shape[0], r, i
    cdef double most, least, near_weight, far_weight
    cdef Option* option
    homes, masks, doubts = np.empty(n, np.int32), np.zeros(n, np.uint32), np.zeros((2, n), np.float32)
    cdef int32_t[::1] home = homes
    cdef uint32_t[::1] near = masks
    cdef float[:, ::1] doubt = doubts
    with nogil:
        state.take_parameters()
        for r in range(n):
            if r + AHEAD < n:
                _fetch_candidates(state, r + AHEAD)
            state.gibbs(r, 0, 1)
            if not state.total:  # it could not move
                home[r] = mate_of(state, r)
                near[r] = (<uint64_t> 1 << min(state.start[r + 1] - state.start[r], MASKED_EDGES)) - 1
                continue
            home[r], most = ALONE, state.alone
            for i in range(state.n_options):
                if state.options[i].weight > most:
                    home[r], most = state.options[i].mate, state.options[i].weight
            least, near_weight, far_weight = min(NEAR_SHARE * (state.total - most), most), state.alone, 0
            for i in range(state.n_options):
                option = &state.options[i]
                if option.edges and option.weight >= least and option.weight > 0:
                    near[r] |= option.edges
                    near_weight += option.weight
                else:
                    far_weight += option.weight
            doubt[0, r], doubt[1, r] = max(near_weight - most, 0) / state.total, far_weight / state.total
    return homes, masks, doubts


@cython.final
cdef class Coins:
    """For each record an independent coin, which comes up with chance 2 ** -rest."""

    cdef const int32_t[::1] by_rest
    cdef const int64_t[::1] rest_start
    cdef uint64_t[::1] up

    def __init__(self, rest):
        self.by_rest = np.argsort(rest, kind="stable").astype(np.int32)
        self.rest_start = np.append(0, np.bincount(rest).cumsum()).astype(np.int64)
        self.up = np.zeros(len(rest) // 64 + 1, np.uint64)

    cdef void toss(self, bitgen_t* rng) noexcept nogil:
        """It jumps over the coins that stay down."""
        cdef int rest
        cdef int64_t i
        cdef double mean_gap
        self.up[:] = 0
        for rest in range(self.rest_start.shape[0] - 1):
            i, mean_gap = self.rest_start[rest], -1 / log1p(-ldexp(1, -rest)) if rest else 0
            while i < self.rest_start[rest + 1]:
                i += <int64_t> (mean_gap * random_standard_exponential(rng))
                if i < self.rest_start[rest + 1]:
                    set_bit(&self.up[0], self.by_rest[i])
                    i += 1

    cdef inline bint is_up(self, int r) noexcept nogil:
        return self.up[r >> 6] >> (r & 63) & 1


@cython.final
cdef class Sweeps:
    """Moves a partition by a `Schedule`, which explains the arrays. Given `parameters`, it draws them too."""

    cdef Partition state
    cdef Parameters parameters
    cdef Plan[::1] plans
    cdef Coins near_coins, full_coins
    cdef const int32_t[::1] tasks
    cdef const int64_t[::1] tier_start
    cdef int32_t[::1] expected
    cdef readonly object activity
    cdef float[::1] chances

    def __init__(self, Partition state, schedule, Parameters parameters=None):
        cdef int r, n = len(schedule.home)
        cdef const int32_t[::1] home = schedule.home
        cdef const uint32_t[::1] near = schedule.near
        cdef const uint8_t[:, ::1] rest = schedule.rest
        self.state, self.parameters, self.plans = state, parameters, np.empty(n, _PLAN)
        self.near_coins, self.full_coins = Coins(schedule.rest[0]), Coins(schedule.rest[1])
        self.tasks, self.tier_start, self.expected = schedule.tasks, schedule.tier_start, np.empty(n, np.int32)
        self.chances = self.activity = np.zeros(len(schedule.tasks), np.float32)
        with nogil:
            for r in range(n):
                self.plans[r] = Plan(home[r], near[r], 1.0 / (1 << rest[0, r]), 1.0 / (1 << rest[1, r]))
                if self._is_home(r) and self._is_near(r):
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
                self.near_coins.toss(self.state.rng)
                self.full_coins.toss(self.state.rng)
                self._visit_all()
                self._try_tasks(number)

    cdef inline bint _is_home(self, int r) noexcept nogil:
        if self.plans[r].home == ALONE:
            return self.state.seats[r].size == 1
        return self.state.seats[r].label == self.state.seats[self.plans[r].home].label

    cdef inline bint _is_near(self, int r) noexcept nogil:
        cdef uint32_t near = self.plans[r].near
        if self.state.seats[r].size == 1:
            return True
        while near:
            if self.state.seats[self._neighbour(r, near)].label == self.state.seats[r].label:
                return True
            near &= near - 1
        return False

    cdef inline int _neighbour(self, int r, uint32_t edges) noexcept nogil:
        return self.state.edges[self.state.start[r] + lowest_bit(edges)].neighbour

    cdef inline uint64_t _wanting_visits(self, int word) noexcept nogil:
        return self.near_coins.up[word] | self.full_coins.up[word] | self.state.stirred[word]

    cdef void _visit_all(self) noexcept nogil:
        """Go through the records in order. One may be moved from home just before its turn."""
        cdef int n_expected = 0, fetched = 0, word, r
        cdef uint64_t bits
        for word in range(self.state.stirred.shape[0]):
            bits = self._wanting_visits(word)
            while bits:
                self.expected[n_expected] = 64 * word + lowest_bit(bits)
                bits, n_expected = bits & (bits - 1), n_expected + 1
        for word in range(self.state.stirred.shape[0]):
            bits = self._wanting_visits(word)
            while bits:
                r = 64 * word + lowest_bit(bits)
                while fetched + 3 * AHEAD < n_expected and self.expected[fetched] <= r:
                    self._fetch(fetched)
                    fetched += 1
                self._visit(r)
                bits = self._wanting_visits(word) & ~(<uint64_t> 1) << (r & 63)

    cdef inline void _visit(self, int r) noexcept nogil:
        cdef Plan* plan = &self.plans[r]
        cdef bint near = self._is_near(r)
        if not near or self.full_coins.is_up(r):
            self.state.gibbs(r, plan.near, plan.full_chance)
            near = self._is_near(r)
        if near and plan.near and (self.near_coins.is_up(r) or not self._is_home(r)):
            self.state.gibbs_near(r, plan.near, plan.home, plan.near_chance)
        if near and self._is_home(r):
            clear_bit(&self.state.stirred[0], r)

    cdef inline void _fetch(self, int i) noexcept nogil:
        """A visit waits on three reads in a row, so each is begun some visits before the next."""
        cdef int r = self.expected[i + 3 * AHEAD]
        prefetch(&self.state.start[r])
        prefetch(&self.state.seats[r])
        prefetch(&self.state.members[r])
        prefetch(&self.plans[r])
        r = self.expected[i + 2 * AHEAD]
        _fetch_edges(self.state, r, MASKED_EDGES if self.full_coins.is_up(r) else EDGES_IN_LINE)
        r = self.expected[i + AHEAD]
        if self.full_coins.is_up(r):
            _fetch_candidates(self.state, r)
        cdef uint32_t near = self.plans[r].near
        while near:
            r = self._neighbour(self.expected[i + AHEAD], near)
            prefetch(&self.state.seats[r])
            prefetch(&self.state.members[r])
            near &= near - 1

    cdef void _try_tasks(self, int64_t number) noexcept nogil:
        cdef int tier, r
        cdef int64_t i, first, size, phase
        for tier in range(self.tier_start.shape[0] - 1):
            first, size = self.tier_start[tier], self.tier_start[tier + 1] - self.tier_start[tier]
            phase = number & ((1 << tier) - 1)
            for i in range(first + (size * phase >> tier), first + (size * (phase + 1) >> tier)):
                r = self.tasks[i] >> 1
                self.chances[i] += self.state.split_merge(r) if self.tasks[i] & 1 else self.state.swap(r)

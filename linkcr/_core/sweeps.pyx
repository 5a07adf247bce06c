"""Sweeps over a partition, at a cost in proportion to what is in doubt.

Let an update be made with chance q(x) in state x, and choose y in proportion to π(y) q(y). The flow from x to y is then
π(x) q(x) π(y) q(y) over a sum that both share, which is detailed balance for any q.

A record has two such Gibbs updates, with q below 1 in some states and 1 in the others. One chooses among its few *near*
clusters, and is rare while it is at *home*: with its likeliest partner, or alone if that is likelier. The other chooses
among all, and is rare while it is alone or in a near cluster.
"""

cimport cython
from libc.math cimport ldexp, log1p
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential

from linkcr._core.bits cimport clear_bit, has_bit, lowest_bit, popcount, prefetch, set_bit
from linkcr._core.chain_state cimport ALONE, MASKED_EDGES, ChainState, Option
from linkcr._core.parameters cimport Parameters

import numpy as np

cdef enum:
    AHEAD = 4  # visits between the stages of fetching a record's memory

# A cluster is near if it holds this share of the probability that is not at home. It affects only speed.
cdef double NEAR_SHARE = 0.1

cdef struct VisitPlan:
    int32_t home  # a record, or ALONE
    uint32_t near  # a mask of the record's first edges
    float near_chance  # q of the near update, at home
    float full_chance  # q of the full update, when near or alone

_PLAN = np.dtype([("home", "i4"), ("near", "u4"), ("near_chance", "f4"), ("full_chance", "f4")])


def survey(ChainState state):
    """Give every record a full update, and describe the choice that it had.

    Returns its likeliest home, the edges to its near clusters, and its chances of being near but not at home, and far.
    """
    cdef int n = state.listed.shape[0], r, i
    cdef double most, least, near_weight, far_weight
    cdef Option* option
    homes, masks, away_chances = np.empty(n, np.int32), np.zeros(n, np.uint32), np.zeros((2, n), np.float32)
    cdef int32_t[::1] home = homes
    cdef uint32_t[::1] near = masks
    cdef float[:, ::1] away = away_chances
    with nogil:
        state.take_parameters()
        for r in range(n):
            if r + AHEAD < n:
                state.fetch_candidates(r + AHEAD, 0, True)
            state.gibbs(r, 0, 1)
            if not state.total:  # it could not move
                home[r] = state.mate(r)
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
            away[0, r], away[1, r] = max(near_weight - most, 0) / state.total, far_weight / state.total
    return homes, masks, away_chances


@cython.final
cdef class BernoulliSubset:
    """A random subset of the records, which holds each independently with chance 2 ** -exponent."""

    cdef int32_t[::1] by_exponent  # (records,): sorted by exponent
    cdef const int64_t[::1] exponent_start  # where each exponent's records begin in it
    cdef uint64_t[::1] chosen  # a bit for each record

    def __init__(self, const uint8_t[::1] exponent):
        cdef int r, k, n = exponent.shape[0], most = np.max(exponent, initial=0)
        cdef int64_t[::1] place = np.zeros(most + 3, np.int64)
        self.by_exponent, self.exponent_start = np.empty(n, np.int32), place[:most + 2]
        self.chosen = np.zeros(n // 64 + 1, np.uint64)
        with nogil:  # a counting sort, which leaves each exponent's start in `place`
            for r in range(n):
                place[exponent[r] + 2] += 1
            for k in range(most + 2):
                place[k + 1] += place[k]
            for r in range(n):
                self.by_exponent[place[exponent[r] + 1]] = r
                place[exponent[r] + 1] += 1

    cdef void draw(self, bitgen_t* rng, int32_t* scratch) noexcept nogil:
        """The gaps between chosen records are geometric, so the others cost nothing. `scratch` has room for all."""
        cdef int exponent, n_chosen = 0
        cdef int64_t i
        cdef double mean_gap
        self.chosen[:] = 0
        for exponent in range(self.exponent_start.shape[0] - 1):
            i, mean_gap = self.exponent_start[exponent], -1 / log1p(-ldexp(1, -exponent)) if exponent else 0
            while i < self.exponent_start[exponent + 1]:
                i += <int64_t> (mean_gap * random_standard_exponential(rng))
                if i < self.exponent_start[exponent + 1]:
                    scratch[n_chosen], n_chosen, i = i, n_chosen + 1, i + 1
        for i in range(n_chosen):  # in a loop of their own, these reads overlap
            scratch[i] = self.by_exponent[scratch[i]]
        for i in range(n_chosen):
            set_bit(&self.chosen[0], scratch[i])

    cdef inline bint has(self, int r) noexcept nogil:
        return has_bit(&self.chosen[0], r)


@cython.final
cdef class Sweeps:
    """Moves a partition by a `Schedule`, which explains the arrays. Given `parameters`, it draws them too."""

    # Invariant: a record whose `dirty` bit is clear is both at home and near, so it needs a visit only when one is due.
    cdef ChainState state
    cdef Parameters parameters
    cdef VisitPlan[::1] plans  # (records,)
    cdef uint64_t[::1] may_stray  # a bit for each record that has a state in which it is not both at home and near
    cdef BernoulliSubset near_due, full_due  # the records whose rare updates are made in this sweep
    cdef const int32_t[::1] tasks  # 2 r for a swap of record r, and 2 r + 1 for a split or merge
    cdef const int64_t[::1] tier_start  # (tiers + 1,): the tasks of tier k are tried once in 2 ** k sweeps
    cdef int32_t[::1] upcoming  # (records + 1,): those due at the start of the sweep, for prefetching; also scratch
    cdef readonly object activity
    cdef float[::1] acceptance  # (tasks,): the sum of each one's chances of acceptance; a view of `activity`

    def __init__(self, ChainState state, schedule, Parameters parameters=None):
        cdef int r, n = len(schedule.home)
        cdef const int32_t[::1] home = schedule.home
        cdef const uint32_t[::1] near = schedule.near
        cdef const uint8_t[:, ::1] exponent = schedule.rest
        self.state, self.parameters, self.plans = state, parameters, np.empty(n, _PLAN)
        self.near_due, self.full_due = BernoulliSubset(schedule.rest[0]), BernoulliSubset(schedule.rest[1])
        self.tasks, self.tier_start, self.upcoming = schedule.tasks, schedule.tier_start, np.empty(n + 1, np.int32)
        self.acceptance = self.activity = np.zeros(len(schedule.tasks), np.float32)
        self.may_stray = np.zeros(state.dirty.shape[0], np.uint64)
        with nogil:
            for r in range(n):
                if home[r] != r or popcount(near[r], False) < state.start[r + 1] - state.start[r]:
                    set_bit(&self.may_stray[0], r)
                self.plans[r] = VisitPlan(home[r], near[r], 1.0 / (1 << exponent[0, r]), 1.0 / (1 << exponent[1, r]))
                if state.is_beside(r, home[r]) and state.is_near(r, near[r]):
                    clear_bit(&state.dirty[0], r)
                else:
                    set_bit(&state.dirty[0], r)

    def run(self, int64_t first, int n_sweeps, double[:, ::1] m=None, double[:, ::1] u=None):
        """Sweeps numbered from `first`. `m` and `u` get their last draws, and `activity` each task's chances."""
        cdef int64_t number
        with nogil:
            for number in range(first, first + n_sweeps):
                if self.parameters is not None:
                    self.parameters.update(m, u)
                self.state.take_parameters()
                self.near_due.draw(self.state.rng, &self.upcoming[0])
                self.full_due.draw(self.state.rng, &self.upcoming[0])
                self._visit_all()
                self._try_tasks(number)

    cdef inline uint64_t _due(self, int word) noexcept nogil:
        return self.near_due.chosen[word] | self.full_due.chosen[word] | self.state.dirty[word] & self.may_stray[word]

    cdef void _visit_all(self) noexcept nogil:
        """Go through the records in order. One may be moved from home just before its turn."""
        cdef int n_upcoming = 0, fetched = 0, word, r
        cdef uint64_t bits
        for word in range(self.state.dirty.shape[0]):
            bits = self._due(word)
            while bits:
                self.upcoming[n_upcoming] = 64 * word + lowest_bit(bits)
                bits, n_upcoming = bits & (bits - 1), n_upcoming + 1
        for word in range(self.state.dirty.shape[0]):
            bits = self._due(word)
            while bits:
                r = 64 * word + lowest_bit(bits)
                while fetched + 3 * AHEAD < n_upcoming and self.upcoming[fetched] <= r:
                    self._fetch(fetched)
                    fetched += 1
                self._visit(r)
                bits = self._due(word) & ~(<uint64_t> 1) << (r & 63)

    cdef inline void _visit(self, int r) noexcept nogil:
        cdef VisitPlan* plan = &self.plans[r]
        cdef bint near = self.state.is_near(r, plan.near)
        if not near or self.full_due.has(r):
            self.state.gibbs(r, plan.near, plan.full_chance)
            near = self.state.is_near(r, plan.near)
        if near and plan.near and (self.near_due.has(r) or not self.state.is_beside(r, plan.home)):
            self.state.gibbs_near(r, plan.near, plan.home, plan.near_chance)
        if near and self.state.is_beside(r, plan.home):
            clear_bit(&self.state.dirty[0], r)

    cdef inline void _fetch(self, int i) noexcept nogil:
        cdef int r = self.upcoming[i + 3 * AHEAD]
        self.state.fetch_record(r)
        prefetch(&self.plans[r])
        r = self.upcoming[i + 2 * AHEAD]
        self.state.fetch_edges(r, self.full_due.has(r))
        r = self.upcoming[i + AHEAD]
        self.state.fetch_candidates(r, self.plans[r].near, self.full_due.has(r))

    cdef void _try_tasks(self, int64_t number) noexcept nogil:
        """The sweep's number alone decides which are tried, so each keeps the posterior."""
        cdef int tier, r
        cdef int64_t i, first, size, phase
        for tier in range(self.tier_start.shape[0] - 1):
            first, size = self.tier_start[tier], self.tier_start[tier + 1] - self.tier_start[tier]
            phase = number & ((1 << tier) - 1)
            for i in range(first + (size * phase >> tier), first + (size * (phase + 1) >> tier)):
                r = self.tasks[i] >> 1
                self.acceptance[i] += self.state.split_merge(r) if self.tasks[i] & 1 else self.state.swap(r)

"""Markov chains over the one-to-one matchings of two lists, with the population size summed out.

A matching C with T links has the probability (Tancredi and Liseo 2011)

    p(C) ∝ S(T) ∏ W_ab over its links,    S(T) = Σ_N p(N) (N - n_a)! (N - n_b)! / (N! (N - n_a - n_b + T)!).

Records 0 to n_a - 1 are the first list and the rest the second. A model is a subclass that supplies the weights W.

Each record in turn proposes a partner, which adds, deletes, switches (Green and Mardia 2006) or swaps links. Proposals
favour heavy pairs (Zanella 2020) but are fixed after warm-up, so a move costs a few weights however long the lists.
Warm-up also finds the records whose links come and go, and those get more turns.
"""

from libc.math cimport INFINITY, exp, isnan, sqrt
from libc.stdint cimport int32_t, int64_t

from linkcr._core.rng cimport below, bitgen_of, uniform

import numpy as np

# These shape the proposals, and leave the posterior as it is.
cdef double DELETE = 0.3  # the chance that a linked record proposes to let go
cdef double REACH = 0.05  # the strength of all of a record's blind proposals together
cdef double LEAST_STRENGTH = 1e-6  # of a candidate, however light
cdef double FEW_FREE = 30  # up to this many free records, half of the adds are blind among them; then fewer
cdef double EXTRA_VISITS = 1.5  # in a sweep, for each record on average
cdef int MOST_VISITS = 8  # to one record in a sweep

_SLOT = np.dtype([("other", np.int32), ("pair", np.int32), ("alias", np.int32), ("keep", np.float32)])


cdef class Matching:
    """One chain's links in one pair of lists.

    `frame` has `n_a`, `n_b`, each record's `number` in the stored draws, and the candidate pairs in CSR form from both
    ends (`start`, `other` rising within a row, `pair`). ``frame.unlisted[T]`` is S(T - 1) / S(T); where that is NaN,
    ``frame.fill(T)`` is called to set it. If `every_pair`, pairs that are not candidates can be linked too.
    """

    def __init__(self, frame, generator, bint every_pair, Py_ssize_t n_parameters):
        self.n_a, self.n_b, self.n = frame.n_a, frame.n_b, frame.n_a + frame.n_b
        self.start, self.number, self.unlisted, self.fill = frame.start, frame.number, frame.unlisted, frame.fill
        self.generator, self.rng = generator, bitgen_of(generator)
        self.reach, self.n_parameters = REACH if every_pair else 0, n_parameters
        slots = np.zeros(len(frame.other), _SLOT)
        slots["other"], slots["pair"] = frame.other, frame.pair
        self.slots = slots
        self.strength = np.zeros(len(slots) // 2, np.float32)
        self.total, self.link_weight = np.zeros((2, self.n))
        self.partner, self.link_pair, self.label = np.full((3, self.n), -1, np.int32)
        self.roster, self.place, self.schedule = np.tile(np.arange(self.n, dtype=np.int32), (3, 1))
        self.activity = np.zeros(self.n, np.int32)
        self.changes = np.empty((0, 2), np.int32)
        self.counts = np.empty((0, 2), np.int64)
        self.trace = np.empty((0, n_parameters))

    cdef void prepare(self) noexcept nogil:
        """Bring whatever `log_weight` reads up to date with the parameters."""

    cdef double log_weight(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t pair) noexcept nogil:
        """For a of the first list and b of the second. With `every_pair`, `pair` may be -1 and must not be used."""
        return 0

    cdef void update_parameters(self) noexcept nogil:
        """Draw the parameters given the links."""

    cdef void write_parameters(self, double* out) noexcept nogil:
        """Write the `n_parameters` numbers that are stored with each draw."""

    def weigh(self, Py_ssize_t a, Py_ssize_t b):
        """The log weight of a pair under the current parameters."""
        if not 0 <= a < self.n_a <= b < self.n:
            raise IndexError(f"records {a} and {b} are not one from each list")
        self.prepare()
        return _weight(self, a, b, _find(self, a, b))

    def tune(self):
        """Fit the proposals to the current weights. For warm-up only."""
        cdef Py_ssize_t widest = max(self.n_a, self.n_b) + 1
        cdef int32_t[::1] stack = np.empty(widest, np.int32)
        cdef double[::1] scaled = np.empty(widest)
        with nogil:
            self._tune(&stack[0], &scaled[0])
        activity = np.asarray(self.activity)
        if activity.any():
            rate = np.sqrt(activity / self.n_sweeps)
            visits = 1 + np.rint(rate * min(EXTRA_VISITS / rate.mean(), 4 * MOST_VISITS))
            self.schedule = np.concatenate([np.flatnonzero(visits > k) for k in range(MOST_VISITS)], dtype=np.int32)

    def settle(self, double unlisted, int passes):
        """Make first links under the starting parameters, as if this many people were on neither list."""
        self.assumed_unlisted = unlisted
        self.tune()
        with nogil:
            for _ in range(passes):
                self._move_all()
        self.assumed_unlisted = 0

    def stored(self):
        """The draws so far: rows (links, end of its changes), rows (record, label) of changes, and the parameters."""
        return (
            np.asarray(self.counts)[:self.n_draws],
            np.asarray(self.changes)[:self.n_changes],
            np.asarray(self.trace)[:self.n_draws],
        )

    def snapshot(self):
        """Copies of all that a chain carries from one sweep to the next, once warm-up is over."""
        return {name: np.array(values) for name, values in self._state().items()}

    def restore(self, snapshot):
        """Go on from a `snapshot` of another kernel that was built from the same arguments."""
        cdef Py_ssize_t i, widest = max(self.n_a, self.n_b) + 1
        cdef int32_t[::1] stack = np.empty(widest, np.int32)
        cdef double[::1] scaled = np.empty(widest)
        self.schedule = np.empty_like(snapshot["schedule"])
        for name, values in self._state().items():
            np.asarray(values)[...] = snapshot[name]
        self.links = np.count_nonzero(snapshot["partner"] >= 0) // 2
        with nogil:
            for i in range(self.n):
                _build_alias(self, i, &stack[0], &scaled[0])

    def _state(self):
        """The arrays of a snapshot, under the names that checkpoints store. A subclass adds its parameters."""
        links = dict(partner=self.partner, link_pair=self.link_pair, roster=self.roster, place=self.place)
        return dict(links, strength=self.strength, schedule=self.schedule)

    def _reserve(self, Py_ssize_t n_draws):
        if self.n_draws + n_draws > self.counts.shape[0]:
            self.counts = _grown(self.counts, self.n_draws, n_draws)
            self.trace = _grown(self.trace, self.n_draws, n_draws)
        if self.n_changes + n_draws * self.n > self.changes.shape[0]:
            self.changes = _grown(self.changes, self.n_changes, n_draws * self.n)

    cdef void _tune(self, int32_t* stack, double* scaled) noexcept nogil:
        cdef Py_ssize_t a, s
        cdef double odds, unlisted = self.assumed_unlisted
        if unlisted == 0:
            unlisted = (self.n_a - self.links + 1.0) * (self.n_b - self.links + 1.0) / (self.links + 1.0)
            unlisted = min(max(unlisted, 0.05 * self.n), <double> self.n)
        self.prepare()
        for a in range(self.n_a):
            for s in range(self.start[a], self.start[a + 1]):
                odds = exp(min(self.log_weight(a, self.slots[s].other, self.slots[s].pair), 200.0)) / unlisted
                # The floor keeps every candidate within reach if the parameters move.
                self.strength[self.slots[s].pair] = odds / (1 + odds) + LEAST_STRENGTH * (1 + 1e3 * sqrt(min(odds, 1.)))
        for a in range(self.n):
            _build_alias(self, a, stack, scaled)

    cdef int _move_all(self) except -1 nogil:
        cdef Py_ssize_t i
        if self.n_a and self.n_b:
            for i in range(self.schedule.shape[0]):
                _move(self, self.schedule[i])
        return 0

    cdef int _sweep(self) except -1 nogil:
        cdef Py_ssize_t a, b
        self.prepare()
        for a in range(self.n_a):
            b = self.partner[a]
            if b >= 0:
                self.link_weight[a] = self.link_weight[b] = self.log_weight(a, b, self.link_pair[a])
        self._move_all()
        self.n_sweeps += self.adapting
        self.update_parameters()
        return 0

    cdef void _record(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef int32_t label
        for i in range(self.n):
            label = self.number[i] if self.partner[i] < 0 else min(self.number[i], self.number[self.partner[i]])
            if label != self.label[i]:
                self.label[i] = label
                self.changes[self.n_changes, 0], self.changes[self.n_changes, 1] = self.number[i], label
                self.n_changes += 1
        self.counts[self.n_draws, 0], self.counts[self.n_draws, 1] = self.links, self.n_changes
        if self.n_parameters:
            self.write_parameters(&self.trace[self.n_draws, 0])
        self.n_draws += 1


def _grown(view, used, more):
    old = np.asarray(view)
    new = np.empty((2 * used + more, old.shape[1]), old.dtype)
    new[:used] = old[:used]
    return new


def advance(list blocks, Py_ssize_t n_draws, Py_ssize_t thin, bint store):
    """Make `n_draws` draws, `thin` sweeps apart. The blocks take turns within a sweep, so they can share parameters."""
    cdef Matching block
    cdef Py_ssize_t k, n_blocks = len(blocks)
    cdef size_t[::1] address = np.empty(n_blocks, np.uintp)
    for k, block in enumerate(blocks):
        address[k] = <size_t> <void*> block
        if store:
            block._reserve(n_draws)
    with nogil:
        for _ in range(n_draws):
            for _ in range(thin):
                for k in range(n_blocks):
                    (<Matching> <void*> address[k])._sweep()
            if store:
                for k in range(n_blocks):
                    (<Matching> <void*> address[k])._record()


cdef void _build_alias(Matching m, Py_ssize_t i, int32_t* stack, double* scaled) noexcept nogil:
    """Walker's alias table for one record's candidates. Light ones stack from the front, heavy ones from the back."""
    cdef Py_ssize_t s, light = 0, degree = m.start[i + 1] - m.start[i], heavy = degree
    cdef int32_t small, large
    cdef double total = 0
    if degree == 0:
        return
    cdef Slot* row = &m.slots[m.start[i]]
    for s in range(degree):
        total += m.strength[row[s].pair]
    m.total[i] = total
    for s in range(degree):
        scaled[s] = m.strength[row[s].pair] * degree / total
        row[s].keep, row[s].alias = 1, s
        if scaled[s] < 1:
            stack[light] = s
            light += 1
        else:
            heavy -= 1
            stack[heavy] = s
    while light > 0 and heavy < degree:
        small, large = stack[light - 1], stack[heavy]
        row[small].keep, row[small].alias = scaled[small], large
        scaled[large] -= 1 - scaled[small]
        if scaled[large] < 1:
            stack[light - 1] = large
            heavy += 1
        else:
            light -= 1


cdef inline Py_ssize_t _find(Matching m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    """The number of the candidate pair (i, j), or -1."""
    cdef int64_t low = m.start[i], size = m.start[i + 1] - low, half
    if size == 0:
        return -1
    if size == (m.n_b if i < m.n_a else m.n_a):  # every pair is a candidate, as on short lists
        return m.slots[low + j - (m.n_a if i < m.n_a else 0)].pair
    while size > 1:
        half = size >> 1
        low += half * (m.slots[low + half].other <= j)
        size -= half
    return m.slots[low].pair if m.slots[low].other == j else -1


cdef inline double _weight(Matching m, Py_ssize_t i, Py_ssize_t j, Py_ssize_t pair) noexcept nogil:
    if pair < 0 and m.reach == 0:
        return -INFINITY
    return m.log_weight(min(i, j), max(i, j), pair)


cdef inline double _chance(Matching m, Py_ssize_t i, Py_ssize_t pair) noexcept nogil:
    """That record i proposes this pair."""
    cdef double blind = m.reach / (m.n_b if i < m.n_a else m.n_a)
    return (blind + (m.strength[pair] if pair >= 0 else 0)) / (m.total[i] + m.reach)


cdef inline double _unlisted(Matching m, Py_ssize_t links) except -1 nogil:
    if m.assumed_unlisted:
        return m.assumed_unlisted
    if isnan(m.unlisted[links]):
        with gil:
            m.fill(links)
    return m.unlisted[links]


cdef inline void _link(Matching m, Py_ssize_t i, Py_ssize_t j, Py_ssize_t pair, double weight) noexcept nogil:
    m.partner[i], m.partner[j] = j, i
    m.link_pair[i] = m.link_pair[j] = pair
    m.link_weight[i] = m.link_weight[j] = weight


cdef inline Py_ssize_t _first(Matching m, bint second) noexcept nogil:
    return m.n_a if second else 0


cdef inline Py_ssize_t _n_free(Matching m, bint second) noexcept nogil:
    return (m.n_b if second else m.n_a) - m.links


cdef inline void _put(Matching m, Py_ssize_t i, Py_ssize_t place) noexcept nogil:
    """Exchange record i with whichever is at this place of the roster."""
    cdef int32_t other = m.roster[place]
    m.roster[m.place[i]] = other
    m.place[other] = m.place[i]
    m.roster[place], m.place[i] = i, place


cdef inline void _cross(Matching m, Py_ssize_t i) noexcept nogil:
    """Put a record that has just been linked, or is about to be counted as free, at the first linked place."""
    _put(m, i, _first(m, i >= m.n_a) + _n_free(m, i >= m.n_a))
    m.activity[i] += m.adapting


cdef inline double _blind_share(Py_ssize_t n_free) noexcept nogil:
    return 0.5 if n_free <= FEW_FREE else 0.5 * FEW_FREE / n_free


cdef inline double _back_over_forth(Matching m, Py_ssize_t i, Py_ssize_t pair, Py_ssize_t n_free) noexcept nogil:
    """Record i's chance of proposing to delete a link over that of proposing to add it, from `n_free` free partners."""
    cdef double chance = _chance(m, i, pair), blind = _blind_share(n_free)
    return (DELETE + (1 - DELETE) * chance) / ((1 - blind) * chance + blind / n_free)


cdef inline int _move(Matching m, Py_ssize_t i) except -1 nogil:
    """One Metropolis-Hastings step. Its reverse is also a step of record i, so any fixed schedule is valid.

    With q(j) from `_chance` and R from `_back_over_forth`, the acceptance ratios are

        add j                             W_ij R / unlisted[T + 1]
        delete                            the inverse of that of adding the link back
        switch from j to a free k         W_ik q(j) / (W_ij q(k))
        swap j for k, the partner of l    W_ik W_lj q(j) / (W_ij W_lk q(k))

    The last two keep T, so S cancels.
    """
    cdef bint to_second = i < m.n_a
    cdef Py_ssize_t old = m.partner[i], new = old, n_free = _n_free(m, to_second)
    cdef Py_ssize_t rival, pair = -1, rival_pair = -1, degree, s
    cdef double x, share, weight, rival_weight = 0, gain
    cdef Slot* row
    if m.total[i] + m.reach == 0 or (old < 0 and n_free == 0):
        return 0
    x, share = uniform(m.rng), DELETE if old >= 0 else _blind_share(n_free)
    if x >= share:
        x = (x - share) / (1 - share) * (m.total[i] + m.reach)
        if x < m.total[i] or m.reach == 0:
            row, degree = &m.slots[m.start[i]], m.start[i + 1] - m.start[i]
            x *= degree / m.total[i]
            s = min(<Py_ssize_t> x, degree - 1)
            s = s if x - s < row[s].keep else row[s].alias
            new, pair = row[s].other, row[s].pair
        else:
            new = _first(m, to_second) + below(m.rng, m.n_b if to_second else m.n_a)
            pair = _find(m, i, new)
    elif old < 0:
        new = m.roster[_first(m, to_second) + below(m.rng, n_free)]
        pair = _find(m, i, new)

    if new == old:  # delete
        gain = exp(m.link_weight[i]) * _back_over_forth(m, i, m.link_pair[i], n_free + 1)
        if uniform(m.rng) * gain < _unlisted(m, m.links):
            m.partner[i] = m.partner[old] = -1
            _cross(m, i)
            _cross(m, old)
            m.links -= 1
        return 0

    rival = m.partner[new]
    if old < 0:  # add; taking a linked record is a switch, which that record proposes itself
        if rival < 0:
            weight = _weight(m, i, new, pair)
            if uniform(m.rng) * _unlisted(m, m.links + 1) < exp(weight) * _back_over_forth(m, i, pair, n_free):
                _link(m, i, new, pair, weight)
                m.links += 1
                _cross(m, i)
                _cross(m, new)
        return 0

    weight = _weight(m, i, new, pair)
    gain = weight - m.link_weight[i]
    if rival >= 0:  # swap, and otherwise switch
        if m.reach == 0:
            rival_pair = _find(m, rival, old)
        rival_weight = _weight(m, rival, old, rival_pair)
        gain += rival_weight - m.link_weight[new]
    if uniform(m.rng) * _chance(m, i, pair) < exp(gain) * _chance(m, i, m.link_pair[i]):
        _link(m, i, new, pair, weight)
        if rival >= 0:
            _link(m, rival, old, _find(m, rival, old), rival_weight)
        else:
            m.partner[old] = -1
            _put(m, old, m.place[new])
    return 0

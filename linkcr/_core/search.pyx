"""The search for plausible pairs: blocks of rows that share keys, split by further keys until they are small.

Within a block it keeps the pairs with Σ_f log(m_f(γ_f) / u_f(γ_f)) ≥ threshold, the weight of Fellegi and Sunter (1969)
with a term for the rarity of each agreed value. An upper bound from the sketches rules out most pairs before any is
scored.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport free, malloc

from linkcr._core.bits cimport has_popcount, prefetch
from linkcr._core.scoring cimport SIZES, Rows, Scorer, Value, is_open, least_level, sketch_cell

import numpy as np

from linkcr._core.scoring import VALUE

cdef enum:
    REPORT_WORK = 1 << 22  # the work between calls of `receive`, in rows grouped or pairs bounded
    SCORING_WORK = 16  # what scoring a pair counts for
    BATCH = 1 << 15
    WAITING = 128  # pairs that are scored together, field by field, so that their reads of memory overlap
    FEW = 4  # a block this small is first checked for any pair that belongs to it
    NEVER = -32768  # the lowest weight that a short holds
    AHEAD = 16  # rows fetched beyond the current block
    CACHED = 1536  # the rows of a block this small are fetched once, and stay in the cache

#: The search counts log weights in integers, with this many to the unit, so that a field's weight fits in 16 bits. They
#: are rounded up, which can admit a pair just under the threshold but loses none.
WEIGHT_UNIT = 256

cdef struct Column:  # a field in which the rows of a block can differ
    int32_t field
    int32_t disagreed  # whether pairs that agree on it belong to an earlier branch

_COLUMN = np.dtype([("field", "i4"), ("disagreed", "i4")])


@cython.final
cdef class Search:
    """Finds the pairs whose log weight, rounded up, reaches `threshold`, each once. One object serves one thread.

    A pair belongs to the block reached by the keys it agrees on, taken in `key_order` until the block has at most
    `block_limit` rows. Keys of a field whose exact key (the first of the field) agreed are passed over, and so is a
    branch that a true pair reaches with less than `least_reach`. With `across`, pairs inside an exclusive list are
    left out. `index` is a `KeyTables`, with its `keys`.

    `receive(left, right, levels, codes)` is called with batches, some empty; it may raise to end the search. `levels`
    and one row's `codes` have shape (fields, pairs). A pair with a row of a record that is read twice is judged
    by its bound alone, and comes without them.
    """

    cdef Rows rows
    cdef const Value[:, ::1] values  # (rows, fields)
    cdef const int32_t[:, ::1] keys  # (rows, n_keys + 2 or more): keys, exclusive list, and whether it is read twice
    cdef const int32_t[:, ::1] codes  # (fields, rows)
    cdef const int32_t[::1] key_field, key_order  # (n_keys,)
    cdef const int32_t[::1] key_of_value  # key k of code c is at key_start[k] + 1 + c, and is 0 for a missing value
    cdef const int64_t[::1] key_start
    cdef const double[::1] agreement  # (n_keys,): the chance that a true pair agrees on it
    cdef const short[:, ::1] best_weight, level_weight  # (fields, 256): the greatest from a level on, and its own
    cdef const short[:, ::1] cell_weight  # (fields, cells): `best_weight` at the best level of each `sketch_cell`
    cdef const uint8_t[::1] wanted  # (rows,), if `sampling`
    cdef int32_t[::1] tally  # by a key's value: for `_group`, and zero between its calls
    cdef int32_t[::1] disagreed  # by key: all bits set if pairs that agree on it belong to an earlier branch, or 0
    cdef int32_t[::1] block_list  # (block_limit,): each row's exclusive list, or -1
    cdef Column[::1] columns  # of `block`
    cdef Value[::1] block  # the current block's values, row by row
    cdef int32_t[:, ::1] screened  # (2, block_limit): the partners that `screen` passed, and their bounds
    cdef uint8_t[::1] field_agreed  # (fields,): whether the current block shares the field's value
    cdef int32_t[:, ::1] waiting  # (3, WAITING): the `n_waiting` pairs that passed their bound, and their weights
    cdef int32_t[:, :, ::1] waiting_codes  # (fields, WAITING, 2)
    cdef uint8_t[:, ::1] waiting_levels  # (fields, WAITING)
    cdef const int32_t[::1] scoring_order  # of the fields
    cdef int32_t[:, ::1] found  # (2, BATCH): the `n_found` pairs that wait to be reported
    cdef int32_t[:, ::1] found_codes  # (BATCH, fields), as is `found_levels`
    cdef uint8_t[:, ::1] found_levels
    cdef int64_t work  # since the last report
    cdef int threshold, block_limit, n_waiting, n_found, first_turn, part, parts, n_keys
    cdef bint across, sampling
    cdef double least_reach
    cdef object receive

    def __init__(
        self, Rows rows, index, keys, bint across, int threshold, int block_limit, double least_reach, receive
    ):
        self.rows, self.values, self.codes, self.keys = rows, rows.values, index.codes, keys
        self.key_of_value, self.key_start = index.key_of_value, index.key_start
        self.key_field, self.agreement, self.n_keys = index.key_field, index.agreement, len(index.key_field)
        self.level_weight, self.best_weight, self.cell_weight = index.level_weight, index.best_weight, index.cell_weight
        self.across, self.threshold, self.block_limit, self.least_reach = across, threshold, block_limit, least_reach
        self.receive, self.key_order = receive, index.key_order
        self.tally = np.zeros(np.diff(index.key_start).max(), np.int32)
        self.field_agreed = np.zeros(self.values.shape[1], np.uint8)
        self.disagreed = np.zeros(self.keys.shape[1], np.int32)
        self.block_list = np.empty(block_limit, np.int32)
        self.columns = np.empty(self.values.shape[1], _COLUMN)
        self.block = np.empty(<Py_ssize_t> block_limit * self.values.shape[1], VALUE)
        self.screened = np.empty((2, block_limit), np.int32)
        self.waiting, self.scoring_order = np.empty((3, WAITING), np.int32), index.key_field[:self.values.shape[1]]
        self.waiting_codes = np.empty((self.values.shape[1], WAITING, 2), np.int32)
        self.waiting_levels = np.empty((self.values.shape[1], WAITING), np.uint8)
        self.found = np.empty((2, BATCH), np.int32)
        self.found_codes = np.zeros((BATCH, self.values.shape[1]), np.int32)
        self.found_levels = np.zeros((BATCH, self.values.shape[1]), np.uint8)

    def run(self, const int32_t[::1] rows, int first_turn, int part, int parts, wanted=None):
        """Search one of `parts` of the blocks of `rows` that begin with the key in turn `first_turn`.

        Taken by key and then by part, the pairs come in the same order for any number of parts. With `wanted`, only
        the pairs that hold a row so marked are found; those rows must come first.
        """
        self.first_turn, self.part, self.parts, self.sampling = first_turn, part, parts, wanted is not None
        if self.sampling:
            self.wanted = wanted
        if rows.shape[0] > self.block_limit or (rows.shape[0] > 1 and first_turn == 0 and part == 0):
            with nogil:
                self._visit(&rows[0], rows.shape[0], 0, 1)
                self._score_waiting()
        self._report()

    cdef int _report(self) except -1 with gil:
        cdef int n = self.n_found
        self.n_found = self.work = 0
        pairs = np.asarray(self.found)[:, :n]
        levels, codes = np.asarray(self.found_levels)[:n].T.copy(), np.asarray(self.found_codes)[:n].T.copy()
        self.receive(pairs.min(axis=0), pairs.max(axis=0), levels, codes)
        return 0

    cdef int _visit(self, const int32_t* rows, int size, int next_turn, double reach) except -1 nogil:
        cdef int turn, key, field
        cdef bint top = next_turn == 0
        if size <= self.block_limit:
            return self._compare_all(rows, size)
        for turn in range(next_turn, self.n_keys):
            key = self.key_order[turn]
            field = self.key_field[key]
            if self.field_agreed[field]:
                continue
            if reach < self.least_reach:
                break
            if not top or turn == self.first_turn:
                self.field_agreed[field] = key < self.values.shape[1]
                self._split(rows, size, turn, reach * self.agreement[key], top)
                self.field_agreed[field] = False
            self.disagreed[key] = -1
            reach *= 1 - self.agreement[key]
        for turn in range(next_turn, self.n_keys):
            self.disagreed[self.key_order[turn]] = 0
        return 0

    cdef int _split(self, const int32_t* rows, int size, int turn, double reach, bint top) except -1 nogil:
        """Group the rows by the key in this turn, and visit each group."""
        cdef int32_t* grouped = <int32_t*> malloc((3 * <size_t> size + 2) * sizeof(int32_t))
        if grouped == NULL:
            raise MemoryError()
        cdef int32_t* ends = grouped + size + 1
        cdef int i, groups, at = 0, fetched = 0
        try:
            groups = self._group(rows, size, self.key_order[turn], grouped, ends, ends + size + 1)
            for i in range(groups):
                if not top or <int64_t> at * self.parts // ends[groups - 1] == self.part:
                    if (top or size > CACHED) and ends[i] - at <= CACHED:
                        fetched = max(fetched, at)
                        while fetched < min(ends[i] + AHEAD, ends[groups - 1]):
                            self._fetch(grouped[fetched])
                            fetched += 1
                    self._visit(grouped + at, ends[i] - at, turn + 1, reach)
                at = ends[i]
        finally:
            free(grouped)
        self.work += size
        return self._report() if self.work > REPORT_WORK else 0

    cdef inline void _fetch(self, int32_t row) noexcept nogil:
        cdef Py_ssize_t f
        for f in range(0, self.keys.shape[1], 16):
            prefetch(&self.keys[row, f])
        for f in range(0, self.values.shape[1] - 1, 4):
            prefetch(&self.values[row, f])
        prefetch(&self.values[row, self.values.shape[1] - 1])

    cdef int _group(
        self, const int32_t* rows, int size, int key, int32_t* grouped, int32_t* ends, int32_t* codes
    ) noexcept nogil:
        """A stable counting sort into groups of two or more, in order of first appearance. Returns their number."""
        cdef const int32_t* code_of = &self.keys[0, key]
        cdef int32_t* tally = &self.tally[0]
        cdef Py_ssize_t stride = self.keys.shape[1]
        cdef int i, code, count, place, distinct = 0, groups = 0, at = 0, n_wanted = size
        if self.sampling:
            n_wanted = 0
            while n_wanted < size and self.wanted[rows[n_wanted]]:
                n_wanted += 1
        if size > CACHED:  # a field's codes alone take less room in the cache
            code_of = &self.codes[self.key_field[key], 0]
            for i in range(size):
                codes[i] = code_of[rows[i]]
            code_of = &self.key_of_value[self.key_start[key] + 1]
            for i in range(size):
                codes[i] = code_of[codes[i]]
        else:
            for i in range(size):
                codes[i] = code_of[rows[i] * stride]
                prefetch(tally + codes[i])
        # The branches here could not be predicted, so they are written as arithmetic.
        for i in range(n_wanted):
            code = ends[distinct] = codes[i]
            count = tally[code]
            distinct += count == 0
            tally[code] = count + 1
        for i in range(n_wanted, size):
            tally[codes[i]] += tally[codes[i]] > 0
        tally[0] = 0
        for i in range(distinct):
            code = ends[groups] = ends[i]
            count = tally[code]
            place = -(count > 1)
            tally[code] = (at + 1) & place  # one more than where the group's next row goes, or 0
            at += count & place
            groups -= place
        if groups == 0:
            return 0
        for i in range(size):
            place = tally[codes[i]]
            grouped[place - 1 + ((size + 1) & -(place == 0))] = rows[i]  # the last entry takes the rows in no group
            tally[codes[i]] = place + (place > 0)
        for i in range(groups):
            code = ends[i]
            ends[i], tally[code] = tally[code] - 1, 0
        return groups

    cdef int _compare_all(self, const int32_t* rows, int size) except -1 nogil:
        cdef int32_t* lists = &self.block_list[0]
        cdef int32_t* partners = &self.screened[0, 0]
        cdef int32_t* bounds = &self.screened[1, 0]
        cdef int i, j, own, fields, shared, n_screened, others = 0
        for i in range(size):
            lists[i] = self.keys[rows[i], self.n_keys] if self.across else -1
        if size <= FEW and not self._any_belongs(rows, size):  # these are mostly true pairs, found by an earlier key
            return 0
        fields = self._copy_block(rows, size, &shared)
        for i in range(size - 1):
            if self.sampling and not self.wanted[rows[i]]:
                break
            own, others = lists[i] if lists[i] >= 0 else -2, max(others, i + 1)
            while others < size and lists[others] == own:
                others += 1
            if others == size and own >= 0:  # the rest are all in this row's list
                break
            n_screened = screen(self, fields, i, others, size, self.threshold - shared)
            for j in range(n_screened):
                if lists[partners[j]] != own and self._belongs_here(rows[i], rows[partners[j]]):
                    self._queue(rows[i], rows[partners[j]], shared + bounds[j])
            self.work += size - others
            if self.work > REPORT_WORK:
                self._report()
        return 0

    cdef inline int _copy_block(self, const int32_t* rows, int size, int* shared) noexcept nogil:
        """Copy the fields in which the rows can differ, and return their number. The others weigh `shared`."""
        cdef const Value* values = &self.values[0, 0]
        cdef const Value* row
        cdef Value* copy = &self.block[0]
        cdef Py_ssize_t stride = self.values.shape[1], f
        cdef int i, key, column, fields = 0
        shared[0] = 0
        for key in range(stride):
            f = self.key_field[key]
            self.columns[fields] = Column(f, self.disagreed[key])
            shared[0] += values[rows[0] * stride + f].rarity * self.field_agreed[f]
            fields += not self.field_agreed[f]
        for i in range(size):
            row = values + rows[i] * stride
            for column in range(fields):
                copy[0] = row[self.columns[column].field]
                if self.columns[column].disagreed:  # a pair that agrees on it belongs elsewhere
                    copy.rarity = NEVER & -(copy.code >= 0)
                copy += 1
        return fields

    cdef inline bint _any_belongs(self, const int32_t* rows, int size) noexcept nogil:
        cdef int i, j
        for i in range(size):
            for j in range(i):
                if self.block_list[i] != self.block_list[j] or self.block_list[i] < 0:
                    if self._belongs_here(rows[i], rows[j]):
                        return True
        return False

    cdef inline bint _belongs_here(self, int32_t one, int32_t other) noexcept nogil:
        cdef const int32_t* a = &self.keys[one, 0]
        cdef const int32_t* b = &self.keys[other, 0]
        cdef const int32_t* disagreed = &self.disagreed[0]
        cdef Py_ssize_t key
        cdef int32_t shared = 0
        for key in range(self.keys.shape[1]):
            shared |= a[key] & disagreed[key] & -(a[key] == b[key])
        return shared == 0

    cdef inline int _queue(self, int32_t one, int32_t other, int bound) except -1 nogil:
        """Note the pair's values while they are in the cache. A row that is read twice has none to score."""
        cdef const Value* a = &self.values[one, 0]
        cdef const Value* b = &self.values[other, 0]
        cdef Py_ssize_t f, n = self.n_waiting
        cdef bint scored = not (self.keys[one, self.n_keys + 1] | self.keys[other, self.n_keys + 1])
        for f in range(self.values.shape[1]):
            self.waiting_levels[f, n] = least_level(a + f, b + f, &self.rows.best_level[f, 0]) * scored
            self.waiting_codes[f, n, 0], self.waiting_codes[f, n, 1] = a[f].code, b[f].code
        self.waiting[0, n], self.waiting[1, n], self.waiting[2, n] = one, other, bound
        self.n_waiting += 1
        self.work += SCORING_WORK
        return self._score_waiting() if self.n_waiting == WAITING else 0

    cdef int _score_waiting(self) except -1 nogil:
        """Replace the bounds by the weights, field by field, and keep the pairs that do not fall short on the way."""
        cdef int32_t[2 * WAITING] codes
        cdef int32_t[WAITING] undecided
        cdef int32_t* weight = &self.waiting[2, 0]
        cdef Py_ssize_t i, f, turn, p, n_open, n = self.n_waiting
        cdef int least, level, last
        self.n_waiting = 0
        for turn in range(self.scoring_order.shape[0]):
            f, n_open = self.scoring_order[turn], 0
            last = (<Scorer> self.rows.scorers[f]).last
            for p in range(n):
                undecided[n_open] = p
                codes[2 * n_open], codes[2 * n_open + 1] = self.waiting_codes[f, p, 0], self.waiting_codes[f, p, 1]
                n_open += is_open(self.waiting_levels[f, p], last) & (weight[p] >= self.threshold)
            (<Scorer> self.rows.scorers[f]).fetch(codes, 2 * n_open)
            for i in range(n_open):
                p, least = undecided[i], self.waiting_levels[f, undecided[i]]
                level = (<Scorer> self.rows.scorers[f]).level(codes[2 * i], codes[2 * i + 1], least, NULL)
                self.waiting_levels[f, p] = level
                weight[p] += self.level_weight[f, level] - self.best_weight[f, least]
        for p in range(n):
            for f in range(self.values.shape[1]):
                self.found_levels[self.n_found, f] = self.waiting_levels[f, p]
                self.found_codes[self.n_found, f] = self.waiting_codes[f, p, 0]
            self.found[0, self.n_found], self.found[1, self.n_found] = self.waiting[0, p], self.waiting[1, p]
            self.n_found += weight[p] >= self.threshold
        return self._report() if self.n_found > BATCH - WAITING else 0


cdef inline int _screen(Search search, int fields, int i, int first, int size, int least, bint native) noexcept nogil:
    """List in `screened` the block's rows from `first` on whose bound with row i reaches `least`, and count them."""
    cdef const Value* a = &search.block[i * fields]
    cdef const Value* b = &search.block[first * fields]
    cdef const Column* columns = &search.columns[0]
    cdef const short* cell_weight = &search.cell_weight[0, 0]
    cdef int32_t* partners = &search.screened[0, 0]
    cdef int32_t* bounds = &search.screened[1, 0]
    cdef Py_ssize_t j, c
    cdef int bound, term, n_screened = 0
    for j in range(first, size):
        bound = 0
        for c in range(fields):
            term = cell_weight[columns[c].field * SIZES * SIZES * SIZES + sketch_cell(a + c, b + c, native)]
            bound += term + ((a[c].rarity - term) & -(a[c].code == b[c].code))
        partners[n_screened], bounds[n_screened] = j, bound
        n_screened += bound >= least
        b += fields
    return n_screened


cdef int _screen_natively(Search search, int fields, int i, int first, int size, int least) noexcept nogil:
    return _screen(search, fields, i, first, size, least, True)


cdef int _screen_portably(Search search, int fields, int i, int first, int size, int least) noexcept nogil:
    return _screen(search, fields, i, first, size, least, False)


# The innermost loop is chosen once, by whether the processor counts bits.
cdef int (*screen)(Search, int, int, int, int, int) noexcept nogil
screen = _screen_natively if has_popcount() else _screen_portably

"""Summaries of partitions that are stored as changes from one draw to the next.

Draw t is the one before, or `first_draw`, with ``labels[record[c]] = label[c]`` for c from ``start[t]`` up to
``start[t + 1]``. Labels lie in [0, records). While draws are replayed, each cluster is a linked list: `head` gives a
label's first record, `after` a record's next, and -1 ends it.
"""

from libc.stdint cimport int32_t, int64_t

from linkcr._core.bits cimport prefetch

import numpy as np

cdef enum:
    AHEAD = 8  # changes between the stages of fetching their memory


def replay(int32_t[::1] labels, const int32_t[::1] record, const int32_t[::1] label):
    """Apply changes to `labels`, in order."""
    cdef Py_ssize_t c
    with nogil:
        for c in range(record.shape[0]):
            labels[record[c]] = label[c]


def first_members(const int32_t[::1] labels):
    """Relabel each cluster by its lowest record. Labels lie in [0, records)."""
    cdef Py_ssize_t i, n = labels.shape[0]
    result = np.empty(n, np.int32)
    cdef int32_t[::1] out = result
    cdef int32_t[::1] first = np.full(n, -1, np.int32)
    with nogil:
        for i in range(n):
            if first[labels[i]] < 0:
                first[labels[i]] = i
            out[i] = first[labels[i]]
    return result


cdef inline void _join(
    int32_t[::1] head, int32_t[::1] after, int32_t[::1] labels, int32_t record, int32_t label
) noexcept nogil:
    after[record] = head[label]
    head[label] = record
    labels[record] = label


cdef inline void _leave(int32_t[::1] head, int32_t[::1] after, int32_t label, int32_t record) noexcept nogil:
    cdef int32_t member = head[label]
    if member == record:
        head[label] = after[record]
        return
    while after[member] != record:
        member = after[member]
    after[member] = after[record]


cdef struct Events:  # the three rows of `pair_events`' output
    int64_t count  # it goes on past `capacity`, so that the caller learns how much room is needed
    int64_t capacity
    int32_t* left
    int32_t* right
    int32_t* amount


cdef inline void _emit(
    Events* events, int32_t[::1] after, int32_t member, int32_t record, int32_t amount
) noexcept nogil:
    while member >= 0:
        if events.count < events.capacity:
            events.left[events.count] = min(member, record)
            events.right[events.count] = max(member, record)
            events.amount[events.count] = amount
        events.count += 1
        member = after[member]


def pair_events(
    const int32_t[::1] first_draw,
    const int64_t[::1] start,
    const int32_t[::1] record,
    const int32_t[::1] label,
    int32_t[:, ::1] out,
):
    """Write rows (left, right, amount) whose sum over a pair is the number of draws in which it is linked.

    Joining at draw t adds the draws that remain, and parting takes them back, so the work follows the number of
    changes. Returns the number of events; those beyond the width of `out` are counted and not written.
    """
    cdef Py_ssize_t n = first_draw.shape[0], n_draws = start.shape[0] - 1, i, t, c
    cdef int32_t[::1] head = np.full(n, -1, np.int32)
    cdef int32_t[::1] after = np.full(n, -1, np.int32)
    cdef int32_t[::1] labels = np.empty(n, np.int32)
    cdef Events events = Events(0, out.shape[1], &out[0, 0], &out[1, 0], &out[2, 0])
    with nogil:
        for i in range(n):
            _emit(&events, after, head[first_draw[i]], i, n_draws)
            _join(head, after, labels, i, first_draw[i])
        for t in range(n_draws):
            for c in range(start[t], start[t + 1]):
                if c + 2 * AHEAD < record.shape[0]:
                    prefetch(&labels[record[c + 2 * AHEAD]])
                    prefetch(&after[record[c + 2 * AHEAD]])
                    prefetch(&head[labels[record[c + AHEAD]]])
                    prefetch(&after[labels[record[c + AHEAD]]])
                    prefetch(&head[label[c + AHEAD]])
                    prefetch(&after[label[c + AHEAD]])
                i = record[c]
                _leave(head, after, labels[i], i)
                _emit(&events, after, head[labels[i]], i, t - n_draws)
            for c in range(start[t], start[t + 1]):
                _emit(&events, after, head[label[c]], record[c], n_draws - t)
                _join(head, after, labels, record[c], label[c])
    return events.count


def agglomerate(
    const int32_t[::1] left,
    const int32_t[::1] right,
    const int64_t[::1] start,
    const int32_t[::1] neighbour,
    const double[::1] probability,
    int64_t[::1] exclusive,
    double threshold,
):
    """Take pairs in order, and merge their clusters when the mean probability across them exceeds `threshold`.

    (`start`, `neighbour`, `probability`) is the symmetric matrix of pair probabilities in CSR form. Clusters whose
    `exclusive` bits overlap never merge; the array is overwritten. Returns a label for each record.
    """
    cdef Py_ssize_t n = exclusive.shape[0], p, e
    cdef int32_t small, large, member, following
    cdef double total
    result = np.arange(n, dtype=np.int32)
    cdef int32_t[::1] labels = result
    cdef int32_t[::1] head = result.copy()
    cdef int32_t[::1] after = np.full(n, -1, np.int32)
    cdef int64_t[::1] size = np.ones(n, np.int64)
    with nogil:
        for p in range(left.shape[0]):
            small, large = labels[left[p]], labels[right[p]]
            if small == large or exclusive[small] & exclusive[large]:
                continue
            if size[small] > size[large]:
                small, large = large, small
            total = 0
            member = head[small]
            while member >= 0:
                for e in range(start[member], start[member + 1]):
                    if labels[neighbour[e]] == large:
                        total += probability[e]
                member = after[member]
            if total <= threshold * size[small] * size[large]:
                continue
            member = head[small]
            while member >= 0:
                following = after[member]
                _join(head, after, labels, member, large)
                member = following
            size[large] += size[small]
            exclusive[large] |= exclusive[small]
    return result


cdef inline Py_ssize_t _close(
    int32_t member, int32_t[::1] after, int64_t fingerprint, int64_t lasted, int64_t[:, ::1] out, Py_ssize_t count
) noexcept nogil:
    while member >= 0 and lasted:
        out[0, count], out[1, count], out[2, count] = member, fingerprint, lasted
        count += 1
        member = after[member]
    return count


def cluster_spells(
    const int32_t[::1] first_draw,
    const int64_t[::1] start,
    const int32_t[::1] record,
    const int32_t[::1] label,
    const int64_t[::1] key,
):
    """Rows (record, cluster, draws): the record was in exactly that cluster for so many draws in a row.

    A cluster is named by the exclusive or of its members' `key`.
    """
    cdef Py_ssize_t n = first_draw.shape[0], n_draws = start.shape[0] - 1, count = 0, i, t, c, side
    cdef int32_t touched
    cdef int32_t[::1] head = np.full(n, -1, np.int32)
    cdef int32_t[::1] after = np.full(n, -1, np.int32)
    cdef int32_t[::1] labels = np.empty(n, np.int32)
    cdef int64_t[::1] fingerprint = np.zeros(n, np.int64)
    cdef int64_t[::1] since = np.zeros(n, np.int64)
    cdef int64_t[:, ::1] out = np.empty((3, 2 * n), np.int64)
    with nogil:
        for i in range(n):
            _join(head, after, labels, i, first_draw[i])
            fingerprint[first_draw[i]] ^= key[i]
        for t in range(n_draws):
            for c in range(start[t], start[t + 1]):
                for side in range(2):
                    touched = label[c] if side else labels[record[c]]
                    count = _close(head[touched], after, fingerprint[touched], t - since[touched], out, count)
                    since[touched] = t
                i = record[c]
                fingerprint[labels[i]] ^= key[i]
                fingerprint[label[c]] ^= key[i]
                _leave(head, after, labels[i], i)
                _join(head, after, labels, i, label[c])
            if count + n > out.shape[1]:  # a draw, or the end, closes at most one spell for each record
                with gil:
                    out = np.hstack([out, np.empty_like(out)])
        for i in range(n):
            count = _close(head[i], after, fingerprint[i], n_draws - since[i], out, count)
    return np.asarray(out)[:, :count]


cdef struct Watched:  # a label's cluster, in `count_agreement`
    int64_t mismatch  # the exclusive or of its members' keys and those of the person that it should be
    int32_t since  # the draw in which it last changed
    int32_t agreeing  # the draws before that in which it was that person

_WATCHED = np.dtype([("mismatch", "i8"), ("since", "i4"), ("agreeing", "i4")])


cdef inline void _toggle(Watched* cluster, int64_t key, int32_t draw) noexcept nogil:
    cluster.agreeing += (draw - cluster.since) * (cluster.mismatch == 0)
    cluster.mismatch, cluster.since = cluster.mismatch ^ key, draw


def count_agreement(
    const int32_t[::1] first_draw,
    const int64_t[::1] start,
    const int32_t[::1] record,
    const int32_t[::1] label,
    const int64_t[::1] key,
    wanted,
):
    """For each label, the draws in which the exclusive or of its records' `key` is the `wanted` one."""
    cdef Py_ssize_t n = first_draw.shape[0], n_draws = start.shape[0] - 1, i, t, c
    cdef int32_t[::1] labels = np.array(first_draw)
    result = np.zeros(n, _WATCHED)
    result["mismatch"] = wanted
    cdef Watched[::1] clusters = result
    with nogil:
        for i in range(n):
            clusters[labels[i]].mismatch ^= key[i]
        for t in range(n_draws):
            for c in range(start[t], start[t + 1]):
                if c + 2 * AHEAD < record.shape[0]:
                    prefetch(&labels[record[c + 2 * AHEAD]])
                    prefetch(&key[record[c + AHEAD]])
                    prefetch(&clusters[labels[record[c + AHEAD]]])
                    prefetch(&clusters[label[c + AHEAD]])
                i = record[c]
                _toggle(&clusters[labels[i]], key[i], t)
                _toggle(&clusters[label[c]], key[i], t)
                labels[i] = label[c]
        for i in range(n):
            _toggle(&clusters[i], 0, n_draws)
    return result["agreeing"]


def share_out(
    const int32_t[::1] first_draw,
    const int64_t[::1] ends,
    const int32_t[::1] record,
    const int32_t[::1] label,
    const int32_t[::1] place,
    const int32_t[::1] source,
    const int32_t[::1] wanted,
    const double[::1] per_list,
    double per_person,
):
    """The `wanted` records' people and terms, of shape (wanted, draws), in the draws whose changes stop at `ends`.

    A person's records share `per_person` equally, and those on list k share ``per_list[k]`` too. All but `record` and
    `label` go by `place`, which numbers the records that are followed, and gives the others one spare number.
    """
    cdef Py_ssize_t n = source.shape[0], t, c, i, begin = 0
    cdef int32_t r
    cdef int32_t[::1] person = np.array(first_draw)
    cdef int32_t[:, ::1] on_list = np.zeros((n + 1, per_list.shape[0] + 1), np.int32)  # the last column is the total
    cdef Py_ssize_t total = per_list.shape[0]
    shape = wanted.shape[0], ends.shape[0]
    result = np.empty(shape, np.int32), np.empty(shape, np.float32)
    cdef int32_t[:, ::1] seen = result[0]
    cdef float[:, ::1] terms = result[1]
    with nogil:
        for r in range(n):
            on_list[person[r], source[r]] += 1
            on_list[person[r], total] += 1
        for t in range(ends.shape[0]):
            for c in range(begin, ends[t]):
                r = place[record[c]]
                if r < n:
                    on_list[person[r], source[r]] -= 1
                    on_list[person[r], total] -= 1
                    person[r] = place[label[c]]
                    on_list[person[r], source[r]] += 1
                    on_list[person[r], total] += 1
            begin = ends[t]
            for i in range(wanted.shape[0]):
                r = wanted[i]
                seen[i, t] = person[r]
                terms[i, t] = per_list[source[r]] / on_list[person[r], source[r]]
                terms[i, t] += per_person / on_list[person[r], total]
    return result

from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t


cdef struct Slot:  # one candidate of a record, and one column of that record's alias table
    int32_t other  # the record at the far end
    int32_t pair  # the pair's number, the same from both ends
    int32_t alias  # the place in the row that is taken with chance 1 - keep
    float keep


cdef class Matching:
    # Invariants: `partner` is symmetric, and the two ends of a link have the same `link_pair` and `link_weight`. Each
    # list's part of `roster` has its free records first, and `place` is the inverse permutation.
    cdef readonly Py_ssize_t n_a, n_b, links, n_draws  # `links` is T
    cdef public bint adapting  # true in warm-up, when the proposals may be tuned
    cdef Py_ssize_t n, n_parameters, n_changes, n_sweeps  # n is n_a + n_b; only sweeps while `adapting` are counted
    cdef double reach  # the strength of a record's uniform proposals together; 0 if only candidates can be linked
    cdef double assumed_unlisted  # if not 0, it stands in for every entry of `unlisted`
    cdef object generator, fill
    cdef bitgen_t* rng
    cdef const int64_t[::1] start  # (n + 1,): where each record's row of `slots` begins
    cdef const int32_t[::1] number  # (n,): a record's number in the stored draws
    cdef double[::1] unlisted  # at T, S(T - 1) / S(T), the mean number on neither list; NaN until `fill` sets it
    cdef Slot[::1] slots  # (2 * pairs,)
    cdef float[::1] strength  # (pairs,): a candidate is proposed in proportion to it
    cdef double[::1] total  # (n,): the sum of `strength` over a record's candidates
    cdef double[::1] link_weight  # (n,): the log weight of a record's link, if it has one
    cdef int32_t[::1] partner  # (n,): -1 for a free record
    cdef int32_t[::1] link_pair  # (n,): the link's number among the candidates, or -1 if it is not one
    cdef int32_t[::1] label  # (n,): in the last stored draw
    cdef int32_t[::1] roster, place  # (n,): the records, and where each stands among them
    cdef int32_t[::1] schedule  # (visits,): the records that propose in a sweep, in order
    cdef int32_t[::1] activity  # (n,): how often a record's own link was added or deleted while `adapting`
    cdef int32_t[:, ::1] changes  # (capacity, 2): record and new label, of which `n_changes` are filled
    cdef int64_t[:, ::1] counts  # (capacity, 2): each draw's links, and where its changes end
    cdef double[:, ::1] trace  # (capacity, n_parameters)

    cdef void prepare(self) noexcept nogil
    cdef double log_weight(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t pair) noexcept nogil
    cdef void update_parameters(self) noexcept nogil
    cdef void write_parameters(self, double* out) noexcept nogil

    cdef void _tune(self, int32_t* stack, double* scaled) noexcept nogil
    cdef int _move_all(self) except -1 nogil
    cdef int _sweep(self) except -1 nogil
    cdef void _record(self) noexcept nogil

from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t


cdef struct Slot:
    int32_t other
    int32_t pair
    int32_t alias
    float keep


cdef class Matching:
    cdef readonly Py_ssize_t n_a, n_b, links, n_draws
    cdef public bint adapting
    cdef Py_ssize_t n, n_parameters, n_changes, n_sweeps
    cdef double reach, assumed_unlisted
    cdef object generator, fill
    cdef bitgen_t* rng
    cdef const int64_t[::1] start
    cdef const int32_t[::1] number
    cdef double[::1] unlisted
    cdef Slot[::1] slots
    cdef float[::1] strength
    cdef double[::1] total, link_weight
    cdef int32_t[::1] partner, link_pair, label, roster, place, schedule, activity
    cdef int32_t[:, ::1] changes
    cdef int64_t[:, ::1] counts
    cdef double[:, ::1] trace

    cdef void prepare(self) noexcept nogil
    cdef double log_weight(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t pair) noexcept nogil
    cdef void update_parameters(self) noexcept nogil
    cdef void write_parameters(self, double* out) noexcept nogil

    cdef void _tune(self, int32_t* stack, double* scaled) noexcept nogil
    cdef int _move_all(self) except -1 nogil
    cdef int _sweep(self) except -1 nogil
    cdef void _record(self) noexcept nogil

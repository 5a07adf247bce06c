cimport cython
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t


@cython.final
cdef class Parameters:
    cdef const int32_t[:, ::1] cell
    cdef const int32_t[::1] context_field
    cdef const int32_t[::1] n_levels
    cdef const int32_t[:, :, ::1] factor_of
    cdef const double[::1] shape
    cdef const double[::1] prior_rate
    cdef const double[:, ::1] pair_counts
    cdef const double[:, ::1] least_counts
    cdef const double[:, ::1] truncation
    cdef const double[:, ::1] fixed_u
    cdef const double[:, ::1] habit
    cdef const double[:, ::1] missed
    cdef const int32_t[:, ::1] repeats
    cdef const int64_t[::1] pattern_counts
    cdef const int64_t[::1] table
    cdef double[::1] factor
    cdef double[::1] rate
    cdef const double[::1] growth
    cdef double[::1] log_weight
    cdef double[:, ::1] seen
    cdef double[:, ::1] share
    cdef double[:, ::1] counts
    cdef double[:, ::1] sums
    cdef bitgen_t* rng
    cdef object generator

    cdef void update(self, double[:, ::1] m, double[:, ::1] u) noexcept nogil
    cdef void _count_levels(self) noexcept nogil
    cdef double _multiply_factors(self, Py_ssize_t c) noexcept nogil
    cdef void _draw_factors(self, int block) noexcept nogil
    cdef void _average_shares(self, double[:, ::1] m) noexcept nogil
    cdef void _draw_sequentially(self, Py_ssize_t f, const double* truncation, double* out) noexcept nogil
    cdef void _draw_truncated(self, double[:, ::1] m) noexcept nogil
    cdef void _draw_u(self, double[:, ::1] u) noexcept nogil
    cdef void _weigh_patterns(self, double[:, ::1] u) noexcept nogil
    cdef void _draw_rates(self) noexcept nogil

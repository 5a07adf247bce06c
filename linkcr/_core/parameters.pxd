cimport cython
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t


@cython.final
cdef class Parameters:
    cdef const int32_t[:, ::1] cell  # (patterns, fields): flat positions in a (contexts, levels) array, -1 if missing
    cdef const int32_t[::1] context_field  # (contexts,)
    cdef const int32_t[::1] n_levels  # (fields,); an axis of levels is padded to the longest
    cdef const int32_t[:, :, ::1] factor_of  # (blocks, contexts, levels): positions in `factor`
    cdef const double[::1] shape  # (factors,): with `prior_rate`, their gamma priors
    cdef const double[::1] prior_rate
    cdef const double[:, ::1] pair_counts  # (fields, levels): over all pairs that could match
    cdef const double[:, ::1] least_counts  # (fields, levels): a floor on `pair_counts` less the links
    cdef const double[:, ::1] truncation  # (fields, levels), or no rows if m is a product of factors
    cdef const double[:, ::1] fixed_u  # (fields, levels), or no rows if u is drawn
    cdef const double[:, ::1] habit  # (contexts, levels): a known factor of m
    cdef const double[:, ::1] missed  # (contexts, levels): the true pairs that the search is expected not to reach
    cdef const int32_t[:, ::1] repeats  # this and the next two are live views of the partition's counts
    cdef const int64_t[::1] pattern_counts
    cdef const int64_t[::1] table
    cdef double[::1] factor  # (factors,): entry 0 is the constant 1, and any other is in one block only
    cdef double[::1] rate  # (lists,): shared with the partition, as are the next two
    cdef const double[::1] growth
    cdef double[::1] log_weight  # (patterns,)
    cdef double[:, ::1] context_counts  # (contexts, levels): the pairs that are evidence on m, with `missed`
    cdef double[:, ::1] share  # (contexts, levels): m, until `_weigh_patterns` makes it log(m / u)
    cdef double[:, ::1] field_counts  # (fields, levels): `context_counts` by field, until `_draw_u` puts u's there
    # (2, factors): what the data add to each shape and rate; a rate of -1 is outside the block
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

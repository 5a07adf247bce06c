from libc.stdint cimport int32_t


cdef class Design:
    cdef object arguments  # for pickling
    cdef readonly Py_ssize_t n_lists  # K, of which the first L are the core
    cdef readonly Py_ssize_t n_core  # L: only these lists have terms of their own
    cdef readonly Py_ssize_t n_effects  # the parameters before the interactions, K for each column
    cdef readonly Py_ssize_t n_common  # the terms that all pairs, and all triples, share: 0 or 2
    cdef readonly Py_ssize_t n_parameters  # effects, common terms, own terms
    cdef readonly Py_ssize_t n_scratch  # the numbers that `log_likelihood` works in
    cdef const int32_t[:, ::1] column  # (groups, factors): the columns of effects that apply to a group
    cdef const double[:, ::1] value  # (groups, factors): what multiplies each of them
    cdef const int32_t[::1] n_on  # (2^L,): the number of lists in each core pattern
    cdef const int32_t[::1] term  # (own terms,): the set of core lists, as bits
    cdef const int32_t[::1] replaces  # (own terms,): the common term that does not apply to it, or -1

    cdef double log_likelihood(
        self, const double* x, const double* listed, const double* statistic, double* slope, double* odds, double* work
    ) noexcept nogil

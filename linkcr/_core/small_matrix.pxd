# Symmetric matrices of a few rows, in row-major order. At this size a call to LAPACK costs more than the work.

from libc.math cimport log, sqrt


cdef inline void cholesky(double* matrix, Py_ssize_t h) noexcept nogil:
    """Overwrite the lower triangle with L, where L L' is the matrix. The upper triangle is never read."""
    cdef Py_ssize_t i, j, k
    cdef double rest
    for i in range(h):
        for j in range(i + 1):
            rest = matrix[i * h + j]
            for k in range(j):
                rest -= matrix[i * h + k] * matrix[j * h + k]
            matrix[i * h + j] = rest / matrix[j * h + j] if j < i else sqrt(max(rest, 1e-15 * matrix[i * h + i]))


cdef inline double log_diagonal(const double* lower, Py_ssize_t h) noexcept nogil:
    """Half the log determinant of L L'."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(h):
        total += log(lower[i * h + i])
    return total


cdef inline double solve_lower(const double* lower, double* vector, Py_ssize_t h) noexcept nogil:
    """Overwrite v with the solution of L x = v, and return its squared length."""
    cdef Py_ssize_t i, k
    cdef double rest, square = 0
    for i in range(h):
        rest = vector[i]
        for k in range(i):
            rest -= lower[i * h + k] * vector[k]
        vector[i] = rest = rest / lower[i * h + i]
        square += rest * rest
    return square


cdef inline void solve_upper(const double* lower, double* vector, Py_ssize_t h) noexcept nogil:
    """Overwrite v with the solution of L' x = v."""
    cdef Py_ssize_t i, k
    cdef double rest
    for i in range(h - 1, -1, -1):
        rest = vector[i]
        for k in range(i + 1, h):
            rest -= lower[k * h + i] * vector[k]
        vector[i] = rest / lower[i * h + i]


cdef inline void invert(const double* lower, double* inverse, Py_ssize_t h) noexcept nogil:
    """The inverse of L L'."""
    cdef Py_ssize_t i, j
    for i in range(h):
        for j in range(h):
            inverse[i * h + j] = i == j
        solve_lower(lower, inverse + i * h, h)
        solve_upper(lower, inverse + i * h, h)


cdef inline void add_square(double* matrix, const double* vector, double factor, Py_ssize_t h) noexcept nogil:
    """Add factor v v'."""
    cdef Py_ssize_t i, j
    for i in range(h):
        for j in range(h):
            matrix[i * h + j] += factor * vector[i] * vector[j]

# Symmetric matrices whose row i is zero before column first[i], as their Cholesky factors then are too (Jennings 1966).
# Entry (i, j) of the lower triangle is at start[i] + j.

from libc.math cimport log, sqrt
from libc.stdint cimport int64_t


cdef struct Envelope:
    Py_ssize_t n  # rows
    const int64_t* first  # (n,)
    const int64_t* start  # (n,)


cdef inline double dot(const double* a, const double* b, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    """In four sums, since one would have to wait for each addition."""
    cdef double one = 0, two = 0, three = 0, four = 0
    while first + 4 <= end:
        one, two = one + a[first] * b[first], two + a[first + 1] * b[first + 1]
        three, four = three + a[first + 2] * b[first + 2], four + a[first + 3] * b[first + 3]
        first += 4
    while first < end:
        one, first = one + a[first] * b[first], first + 1
    return one + two + (three + four)


cdef inline double factorise(Envelope shape, double* matrix) noexcept nogil:
    """Overwrite the matrix with L, where L L' is the matrix, and return log det L. The diagonal is kept inverted."""
    cdef Py_ssize_t i, j
    cdef double rest, product = 1, log_determinant = 0
    cdef double* row
    cdef double* other
    for i in range(shape.n):
        row = matrix + shape.start[i]
        for j in range(shape.first[i], i + 1):
            other = matrix + shape.start[j]
            rest = row[j] - dot(row, other, max(shape.first[i], shape.first[j]), j)
            row[j] = rest * other[j] if j < i else 1 / sqrt(max(rest, 1e-13 * row[i]))  # rounding may leave none
        product *= row[i]
        if i % 16 == 15 or i == shape.n - 1:  # one log serves as many rows as cannot overflow
            log_determinant, product = log_determinant - log(product), 1
    return log_determinant


cdef inline void solve_lower(Envelope shape, const double* lower, double* vector) noexcept nogil:
    """Overwrite v with the solution of L x = v."""
    cdef Py_ssize_t i
    cdef const double* row
    for i in range(shape.n):
        row = lower + shape.start[i]
        vector[i] = (vector[i] - dot(row, vector, shape.first[i], i)) * row[i]


cdef inline void solve_upper(Envelope shape, const double* lower, double* vector) noexcept nogil:
    """Overwrite v with the solution of L' x = v."""
    cdef Py_ssize_t i, k
    cdef double solved
    cdef const double* row
    for i in range(shape.n - 1, -1, -1):
        row = lower + shape.start[i]
        vector[i] = solved = vector[i] * row[i]
        for k in range(shape.first[i], i):
            vector[k] -= row[k] * solved

"""Log weights of models on panels of population sizes, for chosen pairs of a panel and a model.

A model's log weight is a combination of terms that the models share. `terms` has shape (panels, terms, 16), and
`offsets`, `which` and `power` are the rows of a sparse (models, terms) matrix.
"""

from libc.math cimport exp
from libc.stdint cimport int64_t

cdef enum:
    NODES = 16


cdef inline void combine(
    const double* terms, const int64_t* which, const double* power, int64_t first, int64_t last, double* out
) noexcept nogil:
    cdef double total[NODES]
    cdef int64_t entry, node
    for node in range(NODES):
        total[node] = 0
    for entry in range(first, last):
        for node in range(NODES):
            total[node] += power[entry] * terms[which[entry] * NODES + node]
    for node in range(NODES):
        out[node] = total[node]


def extremes(
    const double[:, :, ::1] terms,
    const int64_t[::1] offsets,
    const int64_t[::1] which,
    const double[::1] power,
    const int64_t[::1] panel,
    const int64_t[::1] model,
    double[::1] top,
    double[::1] spread,
):
    """For each pair, the highest log weight at a node, and how far below it the lowest lies."""
    cdef double log_weight[NODES]
    cdef double high, low
    cdef Py_ssize_t pair, node
    with nogil:
        for pair in range(panel.shape[0]):
            combine(
                &terms[panel[pair], 0, 0], &which[0], &power[0],
                offsets[model[pair]], offsets[model[pair] + 1], log_weight,
            )
            high = low = log_weight[0]
            for node in range(1, NODES):
                high = max(high, log_weight[node])
                low = min(low, log_weight[node])
            top[pair] = high
            spread[pair] = high - low


def accumulate(
    const double[:, :, ::1] terms,
    const int64_t[::1] offsets,
    const int64_t[::1] which,
    const double[::1] power,
    const int64_t[::1] panel,
    const int64_t[::1] model,
    const double[::1] log_scale,
    const double[:, ::1] rule,
    const double[:, ::1] unlisted,
    double[:, ::1] values,
    double[:, ::1] moments,
):
    """Add each pair's weights over exp(log_scale) to its panel's `values`, and write its `moments` of `unlisted`.

    `rule` holds the weights of the nodes in a sum, and is zero at sizes that are out of range.
    """
    cdef double log_weight[NODES]
    cdef double weight, mass, first, second
    cdef Py_ssize_t pair, node, row
    with nogil:
        for pair in range(panel.shape[0]):
            row = panel[pair]
            combine(
                &terms[row, 0, 0], &which[0], &power[0], offsets[model[pair]], offsets[model[pair] + 1], log_weight
            )
            mass = first = second = 0
            for node in range(NODES):
                if rule[row, node] > 0:
                    weight = exp(log_weight[node] - log_scale[row])
                    values[row, node] += weight
                    weight *= rule[row, node]
                    mass += weight
                    first += weight * unlisted[row, node]
                    second += weight * unlisted[row, node] * unlisted[row, node]
            moments[pair, 0] = mass
            moments[pair, 1] = first
            moments[pair, 2] = second

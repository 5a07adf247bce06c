"""Log weights of models on panels of population sizes, for chosen pairs of a panel and a model.

    log w_model(N) = Σ_t power[model, t] term_t(N),

with terms that the models share. For a decomposable graph they are those of its cliques and separators (Madigan and
York 1997). A panel is a range of N that is summed by a Gauss rule. `terms` has shape (panels, terms, NODES), and
`offsets`, `which` and `power` are the (models, terms) matrix in CSR form.
"""

from libc.math cimport INFINITY, exp, fabs, lgamma, log, log1p
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    NODES = 16  # of a panel's rule; `highest` is unrolled for this number


cdef void add_terms(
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


# Called through a pointer, because GCC does not vectorise the sum once it is inlined.
ctypedef void (*Combine)(const double*, const int64_t*, const double*, int64_t, int64_t, double*) noexcept nogil
cdef Combine combine = add_terms


cdef inline double highest(const double* values, double* spread) noexcept nogil:
    """The highest value at a node, and how far below it the lowest lies."""
    cdef double high[4]
    cdef double low[4]
    cdef Py_ssize_t k
    for k in range(4):  # four short chains of comparisons can run side by side
        high[k] = max(max(values[k], values[k + 4]), max(values[k + 8], values[k + 12]))
        low[k] = min(min(values[k], values[k + 4]), min(values[k + 8], values[k + 12]))
    high[0] = max(max(high[0], high[1]), max(high[2], high[3]))
    spread[0] = high[0] - min(min(low[0], low[1]), min(low[2], low[3]))
    return high[0]


cdef inline double least_mass(double top, double spread, double log_width) noexcept nogil:
    """A cautious lower estimate of a panel's log mass, from the top and the spread of the log weights at its nodes."""
    return top + log_width - log1p(spread) - 2


cdef inline double most_mass(double top, double spread, double log_width) noexcept nogil:
    """An upper estimate. Between nodes, a smooth peak rises above the highest of them by under 2% of the spread."""
    return top + log_width + 0.05 * spread + 1


cdef inline void fit_line(const double* term, const double* along, double* line) noexcept nogil:
    """At every node, the term is line[0] + line[1] * along, give or take line[2]."""
    cdef double rest[NODES]
    cdef double spread
    cdef Py_ssize_t node
    line[1] = (term[NODES - 1] - term[0]) / 2
    for node in range(NODES):
        rest[node] = term[node] - line[1] * along[node]
    line[0] = highest(rest, &spread)
    line[0] -= spread / 2
    line[2] = spread / 2


def screen(
    const double[:, :, ::1] terms,
    const int64_t[::1] offsets,
    const int64_t[::1] which,
    const double[::1] power,
    const int64_t[::1] first_panel,
    const double[::1] log_width,
    const double[:, ::1] along,
    double margin,
    int64_t[::1] panel,
    int64_t[::1] model,
):
    """Write and count the pairs of a panel and a model, less some that `prune` would be sure to drop.

    `along` places the nodes from -1 to 1 on a scale in which the terms are nearly straight. A model's log weight is
    then a line too, give or take its terms' errors, and three numbers bound it in place of sixteen.
    """
    cdef Py_ssize_t t, row, m, s, entry, leader, count = 0, n_models = offsets.shape[0] - 1
    cdef double[:, ::1] lines = np.empty((terms.shape[1], 3))
    cdef double[:, ::1] bound = np.empty((np.diff(first_panel).max(), n_models))
    cdef double log_weight[NODES]
    cdef double level, rise, error, top, spread, best
    with nogil:
        for t in range(first_panel.shape[0] - 1):
            best = -INFINITY
            for row in range(first_panel[t], first_panel[t + 1]):
                for s in range(terms.shape[1]):
                    fit_line(&terms[row, s, 0], &along[row, 0], &lines[s, 0])
                top, leader = -INFINITY, 0
                for m in range(n_models):
                    level = rise = error = 0
                    for entry in range(offsets[m], offsets[m + 1]):
                        level += power[entry] * lines[which[entry], 0]
                        rise += power[entry] * lines[which[entry], 1]
                        error += fabs(power[entry]) * lines[which[entry], 2]
                    rise = fabs(rise)
                    bound[row - first_panel[t], m] = most_mass(level + rise + error, 2 * (rise + error), log_width[row])
                    if level + rise > top:
                        top, leader = level + rise, m
                combine(&terms[row, 0, 0], &which[0], &power[0], offsets[leader], offsets[leader + 1], log_weight)
                top = highest(log_weight, &spread)
                best = max(best, least_mass(top, spread, log_width[row]))
            for row in range(first_panel[t], first_panel[t + 1]):
                for m in range(n_models):
                    if not bound[row - first_panel[t], m] < best - margin:
                        panel[count], model[count] = row, m
                        count += 1
    return count


def prune(
    const double[:, :, ::1] terms,
    const int64_t[::1] offsets,
    const int64_t[::1] which,
    const double[::1] power,
    const int64_t[::1] table,
    const double[::1] log_width,
    double panel_margin,
    double model_margin,
    double[:, ::1] floor,
    double[::1] best,
    int64_t[::1] panel,
    int64_t[::1] model,
    double[::1] highest_top,
    double[::1] widest_spread,
):
    """Move the pairs that may hold mass to the front of `panel` and `model`, and count them.

    `floor`, of shape (tables, models), lies below the log evidence and is raised here, as is each table's `best`. A
    pair is dropped if its mass is `panel_margin` below its model's floor, taken as at least `best - model_margin`.
    The last two arguments are raised to each panel's largest log weight and spread among the pairs that stay.
    """
    cdef double log_weight[NODES]
    cdef double[:, ::1] extremes = np.empty((panel.shape[0], 2))
    cdef double top, spread
    cdef Py_ssize_t pair, row, t, m, count = 0
    with nogil:
        for pair in range(panel.shape[0]):
            row, m = panel[pair], model[pair]
            t = table[row]
            combine(&terms[row, 0, 0], &which[0], &power[0], offsets[m], offsets[m + 1], log_weight)
            top = highest(log_weight, &spread)
            extremes[pair, 0], extremes[pair, 1] = top, spread
            if top + log_width[row] > max(floor[t, m], best[t] - model_margin) + 2:
                floor[t, m] = max(floor[t, m], least_mass(top, spread, log_width[row]))
                best[t] = max(best[t], floor[t, m])
        for pair in range(panel.shape[0]):
            row, m, top, spread = panel[pair], model[pair], extremes[pair, 0], extremes[pair, 1]
            t = table[row]
            if most_mass(top, spread, log_width[row]) > max(floor[t, m], best[t] - model_margin) - panel_margin:
                panel[count], model[count] = row, m
                count += 1
                highest_top[row], widest_spread[row] = max(highest_top[row], top), max(widest_spread[row], spread)
    return count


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


cdef inline double stirling_at_inverse(double inverse) noexcept nogil:
    return (1.0 / 12 - (1.0 / 360) * inverse * inverse) * inverse


def margin_terms(
    const double[:, ::1] sizes,
    const double[:, ::1] seen,
    const double[:, ::1] constant,
    const double[::1] prior,
    double total,
    double[:, :, ::1] terms,
):
    """Write constant + log Γ(N - seen + prior) - log Γ(N + total), as `log_rising` would, in the leading terms.

    `sizes` has shape (panels, 16), and `seen` and `constant` (panels, margins).
    """
    cdef Py_ssize_t row, node, s
    cdef double size, x, steps, inverse, ratio, rounded, rising, inverse_end, log_end, rest
    with nogil:
        for row in range(sizes.shape[0]):
            for node in range(NODES):
                size = sizes[row, node]
                inverse_end, log_end = 1 / (size + total), log(size + total)
                rest = stirling_at_inverse(inverse_end)
                for s in range(prior.shape[0]):
                    x, steps = size - seen[row, s] + prior[s], seen[row, s] + (total - prior[s])
                    if x < 100:
                        rising = lgamma(size + total) - lgamma(x)
                    else:
                        inverse = 1 / x
                        ratio = steps * inverse
                        rounded = 1 + ratio  # with the rounding put back, log is as exact as log1p, and quicker
                        rising = (x - 0.5) * (log(rounded) + (ratio - (rounded - 1)) * x * inverse_end)
                        rising += steps * (log_end - 1) + (rest - stirling_at_inverse(inverse))
                    terms[row, s, node] = constant[row, s] - rising

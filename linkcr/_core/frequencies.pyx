"""Draws of how common each value of a field is, given how often each was drawn.

With K values drawn n_v times, and a Pitman-Yor prior of discount d and concentration c (Pitman 1995),

    (θ_1, ..., θ_K, all others) ~ Dirichlet(n_1 - d, ..., n_K - d, c + K d).

A Dirichlet prior adds its own counts instead.
"""

from libc.math cimport INFINITY, exp, fabs, log
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma

from linkcr._core.rising cimport log_rising
from linkcr._core.rng cimport bitgen_of, uniform

import numpy as np

cdef enum:
    SHAPE_STEPS = 8  # Metropolis steps on each of the two parameters

#: A value's frequency is at least this. Weights divide by it, and the floor keeps their products within the range of a
#: double.
cdef double LEAST_FREQUENCY = 1e-9
#: The prior on log(1 - d), for the Pitman-Yor discount d, is flat and needs bounds to be proper. This one allows a
#: discount up to 0.98, at which nearly every value is unique.
cdef double LEAST_LOG_DISCOUNT_GAP = -4
#: The upper bound on log(1 - d). It allows a prior count of about 3,000 for each value, which makes the categories
#: all but equally common.
cdef double MOST_LOG_DISCOUNT_GAP = 8
#: The prior on log min(c + d, c + K d), for the concentration c and K values, is flat and needs bounds to be proper.
#: This one allows a prior count of 0.007 for the values never seen, as for a field whose categories have all appeared.
cdef double LEAST_LOG_CONCENTRATION = -5
#: The upper bound on log min(c + d, c + K d). It allows about 9 million, as for an identifier that seldom repeats.
cdef double MOST_LOG_CONCENTRATION = 16

# The counts of one field: `times[i]` values were each drawn `count[i]` times.
cdef struct Spectrum:
    int32_t* count
    int32_t* times
    Py_ssize_t length
    double n_values
    double n_draws


cdef inline double _concentration(const double* shape, double n_values) noexcept nogil:
    cdef double discount = 1 - exp(shape[0])
    return exp(shape[1]) - discount * (1 if discount > 0 else n_values)


cdef double _log_density(const double* shape, const Spectrum* spectrum) noexcept nogil:
    """Pitman's (1995) formula for the counts, times a prior that is flat within bounds."""
    if not (
        LEAST_LOG_DISCOUNT_GAP < shape[0] < MOST_LOG_DISCOUNT_GAP
        and LEAST_LOG_CONCENTRATION < shape[1] < MOST_LOG_CONCENTRATION
    ):
        return -INFINITY
    cdef Py_ssize_t i
    cdef double step = max(fabs(1 - exp(shape[0])), 1e-12), later_values = spectrum.n_values - 1
    cdef double total = later_values * log(step) + log_rising(exp(shape[1]) / step + (shape[0] >= 0), later_values)
    for i in range(spectrum.length):
        total += spectrum.times[i] * log_rising(exp(shape[0]), spectrum.count[i] - 1)
    return total - log_rising(_concentration(shape, spectrum.n_values) + 1, spectrum.n_draws - 1)


cdef void _draw_shape(bitgen_t* rng, double* shape, const Spectrum* spectrum) noexcept nogil:
    """A symmetric random walk on each parameter in turn, with θ summed out. The ratio is that of the densities."""
    cdef Py_ssize_t step
    cdef double before, trial, density = _log_density(shape, spectrum)
    for step in range(2 * SHAPE_STEPS):
        before = shape[step % 2]
        shape[step % 2] += (2 * uniform(rng) - 1) * exp(2 - 5 * uniform(rng))  # of any scale, so as to need no tuning
        trial = _log_density(shape, spectrum)
        if log(uniform(rng)) < trial - density:
            density = trial
        else:
            shape[step % 2] = before


cdef void _dirichlet(
    bitgen_t* rng, const int32_t* drawn, double* weights, Py_ssize_t n, double unseen
) noexcept nogil:
    """Turn prior `weights` into frequencies, which leave a share for the values never seen."""
    cdef Py_ssize_t v
    cdef double total = random_standard_gamma(rng, unseen)
    for v in range(n):
        weights[v] = random_standard_gamma(rng, drawn[v] + weights[v])
        total += weights[v]
    for v in range(n):
        weights[v] = max(weights[v] / total, LEAST_FREQUENCY) if total > 0 else 1.0 / n


def draw_dirichlet(
    const int32_t[::1] drawn,
    const int64_t[::1] start,
    const double[::1] prior,
    const double[::1] unseen,
    double[::1] out,
    generator,
):
    """Under a Dirichlet prior. Field f has the values from ``start[f]`` to ``start[f + 1]``, and `unseen` others."""
    cdef bitgen_t* rng = bitgen_of(generator)
    cdef Py_ssize_t f
    with nogil:
        out[:] = prior
        for f in range(unseen.shape[0]):
            if start[f + 1] > start[f]:
                _dirichlet(rng, &drawn[start[f]], &out[start[f]], start[f + 1] - start[f], unseen[f])


def draw_pitman_yor(
    const int32_t[::1] drawn, const int64_t[::1] start, double[:, ::1] shapes, double[::1] out, generator
):
    """Under a Pitman-Yor prior, whose parameters are updated too. Every value must have been drawn.

    With discount d, concentration c and K values, a field's row of `shapes` is log(1 - d) and log min(c + d, c + K d).
    A negative discount suits a few evenly used categories, and a positive one a long tail of names.
    """
    cdef bitgen_t* rng = bitgen_of(generator)
    cdef Py_ssize_t f, v, i
    cdef double discount, unseen
    cdef int32_t[:, ::1] scratch = np.zeros((3, np.asarray(drawn).max(initial=0) + 1), np.int32)
    cdef int32_t* times_of = &scratch[2, 0]
    cdef Spectrum spectrum = Spectrum(&scratch[0, 0], &scratch[1, 0], 0, 0, 0)
    with nogil:
        for f in range(shapes.shape[0]):
            spectrum.length, spectrum.n_values, spectrum.n_draws = 0, start[f + 1] - start[f], 0
            if spectrum.n_values == 0:
                continue
            for v in range(start[f], start[f + 1]):
                if times_of[drawn[v]] == 0:
                    spectrum.count[spectrum.length] = drawn[v]
                    spectrum.length += 1
                times_of[drawn[v]] += 1
                spectrum.n_draws += drawn[v]
            for i in range(spectrum.length):
                spectrum.times[i], times_of[spectrum.count[i]] = times_of[spectrum.count[i]], 0
            _draw_shape(rng, &shapes[f, 0], &spectrum)
            discount = 1 - exp(shapes[f, 0])
            unseen = exp(shapes[f, 1]) + max(discount, 0) * (spectrum.n_values - 1)
            out[start[f]:start[f + 1]] = -discount
            _dirichlet(rng, &drawn[start[f]], &out[start[f]], start[f + 1] - start[f], unseen)

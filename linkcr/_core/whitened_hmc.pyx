"""Hamiltonian Monte Carlo for a log-linear model with normal priors whose scales are unknown too.

The target is p(x, s | table) ∝ exp(l(x)) p(x | s) p(s), with the log likelihood l of `interactions`.

Near its mode the log likelihood is quadratic, so given the scales s the parameters are nearly normal, with mean m(s)
and precision L(s) L(s)'. The chain moves z = L' (x - m), which is then nearly standard normal whatever the scales are.
The normal part of each trajectory is an exact rotation, and only the rest needs small steps (Shahbaba et al. 2014).
The scales move with z held fixed. Metropolis's rule makes both moves exact, however poor the approximation is.

Under the prior 1/N in each group, the unlisted are negative binomial given x. Any other prior, or a cap, is a weight
on N: a move that has passed is then put to a second test, with a new N (Christen and Fox 2005).
"""

import numpy as np

from libc.math cimport M_PI, cos, exp, fabs, floor, hypot, isfinite, log, sin
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    random_poisson,
    random_standard_exponential,
    random_standard_gamma,
    random_standard_normal,
)

from linkcr._core.envelope cimport Envelope, factorise, solve_lower, solve_upper
from linkcr._core.interactions cimport Design
from linkcr._core.rng cimport below, bitgen_of, uniform

#: The prior of each unknown scale in the Bayesian log-linear model is cut off below this. A smaller scale is as good as
#: zero, and its precision would swamp the other terms in rounding.
cdef double LEAST_SCALE = 1e-4

cdef double DIFFERENCE = 1e-5  # the step of the curvature's central differences, near the cube root of the rounding
cdef double MOST_UNLISTED = 2e15  # in a group: beyond every cap, and within the reach of a Poisson draw
cdef double SETTLED = 0.01  # a gain in log posterior below which the mode is near enough
cdef int NEWTON_STEPS = 100, HALVINGS = 40
cdef int TWIN_EVERY = 8  # sweeps
cdef int SCALES_A_SWEEP = 3


cdef inline double gamma_triple(double c) noexcept nogil:
    """Within 4%, the triple term log(1 - (1 - exp(-c))²) that gamma rates of capture give with a pair term c > 0."""
    return -c * c / (1 + fabs(c))


cdef inline double gamma_triple_slope(double c) noexcept nogil:
    return -c * (2 + fabs(c)) / (1 + fabs(c)) ** 2


cdef class Model:
    """All that is the same for every table. It does not change, so threads may share it."""

    cdef object arguments  # for pickling
    cdef Design design
    cdef Envelope shape  # of the precision matrix
    cdef const int64_t[::1] first, start  # (parameters,): the arrays behind `shape`
    cdef Py_ssize_t n_blocked  # the first parameters, in blocks of K of which no two meet in any group
    cdef readonly Py_ssize_t n_entries  # of a matrix in `shape`
    cdef const int32_t[:, ::1] effect_scale  # (columns, 2): the scales of the part that the lists share, and their own
    cdef const int32_t[::1] term_scale  # (interactions,)
    cdef const double[::1] term_mean, term_sd  # (interactions,): the prior, whose sd is multiplied by the scale
    cdef double stretch  # of the first common term's prior sd, above its mode
    # The second common term is normal given the first, c. Its mean is skew × gamma_triple(c), and its sd the
    # hypotenuse of its `term_sd` and of skew_sd × gamma_triple(c).
    cdef double skew, skew_sd
    cdef const double[::1] scale_mean  # (free scales,): of their exponential priors. The free scales come first
    cdef const int32_t[:, ::1] slot  # (groups, sums): the sums that a group's size is added to. Slot 0 is N
    cdef const double[:, ::1] slot_weight  # (groups, sums)
    cdef Py_ssize_t n_slots
    cdef double size_prior, max_size
    cdef bint weighs_size  # whether the prior on N, or its cap, needs the second test

    def __init__(self, design, n_blocks, priors, slots, size_prior, max_size, weighs_size):
        self.arguments = design, n_blocks, priors, slots, size_prior, max_size, weighs_size
        self.design, self.n_blocked = design, n_blocks * design.n_lists
        self.effect_scale, self.term_scale, self.term_mean, self.term_sd = priors[:4]
        self.stretch, self.skew, self.skew_sd, self.scale_mean = priors[4:]
        self.slot, self.slot_weight, self.n_slots = slots
        self.size_prior, self.max_size, self.weighs_size = size_prior, max_size, weighs_size
        row = np.arange(design.n_parameters, dtype=np.int64)
        first = np.where(row < self.n_blocked, row - row % design.n_lists, 0)
        ends = np.cumsum(row - first + 1)
        self.first, self.start, self.n_entries = first, ends - row - 1, ends[len(ends) - 1]
        self.shape = Envelope(len(row), &self.first[0], &self.start[0])

    def __reduce__(self):
        return Model, self.arguments

    cdef double log_prior(self, const double* x, const double* scale, double* slope) noexcept nogil:
        """Of x and the free scales' logs. The gradient in x is added to `slope`."""
        cdef Py_ssize_t n_lists = self.design.n_lists, c, i, j
        cdef double total = 0, log_determinant = 0, precision = 1, pooled = 0, own, both, summed, gap
        cdef bint is_tied
        for c in range(self.effect_scale.shape[0]):
            if c == 0 or self.effect_scale[c, 1] != self.effect_scale[c - 1, 1]:
                # A column's covariance is shared² 11' + own² I, whose eigenvalues are `both` and `own`.
                own = scale[self.effect_scale[c, 1]] ** 2
                both = own + n_lists * scale[self.effect_scale[c, 0]] ** 2
                pooled, precision = (1 - own / both) / n_lists, 1 / own
                log_determinant = (n_lists - 1) * log(own) + log(both)
            summed = 0
            for i in range(c * n_lists, (c + 1) * n_lists):
                summed += x[i]
            for i in range(c * n_lists, (c + 1) * n_lists):
                gap = (x[i] - pooled * summed) * precision
                total, slope[i] = total - gap * x[i] / 2, slope[i] - gap
            total -= log_determinant / 2
        for j in range(self.term_scale.shape[0]):
            i, own = self.design.n_effects + j, self.term_sd[j] * scale[self.term_scale[j]]
            if j == 0 or self.term_scale[j] != self.term_scale[j - 1]:
                log_determinant = log(scale[self.term_scale[j]])
            if j == 0 and self.design.n_common and x[i] > self.term_mean[j]:
                own *= self.stretch
            is_tied = j == 1 and self.design.n_common
            if is_tied:
                own = hypot(own, self.skew_sd * gamma_triple(x[i - 1]))
            gap = (x[i] - self.term_mean[j] - (self.skew * gamma_triple(x[i - 1]) if is_tied else 0)) / own
            total, slope[i] = total - gap * gap / 2 - log_determinant, slope[i] - gap / own
            if is_tied:
                total -= log(own)
                slope[i - 1] += gamma_triple_slope(x[i - 1]) / own * (
                    self.skew * gap + (gap * gap - 1) * self.skew_sd ** 2 * gamma_triple(x[i - 1]) / own
                )
        for i in range(self.scale_mean.shape[0]):
            total += log(scale[i]) - scale[i] / self.scale_mean[i]
        return total

    cdef void add_precision(self, const double* x, const double* scale, double* matrix) noexcept nogil:
        """That of a normal prior which resembles the true one near x."""
        cdef Py_ssize_t n_lists = self.design.n_lists, c, i, j
        cdef double precision = 1, pooled = 0, tie
        for c in range(self.effect_scale.shape[0]):
            if c == 0 or self.effect_scale[c, 1] != self.effect_scale[c - 1, 1]:
                precision = 1 / scale[self.effect_scale[c, 1]] ** 2
                pooled = (1 - 1 / (1 + n_lists * scale[self.effect_scale[c, 0]] ** 2 * precision)) / n_lists
            for i in range(c * n_lists, (c + 1) * n_lists):
                for j in range(c * n_lists, i + 1):
                    matrix[self.start[i] + j] += ((i == j) - pooled) * precision
        for j in range(self.term_scale.shape[0]):
            i = self.design.n_effects + j
            precision = 1 / (self.term_sd[j] * scale[self.term_scale[j]]) ** 2
            if j == 0 and self.design.n_common:
                precision /= self.stretch  # between those of its two sides
            elif j == 1 and self.design.n_common:
                precision = 1 / (1 / precision + (self.skew_sd * gamma_triple(x[i - 1])) ** 2)
            matrix[self.start[i] + i] += precision
            if j == 1 and self.design.n_common:
                tie = self.skew * gamma_triple_slope(x[i - 1])
                matrix[self.start[i] + i - 1] -= tie * precision
                matrix[self.start[i - 1] + i - 1] += tie ** 2 * precision


cdef struct Whitening:  # the map x = m + L'⁻¹ z, for one set of scales
    double* scale
    double* lower  # L
    double* mean  # m
    double log_determinant  # of L


cdef struct Point:
    double* z
    double* gradient  # the gradient of the log density in z, less that of the standard normal
    double* odds  # (groups,): the people unlisted for each one listed
    double log_density  # of z and the free scales' logs, with the Jacobian 1 / det L


cdef class LogLinearSampler:
    """The posterior given one table, for one thread.

    `quadratic` holds the approximation: its centre, the log likelihood's gradient there, and minus its curvature.
    A state is z, the scales, and the sizes in each slot. A draw is those sizes, and a flag for a twin: a draw whose
    interactions and scales are those of the one before, and whose other parameters are new.
    """

    cdef Model model
    cdef const double[::1] listed  # (groups,)
    cdef const double[::1] statistic  # (n,): the sufficient statistic
    cdef double[::1] quadratic  # (2 n + n_entries,)
    cdef double[::1] memory  # behind every pointer below
    cdef Py_ssize_t n, n_scales  # n counts the parameters
    cdef Whitening now, other  # the current one and the proposed, which trade places on acceptance
    cdef Point here, there  # likewise
    cdef double* x  # (n,): the parameters last evaluated
    cdef double* momentum
    cdef double* work  # the design's scratch
    cdef double* sizes  # (n_slots,): the current draw, with the proposed one in `new_sizes`
    cdef double* new_sizes
    cdef bitgen_t* rng

    def __init__(self, Model model, listed, statistic, quadratic, n_scales):
        self.model, self.listed, self.statistic, self.quadratic = model, listed, statistic, quadratic
        self.n, self.n_scales = model.shape.n, n_scales
        cdef Py_ssize_t n = self.n, whitening = n_scales + model.n_entries + n, point = 2 * n + len(listed)
        self.memory = np.zeros(2 * (whitening + point + n + model.n_slots) + model.design.n_scratch)
        cdef double* free = &self.memory[0]
        self.now = Whitening(free, free + self.n_scales, free + whitening - n, 0)
        self.other = Whitening(free + whitening, free + whitening + self.n_scales, free + 2 * whitening - n, 0)
        free += 2 * whitening
        self.here = Point(free, free + n, free + 2 * n, 0)
        self.there = Point(free + point, free + point + n, free + point + 2 * n, 0)
        free += 2 * point
        self.x, self.momentum, self.sizes = free, free + n, free + 2 * n
        self.new_sizes, self.work = self.sizes + model.n_slots, self.sizes + 2 * model.n_slots

    def approximate(self, const double[::1] scale):
        """Move the centre to the mode given these scales, by Newton's method, and fit the quadratic there."""
        cdef double* centre = &self.quadratic[0]
        cdef double height, reached = 0, length
        cdef Py_ssize_t i, step, _
        with nogil:
            memcpy(self.now.scale, &scale[0], self.n_scales * sizeof(double))
            for step in range(NEWTON_STEPS + 1):
                self.measure_curvature()
                height = self.log_likelihood(centre, centre + self.n, self.there.odds)
                height += self.model.log_prior(centre, self.now.scale, self.there.gradient)
                self.whiten(&self.now)
                length = 1
                for _ in range(HALVINGS):
                    for i in range(self.n):
                        self.x[i] = centre[i] + length * (self.now.mean[i] - centre[i])
                    reached = self.log_posterior(self.now.scale, &self.there)
                    if isfinite(reached) and reached > height - SETTLED:
                        break
                    length /= 2
                if step == NEWTON_STEPS or not (isfinite(reached) and reached > height + SETTLED * length):
                    break
                memcpy(centre, self.x, self.n * sizeof(double))

    def run(self, double[::1] state, double[:, ::1] draws, generator, int n_steps, const double[::1] scale_step):
        """One sweep for each draw. Returns how often the trajectories, and each scale's moves, were tried and taken."""
        cdef Py_ssize_t n = self.n, n_slots = self.model.n_slots, n_free = scale_step.shape[0], t, i, j
        cdef Py_ssize_t twin_at
        cdef bint is_twin
        cdef double[:, ::1] tally = np.zeros((1 + n_free, 2))
        self.rng = bitgen_of(generator)
        with nogil:
            memcpy(self.here.z, &state[0], n * sizeof(double))
            memcpy(self.now.scale, &state[n], self.n_scales * sizeof(double))
            self.whiten(&self.now)
            self.evaluate(&self.now, &self.here)
            if not isfinite(self.here.log_density):  # the state came from a very different table
                memset(self.here.z, 0, n * sizeof(double))
                self.evaluate(&self.now, &self.here)
            memcpy(self.sizes, &state[n + self.n_scales], n_slots * sizeof(double))
            if self.sizes[0] == 0:
                self.draw_sizes(self.here.odds, self.sizes)
            twin_at = below(self.rng, TWIN_EVERY)
            for t in range(draws.shape[0]):
                is_twin = t > 0 and t % TWIN_EVERY == twin_at
                if is_twin:
                    is_twin = self.hmc_step(self.model.design.n_effects, n_steps)
                else:
                    for i in range(min(n_free, SCALES_A_SWEEP)):
                        j = i if n_free <= SCALES_A_SWEEP else below(self.rng, n_free)
                        tally[1 + j, 0] += 1
                        tally[1 + j, 1] += self.move_scale(j, scale_step[j])
                    tally[0, 0] += 1
                    tally[0, 1] += self.hmc_step(n, n_steps)
                if not self.model.weighs_size:
                    self.draw_sizes(self.here.odds, self.sizes)
                else:
                    self.accept(0, self.here.odds)
                memcpy(&draws[t, 0], self.sizes, n_slots * sizeof(double))
                draws[t, n_slots] = is_twin
            memcpy(&state[0], self.here.z, n * sizeof(double))
            memcpy(&state[n], self.now.scale, self.n_scales * sizeof(double))
            memcpy(&state[n + self.n_scales], self.sizes, n_slots * sizeof(double))
        return np.asarray(tally)

    cdef inline double log_likelihood(self, const double* x, double* slope, double* odds) noexcept nogil:
        return self.model.design.log_likelihood(x, &self.listed[0], &self.statistic[0], slope, odds, self.work)

    cdef double log_posterior(self, const double* scale, Point* at) noexcept nogil:
        """At `x`. Its gradient there is left in the point."""
        cdef double height = self.log_likelihood(self.x, at.gradient, at.odds)
        return height + self.model.log_prior(self.x, scale, at.gradient)

    cdef void measure_curvature(self) noexcept nogil:
        """By differences of the gradient. Blocks never meet, so one difference serves the same place in all of them."""
        cdef const double* centre = &self.quadratic[0]
        cdef double* curvature = &self.quadratic[2 * self.n]
        cdef Py_ssize_t n_lists = self.model.design.n_lists, n_blocked = self.model.n_blocked, p, i, j, side
        cdef double step
        for p in range(self.n):
            if n_lists <= p < n_blocked:
                continue
            step = DIFFERENCE / (n_lists**2 if 0 <= p - self.model.design.n_effects < self.model.design.n_common else 1)
            for side in range(2):
                for i in range(self.n):
                    self.x[i] = centre[i] + (i % n_lists == p if i < n_blocked else i == p) * (2 * side - 1) * step
                self.log_likelihood(self.x, self.there.gradient if side else self.here.gradient, self.there.odds)
            for i in range(n_blocked if p < n_blocked else p + 1):
                j = self.model.start[i] + self.model.first[i] + p if p < n_blocked else self.model.start[p] + i
                if p >= n_blocked or i % n_lists >= p:
                    curvature[j] = (self.here.gradient[i] - self.there.gradient[i]) / (2 * step)

    cdef void whiten(self, Whitening* by) noexcept nogil:
        """L and m for its scales. m is one step of Newton's method from the centre."""
        cdef const double* centre = &self.quadratic[0]
        cdef Py_ssize_t i
        memcpy(by.lower, centre + 2 * self.n, self.model.n_entries * sizeof(double))
        self.model.add_precision(centre, by.scale, by.lower)
        by.log_determinant = factorise(self.model.shape, by.lower)
        memcpy(by.mean, centre + self.n, self.n * sizeof(double))
        self.model.log_prior(centre, by.scale, by.mean)
        solve_lower(self.model.shape, by.lower, by.mean)
        solve_upper(self.model.shape, by.lower, by.mean)
        for i in range(self.n):
            by.mean[i] += centre[i]

    cdef void evaluate(self, Whitening* by, Point* at) noexcept nogil:
        cdef Py_ssize_t i
        memcpy(self.x, at.z, self.n * sizeof(double))
        solve_upper(self.model.shape, by.lower, self.x)
        for i in range(self.n):
            self.x[i] += by.mean[i]
        at.log_density = self.log_posterior(by.scale, at) - by.log_determinant
        solve_lower(self.model.shape, by.lower, at.gradient)
        for i in range(self.n):
            at.gradient[i] += at.z[i]

    cdef bint move_scale(self, Py_ssize_t j, double step) noexcept nogil:
        """A symmetric random walk on one scale's log, with z fixed. The ratio is that of the points' densities."""
        memcpy(self.other.scale, self.now.scale, self.n_scales * sizeof(double))
        self.other.scale[j] *= exp(step * random_standard_normal(self.rng))
        if self.other.scale[j] < LEAST_SCALE:
            return False
        self.whiten(&self.other)
        memcpy(self.there.z, self.here.z, self.n * sizeof(double))
        self.evaluate(&self.other, &self.there)
        if not self.accept(self.there.log_density - self.here.log_density, self.there.odds):
            return False
        self.now, self.other, self.here, self.there = self.other, self.now, self.there, self.here
        return True

    cdef bint hmc_step(self, Py_ssize_t n_moved, int n_steps) noexcept nogil:
        """About a quarter turn of the first coordinates. L' is triangular, so the later parameters do not change.

        Rotations and kicks are reversible and keep volume, so the log ratio is the fall in the Hamiltonian.
        """
        cdef Py_ssize_t i, _
        cdef double angle = M_PI / 2 * (0.8 + 0.4 * uniform(self.rng)), energy = 0, z, cosine, sine
        # Now and then the steps are far finer, which frees a chain from the steep side of an empty cell's likelihood.
        if below(self.rng, 8) == 0:
            n_steps *= 3
        if self.model.weighs_size and n_moved == self.n and below(self.rng, 2) == 0:  # long ones would pass a tight cap
            angle *= 0.05 ** uniform(self.rng)
        angle /= n_steps
        cosine, sine = cos(angle), sin(angle)
        memcpy(self.there.z, self.here.z, self.n * sizeof(double))
        memcpy(self.there.gradient, self.here.gradient, self.n * sizeof(double))
        for i in range(n_moved):
            self.momentum[i] = random_standard_normal(self.rng)
            energy += self.momentum[i] ** 2 / 2
        for _ in range(n_steps):
            for i in range(n_moved):
                self.momentum[i] += angle / 2 * self.there.gradient[i]
                z = self.there.z[i]
                self.there.z[i] = cosine * z + sine * self.momentum[i]
                self.momentum[i] = cosine * self.momentum[i] - sine * z
            self.evaluate(&self.now, &self.there)
            if not isfinite(self.there.log_density):
                return False
            for i in range(n_moved):
                self.momentum[i] += angle / 2 * self.there.gradient[i]
        for i in range(n_moved):
            energy -= self.momentum[i] ** 2 / 2
        if not self.accept(energy + self.there.log_density - self.here.log_density, self.there.odds):
            return False
        self.here, self.there = self.there, self.here
        return True

    cdef bint accept(self, double log_ratio, const double* odds) noexcept nogil:
        """Metropolis's test and then, if `weighs_size`, the second stage of delayed acceptance.

        The new N is drawn from its conditional under the prior 1/N, so that stage's ratio is (N' / N) ** (1 -
        size_prior), or 0 beyond the cap.
        """
        if not (isfinite(log_ratio) and log_ratio > -random_standard_exponential(self.rng)):
            return False
        if not self.model.weighs_size:
            return True
        self.draw_sizes(odds, self.new_sizes)
        cdef double old = self.sizes[0], new = self.new_sizes[0]
        if old > self.model.max_size:  # only at the start, from which any way down will do
            if new > old:
                return False
        elif new > self.model.max_size or (1 - self.model.size_prior) * log(new / old) < log(uniform(self.rng)):
            return False
        self.sizes, self.new_sizes = self.new_sizes, self.sizes
        return True

    cdef void draw_sizes(self, const double* odds, double* sizes) noexcept nogil:
        cdef Py_ssize_t g, f
        cdef double size
        memset(sizes, 0, self.model.n_slots * sizeof(double))
        for g in range(self.listed.shape[0]):
            if self.listed[g]:
                size = odds[g] * random_standard_gamma(self.rng, self.listed[g])
                size = self.listed[g] + random_poisson(self.rng, size if size < MOST_UNLISTED else MOST_UNLISTED)
                for f in range(self.model.slot.shape[1]):
                    sizes[self.model.slot[g, f]] += self.model.slot_weight[g, f] * size
        for f in range(self.model.n_slots):
            sizes[f] = floor(sizes[f] + 0.5)

"""Tempered Hamiltonian Monte Carlo for the latent class model, with N and the people's classes summed out.

A capture pattern h has the probability (Manrique-Vallier 2016, as given in Sadinle 2018, section 3.2)

    P(h) = Σ_k π_k ∏_j λ_jk^h_j (1 - λ_jk)^(1 - h_j),    π_k = V_k ∏_{l < k} (1 - V_l),

where each λ is uniform, the stick fractions V are Beta(1, α) but for the last, which is 1, and the concentration α has
a gamma prior. The chain uses parallel tempering.

With K classes and J lists, a state is a row of K (J + 1) + 1 numbers: the log odds of the K - 1 stick fractions, the
concentration, for each list the K classes' odds of being on it, and N. Row 0 of a ladder of states follows the
posterior. The others follow it with the likelihood raised to a power below one, and have no N.

Under the prior 1/N, summing N out leaves the likelihood of the table given that its people were seen. Another prior or
a cap on N enters the density by a smooth approximation, which row 0 corrects exactly: each of its proposals comes with
a draw of N, and that draw's importance weight joins the acceptance ratio.
"""

import numpy as np

from libc.math cimport INFINITY, ceil, exp, fabs, isfinite, log, log1p, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    random_poisson,
    random_standard_exponential,
    random_standard_gamma,
    random_standard_normal,
)

from linkcr._core.rng cimport below, bitgen_of, uniform

#: The shape of the gamma prior on the concentration of the latent classes. It is the published value (Sadinle 2018,
#: section 3.2), which puts most of the people in the first few classes.
cdef double CONCENTRATION_SHAPE = 0.25
#: The rate of that prior, also the published value. It gives the concentration a prior mean of 1.
cdef double CONCENTRATION_RATE = 0.25

# These affect only mixing.
cdef double STEP = 2.0  # over the root of the number listed, which bounds the curvature
cdef double DURATION = 4.0  # of the longest trajectory, about the prior's width in log odds
cdef double MOST_STEPS = 2000  # in a trajectory
cdef int TAIL_REDRAWS = 2  # in a sweep


cdef inline double softplus(double x) noexcept nogil:
    return max(x, 0) + log1p(exp(-fabs(x)))


cdef inline void exchange(double* one, double* other) noexcept nogil:
    one[0], other[0] = other[0], one[0]


cdef class LatentClassSampler:
    """The moves for one table, with scratch space for one thread.

    The cells form a tree: cell i is cell `parent[i]`, which comes earlier, with the list `added[i]` as well. Cell 0 is
    the people on no list.
    """

    cdef const int64_t[::1] parent, added  # (cells,)
    cdef const double[::1] counts  # (cells,): 0 in a cell that only connects others
    cdef Py_ssize_t n_cells, n_lists, n_classes
    cdef Py_ssize_t width  # the numbers in a state before N
    cdef double listed, size_prior, most_unlisted  # the prior is N ** -size_prior, up to listed + most_unlisted
    cdef bitgen_t* rng
    cdef double[:, ::1] joint  # (cells, classes): probabilities, as `tabulate` left them
    cdef double[:, ::1] people  # (cells, classes): the expected people in a cell and in all that descend from it
    cdef double[::1] fraction, rest, odds_seen  # (classes,): V, 1 - V, and the odds of being on some list
    cdef double[::1] proposal, momentum, gradient  # (width,)
    cdef double seen, unseen  # the probabilities of being on some list and on none, as `tabulate` left them
    cdef double size, size_weight  # row 0's draw of N, and its log weight

    def __init__(self, parent, added, counts, n_lists, n_classes, size_prior, max_size):
        self.parent, self.added, self.counts = parent, added, counts
        self.n_cells, self.n_lists, self.n_classes = len(counts), n_lists, n_classes
        self.width = n_classes * (n_lists + 1)
        self.listed = np.sum(counts)
        self.size_prior, self.most_unlisted = size_prior, max_size - self.listed
        self.joint, self.people = np.empty((2, self.n_cells, n_classes))
        self.fraction, self.rest, self.odds_seen = np.empty((3, n_classes))
        self.proposal, self.momentum, self.gradient = np.zeros((3, self.width))

    def run(self, double[:, ::1] states, const double[::1] power, double[:, ::1] draws, generator):
        """Advance the ladder by a sweep for each row of `draws`, and write N there."""
        cdef double[::1] log_lik = np.empty(states.shape[0])
        cdef Py_ssize_t sweep, row, _
        self.rng = bitgen_of(generator)
        with nogil:
            self.tabulate(&states[0, 0])
            self.size = min(max(states[0, self.width], self.listed), self.listed + self.most_unlisted)
            self.size_weight = self.log_importance(self.size) if self.size == states[0, self.width] else -INFINITY
            for sweep in range(draws.shape[0]):
                for row in range(states.shape[0]):
                    self.switch_labels(&states[row, 0])
                    log_lik[row] = self.log_likelihood(&states[row, 0])
                    if row == 0:
                        self.accept(0, True)  # a new N alone
                    for _ in range(TAIL_REDRAWS):
                        self.redraw_tail(&states[row, 0], &log_lik[row], power[row], row == 0)
                    self.hmc_step(&states[row, 0], &log_lik[row], power[row], row == 0)
                # Even pairs and then odd ones, so that a state keeps its direction on the ladder.
                for row in range(0, states.shape[0] - 1, 2):
                    self.swap_replicas(states, log_lik, power, row)
                for row in range(1, states.shape[0] - 1, 2):
                    self.swap_replicas(states, log_lik, power, row)
                draws[sweep, 0] = states[0, self.width] = self.size

    cdef void tabulate(self, const double* state) noexcept nogil:
        """Fill `joint` with the probability of each cell and class."""
        cdef Py_ssize_t K = self.n_classes, k, j, cell
        cdef double* joint = &self.joint[0, 0]
        cdef double* odds_seen = &self.odds_seen[0]
        cdef const double* odds
        cdef const double* source
        cdef double left = 1, against, seen = 0, unseen = 0
        # The odds of being on some list, built up so that they stay accurate when tiny.
        memcpy(odds_seen, state + K, K * sizeof(double))
        for j in range(1, self.n_lists):
            odds = state + K * (j + 1)
            for k in range(K):
                odds_seen[k] += odds[k] * (1 + odds_seen[k])
        for k in range(K):
            against = exp(-min(max(state[k], -300), 300)) if k < K - 1 else 0
            self.fraction[k] = 1 / (1 + against)
            self.rest[k] = against * self.fraction[k]
            joint[k] = left * self.fraction[k] / (1 + odds_seen[k])
            unseen += joint[k]
            seen += joint[k] * odds_seen[k]
            left *= self.rest[k]
            if left < 1e-100:  # subnormal numbers are slow
                left = 0
        self.seen, self.unseen = seen, unseen
        for cell in range(1, self.n_cells):
            source, odds = joint + K * self.parent[cell], state + K * (self.added[cell] + 1)
            for k in range(K):
                joint[K * cell + k] = source[k] * odds[k]

    cdef inline double probability(self, Py_ssize_t cell) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.n_classes):
            total += self.joint[cell, k]
        return total

    cdef inline bint beyond_cap(self) noexcept nogil:
        return self.listed * self.unseen > self.most_unlisted * self.seen

    cdef double log_likelihood(self, const double* state) noexcept nogil:
        """Of the table given its total, with the Chernoff bound on the chance that N is within the cap."""
        cdef double total = 0, cap = self.listed + self.most_unlisted
        cdef Py_ssize_t cell
        self.tabulate(state)
        for cell in range(1, self.n_cells):
            if self.counts[cell]:
                total += self.counts[cell] * log(self.probability(cell) / self.seen)
        if self.beyond_cap():
            total += self.listed * log(self.seen * cap / self.listed)
            if self.most_unlisted:
                total += self.most_unlisted * self.log_overshoot()
        return total

    cdef inline double log_overshoot(self) noexcept nogil:
        """The log of the chance of being unseen over its value at the cap."""
        cdef double log_unseen = log1p(-self.seen) if self.seen < 0.5 else log(self.unseen)
        return log_unseen + log1p(self.listed / self.most_unlisted)

    cdef double log_density(self, const double* state, double log_lik, double power) noexcept nogil:
        """In log odds, given the concentration. `tabulate` has seen `state`."""
        cdef Py_ssize_t K = self.n_classes, i
        cdef double total = power * log_lik + (self.size_prior - 1) * log(self.seen)
        for i in range(K - 1):
            total -= softplus(-state[i]) + state[K - 1] * softplus(state[i])
        for i in range(K, self.width):
            total += log(state[i] / ((1 + state[i]) * (1 + state[i])))
        return total

    cdef void find_gradient(self, const double* state, double power) noexcept nogil:
        """The gradient of `log_density`, from the expected number of people in each cell and class."""
        cdef Py_ssize_t K = self.n_classes, k, j, cell
        cdef double* gradient = &self.gradient[0]
        cdef double* people = &self.people[0, 0]
        cdef double* joint = &self.joint[0, 0]
        cdef double* above
        cdef double* on_list
        cdef const double* odds
        cdef double scale, later = 0, here
        self.tabulate(state)
        memset(gradient, 0, self.width * sizeof(double))
        memset(people, 0, self.n_cells * K * sizeof(double))
        for cell in range(self.n_cells - 1, 0, -1):
            scale = power * self.counts[cell] / self.probability(cell) if self.counts[cell] else 0
            above, on_list = people + K * self.parent[cell], gradient + K * (self.added[cell] + 1)
            for k in range(K):
                here = people[K * cell + k] + scale * joint[K * cell + k]
                above[k] += here
                on_list[k] += here
        scale = (1 - self.size_prior) / self.seen
        scale += power * (self.most_unlisted / self.unseen if self.beyond_cap() else self.listed / self.seen)
        for k in range(K - 1, -1, -1):
            people[k] += scale * joint[k]
            if k < K - 1:
                gradient[k] = (people[k] + 1) * self.rest[k] - (later + state[K - 1]) * self.fraction[k]
            later += people[k]
        for j in range(self.n_lists):
            odds, on_list = state + K * (j + 1), gradient + K * (j + 1)
            for k in range(K):
                on_list[k] += 1 - (people[k] + 2) * odds[k] / (1 + odds[k])

    cdef double log_importance(self, double size) noexcept nogil:
        """The log importance weight of a draw of N in the state that `tabulate` last saw."""
        cdef double spare = self.listed + self.most_unlisted - size
        cdef double weight = (1 - self.size_prior) * log(size * self.seen)
        if spare < 0:
            return -INFINITY
        return weight - spare * self.log_overshoot() if spare and self.beyond_cap() else weight

    cdef bint accept(self, double log_ratio, bint exact) noexcept nogil:
        """Metropolis's decision on the state that `tabulate` last saw. If `exact`, it comes with a new N."""
        cdef double size = 0, weight = 0, odds
        if not isfinite(log_ratio):
            return False
        if exact:
            odds = self.most_unlisted / self.listed if self.beyond_cap() else self.unseen / self.seen
            size = self.listed + random_poisson(self.rng, odds * random_standard_gamma(self.rng, self.listed))
            weight = self.log_importance(size)
            log_ratio += weight - self.size_weight
        if not log_ratio > -random_standard_exponential(self.rng):
            return False
        if exact:
            self.size, self.size_weight = size, weight
        return True

    cdef void hmc_step(self, double* state, double* log_lik, double power, bint exact) noexcept nogil:
        """One leapfrog trajectory, of random step and length.

        The integrator is reversible and keeps volume in log odds, and the step does not depend on the state. So the log
        ratio is the fall in the Hamiltonian.
        """
        cdef Py_ssize_t K = self.n_classes, i, leap, n_leaps
        cdef double* moved = &self.proposal[0]
        cdef double* momentum = &self.momentum[0]
        cdef double* gradient = &self.gradient[0]
        cdef double step = STEP / sqrt(power * self.listed + self.size_prior + 8), kick, half, new_log_lik, log_ratio
        n_leaps = <Py_ssize_t> ceil(min(DURATION / step, MOST_STEPS) * (1 - uniform(self.rng)))
        # An occasional short step gets out of places where the usual one is unstable.
        step *= uniform(self.rng) if uniform(self.rng) < 0.1 else 0.7 + 0.6 * uniform(self.rng)
        memcpy(moved, state, self.width * sizeof(double))
        self.find_gradient(moved, power)
        log_ratio = -self.log_density(state, log_lik[0], power)
        for i in range(self.width):
            momentum[i] = random_standard_normal(self.rng)
            log_ratio += momentum[i] * momentum[i] / 2
        for leap in range(n_leaps):
            kick = step if leap else step / 2
            for i in range(K - 1):
                momentum[i] += kick * gradient[i]
                moved[i] += step * momentum[i]
            for i in range(K, self.width):
                momentum[i] += kick * gradient[i]
                # In place of exp(2 half), a cheap factor that is as exactly undone by reversing the momentum.
                half = step * momentum[i] / 2
                moved[i] *= (1 + half * (1 + half / 3)) / (1 - half * (1 - half / 3))
            self.find_gradient(moved, power)
        for i in range(self.width):
            momentum[i] += step / 2 * gradient[i]
            log_ratio -= momentum[i] * momentum[i] / 2
        new_log_lik = self.log_likelihood(moved)
        if self.accept(log_ratio + self.log_density(moved, new_log_lik, power), exact):
            memcpy(state, moved, self.width * sizeof(double))
            log_lik[0] = new_log_lik

    cdef void redraw_tail(self, double* state, double* log_lik, double power, bint exact) noexcept nogil:
        """Propose the concentration and all classes after a random one from their prior: classes come and go.

        That prior cancels, which leaves the ratio of the tempered likelihoods, times that of seen ** (size_prior - 1).
        """
        cdef Py_ssize_t K = self.n_classes, first = below(self.rng, K), k, j
        cdef double* moved = &self.proposal[0]
        cdef double rate = CONCENTRATION_RATE, minus_log_rest, new_log_lik, old_seen
        self.tabulate(state)
        old_seen = self.seen
        memcpy(moved, state, self.width * sizeof(double))
        for k in range(first):
            rate += softplus(state[k])
        moved[K - 1] = random_standard_gamma(self.rng, CONCENTRATION_SHAPE + first) / rate
        for k in range(first, K - 1):
            minus_log_rest = random_standard_exponential(self.rng) / moved[K - 1]
            moved[k] = minus_log_rest + log1p(-exp(-minus_log_rest))
            for j in range(self.n_lists):
                moved[K * (j + 1) + k + 1] = 1 / uniform(self.rng) - 1
        new_log_lik = self.log_likelihood(moved)
        if self.accept(power * (new_log_lik - log_lik[0]) + (self.size_prior - 1) * log(self.seen / old_seen), exact):
            memcpy(state, moved, self.width * sizeof(double))
            log_lik[0] = new_log_lik

    cdef void switch_labels(self, double* state) noexcept nogil:
        """Let neighbouring classes trade places on the stick, which only the prior notices; draw the concentration.

        A trade is its own reverse. Its ratio, with the Jacobian, is the stick left after class k before the trade over
        that left after it, or (V / (1 - V)) ** (α - 1) for the last two classes.
        """
        cdef Py_ssize_t K = self.n_classes, k, j
        cdef double own, rest, beyond, new_rest, rate = CONCENTRATION_RATE
        for k in range(K - 1):
            if k == K - 2:
                if (1 - state[K - 1]) * state[k] > random_standard_exponential(self.rng):
                    continue
                state[k] = -state[k]
            else:
                own, rest = -softplus(-state[k]), -softplus(state[k])
                beyond = rest - softplus(state[k + 1])
                new_rest = max(own, beyond) + softplus(-fabs(own - beyond))
                if new_rest - rest > random_standard_exponential(self.rng):
                    continue
                state[k], state[k + 1] = rest - softplus(-state[k + 1]) - new_rest, own - beyond
            for j in range(1, self.n_lists + 1):
                exchange(state + K * j + k, state + K * j + k + 1)
        for k in range(K - 1):
            rate += softplus(state[k])
        state[K - 1] = random_standard_gamma(self.rng, CONCENTRATION_SHAPE + K - 1) / rate

    cdef void swap_replicas(
        self, double[:, ::1] states, double[::1] log_lik, const double[::1] power, Py_ssize_t row
    ) noexcept nogil:
        """Exchange the states of two neighbouring rows. The untempered terms cancel from the ratio."""
        cdef Py_ssize_t i
        if row == 0:
            self.tabulate(&states[1, 0])
        if self.accept((power[row] - power[row + 1]) * (log_lik[row + 1] - log_lik[row]), row == 0):
            exchange(&log_lik[row], &log_lik[row + 1])
            for i in range(self.width):
                exchange(&states[row, i], &states[row + 1, i])

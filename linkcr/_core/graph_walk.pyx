"""A walk over decomposable graphs and N, one edge at a time (Madigan and York 1997), with parallel tempering.

Under the hyper-Dirichlet prior (Dawid and Lauritzen 1993), a table with n people listed has the likelihood

    p(table | N, graph) ∝ N! / (N - n)! ∏_cliques Ψ(C) / ∏_separators Ψ(S),

where Ψ is the Dirichlet-multinomial probability of the completed table's margin over those lists, without its
multinomial coefficient. The allowed graphs are equally likely.

A set of lists is a bit mask. A state is a row that holds each list's neighbours and then a position x, which stands for
floor(exp(x) - 1) unlisted people. Row 0 of a ladder of states follows the posterior, and the others follow it with the
likelihood raised to a power below one.
"""

import numpy as np

from libc.math cimport exp, expm1, floor, log, log1p
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential, random_standard_normal

from linkcr._core.rng cimport below, bitgen_of, uniform

cdef enum:
    MOST_LISTS = 20

cdef struct State:
    int64_t neighbours[MOST_LISTS]
    double position
    double log_lik  # untempered
    # In a perfect order, as `decompose` left them.
    int64_t clique[MOST_LISTS]
    int64_t separator[MOST_LISTS]
    int n_cliques


cdef inline double stirling(double x) noexcept nogil:
    """What Stirling's series adds to log Γ(x) beyond its leading terms."""
    return (1.0 / 12 - (1.0 / 360 - 1.0 / 1260 / (x * x)) / (x * x)) / x


cdef inline double log_rising(double x, double steps) noexcept nogil:
    """log Γ(x + steps) - log Γ(x). C's lgamma would cancel for large x, and writes to a global."""
    cdef double ratio = 1
    while x < 10:
        ratio *= x / (x + steps)
        x += 1
    return (
        (x - 0.5) * log1p(steps / x) + steps * (log(x + steps) - 1) + stirling(x + steps) - stirling(x)
        + (log(ratio) if ratio < 1 else 0)
    )


cdef class GraphSampler:
    """The moves for one table, given as its occupied `cells` and their `counts`, with scratch space for one thread."""

    cdef const int64_t[::1] cells
    cdef const double[::1] counts
    cdef int n_lists
    cdef bint saturated  # whether the complete graph is allowed
    cdef double listed, size_prior, most_unlisted  # the prior is N ** -size_prior, up to listed + most_unlisted
    cdef double prior_total  # the prior counts of all cells together
    cdef double end  # positions lie in [0, end)
    cdef bitgen_t* rng
    cdef double[::1] margin  # (2 ** lists,): scratch, zero between calls
    # (2 ** lists, 3), by set of lists and 0 until needed: the prior count of a cell of its margin, the people on any of
    # those lists, and the part of log Ψ that is free of N.
    cdef double[:, ::1] summaries

    def __init__(self, cells, counts, n_lists, prior_count, saturated, size_prior, max_size):
        if n_lists > MOST_LISTS:
            raise ValueError(f"Graphs can be sampled on up to {MOST_LISTS} lists; got {n_lists}.")
        self.cells, self.counts, self.n_lists, self.saturated = cells, counts, n_lists, saturated
        self.listed, self.prior_total, self.size_prior = np.sum(counts), prior_count * 2 ** n_lists, size_prior
        self.most_unlisted = max_size - self.listed
        self.end = log(self.most_unlisted + 2)
        self.margin, self.summaries = np.zeros(2 ** n_lists), np.zeros((2 ** n_lists, 3))

    def run(self, double[:, ::1] states, const double[::1] power, double[:, ::1] draws, generator):
        """Advance the ladder by a sweep for each row of `draws`.

        A row gets N, another draw of N given the same graph, the number of recaptures that bound N under that graph,
        and each list's neighbours.
        """
        cdef Py_ssize_t n_rows = states.shape[0], sweep, row, k, parity
        cdef unsigned char[::1] memory = np.zeros(n_rows * sizeof(State), np.uint8)
        cdef State* ladder = <State*> &memory[0]
        self.rng = bitgen_of(generator)
        with nogil:
            for row in range(n_rows):
                for k in range(self.n_lists):
                    ladder[row].neighbours[k] = <int64_t> states[row, k]
                ladder[row].position = min(states[row, self.n_lists], self.end)
            for sweep in range(draws.shape[0]):
                for row in range(n_rows):
                    self.sweep(&ladder[row], power[row])
                for parity in range(2):
                    for k in range((n_rows - parity) // 2):
                        row = 2 * k + parity
                        if self.accept((power[row] - power[row + 1]) * (ladder[row + 1].log_lik - ladder[row].log_lik)):
                            ladder[row], ladder[row + 1] = ladder[row + 1], ladder[row]
                self.record(ladder, &draws[sweep, 0])
            for row in range(n_rows):
                for k in range(self.n_lists):
                    states[row, k] = ladder[row].neighbours[k]
                states[row, self.n_lists] = ladder[row].position

    cdef inline bint accept(self, double log_ratio) noexcept nogil:
        return log_ratio > -random_standard_exponential(self.rng)

    cdef inline double size(self, double position) noexcept nogil:
        return self.listed + min(floor(expm1(position)), self.most_unlisted)

    cdef inline double log_prior(self, double position) noexcept nogil:
        """Of a position, with its Jacobian."""
        return position - self.size_prior * log(self.size(position))

    cdef const double* summarise(self, int64_t subset) noexcept nogil:
        cdef double* summary = &self.summaries[subset, 0]
        cdef Py_ssize_t i
        cdef int64_t cell
        if summary[0] == 0:
            summary[0] = self.prior_total
            for i in range(self.n_lists):
                if subset >> i & 1:
                    summary[0] /= 2
            for i in range(self.cells.shape[0]):
                self.margin[self.cells[i] & subset] += self.counts[i]
            summary[1] = self.listed - self.margin[0]
            self.margin[0] = 0
            summary[2] = log_rising(summary[0], self.prior_total - summary[0])
            for i in range(self.cells.shape[0]):
                cell = self.cells[i] & subset
                if self.margin[cell]:
                    summary[2] += log_rising(summary[0], self.margin[cell])
                    self.margin[cell] = 0
        return summary

    cdef inline double log_margin(self, int64_t subset, double size) noexcept nogil:
        """log Ψ, for the table's margin over `subset`."""
        if subset == 0:
            return 0
        cdef const double* summary = self.summarise(subset)
        return summary[2] - log_rising(size - summary[1] + summary[0], summary[1] + (self.prior_total - summary[0]))

    cdef void decompose(self, State* state) noexcept nogil:
        """Maximum cardinality search: visit next the list with the most visited neighbours."""
        cdef int n_visited[MOST_LISTS]
        cdef int64_t visited = 0, before
        cdef int k, best, _
        for k in range(self.n_lists):
            n_visited[k] = 0
        state.n_cliques = 0
        for _ in range(self.n_lists):
            best = 0
            for k in range(1, self.n_lists):
                if n_visited[k] > n_visited[best]:
                    best = k
            before = state.neighbours[best] & visited
            if state.n_cliques == 0 or before != state.clique[state.n_cliques - 1]:
                state.separator[state.n_cliques] = before
                state.n_cliques += 1
            state.clique[state.n_cliques - 1] = before | 1 << best
            visited |= 1 << best
            n_visited[best] = -MOST_LISTS - 1
            for k in range(self.n_lists):
                n_visited[k] += state.neighbours[best] >> k & 1

    cdef double log_likelihood(self, const State* state, double position) noexcept nogil:
        cdef double size = self.size(position), total = log_rising(size - self.listed + 1, self.listed)
        cdef int i
        for i in range(state.n_cliques):
            total += self.log_margin(state.clique[i], size) - self.log_margin(state.separator[i], size)
        return total

    cdef bint may_toggle(self, const State* state, int one, int other) noexcept nogil:
        """Whether the graph stays decomposable, and allowed, when this edge is added or removed."""
        cdef int64_t common = state.neighbours[one] & state.neighbours[other], reached = 1 << one, last = 0
        cdef int64_t everything = (1 << self.n_lists) - 1, pair = 1 << one | 1 << other
        cdef bint complete = True  # whether the common neighbours are all joined
        cdef int k
        for k in range(self.n_lists):
            if common >> k & 1 and (state.neighbours[k] | 1 << k) & common != common:
                complete = False
        if state.neighbours[one] >> other & 1 or not complete:
            return complete
        if common | pair == everything:
            return self.saturated
        # A new edge closes a cycle without a chord unless the common neighbours separate its ends.
        while reached != last:
            last = reached
            for k in range(self.n_lists):
                if reached >> k & 1:
                    reached |= state.neighbours[k] & ~common
        return not reached >> other & 1

    cdef inline bint pick_edge(self, const State* state, int* one, int* other) noexcept nogil:
        one[0] = below(self.rng, self.n_lists)
        other[0] = (one[0] + 1 + below(self.rng, self.n_lists - 1)) % self.n_lists
        return self.may_toggle(state, one[0], other[0])

    cdef void sweep(self, State* state, double power) noexcept nogil:
        """Toggle edges, and then move N with or without an edge.

        An edge is picked uniformly and a forbidden graph is rejected, and the step of N is symmetric. So each ratio is
        that of the tempered posteriors. For adding the edge (a, b) with the common neighbours S, the likelihood's ratio
        is Ψ(S + a + b) Ψ(S) / (Ψ(S + a) Ψ(S + b)).
        """
        cdef double size = self.size(state.position), log_ratio
        cdef int64_t common
        cdef int one, other, attempt, _
        cdef State moved
        for _ in range(self.n_lists * (self.n_lists - 1) // 2):
            if self.pick_edge(state, &one, &other):
                common = state.neighbours[one] & state.neighbours[other]
                log_ratio = self.log_margin(common | 1 << one | 1 << other, size) + self.log_margin(common, size)
                log_ratio -= self.log_margin(common | 1 << one, size) + self.log_margin(common | 1 << other, size)
                if self.accept(-power * log_ratio if state.neighbours[one] >> other & 1 else power * log_ratio):
                    state.neighbours[one] ^= 1 << other
                    state.neighbours[other] ^= 1 << one
        self.decompose(state)
        state.log_lik = self.log_likelihood(state, state.position)
        # An edge can shift N by more than its spread, so N moves both alone and together with an edge.
        for attempt in range(2 * self.n_lists):
            moved = state[0]
            moved.position += exp(-5 * uniform(self.rng) ** 2) * random_standard_normal(self.rng)
            if not 0 <= moved.position < self.end:
                continue
            if attempt % 3:
                if not self.pick_edge(state, &one, &other):
                    continue
                moved.neighbours[one] ^= 1 << other
                moved.neighbours[other] ^= 1 << one
                self.decompose(&moved)
            moved.log_lik = self.log_likelihood(&moved, moved.position)
            log_ratio = power * (moved.log_lik - state.log_lik) + self.log_prior(moved.position)
            log_ratio -= self.log_prior(state.position)
            if self.accept(log_ratio):
                state[0] = moved

    cdef void slice_size(self, State* state) noexcept nogil:
        """A slice sampler's step, shrinking from the whole range of N (Neal 2003)."""
        cdef double level = state.log_lik + self.log_prior(state.position) - random_standard_exponential(self.rng)
        cdef double low = 0, high = self.end, position, log_lik
        while high - low > 1e-12:
            position = low + (high - low) * uniform(self.rng)
            log_lik = self.log_likelihood(state, position)
            if log_lik + self.log_prior(position) > level:
                state.position, state.log_lik = position, log_lik
                return
            if position < state.position:
                low = position
            else:
                high = position

    cdef void record(self, State* state, double* draw) noexcept nogil:
        cdef int i, _
        draw[1] = self.size(state.position)
        for _ in range(3):  # enough to forget the first
            self.slice_size(state)
        draw[0] = self.size(state.position)
        draw[2] = -self.listed
        for i in range(state.n_cliques):
            draw[2] += self.summarise(state.clique[i])[1] - self.summarise(state.separator[i])[1]
        for i in range(self.n_lists):
            draw[3 + i] = state.neighbours[i]

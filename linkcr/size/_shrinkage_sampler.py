"""The posterior of `BayesianLogLinear` given each table of a stack, as the chains take it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from linkcr._core.whitened_hmc import LogLinearSampler, Model
from linkcr._population import LARGEST_SIZE
from linkcr._utils.typing import Floats
from linkcr.size._estimate import NoEstimateError
from linkcr.size._grouped import GroupedStack
from linkcr.size._shrinkage import Terms

_ROUNDS, _SWEEPS = 6, 30  # of the pilot run, which sets the steps. They change the speed, and not the posterior
_FIRST_STEPS, _MOST_STEPS = 2, 40
_LEAST_ACCEPTED = 0.75  # of the trajectories
_SCALE_ACCEPTED = 0.44  # the best rate for a random walk in one dimension (Gelman, Roberts and Gilks 1996)
_MOST_KEPT = 50_000_000  # numbers, in the approximations of all tables


@dataclass(frozen=True)
class _HamiltonianKernel:
    sampler: LogLinearSampler
    n_steps: int
    scale_step: Floats

    def run(self, states: Floats, power: Floats, draws: Floats, generator: np.random.Generator) -> None:
        self.sampler.run(states[0], draws, generator, self.n_steps, self.scale_step)


class ShrinkageTarget:
    """The target of the chains. A draw holds N, the size of each value of each of the stack's divisions, and a flag.

    The flag marks a twin: a draw that kept the interactions and scales of the one before. The gap between the two
    measures the variance given the model.
    """

    power = np.ones(1)  # the posterior has one mode, so there is no tempering

    def __init__(
        self, stack: GroupedStack, terms: Terms, size_prior: float, max_size: int | None, most_work: float
    ) -> None:
        starts = np.cumsum([1, *(len(division.values) for division in stack.divisions)])
        slot = [0 * stack.keys[:, 0], *(own.code + start for own, start in zip(stack.divisions, starts, strict=False))]
        weight = np.column_stack([stack.weight, *(division.weight for division in stack.divisions)])
        slots = np.column_stack(slot).astype(np.int32), weight, int(starts[-1])
        weighs_size = size_prior != 1 or max_size is not None
        self._model = Model(
            terms.design, terms.n_blocks, terms.priors, slots, size_prior, max_size or LARGEST_SIZE, weighs_size
        )
        self.draw_width, self._n_parameters = slots[2] + 1, terms.design.n_parameters
        self._listed, self._scales = stack.listed, terms.scales.copy()
        self._statistic = np.ascontiguousarray((terms.statistic @ stack.entries.counts.T).T)
        self._n_steps, self._scale_step = _FIRST_STEPS, np.ones(len(terms.priors[-1]))
        self._check_work(stack, terms, most_work)

        self._kept: dict[int, Floats] = {}
        self._central = np.zeros(2 * self._n_parameters + self._model.n_entries)
        shares = (stack.entries.counts.mean(axis=0) @ stack.on_list + 0.5) / (stack.listed.mean(axis=0).sum() + 1)
        self._central[terms.main] = logit(shares[terms.order] / 2)
        self._pilot(int(np.argsort(stack.listed.sum(axis=1), kind="stable")[len(stack.listed) // 2]))
        self.sweep_work = self._work(stack, terms)

    def first_states(self, generator: np.random.Generator) -> Floats:
        scales = self._scales.copy()
        scales[: len(self._scale_step)] *= np.exp(
            self._scale_step * generator.standard_normal(len(self._scale_step)) / 2
        )
        return np.concatenate([np.zeros(self._n_parameters), scales, np.zeros(self.draw_width - 1)])[None]

    def kernel(self, table: int) -> _HamiltonianKernel:
        quadratic = self._kept.get(table)
        if quadratic is None:
            self._sampler(table, quadratic := self._central.copy()).approximate(self._scales)
            if len(self._kept) * len(quadratic) < _MOST_KEPT:
                self._kept[table] = quadratic
        return _HamiltonianKernel(self._sampler(table, quadratic), self._n_steps, self._scale_step)

    def _sampler(self, table: int, quadratic: Floats) -> LogLinearSampler:
        return LogLinearSampler(self._model, self._listed[table], self._statistic[table], quadratic, len(self._scales))

    def _pilot(self, table: int) -> None:
        """Find typical scales, at which every table's posterior is approximated, and steps that are often taken."""
        generator, sampler = np.random.default_rng(0), self._sampler(table, self._central)
        state = np.concatenate([np.zeros(self._n_parameters), self._scales, np.zeros(self.draw_width - 1)])
        draws, scales = np.empty((_SWEEPS, self.draw_width)), state[self._n_parameters :][: len(self._scales)]
        for _ in range(_ROUNDS):
            sampler.approximate(self._scales)
            tried, taken = sampler.run(state, draws, generator, self._n_steps, self._scale_step).T
            self._scale_step *= np.exp(2 * ((taken[1:] + _SCALE_ACCEPTED) / (tried[1:] + 1) - _SCALE_ACCEPTED))
            self._scales = np.sqrt(self._scales * scales)
            if taken[0] < _LEAST_ACCEPTED * tried[0]:
                self._n_steps = min(self._n_steps * 3 // 2, _MOST_STEPS)

    def _work(self, stack: GroupedStack, terms: Terms) -> float:
        n_lists, n_moves = len(stack.lists), min(len(self._scale_step), 3)
        gradient = len(stack.keys) * (8 * 2**terms.design.n_core + 4 * n_lists**2 + 100) + 4 * self._model.n_entries
        border = self._n_parameters - terms.n_blocks * n_lists
        return float((self._n_steps + n_moves + 1) * gradient + n_moves * self._model.n_entries * (border + n_lists))

    def _check_work(self, stack: GroupedStack, terms: Terms, most: float) -> None:
        if self._work(stack, terms) > most:
            sizes = ", ".join(f"{covariate.name!r} has {len(covariate.values):,}" for covariate, _ in stack.factors())
            raise NoEstimateError(
                f"With {len(stack.lists)} lists and {len(stack.keys):,} groups, the model would take too long. Of "
                f"values, {sizes}. Cut numbers into bands, merge values, or choose fewer lists."
            )

"""One Markov chain over the partition and its parameters."""

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from linkcr._core.draws import first_members
from linkcr._core.parameters import Parameters
from linkcr._core.partition import Partition
from linkcr._sampling import Progress
from linkcr.linkage._draws import Draws, Labels
from linkcr.linkage._graph import Graph
from linkcr.linkage._levels import LevelModel
from linkcr.linkage._schedule import MOVES, Schedule, tiers_for

_SETTLING_SWEEPS = 2
_FIRST_STAGE = 4
_CONTESTED_MARGIN = 4
_UNMEASURED = np.empty(0, np.float32)


@dataclass(eq=False)
class State:
    """All that a chain needs in order to go on. Labels are those of the graph's nodes."""

    labels: Labels
    factor: NDArray[np.float64]
    rate: NDArray[np.float64]
    log_weight: NDArray[np.float64]
    schedule: Schedule
    sweeps: int
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive draws of one chain. `factor` is from the last, and other arrays have a row for each."""

    draws: Draws
    tables: NDArray[np.int64]
    parameters: dict[str, NDArray[np.float64]]
    factor: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class PartitionSampler:
    """The posterior of the partition, and the sweeps that explore it. Running a chain changes no argument."""

    graph: Graph
    levels: LevelModel
    n_records: int

    def warm_up(self, seed: np.random.SeedSequence, eager: bool, n_sweeps: int, progress: Progress) -> State:
        """Start a chain, and learn its schedule in stages of doubling length."""
        state = self._start(np.random.default_rng(seed), eager)
        partition, parameters = self._kernels(state)
        m, u = np.zeros((2, *self.levels.pair_counts.shape))
        tasks = np.sort(state.schedule.tasks)
        activity, tries = np.zeros((2, MOVES * len(state.labels)), np.float32)
        while state.sweeps < n_sweeps:
            schedule, first = state.schedule, state.sweeps
            length = max(first, _FIRST_STAGE) if 3 * first < n_sweeps else n_sweeps - first
            length = min(length, n_sweeps - first)
            measured = np.zeros(len(schedule.tasks), np.float32)
            for number in range(first, first + length):
                parameters.draw(m, u)
                partition.sweep(schedule.tasks, schedule.tier_start, number, measured)
                progress.advance()
            state.sweeps += length
            # Earlier stages count for less, as the chain was still settling.
            activity[schedule.tasks] = activity[schedule.tasks] / 2 + measured
            tries[schedule.tasks] = tries[schedule.tasks] / 2 + schedule.tries(first, length)
            state.schedule = Schedule.from_tiers(tasks, tiers_for(activity[tasks] / np.maximum(tries[tasks], 1e-6)))
        state.labels = first_members(partition.labels)
        return state

    def run(self, state: State, n_sweeps: int, progress: Progress) -> tuple[State, Stretch]:
        state = copy.deepcopy(state)
        partition, parameters = self._kernels(state)
        m, u = np.zeros((2, n_sweeps, *self.levels.pair_counts.shape))
        table, first = partition.table, np.arange(self.n_records, dtype=np.int32)
        tables, rates = np.empty((n_sweeps, len(table)), np.int64), np.empty((n_sweeps, len(state.rate)))
        changes = []
        for t in range(n_sweeps):
            parameters.draw(m[t], u[t])
            changed = partition.sweep(state.schedule.tasks, state.schedule.tier_start, state.sweeps + t, _UNMEASURED)
            if t == 0:
                first[self.graph.record], changed = partition.named_labels, changed[:, :0]
            changes.append(changed)
            tables[t], rates[t] = table, state.rate
            progress.advance()
        state.labels, state.sweeps = first_members(partition.labels), state.sweeps + n_sweeps
        start = np.cumsum([0, *(changed.shape[1] for changed in changes)], dtype=np.int64)
        named = self.levels.named("m", m) | self.levels.named("u", u)
        if state.rate.any():
            named["duplicate_rate"] = rates
        return state, Stretch(Draws(first, start, *np.concatenate(changes, axis=1)), tables, named, state.factor)

    def _kernels(self, state: State) -> tuple[Partition, Parameters]:
        """Kernels that write their parameters into `state`."""
        partition = Partition(self.graph, state.log_weight, state.rate, self.graph.cell_prior, state.labels, state.rng)
        return partition, Parameters(
            self.levels, self.graph.n_records, partition, state.factor, state.rate, state.log_weight, state.rng
        )

    def _start(self, rng: np.random.Generator, eager: bool) -> State:
        """An eager chain starts with more links than the data support, and the others with fewer."""
        graph, n_lists = self.graph, len(self.graph.n_records)
        may_repeat = (graph.clean_bits >> np.arange(n_lists) & 1 == 0) & (graph.n_records > 0) & graph.multifile
        rate = may_repeat * (0.3 if eager else 0.1)
        log_weight = self.levels.starting_weights + (0.5 if eager else -0.5)
        # A prior that expects every kind of overlap lets the first links form.
        cell_prior = max(self.n_records / 2**n_lists * graph.cell_prior, graph.cell_prior)
        partition = Partition(graph, log_weight, rate, cell_prior, self._known_groups(), rng)
        gibbs = MOVES * np.arange(len(graph.record), dtype=np.int32)
        for _ in range(_SETTLING_SWEEPS):
            partition.sweep(gibbs, np.array([0, len(gibbs)]), 0, _UNMEASURED)
        contested = gibbs[self._contested()]
        tasks = np.sort(np.concatenate([gibbs, contested + 1, contested + 2]))
        schedule = Schedule.from_tiers(tasks, np.zeros(len(tasks), np.uint8))
        factor = self.levels.shape / self.levels.prior_rate
        return State(first_members(partition.labels), factor, rate, log_weight, schedule, 0, rng)

    def _contested(self) -> NDArray[np.bool_]:
        """The nodes with a second credible partner or a known one. Swaps, splits and merges help only there."""
        graph = self.graph
        second = graph.edges[np.minimum(graph.start[:-1] + 1, graph.start[1:] - 1)]
        weight = self.levels.starting_weights[second["pattern"]] + second["offset"]
        even_odds = np.log(self.n_records) if graph.multifile else 0
        contested = (np.diff(graph.start) > 1) & (weight > even_odds - _CONTESTED_MARGIN)
        contested[graph.edges["neighbour"][np.flatnonzero(graph.bond > 0)]] = True
        return contested

    def _known_groups(self) -> Labels:
        graph, n = self.graph, len(self.graph.record)
        if not (graph.bond > 0).any():
            return np.arange(n, dtype=np.int32)
        known = sparse.csr_array((graph.bond > 0, graph.edges["neighbour"], graph.start), (n, n), copy=True)
        known.eliminate_zeros()
        return first_members(connected_components(known, directed=False)[1].astype(np.int32))

"""One Markov chain over the partition and its parameters."""

import copy
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from linkcr._core.bipartite import Matching
from linkcr._core.draws import first_members
from linkcr._core.parameters import Parameters
from linkcr._core.partition import Partition
from linkcr._core.sweeps import Sweeps, survey
from linkcr._mcmc.sampling import Progress
from linkcr.linkage.partition.graph import Graph
from linkcr.linkage.partition.levels import LevelModel
from linkcr.linkage.partition.schedule import Schedule, rests_for, tiers_for
from linkcr.linkage.results.draws import Draws, Labels

# These decide how fast the chains mix, and not what they converge to.
_SWEEPS_PER_DRAW = 3
_SETTLING_SWEEPS = 2  # which make the first links, before any parameter is drawn
_FIRST_STAGE = 6  # the fewest sweeps in a stage of warm-up
_MANY_NODES = 30_000  # from which the stages grow faster, and a matching trades a little mixing for cheaper sweeps
_CONTESTED_MARGIN = 4  # in log weight, within which a second partner is credible
_LIKELIEST_EDGES = 4  # of a node, among which such a rival is sought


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
    searched_share: float = 1.0  # of the records, among which the search went to its full depth

    def expecting(self, missed: NDArray[np.float64]) -> "PartitionSampler":
        """A copy with this `LevelModel.missed`."""
        levels = copy.copy(self.levels)
        levels.missed = missed
        return replace(self, levels=levels)

    def warm_up(self, seed: np.random.SeedSequence, overlinked: bool, n_sweeps: int, progress: Progress) -> State:
        """Start a chain, and learn its schedule in stages of growing length."""
        rng = np.random.default_rng(seed)
        factor, rate, log_weight = self._starting_parameters(overlinked)
        # A prior that expects every kind of overlap lets the first links form.
        open_prior = max(self.n_records / len(self.graph.isolated), 1) * self.graph.cell_prior
        partition = self._form(self.graph, log_weight, rate, open_prior, self._known_groups(), rng)
        parameters = Parameters(self.levels, partition, factor, rate, log_weight, rng)
        for _ in range(_SETTLING_SWEEPS):
            home, near, move_chance = survey(partition)
        partition.set_cell_prior(self.graph.cell_prior)

        m, u = np.zeros((2, *self.levels.pair_counts.shape))
        contested = self._contested()
        moves = [0] if isinstance(partition, Matching) else [0, 1]  # a matching has no groups to split or merge
        tasks = (2 * contested[:, None] + moves).astype(np.int32).ravel()
        activity, tries = np.zeros((2, len(tasks)), np.float32)

        def plan(tier: NDArray[np.uint8]) -> Schedule:
            rests = rests_for(move_chance, self._blocked(contested, partition.labels, log_weight))
            planned = Schedule.plan(home, near, rests, tasks, tier)
            if isinstance(partition, Matching) and len(home) >= _MANY_NODES:
                return planned.one_sided(np.flatnonzero(self.graph.source), self.graph.start)
            return planned

        schedule = plan(np.ones(len(tasks), np.uint8))
        for first, end in pairwise(_stages(n_sweeps, len(home))):
            sweeps = Sweeps(partition, schedule, parameters)
            for number in range(first, end):
                sweeps.run(number, 1, m, u)
                progress.advance()
            place = np.searchsorted(tasks, schedule.tasks)
            activity[place] = activity[place] / 2 + sweeps.activity
            tries[place] = tries[place] / 2 + schedule.tries(first, end - first)
            del sweeps, schedule  # their memory serves the survey
            home, now_near, latest = survey(partition)
            # Earlier stages count for less, as the chain was still settling.
            near |= now_near
            move_chance -= latest
            move_chance /= 3
            move_chance += latest
            del now_near, latest
            schedule = plan(tiers_for(activity / np.maximum(tries, 1e-6)))
        return State(first_members(partition.labels), factor, rate, log_weight, schedule, n_sweeps, rng)

    def run(self, state: State, n_draws: int, progress: Progress) -> tuple[State, Stretch]:
        state = copy.deepcopy(state, {id(own): own for own in (state.labels, state.schedule)})  # these are only read
        graph = self.graph
        partition = self._form(graph, state.log_weight, state.rate, graph.cell_prior, state.labels, state.rng)
        parameters = Parameters(self.levels, partition, state.factor, state.rate, state.log_weight, state.rng)
        sweeps = Sweeps(partition, state.schedule, parameters)
        m, u = np.zeros((2, n_draws, *self.levels.pair_counts.shape))
        table, first = partition.table, np.arange(self.n_records, dtype=np.int32)
        tables, rates = np.empty((n_draws, len(table)), np.int64), np.empty((n_draws, len(state.rate)))
        changes = []
        for t in range(n_draws):
            sweeps.run(state.sweeps + t * _SWEEPS_PER_DRAW, _SWEEPS_PER_DRAW, m[t], u[t])
            changed = partition.report()
            if t == 0:
                first[changed[0]], changed = changed[1], changed[:, :0]
            changes.append(changed)
            tables[t], rates[t] = table, state.rate
            progress.advance()
        state.labels, state.sweeps = first_members(partition.labels), state.sweeps + n_draws * _SWEEPS_PER_DRAW
        start = np.cumsum([0, *(changed.shape[1] for changed in changes)], dtype=np.int64)
        named = self.levels.named("m", m) | self.levels.named("u", u)
        if state.rate.any():
            named["duplicate_rate"] = rates
        return state, Stretch(Draws(first, start, *np.concatenate(changes, axis=1)), tables, named, state.factor)

    @property
    def _form(self) -> type[Matching | Partition]:
        """Both have one posterior. A matching is much the faster."""
        graph = self.graph
        is_matching = len(graph.n_records) == 2 and graph.clean_bits.bit_count() == 2 and not len(graph.constraint)
        return Matching if is_matching else Partition

    def _starting_parameters(self, overlinked: bool) -> tuple[NDArray[np.float64], ...]:
        """Factors, rates and log weights. Those of an overlinked chain favour more links than the data support."""
        graph, n_lists = self.graph, len(self.graph.n_records)
        may_repeat = (graph.clean_bits >> np.arange(n_lists) & 1 == 0) & (graph.n_records > 0) & graph.multifile
        return (
            self.levels.shape / self.levels.prior_rate,
            may_repeat * (0.3 if overlinked else 0.1),
            self.levels.starting_weights + (0.5 if overlinked else -0.5),
        )

    def _contested(self) -> NDArray[np.intp]:
        """The nodes with a second credible partner or a known one. Swaps, splits and merges help only there."""
        graph, contested = self.graph, np.diff(self.graph.start) > 1
        second = graph.edges.take(graph.start[:-1][contested] + 1)
        even_odds = np.log(self.n_records) if graph.multifile else 0
        weight = self.levels.starting_weights.take(second["pattern"]) + second["offset"]
        contested[contested] = weight > even_odds - _CONTESTED_MARGIN
        contested[graph.edges["neighbour"][np.flatnonzero(graph.constraint > 0)]] = True
        return np.flatnonzero(contested)

    def _blocked(self, nodes: NDArray[np.intp], labels: Labels, log_weight: NDArray[np.float64]) -> NDArray[np.intp]:
        """Those of `nodes` that are linked, and have about as good a candidate that is linked elsewhere."""
        graph, linked = self.graph, np.bincount(labels)[labels] > 1
        nodes = nodes[linked[nodes]]
        places = graph.start[nodes] + np.arange(_LIKELIEST_EDGES)[:, None]
        edges = graph.edges.take(np.minimum(places, graph.start[nodes + 1] - 1))
        weight, rival = log_weight[edges["pattern"]] + edges["offset"], edges["neighbour"]
        as_good = weight > weight.max(axis=0) - _CONTESTED_MARGIN
        return nodes[(as_good & linked[rival] & (labels[rival] != labels[nodes])).any(axis=0)]

    def _known_groups(self) -> Labels:
        graph, n = self.graph, len(self.graph.record)
        if not (graph.constraint > 0).any():
            return np.arange(n, dtype=np.int32)
        known = sparse.csr_array((graph.constraint > 0, graph.edges["neighbour"], graph.start), (n, n), copy=True)
        known.eliminate_zeros()
        return first_members(connected_components(known, directed=False)[1].astype(np.int32))


def _stages(n_sweeps: int, n_nodes: int) -> list[int]:
    """The sweeps at which the stages of warm-up begin and end. Each ends with a survey, so long lists get fewer."""
    ends, growth = [n_sweeps], 2 if n_nodes < _MANY_NODES else 8
    while ends[-1] // growth >= _FIRST_STAGE:
        ends.append(ends[-1] // growth)
    return [0, *reversed(ends)] if n_sweeps else []

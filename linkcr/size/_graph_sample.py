"""The average over decomposable graphs where they are too many to list."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from linkcr._core import graph_walk
from linkcr._population import LARGEST_SIZE, SizePosterior
from linkcr._utils.typing import Floats, Integers
from linkcr.size._chains import ChainSettings, sample_sizes
from linkcr.size._graphs import DecomposableGraph, decompose, members
from linkcr.tables import CaptureTables

_MOST_RUNGS = 16  # of the ladder of parallel tempering
_LEAST_TEMPERED = 30  # the number listed times the likelihood's power, on the last rung


class GraphAverage(NamedTuple):
    """For each graph, its `probability`, and the part of that in which the data give N no upper bound.

    Tables without overlap are left out of `unbounded`: they have their own warning.
    """

    posterior: SizePosterior
    graphs: Sequence[DecomposableGraph]
    probability: Floats
    unbounded: Floats
    diagnostics: pd.DataFrame


class GraphWalk:
    """The joint posterior of the graph and N, for each of `tables`."""

    def __init__(
        self, tables: CaptureTables, prior_count: float, saturated: bool, size_prior: float, max_size: int | None
    ) -> None:
        self._tables, self._max_size = tables, max_size
        self._n_lists = n_lists = len(tables.lists)
        self._priors = prior_count, saturated, size_prior
        # With more edges the likelihood varies more on a rung, and neighbouring rungs must be closer.
        powers = np.exp(-2.5 / n_lists * np.arange(_MOST_RUNGS))
        self.power = powers[: max(np.sum(powers * tables._listed.max() >= _LEAST_TEMPERED), 1)]
        self.draw_width = 3 + n_lists
        self.sweep_work = 100.0 * n_lists**2 * (len(self.power) + 2)

    def first_states(self, generator: np.random.Generator) -> Floats:
        states = np.zeros((len(self.power), self._n_lists + 1))
        states[:, -1] = generator.uniform(0, np.log(10 * self._tables._listed[0]), len(states))
        return states

    def kernel(self, table: int) -> graph_walk.GraphSampler:
        counts = self._tables._occupied[table]
        cells, people = self._tables._cells[counts > 0], counts[counts > 0].astype(float)
        return graph_walk.GraphSampler(cells, people, self._n_lists, *self._priors, self._max_size or LARGEST_SIZE)

    def sample(self, table_of_draw: Integers, settings: ChainSettings, by_draw: bool = False) -> GraphAverage:
        draws = sample_sizes(self, self._tables, table_of_draw, settings)
        neighbours = draws.values[..., 3:].reshape(-1, self._n_lists).astype(np.int64)
        visited, graph_of_draw = np.unique(neighbours, axis=0, return_inverse=True)
        unbounded = (draws.values[..., 2] == 0) * self._tables._has_overlap[draws.tables[draws.table]]
        posterior = draws.posterior(self._max_size, twins=draws.values[..., 1])
        return GraphAverage(
            posterior._replace(by_draw=draws.by_draw(table_of_draw) if by_draw else ()),
            [_graph(near) for near in visited.tolist()],
            np.bincount(graph_of_draw.ravel(), draws.weight.ravel()).astype(float),
            np.bincount(graph_of_draw.ravel(), (draws.weight * unbounded).ravel()).astype(float),
            draws.diagnostics(),
        )


def _graph(near: list[int]) -> DecomposableGraph:
    edges = (1 << one | 1 << other for one, others in enumerate(near) for other in members(others % (1 << one)))
    graph = decompose(edges, len(near))
    assert graph is not None  # the walk never leaves the decomposable graphs
    return graph

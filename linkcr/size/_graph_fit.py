"""Whether a decomposable graph fits the table at all, which its rank among the graphs does not say."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, xlogy

from linkcr._population import LARGEST_SIZE
from linkcr._table_groups import sum_by
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import BAYESIAN_MODEL, Kind
from linkcr.size._graphs import DecomposableGraph
from linkcr.size._poisson import POOR_FIT
from linkcr.tables import CaptureTables


def graph_deviance(cells: Integers, counts: Floats, graph: DecomposableGraph) -> float:
    """The deviance of the observed cells, which is the least that the complete table has over the number unlisted.

    A complete table's fitted counts are the product of its cliques' margins over that of its separators'.
    """
    cells, counts = np.append(0, cells), np.append(0.0, counts)
    # The whole table, then the cliques, the separators, and a total for each part of the graph beyond the first.
    subsets = [-1, *graph.cliques, *graph.separators, 0]
    powers = [1] + [-1] * len(graph.cliques) + [1] * len(graph.separators)
    powers.append(-sum(powers))
    constant, on_none = 0.0, np.empty(len(subsets))
    for s, subset in enumerate(subsets):
        distinct, position = np.unique(cells & subset, return_inverse=True)
        on_none[s], *others = sum_by(position, counts[None], len(distinct))[0]
        constant += powers[s] * xlogy(others, others).sum()

    def deviance(log_unlisted: float) -> float:
        unlisted = np.exp(log_unlisted)
        # Each (u + n) log(u + n), less the u log u that cancels among them and would swamp the rest.
        varying = (unlisted + on_none) * np.log1p(on_none / unlisted) + on_none * log_unlisted
        return float(2 * (constant + np.dot(powers, varying)))

    return max(minimize_scalar(deviance, bounds=(-10, np.log(LARGEST_SIZE)), method="bounded").fun, 0.0)


def graph_misfit(tables: CaptureTables, graph: DecomposableGraph) -> Iterator[str]:
    """A warning if the likeliest graph fits the draws' mean table badly."""
    n_parameters = 1 + sum(2 ** own.bit_count() - 1 for own in graph.cliques)
    n_parameters -= sum(2 ** own.bit_count() - 1 for own in graph.separators)
    if (df := 2 ** len(tables.lists) - 1 - n_parameters) > 0:
        deviance = graph_deviance(tables._cells, tables._occupied.mean(axis=0), graph)
        if chdtrc(df, deviance) < POOR_FIT:
            yield Kind.MISFIT(
                f"Even the likeliest graph, {graph.label(tables.lists)}, fits the table badly (deviance "
                f"{deviance:,.1f} on {df:,} degrees of freedom), so the estimate may be far off and its interval is "
                "too narrow. Allow for more dependence between the lists with ",
                BAYESIAN_MODEL,
                ".",
            )

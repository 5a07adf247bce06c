"""From judgements on single pairs to links: one-to-one assignment and transitive closure."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

from linkcr._utils.typing import Floats
from linkcr.compare import Records


def assign(left: NDArray[np.integer], right: NDArray[np.integer], gain: Floats) -> NDArray[np.bool_]:
    """Of distinct pairs with positive gains, those with the greatest sum in which no left or right repeats."""
    if not len(gain):
        return np.zeros(0, bool)
    row, column = (np.unique(side, return_inverse=True)[1] for side in (left, right))
    n_rows, n_columns, alone = row.max() + 1, column.max() + 1, np.arange(row.max() + 1)
    # Each row has a column of its own for staying unlinked. Whole costs keep rounding from stalling the solver.
    whole = np.ceil(1e4 * gain)
    costs = whole.max() + 1 - np.append(whole, np.zeros(n_rows))
    places = np.append(row, alone).astype(np.int32), np.append(column, n_columns + alone).astype(np.int32)
    partner = min_weight_full_bipartite_matching(sparse.csr_array((costs, places), (n_rows, n_columns + n_rows)))[1]
    return np.asarray(partner[row] == column)


def closure(left: Records, right: Records, n_records: int) -> Records:
    """One label for each set of records that the links connect."""
    graph = sparse.csr_array((np.ones(len(left), bool), (left, right)), (n_records, n_records))
    return np.asarray(connected_components(graph, directed=False)[1], np.int32)

"""Which doubtful pairs are most worth a clerk's time."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import brentq

from linkcr._core.draws import share_out
from linkcr.linkage.results.draws import Draws
from linkcr.tables import CaptureTables

_LEAST_CHANCE = 0.02  # of either verdict, for a pair to be worth a look
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_TERMS = 200, 500, 10_000_000  # long lists read fewer draws, to bound the memory
_PAIRS_AT_ONCE = 10_000


def rank_for_review(
    draws: Draws, probabilities: sparse.csr_array, tables: CaptureTables, source: NDArray[np.int32]
) -> pd.DataFrame:
    """Doubtful pairs, with the variance of N that settling each would remove.

    N is taken as linear in the capture table, which makes it a sum over records. A pair's gain is the variance that it
    explains in the terms of its records and their rivals; the other terms would add only noise.
    """
    found = probabilities.tocoo()
    doubtful = np.abs(found.data - 0.5) < 0.5 - _LEAST_CHANCE
    pairs = pd.DataFrame({"left": found.row, "right": found.col, "probability": found.data})[doubtful]
    near = ((probabilities + probabilities.T) > _LEAST_CHANCE) + sparse.eye_array(len(source), dtype=bool)
    around = (near[pairs.left.to_numpy()] + near[pairs.right.to_numpy()]).tocsr()
    is_involved = np.bincount(around.indices, minlength=len(source))
    involved = np.flatnonzero(is_involved)
    around = around[:, involved].astype(np.float32)

    # Only the records that ever share a person with those are read, since a long list has few of them.
    met = np.flatnonzero(is_involved + probabilities @ is_involved + is_involved @ probabilities)
    place = np.full(len(source), len(met), np.int32)
    place[met] = np.arange(len(met))  # a label is a member of its cluster, so any other falls on the spare place

    n_kept = int(np.clip(_MOST_TERMS // max(len(involved), 1), _FEWEST_DRAWS, _MOST_DRAWS))
    kept = np.unique(np.linspace(0, len(draws) - 1, n_kept).astype(int))
    changes = place[draws.first[met]], draws.start[kept + 1], draws.record, draws.label
    seen, terms = share_out(*changes, place, source[met], place[involved], *_slopes(tables))

    gain = np.empty(len(pairs))
    left, right = np.searchsorted(involved, [pairs.left, pairs.right])
    for first in range(0, len(pairs), _PAIRS_AT_ONCE):
        batch = slice(first, first + _PAIRS_AT_ONCE)
        linked = seen[left[batch]] == seen[right[batch]]
        centred = linked - linked.mean(axis=1, keepdims=True)
        gain[batch] = (centred * (around[batch] @ terms)).mean(axis=1) ** 2 / np.maximum(linked.var(axis=1), 1e-9)
    pairs = pairs.astype({"left": np.int64, "right": np.int64}).assign(gain=gain)
    pairs = pairs.sort_values("gain", ascending=False, kind="stable")
    # Settling one pair of a record mostly settles its others, so those wait.
    repeated = pd.Series(pairs[["left", "right"]].to_numpy().ravel()).duplicated().to_numpy().reshape(-1, 2).any(axis=1)
    return pairs.iloc[np.argsort(repeated, kind="stable")].reset_index(drop=True)


def _slopes(tables: CaptureTables) -> tuple[NDArray[np.float64], float]:
    """How N under independent lists moves with the people on each list, and on any.

    Where that N is unbounded, as for one list, it is replaced by the number of people listed.
    """
    counts, n_lists = tables.counts.mean(axis=0), len(tables.lists)
    listed, sizes = counts.sum(), (np.arange(len(counts)) >> np.arange(n_lists)[:, None] & 1) @ counts
    if sizes.sum() < listed + 1 or sizes.max() > listed - 1:
        return np.zeros(n_lists), 1.0
    size = brentq(lambda n: n * -np.expm1(np.log1p(-sizes / n).sum()) - listed, listed, 4 * sizes.sum() ** 2)
    others_miss = (1 - listed / size) / (1 - sizes / size)
    scale = size / (listed - others_miss @ sizes)
    return -scale * others_miss, scale

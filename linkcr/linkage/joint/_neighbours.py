"""The pairs of measurements that are close enough to propose directly, found through k-d trees."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from linkcr.linkage.joint._frame import Positions

NEIGHBOURS = 20
_QUERIES_A_CALL = 2000
_APPROXIMATE_FROM = 9  # columns; beyond a few, an exact search visits most of the tree
_SLACK = 2.0


def near_pairs(values: NDArray[np.float64], n_a: int, count: int) -> tuple[Positions, Positions]:
    """Each record with its `count` nearest in the other list, each pair once."""
    one, other = values[:n_a], values[n_a:]
    (a, near_b), (b, near_a) = _nearest(one, other, count), _nearest(other, one, count)
    keys = np.unique(np.concatenate([a * len(other) + near_b, near_a * len(other) + b]))
    return keys // len(other), keys % len(other)


def closest_gaps(values: NDArray[np.float64], n_a: int) -> NDArray[np.float64]:
    """The differences within pairs that are each other's nearest, of shape (pairs, columns)."""
    one, other = values[:n_a], values[n_a:]
    (a, near_b), (b, near_a) = _nearest(one, other, 1), _nearest(other, one, 1)
    mutual = np.isin(a * len(other) + near_b, near_a * len(other) + b)
    return one[a[mutual]] - other[near_b[mutual]]


def _nearest(queries: NDArray[np.float64], points: NDArray[np.float64], count: int) -> tuple[Positions, Positions]:
    """Distance is over the columns that the query has. A point's missing value stands at the column's mean of zero."""
    count = min(count, len(points))
    found = [np.empty((2, 0), np.int64)]
    patterns, of_query = np.unique(~np.isnan(queries), axis=0, return_inverse=True)
    for p in np.flatnonzero(patterns.any(axis=1) & (count > 0)):
        columns, rows = np.flatnonzero(patterns[p]), np.flatnonzero(of_query.ravel() == p)
        tree = KDTree(np.nan_to_num(points[:, columns]))
        slack = _SLACK if len(columns) >= _APPROXIMATE_FROM else 0
        for some in np.array_split(rows, len(rows) // _QUERIES_A_CALL + 1):
            near = tree.query(queries[np.ix_(some, columns)], count, eps=slack)[1]
            found.append(np.array([np.repeat(some, count), near.ravel()]))
    query, point = np.concatenate(found, axis=1)
    return query, point

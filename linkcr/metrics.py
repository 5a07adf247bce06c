"""How good a linkage is, where the truth is known."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from linkcr._utils.validation import check_integer

__all__ = ["PairwiseScores", "count_error", "pairwise_scores", "reliability"]


class PairwiseScores(NamedTuple):
    """How well a linkage finds the pairs of records that are one person, from `pairwise_scores`.

    Attributes
    ----------
    precision : float
        The share of linked pairs that are true.
    recall : float
        The share of true pairs that are linked.
    f1 : float
        The harmonic mean of the two.

    Examples
    --------
    >>> scores = pairwise_scores(["ann", "ann", "bob", "bob"], [0, 0, 1, 2])
    >>> scores.precision, scores.recall
    (1.0, 0.5)
    """

    precision: float
    recall: float
    f1: float


def pairwise_scores(labels_true: ArrayLike, labels_pred: ArrayLike) -> PairwiseScores:
    """Precision, recall and F1 over all pairs of records, in memory proportional to the number of records.

    Parameters
    ----------
    labels_true, labels_pred : array of shape (n_records,)
        Records with equal labels are one person.

    Returns
    -------
    PairwiseScores
        A score with no pairs to judge is 1: a linkage without links makes no false ones.

    References
    ----------
    Menestrina, Whang and Garcia-Molina (2010). Evaluating entity resolution results. PVLDB 3, 208-219.

    Examples
    --------
    >>> pairwise_scores(["ann", "ann", "ann", "bob"], [0, 0, 1, 2])
    PairwiseScores(precision=1.0, recall=0.3333333333333333, f1=0.5)
    """
    true, pred = _both(labels_true, labels_pred)
    n_true, n_linked = _n_pairs(true), _n_pairs(pred)
    n_right = _n_pairs(true * len(pred) + pred)
    return PairwiseScores(
        n_right / n_linked if n_linked else 1.0,
        n_right / n_true if n_true else 1.0,
        2 * n_right / (n_true + n_linked) if n_true + n_linked else 1.0,
    )


def count_error(labels_true: ArrayLike, labels_pred: ArrayLike) -> float:
    """The relative error in the number of listed people. Missed links make it positive, and false links negative.

    Parameters
    ----------
    labels_true, labels_pred : array of shape (n_records,)
        Records with equal labels are one person.

    Examples
    --------
    >>> count_error(["ann", "ann", "ann", "bob"], [0, 0, 1, 2])
    0.5
    """
    true, pred = _both(labels_true, labels_pred)
    return float((pred.max() - true.max()) / (true.max() + 1))


def reliability(labels_true: ArrayLike, pairs: pd.DataFrame, *, n_bins: int = 10) -> pd.DataFrame:
    """Whether match probabilities mean what they say: of the pairs given 0.8, about 80% should be true.

    Parameters
    ----------
    labels_true : array of shape (n_records,)
        Records with equal labels are one person.
    pairs : DataFrame
        Record numbers ``left`` and ``right``, and their ``probability``. Pairs that it omits are not judged.
    n_bins : int, default 10
        The number of equal bins from 0 to 1. Each holds its lower end, and the last also holds 1.

    Returns
    -------
    DataFrame
        A row for each bin that has pairs: its ends ``low`` and ``high``, ``n_pairs``, their mean ``probability``,
        and the ``share_true``.

    References
    ----------
    DeGroot and Fienberg (1983). The comparison and evaluation of forecasters. The Statistician 32, 12-22.

    Examples
    --------
    >>> pairs = pd.DataFrame({"left": [0, 0, 2], "right": [1, 2, 3], "probability": [0.9, 0.2, 0.7]})
    >>> reliability(["ann", "ann", "bob", "cy"], pairs, n_bins=2)
       low  high  n_pairs  probability  share_true
    0  0.0   0.5        1          0.2         0.0
    1  0.5   1.0        2          0.8         0.5
    """
    true = _people("labels_true", labels_true)
    n_bins = check_integer("n_bins", n_bins, 1)
    if absent := [name for name in ("left", "right", "probability") if name not in getattr(pairs, "columns", ())]:
        raise ValueError(f"pairs must be a data frame with columns left, right and probability; it lacks {absent}.")
    probability = np.asarray(pairs["probability"], dtype=np.float64)
    if (outside := probability[~((probability >= 0) & (probability <= 1))]).size:
        raise ValueError(f"pairs['probability'] must lie between 0 and 1; got {outside[0]}.")
    is_true = true[_records(pairs, "left", len(true))] == true[_records(pairs, "right", len(true))]

    edges = np.arange(n_bins + 1) / n_bins
    bins = np.searchsorted(edges[1:-1], probability, side="right")
    used, bins, n_pairs = np.unique(bins, return_inverse=True, return_counts=True)
    return pd.DataFrame(
        {
            "low": edges[used],
            "high": edges[used + 1],
            "n_pairs": n_pairs,
            "probability": np.bincount(bins, probability) / n_pairs,
            "share_true": np.bincount(bins, is_true) / n_pairs,
        }
    )


def _people(name: str, labels: ArrayLike) -> NDArray[np.int64]:
    """The labels as numbers from 0, with none skipped."""
    if np.ndim(labels) != 1 or np.size(labels) == 0:
        raise ValueError(f"{name} must hold one label for each record; got shape {np.shape(labels)}.")
    codes, _ = pd.factorize(pd.Series(labels if isinstance(labels, list | tuple) else np.asarray(labels)))
    if codes.min() < 0:
        raise ValueError(f"{name} has no label for record {codes.argmin()}.")
    return codes.astype(np.int64)


def _both(labels_true: ArrayLike, labels_pred: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    true, pred = _people("labels_true", labels_true), _people("labels_pred", labels_pred)
    if len(true) != len(pred):
        raise ValueError(f"labels_true has {len(true):,} records, but labels_pred has {len(pred):,}.")
    return true, pred


def _n_pairs(labels: NDArray[np.int64]) -> int:
    sizes = np.unique(labels, return_counts=True)[1]
    return int(sizes @ (sizes - 1)) // 2


def _records(pairs: pd.DataFrame, side: str, n_records: int) -> NDArray[np.intp]:
    records = np.asarray(pairs[side])
    if records.size and (records.dtype.kind not in "iu" or records.min() < 0 or records.max() >= n_records):
        raise ValueError(f"pairs[{side!r}] must hold record numbers from 0 to {n_records - 1}, as labels_true has.")
    return records.astype(np.intp)

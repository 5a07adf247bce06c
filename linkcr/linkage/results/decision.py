"""From the probabilities of links to one answer, and the errors to expect of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from linkcr._core.draws import agglomerate
from linkcr._utils.html import card
from linkcr._utils.validation import check_number
from linkcr.linkage.results.assignment import assign
from linkcr.linkage.results.draws import Labels

_ASSIGNED_AT_ONCE = 2000  # pairs: the solver's time grows with the square of the problem, however sparse
_GAIN_SCALE = 1000  # the solver rounds gains to four decimals


@dataclass(frozen=True, eq=False, repr=False)
class Decision:
    """One answer to who is who, from `LinkagePosterior.decide` or `LinkagePosterior.matching_sets`.

    A link is a pair of records with the same label. Expectations are over the draws, so they hold if the model does.

    Attributes
    ----------
    labels : array of shape (records,)
        Each record's person, numbered from 0 in order of first appearance.
    undecided : DataFrame
        The pairs left for clerical review, likeliest first, as ``left``, ``right`` and ``probability``. They are not
        linked in `labels`, and count as neither kind of error.
    n_links : int
    false_links, missed_links : float
        The expected numbers of links that are wrong, and of true pairs that are neither linked nor undecided.
    false_link_rate, missed_link_rate : float
        These as shares of `n_links`, and of the expected number of true pairs. A share of nothing is zero.
    """

    labels: NDArray[np.int64]
    undecided: pd.DataFrame
    n_links: int
    false_links: float
    missed_links: float
    false_link_rate: float
    missed_link_rate: float

    def __repr__(self) -> str:
        return (
            f"Decision(links={self.n_links:,}, undecided={len(self.undecided):,}, "
            f"false_link_rate={self.false_link_rate:.3g}, missed_link_rate={self.missed_link_rate:.3g})"
        )

    def _repr_html_(self) -> str:
        return card("Decision", [self.summary()])

    def summary(self) -> str:
        """The decision in plain words."""
        lines = [
            f"The {len(self.labels):,} records are taken to be of {self.labels.max() + 1:,} people.",
            f"Linked pairs: {self.n_links:,}. Expect {self.false_links:,.1f} ({self.false_link_rate:.1%}) to be false.",
            f"Expect {self.missed_links:,.1f} true pairs ({self.missed_link_rate:.1%}) to be missed.",
        ]
        if len(self.undecided):
            lines.append(f"Pairs left for clerical review: {len(self.undecided):,}.")
        return "\n".join(lines)


def choose_thresholds(threshold: Any, false_link: Any, missed_link: Any, review: Any) -> tuple[float, float]:
    """The probabilities above which a pair is reviewed, and above which it is linked."""
    if threshold is not None:
        if any(cost is not None for cost in (false_link, missed_link, review)):
            raise ValueError("Give either threshold or costs, not both: the costs decide the threshold.")
        is_band = isinstance(threshold, Sequence | np.ndarray) and np.shape(threshold) == (2,)
        low, high = (check_number("threshold", end, 0, 1) for end in (threshold if is_band else [threshold] * 2))
        if low > high:
            raise ValueError(f"threshold must be one probability, or a pair (low, high); got {threshold!r}.")
        return low, high
    false_link = 1 if false_link is None else check_number("false_link_cost", false_link, 0, ends=False)
    missed_link = 1 if missed_link is None else check_number("missed_link_cost", missed_link, 0, ends=False)
    even = false_link / (false_link + missed_link)
    if review is None:
        return even, even
    review = check_number("review_cost", review, 0, ends=False)
    return min(even, review / missed_link), max(even, 1 - review / false_link)


def link_above(
    probabilities: sparse.csr_array, threshold: float, source: NDArray[np.int32], clean: NDArray[np.bool_]
) -> Labels:
    """Labels that link pairs above `threshold`, as far as transitivity and the duplicate-free lists allow."""
    upper = probabilities.tocoo()
    above = np.flatnonzero(upper.data > threshold)
    above = above[np.argsort(-upper.data[above], kind="stable")]
    left, right = upper.row[above].astype(np.int32), upper.col[above].astype(np.int32)
    if threshold < 0.5 and len(clean) == 2 and clean.all():
        turned = source[left] == 1
        left, right = np.where(turned, right, left), np.where(turned, left, right)
        return _assign(left, right, upper.data[above] - threshold, len(source))
    both = (probabilities + probabilities.T).tocsr()
    start, neighbour = both.indptr.astype(np.int64), both.indices.astype(np.int32)
    return agglomerate(left, right, start, neighbour, both.data, clean[source].astype(np.int64) << source, threshold)


def _assign(left: Labels, right: Labels, gain: NDArray[np.float64], n: int) -> Labels:
    """The one-to-one matching of most gain."""
    labels = np.arange(n, dtype=np.int32)
    component = connected_components(sparse.coo_array((gain, (left, right)), shape=(n, n)), directed=False)[1][left]
    is_rival = np.bincount(component)[component] > 1
    labels[right[~is_rival]] = left[~is_rival]
    rivals = np.flatnonzero(is_rival)[np.argsort(component[is_rival], kind="stable")]
    cuts = np.unique(np.searchsorted(component[rivals], component[rivals[::_ASSIGNED_AT_ONCE]]))
    for pairs in np.split(rivals, cuts)[1:]:
        linked = pairs[assign(left[pairs], right[pairs], _GAIN_SCALE * gain[pairs])]
        labels[right[linked]] = left[linked]
    return labels


def assess(
    labels: NDArray[np.int64], probabilities: sparse.csr_array, original: Labels, review_above: float = 1.0
) -> Decision:
    """The errors to expect of `labels`, when unlinked pairs above `review_above` go to review."""
    pairs = probabilities.tocoo()
    # A record stands for its copies as well, which are certain to be the same person.
    copies = np.bincount(original, minlength=len(labels))
    expected = pairs.data * copies[pairs.row] * copies[pairs.col]
    certain, sizes = int(copies @ (copies - 1)) // 2, np.bincount(labels)
    n_links, n_true = int(sizes @ (sizes - 1)) // 2, certain + float(expected.sum())
    linked = labels[pairs.row] == labels[pairs.col]
    reviewed = ~linked & (pairs.data > review_above)
    false = max(n_links - certain - float(expected[linked].sum()), 0.0)
    missed = float(expected[~linked & ~reviewed].sum())
    undecided = pd.DataFrame(
        {
            "left": pairs.row[reviewed].astype(np.int64),
            "right": pairs.col[reviewed].astype(np.int64),
            "probability": pairs.data[reviewed],
        }
    ).sort_values(["probability", "left", "right"], ascending=[False, True, True], ignore_index=True)
    return Decision(labels, undecided, n_links, false, missed, false / max(n_links, 1), missed / (n_true or 1))

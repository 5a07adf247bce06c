from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.calibration import calibration_curve
from sklearn.metrics import precision_recall_fscore_support

from linkcr.metrics import count_error, pairwise_scores, reliability


def test_scores_match_a_count_of_every_pair():
    true, pred = np.random.default_rng(0).integers([[8], [5]], size=(2, 60))
    same = [[a == b for a, b in combinations(labels, 2)] for labels in (true, pred)]
    assert pairwise_scores(true, pred) == pytest.approx(precision_recall_fscore_support(*same, average="binary")[:3])


def test_scores_without_pairs():
    assert pairwise_scores([0, 1], ["a", "b"]) == (1, 1, 1)
    assert pairwise_scores([0, 0], [0, 1]) == (1, 0, 0)
    assert pairwise_scores([0, 1], [0, 0]) == (0, 1, 0)


def test_scores_of_a_huge_cluster():
    n = 200_000
    assert pairwise_scores(np.zeros(n, np.int32), np.arange(n) % 2)[:2] == (1, pytest.approx((n / 2 - 1) / (n - 1)))


def test_count_error():
    assert count_error([5, 5, 9, 9], [0, 1, 2, 2]) == 0.5
    assert count_error([5, 5, 9, 9], [7, 7, 7, 7]) == -0.5


def test_reliability_matches_scikit_learn():
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=50)
    left, right = np.triu_indices(50, 1)
    probability = np.append(rng.random(len(left) - 2) / 2, [0, 1])
    table = reliability(labels, pd.DataFrame({"left": left, "right": right, "probability": probability}))
    share, mean = calibration_curve(labels[left] == labels[right], probability, n_bins=10)
    np.testing.assert_allclose(table[["share_true", "probability"]].T, [share, mean])
    assert table["low"].tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.9]
    assert table["n_pairs"].sum() == len(left)
    assert reliability(labels, pd.DataFrame(columns=["left", "right", "probability"])).empty


def test_bad_input_is_refused():
    pairs = pd.DataFrame({"left": [0], "right": [1], "probability": [0.5]})
    with pytest.raises(ValueError, match="2 records, but labels_pred has 3"):
        pairwise_scores([0, 1], [0, 1, 2])
    with pytest.raises(ValueError, match="labels_true has no label for record 1"):
        count_error([0, None], [0, 1])
    with pytest.raises(ValueError, match="lacks"):
        reliability([0, 1], pairs[["left"]])
    with pytest.raises(ValueError, match="from 0 to 1, as"):
        reliability([0, 1], pairs.assign(left=-1))
    with pytest.raises(ValueError, match="got nan"):
        reliability([0, 1], pairs.assign(probability=np.nan))

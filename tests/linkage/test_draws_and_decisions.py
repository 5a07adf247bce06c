from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from linkcr import CaptureTables, LinkagePosterior
from linkcr.linkage.results import decision as _decision
from linkcr.linkage.results import draws as _draws
from linkcr.linkage.results.draws import DrawRecorder, Draws


def record(rows):
    recorder = DrawRecorder()
    for row in rows:
        recorder.add(np.asarray(row, np.int32))
    return recorder.finish()


def posterior_of(rows, source=None, clean=(False,), original=None):
    source = np.zeros(len(rows[0]), np.int32) if source is None else np.asarray(source, np.int32)
    counts = np.ones((len(rows), 2 ** len(clean)), int) * (np.arange(2 ** len(clean)) > 0)
    tables = CaptureTables(counts, list("abc")[: len(clean)])
    return LinkagePosterior(record(rows), tables, source, np.array(clean), 1, {}, original=original)


def together(rows):
    rows = np.atleast_2d(rows)
    return np.triu(rows[:, :, None] == rows[:, None], 1)


def noisy_partitions(seed, n=20, n_draws=60, noise=0.2):
    rng = np.random.default_rng(seed)
    rows = np.where(rng.random((n_draws, n)) < noise, rng.integers(n, size=(n_draws, n)), rng.integers(n // 2, size=n))
    return np.repeat(rows, rng.integers(1, 4, n_draws), axis=0)


def noisy_matchings(seed, n_lists, n=12):
    """Rows from a few rival linkages of duplicate-free lists, whose records are interleaved."""
    rng = np.random.default_rng(seed)
    source = rng.permutation(np.repeat(np.arange(n_lists), n))
    rivals = np.empty((4, len(source)), int)
    for row in rivals:
        for k in range(n_lists):
            row[source == k] = np.argsort(np.arange(n + 3) // 3 + rng.random(n + 3))[:n]
    return rivals[rng.integers(4, size=41)], source


@pytest.fixture(params=[2**20, 1], ids=["whole", "in pieces"])
def _piece(request, monkeypatch):
    monkeypatch.setattr(_draws, "_PIECE", request.param)


@pytest.mark.usefixtures("_piece")
@pytest.mark.parametrize("n_draws", [1, 2, 60])
def test_stored_draws_match_dense_ones(n_draws):
    rows = np.concatenate([noisy_partitions(seed, n_draws=n_draws) for seed in range(3)])
    draws = Draws.concatenate([record(part) for part in np.array_split(rows, 3)])
    np.testing.assert_array_equal(together([draws.labels(t) for t in range(len(draws))]), together(rows))
    np.testing.assert_allclose(draws.pair_probabilities().toarray(), together(rows).mean(axis=0))
    assert draws.pair_probabilities().nnz == together(rows).any(axis=0).sum()


@pytest.mark.usefixtures("_piece")
@pytest.mark.parametrize("seed", range(4))
def test_matching_sets_follow_their_definition(seed):
    rows = noisy_partitions(seed, n_draws=300, noise=0.3)
    likeliest = []
    for i in range(rows.shape[1]):
        (best, most), (_, next_most) = Counter(tuple(np.flatnonzero(row == row[i])) for row in rows).most_common(2)
        likeliest.append(best if most > next_most else None)
    labels = posterior_of(rows).matching_sets().labels
    clear = [i for i, best in enumerate(likeliest) if best and all(likeliest[j] for j in best)]
    assert len(clear) >= 15
    for i in clear:
        shared = all(likeliest[j] == likeliest[i] for j in likeliest[i])
        assert tuple(np.flatnonzero(labels == labels[i])) == (likeliest[i] if shared else (i,))


def test_a_set_is_linked_only_if_all_its_records_prefer_it():
    rows = [[0, 0, 2, 3]] * 4 + [[0, 1, 1, 0]] * 3 + [[0, 1, 1, 3]] * 2
    assert posterior_of(rows).matching_sets().labels.tolist() == [0, 1, 1, 2]


@pytest.mark.parametrize("seed", range(4))
def test_the_default_is_theorem_one(seed):
    rows, source = noisy_matchings(seed, 2)
    labels = posterior_of(rows, source, (True, True)).decide().labels
    np.testing.assert_array_equal(together(labels)[0], together(rows).mean(axis=0) > 0.5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("missed_link_cost", [0.3, 3, 20])
def test_two_clean_lists_get_the_matching_of_least_cost(seed, missed_link_cost, monkeypatch):
    monkeypatch.setattr(_decision, "_ASSIGNED_AT_ONCE", 5)
    rows, source = noisy_matchings(seed, 2)
    decision = posterior_of(rows, source, (True, True)).decide(missed_link_cost=missed_link_cost)
    p = (rows[:, source == 0, None] == rows[:, None, source == 1]).mean(axis=0)
    saving = np.maximum(missed_link_cost * p - (1 - p), 0)
    least = missed_link_cost * p.sum() - saving[linear_sum_assignment(saving, maximize=True)].sum()
    assert decision.false_links + missed_link_cost * decision.missed_links == pytest.approx(least)


@pytest.mark.parametrize("threshold", [0, 0.1, 0.5, 1])
@pytest.mark.parametrize("n_lists", [2, 3])
def test_no_estimate_joins_records_of_a_clean_list(n_lists, threshold):
    rows, source = noisy_matchings(0, n_lists)
    posterior = posterior_of(rows, source, (True,) * n_lists)
    for labels in (posterior.point_estimate(threshold), posterior.matching_sets().labels):
        assert len(set(zip(labels, source, strict=True))) == len(source)
    assert together(posterior.point_estimate(threshold)).any() == (threshold < 1)


@pytest.mark.parametrize("with_copies", [False, True])
@pytest.mark.parametrize("threshold", [0.1, 0.5, 0.65, None])
def test_expected_errors_are_averages_over_the_draws(threshold, with_copies):
    rows, original = noisy_partitions(1), np.arange(20, dtype=np.int32)
    if with_copies:
        rows, original = np.hstack([rows, np.tile([20, 21, 22], (len(rows), 1))]), np.append(original, [0, 0, 5])
    posterior = posterior_of(rows, original=original)
    decision = posterior.matching_sets() if threshold is None else posterior.decide(threshold)
    true, linked = together(rows[:, original]), together(decision.labels)
    assert decision.n_links == linked.sum() > 0
    assert decision.false_link_rate == pytest.approx((linked & ~true).sum() / len(rows) / linked.sum())
    assert decision.missed_links == pytest.approx((true & ~linked).sum() / len(rows))
    assert decision.missed_link_rate == pytest.approx((true & ~linked).sum() / true.sum())
    assert decision.undecided.empty


def test_review_takes_the_pairs_for_which_it_is_cheapest():
    p = np.arange(1, 20, 2) / 20
    rows = [np.ravel([[2 * i, 2 * i + (t >= 20 * p[i])] for i in range(10)]) for t in range(20)]
    posterior = posterior_of(rows)
    decision = posterior.decide(false_link_cost=10, missed_link_cost=5, review_cost=1)
    link, review, leave = np.eye(3, dtype=bool)[np.argmin([10 * (1 - p), np.ones(10), 5 * p], axis=0)].T
    np.testing.assert_array_equal(decision.labels[::2] == decision.labels[1::2], link)
    np.testing.assert_allclose(decision.undecided.probability, p[review][::-1])
    assert decision.missed_links == pytest.approx(p[leave].sum())
    assert decision.undecided.equals(posterior.decide((0.2, 0.9)).undecided)
    assert "clerical review: 7" in decision.summary()
    assert posterior.decide(review_cost=0.6).undecided.empty


def test_nothing_linked_has_no_errors():
    posterior = posterior_of([[0, 1]] * 3, [0, 1], (True, True))
    for decision in (posterior.decide(), posterior.decide(0.1), posterior.matching_sets()):
        assert (decision.labels.tolist(), decision.false_link_rate, decision.missed_link_rate) == ([0, 1], 0, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 50}, "threshold must be"),
        ({"threshold": (0.9, 0.1)}, r"\(low, high\)"),
        ({"threshold": (0.1, 0.5, 0.9)}, "threshold must be"),
        ({"threshold": 0.5, "review_cost": 1}, "not both"),
        ({"false_link_cost": 0}, "false_link_cost"),
        ({"missed_link_cost": np.inf}, "missed_link_cost"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        posterior_of([[0, 0]] * 2).decide(**options)

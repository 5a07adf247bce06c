import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.special import gammaln, softmax
from sklearn.pipeline import make_pipeline

from linkcr import LinkcrWarning
from linkcr.datasets import make_lists
from linkcr.linkage.classical.linker import FellegiSunter
from linkcr.linkage.classical.mixture import Mixture
from linkcr.linkage.results.assignment import assign
from linkcr.metrics import pairwise_scores
from linkcr.size import DingFienberg, Petersen, compare_models

# Table 2 of Tancredi and Liseo (2011). Level 0 is agreement.
PATTERNS = (1 - (np.arange(8) >> np.arange(3)[:, None] & 1)).astype(np.uint8)
COUNTS = np.array([659.0, 20, 601, 13, 78, 8, 126, 25])
EXPECTED_M = np.tile([0.9, 0.1], 3)
WEAK = {"family": "exact", "born": "exact", "postcode": "exact"}


def mixture_of(patterns, counts, candidates=slice(None)):
    return Mixture(
        patterns[:, candidates], counts[candidates], [np.bincount(p, counts) for p in patterns], counts.sum()
    )


@pytest.fixture(scope="module")
def two():
    return make_lists(1500, coverage=(0.7, 0.6), error_rate=0.12, duplicate_rate=0, random_state=0)


@pytest.mark.parametrize("matches", [5, 20, 300])
def test_em_reaches_the_maximum_on_the_boundary(matches):
    mixture = mixture_of(PATTERNS, COUNTS)
    at, converged = mixture.maximise(mixture.start(EXPECTED_M, matches))
    assert converged
    assert mixture.log_likelihood(at) == pytest.approx(-1957.4706, abs=5e-5)
    expected = [0.0811, 0.2426, 0.7846, 1, 0.0255, 0.4749, 0.0803]
    assert [at.share, *at.m[::2], *at.u[::2]] == pytest.approx(expected, abs=6e-5)


def test_pairs_that_are_not_candidates_still_count():
    # At the maximum no match disagrees on the third field, so leaving those pairs out must change nothing.
    mixture = mixture_of(PATTERNS, COUNTS, slice(4, None))
    at, _ = mixture.maximise(mixture.start(EXPECTED_M, 20))
    assert mixture.log_likelihood(at) == pytest.approx(-1957.4706, abs=5e-5)


def test_error_rates_are_sums_over_the_patterns():
    mixture = mixture_of(PATTERNS, COUNTS)
    at = mixture.start(EXPECTED_M, 120)
    m, u = (shares.reshape(3, 2)[np.arange(3)[:, None], PATTERNS].prod(axis=0) for shares in (at.m, at.u))
    chance = at.share * m / (at.share * m + (1 - at.share) * u)
    linked, rejected = chance >= 0.6, chance < 0.05
    assert 0 < linked.sum() < 8 - rejected.sum() < 8
    true = at.share * m[linked].sum()
    expected = u[linked].sum(), m[rejected].sum(), true / (true + (1 - at.share) * u[linked].sum())
    assert mixture.error_rates(at, 0.05, 0.6) == pytest.approx(expected)


def test_gibbs_agrees_with_enumeration():
    patterns, counts = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], np.uint8), np.array([3.0, 1, 2, 7])
    matches = np.array(list(itertools.product(*(range(int(n) + 1) for n in counts))))

    def dirichlet(counts):
        return gammaln(counts).sum(axis=1) - gammaln(counts.sum(axis=1))

    log_weight = -(gammaln(matches + 1) + gammaln(counts - matches + 1)).sum(axis=1)
    log_weight += dirichlet(np.column_stack([matches.sum(axis=1), 13 - matches.sum(axis=1)]) + 1)
    for levels in np.eye(2)[patterns]:
        log_weight += dirichlet(matches @ levels + [9.5, 1.5]) + dirichlet((counts - matches) @ levels + 1)
    mixture, rng, shares = mixture_of(patterns, counts), np.random.default_rng(0), []
    at = mixture.start(EXPECTED_M[:4], 3)
    for _ in range(6000):
        at = mixture.draw(at, EXPECTED_M[:4], rng)
        shares.append(at.share)
    assert np.mean(shares) == pytest.approx(softmax(log_weight) @ (matches.sum(axis=1) + 1) / 15, abs=0.012)


def test_the_assignment_is_the_best():
    rng = np.random.default_rng(0)
    for _ in range(20):
        gains = rng.uniform(0, 9, (12, 9)).round(1) * (rng.random((12, 9)) < 0.3)
        left, right = np.nonzero(gains)
        chosen = assign(left, right, gains[left, right])
        assert len(set(left[chosen])) == len(set(right[chosen])) == chosen.sum()
        assert gains[left, right][chosen].sum() == pytest.approx(gains[linear_sum_assignment(-gains)].sum(), abs=0.01)


def test_the_pipeline_corrects_for_missed_links():
    # Three plain fields with many errors: a fifth of the matches agree too little to be candidates for certain.
    errors = []
    for seed in range(6):
        data = make_lists(1500, coverage=(0.7, 0.6), error_rate=0.12, duplicate_rate=0, random_state=seed)
        model = make_pipeline(FellegiSunter(fields=WEAK), DingFienberg(random_state=0)).fit(data.lists)
        naive, perfect = (Petersen().fit(t).estimate_.value for t in (model[0].posterior_.tables(), data.tables()))
        errors.append([naive / perfect - 1, model[-1].estimate_.value / perfect - 1])
    assert np.mean(errors, axis=0)[0] > 0.1
    assert np.mean(errors, axis=0)[1] == pytest.approx(0, abs=0.04)
    rows = compare_models(pickle.loads(pickle.dumps(model[0])))
    assert rows.estimate["Ding-Fienberg, one way"] == pytest.approx(model[-1].estimate_.value)


def test_decisions_follow_the_thresholds(two):
    linker = FellegiSunter(fields=two.fields, thresholds=(0.001, 0.99)).fit(two.lists)
    links, review = (linker.pairs_[linker.pairs_.decision == name] for name in ("link", "review"))
    assert review.probability.min() >= 0.001 and review.probability.max() < 0.99 <= links.probability.min()
    assert pd.concat([links.left, links.right, review.left, review.right]).is_unique
    assert (linker.labels_[links.left] == linker.labels_[links.right]).all()
    assert linker.transform(two.lists).counts[:, 3].tolist() == [len(links)]
    with pytest.raises(ValueError, match="already decided"):
        linker.posterior_.decide()
    assert f"review: {len(review)}" in linker.posterior_.summary()
    assert linker.posterior_.warnings == ()


def test_gibbs_links_three_lists_with_duplicates():
    data = make_lists(400, duplicate_rate=0.1, random_state=1)
    linker = FellegiSunter(fields=data.fields, method="gibbs", duplicates=True, n_draws=30, n_warmup=20, random_state=0)
    tables = linker.fit_transform(data.lists)
    assert pairwise_scores(data.labels, linker.labels_).f1 > 0.95
    cells = pd.Series(1 << linker.posterior_.source).groupby(linker.posterior_.labels(77)).agg(np.bitwise_or.reduce)
    assert tables.counts[77].tolist() == np.bincount(cells, minlength=8).tolist()
    assert (linker.set_params(n_jobs=2).fit_transform(data.lists).counts == tables.counts).all()


@pytest.mark.filterwarnings("error")
def test_each_stratum_has_its_own_rates(two):
    people = np.split(two.labels, [len(two.lists["list1"])])
    lists = {name: frame.assign(area=own % 2) for (name, frame), own in zip(two.lists.items(), people, strict=True)}
    linker, size = make_pipeline(FellegiSunter(fields=two.fields, strata="area"), DingFienberg(random_state=0)).fit(
        lists
    )
    assert [size.by_stratum_[area].alpha_ for area in (0, 1)] == linker.error_rates_.alpha.tolist()
    assert size.estimate_.value == pytest.approx(Petersen().fit(two.tables()).estimate_.value, rel=0.04)
    links = linker.pairs_[linker.pairs_.decision == "link"]
    assert (linker.labels_[links.left] == linker.labels_[links.right]).all()
    assert linker.posterior_.warnings == ()


def test_identical_lists(two):
    frame = two.lists["list1"].head(200)
    with pytest.warns(LinkcrWarning, match="complete overlap"):
        model = make_pipeline(FellegiSunter(fields=two.fields), DingFienberg()).fit([frame, frame])
    assert model[-1].estimate_.value == pytest.approx(200, abs=0.1)


@pytest.mark.filterwarnings("ignore:There are only 10 records")
@pytest.mark.parametrize("method", ["em", "gibbs"])
def test_lists_with_nobody_in_common(method):
    lists = [
        pd.DataFrame({column: [f"{side}{k}" for k in range(n)] for column in WEAK}) for side, n in (("a", 9), ("b", 1))
    ]
    with pytest.warns(LinkcrWarning, match="no overlap"):
        tables = FellegiSunter(fields=WEAK, method=method, n_draws=20, random_state=0).fit_transform(lists)
    assert np.median(tables.counts[:, 3]) == 0


def test_a_class_of_relatives_is_flagged():
    data = make_lists(600, coverage=(0.7, 0.6), duplicate_rate=0, household_size=5, random_state=0)
    with pytest.warns(LinkcrWarning, match="perhaps relatives"):
        FellegiSunter(fields={"family": "name", "postcode": "code", "sex": "exact"}).fit(data.lists)


@pytest.mark.parametrize("bad", [{"method": "ml"}, {"thresholds": 0.5}, {"thresholds": (0.9, 0.5)}, {"one_to_one": 1}])
def test_bad_arguments_are_named(two, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        FellegiSunter(**bad).fit(two.lists)

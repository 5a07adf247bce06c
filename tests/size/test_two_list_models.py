import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

from linkcr import CaptureTables, SizeWarning
from linkcr.datasets import load_kosovo
from linkcr.size import DingFienberg, Hypergeometric, Petersen

from helpers.tables import ROAD_DEATHS, two_lists


def test_hypergeometric_gives_table_1_of_tancredi_and_liseo():
    found = [Hypergeometric().fit(two_lists(34, 45, t)).posterior_.quantile([0.025, 0.5, 0.975]) for t in range(24, 31)]
    assert np.transpose(found).tolist() == [
        [57, 56, 54, 53, 51, 50, 49],
        [64, 62, 59, 57, 55, 53, 51],
        [78, 74, 70, 66, 63, 60, 57],
    ]


def test_hypergeometric_averages_the_posteriors_of_a_stack():
    sizes = np.arange(45, 400)
    each = np.array([stats.hypergeom.pmf(t, sizes, 34, 45) / sizes for t in (20, 20, 28)])
    posterior = Hypergeometric(size_prior=1, max_size=399).fit(two_lists(34, 45, [20, 20, 28])).posterior_
    assert posterior.pmf(sizes).to_numpy() == pytest.approx((each.T / each.sum(axis=1)).mean(axis=1), abs=1e-9)


def test_road_deaths():
    petersen = Petersen().fit(ROAD_DEATHS).estimate_
    one, two = (DingFienberg(alpha=0.8859, beta=0.0009, two_way=w).fit(ROAD_DEATHS).estimate_ for w in (False, True))
    assert (round(petersen.value), round(one.value, 1), round(two.value, 1)) == (6286, 5569.7, 5571.5)
    assert np.round([*petersen.coverage.values(), *one.coverage.values()], 3).tolist() == [0.674, 0.738, 0.761, 0.833]
    a, b = two.coverage.values()
    assert two.std_error**2 == pytest.approx(two.value * (1 - a) * (1 - b) / (a * b))
    assert "taken as exact" in two.summary()


def test_chapman():
    estimate = Petersen(chapman=True).fit(two_lists(80, 50, 20)).estimate_
    assert estimate.value == pytest.approx(81 * 51 / 21 - 1)
    assert estimate.std_error**2 == pytest.approx(81 * 51 * 60 * 30 / (21**2 * 22))


def test_rubins_rules():
    links = np.array([180, 200, 200, 230])
    sizes, variances = 800 * 500 / links, 800 * 500 * (800 - links) * (500 - links) / links**3
    estimate = Petersen().fit(two_lists(800, 500, links)).estimate_
    assert estimate.value == pytest.approx(sizes.mean())
    assert estimate.std_error**2 == pytest.approx(variances.mean() + 1.25 * sizes.var(ddof=1))
    assert estimate.variance_shares["sampling"] == pytest.approx(variances.mean() / estimate.std_error**2)


def test_intervals_cover():
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        _, first, second, both = rng.multinomial(2000, [0.12, 0.28, 0.18, 0.42])
        links = rng.binomial(both, 0.85) + rng.binomial(first + second, 0.03)
        clerical = {"alpha": (rng.binomial(300, 0.85), 300), "beta": (rng.binomial(200, 0.03), 200)}
        corrected = DingFienberg(**clerical, n_bootstrap=500, random_state=rng)
        fits = (
            corrected.fit(two_lists(first + both, second + both, links)),
            Petersen().fit(two_lists(first + both, second + both, both)),
        )
        held.append([low <= 2000 <= high for low, high in (fit.estimate_.interval(0.8) for fit in fits)])
    assert np.mean(held, axis=0) == pytest.approx(0.8, abs=0.08)


def test_a_clerical_sample_shared_by_strata_does_not_average_out():
    model = DingFienberg(alpha=(170, 200), beta=0.0, random_state=0)
    parts = dict.fromkeys(range(4), two_lists(3000, 3000, 1500))
    whole = two_lists(12000, 12000, 6000)
    split = CaptureTables(whole.counts, whole.lists, parts)
    expected = clone(model).fit(whole).estimate_.std_error
    assert model.fit(split).estimate_.std_error == pytest.approx(expected, rel=0.06)
    model.set_params(alpha=dict.fromkeys(range(4), (170, 200)))
    assert model.fit(split).estimate_.std_error < 0.65 * expected


@pytest.mark.parametrize(("two_way", "unmatched"), [(False, 4237 - 3530), (True, 4237 + 4642 - 2 * 3530)])
def test_a_linkers_errors_become_rates_per_record(two_way, unmatched):
    tables = CaptureTables(ROAD_DEATHS.counts, ["a", "b"], link_errors=(3127 / 3530, 2))
    model = DingFienberg(two_way=two_way).fit(pickle.loads(pickle.dumps(tables)).select(["a", "b"]))
    assert (model.beta_, model.matches_) == pytest.approx((2 / unmatched, 3530))
    assert round(pickle.loads(pickle.dumps(model)).estimate_.value, 1) == 5571.7


@pytest.mark.parametrize(
    ("model", "links", "message"),
    [
        (DingFienberg(alpha=0.5, beta=0), 40, "inadmissible.*alpha is too low"),
        (DingFienberg(alpha=0.9, beta=0.4), 40, "inadmissible.*beta is too high"),
        (DingFienberg(alpha=0.1, beta=0.05), 40, "inadmissible.*more than twice"),
        (DingFienberg(alpha=1.2, beta=0), 40, "alpha must be"),
        (DingFienberg(alpha=(9, 5), beta=0), 40, "reviewed in alpha"),
        (DingFienberg(), 40, "needs alpha and beta"),
        (DingFienberg(alpha=0.9, beta=0), 0, "no overlap"),
        (Petersen(), 0, "no overlap"),
        (Petersen(), [0, 1, 2], "In 1 of 3 draws.*no overlap"),
        (Hypergeometric(size_prior=1), 0, "no posterior"),
        (Hypergeometric(max_size=60), 40, "max_size"),
    ],
)
def test_errors_name_the_cause(model, links, message):
    with pytest.raises(ValueError, match=message):
        model.fit(two_lists(80, 50, links))


@pytest.mark.parametrize(
    ("model", "counts", "message"),
    [
        (Petersen(chapman=True), (80, 50, 0), "no overlap"),
        (Hypergeometric(), (80, 50, 0), "no overlap"),
        (Hypergeometric(), (80, 0, 0), "'b' is empty"),
        (Petersen(), (50, 50, 50), "complete overlap"),
        (DingFienberg(alpha=1, beta=0), (50, 50, 50), "complete overlap"),
        (Petersen(), (8000, 5000, 2), "overlap is only 2"),
        (Petersen(), (80, 50, [0] + [9] * 99), "draws are left out"),
        (DingFienberg(alpha=0.9, beta=(1, 20), random_state=0), (80, 50, 14), "no upper bound"),
        (DingFienberg(alpha=(9, 10), beta=0, variance="analytic"), (80, 50, 30), "leaves out the doubt"),
    ],
)
def test_doubtful_tables_give_finite_figures_and_a_warning(model, counts, message):
    with pytest.warns(SizeWarning) as caught:
        model.fit(two_lists(*counts))
    assert any(message in str(warning.message) for warning in caught)
    result = getattr(model, "estimate_", None) or model.posterior_
    assert np.isfinite(result.interval()).all()
    assert "Warning" in result.summary()


def test_more_than_two_lists_are_refused():
    with pytest.raises(ValueError, match=r"Petersen takes two lists.*lists=\['EXH', 'ABA'\]"):
        Petersen().fit(load_kosovo())

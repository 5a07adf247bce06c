import pickle
import re
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import betaln, gammaln, xlogy
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from linkcr import ConvergenceWarning, LinkcrWarning, SizeWarning
from linkcr.datasets import load_kosovo, load_uk
from linkcr.size import _latent_class
from linkcr.size._chains import ChainSettings, sample_sizes
from linkcr.size._latent_class import LatentClass

from helpers.tables import ARTIFICIAL, SPINA_BIFIDA, stratified, table


def fit(X, **arguments):
    return LatentClass(random_state=0, **arguments).fit(X)


def assert_cdf_within_noise(model, sizes, pmf):
    """Independent draws pass this bound on the Kolmogorov distance 999 times in 1,000."""
    ess = model.diagnostics().loc["N", "ess"]
    assert ess > 1000
    assert np.abs(np.cumsum(model.posterior_.pmf(sizes) - pmf)).max() < 2 / np.sqrt(ess)


# Victims of trafficking in the Netherlands, on five lists (Silverman 2019).
NETHERLANDS = np.zeros(32, int)
NETHERLANDS[[1, 2, 3, 4, 5, 6, 8, 9, 12, 13]] = 756, 1299, 1, 4466, 81, 44, 650, 5, 82, 2
NETHERLANDS[[16, 17, 18, 20, 21, 24, 28]] = 632, 73, 4, 125, 11, 2, 1


def averaged_over_the_prior(counts, sizes, n_classes, size_prior, n=100_000):
    """The posterior of N, with the multinomial likelihood averaged over plain draws from the prior."""
    rng = np.random.default_rng(1)
    rest = rng.random((n, n_classes)) ** (1 / np.maximum(rng.gamma(0.25, 4, (n, 1)), 1e-9))
    rest[:, -1] = 0
    share = -np.diff(np.cumprod(rest, axis=1), prepend=1)
    joint = share[:, None]
    for chance in rng.random((3, n, 1, n_classes)):
        joint = np.concatenate([joint * (1 - chance), joint * chance], axis=1)
    cells = joint.sum(axis=2)
    seen, unlisted = np.exp(xlogy(counts, cells).sum(axis=1)), sizes - sum(counts)
    weight = []
    for _ in sizes:
        weight.append(seen.sum())
        seen *= cells[:, 0]
    weight = weight * np.exp(gammaln(sizes + 1) - gammaln(unlisted + 1)) / sizes.astype(float) ** size_prior
    return weight / weight.sum()


def test_ten_classes_match_plain_integration(monkeypatch):
    monkeypatch.setattr(_latent_class, "_LEAST_TEMPERED", 2)  # four rungs
    counts, sizes = [0, 2, 1, 0, 1, 0, 0, 2], np.arange(6, 200)  # so few that the prior's draws cover the posterior
    model = fit(table(counts), n_draws=2000)
    assert_cdf_within_noise(model, sizes, averaged_over_the_prior(counts, sizes, 10, 1))


@cache
def two_classes(counts, most):
    """The likelihood of each N up to `most`, summed over every way of splitting every cell between the classes."""
    on_list = (np.arange(8)[:, None] >> np.arange(3)) & 1
    concentration = stats.gamma.ppf((np.arange(400) + 0.5) / 400, 0.25, scale=4)[:, None]
    weight = []
    for size in range(sum(counts), most + 1):
        cells = np.array([size - sum(counts), *counts[1:]])
        first = np.indices(cells + 1).reshape(8, -1).T
        log_weight = gammaln(size + 1)
        for part in (first, cells - first):
            hits, people = part @ on_list, part.sum(axis=1, keepdims=True)
            log_weight += betaln(hits + 1, people - hits + 1).sum(axis=1) - gammaln(part + 1).sum(axis=1)
        split = np.arange(size + 1)
        stick = (concentration * np.exp(betaln(split + 1, size - split + concentration))).mean(axis=0)
        weight.append(np.exp(log_weight) @ stick[first.sum(axis=1)])
    return np.array(weight)


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize(("size_prior", "max_size"), [(0, 60), (3, None), (1, 16), (0.5, 12)])
def test_two_classes_match_exact_enumeration(monkeypatch, size_prior, max_size):
    monkeypatch.setattr(_latent_class, "_LEAST_TEMPERED", 5)  # three rungs
    counts, sizes = (0, 3, 2, 0, 3, 0, 0, 3), np.arange(11, (max_size or 60) + 1)
    model = fit(table(counts), n_classes=2, size_prior=size_prior, max_size=max_size, n_draws=6000)
    weight = two_classes(counts, 60)[: len(sizes)] / sizes**size_prior
    assert_cdf_within_noise(model, sizes, weight / weight.sum())


@cache
def log_factorials(most):
    return gammaln(np.arange(most + 1) + 1)


def one_class(counts, sizes, size_prior=1):
    unlisted, cells = sizes - counts.sum(), np.arange(len(counts))
    possible = np.maximum(sizes, counts.sum())
    log_factorial = log_factorials(possible[-1] + 1)
    log_weight = log_factorial[possible] - log_factorial[np.maximum(unlisted, 0)] - size_prior * np.log(sizes)
    for k in range(len(counts).bit_length() - 1):
        on_list = counts @ (cells >> k & 1)
        log_weight += log_factorial[possible - on_list] - log_factorial[possible + 1]  # a beta function, in N
    weight = np.exp(log_weight - log_weight.max()) * (unlisted >= 0)
    return weight / weight.sum()


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize(
    ("counts", "size_prior", "max_size"),
    [([0, 9000, 8000, 200], 1, None), ([0, 900, 800, 20], 20, None), ([0, 900, 800, 20], 0, 25_000)],
)
def test_one_class_has_a_closed_form(counts, size_prior, max_size):
    sizes = np.arange(sum(counts), (max_size or 800_000) + 1)
    model = fit(table(counts), n_classes=1, size_prior=size_prior, max_size=max_size, n_draws=4000)
    assert_cdf_within_noise(model, sizes, one_class(np.array(counts), sizes, size_prior))


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize(
    ("X", "cap", "median"), [(load_kosovo(), 92_400, 10_413), (SPINA_BIFIDA, 13_146, 734), (ARTIFICIAL, 2016, 404)]
)
def test_medians_agree_with_lcmcr(X, cap, median):
    # LCMCR 0.4.14, which caps N at 21 times the number listed.
    posterior = fit(X, max_size=cap, n_draws=400, n_warmup=100).posterior_
    assert posterior.median() == pytest.approx(median, rel=0.03)


def test_mixes_well_on_the_uk_table():
    model = LatentClass(n_draws=500, n_warmup=200, random_state=0).fit(load_uk())
    assert model.diagnostics().loc["N", "ess"] > 600
    # LCMCR's six chains have medians of 21,802 with a standard deviation of 658.
    assert abs(model.posterior_.median() - 21_802) < 2 * 658


def test_one_chain_crosses_between_the_modes_of_the_netherlands_table():
    # Each of LCMCR's chains stays near 50,000 or near 140,000.
    target = _latent_class._LatentClassTarget(table(NETHERLANDS), 10, 1, None)
    schedule = ChainSettings.of(LatentClass(n_chains=1, n_draws=4000, random_state=0))
    sizes = sample_sizes(target, table(NETHERLANDS), np.zeros(1, int), schedule).sizes[0]
    high = sizes[(sizes < 60_000) | (sizes > 110_000)] > 110_000
    assert np.count_nonzero(np.diff(high)) >= 10
    assert 0.3 < high.mean() < 0.97


def test_a_thinned_stack_gives_the_linkage_average():
    rng = np.random.default_rng(0)
    links = rng.poisson(rng.gamma(30, 2, 1000))
    counts = np.column_stack([0 * links, rng.poisson(400, 1000) - links, 350 - links, links])
    sizes = np.arange(500, 9000)
    each = np.array([one_class(one, sizes) for one in counts])
    pmf = each.mean(axis=0)
    model = LatentClass(n_classes=1, n_draws=3000, n_warmup=200, random_state=0).fit(table(counts))
    assert len(np.unique(counts, axis=0)) > 700
    assert_cdf_within_noise(model, sizes, pmf)
    linkage = (each @ sizes).var() / (pmf @ (sizes - pmf @ sizes) ** 2)
    shares = {"linkage": linkage, "model": 0, "sampling": 1 - linkage}
    assert model.posterior_.variance_shares == pytest.approx(shares, abs=0.04)


@pytest.mark.parametrize("n_chains", [1, 4])
def test_sampling_noise_is_not_put_down_to_linkage(n_chains):
    # The tables hardly differ, but the means of 8 draws from each do.
    counts = [[0, 4000 + extra, 3000, 20] for extra in range(-30, 30)]
    posterior = fit(table(counts), n_classes=1, n_chains=n_chains, n_draws=480, n_warmup=200).posterior_
    assert posterior.variance_shares["linkage"] < 0.1 / n_chains


def test_repeated_tables_count_as_often_as_they_were_drawn():
    counts = np.array([[0, 60, 50, 40]] * 9 + [[0, 90, 80, 10]])
    sizes = np.arange(150, 8000)
    model = LatentClass(n_classes=1, random_state=0).fit(table(counts))
    assert_cdf_within_noise(model, sizes, np.mean([one_class(one, sizes) for one in counts], axis=0))


def test_seed_decides_the_result_at_any_n_jobs():
    stack = table(np.random.default_rng(0).poisson(SPINA_BIFIDA.counts, (5, 8)))
    with pytest.warns(ConvergenceWarning, match="have not mixed"):
        model = fit(stack, n_draws=50, n_warmup=40)
        again = clone(model).set_params(n_jobs=2).fit(stack)
        other = clone(model).set_params(random_state=1).fit(stack)
    assert pickle.loads(pickle.dumps(again)).diagnostics().equals(model.diagnostics())
    assert again.posterior_.summary() == model.posterior_.summary()
    assert other.posterior_.mean() != model.posterior_.mean()


def test_strata_have_their_own_chains():
    twice = stratified(dict.fromkeys(["north", "south"], ARTIFICIAL.counts))
    with pytest.warns(SizeWarning, match="'c' has no overlap"):
        means = fit(twice, n_draws=200).diagnostics()["mean"]
    assert means.index.tolist() == [("north", "N"), ("south", "N")]
    assert means.iloc[0] != means.iloc[1]
    with pytest.raises(NotFittedError):
        LatentClass().diagnostics()


@pytest.mark.parametrize(
    ("counts", "arguments", "cause"),
    [
        ([0, 50, 40, 0, 30, 0, 0, 0], {}, "no overlap"),
        ([0, 50, 40, 0], {"size_prior": 0}, "long a tail"),
        ([0, 1, 0, 0], {}, "'b' is empty"),
        ([0, 0, 0, 0, 0, 0, 0, 70], {}, "complete overlap"),
        ([0, 50, 40, 20], {}, "Two lists cannot"),
        (ARTIFICIAL.counts, {"max_size": 400}, "max_size=400, not the data"),
        (ARTIFICIAL.counts, {"max_size": 96}, "max_size=96, not the data"),
        (NETHERLANDS, {"n_draws": 50, "n_warmup": 40}, "have not mixed"),
        (SPINA_BIFIDA.counts, {"n_draws": 1, "n_warmup": 0, "n_chains": 1}, "have not mixed"),
    ],
)
def test_doubtful_fits_name_the_cause(counts, arguments, cause):
    with pytest.warns(LinkcrWarning) as caught:
        posterior = (
            LatentClass(**{"n_draws": 300, "n_warmup": 100, **arguments}, random_state=0).fit(table(counts)).posterior_
        )
    assert posterior.warnings == tuple(str(warning.message) for warning in caught)
    assert any(re.search(cause, message) for message in posterior.warnings)
    assert np.isfinite([posterior.mean(), *posterior.variance_shares.values()]).all()
    assert np.sum(counts) <= posterior.quantile(0) <= posterior.quantile(1) <= arguments.get("max_size", np.inf)


@pytest.mark.parametrize(
    "argument",
    [
        {"n_classes": 0},
        {"n_classes": 10**6},
        {"n_chains": 0},
        {"n_draws": 2.5},
        {"n_warmup": -1},
        {"max_tables": 1},
        {"max_size": 10},
        {"size_prior": -1},
        {"n_jobs": 0},
        {"random_state": "a"},
    ],
)
def test_errors_name_the_argument(argument):
    with pytest.raises(ValueError, match=next(iter(argument))):
        LatentClass(**argument).fit(SPINA_BIFIDA)

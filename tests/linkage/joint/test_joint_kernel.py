"""The matching kernel against exact enumeration, and its pair weights against direct sums."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

from linkcr._core.matching import advance
from linkcr._mcmc.sampling import Progress
from linkcr._population.prior import SizePrior
from linkcr.linkage.joint import GaussianLinker, HitMissLinker
from linkcr.linkage.joint._chains import settle, stored_draws, stored_links, warm_up
from linkcr.linkage.joint._frame import Frame, all_pairs
from linkcr.linkage.joint._matching import LevelArrays, MatchingModel
from linkcr.linkage.joint._neighbours import near_pairs
from linkcr.linkage.joint._size import mean_unlisted, size_posterior
from linkcr.linkage.joint._value_index import BOTH_HIT, MARGIN, heavy_pairs
from linkcr.records import collect_lists

PRIOR = SizePrior(2.0, None, True)


def log_joint(n_a, n_b, links, prior, most=200_000):
    """Sizes, and log p(N) p(C | N) straight from factorials."""
    n = np.arange(n_a + n_b - links, (prior.max_size or most) + 1.0)
    g = prior.exponent
    log_prior = gammaln(n - g + 1) - gammaln(n + 1) if prior.gamma_form else -g * np.log(n)
    chance = gammaln(n - n_a + 1) + gammaln(n - n_b + 1) - gammaln(n + 1) - gammaln(n - n_a - n_b + links + 1)
    return n.astype(int), log_prior + chance


def matchings(n_a, n_b):
    for links in range(min(n_a, n_b) + 1):
        for rows in itertools.combinations(range(n_a), links):
            for columns in itertools.permutations(range(n_b), links):
                yield list(rows), list(columns)


def enumerate_posterior(log_weight, prior):
    """The probability of each pair, of each number of links, and the distribution function of N."""
    n_a, n_b = log_weight.shape
    joint = [log_joint(n_a, n_b, links, prior) for links in range(min(n_a, n_b) + 1)]
    sums = [np.exp(terms).sum() for _, terms in joint]
    pairs, by_links = np.zeros((n_a, n_b)), np.zeros(len(joint))
    for rows, columns in matchings(n_a, n_b):
        mass = sums[len(rows)] * np.exp(log_weight[rows, columns].sum())
        pairs[rows, columns] += mass
        by_links[len(rows)] += mass
    pmf = np.zeros(200_001)
    for (sizes, terms), total, mass in zip(joint, sums, by_links, strict=True):
        pmf[sizes] += mass * np.exp(terms) / (total or 1)
    return pairs / by_links.sum(), by_links / by_links.sum(), pmf.cumsum() / by_links.sum()


def run(kernel, n_draws):
    settle(kernel, overlinked=True)
    warm_up([kernel], 100, 2, Progress("", None, False))
    advance([kernel], n_draws, 2, True)
    return kernel


def assert_exact(kernel, log_weight, prior):
    """40,000 nearly independent draws give a probability to within about 0.003."""
    (n_a, n_b), links = log_weight.shape, stored_links(run(kernel, 40_000))
    pairs, by_links, cdf = enumerate_posterior(log_weight, prior)
    assert by_links.max() < 0.75
    np.testing.assert_allclose(stored_draws(kernel).pair_probabilities().toarray()[:n_a, n_a:], pairs, atol=0.015)
    np.testing.assert_allclose(np.bincount(links, minlength=len(by_links)) / len(links), by_links, atol=0.012)
    found = size_posterior(n_a, n_b, links, prior).pmf(np.arange(200)).cumsum()
    np.testing.assert_allclose(found, cdf[:200], atol=0.012)


@pytest.mark.parametrize(
    ("shape", "kept", "prior"),
    [
        ((4, 5), 1.0, PRIOR),
        ((5, 4), 0.6, SizePrior(2.0, None, False)),
        ((4, 4), 0.8, SizePrior(0.0, 6, False)),
        ((2, 6), 1.0, SizePrior(3.5, None, True)),
    ],
)
def test_fixed_weights_on_sparse_candidates_match_enumeration(shape, kept, prior):
    rng = np.random.default_rng(0)
    log_weight = np.where(rng.random(shape) < kept, rng.normal(-0.5, 1.5, shape), -np.inf)
    a, b = np.nonzero(np.isfinite(log_weight))
    one = np.ones(1)  # a field of one level, so that the offsets are the whole weights
    pattern, cells, first_cell = np.zeros(len(a), np.int32), np.zeros((1, 1), np.int32), np.array([0, 1], np.int32)
    levels = LevelArrays(pattern, log_weight[a, b].astype(np.float32), cells, first_cell, one, one, one, one, one)
    frame = Frame(np.repeat(np.int32([0, 1]), shape), a, b, prior)
    assert_exact(MatchingModel(frame, levels, {"x": None}, ()).kernel(rng, True), log_weight, prior)


def model_of(linker, one, other):
    lists = collect_lists([pd.DataFrame(one).add_prefix("x"), pd.DataFrame(other).add_prefix("x")])
    linker.fields = list(lists.shared_columns)
    return linker._model(lists, linker._prepare(lists, [lists], linker._choose_fields(lists)), PRIOR)


@pytest.mark.parametrize("kept", [0.0, 0.4, 1.0])
def test_pairs_outside_the_candidates_keep_their_exact_probability(kept):
    rng = np.random.default_rng(1)
    one, other = rng.integers(3, size=(4, 2)), rng.integers(3, size=(5, 2))
    model = model_of(HitMissLinker(n_categories=3, dirichlet=1e9, beta_prior=(7e8, 3e8)), one, other)
    chosen = rng.random(20) < kept
    model.frame = Frame(model.frame.source, *(ends[chosen] for ends in all_pairs(4, 5)), PRIOR)
    log_weight = np.log(np.where(one[:, None] == other, 1 + 2 * 0.49, 1 - 0.49)).sum(axis=2)
    assert_exact(model.kernel(rng, True), log_weight, PRIOR)


@pytest.mark.parametrize("prior", [PRIOR, SizePrior(1.0, 900, False)])
def test_the_price_of_a_link_is_the_ratio_of_sums_over_sizes(prior):
    for links in (8, 100, 128, 299, 300):
        before, after = (logsumexp(log_joint(300, 400, t, prior)[1]) for t in (links - 1, links))
        assert mean_unlisted(300, 400, prior, links // 128)[links % 128] == pytest.approx(np.exp(before - after))


def test_hit_miss_weights_equal_a_sum_over_the_table_of_all_cells():
    rng = np.random.default_rng(2)
    counts = np.array([3, 2, 3, 4])
    values = rng.integers(counts, size=(24, 4)).astype(float)
    values[:4] = np.arange(4)[:, None] % counts
    values[4:][rng.random((20, 4)) < 0.2] = np.nan
    model = model_of(HitMissLinker(groups=[["x1", "x2", "x3"]], beta_by_list=True), values[:12], values[12:])
    beta, tally = rng.uniform(0.5, 0.95, (2, 4)), np.zeros((2, 4, 2))
    kernel = model.sharing(rng, beta, tally, draws_beta=True)
    theta = np.multiply.outer(kernel.shares[:3], kernel.shares[4:].reshape(3, 4, 5)[:2, :3, :4]).ravel()
    cells = np.array(list(np.ndindex(*counts)))

    def given_truth(i):
        own = beta[i // 12]
        return np.where(np.isnan(values[i]), 1, own * (cells == values[i]) + (1 - own) / counts).prod(axis=1)

    assert theta.sum() == pytest.approx(1)
    for a, b in itertools.product(range(12), range(12, 24)):
        together = theta @ (given_truth(a) * given_truth(b))
        alone = (theta @ given_truth(a)) * (theta @ given_truth(b))
        assert np.exp(kernel.weigh(a, b)) == pytest.approx(together / alone)


def test_gaussian_weights_are_ratios_of_normal_densities():
    rng = np.random.default_rng(3)
    values = rng.normal(size=(16, 3)) @ rng.normal(size=(3, 3))
    values[rng.random(values.shape) < 0.15] = np.nan
    kernel = run(model_of(GaussianLinker(), values[:8], values[8:]).kernel(rng, True), 1)
    values = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    theta, sigma, gamma = kernel.state

    def log_density(*records):
        x, k = values[list(records)].ravel(), len(records)
        covariance, seen = np.kron(np.ones((k, k)), sigma) + np.diag(np.tile(gamma, k)), ~np.isnan(x)
        return stats.multivariate_normal.logpdf(x[seen], np.tile(theta, k)[seen], covariance[np.ix_(seen, seen)])

    for a, b in itertools.product(range(8), range(8, 16)):
        expected = log_density(a, b) - log_density(a) - log_density(b)
        assert kernel.weigh(a, b) == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("n", "counts"), [(30, [5, 2]), (900, [200, 30, 30, 4, 2]), (1500, [50, 50, 3])])
@pytest.mark.parametrize("blank", [0.0, 0.1])
def test_the_index_finds_exactly_the_pairs_above_its_threshold(n, counts, blank):
    rng = np.random.default_rng(4)
    codes = (rng.random((2 * n - 5, len(counts))) ** 2 * counts).astype(np.int32)
    codes[rng.random(codes.shape) < blank] = -1
    weight = np.zeros((n, n - 5))
    for column in codes.T:
        shares = np.bincount(column[column >= 0]) / np.count_nonzero(column >= 0)
        x, y = column[:n, None], column[n:]
        weight += np.log(1 - BOTH_HIT + (x == y) * BOTH_HIT / shares[x]) * ((x >= 0) & (y >= 0))
    a, b = heavy_pairs(codes, n, 10**7)
    np.testing.assert_array_equal(np.sort(a * (n - 5) + b), np.flatnonzero(weight >= np.log(n) - MARGIN))


def test_near_pairs_are_the_nearest_from_either_side():
    values = np.random.default_rng(5).normal(size=(110, 3))
    distance = np.linalg.norm(values[:50, None] - values[50:], axis=2)
    expected = (distance.argsort(axis=1).argsort(axis=1) < 4) | (distance.argsort(axis=0).argsort(axis=0) < 4)
    np.testing.assert_array_equal(near_pairs(values, 50, 4), np.nonzero(expected))

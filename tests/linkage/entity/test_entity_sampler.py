"""The entity sampler against the model written out in full: every partition, true value and population size."""

from collections import Counter
from functools import cache
from itertools import chain, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, roots_sh_legendre

from linkcr._core.draws import first_members
from linkcr._core.entities import Entities
from linkcr._core.frequencies import draw_dirichlet
from linkcr.linkage.entity.linker import EntityLinker

from helpers.marks import allows
from helpers.partition_oracle import all_partitions

CODES = np.array([[0, 0], [1, 1], [0, 0], [0, -1], [1, 0], [2, 0]])
SOURCE = np.array([0, 0, 1, 1, 2, 2], np.int32)
FREQUENCIES = [np.array([3, 2, 1]) / 6, np.array([4, 1]) / 5]
PRIOR = (2, 6)
ALPHA, RULE = roots_sh_legendre(20)


def known_frequencies(f, clusters):
    """The likelihood of one field at each of ALPHA, summed over the entities' true values."""
    theta, likelihood = FREQUENCIES[f], np.ones(len(ALPHA))
    for cluster in clusters:
        seen = [v for v in CODES[cluster, f] if v >= 0]
        likelihood *= sum(
            theta[true] * np.prod([(1 - ALPHA) * (v == true) + ALPHA * theta[v] for v in seen], axis=0)
            for true in range(len(theta))
        )
    return likelihood


@cache
def pitman_yor(counts):
    """The probability of draws with these counts, by the Chinese restaurant process, averaged over its parameters."""
    x, y = np.meshgrid(np.arange(-4, 8, 0.1) + 0.05, np.arange(-5, 16, 0.1) + 0.05)
    discount = 1 - np.exp(x)
    concentration = np.exp(y) - np.minimum(discount, len(counts) * discount)
    probability, seated = 1, 0
    for table, count in enumerate(counts):
        for guest in range(count):
            weight = guest - discount if guest else concentration + table * discount
            probability, seated = probability * weight / (concentration + seated), seated + 1
    return probability.mean()


def learned_frequencies(f, clusters):
    """The same with unknown frequencies, summed over which records copy their entity's value."""
    filled, likelihood = np.flatnonzero(CODES[:, f] >= 0), np.zeros(len(ALPHA))
    for copies in product([False, True], repeat=len(filled)):
        copying = set(filled[list(copies)].tolist())
        true = [{CODES[i, f] for i in cluster if i in copying} for cluster in clusters]
        if max(map(len, true)) <= 1:
            drawn = Counter([*chain(*true), *(CODES[i, f] for i in filled if i not in copying)])
            chance = (1 - ALPHA) ** len(copying) * ALPHA ** (len(filled) - len(copying))
            likelihood += chance * pitman_yor(tuple(sorted(drawn.values())))
    return likelihood


@cache
def exact_posterior(clean, max_size, field_likelihood=known_frequencies):
    """P(partition, N) as a frame, and the mean of each distortion probability."""
    rule, sizes = RULE * stats.beta(*PRIOR).pdf(ALPHA), np.arange(1, max_size + 1)
    joint, means = {}, []

    def falling(steps):
        return np.exp(gammaln(sizes + 1) - gammaln(np.maximum(sizes - steps, 0) + 1)) * (sizes >= steps)

    for row in all_partitions(len(SOURCE)):
        clusters = [np.flatnonzero(np.array(row) == label) for label in set(row)]
        if any((SOURCE[cluster] == k).sum() > 1 for cluster in clusters for k in clean):
            continue
        likelihood = np.array([field_likelihood(f, clusters) for f in range(2)])
        prior = sizes**-2.0 * falling(len(clusters))
        for k in range(3):
            prior /= np.maximum(falling(2), 1) if k in clean else sizes**2.0
        joint[row] = prior * np.prod(likelihood @ rule)
        means.append(likelihood @ (rule * ALPHA) / (likelihood @ rule))
    frame = pd.DataFrame(list(joint.values()), pd.Index(list(joint), tupleize_cols=False), sizes)
    frame /= frame.to_numpy().sum()
    return frame, frame.sum(axis=1).to_numpy() @ np.array(means)


def assert_mean(trace, expected):
    """Each column's mean is within 4.5 standard errors, which come from the means of 100 batches."""
    batches = np.asarray(trace, float).reshape(100, len(trace) // 100, -1).mean(axis=1)
    error = (batches.mean(axis=0) - expected) / (batches.std(axis=0, ddof=1) / 10)
    assert np.abs(error).max() < 4.5


@pytest.mark.parametrize("small", [1, 3, 16])
@pytest.mark.parametrize(("clean", "max_size"), [((), 400), ((0,), 4), ((0, 1, 2), 400)])
def test_kernel_matches_enumeration(clean, max_size, small):
    exact, distortion = exact_posterior(clean, max_size)
    codes = np.where(CODES < 0, -1, CODES + np.array([0, 3])).astype(np.int32)
    values = codes, np.concatenate(FREQUENCIES), np.int32([0, 0, 0, 1, 1])
    state = Entities(*values, SOURCE, sum(1 << k for k in clean), PRIOR, 2, max_size, small, np.random.default_rng(0))
    state.reset(np.int32([0, 1, 0, 1, 0, 1]), np.full(2, 0.2), 4)
    number = {row: i for i, row in enumerate(exact.index)}
    visited, sizes, alphas = [], [], []
    for _ in range(30_000):
        state.sweep()
        visited.append(number[tuple(first_members(state.labels).tolist())])
        sizes.append(state.size)
        alphas.append(state.distortion.tolist())
    of_partition, cdf = exact.sum(axis=1).to_numpy(), exact.sum().cumsum()
    common, cuts = np.flatnonzero(of_partition > 0.005), cdf[cdf.between(0.01, 0.99)]
    assert_mean(np.array(visited)[:, None] == common, of_partition[common])
    assert_mean(np.array(sizes)[:, None] <= cuts.index.to_numpy(), cuts.to_numpy())
    assert_mean(alphas, distortion)


@allows("Size")
def test_linker_matches_enumeration():
    exact, distortion = exact_posterior((0, 2), 400, learned_frequencies)
    frame = pd.DataFrame(np.where(CODES < 0, np.nan, CODES), columns=["x", "y"]).assign(list=SOURCE)
    options = {"distortion_prior": PRIOR, "max_size": 400, "n_draws": 10_000, "random_state": 0, "n_jobs": 1}
    posterior = EntityLinker(["x", "y"], duplicates=["1"], source="list", **options).fit(frame).posterior_
    np.testing.assert_allclose(posterior.size.pmf(exact.columns).cumsum(), exact.sum().cumsum(), atol=0.015)
    rows = np.array(exact.index.tolist())
    linked = np.tensordot(exact.sum(axis=1), rows[:, :, None] == rows[:, None], 1)
    pairs = posterior.pairs()
    assert len(pairs) == 13
    np.testing.assert_allclose(pairs.probability, linked[pairs.left, pairs.right], atol=0.02)
    assert_mean(posterior.parameters["distortion"].reshape(-1, 2), distortion)


def test_joint_distribution_is_kept():
    """Geweke (2004): sweeps that alternate with fresh data must leave the prior as it is."""
    rng, source = np.random.default_rng(0), np.repeat(np.int32([0, 1]), [5, 9])
    counts, start, sizes = np.tile([2.0, 1, 0.5, 0.5], 2), np.int64([0, 4, 8]), np.arange(5, 31)
    theta, codes = counts / 4, np.zeros((14, 2), np.int32)
    state = Entities(codes, theta, np.repeat(np.int32([0, 1]), 4), source, 1, PRIOR, 1, 30, 3, rng)
    labels, alpha, size, trace = np.arange(14, dtype=np.int32), np.full(2, 0.25), 20, []
    for _ in range(12_100):
        true, redrawn = (rng.random((2, 14, 2, 1)) > theta.reshape(2, 4).cumsum(axis=1)[:, :3]).sum(axis=3)
        chance = rng.random((2, 14, 2))
        codes[:] = np.where(chance[1] < 0.15, -1, np.where(chance[0] < alpha, redrawn, true[labels]) + start[:2])
        state.reset(labels, alpha, size)
        for _ in range(2):
            state.sweep()
            draw_dirichlet(state.drawn, start, counts, np.zeros(2), theta, rng)
        labels, alpha, size = state.labels.copy(), state.distortion.copy(), state.size
        links = labels[0] == labels[5], labels[6] == labels[7]
        trace.append([size, state.n_clusters, *links, *alpha, alpha[0] ** 2, theta[0], theta[0] ** 2])
    prior, listed = sizes**-1.0 / (sizes**-1.0).sum(), sizes - (sizes - 5) * (1 - 1 / sizes) ** 9
    moments = [stats.beta(*PRIOR).moment(order) for order in (1, 1, 2)]
    assert_mean(trace[100:], [*np.array([sizes, listed, 1 / sizes, 1 / sizes]) @ prior, *moments, 0.5, 0.3])

"""The whole sampler, parameters included, against the posterior with its parameters integrated out."""

from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaincc, betaln, digamma

from linkcr import PartitionLinker
from linkcr._core.parameters import Parameters
from linkcr.compare import Difference
from linkcr.compare._base import MISSING
from linkcr.compare._candidates import find_candidates
from linkcr.compare._records import ComparedRecords
from linkcr.linkage.dependence.correction import within_list_correction
from linkcr.linkage.partition.levels import LevelModel
from linkcr.records import collect_lists

from helpers.partition_oracle import all_partitions, clusters_of, log_cluster_likelihood, log_prior, normalise, p_value

pytestmark = pytest.mark.filterwarnings("ignore::linkcr.LinkcrWarning")

RECORDS = pd.DataFrame(
    {
        "list": list("aaabbb"),
        "age": [30, 31, 50, 30, 50, 52],
        "town": ["x", "x", "y", "x", "z", None],
        "sex": list("ffmfmf"),
    }
)
FIELDS = {"age": Difference((2,)), "town": "exact", "sex": "exact"}
SOURCE = np.array([0, 0, 0, 1, 1, 1])
N_LEVELS = (3, 2, 2)
PARTITIONS = all_partitions(6)
THINNING = 10


def levels_of(i, j):
    (_, age, town, sex), (_, other_age, other_town, other_sex) = RECORDS.to_numpy()[[i, j]]
    gap = abs(age - other_age)
    return (
        (gap > 0) + (gap > 2),
        None if pd.isna([town, other_town]).any() else int(town != other_town),
        int(sex != other_sex),
    )


def possible_pairs(clean):
    return {
        (i, j): levels_of(i, j) for i, j in combinations(range(6), 2) if SOURCE[i] != SOURCE[j] or not clean[SOURCE[i]]
    }


def sampled(duplicates, **settings):
    linker = PartitionLinker(
        FIELDS,
        source="list",
        duplicates=duplicates,
        blocking="all",
        n_draws=12_000,
        n_jobs=1,
        random_state=0,
        **settings,
    )
    draws = linker.fit(RECORDS).posterior_._draws
    ends = Counter(tuple(draws.labels(t).tolist()) for t in range(0, len(draws), THINNING))
    return np.array([ends[p] for p in PARTITIONS])


def log_sequential_marginal(levels, n_levels, truncation):
    """The integral of the levels' likelihood when each chance, given no better level, is uniform above a point."""
    counts = np.bincount([level for level in levels if level is not None], minlength=n_levels)
    a, b = counts[:-1] + 1, counts.sum() - counts.cumsum()[:-1] + 1
    return (betaln(a, b) + np.log(betaincc(a, b, truncation))).sum()


@pytest.mark.parametrize("duplicates", [True, False, ["b"]])
def test_sadinles_published_model(duplicates):
    clean = np.array([duplicates is not True, duplicates is False])
    pairs, truncation = possible_pairs(clean), {"age": (0.5, 0.6), "town": 0.7, "sex": 0.3}
    log_mass = []
    for p in PARTITIONS:
        log_mass.append(log_prior(clusters_of(p), SOURCE, clean, None, multifile=False))
        for f, name in enumerate(FIELDS):
            for together, points in ((True, truncation[name]), (False, 0)):
                levels = [pair[f] for (i, j), pair in pairs.items() if (p[i] == p[j]) == together]
                log_mass[-1] += log_sequential_marginal(levels, N_LEVELS[f], points)
    observed = sampled(duplicates, prior="flat", likelihood="pairwise", truncation=truncation)
    assert p_value(observed, normalise(log_mass)) > 1e-4


def draw_m(rng, size, pair_types):
    """m[type, history][field] under the default prior, from its description in the manual."""

    def factor(shape):
        near, last = rng.gamma(shape, np.exp(-digamma(shape)), (2, size))
        return {3: np.column_stack([np.ones(size), near, last]), 2: np.column_stack([np.ones(size), last])}

    expected = {3: np.array([0.75, 0.2, 0.05]), 2: np.array([0.9, 0.1])}
    base = [rng.gamma(10 * expected[n] + 0.5, size=(size, n)) for n in N_LEVELS]
    by_type = {kind: [factor(5)[n] if len(pair_types) > 1 else 1 for n in N_LEVELS] for kind in pair_types}
    m = {}
    for history in range(4):
        common = factor(1)
        own = [common[n] * factor(1)[n] if history else 1 for n in N_LEVELS]
        for kind in pair_types:
            shares = [base[f] * own[f] * by_type[kind][f] for f in range(3)]
            m[kind, history] = [share / share.sum(axis=1, keepdims=True) for share in shares]
    return m


@pytest.mark.parametrize("duplicates", [True, False])
def test_the_default_model(duplicates):
    """Each choice of anchors makes u's integral exact; m and the duplicate rates are integrated by Monte Carlo."""
    rng, size, clean = np.random.default_rng(0), 40_000, np.full(2, not duplicates)
    pairs = possible_pairs(clean)
    records = ComparedRecords(collect_lists(RECORDS, "list"), FIELDS, clean)
    candidates = find_candidates(records, "all")
    fixed = candidates.log_rarity - within_list_correction(records, candidates, 10**6)[0]
    fixed = dict(zip(zip(candidates.left.tolist(), candidates.right.tolist(), strict=True), fixed, strict=True))

    m, match = draw_m(rng, size, {(SOURCE[i], SOURCE[j]) for i, j in pairs}), {}
    for (i, j), levels in pairs.items():
        match[i, j], history = np.exp(fixed[i, j]), 0
        for f in sorted(range(3), key=lambda f: records.fields[f].u[0]):
            if levels[f] is not None:
                match[i, j] = match[i, j] * m[(SOURCE[i], SOURCE[j]), history][f][:, levels[f]]
                history = min(max(history, levels[f] > 0) + (levels[f] == N_LEVELS[f] - 1), 3)

    grid = stats.expon.ppf((np.arange(2000) + 0.5) / 2000)
    mass = np.zeros(len(PARTITIONS))
    for number, partition in enumerate(PARTITIONS):
        clusters = clusters_of(partition)
        prior = np.exp(log_prior(clusters, SOURCE, clean, np.ones(2), multifile=True))
        for k in np.flatnonzero(~clean):
            people = sum(k in SOURCE[cluster] for cluster in clusters)
            prior *= np.mean(grid**3 * (np.expm1(1) / np.expm1(grid)) ** people)
        for anchors in np.ndindex(*map(len, clusters)) if prior else ():
            evidence = [
                (min(c[a], r), max(c[a], r)) for c, a in zip(clusters, anchors, strict=True) for r in c if r != c[a]
            ]
            rest = [levels for pair, levels in pairs.items() if pair not in evidence]
            u = sum(log_sequential_marginal([levels[f] for levels in rest], N_LEVELS[f], 0) for f in range(3))
            likelihood = np.mean(np.prod([match[pair] for pair in evidence], axis=0)) * np.exp(u)
            mass[number] += prior * likelihood / np.prod([len(cluster) for cluster in clusters])
    assert p_value(sampled(duplicates), mass / mass.sum()) > 1e-4


def test_the_oracle_counts_each_record_once_as_anchor():
    log_w = np.log([[1, 2, 3], [2, 1, 5], [3, 5, 1.0]])
    assert np.exp(log_cluster_likelihood([0, 1, 2], log_w, anchored=True)) == pytest.approx((6 + 10 + 15) / 3)


@pytest.mark.parametrize(("agree", "differ", "point"), [(3, 2, 0.2), (30, 30, 0.8), (500, 3000, 0.95), (0, 0, 0.999)])
def test_truncated_m_follows_its_beta_even_far_in_the_tail(agree, differ, point):
    records = ComparedRecords(collect_lists(RECORDS), {"sex": "exact"}, np.array([False]))
    model = LevelModel(
        records.fields, np.array([[0, 1, MISSING]], np.uint8), np.zeros(3), in_context=False, truncation=point
    )

    class Counts:
        pattern_counts, table = np.array([agree, differ, 7]), np.array([0, 6])

    kernel = Parameters(
        model, np.array([6]), Counts, model.shape.copy(), np.zeros(1), np.zeros(3), np.random.default_rng(0)
    )
    m, u = np.zeros((2, 2000, 1, 2))
    for t in range(2000):
        kernel.draw(m[t], u[t])
    grid = np.linspace(point, 1 - 1e-12, 400_001)
    cdf = normalise(agree * np.log(grid) + differ * np.log1p(-grid)).cumsum()
    assert stats.kstest(m[:, 0, 0], lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3

"""The whole sampler, parameters included, against the posterior with its parameters integrated out."""

from collections import Counter
from functools import cache
from itertools import combinations
from math import prod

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
from linkcr.compare._roles import choose_roles
from linkcr.linkage.dependence.matches import Matches
from linkcr.linkage.dependence.model import NonMatches
from linkcr.linkage.partition import linker as partition_linker
from linkcr.linkage.partition import special_pairs
from linkcr.linkage.partition.levels import LevelModel
from linkcr.records import collect_lists

from helpers.partition_oracle import (
    all_partitions,
    clusters_of,
    log_cluster_likelihood,
    log_prior,
    normalise,
    p_value,
    record_probability,
)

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


@pytest.fixture(autouse=True)
def independent_draws(monkeypatch):
    monkeypatch.setattr("linkcr.linkage.partition.chain._SWEEPS_PER_DRAW", 30)


def levels_of(i, j, records=RECORDS):
    (_, age, town, sex), (_, other_age, other_town, other_sex) = records.to_numpy()[[i, j]]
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


def sampled(duplicates, records=RECORDS, **settings):
    linker = PartitionLinker(
        FIELDS,
        source="list",
        duplicates=duplicates,
        blocking="all",
        n_draws=1200,
        n_jobs=1,
        random_state=0,
        **settings,
    )
    draws = linker.fit(records).posterior_._draws
    ends = Counter(tuple(draws.labels(t).tolist()) for t in range(len(draws)))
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


def draw_m(rng, size, pair_types, habit):
    """m[type, history][field] under the default prior, from its description in the manual."""

    def factor(shape):
        near, last = rng.gamma(shape, np.exp(-digamma(shape)), (2, size))
        return {3: np.column_stack([np.ones(size), near, last]), 2: np.column_stack([np.ones(size), last])}

    expected = {3: np.array([0.75, 0.2, 0.05]), 2: np.array([0.9, 0.1])}
    base = [rng.gamma(10 * expected[n] + 0.5 * (np.arange(n) < 2), size=(size, n)) for n in N_LEVELS]
    by_type = {kind: [factor(5)[n] if len(pair_types) > 1 else 1 for n in N_LEVELS] for kind in pair_types}
    m = {}
    for history in range(4):
        common = factor(1)
        for own in common.values():
            own[:, -1] *= 2 if history >= 2 else 1  # errors are expected to bunch
        own = [common[n] * factor(1)[n] if history else 1 for n in N_LEVELS]
        for kind in pair_types:
            shares = [base[f] * own[f] * by_type[kind][f] for f in range(3)]
            shares[0] = shares[0] * (habit if kind == (0, 1) else 1)
            m[kind, history] = [share / share.sum(axis=1, keepdims=True) for share in shares]
    return m


def exact_default_posterior(duplicates, records=RECORDS, growth=0, habit=(1, 1, 1), copy=None):
    """The non-matches' model is fixed, and has its own tests. m and the duplicate rates are integrated by Monte Carlo.

    `copy` is a record that repeats record 0 and is folded into it, which leaves it alone in the stored draws.
    """
    rng, size, clean = np.random.default_rng(0), 40_000, np.full(2, not duplicates)
    lists = collect_lists(records, "list")
    compared = ComparedRecords(lists, FIELDS, clean, roles=choose_roles(lists, FIELDS))
    candidates = find_candidates(compared, "all")
    # Against a u of ones, what is left of a pair's weight is one over its chance among two people.
    offset = NonMatches(compared, candidates, True, 10**6).weigh(candidates, [np.ones(n) for n in N_LEVELS])[1]
    pairs = list(zip(candidates.left.tolist(), candidates.right.tolist(), strict=True))

    m, match, weight = draw_m(rng, size, {(SOURCE[i], SOURCE[j]) for i, j in pairs}, np.array(habit)), {}, {}
    for (i, j), inverse_u in zip(pairs, np.exp(offset), strict=True):
        match[i, j], history, levels = 1, 0, levels_of(i, j, records)
        for f in sorted(range(3), key=lambda f: compared.fields[f].u[0]):
            if levels[f] is not None:
                match[i, j] = match[i, j] * m[(SOURCE[i], SOURCE[j]), history][f][:, levels[f]]
                history = min(max(history, levels[f] > 0) + (levels[f] == N_LEVELS[f] - 1), 3)
        # One group was folded, against the one imagined duplicate that differs.
        weight[i, j] = match[i, j] * inverse_u * (2 if copy and SOURCE[i] == SOURCE[j] == 0 else 1)

    rates = stats.expon.ppf((np.arange(2000) + 0.5) / 2000)
    chance = {d: record_probability(d, rates, growth) / record_probability(d, 1.0, growth) for d in (1, 2, 3)}

    @cache
    def of_cluster(cluster):
        by_anchor = [prod(weight[min(a, r), max(a, r)] for r in cluster if r != a) for a in cluster]
        return sum(by_anchor) / len(cluster)

    mass = np.zeros(len(PARTITIONS))
    for number, partition in enumerate(PARTITIONS):
        clusters = [cluster for cluster in clusters_of(partition) if cluster != [copy]]
        if any(copy in cluster for cluster in clusters):
            continue
        prior = np.exp(log_prior(clusters, SOURCE, clean, np.ones(2), multifile=True, growth=(growth, growth)))
        for k in np.flatnonzero(~clean):
            sizes = [np.count_nonzero(SOURCE[cluster] == k) for cluster in clusters]
            prior *= np.mean(np.prod([chance[d] for d in sizes if d], axis=0))
        if prior:
            likelihood = prod(of_cluster(tuple(cluster)) for cluster in clusters) * (match[0, copy] if copy else 1)
            mass[number] = prior * np.mean(likelihood)
    return mass / mass.sum()


@pytest.mark.parametrize("duplicates", [True, False])
def test_the_default_model(duplicates):
    assert p_value(sampled(duplicates), exact_default_posterior(duplicates)) > 1e-4


def test_the_default_model_with_a_heavy_tail_and_a_habit(monkeypatch):
    """Six records are too few to show either, so they are planted."""
    habit = (0.1, 5, 1)

    def find_habits(matches, shares):
        found = np.ones(shares.shape)
        found[0, 1, 0, :3] = habit
        return found

    monkeypatch.setattr(Matches, "_find_habits", find_habits)
    monkeypatch.setattr(partition_linker, "fit_growth", lambda sizes: 0.8)
    observed = sampled(True)
    assert p_value(observed, exact_default_posterior(True, growth=0.8, habit=habit)) > 1e-4
    assert p_value(observed, exact_default_posterior(True, growth=0.8)) < 1e-6


def test_the_default_model_with_a_verbatim_copy(monkeypatch):
    records = RECORDS.assign(age=[30, 30, 50, 30, 50, 52])
    monkeypatch.setattr(special_pairs, "_MOST_DOUBT", 1)
    assert p_value(sampled(True, records), exact_default_posterior(True, records, copy=1)) > 1e-4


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
        repeat_counts, growths = np.zeros((1, 3), np.int32), np.zeros(1)

    kernel = Parameters(model, Counts, model.shape.copy(), np.zeros(1), np.zeros(3), np.random.default_rng(0))
    m, u = np.zeros((2, 2000, 1, 2))
    for t in range(2000):
        kernel.draw(m[t], u[t])
    grid = np.linspace(point, 1 - 1e-12, 400_001)
    cdf = normalise(agree * np.log(grid) + differ * np.log1p(-grid)).cumsum()
    assert stats.kstest(m[:, 0, 0], lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3

"""Sweeps over long graphs, against exact probabilities.

Under the flat prior, disjoint copies of a small problem are independent, so one chain gives a draw for each copy.
"""

from collections import Counter
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from linkcr._core.draws import first_members
from linkcr._core.partition import Partition
from linkcr._core.sweeps import Sweeps, survey
from linkcr._mcmc.sampling import Progress
from linkcr.compare._candidates import Candidates
from linkcr.linkage.partition import chain as _chain
from linkcr.linkage.partition.graph import build_graph
from linkcr.linkage.partition.schedule import Schedule, rests_for

from helpers.partition_oracle import all_partitions, clusters_of, log_cluster_likelihood, log_prior, normalise, p_value

SOURCE = np.array([0, 0, 7, 14, 15, 15])
CLEAN = np.arange(16) == 15
PAIRS = np.array([pair for pair in combinations(range(6), 2) if pair not in {(0, 4), (4, 5)}])
PARTITIONS = all_partitions(len(SOURCE))
NO_TASKS = np.zeros(0, np.int32), np.zeros(0, np.uint8)


def graph_of(pairs, log_w, source, *, constraint=0, anchored=True, clean=CLEAN):
    offset, constraint = np.array(log_w, np.float32), np.full(len(pairs), constraint, np.int8)
    left, right = np.array(pairs, np.int32).T.copy()
    candidates = Candidates(
        left, right, 0 * left, np.zeros((1, 1), np.uint8), offset, None, offset, constraint, np.arange(len(source))
    )
    source = np.array(source, np.int32)
    return build_graph(candidates, offset, np.zeros(1), source, clean, anchored=anchored, multifile=False)


def repeated(records, size, n_copies):
    return np.concatenate([np.asarray(records) + size * copy for copy in range(n_copies)])


def chain_from(graph, labels, rng):
    first = first_members(np.array(labels, np.int32)[graph.record])
    return Partition(graph, np.zeros(1), np.zeros(len(CLEAN)), graph.cell_prior, first, rng)


def reported_labels(chain):
    labels, (records, new) = np.arange(len(chain.labels)), chain.report()
    labels[records] = new
    return labels


def any_schedule(graph, rng):
    """Homes, near edges and rests with no regard to the posterior. A home is alone, or one of the last candidates."""
    degree = np.diff(graph.start)
    last = graph.edges["neighbour"][graph.start[1:] - 1 - rng.integers(np.minimum(degree, 4))]
    home = np.where(rng.random(len(degree)) < 0.3, -1, last).astype(np.int32)
    near = rng.integers(2 ** np.minimum(degree, 32)).astype(np.uint32)
    return Schedule.plan(home, near, rng.integers(0, 5, (2, len(degree))).astype(np.uint8), *NO_TASKS)


def learned_schedule(chain):
    home, near, doubt = survey(chain)
    return Schedule.plan(home, near, rests_for(doubt, np.zeros(0, int)), *NO_TASKS)


@pytest.mark.parametrize(
    ("anchored", "n_decoys", "n_copies"),
    [(True, 0, 4000), (True, 30, 1500), (False, 30, 1000)],
    ids=["few edges", "edges beyond the mask", "pairwise"],
)
def test_copies_of_a_small_problem_keep_its_posterior(anchored, n_decoys, n_copies):
    """Decoys are every record's likeliest candidates but known to differ, so they only push its other edges back."""
    rng, size = np.random.default_rng(0), len(SOURCE)
    n, weight = size * n_copies, rng.normal(1 if anchored else 0.3, 0.7, len(PAIRS))
    weight[-1], apart = -3, PAIRS[-1]  # the last edge of both its records
    log_w = np.full((size, size), -np.inf)
    log_w[*PAIRS.T] = log_w[*PAIRS.T[::-1]] = weight
    probability = normalise(
        [
            log_prior(clusters_of(p), SOURCE, CLEAN, None, multifile=False)
            + sum(log_cluster_likelihood(cluster, log_w, anchored) for cluster in clusters_of(p))
            if p[apart[0]] != p[apart[1]]
            else -np.inf
            for p in PARTITIONS
        ]
    )
    to_decoys = np.indices((n, n_decoys)).reshape(2, -1).T + np.array([0, n])
    source = np.append(np.tile(SOURCE, n_copies), np.ones(n_decoys, int))
    graph = graph_of(
        np.vstack([repeated(PAIRS, size, n_copies), to_decoys]),
        np.append(np.tile(weight, n_copies), np.full(len(to_decoys), 10)),
        source,
        constraint=np.append(np.tile((apart == PAIRS).all(axis=1) * -1, n_copies), np.full(len(to_decoys), -1)),
        anchored=anchored,
    )
    first_record = size * np.arange(n_copies)[:, None]
    starts = np.array(PARTITIONS)[rng.choice(len(PARTITIONS), n_copies, p=probability)]
    chain = chain_from(graph, np.append(starts + first_record, n + np.arange(n_decoys)), rng)

    Sweeps(chain, any_schedule(graph, rng)).run(0, 15)

    labels = reported_labels(chain)
    ends = labels[:n].reshape(n_copies, size) - first_record
    counts = Counter(map(tuple, ends.tolist()))
    observed = np.array([counts[p] for p in PARTITIONS])
    assert observed.sum() == n_copies
    assert (ends != starts).any(axis=1).mean() > 0.5
    assert p_value(observed, probability) > 1e-4
    cells = np.zeros(len(labels), int)
    np.bitwise_or.at(cells, labels, 1 << source)
    assert np.array_equal(chain.table, np.bincount(cells[cells > 0], minlength=1 << len(CLEAN)))


def test_a_hub_gathers_as_many_of_its_forty_candidates_as_it_should():
    """The others are not candidates of each other, so the hub is the only anchor, and cannot leave two or more."""
    rng, size, n_copies = np.random.default_rng(1), 41, 300
    weight = np.linspace(-1, -3, size - 1)
    products = np.poly(-np.exp(weight))  # summed over the sets of 0, 1, 2, ... candidates
    anchors = np.where(np.arange(size) == 1, 2, 1)
    probability = normalise(np.log(products * anchors / np.arange(1, size + 1)))
    star = [(0, other) for other in range(1, size)]
    graph = graph_of(repeated(star, size, n_copies), np.tile(weight, n_copies), np.zeros(size * n_copies))
    chain = chain_from(graph, np.arange(size * n_copies), rng)

    for _ in range(4):
        Sweeps(chain, learned_schedule(chain)).run(0, 20)
    Sweeps(chain, learned_schedule(chain)).run(0, 80)

    gathered = np.bincount(reported_labels(chain))[::size] - 1
    assert p_value(np.bincount(gathered, minlength=size), probability) > 1e-4


def test_weights_too_large_to_exponentiate_keep_their_ratio():
    rng, n_copies = np.random.default_rng(2), 2000
    weight = np.tile(2000 + np.log([3, 1]), n_copies)
    graph = graph_of(repeated([(0, 1), (0, 2)], 3, n_copies), weight, np.tile([0, 15, 15], n_copies))
    chain = chain_from(graph, np.arange(3 * n_copies), rng)
    survey(chain)

    Sweeps(chain, learned_schedule(chain)).run(0, 50)

    labels = reported_labels(chain).reshape(n_copies, 3)
    linked = (labels[:, 1:] == labels[:, :1]).sum(axis=0)
    assert linked.sum() == n_copies
    assert p_value(linked, np.array([0.75, 0.25])) > 1e-4


def test_links_that_can_change_only_in_two_steps_mix_among_many_certain_ones(monkeypatch):
    """On a path of four, the middle link and the two outer ones exclude each other, and are equally likely."""
    n_copies, n = 100, 20_000
    paths, certain = repeated([(0, 1), (1, 2), (2, 3)], 4, n_copies), np.arange(4 * n_copies, n).reshape(-1, 2)
    weight = np.append(np.tile([3, 6, 3], n_copies), np.full(len(certain), 15))
    graph = graph_of(np.vstack([paths, certain]), weight, np.arange(n) % 2, clean=np.ones(2, bool))
    monkeypatch.setattr(_chain, "Parameters", lambda *arguments: None)  # the weights stay as they start
    levels = SimpleNamespace(
        shape=np.ones(1), prior_rate=1, starting_weights=np.array([-0.5]), pair_counts=np.zeros((1, 1))
    )
    levels.named = lambda *arguments: {}
    sampler, progress = _chain.PartitionSampler(graph, levels, n), Progress("", None, verbose=False)

    _, stretch = sampler.run(sampler.warm_up(np.random.SeedSequence(0), True, 100, progress), 800, progress)

    middle = stretch.draws.pair_probabilities()[*paths[1::3].T]
    exact = np.exp(6) / (1 + 2 * np.exp(3) + 2 * np.exp(6))
    assert np.sqrt(np.mean((middle - exact) ** 2)) < 0.5 / np.sqrt(50)  # as good as 50 independent draws

"""The moves of a matching, against exact enumeration on two duplicate-free lists."""

from collections import Counter
from functools import cache

import numpy as np
import pytest

from linkcr._core.bipartite import Matching
from linkcr._core.draws import first_members
from linkcr._core.sweeps import Sweeps, survey
from linkcr.compare._candidates import Candidates
from linkcr.linkage.partition.graph import build_graph
from linkcr.linkage.partition.schedule import Schedule

from helpers.partition_oracle import all_partitions, clusters_of, log_cluster_likelihood, log_prior, normalise, p_value

SOURCE = np.array([0, 1, 0, 0, 1, 1, 0, 1], np.int32)  # the lists alternate, as in one frame; 7 has no candidate
PAIRS = np.array([(0, 1), (0, 4), (0, 5), (1, 2), (2, 4), (3, 4), (3, 5), (1, 6), (4, 6), (5, 6)], np.int32)
PATTERN = np.arange(len(PAIRS), dtype=np.int32) % 3
CLEAN, CELL_PRIOR = np.ones(2, bool), np.array([9, 0.7, 1.6, 0.4])
PARTITIONS = all_partitions(len(SOURCE))
NO_TASKS = np.zeros(0, np.int32), np.zeros(0, np.uint8)
NEVER = 30  # a rest so long that the update is not made


def graph_of(pairs, pattern, offset, source, multifile):
    left, right = np.array(pairs, np.int32).T.copy()
    offset, original = np.array(offset, np.float32), np.arange(len(source))
    found = Candidates(left, right, pattern, np.zeros((1, 3), np.uint8), offset, None, offset, 0 * left, original)
    return build_graph(
        found, offset, np.zeros(3), np.array(source, np.int32), CLEAN, anchored=True, multifile=multifile
    )


class Problem:
    def __init__(self, multifile):
        rng = np.random.default_rng(0)
        self.log_weight, offset = rng.normal(1.5 * multifile, 0.5, 3), rng.normal(0, 0.7, len(PAIRS)).astype(np.float32)
        self.graph = graph_of(PAIRS, PATTERN, offset, SOURCE, multifile)
        log_w = np.full((len(SOURCE),) * 2, -np.inf)
        log_w[*PAIRS.T] = log_w[*PAIRS.T[::-1]] = self.log_weight[PATTERN] + offset
        self.probability = normalise(
            [
                log_prior(clusters_of(p), SOURCE, CLEAN, np.zeros(2), multifile, CELL_PRIOR)
                + sum(log_cluster_likelihood(c, log_w, True) for c in clusters_of(p))
                for p in PARTITIONS
            ]
        )

    def start(self, partition, rng):
        labels = first_members(first_members(np.array(partition, np.int32))[self.graph.record])
        return Matching(self.graph, self.log_weight, np.zeros(2), CELL_PRIOR, labels, rng)

    def schedule(self, move, rng):
        """Homes, near edges and rests have no regard to the posterior, which should not matter."""
        graph, nodes = self.graph, np.arange(len(self.graph.record), dtype=np.int32)
        if move == "swap":
            every_edge, rest = 2 ** np.diff(graph.start) - 1, np.full((2, len(nodes)), NEVER, np.uint8)
            return Schedule.plan(nodes, every_edge.astype(np.uint32), rest, 2 * nodes, np.zeros(len(nodes), np.uint8))
        neighbours = np.split(graph.edges["neighbour"], graph.start[1:-1])
        home = np.array([rng.choice([-1, *own]) for own in neighbours], np.int32)
        near = rng.integers(0, 2 ** np.diff(graph.start)).astype(np.uint32)
        planned = Schedule.plan(home, near, rng.integers(0, 3, (2, len(home))).astype(np.uint8), *NO_TASKS)
        return planned.one_sided(np.flatnonzero(graph.source), graph.start) if move == "one_sided" else planned


problem_for = cache(Problem)


def follow(chain, labels):
    records, new = chain.report()
    labels[records] = new
    return labels


@cache
def run_from_posterior(multifile, move):
    """Chains that start from exact draws stay exact, whether or not the move alone could reach everything."""
    problem, rng, ends, changed = problem_for(multifile), np.random.default_rng(1), Counter(), []
    for first in rng.choice(len(PARTITIONS), 3000, p=problem.probability):
        if len(changed) % 1000 == 0:
            schedule = problem.schedule(move, rng)
        chain = problem.start(PARTITIONS[first], rng)
        if move == "gibbs":
            survey(chain)
        else:
            Sweeps(chain, schedule).run(0, 8)
        end = tuple(follow(chain, np.arange(len(SOURCE))).tolist())
        ends[end] += 1
        changed.append(end != PARTITIONS[first])
    return np.array([ends[p] for p in PARTITIONS]), np.mean(changed)


@pytest.mark.parametrize("move", ["gibbs", "resting_gibbs", "one_sided", "swap"])
@pytest.mark.parametrize("multifile", [True, False], ids=["multifile", "flat"])
def test_move_keeps_the_exact_posterior(multifile, move):
    observed, changed = run_from_posterior(multifile, move)
    assert changed > 0.5
    assert p_value(observed, problem_for(multifile).probability) > 1e-4
    assert p_value(observed, problem_for(not multifile).probability) < 1e-6


def test_one_list_alone_reaches_the_posterior_and_keeps_the_books():
    problem, rng, ends = problem_for(True), np.random.default_rng(2), Counter()
    chain, labels = problem.start(range(len(SOURCE)), rng), np.arange(len(SOURCE))
    sweeps = Sweeps(chain, problem.schedule("one_sided", rng))
    for _ in range(3000):
        sweeps.run(0, 50)
        ends[tuple(follow(chain, labels).tolist())] += 1
        linked = labels[PAIRS[:, 0]] == labels[PAIRS[:, 1]]
        assert chain.table.tolist() == [0, 4 - linked.sum(), 4 - linked.sum(), linked.sum()]
        assert chain.pattern_counts.tolist() == np.bincount(PATTERN[linked], minlength=3).tolist()
        assert np.array_equal(chain.labels, first_members(labels[problem.graph.record].astype(np.int32)))
    assert p_value(np.array([ends[p] for p in PARTITIONS]), problem.probability) > 1e-4


@pytest.mark.parametrize("shift", [0, 2000], ids=["usual weights", "weights too large to exponentiate"])
@pytest.mark.parametrize("hub_list", [0, 1])
def test_a_hub_chooses_among_more_candidates_than_a_mask_holds(hub_list, shift):
    """Under the flat prior the copies of a star are independent, so one chain gives a draw for each."""
    rng, size, n_copies = np.random.default_rng(3), 41, 1000
    weight, hubs = np.linspace(-2, -3, size - 1) + shift, size * np.arange(n_copies)
    pairs = np.column_stack([np.repeat(hubs, size - 1), (hubs[:, None] + np.arange(1, size)).ravel()])
    source = np.tile([hub_list] + [1 - hub_list] * (size - 1), n_copies)
    graph = graph_of(pairs, np.zeros(len(pairs), np.int32), np.tile(weight, n_copies), source, multifile=False)
    chain = Matching(graph, np.zeros(3), np.zeros(2), CELL_PRIOR, np.arange(len(source), dtype=np.int32), rng)
    home, near, _ = survey(chain)
    schedule = Schedule.plan(home, near, np.full((2, len(home)), 2, np.uint8), *NO_TASKS)

    Sweeps(chain, schedule.one_sided(np.flatnonzero(graph.source), graph.start)).run(0, 100)

    beside_hub = follow(chain, np.arange(len(source))).reshape(n_copies, size)[:, 1:] == hubs[:, None]
    observed = np.append(n_copies - beside_hub.sum(), beside_hub.sum(axis=0))
    assert p_value(observed, normalise(np.append(0, weight))) > 1e-4

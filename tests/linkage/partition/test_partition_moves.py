"""Each move, alone, against exact enumeration on seven records."""

from collections import Counter
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from linkcr._core.draws import first_members
from linkcr._core.partition import Partition
from linkcr._core.sweeps import Sweeps, survey
from linkcr.compare._candidates import Candidates
from linkcr.linkage.partition.graph import build_graph
from linkcr.linkage.partition.schedule import Schedule

from helpers.partition_oracle import all_partitions, clusters_of, log_cluster_likelihood, log_prior, normalise, p_value

SOURCE = np.array([0, 0, 0, 1, 1, 2, 2], np.int32)
NOT_CANDIDATES = {(0, 5), (1, 3), (2, 6)}
PARTITIONS = all_partitions(len(SOURCE))
CLEAN = {"duplicates": (False, False, False), "clean": (True, True, True), "mixed": (False, True, False)}
MOVE = ("gibbs", "resting_gibbs", "swap", "split_merge")
NEVER = 30  # a rest so long that the update is not made


class Problem:
    def __init__(self, multifile, anchored, clean, constraints=(), cell_prior=(1,) * 8, growth=(0, 0, 0)):
        self.cell_prior = np.array(cell_prior, float)
        rng, n, clean = np.random.default_rng(0), len(SOURCE), np.array(clean)
        pairs = [p for p in combinations(range(n), 2) if not (SOURCE[p[0]] == SOURCE[p[1]] and clean[SOURCE[p[0]]])]
        pairs = [p for p in pairs if p not in NOT_CANDIDATES]
        left, right = np.array(pairs, np.int32).T.copy()
        self.pattern = rng.integers(0, 4, len(pairs)).astype(np.int32)
        self.log_weight = rng.normal(0.8 if multifile and anchored else 0, 0.5, 4)
        offset = rng.normal(0, 0.7, len(pairs)).astype(np.float32)
        self.rate = np.array([0.8, 0.5, 1.3]) * ~clean * multifile
        constraint = np.array([dict(constraints).get(pair, 0) for pair in pairs], np.int8)
        candidates = Candidates(
            left, right, self.pattern, np.zeros((1, 4), np.uint8), offset, None, offset, constraint, np.arange(n)
        )
        self.graph = build_graph(
            candidates,
            offset,
            self.log_weight,
            SOURCE,
            clean,
            anchored=anchored,
            multifile=multifile,
            growth=np.array(growth, float),
        )
        self.pairs, self.log_w = pairs, np.full((n, n), -np.inf)
        self.log_w[left, right] = self.log_w[right, left] = self.log_weight[self.pattern] + offset
        self.probability = normalise(
            [
                log_prior(clusters_of(p), SOURCE, clean, self.rate, multifile, self.cell_prior, growth)
                + sum(log_cluster_likelihood(c, self.log_w, anchored) for c in clusters_of(p))
                if all((p[i] == p[j]) == (kind > 0) for (i, j), kind in constraints)
                else -np.inf
                for p in PARTITIONS
            ]
        )

    def start(self, partition, rng):
        labels = first_members(np.array(partition, np.int32)[self.graph.record])
        return Partition(self.graph, self.log_weight, self.rate, self.cell_prior, labels, rng)

    def any_plan(self, rng):
        """Homes, near edges and rests with no regard to the posterior, which should not matter."""
        neighbours = np.split(self.graph.edges["neighbour"], self.graph.start[1:-1])
        home = np.array([rng.choice([-1, *own]) for own in neighbours], np.int32)
        near = rng.integers(0, 2 ** np.diff(self.graph.start)).astype(np.uint32)
        return home, near, rng.integers(0, 4, (2, len(home))).astype(np.uint8)


problem_for = cache(Problem)


def read(chain):
    """The partition of a chain that has not reported yet."""
    labels, (records, new) = np.arange(len(SOURCE)), chain.report()
    labels[records] = new
    return tuple(labels.tolist())


def schedule_of(move, problem, rng):
    """A schedule with one kind of move alone, and how many sweeps to make."""
    nodes = np.arange(len(SOURCE), dtype=np.int32)
    if move == "resting_gibbs":
        return Schedule.plan(*problem.any_plan(rng), nodes[:0], np.zeros(0, np.uint8)), 5
    near, rest = (2 ** np.diff(problem.graph.start) - 1).astype(np.uint32), np.full((2, len(nodes)), NEVER, np.uint8)
    # A record is always beside itself, and so at home.
    return Schedule.plan(nodes, near, rest, 2 * nodes + (move == "split_merge"), np.zeros(len(nodes), np.uint8)), 20


@cache
def run_from_posterior(problem, move, n_chains=2000):
    """Chains that start from exact draws stay exact, whether or not the move alone could reach everything."""
    rng = np.random.default_rng(1)
    schedule, n_sweeps = schedule_of(move, problem, rng)
    ends, changed = Counter(), 0
    for first in rng.choice(len(PARTITIONS), n_chains, p=problem.probability):
        chain = problem.start(PARTITIONS[first], rng)
        if move == "gibbs":
            for _ in range(2):
                survey(chain)
        else:
            Sweeps(chain, schedule).run(0, n_sweeps)
        end = read(chain)
        ends[end] += 1
        changed += end != PARTITIONS[first]
    return np.array([ends[p] for p in PARTITIONS]), changed / n_chains


@pytest.mark.parametrize("move", MOVE)
@pytest.mark.parametrize(
    ("multifile", "anchored", "lists"),
    [  # every two settings meet, here or in the tests below
        (True, True, "duplicates"),
        (True, True, "clean"),
        (True, False, "duplicates"),
        (False, True, "mixed"),
        (False, False, "duplicates"),
        (False, False, "clean"),
    ],
)
def test_move_keeps_the_exact_posterior(multifile, anchored, lists, move):
    problem = problem_for(multifile, anchored, CLEAN[lists])
    observed, changed = run_from_posterior(problem, move)
    assert changed > 0.5
    assert p_value(observed, problem.probability) > 1e-4


@pytest.mark.parametrize("move", MOVE)
@pytest.mark.parametrize("anchored", [True, False], ids=["anchored", "pairwise"])
def test_known_pairs_condition_the_posterior(anchored, move):
    problem = problem_for(True, anchored, CLEAN["mixed"], (((0, 3), 1), ((1, 4), -1), ((3, 6), -1)))
    observed, changed = run_from_posterior(problem, move)
    assert changed > 0.3
    assert p_value(observed, problem.probability) > 1e-4


@pytest.mark.parametrize("move", MOVE)
def test_the_uneven_cell_prior_of_many_lists(move):
    problem = problem_for(True, True, CLEAN["mixed"], cell_prior=(9, 1, 0.6, 0.2, 0.8, 0.3, 0.1, 0.4))
    assert p_value(run_from_posterior(problem, move)[0], problem.probability) > 1e-4


@pytest.mark.parametrize("move", MOVE)
def test_a_heavy_tail_of_records(move):
    problem = problem_for(True, True, CLEAN["duplicates"], growth=(0.9, 0.3, 0.6))
    observed, _ = run_from_posterior(problem, move, n_chains=4000)
    assert p_value(observed, problem.probability) > 1e-4
    assert p_value(observed, problem_for(True, True, CLEAN["duplicates"]).probability) < 1e-6


@pytest.mark.parametrize("move", MOVE)
def test_the_comparison_rejects_a_wrong_target(move):
    observed, _ = run_from_posterior(problem_for(True, True, CLEAN["duplicates"]), move)
    assert p_value(observed, problem_for(True, False, CLEAN["duplicates"]).probability) < 1e-12


@pytest.mark.parametrize("anchored", [True, False], ids=["anchored", "pairwise"])
def test_an_uneven_schedule_keeps_the_posterior_and_the_books(anchored):
    problem, rng = problem_for(True, anchored, CLEAN["mixed"]), np.random.default_rng(2)
    tasks = np.arange(2 * len(SOURCE), dtype=np.int32)
    schedule = Schedule.plan(*problem.any_plan(rng), tasks, rng.integers(0, 4, len(tasks)).astype(np.uint8))
    chain, labels = problem.start(range(len(SOURCE)), rng), np.arange(len(SOURCE))
    sweeps, ends, evidence = Sweeps(chain, schedule), Counter(), []
    for sweep in range(2, 60_000, 3):
        sweeps.run(sweep - 2, 3)
        records, new = chain.report()
        labels[records] = new
        if sweep % 24 == 23:
            ends[tuple(labels.tolist())] += 1
            evidence.append(chain.pattern_counts.copy())
            cells = [np.bitwise_or.reduce(1 << SOURCE[cluster]) for cluster in clusters_of(labels)]
            assert chain.table.tolist() == np.bincount(cells, minlength=8).tolist()
            on_first = [np.count_nonzero(SOURCE[cluster] == 0) for cluster in clusters_of(labels)]
            assert chain.repeat_counts[0, 1:4].tolist() == [sum(n > d for n in on_first) for d in (1, 2, 3)]
    assert p_value(np.array([ends[p] for p in PARTITIONS]), problem.probability) > 1e-4

    expected = np.zeros(4)
    for partition, probability in zip(PARTITIONS, problem.probability, strict=True):
        for cluster in clusters_of(partition) if probability else ():
            anchor = normalise([sum(problem.log_w[a, j] for j in cluster if j != a) for a in cluster])
            for (i, one), (j, other) in combinations(enumerate(cluster), 2):
                if (one, other) in problem.pairs:
                    counted = anchor[i] + anchor[j] if anchored else 1
                    expected[problem.pattern[problem.pairs.index((one, other))]] += probability * counted
    error = np.std(evidence, axis=0) / np.sqrt(len(evidence))
    assert (np.abs(np.mean(evidence, axis=0) - expected) < 4 * error).all()


@pytest.mark.parametrize("anchored", [True, False], ids=["anchored", "pairwise"])
def test_a_survey_gives_the_exact_conditional_of_a_record(anchored):
    problem, rng = problem_for(True, anchored, CLEAN["mixed"]), np.random.default_rng(3)
    record, others = problem.graph.record[0], np.sort(problem.graph.record[1:])
    without = [pd.factorize(np.array(p)[others])[0].tolist() for p in PARTITIONS]
    for first in rng.choice(len(PARTITIONS), 30, p=problem.probability):
        home, _, doubt = survey(problem.start(PARTITIONS[first], rng))
        choices = problem.probability * np.array([rest == without[first] for rest in without])
        best = np.array(PARTITIONS[choices.argmax()])
        assert doubt[:, 0].sum() == pytest.approx(1 - choices.max() / choices.sum(), abs=1e-6)
        assert home[0] in (np.flatnonzero(best[problem.graph.record] == best[record])[1:].tolist() or [-1])

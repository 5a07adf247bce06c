"""The model of two different people, against counts made from the truth."""

from itertools import product
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

from linkcr.compare._base import MISSING
from linkcr.compare._candidates import find_candidates
from linkcr.compare._fields import _MOST_NEAR_PAIRS
from linkcr.compare._records import ComparedRecords
from linkcr.compare._roles import choose_roles
from linkcr.datasets import make_lists
from linkcr.linkage.dependence.expectation import Expectation
from linkcr.linkage.dependence.frequencies import fit_pitman_yor
from linkcr.linkage.dependence.model import NonMatches
from linkcr.linkage.dependence.patterns import PairSample
from linkcr.linkage.dependence.people import People
from linkcr.linkage.dependence.strangers import Strangers
from linkcr.linkage.partition.special_pairs import fit_growth
from linkcr.records import collect_lists


def compared(frames, fields, clean=False):
    lists = collect_lists(frames)
    return ComparedRecords(lists, fields, np.full(len(lists.names), clean), roles=choose_roles(lists, fields))


def all_pairs(n):
    return np.array(np.triu_indices(n, 1), np.int32)


def among_strangers(records, dependence=True):
    """Every pair's telling levels and their chances, when each record is its own person."""
    strangers = Strangers(records, People(records.record_of_row), records.roles if dependence else None)
    left, right = all_pairs(records.lists.n_records)
    return strangers.weigh(left, right, records.levels(left, right))


def fitted(made, dependence=True, clean=False):
    records = compared(made.lists, made.fields, clean)
    return records, NonMatches(records, find_candidates(records), dependence, 10**7)


def test_the_e_step_shares_each_pair_by_its_odds():
    rng, pattern = np.random.default_rng(0), np.arange(60) * 7 % 11
    by_pattern, by_pair = rng.normal(0, 3, (4, 11)), rng.normal(0, 3, (4, 60))
    by_pattern[1], by_pair[1] = by_pattern[1] - 2000, by_pair[1] + 2000  # neither could be exponentiated
    scale, exposure = rng.uniform(1, 5, 60), rng.choice([0.3, 1], 60)
    sought = np.array([np.ones(60), *[exposure] * 4])
    shares = softmax(np.vstack([by_pattern[:, pattern] + by_pair, np.zeros(60)]) + np.log(sought), axis=0)
    expected = [np.bincount(pattern, own) for own in shares * scale / sought]
    np.testing.assert_allclose(Expectation(pattern, by_pair, scale, exposure).counts(by_pattern), expected[:-1])


def test_a_sample_of_the_near_pairs_gives_the_shares_of_all_pairs():
    codes = np.random.default_rng(0).integers(10_000, 12_500, 4000).astype(str)
    records = compared(pd.DataFrame({"postcode": codes}), {"postcode": "code"})
    (field,), strangers = records.fields, Strangers(records, People(records.record_of_row), None)
    assert np.bincount(field.near.level)[2] == pytest.approx(_MOST_NEAR_PAIRS, rel=0.02)
    counts = np.bincount(field.levels(*records.codes[0].take(all_pairs(4000))))
    assert strangers.frequencies[0].u == pytest.approx(counts / counts.sum(), rel=0.1)


def test_pitman_yor_recovers_a_long_tail_and_an_even_spread():
    rng, counts = np.random.default_rng(0), []
    for n in range(5000):  # the Chinese restaurant process with discount 0.6 and concentration 50
        table = rng.choice(len(counts) + 1, p=np.append(np.subtract(counts, 0.6), 50 + 0.6 * len(counts)) / (50 + n))
        counts += [0] * (table == len(counts))
        counts[table] += 1
    shift, total = fit_pitman_yor(np.array(counts, float))
    assert (shift, total) == (pytest.approx(0.4, abs=0.04), pytest.approx(5050, rel=0.01))

    shift, total = fit_pitman_yor(np.bincount(rng.integers(20_000, size=3000)).astype(float))
    assert [shift / total, (2 + shift) / total] == pytest.approx([1 / 20_000] * 2, rel=0.25)


def test_the_chance_of_each_pattern_is_that_of_strangers():
    """If u is right, the mean over strangers of 1/u, counted within any one pattern, is 1."""
    rng, n = np.random.default_rng(0), 1500
    region = rng.choice(12, n, p=np.arange(1, 13) / 78)
    trade = np.where(rng.random(n) < 0.6, region % 6, rng.integers(6, size=n))
    union = np.where(rng.random(n) < 0.5, trade % 4, rng.integers(4, size=n))
    frame = pd.DataFrame({"x": region, "y": trade, "z": union})
    records = compared(frame, dict.fromkeys(frame, "exact"))

    def mean_inverse_u_where_all_agree(dependence):
        levels, log_u = among_strangers(records, dependence)
        return np.mean((levels == 0).all(axis=0) * np.exp(-log_u.sum(axis=0)))

    assert mean_inverse_u_where_all_agree(True) == pytest.approx(1, abs=0.1)
    assert mean_inverse_u_where_all_agree(False) > 1.5


def test_two_near_misses_that_go_together_count_once():
    """The next house has the next postcode. Within a pattern, 1/u again averages 1 over all pairs."""
    rng, n = np.random.default_rng(0), 900
    stems = ["".join(word) for word in rng.choice(list("abcdefghijklmnopqrstuvwxyz"), (80, 8))]
    street, house = rng.integers(40, size=n), rng.integers(8, size=n)
    frame = pd.DataFrame(
        {
            "address": [f"{stems[s]}{h}" for s, h in zip(street, house, strict=True)],
            "postcode": [f"{stems[40 + s]}{h // 2}" for s, h in zip(street, house, strict=True)],
        }
    )
    records = compared(frame, dict.fromkeys(frame, "code"))

    def mean_inverse_u_where_both_are_near(dependence):
        levels, log_u = among_strangers(records, dependence)
        return np.mean((levels == 1).all(axis=0) * np.exp(-log_u.sum(axis=0)))

    assert mean_inverse_u_where_both_are_near(True) == pytest.approx(1, abs=0.25)
    assert mean_inverse_u_where_both_are_near(False) > 20


def test_each_level_of_a_name_has_its_chance_for_each_pair_of_lists():
    (one,) = make_lists(3000, coverage=(1,), error_rate=0, duplicate_rate=0, random_state=0).lists.values()
    initials = one[700:1400].assign(given=one.given.str[0])
    records = compared([one[:700], initials], {"given": "name"})
    levels, log_u = among_strangers(records)
    left, right = records.lists.source[all_pairs(1400)]
    for pairs, label in ((left != right, "initial"), (right == 0, "equal"), (left == 1, "equal")):
        pairs = pairs & (levels[0] != MISSING)
        at_level = levels[0, pairs] == records.fields[0].comparator.labels.index(label)
        assert np.mean(at_level * np.exp(-log_u[0, pairs])) == pytest.approx(1, abs=0.25)


def test_a_common_value_agrees_more_often_than_m_says_because_it_is_no_slip():
    made = make_lists(6000, coverage=(0.6, 0.6), error_rate=0.25, missing_rate=0, duplicate_rate=0, random_state=0)
    records, model = fitted(made, clean=True)
    n_first, frequencies = len(made.lists["list1"]), model._strangers.frequencies[0]
    _, left, right = np.intersect1d(made.labels[:n_first], made.labels[n_first:], return_indices=True)
    own, partner = records.codes[0, left], records.codes[0, n_first + right]
    is_common = frequencies.counts[own] > 3
    gain = np.mean((own == partner)[is_common]) / np.mean(own == partner)
    assert gain > 1.2
    assert 1 / frequencies.slip_ratio(np.array([50])) == pytest.approx(gain, rel=0.04)


def test_a_field_that_others_settle_says_nothing():
    street = np.random.default_rng(0).integers(60, size=600)
    records = compared(pd.DataFrame({"street": street, "town": street // 10}), {"street": "exact", "town": "exact"})
    levels, log_u = among_strangers(records)
    assert (levels[1] == MISSING).tolist() == (levels[0] == 0).tolist()
    assert not log_u[1, levels[0] == 0].any()


def test_independent_fields_are_left_independent():
    frame = pd.DataFrame(np.random.default_rng(0).integers([3, 10, 40], size=(800, 3))).add_prefix("x")
    records = compared(frame, dict.fromkeys(frame, "exact"))
    assert np.array_equal(among_strangers(records)[1], among_strangers(records, dependence=False)[1])


def test_frequencies_count_people_and_not_records():
    made = make_lists(500, coverage=(1,), error_rate=0, missing_rate=0, duplicate_rate=0, random_state=0)
    (frame,) = made.lists.values()
    frame, fields = frame.drop_duplicates(["given", "family"]), {"given": "name", "family": "name"}

    def weight_of_first_pair(n_records):
        records = compared(pd.concat([frame.iloc[[0] * (n_records - 1)], frame]), fields)
        pairs = find_candidates(records)
        model = NonMatches(records, pairs, True, 10**7)
        return model.weigh(pairs, [np.ones(9)] * 2)[1][(pairs.left == 0) & (pairs.right == 1)].item()

    assert weight_of_first_pair(60) == pytest.approx(weight_of_first_pair(2), abs=0.3)


@pytest.mark.parametrize("clean", [True, False])
def test_twins_are_counted(clean):
    made = make_lists(3000, coverage=(1, 1), twin_rate=0.1, missing_rate=0, duplicate_rate=0, random_state=0)
    _, model = fitted(made, clean=clean)
    counts = {kind.name: count for kind, count in zip(model.relatives.kinds, model.relatives.counts, strict=True)}
    assert counts["twins"] == pytest.approx(150 * 2 * 2, rel=0.25)  # each of a pair has two records
    assert counts["namesakes"] < 5
    assert model.matches.counts[0, 1] == pytest.approx(made.tables().counts[0, 3], rel=0.03)


@pytest.mark.parametrize(("household_size", "n_counts"), [(1, 1), (4, 2)])
def test_long_lists_count_their_values_again_only_if_the_people_change(monkeypatch, household_size, n_counts):
    made = make_lists(3000, coverage=(0.5, 0.5), duplicate_rate=0, household_size=household_size, random_state=0)
    monkeypatch.setattr("linkcr.compare._partnered._LONG_LISTS", 0)
    monkeypatch.setattr("linkcr.linkage.dependence.model.Strangers", counted := Mock(wraps=Strangers))
    records, spared = fitted(made, clean=True)
    assert counted.call_count == n_counts
    monkeypatch.setattr("linkcr.linkage.dependence.model._FEW_CHANGES", 0)
    pairs = find_candidates(records)
    links = [expit(model.log_odds(pairs)).sum() for model in (spared, fitted(made, clean=True)[1])]
    assert links[0] == pytest.approx(links[1], abs=1)


def test_duplicates_with_another_given_name_are_not_taken_for_twins():
    made = make_lists(1500, coverage=(1,), duplicate_rate=0.8, max_duplicates=3, random_state=0)
    (frame,) = made.lists.values()
    renamed = frame.sample(frac=0.1, random_state=0).index
    frame.loc[renamed, "given"] = frame.given.sample(len(renamed), random_state=1).to_numpy()
    _, model = fitted(made)
    assert model.relatives.counts.sum() < 20


def test_the_matches_expect_as_many_pairs_with_a_slip_in_every_field_as_there_are():
    made = make_lists(4000, coverage=(0.8, 0.8), error_rate=0.2, error_correlation=0.7, random_state=0)
    records, model = fitted(made)
    found = find_candidates(records)
    true = found.take(made.labels[found.left] == made.labels[found.right])
    last = np.array([field.n_levels - 1 for field in records.fields])[:, None]
    graded = last[:, 0] > 1
    seen = ((true.patterns > 0) & (true.patterns < last))[graded].all(axis=0)[true.pattern].sum()

    near = [range(1, level) if level > 1 else [MISSING] for level in last[:, 0]]
    patterns = np.array(list(product(*near)), np.uint8).T
    across = np.repeat([[0], [1]], patterns.shape[1], axis=1)
    slips = PairSample(np.arange(patterns.shape[1]), patterns, across, np.zeros(patterns.shape, np.float32), 0)
    share = np.exp(model.matches.log_m()[model.matches.cells(slips)].sum(axis=0)).sum()
    assert share * len(true.left) == pytest.approx(seen, rel=0.25)  # independent slips would give a tenth


def test_a_household_weighs_far_less_than_independent_fields_say():
    made = make_lists(1500, household_size=3, address=True, error_rate=0, missing_rate=0, random_state=0)
    log_odds = {}
    for dependence in (True, False):
        records, model = fitted(made, dependence)
        pairs = find_candidates(records)
        levels = pairs.patterns[:, pairs.pattern]
        at_one_home = (levels[[1, 5, 6]] == 0).all(axis=0) & (made.labels[pairs.left] != made.labels[pairs.right])
        log_odds[dependence] = model.log_odds(pairs.take(at_one_home))
    assert np.mean(log_odds[True] > 0) < 0.01
    assert np.mean(log_odds[False] > 0) > 0.9


@pytest.mark.parametrize("growth", [0, 0.5, 0.8])
def test_the_growth_of_duplicates_is_recovered(growth):
    steps = np.arange(1, 200)
    chance = np.append(1, np.cumprod((0.6 + growth * (steps - 1)) / (steps + 1)))
    sizes = 1 + np.random.default_rng(0).choice(200, 20_000, p=chance / chance.sum())
    assert fit_growth(sizes) == pytest.approx(growth, abs=0.05)

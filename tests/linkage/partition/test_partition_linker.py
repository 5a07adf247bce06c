import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from linkcr import GraphicalModels, LinkcrWarning, PartitionLinker
from linkcr.compare import AutoBlocking, LevelFilter, Name
from linkcr.datasets import make_lists
from linkcr.metrics import count_error, pairwise_scores

from helpers.marks import allows

pytestmark = allows("Convergence")  # the chains are short


@pytest.fixture(scope="module")
def made():
    return make_lists(500, error_rate=0.15, random_state=0)


@pytest.fixture(scope="module")
def model(made):
    pipeline = make_pipeline(PartitionLinker(made.fields, random_state=0), GraphicalModels())
    assert warnings_of(pipeline, made.lists) == ""
    return pipeline


def quick(made, fields=None, **settings):
    return PartitionLinker(fields or made.fields, **{"n_draws": 50, "n_warmup": 50, "random_state": 0, **settings})


def warnings_of(linker, lists):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LinkcrWarning)
        linker.fit(lists)
    return " ".join(str(warning.message) for warning in caught)


def without(fields, *names):
    return {name: kind for name, kind in fields.items() if name not in names}


def test_the_pipeline_finds_the_people_and_their_number(made, model):
    perfect = GraphicalModels().fit(made.tables()).posterior_
    assert pairwise_scores(made.labels, model[0].labels_).f1 > 0.98
    assert model[-1].posterior_.interval() == pytest.approx(perfect.interval(), rel=0.03)
    assert 0 < model[-1].posterior_.variance_shares["linkage"] < 0.5
    assert model[0].posterior_.diagnostics().loc["listed", "ess"] >= 400


def test_tables_and_pairs_are_those_of_the_labels(model):
    posterior = model[0].posterior_
    labels = np.array([posterior.labels(t) for t in range(posterior.n_draws)])
    for t in (0, 1, 99, 100, posterior.n_draws // 2, -1):  # the ends of a round, and of the chains
        cells = np.zeros(labels[t].max() + 1, int)
        np.bitwise_or.at(cells, labels[t], 1 << posterior.source)
        assert np.bincount(cells, minlength=8).tolist() == posterior.tables().counts[t].tolist()
    pairs = posterior.pairs()
    assert pairs.probability.to_numpy() == pytest.approx((labels[:, pairs.left] == labels[:, pairs.right]).mean(axis=0))


def test_transform_gives_the_tables_of_the_fitted_lists_alone(made, model):
    assert model[0].transform(made.lists) is model[0].posterior_.tables()
    with pytest.raises(ValueError, match="not the lists that were fitted"):
        model[0].transform({name: frame[1:] for name, frame in made.lists.items()})


def test_one_seed_gives_the_same_draws_for_any_jobs_and_any_form_of_input(made):
    one = quick(made, n_jobs=1).fit(made.lists).posterior_
    stacked = pd.concat(made.lists, names=["list", None]).reset_index(level="list")
    for other in (quick(made, n_jobs=2).fit(list(made.lists.values())), quick(made, source="list").fit(stacked)):
        assert np.array_equal(one.tables().counts, other.posterior_.tables().counts)
        assert one.pairs().equals(other.posterior_.pairs())
    assert not one.pairs().equals(quick(made, random_state=1).fit(made.lists).posterior_.pairs())


def test_duplicates_stay_where_they_are_allowed():
    made = make_lists(400, duplicate_rate=0.2, random_state=0)
    second = list(made.lists)[1]
    linker = quick(made, duplicates=[second])
    assert "declared free of duplicates" in warnings_of(linker, made.lists)
    source = linker.posterior_.source
    for labels in (linker.labels_, linker.posterior_.labels(5)):
        assert [np.bincount(labels[source == k]).max() > 1 for k in range(3)] == [False, True, False]


def test_sadinles_form_works_with_a_tight_filter(made):
    fields = made.fields | dict.fromkeys(["given", "family"], Name((0.25, 0.5)))
    blocking = LevelFilter({"family": 2, "given": 2, "born": 2})
    linker = quick(made, fields, prior="flat", likelihood="pairwise", truncation=0.7, blocking=blocking).fit(made.lists)
    assert pairwise_scores(made.labels, linker.labels_).f1 > 0.9
    assert linker.posterior_.parameters["m[given]"][..., 0].min() >= 0.7


@pytest.mark.parametrize(
    "mess",
    [
        {"household_size": 3.5},
        {"swap_rate": 0.1, "initial_rate": 0.05},
        {"error_rate": 0.15, "error_correlation": 0.5},
        {"error_rate": 0.15, "duplicate_rate": 0.2, "max_duplicates": 19},
        {"error_rate": (0.02, 0.1, 0.3)},
    ],
    ids=["households", "exchanged names", "bunched errors", "twenty records", "unequal lists"],
)
def test_real_mess_leaves_the_count_right(mess):
    made = make_lists(1200, **mess, random_state=0)
    linker = quick(made).fit(made.lists)
    assert abs(linker.posterior_.tables().counts.sum(axis=1).mean() / len(set(made.labels)) - 1) < 0.012
    assert pairwise_scores(made.labels, linker.labels_).f1 > 0.975


@pytest.mark.parametrize("n_lists", [7, 10])
def test_many_lists_do_not_link_strangers(n_lists):
    made = make_lists(400, coverage=[0.15] * n_lists, duplicate_rate=0, random_state=0)
    listed = quick(made, n_draws=50).fit(made.lists).posterior_.tables().counts.sum(axis=1)
    assert listed.mean() == pytest.approx(len(set(made.labels)), rel=0.03)


def test_blocking_that_loses_links_is_warned_of(made):
    linker = quick(made, blocking=["postcode"])
    assert "left out by blocking" in warnings_of(linker, made.lists)
    assert linker.posterior_.missed_share > 0.15
    assert "left out by blocking" not in warnings_of(quick(made, blocking="all", n_draws=10, n_warmup=5), made.lists)
    assert "link far too many" in warnings_of(quick(made, prior="flat", n_draws=4, n_warmup=0), made.lists)


def test_tangled_fields_are_warned_of():
    rng = np.random.default_rng(0)
    kinds_of_people = rng.integers(3, size=(40, 11))
    people = kinds_of_people[rng.integers(40, size=900)]
    people = np.where(rng.random(people.shape) < 0.05, rng.integers(3, size=people.shape), people)
    frame = pd.DataFrame(people).add_prefix("x")
    linker = PartitionLinker(dict.fromkeys(frame, "exact"), duplicates=False, n_draws=30, random_state=0)
    assert "depend on each other" in warnings_of(linker, [frame[:600], frame[300:]])


def test_two_equally_good_partners_split_the_probability_and_are_not_worth_review():
    made = make_lists(300, coverage=(1, 1), error_rate=0, missing_rate=0, move_rate=0, duplicate_rate=0, random_state=0)
    one, other = made.lists.values()
    posterior = quick(made, duplicates=False, n_draws=500).fit([one, pd.concat([other, other[:1]])]).posterior_
    rivals = posterior.pairs().query("right in (300, 600)")
    assert rivals.probability.tolist() == pytest.approx([0.5, 0.5], abs=0.06)
    assert posterior.pairs_to_review().gain.max() < 1e-6


def test_known_pairs_hold_in_every_draw(made, model):
    sure = model[0].posterior_.pairs(1.0).iloc[0].astype(int)
    strangers = np.unique(made.labels, return_index=True)[1][[5, 50, 200]]
    same = [strangers[:2], strangers[1:]]
    linker = quick(made, known_same=same, known_different=[(sure.left, sure.right)]).fit(made.lists)
    for labels in (linker.labels_, *map(linker.posterior_.labels, range(0, 100, 7))):
        assert len(set(labels[strangers])) == 1
        assert labels[sure.left] != labels[sure.right]


@allows("Linkage")
def test_the_ranked_pairs_explain_more_of_the_count_than_random_doubtful_ones():
    """They are ranked by one fit, and judged on the draws of another."""
    made = make_lists(600, coverage=(0.6, 0.6), error_rate=0.15, duplicate_rate=0, random_state=0)
    linker = quick(made, without(made.fields, "born", "postcode"), duplicates=False, n_draws=2000)
    ranked = linker.fit(made.lists).posterior_.pairs_to_review(10**6)
    other = linker.set_params(random_state=1).fit(made.lists).posterior_
    labels, links = np.array([other.labels(t) for t in range(other.n_draws)]), other.tables().counts[:, 3]

    def explained(pairs):
        verdicts = np.column_stack([np.ones(len(labels)), labels[:, pairs.left] == labels[:, pairs.right]])
        return np.var(verdicts @ np.linalg.lstsq(verdicts, links)[0])

    by_chance = np.mean([explained(ranked.sample(40, random_state=seed)) for seed in range(20)])
    assert explained(ranked[:40]) > 1.2 * by_chance  # a random choice gives 1, with an sd of about 0.13


def test_the_share_of_missed_pairs_is_estimated_and_a_narrow_search_is_warned_of():
    made = make_lists(1500, coverage=(0.7, 0.7), error_rate=0.3, missing_rate=0.15, duplicate_rate=0, random_state=0)
    linker = quick(made, duplicates=False, blocking=AutoBlocking(margin=3))
    assert "agree too little to be candidates" in warnings_of(linker, made.lists)
    linked = linker.posterior_._tables.counts[:, 3].mean()
    assert linker.posterior_.missed_share == pytest.approx(1 - linked / made.tables().counts[0, 3], rel=0.5)
    usual = quick(made, duplicates=False, n_draws=5, n_warmup=30).fit(made.lists)
    assert usual.posterior_.missed_share < linker.posterior_.missed_share / 5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fields": {"givn": "name"}}, "No list has a column 'givn'.*given"),
        ({"fields": {"given": "nom"}}, "'given' has the unknown kind 'nom'"),
        ({"fields": {}}, "fields is empty"),
        ({"duplicates": ["morgue"]}, "names the list 'morgue'"),
        ({"prior": "uniform"}, "prior must be one of"),
        ({"n_chains": 0}, "n_chains"),
        ({"n_draws": 2.5}, "n_draws"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"truncation": {"sex": (0.5, 0.5)}}, "'sex' needs 1 points"),
        ({"known_same": [(0, 1), (1, 2)], "known_different": [(2, 0)]}, r"\[0, 2\] are in known_different"),
        ({"known_same": [(0, 1)], "duplicates": False}, "declared free of duplicates"),
    ],
)
def test_mistakes_are_named(made, settings, message):
    with pytest.raises(ValueError, match=message):
        quick(made).set_params(**settings).fit(made.lists)


def test_doubtful_input_is_warned_of(made):
    one, other, _ = made.lists.values()
    strangers = make_lists(300, coverage=(1,), duplicate_rate=0, random_state=1).lists
    halves = np.array_split(np.arange(300), 2)
    assert "no overlap" in warnings_of(quick(made), [next(iter(strangers.values())).iloc[half] for half in halves])
    assert "too weak" in warnings_of(quick(made, {"postcode": "exact", "sex": "exact"}, duplicates=False), [one, other])
    copied = [frame.assign(zip=frame.postcode) for frame in (one, other)]
    assert "near copies" in warnings_of(quick(made, made.fields | {"zip": "code"}), copied)
    assert "too few draws" in warnings_of(quick(made, n_draws=2), made.lists)
    with pytest.raises(ValueError, match="list2"):
        quick(made).fit([one, other[:0]])


@pytest.mark.parametrize("duplicates", [True, False])
@allows("Input", "Linkage")
def test_the_smallest_and_emptiest_lists(made, duplicates):
    one = next(iter(made.lists.values()))
    for lists in ([one[:1]], [one[:1], one[1:2]], [one[:2], one[:2].map(lambda _: None)]):
        linker = quick(made, duplicates=duplicates, n_warmup=0).fit(lists)
        assert len(linker.labels_) == sum(map(len, lists))
        assert linker.posterior_.tables().counts.sum(axis=1).min() >= 1
        doubtful = linker.posterior_.pairs().query("0.02 < probability < 0.98")
        assert sorted(linker.posterior_.pairs_to_review().probability) == sorted(doubtful.probability)


@pytest.mark.parametrize("duplicates", [True, False])
def test_identical_lists_with_hundreds_of_identical_records(duplicates):
    made = make_lists(200, coverage=(1,), missing_rate=0, duplicate_rate=0, random_state=0)
    frame = next(iter(made.lists.values()))
    crowded = pd.concat([frame, frame.iloc[[0] * 500]])
    linker = quick(made, duplicates=duplicates)
    assert "identical in every field" in warnings_of(linker, [crowded, crowded])
    listed = linker.posterior_.tables().counts.sum(axis=1).mean()
    assert listed == pytest.approx(200 if duplicates else 700, rel=0.01)
    if duplicates:
        assert count_error(np.tile(np.r_[0:200, [0] * 500], 2), linker.labels_) == 0


def test_blank_records_are_not_taken_for_one_person(made):
    one = next(iter(made.lists.values()))
    unnamed = pd.DataFrame({"sex": [one.sex.dropna().iloc[0]] * 300})
    linker = quick(made)
    assert "cannot tell them apart" in warnings_of(linker, [pd.concat([one, unnamed])])
    assert len(set(linker.labels_[len(one) :])) > 290


def test_a_hopeless_field_gets_few_draws_and_a_warning():
    made = make_lists(60, random_state=0)
    linker = PartitionLinker({"sex": "exact"}, random_state=0)
    assert "too weak to tell people apart" in warnings_of(linker, made.lists)
    assert linker.posterior_.n_draws == 400

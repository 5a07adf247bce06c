import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from linkcr import GraphicalModels, LinkcrWarning
from linkcr.compare import Exact
from linkcr.datasets import make_lists
from linkcr.linkage.entity.linker import EntityLinker
from linkcr.linkage.entity.values import CodedFields
from linkcr.metrics import pairwise_scores
from linkcr.records import collect_lists

from helpers.marks import allows

pytestmark = allows("Convergence")  # the chains are short

SHORT = {"n_draws": 100, "n_warmup": 30, "random_state": 0}


@pytest.fixture(scope="module")
def made():
    return make_lists(400, duplicate_rate=0, random_state=0)


def test_three_messy_lists_are_linked_and_counted(made):
    model = make_pipeline(EntityLinker(duplicates=False, **SHORT), GraphicalModels()).fit(made.lists)
    assert pairwise_scores(made.labels, model[0].labels_).f1 > 0.95
    for size in (model[0].posterior_.size, model[1].posterior_):
        assert size.interval(0.99)[0] < 400 < size.interval(0.99)[1]
    posterior = model[0].posterior_
    assert posterior.parameters["size"].mean() == pytest.approx(posterior.size.mean(), rel=0.02)
    assert posterior.tables().counts[150].sum() == posterior.labels(150).max() + 1


@allows("Linkage")
def test_draws_survive_cloning_pickling_and_any_number_of_jobs(made):
    linker = EntityLinker(["given", "sex", "postcode"], n_draws=10, n_warmup=0, n_jobs=1, random_state=0)
    one, two = linker.fit(made.lists), pickle.loads(pickle.dumps(clone(linker).set_params(n_jobs=2).fit(made.lists)))
    pd.testing.assert_frame_equal(one.posterior_.pairs(), two.posterior_.pairs())
    pd.testing.assert_frame_equal(one.true_values_, two.true_values_)


def test_clean_lists_taken_to_have_duplicates_raise_a_warning(made):
    with pytest.warns(LinkcrWarning, match="counts each duplicate as a recapture.*too high"):
        size = EntityLinker(made.fields, **SHORT).fit(made.lists).posterior_.size
    assert size.interval()[0] > 400
    assert any("recapture" in message for message in size.warnings)


def test_households_raise_a_warning_and_independent_fields_none(made):
    homes = make_lists(400, duplicate_rate=0, household_size=3, random_state=0)
    with pytest.warns(LinkcrWarning, match="Fields 'family' and 'postcode' go together"):
        EntityLinker(homes.fields, duplicates=False, **SHORT).fit(homes.lists)
    assert EntityLinker(made.fields, duplicates=False, **SHORT).fit(made.lists).posterior_.size.warnings == ()


def test_true_values_follow_bayes_rule():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(np.repeat(rng.integers(1000, size=(20, 4)), 3, axis=0), columns=list("abcd"))
    frame["town"] = ["Lima", "Cusco", "CUSCO ", None, None, "?", *np.repeat(rng.choice(["Lima", "Puno"], 18), 3)]
    fields = dict.fromkeys("abcd", "exact") | {"town": Exact(missing=["?"])}
    linker = EntityLinker(fields, distortion_prior=(1e5, 9e5), **SHORT).fit(frame)
    assert linker.labels_.tolist() == np.repeat(np.arange(20), 3).tolist()
    assert linker.true_values_.a.tolist() == frame.a[::3].tolist()
    assert linker.true_values_.town[0] == "Cusco"
    assert pd.isna(linker.true_values_.town[1]) and np.isnan(linker.true_value_probabilities_.town[1])
    theta = np.array([(frame.town == "Lima").sum(), 2, (frame.town == "Puno").sum()]) / 57
    shows = 0.9 * np.eye(3) + 0.1 * theta
    joint = theta * shows[:, 0] * shows[:, 1] ** 2
    assert linker.true_value_probabilities_.town[0] == pytest.approx(joint[1] / joint.sum(), abs=1e-3)


def test_certain_links_give_the_hypergeometric_posterior():
    people = pd.DataFrame({name: np.arange(50) for name in "abcdef"})
    linker = EntityLinker(list(people), duplicates=False, distortion_prior=(1, 1e4), **SHORT)
    size = linker.fit([people[:30], people[20:]]).posterior_.size
    sizes = np.arange(50, 5000)
    exact = stats.hypergeom.pmf(10, sizes, 30, 30) / sizes**2
    np.testing.assert_allclose(size.pmf(sizes), exact / exact.sum(), atol=1e-7)


def test_identical_twins_share_their_partners():
    people = pd.DataFrame({name: [0, *range(40)] for name in "abcdef"})
    pairs = EntityLinker(list(people), duplicates=False, random_state=0).fit([people, people]).posterior_.pairs(0.01)
    np.testing.assert_allclose(pairs.probability[pairs.left < 2], [0.5] * 4, atol=0.05)


@allows("Input", "Linkage", "Size")
def test_strata_of_any_size(made):
    frame = pd.concat(made.lists, names=["list", None]).reset_index(level="list").assign(area=made.labels % 4.0)
    alone = np.flatnonzero(np.bincount(made.labels)[made.labels] == 1)
    frame.iloc[alone[:2], -1] = [9, np.nan]
    with pytest.warns(LinkcrWarning, match=r"1 of 5 strata \(9\).*no upper bound"):
        linker = EntityLinker(duplicates=False, source="list", strata="area", **SHORT).fit(frame)
    assert list(linker.fields_) == list(made.fields) == list(linker.true_values_)
    assert pairwise_scores(made.labels, linker.labels_).f1 > 0.95
    low, high = linker.posterior_.size.interval(0.99)
    assert low < 400 < high
    assert linker.posterior_.parameters["distortion"].shape == (2, 100, 5, 5)
    assert linker.true_values_.born[linker.labels_[alone[:2]]].tolist() == frame.born.iloc[alone[:2]].tolist()


def test_strata_share_frequencies_only_where_they_are_alike():
    area = np.repeat(np.arange(200), 5)
    frame = pd.DataFrame({"name": np.random.default_rng(0).integers(50, size=1000), "street": area})
    strata = [np.flatnonzero(area == s) for s in range(200)]
    values = CodedFields(collect_lists(frame), ["name", "street"], strata).within(strata[0])
    name, street = values.frequency[values.codes[0]]
    assert name < 0.05 and street > 0.8


def test_a_tight_max_size_holds(made):
    with pytest.warns(LinkcrWarning, match="max_size=250"):
        posterior = EntityLinker(duplicates=False, max_size=250, **SHORT).fit(made.lists).posterior_
    assert posterior.size.quantile(1) == posterior.parameters["size"].max() == 250


@allows("Input", "Size")
def test_lists_without_links_or_values_give_no_upper_bound():
    frame = pd.DataFrame({"x": [None, None]})
    with pytest.warns(LinkcrWarning, match="no upper bound"):
        linker = EntityLinker(["x"], duplicates=False, **SHORT).fit([frame, frame])
    assert len(linker.labels_) == 4 and linker.true_values_.x.isna().all()


def test_one_huge_entity_is_refused():
    with pytest.raises(ValueError, match="cannot tell people apart"):
        EntityLinker(["x"], max_size=1, **SHORT).fit(pd.DataFrame({"x": ["same"] * 1000}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fields": ["gvien"]}, "Did you mean 'given'"),
        ({"fields": ["given", "Given"]}, "more than once"),
        ({"fields": []}, "1 to 32 columns"),
        ({"fields": 3}, "sequence of column names"),
        ({"duplicates": ["nowhere"]}, "'nowhere'"),
        ({"distortion_prior": 0.1}, "distortion_prior"),
        ({"distortion_prior": (0, 1)}, "distortion_prior"),
        ({"size_prior": 1}, "needs max_size"),
        ({"max_size": 10, "duplicates": False}, "less than the 210 records of a duplicate-free list"),
        ({"n_draws": 0}, "n_draws"),
    ],
)
def test_bad_arguments_are_refused_by_name(made, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        EntityLinker(**options).fit(made.lists)


def test_one_clean_list_is_refused():
    with pytest.raises(ValueError, match="nothing to link"):
        EntityLinker(["x"], duplicates=False).fit(pd.DataFrame({"x": [1, 2]}))

"""The two-list joint linkers as users call them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from linkcr import GraphicalModels, LinkcrWarning
from linkcr.compare import Difference, Exact
from linkcr.datasets import make_gaussian_lists, make_hit_miss_lists, make_lists
from linkcr.linkage.joint import GaussianLinker, HitMissLinker, MatchingLinker
from linkcr.metrics import pairwise_scores

from helpers.marks import allows

pytestmark = allows("Convergence")  # the chains are short

LINKERS = [HitMissLinker, GaussianLinker, MatchingLinker]
SHORT = {"n_draws": 60, "n_warmup": 20, "thin": 2, "random_state": 0}


def clear_data(linker, size=100, n_records=(70, 80)):
    if linker is GaussianLinker:
        return make_gaussian_lists(size, n_records, error_variance=0.02, n_fields=6, random_state=0)
    return make_hit_miss_lists(size, n_records, beta=0.97, categories=(200, 90, 40, 30, 9), random_state=0)


def changed(data, **columns):
    return {name: frame.assign(**columns) for name, frame in data.lists.items()}


@pytest.mark.parametrize("linker", LINKERS)
@pytest.mark.parametrize("size", [100, 1000])
def test_identifying_fields_give_the_true_links_and_their_size(linker, size):
    data = clear_data(linker, size, (size * 7 // 10, size * 8 // 10))
    model = make_pipeline(linker(data.fields, **SHORT), GraphicalModels()).fit(data.lists)
    assert pairwise_scores(data.labels, model[0].labels_).f1 > 0.98
    _, only_a, only_b, both = data.tables().counts[0]
    petersen = (only_a + both) * (only_b + both) / both
    assert model[0].posterior_.size.median() == pytest.approx(petersen, rel=0.03)
    assert model[-1].posterior_.median() == pytest.approx(petersen, rel=0.05)


def test_names_with_typing_errors_at_the_defaults():
    data = make_lists(400, coverage=(0.6, 0.5), duplicate_rate=0, random_state=0)
    linker = MatchingLinker(random_state=0).fit(data.lists)
    assert pairwise_scores(data.labels, linker.labels_).f1 > 0.97
    assert linker.posterior_.warnings == ()
    assert linker.posterior_.parameters["m[sex]"].shape == (2, 250, 2)


@pytest.mark.parametrize("linker", LINKERS)
@allows("Linkage")
def test_one_seed_gives_the_same_draws_for_any_jobs_and_after_cloning(linker):
    data = make_gaussian_lists(random_state=1) if linker is GaussianLinker else make_hit_miss_lists(random_state=1)
    one = linker(data.fields, n_jobs=1, **SHORT).fit(data.lists)
    other = pickle.loads(pickle.dumps(clone(one).set_params(n_jobs=2).fit(data.lists)))
    pd.testing.assert_frame_equal(one.posterior_.pairs(), other.posterior_.pairs())
    assert one.posterior_.size.mean() == other.posterior_.size.mean()


@pytest.mark.parametrize("linker", LINKERS)
def test_a_stacked_frame_is_labelled_in_its_own_order(linker):
    data = clear_data(linker)
    order = np.random.default_rng(0).permutation(150)
    stacked = pd.concat([frame.assign(list=name) for name, frame in data.lists.items()]).iloc[order]
    fitted = linker(data.fields, source="list", **SHORT).fit(stacked)
    assert pairwise_scores(data.labels[order], fitted.labels_).f1 > 0.98
    assert fitted.posterior_.labels(-1).max() + 1 == fitted.posterior_.tables().counts[-1].sum()


def test_units_change_the_parameters_and_nothing_else():
    data = make_gaussian_lists(random_state=2)
    converted = changed(data, x1=lambda f: f.x1 * 1e9, x2=lambda f: f.x2 * 1.8e-7 + 32e-7)
    one, other = (GaussianLinker(**SHORT).fit(lists).posterior_ for lists in (data.lists, converted))
    pd.testing.assert_frame_equal(one.pairs(), other.pairs())
    np.testing.assert_allclose(one.parameters["gamma"] * np.array([1e9, 1.8e-7, 1]) ** 2, other.parameters["gamma"])
    np.testing.assert_allclose(one.parameters["theta"].mean(axis=(0, 1)), [-10, 0, 10], atol=1)


def test_measurements_without_error_are_linked():
    data = make_gaussian_lists(error_variance=0, random_state=3)
    assert pairwise_scores(data.labels, GaussianLinker(**SHORT).fit(data.lists).labels_).f1 == 1


@pytest.mark.parametrize(("linker", "kind"), [(HitMissLinker, Exact), (GaussianLinker, Difference)])
def test_fillers_are_missing_values(linker, kind):
    data = clear_data(linker)
    blank, filled = (changed(data, x1=lambda f, v=v: f.x1.mask(f.index % 3 == 0, v)) for v in (np.nan, 999))
    one = linker(list(data.fields), **SHORT).fit(blank)
    other = linker(data.fields | {"x1": kind(missing=[999])}, **SHORT).fit(filled)
    pd.testing.assert_frame_equal(one.posterior_.pairs(), other.posterior_.pairs())
    assert pairwise_scores(data.labels, one.labels_).f1 > 0.97


@pytest.mark.parametrize("linker", [HitMissLinker, GaussianLinker])
def test_an_empty_column_is_missing(linker):
    data = clear_data(linker)
    with pytest.warns(LinkcrWarning, match="'x5' is empty"):
        fitted = linker(data.fields, **SHORT).fit(changed(data, x5=np.nan))
    assert pairwise_scores(data.labels, fitted.labels_).f1 > 0.97


def in_blocks(data):
    block = np.select([data.labels < 40, data.labels < 92], [0, 1], data.labels)  # then one person a block
    return {"A": data.lists["A"].assign(block=block[:70]), "B": data.lists["B"].assign(block=block[70:])}


@pytest.mark.parametrize("linker", LINKERS)
@allows("Size")
def test_strata_may_have_one_record_or_an_empty_list(linker):
    data = clear_data(linker)
    with pytest.warns(LinkcrWarning, match="no upper bound"):
        fitted = linker(data.fields, strata="block", **SHORT).fit(in_blocks(data))
    assert pairwise_scores(data.labels, fitted.labels_).f1 > 0.9
    low, high = fitted.posterior_.size.by_stratum[0].interval(0.99)
    assert low <= 40 <= high < 70


@pytest.mark.parametrize("share", [True, False])
@allows("Size")
def test_beta_is_shared_across_strata_on_request(share):
    data = clear_data(HitMissLinker)
    linker = HitMissLinker(data.fields, strata="block", share_beta=share, beta_by_list=True, **SHORT)
    beta = linker.fit(in_blocks(data)).posterior_.parameters["beta[x1]"]
    assert beta.shape[:2] == (2, 60) and beta.shape[3] == 2
    assert (np.ptp(beta, axis=2) == 0).all() == share


@allows("Size")
def test_given_pairs_are_numbered_through_all_strata():
    data = clear_data(MatchingLinker)
    true = np.argwhere(data.labels[:70, None] == data.labels[70:]) + np.array([0, 70])
    fitted = MatchingLinker(data.fields, blocking=true, strata="block", **SHORT).fit(in_blocks(data))
    scores = pairwise_scores(data.labels, fitted.labels_)
    assert scores.precision == 1 and scores.recall > 0.8


@allows("Linkage", "Size")
def test_lists_with_nothing_in_common_warn_that_the_size_is_unbounded():
    data = make_gaussian_lists(10**6, 6, error_variance=0.01, random_state=0)
    with pytest.warns(LinkcrWarning, match="no upper bound"):
        size = GaussianLinker(error_share=1e-4, **SHORT).fit(data.lists).posterior_.size
    assert any("no upper bound" in message for message in size.warnings)


@allows("Size")
def test_a_cap_is_respected_or_refused():
    data = make_hit_miss_lists(random_state=4)
    assert HitMissLinker(max_size=90, **SHORT).fit(data.lists).posterior_.size.quantile(1) <= 90
    with pytest.raises(ValueError, match="needs at least 70 links"):
        MatchingLinker(data.fields, blocking=[[0, 80]], max_size=90, **SHORT).fit(data.lists)


@pytest.mark.parametrize("linker", LINKERS)
@pytest.mark.parametrize("count", [1, 3])
def test_other_than_two_lists_are_refused(linker, count):
    with pytest.raises(ValueError, match=f"{linker.__name__} links exactly two lists; got {count}"):
        linker().fit([clear_data(linker).lists["A"]] * count)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    ("linker", "value", "message"),
    [
        (GaussianLinker, lambda f: f.x2.astype(object).mask(f.index % 3 == 0, "tall"), "'x2'"),
        (GaussianLinker, lambda f: f.x2.mask(f.index % 3 == 0, np.inf), "'x2' of list 'A' holds 'inf'"),
        (GaussianLinker, 1.5, "'x2' is constant"),
        (
            HitMissLinker,
            lambda f: f.x2.astype(float).mask(f.index == 3, -np.inf),
            "'x2' of list 'A' holds an infinite value",
        ),
        (HitMissLinker, "m", "'x2' is constant"),
    ],
)
def test_bad_columns_are_named(linker, value, message, named):
    data = clear_data(linker)
    with pytest.raises(ValueError, match=message):
        linker(list(data.fields) if named else None).fit(changed(data, x2=value))


@pytest.mark.parametrize(
    ("linker", "message"),
    [
        (HitMissLinker(size_prior=1), "size_prior=1 needs max_size"),
        (HitMissLinker(max_size=79), "80 records of the longer list"),
        (HitMissLinker(["x1", "X1"]), "'X1' twice"),
        (HitMissLinker(groups=[["x1", "x9"]]), "groups names 'x9'"),
        (HitMissLinker(groups=[["x1", "x2"], ["x2", "x3"]]), "'x2' more than once"),
        (HitMissLinker(groups=[["x1", "x2", "x3", "x4"]]), "combinations of values"),
        (HitMissLinker(n_categories={"x5": 3}), "n_categories of 'x5'"),
        (HitMissLinker(dirichlet={"x1": 0}), "dirichlet for 'x1'"),
        (HitMissLinker(beta_prior=2), "beta_prior"),
        (HitMissLinker(max_candidates=10), "max_candidates=10"),
        (GaussianLinker(max_candidates=10), "max_candidates=10"),
        (GaussianLinker(error_share=-1), "error_share"),
        (GaussianLinker({"x1": "name"}), "measurements only"),
        (MatchingLinker(thin=0), "thin"),
    ],
)
def test_bad_arguments_are_named(linker, message):
    with pytest.raises(ValueError, match=message):
        linker.fit(clear_data(HitMissLinker).lists)


def test_the_categorical_simulator_has_the_published_shares():
    data = make_hit_miss_lists(40_000, 40_000, beta=0.8, scenario=2, random_state=0)
    one, other = data.lists["A"].iloc[data.labels[:40_000].argsort()], data.lists["B"]
    agree = one.x1.to_numpy() == other.x1.to_numpy()[data.labels[40_000:].argsort()]
    assert agree.mean() == pytest.approx(0.64 + 0.36 / 64, abs=0.01)
    exact, j = make_hit_miss_lists(40_000, 40_000, beta=1, scenario=2, random_state=0).lists["A"], np.arange(1.0, 65)
    for third, rows in exact.groupby("x3"):
        assert len(rows) / 40_000 == pytest.approx(third / 10, abs=0.01)
        assert rows.x1.mean() == pytest.approx(np.average(j, weights=j ** (1 / third)), rel=0.02)
        assert rows.x2.mean() == pytest.approx(np.average(j[:16], weights=j[:16] ** third), rel=0.02)


def test_the_gaussian_simulator_has_the_published_moments():
    frame = make_gaussian_lists(40_000, (40_000, 1), error_variance=2.5, n_fields=6, random_state=0).lists["A"]
    np.testing.assert_allclose(frame.mean(), [-10, 0, 10] * 2, atol=0.1)
    np.testing.assert_allclose(frame.cov(), np.kron(np.eye(2), [[12.5, 8, 1], [8, 12.5, 4], [1, 4, 12.5]]), atol=0.35)


@allows("Linkage", "Size")
def test_measurements_that_identify_nobody_are_warned_of():
    rng = np.random.default_rng(0)
    people = rng.normal(size=(100, 2))
    lists = [
        pd.DataFrame(part + rng.normal(0, 0.5, part.shape), columns=["x", "y"]) for part in (people[:80], people[20:])
    ]
    posterior = GaussianLinker(["x", "y"], max_size=500, n_draws=100, random_state=0).fit(lists).posterior_
    assert any("too weak" in message for message in posterior.warnings)

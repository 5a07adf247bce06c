"""A linker's tables by covariate, against the labels of its own draws."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import linkcr
from linkcr import PartitionLinker
from linkcr.compare import Date, Exact
from linkcr.datasets import make_gaussian_lists, make_hit_miss_lists, make_lists

from helpers.marks import allows

pytestmark = allows("Convergence")  # the chains are short

SHORT = {"n_chains": 2, "n_draws": 15, "n_warmup": 5, "n_jobs": 1, "random_state": 0}
MADE = make_lists(150, coverage=(0.7, 0.6), error_rate=0.25, missing_rate=0.2, duplicate_rate=0.2, random_state=0)


def with_column(made, **columns):
    ends = np.cumsum([0, *map(len, made.lists.values())])
    return {
        name: frame.assign(**{key: values[ends[k] : ends[k + 1]] for key, values in columns.items()})
        for k, (name, frame) in enumerate(made.lists.items())
    }


@pytest.mark.parametrize("strata", [None, "area"])
@allows("Input")
def test_each_draw_counts_its_own_people(strata, monkeypatch):
    monkeypatch.setattr("linkcr.linkage._covariates._ROWS_AT_ONCE", 100)
    rng, n = np.random.default_rng(0), len(MADE.labels)
    region, area = np.where(rng.random(n) < 0.3, None, "x"), np.array(["n", "s", None])[MADE.labels % 3]
    lists = with_column(MADE, region=region, area=area)
    posterior = PartitionLinker(MADE.fields, strata=strata, covariates=["region"], **SHORT).fit(lists).posterior_
    frame = posterior.tables().to_frame()
    assert posterior.tables().counts.std(axis=0).any()
    records = pd.DataFrame({"bit": 1 << posterior.source, "known": pd.notna(region), "area": area if strata else 0})
    for draw, rows in frame.groupby("draw"):
        people = records.dropna().groupby(["area", posterior.labels(draw)[records.area.notna()]])
        people = people.agg({"bit": np.bitwise_or.reduce, "known": "any"}).reset_index("area")
        keys = [rows.stratum if strata else 0 * rows.draw, rows.list1 + 2 * rows.list2, rows.region.notna()]
        assert rows.groupby(keys)["count"].sum().to_dict() == people.value_counts().to_dict()


def test_conflicts_are_resolved_in_proportion_to_their_support():
    (people,) = make_lists(
        40, coverage=(1,), error_rate=0, missing_rate=0, duplicate_rate=0, random_state=0
    ).lists.values()
    lists = [people.assign(region=region) for region in ("north", "North ", "south", "unknown")]
    linker = PartitionLinker(MADE.fields, duplicates=False, covariates="region", **SHORT)
    counts = linker.fit_transform(lists).to_frame().pivot_table("count", "draw", "region", "sum", observed=True)
    assert list(counts) == ["north", "south"] and (counts.sum(axis=1) == 40).all()
    assert counts.south.mean() == pytest.approx(40 / 3, abs=1.7)
    assert 0.5 < counts.south.var() / (40 * 2 / 9) < 2


@pytest.mark.parametrize("kind", ["HitMiss", "Gaussian", "Matching", "Entity", "Partition", "FellegiSunter"])
@allows("Linkage")
def test_every_linker_takes_covariates_and_links_as_without(kind, tmp_path):
    make = {"HitMiss": make_hit_miss_lists, "Gaussian": make_gaussian_lists}.get(kind)
    made = make(random_state=0) if make else make_lists(70, coverage=(0.7, 0.6), duplicate_rate=0, random_state=0)
    lists, linker = (
        with_column(made, odd=made.labels % 2),
        getattr(linkcr, kind, None) or getattr(linkcr, f"{kind}Linker"),
    )
    plain, divided = (linker(made.fields, covariates=own, **SHORT).fit_transform(lists) for own in (None, ["odd"]))
    np.testing.assert_array_equal(divided.counts, plain.counts)
    np.testing.assert_array_equal(linkcr.CaptureTables.from_frame(divided.to_frame(), plain.lists).counts, plain.counts)
    assert (plain.covariates, divided.covariates) == ((), ("odd",))


def test_a_field_is_read_as_its_comparator_reads_it():
    frame = pd.DataFrame({"born": ["01/02/1950", "03/04/1990", "05/06/2001"], "sex": ["f", "9", "m"]})
    fields = {"born": Date(dayfirst=True), "sex": Exact(missing=[9])}

    def values(born):
        linker = PartitionLinker(fields, covariates={"born": born, "sex": None}, **SHORT)
        found = linker.fit_transform([frame, frame]).to_frame()
        return set(found.born), set(found.sex.dropna())

    assert values(None) == values("year") == ({1950, 1990, 2001}, {"f", "m"})
    assert values([1990])[0] == {"under 1990", "1990 and over"}


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (["sx"], "No list has a column 'sx'. Did you mean 'sex'"),
        (["sex", "SEX"], "more than once"),
        ({"born": [2000, 1990]}, "rising numbers"),
        (["person"], "'person' has .* different values, so it seems to identify people"),
        (["list1"], "'list1' is the name of a list"),
    ],
)
def test_a_wrong_covariate_is_refused_before_the_linking(covariates, message, monkeypatch):
    monkeypatch.setattr(PartitionLinker, "_link", pytest.fail)
    with pytest.raises(ValueError, match=message):
        PartitionLinker(MADE.fields, covariates=covariates).fit(with_column(MADE, person=MADE.labels))


@allows("Input")
def test_from_messy_lists_to_groups():
    made = make_lists(1500, coverage=(0.5, 0.4), missing_rate=0.15, age=True, sex_effect=1.2, random_state=0)
    linker = PartitionLinker(made.fields, covariates={"sex": None, "age": [40]}, n_draws=50, random_state=0)
    size = make_pipeline(linker, linkcr.BayesianLogLinear(random_state=0)).fit(made.lists)[-1].posterior_
    truth = {**made.traits.sex.str.upper().value_counts(), "under 40": (made.traits.age < 40).sum()}
    for value, count in truth.items():
        low, high = (size.by("sex") | size.by("age"))[value].interval(0.99)
        assert low < count < high < 1.5 * low

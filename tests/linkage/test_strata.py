import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from linkcr import CaptureTables, LinkagePosterior, LinkcrWarning, PartitionLinker, SizePosterior
from linkcr.datasets import make_lists
from linkcr.linkage._base import Linker
from linkcr.linkage.results.draws import DrawRecorder
from linkcr.records import code_column, collect_lists

from helpers.marks import allows

pytestmark = allows("Convergence", "Linkage", "Size")  # the chains are short, and the strata have a few records each


class CoinLinker(Linker):
    """Links records with equal names with probability 0.8. The number of draws and N follow the number of records."""

    def __init__(self, *, source=None, strata=None, weights=None, random_state=0, n_jobs=None):
        self.source, self.strata, self.weights = source, strata, weights
        self.random_state, self.n_jobs = random_state, n_jobs

    def _choose_fields(self, lists):
        return list(lists.shared_columns)

    def _prepare(self, lists, parts, fields):
        return None  # the strata share nothing

    def _sample(self, parts, prepared, chains):
        (lists,) = parts
        rng, n = np.random.default_rng(chains.seeds[0]), lists.n_records
        codes = code_column(lists, "name", "text", missing=["?"]).codes
        first = np.array([i if code < 0 else np.argmax(codes == code) for i, code in enumerate(codes)])
        recorder, counts = DrawRecorder(), []
        for _ in range(2 * (100 + 10 * n)):
            labels = np.where(rng.random(n) < 0.8, first, np.arange(n)).astype(np.int32)
            recorder.add(labels)
            counts.append(table_of(labels, lists.source))
        tables = CaptureTables(counts, lists.names)
        parameters = {"records": np.full((2, len(counts) // 2, min(n, 3)), n)}
        size = SizePosterior([n, n + 1, n + 2], [0.5, 0.5], listed=n)
        return [LinkagePosterior(recorder.finish(), tables, lists.source, np.zeros(2, bool), 2, parameters, size=size)]


def table_of(labels, source):
    pattern = np.zeros(labels.max() + 1, int)
    np.bitwise_or.at(pattern, labels, 1 << source)
    return np.bincount(pattern[pattern > 0], minlength=4)


def two_lists(first=("North", "South", "North", "South", "East"), second=("south ", "NORTH", "South")):
    return {
        "a": pd.DataFrame({"name": ["ann", "bob", "cy", "ann", "eve"], "area": first}),
        "b": pd.DataFrame({"name": ["bob", "ann", "cy"], "area": second}),
    }


def test_records_link_within_strata_under_the_callers_numbers():
    linker = CoinLinker(strata="area").fit(two_lists())
    posterior = linker.posterior_
    assert linker.fields_ == ["name"]
    assert linker.labels_.tolist() == [0, 1, 2, 3, 4, 1, 0, 5]
    assert posterior.pairs()[["left", "right"]].to_numpy().tolist() == [[0, 6], [1, 5]]
    np.testing.assert_allclose(posterior.pairs().probability, 0.8, atol=0.08)
    assert posterior.strata == ("East", "North", "South") == tuple(posterior.tables().by_stratum)


def test_every_draw_agrees_with_its_tables_when_strata_differ_in_length():
    posterior = CoinLinker(strata="area").fit(two_lists()).posterior_
    assert posterior.n_draws == 280
    north = np.array([0, 2, 6])
    for draw in range(posterior.n_draws):
        labels, tables = posterior.labels(draw), posterior.tables()
        assert (tables.counts[draw] == table_of(labels, posterior.source)).all()
        assert (tables.by_stratum["North"].counts[draw] == table_of(labels[north], posterior.source[north])).all()
    assert posterior.parameters["records"].shape == (2, 140, 3, 3)
    np.testing.assert_array_equal(posterior.parameters["records"][1, 7], [[1, np.nan, np.nan], [3] * 3, [4] * 3])
    assert posterior.diagnostics().notna().all().all()


def test_draws_do_not_depend_on_the_number_of_jobs():
    one, two = (CoinLinker(strata="area", n_jobs=n_jobs).fit(two_lists()).posterior_ for n_jobs in (1, 2))
    np.testing.assert_array_equal(one.tables().counts, pickle.loads(pickle.dumps(two)).tables().counts)


def test_weights_come_from_a_mapping_or_a_column():
    X = two_lists([1, 2, 1, 2, 3], ["02", "01", "02"])
    by_mapping = CoinLinker(strata="area", weights={"01": 10, 2: 100, 3.0: 1000, 4: 5}).fit(X)
    X["a"]["w"], X["b"]["w"] = [10, 100, 10, None, 1000], ["100", "10", "100"]
    by_column = CoinLinker(strata="area", weights="w").fit(X)
    assert by_column.fields_ == ["name"]
    for size in (by_mapping.posterior_.size, by_column.posterior_.size):
        assert size.mean() == pytest.approx(10 * 3.5 + 100 * 4.5 + 1000 * 1.5)
        assert size.by_stratum[2].mean() == 4.5
    assert by_column.transform(X).weights == {1: 10, 2: 100, 3: 1000}


def test_tables_keep_their_weights():
    parts = {
        "x": CaptureTables([[0, 5, 4, 3], [0, 6, 5, 2]], ["a", "b"]),
        7: CaptureTables([[0, 1, 0, 0]] * 2, ["a", "b"]),
    }
    tables = CaptureTables(parts["x"].counts + parts[7].counts, ["a", "b"], parts, {7: 2.5, "x": 40})
    for copy in (
        CaptureTables.from_frame(tables.to_frame()),
        pickle.loads(pickle.dumps(tables)),
        tables.select(["a", "b"]),
    ):
        assert copy.weights == {"x": 40, 7: 2.5}
        np.testing.assert_array_equal(copy.counts, tables.counts)
    with pytest.raises(ValueError, match="weight of stratum 7"):
        CaptureTables(tables.counts, tables.lists, parts, {"x": 1})
    with pytest.raises(ValueError, match="no column 'stratum'"):
        CaptureTables.from_frame(tables.to_frame().drop(columns="stratum"))
    with pytest.raises(ValueError, match="row 2, in stratum 'x'"):
        CaptureTables.from_frame(tables.to_frame().assign(weight=range(1, 9)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": "arae"}, "Did you mean 'area'"),
        ({"strata": ["area"]}, "strata must name one column"),
        ({"strata": "only_a"}, "absent from list 'b'"),
        ({"weights": {"North": 1}}, "strata is None"),
        ({"strata": "area", "weights": {"North": 1}}, r"no entry for 2 of 3 strata \('East', 'South'\)"),
        ({"strata": "area", "weights": {"North": 1, "north": 2}}, "two different weights"),
        ({"strata": "area", "weights": {"North": 1, "South": 0, "East": 1}}, "weight of stratum 'South'"),
        ({"strata": "area", "weights": "only_a"}, "stratum 'North' has 1 and 3"),
        ({"strata": "area", "weights": [1, 2, 3]}, "weights must map"),
    ],
)
def test_bad_strata_and_weights_are_refused_by_name(options, message):
    X = two_lists()
    X["a"]["only_a"] = [1, 2, 3, 4, 5]
    with pytest.raises((ValueError, TypeError), match=message):
        CoinLinker(**options).fit(X)


def test_records_without_a_stratum_keep_labels_and_are_not_counted():
    X = two_lists(["North", None, "North", "South", "East"], [" ", "North", "South"])
    with pytest.warns(LinkcrWarning, match="'area' is missing for 2 of 8 records"):
        linker = CoinLinker(strata="area").fit(X)
    assert linker.labels_.tolist() == [0, 1, 2, 3, 4, 1, 0, 5]
    assert linker.posterior_.tables().counts.sum(axis=1).max() == 6
    assert linker.posterior_.size.mean() == pytest.approx(6 + 1.5)
    assert "missing for 2 of 8" in linker.posterior_.size.warnings[0]


def test_a_stratum_without_links_is_named():
    with pytest.warns(LinkcrWarning, match=r"'East'.*no upper bound"):
        size = CoinLinker(strata="area").fit(two_lists()).posterior_.size
    assert "no upper bound" in size.summary().replace("\n  ", " ")


def test_many_strata_raise_few_warnings():
    X = {
        name: pd.DataFrame({"name": [f"{name}{i}" for i in range(18)] + ["unknown"] * 2, "area": range(20)})
        for name in "ab"
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        CoinLinker(strata="area", n_jobs=2).fit(X)
    messages = [str(warning.message) for warning in caught]
    assert len(messages) <= 6
    assert sum("holds 'unknown' in 4 of 40" in message for message in messages) == 1
    assert any(message.startswith("In 18 of 20 strata (0, 1, 2, ...): List 'a'") for message in messages)


def test_a_subset_is_read_as_the_whole_column_is():
    frame = pd.DataFrame({"born": ["03/04/1985", None, "25/12/1990"], "zip": [1234, 5, "01234"]})
    part = collect_lists(frame).take([True, True, False]).take([1, 0])
    born = code_column(part, "born", "date")
    assert (born.codes.tolist(), born.values.tolist(), born.counts.tolist()) == ([-1, 0], [[1985, 4, 3]], [1])
    assert "01234" in code_column(part, "zip", "code").values


def test_blank_records_are_counted():
    X = {"a": pd.DataFrame({"name": ["ann", " ", "?"]}), "b": pd.DataFrame({"name": ["ann", None]})}
    with pytest.warns(LinkcrWarning, match=r"3 of 5 records are blank.*2 in list 'a', 1 in list 'b'.*record 1"):
        assert CoinLinker().fit(X).labels_.tolist() == [0, 1, 2, 0, 3]


@pytest.mark.parametrize("duplicates", [True, False])
def test_partition_linker_takes_large_small_and_one_sided_strata(duplicates):
    made = make_lists(300, coverage=(0.7, 0.7), duplicate_rate=0, random_state=0)
    stacked = pd.concat(made.lists, names=["list", None]).reset_index(level="list")
    area, n_first = made.labels % 2, len(next(iter(made.lists.values())))
    alone = np.flatnonzero(np.bincount(made.labels)[made.labels] == 1)
    area[alone[0]], area[alone[alone >= n_first][:3]] = 2, 3
    linker = PartitionLinker(
        made.fields, source="list", strata="area", duplicates=duplicates, n_draws=50, random_state=0
    )
    labels = linker.fit(stacked.assign(area=area)).labels_
    same, truly = labels[:, None] == labels, made.labels[:, None] == made.labels
    assert (same != truly).sum() / 2 <= 0.05 * (len(labels) - len(set(made.labels)))
    # Three records say little about u, so with duplicates allowed some draws merge them.
    counts = linker.posterior_.tables().by_stratum[3].counts
    assert not counts[:, [0, 1, 3]].any()
    assert len(set(labels[area == 3])) == 3
    assert (np.median(counts[:, 2]) if duplicates else counts[:, 2].min()) == 3

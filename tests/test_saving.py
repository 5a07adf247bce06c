import datetime as dt
import decimal
import enum
import io
import json
import os
import pickle
import warnings
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import linkcr
from linkcr import CaptureTables, LinkcrWarning, load, save
from linkcr._saving._archive import read_archive, write_archive
from linkcr.datasets import load_kosovo, make_gaussian_lists, make_hit_miss_lists, make_lists

from helpers.marks import allows

pytestmark = allows("Convergence")  # the chains are short

VERSION_1 = Path(__file__).parent / "saved" / "version1"
SHORT = {"n_chains": 2, "n_draws": 12, "n_warmup": 5, "n_jobs": 1, "random_state": 0}
TWO = ["police", "hospital"]
ONE_TABLE = CaptureTables([0, 60, 30, 20], TWO)
STACK = CaptureTables([[0, 60, 30, 20], [0, 59, 29, 21], [0, 62, 32, 18]], TWO)
# Caches, and what only a fit uses.
NOT_SAVED = {
    "_doubts",
    "_probabilities",
    "_count_diagnostics",
    "_found",
    "deviance",
    "_shared",
    "_by_draw",
    "_missed_odds",
    "_rates",
}


def stratified(names, tables=STACK, weights=None):
    return CaptureTables(tables.counts * len(names), tables.lists, dict.fromkeys(names, tables), weights)


def assert_same(one, other):
    """Every attribute, however deep: one that a result gains, and that is not saved, fails here."""
    if isinstance(one, np.ndarray):
        np.testing.assert_array_equal(one, other, strict=True)
    elif isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one.reset_index(drop=True), other.reset_index(drop=True), check_exact=True)
    elif isinstance(one, dict):
        assert list(one) == list(other)
        assert_same(tuple(one.values()), tuple(other.values()))
    elif isinstance(one, tuple):
        for mine, theirs in zip(one, other, strict=True):
            assert_same(mine, theirs)
    elif isinstance(one, partial):
        assert_same(one.args, other.args)
    elif isinstance(one, str):
        readings = ("kind", "command", "public")
        assert [one, *(getattr(one, own, None) for own in readings)] == [
            other,
            *(getattr(other, own, None) for own in readings),
        ]
    elif type(one).__module__.startswith("linkcr"):
        assert type(one) is type(other)
        for name in (vars(one).keys() | vars(other).keys()) - NOT_SAVED:
            assert_same(getattr(one, name), getattr(other, name))
    else:
        assert one == other


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.linkcr"


def round_trip(result, path):
    save(result, path)
    with warnings.catch_warnings(action="error", category=LinkcrWarning):
        loaded = load(path)
    assert_same(result, loaded)
    assert repr(loaded) == repr(result)
    return loaded


@pytest.mark.parametrize(
    ("kind", "strata"),
    [(kind, None) for kind in ("partition", "em", "gibbs", "entity", "gaussian", "matching")]
    + [(kind, "area") for kind in ("partition", "em", "hit_miss")],
)
@allows("Input", "Linkage")
def test_every_linker_s_posterior(kind, strata, path):
    made = make_lists(70, coverage=(0.7, 0.6), error_rate=0.2, duplicate_rate=0, random_state=0)
    if kind in ("hit_miss", "gaussian"):
        made = (make_hit_miss_lists if kind == "hit_miss" else make_gaussian_lists)(random_state=0)
    areas = iter(np.array(["north", "south"], object)[made.labels % 2])
    lists = {name: frame.assign(area=[next(areas) for _ in frame.index]) for name, frame in made.lists.items()}
    next(iter(lists.values())).loc[0, "area"] = None
    linker = {
        "partition": linkcr.PartitionLinker(),
        "em": linkcr.FellegiSunter(),
        "gibbs": linkcr.FellegiSunter(method="gibbs"),
        "entity": linkcr.EntityLinker(),
        "hit_miss": linkcr.HitMissLinker(),
        "gaussian": linkcr.GaussianLinker(),
        "matching": linkcr.MatchingLinker(),
    }[kind].set_params(fields=made.fields, strata=strata, weights=strata and {"north": 1, "south": 2.5}, **SHORT)
    posterior = linker.fit(lists).posterior_
    loaded = round_trip(posterior, path)
    assert loaded.summary() == posterior.summary()
    assert_same(loaded.pairs(), posterior.pairs())
    assert_same(loaded.pairs_to_review(), posterior.pairs_to_review())
    assert_same(loaded.point_estimate(), linker.labels_)
    if kind != "em":
        assert_same(loaded.matching_sets(), posterior.matching_sets())


@pytest.mark.parametrize(
    ("model", "tables"),
    [
        (linkcr.GraphicalModels(), load_kosovo()),
        (linkcr.Hypergeometric(), STACK),
        (linkcr.Hypergeometric(), stratified(["a", "b"], weights={"a": 1, "b": 2.5})),
        (linkcr.LatentClass(n_classes=2, **SHORT), STACK),
        (linkcr.Petersen(), STACK),
        (linkcr.LogLinear(), stratified(["a", "b"], ONE_TABLE)),
        (linkcr.LogLinear(model=[["a", "b"]]), CaptureTables([0, 40, 30, 0, 20, 9, 7, 0], ["a", "b", "c"])),
        (linkcr.DingFienberg(alpha=0.9, beta=0.02, variance="bootstrap", random_state=0), ONE_TABLE),
    ],
)
@allows("Size")
def test_every_size_result(model, tables, path):
    model.fit(tables)
    result = model.posterior_ if hasattr(model, "posterior_") else model.estimate_
    loaded = round_trip(result, path)
    assert (loaded.summary(0.8), loaded.variance_shares) == (result.summary(0.8), result.variance_shares)
    for name, part in (result.by_stratum or {}).items():
        assert loaded.by_stratum[name].interval(0.77) == part.interval(0.77)


def test_strata_keep_the_types_of_their_names(path):
    moment = dt.datetime(1999, 3, 24, 19)
    names = [
        "1",
        1,
        2**70,
        False,
        None,
        2.5,
        np.inf,
        "Đakovica/../\n\udc80",
        ("a", 1.5),
        b"\xff",
        moment,
        moment.date(),
    ]
    names += [moment.time(), pd.Timestamp("2001-01-01", tz="UTC"), pd.Timedelta(days=3), decimal.Decimal("0.1")]
    names += [pd.Period("1999Q2"), pd.Period("1999-03-24", "W"), pd.Interval(0, 15, "left"), pd.Interval(0.5, 1.5)]
    loaded = round_trip(stratified(names, weights={name: 1 + i for i, name in enumerate(names)}), path)
    assert list(map(type, loaded.by_stratum)) == list(map(type, names))


def test_a_name_of_another_type_is_saved_as_text(path):
    north = enum.Enum("Area", "north").north
    with pytest.warns(LinkcrWarning, match="type Area, so they are saved as text"):
        save(stratified([north]), path)
    assert list(load(path).by_stratum) == ["Area.north"]
    with pytest.raises(TypeError, match="not all different"):
        save(stratified([north, "Area.north"]), path)


def test_tables_of_many_lists_stay_small_and_the_bytes_repeat(path):
    counts = np.zeros((20, 2**14), int)
    counts[:, [1, 8192]] = 5
    round_trip(CaptureTables(counts, map(str, range(14))), path)
    first = path.read_bytes()
    save(load(path), path)
    assert len(first) < 1500
    assert path.read_bytes() == first


def test_saved_tables_say_nothing_of_records(path):
    made = make_lists(70, random_state=0)
    save(linkcr.PartitionLinker(made.fields, **SHORT).fit_transform(made.lists), path)
    with zipfile.ZipFile(path) as zipped:
        assert zipped.namelist() == ["result/cells.npy", "result/counts.npy", "linkcr.json"]
        described = json.loads(zipped.read("linkcr.json"))["result"]
    held = {key for key, value in described.items() if value is not None}
    assert held == {"kind", "lists", "cells", "counts"}


def test_strata_that_could_single_someone_out_get_a_warning(path):
    with pytest.warns(LinkcrWarning, match=r"1 of 1 strata \('Mill Lane'\) list fewer than 3 people"):
        save(stratified(["Mill Lane"], CaptureTables([0, 1, 0, 1], TWO)), path)
    with warnings.catch_warnings(action="error"):
        save(stratified(["north"]), path)


def test_version_1_tables():
    tables, day = load(VERSION_1 / "tables.linkcr"), dt.date(1999, 3, 24)
    assert (tables.lists, tables.link_errors) == (("police", "hospital"), (0.9, 1.25))
    assert tables.counts.tolist() == [[0, 70, 30, 25], [0, 69, 29, 26]]
    assert tables.by_stratum[day].counts.tolist() == [[0, 10, 0, 5]] * 2
    assert tables.weights == {"north": 2, day: 1.5}


def test_version_1_size():
    size = load(VERSION_1 / "size.linkcr")
    assert (size.median(), size.interval(0.5), size.mean()) == (26, (16, 27), pytest.approx(23.25))
    assert size.variance_shares == {"linkage": 0.25, "model": 0.25, "sampling": 0.5}
    north = size.by_stratum["north"]
    assert (north.warnings, size.by_stratum[7].median()) == (("Odd.",), 5)
    assert north._curves.tolist() == [[[10, 20, 23], [0.1, 0.2, 0.15]]]
    assert "leaving out sizes above 23" in north.summary()
    assert "about 13 are on none" in north.summary()


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("petersen", (600, 67.082, 510.523, 733.826)),
        ("profile", (200, 30, 159.243, 260.883)),
        ("bootstrap", (197.701, 44.073, 144.258, 279.917)),
    ],
)
def test_version_1_estimates(name, figures):
    estimate = load(VERSION_1 / f"{name}.linkcr")
    assert (estimate.value, estimate.std_error, *estimate.interval(0.9)) == pytest.approx(figures, abs=1e-3)
    assert estimate.coverage["police"] * estimate.value == pytest.approx(240 if name == "petersen" else 80)


def test_version_1_linkages():
    linkage = load(VERSION_1 / "linkage.linkcr")
    assert linkage.pairs().to_numpy().tolist() == [[0, 2, 0.75], [0, 3, 0.25], [1, 3, 0.5], [3, 4, 1]]
    assert (linkage.labels(3).tolist(), linkage.source.tolist()) == ([0, 1, 2, 0, 0], [0, 0, 1, 1, 1])
    assert (linkage.n_chains, linkage.n_draws, linkage.size.median()) == (2, 4, 5)
    assert (linkage.strata, linkage.missed_share, linkage.warnings) == (("north",), 0.01, ("Odd.",))
    assert linkage.parameters["m[name]"][1, 0].tolist() == [[0.5, 0.625]]
    assert linkage.tables().by_stratum["north"].counts[:, 3].tolist() == [1, 2, 2, 1]
    decided = load(VERSION_1 / "decisions.linkcr")
    assert "Pairs linked: 8." in decided.summary()
    assert len(decided.pairs(0.5)) == decided.tables().counts[0, 3] == 8


BY_SEX = pd.DataFrame(
    [[1, 0, "f", 20], [0, 1, "f", 20], [1, 1, "f", 80], [1, 0, "m", 90], [0, 1, "m", 90], [1, 1, "m", 30]],
    columns=[*TWO, "sex", "count"],
)


@pytest.mark.parametrize("kind", [linkcr.Logistic, linkcr.BayesianLogLinear])
def test_groups_and_their_tables(kind, path):
    frame = pd.concat(
        [BY_SEX.assign(stratum="north", age=7.5), *(BY_SEX.assign(stratum=2, age=[None] + [n] * 5) for n in (1, 9))]
    )
    tables = round_trip(CaptureTables.from_frame(frame, covariates=["sex", "age"]), path)
    loaded = round_trip(kind(random_state=0).fit(tables)._result, path)
    assert (list(loaded.by("age")), list(loaded.by_stratum)) == ([1, 7.5, 9], ["north", 2])


def test_saved_groups_open_as_they_were_first_written():
    folder = VERSION_1.with_name("version1_groups")
    frame = load(folder / "tables.linkcr").to_frame()
    assert sorted(frame.to_numpy().tolist()) == sorted(BY_SEX.to_numpy().tolist())
    assert [round(own.value) for own in load(folder / "estimate.linkcr").by("sex").values()] == [125, 480]
    size = load(folder / "size.linkcr")
    assert (size.has_upper_bound, [own.median() for own in size.by("sex").values()]) == (True, [125, 466])


@allows("Size")
def test_the_first_release_s_warnings_say_whether_a_size_has_an_upper_bound(path):
    save(linkcr.GraphicalModels().fit(CaptureTables([[0, 30, 20, 10]] * 3 + [[0, 40, 30, 0]], TWO)).posterior_, path)
    with zipfile.ZipFile(path) as zipped:
        content = {name: zipped.read(name) for name in zipped.namelist()}
    with zipfile.ZipFile(path, "w") as zipped:
        for name, data in content.items():
            zipped.writestr(name, data.replace(b'"unbounded_share"', b'"unknown"') if "json" in name else data)
    assert load(path).unbounded_share == 0.25


def test_rare_values_that_could_single_someone_out_get_a_warning(path):
    frame = pd.concat([BY_SEX, BY_SEX[:1].assign(sex="x", count=1)])
    with pytest.warns(LinkcrWarning, match="values of 'sex', and fewer than 3 people have 1 of them"):
        save(CaptureTables.from_frame(frame, covariates="sex"), path)


def test_a_cut_or_changed_file_never_gives_another_answer(path):
    save(stratified(["a"]), path)
    sound, expected, refused = path.read_bytes(), load(path), 0
    for at in range(0, len(sound), 11):
        path.write_bytes(sound[:at])
        with pytest.raises(ValueError, match=r"result\.linkcr is (empty|damaged or cut short)"):
            load(path)
        path.write_bytes(sound[:at] + bytes([sound[at] ^ 0x14]) + sound[at + 1 :])
        try:
            loaded = load(path)
        except ValueError as error:
            assert "damaged" in str(error)
            refused += 1
        else:
            assert_same(expected, loaded)  # a date or an attribute of the zip
    assert refused > len(sound) / 22


def edited(path, arrays=(), top=(), **entries):
    with zipfile.ZipFile(VERSION_1 / "linkage.linkcr") as zipped:
        content = {name: zipped.read(name) for name in zipped.namelist()}
    whole = json.loads(content["linkcr.json"]) | dict(top)
    whole["result"] |= entries
    content["linkcr.json"] = json.dumps(whole)
    for name, values in dict(arrays).items():
        np.save(buffer := io.BytesIO(), values)
        content[f"result/{name}.npy"] = buffer.getvalue()
    with zipfile.ZipFile(path, "w") as zipped:
        for name, data in content.items():
            zipped.writestr(name, data)
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"top": {"version": 2, "written_by": "9.0"}}, r"newer linkcr \(9.0\).*version 2.*Upgrade"),
        ({"kind": "forecast"}, "newer linkcr.*'forecast'"),
        ({"strata": [{"colour": "red"}]}, "newer linkcr.*'colour'"),
        ({"top": {"format": "other"}}, "not a result"),
        ({"chains": 3}, "damaged.*result/chains"),
        ({"warnings": "Odd."}, "damaged.*result/warnings is str"),
        ({"copy_of": "lost.npy"}, "damaged.*lost.npy"),
        ({"changes": {}}, "damaged.*lacks 'start'"),
        ({"arrays": {"first_labels": np.int32([0, 1, 0, 3, 5])}}, "first_labels is not between 0 and 4"),
        ({"arrays": {"first_labels": np.int32([0, 1])}}, "first_labels has the shape"),
        ({"arrays": {"first_labels": np.zeros(5)}}, "first_labels has the type"),
        ({"arrays": {"first_labels": np.zeros(5, object)}}, "damaged.*pickle"),
        ({"arrays": {"changes/start": [0, 0, 9, 1, 3]}}, "does not divide the changes"),
        ({"arrays": {"changes/record": np.int32([3, 2, 2])}}, "twice in one draw"),
    ],
)
def test_a_newer_or_unsound_description_is_refused(change, message, path):
    with pytest.raises(ValueError, match=message):
        load(edited(path, **change))


def test_added_entries_and_the_other_byte_order_are_read(path):
    loaded = load(edited(path, {"first_labels": np.array([0, 1, 0, 3, 4], ">i4")}, comment="from a later release"))
    assert_same(load(VERSION_1 / "linkage.linkcr"), loaded)


def test_foreign_files(path):
    np.savez(other_zip := io.BytesIO(), counts=[1])
    for content in (b"police,hospital,count\n1,0,60\n", pickle.dumps(ONE_TABLE), other_zip.getvalue()):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"not a result that linkcr\.save wrote"):
            load(path)
    with pytest.raises(FileNotFoundError):
        load(path.with_name("absent"))


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", ["numpy.lib.format.write_array", "os.fsync", "os.replace"])
def test_a_failed_write_leaves_the_old_file(step, failure, path, monkeypatch):
    def fail(*arguments, **options):
        raise failure

    save(ONE_TABLE, path)
    with monkeypatch.context() as patch, pytest.raises(type(failure)):
        patch.setattr(step, fail)
        save(STACK, path)
    assert list(path.parent.iterdir()) == [path]
    assert_same(ONE_TABLE, load(path))


@pytest.mark.skipif(os.name == "nt", reason="links and modes are POSIX's")
def test_replacing_a_file_keeps_its_links_and_permissions(path):
    save(ONE_TABLE, path)
    path.chmod(0o600)
    (link := path.with_name("latest")).symlink_to(path)
    save(STACK, str(link))
    assert (link.is_symlink(), path.stat().st_mode & 0o777, len(load(path))) == (True, 0o600, 3)


def test_mistaken_arguments(path):
    with pytest.raises(TypeError, match=r"got Petersen.*estimate_"):
        save(linkcr.Petersen().fit(STACK), path)
    with pytest.raises(TypeError, match="path must be"):
        save(STACK, 1)
    with pytest.raises(ValueError, match="is a folder"):
        save(STACK, path.parent)
    with pytest.raises(FileNotFoundError, match=r"absent.+result\.linkcr"):
        save(STACK, path.parent / "absent" / path.name)
    assert not list(path.parent.iterdir())


def test_a_large_array_is_compressed_only_if_that_halves_it(tmp_path):
    arrays = {
        "even": np.zeros(300_000, np.int32),
        "random": np.random.default_rng(0).integers(2**31, size=300_000, dtype=np.int32),
    }
    write_archive(arrays, tmp_path / "large.linkcr")
    with zipfile.ZipFile(tmp_path / "large.linkcr") as zipped:
        assert [entry.compress_type for entry in zipped.infolist()[:2]] == [zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED]
    read = read_archive(
        tmp_path / "large.linkcr", lambda part: {name: part[name].array(np.int32, None) for name in arrays}
    )
    np.testing.assert_equal(read, arrays)

import json
import pickle
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from sklearn.base import clone

from linkcr import (
    EntityLinker,
    FellegiSunter,
    GaussianLinker,
    HitMissLinker,
    MatchingLinker,
    PartitionLinker,
    sensitivity,
)
from linkcr.compare import Exact
from linkcr.datasets import make_lists
from linkcr.linkage.classical import linker as _classical
from linkcr.linkage.classical.chain import MixtureSampler
from linkcr.linkage.entity import linker as _entity
from linkcr.linkage.entity.chain import EntitySampler
from linkcr.linkage.joint import _base as _joint
from linkcr.linkage.joint._chains import MatchingSampler
from linkcr.linkage.partition import linker as _partition
from linkcr.linkage.partition.chain import PartitionSampler
from linkcr.linkage.runs.run import RunLength

from helpers.marks import allows
from helpers.same_draws import assert_same_draws

pytestmark = allows("Convergence")  # the chains are short

MADE = make_lists(80, random_state=0)
FIELDS = dict(list(MADE.fields.items())[:2])  # few enough to leave links in doubt
LISTS = {name: frame.assign(area=np.arange(len(frame)) % 2) for name, frame in MADE.lists.items()}


def linker(kind=PartitionLinker, **settings):
    return kind(**{"fields": FIELDS, "n_draws": 30, "n_warmup": 10, "random_state": 1, "n_jobs": 1} | settings)


def files(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.fixture(scope="module", autouse=True)
def short_rounds():
    with pytest.MonkeyPatch.context() as patch:
        for module in (_partition, _entity, _classical, _joint):
            patch.setattr(module, "_RUN_LENGTH", RunLength(round_length=25, most_draws=75))
        yield


@pytest.fixture
def sweeps(monkeypatch):
    """The length of each warm-up and each stretch of draws that is run."""
    lengths = []

    def counted(method):
        def call(*arguments):
            lengths.append(arguments[-2])
            return method(*arguments)

        return call

    for sampler in (PartitionSampler, EntitySampler, MixtureSampler, MatchingSampler):
        for name in ("warm_up", "run"):
            monkeypatch.setattr(sampler, name, counted(getattr(sampler, name)))
    return lengths


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return linker(checkpoint=tmp_path_factory.mktemp("fit")).fit(LISTS)


@pytest.fixture
def saved(original, tmp_path):
    return shutil.copytree(original.checkpoint, tmp_path / "copy")


@pytest.mark.parametrize("kind", [PartitionLinker, EntityLinker])
@pytest.mark.parametrize("settings", [{"strata": "area"}, {"n_draws": None}])
def test_a_finished_checkpoint_is_not_sampled_again(kind, settings, tmp_path, sweeps):
    plain = linker(kind, **settings).fit(LISTS)
    assert plain.posterior_.tables().counts.std(axis=0).any()
    assert_same_draws(linker(kind, checkpoint=tmp_path / "a" / "b", **settings).fit(LISTS), plain)
    before = files(tmp_path / "a" / "b")
    sweeps.clear()
    again = linker(kind, checkpoint=str(tmp_path / "a" / "b"), n_jobs=2, verbose=False, **settings).fit(LISTS)
    assert_same_draws(again, plain)
    assert not sweeps
    assert files(tmp_path / "a" / "b") == before


@pytest.mark.parametrize("kind", [PartitionLinker, EntityLinker])
@pytest.mark.parametrize(("strata", "on_disk"), [(None, True), ("area", False)])
def test_extending_gives_one_longer_run(kind, strata, on_disk, tmp_path, sweeps):
    longer = linker(kind, strata=strata, n_draws=62).fit(LISTS)
    fitted = linker(kind, strata=strata, n_draws=51, checkpoint=tmp_path if on_disk else None).fit(LISTS)
    fitted = clone(fitted) if on_disk else pickle.loads(pickle.dumps(fitted)).set_params(warm_start=True)
    sweeps.clear()
    assert_same_draws(fitted.set_params(n_draws=62).fit(LISTS), longer)
    assert set(sweeps) == {12}


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (FellegiSunter, {"method": "gibbs"}),
        (HitMissLinker, {"strata": "area"}),
        (HitMissLinker, {"strata": "area", "share_beta": False}),
        (GaussianLinker, {"fields": ["x", "y"], "max_size": 300}),
        (MatchingLinker, {}),
    ],
)
@allows("Linkage", "Size")
def test_the_other_samplers_go_on_as_if_they_had_never_stopped(kind, settings, tmp_path, sweeps, monkeypatch):
    rng = np.random.default_rng(0)
    lists = [own.assign(x=rng.normal(size=len(own)), y=rng.normal(size=len(own))) for own in LISTS.values()][:2]
    fitted = linker(kind, checkpoint=tmp_path, **settings).fit(lists)
    sweeps.clear()
    resumed = clone(fitted).set_params(n_draws=37).fit(lists)
    assert set(sweeps) == {12}
    for module in (_classical, _joint):  # in one round, so that no state is ever restored in the middle
        monkeypatch.setattr(module, "_RUN_LENGTH", RunLength(round_length=37, most_draws=37))
    assert_same_draws(resumed, clone(resumed).set_params(checkpoint=None).fit(lists))


def test_em_refuses_a_checkpoint(tmp_path):
    with pytest.raises(ValueError, match="checkpoint does not apply to method='em'"):
        linker(FellegiSunter, checkpoint=tmp_path).fit(LISTS)
    assert not files(tmp_path)


def test_warm_start_is_off_by_default_and_refuses_another_fit(sweeps):
    fitted = linker().fit(LISTS)
    fitted.fit(LISTS)
    assert sweeps.count(10) == 2 * sweeps[: len(sweeps) // 2].count(10) > 0
    posterior = fitted.set_params(warm_start=True).posterior_
    with pytest.raises(ValueError, match=r"prior_pairs: 10 then, 3 now.*warm_start=False"):
        fitted.set_params(prior_pairs=3).fit(LISTS)
    with pytest.raises(ValueError, match="already has 30 draws"):
        fitted.set_params(prior_pairs=10, n_draws=29).fit(LISTS)
    with pytest.raises(ValueError, match="warm_start must be True or False"):
        fitted.set_params(warm_start="yes").fit(LISTS)
    assert fitted.posterior_ is posterior


@pytest.mark.parametrize("seed", [None, np.random.default_rng(3), np.random.RandomState(3), np.random.SeedSequence(3)])
def test_any_random_state_resumes(seed, tmp_path):
    first = linker(random_state=seed, n_draws=20, checkpoint=tmp_path).fit(LISTS)
    from_disk = linker(random_state=seed, checkpoint=tmp_path).fit(LISTS)
    for name, start in first.posterior_.parameters.items():
        np.testing.assert_array_equal(from_disk.posterior_.parameters[name][:, :20], start)
    assert_same_draws(first.set_params(checkpoint=None, warm_start=True, n_draws=30).fit(LISTS), from_disk)


@pytest.mark.parametrize("widen", [False, True])
def test_the_width_of_the_search_is_remembered(widen, tmp_path, monkeypatch):
    monkeypatch.setattr(PartitionLinker, "_should_widen", lambda *arguments: widen)
    first = linker(checkpoint=tmp_path).fit(LISTS)
    monkeypatch.setattr(PartitionLinker, "_should_widen", lambda *arguments: not widen)
    assert_same_draws(clone(first).fit(LISTS), first)


def test_a_killed_fit_resumes(tmp_path, sweeps):
    folder, job = tmp_path / "checkpoint", tmp_path / "job.pickle"
    model = linker(strata="area", n_draws=100, checkpoint=folder)
    job.write_bytes(pickle.dumps((_partition._RUN_LENGTH, model, LISTS)))
    script = (
        "import pickle, sys; from linkcr.linkage.partition import linker as _partition; "
        "_partition._RUN_LENGTH, model, lists = pickle.load(open(sys.argv[1], 'rb')); model.fit(lists); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script, job], stdin=subprocess.PIPE) as process:
        try:
            while process.poll() is None and len(list(folder.glob("*.npz"))) < 7:  # into the second stratum
                time.sleep(0.001)
            assert process.poll() is None
        finally:
            process.kill()
    rounds = len(list(folder.glob("*draws*.npz")))
    model.fit(LISTS)
    assert sweeps.count(25) == 2 * (8 - rounds)
    assert_same_draws(model, clone(model).set_params(checkpoint=None).fit(LISTS))


@pytest.mark.parametrize("n_written", range(4))
def test_a_fit_that_dies_inside_any_write_resumes(n_written, original, tmp_path, monkeypatch):
    calls = iter(range(4))

    def die(descriptor):
        if next(calls) == n_written:
            (path,) = (tmp_path / "live").glob("*.unfinished")
            path.write_bytes(path.read_bytes()[:100])
            shutil.copytree(tmp_path / "live", tmp_path / "dead")
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("os.fsync", die)
        linker(checkpoint=tmp_path / "live").fit(LISTS)
    assert_same_draws(linker(checkpoint=tmp_path / "dead").fit(LISTS), original)
    assert files(tmp_path / "dead").keys() == files(original.checkpoint).keys()


def test_going_on_adds_one_file_a_round_and_changes_none(saved):
    before = files(saved)
    linker(checkpoint=saved, n_draws=75).fit(LISTS)
    after = files(saved)
    assert before.items() <= after.items()
    assert after.keys() - before.keys() == {"part0-draws-000026-000050.npz", "part0-draws-000051-000075.npz"}


FIRST, *_ = LISTS
FIELD, *_ = FIELDS


@pytest.mark.parametrize(
    ("settings", "lists", "message"),
    [
        ({"random_state": 2}, LISTS, "random_state: 1 then, 2 now"),
        ({"n_chains": 3, "duplicates": False}, LISTS, "duplicates: True then, False now; n_chains: 2 then, 3 now"),
        ({"fields": FIELDS | {FIELD: Exact()}}, LISTS, "fields: .* then, .*Exact.* now"),
        ({"known_different": np.array([[0, 1]])}, LISTS, r"known_different: None then, \[\[0, 1\]\] now"),
        ({"strata": "area"}, LISTS, "strata: None then"),
        ({"kind": EntityLinker}, LISTS, "the linker: PartitionLinker then"),
        ({"n_draws": 29}, LISTS, "already has 30 draws"),
        ({}, LISTS | {FIRST: LISTS[FIRST][1:]}, "the records on each list"),
        ({}, LISTS | {FIRST: LISTS[FIRST][::-1]}, "the lists hold other records"),
    ],
)
def test_another_fit_is_refused_and_changes_nothing(settings, lists, message, saved):
    before = files(saved)
    with pytest.raises(ValueError, match=message):
        linker(checkpoint=saved, **settings).fit(lists)
    assert files(saved) == before


def test_a_setting_may_be_written_another_way(saved, original):
    assert_same_draws(linker(checkpoint=saved, prior_pairs=10.0, random_state=np.int8(1)).fit(LISTS), original)


@pytest.mark.parametrize("damage", ["cut", "empty", "flipped", "edited", "misplaced"])
def test_damage_is_named_and_deleting_the_file_mends_it(damage, saved, original):
    path = saved / "part0-draws-000001-000025.npz"
    data, half = path.read_bytes(), path.stat().st_size // 2
    if damage == "edited":
        with np.load(path) as archive:
            arrays = dict(archive)
        np.savez(path, **arrays | {"array0": arrays["array0"] + 10**6})
    else:
        flipped = data[:half] + bytes(byte ^ 1 for byte in data[half : half + 200]) + data[half + 200 :]
        other = (saved / "part0-draws-000026-000030.npz").read_bytes()
        path.write_bytes({"cut": data[:half], "empty": b"", "flipped": flipped, "misplaced": other}[damage])
    with pytest.raises(ValueError, match=r"000025\.npz' is damaged"):
        linker(checkpoint=saved).fit(LISTS)
    path.unlink()
    assert_same_draws(linker(checkpoint=saved).fit(LISTS), original)


def test_a_bad_header_is_refused(saved):
    path = saved / "checkpoint.json"
    header = json.loads(path.read_text())
    for text, message in [
        (json.dumps(header | {"format": 99}), "format 99, from a newer version"),
        (json.dumps(header | {"seed": {"entropy": 5}}), "damaged checkpoint.json"),
        ("[1, 2]", "damaged checkpoint.json"),
        ("{", "damaged checkpoint.json"),
    ]:
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            linker(checkpoint=saved).fit(LISTS)


def test_draws_over_other_candidates_are_refused():
    fitted = linker(n_draws=5, warm_start=True).fit(LISTS)
    fitted._last_fit.runs[0].setup["inputs"][0] += 1
    with pytest.raises(ValueError, match="compared these records differently"):
        fitted.fit(LISTS)


def test_a_path_that_is_no_checkpoint_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match=r"holds other files, such as 'notes\.txt'"):
        linker(checkpoint=tmp_path).fit(LISTS)
    with pytest.raises(ValueError, match="is a file"):
        linker(checkpoint=tmp_path / "notes.txt").fit(LISTS)
    with pytest.raises(TypeError, match="checkpoint must be the path"):
        linker(checkpoint=True).fit(LISTS)
    assert list(files(tmp_path)) == ["notes.txt"]


def test_a_refused_argument_can_be_corrected(tmp_path, original):
    with pytest.raises(ValueError, match="prior must be"):
        linker(checkpoint=tmp_path, prior="mistyped").fit(LISTS)
    assert_same_draws(linker(checkpoint=tmp_path).fit(LISTS), original)


def test_sensitivity_keeps_its_other_fits_out_of_the_checkpoint(tmp_path):
    sensitivity(linker(checkpoint=tmp_path, n_draws=8), dict(list(LISTS.items())[:2]))
    assert len(files(tmp_path)) == 3

"""Fits on a real cluster of two worker processes."""

import os
import signal
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.base import clone

import linkcr
from linkcr import CaptureTables, LinkcrWarning
from linkcr._mcmc import remote as _remote
from linkcr.compare import Exact
from linkcr.datasets import make_lists
from linkcr.linkage.partition import linker as _partition
from linkcr.linkage.runs.run import RunLength
from linkcr.size import _loglinear

from helpers.marks import allows
from helpers.same_draws import assert_same_draws

pytestmark = allows("Convergence")  # the chains are short

distributed = pytest.importorskip("distributed")


MADE = make_lists(80, coverage=(0.7, 0.7), duplicate_rate=0, random_state=0)
FIELDS = dict(list(MADE.fields.items())[:2])
RNG = np.random.default_rng(0)
LISTS = {
    name: frame.assign(area=np.arange(len(frame)) % 2, x=RNG.normal(size=len(frame)), y=RNG.normal(size=len(frame)))
    for name, frame in MADE.lists.items()
}
SHORT = {"n_draws": 12, "n_warmup": 5, "random_state": 0}


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def fit_on(client, model, X):
    """A fitted copy, and the number of batches of tasks that worker processes ran for it."""

    def batches(dask_scheduler):
        prefixes = dask_scheduler.task_prefixes.items()
        return sum(prefix.state_counts["memory"] for name, prefix in prefixes if "run_task" in name)

    before = client.run_on_scheduler(batches)
    with parallel_config(backend="dask"):
        fitted = clone(model).fit(X)
    return fitted, client.run_on_scheduler(batches) - before


@pytest.mark.parametrize(
    "linker",
    [
        linkcr.PartitionLinker(FIELDS, **SHORT),
        linkcr.PartitionLinker(FIELDS, strata="area", **SHORT),
        linkcr.EntityLinker(FIELDS, strata="area", **SHORT),
        linkcr.FellegiSunter(fields=FIELDS, method="gibbs", **SHORT),
        linkcr.HitMissLinker(FIELDS, strata="area", **SHORT),
        linkcr.GaussianLinker(["x", "y"], max_size=300, **SHORT),
        linkcr.MatchingLinker(FIELDS, **SHORT),
    ],
    ids=lambda linker: type(linker).__name__,
)
@allows("Linkage", "Size")
def test_linkers_draw_the_same(client, linker):
    remote, n_batches = fit_on(client, linker, LISTS)
    assert n_batches > 0
    assert_same_draws(remote, clone(linker).set_params(n_jobs=2 if linker.strata else 1).fit(LISTS))


def test_em_decides_the_same(client):
    linker = linkcr.FellegiSunter(fields=MADE.fields, strata="area")
    remote, n_batches = fit_on(client, linker, LISTS)
    assert n_batches > 0
    pd.testing.assert_frame_equal(remote.pairs_, linker.fit(LISTS).pairs_)
    pd.testing.assert_frame_equal(remote.error_rates_, linker.error_rates_)


def stack(n_lists, n_draws, seed):
    counts = np.random.default_rng(seed).poisson(60, (n_draws, 2**n_lists))
    return CaptureTables(counts * (np.arange(2**n_lists) > 0), list("abcdef"[:n_lists]))


def stratified(n_lists):
    parts = {name: stack(n_lists, 2, seed) for seed, name in enumerate("pqr")}
    return CaptureTables(sum(part.counts for part in parts.values()), parts["p"].lists, parts)


@pytest.mark.parametrize(
    ("model", "tables"),
    [
        (linkcr.GraphicalModels(), stack(3, 150, 0)),
        (linkcr.GraphicalModels(n_chains=2, **SHORT), stack(6, 2, 0)),
        (linkcr.GraphicalModels(), stratified(3)),
        (linkcr.Hypergeometric(), stack(2, 150, 0)),
        (linkcr.LatentClass(n_chains=2, **SHORT), stack(3, 2, 0)),
        (linkcr.LatentClass(n_chains=2, **SHORT), stratified(3)),
        (linkcr.LogLinear(model="bic"), stack(3, 12, 0)),
        (linkcr.LogLinear(), stratified(3)),
        (linkcr.Petersen(), stratified(2)),
        (linkcr.DingFienberg(alpha=0.9, beta=0.01), stratified(2)),
    ],
)
def test_size_models_give_the_same(client, model, tables, monkeypatch):
    monkeypatch.setattr(_loglinear, "_BATCH", 4)
    remote, n_batches = fit_on(client, model, tables)
    assert n_batches > 0
    for settings in ({"n_jobs": 1}, {"n_jobs": 2}) if hasattr(model, "n_jobs") else ({},):
        local = clone(model).set_params(**settings).fit(tables)
        one, other = (fit.posterior_ if hasattr(fit, "posterior_") else fit.estimate_ for fit in (remote, local))
        assert one.interval() == other.interval()
        assert one.summary() == other.summary()
        np.testing.assert_equal(dict(one.variance_shares), dict(other.variance_shares))


def test_one_job_stays_at_home(client):
    assert fit_on(client, linkcr.PartitionLinker(FIELDS, n_jobs=1, **SHORT), LISTS)[1] == 0


def test_a_cluster_that_is_down_to_one_thread_still_serves(client, monkeypatch):
    monkeypatch.setattr(client, "ncores", lambda: {"the last worker": 1})
    linker = linkcr.PartitionLinker(FIELDS, **SHORT)
    assert_same_draws(fit_on(client, linker, LISTS)[0], linker.fit(LISTS))


def test_warnings_come_home_once_and_errors_as_they_are(client):
    first, second = (frame.copy() for frame in LISTS.values())
    first["only"] = "a"  # a blocking key, which only the workers read
    first.loc[first.index[0], list(FIELDS)] = "unlisted"
    fields = dict.fromkeys(FIELDS, Exact(missing=["unlisted"]))
    linker = linkcr.PartitionLinker(fields, strata="area", blocking=["only", *FIELDS], **SHORT)
    with warnings.catch_warnings(record=True, action="always", category=LinkcrWarning) as remote:
        fit_on(client, linker, [first, second])
    with warnings.catch_warnings(record=True, action="always", category=LinkcrWarning) as local:
        linker.fit([first, second])
    remote, local = (
        Counter(str(w.message) for w in own if issubclass(w.category, LinkcrWarning)) for own in (remote, local)
    )
    assert remote == local
    assert set(linker.posterior_.warnings) == set(local)
    assert all(any(text in message for message in remote) for text in ("'only' is absent", "are blank"))
    with pytest.raises(ValueError, match="prior must be one of"):
        fit_on(client, linker.set_params(prior="none"), [first, second])


def test_workers_keep_the_checkpoint_of_strata(client, tmp_path):
    linker = linkcr.PartitionLinker(FIELDS, strata="area", checkpoint=tmp_path, **SHORT)
    fit_on(client, linker, LISTS)
    assert len(list(tmp_path.glob("*.npz"))) == 4
    longer = linker.set_params(n_draws=20).fit(LISTS)
    assert_same_draws(longer, clone(linker).set_params(checkpoint=None).fit(LISTS))


def test_the_sampler_is_sent_once_and_then_released(client, monkeypatch):
    sent, pack = [], _remote._pack
    monkeypatch.setattr(_remote, "_pack", lambda value: sent.append(type(value).__name__) or pack(value))
    monkeypatch.setattr(_partition, "_RUN_LENGTH", RunLength(round_length=4, most_draws=12))
    held = len(_remote._on_cluster)
    fit_on(client, linkcr.PartitionLinker(FIELDS, blocking="all", **SHORT), LISTS)
    assert sent.count("PartitionSampler") == 1
    assert len(_remote._on_cluster) <= held


def test_killing_a_worker_loses_nothing(client, tmp_path, monkeypatch):
    note, home = tmp_path / "killed", os.getpid()

    class Fatal(_partition.PartitionSampler):
        """The first worker to finish a round is killed before it can hand that over."""

        def run(self, *arguments):
            result = super().run(*arguments)
            if os.getpid() != home:
                try:
                    note.touch(exist_ok=False)
                except FileExistsError:
                    return result
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            return result

    monkeypatch.setattr(_partition, "_RUN_LENGTH", RunLength(round_length=4, most_draws=12))
    linker = linkcr.PartitionLinker(FIELDS, **SHORT).fit(LISTS)
    monkeypatch.setattr(_partition, "PartitionSampler", Fatal)
    assert_same_draws(fit_on(client, linker, LISTS)[0], linker)
    assert note.exists()

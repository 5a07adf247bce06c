"""Checkpoints that an earlier release wrote. Never write these again: a later release has to resume them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from linkcr import EntityLinker, PartitionLinker

from helpers.marks import allows

pytestmark = allows("Convergence")  # the chains are short

SAVED = Path(__file__).parents[2] / "saved"
LISTS = {
    "police": pd.DataFrame({"town": list("aabcdef"), "job": list("ppqrstu")}),
    "morgue": pd.DataFrame({"town": list("abcdgh"), "job": list("pqrvtw")}),
}
# How many draws were saved, the total of the people listed in them, and the first few of those numbers.
DRAWN = {
    (1, PartitionLinker): (100, 716, [6, 8, 7, 9, 7, 7, 7, 7]),
    (1, EntityLinker): (500, 3678, [7, 8, 8, 7, 7, 7, 7, 7]),
    (2, PartitionLinker): (100, 736, [6, 7, 6, 8, 8, 9, 7, 7]),
}
OUTDATED = (1, PartitionLinker)


def copy_of(version, kind, folder):
    return shutil.copytree(SAVED / f"checkpoint{version}" / kind.__name__, folder / "copy")


def fit(kind, folder, n_draws, **settings):
    settings |= {"blocking": "all"} if kind is PartitionLinker else {}
    fields = {"town": "exact", "job": "exact"}
    return kind(fields, n_chains=1, n_draws=n_draws, checkpoint=folder, **settings).fit(LISTS).posterior_


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def listed_in(posterior):
    listed = posterior.tables().counts.sum(axis=1)
    assert [posterior.labels(t).max() + 1 for t in range(len(listed))] == listed.tolist()
    return listed


@pytest.mark.parametrize(("version", "kind"), DRAWN)
@allows("Linkage")
def test_it_gives_its_stored_draws(version, kind, tmp_path):
    n_saved, total, first = DRAWN[version, kind]
    folder = copy_of(version, kind, tmp_path)
    before, posterior = contents(folder), fit(kind, folder, n_saved)
    assert (listed_in(posterior).sum(), listed_in(posterior)[:8].tolist()) == (total, first)
    assert ("stored draws" in " ".join(posterior.warnings)) == ((version, kind) == OUTDATED)
    assert contents(folder) == before


@pytest.mark.parametrize(("version", "kind"), [saved for saved in DRAWN if saved != OUTDATED])
def test_an_unchanged_model_keeps_its_draws_and_goes_on(version, kind, tmp_path):
    n_saved, total, first = DRAWN[version, kind]
    listed = listed_in(fit(kind, copy_of(version, kind, tmp_path), n_saved + 20))
    assert (len(listed), listed[:n_saved].sum(), listed[:8].tolist()) == (n_saved + 20, total, first)
    assert listed[n_saved:].std() > 0


@allows("Linkage")
def test_the_draws_of_two_models_are_never_mixed(tmp_path):
    folder = copy_of(*OUTDATED, tmp_path)
    before, posterior = contents(folder), fit(PartitionLinker, folder, 120)
    assert "sampled anew" in " ".join(posterior.warnings)
    assert contents(folder) == before

    header = json.loads((folder / "model2" / "checkpoint.json").read_text())
    assert (header["format"], header["model"]) == (2, 2)
    afresh = fit(PartitionLinker, None, 150, random_state=header["seed"]["entropy"])
    assert listed_in(posterior).tolist() == listed_in(afresh)[:120].tolist()
    assert listed_in(fit(PartitionLinker, folder, 150)).tolist() == listed_in(afresh).tolist()
    assert listed_in(fit(PartitionLinker, folder, 100)).sum() == DRAWN[OUTDATED][1]


def test_an_outdated_checkpoint_still_refuses_other_settings(tmp_path):
    with pytest.raises(ValueError, match="n_warmup: 100 then, 5 now"):
        fit(PartitionLinker, copy_of(*OUTDATED, tmp_path), 120, n_warmup=5)

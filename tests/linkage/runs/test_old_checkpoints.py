"""Checkpoints that an earlier release wrote. Never write these again: a later release has to resume them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from linkcr import EntityLinker, PartitionLinker

pytestmark = pytest.mark.filterwarnings("ignore::linkcr.LinkcrWarning")

SAVED = Path(__file__).parents[2] / "saved" / "checkpoint1"
LISTS = {
    "police": pd.DataFrame({"town": list("aabcdef"), "job": list("ppqrstu")}),
    "morgue": pd.DataFrame({"town": list("abcdgh"), "job": list("pqrvtw")}),
}
# How many draws were saved, the total of the people listed in them, and the first few of those numbers.
DRAWN = {PartitionLinker: (100, 716, [6, 8, 7, 9, 7, 7, 7, 7]), EntityLinker: (500, 3678, [7, 8, 8, 7, 7, 7, 7, 7])}


def fit(kind, folder, n_draws):
    settings = {"blocking": "all"} if kind is PartitionLinker else {}
    fields = {"town": "exact", "job": "exact"}
    return kind(fields, n_chains=1, n_draws=n_draws, checkpoint=folder, **settings).fit(LISTS).posterior_


@pytest.mark.parametrize("kind", DRAWN)
def test_format_1_keeps_its_draws_and_goes_on(kind, tmp_path):
    n_saved, total, first = DRAWN[kind]
    folder = shutil.copytree(SAVED / kind.__name__, tmp_path / "copy")
    posterior = fit(kind, folder, n_saved + 20)
    listed = posterior.tables().counts.sum(axis=1)
    assert (len(listed), listed[:n_saved].sum(), listed[:8].tolist()) == (n_saved + 20, total, first)
    assert [posterior.labels(t).max() + 1 for t in range(len(listed))] == listed.tolist()
    assert listed[n_saved:].std() > 0

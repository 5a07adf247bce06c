"""Each test of the command runs in a folder of its own, with two small lists and a table."""

import shutil
from contextlib import chdir
from unittest import mock

import pytest

from linkcr.datasets import load_kosovo

from helpers.command_line import DATA, WEAK, rewrite, run


def without_pictures():
    """Drawing takes longer than all the rest of a small run."""
    return mock.patch("linkcr.cli.report._contents.draw", return_value="")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in DATA.lists:
        rewrite(name)
    load_kosovo().to_csv("kosovo.csv", index=False)


@pytest.fixture
def no_pictures():
    with without_pictures():
        yield


@pytest.fixture(scope="session")
def weak_output(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("weak")), without_pictures():
        for name in DATA.lists:
            rewrite(name)
        run(f"{WEAK} --out o --review-pairs 40")
    return folder / "o"


@pytest.fixture
def earlier_output(files, weak_output):
    """The folder o, as an earlier run on weak fields left it."""
    shutil.copytree(weak_output, "o")

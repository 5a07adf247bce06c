"""Each test of the command runs in a folder of its own, with two small lists and a table."""

import pytest

from linkcr.datasets import load_kosovo

from helpers.command_line import DATA


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, frame in DATA.lists.items():
        frame.to_csv(f"{name}.csv", index=False)
    load_kosovo().to_csv("kosovo.csv", index=False)


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes longer than all the rest of a small run."""
    monkeypatch.setattr("linkcr.cli.report._contents.draw", lambda *arguments, **options: "")

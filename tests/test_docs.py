"""The code in the README, the manual and the docstrings runs, and the manual leaves nothing out."""

import doctest
import pkgutil
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import linkcr
from linkcr.cli import main

ROOT = Path(__file__).parent.parent
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
MANUAL = sorted((ROOT / "docs").glob("*.md"))

pytestmark = pytest.mark.filterwarnings("ignore::linkcr.LinkcrWarning")


@pytest.fixture(autouse=True)
def empty_folder_and_no_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def blocks(page, *languages):
    """The page's fenced blocks as (language, text, line number)."""
    text = page.read_text(encoding="utf-8")
    fences = re.finditer(r"^```(\S*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return [(fence[1], fence[2], text.count("\n", 0, fence.start(2))) for fence in fences if fence[1] in languages]


def run_python(page, code, line, names):
    exec(compile("\n" * line + code, page, "exec"), names)  # so that a traceback points into the page


def give_a_verdict(path):
    pairs = pd.read_csv(path, dtype=str)
    pairs.loc[0, "verdict"] = "different"
    pairs.to_csv(path, index=False)


def without_figures(text):
    return " ".join(re.sub(r"\d+([.,]\d+)*", "#", text).split())


@pytest.mark.parametrize(
    "page",
    [
        README,
        *(
            pytest.param(page, marks=pytest.mark.manual)
            for page in MANUAL
            if page != TUTORIAL and blocks(page, "python")
        ),
    ],
    ids=lambda page: page.name,
)
def test_a_page_runs(page):
    names, found = {"__name__": "__main__"}, blocks(page, "python")
    assert found
    for _, code, line in found:
        run_python(page, code, line, names)


@pytest.mark.manual
@pytest.mark.parametrize("page", [page for page in MANUAL if blocks(page, "py")], ids=lambda page: page.name)
def test_a_script_runs(page):
    for _, code, _ in blocks(page, "py"):
        Path("script.py").write_text(code, encoding="utf-8")
        subprocess.run([sys.executable, "script.py"], check=True, timeout=600)


@pytest.mark.manual
def test_the_tutorial_prints_what_it_says(capsys):
    printed, quoted = "", 0
    for language, text, line in blocks(TUTORIAL, "python", "sh", "text"):
        if language == "text":
            for passage in text.split("\n...\n"):
                assert without_figures(passage) in without_figures(printed)
            quoted += 1
        elif language == "python":
            run_python(TUTORIAL, text, line, {})
        else:
            for command in re.findall(r"^linkcr (.*)", text, re.MULTILINE):
                if review := re.search(r"--reviewed (\S+)", command):
                    give_a_verdict(review[1])
                assert main(shlex.split(command)) == 0
            printed = "".join(capsys.readouterr())
    assert quoted
    assert Path("reviewed/report.html").exists()


def test_links_lead_somewhere():
    for page in [README, *MANUAL]:
        for target in re.findall(r"\]\(([\w/.-]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs/api.rst").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(listed) == {*linkcr.__all__, "plot"}


@pytest.mark.manual
def test_docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(linkcr.__path__, "linkcr.")]
    results = [doctest.testmod(import_module(name)) for name in names if name != "linkcr.__main__"]
    assert sum(result.attempted for result in results) > 50
    assert sum(result.failed for result in results) == 0

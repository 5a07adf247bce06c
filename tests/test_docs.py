"""The code in the README, the first pages of the manual and the docstrings runs."""

import doctest
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

import linkcr

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::linkcr.LinkcrWarning")


@pytest.mark.parametrize("page", ["README.md", "docs/comparing.md", "docs/checking.md"])
def test_a_page_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w/.-]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(linkcr.__path__, "linkcr.")]
    results = [doctest.testmod(import_module(name)) for name in names if name != "linkcr.__main__"]
    assert sum(result.attempted for result in results) > 50
    assert sum(result.failed for result in results) == 0

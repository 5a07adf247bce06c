import runpy
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def test_the_manual_lists_the_constants_of_the_source():
    script = runpy.run_path(str(DOCS / "make_constants.py"))
    page = script["page"]()
    assert "`PRIOR_PAIRS` | `10`" in page
    assert page == (DOCS / "constants.md").read_text(encoding="utf-8"), "run python docs/make_constants.py"

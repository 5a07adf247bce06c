"""Write constants.md from the source, in which a `#:` comment gives the reason for the constant below it."""

import re
from pathlib import Path

DOCS = Path(__file__).parent
SOURCE = DOCS.parent / "linkcr"
MARKED = re.compile(r"((?:^ *#: .*\n)+) *(?:cdef \w+ )?(\w+)(?:: [^=\n]+)? = (\{[^}]*\}|.+)", re.MULTILINE)
HEAD = """# Constants

These are the fixed numbers that can change an answer. Most are judgements, and few have been optimised; the table
gives the reason for each. [`sensitivity`](checking.md) shows how far a result moves with the main choices. Numbers that
decide only speed, limits or warnings are explained where they stand in the source. `python docs/make_constants.py`
writes this page.

| file in `linkcr/` | constant | value | reason |
|---|---|---|---|
"""


def page() -> str:
    rows = []
    for path in sorted(own for own in SOURCE.rglob("*") if own.suffix in (".py", ".pyx", ".pxd")):
        for number, (comment, name, value) in enumerate(MARKED.findall(path.read_text(encoding="utf-8"))):
            reason = " ".join(line.strip().removeprefix("#: ") for line in comment.splitlines()).replace("|", r"\|")
            place = "" if number else f"`{path.relative_to(SOURCE).as_posix()}`"
            shown = " ".join(value.split()).replace("{ ", "{").replace(", }", "}")
            rows.append(f"| {place} | `{name}` | `{shown}` | {reason} |\n")
    return HEAD + "".join(rows)


if __name__ == "__main__":
    (DOCS / "constants.md").write_text(page(), encoding="utf-8")

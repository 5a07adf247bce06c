"""Print requirements from pyproject.toml, in the form that `pip install -r` reads."""

import argparse
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path

SETTINGS = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))
GROUPS = {
    "build": SETTINGS["build-system"]["requires"],
    "run": SETTINGS["project"]["dependencies"],
    **SETTINGS["project"]["optional-dependencies"],
}


def requirements(groups: Iterable[str]) -> Iterator[str]:
    for group in groups:
        for requirement in GROUPS[group.strip()]:
            own_extras = re.fullmatch(r"linkcr\[(.*)\]", requirement)
            yield from requirements(own_extras[1].split(",")) if own_extras else [requirement]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("groups", nargs="+", choices=GROUPS)
parser.add_argument("--lowest", action="store_true", help="pin each to the lowest version allowed")
arguments = parser.parse_args()
for requirement in requirements(arguments.groups):
    print(requirement.replace(">=", "==") if arguments.lowest else requirement)

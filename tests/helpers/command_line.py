"""Running the command in this process, in a folder with two small lists."""

import io
import json
import shlex
from contextlib import redirect_stderr, redirect_stdout

import pytest

from linkcr.cli import main
from linkcr.cli._summary import summarise
from linkcr.datasets import make_lists

DATA = make_lists(120, coverage={"a": 0.7, "b": 0.6}, error_rate=0.02, duplicate_rate=0.15, random_state=0)
QUICK = "--seed 1 --draws 20 --warmup 10"
BOTH = f"estimate a.csv b.csv {QUICK}"
WEAK = f"{BOTH} --field family=name --field sex=exact"  # leaves many links in doubt
CLASSICAL = "--seed 1 --linker fellegi-sunter"  # the quickest linker, for tests of reading and writing


def run(line, status=0):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        found = main(shlex.split(line))
    assert found == status, err.getvalue()
    return out.getvalue(), err.getvalue()


def result(line):
    return json.loads(run(f"{line} --json")[0], parse_constant=pytest.fail)


def summary_of(found):
    """What the same run would have printed without --json, on one line."""
    return " ".join(summarise(found).split())


def rewrite(name, **columns):
    DATA.lists[name].assign(**columns).to_csv(f"{name}.csv", index=False)

"""All that is needed to repeat a run."""

import platform
import shlex
from argparse import Namespace
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import linkcr
from linkcr.cli._commands import Analysis
from linkcr.cli._models import option

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "rapidfuzz")


def input_paths(args: Namespace) -> list[Path]:
    lists = [args.table] if "table" in args else getattr(args, "files", [])
    return [*lists, *(option(args, "--reviewed") or ())]


def provenance(run: Analysis, digests: Mapping[Path, str]) -> dict[str, Any]:
    versions = {"linkcr": linkcr.__version__, "Python": platform.python_version()}
    return {
        "command": shlex.join(command_words(run)),
        "inputs": [{"file": str(path), "sha256": digests.get(path)} for path in input_paths(run.args)],
        "versions": versions | {name: version(name) for name in _LIBRARIES},
        "platform": f"{platform.system()} {platform.machine()}",
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def command_words(run: Analysis) -> list[str]:
    """The command as it was typed, with the seed if that was drawn."""
    drawn = run.args.seed is None and run.seed is not None
    name, *rest = run.args.words
    end = rest.index("--") if "--" in rest else len(rest)
    return ["linkcr", name, *rest[:end], *(["--seed", str(run.seed)] if drawn else []), *rest[end:]]


def folder_for_repeat(out: Path) -> Path:
    return out.with_name(f"{out.name}-again") if out.name not in ("", "..") else out / "again"


def repeat_words(run: Analysis) -> list[str]:
    """A command that repeats the run as it stands. It writes to a new folder, since the run's own is now full."""
    words, again = command_words(run), str(folder_for_repeat(run.args.out))
    end = words.index("--") if "--" in words else len(words)
    for k, word in enumerate(words[:end]):
        if word.startswith("--out=") or words[k - 1] == "--out":
            words[k] = f"--out={again}" if word.startswith("--out=") else again
    return words

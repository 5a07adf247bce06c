"""The three commands. Each fits its models and returns them, and prints no result."""

import secrets
import sys
import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from linkcr._warnings import warn
from linkcr.cli._inputs import choose_kinds, lists_with_duplicates, make_comparators, name_files, read_files
from linkcr.cli._models import make_linker, make_size_model
from linkcr.datasets import SimulatedLists, make_lists
from linkcr.linkage._base import MAX_LISTS
from linkcr.records._lists import header_key
from linkcr.size._estimate import NoEstimateError
from linkcr.tables import CaptureTables

_DEMO_SIZE = 1000
_DEMO_COVERAGE = {"police": 0.5, "hospital": 0.4, "shelter": 0.3}


@dataclass(frozen=True)
class Run:
    """All that a command worked out. `linker` is None for a known table, and `size_model` for one list."""

    args: Namespace
    tables: CaptureTables
    size_model: Any = None
    linker: Any = None
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    truth: SimulatedLists | None = None


def estimate(args: Namespace) -> Run:
    files = name_files(args.files)
    duplicates = lists_with_duplicates(args, files)
    _rehearse_size_model(args, list(files))
    frames = read_files(files, args.encoding)
    kinds = choose_kinds(args, frames)
    fields = make_comparators(args, kinds, files)
    run = _link_and_count(args, frames, fields=fields, duplicates=duplicates, random_state=_seed(args))
    return replace(run, files=files, kinds=kinds)


def size(args: Namespace) -> Run:
    (frame,) = read_files(name_files([args.table]), args.encoding).values()
    tables = CaptureTables.from_frame(frame, args.lists)
    looks_tallied = len(frame) < 2 ** frame.shape[1] and not frame.duplicated().any()
    if looks_tallied and "count" not in map(header_key, frame.columns):
        warn(
            f"{args.table} has no column 'count', so each of its {len(frame):,} rows is read as one person. "
            "If a row stands for several, give their number in a column of that name."
        )
    return Run(args, tables, make_size_model(args, _seed(args)).fit(tables))


def demo(args: Namespace) -> Run:
    seed = _seed(args)
    data = make_lists(_DEMO_SIZE, coverage=_DEMO_COVERAGE, random_state=seed)
    run = _link_and_count(args, data.lists, fields=data.fields, duplicates=list(data.lists), random_state=seed)
    return replace(run, kinds=data.fields, truth=data)


def _seed(args: Namespace) -> int:
    return secrets.randbelow(10**6) if args.seed is None else args.seed


def _link_and_count(args: Namespace, frames: dict[str, pd.DataFrame], **settings: Any) -> Run:
    linker = make_linker(args, **settings)
    if sys.stderr.isatty():
        print(f"Linking {sum(map(len, frames.values())):,} records...", file=sys.stderr)
    tables = linker.fit_transform(frames)
    if len(frames) == 1:
        return Run(args, tables, None, linker, frames)
    model = make_size_model(args, linker.random_state).fit(tables)
    return Run(args, tables.select(model.lists_), model, linker, frames)


def _rehearse_size_model(args: Namespace, names: list[str]) -> None:
    """Fit a table of one person, so that a wrong setting is refused before the long work and not after it."""
    if (len(names) > 1 or args.lists) and len(names) <= MAX_LISTS:
        model = make_size_model(args, 0)
        brief = {"n_chains": 1, "n_draws": 4, "n_warmup": 0, "verbose": False}
        model.set_params(**{name: value for name, value in brief.items() if hasattr(model, name)})
        with warnings.catch_warnings(action="ignore"), suppress(NoEstimateError):
            model.fit(CaptureTables([0] * (2 ** len(names) - 1) + [1], names))

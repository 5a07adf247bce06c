"""From files and flags to a linker's arguments."""

from argparse import Namespace
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from linkcr.compare._kinds import KINDS
from linkcr.records import collect_lists, infer_kinds, read_list
from linkcr.records._lists import header_key


def name_files(files: Sequence[Path]) -> dict[str, Path]:
    """Each file under its stem or, where stems are equal, under as much of its path as tells it apart."""
    paths = [file.expanduser().absolute() for file in files]
    for (one, a), (other, b) in combinations(zip(files, paths, strict=True), 2):
        if a.exists() and b.exists() and a.samefile(b):
            which = f"{one} is given twice" if one == other else f"{one} and {other} are the same file"
            raise ValueError(f"{which}. Each file is one list, and a list cannot be linked to itself.")
    options = [_possible_names(path) for path in paths]
    named = {}
    for k, (file, own) in enumerate(zip(files, options, strict=True)):
        taken = {name for other in options[:k] + options[k + 1 :] for name in other}
        named[next((name for name in own if name not in taken), own[-1])] = file
    return named


def _possible_names(path: Path) -> list[str]:
    stem = Path(path.name.removesuffix(".gz")).stem
    folders = path.parts[1:-1]
    longer = ("/".join([*folders[start:], stem]) for start in reversed(range(len(folders))))
    return [stem, path.name, *longer, str(path)]


def read_files(files: dict[str, Path], encodings: Iterable[str]) -> dict[str, pd.DataFrame]:
    """`encodings` holds NAME for all files, or LIST=NAME for one."""
    by_list = {name: encoding for name, _, encoding in (text.rpartition("=") for text in encodings)}
    _check_names("--encoding", filter(None, by_list), files)
    return {name: read_list(file, encoding=by_list.get(name, by_list.get(""))) for name, file in files.items()}


def choose_kinds(args: Namespace, frames: dict[str, pd.DataFrame]) -> dict[str, str]:
    for (one, _), (other, _) in combinations(args.field, 2):
        if header_key(one) == header_key(other):
            raise ValueError(f"--field names the column {one!r} more than once.")
    return dict(args.field) or infer_kinds(collect_lists(frames))


def make_comparators(args: Namespace, kinds: dict[str, str], names: Collection[str]) -> dict[str, Any]:
    """Each kind's comparator, with the user's fillers and order of day and month."""
    settings: dict[str, dict[str, Any]] = {header_key(column): {} for column in kinds}
    for column, value in args.missing:
        if header_key(column) not in settings:
            raise ValueError(f"--missing names {column!r}, but the fields are {', '.join(map(repr, kinds))}.")
        settings[header_key(column)].setdefault("missing", []).append(value)
    if orders := _day_orders(args, names):
        dates = [column for column, kind in kinds.items() if kind == "date"]
        if not dates:
            raise ValueError("An order of day and month is given, but no field is a date. Use --field COLUMN=date.")
        for column in dates:
            settings[header_key(column)]["dayfirst"] = orders
    return {column: replace(KINDS[kind], **settings[header_key(column)]) for column, kind in kinds.items()}


def _day_orders(args: Namespace, names: Collection[str]) -> dict[str, bool]:
    _check_names("--dayfirst-in", args.dayfirst_in, names)
    _check_names("--monthfirst-in", args.monthfirst_in, names)
    if both := set(args.dayfirst_in) & set(args.monthfirst_in):
        raise ValueError(f"--dayfirst-in and --monthfirst-in both name the list {min(both)!r}.")
    everywhere = {} if args.dayfirst is None else dict.fromkeys(names, args.dayfirst)
    return everywhere | dict.fromkeys(args.dayfirst_in, True) | dict.fromkeys(args.monthfirst_in, False)


def lists_with_duplicates(args: Namespace, names: Collection[str]) -> list[str]:
    _check_names("--duplicates-in", args.duplicates_in, names)
    allowed = args.duplicates_in if args.duplicates_in or args.no_duplicates else names
    if len(names) == 1 and not allowed:
        raise ValueError("With one file and --no-duplicates there is nothing to link.")
    return [name for name in names if name in allowed]


def _check_names(flag: str, given: Iterable[str], names: Collection[str]) -> None:
    for name in given:
        if name not in names:
            raise ValueError(f"{flag} names the list {name!r}, but the lists are {', '.join(map(repr, names))}.")

"""From files and flags to a linker's arguments."""

import os
import re
from argparse import Namespace
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from linkcr.cli._models import allows_duplicates
from linkcr.compare import KINDS, Age, Date, align_columns, fill_in_ages
from linkcr.records import Lists, header_key, infer_kinds, read_list, renamed_headers

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


@dataclass(frozen=True)
class Source:
    """Where a list is read from."""

    path: Path
    sheet: str | None = None


def find_sources(paths: Sequence[Path], sheets: Sequence[str]) -> dict[str, Source]:
    """Each list under its name. `sheets` holds NAME for all workbooks, or LIST=NAME for one."""
    files = name_files(paths)
    by_list, for_all = _by_list(sheets, "=", files)
    if len(for_all) > 1 and len(files) == 1 and len(set(map(header_key, sheets))) == len(for_all):
        return {sheet: Source(paths[0], sheet) for sheet in for_all}
    if len(for_all) > 1 or any(len(own) > 1 for own in by_list.values()):
        raise ValueError(
            "--sheet gives one list several sheets. Write --sheet LIST=NAME for each file, or give a single workbook "
            "and name each of its sheets once."
        )
    workbooks = [name for name, file in files.items() if file.suffix.lower() in _WORKBOOKS] or files
    return {
        name: Source(file, *(by_list[name] or (for_all if name in workbooks else []))) for name, file in files.items()
    }


def _by_list(texts: Iterable[str], mark: str, names: Collection[str]) -> tuple[dict[str, list[str]], list[str]]:
    """The values that start with a list's name and `mark`, and the others. Headers and sheets may hold `mark` too."""
    by_list: dict[str, list[str]] = {name: [] for name in names}
    for_all = []
    for text in texts:
        if owners := [name for name in names if text.startswith(name + mark)]:
            name = max(owners, key=len)
            by_list[name].append(text.removeprefix(name + mark))
        else:
            for_all.append(text)
    return by_list, for_all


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
        name = next((name for name in own if name not in taken), own[-1])
        named[os.fsencode(name).decode(errors="backslashreplace")] = file  # a file's name need not be valid text
    return named


def _possible_names(path: Path) -> list[str]:
    stem = Path(path.name.removesuffix(".gz")).stem
    folders = path.parts[1:-1]
    longer = ("/".join([*folders[start:], stem]) for start in reversed(range(len(folders))))
    return [stem, path.name, *longer, str(path)]


def read_sources(args: Namespace, sources: dict[str, Source]) -> dict[str, pd.DataFrame]:
    encodings = {name: encoding for name, _, encoding in (text.rpartition("=") for text in args.encoding)}
    _check_names("--encoding", filter(None, encodings), sources)
    by_list, for_all = _by_list(args.rename, ":", sources)
    own, common = {name: _renamings(texts) for name, texts in by_list.items()}, _renamings(for_all)
    frames, unused = {}, dict(common)
    for name, source in sources.items():
        frame = read_list(source.path, encoding=encodings.get(name, encodings.get("")), sheet=source.sheet)
        headers = set(map(header_key, frame.columns))
        unused = {old: new for old, new in unused.items() if header_key(old) not in headers}
        headers -= set(map(header_key, own[name]))
        rename = {old: new for old, new in common.items() if header_key(old) in headers} | own[name]
        frames[name] = frame.set_axis(renamed_headers(frame, rename, source.path), axis="columns")
    for old in unused:
        lists = f" The lists are {', '.join(map(repr, sources))}." if ":" in old else ""
        raise ValueError(f"--rename names the column {old!r}, which no list has.{lists}")
    return frames


def _renamings(texts: Iterable[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        old, _, new = (part.strip() for part in text.rpartition("="))
        if not (old and new):
            raise ValueError(f"Write --rename OLD=NEW or LIST:OLD=NEW, as in police:Surname=family; got {text!r}.")
        if found.setdefault(old, new) != new:
            raise ValueError(f"--rename calls the column {old!r} both {found[old]!r} and {new!r}.")
    return found


def choose_weights(args: Namespace) -> str | dict[str, float] | None:
    """The column that holds the strata's weights, or the weight of each."""
    if args.weights and args.strata is None:
        raise ValueError("--weights are the sampling weights of strata. Name the strata's column with --strata.")
    if len(args.weights) == 1 and "=" not in args.weights[0]:
        return str(args.weights[0])
    weights: dict[str, float] = {}
    for text in args.weights:
        stratum, _, weight = text.rpartition("=")
        if not stratum or not re.fullmatch(r"\d*\.?\d+", weight.strip()) or stratum in weights:
            raise ValueError(f"--weights takes one column, or STRATUM=NUMBER once for each stratum; got {text!r}.")
        weights[stratum] = float(weight)
    return weights or None


def choose_kinds(args: Namespace, frames: dict[str, pd.DataFrame], lists: Lists) -> dict[str, str]:
    _check_once("--field", args.field)
    if args.field:
        return dict(args.field)
    reserved = [column for column in (args.strata, choose_weights(args)) if isinstance(column, str)]
    ages = _ages(args, frames)
    lists = fill_in_ages(lists.reserving([*reserved, *_columns_only_for_ages(frames, ages)]), ages)
    kinds = infer_kinds(align_columns(lists)[0] if args.linker == "partition" else lists)
    return dict.fromkeys(kinds, "number") if args.linker == "gaussian" else kinds


def _ages(args: Namespace, names: Collection[str]) -> dict[str, Age]:
    if args.age is None:
        return {}
    age, born, on = args.age
    dates = Date(dayfirst=_day_orders(args, names) or None, missing=_fillers(args, born) + _fillers(args, on))
    return {age: Age(born=born, on=on, dates=dates, missing=_fillers(args, age))}


def _fillers(args: Namespace, column: str) -> tuple[str, ...]:
    return tuple(value for own, value in args.missing if header_key(own) == header_key(column))


def _columns_only_for_ages(frames: dict[str, pd.DataFrame], ages: dict[str, Age]) -> list[str]:
    """The columns that serve the ages and nothing else, so that no warning calls them unused."""
    headers = [header_key(header) for frame in frames.values() for header in frame.columns]
    return [own for age in ages.values() for own in (age.born, age.on) if headers.count(header_key(own)) == 1]


def choose_roles(args: Namespace, kinds: dict[str, str]) -> dict[str, str]:
    _check_once("--role", args.role)
    for column, _ in args.role:
        if header_key(column) not in map(header_key, kinds):
            raise ValueError(f"--role names {column!r}, but the fields are {', '.join(map(repr, kinds))}.")
    return dict(args.role)


def _check_once(flag: str, given: Sequence[tuple[str, str]]) -> None:
    for (one, _), (other, _) in combinations(given, 2):
        if header_key(one) == header_key(other):
            raise ValueError(f"{flag} names the column {one!r} more than once.")


def make_comparators(args: Namespace, kinds: dict[str, str], names: Collection[str]) -> dict[str, Any]:
    """Each kind's comparator, with the user's fillers and order of day and month."""
    settings: dict[str, dict[str, Any]] = {header_key(column): {} for column in (*kinds, *(args.age or ())[1:])}
    for column, value in args.missing:
        if header_key(column) not in settings:
            raise ValueError(f"--missing names {column!r}, but the fields are {', '.join(map(repr, kinds))}.")
        settings[header_key(column)].setdefault("missing", []).append(value)
    if orders := _day_orders(args, names):
        dates = [column for column, kind in kinds.items() if kind == "date"]
        if not dates and not args.age:
            raise ValueError("An order of day and month is given, but no field is a date. Use --field COLUMN=date.")
        for column in dates:
            settings[header_key(column)]["dayfirst"] = orders
    ages = {header_key(column): age for column, age in _ages(args, names).items()}
    if not ages.keys() <= settings.keys():
        raise ValueError(f"--age names {args.age[0]!r}, but the fields are {', '.join(map(repr, kinds))}.")
    return {
        column: replace(ages.get(header_key(column), KINDS[kind]), **settings[header_key(column)])
        for column, kind in kinds.items()
    }


def _day_orders(args: Namespace, names: Collection[str]) -> dict[str, bool]:
    _check_names("--dayfirst-in", args.dayfirst_in, names)
    _check_names("--monthfirst-in", args.monthfirst_in, names)
    if both := set(args.dayfirst_in) & set(args.monthfirst_in):
        raise ValueError(f"--dayfirst-in and --monthfirst-in both name the list {min(both)!r}.")
    everywhere = {} if args.dayfirst is None else dict.fromkeys(names, args.dayfirst)
    return everywhere | dict.fromkeys(args.dayfirst_in, True) | dict.fromkeys(args.monthfirst_in, False)


def lists_with_duplicates(args: Namespace, names: Collection[str]) -> list[str]:
    _check_names("--duplicates-in", args.duplicates_in, names)
    by_default = names if len(names) == 1 or allows_duplicates(args) else []
    allowed = args.duplicates_in if args.duplicates_in or args.no_duplicates else by_default
    if len(names) == 1 and not allowed:
        raise ValueError("With one file and --no-duplicates there is nothing to link.")
    return [name for name in names if name in allowed]


def _check_names(flag: str, given: Iterable[str], names: Collection[str]) -> None:
    for name in given:
        if name not in names:
            raise ValueError(f"{flag} names the list {name!r}, but the lists are {', '.join(map(repr, names))}.")

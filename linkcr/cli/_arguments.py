"""The command's flags."""

import argparse
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import NoReturn

import linkcr
from linkcr._utils.messages import printable
from linkcr.cli import _commands, _values
from linkcr.cli._models import LINKERS, SIZE_MODELS, option
from linkcr.compare import KINDS, ROLES
from linkcr.records import COVARIATE_KINDS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, printable(f"linkcr: error: {message}. See '{self.prog} --help'.\n"))

    def refuse(self, words: Sequence[str]) -> NoReturn:
        flags = re.findall(r"--[\w-]+", self.format_usage())
        typed = (word.partition("=")[0] for word in words if word.startswith("-"))
        meant = [flag for word in typed for flag in get_close_matches(word, flags, 1, 0.75)]
        hint = f" (did you mean {' '.join(meant)}?)" if meant else ""
        self.error(f"unrecognised arguments: {' '.join(words)}{hint}")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="linkcr", description=linkcr.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"linkcr {linkcr.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="{estimate,size,demo}")

    def add(command: Callable[..., object], purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(command.__name__, help=purpose, description=purpose, allow_abbrev=False)
        sub.set_defaults(command=command, parser=sub)
        sub.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")
        sub.add_argument(
            "--seed",
            type=_values.at_least(0),
            metavar="N",
            help="repeat a run exactly (default: a new one, which is shown)",
        )
        sub.add_argument("--progress", action="store_const", const=True, help="show progress even without a terminal")
        return sub

    estimate = add(_commands.estimate, "Link lists of people, and estimate how many there are, listed or not.")
    estimate.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="a CSV, TSV, Excel or Parquet file; each is one list"
    )
    _add_output(estimate, "the records with their entities, the pairs to review, the saved results and a report")
    _add_reading(estimate)
    _add_fields(estimate)
    _add_linking(estimate, of_files=True)
    _add_size(estimate)

    size = add(_commands.size, "Estimate how many people there are, from lists that are already linked.")
    size.add_argument(
        "table",
        type=Path,
        metavar="TABLE",
        help="saved capture tables or a saved linkage (.linkcr), or a file with a 0/1 column for each list or "
        "with histories such as 011, and optionally 'count'; or a MARK file (.inp)",
    )
    _add_output(size, "the saved size and a report", links=False)
    _add_reading(size)
    _add_size(size)

    demo = add(_commands.demo, "Invent three messy lists, and compare the estimate with the truth.")
    demo.set_defaults(linker="partition")
    _add_output(demo, "the invented lists, and all that 'estimate --out' writes")
    _add_linking(demo, of_files=False)

    words = list(sys.argv[1:] if argv is None else argv)
    args, rest = parser.parse_known_args(words, argparse.Namespace(words=words))
    if "files" in args:  # argparse alone refuses files that follow a flag
        args.files += [Path(word) for word in rest if not word.startswith("-")]
        rest = [word for word in rest if word.startswith("-")]
    if rest:
        getattr(args, "parser", parser).refuse(rest)
    if "command" not in args:
        parser.error("choose a command: estimate, size or demo")
    for flag in ("--overwrite", "--personal-data", "--review-pairs"):
        if args.out is None and option(args, flag) is not None:
            args.parser.error(f"{flag} needs --out DIR")
    return args


def _add_output(parser: argparse.ArgumentParser, contents: str, *, links: bool = True) -> None:
    add = parser.add_argument_group("output").add_argument
    switch = partial(add, action="store_const", const=True)
    add("--out", type=Path, metavar="DIR", help=f"write to this folder {contents}")
    switch("--overwrite", help="replace earlier output in that folder")
    switch("--personal-data", help="let the report show values from the lists, the names of strata, and paths")
    if links:
        add(
            "--review-pairs",
            type=_values.at_least(0),
            metavar="N",
            help="the most new pairs in review.csv (default: 100)",
        )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files", "LIST is a file's name without its folder and extension.")
    repeated = partial(group.add_argument, action="append", default=[])
    repeated(
        "--encoding",
        metavar="[LIST=]NAME",
        help="the text encoding of all files or of one, such as cp1252 (default: detected)",
    )
    repeated(
        "--sheet",
        metavar="[LIST=]NAME",
        help="the sheet of all workbooks or of one; several sheets of a single workbook are a list each",
    )
    repeated("--rename", metavar="[LIST:]OLD=NEW", help="call a column NEW, in all files that have it or in one")


def _add_fields(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what the lists hold")
    repeated = partial(group.add_argument, action="append", default=[])
    repeated(
        "--field",
        type=_values.field,
        metavar="COLUMN=KIND",
        help=f"compare this column as one of: {', '.join(KINDS)}; repeat for each column "
        "(default: the columns that the lists share, with inferred kinds)",
    )
    group.add_argument(
        "--role",
        action="append",
        type=_values.role,
        metavar="COLUMN=ROLE",
        help=f"what a field says of a person, which tells relatives from duplicates: one of {', '.join(ROLES)}; "
        "repeatable (default: inferred from headers and values)",
    )
    repeated(
        "--missing", type=_values.filler, metavar="COLUMN=VALUE", help="this value stands for 'unknown'; repeatable"
    )
    group.add_argument(
        "--age",
        nargs=3,
        metavar=("AGE", "BORN", "ON"),
        help="compare the column AGE with the birth dates in BORN; the ages were taken ON this date, or on each "
        "record's date in this column (default: the day that equal names imply)",
    )
    order = partial(group.add_mutually_exclusive_group().add_argument, action="store_const", dest="dayfirst")
    order("--dayfirst", const=True, help="read 01/02/2003 as 1 February")
    order("--monthfirst", const=False, help="read 01/02/2003 as 2 January")
    repeated("--dayfirst-in", metavar="LIST", help="--dayfirst for this list; repeatable")
    repeated("--monthfirst-in", metavar="LIST", help="--monthfirst for this list; repeatable")
    group.add_argument("--no-duplicates", action="store_true", help="nobody is twice on the same list")
    repeated("--duplicates-in", metavar="LIST", help="only the lists so named may hold duplicates; repeatable")
    group.add_argument("--strata", metavar="COLUMN", help="link and count within each value of this column")
    repeated(
        "--weights",
        metavar="COLUMN|STRATUM=W",
        help="the column that holds the strata's sampling weights, or one stratum's weight, repeated for each",
    )


def _add_linking(parser: argparse.ArgumentParser, *, of_files: bool) -> None:
    group = parser.add_argument_group("linking")
    if of_files:
        group.add_argument(
            "--linker", choices=LINKERS, default="partition", metavar="NAME", help=_choices(LINKERS, "partition")
        )
        group.add_argument(
            "--reviewed",
            action="append",
            type=Path,
            default=[],
            metavar="FILE",
            help="a review.csv with verdicts filled in, which the linkage will obey; repeatable",
        )
        group.add_argument(
            "--checkpoint",
            type=Path,
            metavar="PATH",
            help="a folder in which to keep the draws as they are made; the same command then resumes a stopped run",
        )
    add = partial(group.add_argument, metavar="N")
    add("--draws", type=_values.at_least(1), help="draws in each chain (default: until the chains agree)")
    add("--warmup", type=_values.at_least(0), help="draws discarded at the start of each chain")
    add(
        "--margin",
        type=_values.at_least(1),
        help="how widely to search for pairs; 16 is wide (default: 10, or 14 if needed)",
    )
    add("--max-candidates", type=_values.at_least(1), help="the most pairs of records to keep in memory")


def _add_size(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("population size")
    add = group.add_argument
    default = (
        "graphical; joint if the linker infers the size and the lists have no duplicates; bayesian-loglinear with a "
        "flag that needs it"
    )
    add("--model", choices=SIZE_MODELS, metavar="NAME", help=_choices(SIZE_MODELS, default))
    add("--list", action="append", metavar="LIST", help="count from these lists alone; repeat for each")
    add(
        "--covariate",
        action=_values.Pairs,
        type=_values.covariate,
        metavar="COLUMN[=KIND]",
        help=f"count the people by this column too; KIND is one of {', '.join(COVARIATE_KINDS)}, or the cuts of bands, "
        "as in age=15,45,65; repeatable",
    )
    add(
        "--odds-ratio",
        action=_values.OddsRatios,
        type=_values.odds_ratio,
        metavar="[LIST,LIST=]R",
        help="bayesian-loglinear: a known dependence, as 2 or as the range 1.5:3, of all the lists or of those named. "
        "A higher one raises the size for 2, 4 or 6 lists, and lowers it for 3 or 5",
    )
    add(
        "--out-of-scope",
        action=_values.Pairs,
        type=_values.out_of_scope,
        metavar="LIST=RATE",
        help="bayesian-loglinear: the share of a list that is outside the population, as 0.05 or as 10/200 reviewed",
    )
    add("--max-size", type=_values.at_least(1), metavar="N", help="the largest population that is possible")
    add("--size-prior", type=float, metavar="G", help="the prior on the size N is N to the power -G (usually 1)")
    add("--prior-count", type=float, metavar="A", help="graphical: the prior count in each cell (default: 1 / cells)")
    terms = group.add_mutually_exclusive_group().add_argument
    terms(
        "--dependent",
        action="append",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="LIST,LIST",
        help="graphical, loglinear: these lists depend on each other; repeat for each group",
    )
    terms("--loglinear", metavar="NAME", help="loglinear: M0, Mt (the default), 'Mth Chao' and the like, aic or bic")
    add("--bootstrap", action="store_const", const="bootstrap", help="loglinear: allow for the choice of model")
    add("--slopes", choices=("shared", "separate"), help="logistic: whether the lists share their slopes (the default)")
    add("--classes", type=_values.at_least(1), metavar="N", help="latent-class: the most classes (default: 10)")
    rate = partial(add, type=_values.rate, metavar="RATE")
    rate("--alpha", help="ding-fienberg: the chance that a true match is linked, as 0.885 or as 177/200 reviewed")
    rate("--beta", help="ding-fienberg: the chance that a record without a match is linked")
    add("--one-way", action="store_const", const=False, help="ding-fienberg: --beta is of the first list alone")


def _choices(names: Iterable[str], default: str) -> str:
    return f"one of: {', '.join(names)} (default: {default})"

"""The command's flags."""

import argparse
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

import linkcr
from linkcr.cli import _commands
from linkcr.cli._models import SIZE_MODELS
from linkcr.compare._kinds import KINDS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"linkcr: error: {message}. See '{self.prog} --help'.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="linkcr", description=linkcr.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"linkcr {linkcr.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="{estimate,size,demo}")

    def add(command: Callable[..., object], purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(command.__name__, help=purpose, description=purpose, allow_abbrev=False)
        sub.set_defaults(command=command, parser=sub, linker="partition", model="graphical")
        sub.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")
        sub.add_argument(
            "--seed", type=_at_least(0), metavar="N", help="repeat a run exactly (default: a new one, which is shown)"
        )
        sub.add_argument(
            "--progress", dest="verbose", action="store_const", const=True, help="show progress even without a terminal"
        )
        return sub

    estimate = add(_commands.estimate, "Link lists of people, and estimate how many there are, listed or not.")
    estimate.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a CSV or TSV file; each is one list")
    _add_encoding(estimate)
    _add_fields(estimate)
    _add_sampling(estimate)
    _add_size(estimate)

    size = add(_commands.size, "Estimate how many people there are, from lists that are already linked.")
    size.add_argument(
        "table", type=Path, metavar="TABLE", help="a CSV file with a 0/1 column for each list, and optionally 'count'"
    )
    _add_encoding(size)
    _add_size(size)

    _add_sampling(add(_commands.demo, "Invent three messy lists, and compare the estimate with the truth."))

    args, rest = parser.parse_known_args(argv)
    if "files" in args:  # argparse alone refuses files that follow a flag
        args.files += [Path(word) for word in rest if not word.startswith("-")]
        rest = [word for word in rest if word.startswith("-")]
    if rest:
        getattr(args, "parser", parser).error(f"unrecognised arguments: {' '.join(rest)}")
    if "command" not in args:
        parser.error("choose a command: estimate, size or demo")
    return args


def _add_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--encoding",
        action="append",
        default=[],
        metavar="[LIST=]NAME",
        help="the text encoding of all files or of one, such as cp1252 (default: detected)",
    )


def _add_fields(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what the lists hold", "LIST is a file's name without its folder and extension.")
    repeated = partial(group.add_argument, action="append", default=[])
    repeated(
        "--field",
        type=_field,
        metavar="COLUMN=KIND",
        help=f"compare this column as one of: {', '.join(KINDS)}; repeat for each column "
        "(default: the columns that the lists share, with inferred kinds)",
    )
    repeated("--missing", type=_filler, metavar="COLUMN=VALUE", help="this value stands for 'unknown'; repeatable")
    order = partial(group.add_mutually_exclusive_group().add_argument, action="store_const", dest="dayfirst")
    order("--dayfirst", const=True, help="read 01/02/2003 as 1 February")
    order("--monthfirst", const=False, help="read 01/02/2003 as 2 January")
    repeated("--dayfirst-in", metavar="LIST", help="--dayfirst for this list; repeatable")
    repeated("--monthfirst-in", metavar="LIST", help="--monthfirst for this list; repeatable")
    group.add_argument("--no-duplicates", action="store_true", help="nobody is twice on the same list")
    repeated("--duplicates-in", metavar="LIST", help="only the lists so named may hold duplicates; repeatable")


def _add_sampling(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("linking")
    add = partial(group.add_argument, metavar="N")
    add("--draws", dest="n_draws", type=_at_least(1), help="draws in each chain (default: until the chains agree)")
    add("--warmup", dest="n_warmup", type=_at_least(0), help="draws discarded at the start of each chain")
    add("--margin", type=_at_least(1), help="how widely to search for pairs; 16 is wide (default: 10, or 14 if needed)")
    add("--max-candidates", type=_at_least(1), help="the most pairs of records to keep in memory")


def _add_size(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("population size").add_argument
    add("--model", choices=SIZE_MODELS, default="graphical", help="how the lists may depend (default: %(default)s)")
    add("--list", dest="lists", action="append", metavar="LIST", help="count from these lists alone; repeat for each")
    add("--max-size", type=_at_least(1), metavar="N", help="the largest population that is possible")
    add("--size-prior", type=float, metavar="G", help="the prior on the size N is N to the power -G (usually 1)")
    add("--prior-count", type=float, metavar="A", help="the prior count in each cell (default: 1 / cells)")


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        # Messages print thousands with commas, and so may the user.
        if not re.fullmatch(r"\d+|\d{1,3}(,\d{3})+", text) or (number := int(text.replace(",", ""))) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number of at least {least}; got {text!r}")
        return number

    return whole_number


def _field(text: str) -> tuple[str, str]:
    column, _, kind = (part.strip() for part in text.rpartition("="))
    if not column:
        raise argparse.ArgumentTypeError(f"write COLUMN=KIND, as in surname=name; got {text!r}")
    if kind.lower() not in KINDS:
        raise argparse.ArgumentTypeError(f"{column!r} has the unknown kind {kind!r}; use one of {', '.join(KINDS)}")
    return column, kind.lower()


def _filler(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not (column and equals):
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, as in surname=unknown; got {text!r}")
    return column, value

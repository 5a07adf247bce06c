"""Reading the values of the command's flags."""

import argparse
import re
from collections.abc import Callable, Collection
from typing import Any

from linkcr.compare import KINDS, ROLES
from linkcr.records import COVARIATE_KINDS


class Pairs(argparse.Action):
    """Gathers a repeated flag's (key, value) pairs in a mapping."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        (key, value), given = values, getattr(namespace, self.dest) or {}
        if key in given:
            raise argparse.ArgumentError(self, f"{key!r} is named more than once")
        setattr(namespace, self.dest, given | {key: value})


class OddsRatios(Pairs):
    """Gathers --odds-ratio: either one ratio for all the lists, or a mapping from named lists to theirs."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        given = getattr(namespace, self.dest)
        if given is not None and not (values[0] and isinstance(given, dict)):
            raise argparse.ArgumentError(self, "to give several, name the lists of each, as in police,hospital=2")
        if values[0]:
            super().__call__(parser, namespace, values)
        else:
            setattr(namespace, self.dest, values[1])


def rate(text: str) -> float | tuple[int, int]:
    if counts := re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", text):
        return int(counts[1]), int(counts[2])
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write a probability, as in 0.885, or a count out of those reviewed, as in 177/200; got {text!r}"
        ) from None


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        # Messages print thousands with commas, and so may the user.
        if not re.fullmatch(r"\d+|\d{1,3}(,\d{3})+", text) or (number := int(text.replace(",", ""))) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number of at least {least}; got {text!r}")
        return number

    return whole_number


def field(text: str) -> tuple[str, str]:
    return _column_with("kind", KINDS, "surname=name", text)


def role(text: str) -> tuple[str, str]:
    return _column_with("role", ROLES, "surname=family", text)


def _column_with(noun: str, choices: Collection[str], example: str, text: str) -> tuple[str, str]:
    column, _, choice = (part.strip() for part in text.rpartition("="))
    if not column:
        raise argparse.ArgumentTypeError(f"write COLUMN={noun.upper()}, as in {example}; got {text!r}")
    if choice.lower() not in choices:
        raise argparse.ArgumentTypeError(
            f"{column!r} has the unknown {noun} {choice!r}; use one of {', '.join(choices)}"
        )
    return column, choice.lower()


def filler(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not (column and equals):
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, as in surname=unknown; got {text!r}")
    return column, value


def covariate(text: str) -> tuple[str, Any]:
    column, equals, kind = (part.strip() for part in text.rpartition("="))
    if not equals or kind.lower() in COVARIATE_KINDS:
        return (column, kind.lower()) if equals else (kind, None)
    try:
        return column, [float(cut) for cut in kind.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{column!r} has the unknown kind {kind!r}; use one of {', '.join(COVARIATE_KINDS)}, or cuts as in 15,45,65"
        ) from None


def odds_ratio(text: str) -> tuple[tuple[str, ...], float | tuple[float, ...]]:
    lists, _, ratio = text.rpartition("=")
    try:
        ends = tuple(map(float, ratio.split(":")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write a number, a range such as 1.5:3, or a,b=2; got {text!r}") from None
    return tuple(name.strip() for name in lists.split(",") if lists), ends if len(ends) > 1 else ends[0]


def out_of_scope(text: str) -> tuple[str, float | tuple[int, int]]:
    name, _, share = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"write LIST=RATE, as in police=0.05 or police=10/200; got {text!r}")
    return name.strip(), rate(share)

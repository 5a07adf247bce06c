"""Texts that read differently in Python, on the command, and in a report that shows no personal data."""

import re
import shlex
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from linkcr._utils.warnings import Kind

HIDDEN = "[hidden]"
FLAGS = {
    "max_candidates": "--max-candidates",
    "max_size": "--max-size",
    "n_draws": "--draws",
    "n_warmup": "--warmup",
    "prior_count": "--prior-count",
    "size_prior": "--size-prior",
    "n_classes": "--classes",
    "odds_ratio": "--odds-ratio",
    "out_of_scope": "--out-of-scope",
    "random_state": "--seed",
    "checkpoint": "--checkpoint",
    "encoding": "--encoding",
    "sheet": "--sheet",
    "strata": "--strata",
    "weights": "--weights",
}
# Control characters but the line feed, and the marks that reverse the direction of text.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Message(str):
    """A text in Python's terms, which knows its other readings. An f-string drops those, so join it with `compose`.

    Attributes
    ----------
    command : str
        With flags in place of arguments.
    public : str
        As `command`, without the values that could point to a person.
    kind : Kind or None
        The cause, if the text is a warning.
    subject : hashable
        What tells it from other warnings of its kind, such as a field's name. It is not saved.
    """

    command: str
    public: str
    kind: "Kind | None" = None
    subject: Hashable = None


def message(python: str, command: str, public: str, kind: "Kind | None" = None) -> Message:
    made = Message(python)
    made.command, made.public, made.kind = command, public, kind
    return made


def compose(*parts: str) -> Message:
    """The parts end to end, with the kind of the first that has one."""
    commands, publics = ("".join(getattr(part, name, part) for part in parts) for name in ("command", "public"))
    whole = message("".join(parts), commands, publics)
    if first := next((part for part in parts if isinstance(part, Message) and part.kind), None):
        whole.kind, whole.subject = first.kind, first.subject
    return whole


def private(text: str, command: str | None = None) -> Message:
    """Mark what a report must hide, since it could point to a person: a value, a title or a stratum's name."""
    return message(text, command or text, HIDDEN)


def either(python: str, command: str) -> Message:
    return message(python, command, command)


IN_FILE_ORDER = either("", ", counting from 0 through the files in order")  # follows the number of a record


def argument(name: str, value: Any = None) -> Message:
    """An estimator's argument, perhaps with a value, or the flag that sets it."""
    if name not in FLAGS:
        return compose(name) if value is None else compose(name, f"={value}")
    return either(name, FLAGS[name]) if value is None else either(f"{name}={value}", f"{FLAGS[name]} {value}")


def declare_missing(column: Any, values: Iterable[Any]) -> Message:
    """The advice on fillers. It ends a message, so that the flags can be pasted."""
    values = list(values)
    flags = " ".join(f"--missing {shlex.quote(f'{column}={value}')}" for value in values)
    return message(f"give the field's comparator missing={values}.", f"add {flags}", f"add --missing {HIDDEN}")


def hiding(text: str, names: Iterable[str]) -> Message:
    """The text, with these names private too. Messages give a name as its repr."""
    whole = compose(text)
    for name in sorted(map(repr, names), key=len, reverse=True):
        whole.public = whole.public.replace(name, HIDDEN)
    return whole


def message_of(error: BaseException) -> str:
    """What an error or a warning says, with its other readings if it has any."""
    return error.args[0] if len(error.args) == 1 and isinstance(error.args[0], Message) else str(error)


def in_command_terms(text: str) -> str:
    return message(text.command, text.command, text.public, text.kind) if isinstance(text, Message) else text


def printable(text: str) -> str:
    """With escapes for whatever could command a terminal, since names and values come from files."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)

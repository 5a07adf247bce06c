"""The package's one warning category, and saying once what many strata have to say."""

import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)
_SHOWN = 3
# Figures, and the name of the count that a diagnostic picks out, differ between warnings of one kind.
_PARTICULARS = re.compile(r"the count '.*?'|\d[\d,.e+-]*|\b(?:inf|nan)\b")

POOL = "Pool the strata with BayesianLogLinear, or merge similar ones."  # the advice on strata that are too small


class LinkcrWarning(UserWarning):
    """The input or the result is doubtful. The message names the cause."""


def warn(message: str) -> None:
    """Warn from the first line outside the package, which is the one that a user can act on."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LinkcrWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's messages instead of raising them, so that a worker can send them home."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def name_strata(chosen: Sequence[Any], n_strata: int) -> str:
    """For example "4 of 9 strata ('a', 'b', 'c', ...)"."""
    shown = ", ".join(map(repr, chosen[:_SHOWN])) + (", ..." if len(chosen) > _SHOWN else "")
    return f"{len(chosen):,} of {n_strata:,} strata ({shown})"


def summarise_warnings(by_stratum: Mapping[Any, Iterable[str]]) -> list[str]:
    """One message for each kind of warning, in the words of the first stratum that raised it."""
    kinds: dict[str, dict[Any, str]] = {}
    for stratum, messages in by_stratum.items():
        for message in messages:
            kinds.setdefault(_PARTICULARS.sub("#", message), {}).setdefault(stratum, message)
    summaries = []
    for raised in kinds.values():
        first, message = next(iter(raised.items()))
        example = f", as in {first!r}" if len(set(raised.values())) > 1 else ""
        summaries.append(f"In {name_strata(list(raised), len(by_stratum))}{example}: {message}")
    return summaries

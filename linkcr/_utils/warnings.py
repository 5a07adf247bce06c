"""The kinds of warning, raising and collecting them, and saying once what many strata have to say."""

import os
import sys
import textwrap
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from typing import Any

from linkcr._utils.messages import Message, compose, either, printable, private

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_SHOWN_STRATA = 3


class LinkcrWarning(UserWarning):
    """The input or the result is doubtful. The message names the cause, and the subclass tells its sort."""


class InputWarning(LinkcrWarning):
    """A file, a column or a value may not have been read as it was meant."""


class LinkageWarning(LinkcrWarning):
    """The links may be wrong in a way that the interval does not allow for."""


class ConvergenceWarning(LinkcrWarning):
    """A computation has not settled, so its figures depend on the seed or on where it began."""


class SizeWarning(LinkcrWarning):
    """The population size rests on its prior or its model more than on the overlaps."""


class PrivacyWarning(LinkcrWarning):
    """A saved file could point to a person."""


class Kind(Enum):
    """The cause of a warning. Calling one makes a message of that kind. Saved files hold the names."""

    ENCODING = auto(), InputWarning
    LAYOUT = auto(), InputWarning  # titles, notes, headers and sheets
    COLUMN_LEFT_OUT = auto(), InputWarning
    FILLER = auto(), InputWarning
    UNREADABLE = auto(), InputWarning
    CODING = auto(), InputWarning  # a value may mean something else, or lists write it in different ways
    BLANK_RECORDS = auto(), InputWarning
    IDENTICAL_RECORDS = auto(), InputWarning
    TABLE_COLUMN = auto(), InputWarning
    NO_VERDICTS = auto(), InputWarning
    WEAK_FIELDS = auto(), LinkageWarning
    DEPENDENT_FIELDS = auto(), LinkageWarning
    LOOK_ALIKES = auto(), LinkageWarning
    MISSED_PAIRS = auto(), LinkageWarning
    DUPLICATES = auto(), LinkageWarning
    NO_LINKS = auto(), LinkageWarning
    OTHER_MODEL = auto(), LinkageWarning  # the model is not the default one, or not this release's
    NOT_CONVERGED = auto(), ConvergenceWarning
    ENDLESS = auto(), SizeWarning  # the posterior of N has not died away where the computation stops
    NO_UPPER_BOUND = auto(), SizeWarning
    LONG_TAIL = auto(), SizeWarning
    ODD_OVERLAP = auto(), SizeWarning
    SMALL_OVERLAP = auto(), SizeWarning
    MISFIT = auto(), SizeWarning
    UNTESTED = auto(), SizeWarning  # an assumption that the interval takes for certain
    LEFT_OUT = auto(), SizeWarning  # draws, replicates, strata or people
    SMALL_STRATA = auto(), SizeWarning
    ODD_GROUP = auto(), SizeWarning
    IMPUTED = auto(), SizeWarning
    SEE_TABLE = auto(), SizeWarning
    FEW_PEOPLE = auto(), PrivacyWarning

    @property
    def category(self) -> type[LinkcrWarning]:
        return self.value[1]

    def __call__(self, *parts: str, subject: Hashable = None) -> Message:
        whole = compose(*parts)
        whole.kind, whole.subject = self, subject
        return whole


# The lists that collect messages, the innermost last, and whether each keeps its messages from being raised.
_collectors: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("collectors", default=())

BAYESIAN_MODEL = either("BayesianLogLinear", "--model bayesian-loglinear")
DEFAULT_LINKER = either("PartitionLinker", "--linker partition")
POOL = compose("Pool the strata with ", BAYESIAN_MODEL, ", or merge similar ones.")


def kind_of(text: str) -> Kind | None:
    return getattr(text, "kind", None)


def warn(message: str) -> None:
    """Warn from the first line outside the package, which is the one that a user can act on."""
    for messages, holds in reversed(_collectors.get()):
        messages.append(message)
        if holds:
            return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    kind = kind_of(message)
    warnings.warn((kind.category if kind else LinkcrWarning)(message), stacklevel=level)


@contextmanager
def collected_warnings(*, hold: bool = False) -> Iterator[list[str]]:
    """Gather the messages of this thread and of the workers that it starts. With `hold`, they are not raised."""
    messages: list[str] = []
    token = _collectors.set((*_collectors.get(), (messages, hold)))
    try:
        yield messages
    finally:
        _collectors.reset(token)


def with_warnings(lines: Iterable[str], messages: Sequence[str], *, wrap: bool = False) -> str:
    """A result's summary. With `wrap`, it also points to the warnings, as a published figure needs."""
    notice = ["Read the warnings below before you use these figures."] if wrap and messages else []
    notes = [f"Warning: {message}" for message in messages]
    notes = [textwrap.fill(text, 100, subsequent_indent="  ") for text in notes] if wrap else notes
    return printable("\n".join([*notice, *lines, *notes]))


def name_strata(chosen: Sequence[Any], n_strata: int) -> Message:
    """For example "4 of 9 strata ('a', 'b', 'c', ...)"."""
    shown = ", ".join(map(repr, chosen[:_SHOWN_STRATA])) + (", ..." if len(chosen) > _SHOWN_STRATA else "")
    return compose(f"{len(chosen):,} of {n_strata:,} strata ", private(f"({shown})"))


def summarise_warnings(by_stratum: Mapping[Any, Iterable[str]]) -> list[str]:
    """One message for each kind and subject, in the words of the first stratum that raised it."""
    groups: dict[Hashable, dict[Any, str]] = {}
    for stratum, messages in by_stratum.items():
        seen: Counter[Hashable] = Counter()
        for message in messages:
            key = (kind_of(message), getattr(message, "subject", None))
            seen[key] += 1
            groups.setdefault((key, seen[key]) if any(key) else message, {})[stratum] = message
    summaries: list[str] = []
    for raised in groups.values():
        first, message = next(iter(raised.items()))
        example = compose(", as in ", private(repr(first))) if len(set(raised.values())) > 1 else ""
        summaries.append(compose("In ", name_strata(list(raised), len(by_stratum)), example, ": ", message))
    return summaries

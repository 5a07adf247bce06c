"""Saying once what many strata have to say."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_SHOWN = 3
# Figures, and the name of the count that a diagnostic picks out, differ between warnings of one kind.
_PARTICULARS = re.compile(r"the count '.*?'|\d[\d,.e+-]*|\b(?:inf|nan)\b")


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

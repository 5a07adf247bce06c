"""Names that a record gives twice, as a whole name beside its parts or as initials.

Weighed twice, they would join namesakes.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from linkcr.records import Column

_CHECKED_RECORDS = 1000
#: The fewest records with both columns filled that can show that one restates the other.
_LEAST_RECORDS = 20
#: The share of those records that must show it. Errors spoil some, and chance gives a name's initial to about one in
#: ten.
_MOSTLY = 0.7
#: Texts of up to this many letters may be initials, a pet name or a Soundex code.
_SHORT = 4
#: A column with fewer values is a category, such as sex, and restates nothing.
_LEAST_VALUES = 10


def find_restated(columns: Mapping[str, Column]) -> Iterator[tuple[str, list[str], NDArray[np.bool_]]]:
    """Each column that restates others, with those others, and the records in which they make it needless."""
    texts = {name: _sample(own) for name, own in columns.items() if own.values.dtype == object}
    texts = {name: own for name, own in texts.items() if len(set(own)) > _LEAST_VALUES}
    names = [name for name, own in texts.items() if _mostly(own, own, lambda text, _: not any(map(str.isdigit, text)))]
    is_short = {name: _mostly(own, own, lambda text, _: len(text) <= _SHORT) for name, own in texts.items()}

    def restated(name: str, sources: list[str]) -> tuple[str, list[str], NDArray[np.bool_]]:
        del texts[name]
        return name, sources, np.all([columns[source].codes >= 0 for source in sources], axis=0)

    for name in [name for name in texts if is_short[name]]:
        longer = (other for other in names if not is_short[other])
        if sources := [other for other in longer if _mostly(texts[name], texts[other], _has_initial)]:
            yield restated(name, sources)
    for whole in names:
        parts = [part for part in names if {whole, part} <= texts.keys() and part != whole]
        if len(parts := [part for part in parts if _mostly(texts[whole], texts[part], _holds)]) > 1:
            yield restated(whole, parts)  # the parts stay, as they have roles of their own
    for whole, part in permutations(names, 2):
        if {whole, part} <= texts.keys() and _mostly(texts[whole], texts[part], _holds):
            yield restated(part, [whole])


def _sample(column: Column) -> list[str]:
    codes = column.codes[:: len(column.codes) // _CHECKED_RECORDS + 1]
    return [column.values[code] if code >= 0 else "" for code in codes.tolist()]


def _mostly(one: list[str], other: list[str], test: Callable[[str, str], bool]) -> bool:
    """Whether most records that have both values pass the test."""
    filled, failed = [(a, b) for a, b in zip(one, other, strict=True) if a and b], 0
    for a, b in filled:
        failed += not test(a, b)
        if (len(filled) - failed) / len(filled) <= _MOSTLY:
            return False
    return len(filled) >= _LEAST_RECORDS


def _holds(whole: str, part: str) -> bool:
    return set(part.split()) <= set(whole.split())


def _has_initial(short: str, name: str) -> bool:
    return name[0] in short

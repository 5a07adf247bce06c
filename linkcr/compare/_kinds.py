"""From the `fields` argument to comparators."""

from collections.abc import Iterable, Mapping
from typing import Any

from linkcr.compare._base import Comparator, Exact
from linkcr.compare._names import Name
from linkcr.compare._quantities import Date, Difference
from linkcr.compare._strings import Code
from linkcr.compare._words import Text
from linkcr.records import Column, Lists, check_fields, infer_kinds

KINDS: dict[str, Comparator] = {
    "name": Name(),
    "text": Text(),
    "code": Code(),
    "exact": Exact(),
    "number": Difference(),
    "date": Date(),
}


def choose_fields(lists: Lists, fields: Any, exclude: Iterable[str] = ()) -> dict[str, str | Comparator]:
    """The checked `fields`, or the columns that the lists share with their inferred kinds."""
    if fields is None:
        return dict(infer_kinds(lists, tuple(exclude)))
    if not isinstance(fields, Mapping):
        raise TypeError(f"fields must map each column to its kind, as in {{'given': 'name'}}; got {fields!r}.")
    if not fields:
        raise ValueError("fields is empty: name at least one column to compare, or pass None to infer them.")
    check_fields(len(fields))
    for name, kind in fields.items():
        if not isinstance(kind, Comparator) and not (isinstance(kind, str) and kind in KINDS):
            raise ValueError(
                f"Field {name!r} has the unknown kind {kind!r}. Use one of {', '.join(map(repr, KINDS))}, "
                "or an object from linkcr.compare such as Name()."
            )
    return dict(fields)


def comparator_for(kind: str | Comparator) -> Comparator:
    return KINDS[kind] if isinstance(kind, str) else kind


def code_fields(lists: Lists, fields: Mapping[str, str | Comparator]) -> dict[str, Column]:
    """Each field's column, read as its comparator reads it. The lists remember the result."""
    return {name: comparator_for(kind)._code(lists, name) for name, kind in fields.items()}

"""Columns by which people are counted, such as sex, age and place, as codes for their values."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.messages import compose, either, private
from linkcr._utils.validation import check_number
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import Cells
from linkcr.records._columns import Column, code_labels
from linkcr.records._dates import looks_like_dates
from linkcr.records._doubts import warn_of_scales, warn_of_unshared_categories
from linkcr.records._fillers import FILLER_NUMBERS, FILLER_WORDS
from linkcr.records._kinds import KIND_SHARE, has_identifier_header, header_words, looks_like_numbers, sample_texts
from linkcr.records._lists import Lists, find_column, header_key
from linkcr.records._numbers import NotNumbersError

COVARIATE_KINDS = ("category", "number", "year")
# A covariate is refused as an identifier if it has more distinct values than this for each person, and more than
# `_MANY_CATEGORIES`, since a short list may happen to repeat few values.
_MOST_VALUES_PER_PERSON = 0.4
_MANY_CATEGORIES = 20
_MANY_NUMBERS = 150  # more than there are ages, so that those are not taken for row numbers

Codes = NDArray[np.int32]
Form = str | tuple[float, ...] | None  # a tuple holds the cuts between bands, and None leaves it to the values


@dataclass(frozen=True)
class Covariate:
    """A column by which people are counted, with its `values` in the order in which they are shown.

    A record's code is a position among the values, or -1 if it has none.
    """

    name: str
    values: tuple[Any, ...]
    is_number: bool

    def as_kind(self, kind: Form) -> "tuple[Covariate, Codes]":
        """The covariate in another form, and the new code of each old one. A last entry keeps -1 as -1."""
        same = np.append(np.arange(len(self.values)), -1).astype(np.int32)
        if kind is None or kind == "category":
            return replace(self, is_number=self.is_number and kind is None), same
        if not self.is_number:
            raise ValueError(
                compose(
                    f"The covariate {self.name!r} holds categories, such as ",
                    private(repr(self.values[0])),
                    ", and not numbers.",
                )
            )
        if isinstance(kind, str):
            return self, same
        cuts = [f"{cut:.10g}" for cut in kind]
        labels = [f"under {cuts[0]}", *(f"{a} to under {b}" for a, b in pairwise(cuts)), f"{cuts[-1]} and over"]
        used, codes = np.unique(np.searchsorted(kind, self.values, side="right"), return_inverse=True)
        return Covariate(self.name, tuple(labels[band] for band in used), False), np.append(codes, -1).astype(np.int32)


def read_kinds(covariates: Any) -> dict[str, Form]:
    """The argument `covariates`, checked: some columns' names, or a mapping from each to its kind or its cuts."""
    if covariates is None:
        return {}
    if isinstance(covariates, Mapping):
        given = list(covariates.items())
    else:
        several = isinstance(covariates, Iterable) and not isinstance(covariates, str | bytes)
        given = [(name, None) for name in (covariates if several else [covariates])]
    kinds: dict[str, Form] = {}
    for name, kind in given:
        if not isinstance(name, Hashable):
            raise TypeError(f"covariates must name columns; got {type(name).__name__}.")
        if header_key(name) in map(header_key, kinds):
            raise ValueError(f"The covariate {name!r} is named more than once.")
        kinds[str(name)] = _checked_kind(name, kind)
    return kinds


def _checked_kind(name: Hashable, kind: Any) -> Form:
    if kind is None or (isinstance(kind, str) and kind in COVARIATE_KINDS):
        return kind
    if isinstance(kind, Iterable) and not isinstance(kind, str | bytes):
        cuts = tuple(check_number(f"A cut of the covariate {name!r}", cut) for cut in kind)
        if cuts and all(low < high for low, high in pairwise(cuts)):
            return cuts
    raise ValueError(
        f"The covariate {name!r} must be one of {', '.join(map(repr, COVARIATE_KINDS))}, or rising numbers at which "
        f"to cut it into bands, such as [15, 45, 65]; got {kind!r}."
    )


def code_covariate(
    lists: Lists, name: str, kind: Form, comparator: Any = None, people: int | None = None
) -> tuple[Covariate, Codes]:
    """A column with each record's code. If it is a field too, its `comparator` knows its fillers and its dates' order.

    `people` is the number that the records stand for, if they are rows of a table.
    """
    form = {"category": "category", "year": "date"}.get(kind) if isinstance(kind, str) else None
    form = form or _form(lists, name, needs_number=kind is not None)
    own = getattr(comparator, "missing", ())
    try:
        column = code_labels(lists, name, form, FILLER_WORDS, own, dayfirst=getattr(comparator, "dayfirst", None))
    except NotNumbersError as error:  # it may have no comparator to declare its fillers to, so it needs its own advice
        raise ValueError(
            compose(
                f"The covariate {name!r} is taken for a number, but holds {error.example!r}. Correct it, make it "
                "blank, or ",
                either("say that it is a category", "give it as --covariate COLUMN=category"),
                ".",
            )
        ) from None
    covariate, codes = _years(column) if form == "date" else (_values(lists, column, form), column.codes)
    if not covariate.values:
        raise ValueError(f"The covariate {name!r} is empty: no record has a value.")
    by_list = {own: codes[records] for own, records in zip(lists.names, lists.members, strict=True)}
    if form == "category":
        warn_of_unshared_categories(name, column.values, by_list)
    elif form == "number":
        warn_of_scales(name, column.values, by_list)
        if fillers := [value for value in (covariate.values[0], covariate.values[-1]) if value in FILLER_NUMBERS]:
            warn(
                Kind.FILLER(
                    f"The covariate {name!r} holds ",
                    private(f"'{fillers[0]}'"),
                    ". If that stands for an unknown value, make those cells blank, so that they are imputed.",
                )
            )
    if kind in (None, "category") and _identifies_people(covariate, int(people or np.count_nonzero(codes >= 0))):
        raise ValueError(
            compose(
                f"The covariate {name!r} has {len(covariate.values):,} different values, so it seems to identify "
                "people and not to group them. Leave it out, or if it is a measurement, ",
                either("say that it is a number", "give it as --covariate COLUMN=number"),
                ".",
            )
        )
    covariate, recoded = covariate.as_kind(kind)
    return covariate, recoded[codes]


def _form(lists: Lists, name: str, *, needs_number: bool) -> str:
    found: list[Cells] = [cells for cells in lists.cells(name) if cells is not None]
    texts, weights = sample_texts(found)
    known = [i for i, text in enumerate(texts) if text.casefold() not in FILLER_WORDS]
    texts, weights = [texts[i] for i in known], [weights[i] for i in known]
    if texts and np.average(looks_like_dates(texts), weights=weights) >= KIND_SHARE:
        return "date"
    if needs_number:
        return "number"
    is_coded = _categories(lists, name) or any(text[:1] == "0" and text[1:2].isdigit() for text in texts)
    is_number = texts and not is_coded and np.average(looks_like_numbers(texts), weights=weights) >= KIND_SHARE
    return "number" if is_number else "category"


def _categories(lists: Lists, name: str) -> list[Any]:
    """The declared categories, from the first list in which the column is a pandas categorical."""
    for frame in lists.frames:
        position = find_column(frame, name, "A list")
        if position is not None and isinstance(dtype := frame.dtypes.iloc[position], pd.CategoricalDtype):
            return list(dtype.categories)
    return []


def _years(column: Column) -> tuple[Covariate, Codes]:
    years = column.values[:, 0]
    known = np.unique(years[years > 0])
    codes = np.append(np.where(years > 0, np.searchsorted(known, years), -1), -1).astype(np.int32)
    return Covariate(column.name, tuple(known.tolist()), True), codes[column.codes]


def _values(lists: Lists, column: Column, form: str) -> Covariate:
    """Categories are spelled as in their first record, and put in order. That changes the column's codes."""
    if form == "number":
        return Covariate(column.name, tuple(map(plain_value, column.values)), True)
    codes, first = np.unique(column.codes, return_index=True)
    labels = [plain_value(value) for value in lists.written(column.name, first[codes >= 0])]
    labels = [" ".join(label.split()) if isinstance(label, str) else label for label in labels]
    order = list(range(len(labels)))
    if declared := {label: place for place, label in enumerate(_categories(lists, column.name))}:
        order.sort(key=lambda code: declared.get(labels[code], len(declared)))
    elif not any(isinstance(label, str) for label in labels) and len(set(map(type, labels))) == 1:
        order.sort(key=labels.__getitem__)
    column.codes[:] = np.append(np.argsort(order), -1)[column.codes]
    return Covariate(column.name, tuple(labels[code] for code in order), False)


def plain_value(value: Any) -> Any:
    """The value as a Python scalar, with 1985.0 as 1985, since a missing cell turns whole numbers into floats."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _identifies_people(covariate: Covariate, n_people: int) -> bool:
    values = covariate.values
    if len(values) <= max(_MOST_VALUES_PER_PERSON * n_people, _MANY_CATEGORIES):
        return False
    if not covariate.is_number or has_identifier_header(header_words(covariate.name)):
        return True
    is_whole = all(isinstance(value, int) for value in values)
    is_dense = values[-1] - values[0] < 3 * len(values)  # as row numbers are
    return is_whole and is_dense and len(values) > _MANY_NUMBERS

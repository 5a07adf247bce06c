"""Splitting the whole names of one list into the columns that another list has for their parts."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations, pairwise, permutations
from math import log
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.warnings import collected_warnings
from linkcr.compare._habits import LEAST_RECORDS
from linkcr.compare._roles import role_by_header
from linkcr.records import MOST_FIELDS, Lists, among, any_cells, filler_texts, fold_text, header_key

_CHECKED_RECORDS = 1000  # of the list with whole names
_GLANCED_RECORDS = 5
#: The most columns into which a whole name is split: two given names and two family names.
_MOST_PARTS = 4
#: The words beyond these go to the last part, which bounds the ways to cut a name.
_MOST_WORDS = 8
#: This share of the split names must be found in the other list, as other words would not be.
_LEAST_SHARE = 0.02
#: The count of a word that a column lacks, which keeps every cut possible.
_UNSEEN = 0.1

Texts = list[str]


class _Split(NamedTuple):
    """`found` counts the names that the other list then holds too."""

    found: int
    whole: str
    parts: tuple[str, ...]
    vocabularies: list[Counter[str]]


def split_whole_names(lists: Lists, fields: Mapping[str, Any] | None = None) -> tuple[Lists, list[str]]:
    """The lists with the parts filled in, and a sentence on each that was split. Only given `fields` can be parts."""
    keys = None if fields is None else set(map(header_key, fields))
    filled = [_filled_columns(lists, k) for k in range(len(lists.names))]
    if all(own.keys() == filled[0].keys() for own in filled) or max(map(len, filled)) > MOST_FIELDS:
        return lists, []
    names = [{key: name for key, name in own.items() if _may_be_name(lists, k, name)} for k, own in enumerate(filled)]
    found = []
    for k, own in enumerate(names):
        splits = []
        for j, theirs in enumerate(names):
            theirs = {key: name for key, name in theirs.items() if keys is None or key in keys}
            lacking = [name for key, name in theirs.items() if key not in filled[k]]
            for key, whole in own.items() if lacking else ():
                # A list may keep the whole name under the header of one part.
                splits += _splits(lists, k, whole, j, [*lacking, theirs[key]] if key in theirs else lacking)
        if splits:
            best = max(splits, key=lambda split: split.found)
            codes, distinct = pd.factorize(np.array(_fold(_written(lists, k, best.whole)), object))
            distinct[among(distinct.tolist(), _fillers(fields or {}, [best.whole, *best.parts]))] = ""
            parts = np.array([_cut(text.split(), best.vocabularies) for text in distinct], object)[codes]
            cells: dict[str, Any] = dict(zip(best.parts, parts.T, strict=True))
            if header_key(best.whole) in (keys or set()) - set(map(header_key, cells)):
                cells[best.whole] = None  # it stays a field, and would count the name a second time
            lists = lists.rewritten(k, cells, drop=best.whole)
            found.append(
                f"List {lists.names[k]!r} has whole names in {best.whole!r}, so they were split into "
                f"{' and '.join(map(repr, best.parts))}."
            )
    return lists, found


def _fillers(fields: Mapping[str, Any], columns: Collection[str]) -> Texts:
    keys = set(map(header_key, columns))
    declared = (getattr(kind, "missing", ()) for name, kind in fields.items() if header_key(name) in keys)
    return fold_text([text for missing in declared for text in filler_texts(missing)])


def _filled_columns(lists: Lists, k: int) -> dict[str, str]:
    frame, reserved = lists.frames[k], set(map(header_key, lists.reserved))
    rows, keys = lists.row[lists.members[k]], list(map(header_key, frame.columns))
    times = Counter(keys)
    return {
        key: str(frame.columns[position])
        for position, key in enumerate(keys)
        if key not in reserved and times[key] == 1 and _is_filled(frame.iloc[:, position], rows)
    }


def _is_filled(column: pd.Series, rows: NDArray[np.integer]) -> bool:
    """The first cells nearly always show that it is, which saves folding the rest."""
    first = (cell for cell in column.take(rows[:_GLANCED_RECORDS]) if isinstance(cell, str))
    return any(re.search("[a-zA-Z0-9]", cell) for cell in first) or bool(_first_filled(column.take(rows)))


def _may_be_name(lists: Lists, k: int, column: str) -> bool:
    texts = _first_filled(_written(lists, k, column))
    lettered = sum(len(text) > 1 and not any(map(str.isdigit, text)) for text in texts) / len(texts)
    return role_by_header(column) in (None, "own", "family") and lettered > 0.5 and len(set(texts)) > 2 * LEAST_RECORDS


def _fold(column: pd.Series) -> Texts:
    with collected_warnings(hold=True):
        cells = any_cells(column, "")
    return np.array([*fold_text(cells.text), ""], object)[cells.codes].tolist()


def _first_filled(column: pd.Series) -> Texts:
    """A column's first values, however far down they begin. Folding all of a long one would be slow."""
    texts = list(filter(None, _fold(column.iloc[:_CHECKED_RECORDS])))
    return texts if 2 * len(texts) > _CHECKED_RECORDS else list(filter(None, _fold(column)))[:_CHECKED_RECORDS]


def _written(lists: Lists, k: int, column: str) -> pd.Series:
    return pd.Series(lists.written(column, lists.members[k]), dtype=object)


def _splits(lists: Lists, k: int, whole: str, j: int, offered: Sequence[str]) -> list[_Split]:
    """The ways to cut a column of list k, in some order, that give names of list j."""
    sample = [text.split() for text in _first_filled(_written(lists, k, whole))]
    if len(offered) < 2 or np.mean([len(words) > 1 for words in sample]) < 0.5:
        return []
    columns = {name: _fold(_written(lists, j, name)) for name in offered}
    counts = {name: Counter(" ".join(texts).split()) for name, texts in columns.items()}
    for own in counts.values():  # any name may be cut to its initial
        own.update(Counter(word[0] for word in own))
    held = {name: np.mean([any(word in own for word in words) for words in sample]) for name, own in counts.items()}
    parts = sorted((name for name in offered if held[name] >= _LEAST_SHARE), key=lambda name: -held[name])[:_MOST_PARTS]
    least, splits = max(LEAST_RECORDS, _LEAST_SHARE * min(len(sample), len(lists.members[j]))), []
    for order in (order for size in range(2, len(parts) + 1) for order in permutations(parts, size)):
        vocabularies = [counts[name] for name in order]
        known = set(map(_openings, zip(*(columns[name] for name in order), strict=True)))
        known |= {(*name[:n], name[n][:1], *name[n + 1 :]) for name in known for n in range(len(order))}
        cut = {_openings(_cut(words, vocabularies)) for words in sample}
        if (found := sum(all(name) for name in cut & known)) >= least:
            splits.append(_Split(found * len(order), whole, order, vocabularies))
    return splits


def _openings(parts: Sequence[str]) -> tuple[str, ...]:
    """The first word of each part, since one list may leave out second names."""
    return tuple(part.partition(" ")[0] for part in parts)


def _cut(words: Texts, vocabularies: Sequence[Counter[str]]) -> Texts:
    """The parts, in order, under which the words are likeliest. With too few words, some parts stay empty."""
    n_parts, n_words = len(vocabularies), min(len(words), _MOST_WORDS)
    if n_words < n_parts:
        ways = [np.searchsorted(own, range(n_parts + 1)).tolist() for own in combinations(range(n_parts), n_words)]
    else:
        ways = [[0, *cuts, len(words)] for cuts in combinations(range(1, n_words), n_parts - 1)]

    def score(ends: list[int]) -> float:
        spans = zip(vocabularies, pairwise(ends), strict=True)
        return sum(log(own[word] + _UNSEEN) for own, (first, end) in spans for word in words[first:end])

    best = max(reversed(ways), key=score) if len(ways) > 1 else ways[0]  # an unknown middle word is a given name
    return [" ".join(words[first:end]) for first, end in pairwise(best)]

"""Which columns of a capture table are lists, and which hold histories, numbers of people or replicates."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._table_columns import COUNT, DRAW, RESERVED, read_counts, read_membership
from linkcr._utils.messages import either
from linkcr._utils.typing import Integers
from linkcr._utils.warnings import Kind
from linkcr.records import as_text, header_words

# A header alone settles nothing: N may number the rows, and IMP may be a list. The values must fit too.
_COUNTS = re.compile(r"freq(uency|uencies)?|counts|frecuencia|anzahl")
_PERHAPS_COUNTS = re.compile(r"n|number|total|(n|no|num|number)( of)? (people|persons|cases|obs)")
_DRAWS = re.compile(r"(draws?|replica(te|tion)?s?|imp|imputa[tc]ion)( (id|no|number))?")
_PERHAPS_DRAWS = re.compile(r"(rep|run|boot\w*|sample|(mi )?m|data ?set|iter(ation)?|sim(ulation)?)( (id|no|number))?")
_HISTORY = re.compile(r"ch|((capture|encounter) )?(history|histories|pattern)")
_TRAIT = re.compile(r"(is )?(fe)?male|(wo)?man|sex[eo]?|gender|urban|rural|adult|child|minor|married|civilian")
_LEAST_EXPECTED = 10  # people on one column alone, of whom chance leaves none once in 20,000 tables
_MOST_TALLIED, _FILLED_SHARE = 20_000, 0.1  # rows, and their share of the grid of their values
# How far the lists' lengths differ between replicates, in Poisson sds. Imputations keep them, and bootstraps do not.
# Two groups of people of one size come within the first in about one table of three lists in fifty.
_SAME_LENGTHS, _LIKE_LENGTHS = 0.5, 8
_NAME_THE_LISTS = either("name the lists with lists=", "name each list with --list")


def in_usual_form(
    frame: pd.DataFrame, lists: Sequence[str] | None, taken: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The frame with a column for each list and the reserved names; and the lists that came from histories.

    The columns in `taken` are the user's covariates.
    """
    free = [name for name in frame.columns if name not in (*RESERVED, *taken)]
    of_histories: list[str] = []
    if frame.empty:
        return frame, of_histories
    ticked = [name for name in free if _is_ticked(frame[name])]
    for name in (name for name in free if name not in ticked) if lists is None or not set(lists) <= set(free) else ():
        if (on_lists := _histories(frame[name], lists, may_be_unnamed=len(ticked) < 2)) is not None:
            frame = pd.concat([on_lists, frame.drop(columns=[name, *on_lists], errors="ignore")], axis=1)
            free, of_histories = [own for own in free if own != name], list(on_lists)
            break
    named = of_histories or [name for name in lists or () if name in frame]
    aliases = [name for name in ticked if any(own.fullmatch(header_words(name)) for own in (_COUNTS, _DRAWS))]
    on = _on_lists(frame, named or [name for name in ticked if name not in aliases])
    # Where some rows are on no other list, such a column is a list after all.
    free = [name for name in free if name not in named and (named or name not in aliases or on.any(axis=1).all())]
    if COUNT not in frame and (counts := [name for name in free if _holds_counts(frame, name, on)]):
        frame = frame.rename(columns={_the_one(counts, COUNT): COUNT})
    if DRAW not in frame and (draws := [name for name in free if name in frame and _holds_draws(frame, name, on)]):
        frame = frame.rename(columns={_the_one(draws, DRAW): DRAW})
    return frame, of_histories


def _is_ticked(column: pd.Series) -> bool:
    return bool((read_membership(column) >= 0).all())


def _on_lists(frame: pd.DataFrame, lists: Sequence[str]) -> NDArray[np.bool_]:
    return np.reshape([read_membership(frame[name]) > 0 for name in lists], (len(lists), len(frame))).T.astype(bool)


def _the_one(names: list[str], usual: str) -> str:
    if len(names) > 1:
        raise ValueError(f"Both {names[0]!r} and {names[1]!r} could be the column {usual!r}. Give one that name.")
    return names[0]


def _holds_counts(frame: pd.DataFrame, name: str, on: NDArray[np.bool_]) -> bool:
    is_sure, is_possible = (own.fullmatch(header_words(name)) for own in (_COUNTS, _PERHAPS_COUNTS))
    if not (is_sure or is_possible):
        return False
    numbers = _whole_numbers(frame[name])
    if np.array_equal(numbers, on.sum(axis=1)) and numbers.max() > 1:  # the times that a person was listed
        return False
    is_serial = (np.diff(numbers) == 1).all()
    return bool(is_sure or (numbers.max() > 1 and not is_serial and _is_tallied(frame.drop(columns=name))))


def _holds_draws(frame: pd.DataFrame, name: str, on: NDArray[np.bool_]) -> bool:
    if not _DRAWS.fullmatch(header_words(name)):
        return False
    people = read_counts(frame[COUNT]) if COUNT in frame else np.ones(len(frame), np.int64)
    return _spread_of_lengths(frame[name], on, people) <= (_SAME_LENGTHS if _is_ticked(frame[name]) else _LIKE_LENGTHS)


def _spread_of_lengths(column: pd.Series, on: NDArray[np.bool_], people: Integers) -> float:
    """The widest range of a list's length over the column's values, in Poisson standard deviations."""
    codes, values = pd.factorize(column)
    if codes.min() < 0 or len(values) > len(column) / 2 or not on.size:
        return np.inf
    lengths = np.array([np.bincount(codes, people * own) for own in on.T])
    return float((np.ptp(lengths, axis=1) / np.sqrt(lengths.mean(axis=1) + 1)).max())


def _histories(column: pd.Series, lists: Sequence[str] | None, *, may_be_unnamed: bool) -> pd.DataFrame | None:
    """A column for each list, if this one holds strings such as "011". Held as numbers, they lack leading zeros."""
    codes, values = pd.factorize(column)
    texts = [as_text(value).strip() for value in values]
    width, is_binary = max(map(len, texts), default=0), [re.fullmatch("[01]+", text) is not None for text in texts]
    if _HISTORY.fullmatch(header_words(column.name)):
        is_history = any(is_binary) and (may_be_unnamed or all(is_binary))
    else:
        is_history = may_be_unnamed and all(is_binary) and all(len(text) == width for text in texts)
    if width < 2 or not is_history:
        return None
    if lost_zeros := not any(text.startswith("0") for text in texts):
        width = max(width, len(lists or ()))
    fits = np.append(
        [own and (lost_zeros or len(text) == width) for own, text in zip(is_binary, texts, strict=True)], False
    )
    if not fits[codes].all():
        row = int(fits[codes].argmin())
        found = "is blank" if codes[row] < 0 else f"has {texts[codes[row]][:40]!r}"
        raise ValueError(
            f"Column {column.name!r} must hold histories of {width} zeros and ones; row {row + 1} {found}."
        )
    names = [f"list{k + 1}" for k in range(width)]
    if lists is not None and len(lists) == width and not set(lists) <= set(names):
        names = list(lists)
    return pd.DataFrame(np.array([list(map(int, text.zfill(width))) for text in texts])[codes], column.index, names)


def layout_doubts(
    frame: pd.DataFrame, lists: Sequence[str], unused: Sequence[str], people: Integers, *, guessed: bool
) -> Iterator[str]:
    """Warnings of columns that may have been misread.

    `unused` columns are neither lists, covariates nor reserved. The lists were `guessed` if nobody named them.
    """
    on = _on_lists(frame, lists)
    if guessed and len(lists) > 2:
        yield from _traits_among(lists, on, people)
    if COUNT not in frame and len(frame) <= _MOST_TALLIED:
        numbers = [name for name in unused if _whole_numbers(frame[name]).max() > 1]
        if _is_tallied(frame.drop(columns=numbers)):
            hint = f", as {numbers[0]!r} may" if numbers else ""
            yield Kind.TABLE_COLUMN(
                f"The capture table has no column 'count', so each of its {len(frame):,} rows is read as one person. "
                f"If a row stands for several, and a column gives their number{hint}, call it 'count'."
            )
    for name in unused if DRAW not in frame else ():
        is_named = any(own.fullmatch(header_words(name)) for own in (_DRAWS, _PERHAPS_DRAWS))
        most = _LIKE_LENGTHS if is_named else -1 if _is_ticked(frame[name]) else _SAME_LENGTHS
        if _spread_of_lengths(frame[name], on, people) <= most and (n_values := frame[name].nunique()) > 1:
            yield Kind.TABLE_COLUMN(
                f"The {n_values:,} values of column {name!r} have lists of about the same lengths, and were added up. "
                "If they are replicates of one table, N is that many times too high: call the column 'draw'."
            )


def _traits_among(lists: Sequence[str], on: NDArray[np.bool_], people: Integers) -> Iterator[str]:
    """A trait is nobody's only list, although a list that many have would have found some whom the others missed."""
    sizes, times = (people @ on).astype(float), on.sum(axis=1)
    for k, name in enumerate(lists):
        others, rest = np.delete(sizes, k), times - on[:, k]
        missed = (others.sum() ** 2 - others @ others) / (people @ (rest * (rest - 1.0)) + 2) - people @ (rest > 0)
        expected = missed * sizes[k] / max(people.sum(), 1)
        if not people[rest == 0].any() and (expected >= _LEAST_EXPECTED or _TRAIT.fullmatch(header_words(name))):
            yield Kind.TABLE_COLUMN(
                f"Column {name!r} was taken for a list, but nobody is on it alone, though {sizes[k]:,.0f} people have "
                "it. If it describes people, as a sex does, N is far too low: give it as a covariate, or ",
                _NAME_THE_LISTS,
                ".",
            )


def _is_tallied(rows: pd.DataFrame) -> bool:
    """Whether the rows fill much of the grid of their columns' values, and none comes twice. People would repeat.

    A column whose values seldom repeat, such as a label or a percentage, is no part of the grid.
    """
    if not 2 < len(rows) <= _MOST_TALLIED:
        return False
    texts = rows.astype(str)
    n_values = texts.nunique().to_numpy(float)
    in_grid = n_values <= len(rows) / 2 + 1
    fills_grid = in_grid.any() and np.log(n_values[in_grid].clip(1)).sum() <= np.log(len(rows) / _FILLED_SHARE)
    return bool(fills_grid and not texts.loc[:, in_grid].duplicated().any())


def _whole_numbers(column: pd.Series) -> Integers:
    """The column as counts, or as zeros if any of its cells is not one."""
    try:
        return read_counts(column)
    except ValueError:
        return np.zeros(len(column), np.int64)

"""Which columns of a capture table are lists, and which hold histories, numbers of people or replicates."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._table_columns import COUNT, DRAW, RESERVED, read_membership
from linkcr._utils.messages import either
from linkcr._utils.typing import Integers
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import as_text
from linkcr.records._kinds import header_words

# Other names for the reserved columns. Those of the second set could name a list too, if they hold only 0 and 1.
_ALIASES = {
    COUNT: (
        "freq(uency|uencies)?|counts|frecuencia|anzahl",
        "n|(n|no|num|number)( of)? (people|persons|cases|obs)|number",
    ),
    DRAW: ("draws|replica(te|tion)?s?|imp(utation)?( number| id)?", "rep|iter(ation)?|sim(ulation)?"),
}
_HISTORY = re.compile(r"ch|((capture|encounter) )?(history|histories|pattern)")
_TRAIT = re.compile(r"(is )?(fe)?male|(wo)?man|sex[eo]?|gender|urban|rural|adult|child|minor|married|civilian")
_LEAST_EXPECTED = 10  # people on one column alone, of whom chance leaves none once in 20,000 tables
_MOST_TALLIED, _FILLED_SHARE = 20_000, 0.1  # rows, and their share of the grid
_SAME_TOTALS = 0.005  # replicates have the same lists, whereas groups of people differ by chance
_NAME_THE_LISTS = either("name the lists with lists=", "name each list with --list")


def in_usual_form(
    frame: pd.DataFrame, lists: Sequence[str] | None, taken: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The frame with a column for each list and the reserved names; and the lists that came from histories.

    The columns in `taken` are the user's covariates.
    """
    free = [name for name in frame.columns if name not in (*RESERVED, *taken, *(lists or ()))]
    for usual, (sure, possible) in _ALIASES.items():
        found = [
            name
            for name in free
            if re.fullmatch(sure, header_words(name))
            or (re.fullmatch(possible, header_words(name)) and (read_membership(frame[name]) < 0).any())
        ]
        if usual not in frame and len(found) > 1:
            raise ValueError(f"Both {found[0]!r} and {found[1]!r} could be the column {usual!r}. Give one that name.")
        if usual not in frame and found:
            frame, free = frame.rename(columns={found[0]: usual}), [name for name in free if name != found[0]]
    if lists is not None and set(lists) <= set(frame.columns):
        return frame, []
    for name in free:
        if (on_lists := _histories(frame[name], lists)) is not None:
            return pd.concat([on_lists, frame.drop(columns=[name, *on_lists], errors="ignore")], axis=1), list(on_lists)
    return frame, []


def _histories(column: pd.Series, lists: Sequence[str] | None) -> pd.DataFrame | None:
    """A column for each list, if this one holds strings such as "011". Held as numbers, they lack leading zeros."""
    codes, values = pd.factorize(column)
    texts, is_named = [as_text(value).strip() for value in values], _HISTORY.fullmatch(header_words(column.name))
    width = max(map(len, texts), default=0)
    if width < 2 or not (is_named or all(re.fullmatch(f"[01]{{{width}}}", text) for text in texts)):
        return None
    if len(lists or ()) > width and not any(text[0] == "0" for text in texts):
        width = len(lists or ())
    lost_zeros = not any(text.startswith("0") for text in texts)
    for row, code in enumerate(codes.tolist()):
        if code < 0 or not re.fullmatch("[01]+", texts[code]) or not (lost_zeros or len(texts[code]) == width):
            found = "is blank" if code < 0 else f"has {texts[code][:40]!r}"
            raise ValueError(
                f"Column {column.name!r} must hold histories of {width} zeros and ones; row {row + 1} {found}."
            )
    names = list(lists) if lists is not None and len(lists) == width else [f"list{k + 1}" for k in range(width)]
    digits = np.array([list(map(int, text.zfill(width))) for text in texts])
    return pd.DataFrame(digits[codes], column.index, names)


def warn_of_layout(
    frame: pd.DataFrame, lists: Sequence[str], unused: Sequence[str], cells: Integers, people: Integers, guessed: bool
) -> None:
    """`unused` columns are neither lists, covariates nor reserved. The lists were `guessed` if nobody named them."""
    traits = _traits_among(lists, cells, people) if guessed else ()
    for message in (*traits, *_uncounted(frame, unused), *_replicates(frame, unused, cells, people)):
        warn(message)


def _traits_among(lists: Sequence[str], cells: Integers, people: Integers) -> Iterator[str]:
    """A trait is nobody's only list, although a list that many have would have found some whom the others missed."""
    on = cells[:, None] >> np.arange(len(lists)) & 1
    sizes, times = (people @ on).astype(float), on.sum(axis=1)
    for k, name in enumerate(lists if len(lists) > 2 else ()):
        others, rest = np.delete(sizes, k), times - on[:, k]
        recaptures = people @ (rest * (rest - 1.0))
        missed = (others.sum() ** 2 - others @ others) / (recaptures + 2) - people @ (rest > 0)
        expected = missed * sizes[k] / max(people.sum(), 1)
        if not people[cells == 1 << k].any() and (expected >= _LEAST_EXPECTED or _TRAIT.fullmatch(header_words(name))):
            yield Kind.TABLE_COLUMN(
                f"Column {name!r} was taken for a list, but nobody is on it alone, though {sizes[k]:,.0f} people have "
                "it. If it describes people, as a sex does, N is far too low: give it as a covariate, or ",
                _NAME_THE_LISTS,
                ".",
            )


def _uncounted(frame: pd.DataFrame, unused: Sequence[str]) -> Iterator[str]:
    numbers = [name for name in unused if _whole_numbers(frame[name]).max() > 1]
    used = frame.drop(columns=numbers)
    if COUNT not in frame and _is_tallied(used):
        hint = f", as {numbers[0]!r} may" if numbers else ""
        yield Kind.TABLE_COLUMN(
            f"The capture table has no column 'count', so each of its {len(frame):,} rows is read as one person. If a "
            f"row stands for several, and a column gives their number{hint}, call it 'count'."
        )


def _is_tallied(rows: pd.DataFrame) -> bool:
    """Whether the rows fill much of the grid of their columns' values, and none comes twice. People would repeat."""
    if not 2 < len(rows) <= _MOST_TALLIED:
        return False
    texts = rows.astype(str)
    n_values = texts.nunique().to_numpy(float)
    fills_grid = n_values.max() <= len(rows) / 2 + 1 and np.log(n_values).sum() <= np.log(len(rows) / _FILLED_SHARE)
    return bool(fills_grid and not texts.duplicated().any())


def _replicates(frame: pd.DataFrame, unused: Sequence[str], cells: Integers, people: Integers) -> Iterator[str]:
    on = cells[:, None] >> np.arange(int(cells.max()).bit_length()) & 1
    for name in unused if DRAW not in frame else ():
        codes, values = pd.factorize(frame[name])
        if (
            codes.min() >= 0
            and 2 <= len(values) <= len(frame) / 2
            and on.size
            and (read_membership(frame[name]) < 0).any()
        ):
            sizes = np.array([np.bincount(codes, people * own) for own in on.T])
            if (np.ptp(sizes, axis=1) <= _SAME_TOTALS * sizes.mean(axis=1)).all():
                yield Kind.TABLE_COLUMN(
                    f"Each of the {len(values):,} values of column {name!r} has lists of the same lengths, and they "
                    "were added up. If they are replicates of one table, N is that many times too high: call the "
                    "column 'draw'."
                )


def _whole_numbers(column: pd.Series) -> NDArray[np.float64]:
    """Zeros, unless every cell is one."""
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return numbers if np.isfinite(numbers).all() and not (numbers % 1).any() else np.zeros(len(column))

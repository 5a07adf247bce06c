"""Dates from cells, with the order of day and month settled once for each list.

General date parsers refuse month 14 and invent the day of "1985". Both are evidence here, so parts are kept as written.
"""

import datetime
import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.messages import compose, declare_missing, either, private
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import Cells, among
from linkcr.records._text import fold_code, fold_text

Parts = NDArray[np.int32]  # (n, 3): year, month, day, with 0 for an unknown part

_MONTH_NAMES = (  # English, Spanish, French, Portuguese, German, Italian
    "january enero janvier janeiro januar gennaio",
    "february febrero fevrier fevereiro februar febbraio",
    "march marzo mars marco marz mrz",
    "april abril avril aprile",
    "may mayo mai maio maggio",
    "june junio juin junho juni giugno",
    "july julio juillet julho juli luglio",
    "august agosto aout",
    "september septiembre setiembre septembre setembro settembre",
    "october octubre octobre outubro oktober ottobre",
    "november noviembre novembre novembro",
    "december diciembre decembre dezembro dezember dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # juin or juillet
}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_IGNORED_WORDS = {
    *_WEEKDAYS,
    *(day[:3] for day in _WEEKDAYS),
    "st",
    "nd",
    "rd",
    "th",
    "er",
    "of",
    "de",
    "del",
    *"年月日",
}
# A time of day, the fraction of a serial day, or the ".0" that a float leaves after a year or a whole date.
_TIME = re.compile(r"(?:T|\s)\s*\d{1,2}:\d\d.*|(?<=^\d{5})[.,]\d+$|(?<=^\d{4})[.,]0$|(?<=^\d{7})\.0$|(?<=^\d{8})\.0$")
_UNKNOWN_PART = re.compile(r"\?+|\*+|\b(?:x+|u{2,}|unk?)\b", re.IGNORECASE)
_TOKEN = re.compile(r"\d+|[^\d ]+")
_EXCEL_EPOCH = np.datetime64("1899-12-30")
_MOST_UNREADABLE = 0.2  # with a larger share of its distinct values unreadable, a column is refused

#: A lone number in a date column is a year from this one on, the first with four digits.
_FIRST_YEAR = 1000
#: A lone number in a date column is a year up to this one, which is later than any record's.
_LAST_YEAR = 2200
#: Digits that need not be a date, or whose layout is unknown, are taken to hold a year only from this one on. Its first
#: two digits are no month, which tells 19850324 from 24031985.
_FIRST_LIKELY_YEAR = 1700
#: From this number on, which is a day in 1927, a lone number is one of Excel's serial days. It has too many digits for
#: a year. Smaller ones are serial days only if they are the fewer.
_FIRST_SURE_SERIAL = 10_000
#: From this number on, which would be a day in 2119, a lone number is no serial day.
_SERIAL_LIMIT = 80_000
#: A list's order of day and month is clear if the dates that fit only that order are this many times as frequent as
#: those that fit only the other. The few others are slips of the pen.
_ORDER_MAJORITY = 4
#: The dates that fit only one order must also be this share of those whose day and month differ. About 60% of real
#: dates have a day above 12, so far fewer point to slips and not to an order.
_LEAST_ORDER_EVIDENCE = 0.1

# How the three numbers taken from a cell are laid out.
_UNREADABLE, _YEAR_FIRST, _YEAR_LAST, _SHORT_YEAR, _ALL_SHORT, _LONE_NUMBER = range(6)


def parse_dates(cells: Cells, missing: Sequence[str], dayfirst: bool | None) -> Parts:
    """The parts of each distinct cell: all zero where it is blank, unreadable or one of `missing`."""
    if cells.values.dtype.kind == "M":
        parts = _from_days(cells.values)
    else:
        parts = np.zeros((len(cells.values), 3), dtype=np.int32)
        known = np.flatnonzero(~_is_blank(cells.text, missing))
        parts[known] = _from_text(cells, known, dayfirst)
    layout, fillers = _scan(list(missing))
    for form, (a, b, c) in zip(layout, fillers, strict=True):
        if form == _YEAR_LAST and (a == b or max(a, b) > 12):  # otherwise it is matched only as written
            a, b, c = c, min(a, b), max(a, b)
        parts[(parts == (a, b, c)).all(axis=1)] = 0
    if (impossible := np.flatnonzero(is_impossible(parts))).size:
        warn(
            Kind.UNREADABLE(
                f"{cells.where} has impossible dates in {cells.counts[impossible].sum():,} of {len(cells.codes):,} "
                "records, such as ",
                private(repr(cells.text[impossible[0]])),
                ". Their parts are compared as written.",
            )
        )
    return parts


def _is_blank(texts: list[str], missing: Sequence[str]) -> NDArray[np.bool_]:
    if missing:
        return among(fold_code(texts), ["", *fold_code(list(missing))])
    first = np.array(texts, "U1")
    blank = (first < "0") | (first > "9")  # a text that starts with a digit is not, and need not be folded
    blank[blank] = among(fold_code(list(compress(texts, blank.tolist()))), [""])
    return blank


def looks_like_dates(texts: list[str]) -> NDArray[np.bool_]:
    """Which texts are whole dates, in some order of day and month."""
    layout, numbers = _scan(texts)
    parts = np.where(np.isin(layout, (_YEAR_LAST, _ALL_SHORT))[:, None], numbers[:, ::-1], numbers)
    parts[np.isin(layout, (_SHORT_YEAR, _ALL_SHORT)), 0] = 2000  # a leap year, so that any real day is possible
    possible = ~is_impossible(parts) | ~is_impossible(parts[:, [0, 2, 1]])
    return possible & (parts > 0).all(axis=1) & (parts[:, 0] >= _FIRST_LIKELY_YEAR)


def date_keys(parts: Parts) -> NDArray[np.int64]:
    """A number for each date, in their order: 19850324."""
    year, month, day = parts.T
    return np.asarray(year * np.int64(10_000) + month * 100 + day)


def is_impossible(parts: Parts) -> NDArray[np.bool_]:
    year, month, day = parts.T
    is_leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    longest = np.array([31, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])[np.minimum(month, 12)]
    bad_year = (year != 0) & ((year < _FIRST_YEAR) | (year > _LAST_YEAR))
    return bad_year | (month > 12) | (day > longest + ((month == 2) & is_leap))


def _from_days(moments: NDArray[np.datetime64]) -> Parts:
    days, months = moments.astype("datetime64[D]"), moments.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    return np.column_stack([year + 1970, month + 1, (days - months).astype(np.int64) + 1]).astype(np.int32)


def _from_text(cells: Cells, known: NDArray[np.intp], dayfirst: bool | None) -> Parts:
    texts = cells.text if len(known) == len(cells.text) else [cells.text[i] for i in known.tolist()]
    counts = cells.counts[known]
    layout, parts = _scan(texts)

    all_short = layout == _ALL_SHORT
    short_year = all_short | (layout == _SHORT_YEAR)
    year_leads = (parts[all_short, 0] > 31).sum() > (parts[all_short, 2] > 31).sum()
    layout[all_short] = _YEAR_FIRST if year_leads else _YEAR_LAST

    if (rows := np.flatnonzero(layout == _YEAR_LAST)).size:
        day_leads = _day_leads(parts[rows], [texts[i] for i in rows.tolist()], dayfirst, cells.where)
        parts[rows] = parts[rows][:, [2, 1, 0] if day_leads else [2, 0, 1]]
    if short_year.any():
        this_year = datetime.date.today().year
        parts[short_year, 0] = this_year - (this_year - parts[short_year, 0]) % 100
        warn(
            Kind.CODING(
                f"{cells.where} has years of two digits, such as ",
                private(repr(texts[short_year.argmax()])),
                f". They are read as {this_year - 99} to {this_year}.",
            )
        )

    lone, number = layout == _LONE_NUMBER, parts[:, 0].copy()
    is_year = lone & (number >= _FIRST_YEAR) & (number <= _LAST_YEAR)
    is_serial = lone & (number >= _FIRST_SURE_SERIAL) & (number < _SERIAL_LIMIT)
    early = lone & ~is_year & (number > 0) & (number < _FIRST_SURE_SERIAL)
    if is_serial.sum() > early.sum():
        is_serial |= early
        if (number[early] > 366).any():  # the serials go back towards 1905, where they look like years
            is_serial |= is_year
    # Excel counts a 29 February 1900 as day 60, so its earlier days are one out.
    parts[is_serial] = _from_days(_EXCEL_EPOCH + number[is_serial] + (number[is_serial] < 60))

    unreadable = (layout == _UNREADABLE) | (lone & ~is_year & ~is_serial & (number != 0))
    parts[unreadable] = 0
    if unreadable.any():
        example = texts[np.argmax(counts * unreadable)]
        problem = compose(
            f"{cells.where} has values that are not dates in {counts[unreadable].sum():,} of {len(cells.codes):,} "
            "records, such as ",
            private(repr(example)),
            ".",
        )
        advice = compose("Write dates as 1985-03-24, or ", declare_missing(cells.name, [example]))
        if unreadable.sum() > max(1, _MOST_UNREADABLE * len(texts)) or unreadable.all():
            raise ValueError(compose(problem, " ", advice))
        warn(Kind.UNREADABLE(problem, " They are treated as missing. ", advice))
    return parts


def _day_leads(numbers: Parts, texts: list[str], dayfirst: bool | None, where: str) -> bool:
    """Whether a list's dates are day-first. A few that point the other way are slips of the pen."""
    first, second = numbers[:, 0], numbers[:, 1]
    differ = first != second
    for_day, for_month = int(((first > 12) & (second <= 12)).sum()), int(((second > 12) & (first <= 12)).sum())
    most, fewest = max(for_day, for_month), min(for_day, for_month)
    is_clear = most > 0 and most >= _ORDER_MAJORITY * fewest and most >= _LEAST_ORDER_EVIDENCE * differ.sum()
    if dayfirst is None:
        if is_clear or not differ.any():
            return for_day >= for_month
        raise ValueError(
            compose(
                f"{where} could be day-first or month-first, as in {texts[differ.argmax()]!r}. Say which with ",
                either(
                    "linkcr.compare.Date(dayfirst=True) or dayfirst=False, or a mapping from list name to either",
                    "--dayfirst or --monthfirst, or for one list --dayfirst-in LIST or --monthfirst-in LIST",
                ),
                "; or write dates as 1985-03-24.",
            )
        )
    if is_clear and most >= 3 and dayfirst != (for_day > for_month):
        example = texts[((second if dayfirst else first) > 12).argmax()]
        raise ValueError(
            compose(
                f"{where} has dates such as {example!r}, which contradict ",
                either(f"dayfirst={dayfirst}", "--dayfirst" if dayfirst else "--monthfirst"),
                ". If the lists differ, ",
                either(
                    "give dayfirst as a mapping from list name to True or False",
                    "use --dayfirst-in LIST or --monthfirst-in LIST",
                ),
                ".",
            )
        )
    return dayfirst


def _scan(texts: list[str]) -> tuple[NDArray[np.int32], Parts]:
    """The layout of each text, and its three numbers."""
    table = np.zeros((len(texts), 4), dtype=np.int32)
    # The usual fixed-width forms are read all at once. Eleven characters show where the date ends.
    chars = np.array(texts, dtype="U11").view(np.uint32).reshape(-1, 11).T
    chars = np.minimum(chars, 255).astype(np.uint8, order="C")
    digits = chars - np.uint8(ord("0"))  # wraps round, so that only digits are under ten
    is_mark = (chars >= ord("-")) & (chars <= ord("/"))  # a hyphen, a full stop or a slash
    is_fixed = ((digits[:10] < 10).sum(axis=0) == 8) & np.isin(chars[10], list(b"\0 T"))
    for layout, marks in ((_YEAR_FIRST, [4, 7]), (_YEAR_LAST, [2, 5])):
        fits = np.flatnonzero(is_fixed & is_mark[marks].all(axis=0))
        table[fits, 0] = layout
        for j, (start, end) in enumerate(zip([0, marks[0] + 1, marks[1] + 1], [*marks, 10], strict=True), start=1):
            table[fits, j] = 10 ** np.arange(end - start)[::-1] @ digits[start:end].take(fits, axis=1)

    if others := [i for i in np.flatnonzero(table[:, 0] == _UNREADABLE).tolist() if not _is_word(texts[i])]:
        days = (_TIME.sub("", texts[i].strip()) for i in others)
        folded = fold_text([_UNKNOWN_PART.sub(lambda mark: "0" * len(mark[0]), day) for day in days])
        scanned = {day: _scan_one(day) for day in set(folded)}
        table[others] = [scanned[day] for day in folded]
    return table[:, 0], table[:, 1:]


def _is_word(text: str) -> bool:
    """Whether it is letters alone, and no mark of an unknown part. Most names are, and need no closer look."""
    return text.isascii() and text.isalpha() and not _UNKNOWN_PART.match(text)


def _scan_one(text: str) -> tuple[int, int, int, int]:
    tokens = [token for token in _TOKEN.findall(text) if token not in _IGNORED_WORDS]
    digits = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    widths = [len(token) for token in digits]
    if not digits or max(widths) > 8 or len(words) > 1 or (words and words[0] not in _MONTHS):
        return _UNREADABLE, 0, 0, 0
    numbers = list(map(int, digits))
    if words:
        return _with_named_month(_MONTHS[words[0]], numbers, widths)
    match widths:
        case [4, 1 | 2, 1 | 2]:
            return _YEAR_FIRST, numbers[0], numbers[1], numbers[2]
        case [1 | 2, 1 | 2, 4]:
            return _YEAR_LAST, numbers[0], numbers[1], numbers[2]
        case [1 | 2, 1 | 2, 1 | 2]:
            return (_ALL_SHORT if any(numbers) else _YEAR_FIRST), numbers[0], numbers[1], numbers[2]
        case [4, 1 | 2]:
            return _YEAR_FIRST, numbers[0], numbers[1], 0
        case [1 | 2, 4]:
            return _YEAR_FIRST, numbers[1], numbers[0], 0
        case [7 | 8]:
            return _without_separators(numbers[0], widths[0])
        case [_]:
            return _LONE_NUMBER, numbers[0], 0, 0
    return _UNREADABLE, 0, 0, 0


def _with_named_month(month: int, numbers: list[int], widths: list[int]) -> tuple[int, int, int, int]:
    match widths:
        case [4]:
            return _YEAR_FIRST, numbers[0], month, 0
        case [4, 1 | 2]:
            return _YEAR_FIRST, numbers[0], month, numbers[1]
        case [1 | 2, 4]:
            return _YEAR_FIRST, numbers[1], month, numbers[0]
        case [1 | 2, 2]:
            return _SHORT_YEAR, numbers[1], month, numbers[0]
    return _UNREADABLE, 0, 0, 0


def _without_separators(number: int, width: int) -> tuple[int, int, int, int]:
    """Read 19850324 or 24031985. A year's first two digits are not a month, which tells them apart."""
    head, tail = divmod(number, 10_000)
    year_first = _YEAR_FIRST, head, tail // 100, tail % 100
    first, second = divmod(head, 100)
    if _FIRST_LIKELY_YEAR <= tail <= _LAST_YEAR and max(first, second) <= 31 and min(first, second) <= 12:
        return _YEAR_LAST, first, second, tail
    return year_first if width == 8 else (_UNREADABLE, 0, 0, 0)

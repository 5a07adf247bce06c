"""Which columns to compare, and how, when the user does not say."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from linkcr._utils.messages import either
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import Cells
from linkcr.records._codes import ROUNDED_CODE
from linkcr.records._dates import looks_like_dates
from linkcr.records._limits import check_fields
from linkcr.records._lists import Lists, header_key, how_to_rename
from linkcr.records._text import fold_code, fold_text

_IDENTIFIER_WORDS = {"id", "uid", "uuid", "guid", "rowid", "recid", "identifier", "index", "idx", "unnamed", "cluster"}
_IDENTIFIER_HEADER = re.compile(r"(row|record|rec|serial|case|line|entity|person) ?(number|num|no|nr|id)?|n[or]?|")
_NAME_HEADER = re.compile(r"name|given|family|first|last|middle|nombre|apellido|\b(pre|cog)?nome?\b")
_DATE_HEADER = re.compile(r"date|\bdo[bd]\b|born|birth|death|died|fecha|datum")
_CODE_HEADER = re.compile(r"code|zip|post|phone|mobile|\btel\b|ssn|passport|mail")
_MEASURE_HEADER = re.compile(r"\b(age|edad|height|weight|length|income)\b")
_SERIAL = re.compile(r"(\D*)(\d{1,15})(?:\.0)?")
_NUMBER = re.compile(r"[+-]?(?:\d+|[1-9]\d{0,2}(?:[.,]\d{3})+(?=[.,]))(?:[.,]\d+)?(?:e[+-]\d+)?")
_EXCEL_DAY = re.compile(r"(?:[1-7]\d{4}|[3-9]\d{3})(?:[.,]\d+)?")  # from 1908, clear of years
_SAMPLE = 2000  # distinct values looked at in each list
_MOSTLY = 0.9


def infer_kinds(lists: Lists, exclude: Iterable[str] = ()) -> dict[str, str]:
    """The kind of each column that all lists share, but for identifiers, empty columns and `exclude`."""
    excluded = set(map(header_key, [exclude] if isinstance(exclude, str) else exclude))
    kinds, identifiers, empty = {}, [], []
    check_fields(len(lists.shared_columns))
    for name in lists.shared_columns:
        if header_key(name) in excluded:
            continue
        header = header_words(name)
        columns = [cells for cells in lists.cells(name) if cells is not None]
        texts, weights = sample_texts(columns)
        if not texts:
            empty.append(name)
        elif has_identifier_header(header) or _names_the_list(columns):
            identifiers.append(name)
        else:
            kind = "date" if _are_dates_and_serials(header, columns) else _kind(header, texts, weights)
            if kind != "date" and not _MEASURE_HEADER.search(header) and any(map(_is_serial, columns)):
                identifiers.append(name)
            else:
                kinds[name] = kind
        if name not in kinds:
            lists.release(name)
    if identifiers:
        warn(
            Kind.COLUMN_LEFT_OUT(
                f"Left out as identifiers or row numbers: {', '.join(map(repr, identifiers))}. To compare one of "
                "these columns, ",
                either("name it in fields", "name it with --field, as well as every other column to compare"),
                ".",
            )
        )
    if empty:
        warn(Kind.COLUMN_LEFT_OUT(f"Left out as empty: {', '.join(map(repr, empty))}."))
    if not kinds:
        headers = "; ".join(
            f"{name!r} has {', '.join(map(repr, frame.columns))}"
            for name, frame in zip(lists.names, lists.frames, strict=True)
        )
        raise ValueError(f"The lists share no column that can be compared: {headers}.")
    if unshared := _unshared_columns(lists, excluded):
        warn(
            Kind.COLUMN_LEFT_OUT(
                f"Left out as not on every list: {', '.join(unshared)}. If a column has another header in one list, ",
                how_to_rename("the usual header"),
                ". To compare a column where it is present, ",
                either("name it in fields", "name it with --field, as well as every other column to compare"),
                ".",
            )
        )
    return kinds


def header_words(name: object) -> str:
    """A header as lower-case words: "dateOfBirth" and "date_of_birth" are both "date of birth"."""
    return fold_text([re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))])[0]


def looks_like_numbers(texts: list[str]) -> list[bool]:
    return [_NUMBER.fullmatch(code) is not None for code in fold_code(texts)]


def _unshared_columns(lists: Lists, excluded: set[str]) -> list[str]:
    """Each column that some list lacks, with those lists."""
    headers = [{header_key(column): str(column) for column in frame.columns} for frame in lists.frames]
    skipped = excluded | set(map(header_key, lists.reserved))
    described: dict[str, str] = {}
    for own in headers:
        for key in (key for key in own if key not in skipped):
            if absent := [name for name, other in zip(lists.names, headers, strict=True) if key not in other]:
                described.setdefault(key, f"{own[key]!r} (absent from {', '.join(map(repr, absent))})")
    return list(described.values())


def _are_dates_and_serials(header: str, columns: list[Cells]) -> bool:
    """Whether written dates stand beside Excel's serial numbers, in one list or in different ones."""
    if _CODE_HEADER.search(header):
        return False
    samples = [sample for cells in columns if (sample := sample_texts([cells]))[0]]
    written, either = [], []
    for texts, weights in samples:
        is_written = looks_like_dates(texts)
        is_serial = np.array([_EXCEL_DAY.fullmatch(text) is not None for text in texts])
        written.append(np.average(is_written, weights=weights))
        either.append(np.average(is_written | is_serial, weights=weights))
    is_dated = _DATE_HEADER.search(header)
    return bool(max(written) >= (0.1 if is_dated else 0.5) and min(either) >= (0.5 if is_dated else _MOSTLY))


def sample_texts(columns: list[Cells]) -> tuple[list[str], list[int]]:
    """Filled values spread through each list, and how many records have each."""
    texts, weights = [], []
    for cells in columns:
        step = len(cells.values) // _SAMPLE + 1
        chosen = Cells(cells.codes[:0], cells.values[::step], cells.where).text
        for text, code, count in zip(chosen, fold_code(chosen), cells.counts[::step].tolist(), strict=True):
            if code:
                texts.append(text.strip())
                weights.append(count)
    return texts, weights


def _kind(header: str, texts: list[str], weights: list[int]) -> str:
    def share(flags: Iterable[object]) -> float:
        return float(np.average([bool(flag) for flag in flags], weights=weights))

    codes, words = fold_code(texts), fold_text(texts)
    if not _CODE_HEADER.search(header) and share(looks_like_dates(texts)) >= (
        0.5 if _DATE_HEADER.search(header) else 0.9
    ):
        return "date"
    if share(looks_like_numbers(texts)) >= _MOSTLY:
        wholes = [re.sub(r"[.,]0+$", "", code) for code in codes]
        if _CODE_HEADER.search(header):
            return "code" if np.median(list(map(len, wholes))) > 2 else "exact"
        if not _MEASURE_HEADER.search(header) and any(map(ROUNDED_CODE.fullmatch, codes)):
            return "code"
        if _MEASURE_HEADER.search(header) or share(re.search("[.,]", w) for w in wholes) > 0.2:
            return "number"
        if _DATE_HEADER.search(header) and share(len(w) == 5 and w < "6" for w in wholes) > 0.5:
            return "date"  # Excel's serial numbers
        return "code" if share(len(whole) > 4 for whole in wholes) > 0.5 else "exact"
    is_name = _NAME_HEADER.search(header)
    tally: Counter[str] = Counter()
    for word, weight in zip(words, weights, strict=True):
        tally[word] += weight
    in_few_values = sum(count for _, count in tally.most_common(min(30, tally.total() // 5)))
    if not is_name and (max(map(len, codes)) <= 2 or in_few_values >= 0.98 * tally.total()):
        return "exact"
    n_words = float(np.average([word.count(" ") + 1 for word in words], weights=weights))
    if share(re.search(r"[\d@]", code) for code in codes) > 0.5:
        return "text" if share(re.search(r"[^\W\d]{4}", t) and " " in t for t in texts) > 0.5 else "code"
    return "name" if is_name or n_words <= 3 else "text"


def has_identifier_header(header: str) -> bool:
    return bool(_IDENTIFIER_WORDS.intersection(header.split()) or _IDENTIFIER_HEADER.fullmatch(header))


def _names_the_list(columns: list[Cells]) -> bool:
    """Whether each list has one value of its own, on which no two lists could ever agree."""
    if len(columns) < 2 or any(len(cells.values) != 1 or cells.counts[0] < 10 for cells in columns):
        return False
    return len(set(fold_code([cells.text[0] for cells in columns]))) == len(columns)


def _is_serial(cells: Cells) -> bool:
    """Whether every record has its own number, after a common prefix, and the numbers look counted off."""
    n = len(cells.codes)
    if n < 3 or len(cells.values) < n or not _SERIAL.fullmatch(cells.text[0].strip()):
        return False
    matches = [match for text in cells.text if (match := _SERIAL.fullmatch(text.strip()))]
    if len(matches) < n or len({match[1] for match in matches}) > 1:
        return False
    numbers = np.array([int(match[2]) for match in matches])
    span, steps = np.ptp(numbers) + 1, np.diff(numbers)
    if n < 30:  # a few days or years can all differ by chance
        return bool((n >= 8 and (steps == 1).all()) or (span == n and numbers.min() <= 1))
    # Drawn at random from so narrow a range, some values would have come twice.
    return bool(span <= min(n * n / 20, 100 * n))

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
_ROW_NUMBER = re.compile(r"(\D*)(\d{1,15})(?:\.0)?")
_NUMBER = re.compile(r"[+-]?(?:\d+|[1-9]\d{0,2}(?:[.,]\d{3})+(?=[.,]))(?:[.,]\d+)?(?:e[+-]\d+)?")
_EXCEL_DAY = re.compile(r"(?:[1-7]\d{4}|[3-9]\d{3})(?:[.,]\d+)?")  # from 1908, clear of years
_NAME_IT = either("name it in fields", "name it with --field, as well as every other column to compare")
_SAMPLE_VALUES = 2000  # distinct values examined in each list

#: A column holds dates, or numbers, if this share of its filled cells do. The rest may be fillers and slips.
KIND_SHARE = 0.9
#: Where a header or an earlier test has narrowed a column's kind to two, this share of its cells decides between them.
_MAJORITY = 0.5
#: Under a header that suggests a date, this share of written dates in one list shows that the numbers beside them are
#: Excel's serial days.
_WRITTEN_DATE_SHARE = 0.1
#: Numbers are measurements if more than this share of them have decimals. Codes have none, and many measurements are
#: round.
_FRACTION_SHARE = 0.2
#: Values of at most this many characters are compared as categories, since one slip leaves too little of them to
#: recognise.
_LONGEST_CATEGORY = 2
#: Whole numbers of at most this many digits, such as years and districts, are compared as categories. Longer ones are
#: codes, in which a slip can be recognised.
_LONGEST_CATEGORY_NUMBER = 4
#: Words are categories if nearly all the records have one of this many values. Names are more varied.
_MOST_CATEGORIES = 30
#: In a short list, at most one category is allowed for each so many records. Otherwise any short column of names would
#: pass for categories.
_RECORDS_PER_CATEGORY = 5
#: The commonest values of a column of categories must cover this share of its records. The rest may be misspellings.
_CATEGORY_SHARE = 0.98
#: Under a header that does not suggest a name, values with more words than this on average are free text. Few names are
#: longer.
_MOST_NAME_WORDS = 3
#: A column with one value in each list is left out as the list's label if every list has this many records with it.
#: Fewer could agree by chance.
_LEAST_LABELLED_RECORDS = 10
#: From this many records on, distinct numbers in a narrow range are left out as row numbers. A few days or years can
#: all differ by chance.
_LEAST_FOR_SPAN_TEST = 30
#: In a shorter list, numbers are row numbers if they count from 0 or 1, or if at least this many rise in steps of one,
#: which chance seldom gives.
_LEAST_CONSECUTIVE = 8
#: Distinct numbers are row numbers if as many drawn at random from their range would be expected to give this many
#: equal pairs.
_EXPECTED_REPEATS = 10
#: Row numbers span at most this many numbers for each record. Sparser ones may be real codes, such as telephone
#: numbers, which are distinct too.
_WIDEST_NUMBERING = 100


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
            if kind != "date" and not _MEASURE_HEADER.search(header) and any(map(_holds_row_numbers, columns)):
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
                _NAME_IT,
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
                _NAME_IT,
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
    written_shares, date_shares = [], []
    for texts, weights in samples:
        is_written = looks_like_dates(texts)
        is_serial = np.array([_EXCEL_DAY.fullmatch(text) is not None for text in texts])
        written_shares.append(np.average(is_written, weights=weights))
        date_shares.append(np.average(is_written | is_serial, weights=weights))
    if _DATE_HEADER.search(header):
        return bool(max(written_shares) >= _WRITTEN_DATE_SHARE and min(date_shares) >= _MAJORITY)
    return bool(max(written_shares) >= _MAJORITY and min(date_shares) >= KIND_SHARE)


def sample_texts(columns: list[Cells]) -> tuple[list[str], list[int]]:
    """Filled values spread through each list, and how many records have each."""
    texts, weights = [], []
    for cells in columns:
        step = len(cells.values) // _SAMPLE_VALUES + 1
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
    says_code, says_date = _CODE_HEADER.search(header), _DATE_HEADER.search(header)
    says_measure, says_name = _MEASURE_HEADER.search(header), _NAME_HEADER.search(header)
    if not says_code and share(looks_like_dates(texts)) >= (_MAJORITY if says_date else KIND_SHARE):
        return "date"
    if share(looks_like_numbers(texts)) >= KIND_SHARE:
        numbers = [re.sub(r"[.,]0+$", "", code) for code in codes]
        if says_code:
            return "code" if np.median(list(map(len, numbers))) > _LONGEST_CATEGORY else "exact"
        if not says_measure and any(map(ROUNDED_CODE.fullmatch, codes)):
            return "code"
        if says_measure or share(re.search("[.,]", number) for number in numbers) > _FRACTION_SHARE:
            return "number"
        if says_date and share(len(number) == 5 and number < "6" for number in numbers) > _MAJORITY:
            return "date"  # Excel's serial days, from 1927 to 2064
        return "code" if share(len(number) > _LONGEST_CATEGORY_NUMBER for number in numbers) > _MAJORITY else "exact"
    if not says_name and (max(map(len, codes)) <= _LONGEST_CATEGORY or _has_few_values(words, weights)):
        return "exact"
    if share(re.search(r"[\d@]", code) for code in codes) > _MAJORITY:
        like_addresses = (re.search(r"[^\W\d]{4}", text) and " " in text for text in texts)
        return "text" if share(like_addresses) > _MAJORITY else "code"
    n_words = np.average([word.count(" ") + 1 for word in words], weights=weights)
    return "name" if says_name or n_words <= _MOST_NAME_WORDS else "text"


def _has_few_values(words: list[str], weights: list[int]) -> bool:
    tally: Counter[str] = Counter()
    for word, weight in zip(words, weights, strict=True):
        tally[word] += weight
    commonest = tally.most_common(min(_MOST_CATEGORIES, tally.total() // _RECORDS_PER_CATEGORY))
    return sum(count for _, count in commonest) >= _CATEGORY_SHARE * tally.total()


def has_identifier_header(header: str) -> bool:
    return bool(_IDENTIFIER_WORDS.intersection(header.split()) or _IDENTIFIER_HEADER.fullmatch(header))


def _names_the_list(columns: list[Cells]) -> bool:
    """Whether each list has one value of its own, on which no two lists could ever agree."""
    if len(columns) < 2 or any(
        len(cells.values) != 1 or cells.counts[0] < _LEAST_LABELLED_RECORDS for cells in columns
    ):
        return False
    return len(set(fold_code([cells.text[0] for cells in columns]))) == len(columns)


def _holds_row_numbers(cells: Cells) -> bool:
    """Whether every record has its own number, after a common prefix, and the numbers look counted off."""
    n = len(cells.codes)
    if n < 3 or len(cells.values) < n or not _ROW_NUMBER.fullmatch(cells.text[0].strip()):
        return False
    matches = [match for text in cells.text if (match := _ROW_NUMBER.fullmatch(text.strip()))]
    if len(matches) < n or len({match[1] for match in matches}) > 1:
        return False
    numbers = np.array([int(match[2]) for match in matches])
    span, steps = np.ptp(numbers) + 1, np.diff(numbers)
    if n < _LEAST_FOR_SPAN_TEST:
        return bool((n >= _LEAST_CONSECUTIVE and (steps == 1).all()) or (span == n and numbers.min() <= 1))
    return bool(span <= min(n * n / 2 / _EXPECTED_REPEATS, _WIDEST_NUMBERING * n))

"""Which headers may be shown. In a file without a header, the first person's record stands in its place."""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Mapping

import pandas as pd

from linkcr.cli._models import option
from linkcr.compare import is_header_word
from linkcr.records import has_identifier_header, header_key, header_words, may_lack_header

_GENERIC_PART = re.compile(r"(name|code|number|date)$|^(of|de|no|id|year|month|day|\d)$")
# Such as birth_place, address2 and q12. With more digits, as in AB123456, it could be somebody's code.
_VARIABLE_NAME = re.compile(r"[^\W\d]+(_\w+|\d)|[^\W\d]\d\d")


def is_usual_header(header: str) -> bool:
    """Whether it is written like a variable's name, or made of words that headers use. "Church Road" is neither."""
    words = header_words(header)
    if not words:  # a dash or a question mark is more likely a gap in a record
        return False
    if _VARIABLE_NAME.fullmatch(header) or (has_identifier_header(words) and " " not in words):
        return True
    stems = [_GENERIC_PART.sub("", word) for word in words.split()]
    return not re.match(r"\d|.*@", header) and all(not stem or is_header_word(stem) for stem in stems)


def doubtful_headers(args: Namespace, frames: Mapping[str, pd.DataFrame]) -> set[str]:
    """The headers that may be values from a person's record, and so must be hidden.

    A header is safe if the user typed it, or if it is in a file whose first row is plainly a header. That row must not
    look like the records below it, and most of its cells must be typed, usual, or shared with another file.
    """
    typed = [column for flag in ("--field", "--role", "--missing") for column, _ in option(args, flag) or ()]
    typed += [*(option(args, "--covariate") or ()), option(args, "--strata") or ""]
    renamed = {header_key(text.rpartition("=")[2]) for text in option(args, "--rename") or ()}
    vouched = set(map(header_key, typed)) | renamed
    headed = [list(map(str, frame.columns)) for frame in frames.values() if not may_lack_header(frame)]
    # Two files without a header can start with the same person, so a witness needs a usual header of its own.
    witnesses = [own for own in headed if any(is_usual_header(one) and header_key(one) not in renamed for one in own)]
    files = Counter(key for headers in witnesses for key in set(map(header_key, headers)))

    def is_known(header: str) -> bool:
        return header_key(header) in vouched or files[header_key(header)] > 1 or is_usual_header(header)

    plain = [headers for headers in headed if 2 * sum(map(is_known, headers)) > len(headers)]
    vouched.update(header_key(header) for headers in plain for header in headers)
    return {str(header) for frame in frames.values() for header in frame.columns if header_key(header) not in vouched}

"""Which headers may be shown. In a file without a header, the first person's record stands in its place."""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Mapping

import pandas as pd

from linkcr.cli._models import option
from linkcr.compare._roles import is_header_word
from linkcr.records._grid import may_lack_header
from linkcr.records._kinds import has_identifier_header, header_words
from linkcr.records._lists import header_key

_SUFFIX = re.compile(r"(name|code|number|date)$|^(of|de|no|id|year|month|day|\d)$")


def is_usual_header(header: str) -> bool:
    """Whether it is written as no name or address is, or consists of the words of headers. "Church Road" does not."""
    words = header_words(header)
    if re.fullmatch(r"[^\W\d]+(_\w+|\d+)", header) or (has_identifier_header(words) and " " not in words):
        return True
    stems = [_SUFFIX.sub("", word) for word in words.split()]
    return not re.match(r"\d|.*@", header) and all(not stem or is_header_word(stem) for stem in stems)


def doubtful_headers(args: Namespace, frames: Mapping[str, pd.DataFrame]) -> set[str]:
    """Those of each file that lacks a plain header, but for those that the user or another file vouches for.

    A header is plain if it does not look like the records below it, and most of its words are known as headers.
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

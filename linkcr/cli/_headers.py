"""Which headers may be shown. In a file without a header, the first person's record stands in its place."""

from argparse import Namespace
from collections import Counter
from collections.abc import Mapping

import pandas as pd

from linkcr.cli._models import option
from linkcr.compare._roles import role_by_header
from linkcr.records._grid import may_lack_header
from linkcr.records._kinds import has_identifier_header, header_words
from linkcr.records._lists import header_key


def doubtful_headers(args: Namespace, frames: Mapping[str, pd.DataFrame]) -> set[str]:
    """Those of each file that lacks a plain header, but for those that the user or another file vouches for.

    A header is plain if it does not look like the records below it, and most of its words are known as headers.
    """
    typed = [column for flag in ("--field", "--role", "--missing") for column, _ in option(args, flag) or ()]
    typed += [*(option(args, "--covariate") or ()), option(args, "--strata") or ""]
    typed += [text.rpartition("=")[2] for text in option(args, "--rename") or ()]
    vouched = set(map(header_key, typed))
    headed = [list(map(str, frame.columns)) for frame in frames.values() if not may_lack_header(frame)]
    files = Counter(key for headers in headed for key in set(map(header_key, headers)))

    def is_known(header: str) -> bool:
        key = header_key(header)
        return bool(
            key in vouched or files[key] > 1 or role_by_header(header) or has_identifier_header(header_words(header))
        )

    plain = [headers for headers in headed if 2 * sum(map(is_known, headers)) > len(headers)]
    vouched.update(header_key(header) for headers in plain for header in headers)
    return {str(header) for frame in frames.values() for header in frame.columns if header_key(header) not in vouched}

"""review.csv: pairs go out to a reviewer, and come back with verdicts.

A spreadsheet rewrites dates and numbers, and its user sorts rows and deletes columns. So a pair is known by one cell
alone, which no spreadsheet takes for a number: the row of each record, and a digest of its list's name and its values.
"""

import codecs
import hashlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from linkcr._utils.warnings import Kind, collected_warnings, warn
from linkcr.cli._spreadsheet import distinct_headers, locate_records, remove_guards, stack_lists
from linkcr.compare import ConflictError
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.records import header_key, read_list

Frames = Mapping[str, pd.DataFrame]
Pair = tuple[int, int]

_SAME, _DIFFERENT, _UNSURE = "same", "different", "unsure"
_SPELLINGS = {
    "": "",
    **dict.fromkeys((_SAME, "s", "yes", "y", "true", "1", "match"), _SAME),
    **dict.fromkeys((_DIFFERENT, "d", "no", "n", "false", "0", "non-match"), _DIFFERENT),
    **dict.fromkeys((_UNSURE, "?"), _UNSURE),
}
_RECORD_KEY = re.compile(r"r([1-9]\d*)x[0-9a-f]{10}")
_NOTE_BREAK = " | "
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_LEAST_REVIEWED_DOUBT = 0.02  # a pair whose probability is nearer than this to 0 or 1 is not worth a look


@dataclass(frozen=True)
class Verdicts:
    """The verdict and the note of each pair of record numbers that has either."""

    by_pair: dict[Pair, tuple[str, str]] = field(default_factory=dict)

    @property
    def same(self) -> list[Pair]:
        return sorted(pair for pair, (verdict, _) in self.by_pair.items() if verdict == _SAME)

    @property
    def different(self) -> list[Pair]:
        return sorted(pair for pair, (verdict, _) in self.by_pair.items() if verdict == _DIFFERENT)

    @contextmanager
    def explaining_conflicts(self, frames: Frames) -> Iterator[None]:
        """Put the linker's objections to the verdicts in the reviewer's terms."""
        try:
            yield
        except ConflictError as error:
            places = locate_records(frames).iloc[list(error.records)].itertuples(index=False)
            records = " and ".join(f"row {row} of {name!r}" for name, row in places)
            fault = f"{records} {error.reason}".lstrip()
            raise ValueError(f"The verdicts of --reviewed cannot all hold: {fault}.") from None


def read_verdicts(paths: Sequence[Path], frames: Frames) -> Verdicts:
    by_pair: dict[Pair, tuple[str, str]] = {}
    for path in paths:
        entries = list(_read_entries(path))
        for key, verdict, note in entries:
            records = [_find_record(half, frames) for half in key.split("-")]
            if len(records) != 2 or min(records) < 0:
                raise ValueError(
                    f"{path} was made for other lists: these do not hold its pair {key!r}. The lists must keep their "
                    "names, and the reviewed records their rows and values. If only a few have changed, delete their "
                    "pairs."
                )
            pair = min(records), max(records)
            earlier, earlier_note = by_pair.get(pair, ("", ""))
            if {earlier, verdict} == {_SAME, _DIFFERENT}:
                raise ValueError(f"{path} calls the pair {key!r} {verdict!r}, but it was also called {earlier!r}.")
            if verdict or note:
                verdict = earlier if earlier in (_SAME, _DIFFERENT) else verdict or earlier
                by_pair[pair] = verdict, _NOTE_BREAK.join(dict.fromkeys(filter(None, (earlier_note, note))))
        if not any(verdict in (_SAME, _DIFFERENT) for _, verdict, _ in entries):
            warn(
                Kind.NO_VERDICTS(
                    f"{path} settles no pair, so it changes nothing. Write same or different in its column 'verdict'."
                )
            )
    return Verdicts(by_pair)


def protect_marks(path: Path, fed_back: Sequence[Path]) -> None:
    """Refuse to lose a verdict or a note that none of `fed_back` has. Unlike other output, it cannot be made again."""
    if not path.is_file() or len(path.read_bytes().strip().splitlines()) < 2:
        return
    advice = "Choose another folder, or move that file"
    try:
        rows = _read_rows(path)
    except ValueError:
        raise ValueError(
            f"--overwrite would destroy {path}, which was edited and may hold verdicts. {advice}."
        ) from None

    def marks(rows: list[tuple[str, str, str]]) -> set[tuple[str, str]]:
        verdicts = {(key, _SPELLINGS.get(word.casefold(), word)) for key, word, _ in rows if word}
        return verdicts | {(key, part) for key, _, note in rows if note for part in note.split(_NOTE_BREAK)}

    if lost := {key for key, _ in marks(rows).difference(*(marks(_read_rows(other)) for other in fed_back))}:
        raise ValueError(
            f"--overwrite would destroy the verdicts or notes on {len(lost):,} pair(s) in {path}. {advice} and give it "
            "to --reviewed."
        )


def _read_rows(path: Path) -> list[tuple[str, str, str]]:
    """The key, the verdict as it was typed, and the note of each row."""
    with collected_warnings(hold=True):  # they would be about the records, which are not read from this file
        try:
            frame = read_list(path)
        except ValueError:  # perhaps an unclear encoding, which cannot affect a key or a verdict
            if path.expanduser().is_file() and path.expanduser().read_bytes().startswith(_BYTE_ORDER_MARKS):
                raise
            frame = read_list(path, encoding="latin-1")
    columns = {header_key(header): frame.iloc[:, j].fillna("").tolist() for j, header in enumerate(frame.columns)}
    for name in ("pair", "verdict"):
        if name not in columns:
            raise ValueError(f"{path} has no column {name!r}. --reviewed takes a review.csv that --out wrote.")
    notes = map(remove_guards, columns.get("note", [""] * len(frame)))
    return list(zip(map(str.lower, columns["pair"]), columns["verdict"], notes, strict=True))


def _read_entries(path: Path) -> Iterator[tuple[str, str, str]]:
    for row, (key, word, note) in enumerate(_read_rows(path), start=1):
        if (verdict := _SPELLINGS.get(word.casefold())) is None:
            raise ValueError(
                f"{path} has the verdict {word!r} in row {row} below its header. Write same, different or unsure, or "
                "leave it blank."
            )
        if key:
            yield key, verdict, note
        elif verdict:
            raise ValueError(f"{path} has a verdict in row {row} below its header, but nothing in the column 'pair'.")


def review_table(
    linkage: LinkagePosterior, frames: Frames, fields: Collection[str], verdicts: Verdicts, n_new: int
) -> pd.DataFrame:
    """The new pairs, best first, and then the earlier ones. The two records' values stand side by side."""
    earlier = verdicts.by_pair
    doubtful = _doubtful_pairs(linkage, n_new + len(earlier))
    new = [pair for pair in zip(doubtful.left.tolist(), doubtful.right.tolist(), strict=True) if pair not in earlier]
    pairs = [*new[:n_new], *earlier]
    sides = np.array(pairs, np.int64).reshape(-1, 2).T
    found = linkage._unsorted_pairs()
    probability = found[found.left.isin(sides[0])].set_index(["left", "right"]).probability
    table = {
        "verdict": [earlier.get(pair, ("", ""))[0] for pair in pairs],
        "probability": probability.reindex(pd.MultiIndex.from_arrays(sides), fill_value=0.0).round(4).tolist(),
    }
    places, records = locate_records(frames), stack_lists(frames)
    compared = set(map(header_key, fields))
    records = records.iloc[:, np.argsort([header_key(c) not in compared for c in records.columns], kind="stable")]
    records.columns = distinct_headers(records.columns, places.columns)
    for side, numbers in enumerate(sides, start=1):
        table |= {f"{header}_{side}": places[header].take(numbers).tolist() for header in places}
    for header in records:
        table |= {f"{header}_{side}": records[header].take(numbers).tolist() for side, numbers in enumerate(sides, 1)}
    table["note"] = [earlier.get(pair, ("", ""))[1] for pair in pairs]
    keys = [
        map(
            _record_key,
            places["list"].take(numbers),
            places["row"].take(numbers),
            records.take(numbers).to_numpy(object),
        )
        for numbers in sides
    ]
    table["pair"] = ["-".join(sorted(two)) for two in zip(*keys, strict=True)]  # the order of the files plays no part
    return pd.DataFrame(table)


def _doubtful_pairs(linkage: LinkagePosterior, n: int) -> pd.DataFrame:
    if not isinstance(linkage, SingleDraw):
        return linkage.pairs_to_review(n)
    pairs = linkage.pairs()  # one linkage cannot say what settling a pair would gain
    certainty = (pairs.probability - 0.5).abs()
    return pairs.loc[certainty[certainty < 0.5 - _LEAST_REVIEWED_DOUBT].sort_values(kind="stable").index[:n]]


def _record_key(name: str, row: int, cells: Iterable[Any]) -> str:
    """Headers and their order play no part, so columns may be renamed between runs."""
    values = sorted(filter(None, (str(value).strip() for value in cells if not pd.isna(value))))
    return f"r{row}x{hashlib.sha256(ascii([name, *values]).encode()).hexdigest()[:10]}"


def _find_record(key: str, frames: Frames) -> int:
    """The record's number, or -1."""
    if not (found := _RECORD_KEY.fullmatch(key)):
        return -1
    row, before = int(found[1]), 0
    for name, frame in frames.items():
        if row <= len(frame) and _record_key(name, row, frame.iloc[row - 1]) == key:
            return before + row - 1
        before += len(frame)
    return -1

"""From a file's bytes to its text."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from linkcr._utils.messages import argument, compose, either, private
from linkcr._utils.warnings import Kind, warn
from linkcr.records._code_pages import guess_code_page
from linkcr.records._limits import check_unpacked

_BYTE_ORDER_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_HEAD_BYTES = 65_536  # examined for signs of UTF-16 and of binary data
_PIECE_BYTES = 1 << 20
_SAMPLE_LINES = 2000  # from which a code page is guessed
#: A file without a byte-order mark is UTF-16 if its zero bytes are this many times as frequent at odd places as at even
#: ones, or the reverse. Each delimiter, digit and Latin letter has a zero byte on the same side.
_UTF16_IMBALANCE = 10
#: Those zero bytes must also be more than this share of the bytes. It is low because in other scripts only delimiters
#: and digits have one.
_UTF16_LEAST_ZEROS = 0.025
#: A file is damaged UTF-8, and not in a code page, if at most this share of its characters beyond ASCII are invalid.
#: Text in a Latin code page seldom forms valid UTF-8 by chance.
_DAMAGED_UTF8_SHARE = 0.5


def decode(data: bytes, path: Path, encoding: str | None) -> str:
    """A file's text, without a byte-order mark and with every line ended by a line feed."""
    if data.startswith(b"%PDF-"):
        raise ValueError(f"{path} is a PDF document, not a text table. Save it as CSV.")
    encoding = encoding or _marked_encoding(data)
    if encoding is None:
        _refuse_binary(data[:_HEAD_BYTES].decode("latin-1"), path)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(compose(argument("encoding", repr(encoding)), " is not a known text encoding.")) from None
    except UnicodeDecodeError as error:
        if encoding is not None or _is_damaged_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                compose(
                    f"{path} is not valid {encoding or 'UTF-8'} on line {line:,}. Correct that line, or ",
                    either("pass the file's encoding to linkcr.read_list", "name its encoding with --encoding"),
                    ".",
                )
            ) from None
        text = _decode_legacy(data, path)
    _refuse_binary(text, path)
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_bytes(path: Path) -> bytes:
    """A file's contents, decompressed if it is gzipped."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder, not a file.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:  # it is measured before any of it is kept
            while packed.read(_PIECE_BYTES):
                check_unpacked(path, len(data), packed.tell())
            packed.seek(0)
            return packed.read()
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is a damaged gzip file: {error}.") from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:_HEAD_BYTES:2].count(0), data[1:_HEAD_BYTES:2].count(0)
    if max(even, odd) > max(_UTF16_IMBALANCE * min(even, odd), _UTF16_LEAST_ZEROS * min(len(data), _HEAD_BYTES)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_binary(text: str, path: Path) -> None:
    head = text[:_HEAD_BYTES]
    if "\0" in text or len(_CONTROL.findall(head)) > max(2, len(head) / 100):
        raise ValueError(f"{path} holds binary data, not a text table. Save it as CSV.")


def _is_damaged_utf8(data: bytes) -> bool:
    """Whether most characters beyond ASCII are good UTF-8, which any code page would garble."""
    text = data.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return text.count("\ufffd") <= _DAMAGED_UTF8_SHARE * beyond_ascii


def _decode_legacy(data: bytes, path: Path) -> str:
    lines = [line for line in data.splitlines() if not line.isascii()][:_SAMPLE_LINES]
    encoding, example = guess_code_page(b"\n".join(lines))
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        raise ValueError(
            compose(
                f"{path} is not UTF-8, and its encoding is unclear. Save it as UTF-8, or ",
                either("pass encoding to linkcr.read_list", "name its encoding with --encoding"),
                ".",
            )
        ) from None
    warn(
        Kind.ENCODING(
            f"{path} is not UTF-8 and was read as {encoding}, which gives ",
            private(repr(example[:40])),
            ". If that is misspelled, save the file as UTF-8 or ",
            either("pass encoding to linkcr.read_list", "name its encoding with --encoding"),
            ".",
        )
    )
    return text

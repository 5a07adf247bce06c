"""Folding of names, codes and categories.

Values are joined into one long string, so that each step is a single call into C.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import cache

import numpy as np

_END = "\0"
_APOSTROPHES = "'`´‘’ʻʼʽʾʿ′"
_SIGNS = "+-<>=≤≥#%*"
# Letters that Unicode does not decompose, and pairs that keyboards for Arabic and Persian exchange.
_PLAIN_LETTERS = {
    **dict(zip("øłđðħıŧ", "olddhit", strict=True)),
    **{"æ": "ae", "œ": "oe", "þ": "th", "ی": "ي", "ى": "ي", "ک": "ك"},
}
# Accents, Hebrew and Arabic vowel points, and variation selectors. The marks of Indic scripts, Thai and kana
# are parts of letters, and stay.
_ACCENT = re.compile(
    "[\u0300-\u036f\u0591-\u05c7\u0610-\u061a\u064b-\u065f\u0670\u1ab0-\u1aff\u1dc0-\u1dff\ufe00-\ufe0f]"
)
_DECIMAL = re.compile(r"\s*([+\-−]?)(?=\.?\d)(\d*)(?:\.(\d*)|,(\d{1,2}|\d{4,}))?\s*")
_INNER_HYPHEN = re.compile(r"(?<=[^\0 +<>=-]) ?-+ ?(?=[^\0 +<>=-])")
_LONE_PUNCTUATION = re.compile(r"\0[-.?/_*]+(?![^\0])")
_SPACED_SIGN = re.compile(f" ?([{re.escape(_SIGNS)}]) ?")


def fold_text(values: list[str]) -> list[str]:
    """Lower-case words without accents or punctuation, one space apart."""
    return _split(_fold(values, _in_text), len(values))


def fold_code(values: list[str]) -> list[str]:
    """Lower case, without accents or spaces. Punctuation on its own is blank."""
    return _split(_LONE_PUNCTUATION.sub(_END, _END + _fold(values, _in_code))[1:], len(values))


def fold_category(values: list[str]) -> list[str]:
    """Like text, but signs are kept and each number has one spelling."""
    joined = _INNER_HYPHEN.sub(" ", _fold(values, _in_category))
    folded = _split(_SPACED_SIGN.sub(r"\1", joined), len(values))
    for i, value in enumerate(values):
        if number := _DECIMAL.fullmatch(value):
            sign, whole, after_point, after_comma = number.groups("")
            if not value.isascii():
                whole, after_point, after_comma = fold_text([whole, after_point, after_comma])
            digits = f"{whole.lstrip('0') or '0'}.{after_point or after_comma}".rstrip("0").rstrip(".")
            folded[i] = "-" + digits if sign in ("-", "−") and digits != "0" else digits
    return folded


def _fold(values: list[str], rule: Callable[[str], str]) -> str:
    joined = _END.join(values)
    if joined.count(_END) >= max(len(values), 1):
        values = [value.replace(_END, " ") for value in values]
        joined = _END.join(values)
    joined = joined.encode().translate(*_ascii_table(rule)).decode() if joined.isascii() else _fold_mixed(values, rule)
    while "  " in joined:
        joined = joined.replace("  ", " ")
    return joined.replace(" " + _END, _END).replace(_END + " ", _END).strip(" ")


def _fold_mixed(values: list[str], rule: Callable[[str], str]) -> str:
    """Fold values of which some are not ASCII. Only those go through Unicode's tables, which is slow."""
    folded = np.array(values, dtype=object)
    is_ascii = np.fromiter(map(str.isascii, values), dtype=bool, count=len(values))
    folded[is_ascii] = _split(_fold(folded[is_ascii].tolist(), rule), int(is_ascii.sum()))
    joined = _END.join(folded[~is_ascii]).replace("´", "'")  # it would decompose into a space and an accent
    joined = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", joined).casefold())
    joined = joined.translate({ord(char): "".join(map(rule, _plain(char))) for char in set(joined) - {_END}})
    folded[~is_ascii] = unicodedata.normalize("NFC", joined).split(_END)
    return _END.join(folded)


def _split(joined: str, n: int) -> list[str]:
    return joined.split(_END) if n else []


@cache
def _ascii_table(rule: Callable[[str], str]) -> tuple[bytes, bytes]:
    """The arguments of `bytes.translate`: replacements and deletions."""
    folded = [_END] + [rule(chr(byte).lower()) for byte in range(1, 128)]
    table = "".join(char or " " for char in folded).encode().ljust(256)
    return table, bytes(byte for byte, char in enumerate(folded) if not char)


def _plain(char: str) -> str:
    category = unicodedata.category(char)
    if category == "Cf" or char == "\u0640" or (category == "Mn" and _ACCENT.match(char)):
        return ""
    if category == "Nd":
        return str(unicodedata.digit(char))
    if category == "Pd" or char == "−":
        return "-"
    return _PLAIN_LETTERS.get(char, char)


def _in_text(char: str) -> str:
    if char in _APOSTROPHES:
        return ""
    # Rare Chinese characters may be private or unassigned, and U+FFFD stands for a letter lost in decoding.
    category = unicodedata.category(char)
    return char if category[0] in "LMN" or category in ("Co", "Cn") or char == "\ufffd" else " "


def _in_code(char: str) -> str:
    return "" if char in _APOSTROPHES or char.isspace() or unicodedata.category(char) == "Cc" else char


def _in_category(char: str) -> str:
    return char if char in _SIGNS or unicodedata.category(char) in ("So", "Sc") else _in_text(char)

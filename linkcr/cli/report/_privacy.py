"""Keeping what the lists say about people out of a report."""

import re
import shlex
from collections.abc import Collection, Iterable, Mapping

HIDDEN = "[hidden]"
QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""

_OWN_WORDS = ("count", "listed", "size", "verdict", "analytic", "auto", "flat", "pairwise", "number")
_CATEGORIES = re.compile(rf"(in common between list {QUOTED}) \(.*\)( and list {QUOTED}) \(.*\)", re.DOTALL)
_BRACKETED = r"\((?:[^()]|\([^()]*\))*\)"
# Values that messages give without quotation marks. The first group stays.
_UNQUOTED = (
    r"(add --missing ).*",
    r"( holds )[-+\d.e]+(?: or [-+\d.e]+)*(?= in [\d,]+ of )",
    r"( typically | and )[-+\d.e]+(?= in list )",
    rf"(\d strata ){_BRACKETED}",
    rf"(\b(?:as in|In|In stratum) )(?:[-+\d.e]+|[\w.]*{_BRACKETED})(?=:)",
)


class Censor:
    """Hides values, strata and folders. Whatever a message quotes is hidden unless it is known to be harmless.

    Parameters
    ----------
    names : collection of str
        The names of the lists and of the columns, which may be shown.
    paths : mapping of str to str
        What to show in place of each path.
    """

    def __init__(self, names: Collection[str], paths: Mapping[str, str]) -> None:
        self._paths = dict(sorted(paths.items(), key=lambda item: -len(item[0])))
        self._shown = {repr(name) for name in (*names, *paths.values(), *_OWN_WORDS)}

    def name(self, name: str) -> str:
        return name if repr(name) in self._shown else HIDDEN

    def path(self, path: str) -> str:
        return self._paths[path]

    def stratum(self, name: str, number: int) -> str:
        return f"stratum {number}"

    def message(self, text: str) -> str:
        for path, shown in self._paths.items():
            # It is quoted, so that a quotation mark within it cannot be taken for the start of a value.
            if path != shown or {"'", '"'} & set(path):
                text = re.sub(rf"(?<!\S){re.escape(path)}(?=[:,.]?(?:\s|$))", repr(shown).replace("\\", r"\\"), text)
        text = re.sub(rf"(?<!\w){QUOTED}", self._quotation, _CATEGORIES.sub(r"\1\2", text))
        for pattern in _UNQUOTED:
            text = re.sub(pattern, rf"\1{HIDDEN}", text, flags=re.DOTALL)
        return text

    def command(self, words: Iterable[str]) -> str:
        shown, flag = [], ""
        for word in words:
            own, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
            if (own or flag) == "--weights" and "=" in value:
                value = f"{HIDDEN}={value.rpartition('=')[2]}"
            shown.append(own + equals + self._paths.get(value, value))
            flag = word
        return shlex.join(shown)

    def _quotation(self, found: re.Match[str]) -> str:
        quoted = found[0]
        is_overlap = all(repr(part) in self._shown for part in quoted[1:-1].split(" & "))
        return quoted if quoted in self._shown or is_overlap else HIDDEN


class NoCensor:
    """Shows everything."""

    def name(self, name: str) -> str:
        return name

    path = message = name

    def stratum(self, name: str, number: int) -> str:
        return name

    def command(self, words: Iterable[str]) -> str:
        return shlex.join(words)

"""Keeping what the lists say about people out of a report."""

import re
import shlex
from collections.abc import Collection, Iterable, Mapping

from linkcr._utils.messages import HIDDEN, Message, hiding
from linkcr.cli._headers import is_usual_header

_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")


class Censor:
    """Hides values, strata and folders. A `Message` marks its private parts; elsewhere any quotation may be one.

    Parameters
    ----------
    names : collection of str
        The names of the lists and of the columns, which may be shown.
    secrets : collection of str
        The headers that may be a person's record.
    paths : mapping of str to str
        What to show in place of each path.
    """

    def __init__(self, names: Collection[str], secrets: Collection[str], paths: Mapping[str, str]) -> None:
        self._paths = dict(sorted(paths.items(), key=lambda item: -len(item[0])))
        self._shown = {repr(name) for name in (*names, *paths.values())}
        self._secrets = secrets

    def name(self, name: str) -> str:
        return name if repr(name) in self._shown else HIDDEN

    def path(self, path: str) -> str:
        return self._paths[path]

    def stratum(self, name: str, number: int) -> str:
        return f"stratum {number}"

    def message(self, text: str) -> str:
        is_marked, text = isinstance(text, Message), hiding(text, self._secrets).public
        for path, shown in self._paths.items():
            # It is quoted, so that a quotation mark within it cannot be taken for the start of a value.
            if path != shown or {"'", '"'} & set(path):
                text = re.sub(rf"(?<!\S){re.escape(path)}(?=[:,.]?(?:\s|$))", repr(shown).replace("\\", r"\\"), text)
        return text if is_marked else _QUOTED.sub(lambda found: found[0] if found[0] in self._shown else HIDDEN, text)

    def command(self, words: Iterable[str]) -> str:
        shown, previous = [], ""
        for word in words:
            own, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
            flag, (key, has_key, rest) = own or previous, value.rpartition("=")
            # A weight's key is a stratum. In a file without a header, a column's old name is part of a record.
            is_private = flag == "--weights" or (flag == "--rename" and not is_usual_header(key.rpartition(":")[2]))
            if has_key and is_private:
                value = f"{HIDDEN}={rest}"
            shown.append(own + equals + self._paths.get(value, value))
            previous = word
        return shlex.join(shown)


class NoCensor:
    """Shows everything."""

    def name(self, name: str) -> str:
        return name

    path = message = name

    def stratum(self, name: str, number: int) -> str:
        return name

    def command(self, words: Iterable[str]) -> str:
        return shlex.join(words)

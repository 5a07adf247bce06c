"""The folder of --out. Files are drafted apart and moved in together, so it never mixes two runs."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self

from linkcr._utils.messages import printable

REPORT, RECORDS, REVIEW, SUMMARY = "report.html", "records.csv", "review.csv", "summary.json"
GROUPS = "groups.csv"
LINKAGE, TABLES, SIZE = "linkage.linkcr", "tables.linkcr", "size.linkcr"


class Folder:
    """A context that claims `names` in the folder at `path`. Whatever could stop the writing is found on entry.

    Attributes
    ----------
    digests : dict of Path to str
        The SHA-256 of each of `inputs` that is an ordinary file, as it was on entry.
    """

    def __init__(self, path: Path, names: Sequence[str], inputs: Sequence[Path], *, overwrite: bool) -> None:
        self._writer, self._begun = ThreadPoolExecutor(), dict[str, Future[None]]()
        self.path, self._names, self._inputs, self._overwrite = path.expanduser(), names, inputs, overwrite

    def __enter__(self) -> Self:
        self._check()
        self.digests = {file: _digest(file.expanduser()) for file in self._inputs if file.expanduser().is_file()}
        self._made = [folder for folder in (self.path, *self.path.parents) if not os.path.lexists(folder)]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._drafts = Path(tempfile.mkdtemp(prefix="unfinished-", dir=self.path))
        except OSError as error:
            raise ValueError(f"--out cannot write to {self.path}: {error.strerror}.") from None
        return self

    def draft(self, name: str) -> Path:
        """Where to write the file that will become `name`."""
        (self._drafts / name).parent.mkdir(exist_ok=True)
        return self._drafts / name

    def begin(self, name: str, write: Callable[[Path], None]) -> None:
        """Write a draft while the command goes on. Leaving the context waits for it, and raises its error."""
        self._begun[name] = self._writer.submit(write, self.draft(name))

    def drafted(self) -> list[str]:
        return [name for name in self._names if name in self._begun or (self._drafts / name).exists()]

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        begun, self._begun = self._begun, {}
        try:
            self._writer.shutdown()  # even after a failure, so that the linkage is not lost
            if failure is None:
                for draft in begun.values():
                    draft.result()
                self._check()  # another run may have finished meanwhile
                self._move_in()
        finally:
            if kept := self.drafted():
                print(printable(f"linkcr: {', '.join(kept)} are kept in {self._drafts}."), file=sys.stderr)
            for folder in (*self._drafts.iterdir(), self._drafts, *self._made):
                with suppress(OSError):  # only the empty ones go
                    folder.rmdir()

    def _move_in(self) -> None:
        """All the old files are set aside first, even those that nothing replaces, and come back if any move fails."""
        drafted, moves = self.drafted(), list[tuple[Path, Path]]()
        (aside := self._drafts / "earlier").mkdir()
        old = {name: aside / name.replace("/", "-") for name in self._names if os.path.lexists(self.path / name)}
        try:
            for name, place in old.items():
                os.rename(self.path / name, place)
                moves.append((self.path / name, place))
            for name in drafted:
                (self.path / name).parent.mkdir(exist_ok=True)
                os.replace(self._drafts / name, self.path / name)
                moves.append((self._drafts / name, self.path / name))
        except BaseException:
            for origin, place in reversed(moves):
                os.rename(place, origin)
            raise
        for place in old.values():
            place.unlink()

    def _check(self) -> None:
        if os.path.lexists(self.path) and not self.path.is_dir():
            raise ValueError(f"--out names a folder, but {self.path} is a file.")
        present = [name for name in self._names if os.path.lexists(self.path / name)]
        for target in (self.path / name for name in self._names):
            if any(_same_file(target, file.expanduser()) for file in self._inputs):
                raise ValueError(f"--out would replace {target}, which this run reads. Choose another folder.")
            if target.is_dir() or (target.parent != self.path and target.parent.is_file()):
                raise ValueError(f"--out cannot write {target}: something else is in its place. Choose another folder.")
        if present and not self._overwrite:
            raise ValueError(
                f"{self.path} already holds {', '.join(present)}. Choose another folder, or add --overwrite."
            )


def _same_file(one: Path, other: Path) -> bool:
    return one.samefile(other) if one.exists() and other.exists() else os.path.realpath(one) == os.path.realpath(other)


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()

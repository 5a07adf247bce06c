"""Writing a file whole or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

UNFINISHED = ".unfinished"
_NAME_KEPT = 40  # characters, so that a draft's name is never too long


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file beside `path`, which takes its place once it is complete and on the disk."""
    target = Path(os.path.realpath(path))  # a link keeps pointing at the result
    if target.exists() and not target.is_file():
        raise ValueError(f"path must name a file, such as 'result.linkcr'; {str(path)!r} is a folder or a device.")
    draft = target.with_name(f"{target.name[:_NAME_KEPT]}.{uuid.uuid4().hex}{UNFINISHED}")
    try:
        with draft.open("xb") as file:
            if target.exists():
                if not os.access(target, os.W_OK):
                    raise PermissionError(errno.EACCES, "The file is read-only")
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None  # the draft's name would only puzzle
    finally:
        if draft.exists():
            draft.unlink()

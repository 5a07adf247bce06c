"""The command `linkcr`."""

import gc
import os
import sys
from collections.abc import Sequence

from linkcr._utils.imports import collector_paused

__all__ = ["main"]

_INTERRUPTED, _CLOSED_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after ``linkcr``; by default those of the process.

    Examples
    --------
    >>> main(["--version"])  # doctest: +ELLIPSIS
    linkcr ...
    0
    """
    try:
        with collector_paused():
            from linkcr.cli._console import run  # slow to import, so Ctrl-C may come here

            if argv is None:  # the process is ours, so no collection need go through the modules, even at its exit
                gc.freeze()
        status = run(argv)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes both streams as it exits, and would complain again.
        with open(os.devnull, "w") as nowhere:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(nowhere.fileno(), stream.fileno())
        return _CLOSED_PIPE

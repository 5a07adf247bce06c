"""What goes to which stream, and with which exit status."""

import io
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from linkcr._utils.messages import compose, in_command_terms, message_of, printable
from linkcr._utils.warnings import LinkcrWarning
from linkcr.cli._arguments import parse
from linkcr.cli._findings import Findings, describe
from linkcr.cli._output import prepare_folder, write_output
from linkcr.cli._summary import summarise

_MISTAKE = 2


def run(argv: Sequence[str] | None) -> int:
    try:
        args = parse(argv)
    except SystemExit as stop:  # argparse has printed the help, the version or the mistake
        return int(stop.code or 0)
    # The summary holds the warnings too, and one screen should not show them twice.
    log = _WarningLog(at_once=args.json or not _streams_are_one())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", LinkcrWarning)
            warnings.showwarning = log.add
            findings = _work(args, log.messages)
    except BrokenPipeError:
        raise
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        log.show()  # they may explain the error
        print(printable(f"linkcr: error: {_explain(error)}"), file=sys.stderr)
        return _MISTAKE
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a list's name may be in any script
    print(json.dumps(findings, indent=2, allow_nan=False) if args.json else printable(summarise(findings)))
    return 0


def _work(args: Namespace, messages: Sequence[str]) -> Findings:
    if args.out is None:
        return describe(args.command(args, None), messages)
    with prepare_folder(args) as folder:
        result = args.command(args, folder)
        findings = describe(result, messages)
        findings["output"] = write_output(result, findings, folder)
    if result.failure is not None:
        raise ValueError(compose(result.failure, f" The linkage and a report are in {args.out}."))
    return findings


class _WarningLog:
    """The distinct warnings of a run."""

    def __init__(self, *, at_once: bool) -> None:
        self.messages: list[str] = []
        self._at_once, self._n_shown = at_once, 0

    def add(self, message: Warning | str, *details: object, **named_details: object) -> None:
        text = in_command_terms(message if isinstance(message, str) else message_of(message))
        if text not in self.messages:
            self.messages.append(text)
            if self._at_once:
                self.show()

    def show(self) -> None:
        for text in self.messages[self._n_shown :]:
            print(printable(f"linkcr: warning: {text}"), file=sys.stderr)
        self._n_shown = len(self.messages)


def _streams_are_one() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Lower --draws or --max-candidates, or use smaller lists."
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}."
    return in_command_terms(message_of(error))

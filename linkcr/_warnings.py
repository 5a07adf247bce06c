"""The package's one warning category."""

import os
import sys
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class LinkcrWarning(UserWarning):
    """The input or the result is doubtful. The message names the cause."""


def warn(message: str) -> None:
    """Warn from the first line outside the package, which is the one that a user can act on."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LinkcrWarning, stacklevel=level)

"""Importing large libraries without the garbage collector."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Imports make many objects and no garbage, so collecting takes a tenth of their time for nothing."""
    was_enabled, n_modules = gc.isenabled(), len(sys.modules)
    if was_enabled:  # or another thread that has just ended its pause would find it off for good
        gc.disable()
    try:
        yield
    finally:
        # This makes the new objects old at once, and not by two more collections. What the user froze stays so.
        if len(sys.modules) > n_modules and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()

"""Who is who in several incomplete lists, and how many people there are in all."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from linkcr._utils.imports import collector_paused as _collector_paused

if TYPE_CHECKING:
    from linkcr import plot as plot
    from linkcr._public import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # The public names load on first use, so that the command can answer --help and Ctrl-C at once.
    if name == "__all__" or not name.startswith("_"):
        if name in ("compare", "datasets", "metrics", "plot"):
            return import_module(f"linkcr.{name}")
        with _collector_paused():
            public = import_module("linkcr._public")
        if name == "__all__" or name in public.__all__:
            return getattr(public, name)
    raise AttributeError(f"module 'linkcr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "plot", "__version__"]

"""Optional dependencies, imported where they are needed."""

from importlib import import_module
from types import ModuleType

_DISTRIBUTIONS = {
    "dask": '"dask[distributed]"',
    "distributed": '"dask[distributed]"',
    "python_calamine": "python-calamine",
}


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say how to install it. `purpose` starts the sentence, as in "Reading an Excel file"."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise  # the package is there, and broken: its own message is the useful one
        raise ModuleNotFoundError(
            f"{purpose[:1].upper()}{purpose[1:]} needs {package}, which is not installed. Run "
            f'`pip install {_DISTRIBUTIONS.get(package, package)}`, or `pip install ".[{extra}]"` in a linkcr clone.',
            name=package,
        ) from error

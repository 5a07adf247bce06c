"""How two values are compared, and which pairs of records are worth comparing."""

from linkcr.compare._ages import Age
from linkcr.compare._base import Exact
from linkcr.compare._blocking import LevelFilter
from linkcr.compare._custom import Custom
from linkcr.compare._names import Name
from linkcr.compare._quantities import Date, Difference
from linkcr.compare._search import AutoBlocking
from linkcr.compare._strings import JaroWinkler, Levenshtein

__all__ = [
    "Age",
    "AutoBlocking",
    "Custom",
    "Date",
    "Difference",
    "Exact",
    "JaroWinkler",
    "LevelFilter",
    "Levenshtein",
    "Name",
]

"""How two values are compared, and which pairs of records are worth comparing."""

# The names that are not in `__all__` are for the other packages alone.
# ruff: noqa: F401
from linkcr.compare._ages import Age, fill_in_ages
from linkcr.compare._alignment import align_columns
from linkcr.compare._base import MISSING, Codes, Exact, Levels, Records
from linkcr.compare._blocking import LevelFilter
from linkcr.compare._candidates import (
    MAX_CANDIDATES,
    Candidates,
    Collector,
    automatic,
    counted_crowds,
    distinct_patterns,
    find_candidates,
    split_by_list_pair,
)
from linkcr.compare._crowds import COPIES
from linkcr.compare._custom import Custom
from linkcr.compare._fields import Field, most_selective_first
from linkcr.compare._habits import read_habits
from linkcr.compare._kinds import KINDS, choose_fields, code_fields, comparator_for
from linkcr.compare._known import ConflictError, KnownPairs, known_pairs
from linkcr.compare._names import WORD_IN_COMMON, Name
from linkcr.compare._partnered import has_two_passes
from linkcr.compare._quantities import Date, Difference
from linkcr.compare._records import ComparedRecords, agreeing_pairs, clean_lists, number_rows, sum_over_fields
from linkcr.compare._roles import COARSE, PERSONAL, ROLES, choose_roles, is_header_word, is_name
from linkcr.compare._search import AutoBlocking, weight_threshold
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

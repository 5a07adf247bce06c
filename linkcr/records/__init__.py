"""Reading, normalising and integer-coding lists."""

from linkcr.records._columns import Column, code_column
from linkcr.records._kinds import infer_kinds
from linkcr.records._lists import Lists, collect_lists
from linkcr.records._reading import read_list

__all__ = ["Column", "Lists", "code_column", "collect_lists", "infer_kinds", "read_list"]

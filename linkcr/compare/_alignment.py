"""Giving lists the same columns, where they hold the same facts in different ones."""

from collections.abc import Mapping
from typing import Any

from linkcr.compare._ages import fill_in_ages, infer_ages
from linkcr.compare._whole_names import split_whole_names
from linkcr.records import Lists


def align_columns(lists: Lists, fields: Mapping[str, Any] | None = None) -> tuple[Lists, list[str]]:
    """The lists with whole names split and birth dates turned into ages, and a sentence on each such habit."""
    lists, of_names = split_whole_names(fill_in_ages(lists, fields), fields)
    lists, of_ages = infer_ages(lists, fields)  # it pairs records by their names
    return lists, [*of_names, *of_ages]

"""A column's values as the readers normalise them."""

import pandas as pd

from linkcr.records import code_column, collect_lists


def coded(form, *columns, **options):
    """The normalised value of each record, given each list's cells. A Python list keeps the types of its cells."""
    frames = [pd.DataFrame({"x": pd.Series(c, dtype=object) if isinstance(c, list) else c}) for c in columns]
    column = code_column(collect_lists(frames), "x", form, **options)
    values = column.values.tolist()
    return [None if code < 0 else values[code] for code in column.codes]

"""Reading, normalising and integer-coding lists.

The other packages take what they need from here. Names that are not in `__all__` are for them alone.
"""

# ruff: noqa: F401
from linkcr.records._cells import BETWEEN_VALUES, among, any_cells, as_text
from linkcr.records._columns import Column, blank_records, code_column, code_labels, coded_column, filler_texts
from linkcr.records._covariates import COVARIATE_KINDS, Covariate, Form, code_covariate, plain_value, read_kinds
from linkcr.records._doubts import warn_of_fillers
from linkcr.records._grid import may_lack_header
from linkcr.records._kinds import has_identifier_header, header_words, infer_kinds
from linkcr.records._limits import MOST_FIELDS, check_fields
from linkcr.records._lists import Lists, collect_lists, header_key
from linkcr.records._reading import read_list, renamed_headers
from linkcr.records._text import fold_text

__all__ = ["Column", "Lists", "code_column", "collect_lists", "infer_kinds", "read_list"]

"""records.csv: every record as it was read, with its entity."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr.cli._spreadsheet import distinct_headers, locate_records, stack_lists
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.linkage.results.posterior import LinkagePosterior


def records_table(
    linkage: LinkagePosterior, labels: NDArray[np.int64], frames: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    # One decided linkage agrees with itself, which is no probability.
    probability = np.nan if isinstance(linkage, SingleDraw) else linkage._entity_probabilities(labels).round(4)
    ours, theirs = locate_records(frames).assign(entity=labels + 1, probability=probability), stack_lists(frames)
    theirs.columns = distinct_headers(theirs.columns, ours.columns)
    return pd.concat([ours, theirs], axis="columns")

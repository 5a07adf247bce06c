"""records.csv: every record as it was read, with its entity."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.draws import cluster_spells
from linkcr.cli._spreadsheet import distinct_headers, locate_records, stack_lists
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.linkage.results.posterior import LinkagePosterior


def records_table(
    linkage: LinkagePosterior, labels: NDArray[np.int64], frames: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    # One decided linkage agrees with itself, which is no probability.
    probability = np.nan if isinstance(linkage, SingleDraw) else entity_probabilities(linkage, labels).round(4)
    ours, theirs = locate_records(frames).assign(entity=labels + 1, probability=probability), stack_lists(frames)
    theirs.columns = distinct_headers(theirs.columns, ours.columns)
    return pd.concat([ours, theirs], axis="columns")


def entity_probabilities(linkage: LinkagePosterior, labels: NDArray[np.int64]) -> NDArray[np.float64]:
    """For each record, the share of draws in which its person has exactly the records that `labels` gives them."""
    n, original = len(labels), linkage._original
    # A set of records is named by the exclusive or of their random keys. The stored draws leave copies out.
    key, stored = np.random.default_rng(0).integers(-(2**63), 2**63, n), original == np.arange(n)
    names, n_agreeing = np.zeros(n, np.int64), np.zeros(n)
    np.bitwise_xor.at(names, labels[stored], key[stored])
    for piece in linkage._draws._pieces():
        record, name, draws = cluster_spells(piece.first, piece.start, piece.record, piece.label, key)
        n_agreeing += np.bincount(record, draws * (name == names[labels[record]]), n)
    return n_agreeing[original] / linkage.n_draws

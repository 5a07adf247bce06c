"""Capture tables from plain counts, and the published ones that several test files use."""

from string import ascii_lowercase

import numpy as np

from linkcr import CaptureTables
from linkcr.datasets import load_kosovo


def table(counts):
    """One table or a stack, on the lists a, b, c and so on."""
    return CaptureTables(counts, list(ascii_lowercase[: np.shape(counts)[-1].bit_length() - 1]))


def stratified(counts_by_stratum, weights=None):
    parts = {stratum: table(counts) for stratum, counts in counts_by_stratum.items()}
    pooled = table(sum(part.counts for part in parts.values()))
    return CaptureTables(pooled.counts, pooled.lists, parts, weights)


def two_lists(n1, n2, links):
    """From the lists' lengths, with a draw for each number of links."""
    links = np.atleast_1d(links)
    return table(np.column_stack([0 * links, n1 - links, n2 - links, links]))


KOSOVO = CaptureTables.from_frame(load_kosovo())
ARTIFICIAL = table([0, 40, 30, 6, 20, 0, 0, 0])  # Chan, Silverman and Vincent (2021)
ROAD_DEATHS = two_lists(4237, 4642, 3129)  # Di Consiglio and Tuoto (2015)
SPINA_BIFIDA = table([0, 247, 49, 142, 60, 112, 4, 12])  # Madigan and York (1997)

"""The population size under the latent entity model."""

import numpy as np
from numpy.typing import NDArray

from linkcr._size_average import average_over_draws
from linkcr._size_panels import Floats, Integers
from linkcr._size_posterior import SizePosterior
from linkcr._size_sums import log_rising
from linkcr.tables import CaptureTables


class _SizeWeights:
    """log p(N) P(partition | N), which depends on the partition through its number of entities alone."""

    def __init__(self, listed: Integers, n_records: Integers, clean: NDArray[np.bool_], size_prior: float) -> None:
        self.listed, self.power = listed, np.ones((1, 1))
        self._clean_sizes, self._exponent = n_records[clean].astype(float), n_records[~clean].sum() + size_prior

    def terms(self, table: Integers, sizes: Floats) -> Floats:
        listed = self.listed[table, None].astype(float)
        total = log_rising(sizes - listed + 1, listed) - self._exponent * np.log(sizes)
        for n_records in self._clean_sizes:
            total -= log_rising(sizes - n_records + 1, n_records)
        return total[:, None]


def entity_size(
    tables: CaptureTables, n_records: Integers, clean: NDArray[np.bool_], size_prior: float, max_size: int | None
) -> SizePosterior:
    """The exact mixture of p(N | partition) over the draws, given each list's number of records."""
    listed, which = np.unique(tables.counts.sum(axis=1), return_inverse=True)
    return average_over_draws(_SizeWeights(listed, n_records, clean, size_prior), which, max_size, False)[0]

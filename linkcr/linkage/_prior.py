"""The rate of duplicates in the multifile prior (Aleshin-Guendel and Sadinle 2022)."""

import math

import numpy as np
from numpy.typing import NDArray


class DuplicatePrior:
    """A person on list k has a zero-truncated Poisson number of records there, with an Exponential(1) rate."""

    def __init__(self, n_records: NDArray[np.intp], clean: NDArray[np.bool_]) -> None:
        self._n_records = n_records.tolist()
        self.lists = np.flatnonzero(~clean & (n_records > 0)).tolist()
        self._on_list = (np.arange(1 << len(clean)) >> np.arange(len(clean))[:, None] & 1).astype(bool)

    def growth(self, rates: NDArray[np.float64]) -> NDArray[np.float64]:
        """The prior factor for a person's first record on each list, and for each further one."""
        growth = np.ones((len(rates), 2))
        for k in self.lists:
            growth[k] = math.exp(math.log(rates[k]) - _log_expm1(rates[k])), rates[k]
        return growth

    def draw(
        self, rates: NDArray[np.float64], table: NDArray[np.int64], rng: np.random.Generator
    ) -> NDArray[np.float64]:
        rates = rates.copy()
        for k in self.lists:
            rates[k] = _slice_step(rates[k], self._n_records[k], int(table[self._on_list[k]].sum()), rng)
        return rates


def _log_expm1(x: float) -> float:
    return x + math.log(-math.expm1(-x))


def _slice_step(rate: float, records: int, people: int, rng: np.random.Generator) -> float:
    """Slice sampling on the log of the rate (Neal 2003)."""

    def log_density(x: float) -> float:
        return (records + 1) * x - people * _log_expm1(math.exp(x)) - math.exp(x)

    x = math.log(rate)
    height, width = log_density(x) - rng.standard_exponential(), 3 / math.sqrt(records - people + 1)
    low = x - width * rng.random()
    high = low + width
    while log_density(low) > height:
        low -= width
    while log_density(high) > height:
        high += width
    while True:
        proposal = low + (high - low) * rng.random()
        if log_density(proposal) >= height:
            return math.exp(proposal)
        low, high = (proposal, high) if proposal < x else (low, proposal)

"""How often each move is tried on each record."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MOVES = 3
TIERS = 7
_BUSY = 0.1


@dataclass(frozen=True, eq=False)
class Schedule:
    """Tasks (``MOVES * node + move``) by tier. Those of tier k are tried once in 2**k sweeps.

    It is fixed after warm-up, and every task keeps its turn, so it changes the cost of the draws and not their law.
    """

    tasks: NDArray[np.int32]
    tier_start: NDArray[np.int64]

    @classmethod
    def from_tiers(cls, tasks: NDArray[np.int32], tier: NDArray[np.uint8]) -> "Schedule":
        sizes = np.bincount(tier, minlength=TIERS)
        return cls(tasks[np.argsort(tier, kind="stable")], np.concatenate([[0], np.cumsum(sizes)]))

    def tries(self, first: int, n_sweeps: int) -> NDArray[np.float32]:
        """How often each task comes up in the sweeps numbered from `first`."""
        tries = []
        for tier, size in enumerate(np.diff(self.tier_start).tolist()):
            turns = np.bincount(np.arange(first, first + n_sweeps) % (1 << tier), minlength=1 << tier)
            tries.append(np.repeat(turns.astype(np.float32), np.diff(size * np.arange((1 << tier) + 1) >> tier)))
        return np.concatenate(tries)


def tiers_for(chance: NDArray[np.floating]) -> NDArray[np.uint8]:
    """Tiers for tasks with these chances of changing the partition.

    A task's share of the variance goes with its chance, and its autocorrelation with its period, so for a given cost
    the best period goes with one over the square root of the chance.
    """
    return np.clip(0.5 * np.log2(_BUSY / np.maximum(chance, 1e-30)), 0, TIERS - 1).astype(np.uint8)

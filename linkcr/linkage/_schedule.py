"""How often each move is tried on each record."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

TIERS = 7
_BUSY = 0.1
_SPREAD_SHARE = 0.3
_LEAST_VISITS = 100
_MOST_REST = 12


@dataclass(frozen=True, eq=False)
class Schedule:
    """It is fixed after warm-up, and changes the cost of the draws but not their law.

    Attributes
    ----------
    home : array of shape (nodes,)
        The node that each is likeliest to be with, or -1 for being alone.
    rest : array of shape (nodes,)
        While at home, a node gets its Gibbs update with chance 2 ** -rest in a sweep.
    tasks, tier_start : arrays
        Swaps (2 * node) and splits or merges (2 * node + 1), by tier. Those of tier k are tried once in 2**k sweeps.
    """

    home: NDArray[np.int32]
    rest: NDArray[np.uint8]
    tasks: NDArray[np.int32]
    tier_start: NDArray[np.int64]

    @classmethod
    def plan(
        cls, home: NDArray[np.int32], rest: NDArray[np.uint8], tasks: NDArray[np.int32], tier: NDArray[np.uint8]
    ) -> "Schedule":
        sizes = np.bincount(tier, minlength=TIERS)
        return cls(home, rest, tasks[np.argsort(tier, kind="stable")], np.concatenate([[0], np.cumsum(sizes)]))

    def tries(self, first: int, n_sweeps: int) -> NDArray[np.float32]:
        """How often each task comes up in the sweeps numbered from `first`."""
        tries = []
        for tier, size in enumerate(np.diff(self.tier_start).tolist()):
            turns = np.bincount(np.arange(first, first + n_sweeps) % (1 << tier), minlength=1 << tier)
            tries.append(np.repeat(turns.astype(np.float32), np.diff(size * np.arange((1 << tier) + 1) >> tier)))
        return np.concatenate(tries)


def rests_for(doubt: NDArray[np.floating]) -> NDArray[np.uint8]:
    """Rests for nodes with these chances of being away from home.

    A chance of a visit equal to the doubt lets every node settle in a sweep or two. Some more visits are spread over
    all nodes alike, since doubts move with the parameters.
    """
    spread = max(_SPREAD_SHARE * float(doubt.sum(dtype=float)), _LEAST_VISITS) / max(len(doubt), 1)
    return np.clip(0.5 - np.log2(doubt + np.float32(spread)), 0, _MOST_REST).astype(np.uint8)


def tiers_for(chance: NDArray[np.floating]) -> NDArray[np.uint8]:
    """Tiers for tasks with these chances of changing the partition.

    A task's share of the variance goes with its chance, and its autocorrelation with its period, so for a given cost
    the best period goes with one over the square root of the chance.
    """
    return np.clip(0.5 * np.log2(_BUSY / np.maximum(chance, 1e-30)), 0, TIERS - 1).astype(np.uint8)

"""How often each move is tried on each record: a random-scan sampler, whose chances are learned in warm-up."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

# These decide how fast the chains mix, and not what they converge to.
_BUSY = 0.1  # a task that succeeds this often is tried in every sweep
_SPREAD_SHARE, _LEAST_VISITS = (
    0.15,
    50,
)  # the visits of a sweep that are spread evenly: a share of the rest, or this many
_MOST_REST, _BLOCKED_REST = 14, 1
_MASKED_EDGES = 32
_LAST_TIER, _IDLE_TRIES = (6, 8), 100  # the last tier is in this range, and has about so many tries in a sweep


@dataclass(frozen=True, eq=False)
class Schedule:
    """The chances of the moves. It is fixed after warm-up, and changes the cost of the draws but not their law.

    Attributes
    ----------
    home : array of shape (nodes,)
        The node that each is likeliest to be with, or -1 for being alone. A node that is its own is always at home.
    near : array of shape (nodes,)
        A bit for each of a node's first 32 edges, set if it leads to one of the node's likelier clusters.
    rest : array of shape (2, nodes)
        In a sweep, a node at home gets the update among near clusters with chance 2 ** -rest[0], and one that is near
        or alone gets the full update with chance 2 ** -rest[1].
    tasks, tier_start : arrays
        Swaps (2 * node) and splits or merges (2 * node + 1), by tier. Those of tier k are tried once in 2**k sweeps.
    """

    home: NDArray[np.int32]
    near: NDArray[np.uint32]
    rest: NDArray[np.uint8]
    tasks: NDArray[np.int32]
    tier_start: NDArray[np.int64]

    @classmethod
    def plan(
        cls,
        home: NDArray[np.int32],
        near: NDArray[np.uint32],
        rest: NDArray[np.uint8],
        tasks: NDArray[np.int32],
        tier: NDArray[np.uint8],
    ) -> "Schedule":
        tier_start = np.append(0, np.bincount(tier, minlength=1).cumsum())
        return cls(home, near, rest, tasks[np.argsort(tier, kind="stable")], tier_start)

    def one_sided(self, nodes: NDArray[np.intp], start: NDArray[np.int64]) -> "Schedule":
        """A copy for a matching, in which the `nodes` of one list leave it to the other list to make and break links.

        A pair that both its records update is visited twice, and the second visit mostly undoes the first. A node
        keeps its near update only if it is usually linked, and has several partners to choose among. `start` is the
        graph's.
        """
        home, near, rest = self.home.copy(), self.near.copy(), self.rest.copy()
        is_alone = home[nodes] < 0
        alone, passive = nodes[is_alone], nodes[is_alone | (np.bitwise_count(near[nodes]) == 1)]
        home[passive], rest[0, passive] = passive, _MOST_REST
        near[alone], rest[1, alone] = (1 << np.minimum(start[alone + 1] - start[alone], _MASKED_EDGES)) - 1, _MOST_REST
        return replace(self, home=home, near=near, rest=rest)

    def tries(self, first: int, n_sweeps: int) -> NDArray[np.float32]:
        """How often each task comes up in the sweeps numbered from `first`."""
        tries = []
        for tier, size in enumerate(np.diff(self.tier_start).tolist()):
            turns = np.bincount(np.arange(first, first + n_sweeps) % (1 << tier), minlength=1 << tier)
            tries.append(np.repeat(turns.astype(np.float32), np.diff(size * np.arange((1 << tier) + 1) >> tier)))
        return np.concatenate(tries)


def rests_for(move_chance: NDArray[np.floating], blocked: NDArray[np.intp]) -> NDArray[np.uint8]:
    """Rests for nodes with these chances, of shape (2, nodes), of needing each update.

    Visiting a node as often as it would move lets it settle in a sweep or two. Some more visits are spread over all
    nodes alike, since those chances change with the parameters. A `blocked` node can move only in the moment when
    another's link breaks, so it rests little.
    """
    spread = max(_SPREAD_SHARE * float(move_chance.sum(dtype=float)), _LEAST_VISITS) / max(move_chance.shape[1], 1)
    rest = np.array(
        [np.clip(0.5 - np.log2(own + np.float32(spread)), 0, _MOST_REST).astype(np.uint8) for own in move_chance]
    )
    rest[1, blocked] = np.minimum(rest[1, blocked], _BLOCKED_REST)
    return rest


def tiers_for(chance: NDArray[np.floating]) -> NDArray[np.uint8]:
    """Tiers for tasks with these chances of changing the partition.

    A task's share of the variance goes with its chance, and its autocorrelation with its period, so for a given cost
    the best period goes with one over the square root of the chance.
    """
    last = np.clip(np.log2(max(len(chance), 1) / _IDLE_TRIES), *_LAST_TIER)
    return np.clip(0.5 * np.log2(_BUSY / np.maximum(chance, 1e-30)), 0, last).astype(np.uint8)

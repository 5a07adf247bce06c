"""`blocking="auto"`: the pairs whose starting weight is plausible, found through indexes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from linkcr._core.scoring import Rows
from linkcr._core.search import WEIGHT_UNIT, Search
from linkcr._mcmc.threads import in_threads
from linkcr._utils.validation import check_number
from linkcr.compare._base import Levels, Records
from linkcr.compare._fields import Field
from linkcr.compare._keys import NEAR_KEY_AGREEMENT, KeyTables

Received = TypeVar("Received")

#: The search passes over a combination of keys by which a true pair is found with less than this chance.
_LEAST_REACH = 2e-5
#: The same, for a quick search, which finds most pairs for little of the work.
_LIKELY_REACH = 0.01
#: Blocks of up to this many records, divided by the number of all records, are searched in full. That bounds the work
#: on short lists.
_BLOCK_WORK = 4_000_000
#: Blocks of up to this many are searched in full however long the lists are, so the work grows linearly.
_SMALLEST_BLOCK_LIMIT = 24
#: A candidate's starting log odds are at least minus this, which is about 1 in 20,000. It leaves room for a fitted m
#: far from the expected one.
_USUAL_MARGIN = 10
#: The margin of the first pass over long lists. A weaker pair matters only to a record that lacks a sure partner, since
#: such a partner is at least 20,000 times likelier.
_FIRST_MARGIN = 4
#: A margin that is wider by this much also doubles the blocks, since weaker pairs share fewer keys.
_MARGIN_A_DOUBLING = 3


def weight_threshold(n_records: int, margin: float = _USUAL_MARGIN) -> float:
    """The least starting log weight of a candidate."""
    return float(np.log(n_records) - margin)


class Scope(NamedTuple):
    """How far one search goes: the least starting log weight of a pair, and the limits that `Search` explains."""

    threshold: float
    block_limit: int
    least_reach: float


@dataclass(frozen=True)
class AutoBlocking:
    """The search behind ``blocking="auto"``, at a width of your choice. Unlike ``"auto"``, it is never widened.

    Parameters
    ----------
    margin : float, default=10
        Candidates are the pairs whose odds of being a match are at least about ``exp(-margin)`` before fitting. Each
        step of 3 also multiplies the size of the blocks that are searched in full by 2.

    Examples
    --------
    >>> from linkcr.compare import AutoBlocking
    >>> blocking = AutoBlocking(margin=14)
    """

    margin: float = _USUAL_MARGIN

    def __post_init__(self) -> None:
        check_number("margin", self.margin, 0, 30)

    def _block_limit(self, n_records: int) -> int:
        """The size of block within which every pair is looked at. Small lists can afford large blocks."""
        usual = max(_BLOCK_WORK // n_records, _SMALLEST_BLOCK_LIMIT)
        return max(min(int(usual * 2 ** ((self.margin - _USUAL_MARGIN) / _MARGIN_A_DOUBLING)), 2 * n_records), 2)

    def _scope(self, n_records: int, *, quick: bool = False) -> Scope:
        least_reach = _LIKELY_REACH if quick else _LEAST_REACH
        return Scope(weight_threshold(n_records, self.margin), self._block_limit(n_records), least_reach)

    def _first_pass(self, n_records: int) -> Scope:
        """It seeks only the sure pairs of long lists, their rivals, and close relatives."""
        threshold = weight_threshold(n_records, min(self.margin, _FIRST_MARGIN))
        return Scope(threshold, min(self._block_limit(n_records), _SMALLEST_BLOCK_LIMIT), _LIKELY_REACH)


class Index:
    """The search through the records' keys.

    A pair that agrees on a small block's keys is rare among non-matches, and the converse nearly holds: a pair that
    shares only large blocks has many rivals as good, and so a low probability.
    """

    def __init__(self, fields: Sequence[Field], tables: KeyTables) -> None:
        self._fields, self.tables = fields, tables

    def search(
        self,
        rows: Rows,
        among: Records,
        across: bool,
        scope: Scope,
        receive: Callable[[Records, Records, Levels, NDArray[np.int32]], Received],
        threads: int,
        wanted: NDArray[np.bool_] | None = None,
    ) -> list[Received]:
        """What `receive` makes of each batch of pairs that may reach the threshold, as `Search` hands them over.

        `receive` is called from several threads, but the pairs' order is fixed. With `wanted`, only the pairs of
        those rows are sought.
        """
        if wanted is not None:
            among = np.append(among[wanted[among]], among[~wanted[among]])
        threshold, block_limit, least_reach = scope
        least_weight = int(np.floor(WEIGHT_UNIT * threshold))
        parts = (threads + 1) // 2  # each part repeats its key's first split, and there are several keys

        def run(task: tuple[int, int], check: Callable[[], None]) -> list[Received]:
            batches = []

            def report(left: Records, right: Records, levels: Levels, codes: NDArray[np.int32]) -> None:
                check()
                if len(left):
                    batches.append(receive(left, right, levels, codes))

            search = Search(rows, self.tables, keys, across, least_weight, block_limit, least_reach, report)
            search.run(among, *task, parts, None if wanted is None else wanted.view(np.uint8))
            return batches

        keys, n_keys = self.tables.keys, len(self.tables.key_field)
        tasks = list(product(range(n_keys), range(parts))) if len(among) > block_limit else [(0, 0)]
        return list(chain.from_iterable(in_threads(run, tasks, threads)))

    def would_reach(
        self, codes: NDArray[np.int32], levels: Levels, block_limit: float, rng: np.random.Generator
    ) -> NDArray[np.bool_]:
        """For imagined partners of rows with these codes: whether the keys that they share make a small block."""
        block = np.full(codes.shape[1], float(self.tables.codes.shape[1]))
        for k, (share, f) in enumerate(zip(self.tables.shares, self.tables.key_field, strict=True)):
            if k < len(self._fields):
                shared = np.flatnonzero(levels[f] == 0)
            else:
                near = np.flatnonzero((levels[f] > 0) & (levels[f] < self._fields[f].n_levels - 1))
                shared = near.compress(rng.random(len(block)).take(near) < NEAR_KEY_AGREEMENT)
            block[shared] *= share.take(codes[f].take(shared))
        return block <= block_limit

"""One Markov chain over the partition and its parameters."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from linkcr._core.draws import first_members
from linkcr._core.partition import EDGE, Partition
from linkcr._sampling import Progress
from linkcr.compare._candidates import Candidates
from linkcr.linkage._draws import DrawRecorder, Draws, Labels
from linkcr.linkage._levels import LevelModel
from linkcr.linkage._prior import DuplicatePrior

_STARTING_RATE = 0.1
_SETTLING_SWEEPS = 3
_CONTESTED_MARGIN = 4


@dataclass(frozen=True, eq=False)
class State:
    """All that a chain needs in order to go on."""

    labels: Labels
    rates: NDArray[np.float64]
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive draws of one chain. Each array has one row for each draw."""

    draws: Draws
    tables: NDArray[np.int64]
    parameters: dict[str, NDArray[np.float64]]


class PartitionSampler:
    """The posterior of the partition, and the sweeps that explore it. It does not change as chains run."""

    def __init__(
        self,
        candidates: Candidates,
        offset: NDArray[np.floating],
        levels: LevelModel,
        source: NDArray[np.int32],
        clean: NDArray[np.bool_],
        *,
        anchored: bool,
        multifile: bool,
    ) -> None:
        self._levels, self._clean, self._anchored, self._multifile = levels, clean, anchored, multifile
        self._source, n = source, len(source)
        self._originals = np.flatnonzero(candidates.original == np.arange(n))
        self._duplicates = DuplicatePrior(np.bincount(source[self._originals], minlength=len(clean)), clean)
        self._starting_weights = levels.log_weights(levels.expected_m, levels.overall_u)

        weight = self._starting_weights[candidates.pattern] + offset
        likeliest = np.argsort(-weight, kind="stable")
        ends = np.column_stack([candidates.left[likeliest], candidates.right[likeliest]]).ravel()
        slots = np.argsort(ends, kind="stable")
        pair = likeliest[slots // 2]
        self._edges = np.empty(len(ends), EDGE)
        self._edges["neighbour"] = ends[slots ^ 1]
        self._edges["pattern"], self._edges["offset"] = candidates.pattern[pair], offset[pair]
        degree = np.bincount(ends, minlength=n)
        self._start = np.concatenate([[0], np.cumsum(degree)])
        self._visited = np.flatnonzero(degree).astype(np.int32)
        # Swaps, splits and merges help only where a record has several credible partners.
        credible = np.repeat(weight[likeliest] > np.log(n) - _CONTESTED_MARGIN, 2)
        self._contested = np.flatnonzero(np.bincount(ends[credible], minlength=n) > 1).astype(np.int32)

    def _partition(
        self, labels: Labels, rates: NDArray[np.float64], rng: np.random.Generator, count: float
    ) -> Partition:
        clean_bits = sum(1 << k for k in np.flatnonzero(self._clean).tolist())
        partition = Partition(
            self._start, self._edges, self._source, len(self._clean), clean_bits, self._anchored, self._multifile, rng
        )
        partition.reset(
            labels, self._originals.astype(np.int32), self._starting_weights, self._duplicates.growth(rates), count
        )
        return partition

    def start(self, seed: np.random.SeedSequence, eager: bool) -> State:
        """A first state. An eager chain starts with more links than the data support, and the others with fewer."""
        rng, n = np.random.default_rng(seed), len(self._source)
        rates = np.where(self._clean, 0, 1.0 if eager else _STARTING_RATE)
        partition = self._partition(np.arange(n, dtype=np.int32), rates, rng, 1)
        partition.set_parameters(
            self._starting_weights + (1 if eager else -1), self._duplicates.growth(rates), n / 2 ** len(self._clean)
        )
        for _ in range(_SETTLING_SWEEPS):
            partition.gibbs(self._visited)
        return State(first_members(partition.labels), rates, rng)

    def run(self, state: State, n_sweeps: int, progress: Progress) -> tuple[State, Stretch]:
        rng, rates = state.rng, state.rates
        partition = self._partition(state.labels, rates, rng, 1)
        recorder, tables, parameters = DrawRecorder(), [], []
        counts = np.zeros(len(self._starting_weights), np.int64)
        for sweep in range(n_sweeps):
            partition.count_patterns(counts)
            m, u = self._levels.draw(counts, rng)
            if self._multifile:
                rates = self._duplicates.draw(rates, partition.table, rng)
            partition.set_parameters(self._levels.log_weights(m, u), self._duplicates.growth(rates), 1)
            partition.gibbs(self._visited)
            partition.swap(self._contested[sweep % 2 :: 2].copy())
            partition.split_merge(self._contested[sweep % 4 :: 4].copy())
            recorder.add(partition.labels)
            tables.append(partition.table.copy())
            parameters.append((m, u, rates))
            progress.advance()
        m, u, all_rates = (np.array(trace) for trace in zip(*parameters, strict=True))
        named = self._levels.named("m", m) | self._levels.named("u", u)
        if self._multifile and self._duplicates.lists:
            named["duplicate_rate"] = all_rates
        state = replace(state, labels=first_members(partition.labels), rates=rates)
        return state, Stretch(recorder.finish(), np.array(tables), named)

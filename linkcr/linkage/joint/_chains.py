"""One Markov chain of the matching kernel over a batch of strata, which take turns within each sweep."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.matching import Matching, advance
from linkcr._mcmc.sampling import Progress
from linkcr.linkage.results.draws import Draws

_RECORDS_A_CALL = 200_000  # records times sweeps: some tens of milliseconds
_SETTLING_PASSES = 10
_TUNINGS = 4


@dataclass(eq=False)
class MatchingState:
    """All that a chain needs in order to go on: a snapshot of each stratum's kernel, and their one generator."""

    snapshots: list[dict[str, NDArray[Any]]]
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class StratumDraws:
    """`tables` and the parameters in `trace` have a row for each draw."""

    draws: Draws
    tables: NDArray[np.int64]
    trace: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class MatchingStretch:
    """Consecutive draws of one chain. `tables` are summed over the strata, whose chains are judged together."""

    tables: NDArray[np.int64]
    strata: list[StratumDraws]


@dataclass(frozen=True, eq=False)
class MatchingSampler:
    """`kernels(rng, overlinked)` builds a new kernel for each stratum. A draw is `thin` sweeps, in warm-up too."""

    kernels: Callable[[np.random.Generator, bool], list[Matching]]
    thin: int

    def warm_up(
        self, seed: np.random.SeedSequence, overlinked: bool, n_sweeps: int, progress: Progress
    ) -> MatchingState:
        rng = np.random.default_rng(seed)
        kernels = self.kernels(rng, overlinked)
        for kernel in kernels:
            settle(kernel, overlinked)
        warm_up(kernels, n_sweeps, self.thin, progress)
        return MatchingState([kernel.snapshot() for kernel in kernels], rng)

    def run(self, state: MatchingState, n_draws: int, progress: Progress) -> tuple[MatchingState, MatchingStretch]:
        rng = copy.deepcopy(state.rng)
        kernels = self.kernels(rng, False)
        rng.bit_generator.state = state.rng.bit_generator.state  # the kernels have just drawn starting values
        for kernel, snapshot in zip(kernels, state.snapshots, strict=True):
            kernel.restore(snapshot)
        _advance(kernels, n_draws, self.thin, True, progress)
        strata = [StratumDraws(stored_draws(kernel), _stored_tables(kernel), kernel.stored()[2]) for kernel in kernels]
        stretch = MatchingStretch(np.sum([own.tables for own in strata], axis=0), strata)
        return MatchingState([kernel.snapshot() for kernel in kernels], rng), stretch


def default_thin(n_records: int) -> int:
    """Short lists are swept faster than a draw can be stored and summarised."""
    return int(np.clip(3000 // n_records, 2, 20))


def settle(kernel: Matching, overlinked: bool) -> None:
    """Make more first links than the data are likely to support, or fewer, by assuming few unlisted people or many."""
    kernel.settle(max(kernel.n_a, kernel.n_b) * (0.1 if overlinked else 2.0), _SETTLING_PASSES)


def warm_up(kernels: Sequence[Matching], n_draws: int, thin: int, progress: Progress) -> None:
    for stage in np.array_split(np.arange(n_draws), _TUNINGS):
        for kernel in kernels:
            kernel.adapting = True
        _advance(kernels, len(stage), thin, False, progress)
        for kernel in kernels:
            kernel.adapting = False
            kernel.tune()


def _advance(kernels: Sequence[Matching], n_draws: int, thin: int, store: bool, progress: Progress) -> None:
    """Sweep in calls that are short enough for Ctrl-C."""
    sweeps = max(_RECORDS_A_CALL // sum(kernel.n_a + kernel.n_b + 20 for kernel in kernels), 1)
    at_once = max(sweeps // thin, 1)
    for done in range(0, n_draws, at_once):
        count, rest = min(at_once, n_draws - done), thin
        while rest > sweeps:
            advance(kernels, 1, sweeps, False)
            progress.advance(0)
            rest -= sweeps
        advance(kernels, count, rest, store)
        progress.advance(count)


def stored_links(kernel: Matching) -> NDArray[np.int64]:
    return kernel.stored()[0][:, 0]


def _stored_tables(kernel: Matching) -> NDArray[np.int64]:
    links = stored_links(kernel)
    return np.column_stack([0 * links, kernel.n_a - links, kernel.n_b - links, links])


def stored_draws(kernel: Matching) -> Draws:
    counts, changes, _ = kernel.stored()
    n = kernel.n_a + kernel.n_b  # the first draw is stored as a change to every record
    first = np.empty(n, np.int32)
    first[changes[:n, 0]] = changes[:n, 1]
    return Draws(first, np.append(0, counts[:, 1] - n), changes[n:, 0].copy(), changes[n:, 1].copy())

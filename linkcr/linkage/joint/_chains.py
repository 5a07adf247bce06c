"""Running the matching kernel: warm-up, draws, and more draws until the number of links has settled."""

from collections.abc import Callable, Sequence

import numpy as np
from joblib import parallel_config
from numpy.typing import NDArray

from linkcr._core.matching import Matching, advance
from linkcr._sampling import Progress, diagnose, run_parallel
from linkcr.linkage._draws import Draws
from linkcr.linkage._posterior import unsettled

# The kernels that run on one generator: one chain of some strata.
Team = list[Matching]

_FIRST_DRAWS, _MOST_DRAWS = 250, 4000
_WANTED_ESS = 400
_RECORDS_A_CALL = 200_000  # records times sweeps: some tens of milliseconds
_SETTLING_PASSES = 10
_TUNINGS = 4


def default_thin(n_records: int) -> int:
    """Short lists are swept faster than a draw can be stored and summarised."""
    return int(np.clip(3000 // n_records, 2, 20))


def settle(kernel: Matching, eager: bool) -> None:
    """An eager chain starts with more links than the data are likely to support, and the others with fewer."""
    kernel.settle(max(kernel.n_a, kernel.n_b) * (0.1 if eager else 2.0), _SETTLING_PASSES)


def warm_up(team: Team, n_draws: int, thin: int, progress: Progress) -> None:
    for stage in np.array_split(np.arange(n_draws), _TUNINGS):
        for kernel in team:
            kernel.adapting = True
        _advance(team, len(stage), thin, False, progress)
        for kernel in team:
            kernel.adapting = False
            kernel.tune()


def _advance(team: Team, n_draws: int, thin: int, store: bool, progress: Progress) -> None:
    """In calls short enough for Ctrl-C."""
    sweeps = max(_RECORDS_A_CALL // sum(kernel.n_a + kernel.n_b + 20 for kernel in team), 1)
    at_once = max(sweeps // thin, 1)
    for done in range(0, n_draws, at_once):
        count, rest = min(at_once, n_draws - done), thin
        while rest > sweeps:
            advance(team, 1, sweeps, False)
            progress.advance(0)
            rest -= sweeps
        advance(team, count, rest, store)
        progress.advance(count)


def run_chains(
    starts: Sequence[Sequence[Callable[[], Team]]],
    n_draws: int | None,
    n_warmup: int,
    thin: int,
    n_jobs: int | None,
    verbose: bool | None,
) -> list[list[Matching]]:
    """From a way to start each team of each chain, every chain's kernels with their draws stored."""
    tasks, length = [start for chain in starts for start in chain], n_draws or _FIRST_DRAWS
    # Kernels hold their state in place, so they cannot be sent to other processes.
    with (
        parallel_config(backend="threading"),
        Progress("Sampling links", len(tasks) * (n_warmup + length), verbose) as progress,
    ):

        def begin(start: Callable[[], Team]) -> Team:
            team = start()
            warm_up(team, n_warmup, thin, progress)
            _advance(team, length, thin, True, progress)
            return team

        teams, width = run_parallel(begin, tasks, n_jobs), len(starts[0])
        chains = [[k for team in teams[c * width : (c + 1) * width] for k in team] for c in range(len(starts))]
        while n_draws is None and length < _MOST_DRAWS:
            links = np.array([sum(map(stored_links, chain)) for chain in chains])
            if unsettled(diagnose({"links": links}), _WANTED_ESS).empty:
                break
            progress.extend(len(tasks) * length)
            run_parallel(lambda team: _advance(team, team[0].n_draws, thin, True, progress), teams, n_jobs)
            length *= 2
    return chains


def stored_links(kernel: Matching) -> NDArray[np.int64]:
    return kernel.stored()[0][:, 0]


def stored_draws(kernel: Matching) -> Draws:
    counts, changes, _ = kernel.stored()
    n = kernel.n_a + kernel.n_b  # the first draw is stored as a change to every record
    first = np.empty(n, np.int32)
    first[changes[:n, 0]] = changes[:n, 1]
    return Draws(first, np.append(0, counts[:, 1] - n), changes[n:, 0].copy(), changes[n:, 1].copy())

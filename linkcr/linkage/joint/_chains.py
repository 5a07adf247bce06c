"""Running the matching kernel: warm-up, draws, and more draws until the number of links has settled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linkcr._core.matching import Matching, advance
from linkcr._mcmc.sampling import Progress, diagnose, run_sharing
from linkcr.linkage.results.draws import Draws
from linkcr.linkage.results.posterior import unsettled
from linkcr.linkage.runs.run import WANTED_ESS

# The kernels that run on one generator: one chain of some strata.
Team = list[Matching]

_FIRST_DRAWS, _MOST_DRAWS = 250, 4000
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


class Stored(NamedTuple):
    """One chain of one stratum. `links` and the parameters in `trace` have a row for each draw."""

    draws: Draws
    links: NDArray[np.int64]
    trace: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class _Live:
    """Kernels cannot be pickled, so they are left behind when this travels to or from another process."""

    team: Team | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Live, ()


@dataclass(frozen=True, eq=False)
class _Plan:
    starts: Sequence[Callable[[], Team]]
    n_warmup: int
    first_length: int
    thin: int
    progress: Progress

    def reach(self, task: tuple[int, _Live, int]) -> tuple[_Live, list[Stored]]:
        """Take a team to a number of draws. One that was left behind retraces its steps, which double in length."""
        number, live, length = task
        if (team := live.team) is None:
            team = self.starts[number]()
            warm_up(team, self.n_warmup, self.thin, self.progress)
        while team[0].n_draws < length:
            _advance(team, team[0].n_draws or self.first_length, self.thin, True, self.progress)
        return _Live(team), [Stored(stored_draws(kernel), stored_links(kernel), kernel.stored()[2]) for kernel in team]


def run_chains(
    starts: Sequence[Sequence[Callable[[], Team]]],
    n_draws: int | None,
    n_warmup: int,
    thin: int,
    n_jobs: int | None,
    verbose: bool | None,
) -> list[list[Stored]]:
    """From a way to start each team of each chain, the draws of every chain in every stratum."""
    every, width, length = [start for chain in starts for start in chain], len(starts[0]), n_draws or _FIRST_DRAWS
    teams: Sequence[_Live] = [_Live()] * len(every)
    with Progress("Sampling links", len(every) * (n_warmup + length), verbose) as progress:
        plan = _Plan(every, n_warmup, length, thin, progress)
        while True:
            tasks = [(number, team, length) for number, team in enumerate(teams)]
            teams, found = zip(*run_sharing(plan, _Plan.reach, tasks, n_jobs), strict=True)
            chains = [[own for team in found[c : c + width] for own in team] for c in range(0, len(every), width)]
            if n_draws is not None or length >= _MOST_DRAWS:
                return chains
            links = np.array([sum(own.links for own in chain) for chain in chains])
            if unsettled(diagnose({"links": links}), WANTED_ESS).empty:
                return chains
            progress.extend(len(every) * length)
            length *= 2


def stored_links(kernel: Matching) -> NDArray[np.int64]:
    return kernel.stored()[0][:, 0]


def stored_draws(kernel: Matching) -> Draws:
    counts, changes, _ = kernel.stored()
    n = kernel.n_a + kernel.n_b  # the first draw is stored as a change to every record
    first = np.empty(n, np.int32)
    first[changes[:n, 0]] = changes[:n, 1]
    return Draws(first, np.append(0, counts[:, 1] - n), changes[n:, 0].copy(), changes[n:, 1].copy())

"""Running the chains side by side, in rounds, until they have said enough."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from linkcr._sampling import Progress, diagnose, run_parallel
from linkcr.linkage._chain import PartitionSampler, State, Stretch
from linkcr.linkage._draws import Draws
from linkcr.linkage._posterior import count_traces, unsettled
from linkcr.tables import CaptureTables

_ROUND = 250
_MOST_DRAWS = 2000
_MOST_CELLS = 1 << 24  # in one chain's capture tables
_WANTED_ESS = 400


@dataclass(eq=False)
class Run:
    """The chains' states, and their draws so far."""

    lists: tuple[str, ...]
    states: list[State]
    rounds: list[Sequence[Stretch]] = field(default_factory=list)

    @classmethod
    def warm_up(
        cls,
        sampler: PartitionSampler,
        lists: tuple[str, ...],
        seeds: Sequence[np.random.SeedSequence],
        n_sweeps: int,
        n_jobs: int | None,
        verbose: bool | None,
    ) -> "Run":
        with Progress("Warming up", len(seeds) * n_sweeps, verbose) as progress:
            states = run_parallel(
                lambda c: sampler.warm_up(seeds[c], c % 2 == 0, n_sweeps, progress), range(len(seeds)), n_jobs
            )
        return cls(lists, states)

    def sample(self, sampler: PartitionSampler, n_draws: int | None, n_jobs: int | None, verbose: bool | None) -> None:
        """Go on to `n_draws` a chain or, with None, until the counts have enough effective draws."""
        most = n_draws or max(min(_MOST_DRAWS, _MOST_CELLS >> len(self.lists)), _ROUND)
        with Progress("Sampling links", len(self.states) * ((n_draws or _ROUND) - self.n_draws), verbose) as progress:
            while length := min(most - self.n_draws, _ROUND):
                if n_draws is None and self.rounds:
                    if unsettled(diagnose(count_traces(self.tables(), len(self.states))), _WANTED_ESS).empty:
                        return
                    progress.extend(len(self.states) * length)
                results = run_parallel(lambda state: sampler.run(state, length, progress), self.states, n_jobs)
                self.states = [state for state, _ in results]
                self.rounds.append([stretch for _, stretch in results])

    @property
    def n_draws(self) -> int:
        return sum(len(stretches[0].tables) for stretches in self.rounds)

    @property
    def factors(self) -> list[NDArray[np.float64]]:
        """A few draws of the factors of m: those that ended the rounds, or else the warm-up."""
        return [stretch.factor for stretch in self._stretches] or [state.factor for state in self.states]

    @property
    def _stretches(self) -> list[Stretch]:
        return [stretch for chain in zip(*self.rounds, strict=True) for stretch in chain]

    def tables(self) -> CaptureTables:
        return CaptureTables(np.concatenate([stretch.tables for stretch in self._stretches]), self.lists)

    def draws(self) -> Draws:
        return Draws.concatenate([stretch.draws for stretch in self._stretches])

    def parameters(self) -> dict[str, NDArray[np.float64]]:
        stretches = self._stretches
        return {
            name: np.concatenate([s.parameters[name] for s in stretches]).reshape(len(self.states), -1, first.shape[1])
            for name, first in stretches[0].parameters.items()
        }

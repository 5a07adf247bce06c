"""Running the chains side by side, in rounds, until they have said enough."""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from linkcr._mcmc.sampling import Progress, diagnose, run_sharing
from linkcr.linkage.results.draws import Draws
from linkcr.linkage.results.posterior import count_traces, unsettled
from linkcr.tables import CaptureTables

WANTED_ESS = 400
_MOST_CELLS = 1 << 24  # in one chain's capture tables


class Stretch(Protocol):
    """Consecutive draws of one chain. Each array has a row for each draw."""

    @property
    def draws(self) -> Draws: ...
    @property
    def tables(self) -> NDArray[np.int64]: ...
    @property
    def parameters(self) -> Mapping[str, NDArray[np.float64]]: ...


class Sampler(Protocol):
    """Neither method changes the sampler or an argument, so either can be repeated, on any machine."""

    def warm_up(self, seed: np.random.SeedSequence, eager: bool, n_sweeps: int, progress: Progress) -> Any: ...
    def run(self, state: Any, n_draws: int, progress: Progress) -> tuple[Any, Stretch]: ...


@dataclass(frozen=True)
class Pace:
    """The draws a chain in one round, and the most that it takes when the user sets no number."""

    round_length: int
    most_draws: int


@dataclass(eq=False)
class Run:
    """The chains' draws so far, and their states after the last full round.

    A last round that `n_draws` cut short is run again in full when the run goes on. So rounds always start at the
    same draws, and the draws do not depend on where the run was stopped.

    `setup` is what the linker needs in order to rebuild the sampler, and to know it for the same one.
    """

    lists: tuple[str, ...]
    states: list[Any]
    setup: dict[str, Any] = field(default_factory=dict)
    rounds: list[Sequence[Any]] = field(default_factory=list)

    @classmethod
    def warm_up(
        cls,
        sampler: Sampler,
        lists: tuple[str, ...],
        seeds: Sequence[np.random.SeedSequence],
        n_sweeps: int,
        n_jobs: int | None,
        verbose: bool | None,
    ) -> "Run":
        with Progress("Warming up", len(seeds) * n_sweeps, verbose) as progress:

            def start(own: Sampler, c: int) -> Any:
                return own.warm_up(seeds[c], c % 2 == 0, n_sweeps, progress)

            return cls(lists, run_sharing(sampler, start, range(len(seeds)), n_jobs))

    def tie_to(self, inputs: Sequence[NDArray[np.integer]], save: Callable[["Run"], None]) -> None:
        """Save a new run with a checksum of what its sampler is built from, or check a resumed one against that."""
        checksums = [zlib.crc32(np.ascontiguousarray(array).reshape(-1).data) for array in inputs]
        if "inputs" not in self.setup:
            self.setup["inputs"] = checksums
            save(self)
        elif self.setup["inputs"] != checksums:
            raise ValueError(
                "The saved draws come from a version of linkcr, or of a library that it uses, that compared these "
                "records differently. Resume with that version, or start again without them."
            )

    def sample(
        self,
        sampler: Sampler,
        pace: Pace,
        n_draws: int | None,
        n_jobs: int | None,
        verbose: bool | None,
        save: Callable[["Run"], None],
    ) -> CaptureTables:
        """Go on to `n_draws` a chain or, with None, until the counts have enough effective draws."""
        full, n_chains = pace.round_length, len(self.states)
        most = n_draws or self._most_draws(pace)
        least = n_draws or min(full * math.ceil(max(self.n_draws, WANTED_ESS / n_chains) / full), most)
        if self.n_draws % full and self.n_draws < most:
            self.rounds.pop()
        planned, possible = (n_chains * (end - self.n_draws) for end in (least, most))
        with Progress("Sampling links", planned, verbose, possible) as progress:

            def go_on(own: Sampler, task: tuple[Any, int]) -> tuple[Any, Stretch]:
                return own.run(*task, progress)

            while length := min(most - self.n_draws, full):
                if self.n_draws >= least:
                    tables = self.tables()
                    if self._is_settled(tables):
                        return tables
                    progress.extend(n_chains * length)
                results = run_sharing(sampler, go_on, [(state, length) for state in self.states], n_jobs)
                if length == full:
                    self.states = [state for state, _ in results]
                self.rounds.append([stretch for _, stretch in results])
                save(self)
        return self.tables()

    def has_finished(self, pace: Pace, n_draws: int | None) -> bool:
        """Whether `sample` would add no draw."""
        if n_draws or not self.rounds:
            return self.n_draws == n_draws
        return self.n_draws >= self._most_draws(pace) or self._is_settled(self.tables())

    def _most_draws(self, pace: Pace) -> int:
        return max(min(pace.most_draws, _MOST_CELLS >> len(self.lists)), pace.round_length, self.n_draws)

    def _is_settled(self, tables: CaptureTables) -> bool:
        return bool(unsettled(diagnose(count_traces(tables, len(self.states))), WANTED_ESS).empty)

    @property
    def n_draws(self) -> int:
        return sum(len(stretches[0].tables) for stretches in self.rounds)

    @property
    def stretches(self) -> list[Any]:
        """Chain after chain."""
        return [stretch for chain in zip(*self.rounds, strict=True) for stretch in chain]

    def draws(self) -> Draws:
        return Draws.concatenate([stretch.draws for stretch in self.stretches])

    def parameters(self) -> dict[str, NDArray[np.float64]]:
        stretches, shape = self.stretches, (len(self.states), self.n_draws)
        return {
            name: np.concatenate([s.parameters[name] for s in stretches]).reshape(*shape, *first.shape[1:])
            for name, first in stretches[0].parameters.items()
        }

    def tables(self) -> CaptureTables:
        return CaptureTables(np.concatenate([stretch.tables for stretch in self.stretches]), self.lists)

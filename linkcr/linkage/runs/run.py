"""The one loop that runs a linker's chains: side by side, in rounds, until they have enough effective draws."""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from linkcr._mcmc.sampling import Progress, diagnose, run_sharing
from linkcr.linkage.results.draws import Draws
from linkcr.linkage.results.posterior import count_traces, unsettled
from linkcr.tables import CaptureTables

WANTED_ESS = 400  # what Vehtari et al. (2021) ask for
_MOST_CELLS = 1 << 24  # in one chain's capture tables


class Sampler(Protocol):
    """A Markov chain's moves. Neither method changes the sampler or an argument, so either can be repeated anywhere.

    A state, and a stretch of consecutive draws, are dataclasses of arrays, numbers and generators. A stretch has
    `tables`, with a row for each draw. `Run.draws` and `Run.parameters` also read its `draws` and `parameters`.
    """

    def warm_up(self, seed: np.random.SeedSequence, overlinked: bool, n_sweeps: int, progress: Progress) -> Any:
        """The first state. So that R-hat can fail, every other chain starts `overlinked`, and the rest underlinked."""

    def run(self, state: Any, n_draws: int, progress: Progress) -> tuple[Any, Any]:
        """The state after so many more draws, and their stretch."""


@dataclass(frozen=True)
class RunLength:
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

    def has_finished(self, length: RunLength, n_draws: int | None) -> bool:
        """Whether `Chains.sample` would add no draw."""
        if n_draws or not self.rounds:
            return self.n_draws == n_draws
        return self.n_draws >= self.most_draws(length) or self.is_settled()

    def most_draws(self, length: RunLength) -> int:
        return max(min(length.most_draws, _MOST_CELLS >> len(self.lists)), length.round_length, self.n_draws)

    def is_settled(self) -> bool:
        return bool(unsettled(diagnose(count_traces(self.tables(), len(self.states))), WANTED_ESS).empty)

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


@dataclass(frozen=True, eq=False)
class Chains:
    """What a linker's `_sample` gets for running its sampler. Checkpoints, warm starts and Dask come with it.

    Attributes
    ----------
    seeds : one for each chain
    earlier : Run or None
        The run to go on from.
    save : function of a run
        It is told of each new step.
    """

    lists: tuple[str, ...]
    seeds: Sequence[np.random.SeedSequence]
    n_warmup: int
    n_draws: int | None
    n_jobs: int | None
    verbose: bool | None
    earlier: Run | None
    save: Callable[[Run], None]

    def run(self, sampler: Sampler, length: RunLength, inputs: Sequence[NDArray[np.integer]]) -> Run:
        """Warm up, unless there is an earlier run, and `sample`."""
        return self.sample(sampler, self.earlier or self.warm_up(sampler), length, inputs)

    def warm_up(self, sampler: Sampler) -> Run:
        seeds, n_sweeps = self.seeds, self.n_warmup  # a task that referred to `self` would carry the earlier draws
        with Progress("Warming up", len(seeds) * n_sweeps, self.verbose) as progress:

            def start(own: Sampler, c: int) -> Any:
                return own.warm_up(seeds[c], c % 2 == 0, n_sweeps, progress)

            return Run(self.lists, run_sharing(sampler, start, range(len(seeds)), self.n_jobs))

    def sample(self, sampler: Sampler, run: Run, length: RunLength, inputs: Sequence[NDArray[np.integer]]) -> Run:
        """Extend `run` to `n_draws` a chain or, with None, until the counts have enough effective draws.

        `inputs` are the arrays that the sampler is built from. A run goes on only with those that it began with.
        """
        self._tie(run, inputs)
        full, n_chains = length.round_length, len(run.states)
        most = self.n_draws or run.most_draws(length)
        least = self.n_draws or min(full * math.ceil(max(run.n_draws, WANTED_ESS / n_chains) / full), most)
        if run.n_draws % full and run.n_draws < most:
            run.rounds.pop()
        planned, possible = (n_chains * (end - run.n_draws) for end in (least, most))
        with Progress("Sampling links", planned, self.verbose, possible) as progress:

            def go_on(own: Sampler, task: tuple[Any, int]) -> tuple[Any, Any]:
                return own.run(*task, progress)

            while count := min(most - run.n_draws, full):
                if run.n_draws >= least:
                    if run.is_settled():
                        break
                    progress.extend(n_chains * count)
                results = run_sharing(sampler, go_on, [(state, count) for state in run.states], self.n_jobs)
                if count == full:
                    run.states = [state for state, _ in results]
                run.rounds.append([stretch for _, stretch in results])
                self.save(run)
        return run

    def _tie(self, run: Run, inputs: Sequence[NDArray[np.integer]]) -> None:
        checksums = [zlib.crc32(np.ascontiguousarray(array).reshape(-1).data) for array in inputs]
        if "inputs" not in run.setup:
            run.setup["inputs"] = checksums
            self.save(run)
        elif run.setup["inputs"] != checksums:
            raise ValueError(
                "The saved draws come from a version of linkcr, or of a library that it uses, that compared these "
                "records differently. Resume with that version, or start again without them."
            )

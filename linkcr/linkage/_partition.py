"""The default linker."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np

from linkcr._sampling import Progress, diagnose, run_parallel
from linkcr._validation import check_choice, check_integer
from linkcr.compare._candidates import MAX_CANDIDATES, find_candidates
from linkcr.compare._kinds import choose_fields
from linkcr.compare._records import ComparedRecords, clean_lists
from linkcr.linkage._base import Linker
from linkcr.linkage._chain import PartitionSampler, Stretch
from linkcr.linkage._dependence import within_list_correction
from linkcr.linkage._draws import Draws
from linkcr.linkage._levels import LevelModel
from linkcr.linkage._posterior import LinkagePosterior, count_traces, unsettled
from linkcr.records import Lists
from linkcr.tables import CaptureTables

_ROUND = 250
_MOST_ROUNDS = 8
_WANTED_ESS = 400


class PartitionLinker(Linker):
    """Bayesian linkage of any number of lists, with or without duplicates."""

    def __init__(
        self,
        fields: Mapping[str, Any] | None = None,
        *,
        duplicates: bool | Collection[str] = True,
        source: Hashable | None = None,
        blocking: Any = "auto",
        max_candidates: int = MAX_CANDIDATES,
        prior: str = "multifile",
        likelihood: str = "anchored",
        truncation: Any = None,
        n_chains: int = 2,
        n_draws: int | None = None,
        n_warmup: int = 100,
        random_state: Any = None,
        n_jobs: int | None = -1,
        verbose: bool | None = None,
    ) -> None:
        self.fields = fields
        self.duplicates = duplicates
        self.source = source
        self.blocking = blocking
        self.max_candidates = max_candidates
        self.prior = prior
        self.likelihood = likelihood
        self.truncation = truncation
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _choose_fields(self, lists: Lists) -> Any:
        return choose_fields(lists, self.fields)

    def _sample(self, lists: Lists, fields: Any, seed: np.random.SeedSequence) -> LinkagePosterior:
        multifile = check_choice("prior", self.prior, ("multifile", "flat")) == "multifile"
        anchored = check_choice("likelihood", self.likelihood, ("anchored", "pairwise")) == "anchored"
        check_integer("n_chains", self.n_chains, 1)
        check_integer("n_warmup", self.n_warmup, 0)
        if self.n_draws is not None:
            check_integer("n_draws", self.n_draws, 1)
        clean = clean_lists(self.duplicates, lists.names)

        records = ComparedRecords(lists, fields, clean)
        candidates = find_candidates(records, self.blocking, self.max_candidates, self.verbose)
        levels = LevelModel(records.fields, candidates.patterns, self.truncation)
        offset = candidates.log_scale
        doubts: list[str] = []
        if anchored:
            correction, doubts = within_list_correction(records, candidates.patterns, self.max_candidates)
            offset = offset + candidates.log_rarity - correction[candidates.pattern]
        sampler = PartitionSampler(
            candidates, offset, levels, lists.source, clean, anchored=anchored, multifile=multifile
        )
        stretches = self._run_chains(sampler, lists, seed)
        parameters = {
            name: np.concatenate([s.parameters[name] for s in stretches]).reshape(self.n_chains, -1, *first.shape[1:])
            for name, first in stretches[0].parameters.items()
        }
        return LinkagePosterior(
            Draws.concatenate([stretch.draws for stretch in stretches]),
            _tables(stretches, lists),
            lists.source,
            clean,
            self.n_chains,
            parameters,
            original=candidates.original,
            warnings=doubts,
        )

    def _run_chains(self, sampler: PartitionSampler, lists: Lists, seed: np.random.SeedSequence) -> list[Stretch]:
        """Every chain's draws, chain after chain."""
        length = self.n_draws or _ROUND
        starts = list(enumerate(seed.spawn(self.n_chains)))
        states = run_parallel(lambda start: sampler.start(start[1], eager=start[0] % 2 == 0), starts, self.n_jobs)
        rounds: list[tuple[Stretch, ...]] = []
        with Progress("Sampling links", self.n_chains * (self.n_warmup + length), self.verbose) as progress:

            def advance(n_sweeps: int) -> tuple[Stretch, ...]:
                nonlocal states
                results = run_parallel(lambda state: sampler.run(state, n_sweeps, progress), states, self.n_jobs)
                states = [state for state, _ in results]
                return tuple(stretch for _, stretch in results)

            if self.n_warmup:
                advance(self.n_warmup)
            while True:
                rounds.append(advance(length))
                stretches = [stretch for chain in zip(*rounds, strict=True) for stretch in chain]
                if self.n_draws is not None or len(rounds) == _MOST_ROUNDS:
                    return stretches
                if unsettled(diagnose(count_traces(_tables(stretches, lists), self.n_chains)), _WANTED_ESS).empty:
                    return stretches
                progress.extend(self.n_chains * length)


def _tables(stretches: list[Stretch], lists: Lists) -> CaptureTables:
    return CaptureTables(np.concatenate([stretch.tables for stretch in stretches]), lists.names)

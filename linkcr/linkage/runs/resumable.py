"""Linkers whose chains can go on: from a checkpoint on disk, or from the previous fit."""

import os
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from linkcr._mcmc.sampling import seed_sequence
from linkcr._utils.messages import argument, compose, either
from linkcr._utils.warnings import Kind
from linkcr.linkage._base import Linker, code_fields
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.linkage.runs.checkpoint import Checkpoint, Part
from linkcr.linkage.runs.identity import Identity, check_same_fit, identify
from linkcr.linkage.runs.run import Run
from linkcr.records import Lists

_FREE_TO_CHANGE = ("n_draws", "n_jobs", "verbose", "checkpoint", "warm_start", "covariates")
_STORED = (
    Kind.OTHER_MODEL(
        "These are the checkpoint's stored draws, which another version of the linkage model made. For the present "
        "model's, raise ",
        argument("n_draws"),
        " or give ",
        argument("checkpoint"),
        " a new path.",
        subject="stored",
    ),
)
_SAMPLED_ANEW = (
    Kind.OTHER_MODEL(
        "The checkpoint holds draws from another version of the linkage model, which cannot be mixed with the "
        "present model's. They are kept as they are, and this result was sampled anew, in a folder inside the "
        "checkpoint.",
        subject="anew",
    ),
)

Save = Callable[[Run], None]


@dataclass(frozen=True, eq=False)
class _LastFit:
    identity: Identity
    seed: np.random.SeedSequence
    runs: Sequence[Run]


class ResumableLinker(Linker):
    """A subclass supplies `_go_on`, and names in `_saved_classes` the dataclasses of its states and stretches."""

    n_chains: int
    n_draws: int | None
    n_warmup: int
    checkpoint: str | os.PathLike[str] | None
    warm_start: bool

    _saved_classes: ClassVar[tuple[type, ...]]
    _last_fit: _LastFit | None = None

    @abstractmethod
    def _go_on(
        self, lists: Lists, fields: Any, seeds: Sequence[np.random.SeedSequence], run: Run | None, save: Save
    ) -> tuple[LinkagePosterior, Run]:
        """As `_sample`, with a seed for each chain, and from `run` if there is one. Each new step goes to `save`."""

    def _model(self) -> int:
        """The version of the model. It rises with any change to the posterior, so that no run mixes two."""
        return 1

    def _has_finished(self, run: Run) -> bool:
        """Whether a run of another version is all that this linker asks for. If so, it goes to `_reopen`."""
        return False

    def _reopen(self, lists: Lists, fields: Any, run: Run) -> LinkagePosterior:
        raise NotImplementedError("A linker that supplies _has_finished supplies _reopen.")

    def _prepare(self, lists: Lists, parts: Sequence[Lists], fields: Any) -> Any:
        """The fields as `_go_on` takes them."""
        if len(parts) > 1:
            code_fields(lists, fields)
        return fields

    def _link(self, lists: Lists, parts: Sequence[Lists], fields: Any, fingerprint: str) -> list[LinkagePosterior]:
        settings = {name: value for name, value in self.get_params(deep=False).items() if name not in _FREE_TO_CHANGE}
        identity = identify(type(self).__name__, lists, fingerprint, settings | {"fields": fields})
        checkpoint = None if self.checkpoint is None else Checkpoint(self.checkpoint, identity, self._model())
        doubts: tuple[str, ...] = ()
        if checkpoint is not None and checkpoint.is_outdated:
            if stored := self._stored_runs(checkpoint, len(parts)):
                self._last_fit = None
                return _warned(
                    [self._reopen(part, fields, run) for part, run in zip(parts, stored, strict=True)], _STORED
                )
            checkpoint, doubts = checkpoint.successor(), _SAMPLED_ANEW
        seed, sources = self._starting_points(identity, checkpoint, len(parts))
        seeds = [seed_sequence(seed)] if self.strata is None else seed_sequence(seed).spawn(len(parts))
        chain_seeds, prepared = [own.spawn(self.n_chains) for own in seeds], self._prepare(lists, parts, fields)

        def go_on(linker: ResumableLinker, s: int) -> tuple[LinkagePosterior, Run]:
            source = sources[s]
            if isinstance(source, Part):
                return linker._go_on(parts[s], prepared, chain_seeds[s], source.load(), source.save)
            run = None if source is None else replace(source, rounds=list(source.rounds))
            return linker._go_on(parts[s], prepared, chain_seeds[s], run, lambda run: None)

        posteriors, runs = zip(*self._for_each(parts, go_on), strict=True)
        self._last_fit = _LastFit(identity, seed, runs)
        return _warned(posteriors, doubts)

    def _stored_runs(self, outdated: Checkpoint, n_parts: int) -> list[Run]:
        """Its runs if they are all that is asked for, and otherwise none."""
        if outdated.seed is None or (self.n_draws is None and outdated.successor().seed is not None):
            return []
        runs = [part.load() for part in outdated.open(outdated.seed, n_parts, self._saved_classes)]
        finished = [run for run in runs if run is not None and self._has_finished(run)]
        return finished if len(finished) == n_parts else []

    def _starting_points(
        self, identity: Identity, checkpoint: Checkpoint | None, n_parts: int
    ) -> tuple[np.random.SeedSequence, Sequence[Part | Run | None]]:
        """The fit's seed, and where each stratum's earlier draws are. Whatever can be refused is, before any write."""
        last = self._last_fit if self.warm_start else None
        if last is not None:
            check_same_fit(last.identity, identity, "The fit that warm_start would extend", "set warm_start=False")
        seed = seed_sequence(self.random_state) if last is None else last.seed
        if checkpoint is not None:
            self._check_not_fewer(checkpoint.n_draws, "The checkpoint")
            seed = checkpoint.seed or seed
            return seed, checkpoint.open(seed, n_parts, self._saved_classes)
        if last is None:
            return seed, [None] * n_parts
        self._check_not_fewer(max(run.n_draws for run in last.runs), "The fit that warm_start would extend")
        return seed, last.runs

    def _check_not_fewer(self, held: int, holder: str) -> None:
        if self.n_draws is not None and self.n_draws < held:
            raise ValueError(
                compose(
                    f"{holder} already has {held:,} draws a chain, more than ",
                    argument("n_draws", f"{self.n_draws}"),
                    ". Raise ",
                    argument("n_draws"),
                    ", or ",
                    either("leave it as None", "leave it out"),
                    ".",
                )
            )


def _warned(posteriors: Sequence[LinkagePosterior], doubts: tuple[str, ...]) -> list[LinkagePosterior]:
    for posterior in posteriors:
        posterior.warnings = (*doubts, *posterior.warnings)
    return list(posteriors)

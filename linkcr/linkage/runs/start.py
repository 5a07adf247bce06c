"""Where a fit's chains start: from its seed, from a checkpoint on disk, or from the previous fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linkcr._utils.messages import argument, compose, either
from linkcr._utils.warnings import Kind
from linkcr.linkage.runs.checkpoint import Checkpoint, RunFiles
from linkcr.linkage.runs.identity import Identity, check_same_fit
from linkcr.linkage.runs.run import Run

_WARM_START = "The fit that warm_start would extend"
STORED = Kind.OTHER_MODEL(
    "These are the checkpoint's stored draws, which another version of the linkage model made. For the present "
    "model's, raise ",
    argument("n_draws"),
    " or give ",
    argument("checkpoint"),
    " a new path.",
    subject="stored",
)
SAMPLED_ANEW = Kind.OTHER_MODEL(
    "The checkpoint holds draws from another version of the linkage model, which cannot be mixed with the "
    "present model's. They are kept as they are, and this result was sampled anew, in a folder inside the "
    "checkpoint.",
    subject="anew",
)


@dataclass(eq=False)
class RunInMemory:
    """Keeps a run as `RunFiles` does, for a fit without a checkpoint."""

    run: Run | None = None

    def load(self) -> Run | None:
        """A copy, so that a fit which fails leaves the earlier one whole."""
        return self.run and replace(self.run, rounds=list(self.run.rounds))

    def save(self, run: Run) -> None:
        """There is nothing to write."""


@dataclass(frozen=True, eq=False)
class LastFit:
    """What `warm_start` goes on from. A run is None where nothing was sampled."""

    identity: Identity
    seed: np.random.SeedSequence
    runs: Sequence[Run | None]

    def check(self, identity: Identity) -> None:
        check_same_fit(self.identity, identity, _WARM_START, "set warm_start=False")

    def stores(self, n_draws: int | None) -> list[RunInMemory]:
        check_not_fewer(n_draws, max((run.n_draws for run in self.runs if run), default=0), _WARM_START)
        return list(map(RunInMemory, self.runs))


RunStore = RunFiles | RunInMemory


def stored_runs(outdated: Checkpoint, n_runs: int, classes: tuple[type, ...], n_draws: int | None) -> list[Run]:
    """The runs of an older model's checkpoint, or none if one is lacking or the present model has been begun."""
    if outdated.seed is None or (n_draws is None and outdated.successor().seed is not None):
        return []
    runs = [run for files in outdated.open(outdated.seed, n_runs, classes) if (run := files.load())]
    return runs if len(runs) == n_runs else []


def check_not_fewer(n_draws: int | None, held: int, holder: str) -> None:
    if n_draws is not None and n_draws < held:
        raise ValueError(
            compose(
                f"{holder} already has {held:,} draws a chain, more than ",
                argument("n_draws", f"{n_draws}"),
                ". Raise ",
                argument("n_draws"),
                ", or ",
                either("leave it as None", "leave it out"),
                ".",
            )
        )

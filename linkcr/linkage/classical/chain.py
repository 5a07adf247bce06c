"""The Gibbs sampler of Fellegi and Sunter's mixture, whose draws are closed under transitivity (Sadinle 2018)."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkcr._mcmc.sampling import Progress
from linkcr._utils.typing import Floats
from linkcr.compare import Candidates, Records
from linkcr.linkage.classical.mixture import Mixture, MixtureParameters
from linkcr.linkage.results.assignment import closure
from linkcr.linkage.results.draws import DrawRecorder, Draws


@dataclass(eq=False)
class MixtureState:
    """All that a chain needs in order to go on."""

    at: MixtureParameters
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class MixtureStretch:
    """Consecutive draws of one chain. `parameters` are ``share``, ``m`` and ``u``, with a row for each draw."""

    draws: Draws
    tables: NDArray[np.intp]
    parameters: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class MixtureSampler:
    """`maximum` is that of the likelihood. `on_list` holds each list's records, with copies as their originals."""

    mixture: Mixture
    candidates: Candidates
    expected_m: Floats
    maximum: MixtureParameters
    on_list: Sequence[Records]

    def warm_up(
        self, seed: np.random.SeedSequence, overlinked: bool, n_sweeps: int, progress: Progress
    ) -> MixtureState:
        """Chains start apart at random, with between half and twice the matches of the maximum."""
        rng, mixture = np.random.default_rng(seed), self.mixture
        matches = self.maximum.share * mixture.n_pairs * 2 ** rng.uniform(-1, 1)
        at = mixture.start(self.maximum.m + self.expected_m, matches)
        for _ in range(n_sweeps):
            at = mixture.draw(at, self.expected_m, rng)
            progress.advance()
        return MixtureState(at, rng)

    def run(self, state: MixtureState, n_draws: int, progress: Progress) -> tuple[MixtureState, MixtureStretch]:
        at, rng, pairs = state.at, copy.deepcopy(state.rng), self.candidates
        scale, recorder, tables, trace = np.exp(pairs.log_scale), DrawRecorder(), [], []
        for _ in range(n_draws):
            at = self.mixture.draw(at, self.expected_m, rng)
            linked = rng.random(len(scale)) < scale * self.mixture.probabilities(at)[pairs.pattern]
            labels = closure(pairs.left[linked], pairs.right[linked], len(pairs.original))
            recorder.add(labels)
            tables.append(capture_table(self.on_list, labels))
            trace.append(at)
            progress.advance()
        parameters = {name: np.array([getattr(own, name) for own in trace]) for name in ("share", "m", "u")}
        return MixtureState(at, rng), MixtureStretch(recorder.finish(), np.array(tables), parameters)


def capture_table(on_list: Sequence[Records], labels: Records) -> NDArray[np.intp]:
    cells = np.zeros(len(labels), np.int64)
    for k, records in enumerate(on_list):
        cells[labels[records]] |= 1 << k
    return np.bincount(cells[cells > 0], minlength=2 ** len(on_list))

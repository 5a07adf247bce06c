"""One Markov chain over the latent entities and their parameters."""

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkcr._core.entities import Entities
from linkcr._core.frequencies import draw_dirichlet, draw_pitman_yor
from linkcr._mcmc.sampling import Progress
from linkcr._utils.messages import compose, either
from linkcr.linkage.entity.values import CodedValues
from linkcr.linkage.results.draws import DrawRecorder, Draws

_SMALL_GROUP = 16  # as in `Entities`. It changes only the speed
_SETTLING_SWEEPS = 10  # which make the first links, before any parameter is drawn
_MOST_PAIRS, _MOST_PAIRS_PER_RECORD = 200_000, 50  # linked in one draw. More would exhaust the memory


@dataclass(eq=False)
class EntityState:
    """All that a chain needs in order to go on."""

    labels: NDArray[np.int32]
    distortion: NDArray[np.float64]
    size: float
    frequency: NDArray[np.float64]
    shapes: NDArray[np.float64]
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class EntityStretch:
    """Consecutive draws of one chain. Each array has one row for each draw."""

    draws: Draws
    tables: NDArray[np.int64]
    parameters: dict[str, NDArray[np.float64]]


@dataclass(frozen=True, eq=False)
class EntitySampler:
    """The records and the priors, and the sweeps that explore the posterior. Running a chain changes no argument."""

    values: CodedValues
    source: NDArray[np.int32]
    clean: NDArray[np.bool_]
    distortion_prior: tuple[float, float]
    size_prior: float
    max_size: int

    def warm_up(self, seed: np.random.SeedSequence, overlinked: bool, n_sweeps: int, progress: Progress) -> EntityState:
        state = self._start(np.random.default_rng(seed), overlinked, progress)
        entities = self._kernel(state)
        for _ in range(n_sweeps):
            self._sweep(entities, state)
            progress.advance()
        state.labels, state.distortion, state.size = entities.labels, entities.distortion, entities.size
        return state

    def run(self, state: EntityState, n_sweeps: int, progress: Progress) -> tuple[EntityState, EntityStretch]:
        state = copy.deepcopy(state)
        entities, recorder = self._kernel(state), DrawRecorder()
        tables = np.zeros((n_sweeps, 2 ** len(self.clean)), np.int64)
        distortion, size = np.empty((n_sweeps, len(state.distortion))), np.empty(n_sweeps)
        for draw in range(n_sweeps):
            self._sweep(entities, state)
            progress.advance()
            if entities.count_patterns(tables[draw]) > max(_MOST_PAIRS, _MOST_PAIRS_PER_RECORD * len(self.source)):
                raise ValueError(
                    compose(
                        f"The model puts {np.bincount(entities.labels).max():,} records in one entity, which is too "
                        "many pairs to keep. The fields cannot tell people apart: add some, remove repeated rows, or ",
                        either("pass duplicates=False", "use --no-duplicates"),
                        ".",
                    )
                )
            recorder.add(entities.labels)
            distortion[draw], size[draw] = entities.distortion, entities.size
        state.labels, state.distortion, state.size = entities.labels, entities.distortion, entities.size
        return state, EntityStretch(recorder.finish(), tables, {"distortion": distortion, "size": size})

    def _start(self, rng: np.random.Generator, overlinked: bool, progress: Progress) -> EntityState:
        """An overlinked chain starts as if the lists held most people, and the others as if they held few."""
        n, n_fields = self.values.codes.shape
        distortion = np.full(n_fields, self.distortion_prior[0] / sum(self.distortion_prior))
        size = n if overlinked else max(n, min(4 * n, self.max_size))
        frequency, shapes = self.values.frequency.copy(), np.zeros((n_fields, 2))
        state = EntityState(np.arange(n, dtype=np.int32), distortion, size, frequency, shapes, rng)
        entities = self._kernel(state)
        for _ in range(_SETTLING_SWEEPS):
            entities.sweep(links_only=True)
            progress.advance(0)
        state.labels, state.size = entities.labels, min(size, self.max_size)
        if entities.n_clusters > self.max_size:  # any partition that fits will do
            for k, count in enumerate(np.bincount(self.source)):
                state.labels[self.source == k] = np.arange(count) % self.max_size
        return state

    def _sweep(self, entities: Entities, state: EntityState) -> None:
        entities.sweep()
        if self.values.prior is None:
            draw_pitman_yor(entities.drawn, self.values.start, state.shapes, state.frequency, state.rng)
        else:
            draw_dirichlet(entities.drawn, self.values.start, *self.values.prior, state.frequency, state.rng)

    def _kernel(self, state: EntityState) -> Entities:
        """A kernel that reads the frequencies in `state` as they change."""
        entities = Entities(
            self.values.codes,
            state.frequency,
            np.repeat(np.arange(len(state.shapes), dtype=np.int32), np.diff(self.values.start)),
            self.source,
            sum(1 << k for k in np.flatnonzero(self.clean).tolist()),
            self.distortion_prior,
            self.size_prior,
            self.max_size,
            _SMALL_GROUP,
            state.rng,
        )
        entities.reset(state.labels, state.distortion, state.size)
        return entities

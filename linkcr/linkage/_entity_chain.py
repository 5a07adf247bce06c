"""One Markov chain over the latent entities and their parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from linkcr._core.entities import Entities
from linkcr._core.frequencies import draw_dirichlet, draw_pitman_yor
from linkcr._sampling import Progress
from linkcr.linkage._draws import DrawRecorder, Draws
from linkcr.linkage._entity_values import Values

_SMALL_GROUP = 16
_SETTLING_SWEEPS = 10
_MOST_PAIRS, _MOST_PAIRS_PER_RECORD = 200_000, 50


@dataclass(frozen=True, eq=False)
class EntityModel:
    """The records and the priors."""

    values: Values
    source: NDArray[np.int32]
    clean: NDArray[np.bool_]
    distortion_prior: tuple[float, float]
    size_prior: float
    max_size: int


@dataclass(frozen=True, eq=False)
class EntityDraws:
    """Consecutive draws of one chain. Each array has one row for each draw."""

    draws: Draws
    tables: NDArray[np.int64]
    distortion: NDArray[np.float64]
    size: NDArray[np.float64]


class EntityChain:
    """All that a chain needs in order to go on, in a form that can be sent to another process.

    An eager chain starts as if the lists held most people, and the others as if they held few.
    """

    def __init__(self, model: EntityModel, rng: np.random.Generator, eager: bool, progress: Progress) -> None:
        n, n_fields = model.values.codes.shape
        self._model, self._rng = model, rng
        self._frequency, self._shapes = model.values.frequency.copy(), np.zeros((n_fields, 2))
        self._distortion = np.full(n_fields, model.distortion_prior[0] / sum(model.distortion_prior))
        self._labels = np.arange(n, dtype=np.int32)
        self._size: float = n if eager else max(n, min(4 * n, model.max_size))
        state = self._resume()
        for _ in range(_SETTLING_SWEEPS):
            state.sweep(links_only=True)
            progress.advance(0)
        self._labels, self._size = state.labels, min(self._size, model.max_size)
        if state.n_clusters > model.max_size:  # any partition that fits will do
            for k, count in enumerate(np.bincount(model.source)):
                self._labels[model.source == k] = np.arange(count) % model.max_size

    def run(self, n_warmup: int, n_draws: int, progress: Progress) -> tuple[Self, EntityDraws]:
        self._frequency, self._shapes = self._frequency.copy(), self._shapes.copy()  # they may arrive read-only
        state, recorder, values = self._resume(), DrawRecorder(), self._model.values
        tables = np.zeros((n_draws, 2 ** len(self._model.clean)), np.int64)
        distortion, size = np.empty((n_draws, len(state.distortion))), np.empty(n_draws)
        for draw in range(-n_warmup, n_draws):
            state.sweep()
            if values.prior is None:
                draw_pitman_yor(state.drawn, values.start, self._shapes, self._frequency, self._rng)
            else:
                draw_dirichlet(state.drawn, values.start, *values.prior, self._frequency, self._rng)
            progress.advance()
            if draw < 0:
                continue
            if state.count_patterns(tables[draw]) > max(_MOST_PAIRS, _MOST_PAIRS_PER_RECORD * len(state.labels)):
                raise ValueError(
                    f"The model puts {np.bincount(state.labels).max():,} records in one entity, which is too many "
                    "pairs to keep. The fields cannot tell people apart: add some, remove repeated rows, or pass "
                    "duplicates=False."
                )
            recorder.add(state.labels)
            distortion[draw], size[draw] = state.distortion, state.size
        self._labels, self._distortion, self._size = state.labels, state.distortion, state.size
        return self, EntityDraws(recorder.finish(), tables, distortion, size)

    def _resume(self) -> Entities:
        model = self._model
        state = Entities(
            model.values.codes,
            self._frequency,
            np.repeat(np.arange(len(self._shapes), dtype=np.int32), np.diff(model.values.start)),
            model.source,
            sum(1 << k for k in np.flatnonzero(model.clean).tolist()),
            model.distortion_prior,
            model.size_prior,
            model.max_size,
            _SMALL_GROUP,
            self._rng,
        )
        state.reset(self._labels, self._distortion, self._size)
        return state

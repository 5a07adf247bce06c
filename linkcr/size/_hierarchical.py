"""Hierarchical log-linear models, and the search among them.

A term is a set of lists, written as a cell is: bit k stands for list k. A model is a set of terms that holds every
subset of each.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.poisson import Fitter
from linkcr._utils.messages import compose, either
from linkcr._utils.typing import Floats
from linkcr.size._poisson import FITTED, UNDECIDED, existence_verdict, size_and_variance

Hierarchy = frozenset[int]  # a model, as the set of its terms

#: On up to this many lists a search by AIC or BIC tries every hierarchical model, of which five lists have 6,893. Six
#: have millions, so the search is then stepwise, and may miss the best.
MOST_SEARCHED_IN_FULL = 5
MOST_SEARCHED = 12
_MOST_ENTRIES = 10**8


def subsets(term: int) -> Iterator[int]:
    part = term
    while part:
        yield part
        part = (part - 1) & term
    yield 0


def independence(n_lists: int) -> Hierarchy:
    return frozenset([0, *(1 << k for k in range(n_lists))])


def design_of(terms: Iterable[int], n_lists: int) -> Floats:
    columns = np.array(sorted(terms))
    if len(columns) << n_lists > _MOST_ENTRIES:
        raise ValueError(f"A model with {len(columns):,} parameters is too large for {n_lists} lists. Use fewer terms.")
    return np.asarray(np.arange(1, 2**n_lists)[:, None] & columns == columns, float)


def read_terms(terms: Any, lists: Sequence[str]) -> Hierarchy:
    model = set(independence(len(lists)))
    for term in terms:
        if isinstance(term, str) or not isinstance(term, Iterable):
            raise TypeError(f"Each term of model is a sequence of list names, as in [{list(lists[:2])}]; got {term!r}.")
        names = set(map(str, term))
        if unknown := sorted(names - set(lists)):
            raise ValueError(
                compose(
                    either("model", "--dependent"),
                    f" names the list {unknown[0]!r}, but the lists are {', '.join(map(repr, lists))}.",
                )
            )
        model.update(subsets(sum(1 << lists.index(name) for name in names)))
    return frozenset(model)


def _largest_terms(model: Hierarchy, n_lists: int) -> list[int]:
    return [t for t in model if not any(t | 1 << k in model for k in range(n_lists) if not t >> k & 1)]


def label(model: Hierarchy, lists: Sequence[str]) -> str:
    """The model's name by its largest terms, such as "[a, b][c]"."""
    terms = sorted([k for k in range(len(lists)) if t >> k & 1] for t in _largest_terms(model, len(lists)))
    return "".join(f"[{', '.join(lists[k] for k in term)}]" for term in sorted(terms, key=len, reverse=True))


def _can_add(model: Hierarchy, term: int, n_lists: int) -> bool:
    return term not in model and all(term ^ 1 << k in model for k in range(n_lists) if term >> k & 1)


@cache
def _all_models(n_lists: int) -> tuple[list[Hierarchy], NDArray[np.uint8], NDArray[np.int32]]:
    """Every model but the saturated one, largest first; their terms as flags; and those that have one term more."""
    n_terms, models = 2**n_lists - 1, [independence(n_lists)]
    for term in range(n_terms):
        models += [model | {term} for model in models if _can_add(model, term, n_lists)]
    models.sort(key=len, reverse=True)
    keys = np.array([sum(1 << term for term in model) for model in models])
    flags = (keys[:, None] >> np.arange(n_terms) & 1).astype(np.uint8)
    order, wanted = np.argsort(keys), keys[:, None] | 1 << np.arange(n_terms)
    nearest = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    larger = np.sort(np.where((keys[nearest] == wanted) & (flags == 0), nearest, -1))[:, ::-1]
    return models, flags, np.ascontiguousarray(larger[:, : (larger >= 0).sum(axis=1).max()], np.int32)


@dataclass(frozen=True, eq=False)
class Ranking:
    """Models tried on one table. Those that were skipped or have no fit hold NaN."""

    models: Sequence[Hierarchy]
    outcome: NDArray[np.int8]
    n_parameters: NDArray[np.int64]
    deviance: Floats
    size: Floats
    variance: Floats

    def best(self, cost: float) -> int | None:
        """The fitted model with the least deviance plus `cost` for each parameter; of equals, the last."""
        score = self.deviance + cost * self.n_parameters
        return None if np.isnan(score).all() else int(np.flatnonzero(score <= np.nanmin(score) + 1e-7)[-1])


class HierarchicalSearch:
    """Finds the best model for one table after another. Each search starts from what the earlier ones found."""

    def __init__(self, n_lists: int) -> None:
        self._n_lists = n_lists
        if n_lists > MOST_SEARCHED:
            raise ValueError(
                f"The search takes at most {MOST_SEARCHED} lists; got {n_lists}. Name a model, or choose some lists."
            )
        if n_lists <= MOST_SEARCHED_IN_FULL:
            self._models, self._flags, self._larger = _all_models(n_lists)
            self._design = design_of(range(2**n_lists - 1), n_lists)
            self._fitter, self._n_parameters = Fitter(self._design), self._flags.sum(axis=1, dtype=np.int64)
            self._starts = np.full(self._flags.shape, np.nan)
            self._outcomes: dict[bytes, NDArray[np.int8]] = {}  # they depend only on which cells are empty
            self._leader = len(self._models) - 1

    def run(self, counts: Floats, cost: float, *, complete: bool) -> Ranking:
        """Rank the models on one table. Unless `complete`, those that cannot be the best may be skipped."""
        if self._n_lists > MOST_SEARCHED_IN_FULL:
            return self._stepwise(counts, cost)
        outcome = self._outcomes.setdefault((counts > 0).tobytes(), np.full(len(self._models), -1, np.int8))
        penalty, results = cost * self._n_parameters, np.empty((len(self._models), 3))
        found, deviance, _ = self._fitter.fit(counts, self._flags[self._leader], self._starts[self._leader].copy())
        to_beat = deviance + penalty[self._leader] if found == FITTED else np.inf
        for _ in range(2):  # a start taken from a very different table can fail where a fresh one does not
            self._fitter.search(
                counts, self._flags, self._larger, penalty, to_beat, not complete, outcome, self._starts, results
            )
            stuck = (outcome == UNDECIDED) & ~np.isnan(self._starts[:, 0])
            if not stuck.any():
                break
            outcome[stuck], self._starts[stuck] = -1, np.nan
        undecided = np.flatnonzero(outcome == UNDECIDED)
        for m in undecided if complete else ():
            outcome[m] = existence_verdict(self._design[:, self._flags[m] == 1], counts)
        ranking = _ranking(self._models, outcome.copy(), self._n_parameters, results, counts)
        best = ranking.best(cost)
        self._leader = self._leader if best is None else best
        return ranking

    def _stepwise(self, counts: Floats, cost: float) -> Ranking:
        """From independence, add or drop one term at a time for as long as that helps."""
        n_lists, current = self._n_lists, independence(self._n_lists)
        tried: dict[Hierarchy, tuple[int, float, float, float]] = {}
        while True:
            wider = {term | 1 << k for term in current for k in range(n_lists)} - {2**n_lists - 1}
            added = [term for term in sorted(wider) if _can_add(current, term, n_lists)]
            dropped = [term for term in sorted(_largest_terms(current, n_lists)) if term.bit_count() > 1]
            terms = sorted([*current, *added])
            fitter = Fitter(design_of(terms, n_lists))
            for model in [current, *(current ^ {term} for term in added + dropped)]:
                if model not in tried:
                    flags, coefficients = np.array([t in model for t in terms], np.uint8), np.full(len(terms), np.nan)
                    outcome, deviance, variance = fitter.fit(counts, flags, coefficients)
                    tried[model] = outcome, deviance, coefficients[0], variance
            models = sorted(tried, key=len, reverse=True)
            rows = np.array([tried[model] for model in models])
            sizes = np.array([len(model) for model in models])
            ranking = _ranking(models, rows[:, 0].astype(np.int8), sizes, rows[:, 1:], counts)
            best = ranking.best(cost)
            if best is None or models[best] == current:
                return ranking
            current = models[best]


def _ranking(
    models: Sequence[Hierarchy],
    outcome: NDArray[np.int8],
    n_parameters: NDArray[np.int64],
    results: Floats,
    counts: Floats,
) -> Ranking:
    size, variance = size_and_variance(counts.sum(), results[:, 1], results[:, 2])
    return Ranking(models, outcome, n_parameters, results[:, 0], size, variance)

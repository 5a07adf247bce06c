"""Sums over the population size N, for several tables and models at once, by branch and bound on panels.

Panels are halved where a model has mass that they do not yet resolve, and dropped where none has any, so the work
grows with the logarithm of the range.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import gammaln

from linkcr._core import panel_weights
from linkcr._population.panels import LARGEST_SIZE, NODES, Panels, coefficients, cover, gauss_rule
from linkcr._utils.typing import Floats, Integers

#: Without `max_size`, an exact posterior ends where this much of its probability remains. That is too little to move an
#: interval, but a very long tail's mean depends on it, and then there is a warning.
NEGLIGIBLE_TAIL = 1e-9
_PANEL_MARGIN = 22.0  # a model leaves a panel where a generous bound on its mass is below e^-22 = 3e-10 of the total
_MODEL_MARGIN = 46.0  # with `unlikely_models`, of its own total, for models down to e^-46 = 1e-20 of the best
_SCREENED_MODELS = 100  # with fewer, to weigh them all is as quick as to bound them
_RESOLVED_SPREAD = 12.0  # Gauss's rule is good to 1e-8 while the log weight varies by less than this
_TOLERANCE = 1e-9  # on the last coefficients of a panel, as a share of the whole posterior
_ROUNDING = 2e-14  # in a log weight, per person listed

_SparseRows = tuple[Integers, Integers, Floats]


class LogWeights(Protocol):
    """The log of prior times likelihood, for each model a combination of terms that are smooth in N."""

    listed: Integers  # (tables,): the least N
    power: Floats  # (models, terms)

    def terms(self, table: Integers, sizes: Floats) -> Floats:
        """Of shape (panels, terms, NODES), from `table` of shape (panels,) and `sizes` of shape (panels, NODES)."""


@dataclass(frozen=True)
class SizeSums:
    """The posterior of each table. `probability`, `mean` and `variance` have shape (tables, models)."""

    table: Integers
    pmf: Panels
    probability: Floats
    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class _Resolved:
    """Panels that need no more halving, with weights divided by exp(log_scale)."""

    table: Integers
    panels: Panels
    log_scale: Floats
    # For each model that has mass on a panel: the panel's row, the model, and moments 0 to 2 of N - listed.
    row: Integers
    model: Integers
    moments: Floats


def log_rising(x: Floats, steps: Floats) -> Floats:
    """log Γ(x + steps) - log Γ(x), without the cancellation that spoils this difference for large x."""
    x, steps = np.broadcast_arrays(x, steps)
    large = np.maximum(x, 100.0)
    end = large + steps
    result = (large - 0.5) * np.log1p(steps / large) + steps * (np.log(end) - 1) + (_stirling(end) - _stirling(large))
    small = x < large
    result[small] = gammaln(x[small] + steps[small]) - gammaln(x[small])
    return result


def _stirling(x: Floats) -> Floats:
    return (1 / 12 - (1 / 360) / (x * x)) / x


def sum_over_sizes(weights: LogWeights, tables: Integers, max_size: int | None, *, unlikely_models: bool) -> SizeSums:
    """The joint posterior of the model and N for each of `tables`, for N from the number listed to `max_size`.

    With `max_size=None`, a table's range ends where less than `NEGLIGIBLE_TAIL` of its probability remains.
    `unlikely_models` asks for accurate probabilities even of models that are too unlikely to affect N.
    """
    most = LARGEST_SIZE if max_size is None else max_size
    listed, n_models = weights.listed[tables], len(weights.power)
    parts = list(_resolve(weights, tables, most, _MODEL_MARGIN if unlikely_models else 0.0))
    table = np.concatenate([part.table for part in parts])
    panels = Panels.join([part.panels for part in parts])
    log_scale = np.concatenate([part.log_scale for part in parts])
    peak = np.full(len(listed), -np.inf)
    np.maximum.at(peak, table, log_scale)
    scale = np.exp(log_scale - peak[table])
    mass = scale * (gauss_rule(panels.start, panels.width)[1] * panels.values).sum(axis=1)
    if max_size is None:
        scale[_in_negligible_tail(table, panels.start, mass / np.bincount(table, mass)[table])] = 0
    scale /= np.bincount(table, mass * (scale > 0))[table]

    firsts = np.cumsum([0, *(len(part.table) for part in parts[:-1])])
    row = np.concatenate([first + part.row for first, part in zip(firsts, parts, strict=True)])
    cell = table[row] * n_models + np.concatenate([part.model for part in parts])
    pieces = np.concatenate([part.moments for part in parts]).T * scale[row]
    moments = np.array([np.bincount(cell, piece, len(listed) * n_models) for piece in pieces]).reshape(3, -1, n_models)
    unlisted, square = moments[1:] / np.where(moments[0] > 0, moments[0], 1)
    pmf = Panels(panels.start, panels.width, panels.values * scale[:, None])
    kept, variance = scale > 0, np.maximum(square - unlisted**2, 0)
    return SizeSums(tables[table[kept]], pmf[kept], moments[0], listed[:, None] + unlisted, variance)


def _in_negligible_tail(table: Integers, start: Integers, probability: Floats) -> Integers:
    order = np.lexsort((-start, table))
    # Each earlier table has added exactly one to the running sum.
    return order[np.cumsum(probability[order]) - table[order] < NEGLIGIBLE_TAIL]


def _resolve(weights: LogWeights, tables: Integers, most: int, margin: float) -> Iterator[_Resolved]:
    listed, n_models = weights.listed[tables], len(weights.power)
    power = _sparse_rows(weights.power)
    covers = [cover(n, most) for n in listed.tolist()]
    table = np.repeat(np.arange(len(listed)), [len(own) for own in covers])
    start, width = np.concatenate(covers).T
    row = model = np.empty(0, np.int64)  # the pairs of a panel and a model that may still hold mass
    floor, best = np.full((len(listed), n_models), -np.inf), np.full(len(listed), -np.inf)  # below the log evidence
    while len(table):
        nodes, rule = gauss_rule(start, width)
        least = listed[table, None]
        sizes = np.clip(nodes, least, most)
        terms = weights.terms(tables[table], sizes)
        if len(row) == 0:
            row, model = _first_pairs(terms, power, table, sizes, width, n_models >= _SCREENED_MODELS and margin == 0)
        top, spread = np.full((2, len(table)), -np.inf)
        n_alive = panel_weights.prune(
            terms, *power, table, np.log(width), _PANEL_MARGIN, margin, floor, best, row, model, top, spread
        )
        row, model = row[:n_alive], model[:n_alive]
        halve = (spread > _RESOLVED_SPREAD) & (width > NODES)

        tried, log_scale = np.flatnonzero(~halve[row]), np.where(halve, -np.inf, top)
        values, moments = np.zeros(sizes.shape), np.empty((len(tried), 3))
        panel_weights.accumulate(
            terms, *power, row[tried], model[tried], log_scale, rule * (sizes == nodes), sizes - least, values, moments
        )
        error = np.abs(coefficients(width, values)[:, -2:]).sum(axis=1)
        allowed = _TOLERANCE * np.exp(np.minimum(best[table] - log_scale, 100)) / width + _ROUNDING * listed[table]
        halve |= (error > allowed) & (width > NODES)
        done = ~halve & (log_scale > -np.inf)
        kept = done[row]
        moments = moments.compress(kept[tried], axis=0)  # much quicker than a mask for rows this short
        panels, renumbered = Panels(start, width, values)[done], (np.cumsum(done) - 1)[row[kept]]
        yield _Resolved(table[done], panels, log_scale[done], renumbered, model[kept], moments)

        parent = (np.cumsum(halve) - 1)[row[~kept]]
        row, model = np.concatenate([parent, parent + halve.sum()]), np.tile(model[~kept], 2)
        start = np.concatenate([start[halve], (start + width // 2)[halve]])
        table, width = np.tile(table[halve], 2), np.tile(width[halve] // 2, 2)


def _first_pairs(
    terms: Floats, power: _SparseRows, table: Integers, sizes: Floats, width: Integers, screen: bool
) -> tuple[Integers, Integers]:
    """Every pair of a panel and a model or, with `screen`, those that a quick bound does not rule out."""
    n_models = len(power[0]) - 1
    if not screen:
        return np.repeat(np.arange(len(table)), n_models), np.tile(np.arange(n_models), len(table))
    along = np.log(sizes / sizes[:, :1])  # likelihoods are nearly powers of N
    along = 2 * along / np.maximum(along[:, -1:], np.finfo(float).tiny) - 1
    first_panel = np.searchsorted(table, np.arange(table[-1] + 2))
    row, model = np.empty((2, len(table) * n_models), np.int64)
    count = panel_weights.screen(terms, *power, first_panel, np.log(width), along, _PANEL_MARGIN, row, model)
    return row[:count], model[:count]


def _sparse_rows(matrix: Floats) -> _SparseRows:
    rows, columns = np.nonzero(matrix)
    return np.searchsorted(rows, np.arange(len(matrix) + 1)), columns.astype(np.int64), matrix[rows, columns]

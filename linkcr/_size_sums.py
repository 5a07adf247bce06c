"""Sums over the population size N, for several tables and models at once, by branch and bound on panels.

Panels are halved where a model has mass that they do not yet resolve, and dropped where none has any, so the work
grows with the logarithm of the range.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from linkcr._size_panels import LARGEST_SIZE, NODES, Floats, Integers, Panels, coefficients, cover, gauss_rule

# From tables (panels,), sizes (NODES, panels) and models, to log prior times likelihood (NODES, panels, models).
LogWeights = Callable[[Integers, Floats, Integers], Floats]

NEGLIGIBLE_TAIL = 1e-9
_PANEL_MARGIN = 22.0  # a model leaves a panel where a generous bound on its mass is below e^-22 = 3e-10 of the total
_MODEL_MARGIN = 46.0  # with `unlikely_models`, of its own total, for models down to e^-46 = 1e-20 of the best
_RESOLVED_SPREAD = 12.0  # Gauss's rule is good to 1e-8 while the log weight varies by less than this
_TOLERANCE = 1e-9  # on the last coefficients of a panel, as a share of the whole posterior
_ROUNDING = 2e-14  # in a log weight, per person listed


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
    models: Integers
    moments: Floats  # of the number unlisted: (orders 0 to 2, panels, models)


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


def sum_over_sizes(
    log_weights: LogWeights, listed: Integers, n_models: int, max_size: int | None, *, unlikely_models: bool
) -> SizeSums:
    """Each table's joint posterior of the model and N, for N from the number `listed` to `max_size`.

    With `max_size=None`, a table's range ends where less than `NEGLIGIBLE_TAIL` of its probability remains.
    `unlikely_models` asks for accurate probabilities even of models that are too unlikely to affect N.
    """
    most = LARGEST_SIZE if max_size is None else max_size
    parts = _resolve(log_weights, listed, n_models, most, _MODEL_MARGIN if unlikely_models else 0.0)
    table = np.concatenate([part.table for part in parts])
    panels = Panels.join([part.panels for part in parts])
    log_scale = np.concatenate([part.log_scale for part in parts])
    peak = np.full(len(listed), -np.inf)
    np.maximum.at(peak, table, log_scale)
    scale = np.exp(log_scale - peak[table])
    mass = scale * np.concatenate([part.moments[0].sum(axis=1) for part in parts])
    if max_size is None:
        scale[_in_negligible_tail(table, panels.start, mass / np.bincount(table, mass)[table])] = 0
    scale /= np.bincount(table, mass * (scale > 0))[table]

    moments = np.zeros((3, len(listed), n_models))
    for part, factor in zip(parts, np.split(scale, np.cumsum([len(part.table) for part in parts])[:-1]), strict=True):
        moments[:, :, part.models] += ((part.table == np.arange(len(listed))[:, None]) * factor) @ part.moments
    unlisted, square = moments[1:] / np.where(moments[0] > 0, moments[0], 1)
    pmf = Panels(panels.start, panels.width, panels.values * scale[:, None])
    kept = scale > 0
    return SizeSums(table[kept], pmf[kept], moments[0], listed[:, None] + unlisted, np.maximum(square - unlisted**2, 0))


def _in_negligible_tail(table: Integers, start: Integers, probability: Floats) -> Integers:
    order = np.lexsort((-start, table))
    # Each earlier table has added exactly one to the running sum.
    return order[np.cumsum(probability[order]) - table[order] < NEGLIGIBLE_TAIL]


def _resolve(log_weights: LogWeights, listed: Integers, n_models: int, most: int, margin: float) -> list[_Resolved]:
    table, start, width = np.array([(t, *panel) for t, n in enumerate(listed.tolist()) for panel in cover(n, most)]).T
    models = np.arange(n_models)
    floor = np.full((len(listed), n_models), -np.inf)  # below each model's log evidence
    parts = []
    while len(table):
        nodes, weights = (array.T for array in gauss_rule(start, width))
        sizes = np.clip(nodes, listed[table], most)
        log_weight = log_weights(table, sizes, models)
        top = log_weight.max(axis=0)
        spread = top - log_weight.min(axis=0)
        rough_mass = top + np.log(width)[:, None]
        present, first = np.unique(table, return_index=True)
        found = np.maximum.reduceat(rough_mass - np.log1p(spread) - 2, first)
        floor[present] = np.maximum(floor[present], found)
        best = floor.max(axis=1)[table]
        # Between nodes, a smooth peak rises above the highest of them by under 2% of the spread.
        ceiling = rough_mass + 0.05 * spread + 1
        alive = ceiling > np.maximum(floor[table], best[:, None] - margin) - _PANEL_MARGIN
        halve = (alive & (spread > _RESOLVED_SPREAD)).any(axis=1) & (width > NODES)

        rows, columns = np.flatnonzero(alive.any(axis=1) & ~halve), np.flatnonzero(alive.any(axis=0))
        if len(rows):
            log_scale = top[np.ix_(rows, columns)].max(axis=1)
            weight = np.exp(np.maximum(log_weight[:, rows[:, None], columns] - log_scale[:, None], -600))
            weight *= (sizes == nodes)[:, rows, None] * alive[np.ix_(rows, columns)]
            panels = Panels(start[rows], width[rows], weight.sum(axis=2).T)
            error = np.abs(coefficients(panels.width, panels.values)[:, -2:]).sum(axis=1)
            allowed = _TOLERANCE * np.exp(np.minimum(best[rows] - log_scale, 100)) / panels.width
            done = (error < allowed + _ROUNDING * listed[table[rows]]) | (panels.width == NODES)
            halve[rows[~done]] = True
            rows = rows[done]
            powers = (sizes[:, rows] - listed[table[rows]]) ** np.arange(3)[:, None, None] * weights[:, rows]
            moments = np.einsum("onp,npm->opm", powers, weight[:, done])
            parts.append(_Resolved(table[rows], panels[done], log_scale[done], models[columns], moments))

        needed = alive[halve].any(axis=0)
        # The best model of each table stays, because the others are measured against it.
        needed[floor.argmax(axis=1)] = True
        models, floor = models[needed], floor[:, needed]
        table, width = np.repeat(table[halve], 2), np.repeat(width[halve] // 2, 2)
        start = np.repeat(start[halve], 2) + np.arange(len(table)) % 2 * width
    return parts

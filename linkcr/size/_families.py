"""The named log-linear models of Rcapture (Baillargeon and Rivest 2007): M0, Mt, Mh, Mth, Mb and Mbh."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from linkcr._utils.typing import Floats
from linkcr.size._poisson import FITTED, NO_MAXIMUM, PoissonFit, fit_poisson

NAMES = "'M0', 'Mt', 'Mb', 'Mbh', 'Mh' or 'Mth' followed by 'Chao', 'Poisson2', 'Darroch' or 'Gamma3.5'"
_HETEROGENEOUS = re.compile(r"m(t?)h(?:(c|chao|chaolb|lb|)|(d|darroch)|(p|poisson|g|gamma)(\d+(?:\.\d+)?)?)")
#: The parameter of the model `"Mh Poisson"` when its name gives none. It is Rcapture's default.
_POISSON_BASE = 2
#: The parameter of the model `"Mh Gamma"` when its name gives none. It is Rcapture's default.
_GAMMA_SHAPE = 3.5


def family(name: str, n_lists: int) -> tuple[str, Callable[[Floats], PoissonFit]] | None:
    """The model's usual spelling and a function that fits it to the observed cells, or None for an unknown name."""
    key = re.sub(r"[\s_()-]", "", name.lower())
    found = _HETEROGENEOUS.fullmatch(key)
    if not found and key not in ("m0", "mt", "mb", "mbh"):
        return None
    on = (np.arange(1, 2**n_lists)[:, None] >> np.arange(n_lists) & 1).astype(float)
    caught = on.sum(axis=1)
    if key in ("mb", "mbh"):
        return key.capitalize(), partial(_fit_behaviour, on, key == "mbh")
    base = np.column_stack([np.ones(len(on)), on if key.startswith("mt") else caught])
    if not found:
        return key.capitalize(), partial(fit_poisson, base)
    by_list, chao, darroch, mixture, number = found.groups()
    if chao is not None:
        hinges = np.maximum(caught[:, None] - np.arange(2, n_lists), 0)
        return f"M{by_list}h Chao", partial(_fit_lower_bound, base, hinges)
    if darroch:
        label, column = "Darroch", caught**2 / 2
    else:
        poisson = mixture.startswith("p")
        theta = float(number or (_POISSON_BASE if poisson else _GAMMA_SHAPE))
        if not 0 < theta <= 100:
            raise ValueError(f"The number in model={name!r} must be above 0 and at most 100.")
        label = f"{'Poisson' if poisson else 'Gamma'}{theta:g}"
        column = theta**caught - 1 if poisson else -np.log1p(caught / theta)
    return f"M{by_list}h {label}", partial(fit_poisson, np.column_stack([base, column]))


def _fit_lower_bound(base: Floats, hinges: Floats, counts: Floats) -> PoissonFit:
    """Chao's lower bound: the best fit in which no hinge has a negative coefficient, by an active-set method."""
    fit, active, held = fit_poisson(base, counts), np.zeros(hinges.shape[1], bool), np.zeros(hinges.shape[1])
    for _ in range(10 * hinges.shape[1]):
        if fit.outcome != FITTED:
            break
        means = fit.means
        score = np.where(active, 0, (counts - means) @ hinges / np.sqrt(means @ hinges**2 + 1e-300))
        if score.max() < 1e-6:
            break
        active[score.argmax()] = True
        while True:
            fit = fit_poisson(np.column_stack([base, hinges[:, active]]), counts)
            if fit.outcome != FITTED:
                break
            wanted = np.zeros(len(held))
            wanted[active] = np.maximum(fit.coefficients[base.shape[1] :], -1e6)
            negative = np.flatnonzero(wanted < 0)
            if not len(negative):
                held = wanted
                break
            reach = held[negative] / (held[negative] - wanted[negative])
            held += reach.min() * (wanted - held)
            active[negative[reach.argmin()]] = False
    return fit


def _fit_behaviour(on: Floats, first_apart: bool, counts: Floats) -> PoissonFit:
    """Fit Mb, in which the lists are in order of time, with chance p of a first capture and c of a later one.

    With `first_apart`, the first list has a chance of its own, which is Mbh.
    """
    n_lists, first = on.shape[1], on.argmax(axis=1)
    columns = [np.ones(len(on)), first, on.sum(axis=1) - 1, *([first == 0] if first_apart else [])]
    fit = fit_poisson(np.column_stack(columns), counts)
    if fit.outcome != FITTED:
        return fit
    # The mean of a cell is N (1 - p)^first p c^recaptures (1 - c)^(later lists - recaptures).
    finite = np.isfinite(fit.coefficients)
    intercept, delay, recapture = fit.coefficients[:3]
    again = expit(recapture)
    miss = np.exp(delay) * (1 - again)
    if not (finite[1] and miss < 1 - 1e-9):
        return replace(fit, outcome=NO_MAXIMUM, size=np.nan, variance=np.nan)
    unseen = np.exp(intercept + n_lists * delay) * (1 - again) / (1 - miss)
    slope = unseen * np.array([1, n_lists + miss / (1 - miss), -again / (1 - miss), 0])[: len(finite)][finite]
    design = fit.design[:, finite]
    spread = slope @ np.linalg.solve(design.T * fit.means @ design, slope)
    return replace(fit, size=float(counts.sum() + unseen), variance=float(unseen + spread))

"""What each estimator argument may be, whatever the data. A name has one meaning in all the estimators."""

import inspect
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from linkcr._utils.validation import check_choice, check_flag, check_integer, check_jobs, check_number

_SEEDS = np.random.SeedSequence | np.random.Generator | np.random.RandomState
_BOOLEANS = "beta_by_list chapman dependence one_to_one published saturated share_beta two_way warm_start"
_LEAST = {"n_chains": 1, "n_draws": 1, "n_warmup": 0, "thin": 1, "max_tables": 2, "max_candidates": 1, "n_classes": 1}
_RANGES = {
    "size_prior": (0, 100),
    "prior_count": (1e-12, 1e4),
    "prior_pairs": (0, np.inf),
    "interaction_scale": (0, 10),
    "group_scale": (1e-3, 10),
}
_CHOICES = {
    "prior": ("multifile", "flat"),
    "likelihood": ("anchored", "pairwise"),
    "method": ("em", "gibbs"),
    "interval": ("fitted", "bootstrap"),
    "variance": ("auto", "analytic", "bootstrap"),
    "slopes": ("shared", "separate"),
}


def _check_size(name: str, value: Any) -> None:
    is_whole = isinstance(value, Real) and not isinstance(value, bool) and float(value) % 1 == 0  # as 1e6 is
    check_integer(name, int(value) if is_whole else value, 1)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(_BOOLEANS.split(), check_flag),
    **{name: partial(check_integer, least=least) for name, least in _LEAST.items()},
    **{name: partial(check_number, low=low, high=high) for name, (low, high) in _RANGES.items()},
    **{name: partial(check_choice, choices=choices) for name, choices in _CHOICES.items()},
    "n_bootstrap": partial(check_integer, least=100),
    "max_size": _check_size,
    "n_jobs": lambda _, value: check_jobs(value),
    "random_state": lambda name, value: isinstance(value, _SEEDS) or check_integer(name, value, 0),
}


def check_arguments(estimator: Any) -> None:
    """Refuse the first wrong argument. None is allowed where it is the default, and for a cap or a seed.

    A subclass from outside the package may give a name a meaning of its own, so only the inherited ones are checked.
    """
    own = next(kind for kind in type(estimator).__mro__ if kind.__module__.startswith("linkcr."))
    for name, parameter in inspect.signature(own).parameters.items():
        if name in _CHECKS and hasattr(estimator, name):
            value = getattr(estimator, name)
            may_be_none = parameter.default is None or name in ("max_size", "random_state")
            if value is not None or not may_be_none:
                _CHECKS[name](name, value)

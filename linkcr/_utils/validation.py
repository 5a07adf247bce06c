"""Checks of estimator arguments, with errors that name the argument and its value."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from linkcr._utils.messages import Message, argument, compose


def _wrong(name: str, wanted: str, value: Any) -> Message:
    return compose(argument(name), f" must be {wanted}; got {value!r}.")


def check_integer(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(_wrong(name, f"a whole number of at least {least}", value))
    return int(value)


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, ends: bool = True) -> float:
    """A finite number between `low` and `high`, which are themselves allowed if `ends`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low <= number <= high if ends else low < number < high):
            return number
    bounds = [
        f"{word} {bound:g}"
        for word, bound in zip(("at least", "at most") if ends else ("above", "below"), (low, high), strict=True)
        if math.isfinite(bound)
    ]
    raise ValueError(_wrong(name, f"a finite number {' and '.join(bounds)}".rstrip(), value))


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of jobs, or -1 for all cores; got {n_jobs!r}.")

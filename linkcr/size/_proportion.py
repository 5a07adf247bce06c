"""A proportion that the user states, either outright or as the counts of a clerical sample."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from linkcr._utils.messages import compose
from linkcr._utils.typing import Floats
from linkcr._utils.validation import check_integer, check_number

#: The prior count added to each side of a clerical sample. It is Jeffreys's prior for a proportion, under which a
#: sample without one error still leaves doubt.
_JEFFREYS_COUNT = 0.5


@dataclass(frozen=True)
class Proportion:
    """`reviewed` is the size of the clerical sample behind the `value`. It is zero if the value is taken as known."""

    value: float
    reviewed: int = 0

    @classmethod
    def read(cls, name: str, given: Any, noun: str, counted: str) -> Self:
        """From the argument `name`. An error calls a plain number a `noun`, and the first of two counts `counted`."""
        if not isinstance(given, tuple | list | np.ndarray):
            return cls(check_number(name, given, 0, 1))
        if len(given) != 2:
            raise ValueError(compose(name, f" must be a {noun}, or the counts ({counted}, reviewed); got {given!r}."))
        found = check_integer(compose(f"The number {counted} in ", name), given[0], 0)
        reviewed = check_integer(compose("The number reviewed in ", name), given[1], max(found, 1))
        return cls(found / reviewed, reviewed)

    @property
    def found(self) -> int:
        return round(self.value * self.reviewed)

    def draw(self, rng: np.random.Generator, n: int) -> Floats:
        """`n` draws from its posterior."""
        if not self.reviewed:
            return np.full(n, self.value)
        return rng.beta(self.found + _JEFFREYS_COUNT, self.reviewed - self.found + _JEFFREYS_COUNT, n)

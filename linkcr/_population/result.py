"""What a posterior and an estimate of the population size share."""

import copy
from collections.abc import Hashable, Iterable
from typing import Any, Self, TypeVar

from linkcr.records import header_key


class SizeResult:
    """A result is whole when it is constructed. A later step that knows more makes a changed copy."""

    warnings: tuple[str, ...]
    by_stratum: dict[Any, Self] | None
    _groups: dict[str, dict[Any, Self]] | None  # by covariate, and then by its value

    def _replace(self, **changes: Any) -> Self:
        """A copy with other values of some attributes, which are named without any leading underscore."""
        attribute, changed = {name.lstrip("_"): name for name in vars(self)}, copy.copy(self)
        vars(changed).update({attribute[name]: value for name, value in changes.items()})
        return changed

    def by(self, column: Hashable) -> dict[Any, Self]:
        """The result for each value of one covariate, such as the number of women and of men.

        The groups add up to the total within each draw, so their means do too. Their medians and intervals do not.

        Parameters
        ----------
        column : str
            A covariate of `BayesianLogLinear` or `Logistic`.
        """
        groups = self._groups or {}
        for name, results in groups.items():
            if header_key(name) == header_key(column):
                return dict(results)
        held = f"The groups are by {', '.join(map(repr, groups))}." if groups else "This result has no groups."
        raise ValueError(
            f"There are no groups by {column!r}. {held} They come from a covariate of BayesianLogLinear or Logistic, "
            "and a number with very many values must be cut into bands."
        )


_Result = TypeVar("_Result", bound=SizeResult)


def with_doubts(result: _Result, doubts: Iterable[str]) -> _Result:
    """A copy of the result with `doubts` before its own warnings."""
    return result._replace(warnings=(*doubts, *result.warnings))

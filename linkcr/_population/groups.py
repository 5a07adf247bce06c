"""What the two kinds of result share: a result of the same kind for each group of people."""

from collections.abc import Hashable
from typing import Any, Self

from linkcr.records._lists import header_key


class ByGroup:
    _groups: dict[str, dict[Any, Self]] | None = None  # by covariate, and then by its value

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

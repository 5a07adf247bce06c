"""Refusing too many candidates before they are built, and saying why."""

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.messages import argument, compose, either
from linkcr.compare._base import Levels, Records
from linkcr.compare._records import ComparedRecords, number_rows

_STANDARD_ERRORS = 4


def surely_over(counts: NDArray[np.integer] | NDArray[np.bool_], scale: float, limit: float) -> bool:
    """Whether a total, estimated as `scale` times the mean of a random sample of `counts`, plainly exceeds `limit`."""
    return bool(scale * (counts.mean() - _STANDARD_ERRORS * counts.std() / np.sqrt(len(counts))) > limit)


def possible_pairs(exclusive_list: NDArray[np.int32]) -> int:
    """The number of pairs of these records, but for those inside an exclusive list."""
    n, sizes = len(exclusive_list), np.bincount(exclusive_list + 1)[1:]
    return (n * (n - 1) - int(sizes @ (sizes - 1))) // 2


def random_pairs(n: int, size: int, rng: np.random.Generator) -> tuple[Records, Records]:
    """Pairs of different numbers below `n`, each in rising order."""
    one = rng.integers(n, size=size)
    other = (one + rng.integers(1, n, size)) % n
    return np.minimum(one, other).astype(np.int32), np.maximum(one, other).astype(np.int32)


def rounded(estimate: float) -> str:
    return f"{float(f'{estimate:.2g}'):,.0f}"


def too_many(records: ComparedRecords, limit: float, count: float | None = None, cause: str = "") -> ValueError:
    amount = "" if count is None else f" (about {rounded(count)}, at least)"
    return ValueError(
        compose(
            "There are more than ",
            argument("max_candidates", f"{limit:,}"),
            f" candidate pairs{amount}: the fields {[field.name for field in records.fields]} leave too many pairs "
            f"plausible among {records.lists.n_records:,} records. {cause}",
            either(
                "Add fields, give narrower blocking or strata,",
                "Add fields with --field, divide the lists with --strata,",
            ),
            " or raise ",
            argument("max_candidates"),
            ".",
        )
    )


def commonest_agreement(records: ComparedRecords, levels: Levels) -> str:
    """A sentence on the fields in which most of these pairs agree."""
    if not levels.size:
        return ""
    group = number_rows((levels == 0).view(np.int8), levels.shape[1])
    largest = np.flatnonzero(group == np.bincount(group).argmax())
    agreeing = [field.name for field, level in zip(records.fields, levels[:, largest[0]], strict=True) if level == 0]
    share = f"{len(largest) / len(group):.0%} of them"
    return f"{share} agree in {agreeing} and no more. " if agreeing else f"{share} agree exactly in no field. "

"""Warnings about a coded column whose values may not mean what they say."""

from itertools import combinations, permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.messages import declare_missing, private
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import among_sorted
from linkcr.records._dates import date_keys
from linkcr.records._fillers import FILLER_DATES, FILLER_NUMBERS, FILLER_WORDS, FILLERS_IF_COMMON

_MANY_VALUES = 20  # in a column with fewer, such as sex, one value may well be far commoner than the rest


def warn_of_fillers(name: str, values: NDArray[Any], counts: NDArray[np.intp]) -> None:
    """Warn of values that seem to stand for "unknown", on which strangers would agree."""
    if len(values) == 0:
        return
    suspect = np.zeros(len(values), dtype=bool)
    if values.dtype == object:
        suspect = among_sorted(values, FILLER_WORDS) & (counts >= 2)
        is_usual_filler = among_sorted(values, FILLERS_IF_COMMON)
    elif values.ndim == 1:
        is_usual_filler = np.isin(values, FILLER_NUMBERS)
    else:
        is_usual_filler = np.isin(date_keys(values), date_keys(np.array(FILLER_DATES)))
    if len(values) >= _MANY_VALUES:
        is_common = counts >= max(5, 0.005 * counts.sum(), 3 * np.median(counts))
        suspect |= is_usual_filler & is_common
        second, most = np.partition(counts, -2)[-2:]
        if most >= max(10, 6 * second, 0.01 * counts.sum()):
            suspect[counts.argmax()] = True
    if suspect.any():
        shown = [_spell(value) for value in values[suspect]]
        warn(
            Kind.FILLER(
                f"Column {name!r} holds ",
                private(" or ".join(map(repr, shown))),
                f" in {counts[suspect].sum():,} of {counts.sum():,} filled records. A filler for an unknown value "
                "makes different people agree: if this is one, ",
                declare_missing(name, shown),
            )
        )


def warn_of_unshared_categories(name: str, values: NDArray[Any], codes_by_list: dict[str, NDArray[np.int32]]) -> None:
    """Warn if two lists share no category, as when sex is m/f in one and 1/2 in the other."""
    used = {}
    for list_name, codes in codes_by_list.items():
        counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
        if 2 <= np.count_nonzero(counts) <= counts.sum() / 5:
            used[list_name] = counts > 0
    for a, b in combinations(used, 2):
        if not (used[a] & used[b]).any():
            warn(
                Kind.CODING(
                    f"Column {name!r} has no value in common between list {a!r} (",
                    private(", ".join(values[used[a]][:3])),
                    f") and list {b!r} (",
                    private(", ".join(values[used[b]][:3])),
                    "). If they are coded differently, recode one of them.",
                )
            )
            return


def warn_of_scales(name: str, values: NDArray[np.float64], codes_by_list: dict[str, NDArray[np.int32]]) -> None:
    """Warn if two lists differ greatly in scale, as when heights are in metres and in centimetres."""
    quartiles = {
        list_name: np.quantile(values[codes[codes >= 0]], [0.25, 0.5, 0.75], method="nearest")
        for list_name, codes in codes_by_list.items()
        if np.count_nonzero(codes >= 0) >= 10
    }
    for (a, (small_q1, small, small_q3)), (b, (large_q1, large, _)) in permutations(quartiles.items(), 2):
        if small_q1 > 0 and large >= 9 * small and large_q1 > 2 * small_q3:
            warn(
                Kind.CODING(
                    f"Column {name!r} is typically ",
                    private(f"{_spell(small)}"),
                    f" in list {a!r} and ",
                    private(f"{_spell(large)}"),
                    f" in list {b!r}. If their units differ, or a thousands mark was taken for a decimal point, "
                    "convert one of them.",
                )
            )
            return


def _spell(value: Any) -> str | float:
    if isinstance(value, np.ndarray):
        return "{:04}-{:02}-{:02}".format(*value)
    if isinstance(value, str):
        return value
    return int(value) if value.is_integer() else float(value)

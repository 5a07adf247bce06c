"""The pairs of categorical records that are heavy enough to propose directly, found through inverted lists."""

import numpy as np
from numpy.typing import NDArray

from linkcr._core.hit_miss import scan_blocks
from linkcr._utils.messages import argument, compose
from linkcr.linkage.joint._frame import Positions

# Every other pair can be linked too, so these two decide only how fast the chains mix.
BOTH_HIT = 0.8
MARGIN = 7.0
_EXAMINED_A_CANDIDATE = 200
_EXAMINED_A_CALL = 5_000_000


def heavy_pairs(codes: NDArray[np.int32], n_a: int, limit: int) -> tuple[Positions, Positions]:
    """Every pair whose screening weight is at least (records in the longer list) / exp(MARGIN).

    `codes` has shape (records, fields), the first list first and -1 for missing. The screening weight is the hit-miss
    weight with β² = BOTH_HIT and θ the observed shares.
    """
    n_b = len(codes) - n_a
    if n_a == 0 or n_b == 0:
        return np.empty(0, np.intp), np.empty(0, np.intp)
    ends = np.cumsum(codes.max(axis=0) + 1)
    values = np.where(codes < 0, -1, codes + np.append(0, ends[:-1])).astype(np.int32, order="C")
    everyone = int(ends[-1])  # one more value, which every record holds
    counts = np.bincount(values[values >= 0], minlength=everyone)
    filled = np.repeat(np.count_nonzero(codes >= 0, axis=0), np.diff(ends, prepend=0))
    agreement = np.append(np.log(1 - BOTH_HIT + BOTH_HIT * filled / np.maximum(counts, 1)), 0)
    disagreement, threshold = float(np.log(1 - BOTH_HIT)), float(np.log(max(n_a, n_b)) - MARGIN)

    held = np.column_stack([values[n_a:], np.full(n_b, everyone)])
    holder, value = np.nonzero(held >= 0)[0], held[held >= 0]
    holders = holder[np.argsort(value, kind="stable")].astype(np.int32)
    sizes = np.bincount(value, minlength=everyone + 1)
    start = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
    otherwise = np.where((codes[n_a:] < 0).any(axis=0), 0, disagreement)
    probes = _probes(values[:n_a], agreement, otherwise, threshold, everyone)

    examined = np.cumsum(np.append(sizes, 0)[probes].sum(axis=1))
    if examined[-1] > _EXAMINED_A_CANDIDATE * limit:
        raise _too_many(f"{examined[-1]:,} pairs would have to be examined", limit, n_a, n_b)
    cuts = [0, *(np.flatnonzero(np.diff(examined // _EXAMINED_A_CALL)) + 1).tolist(), n_a]
    batches = list(map(slice, cuts, cuts[1:]))

    def scan(rows: slice, room: int) -> tuple[int, NDArray[np.int32]]:
        out = np.empty((room, 2), np.int32)
        arguments = (values[n_a:], agreement, disagreement, threshold, probes[rows], start, holders, out)
        count = scan_blocks(values[rows], *arguments)
        out[:, 0] += rows.start
        return count, out

    found: list[int] = []
    for rows in batches:
        found.append(scan(rows, 0)[0])
        if sum(found) > limit:
            raise _too_many(f"about {sum(found) * n_a // rows.stop:,} pairs are plausible", limit, n_a, n_b)
    pairs = np.concatenate([scan(rows, count)[1] for rows, count in zip(batches, found, strict=True)])
    return pairs[:, 0], pairs[:, 1]


def _probes(
    values: NDArray[np.int32],
    agreement: NDArray[np.float64],
    otherwise: NDArray[np.float64],
    threshold: float,
    everyone: int,
) -> NDArray[np.int32]:
    """Each record's values, rarest first, as far as a partner that shares none of the earlier ones could pass."""
    best = agreement[values]  # a missing value reads the last entry, which is zero
    order = np.argsort(np.where(values < 0, 1, -best), axis=1, kind="stable")
    lost = np.take_along_axis(np.where(values < 0, 0, best - otherwise), order, axis=1).cumsum(axis=1)
    bound = best.sum(axis=1, keepdims=True) - np.pad(lost, ((0, 0), (1, 0)))
    probes = np.where(bound[:, :-1] >= threshold - 1e-9, np.take_along_axis(values, order, axis=1), -1)
    anyone = bound[:, -1] >= threshold - 1e-9
    probes[anyone] = -1
    probes[anyone, 0] = everyone
    return probes.astype(np.int32, order="C")


def _too_many(finding: str, limit: int, n_a: int, n_b: int) -> ValueError:
    return ValueError(
        compose(
            f"The fields do too little to tell {n_a:,} by {n_b:,} records apart: {finding}, which is too many for ",
            argument("max_candidates", f"{limit:,}"),
            ". Add fields, divide the lists with ",
            argument("strata"),
            ", or raise ",
            argument("max_candidates"),
            ".",
        )
    )

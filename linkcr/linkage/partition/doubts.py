"""Reasons to doubt a linkage that lie in the fields and the candidates, rather than in the sampling."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr.compare._candidates import Candidates, find_candidates
from linkcr.compare._fields import Field
from linkcr.compare._records import ComparedRecords, number_rows, sum_over_fields
from linkcr.compare._search import AutoBlocking, weight_threshold
from linkcr.linkage.partition.levels import LevelModel
from linkcr.linkage.results.posterior import LinkagePosterior

_IMAGINED_PAIRS = 20_000
_CHECKED_RECORDS = 20_000
_LEAST_LINKS = 20
_PLAIN_LOG_ODDS = 3
_MOST_DISAGREEMENT = 0.35


def missed_share(
    records: ComparedRecords, levels: LevelModel, factors: Sequence[NDArray[np.float64]], width: AutoBlocking
) -> float:
    """The share of true pairs that the search leaves out, found by imagining partners under draws of m."""
    rng, n = np.random.default_rng(0), records.lists.n_records
    missed = []
    for factor in factors:
        rows, others = rng.integers(n, size=(2, min(_IMAGINED_PAIRS, 5 * n + 1000) // len(factors) + 1), dtype=np.int32)
        own, partner = (records.codes.take(side, axis=1) for side in (rows, others))
        imagined = levels.simulate(factor, (own >= 0) & (partner >= 0), rng)
        weight = records.weigh(imagined, own).weight
        reached = records.index.would_reach(rows, imagined, width._block_limit(n), rng)
        missed.append(np.mean((weight < weight_threshold(n, width.margin)) | ~reached))
    return float(np.mean(missed))


def blocked_share(records: ComparedRecords, candidates: Candidates, limit: int) -> float:
    """The share of the plainly matching pairs that the user's own blocking leaves out."""
    n, plain = records.lists.n_records, find_candidates(records, AutoBlocking(margin=0), limit)
    weight = sum_over_fields((field.starting_weights for field in records.fields), plain.patterns)
    sure = weight[plain.pattern] + plain.log_rarity > np.log(n) + _PLAIN_LOG_ODDS
    wanted, kept = (pairs.left.astype(np.int64) * n + pairs.right for pairs in (plain, candidates))
    return float(np.mean(~pd.Series(wanted[sure]).isin(kept))) if sure.any() else 0.0


def missed_links_matter(share: float, labels: NDArray[np.integer], n_records: int) -> bool:
    """Whether the links left out come to a few people, and move N by about half its sampling error or more.

    `labels` is one draw, which may leave out records that are alone.
    """
    sizes = np.bincount(labels)
    n_links, alone = (sizes[sizes > 1] - 1).sum(), 1 - sizes[sizes > 1].sum() / n_records
    return bool(share * n_links > max(0.5 * alone * np.sqrt(n_links), 5))


def namesakes(records: ComparedRecords) -> float:
    """How many strangers agree with a typical record on every field."""
    pairs = max(field.pair_counts.sum() for field in records.fields)
    return float(2 * pairs * np.prod([field.u[0] for field in records.fields]) / records.lists.n_records)


def doubts_about(records: ComparedRecords, posterior: LinkagePosterior, own_blocking: bool) -> Iterator[str]:
    n, fields = records.lists.n_records, records.fields
    n_links = n - posterior.tables().counts.sum(axis=1).mean()
    if posterior.missed_share is not None and missed_links_matter(posterior.missed_share, posterior.labels(0), n):
        cause, remedy = (
            ("are left out by blocking", 'Loosen it, or use blocking="auto".')
            if own_blocking
            else (
                "agree too little to be candidates",
                "Add fields, or search more widely with blocking=linkcr.compare.AutoBlocking(margin=16).",
            )
        )
        yield (
            f"About {posterior.missed_share:.1%} of the true pairs {cause}. The population size is too high by "
            f"roughly that share, which its interval does not allow for. {remedy}"
        )

    if (namesakes(records) > 2 and n > _LEAST_LINKS) or posterior._unsure_share(_LEAST_LINKS) > 0.4:
        yield (
            f"The fields {[field.name for field in fields]} are too weak to tell people apart: most records have "
            "several equally good partners. The number of links then rests on the prior and on the model's "
            "assumptions more than on the data. Add fields, and see linkcr.sensitivity."
        )
    for field in fields if n_links >= _LEAST_LINKS else ():
        if (share := posterior.parameters[f"m[{field.name}]"][..., -1].mean()) > _MOST_DISAGREEMENT:
            yield (
                f"The linked pairs disagree on {field.name!r} {share:.0%} of the time. Either the lists record it "
                "differently, or the links join different people who share the other fields, as a household does."
            )
    for one, other in combinations(fields, 2):
        if _near_copies(one, other, len(records.clean)):
            yield (
                f"The fields {one.name!r} and {other.name!r} are near copies of each other, so their evidence is "
                "counted almost twice. Leave one out."
            )


def _near_copies(one: Field, other: Field, n_lists: int) -> bool:
    """The same values, or the same division of the records into groups too large to be single people."""
    step = len(one.column.codes) // _CHECKED_RECORDS + 1
    a, b = one.column.codes[::step], other.column.codes[::step]
    filled = np.flatnonzero((a >= 0) & (b >= 0))
    a, b = a[filled], b[filled]
    if len(a) < _LEAST_LINKS:
        return False
    fewer, more = sorted((_agreeing_pairs(a), _agreeing_pairs(b)))
    if more > 0.6 * len(a) ** 2:  # nearly constant
        return False
    if _mostly_equal(one.column.values, a, other.column.values, b):
        return True
    least = max(0.8 * more, 5 * (n_lists + 2) * len(a))
    return fewer > least and _agreeing_pairs(number_rows([a, b], len(a))) > least


def _agreeing_pairs(codes: NDArray[np.integer]) -> int:
    sizes = np.bincount(codes)
    return int(sizes @ (sizes - 1))


def _mostly_equal(one: NDArray[Any], a: NDArray[np.int32], other: NDArray[Any], b: NDArray[np.int32]) -> bool:
    """Whether over 80% of ``one[a]`` and ``other[b]`` are equal. The first quarter usually shows that they are not."""
    if one.shape[1:] != other.shape[1:]:
        return False
    for size in (len(a) // 4, len(a)):
        if np.count_nonzero((one[a[:size]] != other[b[:size]]).reshape(size, -1).any(axis=1)) >= 0.2 * len(a):
            return False
    return True

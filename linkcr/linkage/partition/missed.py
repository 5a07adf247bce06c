"""The true pairs that are no candidates: how many there are, and what they would have said of m."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.typing import Floats
from linkcr.compare import (
    AutoBlocking,
    Candidates,
    ComparedRecords,
    Levels,
    find_candidates,
    has_two_passes,
    weight_threshold,
)
from linkcr.linkage.partition.chain import PartitionSampler
from linkcr.linkage.results.draws import Labels
from linkcr.tables import CaptureTables

#: Fewer missed links than this are within the noise of any count, and get neither a correction nor a warning.
FEW_LINKS = 5
#: The simulated true pairs from which the missed share is estimated. A long list's search misses about 150 of them,
#: so the share is known to 8%.
_SIMULATED_PAIRS = 40_000
#: A search that misses more than this share of the true pairs has failed, so the correction grows no faster beyond it.
_MOST_MISSED = 0.5
_PLAIN_LOG_ODDS = 3  # of a pair that plainly matches: 20 to 1


def _simulated_partners(
    records: ComparedRecords, sampler: PartitionSampler, factors: Sequence[Floats], width: AutoBlocking
) -> Iterator[tuple[Levels, NDArray[np.bool_], NDArray[np.bool_]]]:
    """Partners for random records under each draw of m: their levels, and if they weigh enough, and are reached."""
    rng, n = np.random.default_rng(0), records.lists.n_records
    block_limit = width._block_limit(n) / sampler.searched_share  # among fewer records, blocks are smaller
    for factor in factors:
        rows, others = rng.integers(
            n, size=(2, min(_SIMULATED_PAIRS, 5 * n + 1000) // len(factors) + 1), dtype=np.int32
        )
        own, partner = (records.codes.take(side, axis=1) for side in (rows, others))
        levels = sampler.levels.simulate(factor, (own >= 0) & (partner >= 0), rng)
        is_plausible = records.weigh(levels, own).weight >= weight_threshold(n, width.margin)
        yield levels, is_plausible, records.index.would_reach(own, levels, block_limit, rng)


def missed_share(
    records: ComparedRecords, sampler: PartitionSampler, factors: Sequence[Floats], width: AutoBlocking
) -> float:
    """The share of true pairs that the search leaves out."""
    found = _simulated_partners(records, sampler, factors, width)
    return float(np.mean([np.mean(~(is_plausible & is_reached)) for _, is_plausible, is_reached in found]))


def missed_odds(share: float, tables: CaptureTables) -> tuple[float, ...]:
    """The missed links for each one that was found, as `with_missed_links` takes them, or nothing if they are few."""
    odds = share / (1 - min(share, _MOST_MISSED))
    on_two_lists = tables._occupied[:, np.bitwise_count(tables._cells) == 2].sum(axis=1).mean()
    return (odds,) if odds * on_two_lists >= FEW_LINKS else ()


def unreached_levels(
    records: ComparedRecords, sampler: PartitionSampler, factors: Sequence[Floats], labels: Labels, width: AutoBlocking
) -> Floats | None:
    """For `LevelModel.missed`, or None if they are few. `labels` is one draw.

    The search misses damaged pairs, so without them m expects too few of those, and loses the ones that it does find.
    Pairs that weigh too little to be candidates look like strangers, so they count only in long lists. There even a
    pair with two plain differences and a slip weighs too little, and m would come to expect hardly any of its kind.
    """
    graph, found = sampler.graph, _simulated_partners(records, sampler, factors, width)
    levels, is_plausible, is_reached = (np.concatenate(own, axis=-1) for own in zip(*found, strict=True))
    unreached = ~(is_plausible & is_reached) if has_two_passes(records) else is_plausible & ~is_reached
    if not unreached.any():
        return None
    for_each = np.count_nonzero(labels != np.arange(len(labels))) / max(int((is_plausible & is_reached).sum()), 1)
    if for_each * unreached.sum() < FEW_LINKS:
        return None
    linked = np.repeat(labels, np.diff(graph.start)) == labels[graph.edges["neighbour"]]
    links = np.bincount(graph.edges["pattern"][linked], minlength=len(sampler.levels.cell)).astype(float)
    return for_each * sampler.levels.count_by_context(levels[:, unreached], links)


def blocked_share(records: ComparedRecords, candidates: Candidates, limit: int) -> float:
    """The share of the plainly matching pairs that the user's own blocking leaves out."""
    n, plain = records.lists.n_records, find_candidates(records, AutoBlocking(margin=0), limit)
    sure = plain.starting_weights(records) > np.log(n) + _PLAIN_LOG_ODDS
    wanted, kept = (pairs.left.astype(np.int64) * n + pairs.right for pairs in (plain, candidates))
    return float(np.mean(~pd.Series(wanted[sure]).isin(kept))) if sure.any() else 0.0


def missed_links_matter(share: float, labels: NDArray[np.integer], n_records: int) -> bool:
    """Whether the links left out come to a few people, and move N by about half its sampling error or more.

    `labels` is one draw, which may leave out records that are alone.
    """
    sizes = np.bincount(labels)
    n_links, alone = (sizes[sizes > 1] - 1).sum(), 1 - sizes[sizes > 1].sum() / n_records
    return bool(share * n_links > max(0.5 * alone * np.sqrt(n_links), FEW_LINKS))

"""The pairs on which the mixture is fitted: the candidates, and their like inside the lists that have no duplicates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._mcmc.sampling import Progress
from linkcr._utils.messages import IN_FILE_ORDER, either
from linkcr._utils.warnings import Kind
from linkcr.compare import (
    COPIES,
    AutoBlocking,
    Candidates,
    Collector,
    ComparedRecords,
    distinct_patterns,
    has_two_passes,
    sum_over_fields,
    weight_threshold,
)

#: The most records that are searched for look-alikes inside the duplicate-free lists. The pairs of a random part stand
#: for those of all.
_MOST_RECORDS = 50_000
#: The quick search of long lists takes at least this share of the records. With far fewer, one pair stands for
#: hundreds, and EM can take the rare and badly damaged matches for relatives without being contradicted.
_LEAST_QUICK_SHARE = 0.25
#: The most pairs of one pattern on which the mixture is fitted. They are enough to show the spread of their values'
#: frequencies.
_PAIRS_OF_A_PATTERN = 200
#: Beyond this many pairs in all, each pattern gives fewer, which bounds the time of the fit.
_MOST_PAIRS = 20_000
#: The halving stops at this many, so that no pattern rests on a pair or two.
_FEWEST_OF_A_PATTERN = 10
#: Two records of a duplicate-free list plainly look like one person if no field differs and they have these log odds,
#: which are 400 to 1.
_OBVIOUS_LOG_ODDS = 6
#: With this many such pairs the list no longer vouches for relatives, and there is a warning. One or two could be
#: namesakes.
_LEAST_SUSPECTS = 3
_PAIRS_AT_ONCE = 1 << 16


def pairs_inside(records: ComparedRecords, width: AutoBlocking, limit: int) -> Candidates:
    """The pairs inside the duplicate-free lists that would be candidates. They are known to be two people.

    In long lists only the likely combinations of keys are searched, as in the first pass across them.
    """
    n = records.lists.n_records
    share, scope = min(_MOST_RECORDS / n, 1), width._scope(n)
    if has_two_passes(records):
        share, scope = max(share, _LEAST_QUICK_SHARE), width._first_pass(n)._replace(threshold=scope.threshold)
    chosen = ~records.repeated & (np.random.default_rng(0).random(n) < share)
    # The surplus of a crowd of identical records would add pairs by the million, and nothing to learn from them.
    crowded = np.bincount(records.identical)[records.identical] > COPIES
    with Progress.silent() as progress:
        found = Collector(records, limit, progress)
        for k in np.flatnonzero(records.clean):
            found.search(chosen & ~crowded & (records.lists.source == k), scope, across=False)
    pairs = found.finish(np.arange(n, dtype=np.int32))
    return replace(pairs, log_scale=pairs.log_scale - np.float32(2 * np.log(share)))


def sample_look_alikes(records: ComparedRecords, parts: Sequence[Candidates], width: AutoBlocking) -> Candidates:
    """Of the pairs that a search of this width would find, all those of a rare pattern and some of a common one.

    Pairs that the user has settled are left out.
    """
    rng, least, kept = np.random.default_rng(0), weight_threshold(records.lists.n_records, width.margin), []
    for pairs in parts:
        usual = (pairs.starting_weights(records) >= least) & (pairs.constraint == 0)
        counts, most = np.bincount(pairs.pattern[usual]), _PAIRS_OF_A_PATTERN
        while most > _FEWEST_OF_A_PATTERN and np.minimum(counts, most).sum() > _MOST_PAIRS:
            most //= 2
        for first in range(0, len(pairs), _PAIRS_AT_ONCE):
            own = first + np.flatnonzero(usual[first : first + _PAIRS_AT_ONCE])
            usual[own] = rng.random(len(own)) * counts.take(pairs.pattern.take(own)) < most
        some = pairs.take(usual)
        stands_for = counts[some.pattern] / np.bincount(some.pattern)[some.pattern]
        kept.append(replace(some, log_scale=(some.log_scale + np.log(stands_for)).astype(np.float32)))
    pattern, patterns = distinct_patterns(np.hstack([some.patterns[:, some.pattern] for some in kept]))
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(some, name) for some in kept]) for name in Candidates.BY_PAIR
    }
    joined.update(pattern=pattern, patterns=patterns)
    return replace(parts[0], **joined)


def starting_log_odds(records: ComparedRecords, pairs: Candidates) -> NDArray[np.float32]:
    """That each pair is one person, before any fit. A person's identical records do not make their values common."""
    log_odds = pairs.starting_weights(records) - np.float32(np.log(records.lists.n_records))
    identical = np.flatnonzero(records.identical[pairs.left] == records.identical[pairs.right])
    record = pairs.left[identical]
    copies = np.bincount(records.identical, ~records.repeated)[records.identical[record]]
    for field in records.fields:
        holders = np.append(field.column.counts, 0)[field.column.codes[record]]
        log_odds[identical] += np.log(np.maximum(holders - 1, 1) / np.maximum(holders - copies + 1, 1))
    return np.where(pairs.constraint == 0, log_odds, np.copysign(np.float32(np.inf), pairs.constraint))


def hidden_duplicates(records: ComparedRecords, inside: Candidates) -> dict[int, str]:
    """A warning for each list, by number, that is declared free of duplicates and plainly is not."""
    last = np.array([field.n_levels - 1 for field in records.fields])[:, None]
    disagreements = (inside.patterns == last).sum(axis=0)[inside.pattern]
    weight = sum_over_fields((field.starting_weights for field in records.fields), inside.patterns)[inside.pattern]
    log_odds = weight - np.log(records.lists.n_records)
    obvious, nearly = (disagreements == 0) & (log_odds > _OBVIOUS_LOG_ODDS), (disagreements == 1) & (log_odds > 0)
    found: dict[int, str] = {}
    for k, name in enumerate(records.lists.names):
        own = records.lists.source[inside.left] == k
        suspects = np.count_nonzero(obvious & own)
        # Where fields merely depend on each other, pairs that differ in one field far outnumber those that do not.
        if suspects >= max(_LEAST_SUSPECTS, np.count_nonzero(nearly & own) / 2):
            best = np.argmax(np.where(obvious & own, weight, -np.inf))
            found[k] = Kind.DUPLICATES(
                f"List {name!r} is declared free of duplicates, but at least {suspects:,} pairs in it look like the "
                f"same person (records {inside.left[best]} and {inside.right[best]}, for one",
                IN_FILE_ORDER,
                "). Each true duplicate inflates the population size: ",
                either("allow duplicates in this list", "allow duplicates in this list with --duplicates-in LIST"),
                ", or remove them.",
                subject=name,
            )
    return found

"""Signs that the latent entity model does not fit the lists."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import pdtr, pdtrc

from linkcr._population import TAIL_SHARE
from linkcr._utils.messages import either
from linkcr._utils.warnings import DEFAULT_LINKER, Kind
from linkcr.linkage.entity.chain import EntitySampler
from linkcr.tables import CaptureTables

_SURPRISE = 0.002  # a tail probability
_NOTABLE_SHARE = 0.05  # of all the links
_HIGH_DISTORTION = 0.4
_STRONG_DEPENDENCE = 4  # a given name and sex agree about twice as often as chance, which does little harm


def model_doubts(
    model: EntitySampler, names: Sequence[str], tables: CaptureTables, distortion: NDArray[np.float64], size: int
) -> Iterator[str]:
    links = len(model.source) - tables._listed
    if (links == 0).mean() >= TAIL_SHARE:
        yield Kind.NO_UPPER_BOUND(
            "There may be no link at all, so the data give N no upper bound. The upper end of its interval comes "
            "from the prior and should not be reported."
        )
    yield from _duplicate_doubts(model, tables, size, _NOTABLE_SHARE * links.mean())
    yield from _dependence_doubts(model, names, _NOTABLE_SHARE * links.mean())
    for name, mean in zip(names, distortion.mean(axis=(0, 1)), strict=True):
        if mean > _HIGH_DISTORTION:
            yield Kind.WEAK_FIELDS(
                f"Field {name!r} is distorted in about {mean:.0%} of records. Either it says little about who is who, "
                "or fields that go together have made the entities groups such as households, and N is too low. "
                "Leave out fields that repeat each other, or use ",
                DEFAULT_LINKER,
                ".",
                subject=name,
            )


def _duplicate_doubts(model: EntitySampler, tables: CaptureTables, size: int, notable: float) -> Iterator[str]:
    n_records, mean_table = np.bincount(model.source, minlength=len(model.clean)), tables.counts.mean(axis=0)
    if np.count_nonzero(n_records) < 2:
        return
    for k in np.flatnonzero(~model.clean).tolist():
        found = round(n_records[k] - mean_table[np.arange(len(mean_table)) >> k & 1 == 1].sum())
        expected = max(n_records[k] - size * (1 - (1 - 1 / size) ** n_records[k]), 1e-9)
        chance = pdtr(found, expected) if found < expected else pdtrc(found - 1, expected)
        if chance < _SURPRISE and abs(found - expected) > notable:
            yield Kind.DUPLICATES(
                f"The size counts each duplicate as a recapture, which would give list {tables.lists[k]!r} about "
                f"{expected:,.0f} duplicates; it has about {found:,}. So ",
                either("posterior_.size", "the size of --model joint"),
                f" is probably too {'high' if found < expected else 'low'}. Say which lists are free of them ",
                either(
                    "with duplicates=, or fit a size model such as GraphicalModels to the capture tables",
                    "with --no-duplicates or --duplicates-in, or use --model graphical",
                ),
                ".",
                subject=k,
            )


def _dependence_doubts(model: EntitySampler, names: Sequence[str], notable: float) -> Iterator[str]:
    """Two records of a duplicate-free list are different people, so they show which fields agree together."""
    by_list = [model.values.codes[model.source == k].astype(np.int64) for k in np.flatnonzero(model.clean)]
    suspects = []
    for f, g in combinations(range(len(names)), 2):
        found, expected = 0, 0.0
        for codes in by_list:
            one, other = codes[(codes[:, f] >= 0) & (codes[:, g] >= 0)][:, [f, g]].T
            found += _equal_pairs(one << 32 | other)
            expected += _equal_pairs(one) * _equal_pairs(other) / max(len(one) * (len(one) - 1) / 2, 1)
        if found > max(_STRONG_DEPENDENCE * expected, notable, 2) and pdtrc(found - 1, expected) < _SURPRISE**2:
            suspects.append((found - expected, found, expected, names[f], names[g]))
    if suspects:
        _, found, expected, first, second = max(suspects)
        yield Kind.DEPENDENT_FIELDS(
            f"Fields {first!r} and {second!r} go together: {found:,} pairs within duplicate-free lists agree on both, "
            f"where chance gives {expected:,.1f}. The model takes fields as independent, so it may link relatives or "
            "neighbours and make N too low. Leave one out, or use ",
            DEFAULT_LINKER,
            ". Or do the lists hold duplicates?",
            subject=(first, second),
        )


def _equal_pairs(values: NDArray[np.int64]) -> int:
    counts = np.unique(values, return_counts=True)[1]
    return int(counts @ (counts - 1)) // 2

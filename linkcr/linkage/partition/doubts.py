"""Reasons to doubt a linkage that lie in the fields and the candidates, rather than in the sampling."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.messages import compose, either
from linkcr._utils.warnings import Kind
from linkcr.compare import ComparedRecords, Field, agreeing_pairs, number_rows
from linkcr.linkage.dependence.model import NonMatches
from linkcr.linkage.partition.missed import missed_links_matter
from linkcr.linkage.results.posterior import LinkagePosterior

_CHECKED_RECORDS = 20_000
_LEAST_LINKS = 20
_MOST_NAMESAKES = 2  # of a typical record
_MOST_UNSURE = 0.4  # the share of one draw's links that another lacks
_MOST_DISAGREEMENT = 0.35  # among the links, in one field
_NEAR_COPY = 0.8  # the share of the values, or of the agreeing pairs, that two fields have in common
_NEARLY_CONSTANT = 0.6  # the share of all pairs that agree
_FEW_PEOPLE = 3  # in doubt, which in short lists is a large share, and no sign of a fault
_MOST_ADDED = 0.01  # of the links. Were the share twice as large, N would be off by that much
_MOST_UNVOUCHED = 0.25  # as in `NonMatches.unvouched_share`
_MOST_SHIFT = 0.02  # a misfit of a half, which real lists can show, then comes near 5%


def namesakes(records: ComparedRecords) -> float:
    """How many strangers agree with a typical record on every field."""
    pairs = max(field.pair_counts.sum() for field in records.fields)
    return float(2 * pairs * np.prod([field.u[0] for field in records.fields]) / records.lists.n_records)


def doubts_about(
    records: ComparedRecords, posterior: LinkagePosterior, model: NonMatches | None, own_blocking: bool
) -> Iterator[str]:
    n, fields = records.lists.n_records, records.fields
    n_links = n - posterior.tables()._listed.mean()
    share = posterior.missed_share
    wider = either("blocking=linkcr.compare.AutoBlocking(margin=16)", "--margin 16")
    remedy: str = compose("Add fields, or search more widely with ", wider, ".")
    if share is not None and missed_links_matter(share, posterior._draws.labels(0), n):
        if not posterior._missed_odds:
            cause = "are left out by blocking" if own_blocking else "agree too little to be candidates"
            remedy = 'Loosen it, or use blocking="auto".' if own_blocking else remedy
            yield Kind.MISSED_PAIRS(
                f"About {share:.1%} of the true pairs {cause}. The population size is too high by roughly that share, "
                "which its interval does not allow for. ",
                remedy,
            )
        elif share > _MOST_ADDED:
            yield Kind.MISSED_PAIRS(
                f"About {share:.1%} of the true pairs agree too little to be candidates. The capture tables add that "
                "many links, but the number rests on the model, and may be too low. ",
                remedy,
                subject="added",
            )

    if (namesakes(records) > _MOST_NAMESAKES and n > _LEAST_LINKS) or posterior._unsure_share(
        _LEAST_LINKS
    ) > _MOST_UNSURE:
        yield Kind.WEAK_FIELDS(
            f"The fields {[field.name for field in fields]} are too weak to tell people apart: most records have "
            "several equally good partners. The number of links then rests on the prior and on the model's "
            "assumptions more than on the data. ",
            either(
                "Add fields, and see linkcr.sensitivity",
                "Add fields with --field, and see how the result moves without each",
            ),
            ".",
        )
    elif model is not None:
        yield from _doubts_about_look_alikes(records, posterior, model, n_links)
    for f, field in enumerate(fields if n_links >= _LEAST_LINKS else ()):
        share = posterior.parameters[f"m[{field.name}]"][..., -1].mean()
        if share > _MOST_DISAGREEMENT and not (model and model.expects_disagreement(f)):
            yield Kind.WEAK_FIELDS(
                f"The linked pairs disagree on {field.name!r} {share:.0%} of the time. Either the lists record it "
                "differently, or the links join different people who share the other fields, as a household does.",
                subject=field.name,
            )
    for (f, one), (g, other) in combinations(enumerate(fields), 2):
        if not (model and model.allows_for(f, g)) and _near_copies(one, other, len(records.clean)):
            yield Kind.DEPENDENT_FIELDS(
                f"The fields {one.name!r} and {other.name!r} are near copies of each other, so their evidence is "
                "counted almost twice. Leave one out.",
                subject=(one.name, other.name),
            )


def _doubts_about_look_alikes(
    records: ComparedRecords, posterior: LinkagePosterior, model: NonMatches, n_links: float
) -> Iterator[str]:
    if n_links >= _LEAST_LINKS and model.unvouched_share > _MOST_UNVOUCHED:
        yield Kind.LOOK_ALIKES(
            f"About {model.unvouched_share:.0%} of the links rest on fields that relatives or neighbours share, with "
            "no close agreement on a person's own, such as a given name or a birth date. Different people of one "
            "family or address may be taken for one, or the reverse, and the count can be off by more than its "
            "interval says. Add a field of a person's own, check the fields' roles, or review some of these links.",
            subject="relatives",
        )
    shift = posterior._misfit_shift()
    if shift > _MOST_SHIFT and posterior.tables()._listed.std() > _FEW_PEOPLE:
        yield Kind.LOOK_ALIKES(
            f"In the fields {[field.name for field in records.fields]}, many different people look like one person, "
            "because they are related, or the fields are few or depend on each other. If the model misjudges how "
            f"many by a quarter, the population size is off by about {shift:.1%}, which its interval does not allow "
            "for. Add a field that tells people apart, or review the doubtful pairs."
        )


def _near_copies(one: Field, other: Field, n_lists: int) -> bool:
    """The same values, or the same division of the records into groups too large to be single people."""
    step = len(one.column.codes) // _CHECKED_RECORDS + 1
    a, b = one.column.codes[::step], other.column.codes[::step]
    filled = np.flatnonzero((a >= 0) & (b >= 0))
    a, b = a[filled], b[filled]
    if len(a) < _LEAST_LINKS:
        return False
    fewer, more = sorted((agreeing_pairs(a), agreeing_pairs(b)))
    if more > _NEARLY_CONSTANT * len(a) ** 2:
        return False
    if _mostly_equal(one.column.values, a, other.column.values, b):
        return True
    least = max(_NEAR_COPY * more, 5 * (n_lists + 2) * len(a))
    return fewer > least and agreeing_pairs(number_rows([a, b], len(a))) > least


def _mostly_equal(one: NDArray[Any], a: NDArray[np.int32], other: NDArray[Any], b: NDArray[np.int32]) -> bool:
    """Whether nearly all of ``one[a]`` and ``other[b]`` are equal. A quarter usually shows that they are not."""
    if one.shape[1:] != other.shape[1:]:
        return False
    for size in (len(a) // 4, len(a)):
        if np.count_nonzero((one[a[:size]] != other[b[:size]]).reshape(size, -1).any(axis=1)) >= (1 - _NEAR_COPY) * len(
            a
        ):
            return False
    return True

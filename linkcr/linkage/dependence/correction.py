"""The within-list correction for fields that depend on each other among different people.

Pairs inside a list are non-matches, but for its duplicates. A pattern that is commoner among them than independent
fields predict is weaker evidence by that factor.
"""

from weakref import WeakKeyDictionary

import numpy as np

from linkcr._utils.typing import Floats
from linkcr.compare._candidates import Candidates
from linkcr.compare._records import ComparedRecords, sum_over_fields
from linkcr.linkage.dependence.counts import WithinPairs, count_within
from linkcr.linkage.dependence.model import PairClasses, WithinModel

_OBVIOUS_LOG_ODDS = 6
_LEAST_SUSPECTS = 3
_MOST_UNEXPLAINED = 0.02
_CAUTION = 2
_CAUTION_FROM = 20
_PAIRS_AT_ONCE = 1 << 14


class _Within:
    """What the pairs inside the lists show, whatever the candidates."""

    def __init__(self, records: ComparedRecords, limit: int) -> None:
        self.parts = [count_within(records, k, limit) for k in range(len(records.clean))]
        self.doubts, self.may_repeat = [], ~records.clean
        for k in np.flatnonzero(records.clean):
            if doubt := _hidden_duplicates(records, self.parts[k], records.lists.names[k]):
                self.doubts.append(doubt)
                self.may_repeat[k] = True
        self.classes: PairClasses | None = None
        if any(len(part.counts) for part in self.parts):
            no_patterns = np.empty((len(records.fields), 0), np.uint8)
            self.classes = WithinModel(records, self.parts, self.may_repeat, no_patterns).fit()


_WITHIN: WeakKeyDictionary[ComparedRecords, _Within] = WeakKeyDictionary()  # a widened search asks a second time


def within_list_correction(records: ComparedRecords, candidates: Candidates, limit: int) -> tuple[Floats, list[str]]:
    """What to take from each candidate's log weight, and any doubts that the pairs inside the lists raise."""
    if records not in _WITHIN:
        _WITHIN[records] = _Within(records, limit)
    within = _WITHIN[records]
    classes, doubts = within.classes, list(within.doubts)
    if classes is None or not len(candidates):
        return np.zeros(len(candidates)), doubts

    model = WithinModel(records, within.parts, within.may_repeat, candidates.patterns)
    if model.unexplained(classes) > _MOST_UNEXPLAINED:
        doubts.append(
            "The fields depend on each other in more ways than the model can follow, so different people who are alike "
            "may be linked, and the population size can be off by more than its interval says. Leave out fields that "
            "follow from others, or add one that identifies people better."
        )
    independent = classes.pooled().by_class(model.indicators) + 1e-300
    by_class = classes.by_class(model.indicators) * model.misfit(classes)[:, None] / independent
    ratio = _ratios(candidates, by_class[model.asked], model.sharing(classes))
    if not records.clean.all():
        # With duplicates allowed, "each household is one person" fits as well as the truth does under an exact
        # correction, and a chain can drift there. Overstating strong dependence makes it drift back.
        ratio *= 1 + _CAUTION * ratio / (ratio + _CAUTION_FROM)
    return np.log(np.maximum(ratio, 1)), doubts


def _ratios(candidates: Candidates, by_class: Floats, sharing: Floats) -> Floats:
    """Each candidate's sum over the classes, from `by_class` (patterns, classes) and `sharing` (classes, fields).

    People who share a value for a reason share rare values as matches do, so for them rarity is no evidence.
    """
    ratio = np.zeros(len(candidates))
    for first in range(0, len(ratio), _PAIRS_AT_ONCE):
        pairs = slice(first, first + _PAIRS_AT_ONCE)
        pattern = candidates.pattern[pairs].astype(np.intp)
        bonus = np.expm1(candidates.log_rarity_by_field[:, pairs], dtype=np.float32).astype(float)
        for by_pattern, shares in zip(by_class.T, sharing, strict=True):
            part = by_pattern.take(pattern)
            for f in np.flatnonzero(shares):
                part *= 1 + shares[f] * bonus[f]
            ratio[pairs] += part
    return ratio


def _hidden_duplicates(records: ComparedRecords, within: WithinPairs, name: str) -> str | None:
    last = np.array([field.n_levels - 1 for field in records.fields])[:, None]
    disagreements = (within.patterns == last).sum(axis=0)
    weight = sum_over_fields((field.starting_weights for field in records.fields), within.patterns)
    log_odds = weight - np.log(records.lists.n_records)
    obvious, nearly = (disagreements == 0) & (log_odds > _OBVIOUS_LOG_ODDS), (disagreements == 1) & (log_odds > 0)
    suspects = within.counts[obvious].sum()
    # Where fields merely depend on each other, pairs that differ in one field far outnumber those that do not.
    if suspects < max(_LEAST_SUSPECTS, within.counts[nearly].sum() / 2):
        return None
    one, other = within.example[np.argmax(np.where(obvious, weight, -np.inf))]
    return (
        f"List {name!r} is declared free of duplicates, but at least {suspects:,.0f} pairs in it look like the same "
        f"person (records {one} and {other}, for one). Each true duplicate inflates the population size: allow "
        "duplicates in this list, or remove them."
    )

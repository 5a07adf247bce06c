"""The within-list correction for fields that depend on each other among different people.

Pairs inside a list are non-matches, but for its duplicates. A pattern that is commoner among them than independent
fields predict is weaker evidence by that factor.
"""

import numpy as np

from linkcr.compare._candidates import Candidates
from linkcr.compare._records import ComparedRecords, sum_over_fields
from linkcr.compare._within import WithinPairs, count_within
from linkcr.linkage._pair_classes import Floats
from linkcr.linkage._within_model import WithinModel

_OBVIOUS_LOG_ODDS = 6
_LEAST_SUSPECTS = 3
_MOST_UNEXPLAINED = 0.02
_CAUTION = 2
_CAUTION_FROM = 20


def within_list_correction(records: ComparedRecords, candidates: Candidates, limit: int) -> tuple[Floats, list[str]]:
    """What to take from each candidate's log weight, and any doubts that the pairs inside the lists raise."""
    parts = [count_within(records, k, limit) for k in range(len(records.clean))]
    doubts, may_repeat = [], ~records.clean
    for k in np.flatnonzero(records.clean):
        if doubt := _hidden_duplicates(records, parts[k], records.lists.names[k]):
            doubts.append(doubt)
            may_repeat[k] = True
    if not len(candidates) or not any(len(part.counts) for part in parts):
        return np.zeros(len(candidates)), doubts

    model = WithinModel(records, parts, may_repeat, candidates.patterns)
    classes = model.fit()
    if model.unexplained(classes) > _MOST_UNEXPLAINED:
        doubts.append(
            "The fields depend on each other in more ways than the model can follow, so different people who are alike "
            "may be linked, and the population size can be off by more than its interval says. Leave out fields that "
            "follow from others, or add one that identifies people better."
        )
    independent = classes.pooled().by_class(model.indicators) + 1e-300
    by_class = classes.by_class(model.indicators) * model.misfit(classes)[:, None] / independent
    # People who share a value for a reason share rare values as matches do, so for them rarity is no evidence.
    ratio = np.zeros(len(candidates))
    for by_pattern, sharing in zip(by_class[model.asked].T, model.sharing(classes), strict=True):
        part = by_pattern[candidates.pattern]
        for f in np.flatnonzero(sharing):
            part *= 1 + sharing[f] * np.expm1(candidates.log_rarity_by_field[f], dtype=np.float32)
        ratio += part
    if not records.clean.all():
        # With duplicates allowed, "each household is one person" fits as well as the truth does under an exact
        # correction, and a chain can drift there. Overstating strong dependence makes it drift back.
        ratio *= 1 + _CAUTION * ratio / (ratio + _CAUTION_FROM)
    return np.log(np.maximum(ratio, 1)), doubts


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

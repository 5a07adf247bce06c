"""Pairs that are not weighed like the rest: verbatim copies and declared aliases."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from linkcr.compare import MISSING, Candidates, ComparedRecords, Records, automatic, is_name
from linkcr.linkage.dependence.model import NonMatches

#: Identical records of one list are taken for one person, with no link drawn, if the chance that they are two is below
#: this for each copy.
_MOST_DOUBT = 0.01
#: Imagined duplicates that show no heavy tail, so that one large cluster in a short list does not set the prior.
_PRIOR_DUPLICATES = 10
#: The bound on the tail parameter of a person's number of records. At 1 that number has no distribution.
_MOST_GROWTH = 0.95
#: The most copies that count towards that chance, so that no group is joined with a doubt above a tenth.
_MOST_COUNTED = 10


class Weighed(NamedTuple):
    """Candidates, what each adds to its pattern's log weight, and one pair from each group of verbatim copies."""

    candidates: Candidates
    offset: NDArray[np.floating]
    verbatim: NDArray[np.intp]


def weigh_and_fold(records: ComparedRecords, pairs: Candidates, model: NonMatches, blocking: Any) -> Weighed:
    """Weigh the pairs, and let the first of a list's identical records stand for all, if they are surely one person.

    A spelling that is copied twenty times is one slip. Weighed twenty times, it would split its person in two.
    """
    source, n, n_lists = records.lists.source, records.lists.n_records, len(records.clean)
    telling, offset = model.weigh(pairs, model.u)
    offset += pairs.log_scale
    # The user's own blocking may give identical records different candidates, or keep them apart.
    if records.clean.all() or not (isinstance(blocking, str) or automatic(blocking)):
        return Weighed(telling, offset, np.empty(0, np.intp))
    group = records.identical * n_lists + source
    group[np.append(pairs.left[pairs.constraint != 0], pairs.right[pairs.constraint != 0])] = -1
    group[np.bincount(pairs.original, minlength=n)[pairs.original] > 1] = -1  # crowds are folded already
    identical = np.flatnonzero((group[pairs.left] == group[pairs.right]) & (group[pairs.left] >= 0))
    verbatim = identical[np.unique(group[pairs.left[identical]], return_index=True)[1]]
    n_copies = np.bincount(group + 1)[group[pairs.left[verbatim]] + 1] - 1
    verbatim = verbatim[expit(-model.log_odds(pairs.take(verbatim))) < _MOST_DOUBT * n_copies.clip(max=_MOST_COUNTED)]
    if not len(verbatim):
        return Weighed(telling, offset, verbatim)

    folded, original = np.flatnonzero(np.isin(group, group[pairs.left[verbatim]])), pairs.original.copy()
    original[folded] = pd.Series(folded).groupby(group[folded]).transform("min")
    # The duplicates that remain are known to differ, so their m is divided by the share of duplicates that do.
    differing = np.array([(sizes - 1).sum() + 1 for sizes in records_per_person(records, model, original)])
    log_gain = np.log1p(np.bincount(source[pairs.left[verbatim]], minlength=n_lists) / differing).astype(np.float32)
    offset = offset + log_gain[source[pairs.left]] * (source[pairs.left] == source[pairs.right])
    return Weighed(replace(telling, original=original), offset, verbatim)


def set_aliases_aside(records: ComparedRecords, weighed: Weighed) -> Weighed:
    """A pair declared one person, though a name plainly differs, weighs as a flawless pair and says nothing of m.

    Other declared pairs do count. They come from the same errors as the rest, whereas an alias is no error.
    """
    pairs, fields, roles = weighed.candidates, records.fields, records.roles or ()
    names = [f for f, role in enumerate(roles) if is_name(fields[f].comparator) and role != "home"]
    renamed = (pairs.patterns[names] == np.array([fields[f].n_levels - 1 for f in names])[:, None]).any(axis=0)
    alias = (pairs.constraint > 0) & renamed[pairs.pattern]
    if not alias.any():
        return weighed
    patterns = np.pad(pairs.patterns, ((0, 0), (0, 1)), constant_values=MISSING)
    pattern = np.where(alias, patterns.shape[1] - 1, pairs.pattern).astype(np.int32)
    offset = np.where(alias, sum(field.starting_weights[0] for field in fields), weighed.offset)
    return Weighed(replace(pairs, pattern=pattern, patterns=patterns), offset, weighed.verbatim)


def records_per_person(records: ComparedRecords, model: NonMatches, original: Records) -> list[NDArray[np.intp]]:
    """For each list, how many records each of its people has there, by the mixture's rough count and without copies."""
    source, n = records.lists.source, records.lists.n_records
    person, is_original = model.people.representative[:n], original == np.arange(n)
    sizes = (np.bincount(person[is_original & (source == k)]) for k in range(len(records.clean)))
    return [own[own > 0] for own in sizes]


def fit_growth(sizes: NDArray[np.intp]) -> float:
    """The b for which (d + 1) p(d + 1) = (a + b (d - 1)) p(d) holds at d = 1, and in the sum over larger d (Katz 1965).

    Were b drawn with the links, a chain could raise it to gather strangers in one huge cluster.
    """
    rate = 2 * np.count_nonzero(sizes == 2) / (np.count_nonzero(sizes == 1) or 1)
    excess = sizes[sizes > 2].sum() - rate * np.count_nonzero(sizes > 1)
    return float(np.clip(excess / ((sizes - 1).sum() + _PRIOR_DUPLICATES), 0, _MOST_GROWTH))

"""The weights of evidence in a fitted linker, in bits, and the comparisons that they apply to."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.typing import Floats
from linkcr._utils.warnings import LinkcrWarning
from linkcr.compare import ComparedRecords
from linkcr.linkage._base import Linker
from linkcr.linkage._strata import find_strata
from linkcr.linkage.classical.linker import FellegiSunter
from linkcr.linkage.joint import MatchingLinker
from linkcr.linkage.partition.linker import PartitionLinker
from linkcr.plot._subjects import find
from linkcr.records import Lists, collect_lists


def find_linker(subject: Any) -> Any:
    linker = find(subject, Linker, "a fitted linker, which knows its fields as a posterior does not")
    if not isinstance(linker, PartitionLinker | MatchingLinker | FellegiSunter):
        raise ValueError(
            f"{type(linker).__name__} models the values themselves, and has no weights for levels of agreement. "
            "PartitionLinker, MatchingLinker and FellegiSunter have. See its posterior_.parameters."
        )
    return linker


def weighs_rarity(linker: Any) -> bool:
    if isinstance(linker, PartitionLinker):
        return linker.likelihood == "anchored"
    return isinstance(linker, MatchingLinker) and not linker.published


def parameter(linker: Any, name: str, stratum: int | None) -> Floats:
    """The draws of one stratum, given by position, of shape (draws, numbers). What it lacks is left out."""
    values = linker.posterior_.parameters.get(name)
    if values is not None:
        values = (values if stratum is None else values[:, :, stratum]).reshape(linker.posterior_.n_draws, -1)
        values = values[:, ~np.isnan(values[0])]
    if values is None or not values.size:
        raise ValueError("No records were compared in this stratum, so it has no weights.")
    return values


def level_shares(linker: Any, stratum: int | None) -> dict[Any, tuple[Floats, Floats]]:
    """Each field's m and u, of shape (draws, levels)."""
    return {
        name: (parameter(linker, f"m[{name}]", stratum), parameter(linker, f"u[{name}]", stratum))
        for name in linker.fields_
    }


def level_labels(linker: Any, stratum: int | None) -> list[tuple[str, ...]]:
    """The names of each field's levels, in the stratum at this position."""
    fitted = linker.comparators_ if stratum is None else linker.comparators_[linker.posterior_.strata[stratum]]
    return [comparator.labels for comparator in fitted.values()]


@dataclass(frozen=True)
class Fitted:
    """A linker with the lists that it was fitted to, and the record numbers of each stratum if it has strata."""

    linker: Any
    lists: Lists
    strata: list[NDArray[np.intp]] | None

    @classmethod
    def of(cls, linker: Any, X: Any) -> "Fitted":
        with warnings.catch_warnings(action="ignore", category=LinkcrWarning):  # the fit has raised them
            linker.transform(X)  # refuses other data
            lists = collect_lists(X, linker._fitted_source)
            strata = find_strata(lists, linker.strata, None)
        lists = lists if strata is None else replace(lists, reserved=strata.columns)
        return cls(linker, lists, None if strata is None else strata.records)

    def compared(self, stratum: int | None) -> ComparedRecords:
        """The records of one stratum, as the fit saw them."""
        linker = self.linker
        with warnings.catch_warnings(action="ignore", category=LinkcrWarning):
            lists = linker._read(self.lists).lists if isinstance(linker, PartitionLinker) else self.lists
            roles = linker._choose_roles(lists, linker.fields_)
            if self.strata is not None and stratum is not None:
                lists = lists.take(self.strata[stratum])
            return ComparedRecords(lists, linker.fields_, linker.posterior_._clean, roles=roles)

    def place(self, left: int, right: int) -> tuple[int | None, NDArray[np.int32]]:
        """The stratum of two records, and their numbers within it."""
        if self.strata is None:
            return None, np.array([left, right], np.int32)
        one, other = (next(s for s, own in enumerate(self.strata) if record in own) for record in (left, right))
        if one != other:
            raise ValueError(f"Records {left} and {right} are in different strata, so they were never compared.")
        if one == len(self.linker.posterior_.strata):
            raise ValueError(f"Records {left} and {right} have no stratum, and the weights for those are not kept.")
        return one, np.searchsorted(self.strata[one], [left, right]).astype(np.int32)

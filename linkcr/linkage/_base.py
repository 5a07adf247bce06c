"""What every linker does: take lists, and give capture tables."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from linkcr._mcmc.sampling import Progress, Result, run_parallel, seed_sequence
from linkcr._utils.arguments import check_arguments
from linkcr._utils.messages import IN_FILE_ORDER
from linkcr._utils.warnings import DEFAULT_LINKER, Kind, collected_warnings, warn
from linkcr.compare._ages import fill_in_ages
from linkcr.compare._kinds import comparator_for
from linkcr.linkage._covariates import code_covariates, count_groups
from linkcr.linkage._missed_links import with_missed_links
from linkcr.linkage._strata import Strata, find_strata, merge_strata
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.records import Lists, collect_lists
from linkcr.records._columns import blank_records, coded_column
from linkcr.tables import CaptureTables

MAX_LISTS = 16
_TABLES_STREAM = 1  # keeps what is drawn for the tables apart from the chains' random numbers


class Reading(NamedTuple):
    """The lists as the linker compares them. `fingerprint` is that of the lists as given."""

    lists: Lists
    fields: Any
    fingerprint: str
    habits: Sequence[str] = ()


class Linker(TransformerMixin, BaseEstimator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer from lists to one capture table for each posterior draw."""

    source: Hashable | None
    strata: Hashable | None = None
    weights: Any = None
    covariates: Any = None
    random_state: Any
    n_jobs: int | None = None
    verbose: bool | None = None

    _compares_levels: ClassVar[bool] = True  # and does not model the values themselves

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _validate_params(self) -> None:
        """Check all that does not depend on the data. A subclass adds the arguments that it alone has."""
        check_arguments(self)

    @abstractmethod
    def _choose_fields(self, lists: Lists) -> Any:
        """The checked or inferred fields, which become `fields_`."""

    def _read(self, lists: Lists) -> Reading:
        aged = fill_in_ages(lists, getattr(self, "fields", None))
        fields = self._choose_fields(aged)
        return Reading(aged, fields, lists.fingerprint(fields if aged is lists else ()))

    def _choose_roles(self, lists: Lists, fields: Any) -> dict[str, str] | None:
        """The fields' roles, if the linker's model has any."""
        return None

    def _sample(self, lists: Lists, fields: Any, seed: np.random.SeedSequence) -> LinkagePosterior:
        """Draw from the posterior, without changing the estimator. `fit` raises the result's `warnings`.

        In a stratum, a list may have no records, and there may be one record in all.
        """
        raise NotImplementedError("A linker supplies _sample, _sample_strata or _link.")

    def _sample_strata(
        self, parts: Sequence[Lists], fields: Any, seeds: Sequence[np.random.SeedSequence]
    ) -> list[LinkagePosterior]:
        """One posterior for each part, all with the same number of chains. A part's `whole` holds every record."""
        return self._for_each(parts, lambda linker, s: linker._sample(parts[s], fields, seeds[s]))

    def _link(self, lists: Lists, parts: Sequence[Lists], fields: Any, fingerprint: str) -> list[LinkagePosterior]:
        """As `_sample_strata`, before a seed is chosen. Without strata, `lists` is the one part."""
        seed = seed_sequence(self.random_state)
        return self._sample_strata(parts, fields, [seed] if self.strata is None else seed.spawn(len(parts)))

    def _for_each(self, parts: Sequence[Lists], work: Callable[[Self, int], Result]) -> list[Result]:
        """`work` takes a linker and a part's number. Several parts run side by side, each in one job."""
        if len(parts) == 1:
            return [work(self, 0)]
        worker = self._unfitted()
        worker.n_jobs, worker.verbose = 1, False
        largest_first = sorted(range(len(parts)), key=lambda s: -parts[s].n_records)
        with Progress("Linking records by stratum", sum(part.n_records for part in parts), self.verbose) as progress:

            def work_on(s: int) -> Result:
                result = work(worker, s)
                progress.advance(parts[s].n_records)
                return result

            found = dict(zip(largest_first, run_parallel(work_on, largest_first, self.n_jobs), strict=True))
        return [found[s] for s in range(len(parts))]

    def _unfitted(self) -> Self:
        """A copy to send to workers, without what an earlier fit left."""
        linker = copy.copy(self)
        linker.__dict__ = {name: value for name, value in vars(self).items() if name == name.strip("_")}
        return linker

    def _merge(self, parts: Sequence[LinkagePosterior], strata: Strata, lists: Lists) -> LinkagePosterior:
        return merge_strata(parts, strata, lists)

    def _describe(self, lists: Lists, strata: Strata | None) -> None:
        """Set any further fitted attributes, once `posterior_` and `labels_` are there."""

    def _set_doubts(self, lists: Lists, fields: Any) -> Iterator[str]:
        for name in () if self._compares_levels else fields:
            if coded_column(lists, name).has_sets:
                yield Kind.CODING(
                    f"Some cells of {name!r} hold several values. This linker takes each set for one value, so "
                    "records that share only some of them differ. Keep one value in each cell, or use ",
                    DEFAULT_LINKER,
                    ".",
                )

    def _final_doubts(self, posterior: LinkagePosterior) -> Iterator[str]:
        """Doubts about the whole linkage, once any strata are joined."""
        return iter(())

    def fit(self, X: Any, y: None = None, *, source: Hashable | None = None) -> Self:
        """Link the lists.

        Parameters
        ----------
        X : mapping of list name to data frame, sequence of data frames, or one data frame
        y : None
            Ignored.
        source : str, optional
            For one frame that stacks several lists, the column that names each row's list. It overrides the
            linker's own `source`.
        """
        self._validate_params()
        source = self.source if source is None else source
        with collected_warnings() as about_input:  # they are raised at once, so that a user can stop a long fit
            posterior, (lists, fields, fingerprint, _), strata = self._fit_lists(collect_lists(X, source))
        for message in posterior.warnings:
            warn(message)
        posterior._add_warnings(about_input)
        self.fields_, self.posterior_, self.labels_ = fields, posterior, posterior.point_estimate()
        self._fitted_source, self._fingerprint = source, fingerprint
        self._describe(lists, strata)
        return self

    def _fit_lists(self, lists: Lists) -> tuple[LinkagePosterior, Reading, Strata | None]:
        if len(lists.names) > MAX_LISTS:
            raise ValueError(
                f"There are {len(lists.names)} lists, and a capture table has a cell for every combination of them. "
                f"Merge similar lists until there are at most {MAX_LISTS}."
            )
        strata = find_strata(lists, self.strata, self.weights)
        if strata is not None:
            lists = replace(lists, reserved=strata.columns)
        given, reading = lists, self._read(lists)
        lists, fields, fingerprint, habits = reading
        coded = code_covariates(given, self.covariates, fields)
        parts = [lists] if strata is None else [lists.take(records) for records in strata.records]
        found = self._link(lists, parts, fields, fingerprint)
        posterior = found[0] if strata is None else self._merge(found, strata, lists)
        if coded is not None or posterior._missed_odds:
            rng = np.random.default_rng([_TABLES_STREAM, *seed_sequence(self.random_state).generate_state(4)])
            posterior._tables._groups = coded and count_groups(posterior, coded, strata, rng)
            if posterior._missed_odds:
                posterior._completed = with_missed_links(posterior._tables, posterior._missed_odds, rng)
        posterior.warnings = (
            *_blank_doubts(lists, fields),
            *self._set_doubts(lists, fields),
            *posterior.warnings,
            *self._final_doubts(posterior),
        )
        posterior.habits = (*habits, *posterior.habits)
        return posterior, reading, strata

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept scikit-learn's setting, and disregard it: a frame would lose some of what the capture tables know."""
        return self

    def transform(self, X: Any) -> CaptureTables:
        """The capture tables of the lists given to `fit`. Any other data are refused."""
        check_is_fitted(self)
        if collect_lists(X, self._fitted_source).fingerprint() != self._fingerprint:
            raise ValueError(
                "These are not the lists that were fitted. A linkage holds for its own lists alone: call fit."
            )
        return self.posterior_.tables()

    def fit_transform(self, X: Any, y: None = None, **fit_params: Any) -> CaptureTables:
        """Link the lists, and return their capture tables."""
        return self.fit(X, y, **fit_params).posterior_.tables()


def code_fields(lists: Lists, fields: Mapping[str, Any]) -> None:
    """Code the columns before strata leave for other processes, which would each do it again and keep the result."""
    for name, kind in fields.items():
        comparator_for(kind)._code(lists, name)


def _blank_doubts(lists: Lists, fields: Any) -> Iterator[str]:
    blank = np.flatnonzero(blank_records(lists, fields))
    if len(blank):
        counts = zip(lists.names, np.bincount(lists.source[blank], minlength=len(lists.names)), strict=True)
        yield Kind.BLANK_RECORDS(
            f"{len(blank):,} of {lists.n_records:,} records are blank, with nothing filled in for any field "
            f"({', '.join((f'{count:,} in list {name!r}' for name, count in counts if count))}; the first is record "
            f"{blank[0]}",
            IN_FILE_ORDER,
            "). They are kept, but nothing says who they are, and each that stays alone inflates the population "
            "size. Remove any that are empty rows.",
        )

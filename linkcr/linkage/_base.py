"""What every linker does: take lists, run chains on each stratum, and give capture tables."""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from linkcr._mcmc.sampling import Progress, run_parallel, seed_sequence
from linkcr._utils.arguments import check_arguments
from linkcr._utils.messages import IN_FILE_ORDER
from linkcr._utils.warnings import DEFAULT_LINKER, Kind, collected_warnings, warn
from linkcr.compare import code_fields, fill_in_ages
from linkcr.linkage._covariates import code_covariates, count_groups
from linkcr.linkage._missed_links import with_missed_links
from linkcr.linkage._strata import Strata, find_strata, merge_strata
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.linkage.runs.checkpoint import Checkpoint
from linkcr.linkage.runs.identity import Identity, identify
from linkcr.linkage.runs.run import Chains, Run
from linkcr.linkage.runs.start import (
    SAMPLED_ANEW,
    STORED,
    LastFit,
    RunInMemory,
    RunStore,
    check_not_fewer,
    stored_runs,
)
from linkcr.records import Lists, blank_records, coded_column, collect_lists
from linkcr.tables import CaptureTables

MAX_LISTS = 16
_TABLES_STREAM = 1  # keeps what is drawn for the tables apart from the chains' random numbers
_FREE_TO_CHANGE = ("n_draws", "n_jobs", "verbose", "checkpoint", "warm_start", "covariates")  # when a fit is resumed


class Reading(NamedTuple):
    """The lists as the linker compares them. `fingerprint` is that of the lists as given."""

    lists: Lists
    fields: Any
    fingerprint: str
    habits: Sequence[str] = ()


class _StrataBatch(NamedTuple):
    """The strata that share one run of the chains."""

    parts: Sequence[Lists]
    seeds: Sequence[np.random.SeedSequence]
    store: RunStore

    @property
    def n_records(self) -> int:
        return sum(part.n_records for part in self.parts)


class Linker(TransformerMixin, BaseEstimator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer from lists to one capture table for each posterior draw.

    A subclass supplies `_choose_fields` and `_sample`. The other hooks, down to `_reopen`, have defaults.
    """

    source: Hashable | None
    strata: Hashable | None = None
    weights: Any = None
    covariates: Any = None
    n_chains: int = 1
    n_draws: int | None = None
    n_warmup: int = 0
    checkpoint: str | os.PathLike[str] | None = None
    warm_start: bool = False
    random_state: Any
    n_jobs: int | None = None
    verbose: bool | None = None

    _compares_levels: ClassVar[bool] = True  # and does not model the values themselves
    _saved_classes: ClassVar[tuple[type, ...]] = ()  # the dataclasses of the sampler's states and stretches
    _last_fit: LastFit | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    @abstractmethod
    def _choose_fields(self, lists: Lists) -> Any:
        """The checked or inferred fields, which become `fields_`."""

    @abstractmethod
    def _sample(self, parts: Sequence[Lists], prepared: Any, chains: Chains) -> list[LinkagePosterior]:
        """A posterior for each part, without changing the estimator. `fit` raises their `warnings`.

        A part is all the lists, or one stratum of them, in which a list may have no records and there may be one
        record in all. There is one part unless `_strata_per_run` allows more.
        """

    def _validate_params(self) -> None:
        """Check all that does not depend on the data. A subclass adds the arguments that it alone has."""
        check_arguments(self)

    def _read(self, lists: Lists) -> Reading:
        """The lists with any columns rewritten, and their fields."""
        aged = fill_in_ages(lists, getattr(self, "fields", None))
        fields = self._choose_fields(aged)
        return Reading(aged, fields, lists.fingerprint(fields if aged is lists else ()))

    def _choose_roles(self, lists: Lists, fields: Any) -> dict[str, str] | None:
        """The fields' roles, if the linker's model has any."""
        return None

    def _prepare(self, lists: Lists, parts: Sequence[Lists], fields: Any) -> Any:
        """What the strata share, as `_sample` takes it. By default that is the fields."""
        if len(parts) > 1:
            code_fields(lists, fields)  # or each worker process would do it again
        return fields

    def _strata_per_run(self, n_strata: int) -> int:
        """How many strata one call of `_sample` takes, as when they share parameters."""
        return 1

    def _merge(self, parts: Sequence[LinkagePosterior], strata: Strata, lists: Lists) -> LinkagePosterior:
        """The strata's posteriors as one."""
        return merge_strata(parts, strata, lists)

    def _final_doubts(self, posterior: LinkagePosterior) -> Iterator[str]:
        """Warnings about the whole linkage, once any strata are joined."""
        return iter(())

    def _describe(self, lists: Lists, strata: Strata | None) -> None:
        """Set any further fitted attributes, once `posterior_` and `labels_` are there."""

    def _model_version(self) -> int:
        """It rises with any change to the posterior, so that no run mixes the draws of two models."""
        return 1

    def _reopen(self, parts: Sequence[Lists], fields: Any, runs: Sequence[Run]) -> list[LinkagePosterior]:
        """The posteriors of an older version's runs if they are all that this linker asks for, and otherwise none."""
        return []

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
            posterior, reading, strata = self._fit_lists(collect_lists(X, source))
        for message in posterior.warnings:
            warn(message)
        if self._compares_levels:
            self.comparators_ = posterior._comparators
        # A user's comparator may not pickle, and a posterior always must.
        self.posterior_ = posterior._with_doubts(about_input)._replace(comparators=None)
        self.fields_, self.labels_ = reading.fields, self.posterior_.point_estimate()
        self._fitted_source, self._fingerprint = source, reading.fingerprint
        self._describe(reading.lists, strata)
        return self

    def _fit_lists(self, lists: Lists) -> tuple[LinkagePosterior, Reading, Strata | None]:
        if len(lists.names) > MAX_LISTS:
            raise ValueError(
                f"There are {len(lists.names)} lists, and a capture table has a cell for every combination of them. "
                f"Merge similar lists until there are at most {MAX_LISTS}."
            )
        strata = find_strata(lists, self.strata, self.weights)
        if strata is not None:
            lists = lists.reserving(strata.columns)
        given, reading = lists, self._read(lists)
        lists, fields = reading.lists, reading.fields
        covariates = code_covariates(given, self.covariates, fields)
        parts = [lists] if strata is None else [lists.take(records) for records in strata.records]
        found, seed = self._link(reading, parts)
        posterior = found[0] if strata is None else self._merge(found, strata, lists)

        rng, tables = np.random.default_rng([_TABLES_STREAM, *seed.generate_state(4)]), posterior._tables
        if covariates is not None:
            tables = tables._with_groups(count_groups(posterior, covariates, strata, rng))
        doubts = [*_blank_doubts(lists, fields), *(() if self._compares_levels else _set_doubts(lists, fields))]
        posterior = posterior._replace(
            tables=tables,
            completed=with_missed_links(tables, posterior._missed_odds, rng) if posterior._missed_odds else None,
            habits=(*reading.habits, *posterior.habits),
            warnings=(*doubts, *posterior.warnings, *self._final_doubts(posterior)),
        )
        return posterior, reading, strata

    def _link(self, reading: Reading, parts: Sequence[Lists]) -> tuple[list[LinkagePosterior], np.random.SeedSequence]:
        """Each part's posterior, and the seed that they come from."""
        settings = {name: value for name, value in self.get_params(deep=False).items() if name not in _FREE_TO_CHANGE}
        settings["fields"] = reading.fields
        identity = identify(type(self).__name__, reading.lists, reading.fingerprint, settings)
        size = self._strata_per_run(len(parts))
        firsts, doubts = range(0, len(parts), size), []
        checkpoint = None if self.checkpoint is None else Checkpoint(self.checkpoint, identity, self._model_version())
        if checkpoint is not None and checkpoint.is_outdated:
            runs = stored_runs(checkpoint, len(firsts), self._saved_classes, self.n_draws)
            if runs and (reopened := self._reopen(parts, reading.fields, runs)):
                self._last_fit = None
                return [posterior._with_doubts([STORED]) for posterior in reopened], seed_sequence(checkpoint.seed)
            checkpoint, doubts = checkpoint.successor(), [SAMPLED_ANEW]

        seed, stores = self._starting_points(identity, checkpoint, len(firsts))
        seeds = [seed_sequence(seed)] if self.strata is None else seed_sequence(seed).spawn(len(parts))
        batches = [
            _StrataBatch(parts[s : s + size], seeds[s].spawn(self.n_chains), store)
            for s, store in zip(firsts, stores, strict=True)
        ]
        results = self._sample_batches(batches, self._prepare(reading.lists, parts, reading.fields))
        self._last_fit = LastFit(identity, seed, [run for _, run in results])
        return [own._with_doubts(doubts) if doubts else own for posteriors, _ in results for own in posteriors], seed

    def _starting_points(
        self, identity: Identity, checkpoint: Checkpoint | None, n_runs: int
    ) -> tuple[np.random.SeedSequence, Sequence[RunStore]]:
        """The fit's seed, and where each run's earlier draws are. Whatever can be refused is, before any write."""
        last = self._last_fit if self.warm_start else None
        if last is not None:
            last.check(identity)
        seed = seed_sequence(self.random_state) if last is None else last.seed
        if checkpoint is None:
            return seed, [RunInMemory()] * n_runs if last is None else last.stores(self.n_draws)
        check_not_fewer(self.n_draws, checkpoint.n_draws, "The checkpoint")
        seed = checkpoint.seed or seed
        return seed, checkpoint.open(seed, n_runs, self._saved_classes)

    def _sample_batches(
        self, batches: Sequence[_StrataBatch], prepared: Any
    ) -> list[tuple[list[LinkagePosterior], Run | None]]:
        """Several batches run side by side, each in one job."""
        if len(batches) == 1:
            return [self._sample_batch(batches[0], prepared)]
        worker = copy.copy(self)  # without what an earlier fit left, since it may travel to other processes
        worker.__dict__ = {name: value for name, value in vars(self).items() if name == name.strip("_")}
        worker.n_jobs, worker.verbose = 1, False
        largest_first = sorted(range(len(batches)), key=lambda b: -batches[b].n_records)
        with Progress("Linking records by stratum", sum(own.n_records for own in batches), self.verbose) as progress:

            def work_on(b: int) -> tuple[list[LinkagePosterior], Run | None]:
                result = worker._sample_batch(batches[b], prepared)
                progress.advance(batches[b].n_records)
                return result

            found = dict(zip(largest_first, run_parallel(work_on, largest_first, self.n_jobs), strict=True))
        return [found[b] for b in range(len(batches))]

    def _sample_batch(self, batch: _StrataBatch, prepared: Any) -> tuple[list[LinkagePosterior], Run | None]:
        latest = batch.store.load()

        def save(run: Run) -> None:
            nonlocal latest
            latest = run
            batch.store.save(run)

        settings = self.n_warmup, self.n_draws, self.n_jobs, self.verbose
        posteriors = self._sample(
            batch.parts, prepared, Chains(batch.parts[0].names, batch.seeds, *settings, latest, save)
        )
        return posteriors, latest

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


def _set_doubts(lists: Lists, fields: Any) -> Iterator[str]:
    for name in fields:
        if coded_column(lists, name).has_sets:
            yield Kind.CODING(
                f"Some cells of {name!r} hold several values. This linker takes each set for one value, so "
                "records that share only some of them differ. Keep one value in each cell, or use ",
                DEFAULT_LINKER,
                ".",
            )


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

"""The default linker."""

import math
import os
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.warnings import Kind
from linkcr.compare._alignment import align_columns
from linkcr.compare._candidates import MAX_CANDIDATES, automatic, counted_crowds, find_candidates, split_by_list_pair
from linkcr.compare._habits import read_habits
from linkcr.compare._kinds import choose_fields
from linkcr.compare._known import KnownPairs, known_pairs
from linkcr.compare._records import ComparedRecords, clean_lists
from linkcr.compare._roles import choose_roles
from linkcr.compare._search import AutoBlocking
from linkcr.linkage._base import Reading
from linkcr.linkage._strata import Strata
from linkcr.linkage.dependence.model import NonMatches
from linkcr.linkage.partition.chain import PartitionSampler, State, Stretch
from linkcr.linkage.partition.doubts import doubts_about, namesakes
from linkcr.linkage.partition.graph import build_graph
from linkcr.linkage.partition.levels import LevelModel
from linkcr.linkage.partition.missed import (
    FEW_LINKS,
    blocked_share,
    missed_links_matter,
    missed_share,
    unreached_levels,
)
from linkcr.linkage.partition.special_pairs import (
    Weighed,
    fit_growth,
    records_per_person,
    set_aliases_aside,
    weigh_and_fold,
    without_outbid,
)
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.linkage.runs.resumable import ResumableLinker, Save
from linkcr.linkage.runs.run import Pace, Run
from linkcr.records import Lists

_PACE = Pace(round_length=100, most_draws=2000)
_HOPELESS_NAMESAKES, _HOPELESS_DRAWS = 10, 200
_WIDER = AutoBlocking(margin=14)
_MOST_FACTORS = 8
_MOST_RECORDS_TO_WIDEN = 50_000
_MOST_CANDIDATES_TO_WIDEN = 500_000
_LOOSE_PUBLISHED_FORM = Kind.OTHER_MODEL(
    'With automatic blocking, prior="flat" and likelihood="pairwise" each link far too many records. Use the '
    "defaults, or give a tight blocking such as a LevelFilter, and truncation points."
)


class _Fields(NamedTuple):
    """The pairwise likelihood has no `roles`."""

    kinds: Mapping[str, Any]
    roles: Mapping[str, str] | None


class _Searched(NamedTuple):
    """`original` is each record's, and `blocked` the share of true pairs that the user's own blocking leaves out."""

    records: ComparedRecords
    sampler: PartitionSampler
    model: NonMatches | None
    original: NDArray[np.int32]
    doubts: list[str]
    blocked: float | None


class PartitionLinker(ResumableLinker):
    """Bayesian linkage of any number of lists, each with or without duplicates.

    It draws partitions of the records into people, so that every draw is transitive. As a transformer it gives one
    capture table for each draw, over which a size model averages.

    Parameters
    ----------
    fields : mapping of column to kind or comparator, optional
        A kind is "name", "text", "code", "exact", "number" or "date"; comparators are in `linkcr.compare`. By
        default, the columns that the lists share, with their kinds inferred.
    duplicates : bool or collection of list names, default=True
        Whether a list may hold a person more than once, or the lists that may.
    source : str, optional
        For one frame that stacks several lists, the column that names each row's list.
    strata : str, optional
        A column within whose values the records are linked and counted.
    weights : mapping of stratum to float, or str, optional
        The strata's sampling weights, or the column that holds them.
    blocking : "auto", "all", list of key rules, LevelFilter, AutoBlocking or array of shape (pairs, 2), default="auto"
        Which pairs are candidates. A key rule is a column, or a tuple of columns, on which a pair must agree.
    max_candidates : int, default=50_000_000
        The fit is refused if there are more candidate pairs than this.
    known_same, known_different : array of shape (pairs, 2) or frame with columns left and right, optional
        Record numbers of pairs that are known to be one person, or two. Every draw agrees with them.
    prior : {"multifile", "flat"}, default="multifile"
        The prior on partitions: Aleshin-Guendel and Sadinle's, or Sadinle's uniform one.
    likelihood : {"anchored", "pairwise"}, default="anchored"
        "anchored" reads a cluster as noisy copies of one of its records, and allows for rare values, errors that come
        in bunches, relatives and the lists' habits. "pairwise" is Sadinle's likelihood as published. Like the
        flat prior, it needs tight blocking and truncation points.
    prior_pairs : float, default=10
        The strength of the prior belief that true pairs mostly agree, as a number of pairs.
    truncation : float, or mapping of field to float or sequence of float, optional
        Use Sadinle's prior on m instead: the least chance of each level but the last, given no better one.
    n_chains : int, default=2
    n_draws : int, optional
        Draws in each chain. By default, as many as give 400 effective draws of each count in all, up to
        2,000 (fewer beyond 13 lists, and 200 if a typical record equals over ten strangers in every field).
    n_warmup : int, default=100
        Sweeps that each chain makes before its first draw.
    random_state : int, Generator or None
        One seed gives the same draws for any `n_jobs`.
    n_jobs : int or None, default=-1
        Jobs for chains and strata; -1 is one for each core.
    verbose : bool, optional
        Show progress. By default it appears on a terminal or in a notebook when the work is long.
    checkpoint : path, optional
        A folder in which the fit saves its draws as it goes. A later fit with the same data and settings goes on from
        there, to the same draws. Only `n_draws` (upwards), `n_jobs` and `verbose` may differ.
    warm_start : bool, default=False
        Go on from the previous fit in the same way. Raise `n_draws` to get the draws of one longer run.
    roles : mapping of field to role, optional
        "own" for a given name, a sex or a personal number; "birth" for a date of birth, its parts or an age; "family"
        for a family name; "home" for an address or a telephone; or "unknown". Relatives are told from duplicates by
        these. The fields left out get roles from their headers and values.
    dependence : bool, default=True
        Whether different people may be relatives, and their fields depend on each other. If not, all are strangers
        with independent fields, which shows how much the result owes to that part of the model.
    covariates : sequence of str, or mapping of str to kind, optional
        Columns by which the capture tables count the people too, such as sex, age or place. Unlike `strata` they
        forbid no link, and they may be fields as well. In each draw, a person takes the value of one of their records
        at random. A kind is ``"category"``, ``"number"``, ``"year"`` for a date, or the numbers at which to cut bands.

    Attributes
    ----------
    posterior_ : LinkagePosterior
    labels_ : array of shape (records,)
        The point estimate of each record's person. Records are numbered through the lists in order.
    fields_ : dict
        The fields that were used.
    roles_ : dict
        Their roles. It is empty under the pairwise likelihood.

    References
    ----------
    Sadinle (2018). Bayesian propagation of record linkage uncertainty into population size estimation of human rights
    violations. Annals of Applied Statistics 12(2).

    Examples
    --------
    >>> from linkcr.datasets import make_lists
    >>> from linkcr.metrics import pairwise_scores
    >>> made = make_lists(300, random_state=0)
    >>> linker = PartitionLinker(made.fields, random_state=0).fit(made.lists)
    >>> pairwise_scores(made.labels, linker.labels_).f1 > 0.95
    True
    """

    _saved_classes = (State, Stretch)

    def __init__(
        self,
        fields: Mapping[str, Any] | None = None,
        *,
        duplicates: bool | Collection[str] = True,
        source: Hashable | None = None,
        strata: Hashable | None = None,
        weights: Any = None,
        blocking: Any = "auto",
        max_candidates: int = MAX_CANDIDATES,
        known_same: Any = None,
        known_different: Any = None,
        prior: str = "multifile",
        likelihood: str = "anchored",
        prior_pairs: float = 10,
        truncation: Any = None,
        n_chains: int = 2,
        n_draws: int | None = None,
        n_warmup: int = 100,
        random_state: Any = None,
        n_jobs: int | None = -1,
        verbose: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        warm_start: bool = False,
        roles: Mapping[str, str] | None = None,
        dependence: bool = True,
        covariates: Any = None,
    ) -> None:
        self.fields = fields
        self.duplicates = duplicates
        self.source = source
        self.strata = strata
        self.weights = weights
        self.blocking = blocking
        self.max_candidates = max_candidates
        self.known_same = known_same
        self.known_different = known_different
        self.prior = prior
        self.likelihood = likelihood
        self.prior_pairs = prior_pairs
        self.truncation = truncation
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.checkpoint = checkpoint
        self.warm_start = warm_start
        self.roles = roles
        self.dependence = dependence
        self.covariates = covariates

    def _choose_fields(self, lists: Lists) -> Any:
        return choose_fields(lists, self.fields)

    def _read(self, lists: Lists) -> Reading:
        if self.likelihood != "anchored":
            return super()._read(lists)
        split, habits = align_columns(lists, self.fields if isinstance(self.fields, Mapping) else None)
        fields = self._choose_fields(split)
        fingerprint = lists.fingerprint(fields if split is lists else ())
        lists, further = read_habits(split, fields)
        return Reading(lists, fields, fingerprint, [*habits, *further])

    def _choose_roles(self, lists: Lists, fields: Any) -> dict[str, str] | None:
        if self.likelihood == "anchored":
            return choose_roles(lists, fields, self.roles)
        if self.roles:
            raise ValueError(f'roles are for likelihood="anchored"; got likelihood={self.likelihood!r}.')
        return None

    def _prepare(self, lists: Lists, parts: Sequence[Lists], fields: Any) -> _Fields:
        return _Fields(super()._prepare(lists, parts, fields), self._choose_roles(lists, fields))

    def _describe(self, lists: Lists, strata: Strata | None) -> None:
        self.roles_ = self._choose_roles(lists, self.fields_) or {}

    def _model(self) -> int:
        return 2 if self.likelihood == "anchored" else 1

    def _has_finished(self, run: Run) -> bool:
        return self.roles is None and self.dependence and run.has_finished(_PACE, self.n_draws)

    def _reopen(self, lists: Lists, fields: Any, run: Run) -> LinkagePosterior:
        clean = clean_lists(self.duplicates, lists.names)
        original = None
        if width := automatic(self.blocking):
            known = known_pairs(self.known_same, self.known_different, lists, clean)
            original = counted_crowds(ComparedRecords(lists, fields, clean), width, known, self.max_candidates).original
        return LinkagePosterior(
            run.draws(), run.tables(), lists.source, clean, self.n_chains, run.parameters(), original=original
        )

    def _go_on(
        self, lists: Lists, fields: Any, seeds: Sequence[np.random.SeedSequence], run: Run | None, save: Save
    ) -> tuple[LinkagePosterior, Run]:
        clean = clean_lists(self.duplicates, lists.names)
        known = known_pairs(self.known_same, self.known_different, lists, clean)
        records = ComparedRecords(lists, fields.kinds, clean, roles=fields.roles, n_jobs=self.n_jobs)

        width = automatic(self.blocking) if self.truncation is None else None
        records, sampler, model, original, doubts, blocked = self._search(records, self.blocking, known, may_adapt=True)
        if fresh := run is None:
            run = Run.warm_up(sampler, lists.names, seeds, self.n_warmup, self.n_jobs, self.verbose)
        widened = (width is not None and self._should_widen(records, sampler, run)) if fresh else run.setup["widened"]
        if widened:
            records, sampler, model, original, doubts, blocked = self._search(records, _WIDER, known)
            if fresh:
                run = Run.warm_up(sampler, lists.names, seeds, self.n_warmup, self.n_jobs, self.verbose)
        run.setup["widened"], width = widened, _WIDER if widened else width
        if fresh and model is not None and width is not None:
            missed = unreached_levels(records, sampler, _factors(run), run.states[0].labels, width)
            run.setup["missed"] = None if missed is None else missed.tolist()
        if run.setup.get("missed") is not None:
            sampler = sampler.expecting(np.array(run.setup["missed"]))
        run.tie_to([sampler.graph.record, sampler.graph.start, sampler.graph.edges["neighbour"]], save)
        # With such weak fields sweeps are slow and the chains may never settle, so the warning should come soon.
        pace = replace(_PACE, most_draws=_HOPELESS_DRAWS) if namesakes(records) > _HOPELESS_NAMESAKES else _PACE
        tables = run.sample(sampler, pace, self.n_draws, self.n_jobs, self.verbose, save)

        posterior = LinkagePosterior(
            run.draws(),
            tables,
            lists.source,
            clean,
            self.n_chains,
            run.parameters(),
            original=original,
            warnings=doubts,
        )
        posterior.habits = tuple(model.habits()) if model else ()
        posterior._level_labels = {field.name: field.comparator.labels for field in records.fields}
        own_blocking = automatic(self.blocking) is None
        if width is not None:
            posterior.missed_share = missed_share(records, sampler, _factors(run), width)
            odds = posterior.missed_share / max(1 - posterior.missed_share, 0.5)
            on_two_lists = tables._occupied[:, np.bitwise_count(tables._cells) == 2].sum(axis=1).mean()
            posterior._missed_odds = (odds,) if model is not None and odds * on_two_lists >= FEW_LINKS else ()
        else:
            posterior.missed_share = blocked
        if not own_blocking and (self.prior == "flat" or self.likelihood == "pairwise"):
            posterior.warnings += (_LOOSE_PUBLISHED_FORM,)
        posterior.warnings += tuple(doubts_about(records, posterior, model, own_blocking))
        return posterior, run

    def _search(
        self, records: ComparedRecords, blocking: Any, known: KnownPairs | None, *, may_adapt: bool = False
    ) -> _Searched:
        """All that is needed of the candidates, whose memory is then free."""
        candidates, model = find_candidates(records, blocking, self.max_candidates, self.verbose, known), None
        if records.roles is not None:
            model = NonMatches(records, candidates, self.dependence, self.max_candidates, blocking)
            if may_adapt and automatic(blocking) and (m := model.m_for_search()):
                del candidates, model
                return self._search(records.expecting(m), blocking, known)
        blocked = None
        if automatic(blocking) is None:
            blocked = blocked_share(records, candidates, max(self.max_candidates, MAX_CANDIDATES))
        if model is None:
            weighed = Weighed(candidates, candidates.log_scale, np.empty(0, np.intp))
        else:
            candidates = without_outbid(records, candidates, model)
            weighed = set_aliases_aside(records, weigh_and_fold(records, candidates, model, blocking))
        sampler = self._build_sampler(records, weighed, model)
        doubts = [*candidates.doubts, *(model.doubts if model else ())]
        return _Searched(records, sampler, model, weighed.candidates.original, doubts, blocked)

    def _build_sampler(self, records: ComparedRecords, weighed: Weighed, model: NonMatches | None) -> PartitionSampler:
        anchored, source = model is not None, records.lists.source
        candidates, list_pair = split_by_list_pair(weighed.candidates, source, len(records.clean))
        levels = LevelModel(
            records.fields,
            candidates.patterns,
            list_pair,
            in_context=anchored,
            prior_pairs=self.prior_pairs,
            truncation=self.truncation,
            fixed_u=None if model is None else model.u,
            habits=None if model is None else model.matches.habits,
        )
        growth = None
        if model is not None:
            growth = np.array(list(map(fit_growth, records_per_person(records, model, candidates.original))))
        graph = build_graph(
            candidates,
            weighed.offset,
            levels.starting_weights,
            source,
            records.clean,
            anchored=anchored,
            multifile=self.prior == "multifile",
            verbatim=weighed.verbatim,
            growth=growth,
        )
        return PartitionSampler(graph, levels, len(source), candidates.searched_share)

    def _should_widen(self, records: ComparedRecords, sampler: PartitionSampler, run: Run) -> bool:
        """Whether a wider search is affordable, and would find enough of the true pairs that this one leaves out."""
        if (
            not isinstance(self.blocking, str)
            or records.lists.n_records > _MOST_RECORDS_TO_WIDEN
            or len(sampler.graph.edges) / 2 > min(_MOST_CANDIDATES_TO_WIDEN, self.max_candidates / 100)
        ):
            return False
        missed = partial(missed_share, records, sampler, _factors(run))
        matters = partial(missed_links_matter, labels=run.states[0].labels, n_records=sampler.n_records)
        usual = missed(AutoBlocking())
        return matters(usual) and matters(usual - missed(_WIDER))


def _factors(run: Run) -> list[NDArray[np.float64]]:
    """A few draws of the factors of m: those that ended some rounds, or else the warm-up."""
    steps = run.stretches or run.states
    return [step.factor for step in steps[:: math.ceil(len(steps) / _MOST_FACTORS)]]

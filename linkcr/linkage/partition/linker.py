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
from linkcr.compare import (
    MAX_CANDIDATES,
    AutoBlocking,
    ComparedRecords,
    KnownPairs,
    align_columns,
    automatic,
    choose_fields,
    choose_roles,
    clean_lists,
    counted_crowds,
    find_candidates,
    known_pairs,
    read_habits,
    split_by_list_pair,
)
from linkcr.linkage._base import Linker, Reading
from linkcr.linkage._m_prior import PRIOR_PAIRS
from linkcr.linkage._strata import Strata
from linkcr.linkage.dependence.model import NonMatches
from linkcr.linkage.partition.chain import PartitionSampler, State, Stretch
from linkcr.linkage.partition.doubts import doubts_about, namesakes
from linkcr.linkage.partition.graph import build_graph
from linkcr.linkage.partition.levels import LevelModel
from linkcr.linkage.partition.missed import (
    blocked_share,
    missed_links_matter,
    missed_odds,
    missed_share,
    unreached_levels,
)
from linkcr.linkage.partition.special_pairs import (
    Weighed,
    fit_growth,
    records_per_person,
    set_aliases_aside,
    weigh_and_fold,
)
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.linkage.runs.run import Chains, Run, RunLength
from linkcr.records import Lists

_RUN_LENGTH = RunLength(round_length=100, most_draws=2000)
# With this many namesakes a record, sweeps are slow and the chains may never settle, so the warning should come soon.
_MANY_NAMESAKES, _DRAWS_AMONG_NAMESAKES = 10, 200
#: The margin of a second search, when the first is expected to miss links that matter. It admits pairs that are about
#: 50 times less likely.
_WIDER_MARGIN = 14
#: Longer lists are not searched a second time, since that would take most of the fit's time.
_MOST_RECORDS_TO_WIDEN = 50_000
#: Nor are lists that already have more candidates than this, since the wider search multiplies them.
_MOST_CANDIDATES_TO_WIDEN = 500_000
_ROOM_TO_WIDEN = 100  # times the candidates must fit within `max_candidates`
_MOST_FACTORS = 8  # draws of m, over which the missed pairs are averaged
_WIDER = AutoBlocking(_WIDER_MARGIN)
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


class PartitionLinker(Linker):
    r"""Bayesian linkage of up to 16 lists, each with or without duplicates.

    It draws partitions C of the records into people, so that every draw is transitive, from

    .. math::

        p(C, m \mid \gamma) \propto p(C)\, p(m) \prod_{c \in C} \frac{1}{|c|} \sum_{a \in c}
        \prod_{j \in c \setminus a} w_{aj},
        \qquad w_{aj} = \frac{P(\gamma_{aj} \mid \text{one person}, m)}{P(\gamma_{aj} \mid \text{two people})}.

    Here :math:`\gamma_{aj}` holds the levels at which two records agree, and p(C) is the multifile prior of
    Aleshin-Guendel and Sadinle (2022). Two people are a mixture of strangers and relatives. This extends Sadinle
    (2018), whose likelihood is the product of w over all the pairs in a cluster. As a transformer it gives one capture
    table for each draw, over which a size model averages.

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
    comparators_ : dict
        Each field's comparator as it was fitted to the values, whose ``labels`` name the levels of ``m[field]`` and
        ``u[field]``. With strata, it holds such a dict for each stratum.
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
        prior_pairs: float = PRIOR_PAIRS,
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

    def _model_version(self) -> int:
        return 2 if self.likelihood == "anchored" else 1

    def _reopen(self, parts: Sequence[Lists], fields: Any, runs: Sequence[Run]) -> list[LinkagePosterior]:
        if self.roles is not None or not self.dependence:  # the first model had neither choice
            return []
        if not all(run.has_finished(_RUN_LENGTH, self.n_draws) for run in runs):
            return []
        return [self._reopen_part(lists, fields, run) for lists, run in zip(parts, runs, strict=True)]

    def _reopen_part(self, lists: Lists, fields: Any, run: Run) -> LinkagePosterior:
        clean = clean_lists(self.duplicates, lists.names)
        records, original = ComparedRecords(lists, fields, clean), None
        if width := automatic(self.blocking):
            known = known_pairs(self.known_same, self.known_different, lists, clean)
            original = counted_crowds(records, width, known, self.max_candidates).original
        draws = run.draws(), run.tables(), lists.source, clean, self.n_chains, run.parameters()
        return LinkagePosterior(*draws, original=original, comparators=records.comparators)

    def _sample(self, parts: Sequence[Lists], prepared: _Fields, chains: Chains) -> list[LinkagePosterior]:
        (lists,) = parts
        clean = clean_lists(self.duplicates, lists.names)
        known = known_pairs(self.known_same, self.known_different, lists, clean)
        records = ComparedRecords(lists, prepared.kinds, clean, roles=prepared.roles, n_jobs=self.n_jobs)
        found = self._search(records, self.blocking, known, may_adapt=True)
        del records  # the search may have made a copy, and long lists have no memory for two

        width = automatic(self.blocking) if self.truncation is None else None
        if (run := chains.earlier) is None:
            run = chains.warm_up(found.sampler)
            run.setup["widened"] = width is not None and self._should_widen(found.records, found.sampler, run)
        if run.setup["widened"]:
            found, width = self._search(found.records, _WIDER, known), _WIDER
            if chains.earlier is None:
                run = replace(chains.warm_up(found.sampler), setup=run.setup)
        if chains.earlier is None and found.model is not None and width is not None:
            missed = unreached_levels(found.records, found.sampler, _factors(run), run.states[0].labels, width)
            run.setup["missed"] = None if missed is None else missed.tolist()
        if run.setup.get("missed") is not None:
            found = found._replace(sampler=found.sampler.expecting(np.array(run.setup["missed"])))

        graph, length = found.sampler.graph, _RUN_LENGTH
        if namesakes(found.records) > _MANY_NAMESAKES:
            length = replace(length, most_draws=_DRAWS_AMONG_NAMESAKES)
        chains.sample(found.sampler, run, length, [graph.record, graph.start, graph.edges["neighbour"]])
        return [self._posterior(found, run, width)]

    def _posterior(self, found: _Searched, run: Run, width: AutoBlocking | None) -> LinkagePosterior:
        """`width` is that of the search, or None if the share that it missed cannot be told from m."""
        records, model, tables = found.records, found.model, run.tables()
        share = found.blocked if width is None else missed_share(records, found.sampler, _factors(run), width)
        posterior = LinkagePosterior(
            run.draws(),
            tables,
            records.lists.source,
            records.clean,
            self.n_chains,
            run.parameters(),
            original=found.original,
            warnings=found.doubts,
            missed_share=share,
            habits=list(model.habits()) if model else (),
            comparators=records.comparators,
            missed_odds=missed_odds(share, tables) if model and width and share else (),
        )
        own_blocking, doubts = automatic(self.blocking) is None, list(posterior.warnings)
        if not own_blocking and (self.prior == "flat" or self.likelihood == "pairwise"):
            doubts.append(_LOOSE_PUBLISHED_FORM)
        return posterior._replace(warnings=(*doubts, *doubts_about(records, posterior, model, own_blocking)))

    def _search(
        self, records: ComparedRecords, blocking: Any, known: KnownPairs | None, *, may_adapt: bool = False
    ) -> _Searched:
        """All that is needed of the candidates, whose memory is then free."""
        candidates, model = find_candidates(records, blocking, self.max_candidates, self.verbose, known), None
        blocked = None
        if automatic(blocking) is None:
            blocked = blocked_share(records, candidates, max(self.max_candidates, MAX_CANDIDATES))
        if records.roles is not None:
            model = NonMatches(records, candidates, self.dependence, self.max_candidates, blocking)
            if may_adapt and automatic(blocking) and (m := model.m_for_search()):
                del candidates, model
                return self._search(records.expecting(m), blocking, known)
        if model is None:
            weighed = Weighed(candidates, candidates.log_scale, np.empty(0, np.intp))
        else:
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
        second_pass = candidates.second_pass
        return PartitionSampler(graph, levels, len(source), second_pass.share if second_pass else 1)

    def _should_widen(self, records: ComparedRecords, sampler: PartitionSampler, run: Run) -> bool:
        """Whether a wider search is affordable, and would find enough of the true pairs that this one leaves out."""
        if (
            not isinstance(self.blocking, str)
            or records.lists.n_records > _MOST_RECORDS_TO_WIDEN
            or len(sampler.graph.edges) / 2 > min(_MOST_CANDIDATES_TO_WIDEN, self.max_candidates / _ROOM_TO_WIDEN)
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

"""Classical probabilistic linkage, in which pairs of records are judged one by one."""

import math
import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from linkcr._utils.messages import argument, compose, either
from linkcr._utils.typing import Floats
from linkcr._utils.validation import check_number
from linkcr._utils.warnings import DEFAULT_LINKER, Kind
from linkcr.compare import (
    MAX_CANDIDATES,
    Candidates,
    ComparedRecords,
    Records,
    choose_fields,
    clean_lists,
    find_candidates,
)
from linkcr.linkage._base import Linker
from linkcr.linkage._strata import Strata
from linkcr.linkage.classical.chain import MixtureSampler, MixtureState, MixtureStretch, capture_table
from linkcr.linkage.classical.link_errors import expected_matches
from linkcr.linkage.classical.mixture import Mixture, MixtureParameters
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.linkage.results.assignment import assign, closure
from linkcr.linkage.results.draws import DrawRecorder, Draws
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.linkage.runs.run import Chains, RunLength
from linkcr.records import Lists
from linkcr.tables import CaptureTables

_RUN_LENGTH = RunLength(round_length=250, most_draws=250)
_FEW_RECORDS = 40
_LEAST_PLAUSIBLE = 0.25  # the matches' mean probability under the expected m, which is above a half for real ones


class FellegiSunter(Linker):
    r"""Link records by the mixture of Fellegi and Sunter (1969), which treats the pairs as independent.

    A share p of the pairs are matches, and given that, a pair's levels :math:`\gamma_f` are independent:

    .. math:: P(\gamma) = p \prod_f m_f(\gamma_f) + (1 - p) \prod_f u_f(\gamma_f).

    With ``method="em"`` the result is one linkage. Pairs above the upper threshold are linked, those between the two
    are for clerical review and stay unlinked, and the table carries the error rates that `DingFienberg` corrects for.
    With ``"gibbs"`` it is a stack of draws. Either way, records that links connect are one person.

    Parameters
    ----------
    fields : mapping of column to kind or comparator, optional
        By default the columns that the lists share, with inferred kinds.
    blocking : default "auto"
        Which pairs may be matches, as for `PartitionLinker`. The others count in the mixture as non-matches.
    method : "em" or "gibbs", default "em"
    thresholds : (float, float), default (0.1, 0.5)
        For EM, the probabilities of a match from which a pair is reviewed, and linked.
    one_to_one : bool, default True
        For EM, whether a record gets at most one partner on each other list, by Jaro's assignment. It applies between
        lists that are free of duplicates.
    duplicates : bool or sequence of str, optional
        The lists within which pairs are compared too. By default none, unless there is only one list.
    max_candidates : int, default 50,000,000
    source, strata, weights : optional
        As for `PartitionLinker`. Each stratum has a mixture of its own.
    n_chains, n_draws, n_warmup : int, default 4, 250 and 200
        For Gibbs; draws are per chain.
    random_state : int, Generator or None
    n_jobs : int, optional
    verbose : bool, optional
    covariates : sequence of str, or mapping of str to kind, optional
        As for `PartitionLinker`.
    checkpoint, warm_start : optional
        For Gibbs, as for `PartitionLinker`.

    Attributes
    ----------
    labels_ : array of shape (records,)
    posterior_ : LinkagePosterior
        Its ``parameters`` are ``match_share``, and ``m[field]`` and ``u[field]`` by level. EM gives one draw.
    pairs_ : DataFrame
        For EM, the pairs above the lower threshold: ``left`` and ``right`` (record numbers), ``weight`` (log m/u),
        ``probability``, and ``decision``, which is "link", "review", or "displaced" by the assignment.
    error_rates_ : Series, or DataFrame with a row for each stratum
        For EM. Those of the thresholds under the model: ``false_link_rate`` (per non-matching pair),
        ``false_nonlink_rate`` and ``true_match_rate``. For two lists without duplicates, also those of the links made:
        ``alpha``, the share of matches linked, and ``false_links``, their expected number.
    fields_, comparators_ : dict
        As for `PartitionLinker`.

    References
    ----------
    Fellegi and Sunter (1969). A theory for record linkage. JASA 64(328).
    Jaro (1989). Advances in record-linkage methodology. JASA 84(406).
    Sadinle (2018). Annals of Applied Statistics 12(2), section 5.3.5, for the Gibbs form.

    Examples
    --------
    >>> from linkcr.datasets import make_lists
    >>> data = make_lists(500, coverage=(0.7, 0.6), duplicate_rate=0, random_state=0)
    >>> linker = FellegiSunter(fields=data.fields).fit(data.lists)
    >>> bool(linker.error_rates_["true_match_rate"] > 0.98)
    True
    """

    _saved_classes = (MixtureState, MixtureStretch)

    def __init__(
        self,
        fields: Mapping[str, Any] | None = None,
        *,
        blocking: Any = "auto",
        method: str = "em",
        thresholds: tuple[float, float] = (0.1, 0.5),
        one_to_one: bool = True,
        duplicates: Any = None,
        max_candidates: int = MAX_CANDIDATES,
        source: Hashable | None = None,
        strata: Hashable | None = None,
        weights: Any = None,
        n_chains: int = 4,
        n_draws: int = 250,
        n_warmup: int = 200,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool | None = None,
        covariates: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        warm_start: bool = False,
    ) -> None:
        self.fields = fields
        self.blocking = blocking
        self.method = method
        self.thresholds = thresholds
        self.one_to_one = one_to_one
        self.duplicates = duplicates
        self.max_candidates = max_candidates
        self.source = source
        self.strata = strata
        self.weights = weights
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.covariates = covariates
        self.checkpoint = checkpoint
        self.warm_start = warm_start

    def _validate_params(self) -> None:
        super()._validate_params()
        if np.shape(self.thresholds) != (2,):
            raise ValueError(f"thresholds must be two probabilities, the lower first; got {self.thresholds!r}.")
        upper = check_number("The upper of thresholds", self.thresholds[1], 0, 1, ends=False)
        check_number("The lower of thresholds", self.thresholds[0], 1e-12, upper)
        if self.method == "em" and self.checkpoint is not None:
            em = either("method='em'", "--linker fellegi-sunter")
            raise ValueError(compose(argument("checkpoint"), " does not apply to ", em, ", which makes no draws."))

    def _choose_fields(self, lists: Lists) -> Any:
        return choose_fields(lists, self.fields)

    def _sample(self, parts: Sequence[Lists], prepared: Any, chains: Chains) -> list[LinkagePosterior]:
        (lists,) = parts
        clean = clean_lists(len(lists.names) == 1 if self.duplicates is None else self.duplicates, lists.names)
        records = ComparedRecords(lists, prepared, clean, n_jobs=self.n_jobs)
        problem = _Problem.of(records, find_candidates(records, self.blocking, self.max_candidates, self.verbose))
        start = problem.mixture.start(problem.expected_m, lists.n_records / 4)
        at, converged = problem.mixture.maximise(start)
        doubts = list(_model_doubts(problem, at))
        if self.method == "gibbs":
            return [self._gibbs(problem, at, chains, doubts)]
        if not converged:
            doubts.append(
                Kind.NOT_CONVERGED(
                    "EM did not converge: the fields barely separate matches from other pairs. Add fields.",
                    subject="EM",
                )
            )
        return [self._decide(problem, at, doubts)]

    def _decide(self, problem: "_Problem", at: MixtureParameters, doubts: list[str]) -> LinkagePosterior:
        mixture, candidates, lists, clean = problem.mixture, problem.candidates, problem.lists, problem.records.clean
        (lower, upper), probability = self.thresholds, mixture.probabilities(at)[candidates.pattern]
        shown = np.flatnonzero(probability >= lower)
        left, right, weight = candidates.left[shown], candidates.right[shown], mixture.weights(at)
        weight, kept = weight[candidates.pattern[shown]], np.ones(len(shown), bool)
        if self.one_to_one:
            # Links first and then pairs for review, so that no number of the latter can displace a link.
            bound, n_lists = clean[lists.source[left]] & clean[lists.source[right]], len(lists.names)
            slots = np.array([left, right], np.int64) * n_lists + lists.source[np.array([right, left])]
            slots = np.where(lists.source[left] < lists.source[right], slots, slots[::-1])
            gain, taken = weight + logit(at.share) - logit(lower) + 1e-9, np.zeros(lists.n_records * n_lists, bool)
            for region in (probability[shown] >= upper, probability[shown] < upper):
                kept[bound & region] = False
                open_pairs = np.flatnonzero(bound & region & ~taken[slots].any(axis=0))
                chosen = open_pairs[assign(slots[0, open_pairs], slots[1, open_pairs], gain[open_pairs])]
                kept[chosen] = taken[slots[:, chosen]] = True
        linked = kept & (probability[shown] >= upper)
        decision = pd.Categorical.from_codes(np.where(kept, ~linked, 2), ["link", "review", "displaced"])
        columns = {"weight": weight, "probability": probability[shown], "decision": decision}
        pairs = pd.DataFrame({"left": left.astype(np.int64), "right": right.astype(np.int64), **columns})

        labels, recorder = closure(left[linked], right[linked], lists.n_records), DrawRecorder()
        recorder.add(labels)
        counts = capture_table(problem.on_list, labels)
        names = ("false_link_rate", "false_nonlink_rate", "true_match_rate")
        rates = dict(zip(names, mixture.error_rates(at, lower, upper), strict=True))
        link_errors = None
        if len(lists.names) == 2 and clean.all():
            chance, matches = expected_matches(mixture, at, candidates, lists.source, problem.expected_m)
            true = min(chance[shown[linked]].sum(), counts[3])
            link_errors = (min(true / matches, 1) if matches else 1.0, counts[3] - true)
            rates["alpha"], rates["false_links"] = link_errors
        tables = CaptureTables(counts, lists.names, link_errors=link_errors)
        doubts += problem.merge_doubts(labels)
        make = partial(SingleDraw, decisions=pairs, rates=pd.Series(rates, dtype=float))
        parameters = {name: np.array([[value]]) for name, value in vars(at).items()}
        return problem.posterior(make, recorder.finish(), tables, parameters, doubts)

    def _gibbs(self, problem: "_Problem", at: MixtureParameters, chains: Chains, doubts: list[str]) -> LinkagePosterior:
        pairs = problem.candidates
        sampler = MixtureSampler(problem.mixture, pairs, problem.expected_m, at, problem.on_list)
        run = chains.run(sampler, _RUN_LENGTH, [pairs.left, pairs.right, pairs.pattern])
        draws = run.draws()
        doubts += problem.merge_doubts(draws.labels(run.n_draws - 1))
        return problem.posterior(LinkagePosterior, draws, run.tables(), run.parameters(), doubts)

    def _merge(self, parts: Sequence[LinkagePosterior], strata: Strata, lists: Lists) -> LinkagePosterior:
        return (SingleDraw.join if self.method == "em" else super()._merge)(parts, strata, lists)

    def _describe(self, lists: Lists, strata: Strata | None) -> None:
        if isinstance(self.posterior_, SingleDraw):
            self.pairs_ = self.posterior_._pairs.sort_values(["left", "right"], ignore_index=True)
            self.error_rates_ = self.posterior_._rates
        else:
            for name in ("pairs_", "error_rates_"):
                self.__dict__.pop(name, None)


@dataclass(frozen=True, eq=False)
class _Problem:
    """The compared records of one stratum, and their mixture."""

    records: ComparedRecords
    candidates: Candidates
    mixture: Mixture
    expected_m: Floats

    @classmethod
    def of(cls, records: ComparedRecords, candidates: Candidates) -> "_Problem":
        sizes = np.bincount(records.lists.source, minlength=len(records.clean))
        n_pairs = math.comb(int(sizes.sum()), 2) - sum(math.comb(int(size), 2) for size in sizes[records.clean])
        scale = np.exp(candidates.log_scale.astype(float))
        counts = np.asarray(np.bincount(candidates.pattern, scale, candidates.patterns.shape[1]), float)
        level_counts = [np.maximum(field.pair_counts, field.least_counts) for field in records.fields]
        expected_m = np.concatenate([field.expected_m for field in records.fields])
        return cls(records, candidates, Mixture(candidates.patterns, counts, level_counts, n_pairs), expected_m)

    @property
    def lists(self) -> Lists:
        return self.records.lists

    @property
    def on_list(self) -> list[Records]:
        return [self.candidates.original[members] for members in self.lists.members]

    def merge_doubts(self, labels: Records) -> Iterator[str]:
        bound = np.flatnonzero(self.records.clean[self.lists.source])
        people = len(np.unique(labels[bound].astype(np.int64) * len(self.lists.names) + self.lists.source[bound]))
        if len(bound) - people > 0.01 * len(bound):
            yield Kind.LOOK_ALIKES(
                f"Chains of links merge {len(bound) - people:,} of {len(bound):,} records into others on their own "
                "list, which should be free of duplicates. The people listed, and so N, are undercounted. Add "
                "fields, or use ",
                DEFAULT_LINKER,
                ".",
                subject="chains",
            )

    def posterior(
        self,
        make: Callable[..., LinkagePosterior],
        draws: Draws,
        tables: CaptureTables,
        traces: Mapping[str, Floats],
        doubts: list[str],
    ) -> LinkagePosterior:
        """`traces` are those of the mixture's parameters, of shape (chains, draws, ...)."""
        parameters = {"match_share": traces["share"]}
        for symbol in "mu":
            by_field = self.mixture.by_field(traces[symbol])
            parameters |= {f"{symbol}[{f.name}]": x for f, x in zip(self.records.fields, by_field, strict=True)}
        unconstrained = np.zeros(len(tables.lists), bool)  # closure may join two records of any list
        return make(
            draws,
            tables,
            self.lists.source,
            unconstrained,
            len(traces["share"]),
            parameters,
            original=self.candidates.original,
            warnings=(*self.candidates.doubts, *doubts),
            comparators=self.records.comparators,
        )


def _model_doubts(problem: _Problem, at: MixtureParameters) -> Iterator[str]:
    fields, mixture = problem.records.fields, problem.mixture
    if len(fields) < 3:
        yield Kind.WEAK_FIELDS(
            f"The mixture needs three fields or more to tell matches from chance agreement, and has {len(fields)}. "
            "Its probabilities and error rates rest on where the fit started.",
            subject="few fields",
        )
    if len(problem.candidates) and problem.lists.n_records < _FEW_RECORDS:
        yield Kind.WEAK_FIELDS(
            f"There are only {problem.lists.n_records} records, too few to fit the mixture, so its probabilities and "
            "error rates are unreliable. Merge small strata, or use ",
            DEFAULT_LINKER,
            ".",
            subject="few records",
        )
    pairs, n_records = problem.candidates, problem.lists.n_records
    matched = mixture.probabilities(at)[pairs.pattern]
    plausible = expit(pairs.starting_weights(problem.records) - np.log(n_records))
    if matched.sum() >= 1 and matched @ plausible < _LEAST_PLAUSIBLE * matched.sum():
        yield Kind.NO_LINKS(
            f"The {matched.sum():,.0f} pairs that the mixture takes for matches agree far less than one person's "
            "records do. The lists may have no overlap, in which case the links are false and the data give N no "
            "upper bound. Look at some of the links, or use ",
            DEFAULT_LINKER,
            ".",
        )
    sizes = np.bincount(problem.lists.source, minlength=len(problem.lists.names))
    possible, matches = np.triu(np.minimum.outer(sizes, sizes), 1).sum(), at.share * mixture.n_pairs
    if problem.records.clean.all() and matches > 1.1 * possible + 1:
        yield Kind.DEPENDENT_FIELDS(
            f"The mixture finds {matches:,.0f} matching pairs, where lists without duplicates allow {possible:,}. Its "
            "class of matches holds other pairs, perhaps relatives or neighbours, so its links and error rates are "
            "unreliable. Drop fields that depend on each other, or use ",
            DEFAULT_LINKER,
            ".",
        )

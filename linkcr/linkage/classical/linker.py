"""Classical probabilistic linkage, in which pairs of records are judged one by one."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from linkcr._mcmc.sampling import Progress, run_parallel
from linkcr._utils.typing import Floats
from linkcr._utils.validation import check_number
from linkcr._utils.warnings import DEFAULT_LINKER, Kind
from linkcr.compare._candidates import MAX_CANDIDATES, Candidates, find_candidates
from linkcr.compare._kinds import choose_fields
from linkcr.compare._records import ComparedRecords, Records, clean_lists
from linkcr.linkage._base import Linker, code_fields
from linkcr.linkage._strata import Strata
from linkcr.linkage.classical.link_errors import expected_matches
from linkcr.linkage.classical.mixture import Mixture, Parameters
from linkcr.linkage.classical.single_draw import SingleDraw
from linkcr.linkage.results.assignment import assign, closure
from linkcr.linkage.results.draws import DrawRecorder, Draws
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.records import Lists
from linkcr.tables import CaptureTables

_FEW_RECORDS = 40
_LEAST_PLAUSIBLE = 0.25  # the matches' mean probability under the expected m, which is above a half for real ones


class FellegiSunter(Linker):
    """Link records by Fellegi and Sunter's mixture, which treats the pairs as independent.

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
    fields_ : dict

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

    def _validate_params(self) -> None:
        super()._validate_params()
        if np.shape(self.thresholds) != (2,):
            raise ValueError(f"thresholds must be two probabilities, the lower first; got {self.thresholds!r}.")
        upper = check_number("The upper of thresholds", self.thresholds[1], 0, 1, ends=False)
        check_number("The lower of thresholds", self.thresholds[0], 1e-12, upper)

    def _choose_fields(self, lists: Lists) -> Any:
        return choose_fields(lists, self.fields)

    def _sample(self, lists: Lists, fields: Any, seed: np.random.SeedSequence) -> LinkagePosterior:
        clean = clean_lists(len(lists.names) == 1 if self.duplicates is None else self.duplicates, lists.names)
        records = ComparedRecords(lists, fields, clean, n_jobs=self.n_jobs)
        problem = _Problem.of(records, find_candidates(records, self.blocking, self.max_candidates, self.verbose))
        start = problem.mixture.start(problem.expected_m, lists.n_records / 4)
        at, converged = problem.mixture.maximise(start)
        doubts = list(_model_doubts(problem, at))
        if self.method == "gibbs":
            return self._gibbs(problem, at, seed, doubts)
        if not converged:
            doubts.append(
                Kind.NOT_CONVERGED(
                    "EM did not converge: the fields barely separate matches from other pairs. Add fields.",
                    subject="EM",
                )
            )
        return self._decide(problem, at, doubts)

    def _decide(self, problem: "_Problem", at: Parameters, doubts: list[str]) -> SingleDraw:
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
        counts = problem.table(labels)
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
        posterior = problem.posterior(SingleDraw, recorder.finish(), tables, [[at]], doubts)
        posterior._pairs, posterior._rates = pairs, pd.Series(rates, dtype=float)
        return posterior

    def _gibbs(self, problem: "_Problem", at: Parameters, seed: np.random.SeedSequence, doubts: list[str]) -> Any:
        # A chain may run on another machine, so it refers neither to the records nor to the linker.
        mixture, candidates, expected_m, table = problem.mixture, problem.candidates, problem.expected_m, problem.table
        n_warmup, n_draws, n_records = self.n_warmup, self.n_draws, problem.lists.n_records
        scale = np.exp(candidates.log_scale)

        def chain(chain_seed: np.random.SeedSequence) -> tuple[Draws, list[Any], list[Parameters]]:
            rng, recorder, tables, states = np.random.default_rng(chain_seed), DrawRecorder(), [], []
            # Chains start apart, around the maximum.
            state = mixture.start(at.m + expected_m, at.share * mixture.n_pairs * 2 ** rng.uniform(-1, 1))
            for sweep in range(n_warmup + n_draws):
                state = mixture.draw(state, expected_m, rng)
                if sweep >= n_warmup:
                    linked = rng.random(len(scale)) < scale * mixture.probabilities(state)[candidates.pattern]
                    labels = closure(candidates.left[linked], candidates.right[linked], n_records)
                    recorder.add(labels)
                    tables.append(table(labels))
                    states.append(state)
                progress.advance()
            return recorder.finish(), tables, states

        with Progress("Sampling links", self.n_chains * (n_warmup + n_draws), self.verbose) as progress:
            draws, counts, states = zip(*run_parallel(chain, seed.spawn(self.n_chains), self.n_jobs), strict=True)
        doubts += problem.merge_doubts(draws[0].labels(n_draws - 1))
        tables = CaptureTables(np.concatenate(counts), problem.lists.names)
        return problem.posterior(LinkagePosterior, Draws.concatenate(draws), tables, states, doubts)

    def _sample_strata(
        self, parts: Sequence[Lists], fields: Any, seeds: Sequence[np.random.SeedSequence]
    ) -> list[LinkagePosterior]:
        if len(parts) > 1:
            code_fields(parts[0].whole or parts[0], fields)
        return super()._sample_strata(parts, fields, seeds)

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
        expected_m = np.concatenate([field.comparator._expected_m() for field in records.fields])
        return cls(records, candidates, Mixture(candidates.patterns, counts, level_counts, n_pairs), expected_m)

    @property
    def lists(self) -> Lists:
        return self.records.lists

    @property
    def table(self) -> Callable[[Records], NDArray[np.intp]]:
        """From labels to their capture table."""
        return partial(_table, [self.candidates.original[members] for members in self.lists.members])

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
        self, kind: Any, draws: Draws, tables: CaptureTables, chains: Sequence[list[Parameters]], doubts: list[str]
    ) -> Any:
        parameters = {"match_share": np.array([[at.share for at in chain] for chain in chains])}
        for symbol in "mu":
            by_field = self.mixture.by_field(np.array([[getattr(at, symbol) for at in chain] for chain in chains]))
            parameters |= {f"{symbol}[{f.name}]": x for f, x in zip(self.records.fields, by_field, strict=True)}
        unconstrained = np.zeros(len(tables.lists), bool)  # closure may join two records of any list
        original = self.candidates.original
        return kind(
            draws,
            tables,
            self.lists.source,
            unconstrained,
            len(chains),
            parameters,
            original=original,
            warnings=(*self.candidates.doubts, *doubts),
        )


def _table(on_list: Sequence[Records], labels: Records) -> NDArray[np.intp]:
    cells = np.zeros(len(labels), np.int64)
    for k, records in enumerate(on_list):
        cells[labels[records]] |= 1 << k
    return np.bincount(cells[cells > 0], minlength=2 ** len(on_list))


def _model_doubts(problem: _Problem, at: Parameters) -> Iterator[str]:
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

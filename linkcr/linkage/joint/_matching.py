"""Two lists compared level by level."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.level_matching import LevelMatching
from linkcr._core.matching import Matching
from linkcr._population import SizePrior
from linkcr._utils.typing import Floats
from linkcr.compare import MISSING, ComparedRecords, choose_fields, choose_roles, find_candidates
from linkcr.linkage._m_prior import m_prior
from linkcr.linkage.dependence.model import NonMatches
from linkcr.linkage.joint._base import JointLinker, StratumModel
from linkcr.linkage.joint._frame import MAX_CANDIDATES, Frame, all_pairs, kernel_order
from linkcr.records import Lists


class MatchingLinker(JointLinker):
    r"""Link two duplicate-free lists on comparison levels, and infer the population size with the links.

    This is the "Jaro constrained model" of Tancredi and Liseo (2011). In a matching C each record has at most one
    link, and a pair's levels :math:`\gamma` have the probabilities m among matches and u among other pairs:

    .. math::

        p(C, N \mid \gamma, m, u) \propto p(N)\, p(C \mid N) \prod_{(a, b) \in C} \prod_f
        \frac{m_f(\gamma_{abf})}{u_f(\gamma_{abf})}.

    The term p(C | N) is that of two independent random samples of one closed population.

    Parameters
    ----------
    fields : mapping of str to kind or comparator, optional
        As for `PartitionLinker`.
    blocking : default "auto"
        The candidate pairs, as for `PartitionLinker`. No other pair can be linked.
    published : bool, default False
        Fit the model exactly as published, with uniform priors on m. By default m leans to agreement, agreement on a
        rare value counts for more, and a pattern that is common within each list counts for less.
    size_prior : float, default 2
        The exponent g of the prior on N, Γ(N - g + 1) / N!. It must exceed 1 unless `max_size` is set.
    max_size : int, optional
        The largest possible population, in each stratum if there are strata.
    max_candidates : int, default 10,000,000
        More candidate pairs than this are refused.
    source, strata, weights, n_chains, n_draws, n_warmup, thin, random_state, n_jobs, verbose
        As for `HitMissLinker`. Each stratum has its own m and u.
    covariates : sequence of str, or mapping of str to kind, optional
        As for `PartitionLinker`.
    checkpoint, warm_start : optional
        As for `PartitionLinker`.

    Attributes
    ----------
    posterior_ : LinkagePosterior
        Its ``size`` is the posterior of N. Its ``parameters`` are ``"m[field]"`` and ``"u[field]"``, of shape (chains,
        draws, levels).
    labels_ : array of shape (records,)
    fields_, comparators_ : dict
        As for `PartitionLinker`.

    References
    ----------
    Tancredi and Liseo (2011). A hierarchical Bayesian approach to record linkage and population size problems. Annals
    of Applied Statistics 5(2B). Section 5.

    Examples
    --------
    >>> from linkcr.datasets import make_hit_miss_lists
    >>> data = make_hit_miss_lists(100, 80, scenario=3, random_state=0)
    >>> low, high = MatchingLinker(data.fields, random_state=0).fit(data.lists).posterior_.size.interval(0.99)
    >>> low <= data.size <= high
    True
    """

    def __init__(
        self,
        fields: Mapping[str, Any] | None = None,
        *,
        blocking: Any = "auto",
        published: bool = False,
        size_prior: float = 2,
        max_size: float | None = None,
        max_candidates: int = MAX_CANDIDATES,
        source: Hashable | None = None,
        strata: Hashable | None = None,
        weights: Any = None,
        n_chains: int = 2,
        n_draws: int | None = None,
        n_warmup: int = 100,
        thin: int | None = None,
        random_state: Any = None,
        n_jobs: int | None = -1,
        verbose: bool | None = None,
        covariates: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        warm_start: bool = False,
    ) -> None:
        self.fields = fields
        self.blocking = blocking
        self.published = published
        self.size_prior = size_prior
        self.max_size = max_size
        self.max_candidates = max_candidates
        self.source = source
        self.strata = strata
        self.weights = weights
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.thin = thin
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.covariates = covariates
        self.checkpoint = checkpoint
        self.warm_start = warm_start

    def _fields(self, lists: Lists) -> Any:
        return choose_fields(lists, self.fields)

    def _prepare(self, lists: Lists, parts: Sequence[Lists], fields: Any) -> tuple[Any, dict[str, str] | None]:
        return super()._prepare(lists, parts, fields), self._choose_roles(lists, fields)

    def _choose_roles(self, lists: Lists, fields: Any) -> dict[str, str] | None:
        return None if self.published else choose_roles(lists, fields)

    def _model(self, lists: Lists, prepared: tuple[Any, dict[str, str] | None], prior: SizePrior) -> StratumModel:
        if not np.ptp(lists.source):
            return _OneList(lists, prior)
        fields, roles = prepared
        n_jobs, verbose = (self.n_jobs, self.verbose) if lists.whole is None else (1, False)
        records = ComparedRecords(lists, fields, np.ones(2, bool), roles=roles, n_jobs=n_jobs)
        candidates = find_candidates(records, self.blocking, self.max_candidates, verbose)
        offset: NDArray[np.floating] = candidates.log_scale
        doubts: list[str] = []
        if roles is not None:
            others = NonMatches(records, candidates, True, self.max_candidates, self.blocking)
            # The kernel draws u among the pairs across the lists.
            candidates, against_u = others.weigh(candidates, others.u_across(0, 1))
            offset, doubts = offset + against_u, others.doubts

        position = np.argsort(kernel_order(lists.source))
        a, b = np.sort([position[candidates.left], position[candidates.right]], axis=0)
        first_cell = np.cumsum([0, *(field.n_levels for field in records.fields)])
        patterns = candidates.patterns.T
        expected_m = np.concatenate([field.expected_m for field in records.fields])
        levels = LevelArrays(
            pattern=candidates.pattern,
            offset=offset.astype(np.float32),
            cells=np.where(patterns == MISSING, first_cell[-1], patterns + first_cell[:-1]).astype(np.int32, order="C"),
            first_cell=first_cell.astype(np.int32),
            m_prior=np.ones(len(expected_m)) if self.published else m_prior(expected_m),
            pair_counts=np.concatenate([field.pair_counts for field in records.fields]),
            least_counts=np.concatenate([field.least_counts for field in records.fields]),
            starting_m=expected_m,
            starting_u=np.concatenate([field.u for field in records.fields]),
        )
        frame = Frame(lists.source, a, b - len(lists.members[0]), prior)
        return MatchingModel(frame, levels, records.comparators, [*candidates.doubts, *doubts])


@dataclass(frozen=True, eq=False)
class LevelArrays:
    """What `LevelMatching` reads: `pattern` and `offset` by pair, `cells` by pattern and field, the rest by cell."""

    pattern: NDArray[np.int32]
    offset: NDArray[np.float32]
    cells: NDArray[np.int32]
    first_cell: NDArray[np.int32]
    m_prior: Floats
    pair_counts: Floats
    least_counts: Floats
    starting_m: Floats
    starting_u: Floats


@dataclass(eq=False)
class MatchingModel:
    frame: Frame
    levels: LevelArrays
    comparators: dict[str, Any]
    doubts: Sequence[str]

    def kernel(self, rng: np.random.Generator, overlinked: bool) -> LevelMatching:
        return LevelMatching(self.frame, rng, self.levels)

    def named(self, trace: Floats) -> dict[str, Floats]:
        return {
            f"{symbol}[{name}]": values
            for symbol, half in zip("mu", np.split(trace, 2, axis=-1), strict=True)
            for name, values in zip(self.comparators, np.split(half, self.levels.first_cell[1:-1], -1), strict=True)
        }


class _OneList:
    """A stratum in which one list has no records, so that there is nothing to compare."""

    def __init__(self, lists: Lists, prior: SizePrior) -> None:
        self.frame = Frame(lists.source, *all_pairs(0, 0), prior)
        self.doubts: Sequence[str] = ()
        self.comparators: dict[str, Any] = {}

    def kernel(self, rng: np.random.Generator, overlinked: bool) -> Matching:
        return Matching(self.frame, rng, False, 0)

    def named(self, trace: Floats) -> dict[str, Floats]:
        return {}

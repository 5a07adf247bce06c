"""Two lists of categorical values."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.hit_miss import HitMissMatching
from linkcr._core.matching import Matching
from linkcr._population import SizePrior
from linkcr._utils.typing import Floats
from linkcr._utils.validation import check_number
from linkcr.linkage.joint._base import JointLinker, named_fields
from linkcr.linkage.joint._categories import Categories, ThetaTables
from linkcr.linkage.joint._frame import MAX_CANDIDATES, Frame, kernel_order
from linkcr.linkage.joint._value_index import heavy_pairs
from linkcr.records import Lists

_OVERLINKED_BETA, _UNDERLINKED_BETA = 0.8, 0.95


class HitMissLinker(JointLinker):
    r"""Link two duplicate-free lists on categorical fields, and infer the population size with the links.

    In the model of Tancredi and Liseo (2011), a person's true value y of a field is drawn from the shares θ. A record
    shows it with probability β, and otherwise any of the field's k categories at random:

    .. math:: P(x \mid y) = \beta\, [x = y] + (1 - \beta) / k.

    The lists are independent random samples of one closed population. Values either agree or do not, so for names
    with typing errors `MatchingLinker` does better.

    Parameters
    ----------
    fields : sequence of str, optional
        The columns; by default those that the lists share. A mapping to kinds or comparators says how each is read,
        as in ``{"born": "date", "job": Exact(missing=[99])}``.
    groups : list of lists of str, optional
        Fields whose true values depend on each other. A group has one joint distribution, of at most 6 fields and
        100,000 combinations of the values seen.
    n_categories : int or mapping of str to int, optional
        How many values a field could take. By default, the number that it shows in all the records.
    dirichlet : float or mapping to float, optional
        The Dirichlet parameter of each cell of θ, for all fields, or by field or tuple of grouped fields. By default
        it is 1 for a field on its own, and a group's cells share as many counts as its longest field has categories.
    beta_prior : pair of float, default (1, 1)
        The parameters of each β's Beta prior.
    beta_by_list : bool, default False
        Give each list its own β. The data say much about their product and little about each.
    share_beta : bool, default True
        With `strata`, use the same β in all of them.
    size_prior : float, default 2
        The exponent g of the prior on N, Γ(N - g + 1) / N!. It must exceed 1 unless `max_size` is set.
    max_size : int, optional
        The largest possible population, in each stratum if there are strata.
    max_candidates : int, default 10,000,000
        The most pairs to hold as likely partners. Other pairs can still be linked, but are proposed blindly.
    source : str, optional
        For one frame that stacks both lists, the column that names each row's list.
    strata : str, optional
        A column within whose values records are linked and counted.
    weights : mapping of stratum to float, or str, optional
        The strata's sampling weights in the total, or the column that holds them.
    n_chains : int, default 2
    n_draws : int, optional
        Draws a chain. By default 250 at a time, up to 4,000, until the number of links has 400 effective draws.
    n_warmup : int, default 100
        Draws discarded from each chain.
    thin : int, optional
        Sweeps from one draw to the next. By default from 20 for short lists down to 2 for long ones.
    random_state : int, numpy Generator or SeedSequence, optional
    n_jobs : int or None, default -1
        Threads. The draws do not depend on it.
    verbose : bool, optional
        Show progress. By default it is shown on a terminal once the work proves long.
    covariates : sequence of str, or mapping of str to kind, optional
        As for `PartitionLinker`.
    checkpoint, warm_start : optional
        As for `PartitionLinker`.

    Attributes
    ----------
    posterior_ : LinkagePosterior
        Its ``size`` is the posterior of N. Its ``parameters`` hold ``"beta[field]"``, of shape (chains, draws) or with
        `beta_by_list` (chains, draws, 2), and without strata ``"theta[field=value]"`` for fields of up to 20 values.
    labels_ : array of shape (records,)
    fields_ : dict of str to kind

    References
    ----------
    Tancredi and Liseo (2011). A hierarchical Bayesian approach to record linkage and population size problems. Annals
    of Applied Statistics 5(2B).

    Examples
    --------
    >>> from linkcr.datasets import make_hit_miss_lists
    >>> data = make_hit_miss_lists(100, 80, beta=0.95, random_state=0)
    >>> low, high = HitMissLinker(random_state=0).fit(data.lists).posterior_.size.interval(0.99)
    >>> low <= data.size <= high
    True
    """

    _compares_levels = False

    def __init__(
        self,
        fields: Sequence[str] | Mapping[str, Any] | None = None,
        *,
        groups: Sequence[Sequence[str]] | None = None,
        n_categories: int | Mapping[str, int] | None = None,
        dirichlet: float | Mapping[Any, float] | None = None,
        beta_prior: tuple[float, float] = (1, 1),
        beta_by_list: bool = False,
        share_beta: bool = True,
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
        self.groups = groups
        self.n_categories = n_categories
        self.dirichlet = dirichlet
        self.beta_prior = beta_prior
        self.beta_by_list = beta_by_list
        self.share_beta = share_beta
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
        return named_fields(lists, self.fields, "exact")

    def _validate_params(self) -> None:
        super()._validate_params()
        if np.ndim(self.beta_prior) != 1 or len(self.beta_prior) != 2:
            raise ValueError(f"beta_prior must be the two parameters of a Beta distribution; got {self.beta_prior!r}.")
        for value in self.beta_prior:
            check_number("Each number in beta_prior", value, 0, ends=False)

    def _prepare(self, lists: Lists, parts: Sequence[Lists], fields: Any) -> Categories:
        return Categories.read(lists, fields, self.groups, self.n_categories, self.dirichlet)

    def _model(self, lists: Lists, prepared: Categories, prior: SizePrior) -> "HitMissModel":
        beta_prior, by_list = list(map(float, self.beta_prior)), bool(self.beta_by_list)
        return HitMissModel(prepared, lists.source, lists.in_whole, prior, beta_prior, by_list, self.max_candidates)

    def _strata_per_run(self, n_strata: int) -> int:
        return n_strata if self.share_beta else super()._strata_per_run(n_strata)

    def _kernels(self, models: Sequence["HitMissModel"]) -> Callable[[np.random.Generator, bool], list[Matching]]:
        return partial(_kernels_sharing_beta, models) if self.share_beta else super()._kernels(models)


def _kernels_sharing_beta(
    models: Sequence["HitMissModel"], rng: np.random.Generator, overlinked: bool
) -> list[Matching]:
    shared = models[0].starting_beta(overlinked)
    return [model.sharing(rng, *shared, draws_beta=model is models[-1]) for model in models]


class HitMissModel:
    """The model of the records numbered `rows`, or of them all."""

    def __init__(
        self,
        categories: Categories,
        source: NDArray[np.int32],
        rows: NDArray[np.intp] | None,
        prior: SizePrior,
        beta_prior: Sequence[float],
        by_list: bool,
        limit: int,
    ) -> None:
        order = kernel_order(source)
        self._tables = ThetaTables(
            categories, order.astype(np.intp) if rows is None else rows[order], trace=rows is None
        )
        self._names, self._beta_prior, self._by_list = categories.names, beta_prior, by_list
        pairs = heavy_pairs(self._tables.seen_codes, int(np.count_nonzero(source == 0)), limit)
        self.frame = Frame(source, *pairs, prior)
        self.doubts: Sequence[str] = ()
        self.comparators: dict[str, Any] = {}

    def starting_beta(self, overlinked: bool) -> tuple[Floats, Floats]:
        """β, and an empty tally of misses and hits."""
        n_fields = len(self._names)
        return np.full((2, n_fields), _OVERLINKED_BETA if overlinked else _UNDERLINKED_BETA), np.zeros((2, n_fields, 2))

    def sharing(self, rng: np.random.Generator, beta: Floats, tally: Floats, draws_beta: bool) -> HitMissMatching:
        return HitMissMatching(self.frame, rng, self._tables, beta, tally, self._beta_prior, self._by_list, draws_beta)

    def kernel(self, rng: np.random.Generator, overlinked: bool) -> HitMissMatching:
        return self.sharing(rng, *self.starting_beta(overlinked), draws_beta=True)

    def named(self, trace: Floats) -> dict[str, Floats]:
        named = {
            f"beta[{name}]": trace[..., 2 * f : 2 * f + 2] if self._by_list else trace[..., 2 * f]
            for f, name in enumerate(self._names)
        }
        return named | {name: trace[..., 2 * len(named) + c] for c, name in enumerate(self._tables.traced_names)}

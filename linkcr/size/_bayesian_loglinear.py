"""The log-linear model that keeps every interaction, under shrinkage."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from linkcr._mcmc.sampling import seed_sequence
from linkcr._population import (
    LARGEST_SIZE,
    TAIL_SHARE,
    SizePosterior,
    check_max_size,
    share_without_overlap,
    with_doubts,
)
from linkcr._table_groups import sum_by
from linkcr._utils.messages import argument, compose
from linkcr._utils.typing import Floats
from linkcr._utils.validation import check_number
from linkcr._utils.warnings import Kind
from linkcr.size._base import median_of
from linkcr.size._chains import ChainSettings, SamplingModel, sample_sizes
from linkcr.size._estimate import NoEstimateError
from linkcr.size._grouped import GroupedModel, GroupedStack
from linkcr.size._shrinkage import Priors, Terms
from linkcr.size._shrinkage_sampler import ShrinkageTarget
from linkcr.size._size_draws import SizeDraws
from linkcr.size._stated import EXACT, read_odds_ratios, remove_out_of_scope
from linkcr.tables import CaptureTables

_FIRST_DRAWS, _GOOD_ESS = 700, 1000  # an end of the interval is then good to about 2% of its width
_LEAST_SCALE = 1e-3  # a smaller interaction_scale, unless it is zero, is raised to this
_VAGUE = 10  # times the estimate: an upper end beyond this says that the overlaps settle little


class BayesianLogLinear(GroupedModel, SamplingModel):
    r"""The population size, allowing for the dependence between lists that their overlaps cannot show.

    .. math::

        \log \mu_{gh} = a_g + \sum_j b_{gj} h_j + c \binom{k}{2} + d \binom{k}{3} + \sum_T e_T \prod_{j \in T} h_j

    is the expected count, in the group g, of the capture pattern h, which is on k lists. This is the quasi-symmetry
    model of Darroch, Fienberg, Glonek and Junker (1993), with every other interaction kept under a shrinkage prior.

    The common terms c and d say that people differ in how easily they are found. Each set T of two or more lists has
    its own term, with a normal prior about zero whose sd is τ for a pair and halves with each further list. No term is
    set to zero, so what the table cannot tell apart widens the interval. Two lists are independent, unless `odds_ratio`
    says otherwise. Beyond six lists, only the six longest have terms of three or more, and the eight longest of two.

    With strata or covariates, each list's log odds b_gj vary about a common value, by amounts that the data choose. So
    a small group borrows from the rest. The posterior is sampled exactly, and averaged over a stack of tables.

    Parameters
    ----------
    lists : sequence of str, optional
        Use these lists alone.
    covariates : sequence of str, or mapping of str to kind, optional
        Columns by which to count, with kinds as for `CaptureTables.from_frame`. By default they are all that the
        capture tables have, and none of a frame. Missing values are imputed.
    odds_ratio : float, (low, high), or mapping of tuple of lists to either, optional
        A dependence that you know, as the exponential of a term; a range holds it with 95% probability. For two lists
        it is what being on one multiplies the odds of being on the other by. For more, it is the interaction of all of
        them, or in a mapping that of the lists named, among the people on no other list. Raising that of
        an even number of lists raises N, and raising that of an odd number lowers it.
    out_of_scope : mapping of list to float or (outside, reviewed), optional
        The share of a list that is not in the population, or the counts from a clerical review of a random sample.
        Such people are taken to be on no other list.
    pair_prior : (mode, sd below, sd above), default (0.2, 0.25, 0.65)
        Of c, which is about the variance of the people's log odds. Unequal chances raise every pair's odds ratio, often
        a little and at times fourfold, and only lists that compete lower it. So the prior is normal on each side of its
        mode, and leans upwards.
    triple_prior : (mean of κ, sd of κ, sd of ε), default (0.4, 0.3, 0.05)
        Of d = -κ c² / (1 + abs(c)) + ε. κ is 0 if the people's log odds are normal, and 1 if their rates of capture are
        gamma, with a tail of people who are very hard to find. The default spans the two, and most of it lies between.
    interaction_scale : float, default 0.5
        The mean of τ's exponential prior. It favours lists that are alike, and allows one pair a tenfold odds ratio,
        as when one list refers people to another. With 0 there are only the common terms.
    group_scale : float, default 0.5
        The same, for the sd of the groups' log odds: of the part that all lists share, and of each list's own.
    size_prior : float, default 1
        The prior on N is proportional to N**-size_prior.
    max_size : int, optional
        The largest N, over all groups. By default there is none short of 1e15.
    max_tables, n_chains, n_draws, random_state, n_jobs, verbose
        As in `LatentClass`, but the draws start at 700 a chain, and double until 1,000 are effective.
    n_warmup : int, default 100

    Attributes
    ----------
    posterior_ : SizePosterior
        Its ``by(column)`` and ``by_stratum`` give the groups, which add up to it in every draw.
    lists_ : tuple of str

    References
    ----------
    Darroch, Fienberg, Glonek and Junker (1993). A three-sample multiple-recapture approach to census population
    estimation with heterogeneous catchability. JASA 88(423).
    King and Brooks (2001). On the Bayesian analysis of population size. Biometrika 88(2).
    Aleshin-Guendel, Sadinle and Wakefield (2024). The central role of the identifying assumption in population size
    estimation. Biometrics 80(1).

    Examples
    --------
    >>> from linkcr.datasets import load_kosovo
    >>> low, high = BayesianLogLinear(random_state=0).fit(load_kosovo()).posterior_.interval()
    >>> low < 12_000 < high
    True
    >>> tables = CaptureTables([0, 600, 300, 200], ["police", "hospital"])
    >>> round(BayesianLogLinear(odds_ratio=2, random_state=0).fit(tables).posterior_.median(), -2)
    2900
    """

    _most_work = 5e8  # arithmetic operations in one sweep, with which a fit takes about half an hour

    def __init__(
        self,
        lists: Sequence[str] | None = None,
        covariates: Any = None,
        *,
        odds_ratio: Any = None,
        out_of_scope: Any = None,
        pair_prior: tuple[float, float, float] = (0.2, 0.25, 0.65),
        triple_prior: tuple[float, float, float] = (0.4, 0.3, 0.05),
        interaction_scale: float = 0.5,
        group_scale: float = 0.5,
        size_prior: float = 1,
        max_size: float | None = None,
        max_tables: int = 200,
        n_chains: int = 4,
        n_draws: int | None = None,
        n_warmup: int = 100,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.lists = lists
        self.covariates = covariates
        self.odds_ratio = odds_ratio
        self.out_of_scope = out_of_scope
        self.pair_prior = pair_prior
        self.triple_prior = triple_prior
        self.interaction_scale = interaction_scale
        self.group_scale = group_scale
        self.size_prior = size_prior
        self.max_size = max_size
        self.max_tables = max_tables
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _fit_tables(self, tables: CaptureTables) -> SizePosterior:
        priors, size_prior = self._priors(tables.lists), float(self.size_prior)
        for_tables, for_chains = seed_sequence(self.random_state).spawn(2)
        settings = replace(
            ChainSettings.of(self), random_state=for_chains, first_draws=_FIRST_DRAWS, good_ess=_GOOD_ESS
        )
        rng = np.random.default_rng(for_tables)
        entries, doubts = self._complete(tables, rng)
        if self.out_of_scope is not None:
            entries, more = remove_out_of_scope(entries, self.out_of_scope, tables.lists, rng)
            doubts += more
        stack = GroupedStack.of(tables, entries)
        listed = stack.listed @ stack.weight
        max_size = check_max_size(self.max_size, int(np.rint(listed.max())))

        terms = Terms(stack, priors)
        target = ShrinkageTarget(stack, terms, size_prior, max_size, self._most_work)
        draws = sample_sizes(target, stack.pooled, stack.table_of_draw, settings)
        if max_size is not None and draws.weight[draws.sizes > max_size].sum() > TAIL_SHARE:
            raise NoEstimateError(
                compose(
                    argument("max_size", f"{max_size:,}"),
                    " is so far below what the overlaps say that the chains could not get under it. Raise it, or "
                    "check the lists.",
                )
            )
        draws = draws.within(listed, max_size or LARGEST_SIZE)
        posterior = draws.posterior(max_size, _twins(draws, 0) if terms.is_free else None)
        posterior = posterior._replace(listed=median_of(listed[stack.table_of_draw]))
        unbounded_share = max(posterior.unbounded_share, share_without_overlap(tables))
        posterior, *parts = (
            _with_linkage_share(own, share)._replace(unbounded_share=unbounded_share)
            for own, share in zip(
                (posterior, *_parts(stack, draws, terms.is_free)), stack.owed_to_linkage(), strict=True
            )
        )
        self._diagnostics_, self._divisions_ = draws.diagnostics(), stack.divisions
        return with_doubts(posterior._replace(**stack.divide(parts)), [*doubts, *_vagueness(posterior)])

    def _priors(self, lists: tuple[str, ...]) -> Priors:
        return Priors(
            _centre_and_sds("pair_prior", self.pair_prior, ("mode", "sd below", "sd above")),
            _centre_and_sds("triple_prior", self.triple_prior, ("mean of κ", "sd of κ", "sd of ε")),
            self.interaction_scale and max(self.interaction_scale, _LEAST_SCALE),
            float(self.group_scale),
            read_odds_ratios(self.odds_ratio, lists),
        )


def _centre_and_sds(name: str, given: Any, parts: tuple[str, ...]) -> tuple[float, ...]:
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != len(parts):
        raise ValueError(f"{name} must be the numbers ({', '.join(parts)}); got {given!r}.")
    sds = (check_number(f"The {part} in {name}", sd, 0, 10) for part, sd in zip(parts[1:], given[1:], strict=True))
    return check_number(f"The {parts[0]} in {name}", given[0], -10, 10), *(max(sd, EXACT) for sd in sds)


def _twins(draws: SizeDraws, slot: int) -> Floats:
    """The size of the draw before, for each draw that kept its interactions and scales. For other draws it is NaN."""
    follows = np.diff(draws.table, prepend=-1) == 0
    return np.where((draws.values[..., -1] == 1) & follows, np.roll(draws.values[..., slot], 1, axis=1), np.nan)


def _with_linkage_share(posterior: SizePosterior, share: float) -> SizePosterior:
    """A copy in which only this `share` of the variance between tables is the linkage's, and the rest is sampling's."""
    return posterior._replace(
        variances=posterior._variances + (1 - share) * posterior._variances[0] * np.array([-1, 0, 1]),
        curves=posterior._curves if share > 0.5 else posterior._curves[:0],  # a plot says that they show the links
    )


def _parts(stack: GroupedStack, draws: SizeDraws, has_twins: bool) -> Iterable[SizePosterior]:
    slot = 0
    for division in stack.divisions:
        for listed in sum_by(division.code, stack.listed * division.weight, len(division.values)).T:
            slot += 1
            part = draws.part(slot, listed, _twins(draws, slot) if has_twins else None)
            yield part._replace(listed=median_of(listed[stack.table_of_draw]))


def _vagueness(posterior: SizePosterior) -> Iterable[str]:
    if posterior.has_upper_bound and posterior.interval()[1] > _VAGUE * posterior.median():
        yield Kind.SMALL_OVERLAP(
            f"The interval's upper end is over {_VAGUE} times the estimate: the overlaps are too small to settle N, "
            "and that end rests on the priors. Report the interval, and not the estimate alone."
        )

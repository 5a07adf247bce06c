"""Two lists whose links are taken as correct: Petersen's and Chapman's estimates, and the hypergeometric posterior."""

from collections.abc import Iterator, Sequence

import numpy as np

from linkcr._population import (
    HypergeometricWeights,
    SizePosterior,
    SizePrior,
    average_over_draws,
    check_max_size,
    with_doubts,
)
from linkcr._utils.messages import argument, compose, either
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import Kind
from linkcr.size._base import SizeModel
from linkcr.size._estimate import Estimate, combine_draws
from linkcr.tables import CaptureTables

_FEW_LINKS = 7  # below this Petersen's and Chapman's estimates are both biased (Robson and Regier 1964)


def two_list_counts(model: SizeModel, tables: CaptureTables) -> tuple[Floats, Floats, Floats]:
    """For each table, the size of each list and of their overlap."""
    if len(tables.lists) != 2:
        raise ValueError(
            compose(
                f"{type(model).__name__} takes two lists, but there are {len(tables.lists)}. ",
                either(f"Choose two, as in lists={list(tables.lists[:2])}", "Choose two with --list"),
                ".",
            )
        )
    _, first, second, both = tables.counts.T.astype(float)
    return first + both, second + both, both


def no_overlap(tables: CaptureTables, remedy: str) -> str:
    for k, name in enumerate(tables.lists):
        if not tables.counts[:, [1 << k, 3]].any():
            return f"The list {name!r} is empty, so there is no overlap from which to estimate N."
    return compose("The lists have no overlap: nobody is on both, so the estimate is infinite. ", remedy)


def few_links(links: float) -> Iterator[str]:
    if 0 < links < _FEW_LINKS:
        yield Kind.SMALL_OVERLAP(
            f"The overlap is only {links:.3g}. Below {_FEW_LINKS} the estimate is biased and its interval is rough; ",
            either("Hypergeometric", "--model hypergeometric"),
            " does not rely on a large overlap.",
            subject="links",
        )


class Petersen(SizeModel):
    r"""The dual-system estimate from two independent lists.

    .. math::

        \hat N = \frac{n_1 n_2}{x}, \qquad \operatorname{var} \hat N = \frac{n_1 n_2 (n_1 - x) (n_2 - x)}{x^3},

    for lists of n1 and n2 people with x on both. This is the Lincoln-Petersen estimator, as in Wolter (1986). The draws
    of a stack are combined by Rubin's rules.

    Parameters
    ----------
    chapman : bool, default False
        Use (n1 + 1)(n2 + 1) / (x + 1) - 1, which is less biased when x is small and is finite when it is zero.
    lists : sequence of two str, optional
        Use these lists alone.

    Attributes
    ----------
    estimate_ : Estimate
    lists_ : tuple of str

    References
    ----------
    Wolter (1986). Some coverage error models for census data. JASA 81(394).
    Seber (1970). The effects of trap response on tag recapture estimates. Biometrics 26(1), for Chapman's variance.

    Examples
    --------
    >>> road_deaths = CaptureTables([0, 1108, 1513, 3129], ["police", "registry"])
    >>> round(Petersen().fit(road_deaths).estimate_.value)
    6286
    """

    def __init__(self, *, chapman: bool = False, lists: Sequence[str] | None = None) -> None:
        self.chapman = chapman
        self.lists = lists

    def _fit(self, distinct: CaptureTables, table_of_draw: Integers, doubts: list[str]) -> Estimate:
        n1, n2, both = two_list_counts(self, distinct)
        extra = int(self.chapman)
        overlap = np.where((both + extra > 0) & (n1 * n2 > 0), both + extra, np.nan)
        ratio = (n1 + extra) * (n2 + extra) / overlap
        variance = ratio * (n1 - both) * (n2 - both) / (overlap * (overlap + extra))
        failure = no_overlap(
            distinct, compose(either("Hypergeometric", "--model hypergeometric"), " gives a lower bound.")
        )
        estimate = combine_draws(distinct, table_of_draw, ratio - extra, variance, failure)
        return with_doubts(estimate, [*doubts, *few_links(both[table_of_draw].mean())])


class Hypergeometric(SizeModel):
    r"""The posterior of N from two independent lists of fixed sizes, whose overlap is then hypergeometric.

    .. math::

        p(N \mid x) \propto p(N) \binom{n_1}{x} \binom{N - n_1}{n_2 - x} \Big/ \binom{N}{n_2},

    for lists of n1 and n2 people with x on both, as in Tancredi and Liseo (2011). Given a stack of tables, the
    posterior is averaged over them.

    Parameters
    ----------
    size_prior : float, default 2
        The prior on N is proportional to N**-size_prior.
    max_size : int, optional
        The largest N. By default the range ends where less than 1e-9 of the probability remains.
    lists : sequence of two str, optional
        Use these lists alone.
    verbose : bool, optional
        Whether to show progress. By default it is shown on a terminal, for long work.

    Attributes
    ----------
    posterior_ : SizePosterior
    lists_ : tuple of str

    References
    ----------
    Tancredi and Liseo (2011). A hierarchical Bayesian approach to record linkage and population size problems.
    Annals of Applied Statistics 5(2B). Table 1.

    Examples
    --------
    >>> posterior = Hypergeometric().fit(CaptureTables([0, 9, 20, 25], ["census", "survey"])).posterior_
    >>> posterior.median(), posterior.interval(0.95)
    (62, (56, 74))
    """

    _is_bayesian = True

    def __init__(
        self,
        *,
        size_prior: float = 2,
        max_size: float | None = None,
        lists: Sequence[str] | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.size_prior = size_prior
        self.max_size = max_size
        self.lists = lists
        self.verbose = verbose

    def _fit(self, distinct: CaptureTables, table_of_draw: Integers, doubts: list[str]) -> SizePosterior:
        n1, n2, both = two_list_counts(self, distinct)
        size_prior = float(self.size_prior)
        max_size = check_max_size(self.max_size, int(distinct._listed.max()))
        if max_size is None and size_prior + both.min() <= 1:
            raise ValueError(
                compose(
                    f"With an overlap of {both.min():.0f} and ",
                    argument("size_prior", f"{size_prior:g}"),
                    ", N has no posterior distribution: the two must add up to more than 1. Raise ",
                    argument("size_prior"),
                    ", or set ",
                    argument("max_size"),
                    ".",
                )
            )
        weights = HypergeometricWeights(n1, n2, both, SizePrior(size_prior, max_size, gamma_form=False))
        posterior, _ = average_over_draws(weights, table_of_draw, max_size, self.verbose, by_draw=self._keeps_draws)
        return with_doubts(posterior, doubts)

"""The dual-system estimate, corrected for missed and false links."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from linkcr._mcmc.sampling import seed_sequence
from linkcr._population import TAIL_SHARE, with_doubts
from linkcr._utils.messages import compose, either
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import Kind
from linkcr.size._base import SizeModel
from linkcr.size._estimate import Estimate, NoEstimateError, PercentileInterval, combine_draws
from linkcr.size._proportion import Proportion
from linkcr.size._two_lists import few_links, no_overlap, two_list_counts
from linkcr.tables import CaptureTables

_ROUNDING = 1e-9
#: A linker's false links become a rate β as long as β, doubled in the two-way model, is below this share of α. The
#: correction divides by their difference, so it grows unstable as they meet.
_MOST_FALSE_TO_TRUE = 0.5
#: Where a linker leaves too few records unmatched for β to mean anything, false links offset missed ones, and β is
#: zero. This holds while the links exceed the estimated matches by at most this many, the least that a count can.
_SPARE_LINKS = 1


class DingFienberg(SizeModel):
    r"""The dual-system estimate from two lists, corrected for missed and false links.

    .. math::

        \hat N = \frac{n_1 n_2}{\hat m}, \qquad
        \hat m = \frac{x - \beta n_1}{\alpha - \beta} \text{ (one way)}, \qquad
        \hat m = \frac{x - \beta (n_1 + n_2)}{\alpha - 2 \beta} \text{ (two way)},

    for lists of n1 and n2 people with x links and m true matches. The one-way model is Ding and Fienberg's (1994), and
    the two-way model Di Consiglio and Tuoto's (2015). Rates that put m outside 0 < m <= min(n1, n2) are inadmissible,
    and are refused.

    Parameters
    ----------
    alpha, beta : float, (linked, reviewed), or mapping of stratum to either, optional
        α is the chance that a true match is linked. β is the chance that a record without a match is linked, counted
        per record and not per pair. Two counts from a clerical sample, such as ``(177, 200)``, also give the doubt
        about a rate. By default both come with the tables from `FellegiSunter`.
    two_way : bool, default True
        Whether β applies to the unmatched records of both lists, or to those of the first alone.
    variance : "auto", "analytic" or "bootstrap", default "auto"
        ``"analytic"`` takes the rates as exact for these lists. ``"bootstrap"`` adds the chance in which links went
        wrong, and the doubt from a clerical sample. ``"auto"`` is analytic when both rates are given as plain numbers.
    n_bootstrap : int, default 2000
    random_state : int, Generator or None
    lists : sequence of two str, optional
        Use these lists alone, in this order.

    Attributes
    ----------
    estimate_ : Estimate
    alpha_, beta_ : float
        The rates used.
    matches_ : float
        The estimated number of people on both lists.
    lists_ : tuple of str

    References
    ----------
    Ding and Fienberg (1994). Dual system estimation of census undercount in the presence of matching error. Survey
    Methodology 20(2).
    Di Consiglio and Tuoto (2015). Coverage evaluation on probabilistically linked data. Journal of Official Statistics
    31(3).

    Examples
    --------
    >>> road_deaths = CaptureTables([0, 1108, 1513, 3129], ["police", "registry"])
    >>> round(DingFienberg(alpha=0.8859, beta=0.0009).fit(road_deaths).estimate_.value, 1)
    5571.5
    """

    def __init__(
        self,
        *,
        alpha: Any = None,
        beta: Any = None,
        two_way: bool = True,
        variance: str = "auto",
        n_bootstrap: int = 2000,
        random_state: Any = None,
        lists: Sequence[str] | None = None,
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.two_way = two_way
        self.variance = variance
        self.n_bootstrap = n_bootstrap
        self.random_state = random_state
        self.lists = lists

    def _for_stratum(self, stratum: Any) -> Self:
        model = super()._for_stratum(stratum)
        for name, given in (("alpha", self.alpha), ("beta", self.beta)):
            if isinstance(given, Mapping):
                if stratum not in given:
                    raise ValueError(f"{name} has no entry for the stratum {stratum!r}.")
                setattr(model, name, given[stratum])
        model._common = [not isinstance(given, Mapping) for given in (self.alpha, self.beta)]
        return model

    _common: Sequence[bool] = (False, False)  # whether the other strata use the same α and β

    def _fit(self, distinct: CaptureTables, table_of_draw: Integers, doubts: list[str]) -> Estimate:
        n1, n2, links = two_list_counts(self, distinct)
        ways, method, n_bootstrap = 1 + bool(self.two_way), self.variance, int(self.n_bootstrap)
        exposed = n1 + (ways - 1) * n2
        alpha, beta = self._rates(distinct, links[table_of_draw].mean(), exposed[table_of_draw].mean(), ways)
        from_linker, clerical = self.alpha is None or self.beta is None, bool(alpha.reviewed or beta.reviewed)

        most = np.minimum(n1, n2)
        matches = (links - beta.value * exposed) / (alpha.value - ways * beta.value)
        admissible = (matches > _ROUNDING) & (matches <= most * (1 + _ROUNDING))
        worst = int(admissible.argmin())
        failure = _inadmissible(distinct, alpha, beta, links[worst], matches[worst], most[worst])
        matches = np.where(admissible, np.minimum(matches, most), np.nan)
        size = n1 * n2 / matches
        sampling = size * (n1 - matches) * (n2 - matches) / matches**2
        combine = partial(combine_draws, distinct, table_of_draw, size, sampling, failure, listed=n1 + n2 - matches)
        estimate = combine()
        if method == "analytic" or (method == "auto" and not (from_linker or clerical)):
            estimate = estimate._replace(method=f"{estimate.method}, with the error rates taken as exact")
            if clerical:
                doubts.append(Kind.UNTESTED("variance='analytic' leaves out the doubt from the clerical sample."))
        else:
            rng = np.random.default_rng(seed_sequence(self.random_state))
            rates = alpha.draw(rng, n_bootstrap), beta.draw(rng, n_bootstrap)
            total, lost = np.zeros((2, len(size)))
            for t in np.flatnonzero(admissible):
                sizes = _bootstrap(rng, n1[t], n2[t], matches[t], ways, (alpha.value, beta.value), rates)
                total[t], lost[t] = sizes.var() if len(sizes) else 0, 1 - len(sizes) / n_bootstrap
            estimate = combine(linkage=np.maximum(total - sampling, 0), least=np.maximum(n1, n2))
            if len(size) == 1 and len(sizes):
                estimate = estimate._replace(bounds=PercentileInterval(np.sort(sizes), size[0]), method="bootstrap")
            doubts += _unbounded(lost[table_of_draw].mean())
            slopes = np.array([matches, exposed - ways * matches]) * size / matches / (alpha.value - ways * beta.value)
            shared = np.nanmean(slopes[:, table_of_draw], axis=1) * np.std(rates, axis=1) * self._common
            proviso = ", with the linkage model's error rates taken as right" if from_linker else ""
            estimate = estimate._replace(shared=shared, method=estimate.method + proviso)
        self.alpha_, self.beta_ = alpha.value, beta.value
        self.matches_ = float(np.nanmean(matches[table_of_draw]))
        return with_doubts(estimate, [*doubts, *few_links(links[table_of_draw].mean())])

    def _rates(self, tables: CaptureTables, links: float, exposed: float, ways: int) -> tuple[Proportion, Proportion]:
        alpha, beta = _read_rate("alpha", self.alpha), _read_rate("beta", self.beta)
        if (alpha is None or beta is None) and tables.link_errors is None:
            raise ValueError(
                compose(
                    either("DingFienberg needs alpha and beta", "--model ding-fienberg needs --alpha and --beta"),
                    ", and these tables carry no error rates: only those from ",
                    either("FellegiSunter(method='em')", "--linker fellegi-sunter"),
                    " on two lists without duplicates do. Give both, or use ",
                    either("Petersen", "--model petersen"),
                    " if the tables are draws from a posterior, which already allow for errors.",
                )
            )
        if not links:
            raise NoEstimateError(no_overlap(tables, "No error rates can correct that."))
        if alpha is None or beta is None:
            found, false_links = tables.link_errors or (1, 0)
            derived = _from_linker(found, false_links, links, exposed, ways)
            alpha, beta = alpha or derived[0], beta or derived[1]
        if alpha.value <= ways * beta.value:
            hint = "alpha is the chance that a true match is linked, not that it is missed."
            raise NoEstimateError(
                f"The error rates are inadmissible: alpha={alpha.value:.4g} must be more than "
                f"{'twice ' if ways == 2 else ''}beta={beta.value:.4g}, or links say nothing about matches. "
                f"{'The linkage is too poor to correct: add fields.' if self.alpha is None else hint}"
            )
        return alpha, beta


def _read_rate(name: str, given: Any) -> Proportion | None:
    if isinstance(given, Mapping):
        raise ValueError(f"{name} maps strata to rates, but the capture tables have no strata.")
    return None if given is None else Proportion.read(name, given, "probability", "linked")


def _from_linker(
    found: float, false_links: float, links: float, exposed: float, ways: int
) -> tuple[Proportion, Proportion]:
    """α and β per unmatched record, from the share of matches linked and the number of false links."""
    matches = (links - false_links) / found if found else 0
    unmatched = exposed - ways * matches
    if ways * false_links < _MOST_FALSE_TO_TRUE * found * unmatched:
        return Proportion(found), Proportion(false_links / unmatched)
    if matches > 0 and links - matches <= _SPARE_LINKS:
        # Hardly a record is unmatched, so β means nothing. The false links then offset missed ones.
        return Proportion(min(links / matches, 1)), Proportion(0)
    return Proportion(found), Proportion(false_links / max(unmatched, false_links, _ROUNDING))


def _inadmissible(
    tables: CaptureTables, alpha: Proportion, beta: Proportion, links: float, matches: float, most: float
) -> str:
    cause = (
        f"more than the {most:,.0f} people on the shorter list, so alpha is too low"
        if matches > most
        else "so the false links would be all the links or more, and beta is too high"
    )
    return (
        f"The error rates alpha={alpha.value:.4g} and beta={beta.value:.4g} are inadmissible: with {links:,.0f} links "
        f"between {tables.lists[0]!r} and {tables.lists[1]!r} they imply {matches:,.1f} true matches, {cause}."
    )


def _bootstrap(
    rng: np.random.Generator,
    n1: float,
    n2: float,
    matches: float,
    ways: int,
    fitted: tuple[float, float],
    rates: tuple[Floats, Floats],
) -> Floats:
    """Estimates from lists and links drawn under the fit, each with its own `rates`. Infinite ones are left out."""
    size, (alpha, beta) = n1 * n2 / matches, rates
    first = rng.binomial(round(size), min(n1 / size, 1), len(alpha))
    both, only_second = rng.binomial([first, round(size) - first], min(n2 / size, 1))
    second = both + only_second
    exposed = first + (ways - 1) * second
    links = rng.binomial(both, fitted[0]) + rng.binomial(exposed - ways * both, fitted[1])
    excess, margin = links - beta * exposed, alpha - ways * beta
    finite = (excess > 0) & (margin > 0) & (first > 0) & (second > 0)
    sizes = first[finite] * (second[finite] * margin[finite] / excess[finite]) + size - round(size)
    return np.asarray(np.maximum(sizes, max(n1, n2)))


def _unbounded(share: float) -> Iterator[str]:
    if share >= TAIL_SHARE / 10:
        yield Kind.LEFT_OUT(
            f"In {share:.1%} of the bootstrap's replicates the error rates leave no true match, and so no upper bound "
            "on N. They are left out, so the standard error and the interval's upper end are too low.",
            subject="bootstrap",
        )

"""Huggins and Alho's logistic model of each person's chance of being on each list."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.special import chdtrc

from linkcr._mcmc.sampling import Progress, seed_sequence
from linkcr._population import with_doubts
from linkcr._table_groups import sum_by
from linkcr._utils.messages import compose, either, message_of
from linkcr._utils.typing import Floats
from linkcr._utils.warnings import BAYESIAN_MODEL, Kind
from linkcr.size._conditional import ConditionalFit, ConditionalLikelihood
from linkcr.size._estimate import Estimate, NoEstimateError, combine_draws
from linkcr.size._grouped import GroupedModel, GroupedStack
from linkcr.size._poisson import POOR_FIT
from linkcr.tables import CaptureTables

_MOST_COEFFICIENTS = 500
_RUNAWAY_SE = 100.0  # of a standardised coefficient. A finite maximum gives a few at most, and none gives thousands
_LEAST_SEEN = 1e-6  # a person's chance of being on any list, below which it is on its way to zero
_LEAST_IN_RANGE = 30  # people, so that a range's count of listings is about normal
_HEAVY = 0.1  # the share of N that one person may stand for without a warning, among many


class Logistic(GroupedModel):
    r"""The population size, when lists are independent given what is recorded of each person.

    .. math::

        \operatorname{logit} p_{ij} = a_j + b \cdot x_i, \qquad P_i = 1 - \prod_j (1 - p_{ij}), \qquad
        \hat N = \sum_i 1 / P_i

    is the model of Huggins (1989) and Alho (1990), in which person i, with the covariates :math:`x_i`, is on list j
    with the chance :math:`p_{ij}`. With separate slopes, each list has its own b.

    The coefficients maximise the likelihood given that each person is listed, and N is the Horvitz-Thompson sum over
    those people. Its variance is the sum of (1 - P) / P², plus that from the coefficients. The draws of a stack, and
    the imputations of missing values, are combined by Rubin's rules.

    Parameters
    ----------
    covariates : sequence of str, or mapping of str to kind, optional
        As for `BayesianLogLinear`. A number has one slope, and a category one for each value but the first. Strata
        enter as one more category.
    lists : sequence of str, optional
        Use these lists alone.
    slopes : {"shared", "separate"}, default "shared"
    random_state : int, Generator or SeedSequence, optional
        For the imputation of missing values.
    verbose : bool, optional
        Whether to show progress. By default it is shown on a terminal, for long work.

    Attributes
    ----------
    estimate_ : Estimate
        Its ``coverage`` is that of each list, and its ``by(column)`` and ``by_stratum`` give the groups.
    coefficients_, std_errors_ : Series
        The lists' intercepts and then the slopes, with labels such as ``"intercept[police]"``, ``"age"``,
        ``"sex=m"`` and, for separate slopes, ``"age[police]"``.
    lists_ : tuple of str

    References
    ----------
    Huggins (1989). On the statistical analysis of capture experiments. Biometrika 76(1).
    Alho (1990). Logistic regression in capture-recapture models. Biometrics 46(3).

    Examples
    --------
    >>> table = pd.DataFrame(
    ...     [[1, 0, "f", 20], [0, 1, "f", 20], [1, 1, "f", 80], [1, 0, "m", 90], [0, 1, "m", 90], [1, 1, "m", 30]],
    ...     columns=["census", "survey", "sex", "count"],
    ... )
    >>> estimate = Logistic(["sex"]).fit(table).estimate_
    >>> round(estimate.value), {sex: round(own.value) for sex, own in estimate.by("sex").items()}
    (605, {'f': 125, 'm': 480})
    """

    def __init__(
        self,
        covariates: Any = None,
        lists: Sequence[str] | None = None,
        slopes: str = "shared",
        *,
        random_state: Any = None,
        verbose: bool | None = None,
    ) -> None:
        self.covariates = covariates
        self.lists = lists
        self.slopes = slopes
        self.random_state = random_state
        self.verbose = verbose

    def _fit_tables(self, tables: CaptureTables) -> Estimate:
        shared = self.slopes == "shared"
        entries, doubts = self._complete(tables, np.random.default_rng(seed_sequence(self.random_state)))
        stack = GroupedStack.of(tables, entries)
        design, member = _LogisticDesign.of(stack, shared), _membership(stack)
        n_tables, n_parameters = len(stack.listed), len(design.labels)
        size, variance = np.full((2, n_tables, member.shape[0]), np.nan)
        coefficients, squared_errors = np.full((2, n_tables, n_parameters), np.nan)
        on_lists, start = np.zeros((n_tables, member.shape[0], len(stack.lists))), np.zeros(n_parameters)
        failure, odd = "", dict[str, str]()
        with Progress("Population size", n_tables, self.verbose) as progress:
            for t, (counts, listed) in enumerate(zip(stack.entries.counts, stack.listed, strict=True)):
                progress.advance()
                by_group, present = sum_by(stack.group, stack.on_list.T * counts, len(listed)).T, listed > 0
                on_lists[t], own, listed = member @ by_group, member[:, present], listed[present]
                fit = ConditionalLikelihood(design.columns[present], design.place).fit(listed, by_group[present], start)
                runaway = design.sources_of(np.diag(fit.covariance))
                if fit.seen.min() < _LEAST_SEEN:
                    failure = failure or _no_estimate(runaway)
                    continue
                start = start if runaway else fit.coefficients
                odd = _fit_doubts(fit, listed, runaway) | odd
                if np.isnan(size[:t, 0]).all():  # one table is enough for a test
                    doubts += _nonlinearity_doubts(stack, present, fit, listed, by_group[present].sum(axis=1))
                slope = own @ (listed[:, None] * fit.slope)
                size[t] = own @ (listed / fit.seen)
                variance[t] = own.power(2) @ (listed * (1 - fit.seen) / fit.seen**2)
                variance[t] += (slope @ fit.covariance * slope).sum(axis=1)
                coefficients[t] = design.unscale @ fit.coefficients
                squared_errors[t] = (design.unscale @ fit.covariance * design.unscale).sum(axis=1)

        owed, self._divisions_ = stack.owed_to_linkage().tolist(), stack.divisions

        def combined(row: int) -> Estimate:
            listed = (member[[row]] @ stack.listed.T)[0]
            estimate = combine_draws(
                stack.pooled,
                stack.table_of_draw,
                size[:, row],
                variance[:, row].clip(0),
                failure,
                listed=listed,
                on_lists=on_lists[:, row],
            )
            imputed = (1 - owed[row]) * estimate._linkage
            return estimate._replace(sampling=estimate._sampling + imputed, linkage=estimate._linkage - imputed)

        try:
            total = combined(0)
        except NoEstimateError as error:
            raise NoEstimateError(compose(message_of(error), *(compose(" ", own) for own in doubts))) from None
        total = total._replace(**stack.divide(map(combined, range(1, member.shape[0]))))
        kept = stack.table_of_draw[~np.isnan(size[stack.table_of_draw, 0])]
        between = (1 + 1 / len(kept)) * coefficients[kept].var(axis=0, ddof=1) if len(kept) > 1 else 0
        self.coefficients_ = pd.Series(coefficients[kept].mean(axis=0), design.labels, name="coefficient")
        self.std_errors_ = pd.Series(
            np.sqrt(squared_errors[kept].mean(axis=0) + between), design.labels, name="std_error"
        )
        return with_doubts(total, [*doubts, *odd.values()])


@dataclass(frozen=True, eq=False)
class _LogisticDesign:
    """Standardised `columns`, and the matrix that turns their coefficients into those of the columns as given."""

    columns: Floats
    place: np.ndarray
    unscale: Floats
    labels: list[str]
    sources: list[str | None]  # the covariate of each coefficient

    @classmethod
    def of(cls, stack: GroupedStack, shared: bool) -> "_LogisticDesign":
        lists, people = stack.lists, stack.listed.mean(axis=0)
        columns, labels = [np.ones(len(people))], [f"intercept[{name}]" for name in lists]
        sources: list[str | None] = [None]
        for covariate, codes in stack.factors():
            used, name = np.unique(codes).tolist(), covariate.name
            if (len(columns) + (0 if covariate.is_number else len(used))) * (
                1 if shared else len(lists)
            ) > _MOST_COEFFICIENTS:
                raise NoEstimateError(
                    compose(
                        f"With {len(used):,} values of {name!r}, ",
                        either("Logistic", "--model logistic"),
                        f" would have over {_MOST_COEFFICIENTS} coefficients. Merge values, or pool them with ",
                        BAYESIAN_MODEL,
                        ".",
                    )
                )
            own = {f"{name}={covariate.values[code]}": codes == code for code in used[1:] if not covariate.is_number}
            if covariate.is_number and len(used) > 1:
                own = {name: np.array(covariate.values, float)[codes]}
            columns, sources = [*columns, *own.values()], [*sources, *[name] * len(own)]
            labels += own if shared else [f"{label}[{on}]" for label in own for on in lists]

        given = np.column_stack(columns).astype(float)
        centre = np.append(0, np.average(given[:, 1:], axis=0, weights=people))
        scale = np.sqrt(np.average((given - centre) ** 2, axis=0, weights=people))
        standard = (given - centre) / scale
        remainder = np.abs(np.diag(linalg.qr(standard * np.sqrt(people / people.sum())[:, None], mode="r")[0]))
        if len(dependent := np.flatnonzero(np.pad(remainder, (0, len(scale) - len(remainder))) < 1e-7)):
            raise NoEstimateError(
                f"The covariate {sources[dependent[0]]!r} follows from the others, or from the strata, so their slopes "
                "cannot be told apart. Leave one out."
            )
        place = np.arange(len(columns) * len(lists)).reshape(len(columns), -1)
        if shared:
            place[1:] = len(lists) + np.arange(len(columns) - 1)[:, None]
        unscale = np.zeros((len(labels), len(labels)))
        unscale[place, place] = 1 / scale[:, None]
        unscale[place[0], place[1:]] = -(centre / scale)[1:, None]
        by_place = dict(zip(place.ravel().tolist(), np.repeat(np.array(sources, object), len(lists)), strict=True))
        return cls(standard, place, unscale, labels, list(by_place.values()))

    def sources_of(self, variances: Floats) -> list[str]:
        """The covariates whose coefficients have no finite estimate."""
        runaway = (name for name, own in zip(self.sources, variances, strict=True) if not 0 < own < _RUNAWAY_SE**2)
        return list(filter(None, dict.fromkeys(runaway)))


def _membership(stack: GroupedStack) -> sparse.csr_array:
    """Of shape (sums, groups): each group's weight in N, and then in each value of each division."""
    groups = np.arange(len(stack.keys))
    parts = [sparse.coo_array((own.weight, (own.code, groups))) for own in stack.divisions]
    return sparse.vstack([sparse.coo_array(stack.weight[None]), *parts], format="csr")


def _no_estimate(runaway: list[str]) -> str:
    where = f" at some values of {' and '.join(map(repr, runaway))}" if runaway else ""
    return compose(
        f"There is no estimate: the fit puts the chance of being listed at zero{where}. Either nobody like those "
        "people is on two lists, or a number is extreme. Merge values, or pool them with ",
        BAYESIAN_MODEL,
        ".",
    )


def _fit_doubts(fit: ConditionalFit, listed: Floats, runaway: list[str]) -> dict[str, str]:
    """The message of each kind of doubt."""
    doubts: dict[str, str] = {}
    if runaway:
        doubts["separation"] = Kind.ODD_GROUP(
            f"The coefficients of {' and '.join(map(repr, runaway))} have no finite estimate (perfect separation): at "
            "some values, a list holds everyone or nobody. The fit takes that for certain, so the interval is too "
            "narrow. Merge values, or pool them with ",
            BAYESIAN_MODEL,
            ".",
        )
    if listed.sum() > 10 / _HEAVY and (most := 1 / fit.seen.min()) > _HEAVY * (listed @ (1 / fit.seen)):
        doubts["weight"] = Kind.ODD_GROUP(
            f"One person stands for {most:,.0f}, over {_HEAVY:.0%} of the estimate, because the slopes give them "
            "almost no chance of being listed. Look for a wrong or extreme value, or cut the numbers into bands."
        )
    return doubts


def _nonlinearity_doubts(
    stack: GroupedStack, present: Any, fit: ConditionalFit, listed: Floats, listings: Floats
) -> Iterator[str]:
    """For each number, how often its ranges are listed against what the fit expects (Hosmer and Lemeshow 1980)."""
    for covariate, codes in stack.factors():
        holders = np.bincount(codes[present], listed)
        ranges = np.unique((np.cumsum(holders) - holders / 2) // _LEAST_IN_RANGE, return_inverse=True)[1][
            codes[present]
        ]
        expected, variance = (np.bincount(ranges, listed * own) for own in fit.times)
        told = variance > 1
        statistic = ((np.bincount(ranges, listings) - expected)[told] ** 2 / variance[told]).sum()
        if covariate.is_number and told.sum() > 2 and chdtrc(told.sum() - 2, statistic) < POOR_FIT:
            yield Kind.MISFIT(
                f"The chance of being listed does not follow a straight line in {covariate.name!r}, so the estimate "
                "may be far off. If its numbers only name places, ",
                either("say that it is a category", "give it as --covariate COLUMN=category"),
                "; otherwise cut it into bands.",
            )

"""Poisson log-linear models of the capture table."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from linkcr._mcmc.sampling import Progress, run_parallel, seed_sequence
from linkcr._population import LARGEST_SIZE, TAIL_SHARE, with_doubts
from linkcr._utils.messages import compose, either, message_of
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import BAYESIAN_MODEL, Kind
from linkcr.size._base import SizeModel
from linkcr.size._estimate import Estimate, NoEstimateError, PercentileInterval, combine_draws
from linkcr.size._families import NAMES, family
from linkcr.size._hierarchical import HierarchicalSearch, design_of, label, read_terms
from linkcr.size._poisson import (
    FITTED,
    OUTCOMES,
    POOR_FIT,
    UNIDENTIFIED,
    PoissonFit,
    ProfileInterval,
    fit_poisson,
    saturated_deviance,
)
from linkcr.tables import CaptureTables

_BATCH = 250  # tables, whose searches start from each other's results
_RIVAL_MARGIN = 2.0  # a smaller difference in AIC or BIC is no evidence for either model


class LogLinear(SizeModel):
    r"""The population size under a log-linear model, fitted to the observed cells by maximum likelihood.

    .. math::

        n_h \sim \operatorname{Poisson}(\mu_h), \qquad \log \mu_h = \beta_0 + \sum_T \beta_T \prod_{j \in T} h_j, \qquad
        \hat N = n + e^{\hat\beta_0}

    is Fienberg's (1972) model of the count of each capture pattern h, for n people listed. The terms T are sets of
    lists. The named models are as in Baillargeon and Rivest (2007): those of heterogeneity have a function of the
    number of lists that h is on, in place of interactions.

    A term on whose lists nobody is together gets the coefficient minus infinity, and the other cells are fitted. A
    model whose maximum does not exist even so, or that is not identified, raises an error that says which; a search
    ranks it last.

    Parameters
    ----------
    model : str or sequence of terms, default "Mt"
        ``"M0"``, ``"Mt"``, ``"Mb"``, ``"Mbh"``; ``"Mh"`` or ``"Mth"`` followed by ``"Chao"``, ``"Poisson2"``,
        ``"Darroch"`` or ``"Gamma3.5"``, with any number; the lists that depend on each other, such as
        ``[["a", "b"], ["b", "c"]]``; or ``"aic"`` or ``"bic"``, to choose among the hierarchical models in each draw.
        The search tries them all for up to five lists, and is stepwise for six to twelve.
    lists : sequence of str, optional
        Use these lists alone. ``"Mb"`` and ``"Mbh"`` take them to be in order of time.
    verbose : bool, optional
        Whether to show progress. By default it is shown on a terminal, for long work.
    interval : {"fitted", "bootstrap"}, default "fitted"
        ``"fitted"`` takes the model that was fitted for certain. ``"bootstrap"`` draws the population anew from the
        fit, and repeats any search each time, so that the interval allows for the choice of model.
    n_bootstrap : int, default 500
    random_state : int, Generator or SeedSequence, optional
        For the bootstrap.

    Attributes
    ----------
    estimate_ : Estimate
        For one table its interval is from the profile likelihood, except under ``"Mb"`` and ``"Mbh"``.
    model_ : str
        The model fitted; after a search of a stack, the one chosen most often.
    models_ : DataFrame
        The models tried, best first, with columns ``estimate``, ``std_error``, ``deviance``, ``df``, ``aic``, ``bic``,
        ``status`` and ``chosen``, the share of draws. For a stack, the figures are those of its most central table.
    lists_ : tuple of str

    References
    ----------
    Baillargeon and Rivest (2007). Rcapture: loglinear models for capture-recapture in R. JSS 19(5).
    Chan, Silverman and Vincent (2021). Multiple systems estimation for sparse capture data. JASA 116(535).
    Cormack (1992). Interval estimation for mark-recapture studies of closed populations. Biometrics 48(2).
    Fienberg (1972). The multiple recapture census for closed populations and incomplete 2^k contingency tables.
    Biometrika 59(3).
    Silverman, Chan and Vincent (2024). Bootstrapping multiple systems estimates to account for model selection.
    Statistics and Computing 34.

    Examples
    --------
    >>> from linkcr.datasets import load_kosovo
    >>> model = LogLinear(model=[["EXH", "ABA", "OSCE"], ["EXH", "OSCE", "HRW"]]).fit(load_kosovo())
    >>> round(model.estimate_.value), round(model.estimate_.std_error)
    (12741, 1601)
    """

    def __init__(
        self,
        *,
        model: Any = "Mt",
        lists: Sequence[str] | None = None,
        verbose: bool | None = None,
        interval: str = "fitted",
        n_bootstrap: int = 500,
        random_state: Any = None,
    ) -> None:
        self.model = model
        self.lists = lists
        self.verbose = verbose
        self.interval = interval
        self.n_bootstrap = n_bootstrap
        self.random_state = random_state

    def _fit(self, distinct: CaptureTables, table_of_draw: Integers, doubts: list[str]) -> Estimate:
        resamples = self.interval == "bootstrap"
        n_bootstrap = int(self.n_bootstrap)
        share = np.bincount(table_of_draw) / len(table_of_draw)
        searching = isinstance(self.model, str) and self.model.lower() in ("aic", "bic")
        tables = distinct.counts[:, 1:].astype(float)
        central_first = np.argsort(((tables - share @ tables) ** 2).sum(axis=1), kind="stable")
        lists, ordered = distinct.lists, tables[central_first]

        def fits(batch: Floats, complete: bool) -> Iterator[tuple[str, PoissonFit, Callable[[], Any]]]:
            return self._search(batch, lists, complete) if searching else self._fit_given(batch, lists)

        with Progress("Population size", len(tables), self.verbose) as progress:

            def outcome(name: str, fit: PoissonFit) -> tuple[str | None, float, float, str]:
                progress.advance()
                if fit.outcome == FITTED and fit.size < LARGEST_SIZE:
                    return name, fit.size, fit.variance, ""
                subject = "every model tried" if searching else f"the model {name}"
                return None, math.nan, math.nan, _failure(subject, fit, lists)

            # The most central table that has an estimate is described in full.
            rows, central, models = [], None, pd.DataFrame()
            for name, fit, tried in fits(ordered, True):
                rows.append(outcome(name, fit))
                if rows[-1][0] is not None:
                    central, models = fit, tried()
                    break
            batches = [ordered[first : first + _BATCH] for first in range(len(rows), len(ordered), _BATCH)]
            for found in run_parallel(lambda batch: [outcome(*own[:2]) for own in fits(batch, False)], batches, None):
                rows += found
        *columns, failures = zip(*rows, strict=True)
        names, size, variance = (np.array(column)[np.argsort(central_first)] for column in columns)
        failure = next(filter(None, failures), "")
        try:
            estimate = combine_draws(distinct, table_of_draw, size, variance, failure)
        except NoEstimateError as error:
            raise NoEstimateError(compose(message_of(error), *(compose(" ", own) for own in doubts))) from None
        assert central is not None
        if resamples:
            resampled = _resample(tables, size, table_of_draw, n_bootstrap, seed_sequence(self.random_state))
            with Progress("Bootstrap", n_bootstrap, self.verbose) as progress:
                replicates = np.array([outcome(*own[:2])[1] for own in fits(resampled, False)])
            estimate = _bootstrapped(estimate, replicates)
            doubts += _lost_replicates(float(np.isnan(replicates).mean()))
        elif len(tables) == 1 and names[0] not in ("Mb", "Mbh"):
            estimate = estimate._replace(bounds=ProfileInterval(central), method="profile likelihood")
        chosen = pd.Series(share).groupby(names).sum()
        self.model_ = str(chosen.idxmax())
        self.models_ = models.assign(chosen=chosen.reindex(models.index, fill_value=0.0))
        rivals = _rivals(models, self.model.lower(), estimate, len(lists), resamples) if searching else ()
        return with_doubts(estimate, [*doubts, *_misfit(models), *rivals])

    def _fit_given(self, tables: Floats, lists: tuple[str, ...]) -> Iterator[tuple[str, PoissonFit, Callable[[], Any]]]:
        """For each table: the model's name, its fit, and a function that lists the models tried."""
        if isinstance(self.model, Iterable) and not isinstance(self.model, str | bytes | Mapping):
            terms = read_terms(self.model, lists)
            found: Any = label(terms, lists), partial(fit_poisson, design_of(terms, len(lists)))
        else:
            found = family(self.model, len(lists)) if isinstance(self.model, str) else None
        if found is None:
            raise ValueError(
                compose(
                    either("model", "--loglinear"),
                    f" must be {NAMES}, 'aic', 'bic'",
                    either(", or a sequence of terms", ""),
                    f"; got {self.model!r}.",
                )
            )
        name, fit_table = found
        for counts in tables:
            fit = fit_table(counts)
            row = np.array([[fit.outcome], [fit.design.shape[1]], [fit.deviance], [fit.size], [fit.variance]])
            yield name, fit, partial(_listing, counts, [name], *row)

    def _search(
        self, tables: Floats, lists: tuple[str, ...], complete: bool
    ) -> Iterator[tuple[str, PoissonFit, Callable[[], Any]]]:
        search, criterion = HierarchicalSearch(len(lists)), self.model.lower()
        for counts in tables:
            cost = 2.0 if criterion == "aic" else math.log(counts.sum())
            found = search.run(counts, cost, complete=complete)
            best = found.best(cost)
            complete &= best is None
            terms = found.models[-1 if best is None else best]

            def tried(counts: Floats = counts, found: Any = found, best: Any = best) -> pd.DataFrame:
                names = [label(model, lists) for model in found.models]
                columns = found.outcome, found.n_parameters, found.deviance, found.size, found.variance
                listing = _listing(counts, names, *columns)
                return listing.iloc[np.lexsort((listing[criterion], listing.index != names[best]))]

            yield label(terms, lists), fit_poisson(design_of(terms, len(lists)), counts), tried


def _listing(
    counts: Floats, names: list[str], outcome: Any, n_parameters: Any, deviance: Floats, size: Floats, variance: Floats
) -> pd.DataFrame:
    unpenalised = deviance + saturated_deviance(counts)
    columns = {
        "estimate": size,
        "std_error": np.sqrt(variance),
        "deviance": deviance,
        "df": len(counts) - n_parameters.astype(int),
        "aic": unpenalised + 2 * n_parameters,
        "bic": unpenalised + math.log(counts.sum()) * n_parameters,
        "status": np.array(OUTCOMES)[outcome.astype(int)],
    }
    return pd.DataFrame(columns, pd.Index(names, name="model"))


def _failure(subject: str, fit: PoissonFit, lists: tuple[str, ...]) -> str:
    empty = np.flatnonzero(fit.counts == 0) + 1
    shown = sorted(empty[:4096].tolist(), key=int.bit_count)[:3]
    cells = ", or ".join(" and ".join(repr(n) for k, n in enumerate(lists) if cell >> k & 1) for cell in shown)
    gaps = f" The table has {len(empty):,} empty cells: nobody is on just {cells}." if len(empty) else ""
    if fit.outcome == UNIDENTIFIED:
        return (
            f"There is no estimate, because {subject} is not identified: the cells that can be observed on "
            f"{len(lists)} lists do not determine its {fit.design.shape[1]} parameters.{gaps} Use a simpler model."
        )
    if fit.outcome == FITTED:
        return f"Under {subject} the estimate is over {LARGEST_SIZE:.0e}, which is no estimate.{gaps}"
    verdict = "could not be found" if OUTCOMES[fit.outcome] == "not converged" else "does not exist"
    return compose(
        f"The maximum likelihood estimate {verdict} under {subject}: the fit keeps improving as a parameter runs to "
        f"the end of its range.{gaps} Use a simpler model, or ",
        either("GraphicalModels", "--model graphical"),
        ".",
    )


def _misfit(models: pd.DataFrame) -> Iterator[str]:
    best = models.iloc[0]
    if best.df > 0 and chdtrc(best.df, best.deviance) < POOR_FIT:
        yield Kind.MISFIT(
            f"The model {best.name} fits the table badly (deviance {best.deviance:,.1f} on {best.df:,} degrees of "
            "freedom), so its estimate may be far off and its interval is too narrow. Allow for more dependence "
            "between the lists."
        )


def _resample(tables: Floats, size: Floats, table_of_draw: Integers, n: int, seed: np.random.SeedSequence) -> Floats:
    """`n` bootstrap tables. Each lists a random draw's estimated population anew, at the rates of its table."""
    rng = np.random.default_rng(seed)
    chosen = rng.choice(table_of_draw[~np.isnan(size[table_of_draw])], n)
    listed = tables.sum(axis=1)[chosen]
    seen = rng.binomial(np.rint(size[chosen]).astype(np.int64), np.minimum(listed / size[chosen], 1)).clip(1)
    return rng.multinomial(seen, tables[chosen] / listed[:, None]).astype(float)


def _bootstrapped(estimate: Estimate, sizes: Floats) -> Estimate:
    """The estimate with the spread and the interval of the replicates, of which NaN marks those without one."""
    found = np.sort(sizes[~np.isnan(sizes)]).clip(estimate._least)
    if len(found) < len(sizes) / 2:
        raise NoEstimateError("Most of the bootstrap's replicates have no estimate: the table is too sparse for it.")
    # A few replicates can be almost infinite, so the variance is that of a normal with the same 95% interval.
    variance = (np.ptp(np.quantile(found, [TAIL_SHARE, 1 - TAIL_SHARE])) / 2 / ndtri(1 - TAIL_SHARE)) ** 2
    sampling = float(max(variance - estimate._linkage, 0))
    return estimate._replace(sampling=sampling, bounds=PercentileInterval(found, estimate.value), method="bootstrap")


def _lost_replicates(lost: float) -> Iterator[str]:
    if lost >= TAIL_SHARE:
        yield Kind.LEFT_OUT(
            f"{lost:.0%} of the bootstrap's replicates have no estimate. They are left out, so the interval's upper "
            "end is probably too low.",
            subject="bootstrap",
        )


def _rivals(models: pd.DataFrame, criterion: str, estimate: Estimate, n_lists: int, resampled: bool) -> Iterator[str]:
    close = models.estimate[models[criterion] <= models[criterion].iloc[0] + _RIVAL_MARGIN]
    low, high = estimate.interval()
    if not resampled and (close.min() < low or close.max() > high):
        yield Kind.UNTESTED(
            f"The interval leaves out the doubt about the model: {len(close):,} models are within {_RIVAL_MARGIN:g} "
            f"of the best {criterion.upper()}, and their estimates run from {close.min():,.0f} to {close.max():,.0f}. "
            "Allow for the choice with ",
            either("interval='bootstrap'", "--bootstrap"),
            ", or keep every term with ",
            BAYESIAN_MODEL,
            ".",
            subject="choice",
        )
    if n_lists > 2 and models.df.iloc[0] == 0:
        others = models.estimate.iloc[1:].dropna()
        span = f" Simpler models give {others.min():,.0f} to {others.max():,.0f}." if len(others) else ""
        yield Kind.UNTESTED(
            "The chosen model has a parameter for every cell, so its fit cannot be checked, and the estimate rests "
            f"wholly on there being no interaction among all {n_lists} lists.{span} ",
            BAYESIAN_MODEL,
            " allows for one.",
        )

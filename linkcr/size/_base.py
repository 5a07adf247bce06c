"""What the size models share: reading their input, strata, and the doubts that a table raises under any model."""

import copy
from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from linkcr._mcmc.sampling import Progress, run_parallel, seed_sequence
from linkcr._population import TAIL_SHARE, SizePosterior, share_without_overlap, total_size, with_doubts
from linkcr._utils.arguments import check_arguments
from linkcr._utils.messages import compose, either, message_of, private
from linkcr._utils.typing import Integers
from linkcr._utils.warnings import POOL, Kind, collected_warnings, name_strata, warn
from linkcr.size._estimate import Estimate, NoEstimateError, listed_only, total_estimate
from linkcr.tables import CaptureTables

_MOST_LISTED = 10**10  # beyond this, rounding spoils the likelihoods
#: The largest share of the people listed that may be in strata without an estimate. Those strata count only their
#: listed people, which lowers the total, so with more the total is refused.
_MOST_UNESTIMATED = 0.1
#: The most draws within which the strata's posteriors are added, for a model without `max_tables`. A posterior is held
#: for each draw and stratum, and this is the default of `max_tables` in the other models.
_MOST_SUMMED = 200


class SizeModel(BaseEstimator):
    """A size model implements `_fit`, and sees each distinct table of one stratum once."""

    lists: Iterable[str] | None
    _is_bayesian = False
    _keeps_draws = False  # whether the posterior is to hold that of each draw, for a total over strata

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit the model to one table, or average it over a stack of them.

        With strata, the result is their total within each draw, and their own results are in its ``by_stratum``.
        `BayesianLogLinear` and `Logistic` fit them together. Other models fit each apart, and keep the fitted models,
        with every other attribute, in ``by_stratum_``.

        Parameters
        ----------
        X : CaptureTables or data frame
            A frame has one 0/1 column for each list and an optional ``count`` column.
        y : None
            Ignored.
        """
        for message in self._fit_quietly(X):
            warn(message)
        return self

    def _fit_quietly(self, X: Any) -> tuple[str, ...]:
        """Fit, and return the warnings instead of raising them."""
        self._validate_params()
        with collected_warnings(hold=True) as about_input:
            tables = self._read(X)
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)  # a fit with strata and one without set different attributes
        result, about_frame = self._fit_tables(tables), X._doubts if isinstance(X, CaptureTables) else ()
        self._result = result._replace(warnings=tuple(dict.fromkeys([*about_frame, *about_input, *result.warnings])))
        self.lists_ = tables.lists
        return (*about_input, *result.warnings)

    def _validate_params(self) -> None:
        """Check all that does not depend on the data."""
        check_arguments(self)

    @property
    def _result(self) -> Any:
        return vars(self).get("posterior_") or vars(self)["estimate_"]

    @_result.setter
    def _result(self, result: Any) -> None:
        setattr(self, "posterior_" if isinstance(result, SizePosterior) else "estimate_", result)

    def _read(self, X: Any) -> CaptureTables:
        return read_tables(X, self.lists)

    def _fit_tables(self, tables: CaptureTables) -> SizePosterior | Estimate:
        result = self._fit_strata(tables) if tables.by_stratum else self._fit_stack(tables)
        # The median is taken from the draws, since the strata's medians do not add up.
        return result if isinstance(result, Estimate) else result._replace(listed=median_of(tables._weighted_listed))

    def _fit_stack(self, tables: CaptureTables) -> SizePosterior | Estimate:
        _, first, table_of_draw = np.unique(tables._occupied, axis=0, return_index=True, return_inverse=True)
        result = self._fit(tables._take(first), table_of_draw.ravel(), list(table_doubts(tables)))
        if isinstance(result, Estimate):
            return result
        return result._replace(unbounded_share=min(result.unbounded_share + share_without_overlap(tables), 1))

    def _for_stratum(self, stratum: Any) -> Self:
        """An unfitted model for one stratum."""
        return copy.copy(self)

    def _fit_strata(self, tables: CaptureTables) -> SizePosterior | Estimate:
        # Replicates that impute a stratum move people between the strata, so their draws depend on each other.
        varying = [part for part in (tables.by_stratum or {}).values() if np.ptp(part._occupied, axis=0).any()]
        within_draws = len(varying) > 1 and not tables._independent_strata
        within_draws |= not all(part._listed.all() for part in varying)
        if within_draws and self._is_bayesian:
            most = getattr(self, "max_tables", _MOST_SUMMED)
            tables = tables._take(np.unique(np.arange(most) * len(tables) // most))
        strata, weights = tables.by_stratum or {}, tables.weights
        listed = {key: part._listed.mean() * (weights[key] if weights else 1) for key, part in strata.items()}
        occupied = {key: part for key, part in strata.items() if listed[key]}
        models, failures = self._fit_each(occupied, within_draws)

        def describe(keys: Iterable[Any]) -> str:
            share = sum(listed[key] for key in keys) / sum(listed.values())
            return compose("In ", name_strata(list(keys), len(strata)), f", with {share:.1%} of the people listed,")

        doubts = list(empty_strata_doubts(tables))
        if failures:
            first, cause = next(iter(failures.items()))
            lack = compose(describe(failures), " there is no estimate. In ", private(repr(first)), ": ", cause)
            if sum(listed[key] for key in failures) > _MOST_UNESTIMATED * sum(listed.values()):
                raise NoEstimateError(compose(lack, " ", POOL))
            doubts.append(Kind.LEFT_OUT(lack, " The total counts only the people listed there, so it is too low."))
        total: Any
        if hasattr(next(iter(models.values())), "posterior_"):
            total = total_size({key: model.posterior_ for key, model in models.items()}, weights)
            if unbounded := [key for key, part in occupied.items() if share_without_overlap(_present_draws(part))]:
                doubts.append(
                    Kind.SMALL_STRATA(
                        describe(unbounded),
                        " the lists may have no overlap. Their sizes come from the prior, and can decide the upper "
                        "end and the mean of the total. ",
                        POOL,
                    )
                )
        else:
            parts = {key: models[key].estimate_ if key in models else listed_only(occupied[key]) for key in occupied}
            total = total_estimate(parts, weights, within_draws=within_draws)
        for key, model in models.items():
            model._result = total.by_stratum[key]  # which no longer holds the posterior of each draw
        self.by_stratum_ = models
        return with_doubts(total, doubts)

    def _fit_each(self, strata: dict[Any, CaptureTables], within_draws: bool) -> tuple[dict[Any, Any], dict[Any, str]]:
        """The fitted model of each stratum, and the reason for each that has none."""
        seeds = seed_sequence(getattr(self, "random_state", 0)).spawn(len(strata))
        with Progress("Population size by stratum", len(strata), getattr(self, "verbose", None)) as progress:

            def fit_one(task: tuple[Any, CaptureTables, np.random.SeedSequence]) -> Self | str:
                key, part, seed = task
                model = self._for_stratum(key)
                model._keeps_draws = within_draws
                own = {"random_state": seed, "verbose": False, "lists": None} | ({"n_jobs": 1} if seeds[1:] else {})
                model.set_params(**{name: value for name, value in own.items() if hasattr(model, name)})
                try:
                    present = part._listed > 0
                    model._fit_quietly(_present_draws(part))
                    if not present.all():
                        model._result = model._result._spread_over(present)
                except NoEstimateError as error:
                    return message_of(error)
                except ValueError as error:
                    raise ValueError(compose("In stratum ", private(repr(key)), ": ", message_of(error))) from error
                finally:
                    progress.advance()
                return model

            tasks = list(zip(strata, strata.values(), seeds, strict=True))
            found = dict(zip(strata, run_parallel(fit_one, tasks, getattr(self, "n_jobs", None)), strict=True))
        failures = {key: cause for key, cause in found.items() if isinstance(cause, str)}
        return {key: model for key, model in found.items() if key not in failures}, failures

    def _fit(self, distinct: CaptureTables, table_of_draw: Integers, doubts: list[str]) -> SizePosterior | Estimate:
        """Return the result, with the `doubts` about the tables among its warnings. Set any other fitted attribute."""
        raise NotImplementedError


def tables_of(subject: Any) -> Any:
    """The capture tables of a fitted linker or of its posterior. Anything else stands for itself."""
    if hasattr(type(subject), "fit_transform"):
        check_is_fitted(subject)
        subject = subject.posterior_
    return subject.tables() if hasattr(type(subject), "tables") else subject


def read_tables(X: Any, lists: Iterable[str] | None, covariates: Any = None) -> CaptureTables:
    """The tables of the chosen `lists`, checked for a size model. `covariates` names a frame's other columns."""
    if isinstance(X, CaptureTables):
        tables = X if lists is None else X.select(lists)
    else:
        tables = CaptureTables.from_frame(X, lists, covariates)
    if len(tables.lists) < 2:
        raise ValueError(
            f"A population size needs at least two lists; got only {tables.lists[0]!r}. "
            "One list cannot say how many people it missed."
        )
    listed = tables._listed
    if listed.min() == 0:
        raise ValueError(f"The capture table is empty: nobody is on any of {', '.join(map(repr, tables.lists))}.")
    if listed.max() > _MOST_LISTED:
        raise ValueError(f"The capture table counts {listed.max():,} people; the limit is {_MOST_LISTED:,}.")
    return tables


def _present_draws(stratum: CaptureTables) -> CaptureTables:
    """The draws in which the stratum has anyone. In the others its size is zero, and not unknown."""
    return stratum if stratum._listed.all() else stratum._take(np.flatnonzero(stratum._listed))


def median_of(by_draw: NDArray[Any]) -> float:
    """The median that is itself the value of some draw."""
    return float(np.quantile(by_draw, 0.5, method="inverted_cdf"))


def empty_strata_doubts(tables: CaptureTables) -> Iterator[str]:
    strata = tables.by_stratum or {}
    if empty := [key for key, part in strata.items() if not part._listed.any()]:
        named = name_strata(empty, len(strata))
        yield Kind.LEFT_OUT("Nobody is on these lists in ", named, ". The total leaves them out.")


def table_doubts(tables: CaptureTables) -> Iterator[str]:
    for holds, message in _oddities(tables):
        if holds.all():
            yield message
        elif holds.mean() >= TAIL_SHARE:
            yield compose(f"In {holds.sum():,} of {len(holds):,} draws of the linkage: ", message)


def _oddities(tables: CaptureTables) -> Iterator[tuple[NDArray[np.bool_], str]]:
    """For each oddity, the draws in which it holds and what to say."""
    cells, counts = tables._cells, tables._occupied
    member = {name: (cells >> k) & 1 for k, name in enumerate(tables.lists)}
    on_several = np.bitwise_count(cells) > 1
    size = {name: counts @ on for name, on in member.items()}
    overlap = tables._has_overlap
    listed = counts.sum(axis=1)
    for name in tables.lists:
        yield (
            size[name] == 0,
            Kind.ODD_OVERLAP(
                f"The list {name!r} is empty, so it says nothing about N. ",
                either("Leave it out with lists=", "Leave it out by naming each of the others with --list"),
                ".",
                subject=("empty", name),
            ),
        )
    yield (
        ~overlap,
        Kind.NO_UPPER_BOUND(
            "The lists have no overlap: nobody is on more than one, so the data give N no upper bound. Any estimate "
            "or interval comes from the prior or the method, and should not be reported."
        ),
    )
    for name, on in member.items():
        yield (
            overlap & (size[name] > 0) & (counts @ (on * on_several) == 0),
            Kind.ODD_OVERLAP(
                f"The list {name!r} has no overlap with any other. If it covers another population, or failed to "
                "link, N is overestimated.",
                subject=("apart", name),
            ),
        )
    copied = np.zeros(len(tables), bool)
    for one, other in combinations(tables.lists, 2):
        same = (size[one] > 0) & (counts @ (member[one] ^ member[other]) == 0)
        copied |= same
        yield (
            same,
            Kind.ODD_OVERLAP(
                f"The lists {one!r} and {other!r} have complete overlap: they hold exactly the same people. If one is "
                "a copy of the other, N is underestimated and its interval is too narrow.",
                subject=("same", one, other),
            ),
        )
    for name in tables.lists:
        yield (
            overlap & ~copied & (size[name] == listed),
            Kind.ODD_OVERLAP(
                f"The list {name!r} has complete overlap with the others: it holds everyone listed. If it was "
                "compiled from them, N is underestimated and its interval is too narrow.",
                subject=("whole", name),
            ),
        )

"""What a linker returns: draws of who is who."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from linkcr._mcmc.sampling import MAX_R_HAT, diagnose
from linkcr._mcmc.threads import dot
from linkcr._population import share_without_overlap
from linkcr._utils.extras import require
from linkcr._utils.html import card
from linkcr._utils.messages import argument
from linkcr._utils.validation import check_integer, check_number
from linkcr._utils.warnings import Kind, with_warnings
from linkcr.compare import COPIES
from linkcr.linkage.results.decision import Decision, assess, choose_thresholds, link_above
from linkcr.linkage.results.draws import Draws
from linkcr.linkage.results.review import rank_for_review
from linkcr.tables import CaptureTables

if TYPE_CHECKING:
    from linkcr._population import SizePosterior

_DIAGNOSED_CELLS = 15  # the largest overlaps, which is all of them for up to four lists
LEAST_ESS = 100  # a quarter of the aim, so that a run which just misses that is not warned of
_MISFIT = 1.25  # the summary's "misjudged by a quarter"


def count_traces(tables: CaptureTables, n_chains: int) -> dict[str, NDArray[np.int64]]:
    """The number of people listed, and the largest overlaps, as (chains, draws) traces."""
    counts = tables.counts.reshape(n_chains, -1, tables.counts.shape[1])
    traces = {"listed": counts.sum(axis=2)}
    totals = tables.counts.sum(axis=0)
    overlaps = [cell for cell in np.flatnonzero(totals).tolist() if cell.bit_count() > 1]
    for cell in sorted(sorted(overlaps, key=lambda cell: -totals[cell])[:_DIAGNOSED_CELLS]):
        traces[" & ".join(name for k, name in enumerate(tables.lists) if cell >> k & 1)] = counts[:, :, cell]
    return traces


def unsettled(diagnostics: pd.DataFrame, least_ess: float) -> pd.DataFrame:
    """The counts on which chains disagree or say too little. One that is fixed to within a person does not matter."""
    doubtful = (diagnostics.r_hat > MAX_R_HAT) | (diagnostics.ess < least_ess)
    return diagnostics[(doubtful & (diagnostics.sd >= 0.5)) | diagnostics.r_hat.isna()]


class LinkagePosterior:
    """Draws from the posterior of the linkage. A linker's `fit` makes it.

    Records are numbered from 0 through the lists in order, or in row order for one frame. Draws are numbered chain
    after chain.

    Attributes
    ----------
    lists : tuple of str
    source : array of shape (records,)
        The position in `lists` of each record's list.
    n_chains, n_draws : int
        The number of chains, and of draws in all.
    parameters : dict of str to array of shape (chains, draws per chain, ...)
        The model's parameters in each draw.
    size : SizePosterior or None
        The population size, from the linkers that infer it.
    strata : tuple or None
        With strata, their names. Each parameter then has shape (chains, draws per chain, strata, ...).
    missed_share : float or None
        From `PartitionLinker`: the estimated share of true pairs that were never candidates.
    habits : tuple of str
        From `PartitionLinker`: the ways of writing that it found in the lists, and allowed for.
    warnings : tuple of str
        The doubts raised about this linkage.

    Examples
    --------
    >>> from linkcr import PartitionLinker
    >>> from linkcr.datasets import make_lists
    >>> made = make_lists(300, random_state=0)
    >>> posterior = PartitionLinker(made.fields, n_draws=200, random_state=0).fit(made.lists).posterior_
    >>> posterior.tables().counts.shape
    (400, 8)
    """

    def __init__(
        self,
        draws: Draws,
        tables: CaptureTables,
        source: NDArray[np.int32],
        clean: NDArray[np.bool_],
        n_chains: int,
        parameters: Mapping[str, NDArray[Any]],
        *,
        size: "SizePosterior | None" = None,
        original: NDArray[np.int32] | None = None,
        warnings: Sequence[str] = (),
        strata: tuple[Any, ...] | None = None,
        missed_share: float | None = None,
        habits: Sequence[str] = (),
        comparators: dict[Any, Any] | None = None,
        missed_odds: tuple[float, ...] = (),
        completed: CaptureTables | None = None,
        pairs_copies: bool = True,
        uncounted: int = 0,
        checked: bool = False,
    ) -> None:
        self._draws, self._tables, self._clean = draws, tables, clean
        # A copy follows its original, and is left alone in the stored draws.
        self._original = np.arange(len(source), dtype=np.int32) if original is None else original
        self.lists, self.source = tables.lists, source
        self.n_chains, self.n_draws = n_chains, len(draws)
        self.parameters, self.size = dict(parameters), size
        self.strata, self.missed_share, self.habits = strata, missed_share, tuple(habits)
        self._comparators = comparators  # on their way to the linker's `comparators_`
        self._missed_odds = missed_odds  # by stratum, of the links that the tables are to add; none if they are few
        self._completed = completed  # the tables with those links, whereas `_tables` are the draws' own
        self._pairs_copies = pairs_copies  # false for a file of the first release, whose copies were all of crowds
        self._uncounted = uncounted  # records that no capture table holds
        if size is not None and len(self.lists) > 1:
            self.size = size._replace(unbounded_share=max(size.unbounded_share, share_without_overlap(tables)))
        # With `checked`, the warnings already cover the chains and the overlaps.
        self.warnings = tuple(warnings) if checked else (*warnings, *self._chain_doubts(), *self._overlap_doubts())

    def _replace(self, **changes: Any) -> Self:
        """A copy with other values for some of the constructor's arguments. Its draws and their counts must stay."""
        other = copy.copy(self)
        vars(other).update({name if name in vars(self) else f"_{name}": value for name, value in changes.items()})
        return other

    def _with_doubts(self, earlier: Sequence[str]) -> Self:
        """A copy whose warnings, and those of its size, begin with these."""
        size = self.size and self.size._replace(warnings=tuple(dict.fromkeys([*earlier, *self.size.warnings])))
        return self._replace(size=size, warnings=tuple(dict.fromkeys([*earlier, *self.warnings])))

    def __repr__(self) -> str:
        return f"LinkagePosterior(lists={self.lists}, records={len(self.source):,}, draws={self.n_draws:,})"

    def _repr_html_(self) -> str:
        return card("LinkagePosterior", self._figures(), self.warnings)

    def tables(self) -> CaptureTables:
        """The capture table of each draw.

        It counts the people of `labels`. But where the default search is expected to miss five or more links, as in
        very long lists, each table also has a random number of those, which no labels show.
        """
        return self._tables if self._completed is None else self._completed

    def labels(self, draw: int) -> NDArray[np.int64]:
        """One draw's person for each record, numbered from 0 in order of first appearance."""
        if not isinstance(draw, Integral) or not -self.n_draws <= draw < self.n_draws:
            raise IndexError(f"draw must be a whole number from 0 to {self.n_draws - 1}; got {draw!r}.")
        return self._renumber(self._draws.labels(int(draw) % self.n_draws))

    def pairs(self, min_probability: float = 0.0) -> pd.DataFrame:
        """The pairs that some draw links, as columns ``left``, ``right`` (record numbers) and ``probability``.

        Of over 100 copies of one record, each is paired with the first alone.
        """
        check_number("min_probability", min_probability, 0, 1)
        pairs = self._unsorted_pairs()
        return pairs[pairs.probability >= min_probability].sort_values(["left", "right"], ignore_index=True)

    def _unsorted_pairs(self) -> pd.DataFrame:
        n, original = len(self._original), self._original
        copies = np.flatnonzero(original != np.arange(n))
        found = self._probabilities
        if len(copies):
            crowded = copies[np.bincount(original)[original[copies]] > COPIES * self._pairs_copies]
            listed = np.setdiff1d(np.arange(n), crowded, assume_unique=True)
            stands_for = sparse.csr_array((np.ones(len(listed)), (original[listed], listed)), (n, n))
            found = sparse.triu(stands_for.T @ (found + found.T + sparse.eye_array(n)) @ stands_for, 1)
            found += sparse.coo_array((np.ones(len(crowded)), (original[crowded], crowded)), (n, n))
        found = found.tocoo()
        return pd.DataFrame(
            {"left": found.row.astype(np.int64), "right": found.col.astype(np.int64), "probability": found.data}
        )

    def point_estimate(self, threshold: float = 0.5) -> NDArray[np.int64]:
        """One person for each record.

        Starting from the most probable pair, groups are merged while the mean probability of the pairs across them
        exceeds `threshold`, never joining two records of a duplicate-free list. For two such lists and a threshold
        of one half, this links exactly the pairs that are more probable than not; below one half, it is the matching
        of least expected cost. `decide` also takes costs, and says what errors to expect.
        """
        threshold = check_number("threshold", threshold, 0, 1)
        return self._renumber(link_above(self._probabilities, threshold, self.source, self._clean))

    def decide(
        self,
        threshold: float | tuple[float, float] | None = None,
        *,
        false_link_cost: float | None = None,
        missed_link_cost: float | None = None,
        review_cost: float | None = None,
    ) -> Decision:
        """The point estimate for a threshold or for costs, with the errors to expect of it.

        By default both errors cost the same, which gives the Bayes estimate of Tancredi and Liseo's Theorem 1.

        Parameters
        ----------
        threshold : float or (low, high), optional
            Link pairs above this probability, or above `high`. Unlinked pairs above `low` are undecided.
        false_link_cost, missed_link_cost : float, optional
            Instead of a threshold, the cost of each error for one pair. One that is not given is 1.
        review_cost : float, optional
            The cost of settling one pair by hand. A pair is undecided where that is the cheapest outcome.

        References
        ----------
        Tancredi and Liseo (2011). A hierarchical Bayesian approach to record linkage and population size problems.
        Annals of Applied Statistics 5(2B).

        Examples
        --------
        >>> from linkcr import PartitionLinker
        >>> from linkcr.datasets import make_lists
        >>> made = make_lists(300, random_state=0)
        >>> posterior = PartitionLinker(made.fields, random_state=0).fit(made.lists).posterior_
        >>> posterior.decide(false_link_cost=9).false_link_rate < 0.1
        True
        """
        low, high = choose_thresholds(threshold, false_link_cost, missed_link_cost, review_cost)
        return self._assess(self.point_estimate(high), low if low < high else 1.0)

    def _assess(self, labels: NDArray[np.int64], review_above: float = 1.0) -> Decision:
        return assess(labels, self._probabilities, self._original, review_above)

    def matching_sets(self) -> Decision:
        """The shared most probable maximal matching sets, with the errors to expect of them.

        Records are linked when, for every one of them, they are the likeliest set of all the records of its person.
        Any other record is left alone.

        References
        ----------
        Steorts, Hall and Fienberg (2016). A Bayesian approach to graphical record linkage and deduplication. JASA 111.
        """
        return self._assess(self._renumber(self._draws.matching_sets()))

    def pairs_to_review(self, n: int = 100) -> pd.DataFrame:
        """The `n` doubtful pairs whose settling would narrow the population size most, best first.

        Beside the columns of `pairs`, ``gain`` is the variance of N, under independent lists, that settling the pair
        would remove. Choosing between two equally good partners gains nothing. Give the answers to `PartitionLinker`
        as `known_same` and `known_different`.
        """
        return rank_for_review(self._draws, self._probabilities, self._tables, self.source).head(
            check_integer("n", n, 0)
        )

    def diagnostics(self) -> pd.DataFrame:
        """Mean, standard deviation, R-hat and effective sample size of the counts and of each parameter.

        R-hat is rank-normalised (Vehtari et al. 2021) and should be under 1.05.
        """
        traces = self._parameter_traces()
        return pd.concat([self._count_diagnostics, diagnose(traces)]) if traces else self._count_diagnostics.copy()

    def to_arviz(self) -> Any:
        """The draws for ArviZ: an ``InferenceData`` under version 0.23, and an ``xarray.DataTree`` from version 1.

        Its ``posterior`` group holds ``listed``, the number of different people; ``count``, the people on each
        combination of ``lists`` that occurs; and the `parameters`, in whose names a slash becomes an underscore. With
        strata, the counts are pooled and each parameter has a ``stratum`` dimension. `size` is a distribution and has
        no chains, so it is not among them.
        """
        arviz = require("arviz", extra="arviz", purpose="LinkagePosterior.to_arviz")
        counts = self._tables.counts.reshape(self.n_chains, -1, self._tables.counts.shape[1])
        return _to_arviz(arviz, counts, self.lists, self.parameters, self.strata)

    def summary(self) -> str:
        """The linkage in plain words."""
        return with_warnings(self._figures(), self.warnings)

    def _figures(self) -> list[str]:
        low, middle, high = np.quantile(self.tables()._listed, [0.025, 0.5, 0.975], method="inverted_cdf")
        sizes = np.bincount(self.source, minlength=len(self.lists))
        by_list = ", ".join(f"{name} {size:,}" for name, size in zip(self.lists, sizes, strict=True))
        doubtful = np.count_nonzero((self._probabilities.data > 0.1) & (self._probabilities.data < 0.9))
        listed = self._count_diagnostics.loc["listed"]
        lines = [
            f"The {len(self.source):,} records ({by_list}) are of about {middle:,} different people "
            f"(95% interval {low:,} to {high:,}).",
            f"Pairs of records in doubt, with a probability between 10% and 90%: {doubtful:,}.",
            f"Sampling check: R-hat {listed.r_hat:.2f} (should be under {MAX_R_HAT}), and {listed.ess:,.0f} effective "
            f"draws out of {self.n_draws:,}.",
        ]
        if self.missed_share is not None:
            lines.insert(2, f"True pairs estimated to lie outside the search: {self.missed_share:.2%}.")
            lines.insert(
                3, f"Shift in the population if look-alikes are misjudged by a quarter: {self._misfit_shift():z.1%}."
            )
        if self._uncounted:
            lines[0] += f" This leaves out the records without a stratum: {self._uncounted:,}."
        if self.size is not None:
            low, high = self.size.interval()
            lines.insert(
                1, f"Population, listed or not: about {self.size.median():,} (95% interval {low:,} to {high:,})."
            )
        return [*lines, *self.habits]

    @cached_property
    def _probabilities(self) -> sparse.csr_array:
        return self._draws.pair_probabilities()

    def _entity_probabilities(self, labels: NDArray[np.int64]) -> NDArray[np.float64]:
        """For each record, the share of draws in which its person has exactly the records that `labels` gives them."""
        is_stored = self._original == np.arange(len(labels))  # the stored draws leave copies out
        return self._draws.agreement(labels, is_stored)[self._original]

    def _parameter_traces(self) -> dict[str, NDArray[Any]]:
        return {
            name + (str(list(index)) if index else ""): values[(..., *index)]
            for name, values in self.parameters.items()
            for index in np.ndindex(values.shape[2:])
            if not np.isnan(values[(0, 0, *index)])
        }

    def _misfit_shift(self) -> float:
        """The share by which N would rise if every pair's weight were too high by the factor `_MISFIT`.

        Scaling the weights by c tilts the posterior by c to the number of links, so the derivative of any mean in
        log c is its covariance with that number. N is that of independent lists, pooled over their pairs.
        """
        counts, on = self._tables._occupied.astype(float), self._tables._on_list
        listed, sizes, times = counts.sum(axis=1), counts @ on, on.sum(axis=1)
        size = listed
        if len(self.lists) > 1:
            size = (sizes.sum(axis=1) ** 2 - (sizes**2).sum(axis=1) + 2) / (counts @ (times * (times - 1)) + 2)
        return float(np.log(_MISFIT) * np.mean((listed - listed.mean()) * np.log(size)))

    def _unsure_share(self, least_links: int) -> float:
        """The chance that a link of one draw is absent from another, played down below `least_links` links."""
        probability = self._probabilities.data
        return float(dot(probability, 1 - probability) / max(probability.sum(), least_links))

    @cached_property
    def _count_diagnostics(self) -> pd.DataFrame:
        return diagnose(count_traces(self._tables, self.n_chains))

    def _renumber(self, labels: NDArray[np.int32]) -> NDArray[np.int64]:
        return pd.factorize(labels[self._original])[0].astype(np.int64)

    def _chain_doubts(self) -> Iterator[str]:
        short = unsettled(self._count_diagnostics, LEAST_ESS)
        if short.r_hat.isna().any():
            yield Kind.NOT_CONVERGED(
                "There are too few draws to check that the chains agree. Raise ",
                argument("n_draws"),
                ".",
                subject="few draws",
            )
        elif len(short):
            name, worst = next(short.sort_values("r_hat", ascending=False).iterrows())
            state = "disagree on" if worst.r_hat > MAX_R_HAT else "have too few effective draws of"
            yield Kind.NOT_CONVERGED(
                f"The chains {state} the count {name!r} (R-hat {worst.r_hat:.2f}, {worst.ess:.0f} effective draws), "
                "so the interval is unreliable. Raise ",
                argument("n_draws"),
                " and ",
                argument("n_warmup"),
                ".",
            )

    def _overlap_doubts(self) -> Iterator[str]:
        cells, counts = self._tables._cells, self._tables._occupied
        for k, name in enumerate(self.lists if len(self.lists) > 1 else ()):
            shared = counts[:, (cells >> k & 1 == 1) & (cells != 1 << k)].sum(axis=1)
            if np.median(shared) == 0:
                yield Kind.NO_LINKS(
                    f"List {name!r} seems to have no overlap with any other: no record of it is likely to be linked. "
                    "If that is a surprise, check that its columns hold the same things as the others'.",
                    subject=name,
                )


def _to_arviz(
    arviz: Any,
    counts: NDArray[np.int64],
    lists: Sequence[str],
    parameters: Mapping[str, NDArray[Any]],
    strata: Sequence[Any] | None,
) -> Any:
    """`counts` has shape (chains, draws, cells), and each parameter (chains, draws, [strata,] ...)."""
    cells = np.flatnonzero(counts.any(axis=(0, 1)))
    draws = {"listed": counts.sum(axis=2), "count": counts[:, :, cells]}
    dims = {"count": ["lists"]}
    coords = {"lists": [" & ".join(name for k, name in enumerate(lists) if cell >> k & 1) for cell in cells]}
    if strata is not None:
        names = list(map(str, strata))
        coords["stratum"] = names if len(set(names)) == len(names) else list(map(repr, strata))
    for name, values in parameters.items():
        name = name.replace("/", "_")  # to xarray's trees and to netCDF, a slash makes a path
        while name in draws:
            name += "_"
        own = [] if strata is None else ["stratum"]
        draws[name] = values.copy()
        dims[name] = own + [f"{name}_dim_{axis}" for axis in range(values.ndim - 2 - len(own))]
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=draws, coords=coords, dims=dims)
    return arviz.from_dict({"posterior": draws}, sample_dims=["chain", "draw"], coords=coords, dims=dims)

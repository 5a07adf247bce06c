"""Parallel tempering for the size models that sample, on one table or on a stack.

The linkage average gives each table its own posterior, so each table has its own chains. They start where the chains of
a similar table stand, which spares most of their warm-up.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from linkcr._mcmc.sampling import Progress, run_sharing, seed_sequence
from linkcr._utils.typing import Floats, Integers
from linkcr.size._base import SizeModel
from linkcr.size._estimate import pooled_petersen
from linkcr.size._size_draws import SizeDraws
from linkcr.tables import CaptureTables

_MOST_DRAWS = 32_000  # for each chain
_LEAST_DRAWS = 8  # for each chain and table
_GOOD_R_HAT = 1.01
_ANNEALING_STEPS = 20  # steps by which the first half of the warm-up raises the likelihood's power to one
_DISCARDED = 8  # chains that were extended drop the first one part in this many of their draws
_WARM_START = 20  # a warm start takes one part in this many of the warm-up
_CHAIN_WORK, _CALL_WORK = 1e10, 1e8  # in the units of `Target.sweep_work`: the most for a chain, and between interrupts


class SamplingModel(SizeModel):
    """A size model that may sample its posterior."""

    _is_bayesian = True
    _diagnostics_: pd.DataFrame

    def diagnostics(self) -> pd.DataFrame:
        """How well the chains mixed.

        Returns
        -------
        DataFrame
            The row ``"N"``, with its ``mean``, ``sd``, rank-normalised ``r_hat`` and effective number of draws
            ``ess``, which allows for the thinning of a stack. With strata there is a row for each, under the
            stratum's name. An exact result has no rows.
        """
        check_is_fitted(self)
        if hasattr(self, "by_stratum_"):
            strata = pd.Index(list(self.by_stratum_), name="stratum", tupleize_cols=False)
            return pd.concat([model.diagnostics() for model in self.by_stratum_.values()], keys=strata)
        return self._diagnostics_.copy()


class TransitionKernel(Protocol):
    def run(self, states: Floats, power: Floats, draws: Floats, generator: np.random.Generator) -> None: ...


class Target(Protocol):
    """A model's posterior given any table of a stack."""

    power: Floats  # of the likelihood on each rung of the ladder: the inverse temperatures
    draw_width: int  # the numbers in a draw, of which N is the first
    sweep_work: float  # roughly, arithmetic operations

    def first_states(self, generator: np.random.Generator) -> Floats: ...

    def kernel(self, table: int) -> TransitionKernel: ...


@dataclass(frozen=True)
class ChainSettings:
    """The arguments of an estimator that say how to sample."""

    n_chains: int
    n_draws: int | None
    n_warmup: int
    max_tables: int
    random_state: Any
    n_jobs: int | None
    verbose: bool | None
    first_draws: int = 2000  # for each chain, unless `n_draws` is given
    good_ess: int = 3000  # at which the draws stop doubling

    @classmethod
    def of(cls, estimator: Any) -> "ChainSettings":
        return cls(
            estimator.n_chains,
            estimator.n_draws,
            estimator.n_warmup,
            estimator.max_tables,
            estimator.random_state,
            estimator.n_jobs,
            estimator.verbose,
        )


@dataclass(frozen=True, eq=False)
class _ChainInputs:
    """What every chain reads."""

    target: Target
    tables: list[int]  # their numbers in the target, in the order in which they are visited
    listed: Integers


@dataclass
class _Chain:
    generator: np.random.Generator
    states: dict[int, Floats]  # by table


def sample_sizes(
    target: Target, distinct: CaptureTables, table_of_draw: Integers, settings: ChainSettings
) -> SizeDraws:
    """Draws from the posterior of each of the `distinct` tables, or of those that stand for the rest."""
    thinning, *seeds = seed_sequence(settings.random_state).spawn(settings.n_chains + 1)
    tables, share = _choose_tables(distinct, table_of_draw, settings.max_tables, np.random.default_rng(thinning))
    skipped = 1 - settings.max_tables / len(table_of_draw) if len(tables) < len(distinct) else 0.0
    listed = distinct._listed[tables]
    lengths = np.maximum(np.ceil(share * (settings.n_draws or settings.first_draws) - 1e-9).astype(int), _LEAST_DRAWS)
    most = 0 if settings.n_draws else min(_MOST_DRAWS, _CHAIN_WORK / target.sweep_work)
    n_warmup = settings.n_warmup + (len(tables) - 1) * (settings.n_warmup // _WARM_START)
    with Progress("Population size", settings.n_chains * (n_warmup + int(lengths.sum())), settings.verbose) as progress:
        stack, warm_up = _ChainInputs(target, tables.tolist(), listed), partial(_warm_up, settings.n_warmup, progress)
        chains = run_sharing(stack, warm_up, list(enumerate(seeds)), settings.n_jobs)
        values = [np.empty((len(chains), 0, target.draw_width))] * len(tables)
        while True:
            extended = values[0].size > 0
            results = run_sharing(stack, partial(_extend, lengths, progress), chains, settings.n_jobs)
            chains = [chain for chain, _ in results]
            values = [np.hstack([old, [new[t] for _, new in results]]) for t, old in enumerate(values)]
            lengths = np.array([one.shape[1] for one in values])
            # Chains that needed more draws needed more warm-up too.
            kept = [one[:, one.shape[1] // _DISCARDED :] if extended else one for one in values]
            draws = SizeDraws(tables, kept, share, listed, skipped)
            if 2 * lengths.sum() > 1.1 * most or (draws.r_hat <= _GOOD_R_HAT and draws.ess >= settings.good_ess):
                return draws
            progress.extend(len(chains) * int(lengths.sum()))


def _choose_tables(
    distinct: CaptureTables, table_of_draw: Integers, max_tables: int, generator: np.random.Generator
) -> tuple[Integers, Floats]:
    """Tables in order of a rough estimate of N, and their shares.

    Too many are thinned by a stratified sample: the ordered draws are cut into equal parts, and each gives one.
    """
    order = np.argsort(pooled_petersen(distinct), kind="stable")
    ranks = np.sort(np.argsort(order)[table_of_draw])
    if len(distinct) > max_tables:
        ranks = ranks[((np.arange(max_tables) + generator.random(max_tables)) * len(ranks) / max_tables).astype(int)]
    chosen, repeats = np.unique(ranks, return_counts=True)
    return order[chosen], repeats / len(ranks)


def _warm_up(
    n_sweeps: int, progress: Progress, stack: _ChainInputs, start: tuple[int, np.random.SeedSequence]
) -> _Chain:
    target, tables, (number, seed) = stack.target, stack.tables, start
    generator = np.random.default_rng(seed)
    # Chains cross the stack in both directions, so a lag behind the tables makes them disagree.
    first, *others = range(len(tables))[:: -1 if number % 2 else 1]
    states, kernel = target.first_states(generator), target.kernel(tables[first])
    short = n_sweeps // (2 * _ANNEALING_STEPS)
    for most_power in np.geomspace(1 / stack.listed[first], 1, _ANNEALING_STEPS):
        _run(target, kernel, states, short, generator, progress, most_power)
    _run(target, kernel, states, n_sweeps - short * _ANNEALING_STEPS, generator, progress)
    chain = _Chain(generator, {first: states})
    for table in others:
        chain.states[table] = states = states.copy()
        _run(target, target.kernel(tables[table]), states, n_sweeps // _WARM_START, generator, progress)
    return chain


def _extend(lengths: Integers, progress: Progress, stack: _ChainInputs, chain: _Chain) -> tuple[_Chain, list[Floats]]:
    target, tables = stack.target, stack.tables
    return chain, [
        _run(target, target.kernel(tables[table]), chain.states[table], length, chain.generator, progress)
        for table, length in enumerate(lengths.tolist())
    ]


def _run(
    target: Target,
    kernel: TransitionKernel,
    states: Floats,
    n_sweeps: int,
    generator: np.random.Generator,
    progress: Progress,
    most_power: float = 1.0,
) -> Floats:
    draws = np.empty((n_sweeps, target.draw_width))
    at_once = max(int(_CALL_WORK / target.sweep_work), 1)
    for first in range(0, n_sweeps, at_once):
        kernel.run(states, np.minimum(target.power, most_power), draws[first : first + at_once], generator)
        progress.advance(min(at_once, n_sweeps - first))
    return draws

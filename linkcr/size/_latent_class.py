"""Manrique-Vallier's Dirichlet process mixture of independence models."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from linkcr._core import latent_class
from linkcr._population import LARGEST_SIZE, SizePosterior, check_max_size, with_doubts
from linkcr._utils.messages import argument, compose
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import Kind
from linkcr.size._chains import ChainSettings, SamplingModel, sample_sizes
from linkcr.tables import CaptureTables

_POWERS = np.array([1, 0.7, 0.7**2, 0.7**3])  # of the likelihood, on the rungs of parallel tempering
_LEAST_TEMPERED = 300  # people on a rung: with fewer, the barriers between modes are low already
_MOST_CLASSES = 1000


class LatentClass(SamplingModel):
    r"""The population size, when people fall into unknown classes within which the lists are independent.

    .. math::

        P(h) = \sum_c \pi_c \prod_j \lambda_{cj}^{h_j} (1 - \lambda_{cj})^{1 - h_j}, \qquad
        P(\text{table} \mid N) \propto \frac{N!}{(N - n)!} P(0)^{N - n} \prod_{h \ne 0} P(h)^{n_h}

    is Manrique-Vallier's (2016) Dirichlet process mixture, for n people listed, :math:`n_h` of them with the capture
    pattern h. The classes' shares :math:`\pi_c` have a stick-breaking prior with a Gamma(0.25, 0.25) concentration, so
    the data choose how many classes matter. Each class's chance :math:`\lambda_{cj}` of being on list j is uniform
    beforehand. Given a stack of tables, the posterior is averaged over them.

    Parameters
    ----------
    n_classes : int, default 10
        The most classes. With 1 the lists are independent.
    size_prior : float, default 1
        The prior on N is proportional to N**-size_prior.
    max_size : int, optional
        The largest N. By default there is none short of 1e15.
    lists : sequence of str, optional
        Use these lists alone.
    max_tables : int, default 200
        A stack with more distinct tables is thinned to a stratified sample of this many.
    n_chains : int, default 4
    n_draws : int, optional
        Draws for each chain, shared among the tables of a stack. By default 2,000, doubled until R-hat is at most 1.01
        with 3,000 effective draws, up to 32,000.
    n_warmup : int, default 500
        Sweeps that each chain discards. Each further table of a stack takes a twentieth as many.
    random_state : int, Generator or SeedSequence, optional
    n_jobs : int, optional
        Chains or strata to run at once. It does not change the result.
    verbose : bool, optional
        Whether to show progress. By default it is shown on a terminal, for long work.

    Attributes
    ----------
    posterior_ : SizePosterior
    lists_ : tuple of str

    References
    ----------
    Manrique-Vallier (2016). Bayesian population size estimation using Dirichlet process mixtures. Biometrics 72(4).
    The model is as in section 3.2 of Sadinle (2018), Annals of Applied Statistics 12(2).

    Examples
    --------
    >>> from linkcr.datasets import load_kosovo
    >>> model = LatentClass(random_state=0).fit(load_kosovo())
    >>> round(model.posterior_.median(), -3)
    10000
    >>> bool(model.diagnostics().loc["N", "r_hat"] < 1.05)
    True
    """

    def __init__(
        self,
        *,
        n_classes: int = 10,
        size_prior: float = 1,
        max_size: float | None = None,
        lists: Sequence[str] | None = None,
        max_tables: int = 200,
        n_chains: int = 4,
        n_draws: int | None = None,
        n_warmup: int = 500,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_classes = n_classes
        self.size_prior = size_prior
        self.max_size = max_size
        self.lists = lists
        self.max_tables = max_tables
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _fit(self, distinct: CaptureTables, table_of_draw: Integers, doubts: list[str]) -> SizePosterior:
        n_classes = int(self.n_classes)
        if n_classes > _MOST_CLASSES:
            raise ValueError(compose(argument("n_classes"), f" must be at most {_MOST_CLASSES:,}; got {n_classes:,}."))
        max_size = check_max_size(self.max_size, int(distinct._listed.max()))
        target = _LatentClassTarget(distinct, n_classes, float(self.size_prior), max_size)
        draws = sample_sizes(target, distinct, table_of_draw, ChainSettings.of(self))
        if len(distinct.lists) == 2 and n_classes > 1:
            doubts.append(
                Kind.UNTESTED(
                    "Two lists cannot tell latent classes apart, so the prior, not the data, sets how far N may be "
                    "from the estimate under independence. Add a third list, or use a model for two."
                )
            )
        self._diagnostics_ = draws.diagnostics()
        by_draw = draws.by_draw(table_of_draw) if self._keeps_draws else ()
        return with_doubts(draws.posterior(max_size)._replace(by_draw=by_draw), doubts)


class _LatentClassTarget:
    draw_width = 1

    def __init__(self, tables: CaptureTables, n_classes: int, size_prior: float, max_size: int | None) -> None:
        self._tables, self._n_lists, self._n_classes = tables, len(tables.lists), n_classes
        self._size_prior, self._max_size = size_prior, max_size or LARGEST_SIZE
        listed = tables._listed.max()
        self.power = _POWERS[: max(np.sum(_POWERS * listed >= _LEAST_TEMPERED), 1) if n_classes > 1 else 1]
        gradients = (np.minimum(np.sqrt(self.power * listed), 1000) + 10).sum()
        self.sweep_work = gradients * n_classes * (len(self._tree(0)) + 3 * self._n_lists)

    def first_states(self, generator: np.random.Generator) -> Floats:
        states = np.exp(generator.logistic(size=(len(self.power), self._n_classes * (self._n_lists + 1) + 1)))
        states[:, : self._n_classes - 1] = np.log(states[:, : self._n_classes - 1])
        return states

    def kernel(self, table: int) -> latent_class.LatentClassSampler:
        cells = self._tree(table)
        last_list = np.maximum(np.frexp(cells)[1] - 1, 0).astype(np.int64)
        parent = np.searchsorted(cells, cells & ~(1 << last_list)).astype(np.int64)
        people, counts = np.zeros(len(cells)), self._tables._occupied[table]
        people[np.searchsorted(cells, self._tables._cells[counts > 0])] = counts[counts > 0]
        return latent_class.LatentClassSampler(
            parent, last_list, people, self._n_lists, self._n_classes, self._size_prior, self._max_size
        )

    def _tree(self, table: int) -> Integers:
        """The occupied cells, and those reached from them by dropping the last lists."""
        cells = self._tables._cells[self._tables._occupied[table] > 0]
        return np.unique(cells[:, None] & (2 ** np.arange(self._n_lists + 1) - 1))

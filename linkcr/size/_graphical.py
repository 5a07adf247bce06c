"""Madigan and York's average over decomposable graphical models."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from linkcr._core.panel_weights import margin_terms
from linkcr._population import TAIL_SHARE, SizePosterior, average_over_draws, check_max_size, log_rising, with_doubts
from linkcr._utils.messages import argument, compose, either
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.warnings import BAYESIAN_MODEL, Kind
from linkcr.size._chains import ChainSettings, SamplingModel
from linkcr.size._estimate import Estimate
from linkcr.size._graph_fit import graph_misfit
from linkcr.size._graph_sample import GraphAverage, GraphWalk
from linkcr.size._graphs import DecomposableGraph, choose_graphs, members
from linkcr.tables import CaptureTables

_MOST_CELLS = 4 * 10**8  # of all strata, as for 400 of them on 20 lists, each of which takes a quarter of a minute


class GraphicalModels(SamplingModel):
    r"""The population size, averaged over the ways in which the lists may depend on each other.

    .. math::

        p(N \mid \text{table}) \propto p(N) \frac{N!}{(N - n)!} \sum_G \frac{\prod_C D_C}{\prod_S D_S}, \qquad
        D_A = \frac{\Gamma(\alpha)}{\Gamma(\alpha + N)} \prod_a \frac{\Gamma(\alpha_A + n_a)}{\Gamma(\alpha_A)}

    is Madigan and York's (1997) average over the decomposable graphs G, with cliques C and separators S, for n people
    listed. :math:`n_a` is a count in the margin of the complete table over the lists A, which includes the N - n
    unlisted. :math:`\alpha` is the sum of the prior counts, and :math:`\alpha_A = \alpha / 2^{|A|}`.

    A graph joins the lists that depend on each other. Each has a hyper-Dirichlet prior, and all are equally likely
    beforehand. Given a stack of tables, the posterior is averaged over them too. The average is exact, except that all
    graphs on more than five lists are too many and are sampled.

    Parameters
    ----------
    graphs : "all", "independence", or lists of cliques, default "all"
        One graph is a list of cliques, such as ``[["a", "b"], ["b", "c"]]``, and several are a list of those.
        A list in no clique is independent of the rest.
    prior_count : float, optional
        The prior count in each of the 2**K cells; by default 2**-K.
    saturated : bool, default False
        Whether ``"all"`` includes the graph that joins every list, under which the data say nothing about N.
    size_prior : float, default 1
        The prior on N is proportional to N**-size_prior.
    max_size : int, optional
        The largest N. By default the range ends where less than 1e-9 of the probability remains.
    lists : sequence of str, optional
        Use these lists alone.
    max_tables, n_chains, n_draws, n_warmup, random_state
        As in `LatentClass`. They matter only when graphs are sampled.
    n_jobs : int, optional
        Chains, strata or batches of tables to run at once. It does not change the result.
    verbose : bool, optional
        Whether to show progress. By default it is shown on a terminal, for long work.

    Attributes
    ----------
    posterior_ : SizePosterior
    model_probabilities_ : Series of shape (graphs,)
        Highest first, with labels such as ``"[a, b][b, c]"``. Those below 1e-9 are rough and may be zero.
        Sampled graphs have their share of the draws, and those never visited are left out.
    graphs_ : list
        The cliques of each graph, in the same order and in the form that `graphs` takes.
    lists_ : tuple of str

    References
    ----------
    Madigan and York (1997). Bayesian methods for estimation of the size of a closed population. Biometrika 84(1).
    The formulas are 3.4 to 3.6 and 4.4 of Sadinle (2018), Annals of Applied Statistics 12(2).

    Examples
    --------
    >>> from linkcr.datasets import load_kosovo
    >>> model = GraphicalModels().fit(load_kosovo())
    >>> model.posterior_.interval(0.95)
    (9827, 16544)
    >>> model.model_probabilities_.index[0]
    '[EXH, ABA, OSCE][EXH, OSCE, HRW]'
    """

    def __init__(
        self,
        *,
        graphs: Any = "all",
        prior_count: float | None = None,
        saturated: bool = False,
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
        self.graphs = graphs
        self.prior_count = prior_count
        self.saturated = saturated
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

    def _fit_strata(self, tables: CaptureTables) -> SizePosterior | Estimate:
        n_strata, n_lists = len(tables.by_stratum or ()), len(tables.lists)
        if n_strata << n_lists > _MOST_CELLS and choose_graphs(self.graphs, tables.lists, False) is None:
            raise ValueError(
                compose(
                    f"Sampling the graphs of {n_lists} lists in each of {n_strata:,} strata would take hours. ",
                    either("Choose some with lists=", "Choose some with --list"),
                    ", or pool the strata with ",
                    BAYESIAN_MODEL,
                    ".",
                )
            )
        return super()._fit_strata(tables)

    def _fit(self, distinct: CaptureTables, table_of_draw: Integers, doubts: list[str]) -> SizePosterior:
        lists = distinct.lists
        graphs = choose_graphs(self.graphs, lists, bool(self.saturated))
        prior_count = 2.0 ** -len(lists) if self.prior_count is None else float(self.prior_count)
        size_prior = float(self.size_prior)
        max_size, settings = check_max_size(self.max_size, int(distinct._listed.max())), ChainSettings.of(self)
        if graphs is None:
            walk = GraphWalk(distinct, prior_count, bool(self.saturated), size_prior, max_size)
            average = walk.sample(table_of_draw, settings, self._keeps_draws)
        else:
            weights = _GraphWeights(distinct, graphs, prior_count, size_prior)
            posterior, given_table = average_over_draws(
                weights, table_of_draw, max_size, self.verbose, self.n_jobs, by_draw=self._keeps_draws
            )
            joint = given_table * (np.bincount(table_of_draw) / len(table_of_draw))[:, None]
            unbounded = (joint * (weights.recaptures() == 0))[distinct._has_overlap].sum(axis=0)
            nothing_sampled = pd.DataFrame(columns=["mean", "sd", "r_hat", "ess"], dtype=float)
            average = GraphAverage(posterior, graphs, joint.sum(axis=0), unbounded, nothing_sampled)

        order = np.argsort(-average.probability, kind="stable")
        labels = pd.Index([average.graphs[g].label(lists) for g in order], name="graph")
        posterior = average.posterior
        if (unbounded_share := float(average.unbounded.sum())) >= TAIL_SHARE:
            posterior = posterior._replace(unbounded_share=max(posterior.unbounded_share, unbounded_share))
        misfit = graph_misfit(distinct._take(table_of_draw), average.graphs[order[0]])
        self.model_probabilities_ = pd.Series(average.probability[order], labels, name="probability")
        self.graphs_ = [average.graphs[g].named(lists) for g in order]
        self._diagnostics_ = average.diagnostics
        return with_doubts(posterior, [*doubts, *_prior_doubts(lists, average), *misfit])


class _GraphWeights:
    """log p(N) P(table | N, graph), up to a constant for each table.

    It is a sum of one term for each clique less one for each separator. A term depends only on the table's margin over
    that set of lists, so the graphs share them: 821 graphs on five lists need 30.
    """

    def __init__(
        self, tables: CaptureTables, graphs: Sequence[DecomposableGraph], prior_count: float, size_prior: float
    ) -> None:
        subsets = sorted({subset for graph in graphs for subset in graph.cliques + graph.separators})
        self.listed = tables._listed
        self._size_prior = size_prior
        # The last term is the one that every graph has.
        self.power = np.array([[*(g.cliques.count(s) - g.separators.count(s) for s in subsets), 1.0] for g in graphs])
        self._prior_total = prior_count * 2 ** len(tables.lists)
        self._prior_cell = np.array([self._prior_total / 2 ** subset.bit_count() for subset in subsets])
        self._seen, self._constant = np.empty((2, len(tables), len(subsets)))
        for s, (subset, prior) in enumerate(zip(subsets, self._prior_cell, strict=True)):
            margin = tables.select(tables.lists[k] for k in members(subset)).counts
            self._seen[:, s] = margin.sum(axis=1)
            self._constant[:, s] = (gammaln(prior + margin) - gammaln(prior)).sum(axis=1) - gammaln(prior)
        self._constant += gammaln(self._prior_total)

    def terms(self, table: Integers, sizes: Floats) -> Floats:
        listed = self.listed[table, None]
        terms = np.empty((len(sizes), self.power.shape[1], sizes.shape[1]))
        margin_terms(sizes, self._seen[table], self._constant[table], self._prior_cell, self._prior_total, terms)
        terms[:, -1] = log_rising(sizes - listed + 1, listed.astype(float)) - self._size_prior * np.log(sizes)
        return terms

    def recaptures(self) -> Floats:
        """By table and graph, how often someone is on lists that the graph does not connect through their other lists.

        The likelihood falls as N to minus this number. At zero, only the priors bound N.
        """
        return self._seen @ self.power[:, :-1].T - self.listed[:, None]


def _prior_doubts(lists: Sequence[str], average: GraphAverage) -> Iterator[str]:
    by_graph = average.unbounded
    if by_graph.sum() < TAIL_SHARE:
        return
    graph = average.graphs[int(by_graph.argmax())]
    apart = [
        f"{lists[one]!r} and {lists[other]!r}"
        for one, other in combinations(range(len(lists)), 2)
        if not any(clique >> one & clique >> other & 1 for clique in graph.cliques)
    ]
    cause = f"has an empty cell where it needs overlap: nobody is on just {', or '.join(apart)}"
    yield Kind.NO_UPPER_BOUND(
        "The prior, not the data, sets the upper bound and the mean of N: graphs under which the data give no upper "
        f"bound have probability {by_graph.sum():.0%}. The likeliest, {graph.label(lists)}, "
        f"{cause if apart else 'is the saturated graph, which says nothing about N'}. See how the result moves with ",
        argument("prior_count"),
        " and ",
        argument("size_prior"),
        ".",
        subject="graphs",
    )

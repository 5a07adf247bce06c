import re

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from linkcr import SizeWarning
from linkcr.datasets import load_kosovo, load_uk
from linkcr.size import GraphicalModels
from linkcr.size._graphs import all_graphs
from linkcr.tables import CaptureTables

from helpers.tables import ARTIFICIAL, KOSOVO, SPINA_BIFIDA, table

UK = CaptureTables.from_frame(load_uk())

# From the R package dga 2.0.2 with 0 to 29,999 unlisted: the table, prior_count, saturated, the 2.5%, 50% and 97.5%
# quantiles, the mean, and the probabilities of the first and the fifth graph.
DGA = [
    (SPINA_BIFIDA, None, True, [694, 731, 787], 734.235685, [0.7224486363, 1.520119976e-09]),
    (SPINA_BIFIDA, 1, False, [689, 732, 796], 734.7302881, [0.3849571023, 4.116336062e-10]),
    (ARTIFICIAL, None, True, [96, 291, 4587], 685.9437544, [0.3001802665, 0.06751278642]),
    (ARTIFICIAL, None, False, [185, 363, 5925], 897.8622897, [0.4245583184, 0.076991105]),
    (KOSOVO, None, False, [9827, 12595, 16544], 12749.35213, [0.9855141763, 8.829424751e-09]),
    (KOSOVO, 1, True, [4407, 4616, 6844], 4828.031922, [0.9760224414, 1.008139156e-07]),
    (UK, None, False, [10370, 22746, 31245], 20796.75312, [0.4442879296, 0.03901864896]),
    (UK, 1, True, [2746, 2806, 3092], 2835.469432, [0.9999980026, 2.320302712e-11]),
    (UK, 1, False, [3670, 4194, 4913], 4219.940156, [0.9738323977, 7.841193452e-06]),
]


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize(("tables", "prior_count", "saturated", "quantiles", "mean", "probabilities"), DGA)
def test_reproduces_dga(tables, prior_count, saturated, quantiles, mean, probabilities):
    model = GraphicalModels(prior_count=prior_count, saturated=saturated, max_size=tables.counts.sum() + 29_999).fit(
        tables
    )
    assert model.posterior_.quantile([0.025, 0.5, 0.975]).tolist() == quantiles
    assert model.posterior_.mean() == pytest.approx(mean, rel=1e-8)
    np.testing.assert_allclose(model.model_probabilities_.iloc[[0, 4]], probabilities, rtol=1e-7)


def test_numbers_of_decomposable_graphs():
    assert [len(set(all_graphs(k))) for k in (2, 3, 4, 5)] == [2, 8, 61, 822]


def every_integer(counts, sizes, prior_count, size_prior):
    """The joint posterior of the graph and N, by Sadinle's (2018) equation 3.4 at every size."""
    cells = np.arange(len(counts))
    graphs = all_graphs(len(counts).bit_length() - 1)[:-1]
    unlisted = np.maximum(sizes - counts.sum(), 0)
    total = prior_count * len(cells)
    term = {}
    for subset in cells[1:]:
        margin = np.array([counts[cells & subset == cell].sum() for cell in np.unique(cells & subset)])
        prior = total / len(margin)
        top = gammaln(prior + margin[0] + unlisted) + gammaln(prior + margin[1:]).sum() - gammaln(total + sizes)
        term[subset] = top - len(margin) * gammaln(prior) + gammaln(total)
    log_weight = np.array([sum(map(term.get, g.cliques)) - sum(map(term.get, g.separators)) for g in graphs])
    log_weight += gammaln(sizes + 1) - gammaln(unlisted + 1) - size_prior * np.log(sizes)
    log_weight[:, sizes < counts.sum()] = -np.inf
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def assert_matches_every_integer(tables, sizes, prior_count, size_prior, max_size):
    model = GraphicalModels(prior_count=prior_count, size_prior=size_prior, max_size=max_size).fit(tables)
    posterior = model.posterior_
    joint = np.array([every_integer(counts, sizes, prior_count, size_prior) for counts in tables.counts]) / len(tables)
    pmf, levels = joint.sum(axis=(0, 1)), [0.001, 0.025, 0.5, 0.975, 0.999]
    np.testing.assert_array_equal(posterior.quantile(levels), sizes[np.searchsorted(np.cumsum(pmf), levels)])
    np.testing.assert_allclose(np.cumsum(posterior.pmf(sizes)), np.cumsum(pmf), atol=2e-8, rtol=0)
    mean = pmf @ sizes
    assert posterior.mean() == pytest.approx(mean, rel=2e-8)
    labels = [graph.label(tables.lists) for graph in all_graphs(len(tables.lists))[:-1]]
    np.testing.assert_allclose(model.model_probabilities_[labels], joint.sum(axis=(0, 2)), atol=2e-8, rtol=0)

    given_draw = (joint.sum(axis=1) @ sizes * len(tables))[:, None, None]
    given_graph = (joint @ sizes / np.maximum(joint.sum(axis=2), 1e-300))[..., None]
    gaps = {"linkage": given_draw - mean, "model": given_graph - given_draw, "sampling": sizes - given_graph}
    shares = {source: (joint * gap**2).sum() / (pmf @ (sizes - mean) ** 2) for source, gap in gaps.items()}
    assert posterior.variance_shares == pytest.approx(shares, abs=1e-5)


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_random_stacks_match_every_integer(seed):
    rng = np.random.default_rng(seed)
    cells = 2 ** (2 + seed % 3)
    rates = rng.dirichlet(np.full(cells, rng.choice([0.3, 3]))) * 10 ** rng.uniform(1, 4.5)
    counts = rng.poisson(rates, (3, cells))[[[0], [0, 1, 1, 2]][seed % 2]]
    counts[:, 0], counts[:, 1] = 0, counts[:, 1] + 1
    listed = counts.sum(axis=1)
    max_size = listed.max() + int(10 ** rng.uniform(0.5, 4))
    sizes = np.arange(listed.min(), max_size + 1)
    assert_matches_every_integer(table(counts), sizes, rng.choice([1 / cells, 1, 20]), rng.choice([0, 1, 2]), max_size)


@pytest.mark.parametrize(
    ("counts", "sizes"),
    [
        ([[0, 400_000, 350_000, 4_200_000], [0, 405_000, 355_000, 4_195_000]], np.arange(4_975_000, 5_000_000)),
        ([[0, 9000, 8000, 200]], np.arange(200_000, 800_000)),
    ],
)
def test_default_range_finds_narrow_and_wide_peaks(counts, sizes):
    posterior = GraphicalModels().fit(table(counts)).posterior_
    pmf = np.mean([every_integer(np.array(one), sizes, 0.25, 1)[0] for one in counts], axis=0)
    levels = [0.001, 0.025, 0.4, 0.975, 0.999]
    np.testing.assert_array_equal(posterior.quantile(levels), sizes[np.searchsorted(np.cumsum(pmf), levels)])
    assert posterior.mean() == pytest.approx(pmf @ sizes, rel=1e-8)


def test_many_tables_span_batches():
    counts = np.random.default_rng(0).poisson([0, 60, 50, 40], (300, 4))
    assert_matches_every_integer(table(counts), np.arange(90, 1501), 0.25, 1, 1500)


def test_quantiles_of_a_tail_without_a_mean():
    # Under the saturated graph the number unlisted is beta negative binomial, here with a tail of N^-1.75.
    with pytest.warns(SizeWarning) as caught:
        posterior = GraphicalModels(graphs=[["a", "b"]]).fit(table([0, 40, 30, 20])).posterior_
    assert "saturated" in str(caught[0].message)
    assert "its mean depends on where the range ends" in str(caught[1].message)
    cdf = np.cumsum(stats.betanbinom.pmf(np.arange(400_000), 90, 0.75, 0.25))
    levels = [0.5, 0.975, 0.999]
    np.testing.assert_allclose(posterior.quantile(levels), 90 + np.searchsorted(cdf, levels), atol=1, rtol=0)


def test_an_unlikely_heavy_tail_does_not_swamp_the_variance_shares():
    stack = table([[0, 60, 50, overlap] for overlap in range(10, 40)] * 100 + [[0, 20, 20, 1]] * 2 + [[0, 3, 3, 0]])
    posterior = GraphicalModels().fit(stack).posterior_
    capped = GraphicalModels(max_size=posterior.quantile(0.999)).fit(stack).posterior_
    assert posterior.variance_shares == capped.variance_shares
    assert posterior.variance_shares["linkage"] > 0.3
    assert f"leaving out sizes above {posterior.quantile(0.999):,}" in posterior.summary()


@pytest.mark.parametrize("tables", [KOSOVO, UK, SPINA_BIFIDA, table([0, 20, 15, 5]), table([0, 3, 2, 900])])
def test_ordinary_tables_raise_no_warning(tables):
    posterior = GraphicalModels().fit(tables).posterior_
    assert posterior.warnings == ()
    assert posterior.variance_shares["linkage"] == 0
    generous = GraphicalModels(max_size=1e6).fit(tables).posterior_
    assert generous.interval() == posterior.interval()


@pytest.mark.parametrize(
    ("tables", "arguments", "cause"),
    [
        (table([0, 50, 40, 0]), {}, "no overlap.*no upper bound"),
        (table([0, 50, 40, 0]), {"size_prior": 0}, "does not die away"),
        (table([0, 1, 0, 0]), {}, "'b' is empty"),
        (table([0, 50, 40, 20, 0, 0, 0, 0]), {}, "'c' is empty"),
        (table([0, 0, 0, 70]), {}, "'a' and 'b' have complete overlap"),
        (table([0, 30, 0, 70]), {}, "'a' has complete overlap"),
        (table([[0, 50, 40, 9]] * 9 + [[0, 59, 49, 0]]), {}, "In 1 of 10 draws.*no overlap"),
        (ARTIFICIAL, {}, "'c' has no overlap"),
        (ARTIFICIAL, {}, "The prior, not the data.*empty cell.*'a' and 'c'"),
        (ARTIFICIAL, {"max_size": 10**6}, "mean of N rests on max_size"),
        (KOSOVO, {"max_size": 13_000}, "max_size=13,000, not the data"),
        (KOSOVO, {"max_size": 4400}, "max_size=4,400, not the data"),
        (KOSOVO, {"prior_count": 1, "saturated": True}, "saturated graph"),
    ],
)
def test_doubtful_tables_name_the_cause(tables, arguments, cause):
    with pytest.warns(SizeWarning) as caught:
        posterior = GraphicalModels(**arguments).fit(tables).posterior_
    assert posterior.warnings == tuple(str(warning.message) for warning in caught)
    assert any(re.search(cause, message) for message in posterior.warnings)
    assert np.isfinite([posterior.mean(), *posterior.variance_shares.values()]).all()
    assert posterior.quantile(0) >= tables.counts.sum(axis=1).min()


def test_chosen_graphs_keep_their_odds():
    everything = GraphicalModels().fit(KOSOVO)
    best = everything.model_probabilities_[:3]
    chosen = GraphicalModels(graphs=everything.graphs_[:3]).fit(KOSOVO).model_probabilities_
    np.testing.assert_allclose(chosen[best.index], best / best.sum(), rtol=1e-7)
    with pytest.warns(SizeWarning, match="fits the table badly"):
        single = GraphicalModels(graphs=[["ABA", "EXH"]]).fit(KOSOVO)
    assert single.model_probabilities_.to_dict() == {"[EXH, ABA][OSCE][HRW]": pytest.approx(1)}


def test_subsets_frames_and_many_lists():
    subset = GraphicalModels(lists=["HRW", "EXH"]).fit(load_kosovo())
    assert subset.lists_ == ("HRW", "EXH")
    assert subset.posterior_.mean() == GraphicalModels().fit(table([0, 492, 1717, 193])).posterior_.mean()
    rng = np.random.default_rng(0)
    counts = np.bincount((rng.random((5000, 8)) < 0.1) @ 2 ** np.arange(8), minlength=256)
    counts[0] = 0
    low, high = GraphicalModels(graphs="independence").fit(table(counts)).posterior_.interval(0.999)
    assert 4400 < low < 5000 < high < 5600


def test_a_curve_is_the_posterior_given_one_draw():
    stack = table(np.random.default_rng(0).poisson([0, 60, 50, 40], (50, 4)))
    posterior = GraphicalModels(size_prior=2).fit(stack).posterior_
    sizes, heights = posterior._curves[-1]
    last = GraphicalModels(size_prior=2).fit(table(stack.counts[-1])).posterior_
    np.testing.assert_allclose(heights, last.pmf(sizes), rtol=1e-6)


@pytest.mark.parametrize(
    ("X", "arguments", "message"),
    [
        (table([0, 5]), {}, "at least two lists; got only 'a'"),
        (table([0, 0, 0, 0]), {}, "nobody is on any of 'a', 'b'"),
        (np.ones((3, 2)), {}, "CaptureTables or a data frame"),
        (KOSOVO, {"lists": ["EXH", "UN"]}, "no list 'UN'"),
        (KOSOVO, {"graphs": "some"}, "graphs must be"),
        (KOSOVO, {"graphs": ["EXH", "ABA"]}, "graphs must be"),
        (KOSOVO, {"graphs": [["EXH", "UN"]]}, "names the list 'UN'"),
        (KOSOVO, {"graphs": [[["EXH", "ABA"]], [["ABA", "EXH"]]]}, "more than once"),
        (KOSOVO, {"graphs": [["EXH", "ABA"], ["ABA", "HRW"], ["HRW", "EXH"]]}, "not a decomposable"),
        (KOSOVO, {"graphs": [["EXH", "ABA"], ["ABA", "HRW"], ["HRW", "OSCE"], ["OSCE", "EXH"]]}, "chord"),
        (KOSOVO, {"max_size": 4399}, "the 4,400 listed"),
        (KOSOVO, {"max_size": np.inf}, "max_size must"),
        (KOSOVO, {"prior_count": 0}, "prior_count must"),
        (KOSOVO, {"size_prior": -1}, "size_prior must"),
        (KOSOVO, {"saturated": "no"}, "saturated must"),
    ],
)
def test_errors_name_the_cause(X, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GraphicalModels(**arguments).fit(X)

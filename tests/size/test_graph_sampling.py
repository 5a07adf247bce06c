import numpy as np
import pytest

from linkcr import ConvergenceWarning
from linkcr.datasets import load_uk
from linkcr.size import GraphicalModels, _graphs

from helpers.tables import ARTIFICIAL, KOSOVO, table


def exact_and_sampled(X, monkeypatch, **arguments):
    models = []
    for most in (5, 1):
        monkeypatch.setattr(_graphs, "MOST_ENUMERATED", most)
        models.append(GraphicalModels(random_state=0, **arguments).fit(X))
    return models


def assert_agree(exact, sampled, least_ess=1000):
    assert exact.diagnostics().empty
    ess = sampled.diagnostics().loc["N", "ess"]
    assert ess > least_ess
    sizes = np.arange(exact.posterior_.quantile(0.999) + 1)
    assert np.abs(np.cumsum(exact.posterior_.pmf(sizes) - sampled.posterior_.pmf(sizes))).max() < 2 / np.sqrt(ess)
    gaps = exact.model_probabilities_.sub(sampled.model_probabilities_, fill_value=0)
    assert gaps.abs().max() < 2 / np.sqrt(ess)
    assert sampled.model_probabilities_.index.isin(exact.model_probabilities_.index).all()


def test_matches_every_graph_on_five_lists(monkeypatch):
    exact, sampled = exact_and_sampled(load_uk(), monkeypatch, n_draws=3500)
    assert_agree(exact, sampled)
    assert sampled.posterior_.variance_shares == pytest.approx(exact.posterior_.variance_shares, abs=0.04)
    assert sampled.posterior_.warnings == ()


def test_matches_every_graph_on_six_lists():
    # From the exact average over all 18,153 graphs, with MOST_ENUMERATED raised to 6.
    model = GraphicalModels(n_draws=2000, random_state=0).fit(load_uk(6))
    noise = 2 / np.sqrt(model.diagnostics().loc["N", "ess"])
    assert noise < 0.06
    cdf = model.posterior_.pmf(np.arange(30_000)).cumsum()
    # Four standard errors at each level, which in the tails is less than the tail itself.
    levels = np.array([0.025, 0.5, 0.975])
    gaps = np.abs(cdf[[10_233, 12_315, 26_195]] - levels)
    np.testing.assert_array_less(gaps, 2 * noise * np.sqrt(levels * (1 - levels)))
    np.testing.assert_allclose(model.model_probabilities_[:3], [0.3971, 0.1020, 0.0878], atol=noise)


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize(
    ("X", "arguments"),
    [
        (KOSOVO, {"prior_count": 1, "saturated": True}),
        (KOSOVO, {"max_size": 11_000, "size_prior": 0}),
        (ARTIFICIAL, {}),
        (table([0, 2, 1, 1, 1, 0, 0, 1, 1, 0, 1, 0, 0, 0, 0, 1]), {"size_prior": 2, "max_size": 12, "prior_count": 3}),
    ],
)
def test_priors_and_warnings_are_those_of_the_exact_average(monkeypatch, X, arguments):
    exact, sampled = exact_and_sampled(X, monkeypatch, n_draws=1000, **arguments)
    assert_agree(exact, sampled)
    assert exact.posterior_.warnings
    for one, other in zip(exact.posterior_.warnings, sampled.posterior_.warnings, strict=True):
        assert one[:35] == other[:35]


def test_matches_the_exact_average_over_a_stack(monkeypatch):
    counts = np.random.default_rng(0).poisson(KOSOVO.counts, (300, 16))
    exact, sampled = exact_and_sampled(table(counts), monkeypatch, n_draws=1000, n_warmup=200)
    assert_agree(exact, sampled, least_ess=400)
    assert sampled.posterior_.variance_shares == pytest.approx(exact.posterior_.variance_shares, abs=0.1)


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
def test_thinning_counts_against_the_effective_draws():
    # The rough estimate that orders the tables cannot see that one pair of lists is tied in some and not in others.
    counts = np.random.default_rng(0).poisson([0, 8100, 8100, 900, 8100, 900, 900, 100], (400, 8))
    counts[::2, [3, 5, 6]] += [600, -300, -300]
    with pytest.warns(ConvergenceWarning, match="thinned to 30 tables"), pytest.MonkeyPatch.context() as patch:
        patch.setattr(_graphs, "MOST_ENUMERATED", 1)
        model = GraphicalModels(max_tables=30, n_draws=600, random_state=0).fit(table(counts))
    assert model.diagnostics().loc["N", "ess"] < 200


def test_finds_the_dependent_lists_among_eight():
    rng = np.random.default_rng(0)
    on = rng.random((20_000, 8)) < 0.1
    on[:, 1] |= on[:, 0] & (rng.random(20_000) < 0.5)
    counts = np.bincount(on @ 2 ** np.arange(8), minlength=256)
    counts[0] = 0
    model = GraphicalModels(n_draws=300, n_warmup=100, random_state=0).fit(table(counts))
    assert all(any({"a", "b"} <= set(clique) for clique in graph) for graph in model.graphs_)
    best = model.model_probabilities_[:3]
    exact = GraphicalModels(graphs=model.graphs_[:3]).fit(table(counts)).model_probabilities_
    np.testing.assert_allclose(best / best.sum(), exact[best.index], atol=2 / np.sqrt(1200 * best.sum()))
    low, high = model.posterior_.interval(0.999)
    assert 18_500 < low < 20_000 < high < 21_500


def test_short_chains_warn_and_do_not_depend_on_n_jobs():
    with pytest.warns(ConvergenceWarning, match="have not mixed"):
        one, two = (GraphicalModels(n_draws=30, n_warmup=40, random_state=3, n_jobs=n).fit(load_uk(6)) for n in (1, 2))
    assert one.model_probabilities_.equals(two.model_probabilities_)
    assert one.posterior_.summary() == two.posterior_.summary()

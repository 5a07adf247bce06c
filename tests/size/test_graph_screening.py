"""The quick bound that rules graphs out changes nothing, and the compiled terms equal their formula."""

import numpy as np
import pytest

from linkcr._core.panel_weights import margin_terms
from linkcr._population import sums as _size_sums
from linkcr._population.sums import log_rising, sum_over_sizes
from linkcr.size._graphical import _GraphWeights
from linkcr.size._graphs import all_graphs
from linkcr.tables import CaptureTables


@pytest.mark.parametrize(("people", "room"), [(10, None), (3000, None), (3000, 1), (3000, 500), (1e7, None)])
def test_screening_keeps_every_graph_that_has_mass(people, room, monkeypatch):
    rng = np.random.default_rng(0)
    counts = rng.poisson(people * np.array([rng.dirichlet(np.full(32, share)) for share in (0.1, 0.5, 5)]))
    counts[0] = rng.poisson(people * 0.05 ** (np.bitwise_count(np.arange(32)) - 1.0) / 5)  # independent lists
    counts[:, 0], counts[:, 1] = 0, counts[:, 1] + 1
    weights = _GraphWeights(CaptureTables(counts, list("abcde")), all_graphs(5), 1 / 32, 1)
    max_size = room and int(weights.listed.max()) + room
    screened = sum_over_sizes(weights, np.arange(3), max_size, unlikely_models=False)
    monkeypatch.setattr(_size_sums, "_SCREENED_MODELS", 1000)
    full = sum_over_sizes(weights, np.arange(3), max_size, unlikely_models=False)
    np.testing.assert_allclose(screened.probability, full.probability, rtol=1e-12)
    np.testing.assert_allclose(screened.mean, full.mean, rtol=1e-12)
    np.testing.assert_array_equal(screened.pmf.start, full.pmf.start)


@pytest.mark.parametrize("listed", [3.0, 2700.0, 1e10])
def test_margin_terms_equal_log_rising(listed):
    sizes = listed + np.geomspace(1, 1e15, 64).reshape(4, 16) - 1
    seen, prior = np.tile([0, listed // 3, listed], (4, 1)), np.array([0.5, 1e-9, 0.25])
    terms = np.empty((4, 3, 16))
    margin_terms(sizes, seen, np.zeros((4, 3)), prior, 1.0, terms)
    expected = -log_rising(sizes[:, None] - seen[..., None] + prior[:, None], (seen + (1 - prior))[..., None])
    np.testing.assert_allclose(terms, expected, rtol=1e-14, atol=1e-12)

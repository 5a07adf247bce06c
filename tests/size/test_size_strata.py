import numpy as np
import pytest

from linkcr import CaptureTables, GraphicalModels, SizeWarning
from linkcr.size import Hypergeometric, Petersen

from helpers.tables import stratified

NORTH, SOUTH = [0, 600, 300, 200], [0, 50, 80, 400]


def test_estimates_and_their_variances_add_up():
    model = Petersen().fit(stratified({"north": NORTH, "south": SOUTH}))
    assert model.estimate_.value == pytest.approx(800 * 500 / 200 + 450 * 480 / 400)
    variance = 800 * 500 * 600 * 300 / 200**3 + 450 * 480 * 50 * 80 / 400**3
    assert model.estimate_.std_error**2 == pytest.approx(variance)
    assert model.estimate_.by_stratum["south"] is model.by_stratum_["south"].estimate_
    assert model.estimate_.coverage["a"] == pytest.approx(1250 / 2540)


@pytest.mark.parametrize("model", [GraphicalModels, Hypergeometric])
def test_posteriors_are_convolved(model):
    total = model().fit(stratified({"north": NORTH, "south": SOUTH}).to_frame()).posterior_
    north, south = (model().fit(CaptureTables(counts, ["a", "b"])).posterior_.pmf() for counts in (NORTH, SOUTH))
    expected = north.index[0] + south.index[0] + np.searchsorted(np.convolve(north, south).cumsum(), [0.025, 0.5, 0.9])
    assert total.quantile([0.025, 0.5, 0.9]).tolist() == expected.tolist()
    assert list(total.by_stratum) == ["north", "south"]


def test_a_small_stratum_without_overlap_counts_its_listed_people():
    with pytest.warns(SizeWarning, match=r"1 of 2 strata \('isle'\).*no overlap.*too low"):
        estimate = Petersen().fit(stratified({"north": NORTH, "isle": [0, 3, 4, 0]})).estimate_
    assert estimate.value == pytest.approx(2007)


def test_a_large_stratum_with_an_empty_list_is_refused():
    with pytest.raises(ValueError, match=r"'isle'.*'b' is empty"):
        Petersen().fit(stratified({"north": NORTH, "isle": [0, 300, 0, 0]}))


def test_warnings_are_said_once_for_all_strata():
    with pytest.warns(SizeWarning) as caught:
        Hypergeometric().fit(stratified({"north": NORTH, "x": [0, 3, 4, 0], "y": [0, 2, 2, 0]}))
    messages = [str(warning.message) for warning in caught]
    assert sum("The lists have no overlap" in message for message in messages) == 1
    assert "upper end and the mean of the total" in messages[0]


def test_a_stratum_that_the_chosen_lists_miss_is_left_out():
    tables = stratified({"north": [*NORTH, 0, 0, 0, 0], "isle": [0, 0, 0, 0, 9, 0, 0, 0]})
    with pytest.warns(SizeWarning, match=r"Nobody is on these lists in 1 of 2 strata \('isle'\)"):
        assert Petersen(lists=["a", "b"]).fit(tables).estimate_.value == 2000


def test_a_refit_drops_the_attributes_of_the_last():
    model = GraphicalModels().fit(CaptureTables(NORTH, ["a", "b"])).fit(stratified({"north": NORTH, "south": SOUTH}))
    assert not hasattr(model, "graphs_")
    assert not hasattr(model.fit(CaptureTables(NORTH, ["a", "b"])), "by_stratum_")


def test_sampling_weights_scale_the_strata():
    weighted = stratified({"north": NORTH, "south": SOUTH}, {"north": 10, "south": 2})
    estimate = Petersen().fit(weighted).estimate_
    assert estimate.value == pytest.approx(10 * 2000 + 2 * 540)
    assert estimate.std_error**2 == pytest.approx(100 * 9000 + 4 * 13.5)
    posterior = Hypergeometric().fit(weighted).posterior_
    north, south = posterior.by_stratum.values()
    assert posterior.mean() == pytest.approx(10 * north.mean() + 2 * south.mean(), rel=1e-5)

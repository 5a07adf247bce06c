"""What the lists can say of a size model, and what a result says of its own bounds."""

import numpy as np
import pandas as pd
import pytest

import linkcr
from linkcr import CaptureTables, GraphicalModels, LogLinear, Petersen, SizeWarning, hold_out_lists
from linkcr.size._graph_fit import graph_deviance
from linkcr.size._graphs import all_graphs

from helpers.tables import KOSOVO

HEPATITIS = CaptureTables([0, 69, 55, 21, 63, 17, 18, 28], ["P", "Q", "E"])  # Chao et al. (2001)
APART = CaptureTables([0, 40, 30, 0], ["a", "b"])


def test_each_list_is_estimated_from_the_others():
    found = hold_out_lists(HEPATITIS, Petersen())
    assert found["size"].tolist() == [135, 122, 126]
    assert found["on_others"].tolist() == [66, 67, 63]
    assert found["estimate"].tolist() == pytest.approx([49 * 45 / 28, 49 * 46 / 28, 45 * 46 / 28])
    assert not found["holds"].any()
    independent = CaptureTables([0, 210, 140, 140, 90, 90, 60, 60], list("abc"))
    assert hold_out_lists(independent.to_frame())["holds"].all()


def test_a_list_is_held_to_its_size_within_the_population():
    padded = CaptureTables([0, 710, 140, 140, 90, 90, 60, 60], list("abc"))
    found = hold_out_lists(padded, linkcr.BayesianLogLinear(out_of_scope={"a": (50, 100)}, random_state=0))
    assert (found["size"]["a"], found["holds"]["a"]) == (500, True)


@pytest.mark.parametrize(
    ("out_of_scope", "message"),
    [(0.1, "must map lists"), ({"x": 0.1}, "names the list 'x'"), ({"P": 5}, "at most 1"), ({"P": (0, 0)}, "reviewed")],
)
def test_a_bad_share_out_of_scope_is_refused_as_in_a_fit(out_of_scope, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hold_out_lists(HEPATITIS, linkcr.BayesianLogLinear(out_of_scope=out_of_scope))


def test_a_list_that_cannot_be_estimated_says_why():
    found = hold_out_lists(CaptureTables([0, 40, 30, 9, 20, 8, 0, 0, 5, 0, 0, 0, 0, 0, 0, 0], list("abcd")))
    assert found["holds"].isna().all()
    assert "no overlap" in found.warnings["a"] and "Nobody on this list" in found.warnings["d"]
    with pytest.raises(ValueError, match="three or more"):
        hold_out_lists(APART)


def test_held_out_lists_keep_their_groups():
    rows = pd.concat([HEPATITIS.to_frame().assign(age=10), KOSOVO.select(KOSOVO.lists[:3]).to_frame().assign(age=50)
                      .rename(columns=dict(zip(KOSOVO.lists, "PQE", strict=False)))])  # fmt: skip
    apart = sum(hold_out_lists(own.drop(columns="age"), Petersen()).estimate for _, own in rows.groupby("age"))
    together = hold_out_lists(rows, linkcr.Logistic({"age": [30]}, slopes="separate")).estimate
    assert together.tolist() == pytest.approx(apart.tolist())


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize("graph", all_graphs(4)[:-1:7])
def test_a_graphs_deviance_is_that_of_its_loglinear_model(graph):
    fitted = LogLinear(model=graph.named(KOSOVO.lists)).fit(KOSOVO).models_.iloc[0]
    assert graph_deviance(KOSOVO._cells, KOSOVO._occupied[0], graph) == pytest.approx(fitted.deviance, abs=1e-4)


def test_a_best_graph_that_fits_badly_gets_a_warning():
    with pytest.warns(SizeWarning, match=r"Even the likeliest graph.*deviance 24.4 on 3 degrees of freedom"):
        GraphicalModels().fit(HEPATITIS)
    GraphicalModels().fit(KOSOVO)


def test_a_search_that_ends_with_no_degrees_of_freedom_gets_a_warning():
    with pytest.warns(SizeWarning, match="a parameter for every cell.*Simpler models give"):
        assert LogLinear(model="aic").fit(HEPATITIS).estimate_.value == pytest.approx(1313, abs=1)


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
def test_the_bootstrap_allows_for_the_choice_of_model(tmp_path):
    def interval(tables, model, **settings):
        return LogLinear(model=model, random_state=0, **settings).fit(tables).estimate_.interval()

    # With one model that fits, the bootstrap is the usual interval.
    independent = CaptureTables([0, 210, 140, 140, 90, 90, 60, 60], list("abc"))
    usual = interval(independent, "Mt")
    assert interval(independent, "Mt", interval="bootstrap", n_bootstrap=2000) == pytest.approx(usual, rel=0.01)

    rng, chances, held = np.random.default_rng(0), np.array([250, 60, 60, 24, 60, 24, 24, 16]) / 518, []
    for counts in rng.multinomial(500, chances, 30):
        tables = CaptureTables([0, *counts[1:]], list("abc"))
        ends = interval(tables, "aic"), interval(tables, "aic", interval="bootstrap", n_bootstrap=100)
        held.append([low <= 500 <= high for low, high in ends])
    taken_for_certain, resampled = np.sum(held, axis=0)
    assert taken_for_certain < 20 and resampled >= 26

    estimate = LogLinear(model="bic", interval="bootstrap", random_state=0).fit(HEPATITIS).estimate_
    linkcr.save(estimate, tmp_path / "size.linkcr")
    assert linkcr.load(tmp_path / "size.linkcr").interval() == estimate.interval()


@pytest.mark.filterwarnings("ignore::linkcr.ConvergenceWarning", "ignore::linkcr.SizeWarning")
@pytest.mark.parametrize("kind", ["GraphicalModels", "Hypergeometric", "LatentClass", "BayesianLogLinear"])
def test_a_result_knows_that_it_has_no_upper_bound(kind, tmp_path):
    model = getattr(linkcr, kind)()
    model.set_params(**{"n_draws": 100, "random_state": 0} if hasattr(model, "n_draws") else {})
    posterior = model.fit(APART).posterior_
    assert (posterior.has_upper_bound, posterior.unbounded_share) == (False, 1)
    assert "at least 70" in posterior.summary() and f"{posterior.median():,} people" not in posterior.summary()
    linkcr.save(posterior, tmp_path / "size.linkcr")
    assert not linkcr.load(tmp_path / "size.linkcr").has_upper_bound
    assert model.fit(CaptureTables([0, 40, 30, 20], APART.lists)).posterior_.has_upper_bound


def test_some_draws_without_overlap_leave_the_median():
    with pytest.warns(SizeWarning):
        posterior = (
            GraphicalModels().fit(CaptureTables([[0, 30, 20, 10]] * 9 + [[0, 40, 30, 0]], APART.lists)).posterior_
        )
    assert posterior.unbounded_share == pytest.approx(0.1)
    assert f"Estimated population: {posterior.median():,}" in posterior.summary()
    assert "between" not in posterior.summary().partition("Warning")[0]

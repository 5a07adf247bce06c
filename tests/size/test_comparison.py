from functools import partial

import pandas as pd
import pytest

from linkcr import BayesianLogLinear, GraphicalModels, LatentClass, LogLinear, Petersen, SizeWarning, compare_models

from helpers.tables import KOSOVO, ROAD_DEATHS, table


@pytest.fixture
def short_chains(monkeypatch):
    """The standard models that sample keep their rows, but their figures are not looked at."""
    for model in (BayesianLogLinear, LatentClass):
        monkeypatch.setattr(f"linkcr.size._comparison.{model.__name__}", partial(model, n_draws=20, n_warmup=20))


@pytest.mark.usefixtures("short_chains")
def test_the_comparison_holds_what_each_model_gives():
    three = KOSOVO.select(["EXH", "ABA", "HRW"])
    with pytest.warns(SizeWarning, match="Read the column 'warnings'"):
        rows = compare_models(three, level=0.99, random_state=0)
    assert (rows.index.str.startswith("Two lists").sum(), rows.index.str.startswith("Graph").sum()) == (3, 7)
    pair = GraphicalModels(lists=["EXH", "HRW"]).fit(three).posterior_
    assert rows.loc["Two lists: EXH, HRW"].tolist() == ["EXH, HRW", pair.median(), *pair.interval(0.99), 0, ""]


def test_the_comparison_leads_with_the_model_that_allows_for_dependence():
    assert compare_models(table([0, 60, 30, 20]), random_state=0).index[0] == "Bayesian log-linear"


def test_a_model_without_an_estimate_keeps_its_row():
    given = Petersen()
    with pytest.warns(SizeWarning, match="figures of heterogeneous"):
        rows = compare_models(ROAD_DEATHS, {"plain": given, "heterogeneous": LogLinear(model="Mth Darroch")})
    assert rows.estimate["heterogeneous"] is pd.NA
    assert "not identified" in rows.warnings["heterogeneous"]
    assert round(rows.estimate["plain"]) == 6286
    assert not hasattr(given, "estimate_")


def test_the_comparison_gives_no_figure_that_is_the_prior_s():
    with pytest.warns(SizeWarning, match="Read the column 'warnings'"):
        row = compare_models(table([0, 40, 30, 0]), [GraphicalModels()]).iloc[0]
    assert (row.estimate, row.lower, row.upper) == (pd.NA, 70, pd.NA)

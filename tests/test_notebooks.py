import warnings

import numpy as np
import pytest

import linkcr
from linkcr import CaptureTables
from linkcr.datasets import make_lists

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:arviz")

MARKUP = "<i>&"


@pytest.fixture(scope="module")
def linkage():
    made = make_lists(100, coverage={MARKUP: 0.6, "b": 0.6}, random_state=0)
    lists = {
        name: frame.rename(columns={"sex": "m/f"}).assign(area=frame.sex.fillna("F").replace("M", MARKUP))
        for name, frame in made.lists.items()
    }
    fields = {"given": "name", "family": "name", "born": "date", "m/f": "exact"}
    linker = linkcr.PartitionLinker(fields, strata="area", n_draws=10, n_warmup=5, n_jobs=1, random_state=0)
    with warnings.catch_warnings(action="ignore", category=linkcr.ConvergenceWarning):  # the chains are short
        return linker.fit(lists).posterior_


def test_arviz_gets_the_chains_apart(linkage):
    draws, counts = linkage.to_arviz().posterior, linkage.tables().counts
    assert (draws.sizes["chain"], draws.sizes["draw"]) == (2, 10)
    np.testing.assert_array_equal(draws["listed"].sel(chain=1), counts[10:].sum(axis=1))
    np.testing.assert_array_equal(draws["count"].sel(chain=0, lists=f"{MARKUP} & b"), counts[:10, 3])
    own = linkage.parameters["m[m/f]"][:, :, linkage.strata.index("F")]
    np.testing.assert_array_equal(draws["m[m_f]"].sel(stratum="F"), own)


def test_html_is_escaped(linkage):
    tables = linkage.tables()
    size, estimate = linkcr.Hypergeometric().fit(tables).posterior_, linkcr.Petersen().fit(tables).estimate_
    size.warnings = (f"Mind {MARKUP}.",)
    for result in (linkage, tables, size, estimate):
        assert MARKUP not in result._repr_html_()
        assert "&lt;i&gt;&amp;" in result._repr_html_()
    assert "<b>Warning:</b> Mind &lt;i&gt;&amp;." in size._repr_html_()
    assert f"<td>F</td><td>{size.by_stratum['F'].median()}</td>" in size._repr_html_()


def test_a_large_table_shows_its_largest_cells():
    html = CaptureTables(np.arange(32) * 100, list("abcde"))._repr_html_()
    assert "<td></td>" + "<td>●</td>" * 4 + "<td>3,000</td>" in html
    assert (html.count("<tr>"), "16 of 31 rows" in html) == (17, True)

import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import logit
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import linkcr
from linkcr import CaptureTables, SizePosterior, plot
from linkcr.datasets import make_hit_miss_lists, make_lists

SHORT = {"n_draws": 20, "n_warmup": 10, "n_jobs": 1, "random_state": 0}
NOT_MATHS = r"$\nothing^$"  # Matplotlib cannot draw this as a formula
MADE = make_lists(120, coverage={NOT_MATHS: 0.6, "b": 0.5, "c": 0.4}, error_rate=0.3, missing_rate=0.2, random_state=0)
LISTS = {name: frame.rename(columns={"given": NOT_MATHS}) for name, frame in MADE.lists.items()}
FIELDS = {NOT_MATHS: "name", "family": "name", "born": "date", "sex": "exact"}
TABLE = CaptureTables([0, 60, 30, 20], ["a", "b"])


@pytest.fixture(scope="module")
def model():
    # The chains are short and the evidence is weak, so that some links are in doubt.
    with pytest.warns((linkcr.ConvergenceWarning, linkcr.LinkageWarning, linkcr.SizeWarning)):
        return make_pipeline(linkcr.PartitionLinker(FIELDS, **SHORT), linkcr.GraphicalModels()).fit(LISTS)


@pytest.fixture(scope="module")
def classical():
    return linkcr.FellegiSunter(fields=FIELDS).fit(LISTS)


@pytest.fixture
def ax():
    return Figure().subplots()


def rows(ax):
    """Each horizontal bar's label and length."""
    labels = [label.get_text() for label in ax.get_yticklabels()]
    return [(labels[round(bar.get_y() + bar.get_height() / 2)], bar.get_width()) for bar in ax.patches]


def words(ax):
    texts = [ax.title, *ax.texts, *ax.get_yticklabels()]
    return " ".join(" ".join(text.get_text() for text in texts).split())


def most_doubtful(linker):
    pairs = linker.posterior_.pairs()
    row = (pairs.probability - 0.5).abs().idxmin()
    return pairs.left[row], pairs.right[row], pairs.probability[row]


@pytest.mark.parametrize("name", sorted({*plot.__all__} - {"dependence", "groups"}))
def test_every_plot_draws_users_text_as_it_is(name, model, ax):
    extra = (LISTS, *most_doubtful(model[0])[:2]) if name == "pair" else ()
    options = {"quantity": f"m[{NOT_MATHS}][0]"} if name == "traces" else {}
    assert getattr(plot, name)(model, *extra, **options, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert (NOT_MATHS in words(ax)) == (name not in ("size", "variance_shares"))


def test_the_size_is_drawn_against_the_assumed_dependence(ax):
    plot.dependence(CaptureTables([0, 6000, 3000, 2000], ["a", NOT_MATHS]), odds_ratios=(2, 0.5, 1), ax=ax)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert NOT_MATHS in ax.get_xlabel()
    ratios, medians = ax.lines[0].get_data()
    assert list(ratios) == [0.5, 1, 2]
    assert medians == pytest.approx([11_000 + 9000 * ratio for ratio in ratios], rel=0.005)
    with pytest.raises(ValueError, match="no overlap"):
        plot.dependence(CaptureTables([0, 60, 30, 0], ["a", "b"]), ax=ax)


def test_groups_are_drawn_as_the_listed_and_the_rest(ax):
    counts = [20, 20, 80, 90, 90, 30]
    table = pd.DataFrame({"a": [1, 0, 1] * 2, "b": [0, 1, 1] * 2, "sex": ["f"] * 3 + [NOT_MATHS] * 3, "count": counts})
    plot.groups(linkcr.Logistic(["sex"]).fit(table), "sex", ax=ax)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    names, widths = [label.get_text() for label in ax.get_yticklabels()], [bar.get_width() for bar in ax.patches]
    assert dict(zip(names, zip(widths[:2], widths[2:], strict=True), strict=True)) == {
        "f": pytest.approx((120, 5)),
        NOT_MATHS: pytest.approx((210, 270)),
    }


def test_a_size_without_an_upper_bound_says_so(ax):
    with pytest.warns(linkcr.SizeWarning):
        plot.size(linkcr.GraphicalModels().fit(CaptureTables([0, 40, 30, 0], ["a", "b"])), ax=ax)
    assert ax.get_title() == "Population: at least 70, with no upper bound"


def test_only_a_new_figure_needs_pyplot(ax, monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = plot.overlaps(TABLE).figure
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert plot.overlaps(TABLE, ax=ax).has_data()


def test_a_missing_matplotlib_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.overlaps(TABLE)


@pytest.mark.parametrize(
    ("tables", "scale"),
    [
        (TABLE, "linear"),
        (CaptureTables([0, 60, 30, 1], ["a", "b"]), "log"),
        (CaptureTables([0, 3, 2, 200], ["a", "b"]), "linear"),
        (CaptureTables(TABLE.counts, TABLE.lists, {"one": TABLE}, {"one": 7}), "linear"),
    ],
)
def test_areas_under_the_posterior_are_probabilities(tables, scale, ax):
    posterior = linkcr.Hypergeometric().fit(tables).posterior_
    plot.size(posterior, level=0.8, ax=ax)
    along = np.log if scale == "log" else np.asarray
    x, y = ax.lines[-1].get_data()
    assert (ax.get_xscale(), np.trapezoid(y, along(x))) == (scale, pytest.approx(1, abs=0.01))
    x, y = ax.collections[0].get_paths()[0].vertices.T
    low, high = posterior.interval(0.8)
    inside = posterior.pmf(np.arange(low, high + 1)).sum()
    assert abs(np.trapezoid(y, along(x))) == pytest.approx(inside, abs=0.01)
    assert "smoothed" not in words(ax)


def test_size_shows_the_draws_and_says_what_it_smooths(model, ax):
    assert len(plot.size(model, ax=ax).lines) == 31
    counts = np.bincount(np.random.default_rng(0).poisson(200, 500))
    noisy = SizePosterior(np.arange(len(counts) + 1), counts, listed=100, warnings=["Odd."])
    assert "smoothed" in (text := words(plot.size(noisy, ax=Figure().subplots())))
    assert "has warnings (1)" in text
    assert "5 to 5" in plot.size(SizePosterior([5, 6], [1], listed=5), ax=Figure().subplots()).get_title()


def test_an_estimate_is_drawn_as_its_intervals(ax):
    model = linkcr.Petersen().fit(TABLE)
    ends = [tuple(segment[:, 0]) for segment in plot.size(model, ax=ax).collections[0].get_segments()]
    assert ends == [model.estimate_.interval(level) for level in (0.5, 0.8, 0.95)]


def test_bars_of_shares(model, ax):
    shares = model[-1].model_probabilities_
    labels, lengths = zip(*rows(plot.model_probabilities(model, top=2, ax=ax)), strict=True)
    assert labels == (*(label.replace("][", "] [") for label in shares.index[:2]), "all others (5)")
    assert lengths == pytest.approx([*shares[:2], shares[2:].sum()])
    drawn = rows(plot.variance_shares(model, ax=Figure().subplots()))
    assert {label.split(":")[0].lower(): length for label, length in drawn} == model[-1].posterior_.variance_shares


def test_a_lone_graph_is_not_shown_as_a_finding(ax):
    assert "no evidence for it" in words(plot.model_probabilities(linkcr.GraphicalModels().fit(TABLE), ax=ax))


def test_overlaps_put_each_count_over_its_lists(ax):
    plot.overlaps(CaptureTables([0, 50, 70, 8, 60, 9, 0, 2], ["a", "b", "c"]), top=5, ax=ax)
    is_on = (ax.collections[0].get_facecolors()[:, 0] == 0).reshape(3, -1)
    cells = dict(zip((1 << np.arange(3)) @ is_on, (bar.get_height() for bar in ax.patches), strict=True))
    assert cells == {2: 70, 4: 60, 1: 50, 5: 9, 3: 8}
    assert "a (69) b (80) c (71)" in words(ax)
    assert "other 2 combinations: 2." in words(ax)


def test_plots_give_the_medians_that_the_command_gives(ax):
    skewed = CaptureTables([[0, 60, 30, 20], [0, 59, 29, 21], [0, 70, 40, 10]], ["a", "b"])  # 110, 109 and 120 listed
    plot.overlaps(skewed, ax=ax)
    assert [bar.get_height() for bar in ax.patches] == [60, 30, 20]
    assert "the 110 people" in words(ax)
    size = linkcr.GraphicalModels().fit(skewed).posterior_
    assert "one list: 110." in words(plot.size(size, ax=Figure().subplots()))
    assert "About 110 people" in size.summary()
    strata = CaptureTables(2 * skewed.counts, skewed.lists, {"n": skewed, "s": skewed}, {"n": 1, "s": 3})
    assert "About 440 people" in linkcr.GraphicalModels().fit(strata).posterior_.summary()


def test_match_weights_are_log_ratios(model, ax):
    m, u = (model[0].posterior_.parameters[f"{symbol}[sex]"] for symbol in "mu")
    drawn = rows(plot.match_weights(model, ax=ax))
    assert dict(drawn[-2:]) == pytest.approx(
        dict(zip(["equal", "different"], np.log2(m / u).mean((0, 1)), strict=True))
    )
    assert rows(plot.match_weights(model, lists=LISTS, ax=Figure().subplots())) == drawn


def test_levels_have_the_names_that_the_fit_gave_them(ax):
    ages = [frame.assign(age=pd.to_numeric(frame.born.str[:4])) for frame in LISTS.values()]
    linker = linkcr.FellegiSunter({"postcode": "code", "family": "name", "age": "number"}).fit(ages)
    labels = linker.comparators_["age"].labels
    assert labels[1].startswith("within")
    assert [label for label, _ in rows(plot.match_weights(linker, ax=ax))][-len(labels) :] == list(labels)


def test_the_bars_of_a_classical_pair_add_up_to_its_odds(classical, ax):
    row = classical.pairs_.loc[(classical.pairs_.probability - 0.5).abs().idxmin()]
    bars = dict(rows(plot.pair(classical, LISTS, row.right, row.left, ax=ax)))
    assert bars["All the fields"] == pytest.approx(row.weight / np.log(2))
    assert bars["The pair's odds"] == pytest.approx(logit(row.probability) / np.log(2))


def test_a_sampled_pair_shows_what_the_fields_leave_over(model, ax):
    left, right, probability = most_doubtful(model[0])
    *parts, fields, rest, odds = (bits for _, bits in rows(plot.pair(model, LISTS, left, right, ax=ax)))
    assert (sum(parts), fields + rest, odds) == pytest.approx((fields, odds, logit(probability) / np.log(2)))
    assert "not measured" in words(ax)


def test_a_sure_pair_has_no_odds_and_values_only_on_request(model, ax):
    families = pd.concat(LISTS.values(), ignore_index=True).family
    sure = model[0].posterior_.pairs(1)
    left, right = next((a, b) for a, b in zip(sure.left, sure.right, strict=True) if families[a] == families[b])
    assert rows(plot.pair(model, LISTS, left, right, ax=ax))[-1][0] == "All the fields"
    assert "family: a rare value" in words(ax) or "family: a common value" in words(ax)
    assert families[left] not in words(ax)
    assert families[left] in words(plot.pair(model, LISTS, left, right, values=True, ax=Figure().subplots()))


def test_strata_have_weights_of_their_own(ax):
    stacked = (
        pd.concat(LISTS, names=["list"]).reset_index(level=0).assign(area=np.where(MADE.labels % 3, "big", "small"))
    )
    with pytest.warns(linkcr.LinkageWarning, match="Chains of links"):
        linker = linkcr.FellegiSunter(fields=FIELDS, source="list", strata="area").fit(stacked)
    assert "these are of big" in words(plot.match_weights(linker, ax=ax))
    assert rows(plot.match_weights(linker, stratum="small", ax=Figure().subplots())) != rows(ax)
    row = linker.pairs_[stacked.area.to_numpy()[linker.pairs_.left] == "small"].iloc[-1]
    bars = dict(rows(plot.pair(linker, stacked, row.left, row.right, ax=Figure().subplots())))
    assert bars["All the fields"] == pytest.approx(row.weight / np.log(2))
    with pytest.raises(ValueError, match="different strata"):
        plot.pair(linker, stacked, row.left, np.argmax(stacked.area == "big"), ax=ax)
    with pytest.raises(ValueError, match="no stratum 'tiny'"):
        plot.match_weights(linker, stratum="tiny", ax=ax)


def test_the_matrix_starts_from_the_most_doubtful_pair(model, ax):
    posterior = model[0].posterior_
    matrix = plot.match_probabilities(model, max_records=12, ax=ax).images[0].get_array()
    shown = [int(label.get_text()) for label in ax.get_xticklabels()]
    assert (tuple(shown[:2]), len(shown) <= 12) == (most_doubtful(model[0])[:2], True)
    labels = np.array([posterior.labels(draw)[shown] for draw in range(posterior.n_draws)])
    np.testing.assert_allclose(matrix.filled(1), (labels[:, :, None] == labels[:, None]).mean(axis=0))
    chosen = plot.match_probabilities(model, records=shown[1::-1], ax=Figure().subplots())
    assert chosen.images[0].get_array()[0, 1] == matrix[0, 1]


def test_traces_have_a_line_for_each_chain(model, ax):
    listed = model[0].posterior_.tables().counts.sum(axis=1).reshape(2, -1)
    np.testing.assert_array_equal([line.get_ydata() for line in plot.traces(model, ax=ax).lines], listed)


@pytest.mark.filterwarnings("ignore::linkcr.ConvergenceWarning")
def test_plots_that_do_not_apply_say_why(model, classical, ax):
    made = make_hit_miss_lists(random_state=0)
    joint = linkcr.HitMissLinker(made.fields, **SHORT).fit(made.lists)
    by_stratum = linkcr.GraphicalModels().fit(CaptureTables(TABLE.counts, TABLE.lists, {"north": TABLE}))
    for draw, arguments, options, error, message in [
        (plot.match_weights, [joint], {}, ValueError, "HitMissLinker models the values"),
        (plot.match_weights, [model[0].posterior_], {}, TypeError, "needs a fitted linker"),
        (plot.match_weights, [linkcr.PartitionLinker()], {}, NotFittedError, "not fitted"),
        (plot.match_weights, [model], {"stratum": 1}, ValueError, "without strata"),
        (plot.traces, [classical], {}, ValueError, "samples nothing"),
        (plot.traces, [model], {"quantity": "N"}, ValueError, "such as 'listed'"),
        (plot.size, [classical], {}, TypeError, "needs a population size"),
        (plot.model_probabilities, [linkcr.Petersen().fit(TABLE)], {}, ValueError, "Petersen gives no"),
        (plot.model_probabilities, [by_stratum], {}, ValueError, r"by_stratum_\['north'\]"),
        (plot.pair, [model, LISTS, 0, 10**6], {}, ValueError, "two different records"),
        (plot.pair, [model, made.lists, 0, 1], {}, ValueError, "not the lists that were fitted"),
        (plot.match_probabilities, [model], {"records": [-1]}, ValueError, "records has -1"),
        (plot.match_probabilities, [model], {"records": range(201)}, ValueError, "1 to 200"),
        (plot.overlaps, [TABLE], {"ax": ax.figure}, TypeError, "one Matplotlib Axes"),
    ]:
        with pytest.raises(error, match=message):
            draw(*arguments, **{"ax": ax} | options)
    assert not ax.has_data()
    assert plot.size(joint, ax=ax).has_data()

import pickle

import numpy as np
import pytest
from scipy.optimize import linprog

from linkcr import CaptureTables, SizeWarning
from linkcr.datasets import load_kosovo, load_uk
from linkcr.size import LogLinear, Petersen
from linkcr.size._hierarchical import HierarchicalSearch, design_of

from helpers.tables import ARTIFICIAL

# Abundance, standard error, deviance, degrees of freedom, AIC and BIC from closedp in Rcapture 1.4-4.
KOSOVO = {
    "M0": (7608.368, 136.6175, 1104.0020, 13, 1209.4260, 1222.2047),
    "Mt": (7394.587, 129.6254, 245.9387, 10, 357.3627, 389.3095),
    "Mh Chao (LB)": (8787.243, 222.6205, 986.9218, 12, 1094.3458, 1113.5139),
    "Mh Poisson2": (9402.952, 310.8533, 1019.5174, 12, 1126.9414, 1146.1095),
    "Mh Darroch": (12448.385, 777.9667, 1001.9252, 12, 1109.3492, 1128.5173),
    "Mh Gamma3.5": (17102.639, 1707.2707, 996.5302, 12, 1103.9542, 1123.1222),
    "Mth Chao (LB)": (8591.184, 213.5490, 105.4968, 9, 218.9208, 257.2570),
    "Mth Poisson2": (9327.761, 306.2661, 139.1876, 9, 252.6116, 290.9478),
    "Mth Darroch": (12797.343, 814.8342, 119.4484, 9, 232.8724, 271.2086),
    "Mth Gamma3.5": (18387.146, 1892.8765, 113.7837, 9, 227.2077, 265.5438),
    "Mb": (5189.665, 62.8692, 744.2273, 12, 851.6513, 870.8194),
    "Mbh": (5075.449, 86.0526, 739.9979, 11, 849.4219, 874.9793),
}
UK5 = {
    "M0": (14832.216, 903.0840, 1459.1391, 29, 1550.3863, 1562.2206),
    "Mt": (13444.131, 806.9297, 118.5316, 25, 217.7789, 253.2819),
    "Mh Chao (LB)": (14962.754, 919.0349, 1457.4411, 28, 1550.6884, 1568.4399),
    "Mh Poisson2": (15131.393, 2389.0344, 1459.1205, 28, 1552.3677, 1570.1192),
    "Mh Darroch": (14299.949, 4345.4575, 1459.1240, 28, 1552.3712, 1570.1227),
    "Mh Gamma3.5": (13540.087, 6054.5222, 1459.0969, 28, 1552.3441, 1570.0957),
    "Mth Chao (LB)": (13570.027, 821.2918, 116.0734, 24, 217.3206, 258.7408),
    "Mth Poisson2": (14572.448, 2263.0765, 118.2284, 24, 219.4757, 260.8959),
    "Mth Darroch": (14649.660, 4489.0266, 118.4503, 24, 219.6975, 261.1177),
    "Mth Gamma3.5": (14715.377, 6737.2487, 118.4919, 24, 219.7391, 261.1593),
    "Mbh": (5603.590, 430.6747, 641.2931, 27, 736.5404, 760.2090),
}


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize(
    ("load", "name", "expected"),
    [(load, name, row) for load, rows in ((load_kosovo, KOSOVO), (load_uk, UK5)) for name, row in rows.items()],
)
def test_named_models_agree_with_rcapture(load, name, expected):
    model = LogLinear(model=name).fit(load())
    found = [model.estimate_.value, model.estimate_.std_error, *model.models_.iloc[0][["deviance", "df", "aic", "bic"]]]
    compared = [0, 2, 3, 4, 5] if name == "Mbh" else range(6)  # its standard error is checked by simulation
    assert [found[k] for k in compared] == pytest.approx([expected[k] for k in compared], rel=1e-4)


def test_the_standard_error_of_mbh_is_the_spread_of_its_estimates():
    on = np.arange(32)[:, None] >> np.arange(5) & 1
    chance = np.where(on.cumsum(axis=1) > on, 0.5, [0.45, 0.3, 0.3, 0.3, 0.3])
    tables = np.random.default_rng(0).multinomial(3000, np.where(on, chance, 1 - chance).prod(axis=1), 200)
    tables[:, 0] = 0
    estimate = LogLinear(model="Mbh").fit(CaptureTables(tables, list("abcde"))).estimate_
    assert estimate.value == pytest.approx(3000, rel=0.005)
    # Over independent tables the variance between draws is the one that the standard error claims.
    assert estimate.variance_shares["linkage"] == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize(
    ("load", "ends"), [(load_kosovo, (7147.748892, 7656.195348)), (load_uk, (11985.11559, 15165.89887))]
)
def test_profile_intervals_agree_with_rcapture(load, ends):
    with pytest.warns(SizeWarning, match="fits the table badly"):
        estimate = pickle.loads(pickle.dumps(LogLinear().fit(load()))).estimate_
    assert estimate.interval() == pytest.approx(ends, rel=1e-6)


@pytest.mark.parametrize(
    ("load", "n_models", "sizes", "bic"),
    [
        (load_kosovo, 113, [10356.51896, 12740.96774, 18393.30612], 203.0296328),
        (load_uk, 6893, [25311.29061, 28822.12561, 22991.33131], 195.8791056),
    ],
)
def test_the_search_ranks_as_rcapture_does(load, n_models, sizes, bic):
    with pytest.warns(SizeWarning, match="doubt about the model"):
        model = LogLinear(model="bic").fit(load())
    assert len(model.models_) == n_models
    assert model.models_.estimate.iloc[:3].tolist() == pytest.approx(sizes, rel=1e-6)
    assert (model.estimate_.value, model.models_.bic.iloc[0]) == pytest.approx((sizes[0], bic))
    assert model.model_ == model.models_.index[0]


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize("pairs", ["", "ac", "bc", "ac bc", "ab", "ab ac", "ab bc", "ab ac bc"])
def test_verdicts_agree_with_sparsemse(pairs):
    model = LogLinear(model=[list(pair) for pair in pairs.split()])
    if "ab" in pairs:
        with pytest.raises(ValueError, match="not identified" if len(pairs) == 8 else "does not exist"):
            model.fit(ARTIFICIAL)
    else:
        assert 96 < model.fit(ARTIFICIAL).estimate_.value < 600


def test_a_fit_without_a_maximum_ranks_last():
    with pytest.warns(SizeWarning, match="'c' has no overlap"):
        status = LogLinear(model="aic").fit(ARTIFICIAL).models_.status.tolist()
    assert status[:4] == ["fitted"] * 4
    assert sorted(status[4:]) == ["no maximum"] * 3 + ["not identified"]


def test_verdicts_agree_with_linear_programming():
    rng, seen = np.random.default_rng(1), set()
    for _ in range(20):
        counts = np.ceil(rng.lognormal(3, 2, 15)) * (rng.random(15) < rng.uniform(0.4, 0.9))
        found = HierarchicalSearch(4).run(counts, 2.0, complete=True)
        for m in [0, *rng.choice(len(found.models), 8)]:
            design = design_of(found.models[m], 4)
            empty = counts @ design == 0
            live = ~design[:, empty].any(axis=1)
            design, y = design[live][:, ~empty], counts[live]
            # The most that the empty cells can fall along a direction that moves no other.
            bounds = np.vstack([design[y == 0], -design[y == 0]]), np.repeat([0, 1], (y == 0).sum())
            fall = -linprog(design[y == 0].sum(axis=0), *bounds, design[y > 0], 0 * y[y > 0], (None, None)).fun
            expected = 2 if np.linalg.matrix_rank(design) < design.shape[1] else int(fall > 1e-6)
            assert found.outcome[m] == expected
            seen.add(expected)
    assert seen == {0, 1, 2}


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_a_stack_is_searched_as_each_table_would_be(criterion):
    tables = CaptureTables.from_frame(load_kosovo())
    stack = np.random.default_rng(2).poisson(tables.counts[0] / 12, (12, 16))
    model = LogLinear(model=criterion).fit(CaptureTables(stack, tables.lists))
    alone = [LogLinear(model=criterion).fit(CaptureTables(counts, tables.lists)) for counts in stack]
    assert model.estimate_.value == pytest.approx(np.mean([one.estimate_.value for one in alone]))
    assert model.models_.chosen[model.model_] == pytest.approx(np.mean([one.model_ == model.model_ for one in alone]))
    assert model.models_.chosen.max() < 1


def test_six_lists_are_searched_stepwise():
    on = np.arange(64)[:, None] >> np.arange(6) & 1
    means = 5000 * np.exp(-on.sum(axis=1) + on[:, 0] * on[:, 1] + 0.7 * on[:, 2] * on[:, 5])
    model = LogLinear(model="bic").fit(CaptureTables(np.rint(means) * on.any(axis=1), list("abcdef")))
    assert model.model_ == "[a, b][c, f][d][e]"
    assert model.estimate_.value == pytest.approx(means.sum(), rel=1e-3)


def test_two_lists_give_petersens_estimate():
    ours, petersen = (model(lists=["ABA", "HRW"]).fit(load_kosovo()).estimate_ for model in (LogLinear, Petersen))
    assert (ours.value, ours.std_error) == pytest.approx((petersen.value, petersen.std_error))


def test_an_empty_list_changes_nothing_but_warns():
    with pytest.warns(SizeWarning, match="'c' is empty"):
        estimate = LogLinear().fit(CaptureTables([0, 60, 30, 20, 0, 0, 0, 0], list("abc"))).estimate_
    assert estimate.value == pytest.approx(200)


@pytest.mark.parametrize("model", ["M0", "Mt", "Mth Chao", "Mh Darroch", "bic"])
@pytest.mark.parametrize(
    ("counts", "cause"), [([0, 9, 8, 0, 7, 0, 0, 0], "no overlap"), ([0, 0, 0, 0, 0, 0, 0, 9], "complete overlap")]
)
def test_hopeless_tables_are_refused_by_cause(model, counts, cause):
    with pytest.raises(ValueError, match=cause):
        LogLinear(model=model).fit(CaptureTables(counts, list("abc")))


def test_a_poor_fit_is_flagged():
    with pytest.warns(SizeWarning, match=r"Mt fits the table badly \(deviance 245.9 on 10"):
        LogLinear().fit(load_kosovo())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("Mx", "model must be"),
        (3, "model must be"),
        ([["a", "Z"]], "'Z'"),
        (["a", "b"], "Each term"),
        ("MhG0", "above"),
    ],
)
def test_bad_models_are_named(model, message):
    with pytest.raises((ValueError, TypeError), match=message):
        LogLinear(model=model).fit(ARTIFICIAL)

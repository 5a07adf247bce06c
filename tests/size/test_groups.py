"""Counting by covariates: Logistic, the imputation of gaps, and totals over strata whose draws depend on each other."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import linkcr
from linkcr import BayesianLogLinear, CaptureTables, InputWarning, Logistic, Petersen, SizeWarning
from linkcr.size._imputation import impute

LISTS = ["a", "b", "c"]
MODELS = [Logistic, BayesianLogLinear]


def population(size, seed=0, n_lists=3):
    """Everyone, and those listed. Men and the young are easier to find."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"sex": rng.choice(["f", "m"], size), "age": rng.integers(80, size=size)})
    shift = 1.5 * (people.sex == "m") - (people.age - 40) / 40
    on = rng.random((size, n_lists)) < expit(np.array([-1, -1.3, -1.6])[:n_lists] + shift.to_numpy()[:, None])
    return people, people.assign(**dict(zip(LISTS, on.T.astype(int), strict=False)))[on.any(axis=1)]


def with_gaps(listed, column, rate):
    """Each of a person's records lacks the value at this rate."""
    times = listed.filter(LISTS).sum(axis=1)
    return listed.assign(**{column: listed[column].mask(np.random.default_rng(1).random(len(listed)) < rate**times)})


def result(kind, table, covariates, **settings):
    return kind(covariates=covariates, random_state=0, **settings).fit(table)._result


def centre(own):
    return own.value if isinstance(own, linkcr.Estimate) else own.mean()


@pytest.mark.parametrize("slopes", ["shared", "separate"])
def test_logistic_maximises_the_conditional_likelihood(slopes):
    _, listed = population(400)
    on, x = listed[LISTS].to_numpy(), np.column_stack([listed.sex == "m", listed.age / 100])

    def chances(theta):
        return expit(theta[:3] + x @ theta[3:].reshape(2, -1))

    def deviance(theta):
        p = chances(theta)
        return np.log(1 - (1 - p).prod(axis=1)).sum() - np.log(np.where(on, p, 1 - p)).sum()

    def size(theta):
        return (1 / (1 - (1 - chances(theta)).prod(axis=1))).sum()

    theta = minimize(deviance, np.zeros(5 if slopes == "shared" else 9), jac="3-point", tol=1e-9).x
    steps = 1e-4 * np.eye(len(theta))
    curvature = [
        [sum(i * j * deviance(theta + i * u + j * v) for i in (1, -1) for j in (1, -1)) for u in steps] for v in steps
    ]
    covariance = np.linalg.inv(np.array(curvature) / 4e-8)
    slope, seen = (
        np.array([size(theta + u) - size(theta - u) for u in steps]) / 2e-4,
        1 - (1 - chances(theta)).prod(axis=1),
    )

    model = Logistic(["sex", "age"], slopes=slopes).fit(listed.assign(age=listed.age / 100))
    assert model.coefficients_.tolist() == pytest.approx(theta, abs=1e-4)
    assert model.std_errors_.tolist() == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    assert model.estimate_.value == pytest.approx(size(theta), rel=1e-5)
    assert model.estimate_.std_error**2 == pytest.approx(
        ((1 - seen) / seen**2).sum() + slope @ covariance @ slope, 1e-4
    )
    assert model.coefficients_.index[[0, 3]].tolist() == ["intercept[a]", "sex=m" + "[a]" * (slopes == "separate")]
    assert model.estimate_.coverage["a"] == pytest.approx(on[:, 0].sum() / size(theta), rel=1e-5)


def test_logistic_agrees_with_vgam():
    """Spina bifida by race (Madigan and York 1997), beside posbernoulli.t of the R package VGAM 1.1-7."""
    counts = [[230, 45, 134, 52, 107, 3, 12], [13, 3, 8, 8, 3, 1, 0], [1, 0, 0, 0, 1, 0, 0]]
    cell, race = np.tile(np.arange(1, 8), 3), np.repeat([0, 1, 2], 7)
    frame = pd.DataFrame({name: cell >> k & 1 for k, name in enumerate(LISTS)} | {"count": np.ravel(counts)})
    frame = frame.assign(black=1 * (race == 1), other=1 * (race == 2))
    fitted = Logistic(lists=LISTS, covariates={"black": "number", "other": "number"}).fit(frame)
    assert (fitted.estimate_.value, fitted.estimate_.std_error) == pytest.approx((758.35092, 20.77886742))
    expected = [0.7401128147, -0.963408862, -1.094193696, -0.3922510822, 0.1080400888]
    assert fitted.coefficients_.tolist() == pytest.approx(expected)


def test_separate_slopes_of_one_category_are_petersen_in_each_group_and_each_draw():
    stack = pd.concat([population(900, seed, 2)[1].drop(columns="age").assign(draw=seed) for seed in range(5)])
    found = result(Logistic, stack, ["sex"], slopes="separate")
    apart = Petersen().fit(stack.rename(columns={"sex": "stratum"})).estimate_
    for ours, theirs in [(found, apart), *((found.by("sex")[sex], apart.by_stratum[sex]) for sex in "fm")]:
        assert (ours.value, ours.std_error) == pytest.approx((theirs.value, theirs.std_error))
        assert ours.variance_shares == pytest.approx(theirs.variance_shares)


def test_logistic_weights_its_strata():
    listed = population(900, n_lists=2)[1].drop(columns="age").rename(columns={"sex": "stratum"})
    listed = listed.assign(weight=np.where(listed.stratum == "f", 2, 5))
    ours, theirs = Logistic(slopes="separate").fit(listed).estimate_, Petersen().fit(listed).estimate_
    assert (ours.value, ours.std_error, ours.coverage["a"]) == pytest.approx(
        (theirs.value, theirs.std_error, theirs.coverage["a"])
    )
    assert ours.by_stratum["m"].value == pytest.approx(theirs.by_stratum["m"].value)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("age", [None, [20, 40, 60]])
def test_groups_are_found_despite_gaps_and_add_up(kind, age):
    people, listed = population(20_000, n_lists=2)
    listed = with_gaps(with_gaps(listed, "sex", 0.3), "age", 0.2)
    brief = {"n_draws": 250, "n_chains": 2} if kind is BayesianLogLinear else {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("linkcr.size._size_draws._LEAST_ESS", 50)
        found = result(kind, listed, {"sex": None, "age": age}, **brief)
    for sex, own in found.by("SEX").items():
        low, high = own.interval(0.99)
        assert low < (people.sex == sex).sum() < high < 1.25 * low
    for column in ("sex", "age"):
        assert sum(map(centre, found.by(column).values())) == pytest.approx(centre(found), rel=1e-3)
    assert list(found.by("age"))[:2] == (["under 20", "20 to under 40"] if age else [0, 1])
    assert found.variance_shares["linkage"] == 0


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
def test_the_doubt_of_an_imputation_is_that_of_a_proportion():
    """With everyone listed, the number of women is known but for the 900 gaps, of which 100 people tell."""
    table = pd.DataFrame({"a": 1, "b": 1, "sex": ["f", "m", None], "count": [40, 60, 900]})
    women = result(Logistic, table.merge(pd.Series(range(1000), name="draw"), how="cross"), ["sex"]).by("sex")["f"]
    assert women.value == pytest.approx(400, abs=6)
    assert women.std_error**2 == pytest.approx(900**2 * 0.24 / 100 + 900 * 0.24, rel=0.15)


def imputed_share(frame, covariates, value):
    """Of the first covariate."""
    groups = impute(CaptureTables.from_frame(frame, covariates=covariates)._groups, np.random.default_rng(0))
    return groups.counts[:, groups.codes[:, 0] == groups.covariates[0].values.index(value)].sum() / groups.counts.sum()


def test_imputation_does_not_favour_rare_values():
    rng, listed = np.random.default_rng(0), population(5000)[1]
    place = pd.Series(np.where(rng.random(len(listed)) < 0.7, "big", rng.integers(60, size=len(listed))), listed.index)
    frame = listed.assign(place=place.mask(rng.random(len(listed)) < 0.25))
    found = imputed_share(frame, {"place": "category", "sex": None, "age": None}, "big")
    assert found == pytest.approx(np.mean(frame.place.dropna() == "big"), abs=0.006)


def test_a_stratum_that_fixes_a_covariate_imputes_it():
    rng, listed = np.random.default_rng(0), population(5000)[1][LISTS]
    stratum = rng.integers(100, size=len(listed))
    province = pd.Series(np.where(stratum < 30, "north", "south"), listed.index)
    frame = listed.assign(
        stratum=stratum, province=province.mask(rng.random(len(listed)) < np.where(stratum < 30, 0.6, 0.1))
    )
    assert imputed_share(frame, ["province"], "north") == pytest.approx(np.mean(stratum < 30), rel=0.02)


def test_logistic_warns_of_a_line_through_the_codes_of_places():
    rng = np.random.default_rng(0)
    region = rng.integers(1, 6, 4000)
    on = rng.random((4000, 2)) < np.where(region % 2, 0.6, 0.2)[:, None]
    listed = pd.DataFrame(on, columns=["a", "b"]).assign(region=region)[on.any(axis=1)]
    with pytest.warns(SizeWarning, match="does not follow a straight line in 'region'"):
        result(Logistic, listed, ["region"])
    low, high = result(Logistic, listed, {"region": "category"}).interval(0.99)
    assert low < 4000 < high


def test_one_extreme_number_is_named_and_does_not_move_the_pooled_model():
    listed = population(3000)[1].reset_index(drop=True).assign(age=lambda own: own.age // 5 * 5)
    usual = result(BayesianLogLinear, listed, ["sex", "age"], n_draws=300)
    with pytest.warns(SizeWarning, match="'age' holds '1985'"):
        found = result(
            BayesianLogLinear, listed.assign(age=listed.age.mask(listed.index == 0, 1985)), ["sex", "age"], n_draws=300
        )
    assert found.median() == pytest.approx(usual.median(), rel=0.05)


def test_a_stratum_without_overlap_is_named():
    table = pd.DataFrame({"a": [1, 0, 1] * 2, "b": [0, 1, 1] * 2, "stratum": list("xxxyyy"), "count": [300] * 5 + [0]})
    with pytest.warns(SizeWarning):
        found = result(BayesianLogLinear, table, None)
    assert "Everyone whose 'stratum' is 'y' is on one list only" in found.warnings[0]


@pytest.mark.filterwarnings("ignore:.*The standard error:linkcr.SizeWarning")
@pytest.mark.parametrize("model", [linkcr.Hypergeometric(), Petersen()], ids=repr)
def test_a_stratum_may_be_empty_in_some_replicates(model):
    table = pd.DataFrame({"a": [1, 0, 1], "b": [0, 1, 1], "count": [6000, 4000, 2000]})
    parts = [(0, "x", 1), (1, "x", 0.9), (1, "z", 0.1), (2, "x", 0.8), (2, "z", 0.2)]
    stack = pd.concat(table.assign(count=(table["count"] * own).round(), draw=d, stratum=s) for d, s, own in parts)
    whole, found = model.fit(table)._result, model.fit(stack)._result
    assert found.interval() == pytest.approx(whole.interval(), rel=0.005)
    assert centre(found.by_stratum["z"]) == pytest.approx(2400, rel=0.01)
    assert not any("no overlap" in message for message in found.warnings)


def test_weights_without_strata_are_not_passed_over():
    listed = population(300)[1].drop(columns="age").assign(weight=2)
    with pytest.raises(ValueError, match="no column 'stratum'"):
        Logistic(["sex"]).fit(listed)
    with pytest.warns(InputWarning, match="'weight' is not used"):
        Logistic(["sex"], LISTS).fit(listed)
    with pytest.warns(InputWarning, match="'weight' is not used"):
        tables = CaptureTables.from_frame(listed, LISTS, ["sex"])
    assert "'weight' is not used" in Logistic().fit(tables).estimate_.warnings[0]


def test_a_covariate_that_one_list_never_records_states_its_assumption():
    people, listed = population(20_000)
    complete = result(Logistic, listed, ["sex", "age"]).by("sex")["f"]
    listed = listed.assign(sex=listed.sex.where(listed.a + listed.b > 0))
    with pytest.warns(SizeWarning, match=r"'sex' is not recorded for anyone who is only on 'c'.*This assumes"):
        found = result(Logistic, listed, ["sex", "age"])
    low, high = found.by("sex")["f"].interval()
    assert low < (people.sex == "f").sum() < high
    assert found.by("sex")["f"].std_error > 1.5 * complete.std_error


@pytest.mark.parametrize("kind", MODELS)
def test_odd_covariates_are_named(kind):
    listed = population(600)[1].drop(columns="age").reset_index(drop=True)
    with pytest.warns(SizeWarning, match="'sex' has one value"):
        assert list(result(kind, listed.assign(sex="f"), ["sex"]).by("sex")) == ["f"]
    for names in (listed.index + 1000, "p" + listed.index.astype(str)):
        with pytest.raises(ValueError, match=r"'sex' has \d+ different values, so it seems to identify people"):
            result(kind, listed.assign(sex=names), ["sex"])
    with pytest.raises(ValueError, match="'sex' is empty"):
        result(kind, listed.assign(sex=None), ["sex"])
    with pytest.raises(ValueError, match="'sex' is taken for a number, but holds 'm'"):
        result(kind, listed.sort_values("sex"), {"sex": [1]})
    with pytest.raises(ValueError, match="no covariate 'age'; they have 'sex'"):
        result(kind, CaptureTables.from_frame(listed, covariates="sex"), ["age"])
    with pytest.raises(ValueError, match=r"no groups by 'age'. The groups are by 'sex'"):
        result(kind, listed, "sex").by("age")


def test_a_group_on_one_list_alone():
    listed = population(600)[1].drop(columns="age")
    listed = pd.concat([listed, pd.DataFrame({"sex": "x", "a": [1] * 12, "b": 0, "c": 0})])
    with pytest.warns(SizeWarning, match="Everyone whose 'sex' is 'x' is on the list 'a' alone"):
        assert 12 < result(BayesianLogLinear, listed, ["sex"]).by("sex")["x"].median() < 1000
    with pytest.raises(ValueError, match="at zero at some values of 'sex'"):
        result(Logistic, listed, ["sex"])


def test_perfect_separation_and_collinearity_name_the_column():
    listed = population(600)[1]
    complete = listed.assign(a=listed.a.mask(listed.sex == "m", 1))
    with pytest.warns(SizeWarning, match="coefficients of 'sex' have no finite estimate"):
        found = result(Logistic, complete, ["sex", "age"], slopes="separate")
    assert found.by("sex")["m"].value == pytest.approx((listed.sex == "m").sum())
    with pytest.raises(ValueError, match="'born' follows from the others"):
        result(Logistic, listed.assign(born=2020 - listed.age), ["sex", "age", "born"])


@pytest.mark.parametrize(
    "model",
    [
        linkcr.GraphicalModels(),
        linkcr.Hypergeometric(),
        linkcr.LatentClass(n_classes=1, n_draws=1000, random_state=0),
        BayesianLogLinear(random_state=0),
        Petersen(),
        linkcr.LogLinear(),
        linkcr.DingFienberg(alpha=0.99, beta=0),
        Logistic(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_replicates_that_move_people_between_strata_keep_their_total(model):
    table, rows = pd.DataFrame({"a": [1, 0, 1], "b": [0, 1, 1], "count": [6000, 4000, 2000]}), []
    for draw, share in enumerate(np.linspace(0.3, 0.7, 5)):
        parts = {"x": share, "y": 1 - share}
        rows += [table.assign(count=(table["count"] * own).round(), draw=draw, stratum=s) for s, own in parts.items()]
    stack = pd.concat(rows)
    one, every = (model.fit(frame)._result for frame in (stack[stack.draw == 2], stack))
    assert every.interval() == pytest.approx(one.interval(), rel=0.005)
    assert every.variance_shares["linkage"] < 0.02 < 0.9 < every.by_stratum["x"].variance_shares["linkage"]


def test_tables_with_covariates_come_back_from_a_frame():
    listed = with_gaps(population(300)[1], "sex", 0.3).assign(stratum=lambda own: own.age % 2)
    tables = CaptureTables.from_frame(listed, covariates={"sex": None, "age": [9, 10, 65]})
    frame = tables.to_frame()
    assert list(frame.age.cat.categories) == ["under 9", "9 to under 10", "10 to under 65", "65 and over"]
    assert frame["count"][frame.sex.isna()].sum() == listed.sex.isna().sum()
    pd.testing.assert_frame_equal(CaptureTables.from_frame(frame, covariates=tables.covariates).to_frame(), frame)
    chosen = tables.select(["c", "a"]).to_frame()
    assert chosen["count"][chosen.sex == "m"].sum() == ((listed.a + listed.c > 0) & (listed.sex == "m")).sum()


def test_many_lists_and_strata_are_stored_sparsely():
    people = pd.DataFrame(np.random.default_rng(0).random((2000, 20)) < 0.3).add_prefix("list")
    tables = CaptureTables.from_frame(people[people.any(axis=1)].assign(stratum=lambda own: own.index % 500))
    assert len(pickle.dumps(tables)) < 1_000_000
    assert tables.by_stratum[7].counts.sum() == 4
    with pytest.raises(ValueError, match="20 lists in each of 500 strata would take hours"):
        linkcr.GraphicalModels().fit(tables)

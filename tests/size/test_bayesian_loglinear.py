"""BayesianLogLinear against independent computations, and on the tables that are hard for it."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import comb, expit, softmax

from linkcr import BayesianLogLinear, CaptureTables, GraphicalModels, LogLinear, SizeWarning
from linkcr._core.whitened_hmc import LogLinearSampler, Model
from linkcr.datasets import load_kosovo
from linkcr.size._grouped import GroupedStack
from linkcr.size._shrinkage import Terms

from helpers.loglinear_oracle import draw_sizes
from helpers.tables import stratified, table

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


def fit(tables, **settings):
    return BayesianLogLinear(**{"random_state": 0, **settings}).fit(tables).posterior_


def assert_matches(posterior, sizes, effective):
    """At the oracle's quantiles, the two distribution functions are within four standard errors."""
    points = np.quantile(sizes, LEVELS, method="inverted_cdf")
    theirs = np.array([np.mean(sizes <= point) for point in points])
    ours = np.array([1 - posterior._above(point) for point in points])
    np.testing.assert_array_less(np.abs(ours - theirs), 4 * np.sqrt(LEVELS * (1 - LEVELS) / effective))


def caught(rng, chance, **columns):
    on = rng.random(chance.shape) < chance
    return pd.DataFrame(on.astype(int)).add_prefix("list").assign(**columns)[on.any(axis=1)]


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
@pytest.mark.parametrize(
    ("counts", "settings"),
    [
        ([0, 9, 6, 1], {}),
        ([0, 40, 30, 0], {}),
        ([0, 0, 1, 12], {}),
        ([0, 9, 6, 2], {"odds_ratio": 3}),
        ([0, 9, 6, 1], {"size_prior": 2}),
        ([0, 9, 6, 1], {"size_prior": 0, "max_size": 60}),
        ([0, 60, 30, 20], {"max_size": 170}),
    ],
)
def test_two_lists_match_quadrature(counts, settings):
    axis = np.arange(-22, 22, 0.05)
    a, b = (own.ravel() for own in np.meshgrid(axis, axis))
    eta = np.array([a, b, a + b + np.log(settings.get("odds_ratio", 1))])
    z, n, rng = np.exp(eta).sum(axis=0), sum(counts), np.random.default_rng(0)
    z = z.repeat(rng.multinomial(400_000, softmax(counts[1:] @ eta - n * np.log(z) - (a**2 + b**2) / 50)))
    sizes = n + rng.poisson(rng.gamma(n, size=len(z)) / z)
    weight = sizes ** (1.0 - settings.get("size_prior", 1)) * (sizes <= settings.get("max_size", np.inf))
    sizes = sizes.repeat(rng.multinomial(len(sizes), weight / weight.sum()))
    model = BayesianLogLinear(n_draws=10_000, random_state=0, **settings).fit(table(counts))
    assert_matches(model.posterior_, sizes, min(model.diagnostics().ess.item(), 10_000))


@pytest.mark.parametrize(
    ("counts", "odds_ratio", "stated"),
    [
        ([0, 14, 9, 2, 6, 0, 1, 0], None, None),
        ([0, 14, 9, 4, 6, 3, 1, 2], (1, 4), {(0, 1, 2): (np.log(2), np.log(2) / 1.96)}),
        ([0, 5, 9, 2, 16, 3, 1, 1], {("a", "c"): 3}, {(0, 2): (np.log(3), 0)}),
        ([0, 12, 9, 3, 6, 0, 1, 0, 4, 0, 0, 1, 0, 0, 0, 0], None, None),
    ],
)
def test_sparse_tables_match_another_sampler(counts, odds_ratio, stated):
    sizes = draw_sizes(counts, np.random.default_rng(0), stated)
    assert_matches(fit(table(counts), odds_ratio=odds_ratio, n_draws=4000), sizes[:, 0], 1500)


@pytest.mark.filterwarnings("ignore::linkcr.SizeWarning")
def test_small_strata_match_another_sampler():
    rows = [[0, 12, 7, 9], [0, 8, 5, 1], [0, 3, 0, 0], [0, 0, 1, 4]]
    sizes, weights = draw_sizes(rows, np.random.default_rng(0)), {0: 1, 1: 2, 2: 1, 3: 5}
    posterior = fit(stratified(dict(enumerate(rows)), weights), n_draws=4000)
    assert_matches(posterior, sizes @ list(weights.values()), 1500)
    for stratum, part in posterior.by_stratum.items():
        assert_matches(part, sizes[:, stratum], 1500)


def test_lists_beyond_the_core_have_the_gradient_of_the_whole_table():
    rng, n_lists = np.random.default_rng(0), 11
    group = rng.integers(3, size=400)
    people = caught(rng, expit(np.linspace(0, -2.5, n_lists) + rng.normal(0, 1, (400, 1))), stratum=group)
    tables = CaptureTables.from_frame(people)
    stack = GroupedStack.of(tables, tables._grouped())
    terms = Terms(stack, BayesianLogLinear()._priors(tables.lists))
    slots = np.zeros((3, 1), np.int32), np.ones((3, 1)), 1
    model, n = Model(terms.design, terms.n_blocks, terms.priors, slots, 1, 1e15, False), terms.design.n_parameters
    quadratic = np.zeros(2 * n + model.n_entries)
    LogLinearSampler(
        model, stack.listed[0], terms.statistic @ stack.entries.counts[0], quadratic, len(terms.scales)
    ).approximate(terms.scales)

    on = (np.arange(1, 2**n_lists)[:, None] >> np.arange(n_lists) & 1)[:, terms.order]
    own = [*combinations(range(8), 2), *(term for size in range(3, 7) for term in combinations(range(6), size))]
    joint = np.column_stack([comb(on.sum(axis=1), 2), comb(on.sum(axis=1), 3), *(on[:, t].all(axis=1) for t in own)])
    gradient = np.zeros(n)
    for s, part in enumerate(tables.by_stratum.values()):
        design, counts = np.hstack([np.kron(np.eye(3)[s], on), on, joint]), part.counts[0, 1:]
        gradient += (counts - counts.sum() * softmax(design @ quadratic[:n])) @ design
    assert np.abs(gradient).max() > 0.5
    np.testing.assert_allclose(quadratic[n : 2 * n], gradient, atol=1e-7)


def test_a_stack_is_the_mixture_of_its_tables():
    one, other = [0, 300, 200, 100, 150, 60, 50, 30], [0, 600, 400, 100, 300, 60, 50, 30]
    parts = [fit(table(counts), n_draws=4000).sample(20_000, 0) for counts in (one, other)]
    posterior = fit(table([one, one, other]), n_draws=4000)
    assert_matches(posterior, np.concatenate([parts[0], *parts]), 4000)
    between = np.var([parts[0].mean(), parts[0].mean(), parts[1].mean()])
    assert posterior._variances[0] == pytest.approx(between, rel=0.1)


def test_the_sampling_share_is_that_of_known_interactions():
    counts = [0, 2100, 1400, 1400, 900, 900, 600, 600]
    known = fit(table(counts), pair_prior=(0, 0, 0), triple_prior=(0, 0, 0), interaction_scale=0, n_draws=4000)
    assert known.variance_shares["sampling"] == 1
    assert known._variances[2] == pytest.approx(LogLinear().fit(table(counts)).estimate_.std_error ** 2, rel=0.1)
    free = fit(table(counts), n_draws=4000)
    assert free._variances[2] == pytest.approx(known._variances[2], rel=0.5)
    assert free.variance_shares["model"] == pytest.approx(1 - known._variances.sum() / free._variances.sum(), abs=0.03)


def test_unequal_chances_are_covered_where_graphs_miss():
    rng, held = np.random.default_rng(0), []
    for _ in range(8):
        people = caught(rng, expit(np.array([-0.3, -0.7, -1.1]) + rng.normal(0, 0.9, (3000, 1))))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("linkcr.size._graphical.graph_misfit", lambda *_: ())
            intervals = fit(people).interval(), GraphicalModels().fit(people).posterior_.interval()
        held.append([low <= 3000 <= high for low, high in intervals])
    assert np.sum(held, axis=0).tolist() == [8, 0]


def test_a_stated_highest_interaction_gives_the_formula_of_the_paper():
    counts = 1000 * np.array([0, 30, 20, 10, 15, 6, 5, 3])
    without = counts[[1, 2, 4, 7]].prod(dtype=float) / counts[[3, 5, 6]].prod()
    for ratio in (0.5, 2):
        assert fit(table(counts), odds_ratio=ratio).median() - counts.sum() == pytest.approx(without / ratio, rel=0.01)


def test_a_range_of_odds_ratios_is_the_range_of_the_unlisted():
    posterior = fit(table([0, 600_000, 300_000, 200_000]), odds_ratio=(1, 3), n_draws=4000)
    assert np.subtract(posterior.interval(), 1_100_000) == pytest.approx([900_000, 2_700_000], rel=0.02)
    assert posterior.variance_shares["model"] > 0.99


def test_people_out_of_scope_are_removed_with_their_doubt():
    tables, clean = table([0, 7000, 3000, 3000]), fit(table([0, 6000, 3000, 3000]))
    assert fit(tables, out_of_scope={"a": 0.1}).interval() == clean.interval()
    reviewed = fit(tables, out_of_scope={"a": (10, 100)})
    # Each one removed from list a alone takes two from N.
    outside = stats.beta(10.5, 90.5).ppf([0.975, 0.025]) * 10_000
    assert reviewed.interval() == pytest.approx(20_000 - 2 * outside, rel=0.025)
    assert np.ptp(reviewed.interval()) > 2.5 * np.ptp(clean.interval())
    assert reviewed.variance_shares["linkage"] == 0
    assert fit(table(tables.counts[[0, 0]]), out_of_scope={"a": (10, 100)}).variance_shares["linkage"] == 0


@pytest.mark.filterwarnings("ignore::linkcr.ConvergenceWarning")
def test_small_strata_borrow_and_add_up():
    rng, errors, held = np.random.default_rng(0), [], []
    for _ in range(6):
        stratum = rng.integers(100, size=1500)
        people = caught(rng, expit(np.array([0.1, -0.3]) + rng.normal(0, 0.7, (100, 1))[stratum]), stratum=stratum)
        posterior = fit(people, n_draws=300, n_chains=2)
        parts = posterior.by_stratum
        assert sum(part.mean() for part in parts.values()) == pytest.approx(posterior.mean(), rel=1e-3)
        errors.append(posterior.median() / 1500 - 1)
        held += [own.interval()[0] <= np.sum(stratum == s) <= own.interval()[1] for s, own in parts.items()]
    assert abs(np.mean(errors)) < 0.07  # three standard errors; fitted apart, the strata give over a third too many
    assert np.mean(held) > 0.9


def test_twenty_lists():
    rng = np.random.default_rng(0)
    people = caught(rng, expit(np.linspace(-1.5, -4, 20) + rng.normal(0, 0.7, (1500, 1))))
    low, high = fit(people, n_draws=300).interval()
    assert low < 1500 < high < 1.5 * low


def test_one_seed_gives_one_result_for_any_jobs():
    stack = table([[0, 30, 20, 10, 15, 6, 5, 3], [0, 31, 21, 9, 15, 6, 5, 3]])
    one, other = (fit(stack, n_jobs=n_jobs) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one._mass, other._mass)


@pytest.mark.parametrize(
    ("counts", "message", "bounded"),
    [
        ([0, 40, 30, 0, 20, 0, 0, 0], "no overlap", False),
        ([0, 40, 30, 20, 0, 0, 0, 0], "'c' is empty", True),
        ([0, 0, 0, 0, 0, 0, 0, 50], "complete overlap", True),
        ([0, 0, 0, 10**9], "complete overlap", True),
        ([0, 1, 0, 0], "'b' is empty", False),
    ],
)
def test_odd_tables_give_a_finite_result_and_a_warning(counts, message, bounded):
    with pytest.warns(SizeWarning) as raised:
        posterior = fit(table(counts))
    assert any(message in str(own.message) for own in raised)
    assert posterior.has_upper_bound == bounded
    assert sum(counts) <= posterior.interval()[0] <= posterior.interval()[1] < 1e12


def test_the_longest_lists_keep_their_precision():
    posterior = fit(table(4 * 10**6 * np.array([0, 210, 140, 140, 90, 90, 60, 60])))
    small = fit(table(1000 * np.array([0, 210, 140, 140, 90, 90, 60, 60])))
    assert np.divide(posterior.interval(), 4000) == pytest.approx(small.interval(), rel=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"odds_ratio": 0}, "odds_ratio must be a finite number"),
        ({"odds_ratio": (3, 2)}, r"a range \(low, high\)"),
        ({"odds_ratio": {"EXH": 2}}, "must name two or more lists"),
        ({"odds_ratio": {("EXH", "x"): 2}}, "names the list 'x'"),
        ({"out_of_scope": 0.1}, "must map lists to shares"),
        ({"out_of_scope": {"x": 0.1}}, "names the list 'x'"),
        ({"out_of_scope": {"EXH": (5, 4)}}, "The number reviewed"),
        ({"out_of_scope": {"EXH": 0.9}}, "only 1,131 are on that list alone"),
        ({"pair_prior": (0.3, 0.5)}, "mode, sd below, sd above"),
        ({"group_scale": -1}, "group_scale"),
        ({"max_size": 100}, "4,400 listed"),
        ({"covariates": ["sex"]}, "No list has a column 'sex'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(load_kosovo(), **settings)


def test_a_cap_that_the_chains_cannot_reach_is_refused():
    with pytest.raises(ValueError, match="could not get under it"):
        fit(table([0, 600_000, 300_000, 200_000]), max_size=1_100_001, n_draws=100)

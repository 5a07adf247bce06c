import numpy as np
import pytest
from scipy import signal, stats

from linkcr import SizePosterior
from linkcr._population.total import total_size
from linkcr._utils.warnings import Kind

LEVELS = [0.001, 0.025, 0.25, 0.5, 0.75, 0.975, 0.999]


def on_integers(least, mass, **options):
    return SizePosterior(least + np.arange(len(mass) + 1), mass, listed=least, **options)


def heavy_tailed(least):
    """P(N >= x) = least / x, up to 10^12."""
    edges = np.unique(np.append(np.arange(least, 3000), np.geomspace(3000, 1e12, 4000).astype(np.int64)))
    return SizePosterior(edges, -np.diff(least / edges), listed=least)


def test_small_sums_are_exact():
    masses = [np.random.default_rng(s).dirichlet(np.ones(5 + s)) for s in range(5)]
    total = total_size({s: on_integers(10, mass) for s, mass in enumerate(masses)})
    expected = np.ones(1)
    for mass in masses:
        expected = np.convolve(expected, mass)
    np.testing.assert_allclose(total.pmf(50 + np.arange(len(expected))), expected, atol=1e-11)
    assert list(total.by_stratum) == list(range(5))


def test_weights_multiply_sizes_and_square_variances():
    parts = {
        "a": on_integers(10, [0.5, 0.5], variances=(1, 0, 0)),
        "b": on_integers(4, [0.25, 0.75], variances=(0, 0, 1)),
    }
    total = total_size(parts, {"a": 3, "b": 10})
    np.testing.assert_allclose(total.pmf([70, 73, 80, 83]), [0.125, 0.125, 0.375, 0.375])
    assert total.variance_shares == pytest.approx({"linkage": 9 / 109, "model": 0, "sampling": 100 / 109})


@pytest.mark.parametrize("weight", [0.3, 1 / 0.0031])
def test_hundreds_of_wide_strata_match_the_closed_form(weight):
    part = on_integers(1000, stats.nbinom(3, 0.002).pmf(np.arange(25_000)))
    total = total_size(dict.fromkeys(range(200), part), dict.fromkeys(range(200), weight))
    exact = stats.nbinom(600, 0.002, loc=200_000)
    np.testing.assert_allclose(total.quantile(LEVELS) / weight, exact.ppf(LEVELS), atol=0.005 * exact.std())
    assert total.mean() / weight == pytest.approx(exact.mean(), rel=1e-5)


def test_heavy_tails_match_a_convolution_on_every_integer():
    sizes = np.arange(2**18)
    mass = np.where(sizes >= 3, 3 / np.maximum(sizes * (sizes + 1.0), 1), 0)
    for _ in range(6):
        mass = signal.fftconvolve(mass, mass)[: len(sizes)]
    total = total_size(dict.fromkeys(range(64), heavy_tailed(3)))
    np.testing.assert_allclose(total.quantile(LEVELS), np.searchsorted(np.cumsum(mass), LEVELS), rtol=2e-3)
    assert "rests on their priors" in total.warnings[0]


def test_adding_within_draws_leaves_the_strata_as_they_were():
    low, high = on_integers(10, [1.0]), on_integers(20, [1.0])
    parts = {"a": on_integers(10, [1.0], by_draw=[low, high]), "b": on_integers(10, [1.0], by_draw=[high, low])}
    assert total_size(parts).interval() == total_size(parts).interval() == (30, 30)


def test_huge_weights_do_not_overflow():
    total = total_size({"a": heavy_tailed(10), "b": on_integers(5, [1.0])}, {"a": 1e9, "b": 1})
    assert total.quantile(0.49) == pytest.approx(19e9, rel=2e-3)


def test_warnings_are_said_once_for_each_kind():
    parts = {
        s: on_integers(5, [1.0], warnings=[Kind.LONG_TAIL(f"The mean rests on {s:,}.")] * (s > 1)) for s in range(40)
    }
    assert total_size(parts).warnings == ("In 38 of 40 strata (2, 3, 4, ...), as in 2: The mean rests on 2.",)

import pickle

import numpy as np
import pytest

from linkcr import SizeWarning
from linkcr.size import SizePosterior

# 0.1 at 10, 0.2 at 11, nothing from 12 to 19, and 0.175 at each size from 20 to 23.
POSTERIOR = SizePosterior([9, 10, 11, 12, 20, 24], [0, 1, 2, 0, 7], listed=8, variances=[1, 1, 2], warnings=["Odd."])


def test_quantile_is_the_least_size_whose_cdf_reaches_the_level():
    levels = [0, 0.1, 0.1001, 0.3, 0.3001, 0.475, 0.476, 1]
    assert POSTERIOR.quantile(levels).tolist() == [10, 10, 11, 11, 20, 20, 21, 23]
    assert (POSTERIOR.median(), POSTERIOR.interval(0.5)) == (21, (11, 22))
    assert type(POSTERIOR.median()) is int


def test_pmf_mean_and_samples_agree():
    pmf = POSTERIOR.pmf()
    assert pmf.index.tolist() == list(range(10, 24))
    np.testing.assert_allclose(pmf, [0.1, 0.2, *[0] * 8, *[0.175] * 4])
    np.testing.assert_allclose(POSTERIOR.pmf([3, 11, 99]), [0, 0.2, 0])
    assert POSTERIOR.mean() == pytest.approx(pmf @ pmf.index)
    draws = POSTERIOR.sample(40_000, random_state=0)
    np.testing.assert_allclose(np.bincount(draws - 10) / len(draws), pmf, atol=0.008)
    np.testing.assert_array_equal(draws, POSTERIOR.sample(40_000, random_state=0))


def test_pmf_says_when_it_is_cut(monkeypatch):
    monkeypatch.setattr("linkcr._population.posterior._LONGEST_PMF", 100)
    with pytest.warns(SizeWarning, match="leaves out 0.9 "):
        assert len(SizePosterior([0, 1000], [1], listed=0).pmf()) == 100


def test_summary_survives_pickling():
    text = pickle.loads(pickle.dumps(POSTERIOR)).summary()
    for part in ("21 people", "between 10 and 23 with 95%", "about 13 are on none", "50%  chance", "Warning: Odd."):
        assert part in text
    assert POSTERIOR.variance_shares == {"linkage": 0.25, "model": 0.25, "sampling": 0.5}


@pytest.mark.parametrize(
    ("method", "value", "name"),
    [("quantile", 50, "q"), ("quantile", np.nan, "q"), ("interval", 95, "level"), ("sample", -1, "n")],
)
def test_bad_arguments(method, value, name):
    with pytest.raises(ValueError, match=f"^{name} must"):
        getattr(POSTERIOR, method)(value)

"""The simulations of the two papers by Tancredi and Liseo."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from linkcr._mcmc.sampling import seed_sequence
from linkcr._utils.validation import check_integer, check_number
from linkcr.datasets._simulated import SimulatedLists

_CATEGORIES = {1: (64, 16, 4), 2: (64, 16, 4), 3: (32, 16, 4, 4, 2, 2)}
_MEAN = np.array([-10.0, 0.0, 10.0])
_COVARIANCE = np.array([[10.0, 8.0, 1.0], [8.0, 10.0, 4.0], [1.0, 4.0, 10.0]])


def make_hit_miss_lists(
    size: int = 100,
    n_records: int | Sequence[int] = 80,
    *,
    beta: float = 0.95,
    scenario: int = 1,
    categories: Sequence[int] | None = None,
    random_state: Any = None,
) -> SimulatedLists:
    """Two random samples of a population, with categorical fields recorded under the hit-miss model.

    Parameters
    ----------
    size : int, default 100
        The number of people.
    n_records : int or pair of int, default 80
        The length of each list.
    beta : float, default 0.95
        The chance that a value is copied. Otherwise it is drawn evenly from all the field's categories.
    scenario : {1, 2, 3}, default 1
        1: independent fields of 64, 16 and 4 categories, where category j has a share proportional to j. 2: the same
        fields, with the first two depending on the third. 3: independent fields of 32, 16, 4, 4, 2 and 2 categories.
    categories : sequence of int, optional
        Other numbers of categories for the scenario. The second needs three.
    random_state : int, numpy Generator or SeedSequence, optional

    Returns
    -------
    SimulatedLists
        Lists "A" and "B", with columns x1, x2, ... of categories numbered from 1.

    References
    ----------
    Tancredi and Liseo (2011). A hierarchical Bayesian approach to record linkage and population size problems. Annals
    of Applied Statistics 5(2B). Section 7.

    Examples
    --------
    >>> make_hit_miss_lists(100, (70, 90), random_state=0)
    SimulatedLists(size=100, records={'A': 70, 'B': 90})
    """
    if isinstance(scenario, bool) or scenario not in tuple(_CATEGORIES):
        raise ValueError(f"scenario must be 1, 2 or 3; got {scenario!r}.")
    given: Any = _CATEGORIES[scenario] if categories is None else categories
    counts = [check_integer("Each of categories", count, 2) for count in np.ravel(given).tolist()]
    if not counts or (scenario == 2 and len(counts) != 3):
        raise ValueError(f"categories needs a number for each field, and three in scenario 2; got {categories!r}.")
    beta, rng = check_number("beta", beta, 0, 1), np.random.default_rng(seed_sequence(random_state))
    people = _sample_people(size, n_records, rng)

    def draw(count: int, power: float, number: int) -> NDArray[np.int64]:
        shares = np.arange(1.0, count + 1) ** power
        return rng.choice(count, number, p=shares / shares.sum()) + 1

    truth = np.column_stack([draw(count, 1, size) for count in counts])
    if scenario == 2:
        for third in range(1, counts[2] + 1):
            rows = np.flatnonzero(truth[:, 2] == third)
            truth[rows, 0], truth[rows, 1] = draw(counts[0], 1 / third, len(rows)), draw(counts[1], third, len(rows))
    values = []
    for own in people:
        shape = (len(own), len(counts))
        values.append(np.where(rng.random(shape) < beta, truth[own], rng.integers(counts, size=shape) + 1))
    return _as_lists(values, people, size, "exact")


def make_gaussian_lists(
    size: int = 100,
    n_records: int | Sequence[int] = 80,
    *,
    error_variance: ArrayLike = 0.5,
    n_fields: int = 3,
    random_state: Any = None,
) -> SimulatedLists:
    """Two random samples of a population, with correlated normal measurements recorded with normal errors.

    Parameters
    ----------
    size : int, default 100
        The number of people.
    n_records : int or pair of int, default 80
        The length of each list.
    error_variance : float or sequence of float, default 0.5
        For every field, or for each. The true values have variance 10.
    n_fields : int, default 3
        A multiple of three. Each three have the mean and covariance of the paper's equation 6, and are independent of
        the rest.
    random_state : int, numpy Generator or SeedSequence, optional

    Returns
    -------
    SimulatedLists
        Lists "A" and "B", with columns x1, x2, ...

    References
    ----------
    Liseo and Tancredi (2011). Bayesian estimation of population size via linkage of multivariate normal data sets.
    Journal of Official Statistics 27(3). Section 4.

    Examples
    --------
    >>> make_gaussian_lists(n_fields=6, random_state=0).lists["A"].shape
    (80, 6)
    """
    if check_integer("n_fields", n_fields, 3) % 3:
        raise ValueError(f"n_fields must be a multiple of three; got {n_fields}.")
    variances = [check_number("error_variance", value, 0) for value in np.ravel(error_variance).tolist()]
    if len(variances) not in (1, n_fields):
        raise ValueError(f"error_variance must be one number, or one for each of {n_fields} fields; got {variances}.")
    rng = np.random.default_rng(seed_sequence(random_state))
    people = _sample_people(size, n_records, rng)
    truth = rng.multivariate_normal(_MEAN, _COVARIANCE, (size, n_fields // 3), method="cholesky").reshape(size, -1)
    return _as_lists([rng.normal(truth[own], np.sqrt(variances)) for own in people], people, size, "number")


def _sample_people(size: int, n_records: Any, rng: np.random.Generator) -> list[NDArray[np.intp]]:
    check_integer("size", size, 1)
    lengths = [n_records] * 2 if np.ndim(n_records) == 0 else list(n_records)
    if len(lengths) != 2 or any(check_integer("n_records", length, 1) > size for length in lengths):
        raise ValueError(f"n_records must be one or two lengths of at most size={size:,}; got {n_records!r}.")
    return [rng.choice(size, length, replace=False) for length in lengths]


def _as_lists(values: list[NDArray[Any]], people: list[NDArray[np.intp]], size: int, kind: str) -> SimulatedLists:
    columns = [f"x{f + 1}" for f in range(values[0].shape[1])]
    lists = {name: pd.DataFrame(own, columns=columns) for name, own in zip("AB", values, strict=True)}
    return SimulatedLists(lists, dict.fromkeys(columns, kind), np.concatenate(people), int(size))

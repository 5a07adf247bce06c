"""Messy lists drawn from an invented population."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from linkcr._mcmc.sampling import seed_sequence
from linkcr._utils.validation import check_flag, check_integer, check_number
from linkcr.datasets._spelling import Words, invent_names, mistype, skewed_choice
from linkcr.tables import CaptureTables

_FIELDS = {"given": "name", "family": "name", "born": "date", "sex": "exact", "postcode": "code"}
_HOME = ("postcode", "street", "house")
_STREETS_PER_POSTCODE, _HOUSES = 3, 200
_LATEST_BIRTH = np.datetime64("2019-12-31")
_SEX_ERROR_SHARE = 0.2  # a tick in a box goes wrong less often than a typed word
_PEOPLE_PER_POSTCODE = 30

Rate = float | Sequence[float]


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedLists:
    """Lists and the truth about them, from `make_lists`, `make_hit_miss_lists` or `make_gaussian_lists`.

    Attributes
    ----------
    lists : dict of str to DataFrame
        From `make_lists`, each has the text columns given, family, born, sex and postcode, and any asked for. From
        the other two, each has the columns x1, x2, ... of categories or of measurements.
    fields : dict of str to str
        The kind of each column, as a linker takes it.
    labels : ndarray of int, shape (n_records,)
        The person behind each record, from 0 to ``size - 1``. Records are numbered through the lists in order.
    size : int
        How many people there are, listed or not.
    traits : DataFrame of shape (size, 2), or None
        From `make_lists`, each person's true sex and age.

    Examples
    --------
    >>> from linkcr.datasets import make_lists
    >>> made = make_lists(200, coverage={"police": 0.6, "clinic": 0.5}, random_state=0)
    >>> list(made.lists), made.size
    (['police', 'clinic'], 200)
    >>> int(made.tables().counts.sum()) == len(set(made.labels))  # the people on some list
    True
    """

    lists: dict[str, pd.DataFrame]
    fields: dict[str, str]
    labels: NDArray[np.intp]
    size: int
    traits: pd.DataFrame | None = None

    def __repr__(self) -> str:
        records = {name: len(frame) for name, frame in self.lists.items()}
        return f"SimulatedLists(size={self.size}, records={records})"

    def tables(self) -> CaptureTables:
        """The capture table that perfect linkage would give."""
        patterns = np.zeros(self.size, dtype=np.intp)
        ends = np.cumsum([len(frame) for frame in self.lists.values()])
        for k, people in enumerate(np.split(self.labels, ends[:-1])):
            patterns[people] |= 1 << k
        return CaptureTables(np.bincount(patterns[patterns > 0], minlength=2 ** len(self.lists)), self.lists.keys())


def make_lists(
    size: int = 1000,
    *,
    coverage: Sequence[float] | Mapping[str, float] = (0.5, 0.4, 0.3),
    error_rate: Rate = 0.05,
    missing_rate: Rate = 0.03,
    duplicate_rate: Rate = 0.02,
    move_rate: Rate = 0.05,
    swap_rate: Rate = 0.0,
    initial_rate: Rate = 0.0,
    household_size: float = 1.0,
    error_correlation: float = 0.0,
    max_duplicates: int = 1,
    random_state: Any = None,
    duplicate_move_rate: Rate = 0.0,
    twin_rate: float = 0.0,
    second_surname: bool = False,
    address: bool = False,
    age: bool = False,
    sex_effect: float = 0.0,
    age_effect: float = 0.0,
) -> SimulatedLists:
    """Invent a population, and lists that each catch part of it, with typing errors, gaps and duplicates.

    Every list catches every person independently. Each rate is one number, or one for each list. The arguments from
    `swap_rate` on, but for the seed, break assumptions that linkage models make, and are off by default.

    Parameters
    ----------
    size : int, default 1000
        The number of people.
    coverage : sequence of float, or mapping of list name to float, default (0.5, 0.4, 0.3)
        The chance that each list catches a person. Unnamed lists are "list1", "list2" and so on.
    error_rate : float or sequence of float, default 0.05
        The chance of an error in each field of a record; a fifth of that for sex. Wrong dates are possible dates.
    missing_rate : float or sequence of float, default 0.03
        The chance that each field of a record is blank.
    duplicate_rate : float or sequence of float, default 0.02
        The chance that a listed person has further records on that list, each with its own errors.
    move_rate : float or sequence of float, default 0.05
        The chance that a list has a person at another postcode.
    swap_rate : float or sequence of float, default 0
        The chance that a record exchanges given and family name and, separately, day and month if the day is up to 12.
    initial_rate : float or sequence of float, default 0
        The chance that a record has only the initial of the given name.
    household_size : float, default 1
        The mean number of people in a household. They share family name and postcode.
    error_correlation : float, default 0
        The correlation between errors in two fields of one record, below 1. It leaves the rate of errors as it is.
    max_duplicates : int, default 1
        The most further records of one person on one list. The chance of k of them falls as 1 / k**2.
    random_state : int, Generator or None
    duplicate_move_rate : float or sequence of float, default 0
        The chance that a person's further record on a list is at another home, as when a mover registers again.
    twin_rate : float, default 0
        The share of people who have a twin. Twins differ in given name alone, and half of them in sex.
    second_surname : bool, default False
        Add the column second_family. A household is then a set of siblings, who share both surnames.
    address : bool, default False
        Add the columns street and house, which a household shares and a move changes.
    age : bool, default False
        Add the column age, which follows from the recorded date of birth. It is not among the `fields`.
    sex_effect, age_effect : float, default 0
        What being male, and each ten years of age beyond 40, add to the log odds of being on every list.

    Returns
    -------
    SimulatedLists

    Examples
    --------
    >>> data = make_lists(500, coverage={"police": 1.0, "clinic": 0.4}, duplicate_rate=0, random_state=0)
    >>> data.lists["police"].shape
    (500, 5)
    >>> int(data.tables().counts.sum())
    500
    """
    size = check_integer("size", size, 1)
    household_size = check_number("household_size", household_size, 1)
    max_duplicates = check_integer("max_duplicates", max_duplicates, 1)
    if check_number("error_correlation", error_correlation, 0, 1) == 1:
        raise ValueError("error_correlation must be below 1; got 1.")
    if not isinstance(coverage, Mapping):
        if np.ndim(coverage) != 1:
            raise ValueError(f"coverage must hold one chance for each list, such as (0.5, 0.4); got {coverage!r}.")
        coverage = {f"list{k}": chance for k, chance in enumerate(coverage, start=1)}
    if not coverage:
        raise ValueError("coverage must hold one chance for each list; got none.")
    asked = {
        "coverage": list(coverage.values()),
        "error_rate": error_rate,
        "missing_rate": missing_rate,
        "duplicate_rate": duplicate_rate,
        "move_rate": move_rate,
        "swap_rate": swap_rate,
        "initial_rate": initial_rate,
        "duplicate_move_rate": duplicate_move_rate,
    }
    rates = {name: _for_each_list(name, rate, len(coverage)) for name, rate in asked.items()}

    twin_rate = check_number("twin_rate", twin_rate, 0, 1)
    fields = _FIELDS | ({"second_family": "name"} if check_flag("second_surname", second_surname) else {})
    fields |= {"street": "name", "house": "code"} if check_flag("address", address) else {}

    # Twins and moves have the last stream, so that asking for them changes nothing else.
    first, *streams, last = map(np.random.default_rng, seed_sequence(random_state).spawn(2 + len(coverage)))
    people = _invent_people(first, size, household_size, fields)
    _make_twins(last, people, twin_rate)
    traits = pd.DataFrame({"sex": people["sex"].astype(str), "age": _age(people["born"])})
    shift = check_number("sex_effect", sex_effect) * (people["sex"] == b"m")
    shift = shift + check_number("age_effect", age_effect) * (traits.age.to_numpy() - 40) / 10
    lists, labels = {}, []
    for k, (name, rng) in enumerate(zip(coverage, streams, strict=True)):
        rate = {key: by_list[k] for key, by_list in rates.items()}
        chance = expit(logit(rate["coverage"]) + shift) if shift.any() else rate["coverage"]
        caught = _catch(rng, size, chance, rate["duplicate_rate"], max_duplicates)
        # A home is known by the number of a person who lives there. A mover takes that of someone else.
        listed_home = np.where(rng.random(size) < rate["move_rate"], rng.integers(size, size=size), np.arange(size))
        records = {field: values[caught] for field, values in people.items()}
        moved = pd.Series(caught).duplicated().to_numpy() & (last.random(len(caught)) < rate["duplicate_move_rate"])
        home = np.where(moved, last.integers(size, size=len(caught)), listed_home[caught])
        records |= {field: people[field][home] for field in _HOME if field in people}
        _add_errors(rng, records, rate["error_rate"], error_correlation)
        _add_swaps_and_initials(rng, records, rate["swap_rate"], rate["initial_rate"])
        records |= {"age": _age(records["born"]).astype("S3")} if check_flag("age", age) else {}
        lists[str(name)] = _write_down(rng, records, rate["missing_rate"])
        labels.append(caught)
    return SimulatedLists(lists, fields, np.concatenate(labels), size, traits)


def _age(born: NDArray[np.datetime64]) -> NDArray[np.int64]:
    return ((_LATEST_BIRTH - born).astype(np.int64) / 365.25).astype(np.int64).clip(0)


def _for_each_list(name: str, rate: Any, n_lists: int) -> list[float]:
    rates = [rate] * n_lists if np.ndim(rate) == 0 else list(rate)
    if len(rates) != n_lists:
        raise ValueError(f"{name} must be one number, or one for each of the {n_lists} lists; got {rate!r}.")
    return [check_number(name, value, 0, 1) for value in rates]


def _invent_people(
    rng: np.random.Generator, size: int, household_size: float, fields: Mapping[str, str]
) -> dict[str, NDArray[Any]]:
    household = np.repeat(np.arange(size), np.minimum(1 + rng.poisson(household_size - 1, size), size))[:size]
    n_households = household[-1] + 1
    # Vocabularies grow more slowly than the population, as real ones do.
    n_given, n_family = 50 + int(2 * size**0.6), 100 + int(3 * size**0.75)
    is_male = rng.random(size) < 0.5
    given = invent_names(rng, 2 * n_given, 2.3)[2 * skewed_choice(rng, n_given, size, 6) + is_male]
    family = invent_names(rng, n_family, 2.7)[skewed_choice(rng, n_family, n_households, 15)]
    n_postcodes = 10 + size // _PEOPLE_PER_POSTCODE
    digits = max(5, len(str(2 * n_postcodes)))
    postcodes = np.strings.zfill(rng.choice(10**digits, n_postcodes, replace=False).astype(f"S{digits}"), digits)
    age_in_days = (365.25 * 95 * rng.beta(1.1, 1.7, size)).astype(np.int64)
    postcode = skewed_choice(rng, n_postcodes, n_households, n_postcodes / 5)
    people = {
        "given": given,
        "family": family[household],
        "born": _LATEST_BIRTH - age_in_days,
        "sex": np.where(is_male, b"m", b"f"),
        "postcode": postcodes[postcode][household],
    }
    if "second_family" in fields:
        people["second_family"] = family[rng.integers(n_households, size=n_households)][household]
    if "street" in fields:
        street = _STREETS_PER_POSTCODE * postcode + rng.integers(_STREETS_PER_POSTCODE, size=n_households)
        people["street"] = invent_names(rng, _STREETS_PER_POSTCODE * n_postcodes, 2.7)[street][household]
        people["house"] = rng.integers(1, _HOUSES + 1, n_households).astype("S3")[household]
    return people


def _make_twins(rng: np.random.Generator, people: dict[str, NDArray[Any]], rate: float) -> None:
    size = len(people["given"])
    elder, younger = rng.permutation(size)[: 2 * int(rate * size / 2)].reshape(2, -1)
    for field in people.keys() - {"given", "sex"}:
        people[field][younger] = people[field][elder]


def _catch(
    rng: np.random.Generator, size: int, coverage: Any, duplicate_rate: float, max_duplicates: int
) -> NDArray[np.intp]:
    """The person behind each record of one list, in random order."""
    caught = np.flatnonzero(rng.random(size) < coverage)
    weights = np.arange(1, max_duplicates + 1) ** -2.0
    further = 1 + rng.choice(max_duplicates, len(caught), p=weights / weights.sum())
    return rng.permutation(np.repeat(caught, 1 + further * (rng.random(len(caught)) < duplicate_rate)))


def _add_errors(rng: np.random.Generator, records: dict[str, NDArray[Any]], rate: float, correlation: float) -> None:
    n = len(records["given"])
    chance = np.full(n, rate)
    if correlation > 0 and 0 < rate < 1:  # each record has its own rate, which makes errors beta-binomial
        precision = 1 / correlation - 1
        chance = rng.beta(rate * precision, (1 - rate) * precision, n)
    for field in (name for name in ("given", "family", "postcode", "second_family", "street") if name in records):
        wrong = rng.random(n) < chance
        typed = mistype(rng, records[field][wrong], keep_length=field == "postcode")
        if field != "postcode":
            typed = _mistype_some_again(rng, records[field][wrong], typed)
        records[field] = records[field].astype(typed.dtype)
        records[field][wrong] = typed
    wrong = rng.random(n) < chance
    records["born"][wrong] = _misdate(rng, records["born"][wrong])
    wrong = rng.random(n) < chance * _SEX_ERROR_SHARE
    records["sex"][wrong] = np.where(records["sex"][wrong] == b"m", b"f", b"m")


def _mistype_some_again(rng: np.random.Generator, words: Words, typed: Words) -> Words:
    twice = mistype(rng, typed)
    return np.where((rng.random(len(words)) < 0.2) & (twice != words), twice, typed)


def _misdate(rng: np.random.Generator, dates: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    """Each date with its day, month or year a little out."""
    n = len(dates)
    months, days = _months_and_days(dates)
    part, sign = rng.integers(3, size=n), rng.choice([-1, 1], n)
    days = np.where(part == 0, (days + sign * rng.choice([1, 2, 3, 10], n)) % 28, days)
    months = np.where(part == 1, months - months % 12 + (months + sign * rng.choice([1, 1, 2, 3], n)) % 12, months)
    months = np.where(part == 2, months + 12 * sign * rng.choice([1, 1, 2, 10], n), months)
    return _dates(months, days)


def _add_swaps_and_initials(
    rng: np.random.Generator, records: dict[str, NDArray[Any]], swap_rate: float, initial_rate: float
) -> None:
    """Cut some given names to initials, and exchange some records' two names, and some dates' day and month."""
    n = len(records["given"])
    given = np.where(rng.random(n) < initial_rate, records["given"].astype("S1"), records["given"])
    swapped = rng.random(n) < swap_rate
    records["given"] = np.where(swapped, records["family"], given)
    records["family"] = np.where(swapped, given, records["family"])
    months, days = _months_and_days(records["born"])
    swapped = (rng.random(n) < swap_rate) & (days < 12)
    records["born"][swapped] = _dates((months - months % 12 + days)[swapped], months[swapped] % 12)


def _months_and_days(dates: NDArray[np.datetime64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Months since January 1970, and days since the first of the month."""
    months = dates.astype("datetime64[M]")
    return months.astype(np.int64), (dates - months).astype(np.int64)


def _dates(months: NDArray[np.int64], days: NDArray[np.int64]) -> NDArray[np.datetime64]:
    first, following = (m.astype("datetime64[M]").astype("datetime64[D]") for m in (months, months + 1))
    return np.minimum(first + days, following - 1)


def _write_down(rng: np.random.Generator, records: dict[str, NDArray[Any]], missing_rate: float) -> pd.DataFrame:
    columns = {}
    for field, values in records.items():
        codes, distinct = pd.factorize(values.astype(np.int64 if field == "born" else object))
        if field == "born":
            texts = np.datetime_as_string(distinct.astype("datetime64[D]")).tolist()
        else:
            texts = b" ".join(distinct).title().decode().split()
        codes[rng.random(len(codes)) < missing_rate] = -1
        columns[field] = pd.Series([*texts, None]).array.take(codes)
    return pd.DataFrame(columns)

"""Tables 4 and 5 of Di Consiglio and Tuoto (2015): the Gold, Silver and Bronze scenarios."""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from replication import beside, print_row, replicate

from linkcr import FellegiSunter
from linkcr.datasets import make_lists
from linkcr.size import DingFienberg, Petersen

SIZE, COVERAGE = 1000, (0.93, 0.924)
GIVEN, FAMILY, BIRTH = "pername1", "pername2", ["dob_day", "dob_mon", "dob_year"]
SCENARIOS = {"Gold": [GIVEN, FAMILY, *BIRTH], "Silver": BIRTH, "Bronze": [FAMILY, *BIRTH[:2]]}
DIGITS = {"α": 3, "β": 3, "Petersen": 1, "one way": 1, "two way": 1, "own rates": 1, "covers": 2}

# Means, in the order of DIGITS. Journal of Official Statistics 31(3).
PUBLISHED = {
    "Gold": (0.939, 0.001, 6.5, 0.1, 0.1, None, None),
    "Silver": (0.851, 0.101, 15.5, -0.9, 0.1, None, None),
    "Bronze": (0.833, 0.107, 17.8, -1.0, 0.1, None, None),
}


def add_arguments(parser):
    parser.add_argument("--essnet", type=Path, help="folder with census.csv and prd.csv; by default lists are invented")


@cache
def read_essnet(folder):
    """The people on both files, in the same order."""
    files = [folder / "census.csv", folder / "prd.csv"]
    frames = [pd.read_csv(file, dtype=str, keep_default_na=False).rename(columns=str.lower) for file in files]
    one, other = (frame.set_index("person_id") for frame in frames)
    return one.align(other, join="inner", axis=0)


def simulate(folder, seed):
    """Two lists, each indexed by person."""
    rng = np.random.default_rng(seed)
    if folder is not None:
        files = read_essnet(folder)
        people = rng.choice(len(files[0]), SIZE, replace=False)
        return [file.iloc[people[rng.random(SIZE) < rate]] for file, rate in zip(files, COVERAGE, strict=True)]
    data = make_lists(SIZE, coverage=COVERAGE, duplicate_rate=0, missing_rate=0.01, random_state=rng)
    lists = []
    for frame, people in zip(data.lists.values(), np.split(data.labels, [len(data.lists["list1"])]), strict=True):
        parts = frame["born"].str.split("-", expand=True).set_axis(BIRTH[::-1], axis="columns")
        lists.append(parts.assign(**{GIVEN: frame["given"], FAMILY: frame["family"]}).set_index(people))
    return lists


def fit(scenario, folder, data_seed, fit_seed):
    one, other = lists = simulate(folder, data_seed)
    fields = {name: "exact" if name in BIRTH else "name" for name in SCENARIOS[scenario]}
    linker = FellegiSunter(fields=fields, verbose=False)
    tables = linker.fit_transform(lists)
    links, person = linker.pairs_[linker.pairs_.decision == "link"], np.concatenate([one.index, other.index])
    true, matches = (person[links.left] == person[links.right]).sum(), one.index.isin(other.index).sum()
    # As in the paper, both corrections get the true rates, with β counted over the unmatched records of both lists.
    rates = {"alpha": true / matches, "beta": (len(links) - true) / (len(one) + len(other) - 2 * matches)}
    models = {
        "Petersen": Petersen(),
        "one way": DingFienberg(**rates, two_way=False),
        "two way": DingFienberg(**rates),
        "own rates": DingFienberg(random_state=fit_seed),
    }
    figures = {"α": rates["alpha"], "β": rates["beta"]}
    for name, model in models.items():
        try:
            figures[name] = 100 * (model.fit(tables).estimate_.value / SIZE - 1)
        except ValueError:  # inadmissible rates
            figures[name] = np.nan
    low, high = (np.nan, np.nan) if np.isnan(figures["own rates"]) else models["own rates"].estimate_.interval()
    return figures | {"covers": float(low <= SIZE <= high)}


def run(arguments):
    source = "invented lists" if arguments.essnet is None else "the ESSnet files"
    print(f"\nLinkage errors on {source}, {arguments.replicates} replicates a row: ours ± standard error (published)")
    print("Estimates are given as errors in percent. 'Own rates' uses the linker's, and 'covers' is its interval's.\n")
    print_row("scenario", *DIGITS, "refused", header=True)
    for scenario, published in PUBLISHED.items():
        found = replicate(partial(fit, scenario, arguments.essnet), (), arguments)
        cells = map(beside, (found[name] for name in DIGITS), published, DIGITS.values())
        print_row(scenario, *cells, found.isna().any(axis=1).sum())

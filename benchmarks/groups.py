"""From messy lists to people by sex and age: is each group's estimate right on average, and does its interval hold?

    python benchmarks/groups.py [--replicates 200] [--lists 2]

Men and the young are easier to find. Besides the usual errors in names and dates, 15% of the records lack a sex, 15% an
age, and 3% have each wrong. The lists are linked at the defaults but for a fixed length of chain.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from replication import print_row, replicate

from linkcr import BayesianLogLinear, Logistic, PartitionLinker
from linkcr.datasets import make_lists

SIZE, COVERAGE, SEX_EFFECT, AGE_EFFECT = 2000, (0.5, 0.4, 0.3), 0.8, -0.15
MISSING, WRONG = 0.15, 0.03
CUTS, BANDS = [20, 45], ["under 20", "20 to under 45", "45 and over"]
MODELS = BayesianLogLinear, Logistic


def spoiled(values, others, rng):
    chance = rng.random(len(values))
    return pd.Series(np.where(chance < WRONG, others, values), dtype=object).mask(chance > 1 - MISSING)


def one_replicate(n_lists, data_seed, fit_seed):
    rng = np.random.default_rng(data_seed)
    effects = {"sex_effect": SEX_EFFECT, "age_effect": AGE_EFFECT}
    made = make_lists(SIZE, coverage=COVERAGE[:n_lists], **effects, random_state=rng)
    true = made.traits.iloc[made.labels]
    records = pd.concat(made.lists, names=["list"]).reset_index("list").reset_index(drop=True)
    records["sex"] = spoiled(true.sex, true.sex.map({"f": "m", "m": "f"}), rng)
    records["age"] = spoiled(true.age, rng.permutation(true.age), rng)
    covariates = {"sex": None, "age": CUTS}
    linker = PartitionLinker(
        made.fields, source="list", covariates=covariates, n_draws=100, random_state=fit_seed, n_jobs=1
    )
    tables = linker.set_params(verbose=False).fit_transform(records)

    by_age = np.bincount(np.digitize(made.traits.age, CUTS))
    truth, row = (
        {"all": SIZE, **made.traits.sex.value_counts().sort_index(), **dict(zip(BANDS, by_age, strict=True))},
        {},
    )
    for kind in MODELS:
        model = kind(random_state=fit_seed, verbose=False).fit(tables)
        total = getattr(model, "posterior_", None) or model.estimate_
        for group, result in ({"all": total} | total.by("sex") | total.by("age")).items():
            (low, high), middle = result.interval(), result.value if kind is Logistic else result.median()
            row[f"{kind.__name__} {group} error"] = middle / truth[group] - 1
            row[f"{kind.__name__} {group} covers"] = low <= truth[group] <= high
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lists", type=int, default=2, choices=(2, 3))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; the figures do not depend on it")
    arguments = parser.parse_args()
    mean, groups = (
        replicate(partial(one_replicate, arguments.lists), (arguments.lists,), arguments).mean(),
        ["all", "f", "m", *BANDS],
    )
    print(f"{arguments.replicates} replicates. Each cell gives the mean error, and the coverage of 95% intervals.\n")
    print_row("model", *groups, header=True)
    for name in (kind.__name__ for kind in MODELS):
        print_row(name, *(f"{mean[f'{name} {own} error']:+.1%}, {mean[f'{name} {own} covers']:.2f}" for own in groups))


if __name__ == "__main__":
    main()

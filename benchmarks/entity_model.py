"""Accuracy and calibration of EntityLinker on generated lists: python benchmarks/entity_model.py [REPLICATES]"""

import sys
import warnings

import numpy as np
import pandas as pd

from linkcr import EntityLinker, LinkcrWarning
from linkcr.datasets import make_lists
from linkcr.metrics import pairwise_scores

SIZE = 300


def from_the_model(seed, levels, duplicates):
    """Three lists of 100 records, with a tenth of the values redrawn."""
    rng = np.random.default_rng(seed)
    people = rng.integers(levels, size=(SIZE, len(levels)))
    labels = np.concatenate([rng.choice(SIZE, 100, replace=duplicates) for _ in range(3)])
    shape = len(labels), len(levels)
    values = np.where(rng.random(shape) < 0.1, rng.integers(levels, size=shape), people[labels])
    lists = [pd.DataFrame(part).add_prefix("x") for part in np.split(values, 3)]
    return lists, list(lists[0]), labels, duplicates


def messy(seed, **options):
    made = make_lists(SIZE, duplicate_rate=0, random_state=seed, **options)
    return made.lists, made.fields, made.labels, False


CASES = {
    "model, strong fields": lambda seed: from_the_model(seed, [100, 100, 50, 30, 12], False),
    "model, strong fields, duplicates": lambda seed: from_the_model(seed, [100, 100, 50, 30, 12], True),
    "model, weak fields": lambda seed: from_the_model(seed, [30, 12, 8, 4], False),
    "make_lists": messy,
    "make_lists, households of 3": lambda seed: messy(seed, household_size=3),
}


def score(case, seed):
    lists, fields, labels, duplicates = case(seed)
    linker = EntityLinker(fields, duplicates=duplicates, n_draws=500, random_state=seed, n_jobs=1).fit(lists)
    posterior = linker.posterior_
    (low, high), scores, decision = (
        posterior.size.interval(),
        pairwise_scores(labels, linker.labels_),
        posterior.decide(),
    )
    return {
        "F1": scores.f1,
        "median N": posterior.size.median(),
        "covers": low <= SIZE <= high,
        "false expected": decision.false_link_rate,
        "false": 1 - scores.precision,
        "missed expected": decision.missed_link_rate,
        "missed": 1 - scores.recall,
        "misfit warned": bool(posterior.size.warnings),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", LinkcrWarning)
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 12)
    for name, case in CASES.items():
        print(name, pd.DataFrame([score(case, seed) for seed in seeds]).mean().round(3).to_dict(), flush=True)

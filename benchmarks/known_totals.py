"""How every size model fares on tables whose total is known.

    python benchmarks/known_totals.py [--replicates 40]

Most of the real tables hold the people of one list, by the other lists that they are on, so that the total is that
list's size (Binette and Steorts 2022). Widths and errors are natural logs of N. The score is the width plus 40 times
the distance by which the truth lies outside (Gneiting and Raftery 2007), so neither padding nor boldness pays.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from replication import print_row
from scipy.special import expit
from sklearn.base import clone

import linkcr
from linkcr import CaptureTables, LogLinear
from linkcr.datasets import load_kosovo, load_uk

FEWEST_SEEN, SIZE = 30, 3000
# The counts of cells 1, 2, 3 and so on, where bit k of a cell's number stands for list k.
STUDIES = {
    "diabetes": [709, 74, 104, 182, 650, 20, 157, 10, 12, 7, 18, 8, 46, 14, 58],  # Bruno et al. (1994)
    "HIV": [403, 545, 33, 621, 20, 35, 3, 205, 6, 10, 1, 11, 0, 3, 0],  # Abeni, Brancato and Perucci (1994)
    "lesbians": [589, 534, 104, 281, 44, 64, 27, 208, 143, 53, 48, 28, 19, 20, 23],  # Aaron et al. (2003)
    # Wittes et al. (1974)
    "congenital anomaly":
        [27, 37, 19, 4, 4, 1, 1, 97, 22, 37, 25, 2, 1, 3, 5, 83, 36, 34, 18, 3, 5, 0, 2, 30, 5, 23, 8, 0, 3, 0, 2],
    # Silverman (2019)
    "Netherlands":
        [756, 1299, 1, 4466, 81, 44, 0, 650, 5, 0, 0, 82, 2, 0, 0, 632, 73, 4, 0, 125, 11, 0, 0, 2, 0, 0, 0, 1, 0,
         0, 0],
}  # fmt: skip
WITH_TOTALS = {
    "hepatitis A": (545, [69, 55, 21, 63, 17, 18, 28]),  # Chao et al. (2001)
    # Borchers, Buckland and Zucchini (2002), the first five observers
    "golf tees": (
        250,
        [7, 11, 3, 9, 4, 4, 2, 6, 2, 1, 1, 5, 4, 3, 4, 11, 3, 4, 2, 3, 3, 4, 6, 3, 3, 3, 2, 1, 4, 3, 14],
    ),
    "Australia, list B": (77, [3, 36, 6, 2, 1, 15, 1]),  # Binette and Steorts (2022)
    "Australia, list C": (260, [4, 36, 6, 0, 0, 15, 1]),  # the same
}  # fmt: skip
MODELS = {
    "`BayesianLogLinear`": linkcr.BayesianLogLinear(random_state=0),
    "`GraphicalModels`": linkcr.GraphicalModels(),
    "`LatentClass`": linkcr.LatentClass(n_draws=1000, random_state=0),
    "`LogLinear`, independent lists, as `Logistic` without covariates": LogLinear(),
    "`LogLinear`, Mth Chao": LogLinear(model="Mth Chao"),
    "`LogLinear`, best BIC": LogLinear(model="bic"),
    "`LogLinear`, best BIC, bootstrap": LogLinear(model="bic", interval="bootstrap", n_bootstrap=200, random_state=0),
    "`Petersen` on the two longest lists, as `DingFienberg` without errors": linkcr.Petersen(),
    "`Hypergeometric` on the two longest lists": linkcr.Hypergeometric(),
}
# Each person's chance of being on each of three lists.
SCENARIOS = {
    "independent": lambda rng: np.tile([0.45, 0.3, 0.25], (SIZE, 1)),
    "unequal chances": lambda rng: expit(np.array([-0.3, -0.9, -1.2]) + rng.normal(0, 0.8, (SIZE, 1))),
    "a quarter hard to find": lambda rng: np.where(rng.random((SIZE, 1)) < 0.25, 0.2, 1) * [0.55, 0.45, 0.3],
}


def table(counts):
    return CaptureTables([0, *counts], map(str, range(len(counts).bit_length())))


def real_tables():
    yield from ((table(counts), total) for total, counts in WITH_TOTALS.values())
    for whole in [*map(table, STUDIES.values()), *map(CaptureTables.from_frame, (load_kosovo(), load_uk()))]:
        frame = whole.to_frame()
        for name in whole.lists:
            own = frame[frame[name] == 1]
            seen = CaptureTables.from_frame(own, [other for other in whole.lists if other != name])
            if seen.counts.sum() >= FEWEST_SEEN:
                yield seen, own["count"].sum()


def simulated(chances, seed):
    rng = np.random.default_rng(seed)
    on = rng.random((SIZE, 3)) < chances(rng)
    return table(np.bincount(on @ [1, 2, 4], minlength=8)[1:].tolist()), SIZE


def errors(model, tables, total):
    """Of the lower end, the estimate and the upper end. They are NaN where the model refuses or has no upper bound."""
    model = clone(model)
    if isinstance(model, linkcr.Petersen | linkcr.Hypergeometric):
        model.set_params(lists=sorted(tables.lists, key=lambda name: tables.select([name]).counts.sum())[-2:])
    try:
        with warnings.catch_warnings(action="ignore"):
            model.fit(tables)
    except ValueError:
        return np.full(3, np.nan)
    result = getattr(model, "posterior_", None) or model.estimate_
    middle = result.value if isinstance(result, linkcr.Estimate) else result.median()
    return (
        np.log(np.insert(result.interval(), 1, middle) / total)
        if getattr(result, "has_upper_bound", True)
        else np.full(3, np.nan)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replicates", type=int, default=40)
    replicates, real = parser.parse_args().replicates, list(real_tables())
    problems = [real, *([simulated(own, seed) for seed in range(replicates)] for own in SCENARIOS.values())]
    print(f"{len(real)} real tables. Then the share of {replicates} intervals that hold {SIZE:,}, with their width.\n")
    print_row("model", "real: held, of those answered", "median error", "width", "score", *SCENARIOS, header=True)
    for name, model in MODELS.items():
        cells = []
        for own in problems:
            found = np.array(Parallel(-1)(delayed(errors)(model, *problem) for problem in own))
            low, error, high = found[~np.isnan(found[:, 0])].T
            outside, width = low.clip(0) - high.clip(max=0), np.median(high - low)
            if own is real:
                cells += [f"{np.sum(outside == 0)} of {len(low)}", f"{np.expm1(np.median(error)):+.0%}", f"{width:.2f}"]
                cells.append(f"{np.mean(high - low + 40 * outside):.1f}")
            else:
                cells.append(f"{np.mean(outside == 0):.2f} ({width:.2f})")
        print_row(name, *cells)


if __name__ == "__main__":
    main()

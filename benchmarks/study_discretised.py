"""Table 4 of Liseo and Tancredi (2011): the hybrid method on measurements cut into classes."""

from functools import partial

import pandas as pd
from hybrid import hybrid_figures
from replication import beside, print_row, replicate
from study_gaussian import MAX_SIZE, simulate

DIGITS = {"mean": 0, "coverage": 2, "length": 0}

# By number of classes and list length, in the order of DIGITS. Journal of Official Statistics 27(3).
PUBLISHED = {
    (10, 20): (29, 0.02, 11),
    (10, 50): (59, 0.02, 6),
    (10, 80): (87, 0.03, 3),
    (20, 20): (48, 0.10, 58),
    (20, 50): (None, None, None),  # the printed row repeats the one above, and its mean is less than a list's length
    (20, 80): (88, 0.14, 4),
    (30, 20): (47, 0.14, 52),
    (30, 50): (74, 0.14, 30),
    (30, 80): (92, 0.10, 6),
}


def add_arguments(parser):
    parser.add_argument("--classes", nargs="+", type=int, choices=[10, 20, 30], default=[10, 20, 30])
    parser.add_argument("--lengths", nargs="+", type=int, choices=[20, 50, 80], default=[20, 50, 80])


def fit(classes, length, data_seed, fit_seed):
    data = simulate((1, length), data_seed)
    # The paper does not say where it cut. These classes are of equal width, over the range of both lists.
    cut = pd.concat(data.lists).apply(pd.cut, bins=classes, labels=False)
    return hybrid_figures(data, {name: cut.loc[name] for name in data.lists}, MAX_SIZE)


def run(arguments):
    print(f"\nHybrid on classes, {arguments.replicates} replicates a row: ours ± standard error (published)\n")
    print_row("classes", "n", *DIGITS, header=True)
    for (classes, length), published in PUBLISHED.items():
        if classes in arguments.classes and length in arguments.lengths:
            found = replicate(partial(fit, classes, length), (1, length), arguments)  # the data sets of Table 1
            print_row(classes, length, *map(beside, (found[name] for name in DIGITS), published, DIGITS.values()))

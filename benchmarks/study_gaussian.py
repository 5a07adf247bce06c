"""Tables 1 to 3 of Liseo and Tancredi (2011): the Gaussian model."""

from functools import partial

import numpy as np
from replication import beside, figures, print_row, replicate

from linkcr import GaussianLinker
from linkcr.datasets import make_gaussian_lists

SETTINGS = {1: {"error_variance": 0.5}, 2: {"error_variance": 2.5}, 3: {"error_variance": 0.5, "n_fields": 6}}
DIGITS = {"mean": 0, "median": 0, "coverage": 2, "length": 0}
MAX_SIZE = 5000

# By table and list length, in the order of DIGITS. Journal of Official Statistics 27(3).
PUBLISHED = {
    (1, 20): (183, 111, 0.99, 811),
    (1, 50): (148, 117, 0.98, 351),
    (1, 80): (106, 103, 0.97, 54),
    (2, 20): (150, 75, 0.99, 803),
    (2, 50): (213, 130, 0.99, 894),
    (2, 80): (159, 116, 0.98, 448),
    (3, 20): (165, 119, 0.97, 554),
    (3, 50): (None, None, 0.96, 60),  # the printed mean and median repeat those of Table 2
    (3, 80): (101, 100, 0.95, 16),
}


def add_arguments(parser):
    parser.add_argument("--tables", nargs="+", type=int, choices=[1, 2, 3], default=[1, 2, 3])
    parser.add_argument("--lengths", nargs="+", type=int, default=[20, 50, 80])
    parser.add_argument("--draws", type=int, default=600, help="of one chain, five sweeps apart")
    parser.add_argument("--error-share", type=float, default=0.1, help="prior mean of γ over the column's variance")


def simulate(row, seed):
    table, length = row
    return make_gaussian_lists(100, length, random_state=seed, **SETTINGS[table])


def fit(row, draws, error_share, data_seed, fit_seed):
    data = simulate(row, data_seed)
    run = {"n_chains": 1, "n_draws": draws, "n_warmup": 60, "thin": 5, "random_state": fit_seed, "verbose": False}
    return figures(GaussianLinker(list(data.fields), error_share=error_share, max_size=MAX_SIZE, **run), data)


def run(arguments):
    print(f"\nGaussian, {arguments.replicates} replicates a row: ours ± standard error (published)\n")
    print_row("table", "n", *DIGITS, header=True)
    coverage = []
    for row, published in PUBLISHED.items():
        if row[0] in arguments.tables and row[1] in arguments.lengths:
            found = replicate(partial(fit, row, arguments.draws, arguments.error_share), row, arguments)
            print_row(*row, *map(beside, (found[name] for name in DIGITS), published, DIGITS.values()))
            coverage.append((found.coverage.mean(), published[2]))
    print("\nPooled coverage: {:.3f} ({:.3f})".format(*np.mean(coverage, axis=0)))

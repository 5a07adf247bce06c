"""Tables 3 and 4 of Tancredi and Liseo (2011): hit-miss (M1), constrained Jaro (M2) and hybrid (M3)."""

from functools import partial

import numpy as np
from hybrid import hybrid_figures
from replication import beside, figures, print_row, replicate

from linkcr import HitMissLinker, MatchingLinker
from linkcr.datasets import make_hit_miss_lists

CATEGORIES = {1: (64, 16, 4), 2: (64, 16, 4), 3: (32, 16, 4, 4, 2, 2)}
DIGITS = {"mean": 1, "coverage": 2, "length": 1, "FMR1": 3, "FMR2": 3}

# By scenario, β and list length, in the order of DIGITS. Annals of Applied Statistics 5(2B).
PUBLISHED = {
    "M1": {
        (1, 0.95, 90): (101, 0.92, 16, 0.063, 0.129),
        (1, 0.95, 80): (99, 0.96, 24, 0.074, 0.147),
        (1, 0.95, 70): (96, 0.95, 35, 0.085, 0.165),
        (1, 0.9, 90): (103, 0.97, 26, 0.095, 0.240),
        (1, 0.9, 80): (100, 0.96, 36, 0.100, 0.274),
        (1, 0.9, 70): (96, 0.93, 50, 0.123, 0.293),
        (1, 0.85, 90): (104, 0.99, 37, 0.130, 0.401),
        (1, 0.85, 80): (100, 0.99, 51, 0.131, 0.423),
        (1, 0.85, 70): (97, 0.99, 69, 0.160, 0.447),
        (2, 0.95, 90): (101, 0.90, 16, 0.065, 0.137),
        (2, 0.95, 80): (99, 0.96, 26, 0.075, 0.173),
        (2, 0.95, 70): (95, 0.94, 36, 0.083, 0.184),
        (2, 0.9, 90): (102, 0.96, 27, 0.093, 0.270),
        (2, 0.9, 80): (100, 0.94, 38, 0.108, 0.289),
        (2, 0.9, 70): (93, 0.92, 45, 0.117, 0.308),
        (2, 0.85, 90): (104, 0.98, 38, 0.128, 0.426),
        (2, 0.85, 80): (100, 0.98, 51, 0.141, 0.438),
        (2, 0.85, 70): (95, 0.98, 63, 0.145, 0.463),
        (3, 0.95, 90): (101, 0.83, 10, 0.034, 0.054),
        (3, 0.95, 80): (101, 0.93, 19, 0.043, 0.065),
        (3, 0.95, 70): (99, 0.94, 28, 0.068, 0.078),
        (3, 0.9, 90): (103, 0.90, 17, 0.071, 0.143),
        (3, 0.9, 80): (100, 0.98, 26, 0.089, 0.158),
        (3, 0.9, 70): (98, 0.95, 40, 0.104, 0.190),
        (3, 0.85, 90): (105, 0.88, 29, 0.126, 0.287),
        (3, 0.85, 80): (100, 0.93, 38, 0.142, 0.308),
        (3, 0.85, 70): (100, 0.98, 58, 0.151, 0.342),
    },
    "M2": {
        (1, 0.95, 90): (102, 0.96, 18, 0.052, 0.111),
        (1, 0.95, 80): (103, 0.96, 28, 0.058, 0.148),
        (1, 0.95, 70): (101, 0.97, 38, 0.073, 0.168),
        (1, 0.9, 90): (107, 0.91, 32, 0.088, 0.244),
        (1, 0.9, 80): (110, 0.91, 48, 0.090, 0.286),
        (1, 0.9, 70): (108, 0.93, 62, 0.110, 0.309),
        (1, 0.85, 90): (115, 0.79, 56, 0.122, 0.401),
        (1, 0.85, 80): (116, 0.93, 75, 0.122, 0.429),
        (1, 0.85, 70): (120, 0.94, 101, 0.144, 0.457),
        (2, 0.95, 90): (103, 0.90, 19, 0.054, 0.126),
        (2, 0.95, 80): (103, 0.96, 29, 0.067, 0.152),
        (2, 0.95, 70): (101, 0.97, 39, 0.087, 0.170),
        (2, 0.9, 90): (111, 0.82, 37, 0.091, 0.268),
        (2, 0.9, 80): (111, 0.90, 50, 0.108, 0.283),
        (2, 0.9, 70): (107, 0.93, 60, 0.123, 0.298),
        (2, 0.85, 90): (120, 0.74, 58, 0.145, 0.405),
        (2, 0.85, 80): (122, 0.82, 77, 0.139, 0.422),
        (2, 0.85, 70): (123, 0.94, 104, 0.149, 0.454),
        (3, 0.95, 90): (101, 0.83, 11, 0.030, 0.046),
        (3, 0.95, 80): (102, 0.95, 20, 0.040, 0.065),
        (3, 0.95, 70): (101, 0.94, 30, 0.061, 0.083),
        (3, 0.9, 90): (104, 0.87, 20, 0.063, 0.140),
        (3, 0.9, 80): (104, 0.93, 32, 0.078, 0.168),
        (3, 0.9, 70): (104, 0.91, 45, 0.097, 0.204),
        (3, 0.85, 90): (111, 0.82, 40, 0.108, 0.297),
        (3, 0.85, 80): (112, 0.85, 54, 0.129, 0.330),
        (3, 0.85, 70): (118, 0.89, 81, 0.131, 0.380),
    },
    "M3": {
        (1, 0.95, 90): (103, 0.21, 6, 0.101, 0.126),
        (1, 0.95, 80): (98, 0.30, 9, 0.146, 0.125),
        (1, 0.95, 70): (92, 0.29, 12, 0.203, 0.130),
        (1, 0.9, 90): (103, 0.20, 6, 0.185, 0.216),
        (1, 0.9, 80): (98, 0.22, 9, 0.244, 0.212),
        (1, 0.9, 70): (90, 0.20, 11, 0.319, 0.227),
        (1, 0.85, 90): (102, 0.18, 6, 0.307, 0.316),
        (1, 0.85, 80): (93, 0.17, 6, 0.373, 0.320),
        (1, 0.85, 70): (86, 0.11, 9, 0.420, 0.322),
        (2, 0.95, 90): (99, 0.26, 4, 0.138, 0.123),
        (2, 0.95, 80): (93, 0.24, 6, 0.205, 0.144),
        (2, 0.95, 70): (85, 0.07, 8, 0.278, 0.144),
        (2, 0.9, 90): (99, 0.23, 4, 0.234, 0.227),
        (2, 0.9, 80): (92, 0.15, 6, 0.295, 0.228),
        (2, 0.9, 70): (85, 0.08, 8, 0.353, 0.234),
        (2, 0.85, 90): (99, 0.21, 4, 0.339, 0.333),
        (2, 0.85, 80): (90, 0.14, 5, 0.398, 0.334),
        (2, 0.85, 70): (82, 0.05, 6, 0.454, 0.331),
        (3, 0.95, 90): (102, 0.27, 5, 0.043, 0.058),
        (3, 0.95, 80): (100, 0.59, 10, 0.079, 0.070),
        (3, 0.95, 70): (95, 0.59, 14, 0.134, 0.073),
        (3, 0.9, 90): (102, 0.26, 5, 0.115, 0.124),
        (3, 0.9, 80): (95, 0.39, 8, 0.175, 0.132),
        (3, 0.9, 70): (89, 0.24, 11, 0.244, 0.149),
        (3, 0.85, 90): (101, 0.17, 5, 0.232, 0.235),
        (3, 0.85, 80): (93, 0.15, 6, 0.297, 0.241),
        (3, 0.85, 70): (85, 0.14, 8, 0.373, 0.256),
    },
}


def add_arguments(parser):
    parser.add_argument("--models", nargs="+", choices=list(PUBLISHED), default=list(PUBLISHED))
    parser.add_argument("--scenarios", nargs="+", type=int, choices=[1, 2, 3], default=[1, 2, 3])
    parser.add_argument("--betas", nargs="+", type=float, default=[0.95, 0.9, 0.85])
    parser.add_argument("--lengths", nargs="+", type=int, default=[90, 80, 70])
    parser.add_argument("--draws", type=int, default=300, help="of one chain, five sweeps apart")


def simulate(row, seed):
    scenario, beta, length = row
    return make_hit_miss_lists(100, length, beta=beta, scenario=scenario, random_state=seed)


def fit(model, row, draws, data_seed, fit_seed):
    data = simulate(row, data_seed)
    if model == "M3":
        return hybrid_figures(data, data.lists)
    run = {"n_chains": 1, "n_draws": draws, "n_warmup": 40, "thin": 5, "random_state": fit_seed, "verbose": False}
    if model == "M2":
        return figures(MatchingLinker(data.fields, blocking="all", published=True, **run), data)
    counts = dict(zip(data.fields, CATEGORIES[row[0]], strict=True))
    return figures(HitMissLinker(list(data.fields), n_categories=counts, **run), data)


def misses(ours, theirs):
    """The figures that are further from the paper's than: 4 for the mean, 20% for the length, 0.03 for the rates."""
    allowed = {"mean": 4, "length": 0.2 * theirs["length"], "FMR1": 0.03, "FMR2": 0.03}
    return [name for name, gap in allowed.items() if abs(ours[name] - theirs[name]) > gap]


def run(arguments):
    for model in arguments.models:
        print(f"\n{model}, {arguments.replicates} replicates a row: ours ± standard error (published)\n")
        print_row("scenario", "β", "n", *DIGITS, "apart in", header=True)
        coverage = []
        for row, published in PUBLISHED[model].items():
            if row[0] not in arguments.scenarios or row[1] not in arguments.betas or row[2] not in arguments.lengths:
                continue
            key = (row[0], round(100 * row[1]), row[2])
            found = replicate(partial(fit, model, row, arguments.draws), key, arguments)
            theirs = dict(zip(DIGITS, published, strict=True))
            cells = [beside(found[name], theirs[name], digits) for name, digits in DIGITS.items()]
            print_row(*row, *cells, ", ".join(misses(found.mean(), theirs)))
            coverage.append((found.coverage.mean(), theirs["coverage"]))
        print("\nPooled coverage: {:.3f} ({:.3f})".format(*np.mean(coverage, axis=0)))

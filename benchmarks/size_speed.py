"""Time the size models on one core, beside their targets.

python benchmarks/size_speed.py [search] [latent] [graphs] [stack] [bayesian] [strata]
"""

import argparse
import time
import warnings

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from linkcr import CaptureTables, LinkcrWarning, size
from linkcr.datasets import load_kosovo, load_uk


def timed(model, tables):
    start = time.process_time()
    model.fit(tables)
    return time.process_time() - start


def distinct_tables(n_tables):
    """Five-list tables that differ as draws of a linkage do: each cell of the UK table moves by a few people."""
    uk, rng = CaptureTables.from_frame(load_uk()), np.random.default_rng(0)
    drawn = rng.binomial(uk.counts[0], 0.97, (4 * n_tables, 32)) + rng.poisson(0.03 * uk.counts[0], (4 * n_tables, 32))
    return CaptureTables(rng.permutation(np.unique(drawn, axis=0))[:n_tables], uk.lists)


def search(arguments):
    model = size.LogLinear(model="bic", verbose=False)
    seconds = timed(model, load_uk())
    print(f"Log-linear search, {len(model.models_):,} models of five lists: {seconds:.2f} s (target: under 5)")


def latent(arguments):
    for name, tables, target in (("Kosovo", load_kosovo(), 200), ("UK, five lists", load_uk(), 20)):
        model = size.LatentClass(random_state=0, n_jobs=1, verbose=False)
        seconds = timed(model, tables)
        rate = model.diagnostics().loc["N", "ess"] / seconds
        print(f"Latent classes, {name}: {rate:,.0f} effective draws of N a second (target: over {target})")


def graphs(arguments):
    tables = distinct_tables(arguments.tables)
    seconds = timed(size.GraphicalModels(verbose=False), tables)
    print(f"Graph average, {len(tables):,} distinct five-list tables: {seconds:.2f} s (target: under 10 for 1,000)")


def stack(arguments):
    tables = distinct_tables(arguments.tables)
    seconds = timed(size.LogLinear(model="bic", verbose=False), tables)
    print(f"Log-linear search, {len(tables):,} distinct five-list tables: {seconds:.2f} s")


def median_of_three(tables):
    models = [size.BayesianLogLinear(random_state=seed, verbose=False) for seed in range(3)]
    seconds = np.median([timed(model, tables) for model in models])
    return f"{seconds:.2f} s, {np.median([model.diagnostics().ess.item() for model in models]):,.0f} effective draws"


def bayesian(arguments):
    print(f"Bayesian log-linear, UK, five lists: {median_of_three(load_uk())} (target: under 0.2)")
    counts = np.random.default_rng(0).poisson([0, 630, 420, 420, 270, 270, 180, 180], (arguments.tables, 8))
    found = median_of_three(CaptureTables(counts, list("abc")))
    print(f"Bayesian log-linear, {arguments.tables:,} three-list tables: {found} (target: under 3 for 1,000)")


def strata(arguments):
    """3,000 people in 200 strata. In each draw of the stack, a stratum may lose a link."""
    rng = np.random.default_rng(0)
    stratum = rng.integers(200, size=3000)
    on = rng.random((3000, 2)) < expit(rng.normal([0, -0.4], 0.3, (200, 2)) + rng.normal(0, 0.7, (200, 1)))[stratum]
    counts = np.bincount(4 * stratum + on @ [1, 2], minlength=800).reshape(200, 1, 4) * [0, 1, 1, 1]
    for n_draws, target in ((1, 3), (800, 20)):
        drawn = counts + rng.binomial(counts[..., 3:], 0.02, (200, n_draws, 1)) * [0, 1, 1, -1]
        parts = {s: CaptureTables(own, list("ab")) for s, own in enumerate(drawn)}
        found = median_of_three(CaptureTables(drawn.sum(axis=0), list("ab"), parts))
        print(f"Bayesian log-linear, 200 strata, {n_draws} draw(s): {found} (target: under {target})")


def main():
    parts = {part.__name__: part for part in (search, latent, graphs, stack, bayesian, strata)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="by default all")
    parser.add_argument("--tables", type=int, default=1000)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore", LinkcrWarning)
    print("Seconds are CPU seconds.")
    with threadpool_limits(1):
        for name in arguments.parts or parts:
            parts[name](arguments)


if __name__ == "__main__":
    main()

"""Time the size models on one core, beside their targets.

python benchmarks/size_speed.py [search] [latent] [graphs] [stack]
"""

import argparse
import time
import warnings

import numpy as np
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


def main():
    parts = {part.__name__: part for part in (search, latent, graphs, stack)}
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

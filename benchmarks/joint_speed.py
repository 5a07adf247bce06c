"""Time the two-list joint models: effective draws on short lists, whole fits on long ones, and many small strata.

    python benchmarks/joint_speed.py [short] [long] [strata] [--records 20000] [--blocks 337]

Times are of the whole of `fit`. Each long fit runs in a process of its own, so that the peak memory is its own.
"""

import argparse
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

from linkcr import GaussianLinker, HitMissLinker, LinkcrWarning, MatchingLinker
from linkcr.datasets import make_gaussian_lists, make_hit_miss_lists, make_lists
from linkcr.metrics import pairwise_scores

LINKERS = {"hit-miss": HitMissLinker, "levels": MatchingLinker, "gaussian": GaussianLinker}


def timed_fit(linker, lists):
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LinkcrWarning)
        linker.fit(lists)
    return time.perf_counter() - start


def effective_links(linker):
    return linker.posterior_.diagnostics().ess["listed"]


def short(arguments):
    """The papers' 80 by 80 records, with the run lengthened until it has 1,000 effective draws of the links."""
    for model, make in LINKERS.items():
        times = []
        for seed in range(arguments.data_sets):
            data = (make_gaussian_lists if model == "gaussian" else make_hit_miss_lists)(100, 80, random_state=seed)
            linker = make(data.fields, n_draws=700, n_warmup=40, thin=4, random_state=seed)
            if not times:
                timed_fit(linker, data.lists)  # imports
            seconds = timed_fit(linker, data.lists)
            while effective_links(linker) < 1000:
                linker.n_draws = int(linker.n_draws * 1100 / effective_links(linker))
                seconds = timed_fit(linker, data.lists)
            times.append(seconds)
        print(f"{model}, 80 by 80, 1,000 effective draws: median {np.median(times):.2f} s, longest {max(times):.2f} s")


def long_fit(model, n):
    size = n * 5 // 4
    if model == "hit-miss":
        data = make_hit_miss_lists(size, n, categories=(2000, 500, 365, 80, 20, 2), random_state=0)
    elif model == "gaussian":
        data = make_gaussian_lists(size, n, error_variance=0.01, n_fields=6, random_state=0)
    else:
        data = make_lists(size, coverage=(0.8, 0.8), duplicate_rate=0, random_state=0)
    linker = LINKERS[model](data.fields, random_state=0)
    seconds = timed_fit(linker, data.lists)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)
    return (
        f"{model}, {' by '.join(f'{len(frame):,}' for frame in data.lists.values())}: {seconds:.1f} s, {peak:.2f} GiB, "
        f"F1 {pairwise_scores(data.labels, linker.labels_).f1:.4f}, N {size:,} estimated as "
        f"{linker.posterior_.size.interval()}, {effective_links(linker):.0f} effective of {linker.posterior_.n_draws}"
    )


def long(arguments):
    for model in LINKERS:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            print(pool.submit(long_fit, model, arguments.records).result(), flush=True)


def strata(arguments):
    """Blocks like those of the categorical paper's section 6: mostly a handful of records, a few in the hundreds."""
    rng = np.random.default_rng(0)
    sizes = np.ceil(rng.lognormal(1.8, 1.2, arguments.blocks)).astype(int)
    lists = {"A": [], "B": []}
    for block, size in enumerate(sizes.tolist()):
        data = make_hit_miss_lists(size, size, categories=(339, 2, 17, 10), random_state=rng)
        for name, frame in data.lists.items():
            lists[name].append(frame[rng.random(size) < 0.8].assign(block=block))
    linker = HitMissLinker(data.fields, strata="block", random_state=0)
    seconds = timed_fit(linker, {name: pd.concat(frames) for name, frames in lists.items()})
    print(f"{len(sizes)} strata: {seconds:.1f} s, N {sizes.sum():,} estimated as {linker.posterior_.size.interval()}")


if __name__ == "__main__":
    parts = {"short": short, "long": long, "strata": strata}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="any of short, long and strata; by default all")
    parser.add_argument("--data-sets", type=int, default=9)
    parser.add_argument("--records", type=int, default=20_000)
    parser.add_argument("--blocks", type=int, default=337)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for name in arguments.parts or parts:
        parts[name](arguments)

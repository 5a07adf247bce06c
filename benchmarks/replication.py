"""What the studies share: seeded replicates, the figures of one fit, and table rows."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from linkcr import LinkcrWarning


def replicate(one, row, arguments):
    """A frame of `one(data_seed, fit_seed)` for each replicate. Every model of a row sees the same data sets."""

    def quietly(number):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LinkcrWarning)
            return one(*np.random.SeedSequence([arguments.seed, *row, number]).spawn(2))

    return pd.DataFrame(Parallel(arguments.jobs)(delayed(quietly)(n) for n in range(arguments.replicates)))


def figures(linker, data):
    return summarise(linker.fit(data.lists).posterior_.size, linker.labels_, data)


def summarise(size, found, data):
    """Of the posterior of N, and the shares of declared links that are false and of true links that are missed."""
    n_a = len(data.lists["A"])
    true, declared = (labels[:n_a, None] == labels[n_a:] for labels in (data.labels, found))
    low, high = size.interval(0.95)
    return {
        "mean": size.mean(),
        "median": size.median(),
        "coverage": float(low <= data.size <= high),
        "length": high - low,
        "FMR1": (declared & ~true).sum() / max(declared.sum(), 1),
        "FMR2": (true & ~declared).sum() / max(true.sum(), 1),
    }


def beside(values, published, digits):
    """Our mean ± its standard error, then the published figure in brackets."""
    theirs = "none" if published is None else f"{published:g}"
    return f"{values.mean():.{digits}f} ± {values.sem():.{digits}f} ({theirs})"


def print_row(*cells, header=False):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    if header:
        print("|---" * len(cells) + "|")

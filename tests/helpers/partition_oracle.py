"""The partition posterior written out from its definition, for problems small enough to enumerate."""

from collections import Counter
from itertools import combinations
from math import factorial, lgamma, log

import numpy as np
from scipy.stats import chi2


def all_partitions(n):
    """Each partition as the lowest record of every record's cluster."""
    partitions = [()]
    for record in range(n):
        partitions = [(*p, first) for p in partitions for first in (*sorted(set(p)), record)]
    return partitions


def clusters_of(partition):
    return [[r for r, label in enumerate(partition) if label == first] for first in sorted(set(partition))]


def log_cluster_likelihood(cluster, log_w, anchored):
    if not anchored:
        return sum(log_w[i, j] for i, j in combinations(cluster, 2))
    return np.logaddexp.reduce([sum(log_w[a, j] for j in cluster if j != a) for a in cluster]) - log(len(cluster))


def record_probability(d, rate, growth):
    """The chance of d records, from the ratios of successive chances: negative binomial, or Poisson without growth."""
    if not growth:
        return rate**d / factorial(d) / np.expm1(rate)
    steps = np.arange(1, 300)
    terms = np.cumprod((np.expand_dims(rate, -1) + growth * (steps - 1)) / (steps + 1), axis=-1)
    return (terms[..., d - 2] if d > 1 else 1) / (1 + terms.sum(axis=-1))


def log_prior(clusters, source, clean, rates, multifile, cell_prior=None, growth=(0, 0, 0)):
    records_per_list = np.array([np.bincount(source[cluster], minlength=len(clean)) for cluster in clusters])
    if (records_per_list[:, clean] > 1).any():
        return -np.inf
    if not multifile:
        return 0.0
    n, a = len(clusters), np.ones(2 ** len(clean)) if cell_prior is None else cell_prior
    table = Counter((records_per_list > 0) @ 2 ** np.arange(len(clean)))
    total = lgamma(n + 1) - lgamma(n + a[1:].sum()) + sum(lgamma(table[h] + a[h]) - lgamma(a[h]) for h in table)
    for k in np.flatnonzero(~clean):
        for d in records_per_list[:, k][records_per_list[:, k] > 0]:
            total += log(factorial(d) * record_probability(d, rates[k], growth[k]))
    return total


def normalise(log_mass):
    return np.exp(np.asarray(log_mass) - np.logaddexp.reduce(log_mass))


def p_value(observed, probability):
    """Pearson's test of independent draws, pooling the rare partitions. An impossible one gives zero."""
    if observed[probability == 0].any():
        return 0.0
    expected = probability * observed.sum()
    rare = expected < 10
    observed, expected = (np.append(x[~rare], x[rare].sum()) for x in (observed, expected))
    kept = expected > 0
    return chi2.sf(((observed - expected)[kept] ** 2 / expected[kept]).sum(), kept.sum() - 1)

"""The hybrid method that both papers by Tancredi and Liseo compare with: link once, then take the links as certain."""

from functools import cache

import numpy as np
from replication import summarise
from scipy.optimize import linear_sum_assignment

from linkcr import CaptureTables, FellegiSunter, Hypergeometric


def jaro_labels(lists, fields):
    """The one-to-one links with the greatest sum of log m/u, where EM fits m and u to exact agreements.

    `FellegiSunter` would assign only pairs above a threshold. The papers have none, so any pair with m > u can gain.
    """
    every_pair = {"blocking": "all", "thresholds": (1e-12, 0.5), "one_to_one": False, "verbose": False}
    pairs = FellegiSunter(fields=dict.fromkeys(fields, "exact"), **every_pair).fit(lists).pairs_
    n_a, n_b = map(len, lists.values())
    gain, labels = np.zeros((n_a, n_b)), np.arange(n_a + n_b)
    gain[pairs.left, pairs.right - n_a] = pairs.weight.clip(lower=0)
    a, b = linear_sum_assignment(gain, maximize=True)
    linked = gain[a, b] > 0
    labels[n_a + b[linked]] = a[linked]
    return labels


@cache
def size_given(n_a, n_b, links, max_size):
    table = CaptureTables([0, n_a - links, n_b - links, links], ["A", "B"])
    return Hypergeometric(max_size=max_size, verbose=False).fit(table).posterior_


def hybrid_figures(data, lists, max_size=None):
    labels = jaro_labels(lists, data.fields)
    links = len(labels) - len(np.unique(labels))
    return summarise(size_given(*map(len, lists.values()), links, max_size), labels, data)

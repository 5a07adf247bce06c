"""The Gaussian tables with θ, Σ and Γ known, by a sampler that shares no code with `GaussianLinker`.

It shows how much the measurements can say about N when the priors on those three play no part.
"""

import numpy as np
import pandas as pd
from replication import beside, print_row
from scipy.special import gammaln, logsumexp
from scipy.stats import multivariate_normal
from study_gaussian import DIGITS, MAX_SIZE, PUBLISHED, SETTINGS, simulate

THETA, SIGMA = np.array([-10, 0, 10]), np.array([[10, 8, 1], [8, 10, 4], [1, 4, 10]])


def add_arguments(parser):
    parser.add_argument("--tables", nargs="+", type=int, choices=[1, 2], default=[2])
    parser.add_argument("--lengths", nargs="+", type=int, choices=[20, 50, 80], default=[80])
    parser.add_argument("--sweeps", type=int, default=5000, help="of which the first tenth are warm-up")


def pair_weights(data, error_variance):
    """Each pair's Bayes factor, by the paper's equation 5."""
    a, b = (frame.to_numpy() - THETA for frame in data.lists.values())
    gamma = error_variance * np.eye(3)
    alone, mean, gap = (multivariate_normal(cov=cov).pdf for cov in (SIGMA + gamma, SIGMA + gamma / 2, 2 * gamma))
    return mean((a[:, None] + b) / 2) * gap(a[:, None] - b) / np.outer(alone(a), alone(b))


def log_prior(n):
    """The sizes, and log p(N) p(C | N) for a matching C with each number of links, of shape (n + 1, sizes)."""
    sizes = np.arange(n, MAX_SIZE + 1)
    unlisted = sizes - 2 * n + np.arange(n + 1)[:, None]
    chance = 2 * gammaln(sizes - n + 1) - gammaln(sizes + 1) - gammaln(np.maximum(unlisted, 0) + 1)
    return sizes, np.where(unlisted >= 0, chance - 2 * np.log(sizes), -np.inf)


def link_shares(weights, prices, sweeps, rng):
    """For each data set, the share of sweeps with each number of links. A step redraws one record's partner."""
    n, n_sets, _ = weights.shape
    sets, links = np.arange(n_sets), np.zeros(n_sets, int)
    partner = np.full((n, n_sets), n)  # n stands for no partner
    free, visits = np.ones((n_sets, n + 1)), np.zeros((n_sets, n + 1))
    for sweep in range(sweeps):
        for a, chance in enumerate(rng.random((n, n_sets))):
            free[sets, partner[a]] = 1
            links -= partner[a] < n
            sums = np.cumsum(weights[a] * free[:, :n], axis=1)
            partner[a] = (sums < (chance * (sums[:, -1] + prices[links]))[:, None]).sum(axis=1)
            free[sets, partner[a]] = 0
            links += partner[a] < n
        visits[sets, links] += sweep >= sweeps // 10
    return visits / visits.sum(axis=1, keepdims=True)


def fit(row, arguments):
    seeds = (np.random.SeedSequence([arguments.seed, *row, k]).spawn(1)[0] for k in range(arguments.replicates))
    data = [simulate(row, seed) for seed in seeds]  # the data sets that `replicate` gives the other studies
    weights = np.stack([pair_weights(one, **SETTINGS[row[0]]) for one in data], axis=1)
    sizes, joint = log_prior(row[1])
    by_links = logsumexp(joint, axis=1)
    shares = link_shares(weights, np.exp(-np.diff(by_links)), arguments.sweeps, np.random.default_rng(arguments.seed))
    posterior = shares @ np.exp(joint - by_links[:, None])
    low, median, high = (sizes[(posterior.cumsum(axis=1) < q).sum(axis=1)] for q in (0.025, 0.5, 0.975))
    covers = (low <= data[0].size) & (data[0].size <= high)
    return pd.DataFrame({"mean": posterior @ sizes, "median": median, "coverage": covers, "length": high - low})


def run(arguments):
    print(f"\nKnown θ, Σ and Γ, {arguments.replicates} replicates a row: ours ± standard error (published)\n")
    print_row("table", "n", *DIGITS, header=True)
    for row, published in PUBLISHED.items():
        if row[0] in arguments.tables and row[1] in arguments.lengths:
            found = fit(row, arguments)
            print_row(*row, *map(beside, (found[name] for name in DIGITS), published, DIGITS.values()))

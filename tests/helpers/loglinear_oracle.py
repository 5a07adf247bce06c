"""The posterior of BayesianLogLinear at its defaults, from the manual's formula, by tempered sequential Monte Carlo.

It shares nothing with the package: every pattern is listed, and every parameter is a function of a standard normal.
"""

from itertools import combinations

import numpy as np
from scipy.optimize import brentq
from scipy.special import comb, log_ndtr, softmax


class Normals:
    """Hands out the columns of the particles, one parameter at a time."""

    def __init__(self, particles):
        self.particles, self.used = particles, 0

    def __call__(self, *shape):
        first, self.used = self.used, self.used + int(np.prod(shape))
        return self.particles[:, first : self.used].reshape(len(self.particles), *shape)

    def exponential(self, mean):
        return -mean * log_ndtr(self())


def log_means(normals, n_groups, n_lists, stated):
    """Of shape (particles, groups, patterns), against the empty pattern. `stated` maps lists to a (mean, sd)."""
    on = np.arange(1, 2**n_lists)[:, None] >> np.arange(n_lists) & 1
    main = 5 * normals(1, n_lists)
    if n_groups > 1:
        shared, own = (normals.exponential(0.5)[:, None, None] for _ in range(2))
        main = main + shared * normals(n_groups, 1) + own * normals(n_groups, n_lists)
    common, terms = {}, {}
    if n_lists > 2:
        z, tau = normals(), normals.exponential(0.5)
        # A two-piece normal has mass in proportion to each side's sd, which the likelihood below makes up for.
        common[2] = 0.2 + z * np.where(z < 0, 0.25, 0.65)
        common[3] = -(0.4 + 0.3 * normals()) * common[2] ** 2 / (1 + abs(common[2])) + 0.05 * normals()
    for size in range(2, n_lists + 1):
        for term in combinations(range(n_lists), size):
            if term in stated:
                terms[term] = stated[term][0] + stated[term][1] * normals() - common.get(size, 0)
            elif n_lists > 2:
                terms[term] = tau * 0.5 ** (size - 2) * normals()
    columns = [*(comb(on.sum(axis=1), size) for size in common), *(on[:, term].all(axis=1) for term in terms)]
    joint = np.column_stack([*common.values(), *terms.values()]) @ np.array(columns) if columns else np.zeros((1, 1))
    return np.tensordot(main, on.T.astype(float), 1) + joint[:, None], np.where(
        z < 0, 0, np.log(0.65 / 0.25)
    ) if common else 0


def draw_sizes(counts, rng, stated=None, n_particles=4000, n_moves=12):
    """Draws of each group's size, of shape (draws, groups), from `counts` of shape (groups, 2**K)."""
    counts = np.atleast_2d(counts)[:, 1:]
    shape, listed = (len(counts), counts.shape[1].bit_length(), stated or {}), counts.sum(axis=1)

    def evaluate(particles):
        eta, log_weight = log_means(Normals(particles), *shape)
        top = eta.max(axis=2)
        log_z = top + np.log(np.exp(eta - top[..., None]).sum(axis=2))
        return eta.reshape(len(eta), -1) @ counts.ravel() - log_z @ listed + log_weight, log_z

    log_means(counter := Normals(np.zeros((1, 1000))), *shape)
    particles = rng.standard_normal((n_particles, counter.used))
    height, power = evaluate(particles)[0], 0.0
    while power < 1:

        def spare(step, height=height):
            return 1 / (softmax(step * height) ** 2).sum() - 0.6 * n_particles

        step = 1 - power if spare(1 - power) > 0 else brentq(spare, 0, 1 - power)
        kept, power = rng.choice(n_particles, n_particles, p=softmax(step * height)), min(power + step + 1e-12, 1)
        particles, height = particles[kept], height[kept]
        for _ in range(n_moves * (5 if power == 1 else 1)):
            gaps = particles[rng.permutation(n_particles)] - particles[rng.permutation(n_particles)]
            offered = particles + gaps * rng.uniform(0.3, 2, (n_particles, 1)) / np.sqrt(counter.used)
            new = evaluate(offered)[0]
            gain = power * (new - height) - ((offered**2).sum(axis=1) - (particles**2).sum(axis=1)) / 2
            taken = gain > -rng.standard_exponential(n_particles)
            particles[taken], height[taken] = offered[taken], new[taken]
    odds = np.exp(-evaluate(particles)[1]).repeat(10, axis=0)
    return listed + rng.poisson(np.minimum(odds * rng.gamma(listed, size=odds.shape), 1e15))

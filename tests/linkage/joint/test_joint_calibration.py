"""Each full sampler preserves the joint distribution of unknowns and data (Geweke 2004).

Unknowns and data are drawn from the model, and a chain is then run on the data from its usual start. Its last draw and
the truth are exchangeable given the data, so any statistic of unknowns and data has the same mean under both.
"""

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from linkcr._core.matching import advance
from linkcr._population.prior import SizePrior
from linkcr.linkage.joint._categories import Categories
from linkcr.linkage.joint._chains import settle, stored_draws
from linkcr.linkage.joint._frame import Frame, all_pairs
from linkcr.linkage.joint._gaussian import GaussianModel, GaussianPrior
from linkcr.linkage.joint._hit_miss import HitMissLinker, HitMissModel
from linkcr.linkage.joint._matching import LevelArrays, MatchingModel

N_A, N_B, MOST = 5, 6, 30
SOURCE = np.repeat(np.int32([0, 1]), [N_A, N_B])
PRIOR = SizePrior(2.0, MOST, True)


def draw_people(rng):
    sizes = np.arange(N_B, MOST + 1)
    shares = np.exp(gammaln(sizes - 1) - gammaln(sizes + 1))
    size = rng.choice(sizes, p=shares / shares.sum())
    return np.concatenate([rng.permutation(size)[:N_A], rng.permutation(size)[:N_B]])


def links_of(labels):
    return labels[:N_A, None] == labels[N_A:]


def last_draw(kernels, models):
    for kernel in kernels:
        settle(kernel, overlinked=True)
        kernel.adapting = True
    advance(kernels, 1, 30, False)
    for kernel in kernels:
        kernel.adapting = False
        kernel.tune()
    advance(kernels, 1, 150, True)
    return [
        (links_of(stored_draws(kernel).first), {k: v[0, 0] for k, v in model.named(kernel.stored()[2][None]).items()})
        for kernel, model in zip(kernels, models, strict=True)
    ]


def assert_exchangeable(replicate, count):
    """No mean difference, in a statistic or its square, passes four standard errors: under 1% in all by chance."""
    rng = np.random.default_rng(0)
    truth, drawn = np.array([replicate(rng) for _ in range(count)], float).transpose(1, 0, 2)
    centre = (truth + drawn).mean(axis=0) / 2
    gaps = np.hstack([truth - drawn, (truth - centre) ** 2 - (drawn - centre) ** 2])
    z = gaps.mean(axis=0) / gaps.std(axis=0) * np.sqrt(count)
    assert np.abs(z).max() < 4, z.round(1)


@pytest.mark.parametrize(("by_list", "n_blocks", "count"), [(True, 1, 600), (False, 3, 300)])
def test_hit_miss(by_list, n_blocks, count):
    counts = np.array([9, 2, 4])  # the last two are a group; some categories go unseen

    def replicate(rng):
        beta = rng.beta(3, 1, (2, 3))[[0, int(by_list)]]
        blocks = []
        for _ in range(n_blocks):
            people, alone, joint = draw_people(rng), rng.dirichlet(np.full(9, 0.8)), rng.dirichlet(np.full(8, 0.6))
            truth = np.column_stack([rng.choice(9, MOST, p=alone), *np.divmod(rng.choice(8, MOST, p=joint), 4)])
            codes = np.where(rng.random((11, 3)) < beta[SOURCE], truth[people], rng.integers(counts, size=(11, 3)))
            codes[1:][rng.random((10, 3)) < 0.1] = -1
            groups = [range(1), range(1, 3)]
            categories = Categories(list("xyz"), [np.arange(9)] * 3, codes, counts.tolist(), groups, [0.8, 0.6])
            blocks.append((HitMissModel(categories, SOURCE, None, PRIOR, (3, 1), by_list, 99), codes))
        models, joint = [model for model, _ in blocks], joint.reshape(2, 4)
        links, drawn = last_draw(HitMissLinker()._kernels(models)(rng, True), models)[-1]
        agree = (codes[:N_A, None] == codes[N_A:]) & (codes[N_A:] >= 0)

        def statistics(links, beta, shares):
            agreeing = agree[links].sum(axis=0)
            return [links.sum(), *agreeing, *beta.ravel(), *shares, *(beta[0] * agreeing), *(beta[1] * shares)]

        x, y, z = codes[0]
        drawn_beta = np.array([np.broadcast_to(drawn[f"beta[{name}]"], 2) for name in "xyz"]).T
        return (
            statistics(links_of(people), beta, [alone[x], joint[y].sum(), joint[:, z].sum()]),
            statistics(links, drawn_beta, [drawn[f"theta[{n}={v}]"] for n, v in zip("xyz", codes[0], strict=True)]),
        )

    assert_exchangeable(replicate, count)


def test_gaussian():
    priors = GaussianPrior(1.5, 5, np.array([0.01, 0.002]), np.array([0.1, 0.03]))
    wishart = stats.invwishart(5, np.eye(2))

    def replicate(rng):
        people, theta, sigma = draw_people(rng), rng.normal(0, np.sqrt(1.5), 2), wishart.rvs(random_state=rng)
        gamma = priors.least_error + rng.exponential(priors.mean_error)
        values = rng.normal(rng.multivariate_normal(theta, sigma, MOST)[people], np.sqrt(gamma))
        values[1:][rng.random((10, 2)) < 0.15] = np.nan
        model = GaussianModel(values, SOURCE, priors, PRIOR, 99, np.zeros(2), np.ones(2))
        links, drawn = last_draw([model.kernel(rng, True)], [model])[0]
        squares = np.nan_to_num(values[:N_A, None] - values[N_A:]) ** 2

        def statistics(links, theta, sigma, gamma):
            residual = values[0] - theta
            return [
                *(links.sum(), *theta, *np.log(gamma), *np.log(np.diag(sigma))),
                sigma[0, 1] / np.sqrt(np.diag(sigma).prod()),
                np.log(residual @ np.linalg.solve(sigma + np.diag(gamma), residual)),
                *np.log1p(squares[links].sum(axis=0) / gamma),
            ]

        return statistics(links_of(people), theta, sigma, gamma), statistics(links, **drawn)

    assert_exchangeable(replicate, 600)


def test_levels():
    m_prior, first_cell = np.array([5.0, 1, 1, 3, 1]), np.int32([0, 3, 5])
    frame = Frame(SOURCE, *all_pairs(N_A, N_B), PRIOR)

    def replicate(rng):
        truth = links_of(draw_people(rng))
        m, u = ([rng.dirichlet(part) for part in np.split(prior, [3])] for prior in (m_prior, np.ones(5)))
        cells = np.empty((N_A * N_B, 2), np.int32)
        for f in range(2):
            matched, unmatched = (rng.choice(len(own[f]), len(cells), p=own[f]) for own in (m, u))
            cells[:, f] = first_cell[f] + np.where(truth.ravel(), matched, unmatched)
        cells[rng.random(cells.shape) < 0.1] = 5
        pattern, offset = np.arange(len(cells), dtype=np.int32), np.zeros(len(cells), np.float32)
        totals = np.bincount(cells.ravel(), minlength=6)[:5].astype(float)
        levels = LevelArrays(pattern, offset, cells, first_cell, m_prior, totals, np.zeros(5), m_prior, np.ones(5))
        model = MatchingModel(frame, levels, dict.fromkeys("xy"), ())
        links, drawn = last_draw([model.kernel(rng, True)], [model])[0]

        def statistics(links, m, u):
            matched = np.bincount(cells[links.ravel()].ravel(), minlength=6)[:5]
            m, u = np.concatenate(m), np.concatenate(u)
            return [links.sum(), *matched, *m, *u, matched @ np.log(m), (totals - matched) @ np.log(u)]

        return statistics(truth, m, u), statistics(links, *([drawn[f"{s}[{f}]"] for f in "xy"] for s in "mu"))

    assert_exchangeable(replicate, 800)

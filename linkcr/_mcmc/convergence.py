"""Rank-normalised split R-hat and bulk effective sample size, for many traces at once.

Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and localization: an improved
R-hat for assessing convergence of MCMC. Bayesian Analysis 16(2). ArviZ gives the same figures, but takes longer to
import than a small fit takes to run.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from linkcr._utils.typing import Floats


def r_hat_and_ess(traces: Floats) -> tuple[Floats, Floats]:
    """Of each of `traces`, which have shape (traces, chains, draws)."""
    n_traces, n_chains, n_draws = traces.shape
    compared = traces if n_chains > 1 else traces[:, :, : n_draws // 2 * 2].reshape(n_traces, 2, -1)
    if compared.shape[2] < 4:
        return np.full(n_traces, np.nan), np.full(n_traces, np.nan)
    halves = _halves(compared)
    bulk, tail = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves, (1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.fmax(_r_hat(bulk), _r_hat(tail))
        ess = _ess(bulk if n_chains > 1 else _normal_scores(_halves(traces)))
    stuck, constant = ~np.ptp(traces, axis=2).any(axis=1), np.ptp(traces, axis=(1, 2)) == 0
    r_hat[stuck], ess[stuck] = np.inf, n_chains
    r_hat[constant], ess[constant] = 1, n_chains * n_draws
    return r_hat, ess


def _halves(traces: Floats) -> Floats:
    half = traces.shape[2] // 2
    return np.concatenate([traces[:, :, :half], traces[:, :, -half:]], axis=1)


def _normal_scores(traces: Floats) -> Floats:
    ranks = rankdata(traces.reshape(len(traces), -1), axis=1)
    return ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(traces.shape)


def _variances(traces: Floats) -> tuple[Floats, Floats]:
    """The variance within chains, and the estimate of the whole variance."""
    within = traces.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / traces.shape[2]) + traces.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(traces: Floats) -> Floats:
    within, whole = _variances(traces)
    return np.sqrt(whole / within)


def _ess(traces: Floats) -> Floats:
    """By Geyer's rule: autocorrelations are summed in pairs while these are positive, and made to fall."""
    (within, whole), n, size = _variances(traces), traces.shape[2], traces[0].size
    spectrum = np.fft.rfft(traces - traces.mean(axis=2, keepdims=True), 2 * n)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1))[:, :n] / n
    correlation = 1 - (within[:, None] - covariance) / whole[:, None]
    correlation[:, 0] = 1
    n_pairs = max((n - 1) // 2, 1)
    pairs = correlation[:, : 2 * n_pairs].reshape(-1, n_pairs, 2).sum(axis=2)
    last = np.arange(n_pairs) == n_pairs - 1
    end, rows = np.argmax((pairs <= 0) | last, axis=1), np.arange(len(traces))
    summed = np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=np.arange(n_pairs) < end[:, None])
    following = correlation[rows, 2 * end]
    following = np.where(pairs[rows, end] >= 0, following, np.maximum(following, 0))
    ess = size / np.maximum(2 * summed - 1 + following, 1 / np.log10(size))
    return np.where(whole == 0, size, np.where(np.isnan(whole), np.nan, ess))

"""Rank-normalised split R-hat and bulk effective size (Vehtari and others, 2021)."""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri


def _ranks(values: np.ndarray) -> np.ndarray:
    """Rank from 1, with ties at their mean. scipy.stats does too, but is slow to import."""
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[level]


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    ranks = np.apply_along_axis(_ranks, 0, split.reshape(-1, split.shape[-1]))
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(split.shape)


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the effective size and R-hat of draws (chain, draw, element); NaN for constants."""
    ess, rhat = np.full((2, draws.shape[-1]), np.nan)
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if varies.any():
        moving = draws[..., varies]
        bulk = _normal_scores(moving)
        tails = _normal_scores(np.abs(moving - np.median(moving, axis=(0, 1))))
        with np.errstate(divide="ignore", invalid="ignore"):
            size = effective_sample_size(bulk)
            rhat[varies] = np.fmax(gelman_rubin(bulk), gelman_rubin(tails))
        # Antithetic chains can make the estimate huge, or even negative; Stan caps it likewise.
        count = bulk.shape[0] * bulk.shape[1]
        ess[varies] = count / np.fmax(count / size, 1 / np.log10(count))
    return ess, rhat

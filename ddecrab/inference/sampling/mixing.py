"""Rank-normalised split R-hat, and bulk and tail effective sizes (Vehtari and others, 2021)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

_TAILS = (0.05, 0.95)


class Mixing(NamedTuple):
    """A value for each element; NaN for those that never vary."""

    ess: np.ndarray
    rhat: np.ndarray
    tail_ess: np.ndarray  # the lesser of those of the 5% and 95% points


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Score by rank, with ties at their mean. scipy.stats ranks too, but is slow to import."""
    columns = draws.reshape(-1, draws.shape[-1]).T.copy()
    count = columns.shape[1]
    by_half_rank = ndtri((np.arange(2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    for column in columns:
        _, level, ties = np.unique(column, return_inverse=True, return_counts=True)
        column[:] = by_half_rank[2 * np.cumsum(ties) - ties + 1][level]
    return columns.T.reshape(draws.shape)


def _effective_size(draws: np.ndarray) -> np.ndarray:
    from numpyro.diagnostics import effective_sample_size

    # Antithetic chains can make the estimate huge, or even negative; Stan caps it likewise.
    count = draws.shape[0] * draws.shape[1]
    return count / np.maximum(count / effective_sample_size(draws), 1 / np.log10(count))


def mixing(draws: np.ndarray) -> Mixing:
    """Judge draws by chain, draw and element."""
    from numpyro.diagnostics import gelman_rubin  # slow to import, and only sampling needs it

    found, half = Mixing(*np.full((3, draws.shape[-1]), np.nan)), draws.shape[1] // 2
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if varies.any():
        split = np.concatenate([draws[:, :half], draws[:, -half:]])[..., varies]
        low, median, high = np.quantile(split, [_TAILS[0], 0.5, _TAILS[1]], axis=(0, 1))
        bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - median))
        with np.errstate(divide="ignore", invalid="ignore"):
            found.ess[varies] = _effective_size(bulk)
            found.rhat[varies] = np.fmax(gelman_rubin(bulk), gelman_rubin(folded))
            tails = (_effective_size(1.0 * beyond) for beyond in (split <= low, split >= high))
            found.tail_ess[varies] = np.fmin(*tails)
    return found

"""The errors of future indices, which are like each draw's own residuals.

Each is a first-order autoregression on the log scale. A survey that the model fits badly is thus as
bad a guide in the future, and indices that have erred together go on doing so.
"""

from typing import NamedTuple, Self

import numpy as np

from ddecrab.models.observation.likelihoods import censored_moments, censored_quantile, log_sd
from ddecrab.models.processes import Process

LEAST_VALUES = 3  # of an index that goes on
CURRENT_YEARS = 3  # it must also have a value so near the last of any
RECENT_SAMPLES = 5  # set the CVs and sample sizes that later ones state, and their interval
_RECENT = 20  # so many surveys set the errors
_MOST_CORRELATION = 0.9
_CENSORED_STEPS = 50  # of EM, which is slower the more of an index is zero
_LEAST_CENSORED_SD = 0.01
_TINY = 1e-300  # an index may be fitted exactly


class Errors(NamedTuple):
    mean: np.ndarray  # [draw, series]: that of the residuals
    future: np.ndarray  # [draw, year, series], about that mean
    sd: np.ndarray  # [series]: medians over the draws
    correlation: np.ndarray  # from year to year

    @classmethod
    def like(
        cls,
        residuals: np.ndarray,
        years: int,
        cv: float | None,
        rng: np.random.Generator,
        least_sd: np.ndarray | float = 0.0,
        whole: np.ndarray | None = None,
    ) -> Self:
        """Continue ``residuals`` [draw, year, series], or with ``cv`` draw independent errors.

        What all draws share is taken from the residuals of the ``whole`` fit, if they are given.
        """
        mean, sd, scores = _scored(residuals, least_sd)
        _, all_sd, all_scores = _scored(residuals if whole is None else whole, least_sd)
        lagged = (all_scores[:, 1:] * all_scores[:, :-1]).sum(axis=1)
        lagged /= (all_scores**2).sum(axis=1) + _TINY
        ρ = np.clip(np.median(lagged, axis=0), 0, _MOST_CORRELATION)
        mixing = _root_of_correlations(all_scores)
        if cv is not None:
            sd = all_sd = np.full_like(sd, log_sd(cv))
            ρ, mixing = 0 * ρ, np.eye(len(ρ))
        new = rng.standard_normal((years, *sd.shape)) @ mixing
        process = Process.stationary(0.0, 1.0, ρ[:, None])
        future = process.continued(scores[:, -1, :, None], np.moveaxis(new, 0, -1))
        return cls(mean, sd[:, None] * future.swapaxes(1, 2), np.median(all_sd, axis=0), ρ)

    def part(self, rows: slice) -> Self:
        return self._replace(mean=self.mean[rows], future=self.future[rows])

    def factors(self) -> np.ndarray:
        """Return each index over what it should show, by draw, year and series."""
        return np.exp(self.mean[:, None] + self.future)


def under_limits(residuals: np.ndarray, is_limit: np.ndarray) -> np.ndarray:
    """Replace each residual [draw, year, series] that ``is_limit`` by a draw from under it.

    The draw is from the normal distribution that fits its series best, censored ones included.
    """
    if not is_limit.any():
        return residuals
    filled, hidden = residuals, np.zeros_like(residuals)
    for _ in range(_CENSORED_STEPS):
        mean = np.nanmean(filled, axis=1, keepdims=True)
        variance = np.nanmean((filled - mean) ** 2 + hidden, axis=1, keepdims=True)
        sd = np.maximum(np.sqrt(variance), _LEAST_CENSORED_SD)
        z = np.where(is_limit, (residuals - mean) / sd, 0)
        shift, kept = censored_moments(z)
        filled, hidden = np.where(is_limit, mean + sd * shift, residuals), is_limit * kept * sd**2
    shares = np.random.default_rng(0).random(is_limit.shape)  # the same in every draw and batch
    return np.where(is_limit, mean + sd * censored_quantile(z, shares), residuals)


def recent_mean(residuals: np.ndarray) -> np.ndarray:
    """Return the mean of each draw's and series' recent residuals."""
    return _scored(residuals, 0.0)[0]


def _scored(residuals: np.ndarray, least_sd: np.ndarray | float) -> tuple[np.ndarray, ...]:
    """Return the mean and sd of the recent residuals, and their standard scores."""
    is_seen = np.isfinite(residuals[0])
    recent = is_seen & (np.cumsum(is_seen[::-1], axis=0)[::-1] <= _RECENT)
    residuals = np.where(recent, residuals, np.nan)
    mean = np.nanmean(residuals, axis=1)
    centred = np.nan_to_num(residuals - mean[:, None])
    variance = (centred**2).sum(axis=1) / np.maximum(recent.sum(axis=0) - 1, 1)
    sd = np.maximum(np.sqrt(variance), least_sd)
    return mean, sd, centred / (sd[:, None] + _TINY)


def _root_of_correlations(scores: np.ndarray) -> np.ndarray:
    """With more series than years the matrix is singular, and has no Cholesky factor."""
    columns = np.concatenate(scores)
    columns = columns / (np.linalg.norm(columns, axis=0) + _TINY)
    values, vectors = np.linalg.eigh(np.where(np.eye(columns.shape[1]), 1, columns.T @ columns))
    return vectors * np.sqrt(values.clip(0)) @ vectors.T

"""How far the priors decide a fit's results, measured on outputs that it already has.

The priors' share of a result's precision has two measures, which agree for a normal posterior:

- Raise the priors to a power α, and see the result's variance fall. This misses a flat prior.
- Move each prior by one sd, on the scale u on which it is a standard normal. A result f then moves
  by Cov(f, u), and the squares of those moves, in sd of f, add up to the share. This misses a
  prior that only holds in a tail.

We give the larger, judged after taking two Monte Carlo errors from each: the first is noisy.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ddecrab.review.prior_scores import Marginal

ALL = "all"
MOST_SHARE = 0.5
MOST_SHIFT_SDS = 0.5
_BATCHES = 20


class Influence(NamedTuple):
    """What one prior, or all together, does to one quantity. Errors are Monte Carlo errors."""

    prior: str
    quantity: str
    shift_sd: float  # when its weight doubles
    error_sd: float
    prior_share: float
    share_error: float

    @property
    def decides(self) -> bool:
        return self.prior_share - self.share_error >= MOST_SHARE

    @property
    def pulls(self) -> bool:
        return abs(self.shift_sd) - self.error_sd >= MOST_SHIFT_SDS


def standardised(draws: np.ndarray) -> np.ndarray:
    """Return the normal scores of the draws' ranks, so that heavy tails do no harm."""
    _, group, ties = np.unique(draws, return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(ties) - ties / 2) / len(draws))[group]
    return (scores - scores.mean()) / scores.std()


def from_draws(
    scores: Mapping[str, np.ndarray],
    log_priors: Mapping[str, np.ndarray],
    elements: Sequence[Marginal],
) -> list[Influence]:
    """Measure each prior, and all together, on quantities given as ``standardised`` draws.

    Importance weights p^(α-1) give d E[f] / d ln α = Cov(f, ln p) at α = 1. Taking that limit
    spares us weights with no variance. The share is likewise -d ln Var[f] / d ln α.
    """
    if not scores or not log_priors:
        return []
    f = np.column_stack(list(scores.values()))
    log_priors = _with_total(log_priors)
    log_p = np.column_stack(list(log_priors.values()))
    shift, shift_error = _mean_and_error(np.log(2) * _covariances(log_p, f))
    by_power = np.array(_mean_and_error(-_covariances(log_p, f**2 - 1)))

    u, belongs = _prior_scores(elements, list(log_priors), len(f))
    moves = _covariances(u, f)
    # Each batch times the mean of the others: a plain square would count noise as influence.
    products = moves * (moves.sum(axis=0) - moves) / (len(moves) - 1)
    summed, half_error = _mean_and_error(belongs @ products)
    by_moves = np.array([summed, 2 * half_error])

    is_surer = by_power[0] - 2 * by_power[1] > by_moves[0] - 2 * by_moves[1]
    share, error = np.where(is_surer, by_power, by_moves)
    return _listed(list(log_priors), list(scores), shift, shift_error, share.clip(0, 1), error)


def from_slopes(
    slopes: Mapping[str, np.ndarray],
    log_priors: Mapping[str, np.ndarray],
    elements: Sequence[Marginal],
) -> list[Influence]:
    """Measure the same about an optimum. Rows are changes along its independent directions.

    Those of each quantity are in its own sd.
    """
    if not slopes or not log_priors:
        return []
    f = np.column_stack(list(slopes.values()))
    log_priors = _with_total(log_priors)
    shift = np.log(2) * np.array(list(log_priors.values())) @ f
    u, belongs = _prior_scores(elements, list(log_priors), len(f))
    share = (belongs @ (u.T @ f) ** 2).clip(0, 1)
    return _listed(list(log_priors), list(slopes), shift, 0 * shift, share, 0 * share)


def _with_total(log_priors: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {ALL: np.sum(list(log_priors.values()), axis=0), **log_priors}


def _prior_scores(
    elements: Sequence[Marginal], priors: list[str], rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a column of scores for each element, and which of those each prior covers."""
    known = [e for e in elements if e.scores is not None and np.isfinite(e.scores).all()]
    u = np.array([element.scores for element in known]).reshape(len(known), rows).T
    return u, np.array([[prior in (ALL, e.parameter) for e in known] for prior in priors], float)


def _covariances(x: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """Return the covariance of each column of ``x`` with each of ``centred``, by batch of draws."""
    count = min(_BATCHES, len(x))
    batches = (np.array_split(rows, count) for rows in (x - x.mean(axis=0), centred))
    return np.array([a.T @ b / len(a) for a, b in zip(*batches, strict=True)])


def _mean_and_error(batches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(len(batches))


def _listed(priors: list[str], quantities: list[str], *columns: Any) -> list[Influence]:
    return [
        Influence(prior, quantity, *(float(column[i, j]) for column in columns))
        for i, prior in enumerate(priors)
        for j, quantity in enumerate(quantities)
    ]

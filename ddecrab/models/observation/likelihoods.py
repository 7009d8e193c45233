"""Negative log likelihoods. Each ``weight`` multiplies its elements, and is 0 where data are not.

Elements without weight may hold anything, NaN included. The sum runs over ``axis``, or over all:
one call on stacked series compiles far faster than a call for each.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array
from jax.scipy.special import gammaln, log_ndtr
from jax.typing import ArrayLike

from ddecrab.models.arrays import AnyArray, libraries

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_TAIL_TERMS = 10  # with JAX's three, ln Φ jumps by 4e-9 at -20, which differences would magnify
Axis = int | tuple[int, ...] | None


def _where_weighted(weight: ArrayLike, values: ArrayLike, otherwise: float) -> Array:
    xp, _ = libraries(weight, values)
    return xp.where(xp.asarray(weight) != 0, values, otherwise)


def log_sd(cv: ArrayLike) -> np.ndarray:
    """Return √ln(1 + CV²), the sd of the logarithm of a lognormal variable."""
    return np.sqrt(np.log1p(np.square(cv)))


def normal(
    residual: ArrayLike,
    sd: ArrayLike = 1.0,
    weight: ArrayLike = 1.0,
    constants: bool = False,
    axis: Axis = None,
) -> Array:
    """Return Σ x²/2s², and with ``constants`` also Σ (ln s + ½ ln 2π)."""
    s = _where_weighted(weight, sd, 1.0)
    each = 0.5 * (_where_weighted(weight, residual, 0.0) / s) ** 2
    if constants:
        each = each + jnp.log(s) + HALF_LOG_2PI
    return jnp.sum(weight * each, axis)


def lognormal(
    observed: ArrayLike,
    predicted: ArrayLike,
    sd: ArrayLike,
    weight: ArrayLike = 1.0,
    offset: ArrayLike = 0.0,
    constants: bool = False,
    axis: Axis = None,
) -> Array:
    """Return ``normal`` of ln(observed + offset) - ln(predicted + offset)."""
    o, p = (_where_weighted(weight, x, 1.0) + offset for x in (observed, predicted))
    return normal(jnp.log(o / p), sd, weight, constants, axis)


def censored(z: AnyArray) -> AnyArray:
    """Return -ln Φ(z) of each value that lies under a limit, which is z sds above its mean."""
    return -log_ndtr(z, _TAIL_TERMS) if isinstance(z, Array) else -scipy.special.log_ndtr(z)


def censored_moments(z: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the mean and variance of a standard normal that is known to lie under z."""
    xp, _ = libraries(z)
    mean = -xp.exp(censored(z) - 0.5 * z**2 - HALF_LOG_2PI)
    # Rounding takes the variance out of its range thousands of sds into the tail.
    return mean, xp.clip(1 - mean * (mean - z), 0, 1)


def censored_quantile(z: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    """Return this quantile of a standard normal that is known to lie under z."""
    return scipy.special.ndtri_exp(np.log(share) - censored(z))


def multinomial(
    observed: ArrayLike,
    predicted: ArrayLike,
    sample_size: ArrayLike,
    offset: ArrayLike = 0.0,
    axis: Axis = None,
) -> Array:
    """Return -Σ n o ln(p + offset). ``sample_size`` broadcasts against the proportions.

    Subtract ``multinomial(observed, observed, ...)`` to make a perfect fit score 0.
    """
    xp, _ = libraries(observed, predicted, sample_size)
    counts = _where_weighted(sample_size, observed, 0.0) * sample_size
    return -xp.sum(counts * xp.log(_where_weighted(counts, predicted, 1.0) + offset), axis)


def robust_multinomial(
    observed: AnyArray,
    predicted: AnyArray,
    sample_size: AnyArray,
    axis: Axis = None,
    classes: Any = None,
) -> Array:
    """Return the robust normal approximation of Fournier et al. (1990), with the data's variance.

    Σ ½ ln(V/n) - ln(exp(-n (p - o)²/2V) + 0.01), where V = o (1 - o) + 0.1/classes.
    """
    o, p = (_where_weighted(sample_size, x, 0.0) for x in (observed, predicted))
    V = (o * (1 - o) + 0.1 / (o.shape[-1] if classes is None else classes)) / _where_weighted(
        sample_size, sample_size, 1.0
    )
    each = 0.5 * jnp.log(V) - jnp.log(jnp.exp(-0.5 * (p - o) ** 2 / V) + 0.01)
    return jnp.sum(_where_weighted(sample_size, each, 0.0), axis)


def dirichlet_multinomial(
    observed: AnyArray,
    predicted: AnyArray,
    sample_size: AnyArray,
    concentration: AnyArray,
    whole: AnyArray,
) -> Array:
    """Return the negative log probability by row. A sample may span rows: ``whole`` marks one of
    them. ``sample_size`` is 0 for cells that it lacks."""
    n, ν = sample_size[:, 0], _where_weighted(sample_size[:, :1], concentration, 1.0)
    counts, α = sample_size * observed, _where_weighted(sample_size, ν * predicted, 1.0) + 1e-300
    cells = gammaln(counts + 1) - gammaln(counts + α) + gammaln(α)
    return cells.sum(axis=1) + whole * (gammaln(n + ν[:, 0]) - gammaln(n + 1) - gammaln(ν[:, 0]))


def gamma(observed: AnyArray, mean: AnyArray, scale: AnyArray, weight: AnyArray) -> AnyArray:
    """Return the negative log density of each element."""
    shape, x = mean / scale, observed / scale
    return weight * (gammaln(shape) - (shape - 1) * jnp.log(x) + x + jnp.log(scale))


def redrawn_proportions(
    rng: np.random.Generator, predicted: ArrayLike, sample_size: ArrayLike
) -> np.ndarray:
    """Draw multinomial proportions for each row of ``predicted``, over all its other axes."""
    p = np.asarray(predicted, float)
    rows = np.fmax(p, 0).reshape(len(p), -1)  # rounding can leave an empty class just under zero
    n = np.ceil(np.ravel(sample_size)).astype(int) * rows.any(axis=1)
    rows = np.where(n[:, None] > 0, rows, 1.0)
    counts = rng.multinomial(n, rows / rows.sum(axis=1, keepdims=True))
    return (counts / np.maximum(n, 1)[:, None]).reshape(p.shape)

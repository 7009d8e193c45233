"""Values that change from year to year, such as process errors, as forcing of a delay system."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

MID_YEAR = 0.5  # a year's value holds exactly here. Between two years' it is linear


def knots(years: np.ndarray) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return a forcing of zero that gives the grid a node at the middle of each year."""
    return tuple((years + MID_YEAR).tolist()), (0.0,) * len(years)


def at_times(yearly: Array, times: Any, first_year: Any) -> Array:
    """*Traced.* Turn values [year, series] into [time, series]. They are flat outside the years."""
    position = jnp.clip(times - first_year - MID_YEAR, 0, len(yearly) - 1)
    # The gradient of a product is far quicker than that of a lookup.
    return jnp.maximum(1 - jnp.abs(position[:, None] - np.arange(len(yearly))), 0) @ yearly


def autoregressive(scores: Array, persistence: Array) -> Array:
    """*Traced.* Turn standard scores [..., year] into a series of sd 1: x = ρ (last x) + noise."""
    ρ, years = persistence[..., None], scores.shape[-1]
    x = scores * jnp.where(np.arange(years) == 0, 1, jnp.sqrt(1 - ρ**2))
    for shift in (2**n for n in range((years - 1).bit_length())):  # each doubles its memory
        x, ρ = x + ρ * jnp.pad(x[..., :-shift], [(0, 0)] * (x.ndim - 1) + [(shift, 0)]), ρ * ρ
    return x


def continued(scores: Array, years: int, key: Array | None) -> Array:
    """*Traced.* Append new standard scores for so many years. Without a key they are zero."""
    shape = (*scores.shape[:-1], years)
    new = jnp.zeros(shape) if key is None else jax.random.normal(key, shape)
    return jnp.concatenate([scores, new], axis=-1)

"""Smoothness penalties and sum constraints, along the last axis. ``mask`` is 0 in a peel's gaps."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.arrays import AnyArray, libraries
from ddecrab.models.observation.likelihoods import normal


def differences(values: Array, order: int, mask: ArrayLike = 1.0) -> tuple[Array, Array]:
    """Return the differences of this order, and 1 for each that involves no masked element."""
    xp, _ = libraries(mask)
    whole = xp.broadcast_to(xp.asarray(mask, float), values.shape)
    for _ in range(order):
        values = values[..., 1:] - values[..., :-1]
        whole = whole[..., 1:] * whole[..., :-1]
    return values, whole


def roughness(values: Array, order: int, mask: ArrayLike = 1.0, weight: ArrayLike = 1.0) -> Array:
    """Return Σ weight (Δ^order x)². Order 0 is the plain sum of squares."""
    steps, whole = differences(values, order, mask)
    return jnp.sum(weight * whole * steps**2)


def smoothness(values: Array, mask: ArrayLike = 1.0) -> Array:
    """Return the negative log density of first differences that are standard normal."""
    steps, whole = differences(values, 1, mask)
    return normal(steps, 1.0, whole, constants=True)


def masked_mean(values: Array, mask: AnyArray) -> Array:
    """Return the mean of the unmasked elements, or 0 if there are none."""
    return (values * mask).sum(axis=-1) / jnp.maximum(mask.sum(axis=-1), 1)


def centred(values: Array, mask: AnyArray) -> Array:
    """Return deviations that sum to 0 over the unmasked elements, and are 0 elsewhere.

    The mean of ``values`` then has no effect, so hold it with a penalty on ``masked_mean``.
    """
    return (values - masked_mean(values, mask)[..., None]) * mask

"""Curves over size for capture, retention and surveys. Parameters broadcast against size."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.arrays import AnyArray


def logistic(size_mm: AnyArray, midpoint_mm: ArrayLike, slope: ArrayLike) -> Array:
    """Return 1 / (1 + exp(-slope (z - z₅₀)))."""
    return jax.nn.sigmoid(slope * (size_mm - midpoint_mm))


def slope_between(size_50_mm: Array, size_95_mm: Array) -> Array:
    """Return the slope of the logistic curve that passes 0.5 and 0.95 at these sizes."""
    return math.log(19) / (size_95_mm - size_50_mm)


def rising_normal(size_mm: Array, width_mm: Array, peak_mm: Array) -> Array:
    """Return a normal curve up to its peak and 1 beyond, joined smoothly within a millimetre."""
    beyond = logistic(size_mm, peak_mm, 5.0)
    return (1 - beyond) * jnp.exp(-0.5 * ((size_mm - peak_mm) / width_mm) ** 2) + beyond


def scaled_to_last(curve: Array) -> Array:
    """Divide a curve by its value in the largest class."""
    return curve / curve[..., -1:]


def logistic_mixture(size_mm: AnyArray, share: Array, midpoints_mm: Array, slopes: Array) -> Array:
    """Return ``share`` of the first of two logistic curves, and the rest of the second."""
    first, second = logistic(size_mm, midpoints_mm[:, None], slopes[:, None])
    return share * first + (1 - share) * second

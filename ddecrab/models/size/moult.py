"""The yearly moult of immature crab, which for some is the terminal one."""

import jax.numpy as jnp
from jax import Array

from ddecrab.models.size.grid import IMMATURE, MATURE


def free_ogive(probabilities: Array, sizes: int, first: int = 0) -> Array:
    """Return a terminal-moult curve: 0 below class ``first``, ``probabilities``, and then 1."""
    above = sizes - first - probabilities.shape[-1]
    widths = [(0, 0)] * (probabilities.ndim - 1) + [(first, above)]
    return jnp.pad(probabilities, widths) + (jnp.arange(sizes) >= sizes - above)


def grow(immature: Array, growth: Array) -> Array:
    """Return numbers [..., size] after the moult, given ``growth`` [..., old, new]."""
    return (immature[..., None] * growth).sum(axis=-2)


def by_stage(maturation: Array) -> Array:
    """Return the shares [..., stage, size] of moulted crab that stay immature and that mature."""
    return jnp.stack([1 - maturation, maturation], axis=-2)


def moult(numbers: Array, growth: Array, maturation: Array) -> Array:
    """Grow all immature crab, and mature some by their new size. Mature crab never grow."""
    grown = grow(numbers[..., IMMATURE, :], growth)
    is_mature = jnp.arange(2)[:, None] == MATURE
    return grown[..., None, :] * by_stage(maturation) + numbers * is_mature

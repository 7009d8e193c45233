"""How many crab enter the model, and at which sizes. Size shares take NumPy or JAX arrays."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ddecrab.models.arrays import AnyArray, libraries, normalised


def recruits_at_size(log_recruits: Array, shares: AnyArray) -> Array:
    """Spread exp(``log_recruits``) over a new last axis of size."""
    return jnp.exp(log_recruits)[..., None] * shares


def gamma_density_shares(edges_mm: Any, shape: Any, scale_mm: Any, classes: int) -> Any:
    """Weigh the first ``classes`` by a gamma density of their midpoint less the lowest edge."""
    xp, _ = libraries(edges_mm, shape, scale_mm)
    x = (edges_mm[1:] + edges_mm[:-1]) / 2 - edges_mm[0]
    density = x ** (shape - 1) * xp.exp(-x / scale_mm)
    return normalised(density * (xp.arange(len(x)) < classes))


def gamma_mass_shares(edges_mm: Any, shape: Any, scale_mm: Any, classes: int) -> Any:
    """Weigh the first ``classes`` by the mass that a gamma distribution of size gives them."""
    xp, special = libraries(edges_mm, shape, scale_mm)
    mass = xp.diff(special.gammainc(shape, edges_mm / scale_mm), axis=-1)
    return normalised(mass * (xp.arange(mass.shape[-1]) < classes))


def lognormal_shares(sizes_mm: Any, median_mm: Any, sd: Any) -> Any:
    """Weigh every class by a lognormal density at its midpoint."""
    xp, special = libraries(sizes_mm, median_mm, sd)
    log_density = -0.5 * (xp.log(sizes_mm / median_mm) / sd) ** 2 - xp.log(sizes_mm)
    return special.softmax(log_density, axis=-1)


def split_shares(splits: Array, sizes: int) -> Array:
    """Give class k the share ``splits[..., k]`` of what is left, and the next class the rest."""
    left, shares = jnp.ones(splits.shape[:-1]), []
    for k in range(splits.shape[-1]):
        shares.append(left * splits[..., k])
        left = left - shares[-1]
    widths = [(0, 0)] * (splits.ndim - 1) + [(0, sizes - splits.shape[-1] - 1)]
    return jnp.pad(jnp.stack([*shares, left], axis=-1), widths)

"""Natural mortality, and how it is spread over the year."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class Seasons(NamedTuple):
    """Shares of a year's natural mortality, from survey to survey. They sum to 1.

    None is a share of 0 that costs no computation.
    """

    before_fishery: ArrayLike | None = None
    during_fishery: ArrayLike | None = None  # competes with fishing; mating follows at once
    before_moult: ArrayLike | None = None
    after_moult: ArrayLike | None = None  # at the rate of the stage that the crab has then reached


def yearly_rate(mean: ArrayLike, deviations: Array, sd: ArrayLike | None = None) -> Array:
    """Return mean × exp(d), or for standard normal deviations mean × exp(σ u - σ²/2)."""
    return jnp.exp(deviations if sd is None else deviations * sd - sd**2 / 2) * mean


def hazard(natural_mortality: Array, share: ArrayLike | None) -> Array:
    """Return share × M as [..., sex, stage, 1], from M [..., sex, stage] and a share [...]."""
    if share is None:
        return jnp.zeros((*natural_mortality.shape[:-1], 1, 1))
    return natural_mortality[..., None] * jnp.asarray(share)[..., None, None, None]


def survival(natural_mortality: Array, share: ArrayLike | None) -> Array:
    """Return exp(-share × M), shaped as ``hazard`` is."""
    return jnp.exp(-hazard(natural_mortality, share))

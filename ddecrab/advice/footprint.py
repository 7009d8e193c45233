"""The fisheries footprint: the share of the unfished biomass that fishing has removed."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.base import Model, Quantity
from ddecrab.models.parameters import Params

QUANTITIES = {
    "unfished_biomass_kt": Quantity("Unfished biomass", "kt"),
    "footprint": Quantity("Fisheries footprint", "1 − B/B₀", positive=False),
}


def footprint(biomass: Array, unfished_biomass: Array) -> Array:
    """Return 1 - B/B₀, where B₀ is the same draw run without fishing."""
    return 1 - biomass / unfished_biomass


def series_with_footprint(
    model: Model, params: Params, fishing: ArrayLike = 1.0
) -> dict[str, Array]:
    """Return the model's yearly series, with unfished biomass and the footprint."""
    # One batched call compiles the dynamics once for both runs.
    both = jax.vmap(model.series, in_axes=(None, 0))(params, jnp.array([1.0, 0.0]) * fishing)
    fished, unfished = both["biomass_kt"]
    return {name: values[0] for name, values in both.items()} | {
        "unfished_biomass_kt": unfished,
        "footprint": footprint(fished, unfished),
    }

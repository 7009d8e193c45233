"""The fisheries footprint: the share of the unfished biomass that fishing has removed."""

import re
from collections import OrderedDict
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.base import Quantity
from ddecrab.models.parameters.space import Params

QUANTITIES = {
    "unfished_biomass_kt": Quantity("Unfished biomass", "kt"),
    "footprint": Quantity("Fisheries footprint", "1 − B/B₀", positive=False),
    "footprint_year_round": Quantity("Year-round fisheries footprint", "1 − B/B₀", positive=False),
}


def footprint(biomass: Array, unfished_biomass: Array) -> Array:
    """Return 1 - B/B₀, where B₀ is the same draw run without fishing."""
    return 1 - biomass / unfished_biomass


def with_footprint(
    series: Callable[[Params, ArrayLike], dict[str, Array]],
    params: Params,
    fishing: ArrayLike = 1.0,
) -> dict[str, Array]:
    """*Traced.* Run a model's ``series`` or ``within_year``; add unfished biomass and footprint."""
    # One batched call compiles the dynamics once for both runs.
    both = jax.vmap(lambda f: OrderedDict(series(params, f)))(jnp.array([1.0, 0.0]) * fishing)
    if not both:
        return {}
    first: dict[str, Array] = {}
    # The whole stock has a biomass and a catch, and so has each of its areas.
    for area in (x[len("catch") : -len("_kt")] for x in both if re.fullmatch("catch.*_kt", x)):
        if f"biomass{area}_kt" in both:
            fished, unfished = both[f"biomass{area}_kt"]
            first |= {f"biomass{area}_kt": fished, f"unfished_biomass{area}_kt": unfished}
            first[f"footprint{area}"] = footprint(fished, unfished)
    return first | {name: values[0] for name, values in both.items()}

"""The fisheries footprint: the share of the unfished biomass that fishing has removed."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.base import Values
from ddecrab.models.outputs import (
    BIOMASS,
    CATCH,
    FOOTPRINT,
    UNFISHED_BIOMASS,
    YEAR_ROUND_FOOTPRINT,
    Quantity,
)
from ddecrab.models.parameters.space import Params

QUANTITIES = {
    UNFISHED_BIOMASS: Quantity("Unfished biomass", "kt"),
    FOOTPRINT: Quantity("Fisheries footprint", "1 − B/B₀", positive=False),
    YEAR_ROUND_FOOTPRINT: Quantity("Year-round fisheries footprint", "1 − B/B₀", positive=False),
}


def footprint(biomass: Any, unfished_biomass: Any) -> Array:
    """Return 1 - B/B₀, where B₀ is the same draw run without fishing. Two zeros give 0."""
    is_same = (biomass == 0) & (unfished_biomass == 0)
    return 1 - (biomass + is_same) / (unfished_biomass + is_same)


def with_footprint(series: Callable[[Params, ArrayLike], Values], params: Params) -> Values:
    """*Traced.* Run a model's ``series`` or ``within_year``; add unfished biomass and footprint."""
    return footprints(fished_and_unfished(series, params))


def fished_and_unfished(series: Callable[[Params, ArrayLike], Values], params: Params) -> Values:
    """*Traced.* Return both runs, stacked. One batched call compiles the dynamics once."""
    return jax.vmap(lambda f: OrderedDict(series(params, f)))(jnp.array([1.0, 0.0]))


def footprints(both: Values) -> Values:
    """*Traced.* Return the fished run's series, with unfished biomass and the footprint."""
    first = Values()
    # The whole stock has a biomass and a catch, and so has each of its areas and species.
    for whose in (key for key in both if key == CATCH.of(key)._replace(unit=key.unit)):
        stock = whose._replace(quantity=BIOMASS.quantity)
        fished, unfished = both[stock]
        first |= {stock: fished, stock._replace(view="unfished"): unfished}
        first[FOOTPRINT.of(whose)] = footprint(fished, unfished)
    return first | {key: values[0] for key, values in both.items()}

"""The delta method on the log scale, for one draw of the parameters at a time.

The data tie yearly rates together along curved ridges. A draw from the normal approximation leaves
those ridges, and over decades its numbers drift far below the estimate, by a quarter or more where
M varies by year. Following the tangent instead gives what the fit's own intervals describe.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ddecrab.models.parameters.space import Params

T = TypeVar("T")
_NUDGE = 1e-5  # as a share of the way from the optimum to the draw
_MOST_LOG_CHANGE = 5.0  # an all but empty size class can have an enormous relative error


def exact_and_lognormal(
    function: Callable[[Params], T], optimum: Params, draw: Params
) -> tuple[T, T]:
    """*Traced.* Return ``function(draw)``, and the same with its logarithm taken as linear."""
    points = {
        name: jnp.stack([start, start + _NUDGE * (draw[name] - start), draw[name]])
        for name, start in optimum.items()
    }

    def lognormal(values: Array) -> Array:
        change = (values[1] - values[0]) / jnp.where(values[0] > 0, values[0], jnp.inf) / _NUDGE
        return values[0] * jnp.exp(jnp.clip(change, -_MOST_LOG_CHANGE, _MOST_LOG_CHANGE))

    results = jax.vmap(function)(points)
    return jax.tree.map(lambda values: values[2], results), jax.tree.map(lognormal, results)

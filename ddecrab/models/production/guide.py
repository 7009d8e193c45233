"""Roughly where the surveys put each year's biomass. Samplers measure their scores from it.

Any guide gives the same posterior. A good one makes the scores nearly standard normal. Stored
fits hold scores, so a released guide must never change.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SMOOTHING_YEARS = 1.5


def survey_pull(
    x: Array,
    x_sd: Array,
    year_of_row: Array,
    advance: Callable[[Array], tuple[Array, Array]],
    process_sd: Array,
    first: Array | None = None,
) -> tuple[Array, Array]:
    """*Traced.* Return, by year, the precision with which the surveys from then on fix the state,
    and that times their state. Each survey puts it at ``x`` as its year starts, and ``advance``
    gives each year's next state and its slope. ``year_of_row`` is one-hot, or zero without a value.

    This is a Kalman information filter, run backwards along the smoothed surveys. Given the
    ``first`` state, it is run again along its own best path, which matters if the errors are small.
    """
    precision, years = x_sd**-2, np.arange(year_of_row.shape[1])
    own = (precision @ year_of_row, (precision * x) @ year_of_row)
    nearness = np.exp(-np.abs(years[:, None] - years) / _SMOOTHING_YEARS)
    totals = nearness @ (jnp.stack([x, jnp.ones_like(x)]) @ year_of_row).T

    def retreat(later: tuple[Array, Array], year: tuple[Array, ...]) -> tuple[Any, Any]:
        (J, h), (own_J, own_h, a, c) = later, year
        kept = 1 / (1 + process_sd**2 * J)
        now = (own_J + a * a * kept * J, own_h + a * kept * (h - c * J))
        return now, now

    def filtered(along: Array) -> tuple[Array, ...]:
        following, slope = advance(along)
        line, none = (slope, following - slope * along), (jnp.zeros(()), jnp.zeros(()))
        return *jax.lax.scan(retreat, none, (*own, *line), reverse=True)[1], *line

    def follow(state: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
        J, h, a, c = year
        return (a * state + c + process_sd**2 * h) / (1 + process_sd**2 * J), state

    J, h, a, c = filtered(totals[:, 0] / (totals[:, 1] + 1e-100))
    if first is not None:
        J, h, *_ = filtered(
            jax.lax.scan(follow, first, (jnp.roll(J, -1), jnp.roll(h, -1), a, c))[1]
        )
    return J, h

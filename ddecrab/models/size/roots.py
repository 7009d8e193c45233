"""A bracketing root finder that compiles small and converges to rounding error."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_MOST_STEPS = 200
_TOLERANCE = 1e-14


def falling_root(function: Callable[[Array], Array], upper: ArrayLike) -> tuple[Array, Array]:
    """Return where a falling function crosses 0 between 0 and ``upper``, and whether it does.

    If it does not, the nearer end is returned. The method is regula falsi (Illinois), on
    ln(1 + x) because fishing's effects level off. The ends are evaluated inside the loop, so that
    ``function`` is compiled once.
    """

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, a, f_a, b, f_b = state
        secant = b - f_b * (b - a) / jnp.where(f_b == f_a, 1.0, f_b - f_a)
        x = jnp.where(count == 0, 0.0, jnp.where(count == 1, top, secant))
        f_x = function(jnp.expm1(x))
        crossed = (count == 1) | (f_x * f_b < 0)
        return count + 1, jnp.where(crossed, b, a), jnp.where(crossed, f_b, f_a / 2), x, f_x

    def unfinished(state: tuple[Array, ...]) -> Array:
        count, a, f_a, b, f_b = state
        is_open = (f_a * f_b < 0) & (jnp.abs(b - a) > _TOLERANCE * b)
        return (count < 2) | (is_open & (count < _MOST_STEPS))

    top, zero = jnp.log1p(jnp.asarray(upper, float)), jnp.zeros(())
    count, _, f_a, b, f_b = jax.lax.while_loop(unfinished, step, (jnp.zeros((), int), *[zero] * 4))
    # After two steps, f_a and f_b are the values at 0 and at ``upper``.
    found = (count > 2) | (f_a * f_b == 0)
    return jnp.where((count == 2) & (f_a <= 0), 0.0, jnp.expm1(b)), found

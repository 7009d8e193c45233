"""The root of a rising function of one number, inside compiled code."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

import ddecrab.runtime.jax_setup  # noqa: F401  (switches on double precision)

_RELATIVE_TOLERANCE = 1e-14
_SHARE_OF_BRACKET = 1e-16  # the absolute tolerance, for roots near zero
_MOST_STEPS = 200


class Root(NamedTuple):
    """Where a function crosses zero. If it does not, ``x`` is the nearer end of the bracket."""

    x: Array
    below: Array  # the function is positive throughout
    above: Array  # the function is negative throughout

    @property
    def found(self) -> Array:
        return ~(self.below | self.above | jnp.isnan(self.x))


class _Search(NamedTuple):
    a: Array  # the newest point
    fa: Array
    b: Array  # the end of the bracket on the other side of the root
    fb: Array
    t: Array  # the next point, as a share of the way from a to b
    steps: Array
    done: Array


def rising_root(
    function: Callable[[Array], Array],
    low: ArrayLike,
    high: ArrayLike,
    tolerance: float = _SHARE_OF_BRACKET,
) -> Root:
    """*Traced.* Solve ``function(x) = 0`` between ``low`` and ``high``, to rounding error, or to
    a ``tolerance`` that is a share of that bracket.

    This is Chandrupatla's (1997) blend of bisection and inverse quadratic interpolation, which
    takes about a dozen steps. ``function`` is traced once and never called at the ends, which
    count as -inf and +inf. A NaN from it gives a NaN. The result has no reverse derivative.
    """
    low, high = jnp.asarray(low, float), jnp.asarray(high, float)

    def step(search: _Search) -> _Search:
        a = search.a + search.t * (search.b - search.a)
        fa = jnp.asarray(function(a), float)
        crossed = (fa < 0) != (search.fa < 0)
        b, fb = jnp.where(crossed, search.a, search.b), jnp.where(crossed, search.fa, search.fb)
        c, fc = jnp.where(crossed, search.b, search.a), jnp.where(crossed, search.fb, search.fa)

        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        monotone = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
        quadratic = fa / (fb - fc) * (fc / (fb - fa) - (c - a) / (b - a) * fb / (fc - fa))
        enough = _RELATIVE_TOLERANCE * jnp.abs(a) + tolerance * (high - low)
        margin = 0.5 * enough / jnp.abs(b - a)
        t = jnp.clip(jnp.where(monotone, quadratic, 0.5), margin, 1 - margin)
        done = ~(margin < 0.5) | ~(jnp.abs(fa) > 0) | (search.steps >= _MOST_STEPS)
        return _Search(a, fa, b, fb, t, search.steps + 1, done)

    infinity = jnp.asarray(jnp.inf, float)
    half = jnp.asarray(0.5, float)
    start = _Search(low, -infinity, high, infinity, half, jnp.asarray(0), jnp.asarray(False))
    end = jax.lax.while_loop(lambda search: ~search.done, step, start)

    below = (end.fb == -infinity) & (end.fa > 0)
    above = (end.fb == infinity) & (end.fa < 0)
    x = jnp.where(below | above | (jnp.abs(end.fb) < jnp.abs(end.fa)), end.b, end.a)
    return Root(jnp.where(jnp.isnan(end.fa), jnp.nan, x), below, above)

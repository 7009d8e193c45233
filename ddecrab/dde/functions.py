"""Functions for use inside equations. Each takes symbols and numbers, alone or in arrays."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import symengine


def exp(x: Any) -> Any:
    """Return e to the power x."""
    return _apply(symengine.exp, lambda xp, x: xp.exp(x), x)


def log(x: Any) -> Any:
    """Return the natural logarithm."""
    return _apply(symengine.log, lambda xp, x: xp.log(x), x)


def sqrt(x: Any) -> Any:
    """Return the square root."""
    return _apply(symengine.sqrt, lambda xp, x: xp.sqrt(x), x)


def tanh(x: Any) -> Any:
    """Return the hyperbolic tangent."""
    return _apply(symengine.tanh, lambda xp, x: xp.tanh(x), x)


def maximum(a: Any, b: Any) -> Any:
    """Return the larger of two values. At a tie, the gradient goes to ``b``."""
    return _apply(_larger, lambda xp, a, b: xp.where(a > b, a, b), a, b)


def minimum(a: Any, b: Any) -> Any:
    """Return the smaller of two values. At a tie, the gradient goes to ``b``."""
    return _apply(lambda a, b: -_larger(-a, -b), lambda xp, a, b: xp.where(a < b, a, b), a, b)


def _larger(a: Any, b: Any) -> symengine.Basic:
    # SymEngine cannot differentiate its own Max.
    return symengine.Piecewise((a, symengine.Lt(b, a)), (b, True))


def _apply(of_symbols: Callable[..., Any], of_numbers: Callable[..., Any], *values: Any) -> Any:
    """Work in SymEngine, JAX or NumPy, as the values ask. Plain numbers must stay plain, since a
    JAX array cannot be multiplied by a symbol."""
    listed = [list(x) if isinstance(x, tuple) else x for x in values]
    leaves = jax.tree.leaves(listed)
    if any(isinstance(x, symengine.Basic) or getattr(x, "dtype", "") == "O" for x in leaves):
        return np.frompyfunc(of_symbols, len(values), 1)(*(np.asarray(x, object) for x in listed))
    if any(isinstance(x, jax.Array) for x in leaves):
        return of_numbers(jnp, *map(jnp.asarray, listed))
    with np.errstate(all="ignore"):  # the logarithm of zero is -inf, as in the engines
        return of_numbers(np, *(np.asarray(x, float) for x in listed))[()]

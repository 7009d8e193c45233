"""Functions for use inside equations. Each takes symbols as well as numbers."""

from typing import Any

import jax.numpy as jnp
import symengine


def _backend(*values: Any) -> Any:
    return symengine if any(isinstance(x, symengine.Basic) for x in values) else jnp


def exp(x: Any) -> Any:
    """Return e to the power x."""
    return _backend(x).exp(x)


def log(x: Any) -> Any:
    """Return the natural logarithm."""
    return _backend(x).log(x)


def sqrt(x: Any) -> Any:
    """Return the square root."""
    return _backend(x).sqrt(x)


def tanh(x: Any) -> Any:
    """Return the hyperbolic tangent."""
    return _backend(x).tanh(x)


def maximum(a: Any, b: Any) -> Any:
    """Return the larger of two values. At a tie, the gradient goes to ``b``."""
    if _backend(a, b) is jnp:
        return jnp.where(a > b, a, b)
    # SymEngine cannot differentiate its own Max.
    return symengine.Piecewise((a, symengine.Lt(b, a)), (b, True))


def minimum(a: Any, b: Any) -> Any:
    """Return the smaller of two values. At a tie, the gradient goes to ``b``."""
    return -maximum(-a, -b)

"""Arithmetic that serves NumPy while a model is prepared, and JAX when it is traced."""

from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special

import ddecrab.runtime.jax_setup  # noqa: F401  (switches on double precision)

# A model's data are NumPy arrays as it is prepared, and JAX arrays inside a compiled function.
# Fields give the axes: Annotated[AnyArray, "year sex"]
AnyArray: TypeAlias = jax.Array | np.ndarray
SameArray = TypeVar("SameArray", jax.Array, np.ndarray, AnyArray)  # the same library in and out


def libraries(*arrays: Any) -> tuple[Any, Any]:
    """Return NumPy and scipy.special, or their JAX twins if any argument is a JAX array.

    A curve with fixed parameters can then be prepared once, with nothing to compile.
    """
    if any(isinstance(array, jax.Array) for array in arrays):
        return jnp, jax.scipy.special
    return np, scipy.special


def normalised(values: SameArray, axis: int | tuple[int, ...] = -1) -> SameArray:
    """Scale to sum to 1 along ``axis``. What sums to 0, as a year without data does, stays 0."""
    xp, _ = libraries(values)
    total = values.sum(axis=axis, keepdims=True)
    return values / xp.where(total > 0, total, 1.0)

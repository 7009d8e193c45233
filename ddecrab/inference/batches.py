"""Runs a traced function on many rows, in compiled batches of one size, on all cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ddecrab.runtime import core_count

_BATCH = 64


@jax.jit(static_argnums=0)
def _batch(function: Callable[[Any, Any], Any], shared: Any, rows: Any) -> Any:
    return jax.lax.map(lambda row: jax.tree.map(jnp.asarray, function(shared, row)), rows)


def in_batches(function: Callable[[Any, Any], Any], shared: Any, rows: Any) -> Any:
    """Return ``function(shared, row)`` for each row, stacked in NumPy.

    Rows and results may be pytrees. Each ``function`` is compiled once, whatever the number of
    rows, so it must be the same object each time: a function at the top of a module, say.
    """
    count, shared = len(jax.tree.leaves(rows)[0]), jax.device_put(shared)

    def run(first: int) -> Any:
        chosen = np.minimum(np.arange(first, first + _BATCH), count - 1)
        results = _batch(function, shared, jax.tree.map(lambda x: np.asarray(x)[chosen], rows))
        return jax.tree.map(lambda x: np.asarray(x)[: count - first], results)

    batches = [run(0)]  # compiles before the threads start
    with ThreadPoolExecutor(core_count()) as pool:
        batches += pool.map(run, range(_BATCH, count, _BATCH))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)

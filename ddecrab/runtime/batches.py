"""Runs a traced function on many rows, in compiled batches of one size, on all cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ddecrab.runtime.compiling import compiled
from ddecrab.runtime.cores import core_count

_BATCH = 64


@compiled(static=2)
def _batch(function: Callable[[Any, Any], Any], lanes: int, shared: Any, rows: Any) -> Any:
    def one(row: Any) -> Any:
        return jax.tree.map(jnp.asarray, function(shared, row))

    if lanes == 1:
        return jax.lax.map(one, rows)
    # lax.map can batch by itself, but fails on a result with no elements.
    groups = jax.tree.map(lambda x: x.reshape(_BATCH // lanes, lanes, *x.shape[1:]), rows)
    results = jax.lax.map(jax.vmap(one), groups)
    return jax.tree.map(lambda x: x.reshape(_BATCH, *x.shape[2:]), results)


def in_batches(function: Callable[[Any, Any], Any], shared: Any, rows: Any, lanes: int = 1) -> Any:
    """Return ``function(shared, row)`` for each row, stacked in NumPy.

    Rows and results may be pytrees. Each ``function`` is compiled once, whatever the number of
    rows, so it must be the same object each time: a function at the top of a module, say. It runs
    under ``vmap`` on ``lanes`` rows at a time.
    """
    leaves, tree = jax.tree.flatten(rows)
    leaves, count = [np.asarray(x) for x in leaves], len(leaves[0])
    batch = _batch.partial(function, lanes, shared)

    def run(first: int) -> Any:
        chosen = np.minimum(np.arange(first, first + _BATCH), count - 1)
        return batch(jax.tree.unflatten(tree, [x[chosen] for x in leaves]))

    def keep(first: int, results: Any) -> None:
        for whole, part in zip(jax.tree.leaves(stacked), jax.tree.leaves(results), strict=True):
            whole[first : first + _BATCH] = np.asarray(part)[: count - first]

    results = run(0)  # compiles before the threads start
    stacked = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), results)
    keep(0, results)
    with ThreadPoolExecutor(core_count()) as pool:
        list(pool.map(lambda first: keep(first, run(first)), range(_BATCH, count, _BATCH)))
    return stacked

"""Compiles traced functions, so that later runs need neither trace, lower nor compile them.

A program is named by what decides it: our code, the function, its static arguments, the
structure and shapes of the rest, and JAX's flags. One that depends on other people's code gets no
name, and is traced in every run.
"""

import dataclasses
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial, update_wrapper
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from pydantic import BaseModel

from ddecrab.runtime import jax_setup, programs
from ddecrab.runtime.digests import code_digest, digest

_VERSIONED = ("ddecrab", "builtins", "collections")  # covered by code_digest


class Program(NamedTuple):
    """Machine code from the leaves of the arguments to the leaves of the result."""

    executable: Any
    result: Any  # its tree definition

    def __call__(self, leaves: Sequence[Any]) -> Any:
        return self.result.unflatten(self.executable(*leaves))


class Compiled:
    """Like ``jax.jit``, for a function whose first ``static`` arguments are hashable constants."""

    def __init__(self, function: Callable[..., Any], static: int) -> None:
        self.function, self.static = function, static
        self._programs: dict[Any, Program] = {}
        self._locks: dict[Any, threading.Lock] = {}
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments[self.static :])
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self.function(*arguments)
        return self._program(arguments[: self.static], tree, leaves)(leaves)

    def partial(self, *arguments: Any) -> Callable[..., Any]:
        """Fix the first arguments, for many calls whose other arguments keep their shapes.

        Flattening and copying a model's data at every call would cost as much as a gradient.
        """
        fixed = [np.asarray(leaf) for leaf in jax.tree.leaves(arguments[self.static :])]
        on_device, own = jax.device_put(fixed), list[Program]()

        def call(*rest: Any) -> Any:
            if not own:
                leaves, tree = jax.tree.flatten((*arguments[self.static :], *rest))
                own.append(self._program(arguments[: self.static], tree, leaves))
            return own[0](on_device + jax.tree.leaves(rest))

        return call

    def _program(self, static: tuple[Any, ...], tree: Any, leaves: list[Any]) -> Program:
        arrays = (x if hasattr(x, "dtype") else np.asarray(x) for x in leaves)
        key = (static, tree, tuple((x.shape, x.dtype) for x in arrays), jax_setup.tracing_flags())
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._programs:
                self._programs[key] = _found_or_built(self.function, *key)
            return self._programs[key]


def compiled(static: int = 0) -> Callable[[Callable[..., Any]], Compiled]:
    """Decorate a traced function at the top of a module. It may read no global that can change."""
    return partial(Compiled, static=static)


def _found_or_built(
    function: Callable[..., Any], static: Any, tree: Any, shapes: Any, flags: tuple[str, ...]
) -> Program:
    try:
        name = digest([code_digest(), flags, _described([function, static, tree, shapes])])
    except _Foreign:
        name = None
    if name and (found := programs.load_named(name)):
        return Program(*found)
    results = []

    def on_leaves(*leaves: Any) -> list[Any]:
        values, result = jax.tree.flatten(function(*static, *tree.unflatten(leaves)))
        results.append(result)
        return values

    on_leaves.__name__ = function.__name__
    # With unused arguments left out, two programs could share a text but not their arguments.
    lowered = jax.jit(on_leaves, keep_unused=True).lower(
        *(jax.ShapeDtypeStruct(*pair) for pair in shapes)
    )
    return Program(programs.compile_once(lowered, name, results[0]), results[0])


class _Foreign(Exception):
    """The program depends on code that is not ours, and so may change without our knowing."""


def _described(item: Any) -> Any:
    """Return plain data that are equal in any two runs in which ``item`` means the same."""
    if item is None or isinstance(item, str | int | float | np.generic | np.ndarray):
        return item
    if isinstance(item, np.dtype):
        return str(item)
    if isinstance(item, PyTreeDef):
        return _described([item.node_data(), item.children()])
    if hasattr(item, "__qualname__"):
        if item.__module__.partition(".")[0] not in _VERSIONED or "<" in item.__qualname__:
            raise _Foreign
        return f"{item.__module__}.{item.__qualname__}"
    parts: Any
    if hasattr(item, "identity"):
        parts = item.identity()
    elif isinstance(item, BaseModel):
        parts = item.model_dump_json()
    elif dataclasses.is_dataclass(item):
        parts = [getattr(item, field.name) for field in dataclasses.fields(item)]
    elif isinstance(item, Mapping | list | tuple):
        parts = item.items() if isinstance(item, Mapping) else item
        return [_described(type(item)), *map(_described, parts)]
    else:
        raise _Foreign
    return [_described(type(item)), _described(parts)]

"""The `native` engine: stepper.hpp compiled with the system's equations, behind ``jax.ffi``."""

import ctypes
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
from jax import Array

from ddecrab.dde.codegen import equations_in_cpp
from ddecrab.dde.compiler import cached_library, compile_library, library_name
from ddecrab.dde.grid import Schedule
from ddecrab.dde.system import System

# Reassociation lets the compiler share divisions among stages; NaN and infinity keep their meaning.
_FLAGS = [
    *("-x", "c++", "-std=c++17", "-O2", "-ffp-contract=fast", "-fno-trapping-math"),
    *("-fno-signed-zeros", "-fassociative-math", "-freciprocal-math"),
    "-fno-tree-vectorize",  # packing a few states into vectors costs more than it saves
]


@cache
def load(system: System) -> str:
    """Compile the system if need be, register it with XLA, and return the name of its calls."""
    source = equations_in_cpp(system) + Path(__file__).with_name("stepper.hpp").read_text()
    name = library_name("native", source, jax.__version__, *_FLAGS)
    build = partial(compile_library, source, [*_FLAGS, "-I", jax.ffi.include_dir()])
    library = ctypes.cdll.LoadLibrary(str(cached_library(name, build)))
    for call in ("solve_forward", "solve_backward"):
        handler = jax.ffi.pycapsule(getattr(library, call))
        jax.ffi.register_ffi_target(f"{name}_{call}", handler, platform="cpu")
    return name


def _call(system: System, call: str, shapes: list[Any], plan: Schedule, *arrays: Array) -> Any:
    results = [jax.ShapeDtypeStruct(shape, float) for shape in shapes]
    return jax.ffi.ffi_call(f"{load(system)}_{call}", results, vmap_method="sequential")(
        plan.nodes,
        plan.forcing,
        plan.lag_weights,
        plan.output_weights,
        plan.lag_records,
        plan.output_records,
        plan.impulses,
        *arrays,
    )


def _forward(system: System, plan: Schedule, params: Array, *rest: Array) -> tuple[Array, Any]:
    steps, states = len(plan.nodes), system.states
    shapes = [
        (len(plan.times), states),
        (steps + 1, 4 * states),  # a Record for each step
        (steps, 3 * (states + len(system.lagged_inputs()) + 1)),  # and its Stages
    ]
    outputs, records, stages = _call(system, "solve_forward", shapes, plan, params, *rest)
    return outputs, (plan, params, records, stages)


def _backward(system: System, saved: Any, outputs_bar: Array) -> tuple[Any, ...]:
    plan, params, records, stages = saved
    shapes = [params.shape, (system.states,), (system.states,), (len(plan.impulses),)]
    return None, *_call(
        system, "solve_backward", shapes, plan, params, records, stages, outputs_bar
    )


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def solve(
    system: System, plan: Schedule, params: Array, initial: Array, history: Array, amounts: Array
) -> Array:
    """Return the state at each output time."""
    return _forward(system, plan, params, initial, history, amounts)[0]


solve.defvjp(_forward, _backward)

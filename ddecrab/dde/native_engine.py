"""The `native` engine: stepper.hpp compiled with the system's equations, behind ``jax.ffi``."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
from jax import Array
from jax.custom_derivatives import SymbolicZero, custom_vjp_primal_tree_values

from ddecrab.dde.codegen import equations_in_cpp
from ddecrab.dde.compiler import cached_library, compile_library, library_name
from ddecrab.dde.grid import Schedule
from ddecrab.dde.system import System
from ddecrab.runtime.libraries import NATIVE_CALLS, register_native

LANES = 4  # sets of parameters in one vector register
# GCC and Clang both take these, on any processor.
FLAGS = [
    *("-x", "c++", "-std=c++17", "-O2", "-ffp-contract=fast", "-fno-trapping-math"),
    *("-fno-tree-vectorize", "-fno-tree-slp-vectorize"),  # packing states costs more than it saves
]


def source_of(system: System, forced: bool = False) -> str:
    """Return the whole C++ text of the system's engine."""
    lanes, stepper, calls = (
        Path(__file__).with_name(f"{name}.hpp").read_text(encoding="utf-8")
        for name in ("lanes", "stepper", "calls")
    )
    return (
        f"constexpr int LANES = {LANES};\n"
        + lanes
        + equations_in_cpp(system, forced)
        + stepper
        + calls
    )


@cache
def load(system: System, forced: bool = False) -> str:
    """Compile the system if need be, register it with XLA, and return the name of its calls.

    A gradient that reaches the forcing costs more, so it has a library of its own.
    """
    source = source_of(system, forced)
    name = library_name("native", source, jax.__version__, *FLAGS)
    build = partial(compile_library, source, [*FLAGS, "-I", jax.ffi.include_dir()])
    cached_library(name, build, NATIVE_CALLS)
    register_native(name)
    return name


def _call(name: str, results: list[Any], plan: Schedule, *arrays: Array) -> Any:
    return jax.ffi.ffi_call(name, results, vmap_method="expand_dims")(
        plan.nodes,
        plan.lag_weights,
        plan.output_weights,
        plan.lag_records,
        plan.output_records,
        plan.impulses,
        plan.forcing,
        *arrays,
    )


def _states(system: System, plan: Schedule) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((len(plan.times), system.states), float)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def solve(
    system: System, plan: Schedule, params: Array, initial: Array, history: Array, amounts: Array
) -> Array:
    """Return the state at each output time."""
    arrays = (params, initial, history, amounts)
    return _call(f"{load(system)}_solve_forward", [_states(system, plan)], plan, *arrays)[0]


def _forward(system: System, *inputs: Any) -> tuple[Array, Any]:
    forced = inputs[0].forcing.perturbed
    plan, *arrays = custom_vjp_primal_tree_values(inputs)
    results = [_states(system, plan), jax.ShapeDtypeStruct((), "int64")]
    outputs, ticket = _call(f"{_name(system, forced)}_solve_forward", results, plan, *arrays)
    return outputs, (plan, arrays, ticket, [plan.forcing] if forced else [])


def _backward(system: System, saved: Any, outputs_bar: Any) -> tuple[Any, ...]:
    plan, arrays, ticket, forcing = saved
    if isinstance(outputs_bar, SymbolicZero):
        return (None,) * 5
    results = [jax.ShapeDtypeStruct(array.shape, float) for array in (*arrays, *forcing)]
    name = f"{_name(system, bool(forcing))}_solve_backward"
    bars = _call(name, results, plan, *arrays, ticket, outputs_bar)
    plan_bar = jax.tree.map(lambda _: None, plan).with_forcing(bars[4]) if forcing else None
    return plan_bar, *bars[:4]


def _name(system: System, forced: bool) -> str:
    return load(system, True) if forced else load(system)


solve.defvjp(_forward, _backward, symbolic_zeros=True)

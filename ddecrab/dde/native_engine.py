"""The `native` engine: stepper.hpp compiled with the system's equations, behind ``jax.ffi``."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero, custom_vjp_primal_tree_values

from ddecrab.dde.codegen import equations_in_cpp
from ddecrab.dde.compiler import cached_library, compile_library, library_name
from ddecrab.dde.grid import Knots, Schedule
from ddecrab.dde.system import System
from ddecrab.runtime.libraries import NATIVE_CALLS, register_native

LANES = 4  # sets of parameters in one vector register
# GCC and Clang both take these, on any processor.
FLAGS = [
    *("-x", "c++", "-std=c++17", "-O2", "-ffp-contract=fast", "-fno-trapping-math"),
    *("-fno-tree-vectorize", "-fno-tree-slp-vectorize"),  # packing states costs more than it saves
]


def source_of(system: System, forced: int = 0) -> str:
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
def load(system: System, forced: int = 0) -> str:
    """Compile the system if need be, register it with XLA, and return the name of its calls.

    A gradient that reaches the last ``forced`` series of the forcing costs more, so it has a
    library of its own.
    """
    source = source_of(system, forced)
    name = library_name("native", source, jax.__version__, *FLAGS)
    build = partial(compile_library, source, [*FLAGS, "-I", jax.ffi.include_dir()])
    cached_library(name, build, NATIVE_CALLS)
    register_native(name)
    return name


def _knots(plan: Schedule) -> Knots:
    return plan.knots or Knots(np.zeros((1, 0)), plan.nodes)


def _call(name: str, results: list[Any], plan: Schedule, *arrays: Array) -> Any:
    knots = _knots(plan)
    return jax.ffi.ffi_call(name, results, vmap_method="expand_dims")(
        plan.nodes,
        plan.lag_weights,
        plan.output_weights,
        plan.lag_records,
        plan.output_records,
        knots.positions,
        plan.impulses,
        plan.forcing,
        knots.values,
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
    plan, *arrays = custom_vjp_primal_tree_values(inputs)
    # An array has room for its gradient only if the knots do not stand for all its series.
    is_forced = inputs[0].forcing.perturbed and _knots(plan).values.shape[1] < system.forcings
    forcing = [plan.forcing] if is_forced else []
    results = [_states(system, plan), jax.ShapeDtypeStruct((), "int64")]
    outputs, ticket = _call(f"{_name(system, plan, forcing)}_solve_forward", results, plan, *arrays)
    return outputs, (plan, arrays, ticket, forcing)


def _backward(system: System, saved: Any, outputs_bar: Any) -> tuple[Any, ...]:
    plan, arrays, ticket, forcing = saved
    if isinstance(outputs_bar, SymbolicZero):
        return (None,) * 5
    wanted = (*arrays, _knots(plan).values, *forcing)
    results = [jax.ShapeDtypeStruct(array.shape, float) for array in wanted]
    name = f"{_name(system, plan, forcing)}_solve_backward"
    bars = _call(name, results, plan, *arrays, ticket, outputs_bar)
    plan_bar = replace(
        jax.tree.map(lambda _: None, plan),
        forcing=bars[5] if forcing else None,
        knots=plan.knots and Knots(bars[4], None),
    )
    return plan_bar, *bars[:4]


def _name(system: System, plan: Schedule, forcing: list[Array]) -> str:
    forced = system.forcings if forcing else _knots(plan).values.shape[1]
    return load(system, forced) if forced else load(system)


solve.defvjp(_forward, _backward, symbolic_zeros=True)

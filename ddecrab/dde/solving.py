"""One `solve` for the three engines, with gradients on each."""

import warnings
from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib import import_module
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.dde import jax_engine, moving, native_engine
from ddecrab.dde.compiler import CompilerError
from ddecrab.dde.grid import Schedule
from ddecrab.dde.stiffness import warn_of_long_step
from ddecrab.dde.system import System
from ddecrab.errors import InputError, require_choice
from ddecrab.runtime.jax_setup import double_precision

ENGINES = ("native", "jax", "jitcdde")


@cache
def usable_engine(system: System, engine: str) -> str:
    """Compile ``engine`` for the system and return its name, or else warn and return "jax"."""
    require_choice("engine", engine, ENGINES)
    if engine != "jax":
        try:
            import_module(f"ddecrab.dde.{engine}_engine").load(system)
        except CompilerError as error:
            warnings.warn(f"Using the slower jax engine, because {error}.", stacklevel=2)
            return "jax"
    return engine


def solve(
    system: System,
    plan: Schedule,
    params: Mapping[str, Any],
    initial: Any,
    history: Any = None,
    impulses: Any = (),
    engine: str = "native",
    tolerance: float = 1e-8,
) -> Array:
    """Return the states at the schedule's output times, as an array (time, state).

    ``history`` is the constant state before the start; by default it is ``initial``. ``impulses``
    holds the amount at each of the schedule's impulse times. ``tolerance`` is for jitcdde.

    The result can be compiled, batched, and differentiated with respect to parameters, initial
    state, history, impulses and the values of the forcing. Only the jax engine has forward-mode
    and higher derivatives. A solution that blows up gives NaN or infinity. Outside those
    transformations, the grid engines warn if the step is too long for the rates.
    """
    given = (params, initial, history, impulses)
    is_traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((plan, given)))
    if is_traced and not jax.enable_x64.value:  # its arguments have lost their digits already
        raise InputError("To transform solve, turn on double precision: jax.enable_x64(True).")
    forcing_fits = plan.forcing.shape == (len(plan.nodes), system.forcings)
    if not forcing_fits or plan.lag_records.shape[2] != len(system.lags):
        raise InputError(
            "The schedule does not fit this system. Make it with schedule(system, ...)."
        )
    with double_precision():
        arrays = arrays_of(system, plan, *given)
        plan = plan.with_forcing(jnp.asarray(plan.forcing, dtype=float))
        # Asked for by name, jitcdde always runs: in Python if it cannot compile.
        engine = engine if engine == "jitcdde" else usable_engine(system, engine)
        if engine != "native" or not is_traced:
            plan = plan.without_knots()
        outputs = _solve(system, engine, tolerance, plan, *arrays)
        if engine != "jitcdde" and not isinstance(outputs, jax.core.Tracer):
            warn_of_long_step(system, plan, arrays[0], arrays[1], outputs)
    return outputs


def arrays_of(system: System, plan: Schedule, *given: Any) -> tuple[Array, ...]:
    """Check the parameters, initial state, history and impulses, and lay them out for an engine."""
    (params, initial, history, impulses), state = given, (system.states,)
    return (
        system.flatten(params),
        _shaped("initial state", initial, state),
        _shaped("history", initial if history is None else history, state),
        _shaped("impulses", impulses, (len(plan.impulses),)),
    )


@partial(jax.jit, static_argnums=(0, 1, 2), inline=True)
def _solve(system: System, engine: str, tolerance: float, *inputs: Any) -> Array:
    if engine == "jitcdde":
        return _adaptive(system, tolerance, *inputs)
    return _grid_solver(engine)(system, *inputs)


def _grid_solver(engine: str) -> Callable[..., Array]:
    return partial(moving.solve, native_engine.solve if engine == "native" else jax_engine.solve)


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    array = jnp.asarray(values, dtype=float)
    if array.shape not in (shape, ()):
        raise InputError(f"The {name} must have shape {shape}, not {array.shape}.")
    return jnp.broadcast_to(array, shape)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _adaptive(system: System, tolerance: float, plan: Schedule, *arrays: Array) -> Array:
    from ddecrab.dde.jitcdde_engine import integrate

    result = jax.ShapeDtypeStruct((len(plan.times), system.states), float)
    return _in_python(partial(integrate, system, tolerance=tolerance), result, plan, *arrays)


def _in_python(function: Callable[..., np.ndarray], result: Any, *arguments: Any) -> Array:
    """*Traced.* Call a function of NumPy arrays.

    ``pure_callback`` copies large arguments in XLA's own threads, and waits for ever if the
    caller holds them all, as on one core. Its sibling copies nothing, but is experimental.
    """
    try:
        from jax.experimental.buffer_callback import buffer_callback
    except ImportError:
        return jax.pure_callback(function, result, *arguments, vmap_method="sequential")

    def fill(_: object, out: Any, *buffers: Any) -> None:
        np.asarray(out)[...] = function(*jax.tree.map(lambda x: np.asarray(x).copy(), buffers))

    return buffer_callback(fill, result, vmap_method="sequential")(*arguments)


def _adaptive_forward(system: System, tolerance: float, *inputs: Any) -> tuple[Array, Any]:
    return _adaptive(system, tolerance, *inputs), inputs


def _adaptive_backward(system: System, _: float, inputs: Any, outputs_bar: Array) -> Any:
    # jitcdde has no gradients, so we lend it the grid's. Hamiltonian Monte Carlo stays exact.
    plan, *arrays = inputs
    solver = _grid_solver(usable_engine(system, "native"))

    def on_grid(forcing: Array, *arrays: Array) -> Array:
        return solver(system, plan.with_forcing(forcing), *arrays)

    forcing_bar, *bars = jax.vjp(on_grid, plan.forcing, *arrays)[1](outputs_bar)
    return jax.tree.map(lambda _: None, plan).with_forcing(forcing_bar), *bars


_adaptive.defvjp(_adaptive_forward, _adaptive_backward)

"""The `jitcdde` engine: adaptive, and independent of the grid's steps and lookups.

One compiled module serves all parameters and data. Parameters are control parameters, and so are
the levels between which each forcing series runs, which we renew at its knots.
"""

import sys
import sysconfig
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import jitcdde
import numpy as np
import symengine

from ddecrab.dde.compiler import CompilerError, cached_library, compile_library, library_name
from ddecrab.dde.grid import SAME_TIME, Schedule
from ddecrab.dde.symbolic import is_exact_in_c, symbols
from ddecrab.dde.system import System

_RAMP = SAME_TIME / 4  # jitcdde makes a jump by a ramp; this is half its width
_MOST_STEPS = 2_000_000
_LOCK = threading.Lock()  # an integrator holds the state of one solve


class _Builder(jitcdde.jitcdde):
    """Compiles with our compiler, since setuptools reads any pyproject.toml it finds nearby."""

    target: Path

    def _compile_and_load(self, *_: Any) -> None:
        source = Path(self.sourcefile)
        # jitcdde 1.8 leaks these two arrays at every jump: gigabytes over a fit.
        text = source.read_text().replace(
            "PyTuple_Pack( 2, (PyObject *) minima, (PyObject *) maxima )",
            'Py_BuildValue("NN", minima, maxima)',
        )
        headers = [source.parent, np.get_include(), sysconfig.get_path("include")]
        flags = ["-x", "c", "-std=c11", "-O2", "-DNDEBUG", *(f"-I{path}" for path in headers)]
        compile_library(text, flags, self.target)


def _with_max(rate: symengine.Basic) -> symengine.Basic:
    """Write each maximum as a Max, since jitcdde's Python core takes no Piecewise."""
    while branches := rate.atoms(symengine.Piecewise):
        rate = rate.xreplace({branch: symengine.Max(*branch.args[::2]) for branch in branches})
    return rate


@cache
def _long_constants(system: System) -> list[symengine.Basic]:
    """Return the numbers that would lose digits as C. They are passed as parameters instead."""
    numbers = set().union(*(rate.atoms(symengine.Number) for rate in system.derivatives))
    return sorted((x for x in numbers if not is_exact_in_c(x)), key=float)


def _definition(system: System, in_python: bool = False) -> dict[str, Any]:
    levels, changes = (symbols(f"{name}_{{}}", system.forcings) for name in ("level", "change"))
    constants = {
        x: symengine.Symbol(f"constant_{j}") for j, x in enumerate(_long_constants(system))
    }
    since, span = symengine.symbols("since span")
    meaning = {symbol: jitcdde.y(i) for i, symbol in enumerate(system.state_symbols)}
    for lag, past in system.past_symbols.items():
        meaning |= {symbol: jitcdde.y(i, jitcdde.t - lag) for i, symbol in enumerate(past)}
    # A ramp begins just before its knot. A series must not overshoot there, say to below zero.
    share = symengine.Min(symengine.Max((jitcdde.t - since) / span, 0), 1)
    for symbol, level, change in zip(system.forcing_symbols, levels, changes, strict=True):
        meaning[symbol] = level + change * share
    rates = [rate.xreplace(constants) for rate in system.derivatives]
    controls = [*system.parameter_symbols, *constants.values(), *levels, *changes, since, span]
    lags = [x if isinstance(x, float) else 1.0 for x in system.lags]  # each solve sets its own
    return {
        "f_sym": [(_with_max(rate) if in_python else rate).subs(meaning) for rate in rates],
        "control_pars": controls,
        "delays": lags,
        "max_delay": max(lags, default=0.0),
        "verbose": False,
    }


@cache
def load(system: System) -> Any:
    """Return a compiled integrator for the system."""
    definition = _definition(system)
    versions = (jitcdde.__version__, np.__version__, sys.version)
    name = library_name("jitcdde", str(definition), *versions)

    def build(target: Path) -> None:
        builder = _Builder(**definition)
        builder.target = target
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Differential equation does not include a delay")
            builder.compile_C(simplify=False, modulename=name)

    library = cached_library(name, build, [f"PyInit_{name}"])
    return jitcdde.jitcdde(**definition, module_location=str(library))


@cache
def _integrator(system: System) -> Any:
    try:
        return load(system)
    except CompilerError:  # jitcdde's Python core is slow, but can still check a few draws
        return jitcdde.jitcdde(**_definition(system, in_python=True))


def is_compiled(system: System) -> bool:
    """Compile the system if possible, and tell whether it was."""
    return bool(_integrator(system).compile_attempt)


def integrate(
    system: System,
    plan: Schedule,
    params: np.ndarray,
    initial: np.ndarray,
    history: np.ndarray,
    amounts: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Return the state at each output time; NaN from where the solution blows up."""
    nodes = np.asarray(plan.nodes)
    rough = np.asarray(plan.rough)
    impulses = np.asarray(plan.impulses)
    jumps = np.zeros((len(nodes), system.states))
    jumps[0] = np.asarray(initial) - history
    due: list[list[tuple[int, float]]] = [[] for _ in nodes]
    for step, kind, amount in zip(
        *impulses.T[:2], np.asarray(amounts)[impulses[:, 2]], strict=True
    ):
        if system.impulse_kinds:
            due[step].append((kind, amount))
        else:
            jumps[step, kind] += amount

    # Where the forcing jumps, a node comes twice: with the level before, and with that after.
    is_first, is_last = np.diff(nodes, prepend=-np.inf) > 0, np.diff(nodes, append=np.inf) > 0
    arriving, levels = (np.asarray(plan.forcing)[rough & side] for side in (is_first, is_last))
    rough = rough & is_last
    stops = nodes[rough] - nodes[0]  # from zero, where floating point resolves a ramp
    changes = np.zeros_like(levels)
    changes[:-1] = arriving[1:] - levels[:-1]
    fixed = np.tile([*np.asarray(params), *map(float, _long_constants(system))], (len(stops), 1))
    spans = np.diff(stops, append=stops[-1] + 1)
    controls = np.column_stack([fixed, levels, changes, stops, spans])

    def jump(step: int, core: Any) -> np.ndarray:
        if not due[step]:
            return jumps[step]
        before = [*(core.get_current_state() + jumps[step]), *np.asarray(params)]
        return jumps[step] + sum(_changes(system)([a, *before])[kind] for kind, a in due[step])

    jumping = [partial(jump, step) for step in np.flatnonzero(rough).tolist()]
    times = np.asarray(plan.times) - nodes[0]
    order = np.argsort(times)
    outputs = np.full((len(times), system.states), np.nan)
    in_order, found = times[order].tolist(), list[np.ndarray]()
    with _LOCK, np.errstate(all="ignore"):
        lags = system.lags_given(np.asarray(params))
        sizes = np.abs(np.append(initial, history))
        least = min(1.0, 1e3 * sizes[sizes > 0].min(initial=1.0))  # a state may be in tiny units
        dde = _restarted(system, lags, np.array(history, dtype=float), tolerance, least)
        # Without a compiler, a value out of range is an exception and not a NaN.
        with suppress(jitcdde.UnsuccessfulIntegration, ArithmeticError, ValueError):
            found.extend(_run(dde, stops.tolist(), controls.tolist(), jumping, in_order))
    outputs[order[: len(found)]] = np.reshape(found, (-1, system.states))
    return outputs


def integrate_steadily(
    system: System, forcing: np.ndarray, params: np.ndarray, start: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Return the same from time 0, under constant forcing and with no impulse. It needs no grid."""
    nodes, none, rough = np.array([0.0, times[-1]]), np.zeros((0, 3), int), np.ones(2, bool)
    plan = Schedule(
        nodes, np.tile(forcing, (2, 1)), times, rough, None, None, None, None, none, 1, 1
    )
    return integrate(system, plan, params, start, start, np.zeros(0), 1e-8)


@cache
def _changes(system: System) -> Any:
    """Return the changes [kind, state] as a function of the amount, states and parameters."""
    arguments = [system.amount_symbol, *system.state_symbols, *system.parameter_symbols]
    return symengine.Lambdify(arguments, system.jumps, backend="lambda")


def _restarted(
    system: System, lags: list[float], history: np.ndarray, tolerance: float, scale: float
) -> Any:
    dde = _integrator(system)
    dde.max_delay = max([0.0, *lags])
    dde.purge_past()
    dde.add_past_points([(time, history, 0 * history) for time in (-dde.max_delay - 1, -_RAMP)])
    if not dde.compile_attempt:
        dde.generate_lambdas(simplify=False)
    longest = min((lag for lag in lags if lag > 0), default=1.0)
    dde.set_integration_parameters(
        atol=scale * tolerance, rtol=tolerance, first_step=longest / 100, max_step=longest
    )
    return dde


def _run(
    dde: Any, stops: list[float], controls: list[Any], jumps: Sequence[Callable], times: list[float]
) -> Iterator[np.ndarray]:
    """Step exactly to each stop, jump there, and yield the outputs on the way."""
    dde.set_parameters(controls[0])
    core, steps = dde.DDE, 0
    upcoming = iter([*times, np.inf])
    due = next(upcoming)
    for stop, control, jump in zip(stops, controls, jumps, strict=True):
        now, goal = core.get_t(), stop - _RAMP
        while goal - now > _RAMP / 8:
            steps += 1
            if steps == _MOST_STEPS:
                return
            if dde.try_single_step(min(dde.dt, goal - now)):
                core.accept_step()
                now = core.get_t()
                while due <= now and due < stop - SAME_TIME:
                    yield core.get_recent_state(due)
                    due = next(upcoming)
        core.set_parameters(*control)
        core.apply_jump(jump(core), now, 2 * _RAMP)
        while due <= stop + SAME_TIME:
            yield np.array(core.get_current_state())
            due = next(upcoming)

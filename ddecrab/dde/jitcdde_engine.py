"""The `jitcdde` engine: adaptive, and independent of the grid's steps and lookups.

One compiled module serves all parameters and data. Parameters are control parameters, and so are
the level and slope of each forcing series, which we renew at its knots.
"""

import sys
import sysconfig
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import jitcdde
import numpy as np
import symengine

from ddecrab.dde.compiler import CompilerError, cached_library, compile_library, library_name
from ddecrab.dde.grid import SAME_TIME, Schedule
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


def _without_branches(rate: symengine.Basic) -> symengine.Basic:
    """Write each maximum with an absolute value, since jitcdde's Python core takes no Piecewise."""
    while branches := rate.atoms(symengine.Piecewise):
        pairs = {branch: branch.args[::2] for branch in branches}
        rate = rate.xreplace({branch: (a + b + abs(a - b)) / 2 for branch, (a, b) in pairs.items()})
    return rate


def _definition(system: System) -> dict[str, Any]:
    levels = [symengine.Symbol(f"level_{j}") for j in range(system.forcings)]
    slopes = [symengine.Symbol(f"slope_{j}") for j in range(system.forcings)]
    since = symengine.Symbol("since")
    meaning = {symbol: jitcdde.y(i) for i, symbol in enumerate(system.state_symbols)}
    for lag, symbols in system.past_symbols.items():
        meaning |= {symbol: jitcdde.y(i, jitcdde.t - lag) for i, symbol in enumerate(symbols)}
    for symbol, level, slope in zip(system.forcing_symbols, levels, slopes, strict=True):
        meaning[symbol] = level + slope * (jitcdde.t - since)
    return {
        "f_sym": [_without_branches(rate).subs(meaning) for rate in system.derivatives],
        "control_pars": [*system.parameter_symbols, *levels, *slopes, since],
        "delays": list(system.lags),
        "max_delay": max(system.lags, default=0.0),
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

    return jitcdde.jitcdde(**definition, module_location=str(cached_library(name, build)))


@cache
def _integrator(system: System) -> Any:
    try:
        return load(system)
    except CompilerError:  # jitcdde's Python core is slow, but can still check a few draws
        return jitcdde.jitcdde(**_definition(system))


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
    nodes, rough, impulses = (
        np.asarray(plan.nodes),
        np.asarray(plan.rough),
        np.asarray(plan.impulses),
    )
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
    slopes = np.zeros_like(levels)
    slopes[:-1] = (arriving[1:] - levels[:-1]) / np.diff(stops)[:, None]
    controls = np.column_stack([np.tile(params, (len(stops), 1)), levels, slopes, stops])

    def jump(step: int, core: Any) -> np.ndarray:
        if not due[step]:
            return jumps[step]
        before = [*(core.get_current_state() + jumps[step]), *np.asarray(params)]
        return jumps[step] + sum(_changes(system)([a, *before])[kind] for kind, a in due[step])

    jumping = [partial(jump, step) for step in np.flatnonzero(rough).tolist()]
    times = np.asarray(plan.times) - nodes[0]
    order = np.argsort(times)
    outputs = np.full((len(times), system.states), np.nan)
    with _LOCK, np.errstate(all="ignore"):
        dde = _restarted(system, np.array(history, dtype=float), tolerance)
        found = _run(dde, stops.tolist(), controls.tolist(), jumping, times[order].tolist())
    outputs[order[: len(found)]] = np.reshape(found, (-1, system.states))
    return outputs


@cache
def _changes(system: System) -> Any:
    """Return the changes [kind, state] as a function of the amount, states and parameters."""
    arguments = [system.amount_symbol, *system.state_symbols, *system.parameter_symbols]
    return symengine.Lambdify(arguments, system.jumps, backend="lambda")


def _restarted(system: System, history: np.ndarray, tolerance: float) -> Any:
    dde = _integrator(system)
    dde.purge_past()
    dde.add_past_points([(time, history, 0 * history) for time in (-dde.max_delay - 1, -_RAMP)])
    if not dde.compile_attempt:
        dde.generate_lambdas(simplify=False)
    longest = min(system.lags, default=1.0)
    dde.set_integration_parameters(
        atol=tolerance, rtol=tolerance, first_step=longest / 100, max_step=longest
    )
    return dde


def _run(
    dde: Any, stops: list[float], controls: list[Any], jumps: Sequence[Callable], times: list[float]
) -> list[np.ndarray]:
    """Step exactly to each stop, jump there, and collect outputs on the way."""
    dde.set_parameters(controls[0])
    core, steps = dde.DDE, 0
    found: list[np.ndarray] = []
    upcoming = iter([*times, np.inf])
    due = next(upcoming)
    for stop, control, jump in zip(stops, controls, jumps, strict=True):
        now, goal = core.get_t(), stop - _RAMP
        while goal - now > _RAMP / 8:
            steps += 1
            try:
                accepted = steps < _MOST_STEPS and dde.try_single_step(min(dde.dt, goal - now))
            except jitcdde.UnsuccessfulIntegration:
                return found
            if steps == _MOST_STEPS:
                return found
            if accepted:
                core.accept_step()
                now = core.get_t()
                while due <= now and due < stop - SAME_TIME:
                    found.append(core.get_recent_state(due))
                    due = next(upcoming)
        core.set_parameters(*control)
        core.apply_jump(jump(core), now, 2 * _RAMP)
        while due <= stop + SAME_TIME:
            found.append(np.array(core.get_current_state()))
            due = next(upcoming)
    return found

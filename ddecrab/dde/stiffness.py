"""Whether the grid's step is short enough for the rates of a system."""

import warnings
from functools import cache
from typing import Any

import numpy as np
import symengine

from ddecrab.dde.grid import Schedule
from ddecrab.dde.slopes import slope
from ddecrab.dde.system import System

# Of rate times step. Runge-Kutta errs by a tenth of the state in a step here, and explodes at 2.8.
_LONGEST_STEP = 1.8
_MOST_STATES = 50


@cache
def _jacobian(system: System) -> Any:
    """Return d(rates)/d(states) as a function of states, forcing and parameters, past as now."""
    now = system.state_symbols
    as_now = {z: u for past in system.past_symbols.values() for z, u in zip(past, now, strict=True)}
    slopes = [[slope(rate, u).xreplace(as_now) for u in now] for rate in system.derivatives]
    arguments = [*now, *system.forcing_symbols, *system.parameter_symbols]
    return symengine.Lambdify(arguments, slopes, backend="lambda")


def warn_of_long_step(
    system: System, plan: Schedule, params: Any, initial: Any, outputs: Any
) -> None:
    """Warn if the rates are too quick for the step at the start, or at some of the outputs."""
    nodes, chosen = np.asarray(plan.nodes), slice(None, None, 1 + len(outputs) // _MOST_STATES)
    times = np.append(nodes[0], np.asarray(plan.times)[chosen])
    at_node = np.searchsorted(nodes, times).clip(max=len(nodes) - 1)
    rows = np.column_stack(
        [
            np.vstack([initial, np.asarray(outputs)[chosen]]),
            np.asarray(plan.forcing)[at_node],
            np.tile(params, (len(times), 1)),
        ]
    )
    slopes = np.reshape(_jacobian(system)(rows), (len(rows), system.states, system.states))
    rates = np.abs(np.linalg.eigvals(slopes[np.isfinite(slopes).all(axis=(1, 2))])).max(axis=1)
    step = np.diff(nodes).max(initial=0)
    if (too_quick := rates[rates * step > _LONGEST_STEP]).size:
        warnings.warn(
            f"A step of {step:.3g} is too long for this system's rate of {too_quick[0]:.3g}, so "
            f"the solution may be far off. Make the step at most {0.5 / too_quick[0]:.2g}, or use "
            'engine="jitcdde".',
            stacklevel=3,
        )

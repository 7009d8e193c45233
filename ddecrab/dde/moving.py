"""Solves on a grid when some lags are parameters. Everything here is *traced*.

A jump comes back through a lag at a time that moves with it. Each solve puts a node there, and
looks its past up afresh, so the solution is smooth in the lag and no staircase.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.dde.grid import Echoes, Schedule, lag_lookups, output_lookups
from ddecrab.dde.system import System

Solver = Callable[..., Array]
# Of a lag, for its slope. With less, rounding would swamp the quick fit's differences of that.
_NUDGE = 2e-4


def solve(solver: Solver, system: System, plan: Schedule, params: Array, *arrays: Array) -> Array:
    """Return what ``solver`` gives at the lags in ``params``; NaN if one is out of bounds."""
    if plan.echoes is None:
        return solver(system, plan, params, *arrays)
    lags, inputs = system.lags_at(params), (plan, params, *arrays)
    is_planned = (lags >= plan.echoes.shortest - _NUDGE) & (lags <= plan.echoes.longest + _NUDGE)
    outputs = _at_lags(solver, system, jax.lax.stop_gradient(lags), inputs)
    return jnp.where(is_planned.all(), outputs + _slopes(solver, system, lags, inputs), jnp.nan)


def _at_lags(solver: Solver, system: System, lags: Array, inputs: Any) -> Array:
    plan, *arrays = inputs
    return solver(system, _replanned(plan, lags), *arrays)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _slopes(solver: Solver, system: System, lags: Array, inputs: Any) -> Array:
    """Return zeros that have the solution's slope in the lags, which the engines cannot give."""
    return jnp.zeros((len(inputs[0].times), system.states))


@_slopes.defjvp
def _by_differences(solver: Solver, system: System, primals: Any, tangents: Any) -> Any:
    (lags, inputs), zeros = primals, _slopes(solver, system, *primals)
    change = zeros
    for k in system.moving_lags:
        nudge = _NUDGE * np.eye(len(lags))[k]
        ahead, behind = (_at_lags(solver, system, lags + x, inputs) for x in (nudge, -nudge))
        change += (ahead - behind) / (2 * _NUDGE) * tangents[0][k]
    return zeros, change


def _replanned(plan: Schedule, lags: Array) -> Schedule:
    echoes, fixed = cast(Echoes, plan.echoes), jnp.asarray(plan.nodes)
    moving = jnp.sort(jnp.clip(echoes.origins + echoes.counts @ lags, fixed[0], fixed[-1]))
    step = jnp.searchsorted(fixed, moving, side="right") - 1
    following = jnp.minimum(step + 1, len(fixed) - 1)
    length = fixed[following] - fixed[step]
    share = (moving - fixed[step]) / jnp.where(length > 0, length, 1)

    # Both lists are in order, so they merge without a sort.
    of_moving = step + 1 + np.arange(len(moving))
    of_fixed = np.arange(len(fixed)) + jnp.searchsorted(step, np.arange(len(fixed)))
    places = jnp.concatenate([of_fixed, of_moving])
    order = jnp.zeros_like(places).at[places].set(np.arange(len(places)), unique_indices=True)

    def at_nodes(values: Any) -> Array:
        values = jnp.asarray(values)
        between = values[step] + (share * (values[following] - values[step]).T).T
        return jnp.concatenate([values, between])[order]

    nodes = jnp.concatenate([fixed, moving])[order]
    lag_records, lag_weights = lag_lookups(nodes, lags, jnp)
    output_records, output_weights = output_lookups(nodes, plan.times, jnp)
    impulses = jnp.asarray(plan.impulses)
    return replace(
        plan,
        nodes=nodes,
        forcing=at_nodes(plan.forcing),
        knots=plan.knots and plan.knots._replace(positions=at_nodes(plan.knots.positions)),
        lag_records=lag_records,
        lag_weights=lag_weights,
        output_records=output_records,
        output_weights=output_weights,
        impulses=impulses.at[:, 0].set(of_fixed[impulses[:, 0]].astype(np.int32)),
        rough=None,
        echoes=None,
    )

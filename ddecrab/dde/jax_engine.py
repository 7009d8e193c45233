"""The `jax` engine: the Runge-Kutta scheme of stepper.hpp, in ``lax.scan``.

It works by the method of steps. A block of steps spans at most the shortest lag, so all of its
lagged states can be looked up at once, in a window of recent records.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ddecrab.dde.grid import Schedule
from ddecrab.dde.system import System


def solve(
    system: System, plan: Schedule, params: Array, initial: Array, history: Array, amounts: Array
) -> Array:
    """Return the state at each output time."""
    count = len(plan.nodes)
    blocks = -(-count // plan.block)
    at_step, kind, position = plan.impulses.T
    if system.impulse_kinds:  # a row of kinds and amounts for each step, padded with kind -1
        slot = (at_step, jnp.arange(len(at_step)) - jnp.searchsorted(at_step, at_step))
        empty = jnp.zeros((count, plan.at_once, 2))
        jumps = empty.at[slot].set(jnp.stack([kind + 1, amounts[position]], axis=-1))
    else:
        jumps = jnp.zeros((count, system.states)).at[at_step, kind].add(amounts[position])
    next_forcing = jnp.concatenate([plan.forcing[1:], plan.forcing[-1:]])
    forcing = jnp.stack([plan.forcing, (plan.forcing + next_forcing) / 2, next_forcing], axis=1)
    lengths = jnp.diff(plan.nodes, append=plan.nodes[-1:])
    before_start = jnp.stack([history, 0 * history, history, 0 * history])

    def in_blocks(values: Array, mode: str = "edge") -> Array:
        padding = [(0, blocks * plan.block - count)] + [(0, 0)] * (values.ndim - 1)
        padded = jnp.pad(values, padding, mode if values.size else "constant")
        return padded.reshape(blocks, plan.block, *values.shape[1:])

    def change(u: Array, kind: Array, amount: Array) -> Array:
        # Where there is no impulse, its function may be infinite, and must not reach the gradient.
        u, own = (jnp.where(kind > 0, x, jax.lax.stop_gradient(x)) for x in (u, params))
        return system.jump(u, kind - 1, amount, own)

    def advance(u: Array, inputs: Any) -> tuple[Array, Array]:
        h, jump, lagged, forced = inputs
        u = u + (sum(change(u, *one) for one in jump) if system.impulse_kinds else jump)
        k1 = system.evaluate(u, lagged[0], forced[0], params)
        k2 = system.evaluate(u + h / 2 * k1, lagged[1], forced[1], params)
        k3 = system.evaluate(u + h / 2 * k2, lagged[1], forced[1], params)
        k4 = system.evaluate(u + h * k3, lagged[2], forced[2], params)
        following = u + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return following, jnp.stack([u, k1, following, k4])

    def advance_block(carry: Any, inputs: Any) -> tuple[Any, Array]:
        u, window = carry
        first_step, records, weights, h, jump, forced = inputs
        rows = jnp.where(records == 0, 0, records - first_step + plan.window)
        known = jnp.concatenate([before_start[None], window])
        lagged = _interpolate(known, rows, weights)
        u, written = jax.lax.scan(advance, u, (h, jump, lagged, forced))
        return (u, jnp.concatenate([window, written])[-plan.window :]), written

    inputs = (
        jnp.arange(blocks) * plan.block,
        in_blocks(plan.lag_records),
        in_blocks(plan.lag_weights),
        in_blocks(lengths),
        in_blocks(jumps, "constant"),
        in_blocks(forcing),
    )
    window = jnp.zeros((plan.window, 4, system.states))
    _, written = jax.lax.scan(advance_block, (initial, window), inputs)
    records = written.reshape(-1, 4, system.states)
    return _interpolate(records, plan.output_records - 1, plan.output_weights)


def _interpolate(records: Array, rows: Array, weights: Array) -> Array:
    return jnp.sum(records[rows] * weights[..., None], axis=-2)

"""Chains in lockstep, advanced in compiled bursts on whitened coordinates."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.compiling import compiled
from ddecrab.inference.frame import Frame
from ddecrab.inference.posterior import Posterior

BURST = 50  # transitions between two reports of progress


class Tuning(NamedTuple):
    step_size: Any
    adapting: Any
    target_accept: Any


class Place(NamedTuple):
    z: Any
    potential: Any
    gradient: Any  # of the potential, with respect to z


class _Verdict(NamedTuple):
    possible: Array
    excess: Array


class Transitions(NamedTuple):
    """Arrays by chain and transition."""

    z: Any
    potential: Any
    gradient: Any
    energy: Any
    accept: Any
    leapfrogs: Any
    diverging: Any
    refused: Any  # since the model does not admit the point that it reached
    corrected: Any  # refused by the Metropolis step
    possible: Any
    excess: Any  # of the target's potential over the guide's
    averaged_step_size: Any


@compiled(static=1)
def _burst(
    deepest: int,
    guide: Posterior,
    target: Posterior | None,
    frames: Frame,
    tuning: Tuning,
    here: Place,
    memory: Array,
    count: Array,
    seed: Array,
) -> tuple[Place, Array, Transitions]:
    """Run NUTS on ``guide``, and correct each move so that the draws are those of ``target``.

    NUTS is reversible, so a Metropolis step on the difference of the two densities is exact. It
    also refuses points that the model does not admit. A cliff in the density would do the same,
    but wreck the integrator and its tuning. The chains share one step size, so that their trees
    are alike and none waits for long.
    """
    from ddecrab.inference import kernel  # a run that finds this compiled has no use for it

    def judged(frame: Frame, place: Place) -> _Verdict:
        x, log_jacobian = frame.point(place.z)
        if target is None:
            return _Verdict(guide.admits(x), jnp.zeros(()))
        excess = target.potential(x) - log_jacobian - place.potential
        return _Verdict(target.admits(x), jnp.where(jnp.isnan(excess), jnp.inf, excess))

    def move(step_size: Array, frame: Frame, old: Place, before: _Verdict, key: Array) -> Any:
        def potential(z: Array) -> Array:
            x, log_jacobian = frame.point(z)
            return guide.potential(x) - log_jacobian

        nuts_key, metropolis_key = jax.random.split(key)
        reached, statistics = kernel.transition(potential, old, step_size, deepest, nuts_key)
        new = Place(*reached)
        after = judged(frame, new)
        refused = before.possible & ~after.possible
        corrected = after.excess - before.excess > jax.random.exponential(metropolis_key)
        corrected &= before.possible == after.possible
        kept = jax.tree.map(partial(jnp.where, refused | corrected), (old, before), (new, after))
        return *kept, (*statistics, refused, corrected, *kept[1])

    chains, key = len(here.z), jax.random.wrap_key_data(seed, impl="threefry2x32")
    tuner = kernel.StepTuner(tuning.step_size, tuning.target_accept)

    def advance(i: Array, carry: Any) -> Any:
        here, verdict, memory, rows = carry
        step_size = jnp.where(tuning.adapting, tuner.trial(memory), tuning.step_size)
        keys = jax.random.split(jax.random.fold_in(key, i), chains)
        here, verdict, statistics = _in_lockstep(
            partial(move, step_size), frames, here, verdict, keys
        )
        memory = tuner.updated(memory, statistics[1].mean())
        row = Transitions(*here, *statistics, jnp.full(chains, tuner.averaged(memory)))
        return here, verdict, memory, jax.tree.map(lambda a, x: a.at[i].set(x), rows, row)

    def blank(kind: type = float, *shape: int) -> Array:
        return jnp.zeros((BURST, chains, *shape), kind)

    vectors, numbers, flags = blank(float, here.z.shape[1]), blank(), blank(bool)
    rows = Transitions(
        vectors,
        numbers,
        vectors,
        numbers,
        numbers,
        blank(int),
        flags,
        flags,
        flags,
        flags,
        numbers,
        numbers,
    )
    carry = (here, _in_lockstep(judged, frames, here), memory, rows)
    here, _, memory, rows = jax.lax.fori_loop(0, count, advance, carry)
    return here, memory, rows


def _in_lockstep(function: Callable[..., Any], *rows: Any) -> Any:
    if len(jax.tree.leaves(rows)[0]) > 1:
        return jax.vmap(function)(*rows)
    # Under vmap, even a lone chain would take both branches of every choice.
    return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], rows)))


def run_chains(
    guide: Posterior,
    target: Posterior | None,
    frame: Frame,
    tuning: Tuning,
    deepest: int,
    starts: np.ndarray,
    count: int,
    rng: np.random.Generator,
    advance_bar: Callable[[int], None],
) -> Transitions:
    """Make ``count`` transitions from each row of ``starts``."""
    potentials, gradients = map(np.array, zip(*map(guide, starts), strict=True))
    z, gradients = frame.whitened(starts, gradients)
    here, memory = Place(z, potentials - frame.log_jacobians(starts), gradients), np.zeros(4)
    # With one frame for all, XLA would call a library for large matrices, at five times the cost.
    frames = Frame(*(np.repeat(part[None], len(starts), axis=0) for part in frame))
    burst, bursts = _burst.partial(deepest, guide, target, frames, tuning), []
    for done in range(0, count, BURST):
        size, seed = min(BURST, count - done), rng.integers(2**32, size=2, dtype=np.uint32)
        here, memory, rows = burst(here, memory, np.int64(size), seed)
        bursts.append([np.asarray(column)[:size] for column in rows])
        advance_bar(size * len(starts))
    return Transitions(*(np.concatenate(x).swapaxes(0, 1) for x in zip(*bursts, strict=True)))

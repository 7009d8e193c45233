"""Chains in lockstep, advanced in compiled bursts on whitened coordinates."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.inference.sampling.frame import Frame
from ddecrab.inference.sampling.posterior import Posterior
from ddecrab.runtime.compiling import compiled

BURST = 50  # transitions between two reports of progress
_LARGE = 150  # elements: a frame for each chain would no longer fit the processor's cache


class Tuning(NamedTuple):
    step_size: Any
    adapting: Any
    target_accept: Any
    shallow: Any  # cut the trees short?


class Chains(NamedTuple):
    """Where chains stand, with a row for each."""

    x: np.ndarray
    possible: np.ndarray  # does the model admit x?
    excess: np.ndarray  # of the target's potential over the guide's

    @classmethod
    def starting_at(cls, x: np.ndarray) -> Self:
        """Points that nobody has judged, so that the first move from each is kept."""
        return cls(x, np.zeros(len(x), bool), np.full(len(x), np.inf))


class Transitions(NamedTuple):
    """Arrays by chain and transition."""

    z: Any
    potential: Any  # the guide's, over z
    gradient: Any
    possible: Any
    excess: Any
    energy: Any
    accept: Any
    leapfrogs: Any
    diverging: Any
    refused: Any  # since the model does not admit the point that it reached
    corrected: Any  # undone by the Metropolis step
    averaged_step_size: Any


class _State(NamedTuple):
    z: Any
    potential: Any
    gradient: Any
    possible: Any
    excess: Any


@compiled(static=1)
def _burst(
    deepest: int,
    guide: Posterior,
    target: Posterior | None,
    frames: Frame,
    tuning: Tuning,
    state: _State,
    memory: Array,
    count: Array,
    seed: Array,
) -> tuple[_State, Array, Transitions]:
    """Run NUTS on ``guide``, and correct each move so that the draws are those of ``target``.

    NUTS is reversible, so a Metropolis step on the difference of the two densities is exact. It
    also refuses points that the model does not admit. A cliff in the density would do the same,
    but wreck the integrator and its tuning. The chains share one step size, so that their trees
    are alike and none waits for long.
    """
    from ddecrab.inference.sampling import kernel

    def move(step_size: Array, frame: Frame, old: _State, key: Array) -> tuple[_State, Any]:
        def potential(z: Array) -> Array:
            x, log_jacobian = frame.point(z)
            return guide.potential(x) - log_jacobian

        nuts_key, metropolis_key = jax.random.split(key)
        (z, height, gradient), statistics = kernel.transition(
            potential, old[:3], step_size, deepest, tuning.shallow, nuts_key
        )
        x, log_jacobian = frame.point(z)
        excess = 0 * height if target is None else target.potential(x) - log_jacobian - height
        excess = jnp.where(jnp.isnan(excess), jnp.inf, excess)
        new = _State(z, height, gradient, (target or guide).admits(x), excess)
        refused = old.possible & ~new.possible
        corrected = new.excess - old.excess > jax.random.exponential(metropolis_key)
        corrected &= old.possible == new.possible
        kept = jax.tree.map(partial(jnp.where, refused | corrected), old, new)
        return kept, (*statistics, refused, corrected)

    # The quicker generators take all their bits from the first chain's key under vmap, and so
    # would repeat themselves once that chain's tree has ended.
    chains, key = len(state.z), jax.random.wrap_key_data(seed, impl="threefry2x32")
    tuner = kernel.StepTuner(tuning.step_size, tuning.target_accept)

    def advance(i: Array, carry: Any) -> Any:
        state, memory, rows = carry
        step_size = jnp.where(tuning.adapting, tuner.trial(memory), tuning.step_size)
        keys = jax.random.split(jax.random.fold_in(key, i), chains)
        if frames.centre.ndim == 1:
            state, statistics = _in_lockstep(partial(move, step_size, frames), state, keys)
        else:
            state, statistics = _in_lockstep(partial(move, step_size), frames, state, keys)
        memory = tuner.updated(memory, statistics[1].mean())
        row = Transitions._make((*state, *statistics, jnp.full(chains, tuner.averaged(memory))))
        return state, memory, jax.tree.map(lambda all, new: all.at[i].set(new), rows, row)

    others = (jnp.zeros(chains, kind) for kind in (float, float, int, bool, bool, bool, float))
    rows = Transitions(*(jnp.zeros((BURST, *x.shape), x.dtype) for x in (*state, *others)))
    return jax.lax.fori_loop(0, count, advance, (state, memory, rows))


def _in_lockstep(function: Callable[..., Any], *rows: Any) -> Any:
    if len(jax.tree.leaves(rows)[0]) > 1:
        return jax.vmap(function)(*rows)
    # Under vmap, even a lone chain would take both branches of every choice.
    return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], rows)))


class Route(NamedTuple):
    """All that a group of chains needs, besides where it stands."""

    guide: Posterior
    target: Posterior | None  # None if the guide is the target
    frame: Frame
    tuning: Tuning
    deepest: int

    def compile_for(self, chains: Chains) -> None:
        """Compile ahead of need. Only the shapes of the arrays matter."""
        state = _State(chains.x, chains.excess, chains.x, *chains[1:])
        self._bound(len(chains.x))(state, np.zeros(4), np.int64(0), np.zeros(2, np.uint32))

    def run(
        self,
        chains: Chains,
        count: int,
        rng: np.random.Generator,
        advance_bar: Callable[[int], None],
    ) -> Transitions:
        """Make ``count`` transitions in each chain."""
        potentials, gradients = map(np.array, zip(*map(self.guide, chains.x), strict=True))
        z, gradients = self.frame.whitened(chains.x, gradients)
        state = _State(z, potentials - self.frame.points(z)[1], gradients, *chains[1:])
        burst, memory, bursts = self._bound(len(z)), np.zeros(4), []
        for done in range(0, count, BURST):
            size, seed = min(BURST, count - done), rng.integers(2**32, size=2, dtype=np.uint32)
            state, memory, rows = burst(state, memory, np.int64(size), seed)
            bursts.append([np.asarray(column)[:size] for column in rows])
            advance_bar(size * len(z))
        return Transitions(*(np.concatenate(x).swapaxes(0, 1) for x in zip(*bursts, strict=True)))

    def _bound(self, chains: int) -> Callable[..., Any]:
        frames = self.frame
        if len(frames.centre) < _LARGE:
            # With one frame for all, XLA would call a library for large matrices, which is slower.
            frames = jax.tree.map(lambda part: np.repeat(part[None], chains, axis=0), frames)
        elif not frames.necks.slopes.any():
            frames = frames._replace(necks=frames.necks._replace(slopes=None))
        return _burst.partial(self.deepest, self.guide, self.target, frames, self.tuning)

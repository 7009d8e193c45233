"""One chain of NumPyro's NUTS, advanced in compiled bursts on whitened coordinates."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from ddecrab.inference.posterior import Posterior

BURST = 50  # transitions between two reports of progress
_, _average = dual_averaging()


class Frame(NamedTuple):
    """The sampler moves z, where x = centre + factor z. This is its dense mass matrix."""

    centre: np.ndarray
    factor: np.ndarray


class Tuning(NamedTuple):
    step_size: Any
    adapting: Any
    target_accept: Any
    max_tree_depth: Any


class Transitions(NamedTuple):
    """Arrays with a row for each transition."""

    z: Any
    gradient: Any  # of the potential, with respect to z
    potential: Any
    energy: Any
    accept: Any
    leapfrogs: Any
    diverging: Any
    refused: Any
    averaged_step_size: Any


@jax.jit(static_argnums=0)
def _burst(
    deepest: int,
    posterior: Posterior,
    frame: Frame,
    tuning: Tuning,
    here: ParamInfo,
    averaging: Any,
    count: Array,
    seed: Array,
) -> tuple[ParamInfo, Any, Transitions]:
    def potential(z: Array) -> Array:
        return posterior.potential(frame.centre + frame.factor @ z)

    start, transition = hmc(potential, algo="NUTS")
    # XLA's own generator is one call, where JAX's default is a loop at every leapfrog step.
    key = jax.random.wrap_key_data(seed, impl="unsafe_rbg")
    state = start(
        here, 0, adapt_step_size=False, adapt_mass_matrix=False, max_tree_depth=deepest, rng_key=key
    )

    def record(state: Any, log_step_size: Array, refused: Array) -> Transitions:
        return Transitions(
            state.z,
            state.z_grad,
            state.potential_energy,
            state.energy,
            state.accept_prob,
            state.num_steps,
            state.diverging,
            refused,
            jnp.exp(log_step_size),
        )

    def advance(i: Array, carry: Any) -> Any:
        state, averaging, rows = carry
        tuned = tuning.adapting & (averaging[3] > 0)
        step_size = jnp.where(tuned, jnp.exp(averaging[0]), tuning.step_size)
        tuned_state = state._replace(adapt_state=state.adapt_state._replace(step_size=step_size))
        state, refused = _unless_impossible(posterior, frame, state, transition(tuned_state))
        averaging = _average(tuning.target_accept - state.accept_prob, averaging)
        rows = jax.tree.map(
            lambda all, new: all.at[i].set(new), rows, record(state, averaging[1], refused)
        )
        return state, averaging, rows

    rows = jax.tree.map(
        lambda x: jnp.zeros((BURST, *jnp.shape(x)), jnp.result_type(x)),
        record(state, averaging[1], jnp.asarray(False)),
    )
    state, averaging, rows = jax.lax.fori_loop(0, count, advance, (state, averaging, rows))
    return ParamInfo(state.z, state.potential_energy, state.z_grad), averaging, rows


def _unless_impossible(posterior: Posterior, frame: Frame, old: Any, new: Any) -> tuple[Any, Array]:
    """Stay put if NUTS has moved to a point that the model does not admit.

    NUTS is reversible, so this Metropolis step samples its target cut off at that edge exactly. A
    cliff in the density would do the same, but wreck the integrator and its tuning.
    """
    points = frame.centre + jnp.stack([old.z, new.z]) @ frame.factor.T
    was_possible, is_possible = jax.lax.map(posterior.admits, points)
    refused = was_possible & ~is_possible
    place = ("z", "z_grad", "potential_energy")
    kept = {name: jnp.where(refused, getattr(old, name), getattr(new, name)) for name in place}
    return new._replace(**kept), refused


def run_chain(
    posterior: Posterior,
    frame: Frame,
    tuning: Tuning,
    x: np.ndarray,
    count: int,
    rng: np.random.Generator,
    advance_bar: Any,
) -> Transitions:
    """Make ``count`` transitions from ``x``."""
    potential, gradient = posterior(x)
    z = np.linalg.solve(frame.factor, x - frame.centre)
    here = ParamInfo(z, np.float64(potential), frame.factor.T @ gradient)
    zero = np.float64(0)
    averaging = (zero, zero, zero, np.int64(0), np.log(2 * tuning.step_size))
    bursts = []
    for done in range(0, count, BURST):
        size, seed = min(BURST, count - done), rng.integers(2**32, size=4, dtype=np.uint32)
        here, averaging, rows = jax.device_get(
            _burst(tuning.max_tree_depth, posterior, frame, tuning, here, averaging, size, seed)
        )
        bursts.append([column[:size] for column in rows])
        advance_bar(size)
    return Transitions(*map(np.concatenate, zip(*bursts, strict=True)))


def refitted(frame: Frame, z: np.ndarray, gradients: np.ndarray) -> Frame:
    """Return the frame in which these draws and their gradients both look standard normal.

    For a normal posterior, the draws' covariance is the inverse of the gradients'. The geometric
    mean of those two estimates needs far fewer draws than either, and respects steep walls.
    """

    def covariance(rows: np.ndarray) -> np.ndarray:
        prior_rows = 10  # in directions that the rows say little about, keep the frame
        centred = rows - rows.mean(axis=0)
        return (centred.T @ centred + prior_rows * np.eye(rows.shape[1])) / (len(rows) + prior_rows)

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T

    root, inverse_root = power(covariance(gradients), 0.5), power(covariance(gradients), -0.5)
    blend = inverse_root @ power(root @ covariance(z) @ root, 0.5) @ inverse_root
    return Frame(frame.centre + frame.factor @ z.mean(axis=0), frame.factor @ power(blend, 0.5))

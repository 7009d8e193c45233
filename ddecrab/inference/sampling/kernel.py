"""All that we use of NumPyro's sampler: one transition of NUTS, and the tuning of its step."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

_SHALLOW_DEPTH = 5


def transition(
    potential: Callable[[Array], Array],
    here: tuple[Array, Array, Array],
    step_size: Array,
    deepest: int,
    shallow: Array,
    key: Array,
) -> tuple[tuple[Array, Array, Array], tuple[Array, Array, Array, Array]]:
    """*Traced.* Move from a point, given with its potential and gradient, and return the same.

    Also return the energy, the mean acceptance, the leapfrog steps, and whether it diverged.
    """
    start, advance = hmc(potential, algo="NUTS")
    z, height, gradient = here
    state = start(
        ParamInfo(z=z, potential_energy=height, z_grad=gradient),
        num_warmup=1,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=(min(_SHALLOW_DEPTH, deepest), deepest),  # during its warm-up, and after
        rng_key=key,
    )
    new = advance(state._replace(i=jnp.where(shallow, 0, 1)))
    statistics = (new.energy, new.accept_prob, new.num_steps, new.diverging)
    return (new.z, new.potential_energy, new.z_grad), statistics


class StepTuner(NamedTuple):
    """Dual averaging of the log step size. Its memory is four numbers, which start at zero.

    NumPyro keeps that state in a plain tuple. Only this class knows the order of its parts.
    """

    first_step_size: Array
    target_accept: Array

    def updated(self, memory: Array, accept: Array) -> Array:
        state = (*memory, jnp.log(2 * self.first_step_size))
        return jnp.stack(dual_averaging()[1](self.target_accept - accept, state)[:4])

    def trial(self, memory: Array) -> Array:
        """Return the step size to try next."""
        latest, _, _, updates = memory
        return jnp.where(updates > 0, jnp.exp(latest), self.first_step_size)

    def averaged(self, memory: Array) -> Array:
        """Return the step size to keep, if tuning ends here."""
        _, average, _, _ = memory
        return jnp.exp(average)

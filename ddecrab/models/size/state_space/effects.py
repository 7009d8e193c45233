"""Yearly random effects: the logarithm of a rate, as a Gaussian process of first order."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.observation.likelihoods import normal


class Process(NamedTuple):
    """x - c = ρ (last year's x - c) + noise."""

    centre: Array  # c
    persistence: ArrayLike  # ρ
    first_sd: Array  # of the first year about c
    step_sd: Array

    @classmethod
    def stationary(cls, log_mean: Array, sd: Array, persistence: ArrayLike = 0.0) -> Self:
        """Return the process in which exp(x) has this mean, and x this sd, in every year."""
        return cls(log_mean - sd**2 / 2, persistence, sd, sd * jnp.sqrt(1 - persistence**2))

    @classmethod
    def random_walk(cls, start: Array, sd: Array) -> Self:
        """Return the walk that stood at ``start`` in the year before the first."""
        return cls(start, 1.0, sd, sd)

    def negative_log_density(self, path: Array, present: ArrayLike) -> Array:
        """Score the years that are ``present``. If ρ is not 0, only the last may be absent."""
        x = path - self.centre
        steps = x - self.persistence * jnp.pad(x[:-1], (1, 0))
        sd = jnp.where(jnp.arange(len(x)) == 0, self.first_sd, self.step_sd)
        return normal(steps, sd, present, constants=True)

    def continued(self, last: Array, noise: Array) -> Array:
        """Return the years after ``last``, one for each element of standard normal ``noise``."""

        def advance(x: Array, draw: Array) -> tuple[Array, Array]:
            following = self.centre + self.persistence * (x - self.centre) + self.step_sd * draw
            return following, following

        return jax.lax.scan(advance, last, noise)[1]

    def drawn(self, noise: Array) -> Array:
        """Return a whole path, from standard normal ``noise``."""
        first = self.centre + self.first_sd * noise[0]
        return jnp.concatenate([first[None], self.continued(first, noise[1:])])

"""Yearly errors, for every model and for the surveys of a trial. The last axis is the year."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from ddecrab.models.arrays import AnyArray, libraries
from ddecrab.models.observation.likelihoods import normal

Value = AnyArray | float


class Process(NamedTuple):
    """x - c = ρ (last year's x - c) + noise. A *score* is one year's noise over its sd."""

    centre: Value  # c
    persistence: Value  # ρ
    first_sd: Value  # of the first year about c
    step_sd: Value

    @classmethod
    def stationary(cls, centre: Value, sd: Value, persistence: Value = 0.0) -> Self:
        """Return the process in which x has this mean and sd in every year."""
        return cls(centre, persistence, sd, sd * (1 - persistence**2) ** 0.5)

    @classmethod
    def lognormal(cls, log_mean: Value, sd: Value, persistence: Value = 0.0) -> Self:
        """Return the process in which exp(x) has this mean, and x this sd, in every year."""
        return cls.stationary(log_mean - sd**2 / 2, sd, persistence)

    @classmethod
    def random_walk(cls, start: Value, sd: Value) -> Self:
        """Return the walk that stood at ``start`` in the year before the first."""
        return cls(start, 1.0, sd, sd)

    def sd(self, years: int) -> AnyArray:
        """Return the sd of each year's noise."""
        xp, _ = libraries(self.first_sd, self.step_sd)
        return xp.where(np.arange(years) == 0, self.first_sd, self.step_sd)

    def path(self, scores: AnyArray) -> AnyArray:
        """Return x in every year."""
        years = scores.shape[-1]
        x, ρ = scores * self.sd(years), self.persistence
        for shift in (2**n for n in range((years - 1).bit_length())):  # each doubles its memory
            x, ρ = x + ρ * _earlier(x, shift), ρ * ρ
        return self.centre + x

    def noise(self, path: AnyArray) -> AnyArray:
        x = path - self.centre
        return x - self.persistence * _earlier(x, 1)

    def continued(self, last: AnyArray, scores: AnyArray) -> AnyArray:
        """Return the years after the one in which x was ``last``."""
        memory = self.persistence ** np.arange(1, scores.shape[-1] + 1)
        return self._replace(first_sd=self.step_sd).path(scores) + memory * (last - self.centre)

    def negative_log_density(self, path: AnyArray, present: Value = 1.0) -> Array:
        """Score the years that are ``present``. If ρ is not 0, only the last may be absent."""
        return normal(self.noise(path), self.sd(path.shape[-1]), present, constants=True)

    def log_mass_between(self, low: Value, high: Value) -> Array:
        """Return the log chance of lying within bounds if ρ is 0, accurately in either tail."""
        half, distance = (high - low) / 2, jnp.abs(self.centre - (low + high) / 2)
        near, far = log_ndtr(jnp.stack([half - distance, -half - distance]) / self.step_sd)
        return near + jnp.log1p(-jnp.exp(far - near))

    def drawn_between(self, low: Value, high: Value, key: Array) -> Array:
        """Draw one year within these bounds, if ρ is 0."""
        c, σ = self.centre, self.step_sd
        return jnp.add(c, σ * jax.random.truncated_normal(key, (low - c) / σ, (high - c) / σ))


def new_scores(key: Array | None, *shape: int) -> Array:
    """*Traced.* Draw standard scores. Without a key they are zero."""
    return jnp.zeros(shape) if key is None else jax.random.normal(key, shape)


def _earlier(x: AnyArray, years: int) -> AnyArray:
    """Return each year's value from so many years before, or zero if there is none."""
    return libraries(x)[0].pad(x[..., :-years], [(0, 0)] * (x.ndim - 1) + [(years, 0)])

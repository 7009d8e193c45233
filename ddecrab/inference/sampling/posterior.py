"""A model's posterior on unbounded coordinates, and its modes there."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Box, Shapes, Space, reporting_order, unflatten
from ddecrab.runtime.batches import in_batches
from ddecrab.runtime.compiling import compiled

_MOST_ITERATIONS = 2000
_NUDGE = 1e-5
_LEAST_CURVATURE = 0.1  # no direction starts wider than about 3 on the log or logit scale


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Posterior:
    """A pytree, so that peels and refits share one compiled sampler."""

    model: Model
    box: Box
    shapes: Shapes = field(metadata={"static": True})

    @classmethod
    def of(cls, model: Model, space: Space) -> Self:
        return cls(model, space.box, space.shapes)

    def constrain(self, x: Array) -> tuple[Array, Array]:
        """*Traced.* Return the flat vector at x, and the log Jacobian of that map."""
        box = self.box
        vector, log_jacobian = box.constrain(x)
        if floors := self.model.floors(unflatten(self.shapes, vector)):
            parts = [
                jnp.broadcast_to(floors.get(name, -jnp.inf), shape).ravel()
                for name, shape in self.shapes
            ]
            width = jnp.where(box.two_sided, box.scale, jnp.inf)
            lift = jnp.clip(jnp.concatenate(parts) - box.offset, 0, 0.99 * width) * box.free
            vector += lift * (1 - (vector - box.offset) / width)
            log_jacobian += jnp.sum(jnp.log1p(-lift / width))
        return vector, log_jacobian

    def potential(self, x: Array) -> Array:
        """*Traced.* Return the negative log density."""
        vector, log_jacobian = self.constrain(x)
        # Without the barrier, XLA constrains a parameter anew for every datum that uses it.
        params = jax.lax.optimization_barrier(unflatten(self.shapes, vector))
        return self.model.objective(params) - log_jacobian

    def admits(self, x: Array) -> Array:
        """*Traced.* Tell whether the model finds x possible."""
        return self.model.admits(unflatten(self.shapes, self.constrain(x)[0]))

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the potential and its gradient; infinity where the model blows up."""
        both = np.asarray(self._both(x))
        return (float(both[-1]), both[:-1]) if np.isfinite(both).all() else (np.inf, 0 * x)

    @cached_property
    def _both(self) -> Callable[[np.ndarray], Array]:
        return _potential_and_gradient.partial(self)

    def parameters(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the flat vectors at x (chain, draw, element), and the same as reported."""
        values = in_batches(_parameters, self, x.reshape(-1, x.shape[-1]))
        vectors, reported = (rows.reshape(*x.shape[:2], -1) for rows in values)
        return vectors, reported


def _parameters(posterior: Posterior, x: Array) -> tuple[Array, Array]:
    vector = posterior.constrain(x)[0]
    reported = posterior.model.reported(unflatten(posterior.shapes, vector))
    order = reporting_order([name for name, _ in posterior.shapes], reported)
    return vector, jnp.concatenate([jnp.ravel(reported[name]) for name in order])


@compiled()
def _potential_and_gradient(posterior: Posterior, x: Array) -> Array:
    value, gradient = jax.value_and_grad(posterior.potential)(x)
    return jnp.append(gradient, value)


class Mode(NamedTuple):
    x: np.ndarray
    potential: float


def climb(
    posterior: Posterior, x: np.ndarray, searched: Any = True, iterations: int = _MOST_ITERATIONS
) -> Mode:
    """Go from ``x`` to near a mode. The sampler's warm-up does the rest."""
    height = posterior(x)[0]
    if not np.isfinite(height):
        return Mode(x, np.inf)
    scale = searched / np.sqrt(np.maximum(np.abs(np.diag(curvature(posterior, x))), 1))

    def scaled(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = posterior(x + scale * step)
        # L-BFGS-B backs away from a high value, but gives up at an infinite one.
        return min(value, height + 1e3), scale * gradient

    options: Any = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-8}
    found = scipy.optimize.minimize(scaled, 0 * x, jac=True, method="L-BFGS-B", options=options)
    return Mode(x + scale * found.x, float(found.fun))


def curvature(posterior: Posterior, x: np.ndarray) -> np.ndarray:
    """Return the Hessian by differences, since the compiled engine has first derivatives only."""
    gradient = posterior(x)[1]
    rows = np.array([posterior(x + nudge)[1] - gradient for nudge in _NUDGE * np.eye(len(x))])
    return (rows + rows.T) / (2 * _NUDGE)


def normal_factor(posterior: Posterior, x: np.ndarray) -> np.ndarray:
    """Return L such that x + L z, with standard normal z, is like the posterior near ``x``."""
    curvatures, directions = np.linalg.eigh(curvature(posterior, x))
    return directions / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))

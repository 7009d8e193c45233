"""A model's objective and gradient over its flat vector, compiled once for all refits."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.compiling import compiled
from ddecrab.inference.minimise import Point, Problem, minimise
from ddecrab.models.base import Model
from ddecrab.models.parameters import Params, Shapes, Space, unflatten


def joint_objective(model: Model, prior_weight: Array, params: Params) -> Array:
    """*Traced.* Return the negative log density, with its priors times ``prior_weight``."""
    total = jnp.zeros(())
    for name, value in model.components(params).items():
        is_prior = name.startswith("prior_") or name in model.prior_terms
        total += prior_weight * value if is_prior else value
    return total


def flattened(shapes: Shapes, params: Params) -> Array:
    """*Traced.* Return the flat vector of these named arrays."""
    return jnp.concatenate([params[name].ravel() for name, _ in shapes])


@compiled(static=1)
def _value_and_gradient(shapes: Shapes, model: Model, prior_weight: Array, vector: Array) -> Array:
    joint = partial(joint_objective, model, prior_weight)
    value, gradient = jax.value_and_grad(joint)(unflatten(shapes, vector))
    return jnp.append(flattened(shapes, gradient), value)  # one array is quicker to fetch than two


class Objective:
    """Call it on a flat vector for the value and the gradient, in NumPy."""

    def __init__(self, model: Model, space: Space, prior_weight: float = 1.0) -> None:
        self.arguments = (space.shapes, model, np.float64(prior_weight))
        self._both = _value_and_gradient.partial(*self.arguments)

    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        both = np.asarray(self._both(vector))
        return float(both[-1]), both[:-1]


class Surface:
    """The objective as a function of the elements ``moving``; the rest stay as in ``vector``."""

    def __init__(
        self, objective: Objective, space: Space, vector: np.ndarray, moving: np.ndarray
    ) -> None:
        self.objective, self.vector, self.moving = objective, vector, moving
        self.problem = Problem(self, space.lower[moving], space.upper[moving])

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.objective(self.whole(x))
        return value, gradient[self.moving]

    def descend(self, tolerance: float, iterations: int) -> Point:
        """Search from ``vector`` for a minimum."""
        return minimise(self.problem, self.vector[self.moving], tolerance, iterations)

    def whole(self, x: np.ndarray) -> np.ndarray:
        vector = self.vector.copy()
        vector[self.moving] = x
        return vector

    def expanded(self, x: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Carry a point and its covariance over to the whole flat vector."""
        whole = np.zeros((len(self.vector), len(self.vector)))
        whole[np.ix_(self.moving, self.moving)] = covariance
        return self.whole(x), whole

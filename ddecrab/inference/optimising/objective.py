"""A model's objective and gradient over its flat vector, compiled once for all refits."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.inference.optimising.minimise import Point, Problem, minimise
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Params, Shapes, Space, unflatten
from ddecrab.runtime.compiling import compiled
from ddecrab.runtime.cores import core_count

_ROWS = 8  # in one call


def joint_objective(model: Model, prior_weight: Array, params: Params) -> Array:
    """*Traced.* Return the negative log density, with its priors times ``prior_weight``."""
    total, priors = jnp.zeros(()), {f"prior_{name}" for name in model.priors} | model.prior_terms
    for name, value in model.components(params).items():
        total += prior_weight * value if name in priors else value
    return total


def flattened(shapes: Shapes, params: Params) -> Array:
    """*Traced.* Return the flat vector of these named arrays."""
    return jnp.concatenate([params[name].ravel() for name, _ in shapes])


@compiled(static=1)
def _value_and_gradient(
    shapes: Shapes, model: Model, prior_weight: Array, vectors: Array, count: Array
) -> Array:
    """Return the gradient, then the value, at each of the first ``count`` rows."""
    both = jax.value_and_grad(partial(joint_objective, model, prior_weight))

    def fill(i: Array, rows: Array) -> Array:
        value, gradient = both(unflatten(shapes, vectors[i]))
        return rows.at[i].set(jnp.append(flattened(shapes, gradient), value))

    return jax.lax.fori_loop(0, count, fill, jnp.zeros((len(vectors), vectors.shape[1] + 1)))


class Objective:
    """Call it on a flat vector for the value and the gradient, in NumPy."""

    def __init__(self, model: Model, space: Space, prior_weight: float = 1.0) -> None:
        self.model, self.prior_weight = model, prior_weight
        self.arguments = (space.shapes, model, np.float64(prior_weight))
        self._both, self._cores = _value_and_gradient.partial(*self.arguments), core_count()

    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        both = self._few(vector[None])[0]
        return float(both[-1]), both[:-1]

    def on_rows(self, vectors: np.ndarray) -> np.ndarray:
        """Return the gradient, then the value, at each row. This uses all cores."""
        parts = np.split(vectors, range(_ROWS, len(vectors), _ROWS))
        with ThreadPoolExecutor(self._cores) as pool:
            return np.vstack(list(pool.map(self._few, parts)))

    def _few(self, vectors: np.ndarray) -> np.ndarray:
        padded = np.zeros((_ROWS, vectors.shape[1]))
        padded[: len(vectors)] = vectors
        return np.asarray(self._both(padded, np.int64(len(vectors))))[: len(vectors)]


class Surface:
    """The objective as a function of the elements ``moving``; the rest stay as in ``vector``."""

    def __init__(
        self, objective: Objective, space: Space, vector: np.ndarray, moving: np.ndarray
    ) -> None:
        self.objective, self.vector, self.moving = objective, vector, moving
        self.problem = Problem(self, space.lower[moving], space.upper[moving], self._on_rows)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.objective(self.whole(x))
        return value, gradient[self.moving]

    def _on_rows(self, rows: np.ndarray) -> np.ndarray:
        vectors = np.array([self.whole(x) for x in rows])
        return self.objective.on_rows(vectors)[:, np.append(self.moving, True)]

    def compile(self) -> None:
        self.objective(self.vector)

    def descend(self, tolerance: float, iterations: int) -> Point:
        """Search from ``vector`` for a minimum."""
        return minimise(self.problem, self.vector[self.moving], tolerance, iterations)

    def hessian(self, point: Point) -> np.ndarray:
        """Return the Hessian from which standard errors are taken."""
        return self.problem.hessian(point, central=True)

    def whole(self, x: np.ndarray) -> np.ndarray:
        vector = self.vector.copy()
        vector[self.moving] = x
        return vector

    def expanded(self, x: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Carry a point and its covariance over to the whole flat vector."""
        whole = np.zeros((len(self.vector), len(self.vector)))
        whole[np.ix_(self.moving, self.moving)] = covariance
        return self.whole(x), whole

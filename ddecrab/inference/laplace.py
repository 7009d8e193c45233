"""Laplace's approximation to the likelihood with the random effects integrated out.

With J the joint objective, û its minimum over the n random effects, and H = ∂²J/∂u² there,

    L(θ) = J(θ, û) + h(θ, û) - n/2 ln 2π        h = ½ ln det H
    dL/dθ = ∂(J + h)/∂θ + Aᵀ ∂(J + h)/∂u         A = dû/dθ = -H⁻¹ ∂²J/∂u∂θ

Writing H⁻¹ = Σ v vᵀ makes ∂h = ½ Σ ∂(vᵀHv) with each v held constant: n directional
derivatives, and no array of third derivatives.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from ddecrab.inference.minimise import Problem, newton
from ddecrab.inference.objective import Objective, Structure, Surface, joint_objective
from ddecrab.models.parameters import Space

_INNER_TOLERANCE = 1e-7  # on the gradient; an exact Newton step follows
_INNER_HESSIANS = 20
_STEPS_PER_HESSIAN = 25


@partial(jax.jit, static_argnums=0)
def _hessian_rows(
    structure: Structure, leaves: list[Array], weight: Array, vector: Array, directions: Array
) -> Array:
    """Return the Hessian of J times each direction."""
    gradient = jax.grad(partial(joint_objective, structure, leaves, weight))
    return jax.vmap(lambda v: jax.jvp(gradient, (vector,), (v,))[1])(directions)


@partial(jax.jit, static_argnums=0)
def _curvature_gradient(
    structure: Structure, leaves: list[Array], weight: Array, vector: Array, directions: Array
) -> Array:
    """Return the gradient of ½ Σ vᵀHv over the directions v."""
    joint = partial(joint_objective, structure, leaves, weight)

    def curvature(x: Array, v: Array) -> Array:
        return jax.jvp(lambda y: jax.jvp(joint, (y,), (v,))[1], (x,), (v,))[1]

    return jax.grad(lambda x: jax.vmap(curvature, (None, 0))(x, directions).sum() / 2)(vector)


class _Mode(NamedTuple):
    vector: np.ndarray  # θ and û
    hessian: np.ndarray  # H
    root: np.ndarray  # a row for each v
    response: np.ndarray  # A
    value: float  # L
    gradient: np.ndarray  # dL/dθ


class Marginal(Surface):
    """L as a function of the free fixed effects. Each inner solve starts from the best so far."""

    def __init__(self, objective: Objective, space: Space, vector: np.ndarray) -> None:
        super().__init__(objective, space, vector, space.free & ~space.random)
        self._random = space.free & space.random
        self._inner = Surface(objective, space, vector, self._random)
        # Peels have fewer random effects; rows of zeros keep the compiled shapes.
        self._padded = (int(space.random.sum()), len(vector))
        self._best: _Mode | None = None

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self._mode(x)
        return (np.inf, np.full(len(x), np.nan)) if mode is None else (mode.value, mode.gradient)

    def expanded(self, x: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add û, whose variance is H⁻¹ given θ, plus A Σ Aᵀ from θ's own (Kass & Steffey 1989)."""
        mode = self._mode(x)
        assert mode is not None  # the search has been here
        carried = np.eye(len(mode.vector))[:, self.moving]
        carried[self._random] = mode.response
        joint = carried @ covariance @ carried.T
        joint[np.ix_(self._random, self._random)] += mode.root.T @ mode.root
        return mode.vector, joint

    def _mode(self, x: np.ndarray) -> _Mode | None:
        """Return the mode at these fixed effects, or None if there is none to be found."""
        if self._best is not None and np.array_equal(x, self._best.vector[self.moving]):
            return self._best
        found = self._solve(x)
        mode = None if found is None else self._approximate(*found)
        if mode is not None and (self._best is None or mode.value < self._best.value):
            self._best = mode
        return mode

    def _solve(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Minimise J over u. Return the whole vector, and the Hessian's rows for u there."""
        inner, best = self._inner, self._best
        inner.vector = self.whole(x)
        problem: Problem = inner.problem
        if best is None:
            point = problem.at(self.vector[self._random])
            hessian = self._rows(inner.vector)[:, self._random]
        else:
            u, hessian = best.vector[self._random], best.hessian
            predicted = u + best.response @ (x - best.vector[self.moving])
            points = (problem.at(predicted), problem.at(u))
            point = min(points, key=lambda p: p.value if p.finite else np.inf)
        damping = 1e-8
        for _ in range(_INNER_HESSIANS):
            if not (point.finite and np.isfinite(hessian).all()):
                break
            point, damping = newton(
                problem, point, hessian, damping, _INNER_TOLERANCE, _STEPS_PER_HESSIAN
            )
            vector = inner.whole(point.x)
            rows = self._rows(vector)
            hessian = rows[:, self._random]
            if np.abs(point.gradient).max(initial=0.0) <= 100 * _INNER_TOLERANCE:
                return vector, rows
        return None

    def _approximate(self, vector: np.ndarray, rows: np.ndarray) -> _Mode | None:
        random, hessian = self._random, rows[:, self._random]
        try:
            factor = cholesky(hessian, lower=True)
        except (LinAlgError, ValueError):  # a saddle, or not finite
            return None
        root = solve_triangular(factor, np.eye(len(factor)), lower=True)
        response = -root.T @ (root @ rows[:, self.moving])
        joint, joint_gradient = self.objective(vector)
        total = joint_gradient + np.asarray(
            _curvature_gradient(*self.objective.arguments, vector, self._directions(root))
        )
        # What is left of the inner error would be noise to the outer search; step it away.
        remainder = -root.T @ (root @ joint_gradient[random])
        value = joint + np.log(np.diag(factor) / np.sqrt(2 * np.pi)).sum()
        value += (total - joint_gradient / 2)[random] @ remainder
        vector[random] += remainder
        gradient = total[self.moving] + response.T @ total[random]
        if not np.isfinite(gradient).all():
            return None
        return _Mode(vector, hessian, root, response, float(value), gradient)

    def _rows(self, vector: np.ndarray) -> np.ndarray:
        count = int(self._random.sum())
        directions = self._directions(np.eye(count))
        return np.asarray(_hessian_rows(*self.objective.arguments, vector, directions))[:count]

    def _directions(self, over_random: np.ndarray) -> np.ndarray:
        directions = np.zeros(self._padded)
        directions[: len(over_random), self._random] = over_random
        return directions

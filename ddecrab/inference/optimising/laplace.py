"""Laplace's approximation to the likelihood with the random effects integrated out.

With J the joint objective, û its minimum over the n random effects, and H = ∂²J/∂u² there,

    L(θ) = J(θ, û) + h(θ, û) - n/2 ln 2π        h = ½ ln det H
    dL/dθ = ∂(J + h)/∂θ + Aᵀ ∂(J + h)/∂u         A = dû/dθ = -H⁻¹ ∂²J/∂u∂θ

Writing H⁻¹ = Σ v vᵀ makes ∂h = ½ Σ ∂(vᵀHv) with each v held constant: n directional
derivatives, and no array of third derivatives.

Elements that are *profiled* are among the u of that minimum, but have no part in h or n.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jax import Array

from ddecrab.inference.optimising.minimise import Point, minimise, newton
from ddecrab.inference.optimising.objective import Objective, Surface, flattened, joint_objective
from ddecrab.models.base import Model
from ddecrab.models.observation.likelihoods import HALF_LOG_2PI
from ddecrab.models.parameters.space import Params, Shapes, Space, unflatten
from ddecrab.runtime.compiling import compiled

_INNER_TOLERANCE = 1e-7  # on the gradient; an exact Newton step follows
_STEPS_PER_HESSIAN = 25
_ROUGH_ROUNDS = (6, 6, 6, 60)  # outer steps on each approximate Hessian


def _along(function: Callable[[Params], Params], direction: Params) -> Callable[[Params], Params]:
    """Return the derivative along a direction. Parameters that it omits add nothing to compile."""

    def derivative(params: Params) -> Params:
        moved = {name: params[name] for name in direction}
        return jax.jvp(lambda u: function(params | u), (moved,), (direction,))[1]

    return derivative


@compiled(static=2)
def _derivatives(
    order: int,
    shapes: Shapes,
    model: Model,
    prior_weight: Array,
    vector: Array,
    directions: Params,
) -> Array:
    """Differentiate J's gradient along each direction v: once for Hv, twice for ∂(vᵀHv)."""

    def row(direction: Params) -> Array:
        function = jax.grad(partial(joint_objective, model, prior_weight))
        for _ in range(order):
            function = _along(function, direction)
        return flattened(shapes, function(unflatten(shapes, vector)))

    # One direction at a time stays in the processor's cache, and so beats a vmap.
    return jax.lax.map(row, directions)


class _Mode(NamedTuple):
    vector: np.ndarray  # θ and û
    hessian: np.ndarray  # H
    root: np.ndarray  # a row for each v
    response: np.ndarray  # A
    value: float  # L
    gradient: np.ndarray  # dL/dθ


class Marginal(Surface):
    """L as a function of the free fixed effects. Each inner solve starts from the best so far."""

    inner_hessians = 20  # at most, in one inner solve

    def __init__(self, objective: Objective, space: Space, vector: np.ndarray) -> None:
        super().__init__(objective, space, vector, space.free & ~space.random)
        self.problem = replace(self.problem, on_rows=None)  # each inner solve starts from the last
        self._random = space.free & space.random
        self._inner = Surface(objective, space, vector, self._random)
        self._space = space
        self._random_names = {
            n for n, flags in space.unflatten(space.random).items() if flags.any()
        }
        self._best: _Mode | None = None

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self._mode(x)
        return (np.inf, np.full(len(x), np.nan)) if mode is None else (mode.value, mode.gradient)

    def descend(self, tolerance: float, iterations: int) -> Point:
        """Take Newton steps on a cheap Hessian first, since each gradient of L is dear."""
        point, damping = self.problem.at(self.vector[self.moving]), 0.1
        for most in _ROUGH_ROUNDS:
            mode = self._mode(point.x)
            if mode is None or self.problem.max_gradient(point) <= tolerance:
                return point
            steps = min(most, iterations)
            hessian = self._profile_hessian(mode)
            point, damping = newton(self.problem, point, hessian, damping, tolerance, steps)
            iterations -= steps
        return minimise(self.problem, point.x, tolerance, iterations)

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
        problem = inner.problem
        if best is None:
            point = problem.at(self.vector[self._random])
            hessian = self._rows(inner.vector)[:, self._random]
        else:
            u, hessian = best.vector[self._random], best.hessian
            predicted = u + best.response @ (x - best.vector[self.moving])
            points = (problem.at(predicted), problem.at(u))
            point = min(points, key=lambda p: p.value if p.finite else np.inf)
        damping = 1e-8
        for _ in range(self.inner_hessians):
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
        is_integrated = ~self._space.profiled[random]
        try:
            h, root, weights = self._half_log_determinant(hessian[is_integrated][:, is_integrated])
            directions = root
            if not is_integrated.all():
                directions = root @ np.eye(len(hessian))[is_integrated]
                root = Marginal._half_log_determinant(self, (hessian + hessian.T) / 2)[1]
        except (np.linalg.LinAlgError, ValueError):  # a saddle, or not finite
            return None
        response = -root.T @ (root @ rows[:, self.moving])
        joint, joint_gradient = self.objective(vector)
        total = joint_gradient + weights @ self._differentiated(vector, 2, directions) / 2
        # What is left of the inner error would be noise to the outer search; step it away.
        remainder = -root.T @ (root @ joint_gradient[random])
        value = joint + h - len(directions) * HALF_LOG_2PI
        value += (total - joint_gradient / 2)[random] @ remainder
        vector[random] += remainder
        gradient = total[self.moving] + response.T @ total[random]
        if not np.isfinite(gradient).all():
            return None
        return _Mode(vector, hessian, root, response, float(value), gradient)

    def _half_log_determinant(self, hessian: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return h, a row for each v, and the weight of each in the gradient of h."""
        factor = scipy.linalg.cholesky(hessian, lower=True)
        root = scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        return np.log(np.diag(factor)).sum(), root, np.ones(len(root))

    def _rows(self, vector: np.ndarray) -> np.ndarray:
        return self._differentiated(vector, 1, np.eye(self._random.sum()))

    def _differentiated(self, vector: np.ndarray, order: int, rows: np.ndarray) -> np.ndarray:
        """Return ``_derivatives`` along these directions in the free random effects."""
        space = self._space
        # A peel has fewer random effects; rows of zeros keep the compiled shapes.
        padded = np.zeros((space.random.sum(), len(vector)))
        padded[: len(rows), self._random] = rows
        directions = {n: v for n, v in space.unflatten(padded).items() if n in self._random_names}
        found = _derivatives(order, *self.objective.arguments, vector, directions)
        return np.asarray(found)[: len(rows)]

    def _profile_hessian(self, mode: _Mode) -> np.ndarray:
        """Return the Hessian of J(θ, û). It lacks that of h, but costs only gradients of J."""
        fixed = Surface(self.objective, self._space, mode.vector, self.moving).problem
        held = fixed.hessian(fixed.at(mode.vector[self.moving]))
        return held - mode.response.T @ mode.hessian @ mode.response

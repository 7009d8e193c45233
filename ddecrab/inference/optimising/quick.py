"""Laplace's approximation for delay models, whose compiled engine has first derivatives only.

The higher ones are differences of gradients, which the engine takes several at a time. With g the
gradient of J, and a short step ε along each direction v,

    H v = [g(x + εv) - g(x - εv)] / 2ε          ∂(vᵀHv) = [g(x + εv) - 2 g(x) + g(x - εv)] / ε²

The density is the one that NUTS samples, in which a positive parameter is its logarithm and a share
its logit. A normal suits those far better than it suits the parameters themselves.
"""

from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from ddecrab.inference.optimising.laplace import Marginal
from ddecrab.inference.optimising.minimise import Point, newton
from ddecrab.inference.optimising.objective import Objective, Surface, joint_objective
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Box, Shapes, Space, unflatten
from ddecrab.models.protocols import Solved
from ddecrab.runtime.compiling import compiled
from ddecrab.runtime.cores import core_count

_ROWS = 128  # at most, in one call
_STEPS = {1: 1e-4, 2: 2e-3}  # ε, by the order of the difference
_ONE_SIDED_STEP = 1e-6
_OUTER_STEP = 1e-3  # for the Hessian of L
_ROUNDING = 1e-8  # of L, which rests on differences
_LEAST_CURVATURE = 0.5  # a standard score has 1 from its prior, and data seldom take from that
_ROUNDS, _CHEAP_ROUNDS = (4, 40, 25, 25), 2  # steps on each Hessian
_SD_CURVATURE = 8.0
_ROUGH_TOLERANCE = 0.01  # of the searches that only lead to the last
_SPARED = 15  # other searches aim far inside the tolerance, but here each last step is dear
_LAST_STEPS = 12  # on the full model. If they do not suffice, the sketch is a poor guide


@compiled(static=2)
def _gradients(
    shapes: Shapes, lanes: int, model: Model, prior_weight: Array, box: Box, x: Array, count: Array
) -> Array:
    """Return the gradient, then the value, at each of the first ``count`` rows."""

    def potential(row: Array) -> Array:
        vector, log_jacobian = box.constrain(row)
        params = jax.lax.optimization_barrier(unflatten(shapes, vector))
        return joint_objective(model, prior_weight, params) - log_jacobian

    groups = x.reshape(-1, lanes, x.shape[1])

    def fill(i: Array, found: Array) -> Array:
        values, gradients = jax.vmap(jax.value_and_grad(potential))(groups[i])
        return found.at[i].set(jnp.column_stack([gradients, values]))

    empty = jnp.zeros((*groups.shape[:2], x.shape[1] + 1))
    return jax.lax.fori_loop(0, -(-count // lanes), fill, empty).reshape(len(x), -1)


class Unbounded(Objective):
    """The objective over the coordinates of ``box``, with the Jacobian of that change."""

    def __init__(self, model: Model, space: Space, prior_weight: float, box: Box) -> None:
        self.model, self.prior_weight = model, prior_weight
        self._both = _gradients.partial(
            space.shapes, model.lanes, model, np.float64(prior_weight), box
        )

    def on_rows(self, vectors: np.ndarray) -> np.ndarray:
        cores = core_count()
        parts = np.array_split(vectors, cores * -(-len(vectors) // (cores * _ROWS)))
        with ThreadPoolExecutor(cores) as pool:
            return np.vstack(list(pool.map(self._few, parts)))

    def _few(self, vectors: np.ndarray) -> np.ndarray:
        padded, count = np.zeros((_ROWS, vectors.shape[1])), len(vectors)
        padded[:count] = vectors
        padded[count : count + self.model.lanes] = padded[0]  # idle lanes must stay finite
        return np.asarray(self._both(padded, np.int64(count)))[:count]


class Differenced(Marginal):
    inner_hessians = 6

    def __init__(self, objective: Objective, space: Space, vector: np.ndarray) -> None:
        super().__init__(objective, space, vector)
        self.problem = replace(self.problem, rounding=_ROUNDING)

    def descend(self, tolerance: float, iterations: int) -> Point:
        """Start from the Hessian of J(θ, û), and take that of L only if the search stalls."""
        point, damping = self.problem.at(self.vector[self.moving]), 0.3
        for number, most in enumerate(_ROUNDS):
            mode = self._mode(point.x)
            if mode is None or self.problem.max_gradient(point) <= tolerance:
                break
            if number < _CHEAP_ROUNDS:
                # The sds lack the curvature that h gives them, which is about as much again.
                hessian, is_sd = self._profile_hessian(mode), ~self._space.searched[self.moving]
                hessian += np.diag(is_sd * np.maximum(_SD_CURVATURE - np.diag(hessian), 0))
            else:
                hessian = self.hessian(point)
            steps = min(most, iterations)
            point, damping = newton(self.problem, point, hessian, damping, tolerance, steps)
            iterations -= steps
        return point

    def hessian(self, point: Point) -> np.ndarray:
        def gradient(x: np.ndarray) -> np.ndarray:
            own = copy(self)  # so that each inner solve starts from the same mode
            own._inner = Surface(self.objective, self._space, self.vector, self._random)
            return own(x)[1]

        nudged = point.x + _OUTER_STEP * np.eye(len(point.x))
        with ThreadPoolExecutor(core_count()) as pool:
            gradients = np.reshape(list(pool.map(gradient, nudged)), nudged.shape)
        rows = (gradients - point.gradient) / _OUTER_STEP
        return np.nan_to_num(rows + rows.T) / 2

    def _half_log_determinant(self, hessian: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Where the errors' mode is about to vanish, ln det H falls without end, and would draw the
        search there. So the logarithm of a small eigenvalue is turned upwards, smoothly."""
        λ, vectors = scipy.linalg.eigh((hessian + hessian.T) / 2, driver="evd")
        if (λ <= 0).any():
            raise np.linalg.LinAlgError
        ratio = _LEAST_CURVATURE / λ
        lack = np.maximum(ratio - 1, 0)
        h = np.sum(np.log(λ) + np.log1p(lack**3)) / 2
        return h, (vectors / np.sqrt(λ)).T, 1 - 3 * ratio * lack**2 / (1 + lack**3)

    def _differentiated(self, vector: np.ndarray, order: int, rows: np.ndarray) -> np.ndarray:
        ε, steps = _STEPS[order], np.zeros((len(rows), len(vector)))
        steps[:, self._random] = ε * rows
        points = np.vstack([vector + steps, vector - steps, vector])
        ahead, behind, here = np.split(self.objective.on_rows(points)[:, :-1], [len(rows), -1])
        return (ahead - behind) / (2 * ε) if order == 1 else (ahead - 2 * here + behind) / ε**2


class Leader(Differenced):
    """It only leads the search, so H may come from half as many gradients."""

    def _rows(self, vector: np.ndarray) -> np.ndarray:
        points = np.vstack([vector + _ONE_SIDED_STEP * np.eye(len(vector))[self._random], vector])
        gradients = self.objective.on_rows(points)[:, :-1]
        return (gradients[:-1] - gradients[-1]) / _ONE_SIDED_STEP


class Quick(Differenced):
    """L of a delay model. Its sketch leads the way, and gives the Hessian of L if it leads well."""

    def __init__(self, objective: Objective, space: Space, vector: np.ndarray) -> None:
        model = cast(Solved, objective.model).quick()
        self._box = box = space.box
        x, far = box.unconstrain(vector), np.full(len(vector), np.inf)
        space = replace(space, start=x, lower=-far, upper=far)
        super().__init__(Unbounded(model, space, objective.prior_weight, box), space, x)
        self._hessian: np.ndarray | None = None

    @cached_property
    def _sketch(self) -> Objective:
        model = cast(Solved, self.objective.model).sketch()
        return Unbounded(model, self._space, self.objective.prior_weight, self._box)

    def compile(self) -> None:
        with ThreadPoolExecutor(1) as spare_core:
            full = spare_core.submit(super().compile)
            self._sketch(self.vector)
            full.result()

    def descend(self, tolerance: float, iterations: int) -> Point:
        tolerance *= _SPARED
        leader, rough = self._led(self._sketch, iterations)
        if rough.finite:
            hessian = leader.hessian(rough)
            point = self.problem.at(rough.x)
            if point.finite:
                point = newton(self.problem, point, hessian, 1e-8, tolerance, _LAST_STEPS)[0]
                if self.problem.max_gradient(point) <= tolerance:
                    self._hessian = hessian
                    return point
        self._led(self.objective, iterations)
        return super().descend(tolerance, iterations)

    def _led(self, objective: Objective, iterations: int) -> tuple[Leader, Point]:
        """Come near the optimum of this objective, and leave ``vector`` there."""
        # At the joint mode the sds of the errors would be far off, so it is sought without them.
        space = self._space
        joint = Surface(objective, space, self.vector, space.free & space.searched)
        start = joint.whole(joint.descend(_ROUGH_TOLERANCE, iterations).x)
        leader = Leader(objective, space, start)
        point = leader.descend(_ROUGH_TOLERANCE, iterations)
        if point.finite:
            self.vector = leader.expanded(point.x, np.zeros((len(point.x),) * 2))[0]
        return leader, point

    def hessian(self, point: Point) -> np.ndarray:
        return super().hessian(point) if self._hessian is None else self._hessian

    def expanded(self, x: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters themselves."""
        x, covariance = super().expanded(x, covariance)
        vector, slopes = map(np.asarray, _constrained(self._box, x))
        return vector, covariance * np.outer(slopes, slopes)


@compiled()
def _constrained(box: Box, x: Array) -> tuple[Array, Array]:
    return jax.jvp(lambda y: box.constrain(y)[0], (x,), (jnp.ones_like(x),))

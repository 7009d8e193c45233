"""Minimisation within bounds: scaled L-BFGS-B from afar, then damped Newton steps. Plain NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

_APPROACH_ITERATIONS = (300, 700)  # of L-BFGS-B, rescaled before each run
_STEPS_PER_HESSIAN = 60
_LARGE = 1000.0
_STALLED = 1e12  # a damping at which no step is left
_ROUNDING = 1e-13


class Point(NamedTuple):
    x: np.ndarray
    value: float
    gradient: np.ndarray

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())


@dataclass(frozen=True, eq=False)
class Problem:
    """A function that returns its value and gradient, and bounds that the answer may lie on."""

    function: Callable[[np.ndarray], tuple[float, np.ndarray]]
    lower: np.ndarray
    upper: np.ndarray
    # The same on many rows at once, where that is quicker. Each result is a gradient, then a value.
    on_rows: Callable[[np.ndarray], np.ndarray] | None = None
    units: np.ndarray | None = None  # per which the gradient is judged, if not the usual ones
    rounding: float = _ROUNDING  # relative changes of the objective below this are noise

    def at(self, x: np.ndarray) -> Point:
        inside = np.clip(x, self.lower, self.upper)
        return Point(inside, *self.function(inside))

    def pressed(self, point: Point) -> np.ndarray:
        """Say which elements are on a bound that the gradient pushes them against."""
        x, _, gradient = point
        return ((x <= self.lower) & (gradient >= 0)) | ((x >= self.upper) & (gradient <= 0))

    def max_gradient(self, point: Point) -> float:
        """Return the largest element of the projected gradient, per unit of each parameter."""
        slopes = point.gradient * (units(point.x) if self.units is None else self.units)
        return float(np.abs(slopes[~self.pressed(point)]).max(initial=0.0))

    def hessian(self, point: Point, central: bool = False) -> np.ndarray:
        rows = self.hessian_rows(point, slice(None), central)
        return (rows + rows.T) / 2

    def hessian_rows(self, point: Point, which: Any, central: bool = False) -> np.ndarray:
        """Difference the gradient along these elements, without leaving the bounds."""
        x = point.x
        steps = (1e-5 if central else 1e-7) * typical_size(x, self.lower, self.upper)
        steps = np.where(x + steps > self.upper, -steps, steps)
        ahead, slopes_ahead = self._shifted(x, steps, which)
        behind, slopes_behind = (
            self._shifted(x, -steps, which) if central else (x[which], point.gradient)
        )
        rows = (slopes_ahead - slopes_behind) / (ahead - behind)[:, None]
        rows[~np.isfinite(rows).all(axis=1)] = 0
        return rows

    def _shifted(self, x: np.ndarray, steps: np.ndarray, which: Any) -> tuple[np.ndarray, ...]:
        """Move each element in turn. Return where it went, and the gradients; NaN if not finite."""
        every = np.clip(x + np.diag(steps), self.lower, self.upper)
        points = every[which]
        if self.on_rows and len(points):
            both = self.on_rows(points)
        else:
            pairs = [np.append(*self.function(row)[::-1]) for row in points]
            both = np.reshape(pairs, (len(points), len(x) + 1))
        finite = np.isfinite(both).all(axis=1, keepdims=True)
        return np.diag(every)[which], np.where(finite, both[:, :-1], np.nan)


def units(x: np.ndarray) -> np.ndarray:
    """Return 1, or a large parameter's own size: per crab, any slope in a capacity looks flat."""
    return np.where(np.abs(x) > _LARGE, np.abs(x), 1.0)


def typical_size(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return what counts as a large change: |x| but at least 1, and at most the bounds' width."""
    return np.minimum(np.maximum(np.abs(x), 1.0), upper - lower)


def minimise(problem: Problem, start: np.ndarray, tolerance: float, iterations: int) -> Point:
    """Descend until the projected gradient is below ``tolerance``, or ``iterations`` are spent."""
    point = problem.at(start)
    if not point.finite or problem.max_gradient(point) <= tolerance:
        return point
    hessian = problem.hessian(point)
    for most in _APPROACH_ITERATIONS:
        if iterations <= 0 or _is_convex(problem, point, hessian):
            break
        point, spent = _approach(problem, point, _scales(hessian, point), min(most, iterations))
        iterations -= spent
        hessian = problem.hessian(point)
    damping = 1e-4
    while iterations > 0:
        before = point
        steps = min(_STEPS_PER_HESSIAN, iterations)
        point, damping = newton(problem, point, hessian, damping, tolerance, steps)
        iterations -= steps
        if problem.max_gradient(point) <= tolerance or not _improves(problem, before, point):
            break
        hessian = problem.hessian(point)
    return point


def approach(problem: Problem, start: np.ndarray, iterations: int) -> np.ndarray:
    """Return a point some way towards a minimum."""
    point = problem.at(start)
    if not point.finite or not len(start):
        return start
    return _approach(problem, point, _scales(problem.hessian(point), point), iterations)[0].x


def _scales(hessian: np.ndarray, point: Point) -> np.ndarray:
    return 1 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), units(point.x) ** -2))


def _is_convex(problem: Problem, point: Point, hessian: np.ndarray) -> bool:
    """Say whether Newton's method can take over, as it can at once from a warm start."""
    loose, scales = ~problem.pressed(point), _scales(hessian, point)
    scaled = (hessian * np.outer(scales, scales))[np.ix_(loose, loose)]
    return bool(np.linalg.eigvalsh(scaled).min(initial=0.0) > -1e-3)


def _approach(
    problem: Problem, start: Point, scales: np.ndarray, iterations: int
) -> tuple[Point, int]:
    """Run L-BFGS-B in units of ``scales``. Return the best point, and the iterations spent."""
    best = start
    scales = 2.0 ** np.round(np.log2(scales))  # exact in binary, so bounds stay attainable

    def scaled(z: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        point = problem.at(z * scales)
        if not point.finite:  # a finite wall makes the line search step back; NaN would end it
            return best.value + abs(best.value) + 1.0, np.zeros(len(z))
        if point.value < best.value:
            best = point
        return point.value, point.gradient * scales

    result = scipy.optimize.minimize(
        scaled,
        start.x / scales,
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(problem.lower / scales, problem.upper / scales),
        options={"maxiter": iterations, "maxcor": 20, "ftol": 1e-11},
    )
    return best, result.nit


def newton(
    problem: Problem,
    point: Point,
    hessian: np.ndarray,
    damping: float,
    tolerance: float,
    steps: int,
) -> tuple[Point, float]:
    """Take Levenberg-Marquardt steps, keeping one Hessian current by BFGS updates."""
    scales = _scales(hessian, point)
    curvature = _made_positive(hessian * np.outer(scales, scales), problem.pressed(point))
    # After a stall, short steps are no remedy: along a narrow valley only a full one does any good.
    damping = min(damping, 1.0) if damping <= _STALLED else 1e-8
    for _ in range(steps):
        if problem.max_gradient(point) <= tolerance or damping > _STALLED:
            break
        x = _bounded_step(problem, point, curvature, damping, scales)
        step = (x - point.x) / scales
        pushed = curvature @ step
        promised = -step @ (point.gradient * scales + pushed / 2)
        trial = problem.at(x) if promised > 0 else point
        if not _improves(problem, point, trial):
            damping = max(damping * 8, 1e-8)
            continue
        gain = point.value - trial.value
        if gain > 0.5 * promised or promised < _noise(problem, point):
            damping /= 4
        elif gain < 0.1 * promised:
            damping *= 2
        change = (trial.gradient - point.gradient) * scales
        if change @ step > 0.05 * (step @ pushed) > 0:
            curvature += np.outer(change, change / (change @ step))
            curvature -= np.outer(pushed, pushed / (step @ pushed))
        point = trial
    return point, damping


def _made_positive(hessian: np.ndarray, pressed: np.ndarray) -> np.ndarray:
    """Flip negative curvature. Pressed elements are cut loose, lest theirs spoil the rest."""
    apart = np.where(pressed[:, None] | pressed, 0.0, hessian)
    np.fill_diagonal(apart, np.diag(hessian))
    values, vectors = np.linalg.eigh(apart)
    return (vectors * np.maximum(np.abs(values), 1e-10)) @ vectors.T


def _bounded_step(
    problem: Problem, point: Point, curvature: np.ndarray, damping: float, scales: np.ndarray
) -> np.ndarray:
    """Minimise the damped quadratic, stopping each element at the bound that it would cross."""
    x, held = point.x.copy(), problem.pressed(point)
    while not held.all():
        loose = ~held
        moved = np.where(held, x - point.x, 0.0) / scales
        slope = (point.gradient * scales + curvature @ moved)[loose]
        damped = curvature[loose][:, loose]
        damped.flat[:: len(slope) + 1] += damping
        try:
            factor = scipy.linalg.cho_factor(damped, check_finite=False)
        except np.linalg.LinAlgError:
            return point.x
        x[loose] = point.x[loose] - scales[loose] * scipy.linalg.cho_solve(
            factor, slope, check_finite=False
        )
        crossed = (x < problem.lower) | (x > problem.upper)
        x = np.clip(x, problem.lower, problem.upper)
        if not crossed.any():
            break
        held = held | crossed
    return x


def _noise(problem: Problem, point: Point) -> float:
    return problem.rounding * max(abs(point.value), 1.0)


def _improves(problem: Problem, old: Point, new: Point) -> bool:
    """Compare by value, or by gradient where values differ only by rounding."""
    if not new.finite:
        return False
    if abs(new.value - old.value) > _noise(problem, old):
        return new.value < old.value
    return problem.max_gradient(new) < problem.max_gradient(old)

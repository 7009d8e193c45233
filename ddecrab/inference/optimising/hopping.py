"""Basin hopping: from an optimum, try a model's own moves, and keep each that leads lower."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import numpy as np
import scipy

from ddecrab.inference.optimising.minimise import Point, Problem, typical_size
from ddecrab.runtime.cores import core_count

Move = Callable[[np.ndarray], np.ndarray]

_GRADIENTS_PER_HOP = 50
_AT_ONCE = 2  # whatever the number of cores, so that the result is the same on all
_LEAST_GAIN = 0.05
_SAME_BASIN = 1.0  # a distance from the best point, in standard errors


def hop(problem: Problem, optimum: Point, moves: Sequence[Move], hops: int) -> Point:
    """Return the lowest point after ``hops`` moves, or after a whole round of them in vain.

    A move changes few parameters, so the first optimum's Hessian serves every descent, and each
    takes tens of gradients where a fresh search takes thousands. Polish the result.
    """
    if not moves or not hops or not optimum.finite:
        return optimum
    axes, best, in_vain = _whitening(problem, optimum), optimum, 0
    inverse = np.linalg.pinv(axes)

    def tried(move: Move, origin: Point) -> Point:
        start = move(origin.x)
        return _descend(problem, start, axes, origin, home=inverse @ (origin.x - start))

    with ThreadPoolExecutor(min(core_count(), _AT_ONCE)) as pool:
        for first in range(0, hops, _AT_ONCE):
            turn = [moves[i % len(moves)] for i in range(first, min(first + _AT_ONCE, hops))]
            reached = sorted(
                zip(pool.map(tried, turn, repeat(best)), turn, strict=True),
                key=lambda pair: pair[0].value,
            )
            gains = [pair for pair in reached if pair[0].value < best.value - _LEAST_GAIN]
            best, in_vain = (gains[0][0], 0) if gains else (best, in_vain + len(turn))
            for _, move in gains[1:]:  # it may gain again, on top of the first
                best = tried(move, best)
            if in_vain >= len(moves):
                break
    return best


def _whitening(problem: Problem, point: Point) -> np.ndarray:
    """Return directions along which the curvature is about 1, and none is long beyond reason."""
    hessian, loose = problem.hessian(point), ~problem.pressed(point)
    sizes = np.minimum(typical_size(point.x, problem.lower, problem.upper), 1.0)
    hessian = hessian + np.diag(0.5 / sizes**2)
    scales = 1 / np.sqrt(np.abs(np.diag(hessian)))
    values, vectors = np.linalg.eigh((hessian * np.outer(scales, scales))[np.ix_(loose, loose)])
    axes = np.zeros((len(scales), len(values)))
    axes[loose] = scales[loose, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-12))
    return axes


def _descend(
    problem: Problem, start: np.ndarray, axes: np.ndarray, best: Point, home: np.ndarray
) -> Point:
    """Return the lowest point on a short descent from ``start``, or ``best`` if that is lower.

    The descent ends early if it comes back to ``home``, which is ``best`` along ``axes``.
    """
    wall = best.value + abs(best.value) + 1.0

    def whitened(z: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        x = start + axes @ z
        point = problem.at(x)
        if not point.finite:
            return wall, np.zeros(len(z))
        if point.value < best.value:
            best = point
        return point.value, (point.gradient * (point.x == x)) @ axes

    def stop_at_home(z: np.ndarray) -> None:
        if np.linalg.norm(z - home) < _SAME_BASIN:
            raise StopIteration

    options = {"maxfun": _GRADIENTS_PER_HOP, "gtol": 0.05, "maxcor": 10}
    scipy.optimize.minimize(
        whitened, 0 * home, jac=True, method="L-BFGS-B", callback=stop_at_home, options=options
    )
    return best

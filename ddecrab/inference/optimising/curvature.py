"""From the Hessian at an optimum to a covariance, saying what the data leave undetermined."""

from typing import NamedTuple

import numpy as np

_NO_CURVATURE = 1e-6  # a standard error over 1,000 times the parameter's typical size
_FLAT = 1e-8  # eigenvalue of the Hessian with unit diagonal; differences resolve no less
_DOWNHILL = -1e-5


class Curvature(NamedTuple):
    covariance: np.ndarray  # with no variance along flat or downhill directions
    condition: float  # of the Hessian in the other directions
    flat: np.ndarray  # whether each element has a part in a flat direction
    flat_directions: int
    downhill: np.ndarray  # directions of negative curvature in rows, steepest first


def examine(hessian: np.ndarray, sizes: np.ndarray, held: np.ndarray) -> Curvature:
    """Invert ``hessian`` over the elements that are not ``held``; ``sizes`` are typical values."""
    idle = ~held & (np.abs(hessian * np.outer(sizes, sizes)).max(1, initial=0.0) < _NO_CURVATURE)
    diagonal = np.maximum(np.abs(np.diag(hessian)), _NO_CURVATURE / sizes**2)
    used = ~held & ~idle
    scales = 1 / np.sqrt(diagonal[used])
    values, vectors = np.linalg.eigh(hessian[np.ix_(used, used)] * np.outer(scales, scales))
    directions = np.zeros((len(values), len(sizes)))
    directions[:, used] = vectors.T * scales

    curved, downhill = values > _FLAT, values < _DOWNHILL
    level = ~curved & ~downhill
    root = directions[curved] / np.sqrt(values[curved, None])
    spread = np.linalg.svd(root, compute_uv=False) if curved.any() else np.ones(1)
    share = (vectors[:, level] ** 2).sum(1)
    flat = idle.copy()
    flat[used] = share > 0.01 * share.max(initial=0.0)
    return Curvature(
        covariance=root.T @ root,
        condition=float(spread[0] / spread[-1]) ** 2,
        flat=flat,
        flat_directions=int(idle.sum() + level.sum()),
        downhill=directions[downhill],
    )

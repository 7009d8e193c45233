"""The coordinates in which the sampler moves, fitted so that the posterior looks normal in them."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.inference.sampling.necks import Necks

_LEAST_DRAWS_FOR_NECKS = 300
_DRAWS_PER_ELEMENT = 2.5  # with fewer, necks are fitted to noise
_WEIGHT_OF_DRAWS = 0.65  # over a half, so that long, slow directions are crossed sooner
_PRIOR_ROWS = 10  # in directions that the draws say little about, the old frame stays


class Frame(NamedTuple):
    """The sampler moves z. Then y = centre + factor z, and the necks turn y into x.

    The factor is a dense mass matrix. Any frame gives the same posterior of x.
    """

    centre: np.ndarray
    factor: np.ndarray
    necks: Necks

    @classmethod
    def straight(cls, centre: np.ndarray, factor: np.ndarray) -> Self:
        return cls(centre, factor, Necks.none(len(centre)))

    def point(self, z: Array) -> tuple[Array, Array]:
        """*Traced.* Return x, and the log Jacobian of the map, less a constant."""
        return self.necks.point(self.centre + self.factor @ z, jnp)

    def points(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the same for each row, in NumPy."""
        return self.necks.point(self.centre + z @ self.factor.T)

    def whitened(self, x: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Carry rows of points, and the potential's gradients there, from x to z."""
        y, gradients = self.necks.opened(x, gradients)
        return np.linalg.solve(self.factor, (y - self.centre).T).T, gradients @ self.factor

    def refitted(self, z: np.ndarray, gradients: np.ndarray) -> Self:
        """Return the frame in which these draws and their gradients both look standard normal.

        For a normal posterior, the draws' covariance is the inverse of the gradients'. A
        geometric mean of those two estimates needs far fewer draws than either, and respects
        steep walls.
        """
        frame = self
        if len(z) >= max(_LEAST_DRAWS_FOR_NECKS, _DRAWS_PER_ELEMENT * len(self.centre)):
            y = self.centre + z @ self.factor.T
            rows = self.necks.closed(y, np.linalg.solve(self.factor.T, gradients.T).T)
            necks = Necks.fitted(*rows)
            new_y = necks.opened(*rows)[0]
            stretch = (new_y.std(axis=0) + 1e-100) / (y.std(axis=0) + 1e-100)
            frame = type(self)(new_y.mean(axis=0), stretch[:, None] * self.factor, necks)
            z, gradients = frame.whitened(*rows)
        root, inverse_root = (_power(_covariance(gradients), power) for power in (0.5, -0.5))
        blend = inverse_root @ _power(root @ _covariance(z) @ root, _WEIGHT_OF_DRAWS) @ inverse_root
        return frame._replace(
            centre=frame.centre + frame.factor @ z.mean(axis=0),
            factor=frame.factor @ _power(blend, 0.5),
        )


def _covariance(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=0)
    return (centred.T @ centred + _PRIOR_ROWS * np.eye(rows.shape[1])) / (len(rows) + _PRIOR_ROWS)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T

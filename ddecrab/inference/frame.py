"""The coordinates in which the sampler moves, fitted so that the posterior looks normal in them."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

_STRAIGHT = 1e8  # a width so great that sinh does nothing
_PIVOTS = np.linspace(0.1, 0.9, 9)  # as quantiles of the draws
_WIDTHS = (0.25, 0.4, 0.6, 1.0, 1.6)  # in standard deviations
_WORTH_BENDING = 0.85  # a bend must leave at most this share of its element's misfit
_LEAST_DRAWS_TO_BEND = 300
_PRIOR_ROWS = 10  # in directions that the draws say little about, the old frame stays


class Frame(NamedTuple):
    """The sampler moves z. With y = centre + factor z, x = pivot + width sinh(y / width).

    The factor is a dense mass matrix. The sinh widens a narrow neck at the pivot and draws in
    long tails, so that one step size suits both. Any frame gives the same posterior of x.
    """

    centre: np.ndarray
    factor: np.ndarray
    pivot: np.ndarray
    width: np.ndarray

    @classmethod
    def straight(cls, centre: np.ndarray, factor: np.ndarray) -> Self:
        return cls(centre, factor, 0 * centre, np.full(len(centre), _STRAIGHT))

    def point(self, z: Array) -> tuple[Array, Array]:
        """*Traced.* Return x, and the log Jacobian of the map, less a constant."""
        sinh = jnp.sinh((self.centre + self.factor @ z) / self.width)
        return self.pivot + self.width * sinh, jnp.sum(jnp.log1p(sinh**2)) / 2

    def points(self, z: np.ndarray) -> np.ndarray:
        """Return x for each row."""
        return self.pivot + self.width * np.sinh((self.centre + z @ self.factor.T) / self.width)

    def log_jacobians(self, x: np.ndarray) -> np.ndarray:
        return np.log1p(((x - self.pivot) / self.width) ** 2).sum(axis=-1) / 2

    def whitened(self, x: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Carry rows of points, and the potential's gradients there, from x to z."""
        y, gradients = _bent(x, gradients, self.pivot, self.width)
        return np.linalg.solve(self.factor, (y - self.centre).T).T, gradients @ self.factor

    def refitted(self, z: np.ndarray, gradients: np.ndarray) -> Self:
        """Return the frame in which these draws and their gradients both look standard normal.

        For a normal posterior, the draws' covariance is the inverse of the gradients'. The
        geometric mean of those two estimates needs far fewer draws than either, and respects
        steep walls.
        """
        frame = self._rebent(z, gradients) if len(z) >= _LEAST_DRAWS_TO_BEND else self
        z, gradients = frame.whitened(*self._unwhitened(z, gradients))
        root, inverse_root = (_power(_covariance(gradients), power) for power in (0.5, -0.5))
        blend = inverse_root @ _power(root @ _covariance(z) @ root, 0.5) @ inverse_root
        return frame._replace(
            centre=frame.centre + frame.factor @ z.mean(axis=0),
            factor=frame.factor @ _power(blend, 0.5),
        )

    def _unwhitened(self, z: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = self.points(z)
        sinh = (x - self.pivot) / self.width
        along_y = np.linalg.solve(self.factor.T, gradients.T).T
        return x, along_y / np.sqrt(1 + sinh**2) + sinh / (self.width * (1 + sinh**2))

    def _rebent(self, z: np.ndarray, gradients: np.ndarray) -> Self:
        """Bend each element that gains by it alone, if the posterior as a whole gains too."""
        x, along_x = self._unwhitened(z, gradients)
        pivot, width = 0 * self.pivot, np.full(x.shape[1], _STRAIGHT)
        misfit = _misfit(x, along_x)
        for i in np.flatnonzero(np.ptp(x, axis=0)):
            grid = np.meshgrid(np.quantile(x[:, i], _PIVOTS), x[:, i].std() * np.array(_WIDTHS))
            pivots, widths = (values.ravel() for values in grid)
            y, along_y = _bent(x[:, [i]], along_x[:, [i]], pivots, widths)
            own = y.std(axis=0) * along_y.std(axis=0)
            if own.min() < _WORTH_BENDING * x[:, i].std() * along_x[:, i].std():
                pivot[i], width[i] = pivots[own.argmin()], widths[own.argmin()]
                if (trial := _misfit(*_bent(x, along_x, pivot, width))) < misfit:
                    misfit = trial
                else:  # it would curve a straight ridge
                    pivot[i], width[i] = 0, _STRAIGHT
        old, new = (_bent(x, along_x, *bend)[0] for bend in (self[2:], (pivot, width)))
        stretch = (new.std(axis=0) + 1e-100) / (old.std(axis=0) + 1e-100)
        return type(self)(new.mean(axis=0), stretch[:, None] * self.factor, pivot, width)


def _bent(x: Any, gradients: Any, pivot: Any, width: Any) -> tuple[np.ndarray, np.ndarray]:
    """Carry points and the potential's gradients from x to y."""
    sinh = (x - pivot) / width
    cosh = np.sqrt(1 + sinh**2)
    return width * np.arcsinh(sinh), gradients * cosh - sinh / (cosh * width)


def _misfit(y: np.ndarray, gradients: np.ndarray) -> float:
    """Return how far from normal the best linear frame leaves these rows. A normal gives d."""
    spread = y.std(axis=0) + 1e-100
    product = np.atleast_2d(np.cov((y / spread).T)) @ np.atleast_2d(np.cov((gradients * spread).T))
    return float(np.sqrt(np.abs(np.linalg.eigvals(product))).sum())


def _covariance(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=0)
    return (centred.T @ centred + _PRIOR_ROWS * np.eye(rows.shape[1])) / (len(rows) + _PRIOR_ROWS)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T

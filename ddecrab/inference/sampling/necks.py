"""Changes of variable that open the necks of a posterior, so that one step size suits all of it."""

from typing import Any, NamedTuple, Self

import numpy as np
import scipy

_STRAIGHT = 1e8  # a width so great that sinh does nothing
_PIVOTS = np.linspace(0.1, 0.9, 9)  # as quantiles of the draws
_WIDTHS = (0.25, 0.4, 0.6, 1.0, 1.6)  # in standard deviations
_WORTH_BENDING = 0.85  # a bend must leave at most this share of its element's misfit
_RIDGE = 0.5  # on the slopes, per standard deviation of each element


class Necks(NamedTuple):
    """x = pivot + width sinh(y / width) exp(s), where s = slopes x - level.

    The sinh widens a neck at the pivot and draws in long tails. The scale s follows a funnel, whose
    width depends on other elements: those that have no scale of their own. Most have neither.
    """

    pivot: np.ndarray
    width: np.ndarray
    slopes: Any  # ``point`` takes None for all zeros
    level: np.ndarray

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.zeros(size), np.full(size, _STRAIGHT), np.zeros((size, size)), np.zeros(size))

    def point(self, y: Any, xp: Any = np) -> tuple[Any, Any]:
        """Return x, and the log Jacobian of the map. ``xp`` is NumPy, or JAX's to trace it."""
        sinh = xp.sinh(y / self.width)
        bent = self.pivot + self.width * sinh
        s = 0.0 if self.slopes is None else bent @ self.slopes.T - self.level
        log_jacobian = xp.sum(s + xp.log1p(sinh**2) / 2, axis=-1)
        return self.pivot + self.width * sinh * xp.exp(s), log_jacobian

    def opened(self, x: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Carry rows of points, and the potential's gradients there, from x to y."""
        scale, offset = np.exp(x @ self.slopes.T - self.level), x - self.pivot
        unscaled = gradients * scale + (gradients * offset - 1) @ self.slopes
        return _bent(offset / scale, unscaled, self.width)

    def closed(self, y: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo ``opened``."""
        x, sinh = self.point(y)[0], np.sinh(y / self.width)
        unscaled = gradients / np.sqrt(1 + sinh**2) + sinh / (self.width * (1 + sinh**2))
        own = unscaled / np.exp(x @ self.slopes.T - self.level)
        return x, own - (own * (x - self.pivot) - 1) @ self.slopes

    @classmethod
    def fitted(cls, x: np.ndarray, gradients: np.ndarray) -> Self:
        """Try each change that would help its own element, and keep it if it helps the whole."""
        necks, varies = cls.none(x.shape[1]), np.ptp(x, axis=0) > 0
        misfit = _misfit(x, gradients)

        def keep_if_better(i: np.intp, **changes: Any) -> None:
            nonlocal necks, misfit
            trial = cls(*map(np.copy, necks))
            for name, value in changes.items():
                getattr(trial, name)[i] = value
            if (its_misfit := _misfit(*trial.opened(x, gradients))) < misfit:
                necks, misfit = trial, its_misfit

        for i in np.flatnonzero(varies):
            pivots = np.quantile(x[:, i], _PIVOTS)
            bends = [(*_best_width(x[:, i] - at, gradients[:, i]), at) for at in pivots]
            share_left, width, pivot = min(bends)
            if share_left < _WORTH_BENDING:
                keep_if_better(i, pivot=pivot, width=width)
        is_bent = necks.width < _STRAIGHT
        others = varies & ~is_bent
        for i in np.flatnonzero(is_bent & others.any()):
            slopes, offset = np.zeros(len(others)), x[:, i] - necks.pivot[i]
            slopes[others] = _scale_slopes(offset, gradients[:, i], x[:, others])
            level = x.mean(axis=0) @ slopes
            scale = np.exp(x @ slopes - level)
            width = _best_width(offset / scale, gradients[:, i] * scale)[1]
            keep_if_better(i, slopes=slopes, level=level, width=width)
        return necks


def _bent(offsets: Any, gradients: Any, width: Any) -> tuple[np.ndarray, np.ndarray]:
    sinh = offsets / width
    cosh = np.sqrt(1 + sinh**2)
    return width * np.arcsinh(sinh), gradients * cosh - sinh / (cosh * width)


def _best_width(offsets: np.ndarray, gradients: np.ndarray) -> tuple[float, float]:
    """Return the least share of an element's misfit that a bend leaves, and that bend's width."""
    widths = np.append(offsets.std() * np.array(_WIDTHS), _STRAIGHT / 2)
    y, slopes = _bent(offsets[:, None], gradients[:, None], widths)
    misfits = y.std(axis=0) * slopes.std(axis=0)  # 1 for a normal, and more for any other
    return misfits.min() / (misfits[-1] + 1e-100), widths[misfits.argmin()]


def _scale_slopes(offsets: np.ndarray, gradients: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Regress an element's log scale on the others, so that it and its gradient both shrink."""
    spread = others.std(axis=0)
    scores = (others - others.mean(axis=0)) / spread

    def misfit(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = _RIDGE * slopes @ slopes, 2 * _RIDGE * slopes
        for rows, power in ((offsets, -2), (gradients, 2)):
            squares = rows**2 * np.exp(power * scores @ slopes)
            value += np.log(squares.sum())
            slope += power * squares @ scores / squares.sum()
        return value, slope

    start = np.zeros(others.shape[1])
    return scipy.optimize.minimize(misfit, start, jac=True, method="L-BFGS-B").x / spread


def _misfit(y: np.ndarray, gradients: np.ndarray) -> float:
    """Return how far from normal the best linear frame leaves these rows. A normal gives d."""
    spread = y.std(axis=0) + 1e-100
    product = np.atleast_2d(np.cov((y / spread).T)) @ np.atleast_2d(np.cov((gradients * spread).T))
    if not np.isfinite(product).all():
        return np.inf
    return float(np.sqrt(np.abs(np.linalg.eigvals(product))).sum())

"""The uncertainty of one output, from draws or by the delta method, and its summary."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ddecrab.inference.estimate import Estimate

_Z = ndtri(0.975)
_CUT_SDS = 0.03  # so far does the mean move when the outer 1% of one tail is left out
_WIDEST_LOG_SD = 5.0  # beyond this an interval says nothing, and its ends would overflow
_WIDEST_LOGIT_SD = 1.5  # about that of a share of which nothing is known


class Summary(NamedTuple):
    """Arrays of one shape: the posterior mean or value at the optimum, and its uncertainty."""

    estimate: np.ndarray
    sd: np.ndarray
    q025: np.ndarray
    q50: np.ndarray
    q975: np.ndarray


@dataclass(frozen=True)
class Spread:
    """The distribution of one output.

    With no ``centre``, each row is a draw. With one, each row is the change in the output along
    one of the estimate's independent directions, per standard deviation.
    """

    rows: np.ndarray
    centre: np.ndarray | None = None
    # Those of the draws about the centre. The delta method knows no bounds and no impossible draws,
    # so where those have shifted a value, its interval is that of the draws.
    scores: np.ndarray | None = None
    is_thinned: bool = False  # impossible draws were left out, which moves the median too
    # If given, the delta method works in the logarithm or logit that keeps the output within them.
    limits: tuple[ArrayLike, ArrayLike] | None = None

    def summary(self, positive: bool = False) -> Summary:
        """Summarise it. The delta method takes a ``positive`` output to be lognormal."""
        if self.centre is not None:
            return self._about_centre(positive)
        ordered = np.array(np.moveaxis(self.rows, 0, -1), float, order="C")
        ordered.sort(axis=-1)  # NaN sorts last
        known = np.sum(~np.isnan(ordered), axis=-1, keepdims=True)
        positions = np.rint(np.array([0.025, 0.5, 0.975]) * np.maximum(known - 1, 0)).astype(int)
        low, median, high = np.moveaxis(np.take_along_axis(ordered, positions, -1), -1, 0)
        finite = np.isfinite(ordered)  # an infinite F, where no biomass is left, has no mean
        count = finite.sum(axis=-1)
        ordered[~finite] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = ordered.sum(axis=-1) / count
            ordered -= mean[..., None]
            ordered[~finite] = 0
            sd = np.sqrt(np.vecdot(ordered, ordered) / np.maximum(count - 1, 0))
        return Summary(mean, sd, low, median, high)

    def _about_centre(self, positive: bool) -> Summary:
        centre, sd = np.asarray(self.centre), np.sqrt(np.sum(self.rows**2, axis=0))
        low, high = (self._shifted(z * sd, positive) for z in (-_Z, _Z))
        median = centre.copy()
        if self.scores is not None:
            # Scores that nothing has cut come in opposite pairs, whose mean is zero.
            is_cut = np.abs(np.tensordot(self.scores.mean(axis=0), self.rows, 1)) > _CUT_SDS * sd
            if is_cut.any():
                low_limit, high_limit = (x[is_cut] for x in self._limits(positive))
                cut = Spread(self.rows[:, is_cut], centre[is_cut], limits=(low_limit, high_limit))
                drawn = Spread(cut.at(self.scores)).summary()
                low[is_cut], high[is_cut] = drawn.q025, drawn.q975
                median[is_cut] = drawn.q50 if self.is_thinned else centre[is_cut]
        return Summary(centre, sd, low, median, high)

    def at(self, scores: np.ndarray, positive: bool = False) -> np.ndarray:
        """Return the delta method's value for each row of ``scores``. See `Draws`."""
        return self._shifted(np.tensordot(scores, self.rows, 1), positive)

    def _limits(self, positive: bool) -> list[np.ndarray]:
        limits = self.limits or (0.0 if positive else -np.inf, np.inf)
        return [np.broadcast_to(x, np.shape(np.asarray(self.centre))) for x in limits]

    def _shifted(self, change: np.ndarray, positive: bool) -> np.ndarray:
        centre, (low, high) = np.asarray(self.centre), self._limits(positive)
        is_inside = np.isfinite(low) & (low < centre) & (centre < high)
        with np.errstate(divide="ignore", invalid="ignore"):
            below = np.where(is_inside, centre - low, 1.0)
            share = np.where(is_inside, below / (high - low), 0.0)
            most = _Z * np.where(np.isfinite(high), _WIDEST_LOGIT_SD, _WIDEST_LOG_SD)
            ratio = np.exp(np.clip(change / below / (1 - share), -most, most))  # of the odds
            within = low + below * ratio / (1 + (ratio - 1) * share)
        return np.where(is_inside, within, centre + change)


def evenly_spaced(size: int, count: int | None) -> np.ndarray:
    """Return the indices of at most ``count`` of ``size`` items."""
    return np.linspace(0, size - 1, min(size, count or size)).astype(int)


class Directions(NamedTuple):
    """The independent directions in which an optimum is uncertain."""

    rows: np.ndarray  # [direction, element]: their outer products add up to the covariance
    # [uncertain element, direction]: turns standard normals into scores. The draws that follow
    # depend neither on the units nor on the order of the elements.
    basis: np.ndarray
    variances: np.ndarray  # along each, with every element over its own sd

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        covariance = np.nan_to_num(
            0 * np.diag(estimate.point) if estimate.covariance is None else estimate.covariance
        )
        sd = np.sqrt(np.maximum(np.diag(covariance), 0))
        unit = np.where(sd > 0, sd, 1)
        correlation = covariance / np.outer(unit, unit)
        variances, vectors = np.linalg.eigh(correlation)
        kept = variances > 1e-13
        order = np.argsort(np.abs(correlation).sum(axis=1).round(3), kind="stable")
        basis = vectors[order[sd[order] > 0]][:, kept]
        return cls((vectors[:, kept] * np.sqrt(variances[kept])).T * sd, basis, variances[kept])

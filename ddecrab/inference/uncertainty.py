"""Carries an estimate's uncertainty to any function of the parameters: by draws or delta method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import ndtri

from ddecrab.batches import in_batches
from ddecrab.inference.estimate import Estimate
from ddecrab.models import hints
from ddecrab.models.base import Model
from ddecrab.models.parameters import Params, Space

_NUDGE_SDS = 1e-4
_Z = ndtri(0.975)
_WIDEST_LOG_SD = 5.0  # beyond this an interval says nothing, and its ends would overflow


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

    def summary(self, positive: bool = False) -> Summary:
        """Summarise it. The delta method takes a ``positive`` output to be lognormal."""
        if self.centre is not None:
            sd = np.sqrt(np.sum(self.rows**2, axis=0))
            low, high = (self._shifted(z * sd, positive) for z in (-_Z, _Z))
            return Summary(self.centre, sd, low, self.centre, high)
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

    def samples(self, count: int, seed: int, positive: bool = False) -> np.ndarray:
        """Return at most ``count`` values. For one seed, those of different outputs go together."""
        if self.centre is None:
            return self.rows[evenly_spaced(len(self.rows), count)]
        z = _standard_normals(seed, count, len(self.rows))
        return self._shifted(np.tensordot(z, self.rows, 1), positive)

    def _shifted(self, change: np.ndarray, positive: bool) -> np.ndarray:
        centre = np.asarray(self.centre)
        logged = positive & (centre > 0)
        relative = change / np.where(logged, centre, np.inf)
        limit = _Z * _WIDEST_LOG_SD
        return np.where(logged, centre * np.exp(np.clip(relative, -limit, limit)), centre + change)


@lru_cache(maxsize=1)
def _standard_normals(seed: int, *shape: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(shape)


def evenly_spaced(size: int, count: int | None) -> np.ndarray:
    """Return the indices of at most ``count`` of ``size`` items."""
    return np.linspace(0, size - 1, min(size, count or size)).astype(int)


def spreads(
    function: Callable[[Model, Params], Any],
    model: Model,
    estimate: Estimate,
    most_draws: int | None = None,
) -> Any:
    """Return the result of a traced ``function``, with a `Spread` in place of each array.

    The delta method uses differences, so the function needs no derivative. See ``in_batches``.
    """
    space, model = Space.of(model.parameters), hints.quick(model)
    if estimate.draws is not None:
        vectors = estimate.draws.reshape(-1, len(estimate.point))
        chosen = vectors[evenly_spaced(len(vectors), most_draws)]
        return jax.tree.map(
            Spread, in_batches(function, model, space.unflatten(chosen), hints.lanes(model))
        )
    nudges = np.vstack([0 * estimate.point, _NUDGE_SDS * _directions(estimate)])
    values = in_batches(
        function, model, space.unflatten(estimate.point + nudges), hints.lanes(model)
    )
    with np.errstate(invalid="ignore"):
        return jax.tree.map(lambda x: Spread((x[1:] - 1.0 * x[0]) / _NUDGE_SDS, 1.0 * x[0]), values)


def parameter_draws(
    model: Model, estimate: Estimate, count: int, rng: np.random.Generator
) -> Params:
    """Return posterior draws, or draws from the normal about an optimum, held within bounds."""
    space = Space.of(model.parameters)
    if estimate.draws is not None:
        vectors = estimate.draws.reshape(-1, len(estimate.point))
        return space.unflatten(vectors[evenly_spaced(len(vectors), count)])
    directions = _directions(estimate)
    changes = rng.standard_normal((count, len(directions))) @ directions
    ratios = np.exp(changes / np.where(space.lognormal, estimate.point, np.inf))
    vectors = np.where(space.lognormal, estimate.point * ratios, estimate.point + changes)
    return space.unflatten(np.clip(vectors, space.lower, space.upper))


def _directions(estimate: Estimate) -> np.ndarray:
    """Return rows whose outer products add up to the covariance."""
    covariance = np.nan_to_num(
        0 * np.diag(estimate.point) if estimate.covariance is None else estimate.covariance
    )
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(sd > 0, sd, 1)
    variances, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    kept = variances > 1e-13
    return (vectors[:, kept] * np.sqrt(variances[kept])).T * sd

"""The draws of an estimate, whatever its method. All that follows a fit takes them from here.

A sampler's draws are its own. About an optimum they are normal, with the estimate's covariance.
One that breaks a bound moves to the likeliest point within the bounds, and one that could not have
supplied the past catches is replaced.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import jax
import numpy as np
from jax import Array
from scipy.optimize import nnls

from ddecrab.batches import in_batches
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.uncertainty import Directions, Spread, evenly_spaced
from ddecrab.models import hints
from ddecrab.models.base import Model
from ddecrab.models.parameters import Params, Space

Traced = Callable[[Model, Params], Any]
_PAIRS = 1000  # of opposite draws, which stand for all that there are about an optimum
_MOST_TRIES = 20  # for each draw that is kept
_MANY_IMPOSSIBLE = 0.025  # enough to move the end of an interval far
_NUDGE_SDS = 1e-4
_WIDEST_CV = 2.0  # a positive parameter that is less well known is not drawn in its logarithm
_STRIDE = 2654435761  # a large prime, so that neighbouring seeds take distant draws of a chain


@dataclass(frozen=True, eq=False)
class Draws:
    model: Model
    estimate: Estimate
    vectors: np.ndarray  # [draw, element]
    # About an optimum: [draw, direction], how far each lies from it in standard deviations.
    scores: np.ndarray | None = None
    impossible_share: float = 0.0  # of all that were tried

    @classmethod
    def whole(cls, model: Model, estimate: Estimate) -> Self:
        """Return the draws that stand for the whole estimate. They depend on no seed."""
        if estimate.draws is not None:
            return cls(model, estimate, np.concatenate(estimate.draws))
        rng = np.random.default_rng(0)

        def normals(size: int) -> np.ndarray:
            """With the optimum and opposite pairs, the median of a linear result is exact."""
            half = rng.standard_normal((_PAIRS, size))
            pairs = np.stack([half, -half], axis=1).reshape(2 * _PAIRS, size)
            return np.vstack([np.zeros(size), pairs])

        return cls._about_optimum(model, estimate, normals)

    @classmethod
    def some(cls, model: Model, estimate: Estimate, count: int, seed: int = 0) -> Self:
        """Return so many independent draws, or all of a sampler's if it has fewer."""
        if estimate.draws is not None:
            vectors = np.concatenate(estimate.draws)
            rows = evenly_spaced(len(vectors), count) + seed * _STRIDE % len(vectors)
            return cls(model, estimate, vectors[rows % len(vectors)])
        rng = np.random.default_rng([seed, 2])
        return cls._about_optimum(model, estimate, lambda size: rng.standard_normal((count, size)))

    @classmethod
    def _about_optimum(
        cls, model: Model, estimate: Estimate, normals: Callable[[int], np.ndarray]
    ) -> Self:
        normal = _Normal.of(model, estimate)
        scores = normal.bounded(normals(normal.size))
        # If even the optimum is impossible the fit says so, and no draw is any worse.
        if (
            normal.size
            and not model.follows_tangent
            and _are_possible(model, estimate.point[None])[0]
        ):
            count, is_possible = len(scores), _are_possible(model, normal.vectors(scores))
            while is_possible.sum() < count and len(scores) < _MOST_TRIES * count:
                more = normal.bounded(normals(normal.size))
                scores = np.vstack([scores, more])
                is_possible = np.append(is_possible, _are_possible(model, normal.vectors(more)))
            kept = scores[is_possible][:count] if is_possible.any() else 0 * scores[:count]
            return cls(model, estimate, normal.vectors(kept), kept, 1 - float(is_possible.mean()))
        return cls(model, estimate, normal.vectors(scores), scores)

    @property
    def params(self) -> Params:
        return Space.of(self.model.parameters).unflatten(self.vectors)

    @property
    def follow_tangent(self) -> bool:
        """Whether results follow the tangent at the optimum. See ``Model.follows_tangent``."""
        return self.scores is not None and self.model.follows_tangent

    def values(self, function: Traced) -> Any:
        """Return the results of a traced ``function`` by draw. They must be positive by nature."""
        if not self.follow_tangent:
            return _run(function, self.model, self.vectors)
        tangents = tangent(function, self.model, self.estimate)
        return jax.tree.map(lambda spread: spread.at(self.scores, positive=True), tangents)

    def spreads(self, function: Traced, most: int | None = None) -> Any:
        """Return the results of a traced ``function``, with a `Spread` in place of each array."""
        if self.follow_tangent:
            return tangent(function, self.model, self.estimate)
        chosen = self.vectors[evenly_spaced(len(self.vectors), most)]
        drawn = _run(function, self.model, chosen)
        if self.scores is None:
            return jax.tree.map(Spread, drawn)
        tangents = tangent(function, self.model, self.estimate)
        return jax.tree.map(lambda spread, rows: replace(spread, drawn=rows), tangents, drawn)


def impossible_warnings(share: float, is_stored: bool = False) -> list[str]:
    """Say so if many draws were replaced. An earlier release left them in a fit's intervals."""
    if share < _MANY_IMPOSSIBLE:
        return []
    intervals = (
        "The stored fit's intervals still hold them: fit it again to renew those."
        if is_stored
        else "Medians, intervals and projections come from the rest."
    )
    return [
        f"Of the draws about the optimum, {share:.0%} could not have supplied the past catches, "
        f"and are left out. {intervals} The normal approximation is poor here, and --method nuts "
        "needs none."
    ]


@lru_cache(maxsize=1)  # a trial asks for it for its replicates, and again for the whole fit
def _nudged(function: Traced, model: Model, estimate: Estimate) -> Any:
    nudges = np.vstack([0 * estimate.point, _NUDGE_SDS * Directions.of(estimate).rows])
    return _run(function, model, estimate.point + nudges)


def tangent(function: Traced, model: Model, estimate: Estimate) -> Any:
    """Return the delta method's `Spread` of each result. It uses differences, not derivatives."""
    with np.errstate(invalid="ignore"):
        return jax.tree.map(
            lambda x: Spread((x[1:] - 1.0 * x[0]) / _NUDGE_SDS, 1.0 * x[0]),
            _nudged(function, model, estimate),
        )


def _run(function: Traced, model: Model, vectors: np.ndarray) -> Any:
    params = Space.of(model.parameters).unflatten(vectors)
    return in_batches(function, hints.quick(model), params, hints.lanes(model))


def _history(model: Model, params: Params) -> tuple[Array, Array, Array]:
    series = model.series(params, 1.0)
    is_admitted = hints.admits(model, params) & (hints.lowest_state(model, params) >= 0)
    return is_admitted, series["biomass_kt"], series["catch_kt"]


def _are_possible(model: Model, vectors: np.ndarray) -> np.ndarray:
    """Tell which of these could have supplied every past catch."""
    is_admitted, biomass_kt, catch_kt = _run(_history, model, vectors)
    needed_kt = catch_kt if model.about.biomass_precedes_catch else 0.0
    is_enough = np.isfinite(biomass_kt) & (biomass_kt > needed_kt)
    return is_admitted & is_enough[:, model.years <= model.last_year].all(axis=1)


@dataclass(frozen=True, eq=False)
class _Normal:
    """The normal about an optimum, in the logarithms of the elements that are ``logged``."""

    space: Space
    point: np.ndarray
    directions: Directions
    logged: np.ndarray

    @classmethod
    def of(cls, model: Model, estimate: Estimate) -> Self:
        space, point = Space.of(model.parameters), estimate.point
        directions, logged = Directions.of(estimate), space.lognormal
        if not model.follows_tangent:  # the data fix products such as K r and K q
            is_known = np.linalg.norm(directions.rows, axis=0) < _WIDEST_CV * point
            logged = logged | ((space.lower >= 0) & is_known)
        return cls(space, point, directions, logged & (point > 0))

    @property
    def size(self) -> int:
        return len(self.directions.basis)

    def vectors(self, scores: np.ndarray) -> np.ndarray:
        changes = scores @ self.directions.rows
        ratios = np.exp(changes / np.where(self.logged, self.point, np.inf))
        vectors = np.where(self.logged, self.point * ratios, self.point + changes)
        return np.clip(vectors, self.space.lower, self.space.upper)  # by rounding, at most

    def bounded(self, normals: np.ndarray) -> np.ndarray:
        """Return the scores of these standard normals, each moved within the bounds."""
        scores, sd = normals @ self.directions.basis, np.linalg.norm(self.directions.rows, axis=0)
        varies = sd > 0
        outward = (self.directions.rows[:, varies] / sd[varies]).T
        below, above = (self._change_to(x)[varies] for x in (self.space.lower, self.space.upper))
        walls = np.vstack([-outward, outward])
        distances = np.concatenate([-below, above]) / np.tile(sd[varies], 2)
        walls, distances = walls[np.isfinite(distances)], distances[np.isfinite(distances)]
        for draw in np.flatnonzero((scores @ walls.T > distances).any(axis=1)):
            scores[draw] = _nearest_within(scores[draw], walls, distances)
        return scores

    def _change_to(self, bound: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            in_logs = self.point * np.log(np.maximum(bound, 0) / self.point)
        return np.where(self.logged, in_logs, bound - self.point)


def _nearest_within(score: np.ndarray, walls: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the nearest z with ``walls @ z <= distances``, by Lawson and Hanson's least distance.

    Scores are independent, so every element that is correlated with one at a bound moves with it.
    """
    met, nearest = np.zeros(len(walls), bool), score
    while (crossed := (walls @ nearest > distances + 1e-9) & ~met).any():
        met |= crossed
        matrix = np.vstack([-walls[met].T, walls[met] @ score - distances[met]])
        target = np.append(0 * score, 1.0)
        residual = matrix @ nnls(matrix, target, maxiter=100 * len(walls))[0] - target
        nearest = score - residual[:-1] / residual[-1]
    return nearest

"""The draws of an estimate, whatever its method. All that follows a fit takes them from here.

A sampler's draws are its own. About an optimum they start as normal, with its covariance. Then:

1. One that breaks a bound moves to the likeliest point within the bounds.
2. The data fix products such as K r along a curved ridge, which a straight draw leaves. Fixed
   catches magnify that, until the stock is gone or far too large. So each draw is moved back across
   the ridge, until its last biomass is what the delta method gives it. A delay model's
   yearly errors are first `settled`.
3. One that could still not have supplied the past catches is replaced.

A model that ``follows_tangent`` needs only the first of these.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import nnls

from ddecrab.inference.estimate import Estimate
from ddecrab.inference.optimising.settling import drawn_errors, settled
from ddecrab.inference.uncertainty import Directions, Spread, evenly_spaced
from ddecrab.messages import Message, warning
from ddecrab.models.arrays import libraries
from ddecrab.models.base import Model
from ddecrab.models.outputs import BIOMASS, FISHING_MORTALITY
from ddecrab.models.parameters.space import Params, Shapes, Space, unflatten
from ddecrab.models.roots import rising_root
from ddecrab.runtime.batches import in_batches

Traced = Callable[[Model, Params], Any]
_PAIRS = 1000  # of opposite draws, which stand for all that there are about an optimum
_SETTLED_PAIRS = 500  # each of these costs a search
_MOST_TRIES = 20  # for each draw that is kept
_MANY_IMPOSSIBLE = 0.025  # enough to move the end of an interval far
_NUDGE_SDS = 1e-4
_WIDEST_CV = 2.0  # a positive parameter that is less well known is not drawn in its logarithm
_FARTHEST_SDS = 3.0  # of the elements themselves, that a draw may move back across the ridge
_RIDGE_TOLERANCE = 1e-7
_STRIDE = 2654435761  # a large prime, so that neighbouring seeds take distant draws of a chain


@dataclass(frozen=True, eq=False)
class Draws:
    model: Model
    estimate: Estimate
    vectors: np.ndarray  # [draw, element]
    # About an optimum: [draw, direction], in sds from it, and before any move across a ridge.
    scores: np.ndarray | None = None
    impossible_share: float = 0.0  # of all that were tried

    @classmethod
    def whole(cls, model: Model, estimate: Estimate) -> Self:
        """Return the draws that stand for the whole estimate. They depend on no seed."""
        if estimate.draws is not None:
            return cls(model, estimate, np.concatenate(estimate.draws))
        pairs = _SETTLED_PAIRS if estimate.is_quick else _PAIRS
        rng, count = np.random.default_rng(0), 0 if estimate.covariance is None else pairs

        def normals(size: int) -> np.ndarray:
            """With the optimum and opposite pairs, the median of a linear result is exact."""
            half = rng.standard_normal((count, size))
            pairs = np.stack([half, -half], axis=1).reshape(2 * count, size)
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
        if model.follows_tangent or not normal.size:
            return cls(model, estimate, normal.vectors(scores), scores)
        # If even the optimum is impossible the fit says so, and only draws that break down go.
        is_sound = _judged(model, estimate.point[None]).is_possible[0]
        count, tried, kept, vectors = len(scores), 0, scores[:0], normal.vectors(scores[:0])
        while True:
            moved = _moved(model, estimate, normal, scores) if is_sound else normal.vectors(scores)
            verdict = _judged(model, moved)
            is_kept = verdict.is_possible if is_sound else verdict.is_finite
            kept = np.vstack([kept, scores[is_kept]])
            vectors = np.vstack([vectors, moved[is_kept]])
            tried += len(scores)
            if len(kept) >= count or tried >= _MOST_TRIES * count:
                break
            wanted = 2 * (count - len(kept)) * tried // max(len(kept), 1)
            scores = normal.bounded(normals(normal.size)[-wanted:])
        if not len(kept):
            return cls(model, estimate, normal.vectors(0 * scores), 0 * scores, 1.0)
        return cls(model, estimate, vectors[:count], kept[:count], 1 - len(kept) / tried)

    @property
    def params(self) -> Params:
        return Space.of(self.model.parameters).unflatten(self.vectors)

    def values(self, function: Traced) -> Any:
        """Return the results of a traced ``function`` by draw. They must be positive by nature."""
        if self.scores is None or not self.model.follows_tangent:
            return _run(function, self.model, self.vectors)
        tangents = tangent(function, self.model, self.estimate)
        return jax.tree.map(lambda spread: spread.at(self.scores, positive=True), tangents)

    def spreads(self, function: Traced, most: int | None = None) -> Any:
        """Return the results of a traced ``function``, with a `Spread` in place of each array."""
        if self.scores is None:
            chosen = self.vectors[evenly_spaced(len(self.vectors), most)]
            return jax.tree.map(Spread, _run(function, self.model, chosen))
        cut = partial(replace, scores=self.scores, is_thinned=self.impossible_share > 0)
        return jax.tree.map(cut, tangent(function, self.model, self.estimate))


def impossible_warnings(share: float, is_stored: bool = False) -> list[Message]:
    """Say so if many draws were replaced. An earlier release left them in a fit's intervals."""
    if share < _MANY_IMPOSSIBLE:
        return []
    intervals = (
        "The stored fit's intervals still hold them: fit it again to renew those."
        if is_stored
        else "Medians, intervals and projections come from the rest."
    )
    text = (
        "Of the draws about the optimum, {share:.0%} could not have supplied the past catches, and "
        "are left out. {intervals} The normal approximation is poor here, and --method nuts needs "
        "none."
    )
    return [warning("impossible_draws", text, share=share, intervals=intervals)]


@lru_cache(maxsize=2)  # a trial asks for it for its replicates, and again for the whole fit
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
    return in_batches(function, model.quick(), params, model.lanes)


class _History(NamedTuple):
    is_admitted: Array
    least_state: Array
    biomass_kt: Array
    fishing_mortality: Array


def _history(model: Model, params: Params) -> _History:
    series, least_state = model.scenario(params, 1.0, jnp.ones(2))
    yearly = (series[BIOMASS], series[FISHING_MORTALITY])
    return _History(model.admits(params), least_state, *yearly)


class _Verdict(NamedTuple):
    is_finite: np.ndarray
    is_possible: np.ndarray  # it could have supplied every past catch


def _judged(model: Model, vectors: np.ndarray) -> _Verdict:
    history, is_known = _run(_history, model, vectors), model.years <= model.last_year
    biomass_kt, F = history.biomass_kt[:, is_known], history.fishing_mortality[:, is_known]
    is_finite = np.isfinite(biomass_kt).all(axis=1)
    is_enough = ((biomass_kt > 0) & np.isfinite(F)).all(axis=1)  # F is infinite if none is left
    if model.about.biomass_precedes_catch:  # in a delay model, ``admits`` judges the other states
        is_enough &= history.least_state >= 0
    return _Verdict(is_finite, is_finite & history.is_admitted & is_enough)


def _moved(model: Model, estimate: Estimate, normal: "_Normal", scores: np.ndarray) -> np.ndarray:
    """Return the vectors of these scores, back on the ridge."""
    errors, changes = drawn_errors(model, estimate), scores @ normal.directions.rows
    if errors.any():
        vectors = settled(model, estimate, changes, normal.vectors(scores))
        changes[:, errors] = (vectors - estimate.point)[:, errors]
    return normal.scale.vectors(_on_ridge(model, estimate, normal, scores, changes))


def _on_ridge(
    model: Model, estimate: Estimate, normal: "_Normal", scores: np.ndarray, changes: np.ndarray
) -> Any:
    """Move each draw until its last biomass is the delta method's.

    It moves along the slope of that biomass in the elements themselves, each over its own sd. That
    is across the ridge, where a small move does most.
    """
    last = int(model.last_year - model.years[0])
    biomass = tangent(_history, model, estimate).biomass_kt
    biomass = Spread(biomass.rows[:, last], biomass.centre[last])
    variances = normal.directions.variances
    across = biomass.rows / variances
    if not (np.isfinite(across).all() and across.any()):
        return changes
    across *= _FARTHEST_SDS / np.sqrt(across**2 @ variances)
    crossing = across @ normal.directions.rows
    shared = (model.quick(), normal.scale, crossing, np.asarray(last))
    rows = (changes, biomass.at(scores, positive=True))
    shares = in_batches(_Crossing(normal.space.shapes), shared, rows, model.lanes)
    return changes + shares[:, None] * crossing


@dataclass(frozen=True)
class _Crossing:
    """*Traced.* Gives the share of the way across that a draw must move; 0 if none serves."""

    shapes: Shapes

    def __call__(self, shared: Any, row: tuple[Array, Array]) -> Array:
        (model, scale, across, last), (change, wanted_kt) = shared, row

        def gap(x: Array) -> Array:  # a cube, so that the search tries short moves first
            params = unflatten(self.shapes, scale.vectors(change + x**3 * across))
            biomass_kt = model.series(params, 1.0)[BIOMASS][last]
            return jnp.where(biomass_kt > 0, jnp.tanh(jnp.log(biomass_kt / wanted_kt)), -1.0)

        root = rising_root(gap, -1.0, 1.0, tolerance=_RIDGE_TOLERANCE)
        return jnp.where(root.found, root.x**3, 0.0)


class _Scale(NamedTuple):
    """Turns changes from an optimum into vectors. A ``logged`` element changes by a ratio."""

    point: Any
    logged: Any
    lower: Any
    upper: Any

    def vectors(self, changes: Any) -> Any:
        xp = libraries(changes)[0]
        ratios = xp.exp(changes / xp.where(self.logged, self.point, np.inf))
        vectors = xp.where(self.logged, self.point * ratios, self.point + changes)
        return xp.clip(vectors, self.lower, self.upper)

    def change_to(self, bound: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            in_logs = self.point * np.log(np.maximum(bound, 0) / self.point)
        return np.where(self.logged, in_logs, bound - self.point)


@dataclass(frozen=True, eq=False)
class _Normal:
    """The normal about an optimum."""

    space: Space
    directions: Directions
    scale: _Scale

    @classmethod
    def of(cls, model: Model, estimate: Estimate) -> Self:
        space, point = Space.of(model.parameters), estimate.point
        directions, logged = Directions.of(estimate), space.lognormal
        if not model.follows_tangent:  # a ridge of products is straighter in logarithms
            is_known = np.linalg.norm(directions.rows, axis=0) < _WIDEST_CV * point
            logged = logged | ((space.lower >= 0) & is_known)
        return cls(space, directions, _Scale(point, logged & (point > 0), space.lower, space.upper))

    @property
    def size(self) -> int:
        return len(self.directions.basis)

    def vectors(self, scores: np.ndarray) -> np.ndarray:
        return self.scale.vectors(scores @ self.directions.rows)

    def bounded(self, normals: np.ndarray) -> np.ndarray:
        """Return the scores of these standard normals, each moved within the bounds."""
        scores, sd = normals @ self.directions.basis, np.linalg.norm(self.directions.rows, axis=0)
        varies = sd > 0
        outward = (self.directions.rows[:, varies] / sd[varies]).T
        below, above = (
            self.scale.change_to(x)[varies] for x in (self.space.lower, self.space.upper)
        )
        walls = np.vstack([-outward, outward])
        distances = np.concatenate([-below, above]) / np.tile(sd[varies], 2)
        walls, distances = walls[np.isfinite(distances)], distances[np.isfinite(distances)]
        for draw in np.flatnonzero((scores @ walls.T > distances).any(axis=1)):
            scores[draw] = _nearest_within(scores[draw], walls, distances)
        return scores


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

"""Draws of a delay model's yearly errors that still agree with its data.

A normal draw of hundreds of errors leaves the curved ridge on which they fit the surveys, and fixed
catches then empty the stock. In a normal, each draw of the errors u is the point at which the slope
of the joint objective J is H (u - û). So we keep that slope, and seek where J itself has it.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from threadpoolctl import threadpool_limits

from ddecrab.inference.estimate import Estimate
from ddecrab.inference.optimising.quick import Unbounded
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Space
from ddecrab.models.protocols import Solved

_MOST_STEPS = 10
_SHORT_OF = 0.3  # a draw starts so far short of the normal's, which may have emptied the stock
_SETTLED = 0.5  # a draw stops once a full step promises less than this in log density
_ENOUGH = 0.2  # of the fall that the slope promises, for a step to be kept


def drawn_errors(model: Model, estimate: Estimate) -> np.ndarray:
    """Say which elements ``settled`` moves: none, unless this is a quick fit."""
    space = Space.of(model.parameters)
    is_unbounded = np.isinf(space.lower) & np.isinf(space.upper)
    return space.free & space.random & is_unbounded & estimate.is_quick


def settled(
    model: Model, estimate: Estimate, changes: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """Return the drawn ``vectors`` with other errors. ``changes`` are the normal's own."""
    space, u = Space.of(model.parameters), drawn_errors(model, estimate)
    far = np.full(len(u), np.inf)
    as_they_are = replace(space, free=far > 0, lower=-far, upper=far).box
    objective = Unbounded(cast(Solved, model).quick().sketch(), space, 1.0, as_they_are)
    with threadpool_limits(1), np.errstate(invalid="ignore", over="ignore"):
        response, covariance = _given_the_rest(cast(np.ndarray, estimate.covariance), u)
        expected = changes @ response.T
        own = np.linalg.solve(covariance, (changes[:, u] - expected).T).T
        wanted = own + objective(estimate.point)[1][u]  # the sketch has a slight slope of its own

        def tilted(rows: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            both = objective.on_rows(points)
            heights = both[:, -1] - np.vecdot(wanted[rows], points[:, u])
            return heights, both[:, :-1][:, u] - wanted[rows]

        vectors, rows = vectors.copy(), np.arange(len(vectors))
        vectors[:, u] -= _SHORT_OF * (changes[:, u] - expected)
        (heights, slopes), lengths = tilted(rows, vectors), np.full(len(rows), 0.3)
        for _ in range(_MOST_STEPS):
            steps = slopes[rows] @ covariance
            falls = np.vecdot(steps, slopes[rows])
            rows, steps, falls = (x[falls / 2 > _SETTLED] for x in (rows, steps, falls))
            if not len(rows):
                break
            trials = vectors[rows]
            trials[:, u] -= lengths[rows, None] * steps
            new_heights, new_slopes = tilted(rows, trials)
            is_kept = heights[rows] - new_heights > _ENOUGH * lengths[rows] * falls
            # The lowest point of a parabola through both ends gives the next length.
            bend = 2 * (new_heights - heights[rows] + lengths[rows] * falls)
            best = np.nan_to_num(lengths[rows] ** 2 * falls / np.maximum(bend, 1e-12))
            lengths[rows] = np.clip(best, lengths[rows] / 5, 1)
            kept = rows[is_kept]
            vectors[kept], heights[kept] = trials[is_kept], new_heights[is_kept]
            slopes[kept] = new_slopes[is_kept]
    return vectors


def _given_the_rest(covariance: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how the elements u move with each of the others, and their covariance given those."""
    sd = np.sqrt(np.diag(covariance))
    rest = ~u & (sd > 0)
    scaled = covariance[:, rest] / sd[rest]
    response = np.zeros((u.sum(), len(u)))
    response[:, rest] = scaled[u] @ np.linalg.pinv(scaled[rest] / sd[rest, None]) / sd[rest]
    return response, covariance[np.ix_(u, u)] - response @ covariance[:, u]

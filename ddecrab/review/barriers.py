"""Whether a soft barrier has moved the key results, and how far.

An optimum that touches the barrier is sought again without it; a quick fit, whose errors would then
empty the stock, takes one step that way. Draws are reweighted instead, which understates the move:
they say nothing of where the barrier has kept them from going. So a barrier as steep as a wall is
judged like a bound, by the draws that press on it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ddecrab.advice.key_results import KEY_LABELS, key_results
from ddecrab.advice.status import quantities
from ddecrab.inference.draws import Draws
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.inference.optimising.settling import drawn_errors
from ddecrab.inference.uncertainty import evenly_spaced
from ddecrab.messages import Message, warning
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Space
from ddecrab.models.protocols import Barred
from ddecrab.results.names import unit_of
from ddecrab.review.priors import Derived

_LEAST_SHIFT_SDS = 0.2
_LEAST_SHIFT = 0.01  # of the result itself, which may be known very closely
_LEAST_TOUCHING = 0.05  # of the draws. Fewer hardly move a median, and their weights are noise
_DESCRIBED_DRAWS = 10
_MOST_NAMED = 3


class Move(NamedTuple):
    name: str
    fitted: float
    without: float  # the barrier
    sd: float

    @property
    def matters(self) -> bool:
        least = max(_LEAST_SHIFT_SDS * self.sd, _LEAST_SHIFT * abs(self.fitted))
        return abs(self.without - self.fitted) > least


def barrier_warnings(
    model: Model,
    estimate: Estimate,
    derived: Derived,
    derive: Callable[[Draws], Any],
    optimizer: OptimizerSettings,
) -> tuple[Message, ...]:
    """Name the barrier if it has moved a key result. ``derive`` made ``derived``."""
    if not isinstance(model, Barred) or model.barrier_term not in derived["components"]:
        return ()
    term = derived["components"][model.barrier_term]
    penalty = term.rows if term.centre is None else np.atleast_1d(term.centre)
    share = np.mean(penalty > 0)
    if not np.isfinite(penalty).all() or share < _LEAST_TOUCHING:
        return ()

    if drawn_errors(model, estimate).any():
        effect = _listed(model, _stepped(model, derived, term.rows), ", or further")
    elif estimate.draws is None:
        free = optimise(model.without_barrier(), optimizer, 0, estimate.point, progress=False)
        there = derive(Draws.whole(model, Estimate(free.point)))
        if free.converged and there["lowest"].centre >= 0:
            effect = _listed(model, _refitted(model, derived, there), "")
        else:
            effect = "Without it, no optimum was found at which abundance stays above zero."
    elif model.barrier_is_wall:
        effect = f"Only a fit without it can say how far: {share:.0%} of the draws press on it."
    else:
        effect = _listed(model, _reweighted(model, derived, penalty), ", or further")
    if not effect:
        return ()

    touching = np.flatnonzero(penalty > 0)
    chosen = touching[evenly_spaced(len(touching), _DESCRIBED_DRAWS)]
    vectors = estimate.point if estimate.draws is None else estimate.draws
    params = Space.of(model.parameters).unflatten(vectors.reshape(-1, len(estimate.point))[chosen])
    reported = {
        name: own.rows[chosen] if own.centre is None else own.centre[None]
        for name, own in derived["parameters"].items()
    }
    barrier = model.barrier_at(params, reported)
    text = "{action}. That has moved the estimate. {effect} {remedy}"
    return (warning("barrier", text, effect=effect, **barrier._asdict()),)


def _key(model: Model, derived: Derived, part: str) -> dict[str, np.ndarray]:
    """Return the ``rows`` or the ``centre`` of each key result."""
    groups = {
        group: {name: getattr(own, part) for name, own in derived[group].items()}
        for group in ("series", "advice")
    }
    return key_results(model, groups)


def _refitted(model: Model, derived: Derived, there: Derived) -> list[Move]:
    fitted, slopes = (_key(model, derived, part) for part in ("centre", "rows"))
    return [
        Move(name, float(fitted[name]), float(value), float(np.linalg.norm(slopes[name])))
        for name, value in _key(model, there, "centre").items()
    ]


def _stepped(model: Model, derived: Derived, pushes: np.ndarray) -> list[Move]:
    """Take one Newton step. ``pushes`` are the barrier's slopes along the estimate's directions."""
    fitted, slopes = (_key(model, derived, part) for part in ("centre", "rows"))
    return [
        Move(name, float(x), float(x + slopes[name] @ pushes), float(np.linalg.norm(slopes[name])))
        for name, x in fitted.items()
    ]


def _reweighted(model: Model, derived: Derived, penalty: np.ndarray) -> list[Move]:
    """Compare medians. Weights are cut at √N times their mean, so that no one draw decides."""
    weights = np.exp(penalty - penalty.max())
    weights = np.minimum(weights, np.sqrt(len(weights)) * weights.mean())
    moves = []
    for name, draws in _key(model, derived, "rows").items():
        if np.isfinite(draws).all():
            low, median, high = np.quantile(draws, [0.16, 0.5, 0.84])
            without = np.quantile(draws, 0.5, weights=weights, method="inverted_cdf")
            moves.append(Move(name, median, float(without), (high - low) / 2))
    return moves


def _listed(model: Model, moves: list[Move], caution: str) -> str:
    """Say how the results that matter would move, or nothing if none does."""
    described, unit = quantities(model), unit_of(model)
    named = [
        f"{KEY_LABELS[move.name]} from {move.fitted:.3g} to {move.without:.3g}"
        + (f" {unit}" if described[move.name].unit == unit else "")
        for move in moves
        if move.matters
    ]
    if not named:
        return ""
    return f"Lifting it would take {', '.join(named[:_MOST_NAMED])}{caution}."

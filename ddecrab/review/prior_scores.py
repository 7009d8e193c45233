"""Where values lie in their priors, in NumPy alone: NumPyro's own methods would each compile."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ddecrab.models.base import Model, reported_names
from ddecrab.models.parameters.densities import Density

_SMALLEST = 1e-100
_LEAST_TAIL = 1e-300  # a value on its bound then has a finite score


class Marginal(NamedTuple):
    """One estimated element: rows of its values, its bounds, and its prior if it has its own."""

    parameter: str
    name: str
    values: np.ndarray
    lower: float
    upper: float
    scores: np.ndarray | None  # of the values in the prior; None if we know no prior of it
    reaches_zero: bool  # false where the prior's density vanishes at zero
    is_share: bool  # it could not exceed 1


def marginals(
    model: Model, params: Mapping[str, Any], reported: Mapping[str, Any]
) -> list[Marginal]:
    """List the estimated elements, from the fitted and the reported parameters by row."""
    found = []
    for name, spec in model.parameters.items():
        is_bounded = np.isfinite(spec.lower).any() or np.isfinite(spec.upper).any()
        is_given = name in params and params[name].shape[1:] == spec.shape
        if is_given and (is_bounded or name in model.priors):
            names = reported_names(model, name, spec.shape)
            own = _elements(
                name, names, params[name], spec.lower, spec.upper, model.priors.get(name)
            )
            free = np.broadcast_to(np.logical_and(spec.free, spec.lower < spec.upper), spec.shape)
            found += [element for element, is_free in zip(own, free.flat, strict=True) if is_free]
    for name, (spec, path, prior) in model.about.first_states.items():
        if prior:
            found += _elements(name, [name], reported[path][:, 0], spec.lower, spec.upper, prior)
    return found


def _elements(
    parameter: str, names: list[str], rows: np.ndarray, lower: Any, upper: Any, prior: Any
) -> list[Marginal]:
    lower, upper = (np.broadcast_to(bound, rows.shape[1:]) for bound in (lower, upper))
    scores = prior and normal_scores(prior, rows, lower, upper)
    columns = rows.reshape(len(rows), -1).T
    own_scores = [None] * len(names) if scores is None else scores.reshape(len(rows), -1).T
    kinds = np.broadcast_to(prior.kinds() if prior else "", rows.shape[1:])
    vanishing = ("lognormal", "log-uniform", "inverse-gamma-variance")
    return [
        Marginal(
            *(parameter, name, values, float(low), float(high)),
            scores=own if kind else None,
            reaches_zero=kind not in vanishing,
            is_share=kind == "beta",
        )
        for name, values, low, high, own, kind in zip(
            names, columns, lower.flat, upper.flat, own_scores, kinds.flat, strict=True
        )
    ]


def normal_scores(prior: Density, values: np.ndarray, lower: Any, upper: Any) -> np.ndarray:
    """Map values to the scale on which their prior, cut at its bounds, is a standard normal."""
    with np.errstate(all="ignore"):
        low, at, high = (prior.tails(np.asarray(x, float)) for x in (lower, values, upper))
        below, above = _mass_between(low, at), _mass_between(at, high)
        lesser = np.maximum(np.minimum(below, above) / (below + above), _LEAST_TAIL)
        return np.where(below < above, 1, -1) * ndtri(lesser)


def prior_quantiles(model: Model) -> dict[str, np.ndarray]:
    """Return each prior's 2.5%, 50% and 97.5% points within its bounds, by bisection."""
    found = {}
    for name, prior in model.priors.items():
        spec = model.parameters[name]
        wanted = ndtri(np.array([0.025, 0.5, 0.975])).reshape(3, *[1] * len(spec.shape))
        # On the scale of arcsinh, halving finds values of any size and sign to the same digits.
        ends = np.clip(np.broadcast_arrays(spec.lower, spec.upper, spec.start)[:2], -1e100, 1e100)
        low, high = np.arcsinh(ends / _SMALLEST)
        for _ in range(40):
            middle = (low + high) / 2 + 0 * wanted
            found[name] = _SMALLEST * np.sinh(middle)
            under = normal_scores(prior, found[name], spec.lower, spec.upper) < wanted
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        found[name] = np.where(np.equal(prior.kinds(), ""), np.nan, found[name])
    return found


def _mass_between(low: Any, high: Any) -> np.ndarray:
    """Subtract in the nearer tail, which keeps its digits."""
    return np.where(low[0] < 0.5, high[0] - low[0], low[1] - high[1])

"""Where values lie in their priors, in NumPy alone: NumPyro's own methods would each compile."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpyro import distributions
from scipy.special import betainc, gammainc, gammaincc, ndtr, ndtri

from ddecrab.models.base import Model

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
            names = model.element_names(name, spec.shape)
            own = _elements(
                name, names, params[name], spec.lower, spec.upper, model.priors.get(name)
            )
            free = np.broadcast_to(np.logical_and(spec.free, spec.lower < spec.upper), spec.shape)
            found += [element for element, is_free in zip(own, free.flat, strict=True) if is_free]
    # The yearly logistic model has a prior for its first state, which is no parameter of its own.
    if hasattr(model.data, "first_prior") and not model.settings.start_at_capacity:
        _, lower, upper = model.data.first
        found += _elements("b1", ["b1"], reported["b"][:, 0], lower, upper, model.data.first_prior)
    return found


def _elements(
    parameter: str, names: list[str], rows: np.ndarray, lower: Any, upper: Any, prior: Any
) -> list[Marginal]:
    lower, upper = (np.broadcast_to(bound, rows.shape[1:]) for bound in (lower, upper))
    scores = normal_scores(prior, rows, lower, upper)
    columns = rows.reshape(len(rows), -1).T
    own_scores = [None] * len(names) if scores is None else scores.reshape(len(rows), -1).T
    reaches_zero = not isinstance(prior, distributions.TransformedDistribution)
    is_share = isinstance(prior, distributions.Beta)
    return [
        Marginal(parameter, name, values, float(low), float(high), own, reaches_zero, is_share)
        for name, values, low, high, own in zip(
            names, columns, lower.flat, upper.flat, own_scores, strict=True
        )
    ]


def normal_scores(prior: Any, values: np.ndarray, lower: Any, upper: Any) -> np.ndarray | None:
    """Map values to the scale on which their prior, cut at its bounds, is a standard normal.

    Return None for a distribution that the settings do not offer.
    """
    with np.errstate(all="ignore"):
        low, at, high = (_tails(prior, np.asarray(x, float)) for x in (lower, values, upper))
        if at is None:
            return None
        below, above = _mass_between(low, at), _mass_between(at, high)
        lesser = np.maximum(np.minimum(below, above) / (below + above), _LEAST_TAIL)
        return np.where(below < above, 1, -1) * ndtri(lesser)


def _mass_between(low: Any, high: Any) -> np.ndarray:
    """Subtract in the nearer tail, which keeps its digits."""
    return np.where(low[0] < 0.5, high[0] - low[0], low[1] - high[1])


def _tails(prior: Any, x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the prior's mass below x, and above it."""

    def given(*names: str, of: Any = prior) -> list[np.ndarray]:
        return [np.asarray(getattr(of, name)) for name in names]

    match prior:
        case distributions.Normal() | distributions.LogNormal():
            centre, sd = given("loc", "scale")
            z = ((np.log(x) if isinstance(prior, distributions.LogNormal) else x) - centre) / sd
            return ndtr(z), ndtr(-z)
        case distributions.Cauchy():
            centre, scale = given("loc", "scale")
            return np.arctan2(scale, centre - x) / np.pi, np.arctan2(scale, x - centre) / np.pi
        case distributions.Uniform() | distributions.LogUniform():
            even: Any = np.log if isinstance(prior, distributions.LogUniform) else np.asarray
            low, high, x = map(even, (*given("low", "high"), x))
            return (x - low) / (high - low), (high - x) / (high - low)
        case distributions.Beta():
            below = betainc(*given("concentration1", "concentration0"), x)
            return below, 1 - below
        case distributions.TransformedDistribution(
            base_dist=distributions.Gamma() as precision, transforms=[_, root]
        ) if getattr(root, "exponent", None) == 0.5:  # an sd whose square is inverse gamma
            shape, rate = given("concentration", "rate", of=precision)
            return gammaincc(shape, rate / x**2), gammainc(shape, rate / x**2)
    return None

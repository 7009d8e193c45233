"""Refuses a prior that contradicts its own bounds, which is the mark of a slip in units, and
bounds that a parameter cannot have.

This is no part of building a model, since fits stored with such a prior must still open.
"""

import math

import numpy as np

from ddecrab.errors import InputError
from ddecrab.models.base import Model
from ddecrab.models.parameters.statements import Statement

_HALF_PRIOR_SLACK = 0.25  # of its sd or scale


def require_centres_within_bounds(model: Model, source: str) -> None:
    for table, key, prior in model.settings.statements():
        own = model.parameters.get(key.partition("[")[0])
        lower, upper = (np.min(own.lower), np.max(own.upper)) if own else (0.0, math.inf)
        if prior.relative or not own or "[" in key:
            floor = -math.inf if lower < 0 else 0.0
            lower = floor if prior.lower is None else max(floor, prior.lower)
            upper = math.inf if prior.upper is None else prior.upper
        if not prior.fixed:
            require_centre_within(f"In {source}: {table}.{key}", prior, lower, upper)


def require_centre_within(where: str, prior: Statement, lower: float, upper: float) -> None:
    """The bounds are in the unit of the prior's centre."""
    centre = prior.mean if prior.median is None else prior.median
    # Flat and J-shaped priors have no centre.
    if prior.a and prior.b and min(prior.a, prior.b) > 1:
        centre = prior.a / (prior.a + prior.b)
    if prior.shape and prior.scale and prior.shape > 1:
        centre = math.sqrt(prior.scale / prior.shape)
    # A half-normal or half-Cauchy is often held just off zero.
    slack = _HALF_PRIOR_SLACK * (prior.sd or prior.scale or 0.0) * (centre == 0)
    if centre is not None and not lower - slack <= centre <= upper:
        side, bound = ("below its lower", lower) if centre < lower else ("above its upper", upper)
        raise InputError(
            f"{where} is centred on {centre:g}, {side} bound of {bound:g}, so the estimate would "
            "pile up on that bound. Give the centre and the bounds in the same unit, or move one "
            "of them."
        )


def require_shares_within_one(model: Model, source: str) -> None:
    for name, own in model.parameters.items():
        if own.is_share and (np.any(own.lower < 0) or np.any(own.upper > 1)):
            raise InputError(
                f"In {source}: {name} must be from 0 to 1. Give it bounds within those."
            )

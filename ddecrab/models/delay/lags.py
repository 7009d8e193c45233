"""Lags that are estimated: how a setting states one, and the bounds for which steps are planned."""

from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag

from ddecrab import dde
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.parameters.statements import Statement, StatementError

LONGEST_YEARS = 50
Term = float | str  # in the equations: a constant, or the name of a parameter


def _bounded(prior: Statement) -> Statement:
    if not prior.dist or prior.fixed or prior.relative or prior.lacks_centre:
        raise ValueError(
            'give a number, or a whole prior, as in { dist = "uniform", lower = 6, upper = 10 }'
        )
    if not 0 < (prior.lower or 0) < (prior.upper or 0) <= LONGEST_YEARS:
        raise ValueError(
            f"the prior of a lag needs the bounds lower and upper, from over 0 to {LONGEST_YEARS}"
        )
    return prior


Lag = Annotated[
    Annotated[float, Field(ge=0, le=LONGEST_YEARS), Tag("number")]
    | Annotated[Statement, AfterValidator(_bounded), Tag("prior")],
    Discriminator(lambda x: "prior" if isinstance(x, Mapping | Statement) else "number"),
]


def lag_terms(lags: Mapping[str, float | Statement], name_all: bool = False) -> dict[str, Term]:
    """Return each lag as the equations take it. One that has a prior goes by its name."""
    return {k: k if name_all or isinstance(x, Statement) else x for k, x in lags.items()}


def lag_in(term: Term, p: Mapping[str, Any]) -> Any:
    return p[term] if isinstance(term, str) else term


def shapes_of(*lags: Term) -> dict[str, tuple[int, ...]]:
    """Return the entries that these lags add to the parameters of a system."""
    return {lag: () for lag in lags if isinstance(lag, str)}


def planned_bounds(
    system: dde.System, parameters: Mapping[str, Parameter], step_years: float
) -> list[tuple[float, float]]:
    """Return the shortest and longest of each lag that is made of parameters.

    One that is fixed without bounds may still be swept, so it is planned for any value that the
    step allows.
    """
    ends, is_open = [], False
    for name, is_in_lag in system.is_in_lags.items():
        if not np.any(is_in_lag):
            ends += [(1.0,)] * np.size(is_in_lag)
            continue
        own = parameters[name]
        fields = np.broadcast_arrays(is_in_lag, own.free, own.start, own.lower, own.upper)
        for is_used, is_free, start, *bounds in zip(*map(np.ravel, fields), strict=True):
            is_bounded = np.isfinite(bounds).all()
            if is_used and is_free and not is_bounded:
                raise StatementError(
                    f"{name} is a lag, so its prior needs the bounds lower and upper, as in "
                    '{"dist": "uniform", "lower": 0.5, "upper": 5}.'
                )
            ends.append(tuple(bounds) if is_used and is_bounded else (start,))
            is_open |= is_used and not is_bounded
    corners = np.array([system.lags_given(x) for x in product(*ends)])[:, system.moving_lags]
    if not (corners > 0).all():
        names = " and ".join(name for name, x in system.is_in_lags.items() if np.any(x))
        raise StatementError(
            f"the lag made of {names} can be {corners.min():g}, but no step may exceed a lag. "
            "Keep it, and its lower bound, above zero: at 0.1, say."
        )
    if is_open:
        return [(min(own.min(), step_years), np.inf) for own in corners.T]
    return [(own.min(), own.max()) for own in corners.T]

"""The soft barriers that steer an estimate: what each acts on, and the model without it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ddecrab.models.base import Model
from ddecrab.models.delay.model import SolvedModel
from ddecrab.models.parameters.space import Params
from ddecrab.models.relatives import changed
from ddecrab.runtime.compiling import compiled

TERMS = ("positivity", "soft_bounds")  # in a model's objective
WALLS = ("soft_bounds",)  # those so steep that no draw gets far beyond them
_LEAST_SHARE = 0.1  # of the strongest push, for a state to be named


class Barrier(NamedTuple):
    action: str  # what it does, with its settings
    remedy: str


def lifted(model: Model) -> Model:
    """Return the same model, with its barrier at zero."""
    if isinstance(model, SolvedModel):  # this way needs no new compilation
        data = model.data
        return changed(model, data=data._replace(exposure_years=0 * data.exposure_years))
    settings = model.settings.model_copy(update={"soft_b": None, "soft_sigma_p": None})
    return changed(model, settings=settings)


def barrier_at(model: Model, params: Params, reported: Mapping[str, Any]) -> Barrier:
    """Describe the barrier as these draws meet it. They are stacked on a leading axis."""
    if isinstance(model, SolvedModel):
        return _positivity(model, params)
    return _soft_bounds(model, reported)


def _positivity(model: SolvedModel, params: Params) -> Barrier:
    quick, count = model.quick(), len(next(iter(params.values())))
    push = sum(
        np.abs(_push(quick, {name: x[draw] for name, x in params.items()})) for draw in range(count)
    )
    by_state = np.sum(push, axis=0)
    names = np.array([name.lstrip(":") for name in model.layout.states])
    named = ", ".join(names[by_state >= _LEAST_SHARE * by_state.max()])
    year = int(model.data.fitting.times[np.argmax(np.sum(push, axis=1))])
    level = model.settings.positivity.level
    return Barrier(
        f"The positivity barrier pushes up the state {named}, most of all in {year}, where it is "
        f"under positivity.level = {level:g} of K",
        "If the state can really be so low, lower positivity.level.",
    )


@compiled()
def _push(model: SolvedModel, params: Params) -> Array:
    """Return the slope of the barrier along each state [time, state]."""
    states = model.states(params, model.data.fitting, model.data.landed)
    return jax.grad(lambda u: model.expected(params, u).terms["positivity"])(states)


def _soft_bounds(model: Model, reported: Mapping[str, Any]) -> Barrier:
    settings, held, names = model.settings, [], []
    if settings.soft_b:
        (low, high), b = settings.soft_b, reported["b"][:, model.years <= model.last_year]
        sides = [f"over {low:g}"] if (b < low).any() else []
        sides += [f"under {high:g}"] if (b > high).any() else []
        if sides:
            held.append(f"b, the biomass over K, {' and '.join(sides)} (soft_b)")
            names.append("soft_b")
    if settings.soft_sigma_p and (reported["sigma_p"] > settings.soft_sigma_p).any():
        held.append(f"sigma_p under {settings.soft_sigma_p:g} (soft_sigma_p)")
        names.append("soft_sigma_p")
    return Barrier(
        f"A soft barrier holds {', and '.join(held)}",
        f"If you cannot defend that limit, widen {' and '.join(names)}.",
    )

"""What a fitted assessment tells a rule."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from ddecrab.advice import status
from ddecrab.advice.loop import View, with_tiers
from ddecrab.inference.draws import Draws
from ddecrab.inference.estimate import Estimate
from ddecrab.models.base import Model
from ddecrab.models.outputs import BIOMASS
from ddecrab.models.parameters.space import Params, Space
from ddecrab.models.protocols import Tiered
from ddecrab.models.size.dynamics import Outlook
from ddecrab.runtime.compiling import compiled

_DRAWS = 400  # of a sampled assessment, for its medians


@compiled()
def _belief(model: Model, params: Params) -> tuple[Array, Array | None, dict[str, Array], Any]:
    biomass_kt = model.series(params, 1.0)[BIOMASS]
    points = status.reference_points(model, params)
    if not isinstance(model, Tiered):
        return biomass_kt, model.coming_biomass_kt(params), points, None
    return biomass_kt, None, points, model.outlook(params, model.history(params))


@compiled()
def _advice_year(model: Tiered, outlook: Outlook, F: Array) -> tuple[Array, Array]:
    run = model.run(outlook, outlook.advice_year.fished_at(F))
    return model.mature_biomass_kt(run), model.landed_kt(run)


def view_of(model: Model, estimate: Estimate, last_real_year: int) -> View:
    """Return the values at the optimum, or else their posterior medians."""
    vectors, space = estimate.point[None], Space.of(model.parameters)
    if estimate.draws is not None:
        vectors = Draws.some(model, estimate, _DRAWS).vectors
    beliefs = [_belief(model, space.unflatten(vector)) for vector in vectors]
    medians = jax.tree.map(lambda *x: np.median(x, axis=0), *(own[:3] for own in beliefs))
    (biomass_kt, coming_kt, points), outlook = medians, beliefs[0][3]
    past_kt = biomass_kt[model.years <= model.last_year]
    points = with_tiers(points, biomass_kt[model.years <= last_real_year])
    return View(
        biomass_kt=float(past_kt[-1] if coming_kt is None else coming_kt),
        past_biomass_kt=past_kt,
        points={name: float(x) for name, x in points.items()},
        by_size=outlook is not None,
        forecast=None if outlook is None else partial(_advice_year, model, outlook),
        is_ahead=coming_kt is not None,
    )

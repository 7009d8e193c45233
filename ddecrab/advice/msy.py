"""Does fishing at F_MSY lead to B_MSY? A formula gives both, and the projection is its check."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from ddecrab.inference.uncertainty import Spread
from ddecrab.messages import Message, warning
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Model
from ddecrab.models.harvest import MOST_SHARE, Harvest
from ddecrab.models.parameters.space import Params, Space
from ddecrab.runtime.compiling import compiled

_YEARS = 100
_LAST_YEARS = 10  # are averaged, since a stock with a lag may cycle
_SAME_BIOMASS = 0.05
_MANY_DRAWS = 0.1


@compiled()
def _at_f_msy(model: Model, params: Params) -> AnyArray:
    points, every_year = model.reference_points(params), jnp.ones(_YEARS)
    harvest = Harvest(points["f_msy"] * every_year, every_year > 0, jnp.ones(()), every_year, True)
    return model.project(params, harvest, None).biomass_kt / points["b_msy_kt"]


def settled_over_b_msy(model: Model, vector: np.ndarray) -> float:
    """Return the B/B_MSY to which F_MSY leads at these parameters, without errors."""
    ready = model.quick().ready_to_project(_YEARS)
    course = np.asarray(_at_f_msy(ready, Space.of(model.parameters).unflatten(vector)))
    return float(np.mean(np.nan_to_num(course[-_LAST_YEARS:]).clip(0)))


def msy_warnings(
    model: Model, diagnostics: Mapping[str, float], derived: Mapping[str, Mapping[str, Spread]]
) -> list[Message]:
    """Say why F_MSY does not lead to B_MSY, if it does not."""
    if "settled_over_b_msy" not in diagnostics:
        return []
    settled, about = diagnostics["settled_over_b_msy"], model.about
    f_msy = derived["advice"]["f_msy"]
    drawn = f_msy.rows if f_msy.scores is None else f_msy.at(f_msy.scores, positive=True)
    too_high = np.mean(drawn > MOST_SHARE)
    if about.biomass_precedes_catch and too_high > _MANY_DRAWS:
        text = (
            "MSY cannot be taken in {share:.0%} of the draws: their F_MSY asks for more than "
            "{most:.0%} of the biomass that is there when the fishery opens. Projections stop at "
            "that share. Check the prior of r, and the shape."
        )
        return [warning("msy_cannot_be_taken", text, share=too_high, most=MOST_SHARE)]
    if abs(settled - 1) <= _SAME_BIOMASS:
        return []
    reason = (
        "The formula for MSY assumes a fishery that is spread evenly over the year, in a stock "
        "that has settled. This one has a season, and its biomass is read on one date."
    )
    if abs(about.msy_over_best - 1) > _SAME_BIOMASS:
        reason = (
            "MSY and B_MSY are for the best habitat on record, and the last habitat is "
            f"{about.msy_over_best:.0%} of that."
        )
    elif about.has_habitat or about.forcings:
        reason = (
            "The formula for MSY takes no account of habitat or other forcing, which stays at its "
            "last value. It also assumes a fishery that is spread evenly over the year."
        )
    text = (
        "Even without errors, fishing at F_MSY leads in {years} years to {settled:.2f} times "
        "B_MSY. {reason}"
    )
    return [warning("f_msy_misses_b_msy", text, years=_YEARS, settled=settled, reason=reason)]

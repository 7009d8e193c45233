"""What the two logistic models share: Schaefer's curve, its parameters, and indices of biomass."""

import numpy as np
import pandas as pd
from jax import Array

from ddecrab.models.base import Model, Quantity, surveyed
from ddecrab.models.observation.index import Index, survey_rows
from ddecrab.models.parameters import Parameter, Params
from ddecrab.models.scale import scale_to_index


def prepare_production(model: Model, **more: Parameter) -> pd.DataFrame:
    """Give a model its indices and the parameters K, r, q, sigma_o, ``more`` and b1."""
    rows = survey_rows(model.stock, model.whole, ["biomass"])
    first = Parameter(np.array(0.8), lower=0, scale=1.0)  # biomass over K as the first year starts
    r = {"r": Parameter(0.4, lower=0)}
    scale_to_index(model, Index.of(rows, model.settings), r, 1.0, **more, b1=first)
    model.about.parameter_units = {"K": "kt", "r": "per year"}
    return rows


def quantities(survey_times: pd.Series) -> dict[str, Quantity]:
    return {
        "harvest_rate": Quantity("Catch over biomass", "per year"),
        "surveyed_biomass_kt": surveyed("kt", survey_times),
    }


def reference_points(params: Params) -> dict[str, Array]:
    K, r = params["K"], params["r"]
    return {"k_kt": K, "msy_kt": r * K / 4, "b_msy_kt": K / 2, "f_msy": r / 2}

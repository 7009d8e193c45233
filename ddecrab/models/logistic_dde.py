"""The continuous logistic model, with landings at their own times: b' = r b (1 - b(t - lag)/H)."""

from functools import cache
from typing import Any, Self

import numpy as np
from jax import Array
from pydantic import Field

from ddecrab import dde
from ddecrab.models import production
from ddecrab.models.base import Prediction
from ddecrab.models.delay import DelayModel, DelaySettings, Inputs
from ddecrab.models.parameters import Params
from ddecrab.models.production import BiomassIndices, ErrorSettings, ProductionPriors


class LogisticDelaySettings(DelaySettings, ErrorSettings):
    priors: ProductionPriors
    lag_years: float = Field(default=0.0, ge=0, le=50)


@cache
def system(lag_years: float) -> dde.System:
    def logistic(b: Any, past: Any, H: Any, p: Any) -> list[Any]:
        # A stock that landings took below zero stays there, and does not blow up.
        return [p["r"] * dde.maximum(b[0], 0) * (1 - past(lag_years)[0] / H[0])]

    return dde.System(logistic, states=1, parameters={"r": ()}, forcings=1)


class LogisticDelay(BiomassIndices, DelayModel):
    title = "Continuous logistic model"
    settings_type = LogisticDelaySettings
    in_numbers = False
    habitat_stages = ("M1",)

    def prepare(self, like: Self | None) -> None:
        surveys = self.prepare_indices(
            like, b1=self.settings.priors.b1.resolved("b1", 0.8, unit=1.0)
        )
        self.prepare_solves(system(self.settings.lag_years), 0.0, surveys, like)
        self.quantities |= production.quantities(
            self.quantities["biomass_kt"], self.observations["time"]
        )

    def inputs(self, params: Params) -> Inputs:
        return Inputs(params, params["b1"], params["b1"], params["K"])

    def survey_term(self, params: Params, states: Array) -> Array:
        surveys = self.data.surveys
        return surveys.misfit(surveys.predict(params, states[:, 0], self.settings), self.settings)

    def predict(self, params: Params) -> Prediction:
        return self.data.surveys.predict(
            params, self.states_at_surveys(params)[:, 0], self.settings
        )

    def series(self, params: Params, fishing: Any) -> dict[str, Array]:
        yearly = super().series(params, fishing)
        return yearly | {"harvest_rate": yearly["catch_kt"] / yearly["biomass_kt"]}

    def starts(self, rng: np.random.Generator) -> list[Params]:
        """Start from stocks of several sizes, the largest of which no past catch can empty."""
        (typical,) = super().starts(rng)
        K, safe_kt = (
            self.parameters["K"],
            max(typical["K"], self.stock.catch_kt().sum() * 2 / typical["b1"]),
        )
        return [
            typical | {"K": np.minimum(kt, 0.99 * K.upper)}
            for kt in np.geomspace(typical["K"], safe_kt, 3)
        ]

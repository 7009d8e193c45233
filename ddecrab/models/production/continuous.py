"""The continuous logistic model, with landings at their own times: b' = r b (1 - b(t - lag)/H)."""

from functools import cache
from typing import Any

from jax import Array
from pydantic import Field

from ddecrab import dde
from ddecrab.models.delay.model import DelaySettings, Inputs, SolvedModel, Structure
from ddecrab.models.observation.index import IndexSettings
from ddecrab.models.parameters import Params
from ddecrab.models.production import curve


class LogisticDelaySettings(DelaySettings, IndexSettings):
    lag_years: float = Field(default=0.0, ge=0, le=50)


@cache
def system(lag_years: float) -> dde.System:
    def logistic(b: Any, past: Any, H: Any, p: Any) -> list[Any]:
        # A stock that landings took below zero stays there, and does not blow up.
        return [p["r"] * dde.maximum(b[0], 0) * (1 - past(lag_years)[0] / H[0])]

    return dde.System(logistic, states=1, parameters={"r": ()}, forcings=1)


class LogisticDelay(SolvedModel):
    title = "Continuous logistic model"
    settings_type = LogisticDelaySettings

    def prepare(self) -> None:
        rows = curve.prepare_production(self)
        structure = Structure(system(self.settings.lag_years), ("b",), ("b",), ("M1",))
        self.prepare_solves(structure, in_numbers=False)
        self.about.quantities |= curve.quantities(rows["time"])

    def inputs(self, params: Params) -> Inputs:
        return Inputs(params, params["b1"], params["b1"], params["K"])

    def seen(self, params: Params, states: Array) -> Array:
        return states[:, 0]

    def series(self, params: Params, fishing: Any) -> dict[str, Array]:
        yearly = super().series(params, fishing)
        return yearly | {"harvest_rate": yearly["catch_kt"] / yearly["biomass_kt"]}

    def details(self, params: Params) -> dict[str, Array]:
        return {"surveyed_biomass_kt": self.observed["surveys"].implied(params)}

    def reference_points(self, params: Params) -> dict[str, Array]:
        return curve.reference_points(params)

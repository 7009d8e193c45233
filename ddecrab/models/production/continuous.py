"""The continuous logistic model, with landings at their own times: b' = r b (1 - b(t - lag)/H)."""

from functools import cache
from typing import Any

from jax import Array
from pydantic import Field

from ddecrab import dde
from ddecrab.models.base import Expected, Harvest
from ddecrab.models.delay import yearly
from ddecrab.models.delay.model import DelaySettings, Inputs, SolvedModel, Structure
from ddecrab.models.delay.timetable import Habitat
from ddecrab.models.observation.index import IndexSettings
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.parameters import Parameter, Params
from ddecrab.models.production import curve
from ddecrab.models.statements import Statement

_PROCESS_PRIOR = Statement(dist="lognormal", median=0.1, sd=0.75)  # as in the yearly model


class LogisticDelaySettings(DelaySettings, IndexSettings):
    lag_years: float = Field(default=0.0, ge=0, le=50)
    process_error: bool = False  # a yearly error in the rate of growth


@cache
def system(lag_years: float, process_error: bool = False) -> dde.System:
    def logistic(b: Any, past: Any, forcing: Any, p: Any) -> list[Any]:
        H, ε = forcing if process_error else (*forcing, 0)
        # A stock that landings took below zero stays there, and does not blow up.
        return [dde.maximum(b[0], 0) * (p["r"] * (1 - past(lag_years)[0] / H) + ε)]

    return dde.System(logistic, states=1, parameters={"r": ()}, forcings=1 + process_error)


class LogisticDelay(SolvedModel):
    title = "Continuous logistic model"
    settings_type = LogisticDelaySettings

    def prepare(self) -> None:
        settings, years, more = self.settings, self.years, {}
        if settings.process_error:
            entry = settings.statement("sigma_p")
            if not (entry.dist or entry.fixed):
                entry = _PROCESS_PRIOR.model_copy(update=entry.model_dump(exclude_defaults=True))
                given = settings.parameters | {"sigma_p": entry}
                self.settings = settings.model_copy(update={"parameters": given})
            z = Parameter(0.0 * years, free=years <= self.last_year, index=years.tolist())
            more = {"sigma_p": Parameter(0.1, lower=0, scale=1.0, searched=False), "z": z}
        rows = curve.prepare_production(self, **more)
        forcing: Any = (Habitat("M1"), *[yearly.knots(years)] * settings.process_error)
        equations = system(settings.lag_years, settings.process_error)
        self.prepare_solves(Structure(equations, ("b",), (("b",),), forcing), in_numbers=False)
        self.about.quantities |= curve.quantities(rows["time"])
        self.about.has_process_error = settings.process_error

    def expect(self, params: Params) -> Expected:
        seen, terms = super().expect(params)
        process = {"process": normal(params["z"])} if self.settings.process_error else {}
        return Expected(seen, {**terms, **process})

    def yearly_forcing(self, params: Params) -> Array | None:
        return params["sigma_p"] * params["z"][:, None] if self.settings.process_error else None

    def extended(self, params: Params, harvest: Harvest, key: Array | None) -> Params:
        if not self.settings.process_error:
            return params
        return params | {"z": yearly.continued(params["z"], len(harvest.level), key)}

    def inputs(self, params: Params) -> Inputs:
        return Inputs(params, params["b1"], params["b1"], params["K"])

    def seen(self, params: Params, states: Array) -> Array:
        return states[:, 0]

    def series(self, params: Params, fishing: Any) -> dict[str, Array]:
        own = super().series(params, fishing)
        return own | {"harvest_rate": own["catch_kt"] / own["biomass_kt"]}

    def details(self, params: Params) -> dict[str, Array]:
        return {"surveyed_biomass_kt": self.observed["surveys"].implied(params)}

    def reference_points(self, params: Params) -> dict[str, Array]:
        return curve.reference_points(params)

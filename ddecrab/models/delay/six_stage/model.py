"""The six-stage model: its settings, parameters, surveys and starting points."""

from dataclasses import replace
from typing import Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat

from ddecrab.models.base import Quantity, surveyed
from ddecrab.models.delay.model import DelaySettings, Inputs, SolvedModel, Structure
from ddecrab.models.delay.six_stage import equations
from ddecrab.models.delay.timetable import Habitat
from ddecrab.models.observation.index import survey_rows
from ddecrab.models.observation.scaled_index import ScaledIndex
from ddecrab.models.parameters.scale import capacity_guess_kt
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.parameters.statements import stated
from ddecrab.models.relatives import changed
from ddecrab.stocks import STAGES, check_catch_scale
from ddecrab.stocks.index import KG_PER_KT

_STAGE_LABELS = (
    "M1, fishable males",
    "M2, recruits (instar 12)",
    "M3, instar 11",
    "M4, instar 10",
    "M5, instar 9",
    "F, mature females",
)
_STARTS = 4
_SKETCH_POINTS = 4


class SixStageSettings(DelaySettings):
    moult_lag_years: float = Field(default=1.0, ge=0, le=50)
    birth_lags_years: tuple[NonNegativeFloat, ...] = Field(
        default=(8.0,), min_length=1, max_length=12
    )
    spin_up_years: float = Field(default=10.1, ge=0, le=500)
    history: NonNegativeFloat = 0.5  # every u before the spin-up
    scaling: Literal["range", "maximum"] = "range"
    sigma_spread: float = Field(default=0.25, ge=0, le=1)  # the sd of ln σ about ln CV
    default_cv: PositiveFloat = 0.25  # for surveys that come without an sd


class SixStage(SolvedModel):
    title = "Six-stage delay model"
    settings_type = SixStageSettings
    methods = ("nuts",)  # the posterior is too skewed for a normal approximation

    def prepare(self) -> None:
        settings, stock, about = self.settings, self.stock, self.about
        rows = survey_rows(stock, self.whole, STAGES)
        index, c = ScaledIndex.of(
            rows, settings.scaling, settings.default_cv, settings.sigma_spread
        )
        self.observed, about.has_prior = {"surveys": index}, True

        kt_per_crab = stock.mean_weight_kg(stock.years).mean() / KG_PER_KT
        crab, lags = (
            capacity_guess_kt(self, settings.capacity_kt) / kt_per_crab,
            settings.birth_lags_years,
        )
        own = {
            "K": Parameter(np.full(6, crab), lower=0),
            "m": Parameter(np.ones(6)),
            "c": Parameter(c, scale=1.0),
            "b": Parameter(np.full((2, len(lags)) if lags[1:] else 2, 1 / len(lags)), lower=0),
            "omega": Parameter(np.ones(6), lower=0),
            "psi": Parameter(np.ones(6), lower=0),
            "v": Parameter(np.ones(4), lower=0),
            "u0": Parameter(np.full(6, 0.5), lower=0),
        }
        self.parameters, self.priors = stated(own, settings)
        check_catch_scale(stock, self.parameters["K"].start[0] * kt_per_crab)

        system = equations.system(settings.moult_lag_years, lags, settings.positivity.enabled)
        structure = Structure(
            system, states=STAGES, fished=(("M1",),), forcing=tuple(map(Habitat, STAGES))
        )
        self.prepare_solves(structure, in_numbers=True, spin_up_years=settings.spin_up_years)

        about.parameter_units = {"K": "crab"} | dict.fromkeys(
            ("b", "omega", "psi", "v"), "per year"
        )
        about.quantities["surveyed_biomass_kt"] = surveyed("kt", rows["time"])
        for stage, label in zip(STAGES, _STAGE_LABELS, strict=True):
            about.quantities[f"numbers_{stage}"] = Quantity(label, "crab", {}, "Numbers by stage")
            about.quantities[f"surveyed_numbers_{stage}"] = surveyed("crab", rows["time"])
        if bare := int((rows["sd"].isna() & rows["value"].notna()).sum()):
            about.warnings += (
                f"{bare} survey values have no sd, and take a CV of {settings.default_cv}.",
            )
        if unseen := [stage for stage in STAGES if stage not in set(rows["measures"])]:
            about.warnings += (
                f"No survey sees {', '.join(unseen)}: priors and other stages decide them.",
            )

    def inputs(self, params: Params) -> Inputs:
        K = params["K"]
        rates = params | {"a": K[1:] / K[:-1], "b": params["b"].reshape(2, -1)}
        return Inputs(rates, params["u0"], jnp.full(6, self.settings.history), K[0])

    def seen(self, params: Params, states: Array) -> Array:
        return states

    def stage_series(self, params: Params, states: Array) -> dict[str, Array]:
        return {f"numbers_{stage}": params["K"][i] * states[:, i] for i, stage in enumerate(STAGES)}

    def details(self, params: Params) -> dict[str, Array]:
        index = self.observed["surveys"]
        crab = jnp.where(index.stage > 0, index.implied(params)[:, None] * params["K"], jnp.nan)
        return {f"surveyed_numbers_{name}": crab[:, i] for i, name in enumerate(STAGES)} | {
            "surveyed_biomass_kt": crab[:, 0] * self.data.surveyed_kt_per_unit[:, 0]
        }

    def sketch(self) -> Self:
        rough = replace(self.observed["surveys"], points=_SKETCH_POINTS)
        return changed(super().sketch(), observed={"surveys": rough})

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        """Return equilibria under the mean catch. Almost all draws from the prior blow up."""
        stock, u = self.stock, 0.5
        crab_per_year = np.bincount(
            stock.tables["landings"]["year"] - stock.years[0], stock.landed_numbers()
        )
        H = np.min(self.data.fitting.forcing, axis=0) / 2 + 0.5

        starts: list[dict[str, Any]] = []
        for _ in range(_STARTS):
            # Quick moulting makes the equilibrium oscillate, so start slower than the prior.
            v = typical["v"] * rng.uniform(0.4, 0.8, 4)
            W = typical["omega"] * u + typical["psi"] * u**2 / H
            K = [max(typical["K"][0], 4 * crab_per_year.max()) * rng.uniform(1, 1.3)]
            outflow = np.append(crab_per_year.mean() / K[0], v * u)
            for i in range(4):
                K.append(K[i] * (W[i] + outflow[i]) / (v[i] * u))
            births = np.array([W[4] + outflow[4], W[5]]) / u
            b = (typical["b"].T / typical["b"].reshape(2, -1).sum(axis=1) * births).T
            own = {"K": np.array([*K, K[4]]), "v": v, "b": b, "u0": np.full(6, u)}
            starts.append(typical | own)
        return starts

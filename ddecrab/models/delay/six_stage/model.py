"""The six-stage model: its settings, parameters, surveys and starting points."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from ddecrab.models.base import Values
from ddecrab.models.delay.dynamics import Dynamics, Formula, Habitat, Inputs
from ddecrab.models.delay.fisheries import Fishery
from ddecrab.models.delay.lags import Lag, lag_terms
from ddecrab.models.delay.model import DelayOnStock
from ddecrab.models.delay.settings import DelaySettings
from ddecrab.models.delay.six_stage import equations
from ddecrab.models.observation.index import survey_rows
from ddecrab.models.observation.likelihoods import log_sd
from ddecrab.models.observation.scaled_index import ScaledIndex
from ddecrab.models.outputs import SURVEYED_BIOMASS, Quantity, surveyed
from ddecrab.models.parameters.scale import capacity_guess_kt, check_capacity_in_crab
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.parameters.statements import Statement, stated
from ddecrab.models.relatives import changed
from ddecrab.stocks import STAGES, Stock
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
_SETTLING_YEARS = 200.0


class SixStageSettings(DelaySettings):
    moult_lag_years: Lag = 1.0
    birth_lags_years: tuple[Lag, ...] = Field(default=(8.0,), min_length=1, max_length=12)
    spin_up_years: float = Field(default=10.1, ge=0, le=500)
    history: NonNegativeFloat = 0.5  # every u before the spin-up
    scaling: Literal["range", "maximum"] = "range"
    sigma_spread: float = Field(default=0.25, ge=0, le=1)  # the sd of ln σ about ln CV
    default_cv: PositiveFloat = 0.25  # for surveys that come without an sd

    @field_validator("birth_lags_years", mode="before")
    @classmethod
    def _one_is_a_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, Mapping | int | float) else given

    @property
    def lags(self) -> dict[str, float | Statement]:
        births = self.birth_lags_years
        ends = [f"_{number + 1}" for number in range(len(births))] if births[1:] else [""]
        by_name = {f"birth_lags_years{end}": x for end, x in zip(ends, births, strict=True)}
        return {"moult_lag_years": self.moult_lag_years} | by_name


def dynamics(settings: SixStageSettings, name_lags: bool = False) -> Dynamics:
    moult, *births = lag_terms(settings.lags, name_lags).values()
    return Dynamics(
        system=equations.system(moult, tuple(births), settings.positivity.enabled),
        states=STAGES,
        fisheries=(Fishery(("M1",)),),
        forcing=tuple(map(Habitat, STAGES)),
        inputs=Formula(_inputs, (settings.history,)),
        in_numbers=True,
    )


def _inputs(history: float, params: Params) -> Inputs:
    K = params["K"]
    rates = params | {"a": K[1:] / K[:-1], "b": params["b"].reshape(2, -1)}
    return Inputs(rates, params["u0"], jnp.full(6, history), K[0])


class SixStage(DelayOnStock[None]):
    title = "Six-stage delay model"
    settings_type = SixStageSettings
    methods = ("nuts",)  # the posterior is too skewed for a normal approximation
    reads = "stages"
    settings: SixStageSettings

    def prepare(self) -> None:
        settings, stock, about = self.settings, self.stock, self.about
        rows = survey_rows(stock, self.whole, STAGES)
        index, c = ScaledIndex.of(
            rows, settings.scaling, settings.default_cv, settings.sigma_spread
        )
        self.observed, about.has_prior = {"surveys": index}, True

        kt_per_crab = stock.mean_weight_kg(stock.years).mean() / KG_PER_KT
        crab = capacity_guess_kt(self, settings.capacity_kt) / kt_per_crab
        lags = settings.birth_lags_years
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
        check_capacity_in_crab(stock, self.parameters["K"].start[0], kt_per_crab)

        self.prepare_solves(dynamics(settings), settings.spin_up_years)

        about.parameter_units = {"K": "crab"} | dict.fromkeys(
            ("b", "omega", "psi", "v"), "per year"
        )
        about.quantities[SURVEYED_BIOMASS] = surveyed("kt", rows["time"])
        for key, label in zip(self.state_keys, _STAGE_LABELS, strict=True):
            about.quantities[key] = Quantity(label, "crab", figure="Numbers by stage")
            about.quantities[key._replace(view="surveyed")] = surveyed("crab", rows["time"])
        if bare := int((rows["sd"].isna() & rows["value"].notna()).sum()):
            text = "{count} survey values have no sd, and take a CV of {cv}."
            about.warn("default_cv", text, count=bare, cv=settings.default_cv)
        if unseen := [stage for stage in STAGES if stage not in set(rows["measures"])]:
            text = "No survey sees {stages}: priors and other stages decide them."
            about.warn("unseen_stages", text, stages=", ".join(unseen))

    def with_named_lags(self) -> Dynamics:
        return dynamics(self.settings, name_lags=True)

    @classmethod
    def surveys_of(cls, settings: Any) -> list[tuple[str, str, str]]:
        return [(stage, stage, "crab") for stage in STAGES]

    @classmethod
    def settings_without_stock(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """From an arbitrary start the stages swing below zero for decades, so let them settle."""
        keys = [key.partition("[")[0] for key in given.get("parameters", {})]
        return {} if "u0" in keys or "history" in given else {"spin_up_years": _SETTLING_YEARS}

    def drawn_surveys(self, params: Params, seen: Any, rng: np.random.Generator) -> dict[str, Any]:
        """Count the crab. The fit's own errors are normal, and would give negative counts."""
        crab = np.sum(self.observed["surveys"].stage * seen * params["K"], axis=1)
        cv = self.settings.default_cv
        counts = np.maximum(crab, 0) * rng.lognormal(-(log_sd(cv) ** 2) / 2, log_sd(cv), len(crab))
        return {"value": counts, "sd": np.where(counts > 0, cv * counts, np.nan)}

    def settings_to_refit(self, simulated: Stock) -> dict[str, Any]:
        """Those counts are in proportion to the crab, and the largest is a guess of K."""
        counts = simulated.tables["indices"].query("measures == 'M1'")["value"]
        guess_kt = float(counts.max() * self.data.mean_kt_per_unit[0])
        c = {"dist": "normal", "mean": 0.0, "sd": 0.1}
        return {"scaling": "maximum", "capacity_kt": guess_kt, "priors": {"c": c}}

    def seen(self, params: Params, states: Array) -> Array:
        return states

    def details(self, params: Params) -> Values:
        index = self.observed["surveys"]
        crab = jnp.where(index.stage > 0, index.implied(params)[:, None] * params["K"], jnp.nan)
        found = {key._replace(view="surveyed"): crab[:, i] for i, key in enumerate(self.state_keys)}
        return found | {SURVEYED_BIOMASS: crab[:, 0] * self.data.surveyed_kt_per_unit[:, 0]}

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

"""The six-stage model: its settings, priors, likelihood and starting points."""

from typing import Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.hermite_e import hermegauss
from pydantic import Field, NonNegativeFloat, PositiveFloat

from ddecrab.models.base import Prediction, Quantity
from ddecrab.models.delay import DelayModel, DelaySettings, Inputs
from ddecrab.models.parameters import Params
from ddecrab.models.priors import Prior, resolve_all
from ddecrab.models.scale import capacity_guess_kt
from ddecrab.models.six_stage import equations, observation
from ddecrab.models.surveys import survey_rows, surveyed
from ddecrab.settings import Settings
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


class Priors(Settings):
    K: Prior
    m: Prior
    c: Prior
    b: Prior
    omega: Prior
    psi: Prior
    v: Prior
    u0: Prior


class SixStageSettings(DelaySettings):
    priors: Priors
    moult_lag_years: float = Field(default=1.0, ge=0, le=50)
    birth_lags_years: tuple[NonNegativeFloat, ...] = Field(
        default=(8.0,), min_length=1, max_length=12
    )
    spin_up_years: float = Field(default=10.1, ge=0, le=500)
    history: NonNegativeFloat = 0.5  # every u before the spin-up
    scaling: Literal["range", "maximum"] = "range"
    sigma_spread: float = Field(default=0.25, ge=0, le=1)  # the sd of ln σ about ln CV
    default_cv: PositiveFloat = 0.25  # for surveys that come without an sd


class SixStage(DelayModel):
    title = "Six-stage delay model"
    settings_type = SixStageSettings
    methods = ("nuts",)  # the posterior is too skewed for a normal approximation
    parameter_units = {"K": "crab"} | dict.fromkeys(("b", "omega", "psi", "v"), "per year")
    in_numbers = True
    habitat_stages = STAGES

    def prepare(self, like: Self | None) -> None:
        settings, stock = self.settings, self.stock
        self.observations = rows = survey_rows(stock, STAGES, like and like.observations)
        weighed = rows.assign(kt_per_crab=stock.mean_weight_kg(rows["time"]) / KG_PER_KT)
        surveys, offsets = observation.scaled_surveys(
            weighed, settings.scaling, settings.default_cv
        )

        capacity_kt, self.notes = capacity_guess_kt(stock, settings.capacity_kt)
        kt_per_crab = stock.mean_weight_kg(stock.years).mean() / KG_PER_KT
        lags, priors = len(settings.birth_lags_years), settings.priors
        self.priors, self.parameters = resolve_all(
            K=priors.K.resolved("K", np.full(6, capacity_kt / kt_per_crab)),
            m=priors.m.resolved("m", np.ones(6), floor=-np.inf),
            c=priors.c.resolved("c", offsets, unit=1.0, floor=-np.inf),
            b=priors.b.resolved("b", np.full((2, lags) if lags > 1 else 2, 1 / lags)),
            omega=priors.omega.resolved("omega", np.ones(6)),
            psi=priors.psi.resolved("psi", np.ones(6)),
            v=priors.v.resolved("v", np.ones(4)),
            u0=priors.u0.resolved("u0", np.full(6, 0.5)),
        )
        check_catch_scale(stock, self.parameters["K"].start[0] * kt_per_crab)

        floored = settings.positivity.enabled
        system = equations.system(settings.moult_lag_years, settings.birth_lags_years, floored)
        self.prepare_solves(system, settings.spin_up_years, surveys, like)
        for stage, label in zip(STAGES, _STAGE_LABELS, strict=True):
            self.quantities[f"numbers_{stage}"] = Quantity(label, "crab", figure="Numbers by stage")
        for name in ("biomass_kt", *(f"numbers_{stage}" for stage in STAGES)):
            self.quantities[f"surveyed_{name}"] = surveyed(self.quantities[name], rows["time"])

        if bare := int((rows["sd"].isna() & rows["value"].notna()).sum()):
            self.warnings += (
                f"{bare} survey values have no sd, and take a CV of {settings.default_cv}.",
            )
        if unseen := [stage for stage in STAGES if stage not in set(rows["measures"])]:
            self.warnings += (
                f"No survey sees {', '.join(unseen)}: priors and other stages decide them.",
            )

    def inputs(self, params: Params) -> Inputs:
        K = params["K"]
        rates = params | {"a": K[1:] / K[:-1], "b": params["b"].reshape(2, -1)}
        return Inputs(rates, params["u0"], jnp.full(6, self.settings.history), K[0])

    def survey_term(self, params: Params, states: Array) -> Array:
        surveys = self.data.surveys
        residual = jnp.where(surveys.weight > 0, surveys.y - self._expected(params, states), 0)
        density = observation.log_density(
            residual, surveys.cv, self.settings.sigma_spread, surveys.quadrature
        )
        return -jnp.sum(surveys.weight * density)

    def sketch(self) -> Self:
        sketch = super().sketch()
        surveys = sketch.data.surveys._replace(quadrature=hermegauss(_SKETCH_POINTS))
        sketch.data = sketch.data._replace(surveys=surveys)
        return sketch

    def _expected(self, params: Params, states: Array) -> Array:
        return jnp.sum(self.data.surveys.stage * (params["m"] * states + params["c"]), axis=1)

    def predict(self, params: Params) -> Prediction:
        surveys = self.data.surveys
        y = self._expected(params, self.states_at_surveys(params))
        sd = surveys.cv * np.exp(self.settings.sigma_spread**2)  # over all values of σ
        return Prediction(surveys.origin + surveys.unit * y, surveys.unit * sd)

    def details(self, params: Params) -> dict[str, Array]:
        surveys, stage = self.data.surveys, self.data.surveys.stage
        u = (surveys.y - stage @ params["c"]) / (stage @ params["m"])
        crab = jnp.where(surveys.weight > 0, u * (stage @ params["K"]), jnp.nan)
        own = jnp.where(stage > 0, crab[:, None], jnp.nan)
        return {f"surveyed_numbers_{name}": own[:, i] for i, name in enumerate(STAGES)} | {
            "surveyed_biomass_kt": own[:, 0] * surveys.kt_per_crab
        }

    def stage_series(self, params: Params, states: Array) -> dict[str, Array]:
        return {f"numbers_{stage}": params["K"][i] * states[:, i] for i, stage in enumerate(STAGES)}

    def resimulated(self, params: Params, rng: np.random.Generator) -> Self:
        """The scaling of the index, and the priors that follow from it, stay as they are."""
        surveys, known = self.data.surveys, self.observations["value"].notna().to_numpy()
        index = np.asarray(self.predicted(params).expected)
        σ = surveys.cv * rng.lognormal(0, self.settings.sigma_spread, len(index))
        index = np.where(known, index + surveys.unit * rng.normal(0, σ), np.nan)
        y = np.nan_to_num((index - surveys.origin) / surveys.unit)
        drawn = surveys._replace(y=y, weight=known.astype(float))
        return self.with_data(self.data._replace(surveys=drawn), index)

    def starts(self, rng: np.random.Generator) -> list[Params]:
        """Return equilibria under the mean catch. Almost all draws from the prior blow up."""
        typical = {name: parameter.start for name, parameter in self.parameters.items()}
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
            starts.append(
                typical | {"K": np.array([*K, K[4]]), "v": v, "b": b, "u0": np.full(6, u)}
            )
        return starts

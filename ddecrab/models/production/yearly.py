"""The yearly state-space logistic model: Choi's Model 1, and Meyer and Millar's.

With b the biomass over K before the year's fishery, and x = b or ln b as the errors are normal or
lognormal, next year's x is normal about that of b + r b (1 - b) - C/K.
"""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm
from jax.typing import ArrayLike
from pydantic import Field, PositiveFloat

from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Expected, Harvest, Model, Projection, Quantity, fishing_mortality
from ddecrab.models.densities import Density
from ddecrab.models.observation.index import FLOOR, IndexSettings, floored
from ddecrab.models.parameters import Parameter, Params
from ddecrab.models.production import curve
from ddecrab.models.statements import ModelSettings
from ddecrab.stocks import IndexStock

FAR = 40.0  # stands for no bound, on b or on its logarithm


class LogisticSettings(ModelSettings, IndexSettings):
    capacity_kt: PositiveFloat | None = None  # the guess of K, if not the stock's own
    start_at_capacity: bool = False  # the first b is 1 with process error; b1 is unused
    highest_b: float | None = Field(default=None, ge=1, lt=FAR)  # truncates the process error
    survey_timing: bool = True  # a survey after the fishery sees K b - C


class Data(NamedTuple):
    catch_kt: Annotated[AnyArray, "year"]
    known: Annotated[AnyArray, "year"]  # 0 where a peel masks it
    year_of_row: Annotated[AnyArray, "row year"]  # one-hot
    removed_kt: Annotated[AnyArray, "row"]  # the catch that was gone before the survey
    first: Annotated[AnyArray, "3"]  # b1: a typical value, and its bounds
    first_prior: Density | None  # None if b1 is fixed or unused


def next_depletion(params: Params, b: Array, catch_kt: Array) -> Array:
    """Advance B/K by a year, without error. At or below zero, the catch was infeasible."""
    r, K, C = params["r"], params["K"], catch_kt
    return b + r * b * (1 - b) - C / K


class Logistic(Model):
    """The model as it is written, with x among its parameters. scores.py eases its sampling."""

    title = "State-space logistic model"
    stock_type = IndexStock
    settings_type = LogisticSettings
    methods = ("nuts",)
    prior_terms = frozenset({"prior_b1"})

    data: Data

    def expect(self, params: Params) -> Expected:
        data, settings, x, σ = self.data, self.settings, params["x"], params["sigma_p"]
        b, predicted, terms = self.to_b(x), self._predicted(params), {}
        process = norm.logpdf(x, predicted, σ)
        if settings.errors == "normal" or settings.highest_b:
            process -= _log_mass_between(*self.bounds(0.0, settings.highest_b or FAR), predicted, σ)
        if not settings.start_at_capacity:
            process = process.at[0].set(0)
        if data.first_prior:
            log_slope = x[0] * (settings.errors == "lognormal")
            terms["prior_b1"] = -data.first_prior.log_prob(b[0]) - log_slope
        return Expected(
            {"surveys": data.year_of_row @ b - data.removed_kt / params["K"]},
            terms | {"process": -jnp.sum(jnp.where(data.known > 0, process, 0))},
        )

    def _predicted(self, params: Params) -> Array:
        """Return each year's x as the year before predicts it."""
        following = next_depletion(params, self.to_b(params["x"]), self.data.catch_kt)
        return self.to_x(jnp.append(1.0, following[:-1]))

    def to_x(self, b: Any) -> Array:
        return jnp.log(floored(b)) if self.settings.errors == "lognormal" else jnp.asarray(b)

    def to_b(self, x: Array) -> Array:
        return jnp.exp(x) if self.settings.errors == "lognormal" else x

    def bounds(self, low: Any, high: Any) -> tuple[Array, Array]:
        """Turn bounds of b into those of x."""
        if self.settings.errors == "normal":
            return jnp.asarray(low, float), jnp.asarray(high, float)
        return jnp.log(low + np.exp(-FAR)), jnp.log(high)

    def _rerun(self, params: Params, fishing: ArrayLike) -> tuple[Array, Array]:
        """Return b under other catches but the same process errors, and those errors."""
        errors = (
            (params["x"] - self._predicted(params)).at[0].multiply(self.settings.start_at_capacity)
        )

        def advance(b: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            catch_kt, error = year
            following = self.to_b(self.to_x(next_depletion(params, b, catch_kt)) + error)
            return jnp.maximum(following, FLOOR**2), b

        years = (fishing * self.data.catch_kt, jnp.append(errors[1:], 0))
        return jax.lax.scan(advance, self.to_b(params["x"][0]), years)[1], errors

    def series(self, params: Params, fishing: ArrayLike) -> dict[str, Array]:
        b, errors = self._rerun(params, fishing)
        biomass_kt, catch_kt = params["K"] * b, fishing * self.data.catch_kt
        left_kt = jnp.maximum(biomass_kt - catch_kt, FLOOR * params["K"])
        return {
            "biomass_kt": biomass_kt,
            "catch_kt": catch_kt,
            "fishing_mortality": fishing_mortality(catch_kt, left_kt),
            "harvest_rate": catch_kt / biomass_kt,
            "process_error": errors,
        }

    def details(self, params: Params) -> dict[str, Array]:
        seen_kt = self.observed["surveys"].implied(params)
        return {"surveyed_biomass_kt": seen_kt + self.data.removed_kt}

    def reference_points(self, params: Params) -> dict[str, Array]:
        return curve.reference_points(params)

    def project(self, params: Params, harvest: Harvest, key: Array) -> Projection:
        K, σ, last = params["K"], params["sigma_p"], jnp.sum(self.data.known).astype(int) - 1
        low, high = self.bounds(0.0, self.settings.highest_b or FAR)

        def advance(state: tuple[Array, ...], year: tuple[Array, ...]) -> tuple[Any, Projection]:
            (b, catch_kt, collapsed), (level, by_rate, key) = state, year
            expected = next_depletion(params, b, catch_kt)
            centre = self.to_x(expected)
            error = jax.random.truncated_normal(key, (low - centre) / σ, (high - centre) / σ)
            b = self.to_b(centre + σ * error)
            share = jnp.where(harvest.as_share, level, -jnp.expm1(-level))
            catch_kt = harvest.fishing * jnp.where(by_rate, share * K * b, level)
            collapsed |= (expected <= 0) | (catch_kt >= K * b)
            biomass_kt, landed_kt = (jnp.where(collapsed, 0, kt) for kt in (K * b, catch_kt))
            F = fishing_mortality(catch_kt, biomass_kt - catch_kt)
            return (b, catch_kt, collapsed), Projection(biomass_kt, landed_kt, F, collapsed)

        last_kt = harvest.fishing * jnp.take(self.data.catch_kt, last)
        now = (self._rerun(params, harvest.fishing)[0][last], last_kt, jnp.asarray(False))
        years = (harvest.level, harvest.by_rate, jax.random.split(key, len(harvest.level)))
        return jax.lax.scan(advance, now, years)[1]

    def prepare(self) -> None:
        settings, years, about = self.settings, self.years, self.about
        rows = curve.prepare_production(self, sigma_p=Parameter(0.1, lower=0, scale=1.0))
        known, priors, b1 = years <= self.last_year, dict(self.priors), self.parameters.pop("b1")
        first_prior, self.priors = priors.pop("b1", None), priors
        self.parameters["x"] = Parameter(np.zeros(len(years)), free=known, index=years.tolist())

        catch_kt = np.pad(self.stock.catch_kt(), (0, int((~known).sum())))
        at = (rows["year"] - years[0]).to_numpy()
        removed_kt = np.select(
            [rows["timing"] == "after", rows["timing"] == "mixed"],
            [catch_kt[at], (catch_kt[at] + catch_kt[np.maximum(at - 1, 0)]) / 2],
        )
        self.data = Data(
            catch_kt=catch_kt,
            known=1.0 * known,
            year_of_row=np.eye(len(years))[at],
            removed_kt=removed_kt * settings.survey_timing,
            first=np.clip([b1.start, b1.lower, b1.upper], 0, FAR),
            first_prior=None if settings.start_at_capacity else first_prior,
        )
        unit = "log biomass" if settings.errors == "lognormal" else "share of K"
        about.times, about.quantities = (
            years.astype(float),
            {
                "biomass_kt": Quantity("Biomass before the fishery", "kt"),
                "catch_kt": Quantity("Landings", "kt"),
                "fishing_mortality": Quantity("Fishing mortality", "per year"),
                "process_error": Quantity(
                    "Process error", unit, {}, "Process error", positive=False
                ),
            }
            | curve.quantities(rows["year"]),
        )
        about.projection_notes = (
            "Process error goes on as in the past. Biomass is before the fishery, so a year's "
            "catch first shows in the next year's row.",
        )


def _log_mass_between(low: Array, high: Array, mean: Array, sd: Array) -> Array:
    """Return the log of a normal's mass between two bounds, accurately in either tail."""
    half, distance = (high - low) / 2, jnp.abs(mean - (low + high) / 2)
    near, far = log_ndtr(jnp.stack([half - distance, -half - distance]) / sd)
    return near + jnp.log1p(-jnp.exp(far - near))

"""The yearly state-space logistic model: Choi's Model 1, and Meyer and Millar's.

With b the biomass over K before the year's fishery, and x = b or ln b as the errors are normal or
lognormal, next year's x is normal about that of b + surplus(b) - C/K.
"""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm
from jax.typing import ArrayLike
from pydantic import Field, PositiveFloat

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import (
    MOST_SHARE,
    Expected,
    Harvest,
    Model,
    Projection,
    Quantity,
    fishing_mortality,
)
from ddecrab.models.observation.index import FLOOR, floored
from ddecrab.models.parameters.densities import Density
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.parameters.statements import ModelSettings
from ddecrab.models.production import common
from ddecrab.models.production.common import ProductionSettings, catch_factors, curve_of
from ddecrab.stocks import IndexStock

FAR = 40.0  # stands for no bound, on b or on its logarithm
_ROUNDING = 1e-9
_SOFT_PRECISION = 1000.0  # of the logarithm beyond a soft bound, as in JABBA


class LogisticSettings(ModelSettings, ProductionSettings):
    capacity_kt: PositiveFloat | None = None  # the guess of K, if not the stock's own
    start_at_capacity: bool = False  # the first b is 1 with process error; b1 is unused
    start_with_error: bool = False  # the first b is b1 with process error
    soft_b: tuple[PositiveFloat, PositiveFloat] | None = None  # b is steered back within these
    soft_sigma_p: PositiveFloat | None = None  # and sigma_p under this
    random_biomass: bool = False  # --method mle sets it
    highest_b: float | None = Field(default=None, ge=1, lt=FAR)  # truncates the process error
    survey_timing: bool = True  # a survey after the fishery sees K b - C

    @property
    def first_year_has_error(self) -> bool:
        return self.start_at_capacity or self.start_with_error


class Data(NamedTuple):
    catch_kt: Annotated[AnyArray, "year"]
    known: Annotated[AnyArray, "year"]  # 0 where a peel masks it
    year_of_row: Annotated[AnyArray, "row year"]  # one-hot
    removal: Annotated[AnyArray, "row year"]  # the share of each catch gone before the survey
    first: Annotated[AnyArray, "3"]  # b1: a typical value, and its bounds
    first_prior: Density | None  # None if b1 is fixed or unused


class Logistic(Model):
    """The model as it is written, with x as its random effects. scores.py eases its sampling."""

    title = "State-space logistic model"
    stock_type = IndexStock
    settings_type = LogisticSettings
    methods = ("nuts", "mle")
    prior_terms = frozenset({"prior_b1", "soft_bounds", "log_scale"})

    data: Data

    def catch_kt(self, params: Params) -> Array:
        """*Traced.* Return the true catch of each year."""
        return jnp.asarray(self.data.catch_kt * catch_factors(self.settings, params))

    def removed_kt(self, params: Params) -> Array:
        """*Traced.* Return the catch that was gone before each survey."""
        return self.data.removal @ self.catch_kt(params)

    def next_depletion(self, params: Params, b: Array, catch_kt: Array) -> Array:
        """*Traced.* Advance B/K by a year, without error. Under zero, the catch was infeasible."""
        return b + curve_of(self.settings, params).surplus(b) - catch_kt / params["K"]

    def expect(self, params: Params) -> Expected:
        data, settings, x, σ = self.data, self.settings, params["x"], params["sigma_p"]
        b, predicted, terms = self.to_b(x), self._predicted(params), {}
        process = norm.logpdf(x, predicted, σ)
        if settings.errors == "normal" or settings.highest_b:
            process -= _log_mass_between(*self.bounds(0.0, settings.highest_b or FAR), predicted, σ)
        if not settings.first_year_has_error:
            process = process.at[0].set(0)
        if data.first_prior:
            log_slope = x[0] * (settings.errors == "lognormal")
            terms["prior_b1"] = -data.first_prior.log_prob(b[0]) - log_slope
        if settings.soft_b or settings.soft_sigma_p:
            low, high = np.log(settings.soft_b or np.exp([-FAR, FAR]))
            beyond = (jnp.log(b) - jnp.clip(jnp.log(b), low, high)) * data.known
            above = jnp.maximum(jnp.log(σ / (settings.soft_sigma_p or FAR)), 0)
            terms["soft_bounds"] = _SOFT_PRECISION * (beyond @ beyond + above**2) / 2
        if settings.random_biomass:  # so that the optimum is that of the logarithms
            terms["log_scale"] = -sum(jnp.log(params[name]).sum() for name in self.layout)
        return Expected(
            {"surveys": data.year_of_row @ b - self.removed_kt(params) / params["K"]},
            terms
            | common.catch_terms(params)
            | {"process": -jnp.sum(jnp.where(data.known > 0, process, 0))},
        )

    def _predicted(self, params: Params) -> Array:
        """Return each year's x as the year before predicts it."""
        following = self.next_depletion(params, self.to_b(params["x"]), self.catch_kt(params))
        return self.to_x(jnp.append(params.get("b1", 1.0), following[:-1]))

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
            (params["x"] - self._predicted(params))
            .at[0]
            .multiply(self.settings.first_year_has_error)
        )

        def advance(b: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            catch_kt, error = year
            following = self.to_b(self.to_x(self.next_depletion(params, b, catch_kt)) + error)
            return jnp.maximum(following, FLOOR**2), b

        years = (self.catch_kt(params) * fishing, jnp.append(errors[1:], 0))
        return jax.lax.scan(advance, self.to_b(params["x"][0]), years)[1], errors

    def series(self, params: Params, fishing: ArrayLike) -> dict[str, Array]:
        b, errors = self._rerun(params, fishing)
        biomass_kt, catch_kt = params["K"] * b, self.catch_kt(params) * fishing
        left_kt = jnp.maximum(biomass_kt - catch_kt, FLOOR * params["K"])
        return {
            "biomass_kt": biomass_kt,
            "catch_kt": catch_kt,
            "fishing_mortality": fishing_mortality(catch_kt, left_kt),
            "harvest_rate": catch_kt / biomass_kt,
            "process_error": errors,
        }

    def scenario(self, params: Params, fishing: ArrayLike, habitat: Array) -> tuple[dict, Array]:
        """The least state is what a year's catch leaves, before or after that year's growth."""
        series, K = self.series(params, fishing), params["K"]
        b, catch_kt = series["biomass_kt"] / K, series["catch_kt"]
        following = self.next_depletion(params, b, catch_kt)
        left = jnp.append(b - catch_kt / K, following[:-1])
        is_known = jnp.append(self.data.known, self.data.known[1:]) > 0
        return series, jnp.min(jnp.where(is_known, left, jnp.inf))

    def lowest_state(self, params: Params) -> Array:
        """In a fit, the process errors keep every b above zero."""
        return jnp.zeros(())

    def stated_parameters(self) -> dict[str, Parameter]:
        return self.parameters | self.first_b

    def details(self, params: Params) -> dict[str, Array]:
        seen_kt = self.observed["surveys"].implied(params)
        return {
            "surveyed_biomass_kt": seen_kt + self.removed_kt(params),
            "production_kt": common.production_kt(self.settings, params),
        }

    def reference_points(self, params: Params) -> dict[str, Array]:
        return curve_of(self.settings, params).reference_points(params["K"])

    def reported(self, params: Params) -> Params:
        own = {name: value for name, value in params.items() if name != "x"}
        return own | {"b": self.to_b(params["x"])}

    def for_method(self, method: str) -> Model:
        if self.settings.random_biomass and method != "mle":
            raise InputError("random_biomass is for --method mle alone. Leave it out.")
        return self

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        """Start from a stock that is large enough for its catches."""
        least = min(4 * self.data.catch_kt.max(), 0.99 * self.parameters["K"].upper)
        factor = max(least / float(typical["K"]), 1)
        power = 1 if self.settings.q_divides else -1
        return [typical | {"K": typical["K"] * factor, "q": typical["q"] * factor**power}]

    def with_new_effects(self, params: Params, rng: np.random.Generator) -> Params:
        x, catch_kt = np.array(params["x"]), np.asarray(self.catch_kt(params))
        for year in range(1, len(x)):
            expected = self.next_depletion(params, self.to_b(x[year - 1]), catch_kt[year - 1])
            x[year] = self.to_x(expected) + params["sigma_p"] * rng.standard_normal()
        return params | {"x": jnp.asarray(x)}

    def coming_biomass_kt(self, params: Params) -> Array:
        b, last = self._rerun(params, 1.0)[0], jnp.sum(self.data.known).astype(int) - 1
        return params["K"] * floored(
            self.next_depletion(params, b[last], self.catch_kt(params)[last])
        )

    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        K, σ, last = params["K"], params["sigma_p"], jnp.sum(self.data.known).astype(int) - 1
        low, high = self.bounds(0.0, self.settings.highest_b or FAR)

        def advance(state: tuple[Array, Array], year: tuple[Any, ...]) -> tuple[Any, Projection]:
            level, by_rate, key = year
            x = self.to_x(self.next_depletion(params, *state))
            if key is not None:
                x += σ * jax.random.truncated_normal(key, (low - x) / σ, (high - x) / σ)
            b = self.to_b(jnp.clip(x, low, high))
            share = jnp.where(harvest.as_share, level, -jnp.expm1(-level))
            asked_kt = harvest.fishing * jnp.where(by_rate, share * K * b, level)
            # A stock above K shrinks through the year, and the catch comes out of what is left.
            there_kt = K * jnp.clip(self.next_depletion(params, b, jnp.zeros(())), 0, b)
            catch_kt = jnp.minimum(asked_kt, MOST_SHARE * there_kt)
            unmet = ~by_rate & (catch_kt < asked_kt * (1 - _ROUNDING))
            F = fishing_mortality(catch_kt, K * b - catch_kt)
            return (b, catch_kt), Projection(K * b, catch_kt, F, unmet)

        last_kt = harvest.fishing * jnp.take(self.catch_kt(params), last)
        now = (self._rerun(params, harvest.fishing)[0][last], last_kt)
        keys = None if key is None else jax.random.split(key, len(harvest.level))
        return jax.lax.scan(advance, now, (harvest.level, harvest.by_rate, keys))[1]

    def prepare(self) -> None:
        settings, years, about = self.settings, self.years, self.about
        rows = common.prepare_production(self, sigma_p=Parameter(0.1, lower=0, scale=1.0))
        known, b1, first_prior = years <= self.last_year, self.parameters["b1"], None
        if settings.start_at_capacity or not settings.start_with_error:  # b1 is then no parameter
            self.priors = dict(self.priors)
            first_prior, _ = self.priors.pop("b1", None), self.parameters.pop("b1")
        is_free = b1.free if settings.start_with_error else first_prior is not None
        self.first_b = {} if settings.start_at_capacity else {"b1": replace(b1, free=is_free)}
        first = np.clip([b1.start, b1.lower, b1.upper], 0, FAR)
        is_held = (years == years[0]) & (first_prior is None and not settings.first_year_has_error)
        start = np.log(first[0]) if settings.errors == "lognormal" else first[0]
        self.parameters["x"] = Parameter(
            np.full(len(years), start), free=known & ~is_held, index=years.tolist()
        )
        about.labels["b"] = years.tolist()
        if settings.random_biomass:
            self._integrate_biomass_out()

        at, unit_rows = (rows["year"] - years[0]).to_numpy(), np.eye(len(years))
        timing = rows["timing"].to_numpy(str)[:, None]
        removal = np.select(
            [timing == "after", timing == "mixed"],
            [unit_rows[at], (unit_rows[at] + unit_rows[np.maximum(at - 1, 0)]) / 2],
        )
        self.data = Data(
            catch_kt=np.pad(self.stock.catch_kt(), (0, int((~known).sum()))),
            known=1.0 * known,
            year_of_row=unit_rows[at],
            removal=removal * settings.survey_timing,
            first=first,
            first_prior=None if settings.start_at_capacity else first_prior,
        )
        about.biomass_precedes_catch = about.catch_shows_next_year = True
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
            | common.quantities(rows["year"]),
        )
        about.projection_notes = (
            "Process error goes on as in the past. Biomass is before the fishery, so a year's "
            f"catch first shows in the next year's row. It takes at most {MOST_SHARE:.0%} of the "
            "stock, and the rest lives on.",
        )

    def _integrate_biomass_out(self) -> None:
        """Mark the random effects. The rest are positive, and estimated as logarithms."""
        for name, own in self.parameters.items():
            is_random = name in ("x", "z_catch")
            lower = own.lower if is_random else np.maximum(own.lower, 1e-6 * own.start)
            self.parameters[name] = replace(
                own, lower=lower, random=is_random, lognormal=not is_random
            )
        self.layout = tuple(
            n for n, own in self.parameters.items() if own.lognormal and np.any(own.free)
        )


def _log_mass_between(low: Array, high: Array, mean: Array, sd: Array) -> Array:
    """Return the log of a normal's mass between two bounds, accurately in either tail."""
    half, distance = (high - low) / 2, jnp.abs(mean - (low + high) / 2)
    near, far = log_ndtr(jnp.stack([half - distance, -half - distance]) / sd)
    return near + jnp.log1p(-jnp.exp(far - near))

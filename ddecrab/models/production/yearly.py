"""The yearly state-space logistic model: Choi's Model 1, and Meyer and Millar's.

With b the biomass over K before the year's fishery, and x = b or ln b as the errors are normal or
lognormal, next year's x is normal about that of b + surplus(b) - C/K.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from pydantic import Field, PositiveFloat

from ddecrab.models.about import FirstState
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Expected, Values
from ddecrab.models.harvest import MOST_SHARE, Harvest, Projection, fishing_mortality
from ddecrab.models.observation.index import FLOOR, floored
from ddecrab.models.outputs import (
    BIOMASS,
    CATCH,
    FISHING_MORTALITY,
    HARVEST_RATE,
    SURVEYED_BIOMASS,
    Key,
    Quantity,
)
from ddecrab.models.parameters.densities import Density
from ddecrab.models.parameters.mortality import MortalitySettings
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.processes import Process
from ddecrab.models.production import common
from ddecrab.models.production.common import ProductionSettings, catch_factors
from ddecrab.models.production.curve import msy_points
from ddecrab.models.protocols import Barred, Barrier
from ddecrab.models.relatives import changed
from ddecrab.stocks import IndexStock

FAR = 40.0  # stands for no bound, on b or on its logarithm
LEAST_B = FLOOR**2  # of a stock that is run forward
_PROCESS_ERROR = Key("process_error")
_ROUNDING = 1e-9
_SOFT_PRECISION = 1000.0  # of the logarithm beyond a soft bound, as in JABBA


class LogisticSettings(MortalitySettings, ProductionSettings):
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


class YearlyData(NamedTuple):
    catch_kt: Annotated[AnyArray, "year"]
    known: Annotated[AnyArray, "year"]  # 0 where a peel masks it
    year_of_row: Annotated[AnyArray, "row year"]  # one-hot
    removal: Annotated[AnyArray, "row year"]  # the share of each catch gone before the survey
    first: Annotated[AnyArray, "3"]  # b1: a typical value, and its bounds
    first_prior: Density | None  # None if b1 is fixed or unused


class Logistic(Barred):
    """The model as it is written, with x as its random effects. scores.py eases its sampling."""

    title = "State-space logistic model"
    stock_type = IndexStock
    settings_type = LogisticSettings
    methods = ("nuts", "mle")
    prior_terms = frozenset({"prior_b1", "soft_bounds", "log_scale"})
    barrier_term, barrier_is_wall = "soft_bounds", True
    reads, refit_method = "biomass", "mle"

    settings: LogisticSettings
    data: YearlyData

    def catch_kt(self, params: Params) -> Array:
        """*Traced.* Return the true catch of each year."""
        return jnp.asarray(self.data.catch_kt * catch_factors(self.settings, params))

    def removed_kt(self, params: Params) -> AnyArray:
        """*Traced.* Return the catch that was gone before each survey."""
        return self.data.removal @ self.catch_kt(params)

    def next_depletion(self, params: Params, b: Array, catch_kt: Array) -> Array:
        """*Traced.* Advance B/K by a year, without error. Under zero, the catch was infeasible."""
        return b + self.settings.curve(params).surplus(b) - catch_kt / params["K"]

    def expect(self, params: Params) -> Expected:
        data, settings, x, σ = self.data, self.settings, params["x"], params["sigma_p"]
        b, process, terms = self.to_b(x), Process.stationary(self._predicted(params), σ), {}
        has_error = data.known * ((np.arange(len(x)) > 0) | settings.first_year_has_error)
        misfit = process.negative_log_density(x, has_error)
        if settings.errors == "normal" or settings.highest_b:
            log_mass = process.log_mass_between(*self.bounds(0.0, settings.highest_b or FAR))
            misfit += jnp.sum(jnp.where(has_error > 0, log_mass, 0))
        if data.first_prior:
            log_slope = x[0] * (settings.errors == "lognormal")
            terms["prior_b1"] = -data.first_prior.log_prob(b[0]) - log_slope
        if settings.soft_b or settings.soft_sigma_p:
            low, high = np.log(settings.soft_b or np.exp([-FAR, FAR]))
            beyond = (jnp.log(b) - jnp.clip(jnp.log(b), low, high)) * data.known
            above = jnp.maximum(jnp.log(σ / (settings.soft_sigma_p or FAR)), 0)
            terms["soft_bounds"] = _SOFT_PRECISION * (beyond @ beyond + above**2) / 2
        if settings.random_biomass:  # so that the optimum is that of the logarithms
            logs = [jnp.log(params[name]).sum() for name in self.layout]
            terms["log_scale"] = -jnp.asarray(sum(logs))
        return Expected(
            {"surveys": data.year_of_row @ b - self.removed_kt(params) / params["K"]},
            terms | common.catch_terms(params) | {"process": misfit},
        )

    def _predicted(self, params: Params) -> Array:
        """Return each year's x as the year before predicts it."""
        following = self.next_depletion(params, self.to_b(params["x"]), self.catch_kt(params))
        return self.to_x(jnp.append(params.get("b1", 1.0), following[:-1]))

    def to_x(self, b: Any) -> Array:
        return jnp.log(floored(b)) if self.settings.errors == "lognormal" else jnp.asarray(b)

    def unfloored_x(self, b: Array) -> Array:
        return jnp.log(b) if self.settings.errors == "lognormal" else b

    def to_b(self, x: Array) -> Array:
        return jnp.exp(x) if self.settings.errors == "lognormal" else x

    def bounds(self, low: Any, high: Any) -> tuple[Array, Array]:
        """Turn bounds of b into those of x."""
        if self.settings.errors == "normal":
            return jnp.asarray(low, float), jnp.asarray(high, float)
        return jnp.log(low + np.exp(-FAR)), jnp.log(high)

    def run_forward(
        self, params: Params, first: Array, catch_kt: Array, errors: AnyArray, least_b: float | None
    ) -> Array:
        """*Traced.* Return x in each year, from its ``first`` value before that year's error."""
        least = -jnp.inf if least_b is None else self.bounds(least_b, FAR)[0]

        def advance(predicted: Array, year: tuple[Array, AnyArray]) -> tuple[Array, Array]:
            catch_kt, error = year
            x = jnp.maximum(predicted + error, least)
            return self.to_x(self.next_depletion(params, self.to_b(x), catch_kt)), x

        return jax.lax.scan(advance, first, (catch_kt, errors))[1]

    def _rerun(self, params: Params, fishing: ArrayLike) -> tuple[Array, Array]:
        """Return b under other catches but the same process errors, and those errors."""
        errors, catch_kt = params["x"] - self._predicted(params), self.catch_kt(params) * fishing
        x = self.run_forward(params, params["x"][0], catch_kt, errors.at[0].set(0), LEAST_B)
        return self.to_b(x), errors.at[0].multiply(self.settings.first_year_has_error)

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        b, errors = self._rerun(params, fishing)
        biomass_kt, catch_kt = params["K"] * b, self.catch_kt(params) * fishing
        left_kt = jnp.maximum(biomass_kt - catch_kt, FLOOR * params["K"])
        return {
            BIOMASS: biomass_kt,
            CATCH: catch_kt,
            FISHING_MORTALITY: fishing_mortality(catch_kt, left_kt),
            HARVEST_RATE: catch_kt / biomass_kt,
            _PROCESS_ERROR: errors,
        }

    def scenario(self, params: Params, fishing: ArrayLike, habitat: Array) -> tuple[Values, Array]:
        """The least state is what a year's catch leaves, before or after that year's growth."""
        series, K = self.series(params, fishing), params["K"]
        b, catch_kt = series[BIOMASS] / K, series[CATCH]
        following = self.next_depletion(params, b, catch_kt)
        left = jnp.append(b - catch_kt / K, following[:-1])
        is_known = jnp.append(self.data.known, self.data.known[1:]) > 0
        return series, jnp.min(jnp.where(is_known, left, jnp.inf))

    def details(self, params: Params) -> Values:
        seen_kt = self.observed["surveys"].implied(params)
        return {
            SURVEYED_BIOMASS: seen_kt + self.removed_kt(params),
            common.PRODUCTION: common.production_kt(self.settings, params),
        }

    def reference_points(self, params: Params) -> dict[str, Array]:
        return {"k_kt": params["K"]} | msy_points(
            params["K"], *self.settings.curve(params).at_msy()
        )

    def reported(self, params: Params) -> Params:
        own = {name: value for name, value in params.items() if name != "x"}
        return own | {"b": self.to_b(params["x"])}

    def without_barrier(self) -> Self:
        lifted = {"soft_b": None, "soft_sigma_p": None}
        return changed(self, settings=self.settings.model_copy(update=lifted))

    def barrier_at(self, params: Params, reported: Mapping[str, np.ndarray]) -> Barrier:
        settings, held = self.settings, {}
        if settings.soft_b:
            (low, high), b = settings.soft_b, reported["b"][:, self.years <= self.last_year]
            sides = [f"over {low:g}"] if (b < low).any() else []
            sides += [f"under {high:g}"] if (b > high).any() else []
            if sides:
                held["soft_b"] = f"b, the biomass over K, {' and '.join(sides)} (soft_b)"
        if settings.soft_sigma_p and (reported["sigma_p"] > settings.soft_sigma_p).any():
            held["soft_sigma_p"] = f"sigma_p under {settings.soft_sigma_p:g} (soft_sigma_p)"
        return Barrier(
            f"A soft barrier holds {', and '.join(held.values())}",
            f"If you cannot defend that limit, widen {' and '.join(held)}.",
        )

    def coming_biomass_kt(self, params: Params) -> Array:
        b, last = self._rerun(params, 1.0)[0], jnp.sum(self.data.known).astype(int) - 1
        return params["K"] * floored(
            self.next_depletion(params, b[last], self.catch_kt(params)[last])
        )

    def _with_error(self, params: Params, b: ArrayLike, key: Array | None) -> Array:
        x, (low, high) = self.to_x(b), self.bounds(0.0, self.settings.highest_b or FAR)
        if key is not None:
            x = Process.stationary(x, params["sigma_p"]).drawn_between(low, high, key)
        return self.to_b(jnp.clip(x, low, high))

    def drawn_path(self, params: Params, key: Array) -> Array:
        """*Traced.* Draw b in every year of the data, from its prior."""
        keys, (first, lower, upper) = jax.random.split(key, len(self.data.known)), self.data.first
        if self.settings.first_year_has_error:
            first = self._with_error(params, params.get("b1", 1.0), keys[-1])
        elif self.data.first_prior:
            first = self.data.first_prior.drawn(keys[-1], (), lower, upper)

        def advance(b: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            return self._with_error(params, self.next_depletion(params, b, year[0]), year[1]), b

        return jax.lax.scan(advance, jnp.asarray(first), (self.catch_kt(params), keys))[1]

    def _fished(self, params: Params, b: Array, year: Harvest) -> Projection:
        K, share = params["K"], jnp.where(year.as_share, year.level, -jnp.expm1(-year.level))
        asked_kt = year.fishing * jnp.where(year.by_rate, share * K * b, year.level)
        # A stock above K shrinks through the year, and the catch comes out of what is left.
        there_kt = K * jnp.clip(self.next_depletion(params, b, jnp.zeros(())), 0, b)
        catch_kt = jnp.minimum(asked_kt, MOST_SHARE * there_kt)
        unmet = jnp.logical_not(year.by_rate) & (catch_kt < asked_kt * (1 - _ROUNDING))
        return Projection(K * b, catch_kt, fishing_mortality(catch_kt, K * b - catch_kt), unmet)

    @property
    def yearly_scores(self) -> tuple[str, ...]:
        return ("z",)

    def under(self, params: Params, levels: Array, by_rate: bool) -> Values:
        """*Traced.* Return the series under these rates or catches, with errors of z sds."""
        errors = jnp.asarray(params["sigma_p"] * params["z"])
        errors = errors.at[0].multiply(self.settings.first_year_has_error)
        low, high = self.bounds(LEAST_B, self.settings.highest_b or FAR)

        def advance(predicted: Array, year: tuple[Array, Array]) -> tuple[Array, Projection]:
            b = self.to_b(jnp.clip(predicted + year[0], low, high))
            fished = self._fished(params, b, Harvest(year[1], jnp.asarray(by_rate), 1.0, year[1]))
            following = self.next_depletion(params, b, jnp.asarray(fished.catch_kt))
            return self.unfloored_x(jnp.maximum(following, LEAST_B)), fished

        first = self.unfloored_x(jnp.asarray(params.get("b1", 1.0)))
        B, C, F, *_ = jax.lax.scan(advance, first, (errors, levels))[1]
        own: Any = {BIOMASS: B, CATCH: C, FISHING_MORTALITY: F, HARVEST_RATE: C / B}
        return own | {_PROCESS_ERROR: errors}

    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        last = jnp.sum(self.data.known).astype(int) - 1

        def advance(state: tuple[Array, Array], year: tuple[Any, ...]) -> tuple[Any, Projection]:
            level, by_rate, key = year
            b = self._with_error(params, self.next_depletion(params, *state), key)
            fished = self._fished(params, b, harvest._replace(level=level, by_rate=by_rate))
            return (b, fished.catch_kt), fished

        last_kt = jnp.multiply(harvest.fishing, jnp.take(self.catch_kt(params), last))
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
        if not settings.start_at_capacity:
            about.first_states["b1"] = FirstState(replace(b1, free=is_free), "b", first_prior)
        first = np.clip([b1.start, b1.lower, b1.upper], 0, FAR)
        is_held = (years == years[0]) & (first_prior is None and not settings.first_year_has_error)
        start = np.log(first[0]) if settings.errors == "lognormal" else first[0]
        self.parameters["x"] = Parameter(
            np.full(len(years), start), free=known & ~is_held, index=years.tolist()
        )
        about.labels["b"] = years.tolist()

        at, unit_rows = (rows["year"] - years[0]).to_numpy(), np.eye(len(years))
        timing = rows["timing"].to_numpy(str)[:, None]
        removal = np.select(
            [timing == "after", timing == "mixed"],
            [unit_rows[at], (unit_rows[at] + unit_rows[np.maximum(at - 1, 0)]) / 2],
        )
        self.data = YearlyData(
            catch_kt=np.pad(self.stock.catch_kt(), (0, int((~known).sum()))),
            known=1.0 * known,
            year_of_row=unit_rows[at],
            removal=removal * settings.survey_timing,
            first=first,
            first_prior=None if settings.start_at_capacity else first_prior,
        )
        about.biomass_precedes_catch = about.catch_shows_next_year = True
        about.surveys_follow_catch = settings.survey_timing
        about.has_second_opinion, about.known_mortality = True, settings.known_mortality
        unit = "log biomass" if settings.errors == "lognormal" else "share of K"
        about.times = years.astype(float)
        about.quantities = common.quantities(rows["year"]) | {
            BIOMASS: Quantity("Biomass before the fishery", "kt"),
            CATCH: Quantity("Landings", "kt"),
            FISHING_MORTALITY: Quantity("Fishing mortality", "per year"),
            _PROCESS_ERROR: Quantity("Process error", unit, figure="Process error", positive=False),
        }
        about.assume(
            "yearly_steps",
            "Process error goes on as in the past. Biomass is before the fishery, so a year's "
            "catch first shows in the next year's row. It takes at most {most:.0%} of the stock, "
            "and the rest lives on.",
            most=MOST_SHARE,
        )

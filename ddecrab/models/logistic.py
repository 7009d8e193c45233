"""The yearly state-space logistic model: Choi's Model 1, and Meyer and Millar's.

With b the biomass over K before the year's fishery, b' is about b + r b (1 - b) - C/K.

Sampling b itself has a funnel where the process sd is small, and sampling its errors has one where
the survey sd is small. We sample neither: ``z`` is b's standard score about the blend of that
year's prediction and its surveys, weighted by precision. The posterior of b is the same.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm
from jax.typing import ArrayLike
from pydantic import Field, PositiveFloat

from ddecrab.models import production
from ddecrab.models.base import Harvest, Prediction, Projection, Quantity
from ddecrab.models.exploitation import fishing_mortality
from ddecrab.models.parameters import Parameter, Params
from ddecrab.models.priors import Prior
from ddecrab.models.production import (
    FLOOR,
    BiomassIndices,
    ErrorSettings,
    Indices,
    ProductionPriors,
    floored,
)
from ddecrab.stocks import IndexStock

_FAR = 40.0  # stands for no bound, on b or on its logarithm
_IMPOSSIBLE_SDS = 7.0  # a residual this large has a chance of 1e-12
# Any values of these two give the same posterior.
_FIRST_GUIDE_SD, _SMOOTHING_YEARS = 0.25, 1.5


class Priors(ProductionPriors):
    sigma_p: Prior


class LogisticSettings(ErrorSettings):
    priors: Priors
    capacity_kt: PositiveFloat | None = None  # the guess of K, if not the stock's own
    start_at_capacity: bool = False  # the first b is 1 with process error; priors.b1 is unused
    highest_b: float | None = Field(default=None, ge=1, lt=_FAR)  # truncates the process error
    survey_timing: bool = True  # a survey after the fishery sees K b - C


class Data(NamedTuple):
    catch_kt: Any  # by year
    active: Any  # by year: 0 in padding
    surveys: Indices
    year_of_row: Any  # one-hot
    nearness: Any  # of each year to each row
    removed_kt: Any  # by row: the catch that was gone before the survey
    first_prior: Any
    first: Any  # the first b: a typical value, and its bounds


class States(NamedTuple):
    b: Array
    x: Array  # b on the scale of the errors
    predicted: Array  # x as the year before predicts it
    log_slope: Array  # of x against z


def next_depletion(params: Params, b: Array, catch_kt: Array) -> Array:
    """Advance B/K by a year, without error. At or below zero, the catch was infeasible."""
    r, K, C = params["r"], params["K"], catch_kt
    return b + r * b * (1 - b) - C / K


def _supplying(params: Params, catch_kt: Array) -> tuple[Array, Array]:
    """Return the range of b that holds the catch, and leaves a stock for the next year."""
    r, share = params["r"], catch_kt / params["K"]
    return share, (1 + r + jnp.sqrt((1 + r) ** 2 - 4 * r * share)) / (2 * r)


class Logistic(BiomassIndices):
    title = "State-space logistic model"
    stock_type = IndexStock
    settings_type = LogisticSettings
    methods = ("nuts",)
    prior_terms = frozenset({"prior_b1"})
    projection_notes = (
        "Process error goes on as in the past. Biomass is before the fishery, so a year's catch "
        "first shows in the next year's row.",
    )

    data: Data

    def prepare(self, like: Self | None) -> None:
        stock, settings = self.stock, self.settings
        padded = (
            like is not None
            and like.years[0] == stock.years[0]
            and like.years[-1] >= stock.last_year
        )
        self.years = like.years if like and padded else stock.years
        self.times = self.years.astype(float)
        sigma_p = settings.priors.sigma_p.resolved("sigma_p", 0.1, unit=1.0)
        surveys = self.prepare_indices(like if padded else None, sigma_p=sigma_p)
        rows = self.observations
        active = self.years <= stock.last_year
        self.parameters["z"] = Parameter(
            np.zeros(len(active)), free=active, index=self.years.tolist()
        )

        catch_kt = np.pad(stock.catch_kt(), (0, int((~active).sum())))
        at = (rows["year"] - self.years[0]).to_numpy()
        removed_kt = np.select(
            [rows["timing"] == "after", rows["timing"] == "mixed"],
            [catch_kt[at], (catch_kt[at] + catch_kt[np.maximum(at - 1, 0)]) / 2],
        )
        first_prior, b1 = settings.priors.b1.resolved("b1", 0.8, unit=1.0)
        self.data = Data(
            catch_kt=catch_kt,
            active=1.0 * active,
            surveys=surveys,
            year_of_row=np.eye(len(active))[at],
            nearness=np.exp(-np.abs(np.arange(len(active))[:, None] - at) / _SMOOTHING_YEARS),
            removed_kt=removed_kt * settings.survey_timing,
            first_prior=first_prior,
            first=np.clip([b1.start, b1.lower, b1.upper], 0, _FAR),
        )
        error_unit = "log biomass" if settings.errors == "lognormal" else "share of K"
        self.quantities = {
            "biomass_kt": Quantity("Biomass before the fishery", "kt"),
            "catch_kt": Quantity("Landings", "kt"),
            "fishing_mortality": Quantity("Fishing mortality", "per year"),
            "process_error": Quantity(
                "Process error", error_unit, figure="Process error", positive=False
            ),
        }
        self.quantities |= production.quantities(self.quantities["biomass_kt"], rows["year"])

    def _to_x(self, b: Any) -> Array:
        return jnp.log(floored(b)) if self.settings.errors == "lognormal" else jnp.asarray(b)

    def _to_b(self, x: Array) -> Array:
        return jnp.exp(x) if self.settings.errors == "lognormal" else x

    def _bounds(self, low: Any, high: Any) -> tuple[Array, Array]:
        if self.settings.errors == "normal":
            return jnp.asarray(low, float), jnp.asarray(high, float)
        return jnp.log(low + np.exp(-_FAR)), jnp.log(high)

    def _survey_pull(self, params: Params) -> tuple[Array, Array]:
        """Return, by year, the precision with which the surveys from then on fix x, and that times
        their x. It is a Kalman information filter, run backwards along the smoothed surveys."""
        data, K, r, lognormal = (
            self.data,
            params["K"],
            params["r"],
            self.settings.errors == "lognormal",
        )
        q, sd = data.surveys.catchability(params, self.settings), data.surveys.sd(params)
        seen = data.surveys.value / (q * K)
        b = seen + data.removed_kt / K
        x, x_sd = (jnp.log(b), sd * seen / b) if lognormal else (b, sd / (q * K))
        precision = data.surveys.weight / x_sd**2

        near = data.nearness * data.surveys.weight
        along = near @ x / (near.sum(axis=1) + 1e-100)
        b = self._to_b(along)
        following = jnp.maximum(next_depletion(params, b, data.catch_kt), b / 4)
        slope = (1 + r - 2 * r * b) * (b / following if lognormal else 1)
        intercept = self._to_x(following) - slope * along

        def retreat(later: tuple[Array, Array], year: tuple[Array, ...]) -> tuple[Any, Any]:
            (J, h), (own_J, own_h, a, c) = later, year
            kept = 1 / (1 + params["sigma_p"] ** 2 * J)
            now = (own_J + a * a * kept * J, own_h + a * kept * (h - c * J))
            return now, now

        years = (precision @ data.year_of_row, (precision * x) @ data.year_of_row, slope, intercept)
        return jax.lax.scan(retreat, (jnp.zeros(()), jnp.zeros(())), years, reverse=True)[1]

    def states(self, params: Params) -> States:
        """*Traced.* Turn the scores ``z`` into the path of b."""
        data, settings = self.data, self.settings
        guided = (jnp.arange(len(data.active)) == 0) & (not settings.start_at_capacity)
        low, high = self._bounds(
            jnp.where(guided, data.first[1], 0),
            jnp.where(guided, data.first[2], settings.highest_b or _FAR),
        )
        if settings.errors == "lognormal":
            least, most = _supplying(params, data.catch_kt)
            low, high = (
                jnp.maximum(low, jnp.log(least + np.exp(-_FAR))),
                jnp.minimum(high, jnp.log(most)),
            )
        process_precision = jnp.where(guided, _FIRST_GUIDE_SD, params["sigma_p"]) ** -2
        survey_precision, survey_pull = self._survey_pull(params)
        variance = 1 / (process_precision + survey_precision)
        sd = jnp.sqrt(variance)

        def advance(predicted: Array, year: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
            weight, shift, s, low, high, catch_kt = year
            y = weight * predicted + shift
            # Bend y into the bounds, over about one sd.
            x = y + s * (jax.nn.softplus((low - y) / s) - jax.nn.softplus((y - high) / s))
            return self._to_x(next_depletion(params, self._to_b(x), catch_kt)), (x, y, predicted)

        years = (
            process_precision * variance,
            survey_pull * variance + sd * params["z"],
            sd,
            low,
            high,
            data.catch_kt,
        )
        first = self._to_x(1.0 if settings.start_at_capacity else data.first[0])
        x, y, predicted = jax.lax.scan(advance, first, years)[1]
        log_bend = (
            jax.nn.log_sigmoid((y - low) / sd)
            + jax.nn.log_sigmoid((high - y) / sd)
            + jnp.log(-jnp.expm1((low - high) / sd))
        )
        return States(self._to_b(x), x, predicted, jnp.log(sd) + log_bend)

    def floors(self, params: Params) -> Params:
        data, settings = self.data, self.settings
        if settings.errors == "lognormal":
            return {"K": jnp.max(data.catch_kt)}
        if settings.highest_b is None:
            return {}
        # With b capped, a small K cannot reach the highest survey.
        least_index = data.surveys.value - _IMPOSSIBLE_SDS * data.surveys.sd(params)
        least_kt = least_index / data.surveys.catchability(params, settings) + data.removed_kt
        return {"K": jnp.max(data.surveys.weight * least_kt) / settings.highest_b}

    def lowest_state(self, params: Params, fishing: ArrayLike = 1.0) -> Array:
        return jnp.min(self._rerun(params, fishing)[0])

    def terms(self, params: Params) -> dict[str, Array]:
        data, settings, σ = self.data, self.settings, params["sigma_p"]
        path = self.states(params)
        process = norm.logpdf(path.x, path.predicted, σ)
        if settings.errors == "normal" or settings.highest_b:
            process -= _log_mass_between(
                *self._bounds(0.0, settings.highest_b or _FAR), path.predicted, σ
            )
        terms = {}
        if not settings.start_at_capacity:
            process = process.at[0].set(0)
            terms["prior_b1"] = -data.first_prior.log_prob(path.b[0]) - path.x[0] * (
                settings.errors == "lognormal"
            )
        return terms | {
            "process": -jnp.sum(jnp.where(data.active > 0, process, 0)),
            "surveys": data.surveys.misfit(self._predict(params, path.b), settings),
            "change_of_variables": -jnp.sum(jnp.where(data.active > 0, path.log_slope, 0)),
        }

    def _predict(self, params: Params, b: Array) -> Prediction:
        seen = self.data.year_of_row @ b - self.data.removed_kt / params["K"]
        return self.data.surveys.predict(params, seen, self.settings)

    def predict(self, params: Params) -> Prediction:
        return self._predict(params, self.states(params).b)

    def reported(self, params: Params) -> Params:
        return {name: value for name, value in params.items() if name != "z"} | {
            "b": self.states(params).b
        }

    def index_of(self, name: str) -> Sequence[Any] | None:
        return self.years.tolist() if name == "b" else super().index_of(name)

    def _rerun(self, params: Params, fishing: ArrayLike) -> tuple[Array, Array]:
        """Return b under other catches but the same process errors, and those errors."""
        path = self.states(params)
        errors = path.x - path.predicted

        def advance(b: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            catch_kt, error = year
            following = self._to_b(self._to_x(next_depletion(params, b, catch_kt)) + error)
            return jnp.maximum(following, FLOOR**2), b

        years = (fishing * self.data.catch_kt, jnp.append(errors[1:], 0))
        return jax.lax.scan(advance, path.b[0], years)[1], errors.at[0].multiply(
            self.settings.start_at_capacity
        )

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
        return {
            "surveyed_biomass_kt": self.data.surveys.implied_kt(params, self.settings)
            + self.data.removed_kt
        }

    def project(self, params: Params, harvest: Harvest, key: Array) -> Projection:
        K, σ, last = params["K"], params["sigma_p"], jnp.sum(self.data.active).astype(int) - 1
        low, high = self._bounds(0.0, self.settings.highest_b or _FAR)

        def advance(state: tuple[Array, ...], year: tuple[Array, ...]) -> tuple[Any, Projection]:
            (b, catch_kt, collapsed), (level, by_rate, key) = state, year
            expected = next_depletion(params, b, catch_kt)
            centre = self._to_x(expected)
            b = self._to_b(
                centre
                + σ * jax.random.truncated_normal(key, (low - centre) / σ, (high - centre) / σ)
            )
            share = jnp.where(harvest.as_share, level, -jnp.expm1(-level))
            catch_kt = harvest.fishing * jnp.where(by_rate, share * K * b, level)
            collapsed |= (expected <= 0) | (catch_kt >= K * b)
            biomass_kt = jnp.where(collapsed, 0, K * b)
            F = fishing_mortality(catch_kt, biomass_kt - catch_kt)
            return (b, catch_kt, collapsed), Projection(
                biomass_kt, jnp.where(collapsed, 0, catch_kt), F, collapsed
            )

        now = (
            self._rerun(params, harvest.fishing)[0][last],
            harvest.fishing * jnp.take(self.data.catch_kt, last),
            jnp.asarray(False),
        )
        return jax.lax.scan(
            advance,
            now,
            (harvest.level, harvest.by_rate, jax.random.split(key, len(harvest.level))),
        )[1]


def _log_mass_between(low: Array, high: Array, mean: Array, sd: Array) -> Array:
    """Return the log of a normal's mass between two bounds, accurately in either tail."""
    half, distance = (high - low) / 2, jnp.abs(mean - (low + high) / 2)
    near, far = log_ndtr(jnp.stack([half - distance, -half - distance]) / sd)
    return near + jnp.log1p(-jnp.exp(far - near))

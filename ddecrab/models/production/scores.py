"""The yearly logistic model in variables that NUTS can sample. The posterior of b is the same.

Sampling x itself has a funnel where the process sd is small, and sampling its errors has one where
the survey sd is small. We sample neither: ``z`` is x's standard score about the blend of that
year's prediction and its surveys, weighted by precision.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.base import Expected, Harvest, Model, Projection
from ddecrab.models.observation.index import FLOOR
from ddecrab.models.parameters.space import Params
from ddecrab.models.production.common import curve_of
from ddecrab.models.production.guide import survey_pull
from ddecrab.models.production.yearly import FAR, Logistic

_IMPOSSIBLE_SDS = 7.0  # a residual this large has a chance of 1e-12
_FIRST_GUIDE_SD = 0.25  # any value gives the same posterior


class IntegratedLogistic(Logistic):
    """The form for Laplace's approximation, with x as its random effects."""

    def for_simulation(self) -> Model:
        settings = self.settings.model_copy(update={"random_biomass": False})
        return SimulatedLogistic(self.stock, settings, self.engine, self.whole)


class ScoredLogistic(Logistic):
    def prepare(self) -> None:
        super().prepare()
        self.parameters["z"] = replace(self.parameters.pop("x"), start=0.0 * self.years)

    def for_method(self, method: str) -> Model:
        if method != "mle":
            return self
        settings = self.settings.model_copy(update={"random_biomass": True})
        return IntegratedLogistic(self.stock, settings, self.engine, self.whole)

    def for_simulation(self) -> Model:
        return SimulatedLogistic(self.stock, self.settings, self.engine, self.whole)

    guesses = with_new_effects = None  # type: ignore[assignment]

    def coming_biomass_kt(self, params: Params) -> Array:
        return super().coming_biomass_kt(self.centred(params)[0])

    def expect(self, params: Params) -> Expected:
        centred, log_slope = self.centred(params)
        seen, terms = super().expect(centred)
        return Expected(seen, {**terms, "change_of_variables": -log_slope})

    def series(self, params: Params, fishing: ArrayLike) -> dict[str, Array]:
        return super().series(self.centred(params)[0], fishing)

    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        return super().project(self.centred(params)[0], harvest, key)

    def reported(self, params: Params) -> Params:
        b = self.to_b(self.centred(params)[0]["x"])
        return {name: value for name, value in params.items() if name != "z"} | {"b": b}

    def centred(self, params: Params) -> tuple[Params, Array]:
        """*Traced.* Add the x that the scores stand for. Return the log Jacobian too."""
        data, settings, held = self.data, self.settings, self._held()
        guided = (np.arange(len(held)) == 0) & (not settings.first_year_has_error)
        low, high = self.bounds(
            jnp.where(guided, data.first[1], 0),
            jnp.where(guided, data.first[2], settings.highest_b or FAR),
        )
        if settings.errors == "lognormal":  # b must hold the catch, and leave a stock for next year
            share = self.catch_kt(params) / params["K"]
            least_x, most_x = self.bounds(share, curve_of(settings, params).highest_b(share, FAR))
            low, high = jnp.maximum(low, least_x), jnp.minimum(high, most_x)
        process_precision = jnp.where(guided, _FIRST_GUIDE_SD, params["sigma_p"]) ** -2
        survey_precision, pull = self._survey_pull(params)
        variance = 1 / (process_precision + survey_precision)
        sd = jnp.sqrt(variance)

        def advance(predicted: Array, year: tuple[Any, ...]) -> tuple[Array, tuple[Array, ...]]:
            weight, shift, s, low, high, catch_kt, is_held = year
            y = weight * predicted + shift
            # Bend y into the bounds, over about one sd.
            x = y + s * (jax.nn.softplus((low - y) / s) - jax.nn.softplus((y - high) / s))
            x = jnp.where(is_held, self.bounds(data.first[0], FAR)[0], x) if held.any() else x
            return self.to_x(self.next_depletion(params, self.to_b(x), catch_kt)), (x, y, predicted)

        shift = pull * variance + sd * params["z"]
        years = (process_precision * variance, shift, sd, low, high, self.catch_kt(params), held)
        first = self.to_x(params.get("b1", 1.0) if settings.first_year_has_error else data.first[0])
        x, y, predicted = jax.lax.scan(advance, first, years)[1]
        log_slope = (
            jnp.log(sd)
            + jax.nn.log_sigmoid((y - low) / sd)
            + jax.nn.log_sigmoid((high - y) / sd)
            + jnp.log(-jnp.expm1((low - high) / sd))
        )
        return params | {"x": x, "predicted": predicted}, jnp.sum(
            jnp.where((data.known > 0) & ~held, log_slope, 0)
        )

    def floors(self, params: Params) -> Params:
        settings, index = self.settings, self.observed["surveys"]
        if settings.errors == "lognormal":
            return {"K": jnp.max(self.catch_kt(params))}
        if settings.highest_b is None:
            return {}
        # With b capped, a small K cannot reach the highest survey.
        least_index = jnp.nan_to_num(index.value) - _IMPOSSIBLE_SDS * index.total_sd(params)
        least_kt = least_index / index.catchability(params) + self.removed_kt(params)
        return {"K": jnp.max(index.weight * least_kt) / settings.highest_b}

    def _predicted(self, params: Params) -> Array:
        return params["predicted"]  # ``centred`` had to work it out on its way

    def _held(self) -> np.ndarray:
        """Mark the first year if b1 is fixed."""
        is_fixed = self.data.first_prior is None and not self.settings.first_year_has_error
        return (np.arange(len(self.data.known)) == 0) & is_fixed

    def _survey_pull(self, params: Params) -> tuple[Array, Array]:
        data, index, K = self.data, self.observed["surveys"], params["K"]
        q, sd = index.catchability(params), index.total_sd(params)
        seen = jnp.where(index.weight > 0, index.value, 1.0) / (q * K)
        b = seen + self.removed_kt(params) / K
        x, x_sd = (jnp.log(b), sd * seen / b) if index.log_scale else (b, sd / (q * K))

        def advance(x: Array) -> tuple[Array, Array]:
            b, grow = (
                self.to_b(x),
                partial(self.next_depletion, params, catch_kt=self.catch_kt(params)),
            )
            following, slope = jax.jvp(grow, (b,), (jnp.ones_like(b),))
            following = jnp.maximum(following, b / 4)
            return self.to_x(following), slope * (b / following if index.log_scale else 1)

        rows = index.weight[:, None] * data.year_of_row
        return survey_pull(x, x_sd, rows, advance, params["sigma_p"])


class SimulatedLogistic(ScoredLogistic):
    """Runs from ``b1``, with ``z`` for each year's process error in sd, whatever the catch.

    The scores of a fit keep b above each catch, so its errors make up whatever is lacking. Run
    forward, those would feed an overfished stock, and its unfished twin with it.
    """

    def prepare(self) -> None:
        super().prepare()
        self.parameters |= self.first_b

    def centred(self, params: Params) -> tuple[Params, Array]:
        errors = jnp.asarray(params["sigma_p"] * params["z"])
        errors = errors.at[0].multiply(self.settings.first_year_has_error)
        least, first = self.bounds(FLOOR**2, params.get("b1", 1.0))

        def advance(predicted: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            catch_kt, error = year
            x = jnp.maximum(predicted + error, least)
            return self.to_x(self.next_depletion(params, self.to_b(x), catch_kt)), x

        x = jax.lax.scan(advance, first, (self.catch_kt(params), errors))[1]
        return params | {"x": x, "predicted": x - errors}, jnp.zeros(())

    def lowest_state(self, params: Params) -> Array:
        return self.scenario(params, 1.0, jnp.ones(2))[1]

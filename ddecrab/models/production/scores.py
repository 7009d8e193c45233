"""The yearly logistic model in variables that NUTS can sample. The posterior of b is the same.

Sampling x itself has a funnel where the process sd is small, and sampling its errors has one where
the survey sd is small. We sample neither: ``z`` is x's standard score about the blend of that
year's prediction and its surveys, weighted by precision.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.errors import InputError
from ddecrab.models.base import Expected, Model, Values
from ddecrab.models.harvest import Harvest, Projection
from ddecrab.models.parameters.ignored import stated_parameters
from ddecrab.models.parameters.space import Params
from ddecrab.models.processes import Process
from ddecrab.models.production.common import require_plain_scores
from ddecrab.models.production.guide import survey_pull
from ddecrab.models.production.yearly import FAR, LEAST_B, Logistic, LogisticSettings
from ddecrab.models.protocols import ErrorPath, Site, Stochastic
from ddecrab.settings import Settings
from ddecrab.stocks.base import Stock

_IMPOSSIBLE_SDS = 7.0  # a residual this large has a chance of 1e-12
_FIRST_GUIDE_SD = 0.25  # any value gives the same posterior


def _in_place_of(own: type[Logistic], form: type[Logistic]) -> type[Logistic]:
    if own.__module__ != __name__:
        raise InputError(
            f"This needs another form of the logistic model, which would drop what {own.__name__} "
            "has changed. Write yours as a subclass of Model."
        )
    return form


class IntegratedLogistic(Logistic):
    """The form for Laplace's approximation, with x as its random effects."""

    def prepare(self) -> None:
        """Mark the random effects. The rest are positive, and estimated as logarithms."""
        super().prepare()
        for name, own in self.parameters.items():
            is_random = name in ("x", "z_catch")
            lower = own.lower if is_random else np.maximum(own.lower, 1e-6 * own.start)
            self.parameters[name] = replace(
                own, lower=lower, random=is_random, lognormal=not is_random
            )
        self.layout = tuple(
            n for n, own in self.parameters.items() if own.lognormal and np.any(own.free)
        )

    def for_method(self, method: str) -> Model:
        if method != "mle":
            raise InputError("random_biomass is for --method mle alone. Leave it out.")
        return self

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        """Start from a stock that is large enough for its catches."""
        least = min(4 * self.data.catch_kt.max(), 0.99 * self.parameters["K"].upper)
        factor = max(least / float(typical["K"]), 1)
        power = 1 if self.settings.q_divides else -1
        return [typical | {"K": typical["K"] * factor, "q": typical["q"] * factor**power}]

    def with_new_effects(self, params: Params, rng: np.random.Generator) -> Params:
        scores = np.append(0, rng.standard_normal(len(self.years) - 1))
        errors = Process.stationary(0.0, params["sigma_p"]).path(scores)
        x = self.run_forward(params, params["x"][0], self.catch_kt(params), errors, None)
        return params | {"x": x}

    def for_simulation(self) -> Model:
        settings = self.settings.model_copy(update={"random_biomass": False})
        form = _in_place_of(type(self), SimulatedLogistic)
        return form(self.stock, settings, self.engine, self.whole)


class Guide(NamedTuple):
    """By year: x is ``weight`` times its prediction, plus ``shift`` and ``sd`` times its score,
    and is then bent to lie between ``low`` and ``high``."""

    weight: Array
    shift: Array
    sd: Array
    low: Array
    high: Array


class ScoredLogistic(Logistic, Stochastic):
    error_terms = frozenset({"process", "prior_b1", "catch_errors"})

    @classmethod
    def built(cls, stock: Stock, settings: Settings, engine: str | None = None) -> Model:
        """Samplers move scores. Laplace's approximation integrates over biomass itself."""
        is_integrated = cast(LogisticSettings, settings).random_biomass
        form = _in_place_of(cls, IntegratedLogistic) if is_integrated else cls
        return form(stock, settings, engine)

    def prepare(self) -> None:
        super().prepare()
        self.parameters["z"] = replace(self.parameters.pop("x"), start=0.0 * self.years)

    def for_method(self, method: str) -> Model:
        if method != "mle":
            return self
        settings = self.settings.model_copy(update={"random_biomass": True})
        form = _in_place_of(type(self), IntegratedLogistic)
        return form(self.stock, settings, self.engine, self.whole)

    def for_simulation(self) -> Model:
        form = _in_place_of(type(self), SimulatedLogistic)
        return form(self.stock, self.settings, self.engine, self.whole)

    def coming_biomass_kt(self, params: Params) -> Array:
        return super().coming_biomass_kt(self.centred(params)[0])

    def expect(self, params: Params) -> Expected:
        centred, log_slope = self.centred(params)
        seen, terms = super().expect(centred)
        return Expected(seen, {**terms, "change_of_variables": -log_slope})

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        return super().series(self.centred(params)[0], fishing)

    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        return super().project(self.centred(params)[0], harvest, key)

    def reported(self, params: Params) -> Params:
        b = self.to_b(self.centred(params)[0]["x"])
        return {name: value for name, value in params.items() if name != "z"} | {"b": b}

    def _guide(self, params: Params) -> tuple[Guide, Array]:
        """Return the guide, and what the first year's x is predicted to be."""
        data, settings, held = self.data, self.settings, self._held()
        guided = (np.arange(len(held)) == 0) & (not settings.first_year_has_error)
        low, high = self.bounds(
            jnp.where(guided, data.first[1], 0),
            jnp.where(guided, data.first[2], settings.highest_b or FAR),
        )
        if settings.errors == "lognormal":  # b must hold the catch, and leave a stock for next year
            share = self.catch_kt(params) / params["K"]
            least_x, most_x = self.bounds(share, settings.curve(params).highest_b(share, FAR))
            low, high = jnp.maximum(low, least_x), jnp.minimum(high, most_x)
        process_precision = jnp.where(guided, _FIRST_GUIDE_SD, params["sigma_p"]) ** -2
        survey_precision, pull = self._survey_pull(params)
        variance = 1 / (process_precision + survey_precision)
        guide = Guide(process_precision * variance, pull * variance, jnp.sqrt(variance), low, high)
        first = params.get("b1", 1.0) if settings.first_year_has_error else data.first[0]
        return guide, self.to_x(first)

    def centred(self, params: Params) -> tuple[Params, Array]:
        """*Traced.* Add the x that the scores stand for. Return the log Jacobian too."""
        (guide, first), data, held = self._guide(params), self.data, self._held()
        *_, sd, low, high = guide

        def advance(predicted: Array, year: tuple[Any, ...]) -> tuple[Array, tuple[Array, ...]]:
            (weight, shift, s, low, high), catch_kt, is_held = year
            y = weight * predicted + shift
            # Bend y into the bounds, over about one sd.
            x = y + s * (jax.nn.softplus((low - y) / s) - jax.nn.softplus((y - high) / s))
            x = jnp.where(is_held, self.bounds(data.first[0], FAR)[0], x) if held.any() else x
            return self.to_x(self.next_depletion(params, self.to_b(x), catch_kt)), (x, y, predicted)

        years = (guide._replace(shift=guide.shift + sd * params["z"]), self.catch_kt(params), held)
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

    def scores_of(self, params: Params, b: Array) -> Array:
        """*Traced.* Invert ``centred``."""
        (weight, shift, s, low, high), first = self._guide(params)
        x, following = self.unfloored_x(b), self.next_depletion(params, b, self.catch_kt(params))
        y = x + s * (jnp.log(-jnp.expm1((low - x) / s)) - jnp.log(-jnp.expm1((x - high) / s)))
        predicted = jnp.append(first, self.to_x(following[:-1]))
        return jnp.where(self._held(), 0, (y - weight * predicted - shift) / s)

    @property
    def error_names(self) -> dict[str, str]:
        require_plain_scores(self)
        return {"z": "b"}

    def as_written(self) -> Logistic:
        written = object.__new__(_in_place_of(type(self), Logistic))
        vars(written).update(vars(self))
        return written

    def error_paths(self, params: Params) -> dict[str, ErrorPath]:
        """The density is that of b as it is written. Only its coordinates are the scores."""
        is_held, written = self._held(), self.as_written()

        def log_slope(b: Array) -> Array:
            """Of b along x."""
            return jnp.sum(
                jnp.where(~is_held & (self.settings.errors == "lognormal"), jnp.log(b), 0)
            )

        def log_density(b: Array) -> Array:
            terms = written.expect(params | {"x": self.unfloored_x(b)}).terms
            return -terms["process"] - terms.get("prior_b1", 0) - log_slope(b)

        def constrain(z: Array) -> tuple[Array, Array]:
            """A year that is held ignores its score, which is kept proper as a standard normal."""
            centred, along_z = self.centred(params | {"z": z})
            b = self.to_b(centred["x"])
            return b, along_z + log_slope(b) - jnp.sum(is_held * z**2) / 2

        drawn, scores = partial(self.drawn_path, params), partial(self.scores_of, params)
        site = Site(is_held.shape, log_density, drawn, constrain, scores)
        return {"b": ErrorPath(site, lambda b: {"x": self.unfloored_x(b)})}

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
        seen = index.rough_value / (q * K)
        b = seen + self.removed_kt(params) / K
        x, x_sd = (jnp.log(b), sd * seen / b) if index.log_scale else (b, sd / (q * K))

        def advance(x: Array) -> tuple[Array, Array]:
            b = self.to_b(x)
            grow = partial(self.next_depletion, params, catch_kt=self.catch_kt(params))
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
        self.parameters = stated_parameters(self)

    def centred(self, params: Params) -> tuple[Params, Array]:
        errors = jnp.asarray(params["sigma_p"] * params["z"])
        errors = errors.at[0].multiply(self.settings.first_year_has_error)
        first = self.bounds(0.0, params.get("b1", 1.0))[1]
        x = self.run_forward(params, first, self.catch_kt(params), errors, LEAST_B)
        return params | {"x": x, "predicted": x - errors}, jnp.zeros(())

    def lowest_state(self, params: Params) -> Array:
        return self.scenario(params, 1.0, jnp.ones(2))[1]

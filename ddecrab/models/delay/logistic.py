"""The continuous logistic model, with landings at their own times: b' = r b (1 - b(t - lag)/H).

Other shapes are those of curve.py, with the same lag.

With process error, each year starts by multiplying b by e^ε. Fixed catches magnify any earlier
error, so NUTS cannot move the errors themselves. It moves z, the score of ln b about a blend of
its prediction and the surveys, and the errors follow from the solve.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab import dde
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Expected, Values
from ddecrab.models.delay.dynamics import Dynamics, Formula, Habitat, Inputs, Posed
from ddecrab.models.delay.fisheries import Fishery
from ddecrab.models.delay.lags import Lag, Term, lag_in, lag_terms, shapes_of
from ddecrab.models.delay.model import DelayOnStock
from ddecrab.models.delay.settings import DelaySettings
from ddecrab.models.harvest import Harvest
from ddecrab.models.observation.index import floored
from ddecrab.models.observation.likelihoods import HALF_LOG_2PI
from ddecrab.models.outputs import CATCH, FISHING_MORTALITY, HARVEST_RATE, SURVEYED_BIOMASS
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.parameters.statements import Statement
from ddecrab.models.processes import Process, new_scores
from ddecrab.models.production import common
from ddecrab.models.production.common import ProductionSettings, catch_factors
from ddecrab.models.production.curve import SCHAEFER, Curve
from ddecrab.models.production.guide import survey_pull
from ddecrab.models.protocols import ErrorPath, Site, Stochastic
from ddecrab.stocks import Stock

_PROCESS_PRIOR = Statement(dist="lognormal", median=0.1, sd=0.75)  # as in the yearly model
_LEAST_B = 1e-9  # has a logarithm
_NEXT_TO_FOX = 1e-6  # m - 1, where it would be nearer to 0


class LogisticDelaySettings(DelaySettings, ProductionSettings):
    lag_years: Lag = 0.0
    process_error: bool = False  # a yearly error in biomass

    @property
    def lags(self) -> dict[str, float | Statement]:
        return {"lag_years": self.lag_years}


class YearParts(NamedTuple):
    """Where the surveys and the landings lie in the years."""

    year_of_row: AnyArray  # one-hot
    elapsed_years: AnyArray  # of that year, at the survey
    removed_kt: AnyArray  # in that time
    landed_kt: AnyArray  # [half, year]
    gaps_years: AnyArray  # [3, year]: before, between and after the mean times of those landings
    season_ends: AnyArray  # [year]: which fishing year a landing belongs to


@cache
def system(lag_years: Term, process_error: bool = False, is_shaped: bool = False) -> dde.System:
    def logistic(b: Any, past: Any, H: Any, p: Any) -> list[Any]:
        # A stock that landings took below zero stays there, and does not blow up.
        crowding = past(lag_in(lag_years, p))[0] / H[0]
        if not is_shaped:
            return [dde.maximum(b[0], 0) * p["r"] * (1 - crowding)]
        power = dde.exp(p["m - 1"] * dde.log(dde.maximum(crowding, _LEAST_B)))
        return [dde.maximum(b[0], 0) * p["r"] * (1 - power) / p["m - 1"]]

    jumps = {
        "landing": lambda b, amount, p: [amount],
        # Together these two take ln b to (1 - share) ln b + shift.
        "forget": lambda b, share, p: [floored(b[0], dde.sqrt) ** (1 - share) - b[0]],
        "shift": lambda b, shift, p: [b[0] * (dde.exp(shift) - 1)],
    }
    rates: Any = dict.fromkeys(("r", "m - 1")[: 1 + is_shaped], ()) | shapes_of(lag_years)
    return dde.System(logistic, 1, rates, 1, jumps if process_error else None)


def dynamics(settings: LogisticDelaySettings, name_lags: bool = False) -> Dynamics:
    m = settings.fixed_shape
    is_shaped = m != SCHAEFER or "shape" in settings.priors | settings.parameters
    lag_years = lag_terms(settings.lags, name_lags)["lag_years"]
    equations = system(lag_years, settings.process_error, is_shaped)
    return Dynamics(
        system=equations,
        states=("b",),
        fisheries=(Fishery(("b",)),),
        forcing=(Habitat("M1"),),
        inputs=Formula(_inputs, (m,)),
        in_numbers=False,
        msy=Formula(_at_msy, (m,)),
        yearly_kinds=equations.impulse_kinds[1:],
    )


def _inputs(shape: float, params: Params) -> Inputs:
    rates, m = dict(params), Curve.of(shape, params).m
    if m is not None:
        rates["m - 1"] = jnp.where(jnp.abs(m - 1) < _NEXT_TO_FOX, _NEXT_TO_FOX, m - 1)
    return Inputs(rates, params["b1"], params["b1"], params["K"])


def _at_msy(shape: float, params: Params) -> tuple[Array, Array]:
    return Curve.of(shape, params).at_msy()


class LogisticDelay(DelayOnStock[YearParts], Stochastic):
    title = "Continuous logistic model"
    settings_type = LogisticDelaySettings
    msy_follows_habitat = True
    error_terms = frozenset({"process", "change_of_variables", "catch_errors"})
    settings: LogisticDelaySettings

    @classmethod
    def settings_without_stock(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"habitat": True}

    def settings_to_refit(self, simulated: Stock) -> dict[str, Any]:
        return {"habitat": True} if len(simulated.tables["habitat"]) else {}

    def prepare(self) -> None:
        settings, later, more = self.settings, self.years[1:], {}
        if settings.process_error:
            entry = settings.statement("sigma_p")
            if not (entry.dist or entry.fixed):
                entry = _PROCESS_PRIOR.model_copy(update=entry.model_dump(exclude_defaults=True))
                given = settings.parameters | {"sigma_p": entry}
                self.settings = settings.model_copy(update={"parameters": given})
            z = Parameter(
                0.0 * later, free=later <= self.last_year, index=later.tolist(), random=True
            )
            more = {"sigma_p": Parameter(0.1, lower=0, scale=1.0, searched=False), "z": z}
        rows = common.prepare_production(self, **more)
        if settings.catch_cv:
            self.parameters["z_catch"] = replace(self.parameters["z_catch"], random=True)
        self.prepare_solves(dynamics(self.settings))
        self.about.quantities |= common.quantities(rows["time"])
        self.about.has_process_error = settings.process_error
        self.about.msy_over_best = float(self.timetable.forcing[0][1][-1])
        if settings.process_error or settings.catch_cv:
            self.data = self.data._replace(extra=self._year_parts(rows["time"].to_numpy()[:, None]))

    def with_named_lags(self) -> Dynamics:
        return dynamics(self.settings, name_lags=True)

    def _year_parts(self, surveys: np.ndarray) -> YearParts:
        times, kt = self.timetable.landing_times[0], self.data.landed
        year = np.clip(surveys // 1, *self.years[[0, -1]])
        since = times - self.years[:, None]
        halves = np.array([(since >= start) & (since < start + 0.5) for start in (0, 0.5)]) * kt
        mean_times = np.divide((halves * since).sum(-1), halves.sum(-1) + 1e-300).clip([[0], [0.5]])
        return YearParts(
            year_of_row=1.0 * (year == self.years),
            elapsed_years=np.clip(surveys - year, 0, 1)[:, 0],
            removed_kt=((times >= year) & (times <= surveys)) @ kt,
            landed_kt=halves.sum(axis=-1),
            season_ends=np.maximum.accumulate(self.timetable.season_ends) + 1e-6,
            gaps_years=np.diff(mean_times, axis=0, prepend=0, append=1),
        )

    def expect(self, params: Params) -> Expected:
        if not self.settings.process_error:
            seen, terms = super().expect(params)
            return Expected(seen, {**terms, **common.catch_terms(params)})
        states, ε, sd = self._guided(params)
        seen, terms = self.expected(params, states)
        σ = params["sigma_p"]
        process = Process.stationary(0.0, σ).negative_log_density(ε) - len(ε) * HALF_LOG_2PI
        own = {"process": process, "change_of_variables": -jnp.log(sd).sum()}
        return Expected(seen, {**terms, **common.catch_terms(params), **own})

    @property
    def error_names(self) -> dict[str, str]:
        common.require_plain_scores(self)
        return {"z": "z"} if self.settings.process_error else {}

    def error_paths(self, params: Params) -> dict[str, ErrorPath]:
        if not self.settings.process_error:
            return {}
        process, shape = Process.stationary(0.0, params["sigma_p"]), self.parameters["z"].shape

        def log_density(z: Array) -> Array:
            _, ε, sd = self._guided(params | {"z": z})
            return jnp.log(sd).sum() - process.negative_log_density(ε)

        def drawn(key: Array) -> Array:
            ε, (share, centre, sd) = process.path(new_scores(key, *shape)), self._guide(params)
            log_b = self._stepped(params, _plain(ε))[1]
            return (log_b - (1 - share) * (log_b - ε) - centre) / sd

        site = Site(shape, log_density, drawn, lambda z: (z, jnp.zeros(())), lambda z: z)
        return {"z": ErrorPath(site, lambda z: {"z": z})}

    def _guided(self, params: Params) -> tuple[Array, Array, Array]:
        """Return the states that the scores stand for, the errors, and the sd of each score."""
        share, centre, sd = self._guide(params)
        shift = centre + sd * params["z"]
        states, log_b = self._stepped(params, jnp.stack([share, shift]))
        return states, log_b - (log_b - shift) / (1 - share), sd

    def _guide(self, params: Params) -> tuple[Array, Array, Array]:
        """Each year starts by taking ln b to (1 - share) ln b + centre + sd z."""
        precision, pull = (by_year[1:] for by_year in self._survey_pull(params))
        variance = 1 / (params["sigma_p"] ** -2 + precision)
        return precision * variance, pull * variance, jnp.sqrt(variance)

    def _stepped(self, params: Params, impulses: Array) -> tuple[Array, Array]:
        """Return the states under these yearly impulses, and ln b just after each year's."""
        data, inputs = self.data, self.layout.inputs(params)._replace(yearly_impulses=impulses)
        states = self.solved(inputs, data.fitting, data.landed)
        starts = data.first_year + 1 + np.arange(impulses.shape[1])
        at = jnp.argmin(jnp.abs(data.fitting.times - starts[:, None]), axis=1)
        return states, jnp.log(states[at, 0])

    def _survey_pull(self, params: Params) -> tuple[Array, Array]:
        """Guide ln b by the solution without a lag, in which 1/b - 1 decays at the rate r."""
        own, index, K, r = self.extra, self.observed["surveys"], params["K"], params["r"]
        q, sd = index.catchability(params), index.total_sd(params)
        seen = index.rough_value / (q * K)
        seen_sd = sd * seen if index.log_scale else sd / (q * K)
        b = (seen if index.log_scale else jnp.hypot(seen, seen_sd / 2)) + own.removed_kt / K
        # Far above K, a survey says little of where the year started.
        growth = jnp.exp(r * own.elapsed_years)
        x = jnp.log(b / growth) - jnp.log(_softened(1 - b * (1 - 1 / growth)))
        x_sd = seen_sd / b / _softened(1 - b * (1 - 1 / growth))

        def following(x: Array) -> Array:
            b = jnp.exp(x)
            for gap, landed_kt in zip(own.gaps_years, [*own.landed_kt, 0], strict=True):
                b = self.settings.curve(params).grown(b, gap)
                b = b * _softened(1 - landed_kt / (K * b))
            return jnp.log(b)

        def advance(x: Array) -> tuple[Array, Array]:
            return jax.jvp(following, (x,), (jnp.ones_like(x),))

        rows = index.weight[:, None] * own.year_of_row
        return survey_pull(x, x_sd, rows, advance, params["sigma_p"], jnp.log(params["b1"]))

    def inputs(self, params: Params) -> Inputs:
        if not self.settings.process_error:
            return super().inputs(params)
        return super().inputs(params)._replace(yearly_impulses=_plain(self._guided(params)[1]))

    @property
    def yearly_scores(self) -> tuple[str, ...]:
        return ("z",) if self.settings.process_error else ()

    def inputs_under(self, params: Params, changes: AnyArray) -> Inputs:
        inputs = self.layout.inputs(params)
        if not self.settings.process_error:
            return inputs
        return inputs._replace(yearly_impulses=_plain(params["sigma_p"] * params["z"]))

    def continued(self, params: Params, harvest: Harvest, key: Array | None) -> Inputs:
        if not self.settings.process_error:
            return super().inputs(params)
        process = Process.stationary(0.0, params["sigma_p"])
        ε = jnp.append(self._guided(params)[1], process.path(new_scores(key, len(harvest.level))))
        return super().inputs(params)._replace(yearly_impulses=_plain(ε))

    def posed(
        self, inputs: Inputs, plan: dde.Schedule, landed: AnyArray, habitat: Array | None = None
    ) -> Posed:
        """Put the error of its fishing year on each landing."""
        if self.settings.catch_cv:
            step, _, position = plan.impulses.T
            times = jnp.zeros(len(step)).at[position].set(jnp.asarray(plan.nodes)[step])
            year = jnp.searchsorted(self.extra.season_ends, times[: len(landed)])
            landed = landed * jnp.append(catch_factors(self.settings, inputs.rates), 1.0)[year]
        return super().posed(inputs, plan, landed, habitat)

    def seen(self, params: Params, states: Array) -> Array:
        return states[:, 0]

    def state_series(self, params: Params, states: Array) -> Values:
        return {}  # its one state is the fishable biomass

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        own = super().series(params, fishing)
        if self.settings.catch_cv:
            factors = catch_factors(self.settings, params)
            own[CATCH], own[HARVEST_RATE] = factors * own[CATCH], factors * own[HARVEST_RATE]
            own[FISHING_MORTALITY] = jnp.log1p(factors * jnp.expm1(own[FISHING_MORTALITY]))
        return own

    def details(self, params: Params) -> Values:
        return {
            SURVEYED_BIOMASS: self.observed["surveys"].implied(params),
            common.PRODUCTION: common.production_kt(self.settings, params),
        }


def _softened(share: Array) -> Array:
    """Bend a share that is near a fifth, so that it stays above it."""
    return 0.2 + 0.05 * jax.nn.softplus((share - 0.2) / 0.05)


def _plain(errors: AnyArray) -> Array:
    """Return the jumps that multiply b by exp(errors), whatever b is."""
    return jnp.stack([0 * errors, errors])

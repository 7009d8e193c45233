"""One sex from survey to survey, with natural mortality, recruitment and F as random effects."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.errors import InputError
from ddecrab.models.base import Values
from ddecrab.models.parameters.space import Params
from ddecrab.models.processes import Process
from ddecrab.models.size import dynamics
from ddecrab.models.size.dynamics import History, Population, Rates
from ddecrab.models.size.frame import Layout
from ddecrab.models.size.grid import IMMATURE, MATURE
from ddecrab.models.size.model import SizeModel
from ddecrab.models.size.mortality import Seasons
from ddecrab.models.size.outputs import NATURAL_MORTALITY
from ddecrab.models.size.penalties import roughness
from ddecrab.models.size.recruitment import lognormal_shares, recruits_at_size
from ddecrab.models.size.selectivity import logistic
from ddecrab.models.size.state_space import descriptions, inputs
from ddecrab.models.size.state_space.inputs import Data
from ddecrab.models.size.state_space.parameters import mortality_groups, parameters
from ddecrab.models.size.state_space.settings import StateSpaceSettings

_IS_MATURE = np.array([[0.0], [1.0]])


class StateSpace(SizeModel):
    """Murphy, Rugolo & Turnock (2018). Only mature males are fished, all through the year."""

    title = "State-space size-structured model"
    settings_type = StateSpaceSettings
    prior_terms = frozenset({"maturation_smoothness"})
    millions_per_unit = 1.0

    data: Data
    settings: StateSpaceSettings

    def population(self, params: Params) -> Population:
        z, years, fleets = self.frame.sizes_mm, len(self.frame.fished), len(self.layout.fleets)
        first = self._first_numbers(params)
        F, selectivity = jnp.zeros(years), jnp.zeros(len(z))
        if fleets:
            F = jnp.exp(params["log_f"]) * self.data.is_open
            selectivity = self._fishery_selectivity(params)
        recruit_sizes = lognormal_shares(z, params["recruit_size_mm"], params["recruit_size_sd"])
        rates = Rates(
            natural_mortality=self._by_stage(params),
            seasons=Seasons(0.0, during_fishery=1.0),
            fishing_mortality=F[:, None, None][:, :fleets],
            selectivity=(selectivity * _IS_MATURE)[None, None][:fleets],
            retention=jnp.ones((fleets, 1, 1, 1)),
            discard_mortality=jnp.zeros(fleets),
            maturation=params["maturation"][None],
            recruits=recruits_at_size(params["log_recruits"][:, None], recruit_sizes),
        )
        initial = jnp.stack([first[0], first[1:].sum(axis=0)])
        return Population(initial[None], self.data.growth[None], dynamics.yearly(rates, years))

    def seen(self, params: Params, history: History) -> dict[str, Array]:
        numbers, weight_kt = history.numbers[:, 0], self.frame.weight_kt[0]
        if self.settings.own.by_shell:
            # Whatever was mature at one survey has an old shell by the next.
            new = history.run.newly_mature(history.population.growth)[:, 0]
            later = jnp.stack([numbers[1:, IMMATURE], new, history.run.at_mating[:, 0, MATURE]], 1)
            numbers = jnp.concatenate([self._first_numbers(params)[None], later])
        seen = numbers * self.data.selectivity[:, None]
        stages = np.array(list(inputs.groups(self.settings.own).values()))
        caught = history.run.catch.retained[:, :, 0, MATURE].sum(axis=1)
        return {
            "survey_kt": (seen * weight_kt[stages]).sum(axis=-1).T,
            "survey_sizes": seen,
            "catch_kt": (caught * weight_kt[MATURE]).sum(axis=-1),
            "catch_sizes": caught,
        }

    def penalties(self, params: Params, history: History, seen: Mapping[str, Array]) -> dict:
        terms = {}
        for name, process in self.processes(params).items():
            present = self.data.is_open if name == "log_f" else self.frame.fished
            terms[f"{name}_process"] = process.negative_log_density(params[name], present)
        smoothness = self.settings.maturation_smoothness * roughness(params["maturation"], 2)
        return terms | {"maturation_smoothness": smoothness}

    def processes(self, params: Params) -> dict[str, Process]:
        """*Traced.* Return the distribution of each random effect, by its name."""
        found = {
            "log_recruits": Process.lognormal(params["log_mean_recruits"], params["recruits_sd"])
        }
        for suffix in mortality_groups(self.settings):
            sd, rho = params[f"m_sd{suffix}"], params.get(f"m_autocorrelation{suffix}", 0.0)
            if self.settings.mortality.process == "random-walk":
                found[f"log_m{suffix}"] = Process.random_walk(params[f"log_initial_m{suffix}"], sd)
            else:
                found[f"log_m{suffix}"] = Process.lognormal(params[f"log_mean_m{suffix}"], sd, rho)
        if self.layout.fleets:
            found["log_f"] = Process.lognormal(params["log_mean_f"], params["f_sd"])
        return found

    def _first_numbers(self, params: Params) -> Array:
        """Return numbers [group, size] at the first survey."""
        median_mm, sd = params["initial_size_mm"][:, None], params["initial_size_sd"][:, None]
        shares = lognormal_shares(self.frame.sizes_mm, median_mm, sd)
        return jnp.exp(params["log_initial_numbers"])[:, None] * shares

    def _by_stage(self, paths: Params) -> Array:
        """Return M [year, sex, stage] from the paths of its logarithm."""
        log_m = jnp.stack([paths[f"log_m{s}"] for s in mortality_groups(self.settings)], axis=-1)
        return jnp.broadcast_to(jnp.exp(log_m)[:, None], (len(log_m), 1, 2))

    def _fishery_selectivity(self, params: Params) -> Array:
        return logistic(
            self.frame.sizes_mm, params["selectivity_50_mm"], params["selectivity_slope"]
        )

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        series = super().series(params, fishing)
        kept = {name: series[name] for name in series if name not in descriptions.omitted(self)}
        return kept | {descriptions.SURVIVAL: jnp.exp(-series[NATURAL_MORTALITY])}

    def projected_mortality(self, params: Params, usual: Array, key: Array | None) -> Array:
        """*Traced.* Let each process of M run on from its last fitted year."""
        if key is None:
            return usual
        names = [f"log_m{suffix}" for suffix in mortality_groups(self.settings)]
        noise, processes = jax.random.normal(key, (len(names), len(usual))), self.processes(params)
        return self._by_stage(
            {
                name: processes[name].continued(params[name][self.frame.advice_row - 1], draws)
                for name, draws in zip(names, noise, strict=True)
            }
        )

    def reported(self, params: Params) -> Params:
        """*Traced.* Return the fixed effects on their natural scales, and the random as fitted."""
        random = self.processes(params)
        logs = {name for name in params if name.startswith("log_") and name not in random}
        return {
            name.removeprefix("log_") if name in logs else name: jnp.exp(x) if name in logs else x
            for name, x in params.items()
        }

    def curves(self, params: Params) -> dict[str, Array]:
        curves = {"survey_selectivity": self.data.selectivity}
        if self.layout.fleets:
            curves["fishery_selectivity"] = self._fishery_selectivity(params)
        return curves

    def with_new_effects(self, params: Params, rng: np.random.Generator) -> Params:
        """Return ``params`` with another history of M, recruitment and F from their processes."""
        return params | {
            name: process.path(jnp.asarray(rng.standard_normal(len(self.years))))
            for name, process in self.processes(params).items()
        }

    def __init__(self, stock: Any, settings: Any, *more: Any) -> None:
        super().__init__(inputs.cut(stock, settings.data.last_year), settings, *more)

    def prepare(self) -> None:
        stock, years = self.stock, self.years
        self.settings = settings = inputs.resolved(stock, self.settings)
        if not len(years):
            raise InputError(f"{stock.name} spans one year. The state-space model needs several.")
        self.data, self.observed, assumed = inputs.prepared(stock, settings, years)
        self.layout = Layout((settings.sex,), ("directed",) if settings.sex == "male" else ())
        own = parameters(self.data, self.observed, settings, years)
        self.finish(own, {}, descriptions.notes(self), assumed)
        self.about.quantities = descriptions.quantities(self)
        self.about.projection_notes = descriptions.projection_notes(self)

"""One sex from survey to survey, with natural mortality, recruitment and F as random effects."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Values
from ddecrab.models.outputs import BIOMASS, Key, Quantity
from ddecrab.models.parameters.space import Params
from ddecrab.models.processes import Process
from ddecrab.models.size import dynamics
from ddecrab.models.size.continued import cut
from ddecrab.models.size.dynamics import History, Population, Rates
from ddecrab.models.size.frame import Layout
from ddecrab.models.size.grid import IMMATURE, MATURE
from ddecrab.models.size.model import SizeModel
from ddecrab.models.size.mortality import Seasons
from ddecrab.models.size.outputs import DEAD_DISCARDS, NATURAL_MORTALITY, years_averaged
from ddecrab.models.size.penalties import roughness
from ddecrab.models.size.recruitment import lognormal_shares, recruits_at_size
from ddecrab.models.size.selectivity import logistic
from ddecrab.models.size.state_space import inputs
from ddecrab.models.size.state_space.inputs import StateSpaceData
from ddecrab.models.size.state_space.parameters import mortality_groups, parameters
from ddecrab.models.size.state_space.settings import StateSpaceSettings
from ddecrab.stocks.size import SizeStock

_IS_MATURE = np.array([[0.0], [1.0]])
_SURVIVAL = Key("survival")
_SURVEY = Key("survey_selectivity")
_FISHERY = Key("fishery_selectivity")


class StateSpace(SizeModel):
    """Murphy, Rugolo & Turnock (2018). Only mature males are fished, all through the year."""

    title = "State-space size-structured model"
    settings_type = StateSpaceSettings
    prior_terms = frozenset({"maturation_smoothness"})
    millions_per_unit = 1.0

    data: StateSpaceData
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
        return Population(
            initial[None], jnp.asarray(self.data.growth[None]), dynamics.yearly(rates, years)
        )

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

    def _by_stage(self, paths: Mapping[str, AnyArray]) -> Array:
        """Return M [year, sex, stage] from the paths of its logarithm."""
        log_m = jnp.stack([paths[f"log_m{s}"] for s in mortality_groups(self.settings)], axis=-1)
        return jnp.broadcast_to(jnp.exp(log_m)[:, None], (len(log_m), 1, 2))

    def _fishery_selectivity(self, params: Params) -> Array:
        return logistic(
            self.frame.sizes_mm, params["selectivity_50_mm"], params["selectivity_slope"]
        )

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        series = super().series(params, fishing)
        kept = {key: values for key, values in series.items() if key not in self._omitted()}
        return kept | {_SURVIVAL: jnp.exp(-series[NATURAL_MORTALITY])}

    def _omitted(self) -> list[Key]:
        """Return the series of other size-structured models that would say nothing here."""
        if self.settings.mortality.by_stage:
            return [DEAD_DISCARDS]
        return [DEAD_DISCARDS, NATURAL_MORTALITY._replace(stage="immature")]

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

    def curves(self, params: Params) -> Values:
        curves = {_SURVEY: jnp.asarray(self.data.selectivity)}
        if self.layout.fleets:
            curves[_FISHERY] = self._fishery_selectivity(params)
        return curves

    def with_new_effects(self, params: Params, rng: np.random.Generator) -> Params:
        """Return ``params`` with another history of M, recruitment and F from their processes."""
        return params | {
            name: jnp.asarray(process.path(jnp.asarray(rng.standard_normal(len(self.years)))))
            for name, process in self.processes(params).items()
        }

    def __init__(
        self,
        stock: SizeStock,
        settings: StateSpaceSettings,
        engine: str | None = None,
        whole: SizeStock | None = None,
    ) -> None:
        """The stock is cut first, so that peels count from ``data.last_year``."""
        super().__init__(cut(stock, settings.data.last_year), settings, engine, whole)

    def prepare(self) -> None:
        stock, years = self.stock, self.years
        self.settings = settings = inputs.resolved(stock, self.settings)
        if not len(years):
            raise InputError(f"{stock.name} spans one year. The state-space model needs several.")
        self.data, self.observed = inputs.prepared(stock, settings, years, self.about)
        self.layout = Layout((settings.sex,), ("directed",) if settings.sex == "male" else ())
        self._note_scope()
        self.finish(parameters(self.data, self.observed, settings, years), {})
        self._describe_outputs()

    def _describe_outputs(self) -> None:
        sex, size, described = self.settings.sex, self.frame.size_axis, self.about.quantities
        whose = f"mature {sex}s" if self.settings.mortality.by_stage else f"{sex}s"
        by_survey = {"year": np.append(self.years, self.years[-1] + 1)} | size
        for key in self._omitted():
            described.pop(key, None)
        biomass, mortality = described[BIOMASS], described[NATURAL_MORTALITY]
        described |= {
            BIOMASS: replace(biomass, label=f"Mature {sex} biomass before the moult"),
            NATURAL_MORTALITY: replace(mortality, label=f"Natural mortality, {whose}"),
            _SURVIVAL: Quantity(f"Survival without fishing, {whose}", "", figure=mortality.figure),
            _SURVEY: Quantity("Survey (given)", "", by_survey, "Selectivity"),
        }
        if self.layout.fleets:
            described[_FISHERY] = Quantity("Fishery, mature males", "", size, "Selectivity")

    def _note_scope(self) -> None:
        settings, about = self.settings, self.about
        about.note(
            "given_survey",
            "The survey's catchability ({q:g}) and selectivity (50% at {size_mm:g} mm) and the "
            "crab's growth are settings, not estimates; the presets' values are for the eastern "
            "Bering Sea. They set the scale of biomass and of F, and any change in them between "
            "years is read as natural mortality.",
            q=settings.own.survey.catchability,
            size_mm=settings.own.survey.size_50_mm,
        )
        about.note(
            "biomass_before_moult",
            "Mortality runs through the whole year, and mature biomass is what is left at its end, "
            "before the moult adds to it. It is therefore lower than biomass at mating in the "
            "other size-structured models.",
        )
        if self.layout.fleets:
            about.note(
                "retained_catch_only",
                "Only the retained catch is modelled. Dead discards and bycatch count as natural "
                "mortality, and are missing from the footprint and from the overfishing level.",
            )
        else:
            text = (
                "Females are taken to be unfished, so they have no footprint and no catch advice."
            )
            about.note("females_unfished", text)
        if settings.sex == "female" and not settings.own.by_shell:
            about.note(
                "shells_pooled",
                "New-shell and old-shell mature females are fitted as one group, by choice or "
                "because the stock does not tell them apart. Natural mortality is less well "
                "determined for it.",
            )
        if not settings.anchored_maturation:
            about.note(
                "loose_maturation",
                "The ends of the terminal-moult curve mean little. Few crab moult into the first "
                "classes, and the last collects all that outgrow the rest, so the fit bends them "
                "to suit rare crab.",
            )

    def state_assumptions(self) -> None:
        self.about.assume(
            "future_biology",
            "Projections draw each year's recruits from the estimates for {recruitment}, whatever "
            "the size of the stock, and natural mortality from its fitted process ({process}), "
            "whose long tail can go beyond any past year. The Tiers take the mean of past M "
            "instead, so here F_MSY need not lead to B_MSY.",
            recruitment=years_averaged(self, "recruitment"),
            process=self.settings.mortality.process,
        )
        if not self.layout.fleets:
            text = "The female model has no fishery, so only a catch of 0 has a meaning."
            self.about.assume("no_fishery", text)

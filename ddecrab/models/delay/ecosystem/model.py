"""The ecosystem model on a stock: from parameters to its equations' inputs, and to its surveys."""

from itertools import compress, product
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Expected, Harvest
from ddecrab.models.delay import yearly
from ddecrab.models.delay.ecosystem import equations, outputs, parameters
from ddecrab.models.delay.ecosystem.covariates import Covariates, used
from ddecrab.models.delay.ecosystem.equations import Web
from ddecrab.models.delay.ecosystem.settings import EcosystemSettings, Effect
from ddecrab.models.delay.ecosystem.surveys import absolute_priors, seen_states, stage_rows
from ddecrab.models.delay.model import Inputs, SolvedModel, Structure
from ddecrab.models.delay.timetable import Habitat
from ddecrab.models.observation.area_index import AreaIndex
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.parameters.scale import capacity_guess_kt
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.parameters.statements import stated
from ddecrab.stocks import check_catch_scale
from ddecrab.stocks.areas import areas_of
from ddecrab.stocks.formats.spreadsheet.headers import key_of
from ddecrab.stocks.index import KG_PER_KT

_EMPTY = 1e-9  # of K: a landing that leaves less has taken all there was
_CAPACITIES_PER_PEAK_CATCH = (4.0, 16.0)  # the least from which searches start


class OwnData(NamedTuple):
    sees: Annotated[AnyArray, "row state"]
    weight: Annotated[AnyArray, "row"]  # of a crab over its mean, if the index weighs them; else 1
    covariates: Covariates | None
    ledger: outputs.Ledger


class Ecosystem(SolvedModel):
    title = "Ecosystem model"
    settings_type = EcosystemSettings
    methods = ("nuts",)  # the joint mode of errors and their sds is no estimate of either
    sketch_steps = 8.0

    def prepare(self) -> None:
        settings, about, areas = self.settings, self.about, areas_of(self.stock)
        web = settings.web(list(areas))
        rows = stage_rows(settings.stages, areas, areas_of(self.whole), about)
        self.observed = {"surveys": AreaIndex.of(rows, settings)}
        covariates, unsure = None, list[str]()
        if settings.effects:
            covariates, unsure = Covariates.of(settings.effects, areas, self.years, about)
        own = parameters.rates(settings, list(areas), self.years, covariates)
        self._state(own | {"z_x": parameters.listed([""], unsure, 0.0)})

        states = [f"{area}:{name}" for area in areas for name in settings.names]
        fished = tuple(tuple(row[list(web.fished)]) for row in np.reshape(states, web.shape))
        system = equations.system(web)
        habitats = product(range(len(areas)), (s.survey or s.name for s in settings.stages))
        forcing: list[Any] = [Habitat(stage, area) for area, stage in habitats]
        forcing += [yearly.knots(self.years)] * (system.forcings - len(forcing))
        names = tuple(areas) if len(areas) > 1 else ()
        structure = Structure(system, tuple(states), fished, tuple(forcing), web, names)
        self.prepare_solves(structure, in_numbers=True)

        data = self.data
        weight = (data.surveyed_kt_per_unit / data.mean_kt_per_unit)[rows.index, rows["area"]]
        self.data = data._replace(
            own=OwnData(
                sees=seen_states(rows, settings.stages, len(areas)),
                weight=np.where(rows["fishable"] & (rows["measures"] == "biomass"), weight, 1.0),
                covariates=covariates,
                ledger=outputs.Ledger.of(self.timetable),
            )
        )
        about.has_prior = about.has_process_error = True
        about.parameter_units, about.covariates = parameters.UNITS, tuple(used(settings.effects))
        outputs.describe(self, rows)

    def _state(self, rates: dict[str, Parameter]) -> None:
        """Set the parameters and their priors, with K and q on the scale of each area's data."""
        areas, index, settings = areas_of(self.stock), self.observed["surveys"], self.settings
        if settings.capacity_kt and len(areas) > 1:
            raise InputError(
                "capacity_kt is for one area. Give each area's own under [facts.areas] in "
                'stock.toml, or a prior in crab, such as priors."K[north]".'
            )
        stocks = list(areas.values())
        kt_per_crab = np.array([s.mean_weight_kg(s.years).mean() / KG_PER_KT for s in stocks])
        K = [capacity_guess_kt(self, settings.capacity_kt, own) for own in stocks] / kt_per_crab
        own = {"K": parameters.listed(list(areas), None, K, lower=0)} | rates
        self.about.labels |= index.names
        first, _ = stated(own | index.parameters(1.0, 1.0), settings, self.about.labels)
        K = np.ravel(first["K"].start)  # the centre of q follows from the prior of K
        own |= index.parameters(2 * np.squeeze(K[index.area_of_series]), 1.0)
        absolute = absolute_priors(index.labels, settings, K, kt_per_crab, self.about)
        settings = settings.model_copy(update={"priors": settings.priors | absolute})
        everything, priors = stated(own, settings, self.about.labels)
        self.parameters = {name: one for name, one in everything.items() if np.size(one.start)}
        self.priors = {name: prior for name, prior in priors.items() if name in self.parameters}
        for stock, capacity_kt in zip(stocks, K * kt_per_crab, strict=True):
            check_catch_scale(stock, capacity_kt)

    @property
    def web(self) -> Web:
        return self.layout.extra

    def by_area(self, params: Params, name: str) -> Array:
        """*Traced.* Return a parameter with a row for each area, whether or not it is pooled."""
        areas = self.web.areas
        if name not in params:
            return jnp.zeros((areas, 0))
        own = params[name].reshape(1 if name in self.settings.pooled else areas, -1)
        return jnp.broadcast_to(own, (areas, own.shape[1]))

    def inputs(self, params: Params) -> Inputs:
        web, K, stages = self.web, jnp.ravel(params["K"]), np.arange(self.web.shape[1])
        p = {name: self.by_area(params, name) for name in ("v", "omega", "psi", "alpha", "h")}
        p["v"] = p["v"] @ (1.0 * (np.unique([f.source for f in web.flows])[:, None] == stages))
        p["k"], p["births"] = equations.equilibrium(web, p)
        p["eta"] = self.by_area(params, "eta").sum(axis=1)
        p |= self._movement(params.get("e", jnp.zeros(0)), K)
        for name in ("omega", "psi", "alpha"):  # a cause that is switched off leaves k as it was
            p[name] = p[name] * params.get(f"with_{name}", 1.0)
        initial = self.by_area(params, "u0") * p["k"]
        # The spawners of the first recruits were never seen, so they were average.
        history = jnp.where(np.isin(stages, web.spawning), p["k"], initial)
        return Inputs(p, initial.ravel(), history.ravel(), K)

    def _movement(self, e: Array, K: Array) -> Params:
        """Two areas that exchange crab send equally many when both are at their K."""
        routes = np.array([route[:2] for route in self.web.routes], int).reshape(-1, 2)
        source, target = K[routes.T]
        one_way = np.array([link.one_way for link in self.settings.links(self.layout.areas)], bool)
        link = np.repeat(np.arange(len(one_way)), 2 - one_way)
        share = jnp.where(one_way[link], 1, target / (source + target))
        return {"e": e[link] * share, "K_ratio": source / target}

    def errors(self, params: Params) -> tuple[Array, Array]:
        """*Traced.* Return ε by area and year, and δ by area, group of stages and year."""
        σ, ρ, z = (
            jnp.hstack([self.by_area(params, f"{name}_{process}") for process in "rm"])
            for name in ("sigma", "rho", "z")
        )
        both = σ[..., None] * yearly.autoregressive(z.reshape(*σ.shape, -1), ρ)
        return both[:, 0], both[:, 1:]

    def covariate(self, params: Params, effect: Effect) -> Array:
        """*Traced.* Return a predator over its mean, or another covariate less its baseline."""
        own, at = (
            self.data.own.covariates,
            used(self.settings.effects).index(key_of(effect.covariate)),
        )
        x = own.past(params.get("z_x", jnp.zeros(0)))
        x = jnp.concatenate([x, params.get("later_x", x[..., :0])], axis=-1)[at]
        end, mean = x.shape[1] - effect.lag_years, own.mean[at, :, None]
        x = x[:, end - params["z_r"].size // self.web.areas : end]
        if effect.on == "predation":
            return x / mean
        return (x - (mean if effect.baseline is None else effect.baseline)) * params.get(
            "with_x", 1.0
        )

    def yearly_forcing(self, params: Params) -> Array:
        ε, δ = self.errors(params)

        def effects(slope: str, process: str) -> list[Array]:
            own = zip(self.by_area(params, slope).T, self.settings.acting_on(process), strict=True)
            return [b[:, None] * self.covariate(params, effect) for b, effect in own]

        βx, groups = effects("beta", "mortality"), dict.fromkeys(self.settings.stress_groups)
        luck = jnp.exp(sum(effects("gamma", "recruitment")) + ε)
        stress = [jnp.exp(sum(compress(βx, felt)) + δ[:, error]) for error, *felt in groups]
        P = [self.covariate(params, effect) for effect in self.settings.acting_on("predation")]
        return jnp.stack([luck, *stress, *P], axis=1).reshape(-1, ε.shape[1]).T

    def extended(self, params: Params, harvest: Harvest, key: Array | None) -> Params:
        years, keys = len(harvest.level), [None] * 3 if key is None else jax.random.split(key, 3)
        known = params["z_r"].size // self.web.areas
        later = {
            name: yearly.continued(params[name].reshape(-1, known), years, own)
            for name, own in zip(("z_r", "z_m"), keys, strict=False)
        }
        if (covariates := self.data.own.covariates) is not None:
            scores = params.get("z_x", jnp.zeros(0))
            later["later_x"] = covariates.future(scores, years, harvest.covariates, keys[2])
        return params | later

    def levels(self, params: Params) -> Array:
        return self.inputs(params).rates["k"].ravel()

    def guarded(self, states: Array) -> Array:
        return self.fishable(states) - _EMPTY

    def seen(self, params: Params, states: Array) -> Array:
        """Each is over its own equilibrium, which keeps q apart from the rates."""
        own = self.data.own
        level = own.sees @ self.levels(params)
        return own.weight * jnp.sum(own.sees * states, axis=1) / level

    def expect(self, params: Params) -> Expected:
        seen, terms = super().expect(params)
        process = normal(params["z_r"]) + normal(params["z_m"])
        covariates = {"covariates": normal(params["z_x"])} if "z_x" in params else {}
        return Expected(seen, {**terms, "process": process, **covariates})

    def reported(self, params: Params) -> Params:
        ε, δ = self.errors(params)
        own = {name: x for name, x in params.items() if name not in ("z_r", "z_m")}
        return own | {"epsilon": ε.ravel(), "delta": δ.ravel()}

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        """Start at equilibrium, from stocks that are large enough for their landings."""
        peak = self.data.yearly.catch_kt.max(axis=0) / self.data.mean_kt_per_unit
        index, K, starts = self.observed["surveys"], np.ravel(typical["K"]), {}
        for times in _CAPACITIES_PER_PEAK_CATCH:
            size = np.clip(times * peak, K, np.maximum(K, 0.99 * self.parameters["K"].upper))
            level = index.parameters(2 * np.squeeze(size[index.area_of_series]), 1.0)["q"].start
            own: Any = {"K": size.reshape(typical["K"].shape), "q": level}
            starts[tuple(size)] = typical | own
        return list(starts.values())

    stage_series, details = outputs.stage_series, outputs.details

    def attribution(self, params: Params) -> dict[str, Array]:
        return super().attribution(params) | outputs.attribution(self, params)

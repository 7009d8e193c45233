"""The ecosystem model on a stock: from parameters to its equations' inputs, and to its surveys."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, count, product
from typing import Annotated, Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Values
from ddecrab.models.delay.covariates import Covariates, Effect, used
from ddecrab.models.delay.dynamics import (
    Dynamics,
    Formula,
    Given,
    Habitat,
    Inputs,
    yearly_knots,
)
from ddecrab.models.delay.ecosystem import equations, outputs, parameters
from ddecrab.models.delay.ecosystem.equations import Environment, StageGraph, by_area
from ddecrab.models.delay.ecosystem.settings import EcosystemSettings
from ddecrab.models.delay.ecosystem.surveys import (
    absolute_priors,
    capacity_despite_mining_kt,
    counting,
    seen_states,
    stage_rows,
    surveyed_kt,
    with_predators,
)
from ddecrab.models.delay.errors import DelayWithErrors, YearlyError
from ddecrab.models.delay.fisheries import NUMBERS, Fishery, Species
from ddecrab.models.harvest import Harvest
from ddecrab.models.observation.area_index import AreaIndex
from ddecrab.models.outputs import BIOMASS, FOOTPRINT, SURVEYED_BIOMASS, Key, surveyed
from ddecrab.models.parameters.scale import capacity_guess_kt, check_capacity_in_crab
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.parameters.statements import stated
from ddecrab.settings import Settings
from ddecrab.stocks import IndexStock
from ddecrab.stocks.areas import areas_of
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.spreadsheet.headers import key_of
from ddecrab.stocks.index import KG_PER_KT
from ddecrab.stocks.species import SpeciesStock, matching

_EMPTY = 1e-9  # of K: a landing that leaves less has taken all there was
_CAPACITY_PER_MEAN_SURVEY = 2.0  # as if fishing had halved the stock
_CAPACITIES_PER_PEAK_CATCH = (4.0, 16.0)  # the least from which searches start
_SKETCH_STEP_YEARS = 0.2
MOST_STATES = 120  # areas times stages
MOST_YEARLY_ERRORS = 2500


class Causes(NamedTuple):
    """What multiplies each natural cause of death."""

    predation: ArrayLike = 1.0
    crowding: ArrayLike = 1.0
    environment: ArrayLike = 1.0
    other: ArrayLike = 1.0


_ALL_CAUSES = Causes()
Errors = dict[str, Array]  # by symbol; each by area, group of stages and year


class EcosystemData(NamedTuple):
    sees: Annotated[AnyArray, "row state"]
    weight: Annotated[AnyArray, "row"]  # of a crab over its mean, if the index weighs them; else 1
    year_of_row: Annotated[AnyArray, "row"]  # counted from 0, and on through each further area
    is_surveyed: Annotated[AnyArray, "year"]  # 1 up to the last survey
    ledger: outputs.Ledger


def dynamics(
    settings: EcosystemSettings,
    areas: Sequence[str],
    years: np.ndarray,
    name_lags: bool = False,
    crab: str = "",
) -> Dynamics:
    """``areas`` is [""] for one alone. The yearly errors are those of ``years``. ``crab`` names
    that species, if there are living predators."""
    graph = settings.graph(areas, name_lags)
    states = {area: [f"{area}:{x}" if area else x for x in settings.names] for area in areas}
    fisheries = [
        Fishery(tuple(own[i] for i in graph.fished), area if len(areas) > 1 else "")
        for area, own in states.items()
    ]
    names, species = tuple(x for own in states.values() for x in own), list[Species]()
    if settings.predators:
        species = [Species(crab, names, fisheries[0].states, NUMBERS)]
        species += [Species(name, (name,), (name,)) for name in settings.living]
        fisheries = [Fishery(own.biomass, "", own.name, own.name) for own in species]
        names += tuple(settings.living)
    system = equations.system(graph, *((tuple(fisheries), names) if species else ()))
    stages = [x.survey or x.name for x in settings.stages]
    habitats = [Habitat(stage, area) for area, stage in product(range(len(areas)), stages)]
    return Dynamics(
        system=system,
        states=names,
        fisheries=tuple(fisheries),
        forcing=(*habitats, *[Given.yearly(years)] * (system.forcings - len(habitats))),
        inputs=Formula(equations.inputs, (graph,)),
        in_numbers=True,
        least_fishable=_EMPTY,
        species=tuple(species),
    )


class Ecosystem(DelayWithErrors[EcosystemData]):
    title = "Ecosystem model"
    settings_type = EcosystemSettings
    links_areas, reads = True, "stages"
    settings: EcosystemSettings

    @classmethod
    def require_feasible(cls, stock: Stock, settings: Settings) -> None:
        own = cast(EcosystemSettings, settings)
        areas = len(areas_of(stock))
        years = len(stock.years)
        series = sum(len(error.groups) for error in parameters.yearly_errors(own, [""]).values())
        states, errors = areas * len(own.stages), areas * years * series
        if states > MOST_STATES or (errors > MOST_YEARLY_ERRORS and not stock.is_stand_in):
            raise InputError(
                f"{areas} areas, {len(own.stages)} stages and {years} years make {states} states "
                f"and {errors:,} yearly errors. The model takes at most {MOST_STATES} and "
                f"{MOST_YEARLY_ERRORS:,}. Merge stages, drop early years, or fit fewer areas."
            )

    @classmethod
    def surveys_of(cls, settings: EcosystemSettings) -> list[tuple[str, str, str]]:
        return counting(settings.stages) + [
            (f"{x}:survey", "biomass", "kt") for x in settings.living
        ]

    @classmethod
    def species_in(cls, settings: EcosystemSettings, stock: Stock | None = None) -> list[str]:
        """Unless the settings name the crab, it is the stock's one species that is no predator."""
        held = stock.species if isinstance(stock, SpeciesStock) else ()
        others = [key_of(x) for x in held if not matching(x, settings.living)]
        crab = key_of(settings.species or "") or (others[0] if len(others) == 1 else "crab")
        return [crab, *settings.living] if settings.predators else []

    @classmethod
    def areas_in(cls, settings: EcosystemSettings) -> list[str]:
        return list(dict.fromkeys(end for link in settings.movement for end in link.between))

    def prepare(self) -> None:
        settings, about, living = self.settings, self.about, len(self.settings.living)
        parts, wholes = self._parts(self.stock), self._parts(self.whole)
        crab = next(iter(parts)) if living else ""
        areas = {"": parts[crab]} if living else parts
        described = dynamics(settings, list(areas), self.years, crab=crab)
        rows = stage_rows(settings.stages, {crab: parts[crab]} if living else areas, wholes, about)
        rows = with_predators(rows, self) if living else rows
        index = replace(AreaIndex.of(rows, settings), apart=living)
        self.observed = {"surveys": replace(index, shared_part=settings.shared_survey_variance)}
        covariates, unsure = None, list[str]()
        if settings.effects and self.stock.is_stand_in:
            covariates = Covariates.usual(settings.effects, len(areas), len(self.years))
        elif settings.effects:
            covariates, unsure = Covariates.of(settings.effects, areas, self.years, about)
        crab_kg = wholes[crab].mean_weight_kg(self.years).mean() if living else 1.0
        own = parameters.rates(settings, list(areas), self.years, covariates, crab_kg)
        self._state(own | {"z_x": parameters.listed([""], unsure, 0.0, is_score=True, random=True)})

        self.prepare_solves(described)

        data = self.data
        weight = (data.surveyed_kt_per_unit / data.mean_kt_per_unit)[rows.index, rows["area"]]
        year = (rows["year"] - self.years[0]).clip(0, len(self.years) - 1)
        self.data = data._replace(
            covariates=covariates,
            extra=EcosystemData(
                sees=seen_states(rows, settings.stages, len(areas), living),
                weight=np.where(rows["fishable"] & (rows["measures"] == "biomass"), weight, 1.0),
                year_of_row=(rows["area"] * len(self.years) + year).to_numpy(int),
                is_surveyed=1.0 * (np.arange(len(self.years)) <= year[index.is_known].max()),
                ledger=outputs.Ledger.of(self.timetable, about.fortnights),
            ),
        )
        about.has_prior = True
        for name in settings.living:
            about.quantities[SURVEYED_BIOMASS._replace(species=name)] = surveyed("kt", rows["time"])
        about.parameter_units = parameters.UNITS | ({"K": "crab, or kt"} if living else {})
        about.covariates = tuple(used(settings.effects))
        self.describe_errors()
        outputs.describe(about, settings, rows["time"])
        outputs.note_assumptions(self)

    def _parts(self, stock: Stock) -> dict[str, IndexStock]:
        """Return each area, or else the crab and then each living predator."""
        if not isinstance(stock, SpeciesStock):
            return areas_of(stock)
        crab, *living = self.species_in(self.settings, self.whole)
        self.whole.alone(crab)
        return {name: stock.part(name) for name in (crab, *living)}

    def _state(self, rates: dict[str, Parameter]) -> None:
        """Set the parameters and their priors, with K and q on the scale of each area's data."""
        areas, index, settings = self._parts(self.stock), self.observed["surveys"], self.settings
        if settings.capacity_kt and len(areas) > 1:
            raise InputError(
                "capacity_kt is for one area and species. Give each its own under [facts.areas] or "
                '[facts.species] in stock.toml, or a prior in crab, such as priors."K[north]".'
            )
        stocks = list(areas.values())
        of_crab = stocks[: len(stocks) - len(settings.living)]
        kt_per_crab = np.array([s.mean_weight_kg(s.years).mean() / KG_PER_KT for s in of_crab])
        kt_per_crab = np.append(kt_per_crab, np.ones(len(settings.living)))
        seen_kt = list(map(self._surveyed_capacity_kt, count(), stocks, kt_per_crab))
        pairs = zip(seen_kt, stocks, strict=True)
        K = [
            kt or capacity_guess_kt(self, settings.capacity_kt, x) for kt, x in pairs
        ] / kt_per_crab
        rates, known = parameters.with_known_mortality(rates, settings)
        own = {"K": parameters.listed(list(areas), None, K, lower=0)} | rates
        self.about.labels |= index.names
        first, _ = stated(own | index.parameters(1.0, 1.0), settings, self.about.labels)
        K = np.ravel(first["K"].start)  # the centre of q follows from the prior of K
        own |= index.parameters(2 * np.squeeze(K[index.area_of_series]), 1.0)
        own["sigma_o"] = replace(own["sigma_o"], searched=False)
        absolute = absolute_priors(index.labels, settings, K, kt_per_crab, self.about)
        settings = settings.model_copy(update={"priors": settings.priors | absolute | known})
        everything, priors = stated(own, settings, self.about.labels)
        self.parameters = {name: one for name, one in everything.items() if np.size(one.start)}
        self.priors = {name: prior for name, prior in priors.items() if name in self.parameters}
        for stock, crab, kt, seen in zip(stocks, K, kt_per_crab, seen_kt, strict=True):
            if seen and np.isclose(crab * kt, seen):
                crab = capacity_despite_mining_kt(stock, seen) / kt
            check_capacity_in_crab(stock, crab, kt)

    def _surveyed_capacity_kt(self, area: int, stock: IndexStock, kt_per_crab: float) -> float:
        """Return the guess of K from a survey in real units, or 0 if something else gives it."""
        settings, rows = self.settings, self.observed["surveys"].labels
        if area and settings.living:  # a predator may have no catch to guess from
            name, whole = settings.living[area - 1], settings.statement("K")
            given = (
                whole.start[area]
                if isinstance(whole.start, list) and area < len(whole.start)
                else None
            )
            if centre := settings.statement(f"K[{name}]").stated_centre or given:
                return float(np.mean(centre))
        if settings.capacity_kt or stock.facts.get("capacity_kt") or not settings.scale_from_survey:
            return 0.0
        return _CAPACITY_PER_MEAN_SURVEY * (surveyed_kt(rows, settings, area, kt_per_crab) or 0.0)

    @property
    def sketch_steps(self) -> float:  # type: ignore[override]
        return max(_SKETCH_STEP_YEARS / self.settings.step_years, 1)

    @property
    def graph(self) -> StageGraph:
        return self.settings.graph(self.layout.areas or [""])

    def with_named_lags(self) -> Dynamics:
        crab = self.layout.fisheries[0].species
        named = dynamics(self.settings, self.layout.areas or [""], self.years, True, crab)
        return replace(named, main=self.layout.main)

    @property
    def places(self) -> outputs.Places:
        return outputs.Places(self.layout.areas, self.settings.names)

    @property
    def yearly_errors(self) -> list[YearlyError]:
        centring = self.extra.is_surveyed if self.settings.centred_errors else None
        own = parameters.yearly_errors(self.settings, self.layout.areas or [""]).values()
        return [error._replace(centring=centring) for error in own]

    def errors(self, params: Params, later_years: int = 0, key: Array | None = None) -> Errors:
        """*Traced.* Return the errors of the past, and any drawn for later years."""
        keys = _split(key)
        return {x.name: x.path(params, later_years, keys[x.name]) for x in self.yearly_errors}

    def yearly_forcing(
        self, params: Params, errors: Errors, x: Array, strength: ArrayLike = 1.0
    ) -> Array:
        """*Traced.* ``strength`` multiplies the effects of all covariates ``x`` but predators."""
        ε, δ = errors["epsilon"], errors["delta"]
        settings, years = self.settings, ε.shape[-1]

        def covariate(effect: Effect) -> Array:
            """Return a predator over its mean, or another covariate less its baseline."""
            at, end = used(settings.effects).index(key_of(effect.covariate)), x.shape[-1]
            mean = cast(Covariates, self.data.covariates).mean[at, :, None]
            lagged = x[at, :, end - effect.lag_years - years : end - effect.lag_years]
            if effect.on == "predation":
                return lagged / mean
            return (lagged - (mean if effect.baseline is None else effect.baseline)) * strength

        def effects(slope: str, on: str) -> list[Array]:
            pairs = zip(by_area(self.graph, params, slope).T, settings.acting_on(on), strict=True)
            return [b[:, None] * covariate(effect) for b, effect in pairs]

        βx, groups = effects("beta", "mortality"), settings.stress_groups
        groups = groups if settings.soft_ceiling else list(dict.fromkeys(groups))
        recruitment = jnp.exp(sum(effects("gamma", "recruitment")) + ε[:, 0])
        stress = [
            jnp.exp(sum(compress(βx, felt)) + share * δ[:, error]) for error, share, *felt in groups
        ]
        if settings.soft_ceiling:
            ω = self.layout.inputs(params).rates["omega"].T[..., None]
            stress = list(equations.under_ceiling(ω, jnp.stack(stress)))
        P = [covariate(effect) for effect in settings.acting_on("predation")]
        entry = [jnp.exp(errors["zeta"][:, 0])] if settings.lasting_errors else []
        entry += list(errors["xi"].swapaxes(0, 1)) if settings.predators else []
        return jnp.stack([recruitment, *stress, *P, *entry], axis=1).reshape(-1, years).T

    def inputs(self, params: Params, causes: Causes = _ALL_CAUSES) -> Inputs:
        """A cause that is switched off leaves the equilibrium k as it was."""
        inputs, x = self.layout.inputs(params), self.past_covariates(params)
        switches = {"alpha": causes.predation, "psi": causes.crowding, "omega": causes.other}
        rates = inputs.rates | {name: inputs.rates[name] * on for name, on in switches.items()}
        forcing = self.yearly_forcing(params, self.errors(params), x, causes.environment)
        return inputs._replace(rates=rates, yearly_forcing=forcing)

    def inputs_under(self, params: Params, changes: AnyArray) -> Inputs:
        x = self.covariates_under(params, changes)
        forcing = self.yearly_forcing(params, self.errors(params), x)
        return self.layout.inputs(params)._replace(yearly_forcing=forcing)

    def steady_forcing(self, params: Params, changes: AnyArray) -> Array:
        errors = {name: 0 * path[..., :1] for name, path in self.errors(params).items()}
        return self.yearly_forcing(params, errors, self.steady_covariates(params, changes))[0]

    def continued(self, params: Params, harvest: Harvest, key: Array | None) -> Inputs:
        errors = self.errors(params, len(harvest.level), key)
        x = self.past_covariates(params), self.future_covariates(params, harvest, key)
        forcing = self.yearly_forcing(params, errors, jnp.concatenate(x, -1))
        return self.layout.inputs(params)._replace(yearly_forcing=forcing)

    def covariate_key(self, key: Array | None) -> Array | None:
        return _split(key)["x"]

    def seen(self, params: Params, states: Array) -> Array:
        """Each is over its own equilibrium, which keeps q apart from the rates."""
        own = self.extra
        level = own.sees @ self.layout.inputs(params).levels
        seen = own.weight * jnp.sum(own.sees * states, axis=1) / level
        if not self.settings.survey_drift:
            return seen
        return seen * jnp.exp(self._drift(self.errors(params))).ravel()[own.year_of_row]

    def _drift(self, errors: Errors) -> Array:
        """Return κ by area and year. The surveys of living predators have none."""
        return jnp.pad(errors["kappa"][:, 0], [(0, len(self.settings.living)), (0, 0)])

    def future_surveys(
        self, params: Params, harvest: Harvest, key: Array | None
    ) -> tuple[Array, Array]:
        """Each index had the catchability of its last year, which now drifts on."""
        expected, covariates = super().future_surveys(params, harvest, key)
        if not self.settings.survey_drift:
            return expected, covariates
        κ, known = self._drift(self.errors(params, len(harvest.level), key)), len(self.data.known)
        area, year = jnp.divmod(self.extra.year_of_row[self._future.last_rows], known)
        return expected * jnp.exp(κ[area, known:].T - κ[area, year]), covariates

    def reported(self, params: Params) -> Params:
        rates = equations.fished_mortality(self.graph, params)
        # A pooled rate has one row, which the first area's stands for.
        known = {name: x.ravel()[: params[name].size] for name, x in rates.items()}
        return super().reported(params) | known

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        """Start at equilibrium, from stocks that are large enough for their landings."""
        peak = self.data.yearly.catch_kt.max(axis=0) / self.data.mean_kt_per_unit
        index, K, starts = self.observed["surveys"], np.ravel(typical["K"]), {}
        for times in _CAPACITIES_PER_PEAK_CATCH[: 1 if self.settings.centred_errors else None]:
            size = np.clip(times * peak, K, np.maximum(K, 0.99 * self.parameters["K"].upper))
            level = index.parameters(2 * np.squeeze(size[index.area_of_series]), 1.0)["q"].start
            own: Any = {"K": size.reshape(typical["K"].shape), "q": level}
            starts[tuple(size)] = typical | own
        return list(starts.values())

    def state_series(self, params: Params, states: Array) -> Values:
        N = jnp.ravel(params["K"])[: self.graph.areas, None] * self.graph.split(states)[0]
        return self.places.split(outputs.NUMBERS, N)

    def details(self, params: Params) -> Values:
        """Return the crab, or the fishable biomass, that each survey says it saw."""
        own, graph, found = self.extra, self.graph, Values()
        level = own.sees @ self.layout.inputs(params).levels
        crab = self.observed["surveys"].implied(params) * level / own.weight
        is_fished = np.isin(np.arange(graph.shape[1]), graph.fished)
        for a, area in enumerate(self.layout.areas or [""]):
            sees = graph.split(own.sees)[0][:, a]
            kt = self.data.surveyed_kt_per_unit[:, a]
            is_fishable = (sees == is_fished).all(axis=1)
            found[SURVEYED_BIOMASS._replace(area=area)] = jnp.where(is_fishable, crab * kt, jnp.nan)
            for i, stage in enumerate(self.settings.names):
                key = Key("numbers", view="surveyed", stage=stage, area=area)
                found[key] = jnp.where((sees[:, i] > 0) & (sees.sum(axis=1) == 1), crab, jnp.nan)
        for n, name in enumerate(self.settings.living):
            is_seen = graph.split(own.sees)[1][:, n] > 0
            found[SURVEYED_BIOMASS._replace(species=name)] = jnp.where(is_seen, crab, jnp.nan)
        return found

    def attribution(self, params: Params) -> Values:
        """Add the footprint of each natural cause, and each calendar year's deaths by cause."""
        return super().attribution(params) | self._footprints(params) | self._deaths(params)

    def _footprints(self, params: Params) -> Values:
        def biomass(switches: Array) -> Values:
            return self.read(params, self.inputs(params, Causes(*switches)), self.data.yearly, 1.0)

        causes = len(Causes._fields)
        runs = jax.vmap(biomass)(1 - jnp.eye(causes + 1, causes))  # the last has every cause
        by_area = {area: runs[BIOMASS._replace(area=area)] for area in ("", *self.layout.areas)}
        return {
            FOOTPRINT._replace(cause=cause, area=area): 1 - B[-1] / B[number]
            for area, B in by_area.items()
            for number, cause in enumerate(Causes._fields)
        }

    def _deaths(self, params: Params) -> Values:
        graph, ledger, inputs = self.graph, self.extra.ledger, self.inputs(params)
        states = self.solved(inputs, ledger.plan, self.data.landed)

        def environment(strength: float, ahead_years: float) -> Environment:
            errors, x = self.errors(params), self.past_covariates(params)
            yearly = self.yearly_forcing(params, errors, x, strength)
            elapsed_years = ledger.plan.times + ahead_years - self.data.first_year
            forcing = yearly_knots(yearly, elapsed_years).laid_over(ledger.forcing)
            return Environment.of(graph, forcing, graph.split(states)[1])

        return outputs.deaths(graph, self.places, ledger, states, inputs, environment)


def _split(key: Array | None) -> dict[str, Array | None]:
    """Return a key for each error, and "x" for the covariates."""
    if key is None:
        return dict.fromkeys(("epsilon", "delta", "x", "zeta", "kappa", "xi"))
    ε, δ, x = jax.random.split(key, 3)
    ζ, κ = jax.random.split(jax.random.fold_in(key, 3))
    return {
        "epsilon": ε,
        "delta": δ,
        "x": x,
        "zeta": ζ,
        "kappa": κ,
        "xi": jax.random.fold_in(key, 4),
    }

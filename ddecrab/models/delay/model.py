"""What the delay models share: landings as impulses, forcing, and all that follows from a solve.

States are abundances over their capacities. A subclass names its `Structure`, and gives the inputs
of a solve and what its surveys see.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import partial, reduce
from itertools import compress
from typing import Annotated, Any, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from pydantic import Field, PositiveFloat

from ddecrab import dde
from ddecrab.dde.native_engine import LANES
from ddecrab.dde.solving import arrays_of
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
from ddecrab.models.delay import catches, future
from ddecrab.models.delay.future import Future
from ddecrab.models.delay.lumping import lumped
from ddecrab.models.delay.timetable import FORTNIGHTS, Forcing, Habitat, Timetable
from ddecrab.models.delay.year_round import YearRound
from ddecrab.models.delay.yearly import at_times
from ddecrab.models.parameters.space import Params
from ddecrab.models.parameters.statements import ModelSettings
from ddecrab.models.relatives import changed
from ddecrab.runtime.batches import in_batches
from ddecrab.settings import Settings
from ddecrab.stocks import IndexStock

_AUDITED_DRAWS = 20
_AUDITED_DRAWS_WITHOUT_COMPILER = 2
_AUDIT_TOLERANCE = 1e-8
_MARGIN = 1e-4  # of K: so that a trajectory is above zero on every engine, and between outputs


class Positivity(Settings):
    """Admits no trajectory that reaches zero, and steers away from it below ``level`` times K."""

    enabled: bool = True
    level: float = Field(default=0.05, gt=0, lt=1)
    strength: PositiveFloat = 10.0  # log density lost per year spent at zero


class DelaySettings(ModelSettings):
    capacity_kt: PositiveFloat | None = None  # the guess of K, if not the stock's own
    habitat: bool = True
    scale_landings: bool = False  # to the official yearly catch, where the stock has one
    positivity: Positivity = Positivity()
    step_years: float = Field(default=0.1, ge=1e-3, le=1)
    census: float = Field(default=0.75, ge=0, le=1)  # when in the year the yearly values are taken
    # F is ln(1 + C/B). With this, B is read after the season's last landing, if that is later.
    f_after_season: bool = False
    season_years: int = Field(default=5, ge=1)  # projections spread catch as these last years did
    # Where a landing or a survey comes before the first year, go back to the start of its year.
    # Otherwise the run starts no sooner than it must. Stored fits that lack this setting went back.
    start_on_1_january: bool = True
    # What the status zones are shares of: K, or mean unfished biomass over the fitted years.
    zones: Literal["k", "unfished"] = "k"


class Structure(NamedTuple):
    """The equations, and what their states and forcing stand for."""

    system: dde.System  # its impulses are landings: on state 0, or of one kind for each area
    states: tuple[str, ...]
    fished: tuple[tuple[str, ...], ...]  # the states of each area's fishable stock, over one K
    forcing: tuple[Forcing, ...]
    extra: Any = None  # hashable
    areas: tuple[str, ...] = ()  # their names, if there are several
    yearly_kinds: tuple[str, ...] = ()  # of further impulses: see ``Timetable``


class Inputs(NamedTuple):
    """What a solve needs from one draw."""

    rates: dict[str, Array]
    initial: Array
    history: Array
    capacity: Array  # K of each area's fishable stock, in the unit of the landings


class Readings(NamedTuple):
    """A schedule, and what turns its outputs into biomass and fishing mortality."""

    plan: dde.Schedule
    kt_per_unit: Annotated[AnyArray, "output area"]
    # The first outputs are the biomass of these periods, and the last what their catches leave.
    catch_kt: Annotated[AnyArray, "period area"]


class DelayData(NamedTuple):
    landed: Annotated[AnyArray, "impulse"]
    first_year: Any
    fitting: dde.Schedule  # outputs: the survey times, then the nodes
    survey_of_row: Annotated[AnyArray, "row"]
    exposure_years: Annotated[AnyArray, "output"]  # zero at surveys, and where a peel masks it
    end: Any  # a peel masks later times
    known: Annotated[AnyArray, "year"]  # 0 where a peel masks it
    yearly: Readings
    fortnightly: Readings
    year_round: YearRound
    watched: dde.Schedule  # outputs: the yearly ones, then every fortnight and node
    mean_kt_per_unit: Annotated[AnyArray, "area"]
    surveyed_kt_per_unit: Annotated[AnyArray, "row area"]
    own: Any = None  # the subclass's
    future: Future | None = None


class SolvedModel(Model):
    """A model that an engine solves through the year. It observes "surveys"."""

    stock_type = IndexStock
    methods: tuple[str, ...] = ("nuts", "mle")
    engines = dde.ENGINES
    prior_terms = frozenset({"positivity"})
    sketch_steps = 2.5  # the sketch's step, over the model's

    data: DelayData
    layout: Structure
    timetable: Timetable

    @abstractmethod
    def inputs(self, params: Params) -> Inputs:
        """*Traced.* Return what the solver needs."""

    @abstractmethod
    def seen(self, params: Params, states: Array) -> Array:
        """*Traced.* Return what the surveys saw, from the states at the time of each row."""

    def yearly_forcing(self, params: Params) -> Array | None:
        """*Traced.* Return values [year, series] to add to the last series of the forcing."""
        return None

    def extended(self, params: Params, harvest: Harvest, key: Array | None) -> Params:
        """*Traced.* Return the parameters with their yearly errors drawn for the years to come."""
        return params

    def guarded(self, states: Array) -> Array:
        """*Traced.* Return the columns that must stay above zero."""
        return states

    def shortfall(self, states: Array) -> Array:
        """*Traced.* Return how far columns lie under the barrier, as a share of its level."""
        return 1 - self.guarded(states) / self.settings.positivity.level

    def levels(self, params: Params) -> Array:
        """*Traced.* Return each state's own capacity, against which its errors are measured."""
        return jnp.ones(len(self.layout.states))

    def stage_series(self, params: Params, states: Array) -> dict[str, Array]:
        """*Traced.* Return further series to report, from the states at some times."""
        return {}

    def prepare_solves(
        self, structure: Structure, in_numbers: bool, spin_up_years: float = 0
    ) -> None:
        """Finish ``prepare``, once ``observed`` is set. States count crab, or else weigh kt."""
        self.layout, system = structure, structure.system
        about, rows = self.about, self.observations
        self.engine = self._usable(self.engine)
        table = Timetable.of(
            self, system, structure.forcing, in_numbers, spin_up_years, structure.yearly_kinds
        )
        self.timetable = table
        about.warnings += table.warnings
        about.times = times = self.years + self.settings.census
        fortnights = self.years[0] + np.arange(1, FORTNIGHTS * len(times) + 1) / FORTNIGHTS

        survey_times, survey_of_row = np.unique(rows["time"], return_inverse=True)
        nodes = table.plan([*survey_times, fortnights[-1]]).nodes
        end = np.float64(max(table.data_end, rows.dropna(subset="value")["time"].max()) + 1e-6)
        after_season = np.maximum(times, table.season_ends)
        yearly = np.append(times, after_season if self.settings.f_after_season else times)
        between_nodes = fortnights[~np.isin(fortnights.round(9), nodes.round(9))]
        self.data = DelayData(
            landed=np.concatenate(table.landed),
            first_year=np.float64(self.years[0]),
            fitting=table.plan([*survey_times, *nodes]),
            survey_of_row=survey_of_row,
            exposure_years=_exposure_years(survey_times, nodes, end),
            end=end,
            known=1.0 * (self.years <= self.last_year),
            yearly=Readings(table.plan(yearly), table.kt_per_unit(yearly), table.catch_kt),
            fortnightly=Readings(
                table.plan(fortnights),
                table.kt_per_unit(fortnights),
                table.landed_kt_by(fortnights),
            ),
            year_round=YearRound.of(table),
            watched=table.plan([*yearly, *between_nodes, *nodes]),
            mean_kt_per_unit=table.kt_per_unit(self.stock.years).mean(axis=0),
            surveyed_kt_per_unit=table.kt_per_unit(rows["time"].to_numpy()),
        )
        about.quantities = {
            "biomass_kt": Quantity("Fishable biomass", "kt"),
            "catch_kt": Quantity("Landings", "kt"),
            "fishing_mortality": Quantity("Fishing mortality", "per year"),
        }
        about.fortnights, about.has_process_error = fortnights, False
        about.areas = structure.areas
        for area in structure.areas:
            about.quantities |= _area_quantities(area)
        about.has_habitat = self.settings.habitat and bool(self._is_habitat.any())
        habitats = list(compress(table.forcing, self._is_habitat)) if about.has_habitat else []
        about.later_habitat = future.later_habitat(habitats, table.last_year)
        about.projection_notes = (
            f"Each year's catch is spread over the season as in the last "
            f"{self.settings.season_years} fished years. It takes at most {MOST_SHARE:.0%} of the "
            "fishable stock, and the rest lives on.",
        )
        about.catch_shows_next_year = future.share_after_census(table, self.settings) > 0.5
        if about.catch_shows_next_year:
            about.projection_notes += (
                "Most of the catch is landed after the census, so a year's catch first shows in "
                "the next year's row.",
            )
        if not self.settings.f_after_season and (after_season > times)[-1]:
            about.projection_notes += (
                "A projected F sets the catch against the biomass after the season. This fit's "
                "own F sets it against the biomass at the census, and so is lower.",
            )

    def states(self, params: Params, plan: dde.Schedule, landed: Any, habitat: Any = None) -> Array:
        """*Traced.* Return the states at the plan's outputs. ``habitat`` is a multiple by node."""
        return dde.solve(
            self.layout.system, *self.posed(params, plan, landed, habitat), engine=self.engine
        )

    def posed(
        self, params: Params, plan: dde.Schedule, landed: Any, habitat: Any = None
    ) -> tuple[dde.Schedule, Any, Array, Array, Array]:
        """*Traced.* Return the schedule, parameters, initial state, history and impulses."""
        (rates, initial, history, K), forcing = self.inputs(params), plan.forcing
        if habitat is not None:
            forcing = forcing * jnp.where(self._is_habitat, habitat[:, None], 1)
        if (yearly := self.yearly_forcing(params)) is not None:
            own = at_times(yearly, plan.nodes, self.data.first_year)
            forcing = jnp.hstack([forcing[:, : -own.shape[1]], own])
        if len(self.layout.fished) > 1:  # a landing's kind is its area
            _, kind, position = plan.impulses.T
            area = jnp.zeros_like(kind).at[position].set(kind)
            K = (1.0 * (area[:, None] == np.arange(len(K)))) @ K
        return plan.with_forcing(forcing), rates, initial, history, -landed / K

    def fishable(self, states: Array) -> Array:
        """*Traced.* Return the fishable stock over its K, by time and area."""
        columns = (
            (states[:, self.layout.states.index(name)] for name in own)
            for own in self.layout.fished
        )
        return jnp.stack([reduce(jnp.add, own) for own in columns], axis=1)

    def expect(self, params: Params) -> Expected:
        return self.expected(params, self.states(params, self.data.fitting, self.data.landed))

    def expected(self, params: Params, states: Array) -> Expected:
        """*Traced.* Return what follows from the states at the outputs of ``data.fitting``."""
        data, barrier, terms = self.data, self.settings.positivity, {}
        if barrier.enabled:
            years = data.exposure_years[:, None]
            depth = jnp.where(years > 0, jnp.maximum(self.shortfall(states), 0), 0)
            weighted = jnp.sqrt(years) * depth  # XLA vectorises a dot product, but not a sum
            terms["positivity"] = barrier.strength * jnp.vdot(weighted, weighted)
        return Expected({"surveys": self.seen(params, states[data.survey_of_row])}, terms)

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        """Start from stocks of several sizes, the largest of which no past catch can empty."""
        first = np.broadcast_to(self.inputs(typical).initial, len(self.layout.states))
        share = first[np.isin(self.layout.states, self.layout.fished[0])].sum()
        safe = 2 * self.data.landed.sum() / max(share, 0.05)
        sizes = np.geomspace(typical["K"], max(typical["K"], safe), 3)
        return [typical | {"K": np.minimum(K, 0.99 * self.parameters["K"].upper)} for K in sizes]

    def sketch(self) -> Self:
        """Take longer steps, and move the landings to their ends."""
        data, survey_times = self.data, np.unique(self.observations["time"])
        table = replace(self.timetable, step_years=self.sketch_steps * self.settings.step_years)
        nodes = replace(table, landing_times=[np.zeros(0)]).plan(data.fitting.times).nodes
        times, shares = zip(
            *(lumped(own, nodes, survey_times) for own in table.landing_times), strict=True
        )
        data = data._replace(
            landed=np.concatenate(
                [own @ moved for own, moved in zip(table.landed, shares, strict=True)]
            ),
            fitting=replace(table, landing_times=list(times)).plan([*survey_times, *nodes]),
            exposure_years=_exposure_years(survey_times, nodes, data.end),
        )
        return changed(self.quick(), data=data)

    def series(self, params: Params, fishing: ArrayLike) -> dict[str, Array]:
        return self._read(params, self.data.yearly, fishing, 1)

    def within_year(self, params: Params, fishing: ArrayLike) -> dict[str, Array]:
        return self._read(params, self.data.fortnightly, fishing, FORTNIGHTS)

    def attribution(self, params: Params) -> dict[str, Array]:
        """Return ``footprint_year_round``, of the whole stock and of each area."""
        at, K = self.data.year_round, self.inputs(params).capacity

        def mean_biomass_kt(fishing: Array) -> Array:
            states = self.states(params, at.plan, fishing * self.data.landed)
            return at.means(self.fishable(states) * K, len(self.data.yearly.catch_kt))

        fished, unfished = jax.vmap(mean_biomass_kt)(jnp.array([1.0, 0.0]))
        values = {"footprint_year_round": 1 - fished.sum(axis=1) / unfished.sum(axis=1)}
        for i, area in enumerate(self.layout.areas):
            values[f"footprint_year_round_{area}"] = 1 - fished[:, i] / unfished[:, i]
        return values

    def scenario(
        self, params: Params, fishing: ArrayLike, habitat: Array
    ) -> tuple[dict[str, Array], Array]:
        """One solve serves for both, since a sweep makes many thousands."""
        data, plan = self.data, self.data.watched
        readings = data.yearly.plan.times
        years = readings[: len(data.yearly.catch_kt)]
        elapsed = jnp.clip((plan.nodes - years[0]) / jnp.maximum(years[-1] - years[0], 1), 0, 1)
        multiple = habitat[0] + (habitat[1] - habitat[0]) * elapsed
        states = self.states(params, plan, fishing * data.landed, multiple)
        lowest = _least(self.guarded(states), plan.times <= data.end)
        return self._valued(params, states[: len(readings)], data.yearly, fishing, 1), lowest

    def _read(self, params: Params, at: Readings, fishing: Any, per_year: int) -> dict[str, Array]:
        states = self.states(params, at.plan, fishing * self.data.landed)
        return self._valued(params, states, at, fishing, per_year)

    def _valued(
        self, params: Params, states: Array, at: Readings, fishing: Any, per_year: int
    ) -> dict[str, Array]:
        fishable_kt = self.fishable(states) * self.inputs(params).capacity * at.kt_per_unit
        catch_kt, count, values = fishing * at.catch_kt, len(at.catch_kt), {}
        parts = {"": (fishable_kt.sum(axis=1), catch_kt.sum(axis=1))}
        parts |= {
            f"_{area}": (fishable_kt[:, i], catch_kt[:, i])
            for i, area in enumerate(self.layout.areas)
        }
        for suffix, (B, C) in parts.items():
            values[f"biomass{suffix}_kt"], values[f"catch{suffix}_kt"] = B[:count], C
            values[f"fishing_mortality{suffix}"] = per_year * fishing_mortality(C, B[-count:])
        k_kt = self.inputs(params).capacity * self.data.mean_kt_per_unit
        for i, area in enumerate(self.layout.areas):
            values[f"biomass_over_k_{area}"] = fishable_kt[:count, i] / k_kt[i]
        return values | self.stage_series(params, states[:count])

    def reference_points(self, params: Params) -> dict[str, Array]:
        points = {"k_kt": jnp.sum(self.inputs(params).capacity * self.data.mean_kt_per_unit)}
        if self.settings.zones == "unfished":
            unfished_kt = self._read(params, self.data.yearly, 0.0, 1)["biomass_kt"]
            points["mean_unfished_kt"] = jnp.mean(unfished_kt, where=self.data.known > 0)
        return points

    def admits(self, params: Params) -> Array:
        if not self.settings.positivity.enabled:
            return jnp.asarray(True)
        return self.quick().scenario(params, 1.0, jnp.ones(2))[1] > _MARGIN

    def audit(self, draws: Params) -> dict[str, float]:
        """Re-solve some draws with jitcdde, and return the largest difference in N/K."""
        from ddecrab.dde import jitcdde_engine

        compiled = jitcdde_engine.is_compiled(self.layout.system)
        count = len(next(iter(draws.values())))
        most = _AUDITED_DRAWS if compiled else _AUDITED_DRAWS_WITHOUT_COMPILER
        chosen = np.unique(np.linspace(0, count - 1, most).astype(int))
        sample = {name: np.asarray(values)[chosen] for name, values in draws.items()}
        plan = self.data.fortnightly.plan
        on_grid, levels, forcing, inputs = in_batches(_fortnights, self.quick(), sample, LANES)
        solve = partial(jitcdde_engine.integrate, self.layout.system, tolerance=_AUDIT_TOLERANCE)
        adaptive = list(map(solve, map(plan.with_forcing, forcing), *inputs))
        gaps = (np.abs(on_grid - adaptive) / levels[:, None])[:, plan.times <= self.data.end]
        return {"solver_error": float(np.max(np.nan_to_num(gaps, nan=np.inf, posinf=np.inf)))}

    def lanes(self) -> int:
        return LANES

    def quick(self) -> Self:
        return changed(self, engine=self._usable("native")) if self.engine == "jitcdde" else self

    def ready_to_project(self, years: int, optimum: Params | None = None) -> Self:
        has_errors, rows = self.about.has_process_error, self.observations
        planned = future.plan(self.timetable, self.settings, rows, years, has_errors)
        return changed(self, data=self.data._replace(future=planned))

    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        if self.data.future is None:
            raise ValueError("Call ready_to_project(years) first.")

        drawn, K = self.extended(params, harvest, key), self.inputs(params).capacity

        def fishable(plan: dde.Schedule, landed: Array, habitat: Array) -> Array:
            return self.fishable(self.states(drawn, plan, landed, habitat)) * K

        return catches.project(fishable, self.data.future, self.data.landed, harvest)

    def foreseen(self, params: Params, harvest: Harvest, key: Array | None) -> tuple[Array, Array]:
        """*Traced.* Return what each index should show [year, series] under a plan of catches, and
        the values [covariate, area, year] of ``about.covariates``."""
        later, drawn = self.data.future, self.extended(params, harvest, key)
        assert later is not None
        plan, landed = later.surveys, later.landed(self.data.landed, harvest.level)
        states = self.states(drawn, plan, landed, later.habitat(plan, harvest))

        def expected(by_series: Array) -> Array:
            seen = self.seen(params, by_series[later.series_of_row])
            return self.observed["surveys"].predict(params, seen).expected[later.last_rows]

        years = len(harvest.level)
        covariates = drawn.get("later_x", jnp.zeros((0, len(self.layout.fished), years)))
        return jax.vmap(expected)(states.reshape(years, len(later.last_rows), -1)), covariates

    def _usable(self, engine: str) -> str:
        return dde.usable_engine(self.layout.system, engine)

    @property
    def _is_habitat(self) -> np.ndarray:
        return np.array([isinstance(source, Habitat) for source in self.layout.forcing], bool)


def _area_quantities(area: str) -> dict[str, Quantity]:
    return {
        f"biomass_{area}_kt": Quantity(f"Fishable biomass in {area}", "kt", {}, "Biomass by area"),
        f"unfished_biomass_{area}_kt": Quantity(f"Unfished biomass in {area}", "kt"),
        f"footprint_{area}": Quantity(f"Fisheries footprint in {area}", "1 − B/B₀", positive=False),
        f"footprint_year_round_{area}": Quantity(
            f"Year-round footprint in {area}", "1 − B/B₀", {}, "Footprint by area", positive=False
        ),
        f"biomass_over_k_{area}": Quantity(f"Biomass over K in {area}"),
        f"catch_{area}_kt": Quantity(f"Landings in {area}", "kt"),
        f"fishing_mortality_{area}": Quantity(f"Fishing mortality in {area}", "per year"),
    }


def _least(states: Array, counted: Array) -> Array:
    """Return the least value in the counted rows. XLA vectorises this, but not a plain minimum."""
    values = jnp.where(jnp.repeat(counted, states.shape[1]), states.ravel(), jnp.inf)
    size = -(-len(values) // 16)
    parts = (values[first : first + size] for first in range(0, len(values) - size, size))
    return jnp.min(jax.lax.optimization_barrier(reduce(jnp.minimum, parts, values[-size:])))


def _exposure_years(survey_times: np.ndarray, nodes: np.ndarray, end: float) -> np.ndarray:
    return np.append(0 * survey_times, np.gradient(nodes) * (nodes <= end))


def _fortnights(model: SolvedModel, params: Params) -> tuple[Any, ...]:
    """*Traced.* Return the states by fortnight, their levels, and all that an engine needs."""
    system, posed = (
        model.layout.system,
        model.posed(params, model.data.fortnightly.plan, model.data.landed),
    )
    return (
        dde.solve(system, *posed, model.engine),
        model.levels(params),
        posed[0].forcing,
        arrays_of(system, *posed),
    )

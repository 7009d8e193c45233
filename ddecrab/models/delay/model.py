"""What the delay models share: landings as impulses, forcing, and all that follows from a solve.

States are abundances over their capacities. A subclass names its `Structure`, and gives the inputs
of a solve and what its surveys see.
"""

from abc import abstractmethod
from functools import partial, reduce
from typing import Annotated, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from pydantic import Field, PositiveFloat

from ddecrab import dde
from ddecrab.batches import in_batches
from ddecrab.dde.native_engine import LANES
from ddecrab.dde.solving import arrays_of
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Expected, Harvest, Model, Projection, Quantity, fishing_mortality
from ddecrab.models.delay import future
from ddecrab.models.delay.future import Future
from ddecrab.models.delay.lumping import lumped
from ddecrab.models.delay.timetable import FORTNIGHTS, Forcing, Timetable
from ddecrab.models.parameters import Params
from ddecrab.models.relatives import changed
from ddecrab.models.statements import ModelSettings
from ddecrab.settings import Settings
from ddecrab.stocks import IndexStock

_SKETCH_STEPS = 2.5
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


class Structure(NamedTuple):
    """The equations, and what their states and forcing stand for."""

    system: dde.System  # its first kind of impulse is a landing
    states: tuple[str, ...]
    fished: tuple[str, ...]  # these states make up the fishable stock, and share one capacity
    forcing: tuple[Forcing, ...]
    extra: Any = None  # hashable


class Inputs(NamedTuple):
    """What a solve needs from one draw."""

    rates: dict[str, Array]
    initial: Array
    history: Array
    capacity: Array  # K of the fishable stock, in the unit of the landings


class Readings(NamedTuple):
    """A schedule, and what turns its outputs into biomass and fishing mortality."""

    plan: dde.Schedule
    kt_per_unit: Any
    catch_kt: Any  # by period. The first outputs are their biomass, and the last what they leave


class DelayData(NamedTuple):
    landed: Annotated[AnyArray, "impulse"]
    fitting: dde.Schedule  # outputs: the survey times, then the nodes
    survey_of_row: Annotated[AnyArray, "row"]
    exposure_years: Annotated[AnyArray, "output"]  # zero at surveys, and where a peel masks it
    end: Any  # a peel masks later times
    yearly: Readings
    fortnightly: Readings
    watched: dde.Schedule  # outputs: the yearly ones, then every fortnight and node
    mean_kt_per_unit: Any
    surveyed_kt_per_unit: Annotated[AnyArray, "row"]
    future: Future | None = None


class SolvedModel(Model):
    """A model that an engine solves through the year. It observes "surveys"."""

    stock_type = IndexStock
    methods: tuple[str, ...] = ("nuts", "mle")
    engines = dde.ENGINES
    prior_terms = frozenset({"positivity"})

    data: DelayData
    layout: Structure
    timetable: Timetable

    @abstractmethod
    def inputs(self, params: Params) -> Inputs:
        """*Traced.* Return what the solver needs."""

    @abstractmethod
    def seen(self, params: Params, states: Array) -> Array:
        """*Traced.* Return what the surveys saw, from the states at the time of each row."""

    def stage_series(self, params: Params, states: Array) -> dict[str, Array]:
        """*Traced.* Return further series to report, from the states at some times."""
        return {}

    def prepare_solves(
        self, structure: Structure, in_numbers: bool, spin_up_years: float = 0
    ) -> None:
        """Finish ``prepare``, once ``observed`` is set. States count crab, or else weigh kt."""
        self.layout, system, about, rows = (
            structure,
            structure.system,
            self.about,
            self.observations,
        )
        self.engine = self._usable(self.engine)
        table = Timetable.of(self, system, structure.forcing, in_numbers, spin_up_years)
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
            landed=table.landed,
            fitting=table.plan([*survey_times, *nodes]),
            survey_of_row=survey_of_row,
            exposure_years=_exposure_years(survey_times, nodes, end),
            end=end,
            yearly=Readings(table.plan(yearly), table.kt_per_unit(yearly), table.catch_kt),
            fortnightly=Readings(
                table.plan(fortnights),
                table.kt_per_unit(fortnights),
                table.landed_kt_by(fortnights),
            ),
            watched=table.plan([*yearly, *between_nodes, *nodes]),
            mean_kt_per_unit=table.kt_per_unit(self.stock.years).mean(),
            surveyed_kt_per_unit=table.kt_per_unit(rows["time"].to_numpy()),
        )
        about.quantities = {
            "biomass_kt": Quantity("Fishable biomass", "kt"),
            "catch_kt": Quantity("Landings", "kt"),
            "fishing_mortality": Quantity("Fishing mortality", "per year"),
        }
        about.fortnights = fortnights
        about.has_habitat = self.settings.habitat and bool(self._is_habitat.any())
        about.projection_notes = (
            f"Each year's catch is spread over the season as in the last "
            f"{self.settings.season_years} fished years. The model has no process error, so the "
            "intervals hold the uncertainty of its parameters alone.",
        )
        if not self.settings.f_after_season and (after_season > times)[-1]:
            about.projection_notes += (
                "A projected F sets the catch against the biomass after the season. This fit's "
                "own F sets it against the biomass at the census, and so is lower.",
            )

    def states(self, params: Params, plan: dde.Schedule, landed: Any, habitat: Any = None) -> Array:
        """*Traced.* Return the states at the plan's outputs. ``habitat`` is a multiple by node."""
        rates, initial, history, K = self.inputs(params)
        if habitat is not None:
            plan = plan.with_forcing(
                plan.forcing * jnp.where(self._is_habitat, habitat[:, None], 1)
            )
        return dde.solve(
            self.layout.system, plan, rates, initial, history, -landed / K, self.engine
        )

    def fishable(self, params: Params, states: Array) -> Array:
        """*Traced.* Return the fishable stock, in the unit of the landings."""
        fished = (states[:, self.layout.states.index(name)] for name in self.layout.fished)
        return reduce(jnp.add, fished) * self.inputs(params).capacity

    def expect(self, params: Params) -> Expected:
        data, barrier, terms = self.data, self.settings.positivity, {}
        states = self.states(params, data.fitting, data.landed)
        if barrier.enabled:
            years = data.exposure_years[:, None]
            depth = jnp.where(years > 0, jnp.maximum(1 - states / barrier.level, 0), 0)
            weighted = jnp.sqrt(years) * depth  # XLA vectorises a dot product, but not a sum
            terms["positivity"] = barrier.strength * jnp.vdot(weighted, weighted)
        return Expected({"surveys": self.seen(params, states[data.survey_of_row])}, terms)

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        """Start from stocks of several sizes, the largest of which no past catch can empty."""
        first = np.broadcast_to(self.inputs(typical).initial, len(self.layout.states))
        share = first[np.isin(self.layout.states, self.layout.fished)].sum()
        safe = 2 * self.data.landed.sum() / max(share, 0.05)
        sizes = np.geomspace(typical["K"], max(typical["K"], safe), 3)
        return [typical | {"K": np.minimum(K, 0.99 * self.parameters["K"].upper)} for K in sizes]

    def sketch(self) -> Self:
        """Take longer steps, and move the landings to their ends."""
        data, table = self.data, self.timetable
        survey_times = np.unique(self.observations["time"])
        plan = partial(
            dde.schedule,
            table.system,
            table.start,
            step=_SKETCH_STEPS * self.settings.step_years,
            forcing=table.forcing,
        )
        nodes = plan(data.fitting.times).nodes
        times, shares = lumped(table.landing_times, nodes, survey_times)
        data = data._replace(
            landed=data.landed @ shares,
            fitting=plan([*survey_times, *nodes], impulse_times=times),
            exposure_years=_exposure_years(survey_times, nodes, data.end),
        )
        return changed(self.quick(), data=data)

    def series(self, params: Params, fishing: ArrayLike) -> dict[str, Array]:
        return self._read(params, self.data.yearly, fishing, 1)

    def within_year(self, params: Params, fishing: ArrayLike) -> dict[str, Array]:
        return self._read(params, self.data.fortnightly, fishing, FORTNIGHTS)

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
        lowest = _least(states, plan.times <= data.end)
        return self._valued(params, states[: len(readings)], data.yearly, fishing, 1), lowest

    def _read(self, params: Params, at: Readings, fishing: Any, per_year: int) -> dict[str, Array]:
        states = self.states(params, at.plan, fishing * self.data.landed)
        return self._valued(params, states, at, fishing, per_year)

    def _valued(
        self, params: Params, states: Array, at: Readings, fishing: Any, per_year: int
    ) -> dict[str, Array]:
        fishable_kt = self.fishable(params, states) * at.kt_per_unit
        catch_kt, count = fishing * at.catch_kt, len(at.catch_kt)
        return {
            "biomass_kt": fishable_kt[:count],
            "catch_kt": catch_kt,
            "fishing_mortality": per_year * fishing_mortality(catch_kt, fishable_kt[-count:]),
        } | self.stage_series(params, states[:count])

    def reference_points(self, params: Params) -> dict[str, Array]:
        return {"k_kt": self.inputs(params).capacity * self.data.mean_kt_per_unit}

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
        on_grid, inputs = in_batches(_fortnights, self.quick(), sample, LANES)
        solve = partial(
            jitcdde_engine.integrate, self.layout.system, plan, tolerance=_AUDIT_TOLERANCE
        )
        adaptive = list(map(solve, *inputs))
        gaps = np.abs(on_grid - adaptive)[:, plan.times <= self.data.end]
        return {"solver_error": float(np.max(np.nan_to_num(gaps, nan=np.inf, posinf=np.inf)))}

    def lanes(self) -> int:
        return LANES

    def quick(self) -> Self:
        return changed(self, engine=self._usable("native")) if self.engine == "jitcdde" else self

    def ready_to_project(self, years: int, optimum: Params | None = None) -> Self:
        planned = future.plan(self.timetable, self.settings, years)
        return changed(self, data=self.data._replace(future=planned))

    def project(self, params: Params, harvest: Harvest, key: Array) -> Projection:
        if self.data.future is None:
            raise ValueError("Call ready_to_project(years) first.")

        def fishable(plan: dde.Schedule, landed: Array, habitat: Array) -> Array:
            return self.fishable(params, self.states(params, plan, landed, habitat))

        return future.project(fishable, self.data.future, self.data.landed, harvest)

    def _usable(self, engine: str) -> str:
        return dde.usable_engine(self.layout.system, engine)

    @property
    def _is_habitat(self) -> np.ndarray:
        return np.array([isinstance(source, str) for source in self.layout.forcing], bool)


def _least(states: Array, counted: Array) -> Array:
    """Return the least value in the counted rows. XLA vectorises this, but not a plain minimum."""
    values = jnp.where(jnp.repeat(counted, states.shape[1]), states.ravel(), jnp.inf)
    size = -(-len(values) // 16)
    parts = (values[first : first + size] for first in range(0, len(values) - size, size))
    return jnp.min(jax.lax.optimization_barrier(reduce(jnp.minimum, parts, values[-size:])))


def _exposure_years(survey_times: np.ndarray, nodes: np.ndarray, end: float) -> np.ndarray:
    return np.append(0 * survey_times, np.gradient(nodes) * (nodes <= end))


def _fortnights(model: SolvedModel, params: Params) -> tuple[Array, tuple[Array, ...]]:
    """*Traced.* Return the states by fortnight, and the arrays that an engine makes them from."""
    (*inputs, K), plan, landed = (
        model.inputs(params),
        model.data.fortnightly.plan,
        model.data.landed,
    )
    return model.states(params, plan, landed), arrays_of(
        model.layout.system, plan, *inputs, -landed / K
    )

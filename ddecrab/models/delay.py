"""What the delay models share: landings as impulses, habitat as forcing, and all that follows.

State 0 is the fishable stock over its capacity K. A subclass gives the equations, the inputs of a
solve, and the likelihood of the states at the survey times.
"""

import copy
from abc import abstractmethod
from functools import partial, reduce
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from pydantic import Field, PositiveFloat

from ddecrab import dde
from ddecrab.batches import in_batches
from ddecrab.models import delay_future
from ddecrab.models.base import Harvest, Model, Projection, Quantity
from ddecrab.models.exploitation import fishing_mortality
from ddecrab.models.lumping import lumped
from ddecrab.models.parameters import Params
from ddecrab.models.surveys import without_surveys
from ddecrab.models.timetable import FORTNIGHTS, Timetable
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


class DelaySettings(Settings):
    capacity_kt: PositiveFloat | None = None  # the guess of K, if not the stock's own
    habitat: bool = True
    scale_landings: bool = False  # to the official yearly catch, where the stock has one
    positivity: Positivity = Positivity()
    step_years: float = Field(default=0.1, ge=1e-3, le=1)
    census: float = Field(default=0.75, ge=0, le=1)  # when in the year the yearly values are taken
    # F is ln(1 + C/B). With this, B is read after the season's last landing, if that is later.
    f_after_season: bool = False
    season_years: int = Field(
        default=5, ge=1
    )  # projections spread catch as these last fished years did


class Inputs(NamedTuple):
    """What a solve needs from one draw."""

    rates: dict[str, Array]
    initial: Array
    history: Array
    capacity: Array  # K of state 0, in the unit of the landings


class Readings(NamedTuple):
    """A schedule, and what turns its outputs into biomass and fishing mortality."""

    plan: dde.Schedule
    kt_per_unit: Any
    catch_kt: Any  # by period. The first outputs are their biomass, and the last what they leave


class DelayData(NamedTuple):
    landed: Any  # at each impulse
    fitting: dde.Schedule  # outputs: the survey times, then the nodes
    survey_of_row: Any
    exposure_years: Any  # that each of those outputs stands for; zero at surveys and in padding
    end: Any  # later times are padding
    yearly: Readings
    fortnightly: Readings
    watched: dde.Schedule  # outputs: the yearly ones, then every fortnight and node
    mean_kt_per_unit: Any
    surveys: Any  # the subclass's own
    future: delay_future.Future | None = None


class DelayModel(Model):
    stock_type = IndexStock
    methods: ClassVar[tuple[str, ...]] = ("nuts", "mle")
    engines = dde.ENGINES
    lanes = 4
    prior_terms = frozenset({"positivity"})
    in_numbers: ClassVar[bool]  # does state 0 count crab, or weigh kt?
    habitat_stages: ClassVar[tuple[str, ...]]  # whose habitat each forcing series is

    data: DelayData
    layout: dde.System
    timetable: Timetable

    @abstractmethod
    def inputs(self, params: Params) -> Inputs:
        """*Traced.* Return what the solver needs."""

    @abstractmethod
    def survey_term(self, params: Params, states: Array) -> Array:
        """*Traced.* Return the negative log likelihood, from the states at each row's time."""

    def stage_series(self, params: Params, states: Array) -> dict[str, Array]:
        """*Traced.* Return further series to report, from the states at some times."""
        return {}

    def prepare_solves(
        self, system: dde.System, spin_up_years: float, surveys: Any, like: Self | None
    ) -> None:
        """Finish ``prepare``, once ``observations`` is set."""
        self.layout = system
        self.engine = dde.usable_engine(system, self.engine)
        stages = self.habitat_stages if self.settings.habitat else ()
        self.timetable = table = Timetable.of(
            self.stock,
            system,
            self.settings.step_years,
            spin_up_years,
            stages,
            self.in_numbers,
            self.settings.scale_landings,
        ).padded_like(like.timetable if like else None)
        self.warnings += table.warnings
        self.years, self.times = table.years, table.years + self.settings.census
        fortnights = table.years[0] + np.arange(1, FORTNIGHTS * len(table.years) + 1) / FORTNIGHTS

        survey_times, survey_of_row = np.unique(self.observations["time"], return_inverse=True)
        nodes = table.plan([*survey_times, fortnights[-1]]).nodes
        end = np.float64(
            max(table.data_end, self.observations.dropna(subset="value")["time"].max()) + 1e-6
        )
        yearly = np.append(self.times, self.times)
        if self.settings.f_after_season:
            yearly = np.append(self.times, np.maximum(self.times, table.season_ends))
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
            surveys=surveys,
        )
        self.quantities = {
            "biomass_kt": Quantity("Fishable biomass", "kt"),
            "catch_kt": Quantity("Landings", "kt"),
            "fishing_mortality": Quantity("Fishing mortality", "per year"),
        }
        self.fortnights, self.has_habitat = fortnights, self.settings.habitat
        self.projection_notes = (
            f"Each year's catch is spread over the season as in the last "
            f"{self.settings.season_years} fished years. The model has no process error, so the "
            "intervals hold the uncertainty of its parameters alone.",
        )
        if not self.settings.f_after_season and (table.season_ends > self.times)[-1]:
            self.projection_notes += (
                "A projected F sets the catch against the biomass after the season. This fit's "
                "own F sets it against the biomass at the census, and so is lower.",
            )

    def states(self, params: Params, plan: dde.Schedule, landed: Any) -> Array:
        """*Traced.* Return the states, over their capacities, at the plan's output times."""
        rates, initial, history, K = self.inputs(params)
        return dde.solve(self.layout, plan, rates, initial, history, -landed / K, self.engine)

    def states_at_surveys(self, params: Params) -> Array:
        """*Traced.* Return the states at the time of each row of ``observations``."""
        return self.states(params, self.data.fitting, self.data.landed)[self.data.survey_of_row]

    def terms(self, params: Params) -> dict[str, Array]:
        data, barrier = self.data, self.settings.positivity
        states = self.states(params, data.fitting, data.landed)
        terms = {"surveys": self.survey_term(params, states[data.survey_of_row])}
        if barrier.enabled:
            years = data.exposure_years[:, None]
            depth = jnp.where(years > 0, jnp.maximum(1 - states / barrier.level, 0), 0)
            weighted = jnp.sqrt(years) * depth  # XLA vectorises a dot product, but not a sum
            terms["positivity"] = barrier.strength * jnp.vdot(weighted, weighted)
        return terms

    def sketch(self) -> Self:
        """Take longer steps, and move the landings to their ends."""
        data, table = self.data, self.timetable
        survey_times = np.unique(self.observations["time"])
        plan = partial(
            dde.schedule,
            self.layout,
            table.start,
            step=_SKETCH_STEPS * self.settings.step_years,
            forcing=table.habitat,
        )
        nodes = plan(data.fitting.times).nodes
        times, shares = lumped(table.landing_times, nodes, survey_times)
        data = data._replace(
            landed=data.landed @ shares,
            fitting=plan([*survey_times, *nodes], impulse_times=times),
            exposure_years=_exposure_years(survey_times, nodes, data.end),
        )
        return self.on_quick_engine().with_data(data, self.observations["value"])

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
        plan = plan.with_forcing(plan.forcing * multiple[:, None])
        states = self.states(params, plan, fishing * data.landed)
        lowest = _least(states, plan.times <= data.end)
        return self._valued(params, states[: len(readings)], data.yearly, fishing, 1), lowest

    def _read(self, params: Params, at: Readings, fishing: Any, per_year: int) -> dict[str, Array]:
        states = self.states(params, at.plan, fishing * self.data.landed)
        return self._valued(params, states, at, fishing, per_year)

    def _valued(
        self, params: Params, states: Array, at: Readings, fishing: Any, per_year: int
    ) -> dict[str, Array]:
        fishable_kt = states[:, 0] * self.inputs(params).capacity * at.kt_per_unit
        catch_kt, count = fishing * at.catch_kt, len(at.catch_kt)
        return {
            "biomass_kt": fishable_kt[:count],
            "catch_kt": catch_kt,
            "fishing_mortality": per_year * fishing_mortality(catch_kt, fishable_kt[-count:]),
        } | self.stage_series(params, states[:count])

    def reference_points(self, params: Params) -> dict[str, Array]:
        return {"k_kt": self.inputs(params).capacity * self.data.mean_kt_per_unit}

    def lowest_state(self, params: Params, fishing: ArrayLike = 1.0) -> Array:
        return self.scenario(params, fishing, jnp.ones(2))[1]

    def admits(self, params: Params) -> Array:
        if not self.settings.positivity.enabled:
            return super().admits(params)
        return self.on_quick_engine().lowest_state(params) > _MARGIN

    def audit(self, draws: Params) -> dict[str, float]:
        """Re-solve some draws with jitcdde, and return the largest difference in N/K."""
        from ddecrab.dde import jitcdde_engine

        compiled = jitcdde_engine.is_compiled(self.layout)
        count = len(next(iter(draws.values())))
        most = _AUDITED_DRAWS if compiled else _AUDITED_DRAWS_WITHOUT_COMPILER
        chosen = np.unique(np.linspace(0, count - 1, most).astype(int))
        sample = {name: np.asarray(values)[chosen] for name, values in draws.items()}
        plan = self.data.fortnightly.plan
        on_grid, inputs = in_batches(_fortnights, self.on_quick_engine(), sample, self.lanes)
        solve = partial(jitcdde_engine.integrate, self.layout, plan, tolerance=_AUDIT_TOLERANCE)
        adaptive = list(map(solve, *inputs))
        gaps = np.abs(on_grid - adaptive)[:, plan.times <= self.data.end]
        return {"solver_error": float(np.max(np.nan_to_num(gaps, nan=np.inf, posinf=np.inf)))}

    def unobserved(self) -> Self:
        return without_surveys(self)

    def on_quick_engine(self) -> Self:
        return (
            self._on(dde.usable_engine(self.layout, "native")) if self.engine == "jitcdde" else self
        )

    def _on(self, engine: str) -> Self:
        other = copy.copy(self)
        other.engine = engine
        return other

    def ready_to_project(self, years: int) -> Self:
        future = delay_future.plan(self.timetable, self.settings, years)
        return self.with_data(self.data._replace(future=future), self.observations["value"])

    def project(self, params: Params, harvest: Harvest, key: Array) -> Projection:
        if self.data.future is None:
            raise ValueError("Call ready_to_project(years) first.")
        return delay_future.project(
            lambda plan, landed: (
                self.states(params, plan, landed)[:, 0] * self.inputs(params).capacity
            ),
            self.data.future,
            self.data.landed,
            harvest,
        )


def _least(states: Array, counted: Array) -> Array:
    """Return the least value in the counted rows. XLA vectorises this, but not a plain minimum."""
    values = jnp.where(jnp.repeat(counted, states.shape[1]), states.ravel(), jnp.inf)
    size = -(-len(values) // 16)
    parts = (values[first : first + size] for first in range(0, len(values) - size, size))
    return jnp.min(jax.lax.optimization_barrier(reduce(jnp.minimum, parts, values[-size:])))


def _exposure_years(survey_times: np.ndarray, nodes: np.ndarray, end: float) -> np.ndarray:
    return np.append(0 * survey_times, np.gradient(nodes) * (nodes <= end))


def _fortnights(model: DelayModel, params: Params) -> tuple[Array, tuple[Array, ...]]:
    """*Traced.* Return the states by fortnight, and the arrays that an engine makes them from."""
    rates, initial, history, K = model.inputs(params)
    state = (model.layout.states,)
    arrays = (
        model.layout.flatten(rates),
        jnp.broadcast_to(initial, state),
        jnp.broadcast_to(history, state),
        -model.data.landed / K,
    )
    return model.states(params, model.data.fortnightly.plan, model.data.landed), arrays

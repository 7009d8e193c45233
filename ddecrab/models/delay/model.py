"""A `Dynamics` on a stock: its landings, habitat and surveys, and all that follows from a solve."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial, reduce
from itertools import compress
from typing import Annotated, Any, Generic, NamedTuple, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab import dde
from ddecrab.dde.native_engine import LANES
from ddecrab.dde.solving import arrays_of
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Expected, Values
from ddecrab.models.delay import catches, future, web
from ddecrab.models.delay.covariates import Covariates
from ddecrab.models.delay.dynamics import Dynamics, Inputs, Posed
from ddecrab.models.delay.future import Future
from ddecrab.models.delay.settings import DelaySettings
from ddecrab.models.delay.timetable import FORTNIGHTS, Seasons, Timetable, YearRound, lumped
from ddecrab.models.harvest import MOST_SHARE, Harvest, Projection, fishing_mortality
from ddecrab.models.outputs import (
    BIOMASS,
    BIOMASS_OVER_K,
    CATCH,
    FISHING_MORTALITY,
    FOOTPRINT,
    HARVEST_RATE,
    UNFISHED_BIOMASS,
    YEAR_ROUND_FOOTPRINT,
    Key,
    Quantity,
)
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.parameters.statements import (
    ModelSettings,
    Statement,
    StatementError,
    located,
    stated,
)
from ddecrab.models.production.curve import msy_points
from ddecrab.models.protocols import Barred, Barrier, Season, Solved
from ddecrab.models.relatives import changed
from ddecrab.runtime.batches import in_batches
from ddecrab.runtime.compiling import compiled
from ddecrab.stocks import IndexStock

Extra = TypeVar("Extra")
_AUDITED_DRAWS = 20
_AUDITED_DRAWS_WITHOUT_COMPILER = 2
_AUDIT_TOLERANCE = 1e-8
_MARGIN = 1e-4  # of K: so that a trajectory is above zero on every engine, and between outputs
_EMPTYING = 15.0  # the log density that a season loses if it leaves nothing
_LEAST_PUSH = 0.1  # of the barrier's strongest, for a state to be named


class Readings(NamedTuple):
    """A schedule, and what turns its outputs into biomass and fishing mortality."""

    plan: dde.Schedule
    kt_per_unit: Annotated[AnyArray, "output area"]
    # The first outputs are the biomass of these periods, and the last what their catches leave.
    catch_kt: Annotated[AnyArray, "period area"]


class DelayData(NamedTuple, Generic[Extra]):
    landed: Annotated[AnyArray, "impulse"]
    first_year: np.float64
    fitting: dde.Schedule  # outputs: the survey times, then the nodes
    survey_of_row: Annotated[AnyArray, "row"]
    exposure_years: Annotated[AnyArray, "output"]  # zero at surveys, and where a peel masks it
    seasons: Seasons
    end: np.float64  # a peel masks later times
    known: Annotated[AnyArray, "year"]  # 0 where a peel masks it
    yearly: Readings
    fortnightly: Readings
    year_round: YearRound
    watched: dde.Schedule  # outputs: the yearly ones, then every fortnight and node
    mean_kt_per_unit: Annotated[AnyArray, "area"]
    surveyed_kt_per_unit: Annotated[AnyArray, "row area"]
    extra: Extra | None = None  # the subclass's
    future: Future | None = None
    covariates: Covariates | None = None
    efforts: web.Efforts | None = None  # in a model of species


class DelayOnStock(Solved, Barred, Generic[Extra]):
    """A subclass sets its parameters and "surveys", gives its `Dynamics` to ``prepare_solves``,
    and says what the surveys see."""

    stock_type = IndexStock
    methods: tuple[str, ...] = ("nuts", "mle")
    engines = dde.ENGINES
    prior_terms = frozenset({"positivity"})
    barrier_term, barrier_is_wall = "positivity", False
    lanes = LANES
    sketch_steps = 2.5  # the sketch's step, over the model's

    settings: DelaySettings
    data: DelayData[Extra]
    layout: Dynamics
    timetable: Timetable
    reading_times: np.ndarray  # the first outputs of ``data.fitting``

    @abstractmethod
    def seen(self, params: Params, states: Array) -> Array:
        """*Traced.* Return what the surveys saw, from the states at the time of each row."""

    def inputs(self, params: Params) -> Inputs:
        """*Traced.* Return what the solver needs, with any yearly errors of the past."""
        return self.layout.inputs(params)

    def continued(self, params: Params, harvest: Harvest, key: Array | None) -> Inputs:
        """*Traced.* Return the same, with errors drawn for the years to come."""
        return self.inputs(params)

    def past_covariates(self, params: Params) -> Array:
        """*Traced.* Return the true values [covariate, area, year] of ``about.covariates``."""
        if self.data.covariates is None:
            return jnp.zeros((0, len(self.layout.areas) or 1, 0))
        return self.data.covariates.past(params.get("z_x", jnp.zeros(0)))

    def future_covariates(self, params: Params, harvest: Harvest, key: Array | None) -> Array:
        """*Traced.* Return the later ones, which ``continued`` takes."""
        scores, years = params.get("z_x", jnp.zeros(0)), len(harvest.level)
        if self.data.covariates is None:
            return jnp.zeros((0, len(self.layout.areas) or 1, years))
        return self.data.covariates.future(
            scores, years, harvest.covariates, self.covariate_key(key)
        )

    def covariate_key(self, key: Array | None) -> Array | None:
        return None if key is None else jax.random.fold_in(key, 7)

    def inputs_under(self, params: Params, changes: AnyArray) -> Inputs:
        """*Traced.* Return the same for a run without a stock, whose scores no survey steers.

        ``changes`` has a multiple and a shift, by year and covariate.
        """
        return self.inputs(params)

    def covariates_under(self, params: Params, changes: AnyArray) -> Array:
        """*Traced.* Return the covariates in that run. Before year 1, each has its usual value."""
        x, years, covariates = self.past_covariates(params), len(changes), self.data.covariates
        if covariates is None:
            return x
        return x.at[..., -years:].set(covariates.changed(x[..., -years:], changes[:, : len(x)]))

    def steady_covariates(self, params: Params, changes: AnyArray) -> Array:
        """*Traced.* Return each at its mean in all years, but for ``changes``."""
        x, covariates = self.past_covariates(params), self.data.covariates
        if covariates is None:
            return x
        return covariates.changed(covariates.mean[..., None] + 0 * x, changes[None, : len(x)])

    def steady_forcing(self, params: Params, changes: AnyArray) -> Array:
        """*Traced.* Return ``yearly_forcing`` in a year without errors, with each covariate at its
        mean but for ``changes``."""
        return jnp.zeros(0)

    @property
    def may_be_negative(self) -> bool:
        """Whether states under zero mean something, as they may in a user's model."""
        return False

    def with_named_lags(self) -> Dynamics:
        """Return the description in which each of ``settings.lags`` is a parameter."""
        return self.layout

    def state_series(self, params: Params, states: Array) -> Values:
        """*Traced.* Return each state in crab or kt, from its shares of K at some times."""
        if self.layout.species:
            return web.state_series(self.layout, states, self.layout.inputs(params).capacity)
        return dict(zip(self.state_keys, (params["K"] * states).T, strict=True))

    @property
    def state_keys(self) -> list[Key]:
        if self.layout.species:
            return list(web.state_keys(self.layout).values())
        kind = Key("numbers") if self.layout.in_numbers else BIOMASS
        return [kind._replace(stage=state) for state in self.states]

    @property
    def extra(self) -> Extra:
        return cast(Extra, self.data.extra)

    @property
    def states(self) -> tuple[str, ...]:
        return self.layout.states

    @property
    def season(self) -> Season:
        season = future.recent_season(self.timetable, self.settings)
        return season._replace(shares=season.shares * self.layout.is_advised[:, None])

    @property
    def past_catch_kt(self) -> np.ndarray:
        return self.layout.total(self.timetable.catch_kt)

    def prepare_solves(
        self,
        dynamics: Dynamics,
        spin_up_years: float = 0,
        more_readings: ArrayLike = (),  # type: ignore[assignment]
    ) -> None:
        """Finish ``prepare``, once ``observed`` has the surveys."""
        self.layout, about, rows = dynamics, self.about, self.observations
        self.engine = self._usable(self.engine)
        self._add_lags()
        self._mark_integrated()
        self.timetable = table = Timetable.of(self, dynamics, spin_up_years)
        table.warn_of_official_gaps(about)
        about.times = times = self.years + self.settings.census
        fortnights = self.years[0] + np.arange(1, FORTNIGHTS * len(times) + 1) / FORTNIGHTS

        self.reading_times = survey_times = np.union1d(rows["time"], more_readings)
        survey_of_row = np.searchsorted(survey_times, rows["time"])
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
            seasons=Seasons.of(table, nodes, len(survey_times)),
            end=end,
            known=1.0 * (self.years <= self.last_year),
            yearly=Readings(table.plan(yearly), table.kt_per_unit(yearly), table.catch_kt),
            fortnightly=Readings(
                table.plan(fortnights),
                table.kt_per_unit(fortnights),
                table.landed_by(fortnights, in_numbers=False),
            ),
            year_round=YearRound.of(table),
            watched=table.plan([*yearly, *between_nodes, *nodes]),
            mean_kt_per_unit=table.kt_per_unit(self.stock.years).mean(axis=0),
            surveyed_kt_per_unit=table.kt_per_unit(rows["time"].to_numpy()),
            efforts=web.Efforts.of(table, times) if dynamics.species else None,
        )
        about.fortnights, about.has_process_error = fortnights, False
        about.areas, about.quantities = dynamics.areas, _quantities(dynamics.areas)
        if dynamics.species:
            web.describe(about, table, self.stock.is_stand_in)
        about.has_second_opinion, about.known_mortality = True, self.settings.known_mortality
        about.has_unfished_zones = self.settings.zones == "unfished"
        if about.has_unfished_zones and (self.settings.zone_years or np.inf) < len(self.years):
            about.zone_years = self.settings.zone_years
        about.has_habitat = self.settings.habitat and bool(dynamics.is_habitat.any())
        habitats = list(compress(table.forcing, dynamics.is_habitat)) if about.has_habitat else []
        about.later_habitat = future.later_habitat(habitats, table.last_year)
        about.assume(
            "season",
            "Each year's catch is spread over the season as in the last {years} fished years. It "
            "takes at most {most:.0%} of the fishable stock, and the rest lives on.",
            years=self.settings.season_years,
            most=MOST_SHARE,
        )
        about.catch_shows_next_year = self.season.is_late
        if about.catch_shows_next_year:
            about.assume(
                "catch_after_census",
                "Most of the catch is landed after the census, so a year's catch first shows in "
                "the next year's row.",
            )
        if not self.settings.f_after_season and (after_season > times)[-1]:
            about.assume(
                "f_at_census",
                "A projected F sets the catch against the biomass after the season. This fit's "
                "own F sets it against the biomass at the census, and so is lower.",
            )

    def _add_lags(self) -> None:
        """A lag whose setting is a prior is a parameter."""
        priors = {k: x for k, x in self.settings.lags.items() if isinstance(x, Statement)}
        lags, densities = stated(
            dict.fromkeys(priors, Parameter(1.0)), ModelSettings(priors=priors)
        )
        self.parameters, self.priors = self.parameters | lags, {**self.priors, **densities}
        for name, is_lag in self.layout.system.is_in_lags.items():
            if np.any(is_lag):
                self.parameters[name] = replace(self.parameters[name], is_lag=is_lag)

    def _mark_integrated(self) -> None:
        for key in self.settings.integrated:
            try:
                name, is_meant = located(key, self.parameters, self.about.labels)
            except StatementError as error:
                raise StatementError(f"integrated names an {error}") from None
            own = self.parameters[name]
            self.parameters[name] = replace(
                own, random=own.random | is_meant, profiled=own.profiled & ~is_meant
            )

    def require_usable(self) -> None:
        self.timetable.require_forcing_within_run()

    def solved(
        self, inputs: Inputs, plan: dde.Schedule, landed: AnyArray, habitat: Array | None = None
    ) -> Array:
        """*Traced.* Return the states at the plan's outputs. See `Dynamics.posed`."""
        posed = self.posed(inputs, plan, landed, habitat)
        return dde.solve(self.layout.on_stock, *posed, engine=self.engine)

    def posed(
        self, inputs: Inputs, plan: dde.Schedule, landed: AnyArray, habitat: Array | None = None
    ) -> Posed:
        return self.layout.posed(inputs, plan, landed, self.data.first_year, habitat)

    def expect(self, params: Params) -> Expected:
        states = self.solved(self.inputs(params), self.data.fitting, self.data.landed)
        return self.expected(params, states)

    def expected(self, params: Params, states: Array) -> Expected:
        """*Traced.* Return what follows from the states at the outputs of ``data.fitting``."""
        data, barrier, terms = self.data, self.settings.positivity, {}
        if barrier.enabled:
            years = data.exposure_years[:, None]
            shortfall = self.layout.shortfall(states, barrier.level)
            depth = jnp.where(years > 0, jnp.maximum(shortfall, 0), 0)
            weighted = jnp.sqrt(years) * depth  # XLA vectorises a dot product, but not a sum
            terms["positivity"] = barrier.strength * jnp.vdot(weighted, weighted)
        if barrier.enabled and barrier.left_per_catch:
            left = self.layout.fishable(states) * self.layout.inputs(params).capacity
            depth = data.seasons.shortfall(left, barrier.left_per_catch)
            terms["positivity"] += _EMPTYING * jnp.sum(depth**4)  # smooth, for the quick fit
        return Expected({"surveys": self.seen(params, states[data.survey_of_row])}, terms)

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        """Start from stocks of several sizes, the largest of which no past catch can empty."""
        layout, first = self.layout, self.layout.inputs(typical).initial
        shares = layout.fishable(np.broadcast_to(first, (1, len(self.states))))[0]
        safe = 2 * np.array(list(map(np.sum, self.timetable.landed))) / np.maximum(shares, 0.05)
        safe = layout.of_species @ safe if layout.species else safe[0]
        sizes = np.geomspace(typical["K"], np.maximum(typical["K"], safe), 3)
        return [typical | {"K": np.minimum(K, 0.99 * self.parameters["K"].upper)} for K in sizes]

    def sketch(self) -> Self:
        """Take longer steps, and move the landings to their ends."""
        data, survey_times = self.data, self.reading_times
        table = replace(self.timetable, step_years=self.sketch_steps * self.settings.step_years)
        unfished = [np.zeros(0)] * len(table.stocks)
        nodes = replace(table, landing_times=unfished).plan(data.fitting.times).nodes
        if self.settings.positivity.left_per_catch and table.has_few_landings:
            nodes = table.plan(data.fitting.times[[0, -1]].tolist() + list(survey_times)).nodes
        times, shares = zip(
            *(lumped(own, nodes, survey_times) for own in table.landing_times), strict=True
        )
        data = data._replace(
            landed=np.concatenate(
                [own @ moved for own, moved in zip(table.landed, shares, strict=True)]
            ),
            fitting=replace(table, landing_times=list(times)).plan([*survey_times, *nodes]),
            exposure_years=_exposure_years(survey_times, nodes, data.end),
            seasons=Seasons.of(table, nodes, len(survey_times)),
        )
        return changed(self.quick(), data=data)

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        yearly = self.read(params, self.inputs(params), self.data.yearly, fishing)
        if self.layout.msy:
            yearly[HARVEST_RATE] = yearly[CATCH] / yearly[BIOMASS]
        return yearly

    def within_year(self, params: Params, fishing: ArrayLike) -> Values:
        return self.read(params, self.inputs(params), self.data.fortnightly, fishing)

    def attribution(self, params: Params) -> Values:
        """Return the year-round footprint, of the whole stock and of each area."""
        at, inputs = self.data.year_round, self.inputs(params)

        def mean_biomass_kt(fishing: Array) -> Array:
            states = self.solved(inputs.fished(fishing), at.plan, fishing * self.data.landed)
            return at.means(self.layout.fishable(states) * inputs.capacity, len(self.data.known))

        fished, unfished = jax.vmap(mean_biomass_kt)(jnp.array([1.0, 0.0]))
        values = {YEAR_ROUND_FOOTPRINT: 1 - self.layout.total(fished) / self.layout.total(unfished)}
        for i, area in enumerate(self.layout.areas):
            values[YEAR_ROUND_FOOTPRINT._replace(area=area)] = 1 - fished[:, i] / unfished[:, i]
        return values

    def scenario(self, params: Params, fishing: ArrayLike, habitat: Array) -> tuple[Values, Array]:
        """One solve serves for both, since a sweep makes many thousands."""
        data, plan = self.data, self.data.watched
        readings = data.yearly.plan.times
        years = readings[: len(data.known)]
        elapsed = jnp.clip((plan.nodes - years[0]) / jnp.maximum(years[-1] - years[0], 1), 0, 1)
        multiple = habitat[0] + (habitat[1] - habitat[0]) * elapsed
        inputs = self.inputs(params).fished(fishing)
        states = self.solved(inputs, plan, fishing * data.landed, multiple)
        lowest = _least(self.layout.guarded(states), plan.times <= data.end)
        return self._valued(params, states[: len(readings)], data.yearly, fishing), lowest

    def lowest_state(self, params: Params) -> Array:
        return self.scenario(params, 1.0, jnp.ones(2))[1]

    def read(self, params: Params, inputs: Inputs, at: Readings, fishing: ArrayLike) -> Values:
        """*Traced.* Return the series of one solve."""
        states = self.solved(inputs.fished(fishing), at.plan, fishing * self.data.landed)
        return self._valued(params, states, at, fishing)

    def _valued(self, params: Params, states: Array, at: Readings, fishing: ArrayLike) -> Values:
        K, areas = self.layout.inputs(params).capacity, list(enumerate(self.layout.areas))
        fishable_kt, catch_kt = self.layout.fishable(states) * K * at.kt_per_unit, at.catch_kt
        catch_kt, count, values = jnp.multiply(fishing, catch_kt), len(catch_kt), Values()
        per_year = count // len(self.data.known)
        parts = {"": (self.layout.total(fishable_kt), self.layout.total(catch_kt))}
        parts |= {area: (fishable_kt[:, i], catch_kt[:, i]) for i, area in areas}
        for area, (B, C) in parts.items():
            F = per_year * fishing_mortality(C, B[-count:])
            own = {BIOMASS: B[:count], CATCH: C, FISHING_MORTALITY: F}
            values |= {key._replace(area=area): x for key, x in own.items()}
        k_kt = K * self.data.mean_kt_per_unit
        for i, area in areas:
            values[BIOMASS_OVER_K._replace(area=area)] = fishable_kt[:count, i] / k_kt[i]
        if self.layout.species:
            stocks_kt = web.stocks_of(self.layout, states, K * at.kt_per_unit)[:count]
            values |= web.species_series(self.layout, stocks_kt, catch_kt, k_kt)
        return values | self.state_series(params, states[:count, : len(self.states)])

    def reference_points(self, params: Params) -> dict[str, Array]:
        def mean_unfished() -> Values:
            unfished = self.read(params, self.inputs(params), self.data.yearly, 0.0)
            years_left = jnp.cumsum(self.data.known[::-1])[::-1]
            is_counted = (years_left > 0) & (years_left <= (self.settings.zone_years or np.inf))
            return {key: jnp.mean(x, where=is_counted) for key, x in unfished.items()}

        return self.points_given(
            params, mean_unfished() if self.settings.zones == "unfished" else {}
        )

    def points_given(self, params: Params, mean_unfished: Values) -> dict[str, Array]:
        """*Traced.* Return the reference points, given any means of the unfished series."""
        layout = self.layout
        k_kt = layout.inputs(params).capacity * self.data.mean_kt_per_unit
        points = {"k_kt": layout.total(k_kt)}
        if mean_unfished:
            points["mean_unfished_kt"] = mean_unfished[BIOMASS]
        if layout.msy:
            points |= msy_points(points["k_kt"], *layout.msy(params))
        return points | web.species_points(layout, params, k_kt, mean_unfished)

    def admits(self, params: Params) -> Array:
        if not self.settings.positivity.enabled:
            return jnp.asarray(True)
        return self.quick().lowest_state(params) > _MARGIN

    def without_barrier(self) -> Self:
        """This way needs no new compilation."""
        data, seasons = self.data, self.data.seasons._replace(landed=0 * self.data.seasons.landed)
        return changed(
            self, data=data._replace(exposure_years=0 * data.exposure_years, seasons=seasons)
        )

    def barrier_at(self, params: Params, reported: Mapping[str, np.ndarray]) -> Barrier:
        quick, count = self.quick(), len(params["K"])
        draws = ({name: x[draw] for name, x in params.items()} for draw in range(count))
        push = np.sum([np.abs(_push(quick, draw)) for draw in draws], axis=0)
        by_state = push.sum(axis=0)[: len(self.states)]
        named = ", ".join(compress(self.states, by_state >= _LEAST_PUSH * by_state.max()))
        year = int(self.data.fitting.times[np.argmax(push.sum(axis=1))])
        if left := self.settings.positivity.left_per_catch:
            return Barrier(
                f"The positivity barrier pushes up the state {named}, most of all in {year}. It "
                f"acts where a season would take over {1 / (1 + left):.0%} of the fishable crab, "
                f"or leave under positivity.level = {self.settings.positivity.level:g} of K",
                "If the fishery can really take so much, lower positivity.left_per_catch.",
            )
        return Barrier(
            f"The positivity barrier pushes up the state {named}, most of all in {year}, where it "
            f"is under positivity.level = {self.settings.positivity.level:g} of K",
            "If the state can really be so low, lower positivity.level.",
        )

    def audit(self, draws: Params) -> dict[str, float]:
        """Re-solve some draws with jitcdde, and return the largest difference as a share."""
        from ddecrab.dde import jitcdde_engine

        compiled = jitcdde_engine.is_compiled(self.layout.on_stock)
        count = len(next(iter(draws.values())))
        most = _AUDITED_DRAWS if compiled else _AUDITED_DRAWS_WITHOUT_COMPILER
        chosen = np.unique(np.linspace(0, count - 1, most).astype(int))
        sample = {name: np.asarray(values)[chosen] for name, values in draws.items()}
        plan = self.data.fortnightly.plan
        on_grid, levels, forcing, inputs = in_batches(_fortnights, self.quick(), sample, LANES)
        solve = partial(jitcdde_engine.integrate, self.layout.on_stock, tolerance=_AUDIT_TOLERANCE)
        adaptive = list(map(solve, map(plan.with_forcing, forcing), *inputs))
        sizes = np.maximum(levels[:, None], np.abs(adaptive))  # a year class may dwarf its level
        gaps = (np.abs(on_grid - adaptive) / sizes)[:, plan.times <= self.data.end]
        return {"solver_error": float(np.max(np.nan_to_num(gaps, nan=np.inf, posinf=np.inf)))}

    def quick(self) -> Self:
        return changed(self, engine=self._usable("native")) if self.engine == "jitcdde" else self

    def ready_to_project(self, years: int, optimum: Params | None = None) -> Self:
        has_errors = self.about.has_process_error or bool(self.about.covariates)
        rows = self.observations.query("kind == 'index'")
        season = future.recent_season(self.timetable, self.settings)
        planned = future.plan(self.timetable, season, rows, years, has_errors)
        return changed(self, data=self.data._replace(future=planned))

    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        inputs = self.continued(params, harvest, key).fished(harvest.fishing)
        stock = (self.layout, inputs.capacity, self._future, self.data.landed)
        return catches.project(partial(self.solved, inputs), *stock, harvest)

    def future_surveys(
        self, params: Params, harvest: Harvest, key: Array | None
    ) -> tuple[Array, Array]:
        later, inputs = self._future, self.continued(params, harvest, key)
        plan = later.surveys
        landed = later.landed(self.data.landed, self.planned_kt(params, harvest))
        states = self.solved(inputs, plan, landed, later.habitat(plan, harvest))

        def expected(by_series: Array, step: Array) -> Array:
            seen = self.seen_later(params, by_series[later.series_of_row], inputs, step)
            return self.observed["surveys"].predict(params, seen).expected[later.last_rows]

        by_year = states.reshape(len(harvest.level), len(later.last_rows), -1)
        indices = jax.vmap(expected)(by_year, jnp.arange(len(by_year)))
        return indices, self.future_covariates(params, harvest, key)

    def planned_kt(self, params: Params, harvest: Harvest) -> AnyArray:
        """*Traced.* Return a plan of catches as `Future.landed` takes it."""
        return harvest.level

    def seen_under(self, params: Params, states: Array, changes: AnyArray) -> Array:
        """*Traced.* Return the same as ``seen``, in a run without a stock."""
        return self.seen(params, states)

    def seen_later(self, params: Params, states: Array, inputs: Inputs, step: Array) -> Array:
        """*Traced.* Return the same as ``seen`` in a projection, whose years count from 0."""
        return self.seen(params, states)

    @property
    def _future(self) -> Future:
        if self.data.future is None:
            raise ValueError("Call ready_to_project(years) first.")
        return self.data.future

    def _usable(self, engine: str) -> str:
        return dde.usable_engine(self.layout.on_stock, engine) if self.can_run else engine


def _quantities(areas: tuple[str, ...]) -> dict[Key, Quantity]:
    described = {
        BIOMASS: Quantity("Fishable biomass", "kt"),
        CATCH: Quantity("Landings", "kt"),
        FISHING_MORTALITY: Quantity("Fishing mortality", "per year"),
    }
    by_area = described | {
        BIOMASS: Quantity("Fishable biomass", "kt", figure="Biomass by area"),
        UNFISHED_BIOMASS: Quantity("Unfished biomass", "kt"),
        FOOTPRINT: Quantity("Fisheries footprint", "1 − B/B₀", positive=False),
        YEAR_ROUND_FOOTPRINT: Quantity(
            "Year-round footprint", "1 − B/B₀", figure="Footprint by area", positive=False
        ),
        BIOMASS_OVER_K: Quantity("Biomass over K"),
    }
    for area in areas:
        for key, own in by_area.items():
            described[key._replace(area=area)] = replace(own, label=f"{own.label} in {area}")
    return described


def _least(states: Array, counted: Array) -> Array:
    """Return the least value in the counted rows. XLA vectorises this, but not a plain minimum."""
    values = jnp.where(jnp.repeat(counted, states.shape[1]), states.ravel(), jnp.inf)
    size = -(-len(values) // 16)
    parts = (values[first : first + size] for first in range(0, len(values) - size, size))
    return jnp.min(jax.lax.optimization_barrier(reduce(jnp.minimum, parts, values[-size:])))


def _exposure_years(survey_times: np.ndarray, nodes: np.ndarray, end: float) -> np.ndarray:
    return np.append(0 * survey_times, np.gradient(nodes) * (nodes <= end))


def _fortnights(model: DelayOnStock, params: Params) -> tuple[Any, ...]:
    """*Traced.* Return the states by fortnight, their levels, and all that an engine needs."""
    system, inputs = model.layout.on_stock, model.inputs(params)
    posed = model.posed(inputs, model.data.fortnightly.plan, model.data.landed)
    states, levels = dde.solve(system, *posed, model.engine), jnp.atleast_1d(inputs.levels)
    return states, levels, posed.plan.without_knots().forcing, arrays_of(system, *posed)


@compiled()
def _push(model: DelayOnStock, params: Params) -> Array:
    """Return the slope of the barrier along each state [time, state]."""
    states = model.solved(model.inputs(params), model.data.fitting, model.data.landed)
    return jax.grad(lambda u: model.expected(params, u).terms["positivity"])(states)

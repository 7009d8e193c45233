"""A model from year 1, under a regime of fishing, habitat and covariates."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from pydantic import Field

from ddecrab import dde
from ddecrab.dde.native_engine import LANES
from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Expected, Maker, Model, Values
from ddecrab.models.delay import web
from ddecrab.models.delay.dynamics import MID_YEAR
from ddecrab.models.delay.fished import Tallies, fished_system, rate_order, with_tallies
from ddecrab.models.delay.interacting import DelayWithSpecies
from ddecrab.models.delay.model import DelayOnStock
from ddecrab.models.delay.timetable import FORTNIGHTS
from ddecrab.models.harvest import MOST_SHARE, Harvest, Projection
from ddecrab.models.outputs import BIOMASS, CATCH, FISHING_MORTALITY, Key, Quantity
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.production.yearly import Logistic
from ddecrab.models.protocols import Season
from ddecrab.models.relatives import changed
from ddecrab.settings import Settings
from ddecrab.stocks import Stock

YEAR_ROUND_BIOMASS = Key("biomass_year_round", "kt")
_MOST_F = -np.log1p(-MOST_SHARE)  # with which a catch is sought
_F_PER_STEP = 0.3
_MOST_GAP = 1e-3  # of a state's size, between the solutions with a step and with half of it
_SEASON_PARTS = 24


class Fishing(Settings):
    kind: Literal["f", "catch"] = "f"
    levels: tuple[float, ...] = (0.0,)  # an instantaneous F over the year, or kt


class Regime(Fishing):
    """What acts on the model. A list has one value, or one for each year."""

    fisheries: dict[str, Fishing] = Field(default_factory=dict)  # besides that of the advice
    season: tuple[float, float] = (0.0, 1.0)  # in years. It may run on into the next
    habitat: tuple[float, ...] = (1.0,)
    # A multiple and a shift.
    covariates: dict[str, tuple[tuple[float, float], ...]] = Field(default_factory=dict)

    def as_landings(self, is_advised: np.ndarray, census: float) -> Season:
        """Return the season as equal landings, by these fisheries."""
        start, end = self.season
        times = start + (end - start) * (np.arange(_SEASON_PARTS) + 0.5) / _SEASON_PARTS
        shares = np.outer(is_advised, np.ones(len(times))) / len(times) / is_advised.sum()
        return Season(times, shares, census)


@dataclass(frozen=True)
class RunMaker:
    """What makes the same run again in a worker."""

    maker: Maker
    regime: Regime

    @property
    def settings_type(self) -> type[Settings]:
        return self.maker.settings_type

    def __call__(
        self,
        stock: Stock,
        settings: Settings,
        engine: str | None = None,
        whole: Stock | None = None,
    ) -> "Run":
        return run_of(self.maker(stock, settings, "jax").for_simulation(), self.regime, engine)

    def identity(self) -> list[object]:
        return [getattr(self.maker, "__qualname__", self.maker), self.regime.model_dump()]


class Names(NamedTuple):
    """Those of the parameters that a run adds to its model's."""

    fishing: str
    covariates: tuple[str, ...]  # each is a further shift, for a sweep to vary
    by_rate: bool
    others: tuple[tuple[str, bool], ...] = ()  # the same two for each further F of `rate_order`

    @property
    def by_fishery(self) -> tuple[tuple[str, bool], ...]:
        return ((self.fishing, self.by_rate), *self.others)


class Run(Model):
    """``data.model`` is prepared on a stand-in. Its scores are those of one replicate."""

    layout: Names
    has_season = False

    def __init__(self, model: Model, regime: Regime, engine: str) -> None:
        self.model, self.regime, self.title = model, regime, model.title
        super().__init__(model.stock, model.settings, engine)

    def prepare(self) -> None:
        model, regime = self.model, self.regime
        covariates = model.about.drivers
        # A user's model may have a parameter of any name, and that keeps it.
        fishing = regime.kind.upper() if regime.kind in model.parameters else regime.kind
        shifts = tuple(f"{x}_shift" if x in model.parameters else x for x in covariates)
        plans = {x: regime.fisheries.get(x, Fishing()) for x in model.about.other_fisheries}
        others = {f"{own.kind}_of_{name}": own for name, own in plans.items()}
        kinds = tuple((name, own.kind == "f") for name, own in others.items())
        self.layout = Names(fishing, shifts, regime.kind == "f", kinds)
        self.parameters = model.parameters | dict.fromkeys(shifts, Parameter(0.0, free=False))
        for name, own in {fishing: regime, **others}.items():
            self.parameters[name] = Parameter(np.squeeze(own.levels), lower=0, free=False)
        self.about = replace(model.about, covariates=(), warnings=(), notes=(), stacks={})
        self.about.quantities = model.about.quantities | {
            FISHING_MORTALITY: Quantity("Fishing mortality, summed over the year", "per year"),
            YEAR_ROUND_BIOMASS: Quantity("Mean fishable biomass over the year", "kt"),
        }

    @property
    def maker(self) -> Maker:
        return RunMaker(self.model.maker, self.regime)

    def expect(self, params: Params) -> Expected:
        return Expected({})

    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        raise InputError("A simulation has no years after its last. Raise --years.")

    def reference_points(self, params: Params) -> dict[str, Array]:
        return self.data.model.reference_points(params)

    def focused(self, fishery: str) -> Self:
        """Return the same run, with the series that name no species for this fishery."""
        return self

    @abstractmethod
    def first_biomass_kt(self, params: Params) -> Array:
        """*Traced.* Return what a rule knows as year 1 starts, if it is not told of that year."""


class YearlyData(NamedTuple):
    model: Logistic


class YearlyRun(Run):
    data: YearlyData

    def prepare(self) -> None:
        super().prepare()
        self.data = YearlyData(cast(Logistic, self.model))

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        model = self.data.model
        levels = fishing * params[self.layout.fishing] * jnp.ones_like(model.data.known)
        return model.under(params, levels, self.layout.by_rate)

    def first_biomass_kt(self, params: Params) -> Array:
        return params["K"] * params.get("b1", 1.0)


class Periods(NamedTuple):
    """Outputs: the ends of some periods, from the start of the first, and a reading in each."""

    plan: dde.Schedule
    year: AnyArray  # by node, from 0
    openness: AnyArray  # by node: 0, or 1 over the length of the season
    habitat: AnyArray  # by node
    changes: AnyArray  # [node, covariate, 2]


class DelayData(NamedTuple):
    model: DelayOnStock
    yearly: Periods
    changes: AnyArray  # [year, covariate, 2]
    finer: Periods | None = None  # ``yearly`` with half the step, by which a sweep checks each set
    watched: Periods | None = None  # in a model of species: read at each census and all year


class DelayRun(Run):
    data: DelayData
    model: DelayOnStock
    engines, lanes, has_season = dde.ENGINES, LANES, True

    def prepare(self) -> None:
        super().prepare()
        years, regime = self.years, self.regime
        self.msy_follows_habitat = self.model.msy_follows_habitat
        names = self.model.about.drivers
        each = [
            np.broadcast_to(regime.covariates.get(x, (1.0, 0.0)), (len(years), 2)) for x in names
        ]
        changes = np.reshape(each, (len(names), len(years), 2)).transpose(1, 0, 2)
        self.changes = changes
        yearly = self.periods(np.append(years, years[-1] + 1), self.about.times)
        self.data = DelayData(self.model, yearly, changes)
        if self.model.layout.species:
            middles = self.about.fortnights - 0.5 / FORTNIGHTS
            watched = self.periods(np.zeros(0), np.append(self.about.times, middles))
            self.data = self.data._replace(watched=watched)

    def focused(self, fishery: str) -> Self:
        model, names = cast(DelayWithSpecies, self.model).focused(fishery), self.layout
        by_place = dict(zip(rate_order(self.model.layout), names.by_fishery, strict=True))
        (fishing, by_rate), *others = (by_place[i] for i in rate_order(model.layout))
        names = Names(fishing, names.covariates, by_rate, tuple(others))
        return changed(self, model=model, layout=names, data=self.data._replace(model=model)).on(
            self.engine
        )

    def quick(self) -> Self:
        """Only a sweep asks for this."""
        finer = self.periods(np.append(self.years, self.years[-1] + 1), self.about.times, 2)
        quick = self.on("native") if self.engine == "jitcdde" else self
        return changed(quick, data=self.data._replace(finer=finer))

    def on(self, engine: str) -> Self:
        """Return the same run on another engine."""
        system = fished_system(self.model.layout)
        return changed(
            self, engine=engine if engine == "jitcdde" else dde.usable_engine(system, engine)
        )

    @property
    def fortnightly(self) -> Periods:
        ends = self.about.fortnights
        return self.periods(np.append(ends[0] - 1 / FORTNIGHTS, ends), ends)

    def periods(self, edges: np.ndarray, readings: np.ndarray, finer: int = 1) -> Periods:
        """Plan the run that reports what was caught between these edges, in ``finer`` steps."""
        model, regime, years = self.model, self.regime, self.years
        table, dynamics, (start, end) = model.timetable, model.layout, regime.season
        each = (regime, *regime.fisheries.values())
        most_f = max(max(own.levels) if own.kind == "f" else _MOST_F for own in each)
        parts = int(np.ceil(most_f / _F_PER_STEP))
        parts = finer * (parts if parts * table.step_years > end - start else 1)
        step_years = table.step_years
        if finer > 1:
            step_years = np.diff(self.data.yearly.plan.nodes).max() / finer
        offsets = np.concatenate([[start], np.linspace(start, end, parts + 1), [end]])
        is_open = np.pad(np.ones(parts + 1), 1)
        knots = (years[:, None] + offsets).ravel()
        fishing = _steps(knots, (years[:, None] * is_open).ravel())
        habitat = np.broadcast_to(regime.habitat, len(years))
        bends = self.about.times if np.ptp(habitat) else np.ones(1)
        if np.ptp(self.changes, axis=0).any():
            bends = np.append(bends, years + MID_YEAR)
        idle = (np.unique(bends.round(9)), 0 * np.unique(bends.round(9)))
        kinds = dynamics.yearly_kinds
        starts = [years[1:] - 1e-8 * n for n in range(len(kinds))][::-1]
        plan = dde.schedule(
            fished_system(dynamics),
            table.start,
            np.concatenate([edges, readings]),
            step_years,
            [
                fishing,
                *[idle] * (len(self.layout.others) + len(dynamics.fisheries)),
                *table.forcing,
            ],
            np.concatenate([[], *starts]),
            impulse_kinds=np.repeat(kinds, len(years) - 1).tolist() or None,
            lag_bounds=table.lag_bounds,
        )
        year = np.rint(plan.forcing[:, 0]).astype(int)  # of the season that is open; else 0
        flat = self.changes.reshape(len(years), -1).T
        changes = np.array([np.interp(plan.nodes, years + MID_YEAR, x) for x in flat]).T
        return Periods(
            plan=plan,
            year=np.maximum(year - 1, 0),
            openness=(year > 0) / (end - start),
            habitat=np.interp(plan.nodes, self.about.times, habitat),
            changes=changes.reshape(len(year), len(self.layout.covariates), 2),
        )

    def solved(
        self,
        params: Params,
        fishing: ArrayLike,
        at: Periods,
        habitat: Any = 1.0,
        efforts: Array | None = None,
    ) -> Array:
        """*Traced.* Return the states and `Tallies` at the outputs.

        ``efforts`` has an F by year and rate, which takes the place of any catch.
        """
        model, names, plan = self.data.model, self.layout, at.plan
        dynamics, years = model.layout, len(model.data.known)
        shifts = jnp.array([(0.0, params[name]) for name in names.covariates]).reshape(-1, 2)
        inputs = model.inputs_under(params, self.data.changes + shifts)
        k_kt = inputs.capacity * model.data.mean_kt_per_unit
        F, a = [], jnp.zeros((len(plan.nodes), len(k_kt)))
        for rate, (name, by_rate) in enumerate(names.by_fishery):
            level = params[name] if by_rate or efforts is None else efforts[:, rate]
            level = (
                jnp.broadcast_to(fishing, len(names.by_fishery))[rate] * level * jnp.ones(years)
            )[at.year]
            if not by_rate and efforts is None:
                is_own = (
                    dynamics.focused(rate_order(dynamics)[rate]).is_advised
                    if rate
                    else dynamics.is_advised
                )
                a += is_own * _MOST_F * k_kt / jnp.where(level > 0, level, 1)[:, None]
                level = _MOST_F * (level > 0)
            F.append(level * at.openness)

        own = plan.forcing[:, len(F) + len(k_kt) :]
        own = own * jnp.where(dynamics.is_habitat, (habitat * at.habitat)[:, None], 1)
        own = dynamics.with_given_changed(own, at.changes + shifts)
        plan = plan.with_forcing(jnp.column_stack([*F, a, own]))
        plan = dynamics.with_yearly(plan, inputs.yearly_forcing, 1)
        impulses = () if inputs.yearly_impulses is None else inputs.yearly_impulses.ravel()
        initial, history = (with_tallies(dynamics, x) for x in (inputs.initial, inputs.history))
        system = fished_system(dynamics)
        return dde.solve(system, plan, inputs.rates, initial, history, impulses, self.engine)

    def valued(self, params: Params, states: Array, at: Periods) -> Values:
        """*Traced.* Return the series of a solve, with a value for each period."""
        model, count = self.data.model, len(states) // 2
        dynamics, years = model.layout, jnp.diff(at.plan.times[: count + 1])
        k_kt = dynamics.inputs(params).capacity * model.data.mean_kt_per_unit
        sums = jax.tree.map(
            lambda x: jnp.diff(x, axis=0), Tallies.of(dynamics, states[: count + 1])
        )
        read = states[count + 1 :, : len(dynamics.states)]
        by_area = {
            BIOMASS: dynamics.fishable(read) * k_kt,
            CATCH: sums.caught * k_kt,
            YEAR_ROUND_BIOMASS: sums.held * k_kt / years[:, None],
        }
        values = {key: dynamics.total(x) for key, x in by_area.items()}
        values[FISHING_MORTALITY] = sums.mortality[:, 0] / years
        if dynamics.species:
            stocks_kt = web.stocks_of(dynamics, read, k_kt)
            values |= web.species_series(dynamics, stocks_kt, by_area[CATCH], k_kt)
            for i, F in zip(rate_order(dynamics), sums.mortality.T, strict=True):
                if own := dynamics.named_fisheries.get(i):
                    values[FISHING_MORTALITY._replace(species=own.species, by=own.name)] = F / years
        for i, area in enumerate(dynamics.areas):
            values |= {key._replace(area=area): x[:, i] for key, x in by_area.items()}
        return values | model.state_series(params, read)

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        return self.over(self.data.yearly, params, fishing)

    def by_fishery(self, params: Params) -> Values:
        """The cycles are those of the later half of the years. A fishery that takes a catch keeps
        the F that it had in each year."""
        model, at = self.data.model, self.data.watched
        if at is None:
            return {}
        dynamics, years, efforts = model.layout, len(model.data.known), None
        if not all(by_rate for _, by_rate in self.layout.by_fishery):
            states = self.solved(params, 1.0, self.data.yearly)[: years + 1]
            efforts = jnp.diff(Tallies.of(dynamics, states).mortality, axis=0)
        inputs = dynamics.inputs(params)
        k_kt = inputs.capacity * model.data.mean_kt_per_unit
        span_years = np.repeat(np.arange(years) >= years // 2, FORTNIGHTS) / FORTNIGHTS

        def means(is_open: Array) -> tuple[Array, ...]:
            states = self.solved(params, is_open, at, efforts=efforts)
            at_census, spans = jnp.split(web.stocks_of(dynamics, states, k_kt), [years])
            yearly = spans.reshape(years, FORTNIGHTS, -1).mean(axis=1)
            return states[:years], at_census, yearly, web.cycle_means(spans, span_years)

        states, *runs = jax.vmap(means)(jnp.array(web.closures(dynamics)[:, rate_order(dynamics)]))
        forcing = cast(DelayWithSpecies, model).usual_forcing(params, at.plan)
        links = web.interactions(dynamics, inputs, states[0], forcing, model.data.known)
        return web.footprints(dynamics, *runs) | links

    def over(self, at: Periods, params: Params, fishing: ArrayLike) -> Values:
        """*Traced.* Return the series by these periods."""
        return self.valued(params, self.solved(params, fishing, at), at)

    def scenario(self, params: Params, fishing: ArrayLike, habitat: Array) -> tuple[Values, Array]:
        at, model = self.data.yearly, self.data.model
        ends = at.plan.times[np.array([-len(model.data.known), -1])]  # the first and last census

        def solved(own: Periods) -> Array:
            return self.solved(params, fishing, own, jnp.interp(own.plan.nodes, ends, habitat))

        states = solved(at)
        if self.data.finer is not None:
            gaps, sizes = (
                jnp.abs(x).max(axis=0) for x in (solved(self.data.finer) - states, states)
            )
            is_sound = (gaps <= _MOST_GAP * sizes + 1e-9)[: len(model.states)].all()
            states = jnp.where(is_sound, states, jnp.nan)
        lowest = states[:, : len(model.layout.states)].min() + 1e-7  # a stock may die out
        return self.valued(params, states, at), jnp.where(model.may_be_negative, 0 * lowest, lowest)

    def reference_points(self, params: Params) -> dict[str, Array]:
        unfished = self.series(params, 0.0) if self.settings.zones == "unfished" else {}
        return self.data.model.points_given(params, {key: x.mean() for key, x in unfished.items()})

    def first_biomass_kt(self, params: Params) -> Array:
        model, states = self.data.model, self.solved(params, 0.0, self.data.yearly)
        k_kt = model.layout.inputs(params).capacity * model.data.mean_kt_per_unit
        return model.layout.total(model.layout.fishable(states[:1])[0] * k_kt)


def _steps(knots: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where one season ends as the next starts, drop the closure of no length between them."""
    same = np.diff(knots) < 1e-9
    is_inside = np.append(False, same) & np.append(same, False)
    return np.maximum.accumulate(knots[~is_inside]), 1.0 * values[~is_inside]


def run_of(model: Model, regime: Regime, engine: str | None) -> Run:
    """Return the run of a model that was prepared on a stand-in."""
    if isinstance(model, DelayOnStock):
        return DelayRun(model, regime, "jax").on(engine or "native")
    return YearlyRun(model, regime, "jax")

"""A delay model in an unchanging world: a steady F, no errors, and forcing that holds still."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab import dde
from ddecrab.dde.equilibria import Balance, balance_of
from ddecrab.dde.native_engine import LANES
from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Model
from ddecrab.models.delay.dynamics import Dynamics, Given
from ddecrab.models.delay.fished import Tallies, fished_system, harvests, rate_order, with_tallies
from ddecrab.models.delay.model import DelayOnStock
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Interacting, Season
from ddecrab.models.relatives import changed
from ddecrab.runtime.batches import in_batches
from ddecrab.runtime.compiling import compiled

_SEASON_YEARS, _AVERAGED_YEARS = 40, 20  # of a seasonal fishery that starts from the steady state
_SHORTEST_STEP_YEARS = 1e-3
RECENT_F = "recent F"  # among the parameters, none of which has a space in its name
_LONG_RUN_YEARS, _F_PER_STEP = 200, 0.5


class Conditions(NamedTuple):
    """All that decides an equilibrium. Any leading axis is the draw."""

    params: Any  # by name, with any lags that are settings
    f: Any
    habitat: Any  # a multiple of its last value
    changes: Any  # [covariate, 2]: a multiple and a shift of its usual value
    others: Any  # the F of each further fishery, in the order of `rate_order`


class Posed(NamedTuple):
    given: Any  # the forcing and then the parameters of the fished system. F comes first
    start: Any  # of all the model's states
    kt: Any  # [state]: the fishable biomass in one unit of each
    k_kt: AnyArray
    exposure: Any  # [state]: its F over that of the main fishery
    each_kt: Any  # [fishery, state]: the same as ``kt``, for each fishery


class Seasonal(NamedTuple):
    """The yearly means under an F that is taken in a season."""

    catch_kt: AnyArray
    at_census_kt: AnyArray
    left_kt: AnyArray  # what the advice's F sets the catch against


@dataclass(frozen=True, eq=False)
class Steady:
    model: DelayOnStock
    habitat: float = 1.0
    changes: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    f: float = 0.0
    fisheries: Mapping[str, float] = field(default_factory=dict)  # by default, each one's recent F

    @classmethod
    def of(cls, model: Model) -> Self:
        if not isinstance(model, DelayOnStock):
            raise InputError(
                f"Equilibria and roots are for the delay models, and this is the {model.title}. "
                "Try --model logistic-dde, six-stage, ecosystem or your own."
            )
        return cls(model)

    @staticmethod
    def suits(model: Model) -> bool:
        return isinstance(model, DelayOnStock) and model.about.has_fishery

    def with_named_lags(self) -> Self:
        """Return the same, with every lag among its settings as one of the ``params``."""
        return replace(self, model=changed(self.model, layout=self.model.with_named_lags()))

    @property
    def lags(self) -> dict[str, float]:
        """The lags that are constants among the settings."""
        return {k: x for k, x in self.model.settings.lags.items() if isinstance(x, float)}

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.model.about.drivers

    @property
    def dynamics(self) -> Dynamics:
        return self.model.layout

    @cached_property
    def live(self) -> list[int]:
        """The states that settle. One on which no rate depends is only a running total."""
        system, names = self.dynamics.system, self.dynamics.states
        fished = [names.index(x) for own in self.dynamics.fisheries for x in own.states]
        return sorted({*system.states_behind(system.derivatives), *fished})

    @property
    def states(self) -> list[str]:
        return [self.dynamics.states[i] for i in self.live]

    @property
    def balance(self) -> Balance:
        return balance_of(fished_system(self.dynamics), tuple(self.live))

    def conditions(self, params: Params) -> Conditions:
        changes = np.reshape([self.changes.get(x, (1.0, 0.0)) for x in self.covariates], (-1, 2))
        own: Any = {name: np.asarray(x, float) for name, x in (self.lags | params).items()}
        others = self._others_f({name: x[None] for name, x in own.items()} if params else {}, 1)[0]
        return Conditions(own, np.float64(self.f), np.float64(self.habitat), changes, others)

    @property
    def others(self) -> list[str]:
        """The fisheries besides the main one."""
        return [self.dynamics.fisheries[i].name for i in rate_order(self.dynamics)[1:]]

    def with_recent_f(self, draws: Params) -> Params:
        """Add each fishery's recent F to these draws, so that it stays if their values change."""
        if not self.others or self.model.stock.is_stand_in or RECENT_F in draws:
            return draws
        return draws | {RECENT_F: in_batches(_recent_f, self.model.quick(), draws, LANES)}

    def recent_main_f(self, params: Params) -> float:
        rows = self.with_recent_f({name: x[None] for name, x in params.items()})
        return float(rows[RECENT_F][0, self.dynamics.main])

    def _others_f(self, draws: Params, count: int) -> np.ndarray:
        F = np.tile([self.fisheries.get(name, np.nan) for name in self.others], (count, 1))
        if not (np.isnan(F).any() and draws) or self.model.stock.is_stand_in:
            return np.nan_to_num(F)
        recent = self.with_recent_f(draws)[RECENT_F]
        return np.where(np.isnan(F), recent[:, rate_order(self.dynamics)[1:]], F)

    def by_draw(self, draws: Params) -> Conditions:
        """Return the conditions of parameters that are stacked."""
        count, shared = len(next(iter(draws.values()))), self.conditions({})
        rows = jax.tree.map(lambda x: np.repeat(x[None], count, axis=0), shared)
        return rows._replace(
            params=rows.params | draws, others=self._others_f(rows.params | draws, count)
        )

    def usual(self, name: str) -> float:
        """Return the value of a covariate, before any change. It is the mean over areas."""
        if (own := self.model.data.covariates) is not None and name in self.model.about.covariates:
            return float(own.mean[self.covariates.index(name)].mean())
        return next(
            x for x in self.dynamics.forcing if isinstance(x, Given) and x.name == name
        ).values[-1]

    @cached_property
    def _shared(self) -> tuple[DelayOnStock, np.ndarray, np.ndarray]:
        table = self.model.timetable
        last = np.array([values[-1] for _, values in table.forcing])
        return self.model, last, table.kt_per_unit(np.array([np.inf]))[0]

    @cached_property
    def posed(self) -> Callable[[Conditions], Posed]:
        call = _compiled_posed.partial(self._shared)
        return lambda conditions: Posed(*map(np.asarray, call(conditions)))

    def posed_rows(self, rows: Conditions) -> Posed:
        return in_batches(_posed, self._shared, rows)

    def trajectory(self, given: np.ndarray, start: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the ``live`` states from a constant past, by jitcdde."""
        from ddecrab.dde.jitcdde_engine import integrate_steadily

        system, first = fished_system(self.dynamics), np.zeros(fished_system(self.dynamics).states)
        first[self.live] = start
        forcing, params = np.split(given, [system.forcings])
        return integrate_steadily(system, forcing, params, first, times)[:, self.live]

    def _step_years(self, posed: Posed, u: np.ndarray) -> float:
        """Halve the model's step until it can follow the natural rates of nearly all rows."""
        unfished = np.column_stack([np.zeros(len(u)), posed.given[:, 1:]])
        slopes = np.nan_to_num(self.balance.slopes(u, unfished)[:, 0])
        fastest = np.quantile(np.abs(np.linalg.eigvals(slopes)).max(axis=1), 0.99)
        step_years = self.model.timetable.step_years
        while step_years * fastest > 1 and step_years > _SHORTEST_STEP_YEARS:
            step_years /= 2
        return step_years

    def long_run_kt(self, posed: Posed) -> np.ndarray:
        """Return each row's mean yearly catch by fishery, long after its start. It may cycle."""
        dynamics, table = self.dynamics, self.model.timetable
        system, times = fished_system(dynamics), np.array([0.5, 1]) * _LONG_RUN_YEARS
        still = [([0.0], [0.0])] * system.forcings
        step_years = min(
            table.step_years, _F_PER_STEP / posed.given[:, : 1 + len(self.others)].sum(axis=1).max()
        )
        plan = dde.schedule(system, 0, times, step_years, still, lag_bounds=table.lag_bounds)
        each = _LongRun(dynamics, dde.usable_engine(system, "native"))
        return in_batches(each, plan, posed, LANES)

    def seasonal(self, season: Season, posed: Posed, u: np.ndarray) -> Seasonal:
        """Take each row's F in this season and no longer all year, from its equilibrium ``u``."""
        dynamics, table = self.dynamics, self.model.timetable
        system, years = fished_system(dynamics), np.arange(_SEASON_YEARS)
        totals = season.shares.sum(axis=1, keepdims=True)
        weights = np.where(totals > 0, season.shares, season.shares.sum(axis=0))
        weights = np.tile(weights / weights.sum(axis=1, keepdims=True), len(years))
        weights *= dynamics.is_advised[:, None]
        last, late = years[-_AVERAGED_YEARS - 1 :], max(season.times[-1], season.census)
        plan = dde.schedule(
            system,
            min(season.times[0], 0.0),
            np.concatenate([last + season.census, last + late]),
            self._step_years(posed, u),
            [([0.0], [0.0])] * system.forcings,
            np.tile((years[:, None] + season.times).ravel(), len(weights)),
            impulse_kinds=np.repeat(harvests(dynamics.fisheries), weights.shape[1]).tolist(),
            lag_bounds=table.lag_bounds,
        )
        start = np.array(posed.start)
        start[:, self.live] = u
        each = _InSeason(dynamics, dde.usable_engine(system, "native"))
        return in_batches(each, (plan, weights.ravel()), posed._replace(start=start), LANES)


def _posed(shared: tuple[DelayOnStock, Array, Array], conditions: Conditions) -> Posed:
    (model, last, kt_per_unit), (params, F, habitat, changes, others) = shared, conditions
    dynamics, yearly = model.layout, model.steady_forcing(params, changes)
    inputs, forcing = dynamics.inputs(params), last * jnp.where(dynamics.is_habitat, habitat, 1)
    forcing = dynamics.with_given_changed(forcing, changes)
    forcing = jnp.concatenate([forcing[: len(forcing) - len(yearly)], yearly])
    fishing = jnp.hstack([F, others, jnp.zeros(len(dynamics.fisheries))])
    takes = np.array([np.isin(dynamics.states, own.states) for own in dynamics.fisheries])
    k_kt = inputs.capacity * kt_per_unit
    each_kt, is_advised = k_kt[:, None] * takes, dynamics.is_advised
    exposure = [own.exposure(dynamics.states, inputs.rates) for own in dynamics.fisheries]
    return Posed(
        given=jnp.concatenate([fishing, forcing, dynamics.system.flatten(inputs.rates)]),
        start=jnp.broadcast_to(inputs.initial, len(dynamics.states)),
        kt=is_advised @ each_kt,
        k_kt=dynamics.total(k_kt),
        exposure=is_advised @ jnp.array(exposure, float),
        each_kt=each_kt,
    )


def _recent_f(model: Interacting, params: Params) -> Array:
    return model.recent_f(params)


_compiled_posed = compiled()(_posed)


@dataclass(frozen=True)
class _InSeason:
    """*Traced.* Equal ones share a compilation."""

    dynamics: Dynamics
    engine: str

    def __call__(self, shared: tuple[dde.Schedule, Array], posed: Posed) -> Seasonal:
        (plan, weights), dynamics, system = shared, self.dynamics, fished_system(self.dynamics)
        F, forcing, params = jnp.split(posed.given, [1, system.forcings])
        plan = plan.with_forcing(jnp.tile(jnp.append(0.0, forcing), (len(plan.nodes), 1)))
        first = with_tallies(dynamics, posed.start)
        states = dde.solve(
            system, plan, system.named(params), first, first, F * weights, self.engine
        )
        at_census, left = jnp.split(states[:, : len(dynamics.states)] @ posed.kt, 2)
        k_kt = posed.each_kt.max(axis=1) * dynamics.is_advised
        caught_kt = jnp.split(Tallies.of(dynamics, states).caught @ k_kt, 2)[1]
        return Seasonal(jnp.diff(caught_kt).mean(), at_census[1:].mean(), left[1:].mean())


class _LongRun(_InSeason):
    def __call__(self, plan: dde.Schedule, posed: Posed) -> Array:  # type: ignore[override]
        dynamics, system = self.dynamics, fished_system(self.dynamics)
        forcing, params = jnp.split(posed.given, [system.forcings])
        plan = plan.with_forcing(jnp.tile(forcing, (len(plan.nodes), 1)))
        first = with_tallies(dynamics, posed.start)
        states = dde.solve(system, plan, system.named(params), first, first, (), self.engine)
        caught = jnp.diff(Tallies.of(dynamics, states).caught, axis=0)[0] / jnp.diff(plan.times)
        return caught * posed.each_kt.max(axis=1)

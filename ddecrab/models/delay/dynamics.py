"""The description of a delay model, ours or a user's. It needs no stock and no data."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated, Any, Generic, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab import dde
from ddecrab.dde.grid import SAME_TIME, Knots
from ddecrab.models.arrays import AnyArray
from ddecrab.models.delay.fisheries import NUMBERS, Fishery, Species, with_estimated_f
from ddecrab.models.parameters.space import Params

T = TypeVar("T")
MID_YEAR = 0.5  # a yearly value holds exactly here. Between two years' it is linear
# Of K. A trajectory must stay 1e-4 above zero, which this waives for a state that may rest there.
_SLACK = 2e-4
_YEARS_AHEAD = 200  # beyond any projection


class Habitat(NamedTuple):
    """The stock's own habitat of one stage, over its maximum."""

    stage: str
    area: int = 0


class Given(NamedTuple):
    """A series that comes with the equations."""

    name: str
    times: Sequence[float]
    values: Sequence[float]
    is_stepped: bool = False  # it is yearly, and constant through each year

    @classmethod
    def yearly(cls, years: np.ndarray, is_stepped: bool = False) -> "Given":
        """Return a place for ``Inputs.yearly_forcing``, which puts a node in each year's middle,
        or else a step at its start. The stepped ones must come first."""
        if is_stepped:
            starts = np.repeat(np.arange(years[0], years[-1] + _YEARS_AHEAD, 1.0), 2)
            return cls("", tuple(starts.tolist()), (0.0,) * len(starts), True)
        return cls("", tuple((years + MID_YEAR).tolist()), (0.0,) * len(years))


class Inputs(NamedTuple):
    """What a solve needs from one draw."""

    rates: Params
    initial: Array
    history: Array
    capacity: Annotated[Array, "fishery"]  # K, in the unit of the landings
    levels: Annotated[ArrayLike, "state"] = 1.0  # each state's own capacity, over K
    yearly_forcing: Annotated[Array, "year series"] | None = None  # the last series of the forcing
    yearly_impulses: Annotated[Array, "kind year"] | None = None  # see ``yearly_kinds``
    yearly_f: Annotated[Array, "year fishery"] | None = None  # of those that are ``estimated``

    def fished(self, multiple: ArrayLike) -> "Inputs":
        """Multiply any estimated F. Landings are multiplied on their own."""
        return self if self.yearly_f is None else self._replace(yearly_f=self.yearly_f * multiple)


class Posed(NamedTuple):
    """The arguments of `dde.solve`."""

    plan: dde.Schedule
    rates: Params
    initial: Array
    history: Array
    impulses: AnyArray


@dataclass(frozen=True)
class Formula(Generic[T]):
    """A function of the parameters, after its constants. Equal formulas share a compilation."""

    function: Callable[..., T]
    constants: tuple[Hashable, ...] = ()

    def __call__(self, params: Params) -> T:
        return self.function(*self.constants, params)


@dataclass(frozen=True)
class Dynamics:
    """The equations, and what their states, forcing and impulses stand for.

    States are abundances over their capacities. Methods are *traced*.
    """

    system: dde.System  # its first kinds of impulse are the landings of each fishery
    states: tuple[str, ...]
    fisheries: tuple[Fishery, ...]
    forcing: tuple[Habitat | Given, ...]
    inputs: Formula[Inputs]
    in_numbers: bool  # K and the landings count crab, or else weigh kt
    msy: Formula[Sequence[Array]] | None = None  # B_MSY over K, and F_MSY as catch over biomass
    yearly_kinds: tuple[str, ...] = ()  # of further impulses, which start each year but the first
    # By default every state must stay above zero. Otherwise only the fishable stock must, by this
    # share of K, and the states ``resting`` may touch zero.
    least_fishable: float | None = None
    resting: tuple[int, ...] = ()
    species: tuple[Species, ...] = ()  # each has at least one of ``fisheries``
    main: int = 0  # the fishery that the advice is for, in a model of species

    @property
    def named_fisheries(self) -> dict[int, Fishery]:
        """Those of a model of species, by their places."""
        return {i: own for i, own in enumerate(self.fisheries) if own.name}

    @property
    def first_fisheries(self) -> np.ndarray:
        """The place of each species' first fishery, which has its K and its weights."""
        return self.of_species.argmax(axis=1)

    @property
    def of_species(self) -> np.ndarray:
        """By species and fishery: 1 if it lands that species."""
        return np.array(
            [[x.species == s.name for x in self.fisheries] for s in self.species], float
        )

    @property
    def has_shared_states(self) -> bool:
        """Whether two fisheries kill one state."""
        killed = [
            x for own in self.fisheries if own.name for x in (*own.states, *dict(own.bycatch))
        ]
        return len(set(killed)) < len(killed)

    @property
    def estimated(self) -> list[int]:
        """The places of the fisheries whose F is estimated."""
        return [i for i, own in enumerate(self.fisheries) if own.catch_sd]

    @property
    def on_stock(self) -> dde.System:
        """The system that is solved on a stock."""
        estimated = tuple(self.fisheries[i] for i in self.estimated)
        return with_estimated_f(self.system, self.states, estimated) if estimated else self.system

    @property
    def counts(self) -> list[bool]:
        """By fishery, whether its K and landings are numbers."""
        units = {own.name: own.unit == NUMBERS for own in self.species}
        return [units.get(own.species, self.in_numbers) for own in self.fisheries]

    @property
    def is_advised(self) -> np.ndarray:
        """By fishery, whether it is part of the stock that the advice is for."""
        return (np.arange(len(self.fisheries)) == self.main) | (not self.species)

    def focused(self, main: int) -> Self:
        """Return the same model of species, with its advice for another fishery."""
        fishery = self.fisheries[main]
        species = next(own for own in self.species if own.name == fishery.species)
        is_whole = set(fishery.states) == set(species.biomass)
        return replace(self, main=main, msy=species.msy if is_whole else None)

    def total(self, by_fishery: Any) -> Any:
        """Return the value of that stock. The last axis is the fishery."""
        return by_fishery[..., self.main] if self.species else by_fishery.sum(axis=-1)

    @property
    def areas(self) -> tuple[str, ...]:
        """Their names, if there are several."""
        return tuple(dict.fromkeys(own.area for own in self.fisheries if own.area))

    @property
    def is_habitat(self) -> np.ndarray:
        return np.array([isinstance(source, Habitat) for source in self.forcing], bool)

    def with_given_changed(self, forcing: Array, changes: AnyArray) -> Array:
        """Apply a multiple and a shift [..., series, 2] to the series that came with the model."""
        named = np.flatnonzero([isinstance(x, Given) and bool(x.name) for x in self.forcing])
        if not len(named):
            return forcing
        changes = changes[..., -len(named) :, :]  # those of any covariates come first
        return forcing.at[..., named].set(changes[..., 0] * forcing[..., named] + changes[..., 1])

    def posed(
        self,
        inputs: Inputs,
        plan: dde.Schedule,
        landed: AnyArray,
        first_year: ArrayLike,
        habitat: Array | None = None,
    ) -> Posed:
        """``landed`` has an amount for each landing of the plan, and ``habitat`` a multiple for
        each of its nodes. Yearly inputs start in ``first_year``. In a model of species, an amount
        under zero is less the share that the landing takes."""
        count, initial, history = len(self.estimated), inputs.initial, inputs.history
        forcing, K = plan.forcing[:, count:], inputs.capacity
        if habitat is not None:
            forcing = forcing * jnp.where(self.is_habitat, habitat[:, None], 1)
        if inputs.yearly_f is not None:  # there is none before the data, or after
            F = by_step(jnp.pad(inputs.yearly_f, [(1, 1), (0, 0)]), plan.nodes - first_year + 1)
            forcing = jnp.hstack([F, forcing])
            initial, history = (jnp.pad(x, (0, count)) for x in (initial, history))
        plan = self.with_yearly(plan.with_forcing(forcing), inputs.yearly_forcing, first_year)
        if len(self.fisheries) > 1:  # a landing's kind is its fishery
            _, kind, position = plan.impulses.T
            fishery = jnp.zeros_like(kind).at[position].set(kind)
            K = (1.0 * (fishery[:, None] == np.arange(len(K)))) @ K
        impulses = -landed / (jnp.where(landed < 0, 1, K) if self.species else K)
        if inputs.yearly_impulses is not None:
            years = (len(plan.impulses) - len(landed)) // len(self.yearly_kinds)
            yearly = jnp.pad(inputs.yearly_impulses, [(0, 0), (0, years)])[:, :years]
            impulses = jnp.append(impulses, yearly)
        return Posed(plan, inputs.rates, initial, history, impulses)

    def with_yearly(
        self, plan: dde.Schedule, yearly: Array | None, first_year: ArrayLike
    ) -> dde.Schedule:
        """Put values [year, series] in place of the last series of the plan's forcing."""
        if yearly is None:
            return plan
        elapsed, first = plan.nodes - first_year, plan.forcing.shape[1] - yearly.shape[1]
        if count := sum(isinstance(x, Given) and x.is_stepped for x in self.forcing):
            steps, yearly = by_step(yearly[:, :count], elapsed), yearly[:, count:]
            parts = [plan.forcing[:, :first], steps, plan.forcing[:, first + count :]]
            plan = plan.with_forcing(jnp.hstack(parts))
        return replace(plan, knots=yearly_knots(yearly, elapsed)) if yearly.size else plan

    def fishable(self, states: Any) -> Array:
        """Return the fishable stock over its K, by time and fishery."""
        return self._sums(states, [own.states for own in self.fisheries])

    def by_species(self, states: Array) -> Array:
        """Return the stock over its K, by time and species."""
        return self._sums(states, [own.biomass for own in self.species])

    def _sums(self, states: Array, groups: Sequence[Sequence[str]]) -> Array:
        columns = ([states[:, self.states.index(name)] for name in own] for own in groups)
        return jnp.stack([reduce(jnp.add, own) for own in columns], axis=1)

    def guarded(self, states: Array) -> Array:
        """Return the columns that must stay above zero."""
        return self._beside_resting(self._held_up(states), states + _SLACK)

    def shortfall(self, states: Array, level: float) -> Array:
        """Return how far columns lie under the barrier, as a share of its level.

        Resting states may rightly be small, so they feel it only below zero.
        """
        return self._beside_resting(1 - self._held_up(states) / level, -states / level)

    def _held_up(self, states: Array) -> Array:
        if self.least_fishable is None:
            return states
        fished = [own.states for own in self.named_fisheries.values()]
        return (
            self._sums(states, fished) if fished else self.fishable(states)
        ) - self.least_fishable

    def _beside_resting(self, columns: Array, by_state: Array) -> Array:
        if not self.resting:
            return columns
        return jnp.hstack([columns, by_state[:, np.array(self.resting)]])


def by_step(yearly: Array, elapsed_years: AnyArray) -> Array:
    """*Traced.* Return values [year, series] at nodes, two of which stand at each year's start."""
    is_early = jnp.diff(elapsed_years, append=elapsed_years[-1:]) == 0
    year = jnp.floor(elapsed_years + jnp.where(is_early, -SAME_TIME, SAME_TIME))
    # The gradient of a product is far quicker than that of a lookup.
    return (year.clip(0, len(yearly) - 1)[:, None] == np.arange(len(yearly))) @ yearly


def yearly_knots(yearly: Array, elapsed_years: AnyArray) -> Knots:
    """*Traced.* Return values [year, series] as a forcing that is flat outside the years."""
    return Knots(yearly, jnp.clip(elapsed_years - MID_YEAR, 0, len(yearly) - 1))

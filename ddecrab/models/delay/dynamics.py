"""The description of a delay model, ours or a user's. It needs no stock and no data."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated, Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab import dde
from ddecrab.dde.grid import Knots
from ddecrab.models.arrays import AnyArray
from ddecrab.models.parameters.space import Params

T = TypeVar("T")
MID_YEAR = 0.5  # a yearly value holds exactly here. Between two years' it is linear
# Of K. A trajectory must stay 1e-4 above zero, which this waives for a state that may rest there.
_SLACK = 2e-4


class Habitat(NamedTuple):
    """The stock's own habitat of one stage, over its maximum."""

    stage: str
    area: int = 0


class Given(NamedTuple):
    """A series that comes with the equations."""

    name: str
    times: Sequence[float]
    values: Sequence[float]

    @classmethod
    def yearly(cls, years: np.ndarray) -> "Given":
        """Return a place for ``Inputs.yearly_forcing``, which puts a node in each year's middle."""
        return cls("", tuple((years + MID_YEAR).tolist()), (0.0,) * len(years))


class Fishery(NamedTuple):
    """Landings that come from these states, which are shares of one K."""

    states: tuple[str, ...]
    area: str = ""  # if there are several
    species: str = ""  # likewise


class Inputs(NamedTuple):
    """What a solve needs from one draw."""

    rates: Params
    initial: Array
    history: Array
    capacity: Annotated[Array, "fishery"]  # K, in the unit of the landings
    levels: Annotated[ArrayLike, "state"] = 1.0  # each state's own capacity, over K
    yearly_forcing: Annotated[Array, "year series"] | None = None  # the last series of the forcing
    yearly_impulses: Annotated[Array, "kind year"] | None = None  # see ``yearly_kinds``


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
        each of its nodes. Yearly inputs start in ``first_year``."""
        forcing, K = plan.forcing, inputs.capacity
        if habitat is not None:
            forcing = forcing * jnp.where(self.is_habitat, habitat[:, None], 1)
        if inputs.yearly_forcing is not None:
            plan = replace(plan, knots=yearly_knots(inputs.yearly_forcing, plan.nodes - first_year))
        if len(self.fisheries) > 1:  # a landing's kind is its fishery
            _, kind, position = plan.impulses.T
            fishery = jnp.zeros_like(kind).at[position].set(kind)
            K = (1.0 * (fishery[:, None] == np.arange(len(K)))) @ K
        impulses = -landed / K
        if inputs.yearly_impulses is not None:
            years = (len(plan.impulses) - len(landed)) // len(self.yearly_kinds)
            yearly = jnp.pad(inputs.yearly_impulses, [(0, 0), (0, years)])[:, :years]
            impulses = jnp.append(impulses, yearly)
        return Posed(
            plan.with_forcing(forcing), inputs.rates, inputs.initial, inputs.history, impulses
        )

    def fishable(self, states: Array) -> Array:
        """Return the fishable stock over its K, by time and fishery."""
        columns = (
            [states[:, self.states.index(name)] for name in own.states] for own in self.fisheries
        )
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
        return (
            states if self.least_fishable is None else self.fishable(states) - self.least_fishable
        )

    def _beside_resting(self, columns: Array, by_state: Array) -> Array:
        if not self.resting:
            return columns
        return jnp.hstack([columns, by_state[:, np.array(self.resting)]])


def yearly_knots(yearly: Array, elapsed_years: AnyArray) -> Knots:
    """*Traced.* Return values [year, series] as a forcing that is flat outside the years."""
    return Knots(yearly, jnp.clip(elapsed_years - MID_YEAR, 0, len(yearly) - 1))

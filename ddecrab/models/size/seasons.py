"""A year of any number of seasons, for crab in any states of maturity and shell.

In each season crab die, then moult if it is that season, and then gain recruits if it is that one.
"""

from functools import reduce
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.arrays import AnyArray
from ddecrab.models.size.fishing import dying_per_hazard
from ddecrab.models.size.moult import States, marks, moult


@jax.tree_util.register_static
class Calendar(NamedTuple):
    """The seasons of the year's events, counted from 0, and the states that a crab may be in."""

    growth: int
    recruitment: int
    mating: int  # as it starts
    states: States

    @property
    def growing(self) -> np.ndarray:
        return marks(self.states, ("", "immature"))

    @property
    def mature(self) -> np.ndarray:
        """The states that can hold mature crab."""
        return marks(self.states, ("", "mature"))


class SeasonalRates(NamedTuple):
    """What happens in a year. In a history, every field has a leading axis of years."""

    natural_mortality: Array  # [sex, state, size], per year; state and size may have length 1
    mortality_shares: AnyArray  # [season]
    fishing_mortality: Array  # [season, fleet, sex], fully selected
    directed: AnyArray  # [fleet]: 1 for those whose F advice sets
    captured: Array  # [fleet, sex, size], per unit of F
    landed: Array  # likewise
    killed: Array  # likewise: landed, or discarded dead
    growth_period: AnyArray  # which of the growth matrices applies
    moulting: Array  # [sex, size], the chance of a moult
    maturation: AnyArray  # [sex, size], the chance that the moult to this size is terminal
    recruits: Array  # [sex, size]
    weight_kt: AnyArray  # [sex, state, size]

    def fished_at(self, directed_f: ArrayLike) -> Self:
        """Multiply the directed fleets' F."""
        scale = jnp.where(self.directed[:, None] > 0, directed_f, 1.0)
        return self._replace(fishing_mortality=self.fishing_mortality * scale)

    def hazard(self, per_f: Array) -> Array:
        """Return a M + Σ F ``per_f``, by [season, sex, state, size]."""
        fishing = (self.fishing_mortality[..., None] * per_f[..., None, :, :, :]).sum(axis=-3)
        shares = self.mortality_shares[..., None, None, None]
        return shares * self.natural_mortality[..., None, :, :, :] + fishing[..., None, :]


class SeasonalRun(NamedTuple):
    """Numbers through one year or many, and the rates that they met."""

    calendar: Calendar
    rates: SeasonalRates
    hazard: Array  # Z [..., season, sex, state, size]
    numbers: Array  # likewise, as each season starts
    following: Array  # as the next year starts

    @property
    def at_mating(self) -> Array:
        return self.numbers[..., self.calendar.mating, :, :, :]

    def caught_kt(self, per_f: Array, hazard: Array | None = None) -> Array:
        """Return Σ N w F ``per_f`` (1 - exp(-Z))/Z by fleet, with this Z or else the true one."""
        U = dying_per_hazard(self.hazard if hazard is None else hazard)
        exposed_kt = (self.numbers * U * self.rates.weight_kt[..., None, :, :, :]).sum(axis=-2)
        by_size = (self.rates.fishing_mortality[..., None] * exposed_kt[..., None, :, :]).sum(-4)
        return (by_size * per_f).sum(axis=(-2, -1))


class _Year(NamedTuple):
    """A year as the loop over years needs it: the fewer its steps, the quicker."""

    to_moult: Array  # survival from the start
    early_recruits: Array | None  # those that reach the moult
    period: AnyArray
    moulting: Array
    maturation: AnyArray
    to_end: Array | None  # survival from the moult
    late_recruits: Array | None  # at the end of the year


def _newcomers(calendar: Calendar, rates: SeasonalRates) -> Array:
    return rates.recruits[..., None, :] * marks(calendar.states, ("", "immature"), ("", "new"))


def _reduced(calendar: Calendar, rates: SeasonalRates, survival: list[Array]) -> _Year:
    def surviving(first: int, end: int | None = None) -> Any:
        return reduce(jnp.multiply, survival[first:end]) if survival[first:end] else None

    g, r = calendar.growth + 1, calendar.recruitment + 1
    kept = surviving(r, g if r < g else None)
    recruits = _newcomers(calendar, rates) * (1 if kept is None else kept)
    early, late = (recruits, None) if r < g else (None, recruits)
    moulting = (rates.growth_period, rates.moulting, rates.maturation)
    return _Year(surviving(0, g), early, *moulting, surviving(g), late)


def _advance(calendar: Calendar, numbers: Array, growth: Array, year: _Year) -> tuple[Array, Array]:
    """Return the numbers as the next year starts, and just after the moult."""
    N = numbers * year.to_moult + (0 if year.early_recruits is None else year.early_recruits)
    G = growth[0] if len(growth) == 1 else growth[year.period]
    moulted = moult(N, G, year.maturation, year.moulting, calendar.states)
    following = moulted if year.to_end is None else moulted * year.to_end
    return following + (0 if year.late_recruits is None else year.late_recruits), moulted


def _survival(rates: SeasonalRates) -> tuple[Array, list[Array]]:
    Z = rates.hazard(rates.killed)
    return Z, list(jnp.unstack(jnp.exp(-Z), axis=-4))


def _by_season(
    calendar: Calendar, rates: SeasonalRates, start: Array, moulted: Array, survival: list[Array]
) -> Array:
    numbers = [start]
    for season, kept in enumerate(survival[:-1]):
        N = moulted if season == calendar.growth else numbers[-1] * kept
        numbers.append(N + _newcomers(calendar, rates) if season == calendar.recruitment else N)
    return jnp.stack(numbers, axis=-4)


def one_year(calendar: Calendar, start: Array, growth: Array, rates: SeasonalRates) -> SeasonalRun:
    """Run numbers [sex, state, size] through a year. ``growth`` is [period, sex, old, new]."""
    Z, survival = _survival(rates)
    following, moulted = _advance(calendar, start, growth, _reduced(calendar, rates, survival))
    numbers = _by_season(calendar, rates, start, moulted, survival)
    return SeasonalRun(calendar, rates, Z, numbers, following)


def all_years(calendar: Calendar, first: Array, growth: Array, rates: SeasonalRates) -> SeasonalRun:
    """Run the first numbers through rates that have a leading axis of years."""
    Z, survival = _survival(rates)
    is_last = calendar.growth == len(survival) - 1

    def advance(numbers: Array, year: _Year) -> tuple[Array, Any]:
        following, moulted = _advance(calendar, numbers, growth, year)
        return following, (following, None if is_last else moulted)

    following, moulted = jax.lax.scan(advance, first, _reduced(calendar, rates, survival))[1]
    start = jnp.concatenate([first[None], following[:-1]])
    numbers = _by_season(calendar, rates, start, moulted, survival)
    return SeasonalRun(calendar, rates, Z, numbers, following)


def equilibrium(calendar: Calendar, growth: Array, rates: SeasonalRates) -> Array:
    """Return the numbers that this year, repeated for ever, leaves unchanged: N = P N + R."""
    year, sexes = _reduced(calendar, rates, _survival(rates)[1]), len(rates.recruits)
    shape = (len(calendar.states), rates.recruits.shape[-1])
    cells = np.eye(shape[0] * shape[1])
    R = _advance(calendar, jnp.zeros((sexes, *shape)), growth, year)[0]
    barren = year._replace(early_recruits=None, late_recruits=None)
    moved = _advance(calendar, jnp.asarray(cells.reshape(-1, 1, *shape)), growth, barren)[0]
    P = moved.reshape(len(cells), sexes, -1).transpose(1, 2, 0)
    return jnp.linalg.solve(cells - P, R.reshape(sexes, -1, 1)).reshape(R.shape)

"""The year that all size-structured models share.

Survey; natural mortality; the fishery; mating; natural mortality; the moult; natural mortality;
recruitment. ``Seasons`` says how much natural mortality falls in each gap, and any may be empty.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.arrays import AnyArray
from ddecrab.models.size.fishing import Fates, competing_fleets
from ddecrab.models.size.grid import IMMATURE, MATURE
from ddecrab.models.size.mortality import Seasons, hazard, survival
from ddecrab.models.size.moult import by_stage, grow, moult


class Rates(NamedTuple):
    """What happens in a year. In a history, every field has a leading axis of years."""

    natural_mortality: Array  # [sex, stage], per year
    seasons: Seasons
    fishing_mortality: Array  # [fleet, sex], fully selected; fleet 0 is the directed fishery
    selectivity: Array  # [fleet, sex, stage, size]; sex and stage may have length 1
    retention: Array  # likewise
    discard_mortality: Array  # [fleet], the share of discards that die
    maturation: Array  # [sex, size], the chance that the moult to this size is terminal
    recruits: Array  # [sex, size], first seen by the next survey

    def fished_at(self, directed_f: ArrayLike) -> Self:
        """Multiply the directed fishery's F."""
        scale = jnp.where(jnp.arange(len(self.fishing_mortality))[:, None] == 0, directed_f, 1.0)
        return self._replace(fishing_mortality=self.fishing_mortality * scale)


_DIMENSIONS = Rates(2, Seasons(0, 0, 0, 0), 2, 4, 4, 1, 2, 2)  # type: ignore[arg-type]


def yearly(rates: Rates, years: int) -> Rates:
    """Give a leading axis of ``years`` to those fields that are the same in every year."""

    def spread(dimensions: int, values: ArrayLike | None) -> Array | None:
        if values is None:
            return None
        shape = jnp.shape(values)
        return jnp.broadcast_to(values, (years, *shape[len(shape) - dimensions :]))

    return jax.tree.map(spread, _DIMENSIONS, rates)


class Transition(NamedTuple):
    """A year's rates as probabilities. Arrays end in [sex, stage, size], or broadcast to it."""

    to_fishery: Array  # survival from the survey
    fates: Fates
    to_moult: Array  # survival from mating
    maturation: Array  # [sex, size]
    to_survey: Array  # survival from the moult
    recruits: Array  # as the next survey finds them

    @property
    def to_mating(self) -> Array:
        return self.to_fishery * self.fates.surviving


def transition(
    rates: Rates, fishery: Callable[..., Fates] = competing_fleets, recruits_moult: bool = False
) -> Transition:
    """Turn the rates of one year, or of many, into probabilities.

    With ``recruits_moult``, recruits arrive with the moult, so that some mature or die at once.
    """
    M, seasons = rates.natural_mortality, rates.seasons
    fates = fishery(
        rates.fishing_mortality[..., None, None] * rates.selectivity,
        rates.retention,
        rates.discard_mortality[..., None, None, None],
        hazard(M, seasons.during_fishery),
    )
    to_survey = survival(M, seasons.after_moult)
    as_immature = jnp.arange(2)[:, None] == IMMATURE
    arriving = by_stage(rates.maturation) * to_survey if recruits_moult else as_immature
    return Transition(
        to_fishery=survival(M, seasons.before_fishery),
        fates=fates,
        to_moult=survival(M, seasons.before_moult),
        maturation=rates.maturation,
        to_survey=to_survey,
        recruits=rates.recruits[..., None, :] * arriving,
    )


def _moulting(year: Transition) -> tuple[Array, Array, Array, Array]:
    """Reduce a year to what ``_advance`` needs, which keeps the loop over years small."""
    return year.to_mating * year.to_moult, year.maturation, year.to_survey, year.recruits


def _advance(numbers: Array, growth: Array, year: tuple[Array, Array, Array, Array]) -> Array:
    surviving, maturation, to_survey, recruits = year
    return moult(numbers * surviving, growth, maturation) * to_survey + recruits


def step(numbers: Array, growth: Array, year: Transition) -> Array:
    """Return the numbers [sex, stage, size] at the next survey."""
    return _advance(numbers, growth, _moulting(year))


class AnnualRun(NamedTuple):
    """Numbers at the survey, in one year or many, and what those years do to them."""

    start: Array  # [..., sex, stage, size]
    year: Transition

    @property
    def at_fishery(self) -> Array:
        return self.start * self.year.to_fishery

    @property
    def at_mating(self) -> Array:
        return self.start * self.year.to_mating

    @property
    def catch(self) -> Fates:
        """Numbers by fate, and by fleet where they are caught."""
        by_fleet = self.at_fishery[..., None, :, :, :]
        _, *caught = self.year.fates
        return Fates(self.at_mating, *(by_fleet * share for share in caught))

    def landed(self, weight: AnyArray) -> Array:
        """Return the weight that all fleets retain."""
        return (self.catch.retained * weight).sum(axis=(-4, -3, -2, -1))

    def newly_mature(self, growth: Array) -> Array:
        """Return the new-shell mature crab [..., sex, size] at the next survey."""
        grown = grow((self.at_mating * self.year.to_moult)[..., IMMATURE, :], growth)
        matured = grown[..., None, :] * by_stage(self.year.maturation) * self.year.to_survey
        return matured[..., MATURE, :]


class Population(NamedTuple):
    """All that a set of parameters says about the stock."""

    initial: Array  # [sex, stage, size] at the first survey
    growth: Array  # [sex, old size, new size]
    rates: Any  # by year: `Rates` (see ``yearly``), or those of a model with any seasons


class History(NamedTuple):
    """A population run through its years."""

    population: Population
    numbers: Array  # [year, sex, stage, size] at each survey, with one row more than the rates
    run: Any  # by year: an `AnnualRun`, or that of any seasons


def simulate(initial: Array, growth: Array, years: Transition) -> Array:
    """Return the numbers at every survey: one row more than there are years."""

    def advance(numbers: Array, year: tuple[Array, Array, Array, Array]) -> tuple[Array, Array]:
        return _advance(numbers, growth, year), numbers

    final, earlier = jax.lax.scan(advance, initial, _moulting(years))
    return jnp.concatenate([earlier, final[None]])


def equilibrium(growth: Array, year: Transition) -> Array:
    """Return the numbers at the survey that this year, repeated for ever, leaves unchanged."""
    surviving, maturation, to_survey, recruits = _moulting(year)
    s_I, s_A = surviving.swapaxes(0, 1)
    t_I, t_A = jnp.broadcast_to(to_survey, surviving.shape).swapaxes(0, 1)
    # Immature crab solve I = P I + R. Mature crab pile up as a geometric series.
    P = ((1 - maturation) * t_I)[:, :, None] * jnp.swapaxes(growth, 1, 2) * s_I[:, None, :]
    I = jnp.linalg.solve(jnp.eye(P.shape[-1]) - P, recruits[:, IMMATURE, :, None])[..., 0]
    A = (grow(s_I * I, growth) * maturation * t_A + recruits[:, MATURE]) / (1 - s_A * t_A)
    return jnp.stack([I, A], axis=1)


class Outlook(NamedTuple):
    """Where advice and projections start. In both ``Rates``, fleet 0's F is per unit of F."""

    numbers: Array  # at the survey that starts the advice year
    growth: Array
    advice_year: Any  # `Rates`, or those of a model with any seasons
    average_year: Any

"""Projections of the delay models: what each year lands, and what that leaves.

A rate asks for a catch that depends on the biomass which it leaves. And no landing may leave less
than 1 - MOST_SHARE of what its area held as the season opened. So the catch of such a year is the
root of a falling function, its *gap*. The years are solved in turn, by secants within a bracket.

In a model of species, each fishery has a catch of its own, and they are solved in turn within a
year. Only that of the advice needs a search for its rate: the others take shares of their stocks.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ddecrab import dde
from ddecrab.models.arrays import AnyArray
from ddecrab.models.delay.dynamics import Dynamics
from ddecrab.models.delay.future import Future
from ddecrab.models.delay.web import stocks_of
from ddecrab.models.harvest import MOST_SHARE, Harvest, Projection, Web, fishing_mortality

_TOLERANCE = 1e-8  # of the catch
_ROUNDING = 1e-6  # a catch that is met so nearly is met
_EMPTY = 1e-6  # of the opening stock. How far a catch overshoots it, the solve cannot tell
_MOST_TRIES = 50  # for each year


class _Stock(NamedTuple):
    """Fishable kt by year and area."""

    at_census: Array
    at_opening: Array
    least: Array  # just after any of the area's landings
    left: Array  # what F sets the catch against
    by_effort: Array  # what a fishery that takes shares has landed
    species: Array  # [year, species], at the census


class _Search(NamedTuple):
    """The state of the search for one year's catch. All but the year are by area."""

    year: Array  # or the year and fishery, counted together
    low_kt: Array
    high_kt: Array
    last_kt: Array  # the last catch whose gap was known
    last_gap_kt: Array

    @classmethod
    def begun(cls, year: Array, areas: int) -> "_Search":
        return cls(year, *(jnp.full(areas, x, float) for x in (0, jnp.inf, jnp.nan, jnp.nan)))

    def after(self, catch_kt: Array, gap_kt: Array, guess_kt: Array) -> tuple["_Search", Array]:
        """Learn one gap, which is NaN if the catch emptied the stock. Return the next catch too."""
        is_known = ~jnp.isnan(gap_kt)
        low_kt = jnp.where(gap_kt > 0, catch_kt, self.low_kt)
        high_kt = jnp.where(gap_kt >= 0, self.high_kt, catch_kt)
        slope = (gap_kt - self.last_gap_kt) / (catch_kt - self.last_kt)
        secant_kt = jnp.maximum(catch_kt - gap_kt / jnp.where(slope < 0, slope, -1), 0)
        next_kt = jnp.where(is_known, secant_kt, guess_kt)
        is_within = (next_kt >= low_kt) & (next_kt < high_kt) & (is_known | (next_kt > low_kt))
        last_kt = jnp.where(is_known, catch_kt, self.last_kt)
        last_gap_kt = jnp.where(is_known, gap_kt, self.last_gap_kt)
        search = _Search(self.year, low_kt, high_kt, last_kt, last_gap_kt)
        return search, jnp.where(is_within, next_kt, (low_kt + high_kt) / 2)


class _Solving(NamedTuple):
    """Catches are by year and area. Each area lands its share of its own column."""

    catch_kt: Array  # that gave ``stock``
    stock: _Stock
    next_kt: Array
    search: _Search
    tries: Array  # by year
    is_done: Array


def project(
    solved: Callable[[dde.Schedule, Array, Array], Array],
    dynamics: Dynamics,
    capacity: Array,
    future: Future,
    landed: AnyArray,
    harvest: Harvest,
) -> Projection:
    """*Traced.* ``solved(plan, landed, habitat)`` gives the states. Every fishery has a plan."""
    years, areas, share = len(harvest.level), len(future.season), future.season.sum(axis=1)
    habitat, by_rate = future.habitat(future.plan, harvest), jnp.asarray(harvest.by_rate)[:, None]
    # F = ln(1 + C/B) asks for C = B (e^F - 1).
    per_biomass = jnp.where(harvest.as_share, harvest.level, jnp.expm1(harvest.level))[:, None]
    per_biomass = jnp.where(by_rate, per_biomass * harvest.fishing, 0)
    asked_kt = harvest.level[:, None] * harvest.fishing
    if harvest.shares is not None:  # a fishery that had no recent landings has no season
        asked_kt *= harvest.shares / jnp.where(share > 0, share, 1)
    asked_kt, effort = jnp.where(by_rate, jnp.inf, asked_kt), jnp.zeros((years, areas))
    if (others := harvest.others) is not None:
        is_main, level = dynamics.is_advised, others.level * harvest.fishing
        by_rate, effort = by_rate & is_main, jnp.where(others.by_rate & ~is_main, level, 0)
        asked_kt = jnp.where(is_main, asked_kt, jnp.where(others.by_rate, 0, level))

    def stock_after(catch_kt: Array) -> _Stock:
        all_landed = future.landed(harvest.fishing * landed, catch_kt - effort)
        states, k_kt = solved(future.plan, all_landed, habitat), capacity * future.kt_per_unit
        stock_kt = dynamics.fishable(states) * capacity * future.kt_per_unit
        at_census, at_opening = stock_kt[:years], stock_kt[years : 2 * years]
        after_landings = stock_kt[2 * years :].reshape(years, -1, areas)
        by_effort, species = effort, at_census[:, :0]
        if others is not None:  # each is read after its own landings
            each = stock_kt[2 * years :].reshape(areas, years, -1, areas)
            after_landings = jnp.einsum("fylf->ylf", each)
            by_effort = jnp.sum(
                after_landings * jnp.expm1(effort[:, None] * future.season.T), axis=1
            )
            species = stocks_of(dynamics, states[:years], k_kt)
        least = jnp.where(future.season.T > 0, after_landings, jnp.inf).min(axis=1)
        left = jnp.where(
            future.ends_after_census, after_landings[:, future.last_landing], at_census
        )
        return _Stock(at_census, at_opening, least, left, by_effort, species)

    def tightest(by_area: Array) -> Array:
        return jnp.where(dynamics.is_advised, by_area, jnp.inf).min(axis=-1, keepdims=True)

    def gaps(catch_kt: Array, stock: _Stock) -> Array:
        """Return about how much more each year and area should land."""
        room_kt = (stock.least - (1 - MOST_SHARE) * stock.at_opening) / share
        room_kt = jnp.where(stock.least > _EMPTY * stock.at_opening, room_kt, jnp.nan)
        room_kt = jnp.where(stock.at_opening > 0, room_kt, -catch_kt)
        room_kt = jnp.where(share > 0, room_kt, jnp.inf)
        base_kt = jnp.where(harvest.as_share, stock.at_census, stock.left)
        base_kt = dynamics.total(base_kt)[:, None]
        to_rate_kt = (per_biomass * base_kt - catch_kt) / (1 + per_biomass)
        # A rate is that of the whole stock, so it stops when any area has no more to give.
        by_rate_kt = jnp.minimum(to_rate_kt, tightest(room_kt))
        by_catch_kt = jnp.where(catch_kt < asked_kt, room_kt, jnp.minimum(room_kt, 0))
        return jnp.where(by_rate, by_rate_kt, by_catch_kt)

    def are_off(catch_kt: Array, gap_kt: Array) -> Array:
        is_met = jnp.abs(gap_kt) <= _TOLERANCE * catch_kt
        return ~is_met & ((catch_kt > 0) | (gap_kt > 0))

    def improve(state: _Solving) -> _Solving:
        catch_kt = state.next_kt
        stock = stock_after(catch_kt)
        gap_kt = gaps(catch_kt, stock)
        is_needed = by_rate | jnp.logical_not(harvest.only_if_met) | ~dynamics.is_advised
        is_off = are_off(catch_kt, gap_kt) & is_needed
        is_off &= (state.tries < _MOST_TRIES * (1 if others is None else areas))[:, None]
        turn = year = jnp.argmax(is_off.any(axis=1))
        if others is not None:  # a bracket holds only while the other catches stand still
            fishery = state.search.year - year * areas
            goes_on = (fishery >= 0) & (fishery < areas) & is_off[year, fishery]
            strain = catch_kt[year] / stock.at_opening[year].clip(1e-30)
            hardest = jnp.argmax(jnp.where(is_off[year], jnp.nan_to_num(strain), -1))
            fishery = jnp.where(goes_on, fishery, hardest)
            is_off, turn = is_off & (jnp.arange(areas) == fishery), year * areas + fishery
        search = jax.tree.map(
            lambda same, new: jnp.where(turn == state.search.year, same, new),
            state.search,
            _Search.begun(turn, areas),
        )
        guess_kt = jnp.where(share > 0, 0.9 * stock.at_opening[year] / share, jnp.inf)
        guess_kt = jnp.where(by_rate[year], tightest(guess_kt), guess_kt)
        search, better_kt = search.after(catch_kt[year], gap_kt[year], guess_kt)
        better_kt = jnp.where(is_off[year], jnp.minimum(better_kt, asked_kt[year]), catch_kt[year])
        next_kt, tries = catch_kt.at[year].set(better_kt), state.tries.at[year].add(1)
        return _Solving(catch_kt, stock, next_kt, search, tries, ~is_off.any())

    first_kt, nothing = jnp.where(by_rate, 0, asked_kt) * jnp.ones(areas), jnp.zeros((years, areas))
    start = _Solving(
        catch_kt=first_kt,
        stock=_Stock(
            nothing, nothing, nothing, nothing, nothing, jnp.zeros((years, len(dynamics.species)))
        ),
        next_kt=first_kt,
        search=_Search.begun(jnp.asarray(-1), areas),
        tries=jnp.zeros(years, int),
        is_done=jnp.asarray(False),
    )
    catch_kt, stock, *_ = jax.lax.while_loop(lambda state: ~state.is_done, improve, start)

    is_overdrawn = (catch_kt > 0) & ~(gaps(catch_kt, stock) >= -_ROUNDING * catch_kt)
    is_short = is_overdrawn | (catch_kt < asked_kt * (1 - _ROUNDING))
    if harvest.shares is not None:
        is_short |= (share == 0) & (asked_kt > 0)
    landed_kt = catch_kt @ (share * dynamics.is_advised)
    has_areas, is_short = bool(dynamics.areas), is_short & ~by_rate
    return Projection(
        biomass_kt=dynamics.total(stock.at_census),
        catch_kt=landed_kt,
        fishing_mortality=fishing_mortality(landed_kt, dynamics.total(stock.left)),
        unmet=(is_short & dynamics.is_advised).any(axis=1),
        fishable_kt=stock.at_census if has_areas else None,
        landed_kt=catch_kt * share if has_areas else None,
        web=None if others is None else Web(stock.species, catch_kt + stock.by_effort, is_short),
    )

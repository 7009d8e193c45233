"""What a model of several species reports: each of them, and what each fishery does to each.

A fishery's footprint is 1 - B / B', where B' is the biomass had that fishery never been. The other
fisheries keep their effort in that run, and not their catch, which the stock might not supply.
"""

from itertools import product
from typing import Annotated, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab import dde
from ddecrab.models.about import About, Fleet
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Values
from ddecrab.models.delay.dynamics import Dynamics, Inputs
from ddecrab.models.delay.fisheries import NUMBERS, Species
from ddecrab.models.delay.timetable import Timetable, YearRound, staggered
from ddecrab.models.outputs import (
    BIOMASS,
    BIOMASS_OVER_K,
    CATCH,
    CYCLE_FOOTPRINT,
    FISHING_MORTALITY,
    FOOTPRINT,
    INTERACTION,
    YEAR_ROUND_FOOTPRINT,
    Key,
    Quantity,
)
from ddecrab.models.parameters.space import Params
from ddecrab.models.production.curve import msy_points

RECENT_YEARS = 3  # whose mean F a fishery keeps, unless it is told otherwise
_SWING_SDS = 0.5  # a cycle passes from so far under the mean to so far over it
_LEAST_COVERED = 0.5  # of the years, by the whole cycles
_LEAST_SWING = 1e-6  # of the mean
_NONE = 1e-300
_POINTS = {"k_kt": "K", "mean_unfished_kt": "Mean unfished biomass", "msy_kt": "MSY"}
_POINTS |= {"b_msy_kt": "B_MSY", "f_msy": "F_MSY"}


class Efforts(NamedTuple):
    """A run that is read at each census, through each year, and just after each landing."""

    plan: dde.Schedule
    kt_per_unit: Annotated[AnyArray, "output fishery"]  # but for those of the landings
    span_years: Annotated[AnyArray, "span"]
    span_year: Annotated[AnyArray, "span"]  # counted from 0
    fishery: Annotated[AnyArray, "landing fishery"]  # one-hot
    year: Annotated[AnyArray, "landing"]
    is_recent: Annotated[AnyArray, "year fishery"]  # among the last few for which it has rows

    @classmethod
    def of(cls, table: Timetable, censuses: np.ndarray) -> Self:
        middles, span_years = YearRound.spans(table)
        times, readings = staggered(table.landing_times), np.append(censuses, middles)
        years = [
            own.tables["landings"].groupby("time")["year"].first().reindex(x).to_numpy(float)
            for own, x in zip(table.stocks, table.landing_times, strict=True)
        ]
        last = np.array(
            [own.tables["landings"]["year"].to_numpy().max(initial=0) for own in table.stocks]
        )
        latest = max([table.years[0], *last])
        # Its data may lag behind the others', but one that stopped long ago stays closed.
        years_ago = np.where(last > latest - RECENT_YEARS, last, latest) - table.years[:, None]
        return cls(
            is_recent=(years_ago >= 0) & (years_ago < RECENT_YEARS),
            plan=table.plan(np.concatenate([readings, *times]), in_turn=True),
            kt_per_unit=table.kt_per_unit(readings),
            span_years=span_years,
            span_year=np.floor(middles - table.years[0]).astype(int),
            fishery=np.repeat(np.eye(len(times)), list(map(len, times)), axis=0),
            year=np.nan_to_num(np.concatenate(years) - table.years[0]).astype(int),
        )

    def shares(self, dynamics: Dynamics, inputs: Inputs, states: Array, landed: AnyArray) -> Array:
        """*Traced.* Return the share of its fishable stock that each landing took."""
        after = dynamics.fishable(states[len(self.kt_per_unit) :]) * inputs.capacity
        left = jnp.sum(after * self.fishery, axis=1)
        return jnp.divide(landed, jnp.maximum(jnp.maximum(left, 0) + landed, _NONE))

    def yearly(self, dynamics: Dynamics, inputs: Inputs, shares: Array, years: int) -> Array:
        """*Traced.* Return the instantaneous F [year, fishery], summed over each fishing year."""
        each = -jnp.log1p(-jnp.minimum(shares, 1 - 1e-9))[:, None] * self.fishery
        F = jax.ops.segment_sum(each, self.year, years)
        if inputs.yearly_f is None:
            return F
        return F.at[:, np.array(dynamics.estimated)].set(inputs.yearly_f)


def key_of_stock(species: Species, key: Key = BIOMASS) -> Key:
    """Return a weight of this species. One in a unit of its own is not named in kt."""
    return key._replace(species=species.name, unit="kt" if is_weighed(species) else "")


def is_weighed(species: Species) -> bool:
    return species.unit in ("kt", NUMBERS)


def stocks_of(dynamics: Dynamics, states: Array, k_kt: AnyArray) -> Array:
    """*Traced.* Return the biomass [time, species]. ``k_kt`` is by fishery, or by time too."""
    return dynamics.by_species(states) * k_kt[..., dynamics.first_fisheries]


def species_series(dynamics: Dynamics, stocks_kt: Array, catch_kt: Array, k_kt: AnyArray) -> Values:
    """*Traced.* ``catch_kt`` is by time and fishery, and ``k_kt`` by fishery."""
    values = Values()
    for i, own in enumerate(dynamics.species):
        values[key_of_stock(own)] = stocks_kt[:, i]
        values[key_of_stock(own, CATCH)] = catch_kt @ dynamics.of_species[i]
        over_k = stocks_kt[:, i] / k_kt[dynamics.first_fisheries[i]]
        values[BIOMASS_OVER_K._replace(species=own.name)] = over_k
    for j, fishery in dynamics.named_fisheries.items():
        values[CATCH._replace(species=fishery.species, by=fishery.name)] = catch_kt[:, j]
    return values


def state_keys(dynamics: Dynamics) -> dict[int, Key]:
    """Name each state by its place, unless it is the whole of its species."""
    keys = {}
    for own in dynamics.species:
        kind = Key("numbers", species=own.name) if own.unit == NUMBERS else key_of_stock(own)
        for state in own.states if len(own.states) > 1 or own.unit == NUMBERS else ():
            keys[dynamics.states.index(state)] = kind._replace(stage=state * (len(own.states) > 1))
    return keys


def state_series(dynamics: Dynamics, states: Array, capacity: Array) -> Values:
    """*Traced.* Return those states in the units of their species."""
    K = {own.species: capacity[i] for i, own in enumerate(dynamics.fisheries)}
    return {key: K[key.species] * states[:, i] for i, key in state_keys(dynamics).items()}


def species_points(
    dynamics: Dynamics, params: Params, k_kt: Array, mean_unfished: Values
) -> dict[str, Array]:
    """*Traced.* Return the reference points of each species. ``k_kt`` is by fishery."""
    points = Values()
    for i, own in enumerate(dynamics.species):
        K = points[key_of_stock(own, Key("k"))] = k_kt[dynamics.first_fisheries[i]]
        if mean_unfished:
            points[key_of_stock(own, Key("mean_unfished"))] = mean_unfished[key_of_stock(own)]
        for name, x in msy_points(K, *own.msy(params)).items() if own.msy else ():
            points[_point_key(own, name)] = x
    return {key.name: x for key, x in points.items()}


def _point_key(species: Species, name: str) -> Key:
    key = Key(name.removesuffix("_kt"), species=species.name)
    return key_of_stock(species, key) if name.endswith("_kt") else key


def closures(dynamics: Dynamics) -> np.ndarray:
    """Return what multiplies each fishery, by run: as it was, without each in turn, without all."""
    count = len(dynamics.fisheries)
    without_each = 1 - np.eye(count)[list(dynamics.named_fisheries)]
    return np.vstack([np.ones(count), without_each, np.zeros(count)])


def footprints(dynamics: Dynamics, at_census: Array, year_round: Array, cycled: Array) -> Values:
    """*Traced.* The first axis has the runs of `closures`, and the last the species."""
    values, causes = Values(), [*(x.name for x in dynamics.named_fisheries.values()), ""]
    measures = {FOOTPRINT: at_census, YEAR_ROUND_FOOTPRINT: year_round, CYCLE_FOOTPRINT: cycled}
    for (key, B), (i, own) in product(measures.items(), enumerate(dynamics.species)):
        for run, by in enumerate(causes, 1):
            if by or key != FOOTPRINT:  # which every series comes with
                is_gone = (B[0, ..., i] == 0) & (B[run, ..., i] == 0)
                share = (B[0, ..., i] + is_gone) / (B[run, ..., i] + is_gone)
                values[key._replace(species=own.name, by=by)] = 1 - share
    return values


def mean_over_cycles(values: Array, span_years: AnyArray) -> Array:
    """*Traced.* Return the mean of a run over its whole cycles. Each value stands for one span.

    A cycle starts where the run rises from well under its mean to well over it. If the whole cycles
    cover less than half of the run, it does not cycle, and this is the mean of all of it.
    """
    total, place = jnp.sum(span_years), jnp.arange(len(values))
    mean = values @ span_years / total
    swing = _SWING_SDS * jnp.sqrt((values - mean) ** 2 @ span_years / total)
    level, is_counted = mean + swing, span_years > 0
    is_high, is_low = is_counted & (values > level), is_counted & (values < mean - swing)
    last_high, last_low = (jax.lax.cummax(jnp.where(x, place, -1)) for x in (is_high, is_low))
    starts = is_high & (last_low > jnp.append(-1, last_high[:-1]))
    ends = jnp.array([jnp.argmax(starts), jnp.max(jnp.where(starts, place, 0))])

    # Each crossing lies between the middles of two spans.
    spans = jnp.asarray(span_years)
    middles, sums = (jnp.cumsum(x) - x / 2 for x in (spans, spans * values))
    rise = values[ends] - values[ends - 1]
    back = (
        (values[ends] - level) / jnp.where(rise > 0, rise, 1) * (middles[ends] - middles[ends - 1])
    )
    years = jnp.diff(middles[ends] - back)[0]
    held = jnp.diff(sums[ends] - back * (values[ends] + level) / 2)[0]
    cycles = (ends[1] > ends[0]) & (years > _LEAST_COVERED * total)
    cycles &= swing > _LEAST_SWING * jnp.abs(mean)
    return jnp.where(cycles, held / jnp.where(cycles, years, 1), mean)


def cycle_means(stocks: Array, span_years: AnyArray) -> Array:
    """*Traced.* Return `mean_over_cycles` of each species in stocks [span, species]."""
    return jax.vmap(mean_over_cycles, (1, None))(stocks, span_years)


def interactions(
    dynamics: Dynamics, inputs: Inputs, states: Array, forcing: Array, known: AnyArray
) -> Values:
    """*Traced.* Return how each species' rate of growth moves with the logarithm of each other.

    It is the mean over these states, each held steady through every lag.
    """
    system, names = dynamics.system, dynamics.states
    owns = np.array([np.isin(names, own.states) for own in dynamics.species], float)
    rates = system.flatten(inputs.rates)

    def growth(log_size: Array, u: Array) -> Array:
        scaled = u * jnp.exp(log_size @ owns)
        lagged = jnp.tile(scaled, (len(system.lags), 1))
        return owns @ system.evaluate(scaled, lagged, forcing, rates) / (owns @ u)

    slopes = jax.vmap(jax.jacfwd(growth), (None, 0))(np.zeros(len(owns)), states[:, : len(names)])
    mean = jnp.mean(slopes, axis=0, where=(known > 0)[:, None, None] & jnp.isfinite(slopes))
    return {
        INTERACTION._replace(species=own.name, by=other.name): mean[i, j]
        for (i, own), (j, other) in product(enumerate(dynamics.species), repeat=2)
        if i != j
    }


def describe(about: About, table: Timetable, is_stand_in: bool) -> None:
    """Say what the species and fisheries are, and warn of one whose landings end or start early."""
    dynamics, years = table.dynamics, table.years[table.years <= table.last_year]
    about.quantities |= _quantities(dynamics)
    about.species = {own.name: key_of_stock(own) for own in dynamics.species}
    about.main_fishery = dynamics.fisheries[dynamics.main].name
    for i, own in dynamics.named_fisheries.items():
        killed = (x.name for x in dynamics.species if set(x.states) & dict(own.bycatch).keys())
        about.fisheries[own.name] = Fleet(
            i, own.species, tuple(x for x in killed if x != own.species)
        )
        known = table.stocks[i].tables["landings"]["year"]
        if not is_stand_in and len(known) and (known.min() > years[0] or known.max() < years[-1]):
            about.warn(
                "short_fishery",
                "The landings of {name} run from {first} to {last} only. Its catch in the other "
                "years from {years[0]} to {years[1]} is taken as zero. Rows of 0 confirm that.",
                name=own.name,
                first=int(known.min()),
                last=int(known.max()),
                years=years[[0, -1]].tolist(),
            )


def _quantities(dynamics: Dynamics) -> dict[Key, Quantity]:
    described: dict[Key, Quantity] = {}
    if (main := dynamics.fisheries[dynamics.main]).name:
        described[BIOMASS] = Quantity(f"Fishable biomass of {main.species}", "kt")
        described[CATCH] = Quantity(f"Landings of {main.species} by {main.name}", "kt")
    for own in dynamics.species:
        name, unit, stock = own.name, "kt" if is_weighed(own) else own.unit, key_of_stock(own)
        described |= {
            stock: Quantity(name, unit, figure="Species"),
            stock._replace(view="unfished"): Quantity(f"Unfished {name}", unit),
            key_of_stock(own, CATCH): Quantity(f"Landings of {name}", unit),
            BIOMASS_OVER_K._replace(species=name): Quantity(f"Biomass of {name} over its K"),
        }
        for point, label in _POINTS.items():
            point_unit = unit if point.endswith("_kt") else "per year"
            described[_point_key(own, point)] = Quantity(f"{label} of {name}", point_unit)
        for by in ("", *(x.name for x in dynamics.named_fisheries.values())):
            label = f"of {by or 'all fishing'} on {name}"
            kinds = {FOOTPRINT: "Footprint", YEAR_ROUND_FOOTPRINT: "Year-round footprint"}
            for key, kind in (kinds | {CYCLE_FOOTPRINT: "Footprint over whole cycles"}).items():
                described[key._replace(species=name, by=by)] = Quantity(
                    f"{kind} {label}", "1 − B/B₀", positive=False
                )
        for other in (x.name for x in dynamics.species if x != own):
            described[INTERACTION._replace(species=name, by=other)] = Quantity(
                f"Effect of {other} on the growth of {name}", "per year", positive=False
            )
    for _, _, species, name, *_ in dynamics.named_fisheries.values():
        described[CATCH._replace(species=species, by=name)] = Quantity(f"Landings by {name}", "kt")
        described[FISHING_MORTALITY._replace(species=species, by=name)] = Quantity(
            f"F of {name}", "per year", figure="Instantaneous F by fishery"
        )
    return described

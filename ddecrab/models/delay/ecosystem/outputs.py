"""What the ecosystem model reports beyond biomass: its stages, and what their crab died of."""

from collections.abc import Callable
from functools import cache
from itertools import compress
from typing import Annotated, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab import dde
from ddecrab.messages import note
from ddecrab.models.about import About
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Model, Values
from ddecrab.models.delay.covariates import Covariates
from ddecrab.models.delay.dynamics import Inputs
from ddecrab.models.delay.ecosystem.equations import (
    Environment,
    Flow,
    StageGraph,
    eaten,
    mortality,
    moult_survival,
)
from ddecrab.models.delay.ecosystem.parameters import of_fished
from ddecrab.models.delay.ecosystem.settings import EcosystemSettings
from ddecrab.models.delay.lags import Term, lag_in
from ddecrab.models.delay.timetable import FORTNIGHTS, Timetable
from ddecrab.models.outputs import FOOTPRINT, SURVEYED_BIOMASS, Key, Quantity, surveyed
from ddecrab.stocks.areas import areas_of

CAUSES = ("fishing", "predation", "crowding", "environment", "other")
NUMBERS, NATURAL_MORTALITY = Key("numbers"), Key("natural_mortality")
EATEN = Key("eaten")


class Ledger(NamedTuple):
    """The middle of every fortnight, at which the deaths in it are reckoned."""

    plan: dde.Schedule
    forcing: Annotated[AnyArray, "fortnight forcing"]
    landed: Annotated[AnyArray, "fortnight area"]

    @classmethod
    def of(cls, table: Timetable, ends: np.ndarray) -> Self:
        middles = ends - 0.5 / FORTNIGHTS
        forcing = np.transpose([np.interp(middles, *own) for own in table.forcing])
        return cls(table.plan(middles), forcing, table.landed_by(ends, in_numbers=True))


class Places(NamedTuple):
    """The names along the axes of area and stage. A lone area has none."""

    areas: tuple[str, ...]
    stages: list[str]

    def split(self, key: Key, values: Array) -> Values:
        """*Traced.* Split [time, area, stage] into series: each stage in all, and then by area."""
        parts = {"": values.sum(axis=1)} | {area: values[:, a] for a, area in enumerate(self.areas)}
        return {
            key._replace(stage=stage, area=area): x[:, i]
            for area, x in parts.items()
            for i, stage in enumerate(self.stages)
        }


def deaths(
    graph: StageGraph,
    places: Places,
    ledger: Ledger,
    states: Array,
    inputs: Inputs,
    environment: Callable[[float, float], Environment],
) -> Values:
    """*Traced.* Return each calendar year's deaths by cause, and natural mortality.

    ``states`` is by fortnight. ``environment`` takes the strength of the covariates,
    and a number of years by which to look ahead.
    """
    u, p, stages = graph.split(states)[0], inputs.rates, np.arange(graph.shape[1])
    N = inputs.capacity[: graph.areas, None] * u

    def in_years(values: Array) -> Array:
        return values.reshape(-1, FORTNIGHTS, *graph.shape).sum(axis=1)

    def arrivals(flow: Flow) -> Array:
        """Crab count as dead when they leave, but their chance is that of the day they are due."""
        survival = moult_survival(graph, flow, u[..., flow.source], at(1.0, flow.lag_years), p)
        return flow.share * (stages == flow.source) * jnp.expand_dims(survival, -1)

    @cache
    def at(strength: float, ahead: Term) -> Environment:
        return environment(strength, lag_in(ahead, p))

    background, crowding, predation = mortality(graph, u, at(1.0, 0.0), p)
    ordinary = mortality(graph, u, at(0.0, 0.0), p)[0]
    arriving = sum(map(arrivals, graph.flows))
    fished = N * np.isin(stages, graph.fished)
    fishing = ledger.landed[:, : graph.areas, None] * fished / fished.sum(axis=-1, keepdims=True)
    rates = (predation, crowding, background - ordinary, ordinary + p["v"] * (1 - arriving))
    natural = [rate * N / FORTNIGHTS for rate in rates]

    found = Values()
    for n, predator in enumerate(graph.living):
        by_fortnight = inputs.capacity[0] * eaten(graph, n, states, p) / FORTNIGHTS
        found[EATEN._replace(by=predator.name)] = by_fortnight.reshape(-1, FORTNIGHTS).sum(axis=1)
    for cause, values in zip(CAUSES, [fishing, *natural], strict=True):
        found |= places.split(Key("deaths", cause=cause), in_years(values))
    dead, alive = in_years(jnp.asarray(sum(natural))), in_years(N) / FORTNIGHTS
    dead_by_stage, alive_by_stage = (places.split(NATURAL_MORTALITY, x) for x in (dead, alive))
    dead, alive = (x[..., np.array(graph.fished)].sum(axis=(1, 2)) for x in (dead, alive))
    found[NATURAL_MORTALITY] = dead / alive
    return found | {key: x / alive_by_stage[key] for key, x in dead_by_stage.items()}


def describe(about: About, settings: EcosystemSettings, survey_times: pd.Series) -> None:
    """Label the outputs."""
    acting = {effect.on for effect in settings.effects}
    is_absent = {"predation": not settings.predator_labels, "environment": acting <= {"predation"}}
    causes = [cause for cause in CAUSES if not is_absent.get(cause)]
    about.quantities[NATURAL_MORTALITY] = Quantity("Natural mortality of fished crab", "per year")
    for name in settings.living:
        about.quantities[EATEN._replace(by=name)] = Quantity(
            f"Crab eaten by {name}", "crab", figure="Crab eaten in each year"
        )
    for area in ("", *about.areas):
        where, is_shown = f" in {area}" if area else "", bool(area) or not about.areas
        own = {SURVEYED_BIOMASS: surveyed("kt", survey_times)}
        for cause in CAUSES[1:]:
            figure = "Footprints of natural causes" if is_shown and cause in causes[:-1] else ""
            label = f"Footprint of {cause}{where}"
            own[FOOTPRINT._replace(cause=cause)] = Quantity(label, figure=figure, positive=False)
        for stage in settings.names:
            figure = f"Numbers by stage{where}" if is_shown else ""
            own[Key("numbers", view="surveyed", stage=stage)] = surveyed("crab", survey_times)
            own[NUMBERS._replace(stage=stage)] = Quantity(stage + where, "crab", figure=figure)
            label = f"Natural mortality of {stage}{where}"
            own[NATURAL_MORTALITY._replace(stage=stage)] = Quantity(label, "per year")
            for cause in CAUSES:
                label = f"Deaths of {stage}{where}: {cause}"
                own[Key("deaths", cause=cause, stage=stage)] = Quantity(
                    label, "crab", positive=False
                )
        about.quantities |= {key._replace(area=area): quantity for key, quantity in own.items()}
        if is_shown:
            about.stacks[f"Deaths by cause{where}"] = {
                stage + where: {x: Key("deaths", cause=x, stage=stage, area=area) for x in causes}
                for stage in settings.names
            }
    about.effects = {
        "beta": "Change in the logarithm of background mortality, per unit of the covariate",
        "gamma": "Change in the logarithm of recruitment, per unit of the covariate",
        "alpha": "Deaths a year per crab, with the predator at its mean or its K, and crab scarce",
        "conversion": "Growth of the predator, in kg for each crab that it eats",
        "e": "Rate of movement, per year",
    }


def _note_mortality(model: Model) -> None:
    about, settings, is_estimated = model.about, model.settings, False
    for name in ("omega", "psi"):
        own = model.parameters[name]
        is_fished = of_fished(name, own, settings)
        is_estimated |= bool(np.any(own.free & np.array([*is_fished.values()])))
        if settings.natural_mortality is not None:
            text = "natural_mortality decides {name} in the fished stages, so no value moves it."
            said = note("decided_by_mortality", text, name=name)
            keys = [name, *compress(is_fished, is_fished.values())]
            about.element_notes |= dict.fromkeys(keys, said)
    about.notes += about.notes_on(key for _, key, own in settings.statements() if own.fixed)
    if is_estimated:
        about.warn(
            "mortality_not_given",
            "No natural_mortality was given, so that of the fished crab rests largely on its "
            "prior. If they live longer than that says, the footprint is too low. Set "
            "natural_mortality to the yearly M that you know.",
        )


def note_assumptions(model: Model) -> None:
    about, areas, years = model.about, areas_of(model.whole), model.years
    given = model.stock.tables["covariates"]["covariate"].unique()
    if idle := ", ".join(name for name in given if name not in about.covariates):
        text = "The covariates {names} are not used. Declare them in [[effects]]."
        about.warn("unused_covariates", text, names=idle)
    _note_mortality(model)
    for area, own in areas.items():
        if len(own.years) < len(years):
            about.warn(
                "short_area",
                "The data of {area} run from {own[0]} to {own[1]} only. Its catch in the other "
                "years from {all[0]} to {all[1]} is taken as zero.",
                area=area,
                own=own.years[[0, -1]].tolist(),
                all=years[[0, -1]].tolist(),
            )
    if len(areas) > 1:
        pooled = ", ".join(model.settings.pooled) or "nothing"
        about.note("pooled", "Pooled over the areas: {pooled}.", pooled=pooled)
        about.assume(
            "catch_by_area",
            "The catch is split among the areas as in those years. If one area cannot supply its "
            "share, the draw counts as a collapse.",
        )
    if "e" in model.parameters:
        e = model.parameters["e"]
        for is_free, source in ((True, "estimated under a prior"), (False, "fixed, as a scenario")):
            if links := ", ".join(np.array(e.index)[np.broadcast_to(e.free, e.shape) == is_free]):
                text = "The rate of movement is {source}: {links}."
                about.note("movement", text, source=source, links=links)
    elif len(areas) > 1 or model.settings.movement:
        about.note("movement", "No crab move between areas in this fit.")
    Covariates.note_future(about, years[-1])

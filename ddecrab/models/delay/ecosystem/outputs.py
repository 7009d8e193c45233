"""What the ecosystem model reports beyond biomass: its stages, and what their crab died of."""

from collections import OrderedDict
from typing import Annotated, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab import dde
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Quantity, surveyed
from ddecrab.models.delay.ecosystem.equations import Environment, mortality
from ddecrab.models.delay.timetable import FORTNIGHTS, Timetable
from ddecrab.models.delay.yearly import at_times
from ddecrab.models.parameters.space import Params
from ddecrab.stocks.areas import areas_of

CAUSES = ("fishing", "predation", "crowding", "environment", "other")
_SWITCHES = {"predation": "alpha", "crowding": "psi", "environment": "x", "other": "omega"}


class Ledger(NamedTuple):
    """The middle of every fortnight, at which the deaths in it are reckoned."""

    plan: dde.Schedule
    forcing: Annotated[AnyArray, "fortnight forcing"]
    landed: Annotated[AnyArray, "fortnight area"]

    @classmethod
    def of(cls, table: Timetable) -> Self:
        ends = table.years[0] + np.arange(1, FORTNIGHTS * len(table.years) + 1) / FORTNIGHTS
        middles = ends - 0.5 / FORTNIGHTS
        forcing = np.transpose([np.interp(middles, *own) for own in table.forcing])
        return cls(table.plan(middles), forcing, table.landed_by(ends))


def _named(model: Any, prefix: str, values: Array) -> dict[str, Array]:
    """Split [time, area, stage] into series: of each stage in all, and then in each area."""
    parts = {"": values.sum(axis=1)}
    parts |= {f"_{area}": values[:, a] for a, area in enumerate(model.layout.areas)}
    names = list(enumerate(model.settings.names))
    return {f"{prefix}_{name}{area}": x[:, i] for area, x in parts.items() for i, name in names}


def stage_series(model: Any, params: Params, states: Array) -> dict[str, Array]:
    K = jnp.ravel(params["K"])
    return _named(model, "numbers", K[:, None] * states.reshape(-1, *model.web.shape))


def details(model: Any, params: Params) -> dict[str, Array]:
    """Return the crab, or the fishable biomass, that each survey says it saw."""
    own, index, web = model.data.own, model.observed["surveys"], model.web
    level = own.sees @ model.levels(params)
    crab, sees = index.implied(params) * level / own.weight, own.sees.reshape(-1, *web.shape)
    is_fished, found = np.isin(np.arange(web.shape[1]), web.fished), {}
    for a, area in enumerate([f"_{area}" for area in model.layout.areas] or [""]):
        kt = crab * model.data.surveyed_kt_per_unit[:, a]
        found[f"surveyed_biomass{area}_kt"] = jnp.where(
            (sees[:, a] == is_fished).all(1), kt, jnp.nan
        )
        for i, name in enumerate(model.settings.names):
            is_alone = (sees[:, a, i] > 0) & (sees[:, a].sum(axis=1) == 1)
            found[f"surveyed_numbers_{name}{area}"] = jnp.where(is_alone, crab, jnp.nan)
    return found


def attribution(model: Any, params: Params) -> dict[str, Array]:
    """Return each calendar year's deaths by cause, and the footprint of each cause but fishing."""
    return _footprints(model, params) | _deaths(model, params)


def _footprints(model: Any, params: Params) -> dict[str, Array]:
    def biomass(switches: Array) -> dict[str, Array]:
        own = {f"with_{name}": x for name, x in zip(_SWITCHES.values(), switches, strict=True)}
        series = model.series(params | own, 1.0)
        return OrderedDict((area, series[f"biomass{area}_kt"]) for area in _areas(model))

    runs = jax.vmap(biomass)(1 - jnp.eye(len(_SWITCHES) + 1, len(_SWITCHES)))
    return {
        f"footprint_{cause}{area}": 1 - B[-1] / B[number]
        for area, B in runs.items()
        for number, cause in enumerate(_SWITCHES)
    }


def _deaths(model: Any, params: Params) -> dict[str, Array]:
    web, ledger, (p, _, _, K) = model.web, model.data.own.ledger, model.inputs(params)
    u = model.states(params, ledger.plan, model.data.landed).reshape(-1, *web.shape)
    N, stages = K[:, None] * u, np.arange(web.shape[1])

    def rates(own: Params) -> tuple[Array, Array, Array]:
        yearly = at_times(model.yearly_forcing(own), ledger.plan.times, model.data.first_year)
        forcing = jnp.hstack([ledger.forcing[:, : -yearly.shape[1]], yearly])
        return mortality(web, u, Environment.of(web, forcing), p)

    def in_years(values: Array) -> Array:
        return values.reshape(-1, FORTNIGHTS, *web.shape).sum(axis=1)

    (background, crowding, predation), ordinary = (
        rates(params),
        rates(params | {"with_x": jnp.zeros(())})[0],
    )
    arriving = np.array([sum(f.share for f in web.flows if f.source == i) for i in stages])
    fished = N * np.isin(stages, web.fished)
    fishing = ledger.landed[..., None] * fished / fished.sum(axis=-1, keepdims=True)
    natural = (predation, crowding, background - ordinary, ordinary + p["v"] * (1 - arriving))
    deaths = [fishing, *(rate * N / FORTNIGHTS for rate in natural)]

    found: dict[str, Array] = {}
    for cause, values in zip(CAUSES, deaths, strict=True):
        found |= _named(model, f"deaths_{cause}", in_years(values))
    dead, alive = in_years(jnp.asarray(sum(deaths[1:]))), in_years(N) / FORTNIGHTS
    by_stage = [_named(model, "natural_mortality", x) for x in (dead, alive)]
    dead, alive = (x[..., np.array(web.fished)].sum(axis=(1, 2)) for x in (dead, alive))
    found["natural_mortality"] = dead / alive
    return found | {name: x / by_stage[1][name] for name, x in by_stage[0].items()}


def _areas(model: Any) -> dict[str, str]:
    """Return the ending of the names of series, and of their labels: in all, and by area."""
    return {"": ""} | {f"_{area}": f" in {area}" for area in model.layout.areas}


def describe(model: Any, rows: pd.DataFrame) -> None:
    """Label the outputs, and say what the model assumes of this stock."""
    about, settings, quantities = model.about, model.settings, model.about.quantities
    about.labels |= {
        "epsilon": model.parameters["z_r"].index,
        "delta": model.parameters["z_m"].index,
    }
    quantities["natural_mortality"] = Quantity("Natural mortality of fished crab", "per year")
    absent = {"predation"} - {own.on for own in settings.effects}
    absent |= set() if {own.on for own in settings.effects} - {"predation"} else {"environment"}
    causes = [cause for cause in CAUSES if cause not in absent]
    for area, where in _areas(model).items():
        is_shown = bool(area) or not model.layout.areas
        quantities[f"surveyed_biomass{area}_kt"] = surveyed("kt", rows["time"])
        for cause in _SWITCHES:
            figure = "Footprints of natural causes" * (cause in causes[:-1] and is_shown)
            label = f"Footprint of {cause}{where}"
            quantities[f"footprint_{cause}{area}"] = Quantity(label, "", {}, figure, positive=False)
        for stage in settings.names:
            own = f"{stage}{area}"
            quantities[f"surveyed_numbers_{own}"] = surveyed("crab", rows["time"])
            figure = f"Numbers by stage{where}" * is_shown
            quantities[f"numbers_{own}"] = Quantity(f"{stage}{where}", "crab", {}, figure)
            label = f"Natural mortality of {stage}{where}"
            quantities[f"natural_mortality_{own}"] = Quantity(label, "per year")
            for cause in CAUSES:
                label = f"Deaths of {stage}{where}: {cause}"
                quantities[f"deaths_{cause}_{own}"] = Quantity(label, "crab", positive=False)
        if is_shown:
            about.stacks[f"Deaths by cause{where}"] = {
                stage + where: {cause: f"deaths_{cause}_{stage}{area}" for cause in causes}
                for stage in settings.names
            }
    about.effects = {
        "beta": "Change in the logarithm of background mortality, per unit of the covariate",
        "gamma": "Change in the logarithm of recruitment, per unit of the covariate",
        "alpha": "Deaths a year per crab, with the predator at its mean and crab scarce",
        "e": "Rate of movement, per year",
    }
    _assumptions(model)


def _assumptions(model: Any) -> None:
    about, areas, years = model.about, areas_of(model.whole), model.years
    given = model.stock.tables["covariates"]["covariate"].unique()
    if idle := ", ".join(name for name in given if name not in about.covariates):
        about.warnings += (f"The covariates {idle} are not used. Declare them in [[effects]].",)
    for area, own in areas.items():
        if len(own.years) < len(years):
            about.warnings += (
                f"The data of {area} run from {own.years[0]} to {own.last_year} only. Its catch "
                f"in the other years from {years[0]} to {years[-1]} is taken as zero.",
            )
    if len(areas) > 1:
        about.notes += (f"Pooled over the areas: {', '.join(model.settings.pooled) or 'nothing'}.",)
        about.projection_notes += (
            "The catch is split among the areas as in those years. If one area cannot supply its "
            "share, the draw counts as a collapse.",
        )
    if "e" in model.parameters:
        e = model.parameters["e"]
        for is_free, source in ((True, "estimated under a prior"), (False, "fixed, as a scenario")):
            if links := ", ".join(np.array(e.index)[np.broadcast_to(e.free, e.shape) == is_free]):
                about.notes += (f"The rate of movement is {source}: {links}.",)
    elif len(areas) > 1 or model.settings.movement:
        about.notes += ("No crab move between areas in this fit.",)
    if about.covariates:
        about.projection_notes += (
            f"Unless a scenario says otherwise, {', '.join(about.covariates)} drift back from "
            f"their values in {years[-1]} to their means, with their usual swings. Later rows of "
            "their table are not used.",
        )

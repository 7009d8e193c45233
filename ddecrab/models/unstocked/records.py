"""The surveys and landings of one run, as a stock that can be fitted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from ddecrab.messages import Message, warning
from ddecrab.models.delay.fished import Tallies
from ddecrab.models.delay.timetable import FORTNIGHTS
from ddecrab.models.outputs import BIOMASS, CATCH
from ddecrab.models.parameters.space import Params
from ddecrab.models.parameters.statements import TABLES
from ddecrab.models.unstocked.run import DelayRun, Periods, Run
from ddecrab.phrases import listed
from ddecrab.runtime.compiling import compiled
from ddecrab.stocks import IndexStock, Stock
from ddecrab.stocks.areas import AreaStock, areas_of
from ddecrab.stocks.formats.spreadsheet.headers import key_of
from ddecrab.stocks.index import KG_PER_KT, stock_of
from ddecrab.stocks.species import SpeciesStock

Tables = dict[str, pd.DataFrame]


def recorded(
    run: Run,
    params: Params,
    rng: np.random.Generator,
    name: str,
    settings: Mapping[str, Mapping[str, Any]],
    knows_q: bool,
) -> Stock:
    """Return what was seen of this replicate. No true parameter is among its ``settings``.

    Unless ``knows_q``, the catchability is the user's, and so the indices have no unit.
    """
    rows, blanks = run.model.observations, areas_of(run.stock)
    seen, by_area = (_of_delay_run if isinstance(run, DelayRun) else _of_years)(run, params)
    rows = rows.assign(**run.model.drawn_surveys(params, seen, rng))
    if not knows_q:
        rows["unit"] = ""
    if len(blanks) > 1 or run.about.species:  # the area or species starts the name of an index
        rows["series"] = rows["series"].str.partition(":")[2]
    rows["timing"] = _timing(run)
    stock: Stock
    if run.about.species:
        stock = _of_species(run, name, rows, by_area)
    else:
        stocks = {}
        for number, (area, tables) in enumerate(zip(blanks, by_area, strict=True)):
            own = rows[rows["area"] == number] if "area" in rows else rows
            stocks[area] = stock_of(area or name, tables | {"indices": own})
        stock = AreaStock.of(name, stocks) if len(stocks) > 1 else stocks[""]
    facts = {"description": f"Simulated by ddecrab: {run.title}.", "simulated": True}
    fitted = {
        model: run.model.settings_to_refit(stock) | _without_truth(own, stock)
        for model, own in settings.items()
    }
    kept = {model: own for model, own in fitted.items() if own}
    facts |= stock.facts
    return replace(stock, facts=facts, settings=kept, warnings=_left_out(run, seen))


def _of_species(run: Run, name: str, rows: pd.DataFrame, by_fishery: list[Tables]) -> Stock:
    stocks, fisheries = {}, run.model.layout.fisheries
    for species in run.about.species:
        pairs = zip(fisheries, by_fishery, strict=True)
        each = {own.name: tables for own, tables in pairs if own.species == species}
        indices = rows[rows["species"] == species]
        stock = stock_of(species, {**next(iter(each.values())), "indices": indices})
        layout = IndexStock.layout["landings"]
        landings = pd.concat(layout.frame(x["landings"]).assign(fishery=k) for k, x in each.items())
        tables = {**stock.tables, "landings": landings[landings["fishery"] != ""]}
        if len(indices) or any(each):
            stocks[species] = replace(stock, tables=tables)
    return SpeciesStock.of(name, stocks)


def _left_out(run: Run, seen: np.ndarray) -> tuple[Message, ...]:
    warnings = []
    if names := [name for name in run.regime.covariates if name in run.about.forcings]:
        text = (
            "The written stock does not hold the change of {names}. A fit takes that forcing as "
            "the model gives it, so put the change there."
        )
        warnings.append(warning("forcing_not_written", text, names=listed(names)))
    if (seen < -1e-6).any():
        text = (
            "A survey sees a value under zero. No index can be negative, so the written stock has "
            "about zero there. Let the survey see something positive, such as exp of the state."
        )
        warnings.append(warning("negative_survey", text))
    return tuple(warnings)


def _without_truth(config: Mapping[str, Any], stock: Stock) -> dict[str, Any]:
    """A covariate that never varied can have no effect in a fit."""
    own = {key: x for key, x in config.items() if key not in (*TABLES, "capacity_kt")}
    if "effects" in own:
        varied = set(stock.tables["covariates"]["covariate"])
        own["effects"] = [x for x in own["effects"] if key_of(x["covariate"]) in varied]
    return own


def _timing(run: Run) -> str:
    is_late = isinstance(run, DelayRun) and run.settings.census > np.mean(run.regime.season)
    return "after" if is_late else "before"


def _of_years(run: Any, params: Params) -> tuple[np.ndarray, list[Tables]]:
    series = jax.device_get(_series(run, params))
    landings = {"year": run.years, "time": run.years + 0.5, "weight_kt": series[CATCH]}
    return series[BIOMASS] / params["K"], [{"landings": pd.DataFrame(landings)}]


def _of_delay_run(run: Any, params: Params) -> tuple[np.ndarray, list[Tables]]:
    """Each fortnight of the season is one landing. None spans the survey."""
    model, years, (start, end) = run.model, run.years, run.regime.season
    cuts = np.append(np.arange(2 * FORTNIGHTS) / FORTNIGHTS, model.settings.census + np.arange(2))
    offsets = np.unique(np.append(cuts.clip(start, end), [start, end]).round(9))
    edges = np.minimum(years[:, None] + offsets, years[-1] + 1)
    at = run.periods(edges.ravel(), run.about.times)
    states: Any = np.asarray(_solved(run, params, at))
    caught = Tallies.of(model.layout, states[: edges.size]).caught.reshape(*edges.shape, -1)
    K = np.atleast_1d(model.layout.inputs(params).capacity)
    landed_kt = np.diff(caught, axis=1).clip(0) * K * model.data.mean_kt_per_unit

    changes = run.data.changes
    true = np.asarray(model.covariates_under(params, changes))
    by_area, times = [], (edges[:, 1:] + edges[:, :-1]).ravel() / 2
    for area, kt_per_unit in enumerate(model.data.mean_kt_per_unit):
        landings = pd.DataFrame(
            {
                "year": np.minimum(times // 1, years[-1]),  # the calendar's, as in the series
                "time": times,
                "weight_kt": landed_kt[..., area].ravel(),
            }
        )
        is_kept = (landings["weight_kt"] > 0) | ~landings["year"].duplicated()
        tables = {"landings": landings[is_kept]}
        if model.layout.counts[area]:
            tables["weights"] = pd.DataFrame({"time": [1.0], "weight_kg": KG_PER_KT * kt_per_unit})
        if np.ptp(run.regime.habitat):
            tables["habitat"] = pd.DataFrame({"time": run.about.times, "value": run.regime.habitat})
        covariates = [
            pd.DataFrame({"covariate": name, "year": years, "value": values[-len(years) :]})
            for name, values in zip(
                model.about.covariates, true[:, area % true.shape[1]], strict=True
            )
            if np.ptp(values[-len(years) :])
        ]
        by_area.append(tables | ({"covariates": pd.concat(covariates)} if covariates else {}))
    read = states[edges.size :, : len(model.states)]
    return np.asarray(
        model.seen_under(params, read[model.observations["year"] - 1], changes)
    ), by_area


@compiled()
def _series(run: Run, params: Params) -> Any:
    return run.series(params, 1.0)


@compiled()
def _solved(run: DelayRun, params: Params, at: Periods) -> jax.Array:
    return run.solved(params, 1.0, at)

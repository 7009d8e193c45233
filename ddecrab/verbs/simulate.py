"""The verb ``simulate``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from ddecrab.advice.fisheries import GivenFisheries, Plans
from ddecrab.advice.footprint import with_footprint
from ddecrab.advice.rule_text import GivenRule, read_rules, rule_notes
from ddecrab.assessment import audit_of, solver_problems
from ddecrab.checks.ranges import Pairs
from ddecrab.errors import InputError
from ddecrab.exploration import replicates as replicating
from ddecrab.inference.fit import Summary, footprint_table, series_table
from ddecrab.inference.uncertainty import Spread
from ddecrab.messages import warning
from ddecrab.models.base import Model, Values
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Solved
from ddecrab.models.unstocked.records import recorded
from ddecrab.reporting.figures.trajectories import Paths, series_figure
from ddecrab.reporting.folder import write_series, write_web
from ddecrab.reporting.page.html import write_page
from ddecrab.reporting.page.painting import second_painter
from ddecrab.reporting.page.pieces import Section
from ddecrab.reporting.sections import fit as sections
from ddecrab.reporting.sections.causes import causes_section
from ddecrab.reporting.sections.web import web_section
from ddecrab.results.fit_file import GivenModel
from ddecrab.results.names import unit_of
from ddecrab.runtime.compiling import compiled
from ddecrab.runtime.files import PathLike, atomic_folder, require_free, write_json
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.ownership import SIMULATION, STOCK
from ddecrab.stocks import Stock
from ddecrab.verbs.data import data
from ddecrab.verbs.futures import Levels
from ddecrab.verbs.given import (
    Season,
    given_parameters,
    given_without_stock,
    regime_of,
    running,
    with_plans,
)
from ddecrab.verbs.request import Config, Request, read_config, require_count, require_seed

USUAL_YEARS, MOST_YEARS = 100, 5000
_MOST_REPLICATE_YEARS, _MOST_WRITTEN_YEARS = 2_000_000, 300
_ROUNDING = 1e-8  # of K


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of ``ddecrab.simulate``. Its tables have the columns of a fit's."""

    series: pd.DataFrame
    within_year: pd.DataFrame
    parameters: dict[str, Any]
    engine: str
    warnings: list[str]
    notes: list[str] = field(default_factory=list)
    footprints: pd.DataFrame = field(default_factory=pd.DataFrame)  # in a model of species


@double_precision()
def simulate(
    stock: PathLike | Stock | None = None,
    *,
    area: str | None = None,
    model: GivenModel = None,
    preset: str = "default",
    config: Config = None,
    engine: str | None = None,
    years: int | None = None,
    f: Levels | None = None,
    catch: Levels | None = None,
    rule: GivenRule | None = None,
    fisheries: GivenFisheries = None,
    season: Season = None,
    habitat: Levels | None = None,
    covariates: Pairs = None,
    replicates: int | None = None,
    seed: int = 0,
    write_stock: PathLike | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Simulation:
    """Run a model, fished and unfished: on a stock's landings and habitat, or without a stock.

    The table ``[parameters]`` of ``config`` gives the parameters; one number stands for all the
    elements of an array. Those left out take the values from which a fit would start. A single run
    of a delay model is integrated by jitcdde, unless ``engine`` says otherwise.

    Without a stock it runs for ``years`` from year 1, under an instantaneous ``f``, a ``catch`` in
    kt, or a harvest ``rule``. Those act in the ``season`` (from, to), by default all year.
    ``habitat`` and ``covariates`` are as for ``project``. Each of the ``replicates`` draws its own
    process errors. ``write_stock`` is a folder for the first one's surveys and landings.

    In a model of several species, ``fisheries`` maps each to "f=0.2", "catch=5" or a rule. A plain
    ``f``, ``catch`` or ``rule`` is the main one's, and any that has no plan is closed.
    """
    folder = None if out is None else require_free(out, overwrite, SIMULATION)
    seed = require_seed(seed)
    if stock is not None:
        own: dict[str, object] = {
            "years": years,
            "f": f,
            "catch": catch,
            "rule": rule,
            "fishery": fisheries,
            "season": season,
        }
        own |= {"habitat": habitat, "covariate": covariates, "replicates": replicates}
        if given := [
            name for name, x in (own | {"write-stock": write_stock}).items() if x is not None
        ]:
            raise InputError(
                f"A stock has its own years, landings and habitat. Leave out the stock, or "
                f"--{given[0]}. For a stock's future, fit it and run `ddecrab project`."
            )
        request = Request.of(stock, area, model, preset, config)
        return _on_stock(request, engine, folder, overwrite)

    if area is not None:
        raise InputError("--area chooses among the areas of a stock. Name one, or leave it out.")
    years = require_count("years", USUAL_YEARS if years is None else years, 2, MOST_YEARS)
    count = require_count(
        "replicates", 1 if replicates is None else replicates, 1, _MOST_REPLICATE_YEARS // years
    )
    if len(rules := read_rules(rule)) + (f is not None) + (catch is not None) > 1:
        raise InputError("Give only one of --f, --catch and --rule, and only one rule.")
    catch = [1.0] * years if rules else catch  # the rule replaces these
    regime = regime_of(years, f, catch, season, 1.0 if habitat is None else habitat, covariates)
    if write_stock is not None:
        require_count("With --write-stock, years", years, 2, _MOST_WRITTEN_YEARS)
        write_stock = require_free(write_stock, overwrite, STOCK)
        if folder is not None and folder.is_relative_to(write_stock):
            raise InputError("Give --write-stock a folder of its own, with --out outside it.")
    survey_years = np.array([1, years]) if write_stock is None else np.arange(1, years + 1)
    request = Request.without_stock(model, preset, config, survey_years)
    is_alone = count == 1 and "jitcdde" in request.entry.model_class.engines

    with second_painter(folder is not None):
        prepared = given_without_stock(request, engine)
        (_, _, is_given, warnings, notes), about = prepared, prepared.model.about
        plans = Plans.read(fisheries, about, years)
        regime = with_plans(regime, plans, about, years, f is not None or catch is not None)
        others = dict(plans.ruled)
        rules = others.pop(about.main_fishery, rules)
        ruled = ({"": rules} if rules else {}) | others
        run, params = running(prepared, regime, engine or ("jitcdde" if is_alone else None))
        notes += plans.described(about, has_past=False)
        scores = replicating.drawn_scores(run, params, is_given, count, seed)
        done = replicating.replicated(run, params, scores, ruled, engine is None, progress)
        if count > 1 and not scores:
            text = "This model has no process errors, so all of its replicates are the same."
            warnings.append(warning("no_process_error", text))
        notes += [*replicating.described(done, list(rules), seed), *rule_notes(rules)]
        outputs = {
            "series": {name: _summary(x) for name, x in done.series.items()},
            "within_year": {k: _summary(x[None]) for k, x in replicating.within_year(done).items()},
            "details": {name: _summary(x) for name, x in done.details.items()},
        }
        shared = {name: params[name] for name in run.model.parameters if name not in scores}
        warnings += done.warnings
        if write_stock is not None:
            rng, settings = np.random.default_rng([seed, 4]), {request.model_name: request.config}
            knows_q = bool(np.all(params.get("q", 1) == 1))
            seen = recorded(done.run, done.first, rng, Path(write_stock).name, settings, knows_q)
            warnings += seen.warnings
        result = _result(done.run, outputs, shared, warnings, notes)
        if folder is not None:
            asked = {
                "years": years,
                "replicates": count,
                "seed": seed,
                "rule": [x for own in ruled.values() for x in own],
            }
            asked |= {"regime": regime.model_dump(), "config": read_config(config)[0]}
            with atomic_folder(folder, overwrite, SIMULATION) as staging:
                _write(result, done.run, outputs, request, asked, staging)
    if write_stock is not None:
        data("export", seen, out=write_stock, overwrite=overwrite)
    return result


def _summary(rows: np.ndarray) -> Summary:
    """Summarise replicates. One alone has no spread."""
    if len(rows) > 1:
        return Spread(rows).summary()
    return Summary(rows[0], np.where(np.isfinite(rows[0]), 0.0, np.nan), rows[0], rows[0], rows[0])


def _result(
    model: Model, outputs: Mapping[str, Any], params: Params, warnings: list[str], notes: list[str]
) -> Simulation:
    return Simulation(
        series_table(outputs["series"], model.about.times),
        series_table(outputs["within_year"], model.about.fortnights),
        {name: np.asarray(value).tolist() for name, value in params.items()},
        model.engine,
        warnings,
        notes,
        footprint_table(model, outputs),
    )


def _on_stock(
    request: Request, engine: str | None, folder: Path | None, overwrite: bool
) -> Simulation:
    if engine is None and "jitcdde" in request.entry.model_class.engines:
        engine = "jitcdde"
    prepared, params, _, warnings, notes = given_parameters(request, engine)

    values, lowest = jax.device_get(_run(prepared, params))
    outputs = {
        group: {k: _summary(x[None]) for k, x in own.items()} for group, own in values.items()
    }
    if prepared.engine != "jitcdde":
        audit = audit_of(prepared, jax.tree.map(lambda x: np.array([x]), params))
        warnings += [warning(x.kind, "{said}", said=x) for x in solver_problems(audit)]
    lowest = lowest if np.isfinite(values["series"]["biomass_kt"]).all() else np.nan
    if not lowest >= 0:
        fate = "falls below zero" if np.isfinite(lowest) else "blows up"
        if lowest > -_ROUNDING:
            fate = "is at times less than a landing, which then takes only what there is"
        text = "With these parameters, abundance {fate}: they cannot describe this stock.{unmet}"
        unmet = _unmet_catch(prepared, values["series"])
        warnings.append(warning("impossible_parameters", text, fate=fate, unmet=unmet))
    result = _result(prepared, outputs, params, warnings, notes)
    if folder is not None:
        with atomic_folder(folder, overwrite, SIMULATION) as staging:
            _write(result, prepared, outputs, request, {}, staging)
    return result


def _unmet_catch(model: Model, series: Mapping[str, np.ndarray]) -> str:
    """Name the first year in which the fishable stock is used up, if there is one."""
    left_kt = series["biomass_kt"]
    if model.about.biomass_precedes_catch:
        left_kt = left_kt - series["catch_kt"]
    years = model.years[left_kt < 0]
    return f" The catch was not met: it empties the stock by {years[0]}." if len(years) else ""


@compiled()
def _run(model: Model, params: Params) -> tuple[dict[str, Any], jax.Array]:
    def run(series: Callable[[Params, ArrayLike], Values]) -> Values:
        numbers = {key: x for key, x in series(params, 0.0).items() if key.quantity == "numbers"}
        unfished = {key._replace(view="unfished"): x for key, x in numbers.items()}
        return with_footprint(series, params) | unfished

    yearly, within_year = run(model.series), Values()
    if isinstance(model, Solved):
        yearly, within_year = yearly | model.attribution(params), run(model.within_year)
    details = {key: yearly.pop(key) for key in list(yearly) if not yearly[key].ndim}
    groups = {"series": yearly, "within_year": within_year, "details": details}
    return {name: flat(values) for name, values in groups.items()}, model.lowest_state(params)


def _write(
    result: Simulation,
    model: Model,
    outputs: Mapping[str, Any],
    request: Request,
    asked: Mapping[str, Any],
    folder: Path,
) -> None:
    """``asked`` is what a sweep needs to make the same run without a stock."""
    paths = Paths.of(model, {**outputs, "advice": {}})
    write_series(unit_of(model).named(result.series), result.within_year, folder)
    write_web(result.footprints, pd.DataFrame(), folder)
    run = {
        "model": request.model_name,
        "preset": request.preset,
        "engine": result.engine,
        "parameters": result.parameters,
    }
    said = {"warnings": result.warnings, "notes": result.notes}
    write_json({**run, **asked, **said}, folder / SIMULATION)
    label = "As fished" if model.about.has_fishery else "The run"
    if asked.get("replicates", 1) > 1:
        label += ": median and 95% of replicates"
    biomass, caption = Section("Biomass"), "Biomass with and without fishing."
    if model.about.has_fishery or not (model.stock.is_stand_in or model.about.species):
        biomass.add_chart("biomass", caption, series_figure, paths, ["biomass_kt"], label)
    is_fished = model.stock.is_stand_in and outputs["series"]["catch_kt"].q975.any()
    if is_fished:
        biomass.add_chart("catch", "Catch by year.", series_figure, paths, ["catch_kt"], label)
    notes = (*request.stock.notes, *model.about.notes, *result.notes)
    page = [biomass, sections.population_section(paths, label), web_section(paths)]
    if is_fished or not model.stock.is_stand_in:
        page += [sections.footprint_section(paths, label), causes_section(paths)]
    page.append(sections.settings_section(model, run, tuple(dict.fromkeys(notes))))
    title = "Simulation" if model.stock.is_stand_in else request.stock.name
    verdict = "This is a simulation from given parameters, and not a fit."
    write_page(folder, f"{title}: {model.title}", page, verdict, warnings=result.warnings)

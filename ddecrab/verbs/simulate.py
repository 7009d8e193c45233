"""The verb ``simulate``."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from ddecrab.advice.footprint import with_footprint
from ddecrab.assessment import audit_of, solver_problems
from ddecrab.errors import InputError
from ddecrab.inference.fit import Summary, series_table
from ddecrab.messages import warning
from ddecrab.models import relatives
from ddecrab.models.base import Model, Values
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Params
from ddecrab.models.parameters.statements import StatementError, beyond_bounds, located, shaped
from ddecrab.models.protocols import Solved
from ddecrab.reporting.figures.trajectories import Paths, series_figure
from ddecrab.reporting.folder import write_series
from ddecrab.reporting.page.html import write_page
from ddecrab.reporting.page.pieces import Section
from ddecrab.reporting.sections import fit as sections
from ddecrab.reporting.sections.causes import causes_section
from ddecrab.results.fit_file import GivenModel
from ddecrab.results.names import unit_of
from ddecrab.runtime.compiling import compiled
from ddecrab.runtime.files import PathLike, atomic_folder, require_free, write_json
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.stocks import Stock
from ddecrab.verbs.request import Config, Request

_MARKER = "simulation.json"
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


@double_precision()
def simulate(
    stock: PathLike | Stock,
    *,
    area: str | None = None,
    model: GivenModel = None,
    preset: str = "default",
    config: Config = None,
    engine: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Simulation:
    """Run a model, fished and unfished, on a stock's landings and habitat.

    The table ``[parameters]`` of ``config`` gives the parameters; one number stands for all the
    elements of an array. Those left out take the values from which a fit would start. The delay
    models are integrated by jitcdde, unless ``engine`` says otherwise.
    """
    folder = None if out is None else require_free(out, overwrite, _MARKER)
    request = Request.of(stock, area, model, preset, config)
    if engine is None and "jitcdde" in request.entry.model_class.engines:
        engine = "jitcdde"
    prepared, params, warnings, notes = given_parameters(request, engine)

    values, lowest = jax.device_get(_run(prepared, params))
    outputs = {
        group: {
            name: Summary(x, np.where(np.isfinite(x), 0.0, np.nan), x, x, x)
            for name, x in series.items()
        }
        for group, series in values.items()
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
    result = Simulation(
        series_table(outputs["series"], prepared.about.times),
        series_table(outputs["within_year"], prepared.about.fortnights),
        {name: np.asarray(value).tolist() for name, value in params.items()},
        prepared.engine,
        warnings,
        notes,
    )
    if folder is not None:
        with atomic_folder(folder, overwrite, _MARKER) as staging:
            _write(result, Paths.of(prepared, outputs | {"details": {}}), request, staging)
    return result


def _unmet_catch(model: Model, series: Mapping[str, np.ndarray]) -> str:
    """Name the first year in which the fishable stock is used up, if there is one."""
    left_kt = series["biomass_kt"]
    if model.about.biomass_precedes_catch:
        left_kt = left_kt - series["catch_kt"]
    years = model.years[left_kt < 0]
    return f" The catch was not met: it empties the stock by {years[0]}." if len(years) else ""


def given_parameters(
    request: Request, engine: str | None
) -> tuple[Model, Params, list[str], list[str]]:
    """Return the model to run forward, the values of [parameters], warnings and notes.

    Settings that a fit takes mean what they mean there. But a value may also lie outside the bounds
    of a fit, and is not fixed in a sweep. So if it can be, the model is built without the values.
    """
    given = request.config.get("parameters", {})
    if not isinstance(given, Mapping):
        raise InputError(f"In {request.source}: parameters must be a table, headed [parameters].")
    values = {key: entry for key, entry in given.items() if not isinstance(entry, Mapping)}
    entries = {key: entry for key, entry in given.items() if key not in values}
    without_values = replace(request, config=request.config | {"parameters": entries})

    try:
        as_fitted, values_left = request.model(engine).for_simulation(), {}
    except InputError as refusal:
        try:
            as_fitted, values_left = without_values.model(engine).for_simulation(), values
        except InputError:
            raise refusal from None
        if any(key.partition("[")[0] not in as_fitted.parameters for key in values):
            raise
    try:
        params, warnings = _parameters(as_fitted, values_left)
    except StatementError as error:
        raise InputError(f"In {request.source}: {error}") from None

    model = as_fitted
    if values and not values_left:
        with suppress(InputError):  # as when a value is all that is said of a user's parameter
            model = without_values.model(engine).for_simulation()
        if model.parameters.keys() != as_fitted.parameters.keys():
            model = as_fitted
    if model.about.has_prior:  # where a model can forget its surveys, they must not steer it
        model = relatives.unobserved(model)
    keys = [key for _, key, _ in as_fitted.settings.statements()]
    notes = list[str](model.about.notes_on(dict.fromkeys([*keys, *values])))
    return model, params, [*model.stock.warnings, *model.about.warnings, *warnings], notes


@compiled()
def _run(model: Model, params: Params) -> tuple[dict[str, Any], jax.Array]:
    def run(series: Callable[[Params, ArrayLike], Values]) -> Values:
        numbers = {key: x for key, x in series(params, 0.0).items() if key.quantity == "numbers"}
        unfished = {key._replace(view="unfished"): x for key, x in numbers.items()}
        return with_footprint(series, params) | unfished

    yearly, within_year = run(model.series), Values()
    if isinstance(model, Solved):
        yearly, within_year = yearly | model.attribution(params), run(model.within_year)
    return {"series": flat(yearly), "within_year": flat(within_year)}, model.lowest_state(params)


def _parameters(model: Model, values: Mapping[str, Any]) -> tuple[Params, list[str]]:
    """Return the model's starts with ``values`` laid over them, and warnings."""
    first = model.starts(np.random.default_rng(0))[0]
    params: Any = {name: np.asarray(value, float) for name, value in first.items()}
    given = {name: np.full(own.shape, own.start_is_given) for name, own in model.parameters.items()}
    warnings: list[str] = []
    for key in sorted(values, key=lambda key: "[" in key):
        name, at = located(key, model.parameters, model.about.labels)
        value = shaped(f"parameters.{key}", values[key], at.shape)
        if caveat := beyond_bounds(f"parameters.{key}", model.parameters[name], value, at):
            warnings.append(warning("beyond_bounds", "{said}", said=caveat))
        params[name] = np.where(at, value, params[name])
        given[name] |= at
    if missing := [name for name in params if not given[name].all()]:
        text = "No value was given for {names}, so the model's starting values stand in."
        warnings.append(warning("missing_parameters", text, names=", ".join(missing)))
    return params, warnings


def _write(result: Simulation, paths: Paths, request: Request, folder: Path) -> None:
    write_series(unit_of(paths.model).named(result.series), result.within_year, folder)
    run = {
        "model": request.model_name,
        "preset": request.preset,
        "engine": result.engine,
        "parameters": result.parameters,
    }
    write_json(run | {"warnings": result.warnings, "notes": result.notes}, folder / _MARKER)
    biomass, caption = Section("Biomass"), "Biomass with and without fishing."
    biomass.add_chart("biomass", caption, series_figure, paths, ["biomass_kt"], "As fished")
    notes = (*request.stock.notes, *paths.model.about.notes, *result.notes)
    page = [
        biomass,
        sections.population_section(paths, "As fished"),
        sections.footprint_section(paths, "As fished"),
        causes_section(paths),
        sections.settings_section(paths.model, run, tuple(dict.fromkeys(notes))),
    ]
    title = f"{request.stock.name}: {paths.model.title}"
    verdict = "This is a simulation from given parameters, and not a fit."
    write_page(folder, title, page, verdict, warnings=result.warnings)

"""The verb ``sweep``."""

import json
import os
import re
import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ddecrab.checks.ranges import Pairs, pairs_of
from ddecrab.checks.refits import Subject
from ddecrab.errors import InputError, require_choice
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.fit import Fit
from ddecrab.inference.methods import InferenceSettings
from ddecrab.messages import Message, note
from ddecrab.models.catalogue import fitted_entry, model_names, settings_table
from ddecrab.models.loading import NEEDS_MODEL
from ddecrab.models.parameters.space import Space
from ddecrab.models.unstocked.run import Regime
from ddecrab.reporting.folder import write_report
from ddecrab.reporting.page.html import write_page
from ddecrab.reporting.sections.sweeps import sweep_section, write_sets
from ddecrab.results.fit_file import GivenModel, beside, runnable_fit
from ddecrab.results.names import WeightUnit, unit_of
from ddecrab.results.records import damage_named
from ddecrab.results.store import folder_of, storing
from ddecrab.runtime.digests import digest
from ddecrab.runtime.files import PathLike, replacing, require_free
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.jobs import Runner
from ddecrab.runtime.ownership import FIT, JOBS, SIMULATION, SWEEPS, record, written_in
from ddecrab.runtime.progress import progress_bar
from ddecrab.settings import parse
from ddecrab.stocks import Stock
from ddecrab.stocks.formats.spreadsheet.tables import write_table
from ddecrab.sweeps import forward, refits
from ddecrab.sweeps.analysis import Runs, Sweep, analysed
from ddecrab.sweeps.designs import DESIGNS, sets_of
from ddecrab.sweeps.factors import factors_of
from ddecrab.verbs.futures import Levels
from ddecrab.verbs.given import (
    Given,
    Season,
    given_parameters,
    given_without_stock,
    regime_of,
    running,
)
from ddecrab.verbs.request import Config, Request, require_count, require_seed
from ddecrab.verbs.simulate import MOST_YEARS, USUAL_YEARS

TABLE_NAME = "sweep.csv"


@double_precision()
def sweep(
    source: PathLike | Fit | Stock | None = None,
    *,
    vary: Pairs = None,
    design: str | None = None,
    samples: int | None = None,
    outputs: str | Sequence[str] = (),
    refit: Pairs = None,
    years: int | None = None,
    f: Levels | None = None,
    catch: Levels | None = None,
    season: Season = None,
    area: str | None = None,
    model: GivenModel = None,
    preset: str | None = None,
    config: Config = None,
    method: str | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Sweep:
    """Run a fit, or a stock's model, over many parameters and scenarios; or refit it many ways.

    ``vary`` maps parameters, ``landings``, ``habitat`` and ``habitat_trend`` to a tuple (low,
    high), a list of levels, text such as "0.5x:2x", or None for a usual range. ``design`` is "oat",
    "grid", "morris", "sobol" or "random". ``refit`` maps settings, such as "priors.K.sd", or
    "preset", to lists of values. Results go to ``out``, or else join the fit's folder and report;
    there they are kept job by job, and an interrupted sweep resumes. A covariate in ``vary`` is
    shifted in the future, and the outputs are then those ``years`` ahead, by default 10.

    It also takes the folder of a simulation without a stock; or no source, and ``model``,
    ``years``, ``f`` or ``catch``, and ``season`` as for ``simulate``. Then ``vary`` may name f or
    catch too, and a covariate is shifted in all years.
    """
    seed, names = require_seed(seed), _names(outputs)
    if refit and (vary or design or samples):
        raise InputError(
            "--refit fits every combination. Leave out --vary, --design and --samples."
        )
    design = design or "oat"
    require_choice("design", design, DESIGNS)
    samples = require_count("--samples", DESIGNS[design] if samples is None else samples, 2, 10**8)
    choices = refits.choices_of(refit)

    fit = runnable_fit(source, model) if is_fit(source) else None  # type: ignore[arg-type]
    stored = _stored_simulation(source)
    if source is not None and any(x is not None for x in (f, catch, season)):
        raise InputError("--f, --catch and --season are for a sweep with no stock, fit or folder.")
    if source is None or stored is not None:
        if (
            choices
            or method
            or area
            or (stored and any(x is not None for x in (years, preset, config)))
        ):
            raise InputError(
                "A simulation has no data to refit, and a stored one keeps its own settings. Leave "
                "out --refit, --method and --area; and with a folder, --years, --preset and "
                "--config."
            )
        if stored:
            years, preset, config = (stored[name] for name in ("years", "preset", "config"))
            model, regime = model or _model_of(stored), parse(Regime, stored["regime"], str(source))
        years = require_count("--years", USUAL_YEARS if years is None else years, 2, MOST_YEARS)
        if not stored:
            is_varied = f is None and catch is None and "catch" in dict(pairs_of(vary))
            regime = regime_of(years, f, 0.0 if is_varied else catch, season)
        request = Request.without_stock(model, preset or "default", config, np.array([1, years]))
        given = given_without_stock(request, None)
        run, params = running(given, regime, None)
        subject, notes = _from_given(given._replace(model=run, params=params))
        text = (
            "No process errors are drawn. A set fails if it blows up, or if its rates are too "
            "quick for the solver's step; then lower step_years."
        )
        notes.append(note("without_stock", text))
        estimate, years = Estimate(subject.point), None
    elif fit is not None:
        if any(option is not None for option in (area, preset, config, method)):
            raise InputError(
                "A fit has its own area, preset, config and method. Leave those out, or "
                "sweep over a stock."
            )
        entry = fitted_entry(fit.model_name, fit.model)
        request = Request(fit.model.stock, entry, fit.preset, {}, "the settings")
        subject, estimate = Subject.of_fit(fit), fit.estimate
        centre = "posterior mean" if fit.method == "nuts" else "estimate"
        notes = [note("base", "Parameters that do not vary stay at their {centre}.", centre=centre)]
        if not fit.converged:
            notes.append(note("not_converged", "The fit has NOT converged."))
    else:
        request = Request.of(source, area, model, preset or "default", config)  # type: ignore[arg-type]
        subject, notes = _from_stock(request, method, bool(choices))
        estimate = Estimate(subject.point)

    unit = unit_of(subject.model)
    if choices:
        presets = partial(settings_table, request.entry, request.stock, config=request.config)
        plans = refits.planned(subject, choices, presets)
    else:
        factors = factors_of(subject.model, estimate, vary)
        years = require_count("--years", 10 if years is None else years, 1, 100)
        plan = forward.Plan.of(subject, factors, years)
        names = forward.output_names(subject, plan, names)
        sets = sets_of(design, factors, samples, seed)
        notes += forward.output_notes(subject.model, factors, names, years)

    folder = _folder(fit, out)
    with Runner(folder and folder / JOBS, workers, scheduler, progress) as runner:
        if folder is not None:
            (folder / SWEEPS).mkdir(parents=True, exist_ok=True)
        if choices:
            result = refits.refit_sweep(runner, subject, plans, names, seed)
        else:
            values, states, reasons = forward.run_sets(runner, subject, plan, names, sets)
            options: dict[str, Any] = {"design": design, "samples": samples, "seed": seed}
            options |= {"outputs": names, "sets": digest([plan, sets])}
            runs = Runs(design, samples, factors, sets, names, values, states, unit)
            notes += [note("failed_job", "A job failed. {why}", why=why) for why in reasons[:1]]
            result = analysed(runs, options, notes)
    about = {"stock": request.stock.name, "model": request.model_name, "subject": digest(subject)}
    result.finding.options.update(about)
    if folder is None:
        return result
    with progress_bar("Writing the table and the report", show=progress):
        _write(result, folder, fit, f"{request.stock.name}: {subject.model.title}", unit)
    return replace(result, folder=folder_of(result.finding, folder / SWEEPS))


def is_fit(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return os.path.isfile(path / FIT) or path.suffix == ".nc"  # noqa: PTH113
    return isinstance(source, Fit)


def _stored_simulation(source: object) -> dict[str, Any] | None:
    """Return what a simulation without a stock was asked, if this is its folder."""
    if not isinstance(source, str | os.PathLike) or is_fit(source):
        return None
    file = Path(source).expanduser() / SIMULATION
    if not os.path.isfile(file):  # noqa: PTH113
        return None
    with damage_named(f"{file} is damaged, or is of a run on a stock. Sweep over that stock."):
        facts = json.loads(file.read_bytes())
        if facts["rule"]:
            raise InputError("A sweep takes an F or a catch, and no rule. Simulate one of those.")
        return {name: facts[name] for name in ("model", "years", "preset", "config", "regime")}


def _model_of(stored: dict[str, Any]) -> str:
    if stored["model"] not in model_names():
        raise InputError(NEEDS_MODEL.replace("fit", "simulation"))
    return str(stored["model"])


def _names(outputs: str | Sequence[str]) -> tuple[str, ...]:
    texts = [outputs] if isinstance(outputs, str) else outputs
    # A comma inside brackets belongs to the name of an element.
    return tuple(name.strip() for text in texts for name in re.split(r",(?![^\[]*\])", text))


def _from_stock(
    request: Request, method: str | None, fitting: bool
) -> tuple[Subject, list[Message]]:
    if fitting:
        model, method = request.to_fit(method)
        return Subject.of(model, method, request.inference(), np.zeros(0)), []
    if method is not None:
        raise InputError("--method applies only with --refit. Leave it out.")
    return _from_given(given_parameters(request, None))


def _from_given(given: Given) -> tuple[Subject, list[Message]]:
    model, params, _, warnings, remarks = given
    notes = [note("of_parameters", "{said}", said=said) for said in (*warnings, *remarks)]
    point = Space.of(model.parameters).flatten(params)
    return Subject.of(model, "", InferenceSettings(), point, surveyed=False), notes


def _folder(fit: Fit | None, out: PathLike | None) -> Path | None:
    own = None if fit is None else fit.folder
    if out is None or Path(out).expanduser().resolve() == own:
        return own
    if (Path(out).expanduser() / FIT).exists():
        raise InputError(f"{out} holds another fit. Give a new folder, or that of earlier sweeps.")
    return require_free(out, True, SWEEPS)


def _write(result: Sweep, folder: Path, fit: Fit | None, title: str, unit: WeightUnit) -> None:
    finding, table = result.finding, unit.named(result.table)
    write_rows = write_sets if finding.kind == "sweep" else write_table
    if fit is not None and fit.folder == folder:
        with beside(fit):
            with storing(finding, folder / SWEEPS, unit) as staging:
                write_rows(table, staging / TABLE_NAME)
            write_report(fit, folder)
        return
    record(folder, {})  # an earlier release's copies are known only while their originals are there
    with storing(finding, folder / SWEEPS, unit) as staging:
        write_rows(table, staging / TABLE_NAME)
        write_page(staging, title, [sweep_section(finding.in_unit(unit))])
    # The top of the folder shows the latest sweep. Each keeps its own copy below.
    own = folder_of(finding, folder / SWEEPS)
    with replacing(folder, SWEEPS) as staging:
        for path in written_in(own):
            if path.name in (TABLE_NAME, "indices.csv", "report.html") or path.suffix == ".png":
                copy = staging / path.relative_to(own)
                copy.parent.mkdir(exist_ok=True)
                shutil.copyfile(path, copy)

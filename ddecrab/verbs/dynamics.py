"""The verb ``dynamics``."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.advice.fisheries import GivenFisheries, Plans
from ddecrab.advice.trade_off import trade_off_table, trade_offs
from ddecrab.checks.ranges import Pairs, pairs_of
from ddecrab.errors import InputError
from ddecrab.exploration.analysis import analysed
from ddecrab.exploration.controls import control_of
from ddecrab.exploration.result import Stability
from ddecrab.exploration.stability import Centre
from ddecrab.inference.draws import Draws
from ddecrab.inference.fit import Fit
from ddecrab.messages import note, warning
from ddecrab.models.delay.steady import RECENT_F, Steady
from ddecrab.models.parameters.space import Params, Space
from ddecrab.reporting.page.html import write_page
from ddecrab.reporting.page.painting import second_painter
from ddecrab.reporting.sections.fit import settings_section
from ddecrab.reporting.sections.stability import stability_sections
from ddecrab.reporting.sections.web import trade_off_section
from ddecrab.results.fit_file import GivenModel, beside, runnable_fit
from ddecrab.results.names import WeightUnit, unit_of
from ddecrab.results.records import write_record
from ddecrab.runtime.files import PathLike, atomic_folder, require_free
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.ownership import DYNAMICS, DYNAMICS_FOLDER
from ddecrab.runtime.progress import progress_bar
from ddecrab.verbs.given import (
    Season,
    given_parameters,
    regime_of,
    suited,
    values_in,
    with_plans,
    with_values,
)
from ddecrab.verbs.request import Config, Request, read_config, require_count, require_seed

_ALWAYS_WRITTEN = ("equilibria", "roots", "bifurcations", "yield")
_STEADY = note(
    "steady",
    "All of this is for an unchanging world, with no process errors and no season. Habitat and "
    "other forcing stay at their last values, and covariates at their means.",
)
_OF_MAIN = note(
    "main_fishery_alone",
    "Here the footprint and the reference points are the main fishery's alone. They start from the "
    "stock with that fishery closed, while the others go on.",
)


@double_precision()
def dynamics(
    fit: PathLike | Fit | None = None,
    *,
    model: GivenModel = None,
    preset: str | None = None,
    config: Config = None,
    vary: Pairs = None,
    f: float = 0.0,
    fisheries: GivenFisheries = None,
    habitat: float = 1.0,
    covariates: Pairs = None,
    season: Season = None,
    share: float = 0.4,
    draws: int = 400,
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Stability:
    """Find the equilibria of a delay model or of a fit, their stability, and the yield curve.

    The table ``[parameters]`` of ``config`` gives parameters, as for ``simulate``; on a fit it
    replaces them in every draw. ``vary`` maps one or two parameters, lags, covariates, "f" or
    "habitat" to a range (low, high), along which Hopf points and folds are found. ``f`` is a steady
    instantaneous rate of fishing. ``share`` is that of the unfished biomass which the third
    reference F leaves. A fit's results go to ``out``, or else to dynamics/ in its own folder.

    In a model of several species, ``f`` is the main fishery's. ``fisheries`` maps others to a rate,
    as "f=0.2". By default they keep their recent F, or without a fit are closed.
    """
    draws, seed = require_count("draws", draws, 10, 100_000), require_seed(seed)
    if not (0 < share < 1 and np.isclose(100 * share, round(100 * share))):
        raise InputError("share is a whole percentage between 0 and 1: write 0.4 for 40%.")
    if len(pairs := pairs_of(vary)) > 2 or len(dict(pairs)) < len(pairs):
        raise InputError("Give --vary once, or twice with different names for a map.")
    regime = regime_of(1, f, None, season, habitat, covariates)
    folder = None if out is None else require_free(out, overwrite, DYNAMICS)

    with second_painter(out is not None or fit is not None):
        fitted = None if fit is None else runnable_fit(fit, model)
        if fitted is None:
            request = Request.without_stock(model, preset or "default", config, np.arange(1, 3))
            prepared, params, _, warnings, notes = given_parameters(request, "jax", is_steady=True)
            steady, rows, name = Steady.of(prepared), None, request.model_name
            landings = regime.as_landings(steady.dynamics.is_advised, prepared.settings.census)
        else:
            if preset is not None or season is not None:
                raise InputError("A fit has its own preset and season. Leave those out.")
            steady, name = Steady.of(fitted.model), fitted.model_name
            rows, warnings, notes = _of_fit(fitted, config, draws, seed)
            params, landings = {k: x[0] for k, x in rows.items()}, steady.model.season
        about = steady.model.about
        plans = Plans.read(fisheries, about, 1)
        if plans.ruled or any(own.kind != "f" for own in plans.fixed.values()):
            raise InputError("A steady state needs a steady rate. Write --fishery NAME:f=0.2.")
        regime = suited(with_plans(regime, plans, about, 1, bool(f)), steady.model)
        notes += plans.described(about, has_past=fitted is not None)
        notes += [_OF_MAIN] if steady.others else []
        steady = replace(steady, fisheries={k: x.levels[0] for k, x in regime.fisheries.items()})
        changes = {covariate: own[0] for covariate, own in regime.covariates.items()}
        steady = replace(steady, f=regime.levels[0], habitat=regime.habitat[0], changes=changes)
        controls = [control_of(steady, params, *pair) for pair in pairs]
        centre = Centre.of(steady, steady.conditions(params))
        result = analysed(centre, controls, rows, landings, share, progress)
        result.trade_off = trade_off_table(about.main_fishery, trade_offs(steady, params))
        result.warnings[:0] = warnings
        result.notes[:0] = [_STEADY, *notes]
        unit, facts = unit_of(steady.model), {"model": name, "parameters": _plain(params, steady)}

        def write(target: Path, replacing: bool) -> None:
            with (
                progress_bar("Writing the report", show=progress),
                atomic_folder(target, replacing, DYNAMICS) as staging,
            ):
                _write(result, centre, facts, unit, staging)
            result.folder = target

        if folder is not None:
            write(folder, overwrite)
        elif fitted is not None and fitted.folder is not None:
            with beside(fitted) as own:
                write(own / DYNAMICS_FOLDER, True)
    return result


def _of_fit(fit: Fit, config: Config, count: int, seed: int) -> tuple[Params, list[str], list[str]]:
    """Return the estimate and then its draws, with any values of ``config`` laid over them."""
    table, source = read_config(config)
    values, entries = values_in(table, source)
    if others := [*(key for key in table if key != "parameters"), *entries]:
        raise InputError(
            f"In {source}: a fit keeps its own settings and priors, so {others[0]} cannot change. "
            "Give only values under [parameters], or move it with --vary."
        )
    vectors = np.vstack(
        [fit.estimate.point, Draws.some(fit.model, fit.estimate, count, seed).vectors]
    )
    rows = Steady.of(fit.model).with_recent_f(Space.of(fit.model.parameters).unflatten(vectors))
    rows, _, warnings = with_values(fit.model, rows, values, source)
    if not fit.converged:
        warnings.append(
            warning("not_converged", "The fit has NOT converged, so this is unreliable.")
        )
    text = "Single values, branches and figures without bands are those at the {centre}."
    centre = "posterior mean" if fit.method == "nuts" else "estimate"
    return rows, [*warnings, *fit.warnings], [note("base", text, centre=centre)]


def _plain(params: Params, steady: Steady) -> dict[str, Any]:
    hidden = {*steady.model.yearly_scores, RECENT_F}
    return {name: np.asarray(x).tolist() for name, x in params.items() if name not in hidden}


def _write(
    result: Stability, centre: Centre, facts: Mapping[str, Any], unit: WeightUnit, folder: Path
) -> None:
    tables = {
        "yield" if name == "yields" else name.replace("_", "-"): table
        for name, table in vars(result).items()
        if isinstance(table, pd.DataFrame)
    }
    kept = {name: table for name, table in tables.items() if len(table) or name in _ALWAYS_WRITTEN}
    said = {"findings": result.findings, "warnings": result.warnings, "notes": result.notes}
    write_record(folder / DYNAMICS, {**facts, **result.summary, **said}, kept)
    model = centre.steady.model
    page = [
        *stability_sections(result, centre, unit),
        trade_off_section(result.trade_off),
        settings_section(model, facts, result.notes),
    ]
    title = "Dynamics" if model.stock.is_stand_in else f"Dynamics of {model.stock.name}"
    write_page(
        folder, f"{title}: {model.title}", page, result.findings[0], warnings=result.warnings
    )

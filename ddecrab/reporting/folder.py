"""The result folder of a fit: its tables, its summary, its projections and its report."""

import json
import math
from pathlib import Path

import pandas as pd

from ddecrab.advice.projection import CatchAdvice
from ddecrab.advice.published import comparison
from ddecrab.digests import code_digest, digest
from ddecrab.errors import InputError
from ddecrab.files import atomic_folder, next_numbered, numbered, write_json
from ddecrab.inference.fit import Fit
from ddecrab.inference.storage import FILE_NAME, FORMAT_VERSION, write_fit
from ddecrab.reporting import sections
from ddecrab.reporting.advice import projection_section
from ddecrab.reporting.causes import causes_section
from ddecrab.reporting.checks import checks_section
from ddecrab.reporting.findings import CHECKS, SWEEPS, latest_findings, with_checks
from ddecrab.reporting.html import write_page
from ddecrab.reporting.published import has_run, management_section, management_table, run_section
from ddecrab.reporting.size import size_sections
from ddecrab.reporting.sweeps import sweep_section
from ddecrab.reporting.trajectories import Paths
from ddecrab.reporting.verdict import verdict
from ddecrab.stocks.spreadsheet.tables import write_table
from ddecrab.unit_words import KT, restored, worded

_PROJECTIONS, _DECISIONS, ASSUMPTIONS = "projections", "decision-table.csv", "projection.json"


def write_series(yearly: pd.DataFrame, within_year: pd.DataFrame, folder: Path) -> None:
    write_table(yearly, folder / "series.csv")
    if len(within_year):
        write_table(within_year, folder / "within-year.csv")


def write_results(fit: Fit, folder: Path) -> None:
    """Fill an empty folder with the fit and all that follows from it."""
    write_fit(fit, folder / FILE_NAME)
    write_table(fit.parameters, folder / "parameters.csv")
    write_series(fit.series, fit.within_year, folder)
    if has_run(fit):
        write_table(comparison(fit), folder / "published.csv")
    if "ofl_kt" in fit.outputs["advice"]:
        write_table(fit.worded(management_table(fit)), folder / "management.csv")
    write_report(fit, folder)


def write_report(fit: Fit, folder: Path) -> Path:
    """Write summary.json and the report, with the projections and checks that ``folder`` holds."""
    paths, advice = Paths.of(fit.model, fit.outputs), latest_projection(folder)
    checks = latest_findings(folder / CHECKS)
    run = {
        "model": fit.model_name,
        "preset": fit.preset,
        "method": fit.method,
        "engine": fit.model.engine,
        "seed": fit.seed,
    }
    table = "sampler" if fit.method == "nuts" else "optimizer"
    run |= {table: fit.inference.model_dump()[table], "versions": fit.versions}
    before = [
        sections.status_section(fit),
        management_section(fit),
        run_section(fit),
        sections.fit_section(fit),
        *size_sections(fit),
        sections.population_section(paths),
        sections.footprint_section(paths),
        causes_section(paths, fit),
        sections.advice_section(fit),
    ]
    page = [
        *(section.settled() for section in before),
        *([projection_section(fit, advice)] if advice else []),
        checks_section(checks),
        *map(sweep_section, latest_findings(folder / SWEEPS)),
        sections.diagnostics_section(fit).settled(),
        sections.settings_section(fit.model, run, fit.notes),
    ]
    summary, unit = fit.worded(with_checks(fit.summary, checks)), fit.model.about.weight_unit
    write_json(summary | {"format_version": FORMAT_VERSION}, folder / "summary.json")
    title = f"{fit.model.stock.name}: {fit.model.title} ({fit.preset})"
    shown = [fit.label, fit.model.stock.tables, fit.outputs, fit.samples]
    stamp = digest([code_digest(), fit.model.settings.model_dump_json(), shown])
    return write_page(
        folder, title, page, verdict(fit), not fit.converged, fit.warnings, stamp, unit
    )


def add_projection(advice: CatchAdvice, folder: Path) -> Path:
    """Keep a projection in a new numbered folder, beside any earlier ones."""
    own = next_numbered(folder / _PROJECTIONS)
    with atomic_folder(own, overwrite=False, marker=ASSUMPTIONS) as staging:
        write_projection(advice, staging)
    return own


def write_projection(advice: CatchAdvice, folder: Path) -> None:
    write_table(advice.table, folder / _DECISIONS)
    unit = KT if "biomass_kt" in advice.table else ""
    names = ("largest_catch_kt", "assumptions", "notes", "warnings")
    facts = {name: getattr(advice, name) for name in names}
    write_json(worded(facts, unit) | {"format_version": FORMAT_VERSION}, folder / ASSUMPTIONS)


def latest_projection(folder: Path) -> CatchAdvice | None:
    """Return the folder's last projection, if it has any."""
    for own in numbered(folder / _PROJECTIONS)[-1:]:
        try:
            facts = restored(json.loads((own / ASSUMPTIONS).read_text()))
            largest = math.nan if facts["largest_catch_kt"] is None else facts["largest_catch_kt"]
            table = restored(pd.read_csv(own / _DECISIONS)).astype(
                {"option": str, "biomass_kt": float}
            )
            said = (facts["notes"], facts.get("warnings", []))
            return CatchAdvice(table, largest, facts["assumptions"], *said)
        except (OSError, KeyError, ValueError) as error:
            raise InputError(
                f"{own} is damaged. Remove it, or run the projection again."
            ) from error
    return None

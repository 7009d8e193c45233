"""The result folder of a fit: its tables, its summary and its report."""

from pathlib import Path

import pandas as pd

from ddecrab.advice import trade_off
from ddecrab.advice.published import comparison, has_run
from ddecrab.inference.fit import Fit
from ddecrab.reporting.figures.trajectories import Paths
from ddecrab.reporting.page.html import write_page
from ddecrab.reporting.sections import fit as sections
from ddecrab.reporting.sections.advice import projection_section
from ddecrab.reporting.sections.causes import causes_section
from ddecrab.reporting.sections.checks import checks_section
from ddecrab.reporting.sections.published import management_section, management_table, run_section
from ddecrab.reporting.sections.rules import evaluation_section
from ddecrab.reporting.sections.second_opinion import second_opinion_section
from ddecrab.reporting.sections.size import size_sections
from ddecrab.reporting.sections.sweeps import sweep_section
from ddecrab.reporting.sections.web import trade_off_section, web_section
from ddecrab.reporting.verdict import verdict
from ddecrab.results.fit_file import write_fit
from ddecrab.results.records import FORMAT_VERSION
from ddecrab.results.store import latest_evaluation, latest_findings, latest_projection, with_checks
from ddecrab.review.second_opinion import second_opinion
from ddecrab.runtime.digests import code_digest, digest
from ddecrab.runtime.files import json_text, rewrite
from ddecrab.runtime.ownership import CHECKS, FIT, SWEEPS
from ddecrab.stocks.formats.spreadsheet.tables import write_table


def write_series(yearly: pd.DataFrame, within_year: pd.DataFrame, folder: Path) -> None:
    write_table(yearly, folder / "series.csv")
    if len(within_year):
        write_table(within_year, folder / "within-year.csv")


def write_web(footprints: pd.DataFrame, trade_offs: pd.DataFrame, folder: Path) -> None:
    for name, table in (("footprints", footprints), ("trade-off", trade_offs)):
        if len(table):
            write_table(table, folder / f"{name}.csv")


def _trade_offs(fit: Fit) -> pd.DataFrame:
    found = {name: x.estimate for name, x in fit.outputs.get(trade_off.GROUP, {}).items()}
    return trade_off.trade_off_table(fit.model.about.main_fishery, found)


def write_results(fit: Fit, folder: Path) -> None:
    """Fill an empty folder with the fit and all that follows from it."""
    write_fit(fit, folder / FIT)
    write_table(fit.parameters, folder / "parameters.csv")
    write_series(fit.series, fit.within_year, folder)
    if len(opinion := second_opinion(fit.model, fit.outputs)):
        write_table(opinion, folder / "second-opinion.csv")
    write_web(fit.footprints, _trade_offs(fit), folder)
    if has_run(fit.model):
        write_table(comparison(fit), folder / "published.csv")
    if "ofl_kt" in fit.outputs["advice"]:
        write_table(fit.unit.named(management_table(fit)), folder / "management.csv")
    write_report(fit, folder)


def write_report(fit: Fit, folder: Path) -> Path:
    """Write summary.json and the report, with the projections and checks that ``folder`` holds."""
    paths, advice = Paths.of(fit.model, fit.outputs), latest_projection(fit, folder)
    trial = latest_evaluation(fit, folder)
    checks = [finding.in_unit(fit.unit) for finding in latest_findings(folder / CHECKS)]
    sweeps = [finding.in_unit(fit.unit) for finding in latest_findings(folder / SWEEPS)]
    summary = with_checks(fit.summary, checks) | {"format_version": FORMAT_VERSION}
    run = {key: summary[key] for key in ("model", "preset", "method", "engine", "seed")}
    table = "sampler" if fit.method == "nuts" else "optimizer"
    run |= {table: fit.inference.model_dump()[table], "versions": fit.versions}
    before = [
        sections.status_section(fit),
        management_section(fit),
        run_section(fit),
        web_section(paths),
        trade_off_section(_trade_offs(fit)),
        sections.fit_section(fit),
        *size_sections(fit),
        sections.population_section(paths, fit=fit),
        sections.footprint_section(paths),
        causes_section(paths, fit),
        second_opinion_section(fit),
        sections.advice_section(fit),
    ]
    page = [
        *(section.settled() for section in before),
        *([projection_section(fit, advice, (*fit.problems, *fit.warnings))] if advice else []),
        *([evaluation_section(trial)] if trial else []),
        checks_section(checks),
        *map(sweep_section, sweeps),
        sections.diagnostics_section(fit).settled(),
        sections.settings_section(fit.model, run, fit.notes),
    ]
    rewrite(folder, "summary.json", json_text(summary).encode())
    title = f"{fit.model.stock.name}: {fit.model.title} ({fit.preset})"
    shown = [fit.label, fit.model.stock.tables, fit.outputs, fit.samples]
    stamp = digest([code_digest(), fit.model.settings.model_dump_json(), shown])
    return write_page(folder, title, page, verdict(fit), not fit.converged, fit.warnings, stamp)

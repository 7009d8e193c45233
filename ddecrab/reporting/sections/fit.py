"""The report of one fit, section by section. Nothing here knows which model it is."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ddecrab.advice.status import advice_notes
from ddecrab.inference.fit import Fit
from ddecrab.models.base import Model
from ddecrab.reporting.figures import observations, posteriors
from ddecrab.reporting.figures.trajectories import (
    Paths,
    catch_figure,
    footprint_figure,
    mortality_figure,
    production_figure,
    ratios_figure,
    series_figure,
)
from ddecrab.reporting.page.pieces import Section, file_name
from ddecrab.reporting.sections import advice
from ddecrab.reporting.verdict import DIAGNOSTIC_LABELS, status_sentences

_OWN_FIGURES = ("biomass_kt", "fishing_mortality")
_FOOTPRINT = (
    "The fisheries footprint, 1 − B/B₀, is the share of biomass that fishing has removed. B₀ is "
    "the biomass had the stock never been fished, with the same parameters and environment."
)


def status_section(fit: Fit) -> Section:
    paths, errors = Paths.of(fit.model, fit.outputs), observations.surveyed_errors(fit)
    section = Section("Stock status", [*status_sentences(fit)])
    if fit.model.about.species and not fit.model.about.has_fishery:
        return section
    caption = "Biomass as fished, and had there been no fishing: medians and 95% intervals."
    section.add_chart("biomass", caption, series_figure, paths, ["biomass_kt"], "As fished", errors)
    if fit.model.about.has_fishery:
        section.add_chart("catch", "Catch by year.", catch_figure, paths)
    if pd.notna(fit.advice.get("f_msy")):
        caption = "Biomass and fishing over their levels at MSY."
        section.add_chart("ratios", caption, ratios_figure, paths)
    return section


def fit_section(fit: Fit) -> Section:
    rows, section = observations.fitted_rows(fit), Section("Fit to the data")
    for kind, title in (("index", "Survey indices"), ("catch", "Catches")):
        if len(own := rows[rows["kind"] == kind]):
            caption = f"{title}, observed and fitted. A value that states no error has no thin bar."
            section.add_chart(f"{kind}_fit", caption, observations.fit_figure, own)
    caption = (
        "Observed less fitted, in standard deviations of all the error that the model allows. "
        "Runs of one sign show a process that the model lacks."
    )
    section.add_chart("residuals", caption, observations.residual_figure, rows)
    return section


def population_section(
    paths: Paths, label: str = "Median and 95% interval", fit: Fit | None = None
) -> Section:
    section, errors = Section("Population"), observations.surveyed_errors(fit) if fit else {}
    figures: dict[str, list[str]] = {}
    for name in paths.outputs["series"]:
        if name in paths.described and paths.described[name].figure and name not in _OWN_FIGURES:
            figures.setdefault(paths.described[name].figure, []).append(name)
    for title, names in figures.items():
        caption = f"{title}: {label.lower()}."
        section.add_chart(file_name(title), caption, series_figure, paths, names, label, errors)
    return section


def footprint_section(paths: Paths, label: str = "Median and 95% interval") -> Section:
    if not paths.model.about.has_fishery:
        return Section("Fisheries footprint", ["This model has no fishery, so it is zero."])
    section = Section("Fisheries footprint", [_FOOTPRINT])
    section.add_chart("footprint", "The fisheries footprint.", footprint_figure, paths, label)
    section.add_chart("fishing_mortality", "Fishing mortality.", mortality_figure, paths, label)
    return section


def advice_section(fit: Fit) -> Section:
    section = Section("Advice", [*advice_notes(fit.model, fit.advice_at("estimate"))])
    if fit.model.about.species and not fit.model.about.has_fishery:
        return section
    section.add_sheet("Reference points, with 95% intervals.", advice.advice_table(fit))
    if fit.model.about.has_fishery:
        caption = (
            "Fishing against biomass through the years. Each draw has its own reference points."
        )
        section.add_chart("control_rule", caption, advice.control_rule_figure, fit)
    if pd.notna(fit.advice.get("f_msy")):
        caption = (
            "Kobe plot: status against the levels at MSY, with the last year's chance of each "
            "quadrant."
        )
        section.add_chart("kobe", caption, advice.kobe_figure, fit)
    if "production_kt" in fit.outputs["details"]:
        caption = "The production curve. A catch above it is expected to shrink the stock."
        section.add_chart(
            "production", caption, production_figure, Paths.of(fit.model, fit.outputs)
        )
    return section


def diagnostics_section(fit: Fit) -> Section:
    section, summary, is_sampled = Section("Estimation"), fit.summary, fit.method == "nuts"
    diagnostics = [
        (DIAGNOSTIC_LABELS.get(name, name.replace("_", " ").capitalize()), f"{value:.4g}")
        for name, value in fit.diagnostics.items()
    ]
    table = pd.DataFrame(diagnostics, columns=["Diagnostic", "Value"])
    section.add_sheet("Diagnostics of the estimate.", table)
    if set(fit.model.priors) & set(fit.outputs["parameters"]):
        caption = (
            "Prior and posterior densities, each scaled to the same height. A very wide prior runs "
            "off its panel."
        )
        section.add_chart("priors", caption, posteriors.prior_figure, fit)
    if is_sampled:
        caption = "Mixing of all parameters, and the chains of those with the least effective size."
        section.add_chart("chains", caption, posteriors.chain_figure, fit)
    parts = [*summary["components"].items(), ("total", summary["objective"])]
    terms = [(name, f"{value:,.3f}") for name, value in parts]
    where = "its posterior mean" if is_sampled else "at the optimum"
    caption = f"The objective (negative log density) by component, {where}."
    section.add_sheet(caption, pd.DataFrame(terms, columns=["Component", "Value"]), is_sampled)
    section.add_sheet("All parameters.", _parameter_table(fit), folded=True)
    return section


def _parameter_table(fit: Fit) -> pd.DataFrame:
    table = fit.parameters.dropna(axis="columns", how="all")
    return table.assign(rhat=table["rhat"].map("{:.3f}".format)) if "rhat" in table else table


def settings_section(model: Model, facts: Mapping[str, Any], notes: Sequence[str]) -> Section:
    """Describe the data, the caveats and the settings; ``facts`` are those of the run."""
    stock = model.stock
    origin = [str(stock.facts["description"])] if "description" in stock.facts else []
    if stock.facts.get("simulated"):
        origin.append("These data are simulated.")
    data = [] if stock.is_stand_in else stock.describe()
    section = Section("Data and settings" if data else "Settings", [*origin, *data, *notes])
    settings = _flattened(dict(facts) | model.settings.model_dump(mode="json", exclude_none=True))
    section.add_sheet("All settings.", pd.DataFrame(settings, columns=["Setting", "Value"]), True)
    return section


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and "dist" not in value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value if isinstance(value, str) else json.dumps(value)

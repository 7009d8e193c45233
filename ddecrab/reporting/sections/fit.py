"""The report of one fit, section by section. Nothing here knows which model it is."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from ddecrab.advice.status import advice_notes
from ddecrab.inference.fit import Fit
from ddecrab.reporting.figures import observations, posteriors
from ddecrab.reporting.figures.trajectories import (
    Paths,
    catch_figure,
    footprint_figure,
    mortality_figure,
    production_figure,
    ratios_figure,
)
from ddecrab.reporting.page.pieces import Chart, Section, Sheet, file_name
from ddecrab.reporting.sections import advice
from ddecrab.reporting.verdict import DIAGNOSTIC_LABELS, status_sentences
from ddecrab.unit_words import restored

_OWN_FIGURES = ("biomass_kt", "fishing_mortality")
_FOOTPRINT = (
    "The fisheries footprint, 1 − B/B₀, is the share of biomass that fishing has removed. B₀ is "
    "the biomass had the stock never been fished, with the same parameters and environment."
)


def status_section(fit: Fit) -> Section:
    paths, errors = Paths.of(fit.model, fit.outputs), observations.surveyed_errors(fit)
    chart = Chart(
        "biomass",
        "Biomass as fished, and had there been no fishing: medians and 95% intervals.",
        partial(observations.surveyed_figure, paths, ["biomass_kt"], "As fished", errors),
    )
    charts = [chart]
    if fit.model.about.has_fishery:
        charts.append(Chart("catch", "Catch by year.", partial(catch_figure, paths)))
    if pd.notna(fit.advice.get("f_msy")):
        caption = "Biomass and fishing over their levels at MSY."
        charts.append(Chart("ratios", caption, partial(ratios_figure, paths)))
    return Section("Stock status", [*status_sentences(fit), *charts])


def fit_section(fit: Fit) -> Section:
    rows, section = observations.fitted_rows(fit), Section("Fit to the data")
    for kind, title in (("index", "Survey indices"), ("catch", "Catches")):
        own = rows[rows["kind"] == kind]
        if len(own):
            section.items.append(
                Chart(
                    f"{kind}_fit",
                    f"{title}, observed and fitted. A value that states no error has no thin bar.",
                    partial(observations.fit_figure, own),
                )
            )
    section.items.append(
        Chart(
            "residuals",
            "Observed less fitted, in standard deviations of all the error that the model allows. "
            "Runs of one sign show a process that the model lacks.",
            partial(observations.residual_figure, rows),
        )
    )
    return section


def population_section(
    paths: Paths, label: str = "Median and 95% interval", fit: Fit | None = None
) -> Section:
    errors = observations.surveyed_errors(fit) if fit else {}
    figures: dict[str, list[str]] = {}
    for name in paths.outputs["series"]:
        if name in paths.described and paths.described[name].figure and name not in _OWN_FIGURES:
            figures.setdefault(paths.described[name].figure, []).append(name)
    charts = [
        Chart(
            file_name(title),
            f"{title}: {label.lower()}.",
            partial(observations.surveyed_figure, paths, names, label, errors),
        )
        for title, names in figures.items()
    ]
    return Section("Population", list(charts))


def footprint_section(paths: Paths, label: str = "Median and 95% interval") -> Section:
    if not paths.model.about.has_fishery:
        return Section("Fisheries footprint", ["This model has no fishery, so it is zero."])
    charts = [
        Chart("footprint", "The fisheries footprint.", partial(footprint_figure, paths, label)),
        Chart("fishing_mortality", "Fishing mortality.", partial(mortality_figure, paths, label)),
    ]
    return Section("Fisheries footprint", [_FOOTPRINT, *charts])


def advice_section(fit: Fit) -> Section:
    items: list[str | Chart | Sheet] = [
        *advice_notes(fit.model, restored(fit.advice)),
        Sheet("Reference points, with 95% intervals.", advice.advice_table(fit)),
    ]
    if fit.model.about.has_fishery:
        caption = (
            "Fishing against biomass through the years. Each draw has its own reference points."
        )
        items.append(Chart("control_rule", caption, partial(advice.control_rule_figure, fit)))
    if pd.notna(fit.advice.get("f_msy")):
        items.append(
            Chart(
                "kobe",
                "Kobe plot: status against the levels at MSY, with the last year's chance of "
                "each quadrant.",
                partial(advice.kobe_figure, fit),
            )
        )
    if "production_kt" in fit.outputs["details"]:
        caption = "The production curve. A catch above it is expected to shrink the stock."
        paths = Paths.of(fit.model, fit.outputs)
        items.append(Chart("production", caption, partial(production_figure, paths)))
    return Section("Advice", items)


def diagnostics_section(fit: Fit) -> Section:
    summary = fit.summary
    diagnostics = [
        (DIAGNOSTIC_LABELS.get(name, name.replace("_", " ").capitalize()), f"{value:.4g}")
        for name, value in fit.diagnostics.items()
    ]
    items: list[str | Chart | Sheet] = [
        Sheet(
            "Diagnostics of the estimate.",
            pd.DataFrame(diagnostics, columns=["Diagnostic", "Value"]),
        )
    ]
    if set(fit.model.priors) & set(fit.outputs["parameters"]):
        items.append(
            Chart(
                "priors",
                "Prior and posterior densities, each scaled to the same height. A very wide "
                "prior runs off its panel.",
                partial(posteriors.prior_figure, fit),
            )
        )
    if fit.method == "nuts":
        caption = "Mixing of all parameters, and the chains of those with the least effective size."
        items.append(Chart("chains", caption, partial(posteriors.chain_figure, fit)))
    terms = [
        (name, f"{value:,.3f}")
        for name, value in [*summary["components"].items(), ("total", summary["objective"])]
    ]
    where = "its posterior mean" if fit.method == "nuts" else "at the optimum"
    items += [
        Sheet(
            f"The objective (negative log density) by component, {where}.",
            pd.DataFrame(terms, columns=["Component", "Value"]),
            folded=fit.method == "nuts",
        ),
        Sheet("All parameters.", _parameter_table(fit), folded=True),
    ]
    return Section("Estimation", items)


def _parameter_table(fit: Fit) -> pd.DataFrame:
    table = fit.parameters.dropna(axis="columns", how="all")
    return table.assign(rhat=table["rhat"].map("{:.3f}".format)) if "rhat" in table else table


def settings_section(model: Any, facts: Mapping[str, Any], notes: Sequence[str]) -> Section:
    """Describe the data, the caveats and the settings; ``facts`` are those of the run."""
    stock = model.stock
    origin = [str(stock.facts["description"])] if "description" in stock.facts else []
    origin += ["These data are simulated."] * bool(stock.facts.get("simulated"))
    settings = list(
        _flattened(dict(facts) | model.settings.model_dump(mode="json", exclude_none=True))
    )
    table = Sheet(
        "All settings.", pd.DataFrame(settings, columns=["Setting", "Value"]), folded=True
    )
    return Section("Data and settings", [*origin, *stock.describe(), *notes, table])


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and "dist" not in value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value if isinstance(value, str) else json.dumps(value)

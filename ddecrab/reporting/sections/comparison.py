"""One page that sets several fits side by side."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from ddecrab.advice.status import RATIOS, quantities, zones_of
from ddecrab.checks.scoring import scores_by
from ddecrab.checks.stacking import POOLED, Contest
from ddecrab.errors import InputError
from ddecrab.inference.fit import Fit
from ddecrab.reporting.figures.style import axis_label
from ddecrab.reporting.figures.trajectories import (
    Paths,
    comparison_figure,
    footprints_figure,
    side_by_side,
)
from ddecrab.reporting.page.html import write_page
from ddecrab.reporting.page.pieces import Chart, Section, Sheet
from ddecrab.reporting.verdict import verdict, with_interval
from ddecrab.results.store import latest_hindcast
from ddecrab.stocks.formats.spreadsheet.tables import write_table

TABLE_NAME = "comparison.csv"
_FOOTPRINTS = (
    "The fisheries footprint: yearly medians and 95% intervals. The year-round footprint is from "
    "mean biomass over the calendar year. A footprint at one time of year is higher just after the "
    "season than before it, so it misleads where seasons differ."
)


def write_comparison(fits: Sequence[Fit], folder: Path) -> Path:
    """Write the page, its figures, and the yearly series of all the fits as one table."""
    named = named_fits(fits)
    runs = {name: Paths.of(fit.model, fit.outputs) for name, fit in named.items()}
    failed = [name for name, fit in named.items() if not fit.converged]
    status = pd.DataFrame([_status(fit) for fit in fits], list(named)).T.fillna("–")

    def together(name: str, what: str) -> Chart:
        return Chart(
            name,
            f"{what}: yearly medians and 95% intervals.",
            partial(comparison_figure, runs, name),
        )

    apart = Chart(
        "biomass",
        "Biomass in each fit, as fished and without fishing.",
        partial(side_by_side, runs, "biomass_kt"),
    )
    page = [
        Section(
            "Stock status",
            [
                Sheet(
                    "The last year of each fit: medians and 95% intervals.",
                    status.reset_index(names=""),
                )
            ],
        ),
        _skill_section(named, folder),
        Section("Biomass", [apart, together("biomass_kt", "Biomass")]),
        Section(
            "Fishing",
            [
                together("fishing_mortality", "Fishing mortality"),
                Chart("footprint", _FOOTPRINTS, partial(footprints_figure, runs)),
            ],
        ),
        Section("Verdicts", [f"{name}: {verdict(fit)}" for name, fit in named.items()]),
    ]
    series = pd.concat({name: fit.series for name, fit in named.items()}, names=["fit"])
    write_table(series.reset_index("fit"), folder / TABLE_NAME)
    headline = f"NOT converged: {'; '.join(failed)}." if failed else "All these fits converged."
    warnings = [f"{name}: {text}" for name, fit in named.items() for text in fit.warnings]
    units = {fit.model.about.weight_unit for fit in fits}
    if len(units) > 1:
        warnings.append("Weights cannot be compared: only some of these fits are in kilotonnes.")
    return write_page(
        folder, "Comparison of fits", page, headline, bool(failed), warnings, unit=min(units)
    )


def _skill_section(named: dict[str, Fit], folder: Path) -> Section:
    """Rank the fits by their hindcasts, and write that table; or say why they cannot be."""
    title = "Forecast skill"
    try:
        contest = Contest.of({name: latest_hindcast(fit.folder) for name, fit in named.items()})
    except InputError as why:
        return Section(title, [f"The fits are not ranked. {why}"] * (len(named) > 1))
    ranking = contest.ranking()
    write_table(ranking, folder / "ranking.csv")
    entries = contest.entries | {POOLED: contest.pooled()}
    by_horizon = pd.concat(rows.assign(fit=name) for name, rows in entries.items())
    caption = (
        f"The fits from the best to the worst by CRPS, on the {contest.basis} that all made. "
        "`ddecrab project` pools them with these weights, which are nearly equal where the "
        "forecasts are few. The pooled forecasts were weighted by the surveys known at each "
        "origin alone."
    )
    sheets = [
        Sheet(caption, ranking),
        Sheet("The same by years ahead.", scores_by(by_horizon, "fit", "horizon"), folded=True),
    ]
    return Section(title, list(sheets))


def named_fits(fits: Sequence[Fit]) -> dict[str, Fit]:
    """Name fits by stock, model and preset; add the folder or a number where those agree."""
    names = [fit.label for fit in fits]
    names = [
        f"{name} ({fit.folder.name})" if names.count(name) > 1 and fit.folder else name
        for name, fit in zip(names, fits, strict=True)
    ]
    names = [f"{name} {n}" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]
    return dict(zip(names, fits, strict=True))


def _status(fit: Fit) -> dict[str, str]:
    series, advice, described = fit.outputs["series"], fit.outputs["advice"], quantities(fit.model)
    zones = zones_of(fit.model)
    chances = zones.chances(fit.samples["status"][zones.series])
    labels = {
        "k_kt": "K",
        "msy_kt": "MSY",
        "b_msy_kt": "B_MSY",
        "f_msy": "F_MSY",
        "f_ofl": "F_OFL",
        "ofl_kt": "OFL",
    }
    ratios = {described[name].label: name for name in RATIOS if name in series}
    footprint = Paths.of(fit.model, fit.outputs).comparable_footprint
    when = "at one time of year" if footprint == "footprint" else "year-round"
    return {
        "Year": str(fit.model.last_year),
        "Biomass (kt)": with_interval(series["biomass_kt"], -1),
        f"Footprint, {when}": with_interval(series[footprint], -1),
        "F": with_interval(series["fishing_mortality"], -1),
        **{label: with_interval(series[name], -1) for label, name in ratios.items()},
        "Likeliest zone": f"{zones.labels[chances.argmax()]}, {chances.max():.0%}",
    } | {
        axis_label(label, described[name].unit): with_interval(advice[name])
        for name, label in labels.items()
        if name in advice
    }

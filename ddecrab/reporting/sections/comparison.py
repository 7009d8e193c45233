"""One page that sets several fits side by side."""

from collections.abc import Sequence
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
from ddecrab.reporting.page.pieces import Section
from ddecrab.reporting.verdict import verdict, with_interval
from ddecrab.results.store import latest_hindcast
from ddecrab.stocks.formats.spreadsheet.tables import write_table

TABLE_NAME = "comparison.csv"
_ADVICE = {"k_kt": "K", "msy_kt": "MSY", "b_msy_kt": "B_MSY", "f_msy": "F_MSY"}
_ADVICE |= {"f_ofl": "F_OFL", "ofl_kt": "OFL"}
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
    rows = pd.DataFrame([_status(fit) for fit in fits], list(named)).T.fillna("–")
    status, biomass, fishing = Section("Stock status"), Section("Biomass"), Section("Fishing")
    caption = "The last year of each fit: medians and 95% intervals."
    status.add_sheet(caption, rows.reset_index(names=""))
    caption = "Biomass in each fit, as fished and without fishing."
    biomass.add_chart("biomass", caption, side_by_side, runs, "biomass_kt")
    caption = "Biomass: yearly medians and 95% intervals."
    biomass.add_chart("biomass_kt", caption, comparison_figure, runs, "biomass_kt")
    caption = "Fishing mortality: yearly medians and 95% intervals."
    fishing.add_chart("fishing_mortality", caption, comparison_figure, runs, "fishing_mortality")
    fishing.add_chart("footprint", _FOOTPRINTS, footprints_figure, runs)
    verdicts = Section("Verdicts", [f"{name}: {verdict(fit)}" for name, fit in named.items()])
    page = [status, _skill_section(named, folder), biomass, fishing, verdicts]
    series = pd.concat({name: fit.series for name, fit in named.items()}, names=["fit"])
    write_table(series.reset_index("fit"), folder / TABLE_NAME)
    headline = f"NOT converged: {'; '.join(failed)}." if failed else "All these fits converged."
    warnings = [f"{name}: {text}" for name, fit in named.items() for text in fit.warnings]
    if len({fit.unit for fit in fits}) > 1:
        warnings.append("Weights cannot be compared: only some of these fits are in kilotonnes.")
    return write_page(folder, "Comparison of fits", page, headline, bool(failed), warnings)


def _skill_section(named: dict[str, Fit], folder: Path) -> Section:
    """Rank the fits by their hindcasts, and write that table; or say why they cannot be."""
    section = Section("Forecast skill")
    try:
        contest = Contest.of({name: latest_hindcast(fit.folder) for name, fit in named.items()})
    except InputError as why:
        if len(named) > 1:
            section.items.append(f"The fits are not ranked. {why}")
        return section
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
    section.add_sheet(caption, ranking)
    section.add_sheet("The same by years ahead.", scores_by(by_horizon, "fit", "horizon"), True)
    return section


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
    ratios = {described[name].label: name for name in RATIOS if name in series}
    footprint, when = Paths.of(fit.model, fit.outputs).comparable_footprint
    return {
        "Year": str(fit.model.last_year),
        f"Biomass ({fit.unit})": with_interval(series["biomass_kt"], -1),
        f"Footprint, {when}": with_interval(series[footprint], -1),
        "F": with_interval(series["fishing_mortality"], -1),
        **{label: with_interval(series[name], -1) for label, name in ratios.items()},
        "Likeliest zone": f"{zones.labels[chances.argmax()]}, {chances.max():.0%}",
    } | {
        axis_label(label, described[name].unit): with_interval(advice[name])
        for name, label in _ADVICE.items()
        if name in advice
    }

"""The files and the page of Tier 4 advice."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ddecrab.advice.tier4 import Tier4Advice
from ddecrab.phrases import number
from ddecrab.reporting.figures.style import BLUE, GREEN, GREY, RED, legend, panels
from ddecrab.reporting.page.html import write_page
from ddecrab.reporting.page.pieces import Section, Sheet
from ddecrab.runtime.files import write_json
from ddecrab.stocks.formats.spreadsheet.tables import write_table


def write_tier4(result: Tier4Advice, table: Path) -> None:
    """Write the yearly table, and beside it summary.json and the report."""
    write_table(result.unit.named(result.by_year), table)
    rule = result.settings.model_dump(include={"gamma", "alpha", "beta"})
    summary = {"source": result.source, "year": result.year, "converged": result.converged}
    summary |= {"advice": result.unit.named(result.advice)}
    summary |= {"biomass_years": result.biomass_years, **rule}
    summary |= {"warnings": result.warnings, "notes": result.notes}
    write_json(summary, table.with_name("summary.json"))
    advice = result.advice
    verdict = (
        f"The overfishing level is {number(advice['ofl_kt'])} {result.unit}, with biomass at "
        f"{advice['status']:.0%} of B_MSY."
    )
    if not result.converged:
        verdict = f"The fit has NOT converged. {verdict}"
    page = _sections(result)
    write_page(table.parent, result.title, page, verdict, not result.converged, result.warnings)


def _sections(result: Tier4Advice) -> list[Section]:
    """Return the advice, how it came about, and what the rule gives for earlier years."""
    advice = Sheet(f"Advice for {result.year}", result.table())
    yearly, rows = Section("Year by year"), result.by_year.astype({"year": str})
    caption = (
        "Biomass against the reference points of the control rule, and the overfishing level that "
        "follows. The thick line spans the years behind B_MSY. Bars are 95% intervals."
    )
    yearly.add_chart("tier4", caption, _history, result)
    rows = rows[["year", "biomass_kt", "status", "f_ofl", "ofl_kt"]]
    table = rows.rename(columns=result.labels | {"year": "Year"})
    yearly.add_sheet("The rule in each year", table, folded=True)
    return [Section("Advice", [advice, *result.notes]), yearly]


def _history(result: Tier4Advice) -> Figure:
    figure, (biomass, catch) = panels(2, columns=1, sharex=True)
    table = result.by_year.set_index("year")
    table = table.reindex(np.arange(table.index[0], result.year + 1))  # no line across a gap
    b_msy_kt, beta = result.advice["b_msy_kt"], result.settings.beta
    biomass.plot(table["biomass_kt"], "o-", color=BLUE, markersize=3, label="Biomass")
    biomass.axhline(b_msy_kt, color=GREEN, linestyle="--", linewidth=1, label="B_MSY proxy")
    biomass.hlines(b_msy_kt, *result.biomass_years, color=GREEN, linewidth=2.5)
    biomass.axhline(beta * b_msy_kt, color=RED, linestyle=":", label=f"Closure, {beta:g} B_MSY")
    biomass.set(ylabel=result.labels["biomass_kt"], ylim=(0, None))
    catch.vlines(table.index, table["ofl_q025_kt"], table["ofl_q975_kt"], color=GREY, linewidth=0.8)
    catch.plot(table["ofl_kt"], "s", color=GREY, markersize=3.5, clip_on=False)
    catch.set(xlabel="Year", ylabel=result.labels["ofl_kt"], ylim=(0, None))
    catch.locator_params(axis="x", integer=True)
    legend(figure)
    return figure

"""The report's sections on several species: the web, the footprints across it, and trade-offs."""

import pandas as pd

from ddecrab.inference.fit import footprint_table
from ddecrab.phrases import number
from ddecrab.reporting.figures.trajectories import Paths
from ddecrab.reporting.figures.web import footprints_figure, trade_off_figure, web_figure
from ddecrab.reporting.page.pieces import Section

_WEB = (
    "The web. Each arrow has the change in a species' rate of growth, per year, for a rise of 1 in "
    "the logarithm of the other. It is the mean over the years, through any lag."
)
_FOOTPRINTS = (
    "A fishery's footprint on a species is 1 − B/B₀, where B₀ is the biomass had that fishery "
    "never been, while the others kept their effort. It is negative where the fishery helps. The "
    "parts do not add up to the footprint of all fishing. Where stocks cycle, a year's footprint "
    "swings with their phase, so go by that over whole cycles. It compares the mean of each run "
    "over its own cycles, or over all of those years if it has none."
)
_TRADE_OFF = (
    "Long-run mean yields at the estimate, without errors or seasons. Along each line, the "
    "instantaneous F of the fishery on the horizontal axis rises from 0 to 1.2."
)


def readable_footprints(table: pd.DataFrame, last_year: int) -> pd.DataFrame:
    """Return a `footprint_table` with a row for each species and fishery."""

    def shown(row: pd.Series) -> str:
        middle, low, high = (number(round(row[x], 4) + 0.0) for x in ("q50", "q025", "q975"))
        return middle if low == high else f"{middle} ({low} to {high})"

    cells = table.assign(value=table.apply(shown, axis=1))
    wide = cells.pivot_table("value", ["species", "fishery"], "period", "first", sort=False)
    wide = wide.rename(
        columns={"last year": f"In {last_year}", "whole cycles": "Over whole cycles"}
    )
    return wide.rename_axis(columns=None).reset_index(names=["On", "By"])


def web_section(paths: Paths) -> Section:
    section, model = Section("Species and fisheries"), paths.model
    if len(model.about.species) > 1:
        section.add_chart("web", _WEB, web_figure, paths)
    if model.about.fisheries:
        table = readable_footprints(footprint_table(model, paths.outputs), model.last_year)
        section.items.append(_FOOTPRINTS)
        section.add_sheet("Each fishery's footprint on each species, with 95% intervals.", table)
        caption = "The footprints by year: medians and 95% intervals."
        section.add_chart("footprints_by_fishery", caption, footprints_figure, paths)
    return section


def trade_off_section(table: pd.DataFrame) -> Section:
    section = Section("Trade-off between fisheries")
    if len(table):
        section.add_chart("yield_trade_off", _TRADE_OFF, trade_off_figure, table)
    return section

"""The report's second opinion: the fit beside the survey, and beside the ledger."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddecrab.inference.fit import Fit
from ddecrab.reporting.figures import style
from ddecrab.reporting.page.pieces import Section
from ddecrab.review.second_opinion import (
    COMPARED_SURVEYS,
    MOST_BIOMASS_FACTOR,
    MOST_FOOTPRINT_GAP,
    means,
    second_opinion,
    second_opinion_warnings,
)

_SURVEY = (
    "The survey is in real units, so the fit can be set beside figures that need no model. They "
    "take the survey to see the whole fishable stock, and play no part in the fit."
)
_LEDGER = (
    "The ledger is a footprint from the landings alone: D / (B + D), where B is the surveyed "
    "biomass, and D is all past landings, each decayed since at a natural mortality of "
    "{mortality:g} a year. It leaves out growth and crowding."
)
_NO_LEDGER = (
    "The footprint has no second opinion, because the natural mortality of the fishable stock was "
    "not given. To set a ledger of the landings beside it, fit again with a setting such as "
    "natural_mortality = 0.3, which is a rate per year."
)
_HEADINGS = {
    "area": "Area",
    "series": "Index",
    "first_year": "From",
    "last_year": "To",
    "biomass_kt": "Fitted biomass (kt)",
    "surveyed_kt": "Surveyed (kt)",
    "footprint": "Fitted footprint",
    "ledger_footprint": "Ledger",
}


def second_opinion_section(fit: Fit) -> Section:
    section, opinion = Section("Second opinion"), second_opinion(fit.model, fit.outputs)
    if opinion.empty:
        return section
    mortality, table = fit.model.about.known_mortality, means(opinion)
    agreement = f"The fit's biomass is within a factor of {MOST_BIOMASS_FACTOR:g} of the survey's"
    if mortality is None:
        section.items.extend([_SURVEY, _NO_LEDGER])
        table = table.drop(columns=["footprint", "ledger_footprint"])
    else:
        section.items.append(f"{_SURVEY} {_LEDGER.format(mortality=mortality)}")
        agreement += f", and its footprint is within {MOST_FOOTPRINT_GAP:g} of the ledger's"
    if warnings := second_opinion_warnings(fit.model, fit.outputs):
        section.items.extend(warnings)
    elif table.notna().all(axis=None):  # a failed fit may have no biomass to compare
        section.items.append(f"{agreement}.")
    if not fit.model.about.areas:
        table = table.drop(columns="area")
    caption = f"Means over the last {COMPARED_SURVEYS} surveys at most."
    section.add_sheet(caption, table.rename(columns=_HEADINGS))
    caption = "The fit's medians on the dates of the surveys, beside figures that need no model."
    section.add_chart("second_opinion", caption, second_opinion_figure, opinion)
    return section


def second_opinion_figure(opinion: pd.DataFrame) -> Figure:
    """Draw a row of panels for each area: biomass, and the footprint if there is a ledger."""
    areas = list(opinion.groupby("area", sort=False))
    columns = 2 if opinion["ledger_footprint"].notna().any() else 1
    figure, axes = style.plain_panels(columns * len(areas), columns)
    for number, (area, rows) in enumerate(areas):
        ax, where = axes[columns * number], f" in {area}" if len(areas) > 1 else ""
        _draw(ax, rows, "biomass_kt", "surveyed_kt", "Survey", style.GREY)
        ax.set(title=f"Fishable biomass{where}", ylabel="kt", ylim=(0, None))
        if columns == 2:
            ax = axes[columns * number + 1]
            _draw(ax, rows, "footprint", "ledger_footprint", "Ledger", style.ORANGE)
            lowest = min(0, rows["footprint"].min()) - 0.02
            ax.set(title=f"Fisheries footprint{where}", ylabel="1 − B/B₀", ylim=(lowest, 1.02))
    style.legend(figure)
    return figure


def _draw(ax: Axes, rows: pd.DataFrame, fitted: str, other: str, label: str, colour: str) -> None:
    ax.plot(rows["time"], rows[fitted], ".-", color=style.BLUE, ms=3, label="Fit")
    ax.plot(rows["time"], rows[other], "o", color=colour, ms=3.5, label=label)
    if not rows["compared"].all():
        times = rows["time"][rows["compared"]]
        ax.axvspan(times.min(), times.max(), color="0.93", zorder=0, label="Years compared")
    ax.set_xlabel("Year")

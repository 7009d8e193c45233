"""The report of `dynamics`."""

import pandas as pd

from ddecrab.exploration.result import Stability
from ddecrab.exploration.stability import Centre
from ddecrab.reporting.figures import stability as figures
from ddecrab.reporting.page.pieces import Section, file_name

_QUANTITIES = {
    "f": "Steady F",
    "yield_kt": "Yield ({unit})",
    "biomass_kt": "Biomass ({unit})",
    "footprint": "Footprint",
    "advice_f": "In the season: F as the advice measures it",
    "harvest_rate": "In the season: catch over biomass at the census",
    "season_catch_kt": "In the season: catch ({unit})",
    "census_biomass_kt": "In the season: biomass at the census ({unit})",
}


def stability_sections(result: Stability, centre: Centre, unit: str) -> list[Section]:
    return [
        Section("Findings", [*result.findings[1:]]),
        _equilibrium(result, centre),
        *(_along(result, name) for name in result.branches.get("parameter", pd.Series()).unique()),
        _map(result, centre.steady.model.about.has_fishery),
        _yields(result, unit),
    ]


def _equilibrium(result: Stability, centre: Centre) -> Section:
    section = Section("Equilibrium and roots")
    section.add_sheet("The equilibrium, in the model's own scale.", result.equilibria)
    if len(result.other_equilibria):
        section.add_sheet("Other equilibria that were found.", result.other_equilibria, folded=True)
    caption = (
        "Each root is one way in which a small disturbance changes. It grows if the real part is "
        "above zero, and swings with a period of 2π over the imaginary part."
    )
    section.add_chart("roots", caption, figures.roots_figure, result.roots, result.draws)
    section.add_sheet("The rightmost roots. Each complex pair has one row.", result.roots, True)
    lags = centre.steady.balance.lags(centre.posed.given[None])
    equilibrium = result.equilibria.set_index("state")["estimate"]
    caption = "A solution by jitcdde, without errors."
    lag_years = float(lags.max(initial=0)) or 1.0
    section.add_chart(
        "phase_plane", caption, figures.phase_figure, centre.course(), equilibrium, lag_years
    )
    return section


def _along(result: Stability, name: str) -> Section:
    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["parameter"] == name] if len(table) else table

    section, events = Section(f"Along {name}"), own(result.bifurcations)
    caption = (
        "Bifurcation diagram. Cycles start or stop at a Hopf point, and an equilibrium vanishes at "
        "a fold. The ranges of the cycles are from simulation, and cut off if they are huge."
    )
    tables = (own(result.branches), events, own(result.cycles))
    section.add_chart(
        f"bifurcation_{file_name(name)}", caption, figures.bifurcation_figure, *tables
    )
    if len(events):
        section.add_sheet(
            "Hopf points and folds.", events.assign(value=events["value"].map("{:.6g}".format))
        )
    if len(result.chances):
        caption = "The same over draws of the fit."
        section.add_chart(
            f"chance_{file_name(name)}", caption, figures.chance_figure, own(result.chances)
        )
    return section


def _map(result: Stability, has_fishery: bool) -> Section:
    section = Section("Map of stability")
    if len(result.stability_map):
        caption = (
            "The equilibrium is stable in blue and unstable in red, and a black line parts them. "
            "Where it is hatched, the fishable stock has died out. A blank has no equilibrium."
        )
        section.add_chart(
            "stability_map", caption, figures.map_figure, result.stability_map, has_fishery
        )
    return section


def _yields(result: Stability, unit: str) -> Section:
    section, table = Section("Yield and footprint"), result.reference_points
    if not len(result.yields):
        return section
    rates = table[table["quantity"] == "f"].dropna(subset="estimate") if len(table) else table
    points = dict(zip(rates.get("point", ()), rates.get("estimate", ()), strict=True))
    caption = "The equilibrium under an instantaneous F that acts all year."
    section.add_chart("yield", caption, figures.yield_figure, result.yields, points, unit)
    if len(table):
        labels = table["quantity"].map(lambda name: _QUANTITIES[name].format(unit=unit))
        caption = (
            "Reference points. In the season, the same F is all taken within the fishery's dates."
        )
        section.add_sheet(caption, table.assign(quantity=labels))
    return section

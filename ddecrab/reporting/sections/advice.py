"""Figures and tables of status and advice: the control rule, the Kobe plot and catch options."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle, pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddecrab.advice.projection import AT_CATCH, REBUILT_CHANCES, CatchAdvice
from ddecrab.advice.status import ZONES, kobe_chances, quantities, zones_of
from ddecrab.inference.fit import Fit
from ddecrab.models.outputs import BIOMASS
from ddecrab.phrases import number
from ddecrab.reporting.figures import style
from ddecrab.reporting.figures.style import axis_label, band, legend, plain_panels
from ddecrab.reporting.figures.trajectories import mark_ends
from ddecrab.reporting.page.pieces import Section, Sheet

_CLOUD = 400
_CHANCES = {
    **{f"p_{zone}": zone.replace("_", " ").title() for zone in ZONES},
    "chance_overfished": "Overfished",
    "chance_below_b_msy": "B < B_MSY",
    "chance_overfishing": "Overfishing",
    "p_collapse": "Collapse",
}


def _track(ax: Axes, fit: Fit, x: str, y: str) -> None:
    """Draw the path of the medians through the years, and the last year's uncertainty."""
    xs, ys = (fit.outputs["series"][name].q50 for name in (x, y))
    cloud = [fit.samples["status"][name] for name in (x, y)]
    step, last = max(len(cloud[0]) // _CLOUD, 1), fit.model.last_year
    few = [draws[::step] for draws in cloud]
    ax.plot(*few, ".", color=style.BLUE, alpha=0.25, ms=3, label=f"Draws for {last}")
    ax.plot(xs, ys, "o-", color=style.GREY, ms=2.5, linewidth=0.8, label="Yearly medians")
    mark_ends(ax, fit.model, xs, ys)
    for set_limits, medians, draws in ((ax.set_xlim, xs, cloud[0]), (ax.set_ylim, ys, cloud[1])):
        shown = np.append(medians, np.sort(draws)[int(0.95 * len(draws))])
        shown = shown[np.isfinite(shown)]
        set_limits(min(0, shown.min(initial=0)), 1.1 * shown.max(initial=0) or 1)
    described = quantities(fit.model)
    ax.set_xlabel(axis_label(described[x].label, described[x].unit))
    ax.set_ylabel(axis_label(described[y].label, described[y].unit))


def control_rule_figure(fit: Fit) -> Figure:
    """Draw fishing and the footprint against biomass, over the status zones."""
    figure, axes = plain_panels(2, height=2.7)
    zones, has_msy = zones_of(fit.model), pd.notna(fit.advice.get("f_msy"))
    chances = zones.chances(fit.samples["status"][zones.series])
    fishing = "f_over_f_msy" if has_msy else "fishing_mortality"
    for ax, y in zip(axes, (fishing, "footprint"), strict=True):
        _track(ax, fit, zones.series, y)
        ax.set_xlim(right=max(ax.get_xlim()[1], 1.25 * zones.edges[-1]))
        spans = pairwise([0, *zones.edges, ax.get_xlim()[1]])
        colours = (style.RED, style.YELLOW, style.SKY, style.GREEN)
        for span, colour, label, chance in zip(spans, colours, zones.labels, chances, strict=False):
            ax.axvspan(*span, color=colour, alpha=0.18, linewidth=0, label=f"{label}: {chance:.0%}")
    legend(figure)
    return figure


def kobe_figure(fit: Fit) -> Figure:
    """Draw fishing against biomass, each over its value at MSY."""
    figure, (ax,) = plain_panels(1, height=2.8)
    _track(ax, fit, "b_over_b_msy", "f_over_f_msy")
    right, top = max(ax.get_xlim()[1], 2), max(ax.get_ylim()[1], 1.5)
    for (is_high_b, is_high_f), chance in kobe_chances(fit.samples["status"]).items():
        colour = ((style.YELLOW, style.RED), (style.GREEN, style.ORANGE))[is_high_b][is_high_f]
        label = f"B {'<>'[is_high_b]} B_MSY, F {'<>'[is_high_f]} F_MSY: {chance:.0%}"
        xs, ys = ((0, 1), (1, right))[is_high_b], ((0, 1), (1, top))[is_high_f]
        ax.fill_between(xs, *ys, color=colour, alpha=0.2, linewidth=0, label=label)
    ax.set(xlim=(0, right), ylim=(0, top))
    legend(figure)
    return figure


def advice_table(fit: Fit) -> pd.DataFrame:
    rows = []
    for name, quantity in quantities(fit.model).items():
        if own := fit.outputs["advice"].get(name):
            values = map(float, (own.estimate, own.q025, own.q50, own.q975))
            rows.append((axis_label(quantity.label, quantity.unit), *values))
    table = pd.DataFrame(rows, columns=["Quantity", "Estimate", "2.5%", "Median", "97.5%"])
    if fit.method == "nuts":
        return table.rename(columns={"Estimate": "Mean"})
    return table.drop(columns="Median")


def readable_options(advice: CatchAdvice) -> pd.DataFrame:
    """Return the decision table as people read it."""
    table, unit, with_interval = advice.table, advice.unit, partial(_with_interval, advice.table)
    if advice.assumptions.get("zones", "K") != "K":  # being above K is then no zone
        healthy = (1 - table["p_critical"] - table["p_cautious"]).clip(lower=0)
        table = table.assign(p_healthy=healthy).drop(columns="p_above_k")
    columns = {
        "Option": table["option"],
        "Year": table["year"],
        f"Catch ({unit})": table[unit.named("catch_kt")],
        "F": table["fishing_mortality"],
        f"Biomass ({unit})": with_interval(unit.named("biomass_kt")),
        "Footprint": with_interval("footprint"),
    }
    for area in advice.areas:
        columns[f"In {area} ({unit})"] = with_interval(unit.named(BIOMASS._replace(area=area).name))
    return pd.DataFrame(columns | _percentages(table))


def _with_interval(table: pd.DataFrame, name: str) -> list[str]:
    rows = table[[name, f"{name}_q025", f"{name}_q975"]].itertuples(index=False)
    return ["{} ({} to {})".format(*map(number, row)) for row in rows]


def _of_the_web(advice: CatchAdvice) -> list[Sheet]:
    table, headings = advice.table, advice.assumptions.get("web", {})
    columns = {heading: _with_interval(table, name) for name, heading in headings.items()}
    shown = pd.DataFrame({"Option": table["option"], "Year": table["year"]} | columns)
    caption = "The other fisheries, and each species with the footprint of all fishing on it."
    return [Sheet(caption, shown)] if headings else []


def _percentages(table: pd.DataFrame, prefix: str = "") -> dict[str, pd.Series]:
    # A table in the North Pacific's terms keeps the other zones in its file alone.
    hidden = (
        [f"p_{zone}" for zone in ZONES] if "chance_overfished" in table else ["chance_below_b_msy"]
    )
    return {
        label: table[prefix + name].map("{:.1%}".format if prefix else "{:.0%}".format)
        for name, label in _CHANCES.items()
        if prefix + name in table and name not in hidden
    }


def _risks_at_catch(advice: CatchAdvice) -> list[Sheet]:
    """Return the risks of the printed catches, for the options whose draws take their own."""
    table = advice.table[advice.table["option"].isin(advice.assumptions.get("own_catches", []))]
    if table.empty:
        return []
    columns = {"Option": table["option"], "Year": table["year"]}
    columns[f"Catch ({advice.unit})"] = table[advice.unit.named("catch_kt")].map(number)
    caption = (
        "The risks of the printed catches. Under a rate or a rule each draw takes a catch of its "
        "own, as if its biomass were known, and the table above gives their median. Here all "
        "draws take that median, as they would if it were the quota."
    )
    return [Sheet(caption, pd.DataFrame(columns | _percentages(table, AT_CATCH)))]


def summaries(advice: CatchAdvice) -> list[Sheet]:
    """Return the risks of printed catches, the Kobe matrix, and any years to rebuild."""
    sheets, years = _of_the_web(advice) + _risks_at_catch(advice), advice.rebuilding
    if not advice.kobe.empty:
        chances = advice.kobe.map("{:.0%}".format).rename(columns=str).rename_axis(columns=None)
        caption = "Kobe strategy matrix: the chance of B > B_MSY and no overfishing."
        sheets.append(Sheet(caption, chances.reset_index(names="Option")))
    target, longest = years.pop("target").iloc[0], advice.table["year"].nunique()
    if not (years.iloc[:, 0] == 1).all():
        shown = years.map(lambda x: f"over {longest}" if pd.isna(x) else f"{x:.0f}")
        shown.columns = pd.Index([f"{chance:.0%}" for chance in REBUILT_CHANCES])
        goal = f"B > {target}" if target == "B_MSY" else "the healthy zone"
        caption = f"Years to rebuild: until the chance of {goal} stays above each level."
        sheets.append(Sheet(caption, shown.reset_index(names="Option")))
    return sheets


def projection_figure(fit: Fit, advice: CatchAdvice) -> Figure:
    """Draw biomass, the footprint and the risk under each option, after the recent past."""
    figure, axes = plain_panels(3, height=2.3)
    recent, shift = slice(-8, None), fit.model.about.times[0] - fit.model.years[0]
    worst, title = ("p_critical", "Chance of the critical zone")
    if "chance_overfished" in advice.table:
        worst, title = ("chance_overfished", "Chance of being overfished")
    options, series = advice.table.groupby("option", sort=False), fit.outputs["series"]
    columns = {name: advice.unit.named(name) for name in ("biomass_kt", "footprint")}
    for ax, name in zip(axes[:2], columns, strict=True):
        past = {field: values[recent] for field, values in series[name]._asdict().items()}
        band(ax, fit.model.about.times[recent], past, "Fitted", style.GREY)
        described = quantities(fit.model)[name]
        ax.set(title=described.label, ylabel=described.unit, xlabel="Year")
    for (label, rows), colour, dash in zip(options, cycle(style.LINE_COLOURS), cycle(style.DASHES)):
        times, line = rows["year"] + shift, f".{dash}"
        for ax, name in zip(axes[:2], columns.values(), strict=True):
            low, high = rows[f"{name}_q025"], rows[f"{name}_q975"]
            ax.fill_between(times, low, high, color=colour, alpha=0.1, linewidth=0)
            ax.plot(times, rows[name], line, color=colour, label=label)
        axes[2].plot(rows["year"], 100 * rows[worst], line, color=colour)
    highest = max(advice.table[columns["biomass_kt"]].max(), series["biomass_kt"].q50[recent].max())
    axes[0].set_ylim(0, min(axes[0].get_ylim()[1], 3 * highest))
    axes[2].set(title=title, ylabel="%", xlabel="Year", ylim=(-2, 102))
    axes[2].xaxis.set_major_locator(MaxNLocator(4, integer=True))
    legend(figure, columns=5)
    return figure


def projection_section(fit: Fit, advice: CatchAdvice, at_top: Sequence[str]) -> Section:
    """``at_top`` are the warnings that the page begins with. The others stand here."""
    warnings = [f"Warning: {text}" for text in advice.warnings if text not in at_top]
    section = Section("Catch options", [*warnings, *advice.notes])
    caption = "Medians and 95% intervals under each option."
    section.add_chart("projection", caption, projection_figure, fit, advice)
    caption = (
        "Decision table: medians with 95% intervals, and the chance of each zone. Collapse is "
        "the chance that the stock could not supply some catch, in that year or before."
    )
    section.add_sheet(caption, readable_options(advice))
    section.items.extend(summaries(advice))
    return section

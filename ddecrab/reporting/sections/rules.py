"""The figures and table of a closed-loop trial of harvest rules."""

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ddecrab.evaluation.performance import MEASURES, Evaluation
from ddecrab.phrases import number
from ddecrab.reporting.figures import style
from ddecrab.reporting.figures.style import legend, plain_panels
from ddecrab.reporting.page.pieces import Section

_TRADED = {
    "under_limit": "Years under the limit (%)",
    "catch_change": "Yearly change of the catch (%)",
    "footprint": "Footprint (%)",
}
_COURSES = {
    "biomass_over_k": ("Biomass over K", ""),
    "under_limit": ("Chance of being under the limit", "%"),
    "believed_over_true": ("Biomass that the rule was given, over the true", ""),
}
_MOST_ERROR_SHOWN = 4.0
_CAPTION = (
    "Means over replicates ± their Monte Carlo standard errors. Yearly change is the mean absolute "
    "change over the mean catch. Closed, under limit, overfishing and failed refits are shares of "
    "years. Ever under is the chance of at least one year under the limit, and worst year is the "
    "highest chance in any one year. Catch not met is the chance that the stock could not supply "
    "some catch."
)


def readable_performance(result: Evaluation) -> pd.DataFrame:
    table, catch = result.table, result.unit.named("catch_kt")
    columns = {"Rule": list(table["rule"])}
    is_refitted = result.assumptions["assess"] not in ("survey", "perfect")
    for name, label in result.unit.named(MEASURES).items():
        if table[name].isna().all() or (name == "failed" and not is_refitted):
            continue
        pairs = zip(table[name], table[f"{name}_se"], strict=True)
        heading = f"Catch ({result.unit})" if name == catch else label
        columns[heading] = [_with_error(x, se, is_share=name != catch) for x, se in pairs]
    for name, heading in result.assumptions.get("web", {}).items():
        pairs = zip(table[name], table[f"{name}_se"], strict=True)
        columns[heading] = [
            _with_error(x, se, is_share=name.startswith("footprint")) for x, se in pairs
        ]
    return pd.DataFrame(columns)


def _with_error(mean: float, se: float, is_share: bool) -> str:
    if pd.isna(mean):
        return "–"
    if is_share:
        return f"{100 * mean:.1f} ± {se:.1%}"
    return f"{number(mean)} ± {number(float(f'{se:.2g}'))}"


def trade_off_figure(result: Evaluation) -> Figure:
    """Draw each rule's catch against its risk, its unsteadiness and its footprint."""
    figure, axes = plain_panels(3, height=2.5)
    rows, catch = (row for _, row in result.table.iterrows()), result.unit.named("catch_kt")
    for row, colour, marker in zip(rows, cycle(style.LINE_COLOURS), cycle("osD^v")):
        for ax, name in zip(axes, _TRADED, strict=True):
            x, error = 100 * row[name], 196 * row[f"{name}_se"]
            bars = {"xerr": error, "yerr": 1.96 * row[f"{catch}_se"], "elinewidth": 0.8}
            ax.errorbar(x, row[catch], fmt=marker, color=colour, label=row["rule"], **bars)
    for ax, label in zip(axes, _TRADED.values(), strict=True):
        ax.set(xlabel=label, ylabel=f"Mean catch ({result.unit})")
        ax.update_datalim([(0, 0), (1, 0)])
        ax.margins(0.08)
    legend(figure, columns=_columns(result))
    return figure


def course_figure(result: Evaluation) -> Figure:
    """Draw catch, biomass, risk and the error of the assessment under each rule, year by year."""
    table = result.by_year.assign(under_limit=100 * result.by_year["under_limit"])
    is_known = result.assumptions["assess"] == "perfect"
    courses = {result.unit.named("catch_kt"): ("Catch", str(result.unit))} | _COURSES
    names = [name for name in courses if name in table and table[name].notna().any()]
    names = [name for name in names if not (is_known and name == "believed_over_true")]
    figure, axes = plain_panels(len(names), height=2.1)
    rules, panels = table.groupby("rule", sort=False), dict(zip(names, axes, strict=True))
    for (label, rows), colour, dash in zip(rules, cycle(style.LINE_COLOURS), cycle(style.DASHES)):
        for name, ax in panels.items():
            if f"{name}_q025" in rows:
                ends = (rows[f"{name}_q{end}"].astype(float) for end in ("025", "975"))
                ax.fill_between(rows["year"], *ends, color=colour, alpha=0.08, linewidth=0)
            ax.plot(rows["year"], rows[name].astype(float), dash, color=colour, label=label)
    line: dict[str, Any] = {"color": style.GREY, "linewidth": 0.8}
    limit = result.assumptions.get("limit_over_k", result.assumptions["limit"])
    panels["biomass_over_k"].axhline(limit, label="Limit", **line)
    for name, ax in panels.items():
        (title, unit), top = courses[name], ax.get_ylim()[1]
        if name == "believed_over_true":  # which has no bound where a stock has all but collapsed
            ax.axhline(1, **line)
            top = min(max(top, 1.2), _MOST_ERROR_SHOWN)
        ax.set(title=title, ylabel=unit, xlabel="Year", ylim=(0, max(top, unit == "%")))
        ax.locator_params(axis="x", integer=True)
    legend(figure, columns=_columns(result))
    return figure


def _columns(result: Evaluation) -> int:
    return max(min(110 // (result.table["rule"].str.len().max() + 6), 6), 1)


def evaluation_section(result: Evaluation) -> Section:
    warnings = [f"Warning: {warning}" for warning in result.warnings]
    section = Section("Harvest rules", [*warnings, *result.notes])
    caption = (
        "What each rule gives and costs, with 95% Monte Carlo intervals. The best is at the upper "
        "left."
    )
    section.add_chart("trade_offs", caption, trade_off_figure, result)
    section.add_sheet(_CAPTION, readable_performance(result))
    section.add_chart("rules", "Medians and 95% intervals under each rule.", course_figure, result)
    return section

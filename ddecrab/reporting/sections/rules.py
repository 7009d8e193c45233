"""The figures and table of a closed-loop trial of harvest rules."""

from functools import partial
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ddecrab.evaluation.performance import MEASURES, Evaluation
from ddecrab.reporting.figures import style
from ddecrab.reporting.figures.margins import plain_panels
from ddecrab.reporting.figures.style import legend
from ddecrab.reporting.page.html import number
from ddecrab.reporting.page.pieces import Chart, Section, Sheet
from ddecrab.unit_words import KT, restored, worded

_TRADED = {
    "under_limit": "Years under the limit (%)",
    "catch_change": "Yearly change of the catch (%)",
    "footprint": "Footprint (%)",
}
_COURSES = {
    "catch_kt": ("Catch", "kt"),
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
    table, columns = restored(result.table), {}
    for name, label in MEASURES.items():
        if table[name].isna().all() or (
            name == "failed" and result.assumptions["assess"] in ("survey", "perfect")
        ):
            continue
        pairs = zip(table[name], table[f"{name}_se"], strict=True)
        columns[label] = [
            "–"
            if pd.isna(x)
            else f"{number(x)} ± {number(float(f'{se:.2g}'))}"
            if name == "catch_kt"
            else f"{100 * x:.1f} ± {se:.1%}"
            for x, se in pairs
        ]
    unit = KT if "catch_kt" in result.table else ""
    return worded(pd.DataFrame({"Rule": table["rule"]} | columns), unit)


def trade_off_figure(result: Evaluation) -> Figure:
    """Draw each rule's catch against its risk, its unsteadiness and its footprint."""
    figure, axes = plain_panels(3, height=2.5)
    rows = (row for _, row in result.table.iterrows())
    for row, colour, marker in zip(rows, cycle(style.COLOURS[:-1]), cycle("osD^v")):
        for ax, name in zip(axes, _TRADED, strict=True):
            x, error = 100 * row[name], 196 * row[f"{name}_se"]
            bars = {"xerr": error, "yerr": 1.96 * row["catch_kt_se"], "elinewidth": 0.8}
            ax.errorbar(x, row["catch_kt"], fmt=marker, color=colour, label=row["rule"], **bars)
    for ax, label in zip(axes, _TRADED.values(), strict=True):
        ax.set(xlabel=label, ylabel="Mean catch (kt)")
        ax.update_datalim([(0, 0), (1, 0)])
        ax.margins(0.08)
    legend(figure, columns=_columns(result))
    return figure


def course_figure(result: Evaluation) -> Figure:
    """Draw catch, biomass, risk and the error of the assessment under each rule, year by year."""
    table = result.by_year.assign(under_limit=100 * result.by_year["under_limit"])
    is_known = result.assumptions["assess"] == "perfect"
    names = [name for name in _COURSES if name in table and table[name].notna().any()]
    names = [name for name in names if not (is_known and name == "believed_over_true")]
    figure, axes = plain_panels(len(names), columns=3 if len(names) == 3 else 2, height=2.1)
    rules, panels = table.groupby("rule", sort=False), dict(zip(names, axes, strict=True))
    for (label, rows), colour, dash in zip(rules, cycle(style.COLOURS[:-1]), cycle(style.DASHES)):
        for name, ax in panels.items():
            if f"{name}_q025" in rows:
                ends = (rows[f"{name}_q{end}"].astype(float) for end in ("025", "975"))
                ax.fill_between(rows["year"], *ends, color=colour, alpha=0.08, linewidth=0)
            ax.plot(rows["year"], rows[name].astype(float), dash, color=colour, label=label)
    line: dict[str, Any] = {"color": style.GREY, "linewidth": 0.8}
    limit = result.assumptions.get("limit_over_k", result.assumptions["limit"])
    panels["biomass_over_k"].axhline(limit, label="Limit", **line)
    for name, ax in panels.items():
        (title, unit), top = _COURSES[name], ax.get_ylim()[1]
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
    return Section(
        "Harvest rules",
        [
            *(f"Warning: {warning}" for warning in result.warnings),
            *result.notes,
            Chart(
                "trade_offs",
                "What each rule gives and costs, with 95% Monte Carlo intervals. The best is at "
                "the upper left.",
                partial(trade_off_figure, result),
            ),
            Sheet(_CAPTION, readable_performance(result)),
            Chart(
                "rules",
                "Medians and 95% intervals under each rule.",
                partial(course_figure, result),
            ),
        ],
    )

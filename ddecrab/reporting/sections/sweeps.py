"""A sweep's table, its figures and its section of a report."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddecrab.checks.finding import Finding
from ddecrab.reporting.figures import style
from ddecrab.reporting.figures.style import legend, panels, plain_panels
from ddecrab.reporting.page.pieces import Section
from ddecrab.sweeps.analysis import INVALID, MEASURES

_ROWS_AT_A_TIME = 2000
_MOST_BARS = 12
_MOST_PANELS = 15
_AXIS_LABELS = {
    "swing": "Least to most",
    "correlation": "Correlation with rank",
    "mu_star": "μ*, the mean absolute effect",
    "total": "Sobol index",
}


def write_sets(table: pd.DataFrame, path: Path) -> None:
    """Write a long table of numbers and a status, to ten digits, a few rows at a time."""
    line = ",".join("%s" if name == "status" else "%.10g" for name in table) + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(table.columns)
        for first in range(0, len(table), _ROWS_AT_A_TIME):
            part = table.iloc[first : first + _ROWS_AT_A_TIME]
            rows = zip(*(column.tolist() for _, column in part.items()), strict=True)
            file.write("".join([line % row for row in rows]).replace("nan", ""))


def draw_ranking(ax: Axes, rows: pd.DataFrame, measure: str) -> None:
    """Draw the leading factors of one output, from its rows of a sweep's indices."""
    rows = rows[:_MOST_BARS][::-1]
    names = rows["factor"]
    if measure == "swing":
        ax.barh(names, rows["swing"], left=rows["least"], color=style.SKY)
        ax.axvline(rows["base"].iloc[0], color="black", linewidth=0.8, label="Base")
        ax.use_sticky_edges = False
    else:
        label = "Total, with 95% error" if measure == "total" else None
        errors = rows.get(f"{measure}_error")
        look: dict[str, Any] = {"color": style.SKY, "error_kw": {"linewidth": 0.7}}
        ax.barh(names, rows[measure].fillna(0), xerr=errors, label=label, **look)
    if measure == "total":
        ax.barh(names, rows["first_order"], height=0.35, color=style.BLUE, label="First order")
    for end, marker in (("lowest", "<"), ("highest", ">")):
        if (filled := rows.get(f"{measure}_if_{end}")) is not None and filled.notna().any():
            ax.plot(filled, names, marker, color=style.RED, ms=3.5, label=f"Invalid sets {end}")
    ax.set_xlabel(_AXIS_LABELS[measure])


def ranking_figure(finding: Finding) -> Figure:
    table, measure = finding.tables["indices"], MEASURES[finding.options["design"]][1]
    # A few invalid sets may be too few for any index.
    table = table[(table["output"] != INVALID) | table[measure].notna()]
    groups = list(table.groupby("output", sort=False))[:_MOST_PANELS]
    bars = min(len(groups[0][1]), _MOST_BARS)
    figure, axes = panels(len(groups), height=0.9 + 0.15 * bars)
    for ax, (name, rows) in zip(axes, groups, strict=True):
        draw_ranking(ax, rows, measure)
        ax.set_title("Whether a set is invalid" if name == INVALID else str(name))
    legend(figure)
    return figure


def response_figure(finding: Finding) -> Figure:
    rows = finding.tables["responses"]
    outputs = rows["output"].unique()
    pairs = list(rows.groupby(["output", "factor"], sort=False))
    if len(pairs) > _MOST_PANELS:
        leaders = rows.groupby("output")["factor"].unique().str[:3]
        pairs = [(key, own) for key, own in pairs if key[1] in leaders[key[0]]][:_MOST_PANELS]
    columns = 2 if len(pairs) in (2, 4, 2 * len(outputs)) else 3
    figure, axes = plain_panels(len(pairs), columns, 1.4)
    for ax, ((output, factor), own) in zip(axes, pairs, strict=True):
        x = own["value"]
        if (own["q95"] > own["q05"]).any():
            look: dict[str, Any] = {"color": style.BLUE, "alpha": 0.2, "linewidth": 0}
            ax.fill_between(x, own["q05"], own["q95"], label="90% of valid sets", **look)
        ax.plot(x, own["q50"], "o-", color=style.BLUE, ms=2.5, label="Median of valid sets")
        ax.set(xlabel=factor, ylabel=output)
        if own["invalid_share"].max() > 0.005:
            on_panel = ax.get_xaxis_transform()
            label = "Invalid share (the panel's height is 100%)"
            ax.plot(x, own["invalid_share"], "x:", color=style.RED, transform=on_panel, label=label)
    legend(figure)
    return figure


def surface_figure(finding: Finding) -> Figure:
    table = finding.tables["surface"]
    x, y, *outputs = table.columns[: 2 + _MOST_PANELS]
    figure, axes = panels(len(outputs))
    for ax, name in zip(axes, outputs, strict=True):
        grid = table.pivot(index=y, columns=x, values=name)
        figure.colorbar(ax.pcolormesh(grid.columns, grid.index, grid.to_numpy()), ax=ax)
        ax.set(title=name, xlabel=x, ylabel=y, facecolor="0.85")
    return figure


def refits_figure(finding: Finding) -> Figure:
    groups = list(finding.tables["intervals"].groupby("output", sort=False))[:_MOST_PANELS]
    count = len(groups[0][1])
    figure, axes = panels(len(groups), 3, 0.9 + 0.2 * min(count, 40), sharey=True)
    for ax, (name, own) in zip(axes, groups, strict=True):
        at, bad = -np.arange(count), ~own["converged"].to_numpy()
        ax.hlines(at, own["q025"], own["q975"], color=style.SKY, label="95% interval")
        ax.plot(own["q50"], at, "o", color=style.BLUE, ms=4, label="Median")
        if bad.any():
            ax.plot(own["q50"][bad], at[bad], "x", color=style.RED, ms=9, label="Not converged")
        ax.set(title=name, ylim=(0.5 - count, 0.5))
        ax.set_yticks(*((at, own["refit"]) if count <= 40 else ([],)))
    legend(figure)
    return figure


def sweep_section(finding: Finding) -> Section:
    summary = f"{finding.verdict} Result: {finding.grade}. To pass: {finding.threshold}."
    section, tables = Section(finding.title, [summary, *finding.notes]), finding.tables
    design = finding.options.get("design", "refit")
    charts = {
        "intervals": (refits_figure, "The results under each choice of settings."),
        "indices": (
            ranking_figure,
            "The factors that matter most, over the valid sets. Any red marks show the index had "
            "each invalid set given the lowest, or highest, valid value.",
        ),
        "surface": (surface_figure, "The outputs over the grid. Invalid sets are grey."),
        "responses": (response_figure, "The outputs against their leading factors."),
    }
    for name, (draw, caption) in charts.items():
        if len(tables.get(name, ())):
            section.add_chart(f"sweep_{design}_{name}", caption, draw, finding)
    sheets = {
        "refits": "The estimates of each refit.",
        "factors": "The factors and their ranges.",
        "indices": "The indices of every output and factor.",
    }
    for name, caption in sheets.items():
        if name in tables:
            section.add_sheet(caption, tables[name], len(tables[name]) > _MOST_BARS)
    return section

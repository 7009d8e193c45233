"""Figures of series over time, for one fit or several."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddecrab.advice.status import RATIOS, names_of, quantities
from ddecrab.inference.fit import Summary
from ddecrab.models.base import Model
from ddecrab.models.outputs import FOOTPRINT, YEAR_ROUND_FOOTPRINT, Key, Quantity
from ddecrab.reporting.figures import style
from ddecrab.reporting.figures.style import axis_label, band, legend, plain_panels


class Paths(NamedTuple):
    """The series of one run, with what is needed to draw them."""

    model: Model
    outputs: Mapping[str, Mapping[str, Summary]]
    described: Mapping[str, Quantity]
    names: Mapping[Key, str]

    @classmethod
    def of(cls, model: Model, outputs: Mapping[str, Mapping[str, Summary]]) -> Self:
        described = quantities(model)
        for area in model.about.areas:
            year_round, name = (
                x._replace(area=area).name for x in (YEAR_ROUND_FOOTPRINT, FOOTPRINT)
            )
            if year_round in described and year_round not in outputs["series"]:  # an older fit
                label, figure = f"Footprint in {area}, by fortnight", described[year_round].figure
                described[name] = replace(described[name], label=label, figure=figure)
        return cls(model, outputs, described, names_of(model))

    @property
    def comparable_footprint(self) -> tuple[str, str]:
        """The series to set beside runs whose seasons fall at other times, and when it holds."""
        if "footprint_year_round" in self.outputs["series"]:
            return "footprint_year_round", "year-round"
        return "footprint", "at one time of year"

    def finest(self, name: str) -> tuple[np.ndarray, Summary]:
        if name in self.outputs["within_year"]:
            return self.model.about.fortnights, self.outputs["within_year"][name]
        return self.yearly(name)

    def yearly(self, name: str) -> tuple[np.ndarray, Summary]:
        return self.model.about.times, self.outputs["series"][name]


def _draw(ax: Axes, paths: Paths, name: str, label: str) -> None:
    """Draw a series, with its unfished twin and its surveys where the run has them."""
    quantity = paths.described[name]
    scale, unit = style.shown_unit(quantity.unit)

    def scaled(summary: Summary) -> dict[str, np.ndarray]:
        return {field: scale * values for field, values in summary._asdict().items()}

    times, summary = paths.finest(name)
    if f"unfished_{name}" in paths.outputs["series"]:
        unfished = paths.finest(f"unfished_{name}")[1]
        if not np.allclose(unfished.q50, summary.q50):
            band(ax, times, scaled(unfished), "Without fishing", style.ORANGE, "--")
    band(ax, times, scaled(summary), label)
    if surveys := paths.outputs["details"].get(f"surveyed_{name}"):
        about = paths.described[f"surveyed_{name}"]
        dates, values = about.axes["time"], scale * surveys.q50
        ax.plot(dates, values, "o", color=style.GREY, ms=3.5, label=about.label)
    ax.set(title=quantity.label, xlabel="Year", ylabel=unit)
    if quantity.positive or not unit:  # errors are shown whole
        _keep_in_view(ax, scale * summary.q50, quantity.positive)


def _keep_in_view(ax: Axes, medians: np.ndarray, from_zero: bool) -> None:
    """Cut off intervals so wide that they would flatten the lines."""
    drawn = np.concatenate([medians, *(line.get_ydata() for line in ax.lines)])
    drawn = drawn[np.isfinite(drawn)]
    low, high = ax.get_ylim()
    if drawn.size and drawn.max() > 0:
        reach = 3 * drawn.max() if from_zero else max(3 * drawn.max(), 1)  # a share may be near 0
        high = min(high, reach)
        low = min(0, 1.1 * drawn.min()) if from_zero else max(low, drawn.min() - reach)
    ax.set_ylim(low, high)


def series_figure(
    paths: Paths, names: Sequence[str], label: str, errors: Mapping[str, pd.DataFrame] = {}
) -> Figure:
    """Draw a panel for each series, within the year if it can be, with ``surveyed_errors``."""
    figure, axes = plain_panels(len(names), height=2.4 if len(names) == 1 else 1.7)
    for ax, name in zip(axes, names, strict=True):
        _draw(ax, paths, name, label)
        if name in errors:
            scale = style.shown_unit(paths.described[name].unit)[0]
            times = paths.described[f"surveyed_{name}"].axes["time"]
            style.draw_errors(ax, times, errors[name], scale)
    legend(figure, columns=3 if errors.keys() & set(names) else 4)
    return figure


def catch_figure(paths: Paths) -> Figure:
    """Draw the catch by year, against MSY if there is one."""
    figure, (ax,) = plain_panels(1, height=1.8)
    catch, years = paths.outputs["series"]["catch_kt"], paths.model.years
    described, edges = paths.described["catch_kt"], np.append(years, years[-1] + 1) - 0.5
    ax.stairs(catch.q50, edges, fill=True, color=style.SKY, zorder=1.5)
    ax.set(title=described.label, xlabel="Year", ylabel=described.unit)
    if msy := paths.outputs["advice"].get("msy_kt"):
        ends = {name: np.repeat(x, 2) for name, x in msy._asdict().items()}
        band(ax, years[[0, -1]] + [-0.5, 0.5], ends, "MSY, with its 95% interval", style.GREY, "--")
    _keep_in_view(ax, catch.q50, True)
    legend(figure)
    return figure


def ratios_figure(paths: Paths) -> Figure:
    """Draw biomass and fishing over their levels at MSY."""
    figure, axes = plain_panels(2, height=2.0)
    for ax, name in zip(axes, RATIOS, strict=True):
        ax.axhline(1, color=style.GREY, linestyle="--", linewidth=0.9, label="The level at MSY")
        _draw(ax, paths, name, "Median and 95% interval")
    legend(figure)
    return figure


def production_figure(paths: Paths) -> Figure:
    """Draw the production curve, and the path of the catches across it."""
    figure, (ax,) = plain_panels(1, height=2.4)
    series, curve = paths.outputs["series"], paths.outputs["details"]["production_kt"]
    described = paths.described["production_kt"]
    band(ax, described.axes["over_k"], curve._asdict(), "Surplus production")
    xs, ys = series["biomass_over_k"].q50, series["catch_kt"].q50
    ax.plot(xs, ys, "o-", color=style.GREY, ms=2.5, linewidth=0.8, label="Yearly catches")
    mark_ends(ax, paths.model, xs, ys)
    ax.set(xlabel="Biomass over K", ylabel=f"{described.unit} a year", xlim=(0, None))
    _keep_in_view(ax, curve.q50, True)
    legend(figure)
    return figure


def mark_ends(ax: Axes, model: Model, xs: np.ndarray, ys: np.ndarray) -> None:
    ax.plot(xs[0], ys[0], "s", color="white", mec="black", ms=7, label=str(model.years[0]))
    ax.plot(xs[-1], ys[-1], "D", color=style.YELLOW, mec="black", ms=7, label=str(model.last_year))


def footprint_figure(paths: Paths, label: str) -> Figure:
    """Draw the footprint, with its yearly values marked if it is known within the year."""
    figure, (ax,) = plain_panels(1, height=2.2)
    _draw(ax, paths, "footprint", label)
    times, yearly = paths.yearly("footprint")
    if paths.outputs["within_year"]:
        ax.plot(times, yearly.q50, "o", color=style.GREY, ms=3.5, label="Yearly value")
    ax.set_ylim(np.nanmin(yearly.q50, initial=0), np.nanmax(yearly.q50, initial=1))
    legend(figure)
    return figure


def mortality_figure(paths: Paths, label: str) -> Figure:
    """Draw fishing mortality by year and, if known, by fortnight."""
    curves = {"Fishing mortality": paths.yearly("fishing_mortality")}
    if "harvest_rate" in paths.outputs["series"]:
        share = {"Catch over biomass, as in F_MSY": paths.yearly("harvest_rate")}
        curves = share | {"As an instantaneous rate": curves["Fishing mortality"]}
    if paths.outputs["within_year"]:
        curves["Its rate in each fortnight"] = paths.finest("fishing_mortality")
    figure, axes = plain_panels(len(curves))
    for ax, (title, (times, summary)) in zip(axes, curves.items(), strict=True):
        band(ax, times, summary._asdict(), label)
        ax.set(title=title, xlabel="Year", ylabel="per year")
        _keep_in_view(ax, summary.q50, True)
    legend(figure)
    return figure


def comparison_figure(runs: Mapping[str, Paths], name: str) -> Figure:
    """Draw one yearly series of several runs together."""
    quantity = next(iter(runs.values())).described[name]
    label = "Biomass" if name == "biomass_kt" else quantity.label
    units = {run: paths.described[name].unit for run, paths in runs.items()}
    if len(set(units.values())) > 1:
        return _together({axis_label(x, units[x]): runs[x].yearly(name) for x in runs}, label)
    return _together({x: runs[x].yearly(name) for x in runs}, axis_label(label, quantity.unit))


def footprints_figure(runs: Mapping[str, Paths]) -> Figure:
    """Draw the year-round footprints of several runs. One that lacks it says so in the legend."""
    curves = {}
    for run, paths in runs.items():
        name, when = paths.comparable_footprint
        curves[f"{run}: {when}"] = paths.yearly(name)
    return _together(curves, "Fisheries footprint (1 − B/B₀)")


def _together(curves: Mapping[str, tuple[np.ndarray, Summary]], ylabel: str) -> Figure:
    figure, (ax,) = plain_panels(1, height=2.8)
    for (label, (times, summary)), colour, dash in zip(
        curves.items(), cycle(style.LINE_COLOURS), cycle(style.DASHES)
    ):
        band(ax, times, summary._asdict(), label, colour, dash)
    ax.set(xlabel="Year", ylabel=ylabel)
    _keep_in_view(ax, summary.q50, True)
    legend(figure, columns=2)
    return figure


def side_by_side(runs: Mapping[str, Paths], name: str) -> Figure:
    """Draw one series in a panel for each run, each on its own scale."""
    figure, axes = plain_panels(len(runs), 2)
    for ax, (label, paths) in zip(axes, runs.items(), strict=True):
        _draw(ax, paths, name, "As fished")
        quantity = paths.described[name]
        ax.set(title=label, ylabel=axis_label(quantity.label, quantity.unit))
    legend(figure)
    return figure

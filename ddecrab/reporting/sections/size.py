"""The report's sections on size structure, the same for every size-structured model."""

import math
import textwrap
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddecrab.checks.one_step import fit_samples
from ddecrab.inference.fit import Fit, Summary
from ddecrab.models.outputs import flat
from ddecrab.models.protocols import Tiered
from ddecrab.models.size.grid import SizeGrid
from ddecrab.reporting.figures.compositions import WIDTH_LABEL, composition_section
from ddecrab.reporting.figures.style import (
    DASHES,
    LINE_COLOURS,
    Margins,
    band,
    label_sides,
    spaced_panels,
)
from ddecrab.reporting.page.pieces import Section

_SIZE = "Carapace size"  # its width in snow and Tanner crab, and its length in king crab
_MOST_ERAS = 4  # a curve that changes more often is drawn as a bundle of years
_MOST_CURVES = 6  # in one panel
_RARE = 1e-4  # growth is not drawn for sizes that hold a smaller share of immature crab
_CURVE_HEIGHT = 2.5  # inches
_CURVES_CAPTION = (
    "Bands are 95% intervals. Where a curve changes from year to year, thin lines are the years "
    "and the thick one is their mean."
)


class _Curve(NamedTuple):
    label: str
    summary: Summary  # by [size], or by [year, size]
    years: np.ndarray | None = None


def size_sections(fit: Fit) -> list[Section]:
    """Return the sections on compositions, numbers at size and processes; none for other models."""
    model = fit.model
    if not isinstance(model, Tiered):
        return []
    details = fit.outputs["details"]
    edges_mm = SizeGrid.from_midpoints(model.frame.sizes_mm).edges_mm
    samples, curves = fit_samples(fit), _curves(model, details)
    event = (
        "of a moult" if "moulting" in details else "that the moult to a size is the terminal one"
    )
    section = Section("Size structure")
    caption = (
        "Estimated numbers in each size class at the time of the survey. Each panel has its own "
        "square-root scale. Year classes show as bands that rise to the right."
    )
    numbers = details["numbers"].estimate
    section.add_chart("numbers_at_size", caption, _numbers, model, numbers, edges_mm)
    if curves:
        caption = f"Selectivity and retention at size. {_CURVES_CAPTION}"
        section.add_chart(
            "selectivity", caption, _selectivity, curves, np.asarray(model.frame.sizes_mm)
        )
    caption = (
        f"Left: the probability {event}. Right: mean growth at a moult, which falls off where crab "
        f"would outgrow the last size class. {_CURVES_CAPTION}"
    )
    section.add_chart("moult", caption, _moult, model, details)
    return [composition_section(samples, edges_mm), section] if samples else [section]


def _curves(model: Tiered, details: dict[str, Summary]) -> dict[str, list[_Curve]]:
    """Group the model's own curves by the figure that they name."""
    groups: dict[str, list[_Curve]] = {}
    for name, quantity in flat(model.about.quantities).items():
        if name in details and quantity.figure and "size" in quantity.axes:
            curve = _Curve(quantity.label, details[name])
            if "year" in quantity.axes:
                curve = _known_years(model, curve, np.asarray(quantity.axes["year"]))
            groups.setdefault(quantity.figure, []).append(curve)
    panels = {}
    for title, curves in groups.items():
        for first in range(0, len(curves), _MOST_CURVES):
            part = f", part {first // _MOST_CURVES + 1}" if len(curves) > _MOST_CURVES else ""
            panels[title + part] = curves[first : first + _MOST_CURVES]
    return panels


def _known_years(model: Tiered, curve: _Curve, years: np.ndarray) -> _Curve:
    """Drop the padding of a peel."""
    known = years <= model.last_year + max(years[-1] - model.years[-1], 0)
    return _Curve(curve.label, _part(curve.summary, known), years[known])


def _part(summary: Summary, index: Any) -> Summary:
    return Summary(*(values[index] for values in summary))


def _numbers(model: Tiered, millions: np.ndarray, edges_mm: np.ndarray) -> Figure:
    sexes, states, first = model.layout.sexes, model.layout.states, model.years[0]
    year_edges = np.arange(first, model.last_year + 3) - 0.5
    margins = Margins(right=0.9, top=0.3, across=1.0, down=0.35)
    figure, axes = spaced_panels(
        len(states) * len(sexes), 2, 2.3, margins, sharex=True, sharey=True
    )
    for ax, (sex, stage) in zip(axes, np.ndindex(len(sexes), len(states)), strict=True):
        at_size = millions[: len(year_edges) - 1, sex, stage].T
        scale = PowerNorm(0.5, vmin=0)
        mesh = ax.pcolormesh(year_edges, edges_mm, at_size, cmap="viridis", norm=scale)
        box = ax.get_position()
        side = figure.add_axes((box.x1 + 0.008, box.y0, 0.012, box.height))
        label = (model.about.numbers_unit or "numbers").capitalize()
        figure.colorbar(mesh, cax=side, label=label, ticks=MaxNLocator(4))
        ax.set_title(f"{states[stage]} {sexes[sex]}s".strip().capitalize(), y=1)
    axes[0].xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    label_sides(figure, "Year", WIDTH_LABEL)
    return figure


def _selectivity(groups: dict[str, list[_Curve]], sizes_mm: np.ndarray) -> Figure:
    figure, axes = _curve_panels(list(groups.values()))
    for ax, (title, curves) in zip(axes, groups.items(), strict=True):
        _draw_curves(ax, sizes_mm, curves)
        top = max(1.0, *(np.nanmax(curve.summary.q50) for curve in curves))
        ax.set(xlabel=WIDTH_LABEL, ylabel="Proportion", ylim=(0, 1.05 * top))
        _title_and_legend(ax, title)
    return figure


def _moult(model: Tiered, details: dict[str, Summary]) -> Figure:
    z, sexes = np.asarray(model.frame.sizes_mm), list(enumerate(model.layout.sexes))
    ogives, increments, is_terminal = [], [], "maturation" in details
    growing = [not state.startswith("mature") for state in model.layout.states]
    for index, sex in sexes:
        label = f"{sex.capitalize()}s"
        ogive = _Curve(
            label, _part(details["maturation" if is_terminal else "moulting"], np.s_[:, index])
        )
        ogives.append(_known_years(model, ogive, model.years))
        immature = details["numbers"].estimate[:, index, growing].sum(axis=(0, 1))
        before_mm = np.where(_common_sizes(immature), z, np.nan)
        after = _part(details["growth"], index)
        increments.append(_Curve(label, Summary(*(mm - before_mm for mm in after))))

    figure, (terminal, growth) = _curve_panels([ogives, increments + increments])
    _draw_curves(terminal, z, ogives)
    _draw_curves(growth, z, increments)
    for (_, sex), colour, marker in zip(sexes, LINE_COLOURS, "o^", strict=False):
        measured = model.stock.rows("growth", sex=sex)
        if len(measured):
            points = measured["premoult_mm"], measured["increment_mm"]
            growth.plot(*points, marker, c=colour, ms=3, label=f"{sex.capitalize()}s, measured")
    terminal.set(
        xlabel=f"{_SIZE} {'after' if is_terminal else 'before'} the moult (mm)",
        ylabel="Probability",
        ylim=(0, 1.05),
    )
    growth.set(xlabel=f"{_SIZE} before the moult (mm)", ylabel="Increment (mm)")
    growth.set_ylim(bottom=0)
    _title_and_legend(terminal, "Terminal moult" if is_terminal else "Moult")
    _title_and_legend(growth, "Growth")
    return figure


def _common_sizes(numbers: np.ndarray) -> np.ndarray:
    """Mark the size classes up to the first beyond the mode that holds hardly any crab."""
    is_rare = (numbers < _RARE * numbers.sum()) & (np.arange(len(numbers)) > numbers.argmax())
    return np.cumsum(is_rare) == 0


def _curve_panels(groups: list[list[_Curve]]) -> tuple[Figure, list[Axes]]:
    """Return a panel for each group of curves, with room below for its legend."""
    eras = [[len(_eras(curve)) for curve in curves] for curves in groups]
    entries = max(sum(count if count <= _MOST_ERAS else 1 for count in group) for group in eras)
    columns = 3 if len(groups) in (3, 5, 6) else 2
    below = 0.65 + 0.17 * (entries if columns == 3 else math.ceil(entries / 2))
    margins = Margins(left=0.65, top=0.45, bottom=below, across=0.65, down=below + 0.45)
    return spaced_panels(len(groups), columns, _CURVE_HEIGHT, margins)


def _draw_curves(ax: Axes, sizes_mm: np.ndarray, curves: list[_Curve]) -> None:
    """Give each curve a colour. Dashes tell its eras apart, and neighbouring curves too."""
    for number, (curve, colour) in enumerate(zip(curves, cycle(LINE_COLOURS))):
        eras = _eras(curve)
        if len(eras) > _MOST_ERAS:
            yearly = curve.summary.q50
            gaps = np.full((len(yearly), 1), np.nan)  # one broken line draws faster than many
            x, y = np.tile(np.append(sizes_mm, np.nan), len(yearly)), np.hstack([yearly, gaps])
            ax.plot(x, y.ravel(), color=colour, linewidth=0.6, alpha=0.4)
            label = f"{curve.label}, mean of years"
            dash = DASHES[number % len(DASHES)]
            ax.plot(sizes_mm, yearly.mean(axis=0), color=colour, ls=dash, lw=2.2, label=label)
            continue
        for era, (label, summary) in enumerate(eras):
            dash = DASHES[(number + era) % len(DASHES)]
            band(ax, sizes_mm, summary._asdict(), label, colour, dash)


def _eras(curve: _Curve) -> list[tuple[str, Summary]]:
    """Split a curve into the runs of years over which it stays the same."""
    if curve.years is None:
        return [(curve.label, curve.summary)]
    values, years = curve.summary.q50, curve.years
    same = np.isclose(values[1:], values[:-1], rtol=1e-9, equal_nan=True).all(axis=1)
    starts = np.flatnonzero(np.append(True, ~same))
    if len(starts) == 1:
        return [(curve.label, _part(curve.summary, 0))]
    ends = np.append(starts[1:], len(years)) - 1
    spans = [
        f"{years[start]}" + (f"–{years[end]}" if end > start else "")
        for start, end in zip(starts, ends, strict=True)
    ]
    return [
        (f"{curve.label}, {span}", _part(curve.summary, start))
        for span, start in zip(spans, starts, strict=True)
    ]


def _title_and_legend(ax: Axes, title: str) -> None:
    is_narrow = ax.get_position().width < 1 / 3
    ax.set_title(textwrap.fill(title, 34 if is_narrow else 54), y=1)
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(-0.03, -0.45 / _CURVE_HEIGHT),
        ncols=1 if is_narrow else 2,
        fontsize="small",
        columnspacing=1.0,
    )

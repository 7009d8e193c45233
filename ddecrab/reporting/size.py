"""The report's sections on size structure, the same for every size-structured model."""

from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddecrab.inference.fit import Fit, Summary
from ddecrab.models.size.grid import STAGES, SizeGrid
from ddecrab.models.size.model import SizeModel
from ddecrab.reporting.compositions import WIDTH_LABEL, Sample, composition_section
from ddecrab.reporting.page import Chart, Section
from ddecrab.reporting.style import COLOURS, DASHES, band, panels

_MOST_ERAS = 4  # a curve that changes more often is drawn as a bundle of years
_LINE_COLOURS = COLOURS[:-1]  # yellow lines do not show on white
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
    if not isinstance(model, SizeModel):
        return []
    details = fit.outputs["details"]
    edges_mm = SizeGrid.from_midpoints(model.frame.sizes_mm).edges_mm
    samples, curves = _samples(model, details), _curves(model, details)
    charts = [
        Chart(
            "numbers_at_size",
            "Estimated numbers in each size class at the time of the survey. Each panel has its "
            "own square-root scale. Year classes show as bands that rise to the right.",
            lambda: _numbers(model, details["numbers"].estimate, edges_mm),
        ),
        Chart(
            "selectivity",
            f"Selectivity and retention at size. {_CURVES_CAPTION}",
            lambda: _selectivity(curves, model.frame.sizes_mm),
        ),
        Chart(
            "moult",
            "Left: the probability that the moult to a size is the terminal one. Right: mean "
            "growth at a moult, which falls off where crab would outgrow the last size class. "
            f"{_CURVES_CAPTION}",
            lambda: _moult(model, details),
        ),
    ]
    drawn = [chart for chart in charts if curves or chart.name != "selectivity"]
    fits = [composition_section(samples, edges_mm)] if samples else []
    return [*fits, Section("Size structure", list(drawn))]


def _samples(model: SizeModel, details: dict[str, Summary]) -> list[Sample]:
    samples = []
    for name, given in model.observed_compositions().items():
        years, observed, size = map(np.asarray, (given.years, given.observed, given.sample_size))
        if (used := size > 0).any():
            predicted = details[f"composition_{name}"].estimate[used]
            samples.append(Sample(given.label, years[used], observed[used], predicted, size[used]))
    return samples


def _curves(model: SizeModel, details: dict[str, Summary]) -> dict[str, list[_Curve]]:
    """Group the model's own curves by the figure that they name."""
    groups: dict[str, list[_Curve]] = {}
    for name, quantity in model.quantities.items():
        if name in details and quantity.figure and "size" in quantity.axes:
            curve = _Curve(quantity.label, details[name])
            if "year" in quantity.axes:
                curve = _known_years(model, curve, np.asarray(quantity.axes["year"]))
            groups.setdefault(quantity.figure, []).append(curve)
    return groups


def _known_years(model: SizeModel, curve: _Curve, years: np.ndarray) -> _Curve:
    """Drop the padding of a peel."""
    known = years <= model.last_year + max(years[-1] - model.years[-1], 0)
    return _Curve(curve.label, _part(curve.summary, known), years[known])


def _part(summary: Summary, index: object) -> Summary:
    return Summary(*(values[index] for values in summary))


def _numbers(model: SizeModel, millions: np.ndarray, edges_mm: np.ndarray) -> Figure:
    sexes, first = model.layout.sexes, model.years[0]
    year_edges = np.arange(first, model.last_year + 3) - 0.5
    figure, axes = panels(2 * len(sexes), columns=2, sharex=True, sharey=True)
    for ax, (sex, stage) in zip(axes, np.ndindex(len(sexes), 2), strict=True):
        at_size = millions[: len(year_edges) - 1, sex, stage].T
        scale = PowerNorm(0.5, vmin=0)
        mesh = ax.pcolormesh(year_edges, edges_mm, at_size, cmap="viridis", norm=scale)
        figure.colorbar(mesh, ax=ax, label="Millions", ticks=MaxNLocator(4), pad=0.02)
        ax.set_title(f"{STAGES[stage].capitalize()} {sexes[sex]}s")
    axes[0].xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    figure.supxlabel("Year", fontsize="medium")
    figure.supylabel(WIDTH_LABEL, fontsize="medium")
    return figure


def _selectivity(groups: dict[str, list[_Curve]], sizes_mm: np.ndarray) -> Figure:
    figure, axes = panels(len(groups), columns=2 if len(groups) in (2, 4) else 3, height=3.4)
    for ax, (title, curves) in zip(axes, groups.items(), strict=True):
        _draw_curves(ax, sizes_mm, curves)
        top = max(1.0, *(np.nanmax(curve.summary.q50) for curve in curves))
        ax.set(title=title, xlabel=WIDTH_LABEL, ylabel="Proportion", ylim=(0, 1.05 * top))
        _legend_below(ax, columns=4 if len(groups) == 1 else 2)
    return figure


def _moult(model: SizeModel, details: dict[str, Summary]) -> Figure:
    figure, (terminal, growth) = panels(2, height=3.2)
    z, sexes = model.frame.sizes_mm, list(enumerate(model.layout.sexes))
    ogives, increments = [], []
    for (index, sex), colour in zip(sexes, _LINE_COLOURS, strict=False):
        label = f"{sex.capitalize()}s"
        ogive = _Curve(label, _part(details["maturation"], np.s_[:, index]))
        ogives.append(_known_years(model, ogive, model.years))
        after = _part(details["growth"], index)
        increment = Summary(*(values - z for values in after))._replace(sd=after.sd)
        increments.append(_Curve(label, increment))
        measured = model.stock.rows("growth", sex=sex)
        if len(measured):
            before_mm, grown_mm = measured["premoult_mm"], measured["increment_mm"]
            marker = "o^"[index % 2]
            growth.plot(before_mm, grown_mm, marker, c=colour, ms=3, label=f"{label}, measured")
    _draw_curves(terminal, z, ogives)
    _draw_curves(growth, z, increments)
    terminal.set(title="Terminal moult", ylabel="Probability", ylim=(0, 1.05))
    terminal.set_xlabel("Carapace width after the moult (mm)")
    growth.set(title="Growth", ylabel="Increment (mm)", ylim=(0, None))
    growth.set_xlabel("Carapace width before the moult (mm)")
    for ax in (terminal, growth):
        _legend_below(ax, columns=2)
    return figure


def _draw_curves(ax: Axes, sizes_mm: np.ndarray, curves: list[_Curve]) -> None:
    """Give each curve a colour. Dashes tell its eras apart, and neighbouring curves too."""
    for number, (curve, colour) in enumerate(zip(curves, cycle(_LINE_COLOURS))):
        eras = _eras(curve)
        if len(eras) > _MOST_ERAS:
            yearly = curve.summary.q50
            gaps = np.full((len(yearly), 1), np.nan)  # one broken line draws faster than many
            x, y = np.tile(np.append(sizes_mm, np.nan), len(yearly)), np.hstack([yearly, gaps])
            ax.plot(x, y.ravel(), color=colour, linewidth=0.6, alpha=0.4)
            label = f"{curve.label}, mean of years"
            ax.plot(sizes_mm, yearly.mean(axis=0), color=colour, linewidth=2.2, label=label)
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


def _legend_below(ax: Axes, columns: int) -> None:
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.2),
        ncols=columns,
        fontsize="small",
        columnspacing=1.0,
    )

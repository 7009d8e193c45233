"""How well a size-structured model fits its size compositions."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddecrab.checks.size_samples import Sample
from ddecrab.reporting.figures.quantiles import CAPTION, quantile_figure
from ddecrab.reporting.figures.style import BLUE, RED, Margins, label_sides, legend, spaced_panels
from ddecrab.reporting.page.pieces import Section

WIDTH_LABEL = "Carapace size (mm)"
_OBSERVED = "#BBBBBB"
_RESIDUAL_LIMIT = 3.0
_RIDGE_HEIGHT = 1.7  # in years, of a tall peak
_SMALLEST_SHARE = 1e-3
_MARGINS = Margins(top=0.85, down=0.85)  # for a title of three lines


def _title(sample: Sample) -> str:
    return textwrap.fill(sample.label, 20, max_lines=3, placeholder="…")


def composition_section(samples: list[Sample], edges_mm: np.ndarray) -> Section:
    """Return the fits over all years and in each, their residuals, and a table of weights."""
    yearly = [sample for sample in samples if len(sample.years) > 1]
    section = Section("Size compositions")
    caption = (
        "Observed and fitted proportions at size, averaged over years with sample sizes as "
        "weights. Panels that are parts of one sample sum to 1 together."
    )
    section.add_chart("size_fits", caption, _pooled, samples, edges_mm)
    if yearly:
        caption = (
            "Observed and fitted proportions at size in each year. All years of a panel share one "
            "scale."
        )
        section.add_chart("size_fits_by_year", caption, _ridges, yearly, edges_mm)
        caption = (
            "One-step-ahead residuals of the counts at size, at the sample sizes of the fit. Red "
            "means more crab than the model expects, given the smaller classes, and blue fewer. "
            "Areas are in proportion to the residuals. Stripes and patches point to a process that "
            "the model lacks."
        )
        section.add_chart("size_residuals", caption, _residuals, yearly, edges_mm)
        section.add_chart("size_quantiles", CAPTION, _quantiles, samples)
    caption = (
        "Sample sizes as weighted in the fit, and as the misfit implies (harmonic mean, after "
        "McAllister and Ianelli). Where the second is the smaller, the sample has too much weight. "
        "Francis's weight is the factor on the first that the scatter of mean size implies. The "
        "fit does not apply it."
    )
    section.add_sheet(caption, _weights(samples, (edges_mm[1:] + edges_mm[:-1]) / 2))
    return section


def _weights(samples: list[Sample], sizes_mm: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Sample": [sample.label for sample in samples],
            "Years": [len(sample.years) for sample in samples],
            "Mean sample size": [sample.weighted_size.mean() for sample in samples],
            "Effective sample size": [sample.effective_size for sample in samples],
            "Francis weight": [sample.francis_weight(sizes_mm) for sample in samples],
        }
    )


def _quantiles(samples: list[Sample]) -> Figure:
    return quantile_figure({own.label: own.residuals.ravel() for own in samples})


def _columns(count: int) -> int:
    return 5 if count in (5, 9, 10) or count > 12 else 4


def _pooled(samples: list[Sample], edges_mm: np.ndarray) -> Figure:
    """Draw a tile for each sample. They share one Axes, since each more takes 50 ms to draw."""
    columns = min(_columns(len(samples)), len(samples))
    rows = -(-len(samples) // columns)
    figure, (ax,) = spaced_panels(1, 1, 1.7 * rows, Margins(left=0.3, top=0.3, bottom=0.3))
    ax.set_axis_off()
    ax.set(xlim=(0, columns), ylim=(-rows, 0))
    round_mm = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(edges_mm[0], edges_mm[-1])
    marks_mm = np.array([mm for mm in round_mm if edges_mm[0] <= mm <= edges_mm[-1]])
    across, marks_across = ((mm - edges_mm[0]) / np.ptp(edges_mm) for mm in (edges_mm, marks_mm))
    observed, fitted, frames = [], [], []
    for number, sample in enumerate(samples):
        left, bottom = number % columns + 0.2, -(number // columns) - 0.86
        right, top = left + 0.76, bottom + 0.6
        weights = sample.weighted_size / sample.weighted_size.sum()
        o, p = weights @ sample.observed, weights @ sample.predicted
        peak = max(o.max(), p.max())
        x, marks = left + (right - left) * across, left + (right - left) * marks_across
        o, p = (np.interp(shares, [0, peak], [bottom, top]) for shares in (o, p))
        observed.append(np.column_stack([np.repeat(x, 2), [bottom, *np.repeat(o, 2), bottom]]))
        fitted.append(np.column_stack([(x[1:] + x[:-1]) / 2, p]))
        frames.append([(left - 0.02, top), (left, top), (left, bottom), (right, bottom)])
        ax.text(left, top + 0.03, _title(sample), va="bottom")
        ax.text(left - 0.03, top, f"{peak:.2f}", ha="right", va="center", fontsize="small")
        for mark, mm in zip(marks, marks_mm, strict=True):
            frames.append([(mark, bottom), (mark, bottom - 0.02)])
            ax.text(mark, bottom - 0.04, f"{mm:g}", ha="center", va="top", fontsize="small")
    ax.add_collection(PolyCollection(observed, fc=_OBSERVED, label="Observed"))
    ax.add_collection(LineCollection(fitted, color=BLUE, label="Fitted"))
    ax.add_collection(LineCollection(frames, color="black", linewidth=0.8))
    legend(figure)
    label_sides(figure, WIDTH_LABEL, "Proportion, from 0")
    return figure


def _ridges(samples: list[Sample], edges_mm: np.ndarray) -> Figure:
    first, last = _span(samples)
    height = 0.4 + 0.14 * (last - first)
    figure, axes = spaced_panels(
        len(samples), _columns(len(samples)), height, _MARGINS, sharey=True
    )
    steps_mm, midpoints_mm = np.repeat(edges_mm, 2), (edges_mm[1:] + edges_mm[:-1]) / 2
    for ax, sample in zip(axes, samples, strict=True):
        scale = _RIDGE_HEIGHT / max(np.quantile(sample.observed.max(axis=1), 0.9), _SMALLEST_SHARE)
        bars = np.pad(np.repeat(sample.observed, 2, axis=1), ((0, 0), (1, 1)))
        observed = _polylines(steps_mm, sample.years[:, None] - scale * bars)
        fitted = _polylines(midpoints_mm, sample.years[:, None] - scale * sample.predicted)
        ax.add_collection(
            PolyCollection(observed, fc=_OBSERVED, ec="white", linewidth=0.5, label="Observed")
        )
        ax.add_collection(LineCollection(fitted, color=BLUE, linewidth=0.9, label="Fitted"))
        ax.set(xlim=edges_mm[[0, -1]], ylim=(last + 0.5, first - _RIDGE_HEIGHT - 0.5))
        ax.set_title(_title(sample), fontsize="medium", y=1)
    axes[0].yaxis.set_major_locator(MaxNLocator(9, steps=[1, 2, 5, 10], integer=True))
    legend(figure)
    label_sides(figure, WIDTH_LABEL, "Year")
    return figure


def _residuals(samples: list[Sample], edges_mm: np.ndarray) -> Figure:
    first, last = _span(samples)
    height, columns = max(2.4, 0.07 * (last - first)), _columns(len(samples))
    figure, axes = spaced_panels(len(samples), columns, height, _MARGINS, sharey=True)
    midpoints_mm = (edges_mm[1:] + edges_mm[:-1]) / 2
    cell = min(
        72 * height / (last - first + 1), 560 / min(columns, len(samples)) / len(midpoints_mm)
    )
    area = (1.5 * min(cell, 12)) ** 2 / _RESIDUAL_LIMIT  # in square points, of a residual of 1
    for ax, sample in zip(axes, samples, strict=True):
        sizes, years = np.meshgrid(midpoints_mm, sample.years)
        for sign, colour in ((1, RED), (-1, BLUE)):
            z = sign * sample.residuals
            ax.scatter(sizes[z > 0], years[z > 0], area * z[z > 0], colour, alpha=0.7, linewidths=0)
        ax.set(xlim=edges_mm[[0, -1]])
        ax.set_title(_title(sample), fontsize="medium", y=1)
    for z in (-_RESIDUAL_LIMIT, -1, 1, _RESIDUAL_LIMIT):
        colour = RED if z > 0 else BLUE
        axes[0].scatter(
            [], [], area * abs(z), colour, linewidths=0, label=f"{z:+g}".replace("-", "−")
        )
    axes[0].set_ylim(last + 1, first - 1)
    axes[0].yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    legend(figure)
    label_sides(figure, WIDTH_LABEL, "Year")
    return figure


def _span(samples: list[Sample]) -> tuple[int, int]:
    years = np.concatenate([sample.years for sample in samples])
    return int(years.min()), int(years.max())


def _polylines(x: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    return [np.column_stack([x, row]) for row in rows]

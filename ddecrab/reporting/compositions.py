"""How well a size-structured model fits its size compositions."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddecrab.reporting.margins import Margins, label_sides, spaced_panels
from ddecrab.reporting.page import Chart, Section, Sheet
from ddecrab.reporting.style import BLUE, legend

WIDTH_LABEL = "Carapace width (mm)"
_OBSERVED = "#BBBBBB"
_RESIDUAL_LIMIT = 3.0
_RIDGE_HEIGHT = 1.7  # in years, of a tall peak
_SMALLEST_SHARE = 1e-3  # or a stray crab in an all but empty class would look like a gross misfit


@dataclass(frozen=True, eq=False)
class Sample:
    """One series of compositions, over the years that have data. Proportions are [year, size]."""

    label: str
    years: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    sample_size: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """Pearson's: (o - p) / √(p (1 - p) / n)."""
        p = self.predicted.clip(_SMALLEST_SHARE, 1 - _SMALLEST_SHARE)
        return (self.observed - self.predicted) / np.sqrt(p * (1 - p) / self.sample_size[:, None])

    @property
    def effective_size(self) -> float:
        """The harmonic mean over years of Σ p (1 - p) / Σ (o - p)² (McAllister and Ianelli)."""
        o, p = self.observed, self.predicted
        inverse = np.mean(((o - p) ** 2).sum(axis=1) / (p * (1 - p)).sum(axis=1).clip(1e-300))
        return 1 / inverse if inverse > 0 else np.inf

    @property
    def title(self) -> str:
        return textwrap.fill(self.label, 20, max_lines=3, placeholder="…")


def composition_section(samples: list[Sample], edges_mm: np.ndarray) -> Section:
    """Return the fits over all years and in each, their residuals, and a table of weights."""
    yearly = [sample for sample in samples if len(sample.years) > 1]
    items: list[str | Chart | Sheet] = [
        Chart(
            "size_fits",
            "Observed and fitted proportions at size, averaged over years with sample sizes as "
            "weights. Panels that are parts of one sample sum to 1 together.",
            lambda: _pooled(samples, edges_mm),
        )
    ]
    if yearly:
        items += [
            Chart(
                "size_fits_by_year",
                "Observed and fitted proportions at size in each year. All years of a panel share "
                "one scale.",
                lambda: _ridges(yearly, edges_mm),
            ),
            Chart(
                "size_residuals",
                "Pearson residuals of the proportions at size, (observed − fitted) / sd, at the "
                "sample sizes of the fit and with the sd of a proportion of at least "
                f"{_SMALLEST_SHARE:g}. Red means more crab than the model expects, and grey no "
                "data. Stripes and patches point to a process that the model lacks.",
                lambda: _residuals(yearly, edges_mm),
            ),
        ]
    caption = (
        "Sample sizes as weighted in the fit, and as the misfit implies (harmonic mean, after "
        "McAllister and Ianelli). Where the second is the smaller, the sample has too much weight."
    )
    return Section("Size compositions", [*items, Sheet(caption, _weights(samples))])


def _weights(samples: list[Sample]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Sample": [sample.label for sample in samples],
            "Years": [len(sample.years) for sample in samples],
            "Mean sample size": [sample.sample_size.mean() for sample in samples],
            "Effective sample size": [sample.effective_size for sample in samples],
        }
    )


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
        weights = sample.sample_size / sample.sample_size.sum()
        o, p = weights @ sample.observed, weights @ sample.predicted
        peak = max(o.max(), p.max())
        x, marks = left + (right - left) * across, left + (right - left) * marks_across
        o, p = (np.interp(shares, [0, peak], [bottom, top]) for shares in (o, p))
        observed.append(np.column_stack([np.repeat(x, 2), [bottom, *np.repeat(o, 2), bottom]]))
        fitted.append(np.column_stack([(x[1:] + x[:-1]) / 2, p]))
        frames.append([(left - 0.02, top), (left, top), (left, bottom), (right, bottom)])
        ax.text(left, top + 0.03, sample.title, va="bottom")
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
        len(samples), _columns(len(samples)), height, Margins(), sharey=True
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
        ax.set_title(sample.title, fontsize="medium", y=1)
    axes[0].yaxis.set_major_locator(MaxNLocator(9, steps=[1, 2, 5, 10], integer=True))
    legend(figure)
    label_sides(figure, WIDTH_LABEL, "Year")
    return figure


def _residuals(samples: list[Sample], edges_mm: np.ndarray) -> Figure:
    first, last = _span(samples)
    margins = Margins(right=0.95, top=0.45)
    figure, axes = spaced_panels(len(samples), _columns(len(samples)), 2.4, margins, sharey=True)
    colours = colormaps["RdBu_r"].with_extremes(bad=_OBSERVED)
    for ax, sample in zip(axes, samples, strict=True):
        grid = np.full((last - first + 1, len(edges_mm) - 1), np.nan)
        grid[sample.years - first] = sample.residuals
        mesh = ax.pcolormesh(edges_mm, np.arange(first, last + 2) - 0.5, grid, cmap=colours)
        mesh.set_clim(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
        ax.set_title(sample.title, fontsize="medium", y=1)
    axes[0].set_ylim(last + 0.5, first - 0.5)
    axes[0].yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    side = figure.add_axes((0.92, 0.25, 0.015, 0.55))
    figure.colorbar(mesh, cax=side, label="Pearson residual", extend="both")
    label_sides(figure, WIDTH_LABEL, "Year")
    return figure


def _span(samples: list[Sample]) -> tuple[int, int]:
    years = np.concatenate([sample.years for sample in samples])
    return int(years.min()), int(years.max())


def _polylines(x: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    return [np.column_stack([x, row]) for row in rows]

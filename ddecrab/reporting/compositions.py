"""How well a size-structured model fits its size compositions."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddecrab.reporting.page import Chart, Section, Sheet
from ddecrab.reporting.style import BLUE, legend, panels

WIDTH_LABEL = "Carapace width (mm)"
_OBSERVED = "#BBBBBB"
_RESIDUAL_LIMIT = 3.0
_RIDGE_HEIGHT = 2.2  # in years, of a tall peak
_SMALLEST_SHARE = 1e-5  # keeps the residual of an all but empty class finite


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
        return textwrap.fill(self.label, 26)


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
                "sample sizes of the fit. Red means more crab than the model expects, and grey no "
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


def _finish(figure: Figure, y_label: str) -> Figure:
    figure.supxlabel(WIDTH_LABEL, fontsize="medium")
    figure.supylabel(y_label, fontsize="medium")
    return figure


def _pooled(samples: list[Sample], edges_mm: np.ndarray) -> Figure:
    figure, axes = panels(len(samples), _columns(len(samples)), height=1.7)
    midpoints_mm = (edges_mm[1:] + edges_mm[:-1]) / 2
    for ax, sample in zip(axes, samples, strict=True):
        weights = sample.sample_size / sample.sample_size.sum()
        ax.stairs(weights @ sample.observed, edges_mm, fill=True, color=_OBSERVED, label="Observed")
        ax.plot(midpoints_mm, weights @ sample.predicted, color=BLUE, label="Fitted")
        ax.set_title(sample.title, fontsize="medium", y=1)
        ax.yaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 5, 10]))
    legend(figure)
    return _finish(figure, "Proportion")


def _ridges(samples: list[Sample], edges_mm: np.ndarray) -> Figure:
    first, last = _span(samples)
    height = 1.0 + 0.14 * (last - first)
    figure, axes = panels(len(samples), _columns(len(samples)), height, sharey=True)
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
    return _finish(figure, "Year")


def _residuals(samples: list[Sample], edges_mm: np.ndarray) -> Figure:
    first, last = _span(samples)
    figure, axes = panels(len(samples), _columns(len(samples)), height=3.0, sharey=True)
    colours = colormaps["RdBu_r"].with_extremes(bad=_OBSERVED)
    for ax, sample in zip(axes, samples, strict=True):
        grid = np.full((last - first + 1, len(edges_mm) - 1), np.nan)
        grid[sample.years - first] = sample.residuals
        mesh = ax.pcolormesh(edges_mm, np.arange(first, last + 2) - 0.5, grid, cmap=colours)
        mesh.set_clim(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
        ax.set_title(sample.title, fontsize="medium", y=1)
    axes[0].set_ylim(last + 0.5, first - 0.5)
    axes[0].yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    figure.colorbar(mesh, ax=axes, label="Pearson residual", extend="both", aspect=30, pad=0.02)
    return _finish(figure, "Year")


def _span(samples: list[Sample]) -> tuple[int, int]:
    years = np.concatenate([sample.years for sample in samples])
    return int(years.min()), int(years.max())


def _polylines(x: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    return [np.column_stack([x, row]) for row in rows]

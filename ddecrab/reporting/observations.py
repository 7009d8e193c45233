"""Figures of the fit to indices and catches."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddecrab.inference.fit import Fit
from ddecrab.reporting import style
from ddecrab.reporting.margins import plain_panels
from ddecrab.reporting.style import band, legend


def fitted_rows(fit: Fit) -> pd.DataFrame:
    """Return the observations with their predictions and standardised residuals."""
    expected, sd = (fit.outputs["prediction"][name] for name in ("expected", "sd"))
    rows = fit.model.observations.assign(
        q025=expected.q025, q50=expected.q50, q975=expected.q975, sd=sd.q50
    )
    rows = rows[rows["value"].notna()]
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.where(
            rows["log_scale"], np.log(rows["value"] / rows["q50"]), rows["value"] - rows["q50"]
        )
        return rows.assign(residual=error / rows["sd"])


def _panel_per_series(
    rows: pd.DataFrame, height: float
) -> tuple[Figure, Iterator[tuple[Axes, pd.DataFrame]]]:
    groups = rows.groupby("series", sort=False)
    figure, axes = plain_panels(len(groups), 2 if len(groups) in (2, 4) else 3, height)
    for ax, (name, _) in zip(axes, groups, strict=True):
        ax.set(title=textwrap.fill(str(name), 32), xlabel="Year")
        ax.set_xlim(rows["time"].min() - 1, rows["time"].max() + 1)
    return figure, zip(axes, (group for _, group in groups), strict=True)


def fit_figure(rows: pd.DataFrame) -> Figure:
    """Draw each series with its sampling error, and what the model expects."""
    figure, pairs = _panel_per_series(rows, 1.6)
    for ax, own in pairs:
        scale, unit = style.shown_unit(own["unit"].iloc[0] or "relative")
        if scale * own["value"].max() >= 5e5:  # or the axis would put its exponent in the title
            scale, unit = scale / 1e6, f"{unit}, millions"
        value, reach = (
            scale * own["value"],
            1.96 * own["sd"].clip(upper=1.5 if own["log_scale"].all() else None),
        )
        low, high = (
            np.where(
                own["log_scale"],
                value * np.exp(sign * reach.clip(upper=3)),
                value + sign * scale * reach,
            )
            for sign in (-1, 1)
        )
        band(ax, own["time"], scale * own[["q025", "q50", "q975"]], "Model, with 95% interval")
        if len(own) < 3:  # too few for a line to show
            ax.plot(own["time"], scale * own["q50"], "_", color=style.BLUE, ms=12)
        ax.vlines(own["time"], low, high, color=style.GREY, linewidth=0.6)
        ax.plot(own["time"], value, "o", color=style.GREY, ms=3, label="Observed, with 95% error")
        top = max(value.max(), scale * own["q50"].max())
        ax.set(ylabel=unit, ylim=(0, min(ax.get_ylim()[1], 2 * top) or 1))
    legend(figure)
    return figure


def residual_figure(rows: pd.DataFrame) -> Figure:
    """Draw observed less expected, in standard deviations."""
    figure, pairs = _panel_per_series(rows, 1.0)
    for ax, own in pairs:
        ax.axhspan(
            -1.96, 1.96, color=style.BLUE, alpha=0.12, linewidth=0, label="Expected range, 95%"
        )
        ax.vlines(own["time"], 0, own["residual"], color=style.GREY, linewidth=0.8)
        ax.plot(own["time"], own["residual"], "o", color=style.GREY, ms=3, label="Residual")
        ax.set_ylabel("sd")
    legend(figure)
    return figure

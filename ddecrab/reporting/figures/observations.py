"""Figures of the fit to indices and catches, with their own errors apart from the model's."""

import textwrap
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddecrab.inference.fit import Fit
from ddecrab.models.base import Model, Values
from ddecrab.models.observation import interval, is_censored, residuals
from ddecrab.models.parameters.space import Params, Space
from ddecrab.models.relatives import changed
from ddecrab.reporting.figures import style
from ddecrab.reporting.figures.style import band, draw_errors, legend, plain_panels
from ddecrab.runtime.compiling import compiled

_ENDS = ["own_q025", "own_q975", "model_q025", "model_q975"]


def fitted_rows(fit: Fit) -> pd.DataFrame:
    """Return the observations with their predictions and standardised residuals."""
    expected, sd = (fit.outputs["prediction"][name] for name in ("expected", "sd"))
    rows = _with_errors(fit).assign(
        q025=expected.q025, q50=expected.q50, q975=expected.q975, sd=sd.q50
    )
    rows = rows[rows["value"].notna()]
    error = residuals(rows, rows["q50"].to_numpy(), rows["sd"].to_numpy())
    return rows.assign(residual=error / rows["sd"])


def _with_errors(fit: Fit) -> pd.DataFrame:
    rows = fit.model.observations
    low, high = interval(rows, fit.outputs["prediction"]["sd"].q50)
    return rows.assign(model_q025=low, model_q975=high)


def surveyed_errors(fit: Fit) -> dict[str, pd.DataFrame]:
    """Return the ends of the surveys' errors, in the unit of each series that shows surveys."""
    details, described = fit.outputs["details"], fit.model.about.quantities
    keys = [key for key in described if key.view == "surveyed" and key.name in details]
    if not keys:
        return {}
    rows, draws = _with_errors(fit), fit.estimate.draws
    middle = fit.estimate.point if draws is None else np.median(draws, axis=(0, 1))
    params: Any
    params, rows = Space.of(fit.model.parameters).unflatten(middle), rows[rows["kind"] == "index"]
    params |= {name: fit.outputs["parameters"][name].q50 for name in fit.model.about.formulas}
    slopes = _slopes(fit.model, params)
    reach = rows[_ENDS].sub(rows["value"], axis="index")
    ends = {}
    for key in keys:
        moves = reach.mul(np.asarray(slopes[key]), axis="index")
        ends[key._replace(view="").name] = moves.add(details[key.name].q50, axis="index")
    return ends


@compiled()
def _slopes(model: Model, params: Params) -> Values:
    """Return how far what each survey implies moves, for one unit of its index."""
    index = model.observed["surveys"]
    step = index.value + 1  # of the index's own size, so that no digits are lost
    raised = changed(model, observed={"surveys": replace(index, value=index.value + step)})
    before, after = model.details(params), raised.details(params)
    return {x: (after[x] - before[x]) / step for x in before if x.view == "surveyed"}


def _panel_per_series(
    rows: pd.DataFrame, height: float
) -> tuple[Figure, Iterator[tuple[Axes, pd.DataFrame]]]:
    groups = rows.groupby("series", sort=False)
    figure, axes = plain_panels(len(groups), height=height)
    for ax, (name, _) in zip(axes, groups, strict=True):
        ax.set(title=textwrap.fill(str(name), 32), xlabel="Year")
        ax.set_xlim(rows["time"].min() - 1, rows["time"].max() + 1)
    return figure, zip(axes, (group for _, group in groups), strict=True)


def _draw_points(
    ax: Axes, rows: pd.DataFrame, y: pd.Series, label: str, y_of_zeros: pd.Series, zero_label: str
) -> None:
    """Draw a dot for each row, but a hollow triangle for a zero under its limit of detection."""
    time, is_zero = rows["time"], is_censored(rows)
    ax.plot(time[~is_zero], y[~is_zero], "o", color=style.GREY, ms=3, label=label)
    if is_zero.any():
        look: dict[str, Any] = {"color": style.ORANGE, "mfc": "none", "ms": 4, "clip_on": False}
        ax.plot(time[is_zero], y_of_zeros[is_zero], "v", **look, label=zero_label)


def fit_figure(rows: pd.DataFrame) -> Figure:
    """Draw each series with its errors, and what the model expects."""
    figure, pairs = _panel_per_series(rows, 1.6)
    for ax, own in pairs:
        scale, unit = style.shown_unit(own["unit"].iloc[0] or "relative")
        if scale * own["value"].max() >= 5e5:  # or the axis would put its exponent in the title
            scale, unit = scale / 1e6, f"{unit}, millions"
        value = scale * own["value"]
        band(ax, own["time"], scale * own[["q025", "q50", "q975"]], "Model, with 95% interval")
        if len(own) < 3:  # too few for a line to show
            ax.plot(own["time"], scale * own["q50"], "_", color=style.BLUE, ms=12)
        _draw_points(ax, own, value, "Observed", scale * own["limit"], "Zero, drawn at its limit")
        draw_errors(ax, own["time"], own, scale)
        top = max(value.max(), scale * own["q50"].max())
        ax.set(ylabel=unit, ylim=(0, min(ax.get_ylim()[1], 2 * top) or 1))
    legend(figure, columns=3 if is_censored(rows).any() else 4)
    return figure


def residual_figure(rows: pd.DataFrame) -> Figure:
    """Draw observed less expected, in standard deviations."""
    figure, pairs = _panel_per_series(rows, 1.0)
    for ax, own in pairs:
        ax.axhspan(
            -1.96, 1.96, color=style.BLUE, alpha=0.12, linewidth=0, label="Expected range, 95%"
        )
        ax.vlines(own["time"], 0, own["residual"], color=style.GREY, linewidth=0.8)
        _draw_points(
            ax, own, own["residual"], "Residual", own["residual"], "Mean residual of a zero"
        )
        ax.set_ylabel("sd")
    legend(figure)
    return figure

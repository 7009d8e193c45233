"""Figures of equilibria and their stability."""

from itertools import groupby

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from ddecrab.reporting.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    band,
    legend,
    panels,
    plain_panels,
)

_MOST_PANELS, _MOST_LINES = 18, 6
_REACH = 8.0  # times the largest equilibrium
_MARKS = {"hopf": ("o", RED, "Hopf point"), "fold": ("s", GREEN, "Fold")}


def roots_figure(roots: pd.DataFrame, draws: pd.DataFrame) -> Figure:
    """Draw the roots in the complex plane, and each draw's rightmost one with its period."""
    figure, axes = plain_panels(1 + bool(len(draws)), height=2.6)
    ax = axes[0]
    both = pd.concat([roots, roots.assign(imaginary=-roots["imaginary"])])
    ax.axvline(0, color=GREY, linewidth=0.8)
    for is_growing, rows in both.groupby(both["real"] > 0):
        colour, label = (RED, "Grows") if is_growing else (BLUE, "Fades")
        ax.plot(rows["real"], rows["imaginary"], "o", color=colour, label=label)
    ax.set(
        title="Rightmost roots", xlabel="Real part (per year)", ylabel="Imaginary part (per year)"
    )
    if len(draws):
        axes[1].axvline(0, color=GREY, linewidth=0.8)
        axes[1].plot(
            draws["real"], draws["period_years"], ".", color=GREY, alpha=0.3, label="A draw"
        )
        axes[1].set(
            title="Draws of the fit",
            xlabel="Real part of the rightmost root",
            ylabel="Period (years)",
        )
    legend(figure)
    return figure


def phase_figure(course: pd.DataFrame, equilibrium: pd.Series, lag_years: float) -> Figure:
    """Draw the states through time, and two against each other; or one against its own past."""
    figure, (through_time, plane) = plain_panels(2, height=2.8)
    for state in course.columns[:_MOST_LINES]:
        through_time.plot(course.index, course[state], linewidth=1, label=f"{state} ")
    through_time.set(title="From the model's start", xlabel="Years", ylabel="State")
    first, last = course.columns[[0, -1]]
    x, y, y_label = course[first].to_numpy(), course[last].to_numpy(), last
    if first == last:
        y = np.interp(course.index - lag_years, course.index, x)
        y_label = f"{first}, {lag_years:.3g} years before"
    plane.plot(x, y, color=GREY, linewidth=0.7)
    plane.plot(x[0], y[0], "s", color="white", mec="black", label="Start")
    plane.plot(equilibrium[first], equilibrium[last], "o", color=RED, label="Equilibrium")
    plane.set(title="Phase plane", xlabel=first, ylabel=y_label)
    legend(figure, columns=8)
    return figure


def bifurcation_figure(
    branches: pd.DataFrame, events: pd.DataFrame, cycles: pd.DataFrame
) -> Figure:
    """Draw each state's equilibria along one parameter, with the range of any cycles."""
    states = branches["state"].unique()[:_MOST_PANELS]
    figure, axes = plain_panels(len(states), height=2.8 if len(states) == 1 else 1.9)
    for ax, state in zip(axes, states, strict=True):
        for number, rows in branches[branches["state"] == state].groupby("branch"):
            _draw_branch(ax, rows, events[events["branch"] == number])
        if len(cycles):
            own = cycles[cycles["state"] == state]
            for is_settled, rows in own.groupby("is_settled"):
                label = "Range of the cycle" if is_settled else "Range of swings that still change"
                x, y = np.tile(rows["value"], 2), np.append(rows["low"], rows["high"])
                ax.plot(
                    x,
                    y,
                    "o",
                    ms=3.5,
                    color=ORANGE,
                    mfc=None if is_settled else "white",
                    label=label,
                )
        drawn = branches["estimate"][branches["state"] == state]
        low, high = ax.get_ylim()
        if reach := _REACH * drawn.abs().max():  # huge cycles must not flatten the branch
            low, high = max(low, -reach / 2), min(high, reach)
        ax.set_ylim(min(low, 0), max(high, 1.05 * drawn.max()))
        ax.set(title=state, xlabel=branches["parameter"].iloc[0])
    legend(figure, columns=6)
    return figure


def _draw_branch(ax: Axes, rows: pd.DataFrame, events: pd.DataFrame) -> None:
    x, y, is_stable = (rows[name].to_numpy() for name in ("value", "estimate", "is_stable"))
    for stable, run in groupby(range(len(x) - 1), key=lambda i: is_stable[i] and is_stable[i + 1]):
        at = [*(steps := list(run)), steps[-1] + 1]
        look = (
            {"color": BLUE, "label": "Stable"}
            if stable
            else {"color": GREY, "ls": "--", "label": "Unstable"}
        )
        ax.plot(x[at], y[at], **look)  # type: ignore[arg-type]
    for value, kind in events[["value", "kind"]].to_numpy():
        gaps = np.abs(x - value) + np.ptp(x) * (np.gradient(1.0 * is_stable) == 0) / 50
        marker, colour, label = _MARKS[kind]
        ax.plot(value, y[np.argmin(gaps)], marker, color=colour, label=label, zorder=3)


def chance_figure(chances: pd.DataFrame) -> Figure:
    """Draw the chance of cycles, and the equilibrium biomass, along one parameter."""
    figure, (left, right) = plain_panels(2)
    x, name = chances["value"], chances["parameter"].iloc[0]
    left.plot(x, chances["chance_of_cycles"], "o-", color=BLUE, ms=3)
    left.set(title="Chance that the stock cycles by itself", xlabel=name, ylim=(-0.02, 1.02))
    band(right, x, _band_of(chances, "biomass_kt"), "Median and 95% interval")
    right.set(title="Fishable biomass at equilibrium", xlabel=name, ylabel="kt", ylim=(0, None))
    legend(figure)
    return figure


def _band_of(table: pd.DataFrame, name: str) -> dict[str, pd.Series]:
    return {x: table[f"{name}_{x}"] for x in ("q025", "q50", "q975")}


def map_figure(grid: pd.DataFrame, has_fishery: bool) -> Figure:
    """Draw the real part of the rightmost root over two parameters."""
    figure, (ax,) = panels(1, height=4.2)
    across, up = grid.columns[:2]
    x, y = grid.iloc[:, 0].unique(), grid.iloc[:, 1].unique()
    real = grid["real"].to_numpy().reshape(len(x), len(y)).T
    fading, growing = (
        np.quantile(own, 0.9) if len(own) else 1.0 for own in (-real[real < 0], real[real > 0])
    )
    norm = TwoSlopeNorm(0, -fading, growing)
    mesh = ax.pcolormesh(x, y, real, cmap="RdBu_r", norm=norm, shading="gouraud")
    if (real > 0).any() and (real < 0).any():
        ax.contour(x, y, real, [0], colors="black", linewidths=1.2)
    is_gone = grid["biomass_kt"].to_numpy().reshape(len(x), len(y)).T == 0
    if has_fishery and is_gone.any() and not is_gone.all():
        ax.contourf(x, y, 1.0 * is_gone, [0.5, 1.5], colors="0.85", hatches=["//"])
    label, ticks = "Real part of the rightmost root (per year)", [-fading, 0, growing]
    figure.colorbar(mesh, label=label, extend="both", ticks=ticks, format="%.2g")
    ax.set(xlabel=across, ylabel=up)
    return figure


def yield_figure(yields: pd.DataFrame, points: dict[str, float], unit: str) -> Figure:
    """Draw yield and footprint against a steady F, as far as the reference points need."""
    figure, axes = plain_panels(2, height=2.4)
    reach = 2 * max(points.values(), default=0) or yields["f"].max()
    shown = yields[: np.searchsorted(yields["f"], reach) + 1]
    titles = {"yield_kt": ("Yield", f"{unit} a year"), "footprint": ("Footprint", "1 − B/B₀")}
    for ax, (name, (title, label)) in zip(axes, titles.items(), strict=True):
        if f"{name}_q50" in shown:
            band(ax, shown["f"], _band_of(shown, name), "Median and 95% interval")
        else:
            ax.plot(shown["f"], shown[name], color=BLUE, label="Equilibrium")
        if len(unstable := shown[shown["real"] > 0]):
            ax.plot(unstable["f"], unstable[name], "x", color=GREY, ms=4, label="Unstable")
        for (point, F), colour, dash in zip(
            points.items(), (RED, GREEN, ORANGE), ("-", "--", ":"), strict=False
        ):
            ax.axvline(F, color=colour, linestyle=dash, linewidth=1, label=point)
        ax.set(
            title=title, xlabel="Steady F (per year)", ylabel=label, xlim=(0, None), ylim=(0, None)
        )
    legend(figure, columns=5)
    return figure

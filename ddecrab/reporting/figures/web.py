"""Figures of a model of several species: its web, the footprints across it, and the trade-offs."""

from itertools import cycle, permutations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Patch

from ddecrab.models.outputs import FOOTPRINT, INTERACTION
from ddecrab.phrases import number
from ddecrab.reporting.figures import style
from ddecrab.reporting.figures.style import band, legend, plain_panels
from ddecrab.reporting.figures.trajectories import Paths

_LEAST_EFFECT = 1e-9  # per year


def web_figure(paths: Paths) -> Figure:
    """Draw the species on a ring, with each fishery outside the one that it lands."""
    about = paths.model.about
    figure, (ax,) = style.panels(1, height=2.6 if len(about.species) < 3 else 4.2)
    turns = np.pi - 2 * np.pi * np.arange(len(about.species)) / len(about.species)
    places = {
        name: np.array([np.cos(x), np.sin(x)]) for name, x in zip(about.species, turns, strict=True)
    }
    boxes = {name: _box(ax, name, at, "round", "#DCEEF8") for name, at in places.items()}
    effects = {
        (source, target): float(
            paths.outputs["details"][INTERACTION._replace(species=target, by=source).name].q50
        )
        for source, target in permutations(about.species, 2)
    }
    strongest = np.nanmax([_LEAST_EFFECT, *map(abs, effects.values())])
    for (source, target), effect in effects.items():
        if abs(effect) > _LEAST_EFFECT:
            colour = style.GREEN if effect > 0 else style.RED
            width = 1 + 3 * (abs(effect) / strongest) ** 0.5
            ends = places[source], places[target]
            _arrow(ax, ends, (boxes[source], boxes[target]), 0.18, color=colour, linewidth=width)
            step = ends[1] - ends[0]
            x, y = ends[0] + step / 2 + 0.09 * np.array([step[1], -step[0]])
            text = ("+" if effect > 0 else "−") + number(float(f"{abs(effect):.2g}"))
            ax.text(
                x,
                y,
                text,
                color=colour,
                ha="center",
                va="center",
                zorder=4,
                bbox={"color": "white", "pad": 1},
            )
    for name, own in about.fisheries.items():
        rivals = [x for x in about.fisheries if about.fisheries[x].species == own.species]
        turn = turns[list(places).index(own.species)] + 0.3 * (rivals.index(name) + 1)
        at = 1.9 * np.array([np.cos(turn), 0.8 * np.sin(turn)])
        box = _box(ax, f"Fishery: {name}", at, "square", "0.92")
        for species, dash in ((own.species, "-"), *((x, "--") for x in own.bycatch)):
            bend = 0.0 if dash == "-" else 0.28
            _arrow(
                ax,
                (at, places[species]),
                (box, boxes[species]),
                bend,
                color=style.GREY,
                linestyle=dash,
            )
    reach = 0.95 if len(places) < 3 else 1.7
    ax.set(xlim=(-2.5, 2.5), ylim=(-reach, reach))
    ax.set_axis_off()
    kinds = [("Raises its growth", style.GREEN, "-"), ("Lowers its growth", style.RED, "-")]
    kinds += [("Lands it", style.GREY, "-")] * bool(about.fisheries)
    kinds += [("Bycatch", style.GREY, "--")] * any(own.bycatch for own in about.fisheries.values())
    for label, colour, dash in kinds:
        ax.plot([], [], dash, color=colour, label=label)
    legend(figure)
    return figure


def _box(ax: Axes, text: str, at: np.ndarray, shape: str, colour: str) -> Patch | None:
    box = {"boxstyle": f"{shape},pad=0.5", "facecolor": colour, "edgecolor": style.GREY}
    return ax.text(at[0], at[1], text, ha="center", va="center", size=10, bbox=box).get_bbox_patch()


def _arrow(ax: Axes, ends: tuple, boxes: tuple, bend: float, **look: object) -> None:
    arrow = FancyArrowPatch(
        *(tuple(end) for end in ends),
        patchA=boxes[0],
        patchB=boxes[1],
        arrowstyle="-|>",
        mutation_scale=15,
        connectionstyle=f"arc3,rad={bend}",
        zorder=3.5,  # after the boxes, whose sizes are then known
        **look,  # type: ignore[arg-type]
    )
    ax.add_patch(arrow)


def footprints_figure(paths: Paths) -> Figure:
    """Draw a panel for each species, with a band for each fishery and a line for them all."""
    about = paths.model.about
    figure, axes = plain_panels(len(about.species), height=2.1)
    for ax, species in zip(axes, about.species, strict=True):
        ax.axhline(0, color="0.7", linewidth=0.8)
        medians = [np.zeros(1)]
        for name, colour in zip(about.fisheries, cycle(style.LINE_COLOURS)):
            times, own = paths.yearly(FOOTPRINT._replace(species=species, by=name).name)
            band(ax, times, own._asdict(), f"By {name}", colour)
            medians.append(own.q50)
        times, own = paths.yearly(FOOTPRINT._replace(species=species).name)
        ax.plot(times, own.q50, "--", color="black", linewidth=1, label="By all fishing")
        shown = np.concatenate([*medians, own.q50])
        lowest = 3 * np.min(shown, where=np.isfinite(shown), initial=-0.2)
        low, high = ax.get_ylim()
        ax.set(
            title=species, xlabel="Year", ylabel="1 − B/B₀", ylim=(max(low, lowest), min(high, 1))
        )
    legend(figure)
    return figure


def trade_off_figure(table: pd.DataFrame) -> Figure:
    """Draw one yield against the other. Along each line, the other fishery's F stays the same."""
    groups = table.groupby("other", sort=False)
    figure, axes = plain_panels(len(groups), 2, height=3.0)
    for ax, (other, rows) in zip(axes, groups, strict=True):
        grid, present = rows[~rows["is_present"]].dropna(), rows[rows["is_present"]]
        # Lines on which the other species is gone would only lie on top of each other.
        most = grid.groupby("other_f")["other_yield_kt"].transform("max")
        lines = grid[(most > 0.01 * most.max()) | (grid["other_f"] == 0)].groupby("other_f")
        for (F, line), shade in zip(lines, np.linspace(0, 0.9, len(lines)), strict=True):
            colour = colormaps["viridis"](shade)
            label = f"F of {other if len(axes) == 1 else 'the other'} {F:g}"
            ax.plot(
                line["yield_kt"],
                line["other_yield_kt"],
                ".-",
                color=colour,
                ms=3,
                lw=0.9,
                label=label,
            )
        best = grid.sort_values(["yield_kt", "other_yield_kt"], ascending=False)
        best = best[best["other_yield_kt"] >= best["other_yield_kt"].cummax()]
        ax.plot(
            best["yield_kt"],
            best["other_yield_kt"],
            color=style.RED,
            lw=4,
            alpha=0.35,
            label="The best trade-offs",
        )
        ax.plot(
            present["yield_kt"],
            present["other_yield_kt"],
            "D",
            color=style.YELLOW,
            mec="black",
            label="At the present F",
        )
        ax.set(
            xlabel=f"Yield of {rows['fishery'].iloc[0]} (kt a year)",
            ylabel=f"Yield of {other} (kt a year)",
        )
    legend(figure, columns=5)
    return figure

"""The look that all figures share. They are built without pyplot, and so need no display."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#F0E442",
)
LINE_COLOURS = COLOURS[:-1]  # yellow lines do not show on white
GREY = "#444444"
_LEGEND_ROW_INCHES = 0.2
MODEL_ERROR = "All error that the model allows, 95%"
DASHES = ("-", "--", "-.", ":")

_STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # left to itself, every title measures all the labels of its axes
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "legend.frameon": False,
    "savefig.dpi": 110,
    "text.hinting": "no_hinting",  # which takes a tenth of the time to draw
    "text.parse_math": False,  # a dollar sign in a user's label is a dollar sign
}


def styled() -> Any:
    """Return the context in which to draw and save a figure."""
    return mpl.rc_context(_STYLE)


def columns_for(count: int, most: int | None = None) -> int:
    """Return how many panels stand side by side: by default three, but four make a square."""
    return min(count, most or (2 if count == 4 else 3))


def panels(
    count: int = 1, columns: int | None = None, height: float = 2.6, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Return a page-wide figure with ``count`` panels, each ``height`` inches tall."""
    columns = columns_for(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(9.5, rows * height + 0.6), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[:count]:
        ax.xaxis.set_major_locator(MaxNLocator(10 // columns + 1, steps=[1, 2, 5, 10]))
        ax.locator_params(axis="y", nbins=5)  # each tick is dear
    return figure, axes[:count]


class Margins(NamedTuple):
    """Inches around the panels, and between them."""

    left: float = 0.75
    right: float = 0.15
    top: float = 0.7
    bottom: float = 0.55
    across: float = 0.15
    down: float = 0.65


def spaced_panels(
    count: int, columns: int | None, height: float, margins: Margins, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Return a page-wide figure whose panels are ``height`` inches tall inside their axes.

    Measuring every label, as ``panels`` does, triples the time to draw.
    """
    figure, axes = panels(count, columns, **shared)
    figure.set_layout_engine(None)
    columns = columns_for(count, columns)
    rows, width, m = -(-count // columns), figure.get_figwidth(), margins
    full_height = m.top + rows * height + (rows - 1) * m.down + m.bottom
    panel_width = (width - m.left - m.right - (columns - 1) * m.across) / columns
    figure.set_figheight(full_height)
    figure.subplots_adjust(
        left=m.left / width,
        right=1 - m.right / width,
        top=1 - m.top / full_height,
        bottom=m.bottom / full_height,
        wspace=m.across / panel_width,
        hspace=m.down / height,
    )
    below = ScaledTranslation(0, -0.26, figure.dpi_scale_trans)
    for ax in axes:
        ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + below)
    return figure, axes


def plain_panels(
    count: int = 1, columns: int | None = None, height: float = 2.0
) -> tuple[Figure, list[Axes]]:
    """Return panels with room for a legend, and for a title and two short axis labels each."""
    margins = Margins(top=0.6, bottom=0.5, across=0.75, down=0.75)
    return spaced_panels(count, columns, height, margins)


def label_sides(figure: Figure, x_label: str, y_label: str) -> None:
    """Label the axes of all panels at once."""
    figure.supxlabel(x_label, y=0.08 / figure.get_figheight(), fontsize="medium")
    figure.supylabel(y_label, x=0.008, fontsize="medium")


def band(
    ax: Axes, x: Any, summary: Mapping[str, Any], label: str, colour: str = BLUE, dash: str = "-"
) -> None:
    """Draw a median with its 95% interval, from the entries q025, q50 and q975."""
    high = np.asarray(summary["q975"], float)
    off_scale = 10 * high[np.isfinite(high)].max(initial=0)  # infinity itself would leave a gap
    ax.fill_between(
        x, summary["q025"], np.minimum(high, off_scale), color=colour, alpha=0.2, linewidth=0
    )
    ax.plot(x, np.asarray(summary["q50"]), color=colour, linestyle=dash, label=label)


def draw_errors(ax: Axes, x: Any, rows: pd.DataFrame, scale: float = 1.0) -> None:
    """Draw the model's error as a pale bar, and the data's own as a thin one, if they are known."""
    source = "catch" if "kind" in rows and (rows["kind"] == "catch").all() else "survey"
    looks: dict[str, dict[str, Any]] = {
        "model": {"color": "0.8", "linewidth": 3, "zorder": 0.5, "label": MODEL_ERROR},
        "own": {"color": GREY, "linewidth": 0.8, "label": f"The {source}'s own error, 95%"},
    }
    for kind, look in looks.items():
        ends = scale * rows.reindex(columns=[f"{kind}_q025", f"{kind}_q975"]).to_numpy(float)
        if (known := np.isfinite(ends).all(axis=1)).any():
            ax.vlines(np.asarray(x)[known], *ends[known].T, **look)


def legend(figure: Figure, columns: int = 4) -> None:
    """Put one legend above the panels, with each label once."""
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = min(len(entries), columns)
        if not isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine):
            _add_headroom(figure, _LEGEND_ROW_INCHES * (math.ceil(len(entries) / columns) - 1))
        figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns)


def _add_headroom(figure: Figure, inches: float) -> None:
    height, at = figure.get_figheight(), figure.subplotpars
    kept = height / (height + inches)
    figure.set_figheight(height + inches)
    figure.subplots_adjust(top=at.top * kept, bottom=at.bottom * kept)


def shown_unit(unit: str) -> tuple[float, str]:
    """Return the factor and the unit with which to draw values: crab go in millions."""
    return (1e-6, "million crab") if unit == "crab" else (1.0, unit)


def axis_label(label: str, unit: str) -> str:
    """Return "Biomass (kt)", or the bare label of a pure number."""
    return f"{label} ({unit})" if unit else label

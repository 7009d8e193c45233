"""Panels at set margins. Measuring every label, as ``panels`` does, triples the time to draw."""

from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from ddecrab.reporting.figures.style import panels


class Margins(NamedTuple):
    """Inches around the panels, and between them."""

    left: float = 0.75
    right: float = 0.15
    top: float = 0.7
    bottom: float = 0.55
    across: float = 0.15
    down: float = 0.65


def spaced_panels(
    count: int, columns: int, height: float, margins: Margins, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Return a page-wide figure whose panels are ``height`` inches tall inside their axes."""
    figure, axes = panels(count, columns, **shared)
    figure.set_layout_engine(None)
    columns = min(columns, count)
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
    count: int = 1, columns: int = 3, height: float = 2.0
) -> tuple[Figure, list[Axes]]:
    """Return panels with room for a legend, and for a title and two short axis labels each."""
    margins = Margins(top=0.6, bottom=0.5, across=0.75, down=0.75)
    return spaced_panels(count, columns, height, margins)


def label_sides(figure: Figure, x_label: str, y_label: str) -> None:
    """Label the axes of all panels at once."""
    figure.supxlabel(x_label, y=0.08 / figure.get_figheight(), fontsize="medium")
    figure.supylabel(y_label, x=0.008, fontsize="medium")

"""Residuals against the quantiles of the standard normal."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from ddecrab.reporting.figures.style import DASHES, GREY, LINE_COLOURS, Margins, spaced_panels

_MOST_POINTS = 200  # of a line; both tails are always among them
CAPTION = (
    "The same residuals in order, against those of a standard normal. A line steeper than the grey "
    "one shows more scatter than the model allows, and a flatter one less. Their sd is in brackets."
)


def quantile_figure(residuals: Mapping[str, np.ndarray]) -> Figure:
    height = max(3.0, 0.17 * len(residuals))
    figure, (ax,) = spaced_panels(1, 1, height, Margins(left=0.7, right=4.6, top=0.2, bottom=0.6))
    ax.axline((0, 0), slope=1, color=GREY, linewidth=3, alpha=0.4)
    looks = list(product(DASHES, LINE_COLOURS))
    for number, (label, values) in enumerate(residuals.items()):
        z = np.sort(values[np.isfinite(values)])
        if len(z) > 1:
            normal = ndtri((np.arange(len(z)) + 0.5) / len(z))
            kept = np.unique(
                np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MOST_POINTS))
            )
            dash, colour = looks[number % len(looks)]
            named = f"{label[:60]} ({z.std(ddof=1):.2f})"
            ax.plot(normal[kept], z[kept], color=colour, ls=dash, linewidth=1.1, label=named)
    ax.set(xlabel="Standard normal quantile", ylabel="One-step-ahead residual")
    if len(ax.lines) > 1:
        ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), fontsize="small")
    return figure

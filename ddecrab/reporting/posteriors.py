"""Figures of the parameters: priors against posteriors, and how the chains mixed."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddecrab.advice.prior_scores import prior_quantiles
from ddecrab.inference.convergence import LEAST_ESS, MOST_RHAT
from ddecrab.inference.fit import Fit
from ddecrab.reporting import style
from ddecrab.reporting.margins import plain_panels
from ddecrab.reporting.style import legend

_TRACES = 3


def prior_figure(fit: Fit) -> Figure:
    """Draw a panel for each parameter with a prior: its interval beside the posterior's."""
    priors = {n: x for n, x in prior_quantiles(fit.model).items() if n in fit.outputs["parameters"]}
    figure, axes = plain_panels(len(priors), 4, height=1.4)
    for ax, (name, prior) in zip(axes, priors.items(), strict=True):
        summary = fit.outputs["parameters"][name]
        places = np.arange(1, np.size(summary.q50) + 1)
        scale, unit = style.shown_unit(fit.model.about.parameter_units.get(name, ""))
        for points, shift, label, colour, marker in (
            (prior, -0.15, "Prior", style.ORANGE, "s"),
            ((summary.q025, summary.q50, summary.q975), 0.15, "Posterior", style.BLUE, "o"),
        ):
            low, middle, high = (scale * np.ravel(values) for values in points)
            ax.vlines(places + shift, low, high, color=colour)
            ax.plot(
                places + shift, middle, marker, color=colour, ms=4, label=f"{label}: median, 95%"
            )
        if np.nanmin(prior[0]) > 0 and np.nanmin(prior[2] / prior[0]) > 300:
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:g}")
            ax.minorticks_off()
        ax.set(title=name, xlim=(0.4, len(places) + 0.6), ylabel=unit)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if len(places) == 1:
            ax.set_xticks([])
    legend(figure)
    return figure


def chain_figure(fit: Fit) -> Figure:
    """Draw every parameter's R-hat and effective size, and the traces of those that mix worst."""
    table, posterior = fit.parameters, fit.samples["posterior"]
    draws = np.concatenate([x.reshape(*x.shape[:2], -1) for x in posterior.values()], axis=-1)
    worst = table["ess"].nsmallest(_TRACES).index
    figure, (overview, *axes) = plain_panels(1 + len(worst), 4, height=1.7)
    overview.plot(table["ess"], table["rhat"], "o", color=style.GREY, ms=3)
    overview.axhline(MOST_RHAT, color=style.RED, linestyle="--", label="Limit")
    overview.axvline(LEAST_ESS, color=style.RED, linestyle="--")
    overview.set(title="All parameters", xlabel="Effective size", ylabel="R-hat")
    diverging = fit.estimate.sample_stats["diverging"]
    for ax, row in zip(axes, worst, strict=True):
        scale, unit = style.shown_unit(
            fit.model.about.parameter_units.get(table["parameter"][row].split("[")[0], "")
        )
        for number, (chain, colour) in enumerate(
            zip(scale * draws[..., row], cycle(style.COLOURS)), 1
        ):
            ax.plot(
                chain,
                color=colour,
                linewidth=0.4,
                alpha=0.8,
                label=f"Chain {number}" if number <= 4 else None,
            )
        if diverging.any():
            ax.plot(
                np.nonzero(diverging)[1],
                scale * draws[..., row][diverging],
                "kx",
                ms=3,
                label="Divergent",
            )
        ax.set(title=table["parameter"][row], xlabel="Draw", ylabel=unit)
    legend(figure, columns=6)
    return figure

"""Figures of the parameters: priors against posteriors, and how the chains mixed."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from ddecrab.inference.fit import Fit
from ddecrab.inference.sampling.convergence import LEAST_ESS, MOST_RHAT
from ddecrab.inference.uncertainty import evenly_spaced
from ddecrab.models.base import reported_names
from ddecrab.reporting.figures import style
from ddecrab.reporting.figures.style import legend, plain_panels
from ddecrab.review.prior_scores import normal_scores, prior_quantiles

_TRACES = 3
_MOST_ROWS = 12  # of a longer parameter, evenly spaced elements are shown
_POINTS = 80
_LOG_RANGE = 30.0


def prior_figure(fit: Fit) -> Figure:
    """Draw a panel for each parameter with a prior, and in it a row for each element."""
    priors = {n: x for n, x in prior_quantiles(fit.model).items() if n in fit.outputs["parameters"]}
    rows = min(max(prior[0].size for prior in priors.values()), _MOST_ROWS)
    figure, axes = plain_panels(len(priors), 3, height=1.2 + 0.1 * rows)
    for ax, (name, prior) in zip(axes, priors.items(), strict=True):
        _draw_densities(ax, fit, name, prior.reshape(3, -1))
    legend(figure)
    return figure


def _draw_densities(ax: Axes, fit: Fit, name: str, prior: np.ndarray) -> None:
    spec, summary = fit.model.parameters[name], fit.outputs["parameters"][name]
    scale, unit = style.shown_unit(fit.model.about.parameter_units.get(name, ""))
    fitted = np.reshape([summary.q025, summary.q50, summary.q975], (3, -1))
    shown = np.flatnonzero(np.isfinite(fitted).all(axis=0) & (fitted[2] > fitted[0]))
    shown = shown[evenly_spaced(len(shown), _MOST_ROWS)]
    labels = () if spec.shape else fit.model.about.labels.get(name, ())
    ax.set(title=" of ".join([style.axis_label(name, unit), *map(str, labels[:1])]), yticks=[])
    if not len(shown):
        return
    ends = np.concatenate([prior[:, shown], fitted[:, shown]])
    is_log = np.nanmin(ends) > 0 and np.nanmax(ends) > _LOG_RANGE * np.nanmin(ends)
    to_axis, to_value = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
    low, high = to_axis(fitted[0, shown].min()), to_axis(fitted[2, shown].max())
    widest = to_axis(np.array([np.nanmin(ends), np.nanmax(ends)]))
    width = high - low
    left, right = np.clip(widest, low - 3 * width, high + 3 * width) + np.array([-0.3, 0.3]) * width
    edges = np.linspace(left, right, _POINTS + 1)
    values = np.broadcast_to(to_value(edges), (*spec.shape[::-1], len(edges))).T
    scores = normal_scores(
        fit.model.priors[name], np.clip(values, spec.lower, spec.upper), spec.lower, spec.upper
    )
    prior_mass = np.diff(ndtr(scores).reshape(len(edges), -1), axis=0)
    for row, element in enumerate(shown[::-1]):
        if draws := fit.samples.get("posterior"):
            at, mass = _smoothed(to_axis(draws[name].reshape(-1, fitted.shape[1])[:, element]))
        else:
            at, mass = _about_optimum(to_axis(fitted[:, element]))
        curves = (
            ((edges[1:] + edges[:-1]) / 2, prior_mass[:, element], "Prior", style.ORANGE),
            (at, mass, "Posterior" if draws else "Estimate's normal approximation", style.BLUE),
        )
        for x, y, label, colour in curves:
            height = 0.9 * np.nan_to_num(y) / max(np.nan_to_num(y).max(), 1e-300)
            ax.fill_between(
                scale * to_value(x), row, row + height, color=colour, alpha=0.5, lw=0, label=label
            )
    ax.set(xscale="log" if is_log else "linear", ylim=(0, len(shown)))
    ax.set_xlim(scale * to_value(left), scale * to_value(right))
    if is_log:
        ax.xaxis.set_major_locator(
            LogLocator(subs=(1,) if right - left > 5 else (1, 3), numticks=5)
        )
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    if spec.shape:
        names = [x[len(name) + 1 : -1] for x in reported_names(fit.model, name, spec.shape)]
        on_panel = ax.get_yaxis_transform()
        for row, element in enumerate(shown[::-1]):
            ax.text(0.01, row + 0.6, names[element], size=7, va="center", transform=on_panel)


def _smoothed(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a histogram, smoothed with reflection so that a bound leaves no false dip."""
    counts, edges = np.histogram(draws, _POINTS, tuple(np.quantile(draws, [0.001, 0.999])))
    return (edges[1:] + edges[:-1]) / 2, gaussian_filter1d(1.0 * counts, 3.0)


def _about_optimum(quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    (low, middle, high), z = quantiles, np.linspace(-3.3, 3.3, _POINTS)
    return middle + z * np.where(z < 0, middle - low, high - middle) / 1.96, np.exp(-(z**2) / 2)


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
        name = table["parameter"][row]
        scale, unit = style.shown_unit(fit.model.about.parameter_units.get(name.split("[")[0], ""))
        chains = scale * draws[..., row]
        for number, (chain, colour) in enumerate(zip(chains, cycle(style.COLOURS)), 1):
            label = f"Chain {number}" if number <= 4 else None
            ax.plot(chain, color=colour, linewidth=0.4, alpha=0.8, label=label)
        if diverging.any():
            ax.plot(np.nonzero(diverging)[1], chains[diverging], "kx", ms=3, label="Divergent")
        ax.set(title=name, xlabel="Draw", ylabel=unit)
    legend(figure, columns=6)
    return figure

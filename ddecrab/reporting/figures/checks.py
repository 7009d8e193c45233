"""A figure for each check, drawn from the tables of its finding."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import cycle

import matplotlib as mpl
import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddecrab.advice.key_results import KEY_RESULTS
from ddecrab.checks.finding import Finding
from ddecrab.checks.profile import RISE
from ddecrab.checks.retrospective import BIOMASS
from ddecrab.reporting.figures import style
from ddecrab.reporting.figures.quantiles import quantile_figure
from ddecrab.reporting.figures.style import band, draw_errors, legend, panels
from ddecrab.review.prior_influence import ALL, MOST_SHARE, MOST_SHIFT_SDS

_MOST_COMPONENTS = 7
_MOST_RANK_PANELS = 12
_MOST_ROWS = 20
_FORECAST_ERROR = "90% interval of the forecast, with the model's error"


def _results(finding: Finding, names: Sequence[str] = KEY_RESULTS) -> list[str]:
    return [finding.unit.named(name) for name in names]


def _by(
    table: pd.DataFrame, column: str
) -> tuple[Figure, Iterator[tuple[Axes, str, pd.DataFrame]]]:
    """Return a figure with a titled panel for each value of a column."""
    groups = list(table.groupby(column, sort=False))
    figure, axes = panels(len(groups), height=2.3)
    for ax, (name, _) in zip(axes, groups, strict=True):
        ax.set_title(textwrap.fill(str(name), 34))
    return figure, ((ax, str(name), own) for ax, (name, own) in zip(axes, groups, strict=True))


def draw_peels(ax: Axes, finding: Finding, quantity: str) -> None:
    """Draw one quantity in the full fit and in each peel, with a dot on each peel's last year."""
    rows, rho = finding.tables["series"], finding.tables["rho"].set_index("quantity")["rho"]
    rows = rows[rows["quantity"] == quantity]
    rows = rows[rows["year"] > rows["year"].max() - max(25, 2 * rows["peel"].max())]
    for peel, own in rows.groupby("peel"):
        if peel == 0:
            ax.fill_between(own["year"], own["q025"], own["q975"], color="0.88", linewidth=0)
            ax.plot(own["year"], own["value"], color="black", zorder=3, label="All the data")
            if own["observed"].notna().any():
                ax.plot(own["year"], own["observed"], "+", color="0.5", ms=4, label="Observed")
                draw_errors(ax, own["year"], own)
            continue
        colour = mpl.colormaps["viridis"](0.9 * (1 - own["peel"].iloc[0] / rows["peel"].max()))
        settled, end = own["converged"].iloc[0], own[own["terminal"]]
        ax.plot(own["year"], own["value"], "-" if settled else ":", color=colour, linewidth=1)
        marker, label = ("o", "A peel's last year") if settled else ("x", "Not converged")
        ax.plot(end["year"], end["value"], marker, color=colour, ms=4, zorder=4, label=label)
    name = f"Biomass ({finding.unit})" if quantity == finding.unit.named(BIOMASS) else quantity
    score = f"\nρ = {rho[quantity]:+.2f}" if quantity in rho else ""
    ax.set(title=textwrap.fill(name, 36) + score, xlabel="Year")
    ax.set_ylim(bottom=min(0, rows["value"].min()))


def retrospective_figure(finding: Finding) -> Figure:
    rows = finding.tables["series"]
    shown = rows["quantity"].isin(
        [finding.unit.named(BIOMASS), *finding.tables["peels"]["quantity"]]
    )
    figure, groups = _by(rows[shown], "quantity")
    for ax, name, _ in groups:
        draw_peels(ax, finding, name)
    legend(figure)
    return figure


def _draw_forecast(ax: Axes, path: pd.DataFrame) -> None:
    """Draw the forecasts from one origin, with each horizon a little to the side of the last."""
    first = path.iloc[0]
    years = path["year"] + 0.12 * (path["year"] - first["surveyed_until"] - 1)
    marker, label = ("D", "Forecast") if first["converged"] else ("x", "Not converged")
    start = ([first["surveyed_until"], *years], [first["naive"], *path["forecast"]])
    ax.plot(*start, color=style.BLUE, linewidth=0.6)
    ax.plot(years, path["forecast"], marker, color=style.BLUE, ms=3, label=label)
    if "q05" in path:  # a stored hindcast may have no intervals
        look = {"color": style.SKY, "linewidth": 1, "zorder": 1, "label": _FORECAST_ERROR}
        ax.vlines(years, path["q05"], path["q95"], **look)  # type: ignore[arg-type]
    if "baseline" in path and path["baseline"].notna().any():
        ax.plot(years, path["baseline"], "s", color=style.RED, ms=2.5, label="Pre-recruit baseline")


def _baseline_score(finding: Finding, series: str) -> str:
    table = finding.tables.get("baseline")  # a stored hindcast may have none
    if table is None or series not in table.dropna()["series"].tolist():
        return ""
    own, skill = (x.set_index("series").loc[series] for x in (table, finding.tables["skill"]))
    if own["forecasts"] == skill["forecasts"]:
        return f", baseline {own['baseline_mase']:.2f}"
    return f"\nTo 3 years {own['mase']:.2f}, baseline {own['baseline_mase']:.2f}"


def hindcast_figure(finding: Finding) -> Figure:
    forecasts, observed = finding.tables["forecasts"], finding.tables["observed"]
    skill = finding.tables["skill"].set_index("series")["mase"].dropna()
    figure, groups = _by(forecasts, "series")
    for ax, name, own in groups:
        seen = observed[(observed["series"] == name) & (observed["year"] > own["year"].min() - 8)]
        scale, unit = style.shown_unit(seen["unit"].iloc[0])
        seen = seen.assign(value=scale * seen["value"])
        own = own.assign(**scale * own.filter(["forecast", "naive", "q05", "q95", "baseline"]))
        ax.plot(seen["year"], seen["value"], "o-", color=style.GREY, ms=3, lw=0.6, label="Observed")
        draw_errors(ax, seen["year"], seen, scale)
        for _, path in own.groupby("surveyed_until"):
            _draw_forecast(ax, path)
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * max(seen["value"].max(), own["forecast"].max())))
        score = f"\nMASE = {skill[name]:.2f}" if name in skill.index else ""
        score += _baseline_score(finding, name)
        ax.set(title=textwrap.fill(name, 34) + score, xlabel="Year", ylabel=unit)
    legend(figure)
    return figure


def predictive_figure(finding: Finding) -> Figure:
    rows = finding.tables["intervals"]
    long = rows.groupby("series")["time"].transform("size") > 2
    figure, groups = _by(rows[long] if long.any() else rows, "series")
    for ax, _, own in groups:
        band(ax, own["time"], own, "Replicated data, with 95% interval")
        ax.plot(own["time"], own["value"], "o", color=style.GREY, ms=3, label="Observed")
        draw_errors(ax, own["time"], own)
        ax.set(xlabel="Year", ylabel=own["unit"].iloc[0])
    legend(figure)
    return figure


def one_step_figure(finding: Finding) -> Figure:
    groups = finding.tables["residuals"].groupby("series", sort=False)["residual"]
    return quantile_figure({str(name): own.to_numpy() for name, own in groups})


def jitter_figure(finding: Finding) -> Figure:
    searches = finding.tables["searches"].dropna(subset="objective")
    good = searches[searches["optimum"] > 0]
    above = searches["objective"] - (good if len(good) else searches)["objective"].min()
    wanted = _results(finding, ("biomass_kt", "ofl_kt", "msy_kt", "footprint"))
    results = [name for name in wanted if name in searches][:2]
    figure, axes = panels(1 + len(results))
    kinds = (
        (searches["search"] == 0, "The fit", {"marker": "D", "color": style.ORANGE, "s": 70}),
        ((searches["search"] > 0) & searches["converged"], "Converged", {"color": style.BLUE}),
        (~searches["converged"], "Not converged", {"marker": "x", "color": style.RED}),
    )
    for at, label, look in (kind for kind in kinds if kind[0].any()):
        axes[0].scatter(searches["search"][at], above[at], label=label, **{"s": 16} | look)
        for ax, name in zip(axes[1:], results, strict=True):
            ax.scatter(searches[name][at], above[at], **{"s": 16} | look)
    for ax, name in zip(axes, ["Search", *results], strict=True):
        ax.set(xlabel=name, ylabel="Objective above the best")
        if above.max() > 50:
            ax.set_yscale("symlog", linthresh=1)
            ax.yaxis.set_major_formatter("{x:g}")  # the default is mathematical text, which is off
        ax.set_ylim(min(above.min(), 0) - 0.5, max(above.max() * 1.15, 1))
        if name != "Search":  # or rounding errors would fill the axis
            ax.update_datalim([(0, 0), (1.1 * np.nan_to_num(searches[name].max()), 0)])
            ax.autoscale_view(scaley=False)
    legend(figure)
    return figure


def profile_figure(finding: Finding) -> Figure:
    total, parts = finding.tables["profile"], finding.tables["components"]
    good, name = total[total["converged"]], finding.options["parameter"]
    result = next(n for n in _results(finding, ("ofl_kt", "msy_kt", "biomass_kt")) if n in total)
    figure, (left, right) = panels(2, height=3.2)
    left.plot(good["value"], good["change"], "o-", color="black", ms=3, lw=2, label="Total")
    left.axhline(RISE, color=style.GREY, linewidth=0.6, linestyle=":")
    spans = parts.groupby("component")["change"].agg(np.ptp).nlargest(_MOST_COMPONENTS)
    for component, colour, dash in zip(spans.index, style.COLOURS, cycle(style.DASHES)):
        own = parts[parts["component"] == component]
        left.plot(own["value"], own["change"], dash, color=colour, label=component)
    if len(bad := total[~total["converged"]]):
        left.plot(bad["value"], 0 * bad["value"], "x", color=style.RED, label="Not converged")
    low, high = left.get_ylim()
    left.set(xlabel=name, ylabel="Change in the objective", ylim=(max(low, -30), min(high, 30)))
    right.plot(good["value"], good[result], "o-", color=style.BLUE, ms=3)
    right.set(xlabel=name, ylabel=result)
    legend(figure)
    return figure


def priors_figure(finding: Finding) -> Figure:
    table = finding.tables["sensitivity"]
    table = table[table["prior"] == ALL]
    is_key = table["quantity"].isin(_results(finding))
    others = table[~is_key].sort_values("shift_sd", key=np.abs, ascending=False)
    shown = pd.concat([table[is_key], others])[:_MOST_ROWS][::-1]
    colours = np.where(shown["quantity"].isin(_results(finding)), style.BLUE, style.SKY)
    figure, (left, right) = panels(2, height=0.6 + 0.16 * len(shown), sharey=True)
    left.barh(shown["quantity"], shown["shift_sd"], xerr=shown.get("error_sd"), color=colours)
    for edge in (-MOST_SHIFT_SDS, MOST_SHIFT_SDS):
        left.axvline(edge, color=style.GREY, linewidth=0.6, linestyle=":")
    left.set_xlabel("Shift at twice the priors' weight (sd)")
    error = shown.get("share_error")
    right.barh(shown["quantity"], shown["prior_share"], xerr=error, color=colours)
    right.axvline(MOST_SHARE, color=style.GREY, linewidth=0.6, linestyle=":")
    right.set_xlabel("The priors' share of the precision")
    return figure


def recovery_figure(finding: Finding) -> Figure:
    rows = finding.tables["replicates"]
    is_shown = rows["quantity"].isin(_results(finding)) & rows["converged"]
    figure, groups = _by(rows[is_shown], "quantity")
    for ax, _, own in groups:
        low, middle, high = (own[f] - own["truth"] for f in ("q025", "estimate", "q975"))
        ax.vlines(own["replicate"], low, high, color=style.SKY, label="95% interval")
        ax.plot(own["replicate"], middle, "o", color=style.BLUE, ms=3, label="Estimate")
        ax.axhline(0, color="black", linewidth=0.8)
        ax.set(xlabel="Replicate", ylabel="Less the truth")
    legend(figure)
    return figure


def calibration_figure(finding: Finding) -> Figure:
    ranks, table = finding.tables["ranks"].dropna(subset="rank"), finding.tables["uniformity"]
    is_other = ~table["quantity"].isin(_results(finding)[:2])
    shown = table.assign(other=is_other).sort_values(["other", "p"])["quantity"][:_MOST_RANK_PANELS]
    figure, groups = _by(ranks[ranks["quantity"].isin(shown)], "quantity")
    grid = np.linspace(0, 1, 101)
    for ax, name, own in groups:
        count = len(own)
        low, high = (scipy.stats.binom.ppf(q, count, grid) / count - grid for q in (0.025, 0.975))
        ax.fill_between(grid, low, high, color="0.88", linewidth=0, label="95% of uniform ranks")
        excess = np.searchsorted(np.sort(own["rank"]), grid) / count - grid
        ax.plot(grid, excess, color=style.BLUE, label="Share of ranks below, less the expected")
        p = table.set_index("quantity")["p"][name]
        ax.set(title=f"{name}, p = {p:.2g}", xlabel="Rank of the truth")
    legend(figure)
    return figure

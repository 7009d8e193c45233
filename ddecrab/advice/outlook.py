"""What a projection comes to, in words: the largest catch, and what it does not promise."""

from collections.abc import Sequence

import numpy as np

from ddecrab.advice.meanings import Limit
from ddecrab.advice.projection import Futures, Option
from ddecrab.advice.status import SCOTIAN_ZONES, scotian_zones_of, zones_of
from ddecrab.inference.fit import Fit
from ddecrab.messages import Message, note
from ddecrab.phrases import number


def outlook_notes(
    fits: Sequence[Fit], futures: Futures, largest_kt: float, risk: float, limit: Limit
) -> list[Message]:
    """Give the largest catch; set it against MSY, and a depleted stock against its limit."""
    fit, level = fits[0], str(limit)
    year, advice = fit.model.last_year + futures.years, fit.advice_at("q50")
    if zones_of(fit.model).reference == "b_msy_kt":
        level += f" ({limit.share * advice['k_kt'] / advice['b_msy_kt']:.2f} B_MSY)"
    chances = [_under_now(own, limit) for own in fits]
    under_now = float(np.average(chances, weights=[world.count for world in futures.worlds]))
    notes = [_rebuilding(fit, futures, under_now, limit, level)] if under_now > risk else []
    values = {"limit": level, "percent": 100 * risk, "year": year, "after": year + 1}
    if np.isnan(largest_kt):
        text = (
            "No catch can therefore keep the risk within {percent:g}%."
            if notes
            else "Even with no catch, the chance that biomass falls under {limit} by {after} is "
            "above {percent:g}%."
        )
        return [*notes, note("no_safe_catch", text, **values)]
    text = (
        "The largest constant catch to {year} for which the chance that biomass is under {limit} "
        "in any year to {after} is at most {percent:g}% is {catch} {unit} a year.{excess}"
    )
    values |= {"catch": number(largest_kt), "excess": _excess(fit, futures, largest_kt)}
    return [*notes, note("largest_catch", text, unit=fit.unit, **values)]


def _under_now(fit: Fit, limit: Limit) -> float:
    """Return the chance that the stock is under the limit in its last year."""
    zones = SCOTIAN_ZONES if limit.is_given else scotian_zones_of(fit.model)
    ratios = fit.samples["status"][zones.series]
    return float(np.mean(~(ratios > limit.share)))


def _rebuilding(fit: Fit, futures: Futures, under_now: float, limit: Limit, level: str) -> Message:
    closed = futures.chances(futures.run(Option(0)), limit)
    final, year = futures.years - 1, fit.model.last_year + futures.years
    chances = f"{closed['chance_above_limit'][final]:.0%}"
    if "chance_below_b_msy" in closed:
        chances += f", and to B_MSY {1 - closed['chance_below_b_msy'][final]:.0%}"
    verb = "starts" if under_now >= 0.5 else "may start"
    text = (
        "The stock {verb} under the limit of {limit}: in {now} the chance of that is {under:.0%}. "
        "With no catch, its chance of rebuilding above the limit by {year} is {chances}."
    )
    values = {"now": fit.model.last_year, "under": under_now, "year": year, "chances": chances}
    return note("rebuilding", text, verb=verb, limit=level, **values)


def _excess(fit: Fit, futures: Futures, largest_kt: float) -> str:
    """A projected catch is a retained one, so it is set against the retained part of the OFL."""
    advice, text = fit.advice_at("q50"), ""
    multiple = fit.model.about.msy_over_best
    if largest_kt > (msy_kt := multiple * advice.get("msy_kt", np.nan)):
        name = "MSY" if multiple == 1 else "MSY in the last habitat"
        text += f" That is above {name}, {number(msy_kt)} {fit.unit}, "
        text += "so it runs the stock down and cannot last."
    if largest_kt > advice.get("ofl_retained_kt", np.nan):
        text += (
            f" That is above the retained part of the overfishing level for "
            f"{fit.model.last_year + 1}, {number(advice['ofl_retained_kt'])} {fit.unit}, which is "
            "the most that may be landed."
        )
    if futures.has_f_msy:
        overfishing = futures.run(Option(largest_kt)).overfishing[:, len(futures.interim_kt) : -1]
        text += (
            " At that catch, the chance of overfishing in at least one of those years is "
            f"{np.mean(overfishing.any(axis=1)):.0%}."
        )
    return text

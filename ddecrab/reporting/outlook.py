"""What a projection comes to, in words: the largest catch, and what it does not promise."""

from collections.abc import Sequence

import numpy as np

from ddecrab.advice.meanings import Limit
from ddecrab.advice.projection import Futures, Option
from ddecrab.advice.status import SCOTIAN_ZONES, UNFISHED_ZONES, zones_of
from ddecrab.inference.fit import Fit
from ddecrab.reporting.page.html import number


def outlook_sentences(
    fits: Sequence[Fit], futures: Futures, largest_kt: float, risk: float, limit: Limit
) -> list[str]:
    """Give the largest catch; set it against MSY, and a depleted stock against its limit."""
    fit, level = fits[0], str(limit)
    last_year, advice = fit.model.last_year + futures.years, fit.outputs["advice"]
    if zones_of(fit.model).reference == "b_msy_kt":
        level += f" ({limit.share * float(advice['k_kt'].q50 / advice['b_msy_kt'].q50):.2f} B_MSY)"
    chances = [_under_now(own, limit) for own in fits]
    under_now = float(np.average(chances, weights=[world.count for world in futures.worlds]))
    sentences = _rebuilding(fit, futures, under_now, limit, level) if under_now > risk else []
    if not np.isnan(largest_kt):
        sentences.append(
            f"The largest constant catch to {last_year} for which the chance that biomass is under "
            f"{level} in any year to {last_year + 1} is at most {100 * risk:g}% is "
            f"{number(largest_kt)} kt a year." + _excess(fit, futures, largest_kt)
        )
    elif sentences:
        sentences.append(f"No catch can therefore keep the risk within {100 * risk:g}%.")
    else:
        sentences.append(
            f"Even with no catch, the chance that biomass falls under {level} by {last_year + 1} "
            f"is above {100 * risk:g}%."
        )
    return sentences


def _under_now(fit: Fit, limit: Limit) -> float:
    """Return the chance that the stock is under the limit in its last year."""
    is_unfished = zones_of(fit.model) is UNFISHED_ZONES and not limit.is_given
    ratios = fit.samples["status"][(UNFISHED_ZONES if is_unfished else SCOTIAN_ZONES).series]
    return float(np.mean(~(ratios > limit.share)))


def _rebuilding(
    fit: Fit, futures: Futures, under_now: float, limit: Limit, level: str
) -> list[str]:
    closed = futures.chances(futures.run(Option(0)), limit)
    final, year = futures.years - 1, fit.model.last_year + futures.years
    chances = f"{closed['chance_above_limit'][final]:.0%}"
    if "chance_below_b_msy" in closed:
        chances += f", and to B_MSY {1 - closed['chance_below_b_msy'][final]:.0%}"
    verb = "starts" if under_now >= 0.5 else "may start"
    return [
        f"The stock {verb} under the limit of {level}: in {fit.model.last_year} the chance of that "
        f"is {under_now:.0%}. With no catch, its chance of rebuilding above the limit by {year} is "
        f"{chances}."
    ]


def _excess(fit: Fit, futures: Futures, largest_kt: float) -> str:
    """A projected catch is a retained one, so it is set against the retained part of the OFL."""
    advice, text = {name: float(x.q50) for name, x in fit.outputs["advice"].items()}, ""
    multiple = fit.model.about.msy_over_best
    if largest_kt > (msy_kt := multiple * advice.get("msy_kt", np.nan)):
        name = "MSY" if multiple == 1 else "MSY in the last habitat"
        text += f" That is above {name}, {number(msy_kt)} kt, "
        text += "so it runs the stock down and cannot last."
    if largest_kt > advice.get("ofl_retained_kt", np.nan):
        text += (
            f" That is above the retained part of the overfishing level for "
            f"{fit.model.last_year + 1}, {number(advice['ofl_retained_kt'])} kt, which is the most "
            "that may be landed."
        )
    if futures.has_f_msy:
        overfishing = futures.run(Option(largest_kt)).overfishing[:, len(futures.interim_kt) : -1]
        text += (
            " At that catch, the chance of overfishing in at least one of those years is "
            f"{np.mean(overfishing.any(axis=1)):.0%}."
        )
    return text

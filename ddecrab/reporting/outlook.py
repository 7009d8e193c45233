"""What a projection comes to, in words: the largest catch, and what it does not promise."""

import numpy as np

from ddecrab.advice.projection import Futures, Option
from ddecrab.advice.status import zones_of
from ddecrab.inference.fit import Fit
from ddecrab.reporting.html import number


def outlook_sentences(
    fit: Fit, futures: Futures, largest_kt: float, risk: float, limit: float
) -> list[str]:
    """Give the largest catch; set it against MSY, and a depleted stock against its limit."""
    last_year, advice = fit.model.last_year + futures.years, fit.outputs["advice"]
    level = f"{limit:g} K"
    if zones_of(fit.model).reference == "b_msy_kt":
        level += f" ({limit * float(advice['k_kt'].q50 / advice['b_msy_kt'].q50):.2f} B_MSY)"
    under_now = futures.under_now(limit)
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


def _rebuilding(
    fit: Fit, futures: Futures, under_now: float, limit: float, level: str
) -> list[str]:
    future, biomass_over_k, _ = futures.run(Option(0))
    final, year = futures.years - 1, fit.model.last_year + futures.years
    chances = f"{np.mean(biomass_over_k[:, final] > limit):.0%}"
    if "b_msy_kt" in futures.points:
        rebuilt = future.biomass_kt[:, final] >= futures.points["b_msy_kt"][:, 0]
        chances += f", and to B_MSY {np.mean(rebuilt):.0%}"
    verb = "starts" if under_now >= 0.5 else "may start"
    return [
        f"The stock {verb} under the limit of {level}: in {fit.model.last_year} the chance of that "
        f"is {under_now:.0%}. With no catch, its chance of rebuilding above the limit by {year} is "
        f"{chances}."
    ]


def _excess(fit: Fit, futures: Futures, largest_kt: float) -> str:
    advice = fit.outputs["advice"]
    passed = [
        f" That is above {label}, {number(float(advice[name].q50))} kt, {meaning}."
        for name, label, meaning in (
            ("msy_kt", "MSY", "so it runs the stock down and cannot last"),
            ("ofl_kt", "the overfishing level", "which is the most that may be caught"),
        )
        if name in advice and largest_kt > advice[name].q50
    ]
    if futures.has_f_msy:
        overfishing = futures.run(Option(largest_kt)).overfishing[:, len(futures.interim_kt) : -1]
        passed.append(
            " At that catch, the chance of overfishing (F above F_MSY) in at least one of those "
            f"years is {np.mean(overfishing.any(axis=1)):.0%}."
        )
    return "".join(passed)

"""A fit's verdict and the stock's status in words, for the report and the terminal."""

import numpy as np

from ddecrab.advice.status import zones_of
from ddecrab.inference.fit import Fit, Summary
from ddecrab.models.outputs import BIOMASS, BIOMASS_OVER_K, FISHING_MORTALITY, FOOTPRINT, Key
from ddecrab.phrases import number

DIAGNOSTIC_LABELS = {
    "max_rhat": "Largest R-hat",
    "min_ess": "Least effective sample size",
    "min_tail_ess": "Least effective sample size in the tails",
    "retries": "Times that sampling started again with half the step",
    "first_divergent_share": "Share of divergent transitions in the first try",
    "corrected_share": "Share of quick moves that the full model refused",
    "inadmissible_share": "Share of draws in which abundance reaches zero",
    "divergent_share": "Share of divergent transitions",
    "leapfrogs_per_draw": "Leapfrog steps per draw",
    "refused_share": "Share of moves refused because abundance would reach zero",
    "max_gradient": "Largest projected gradient",
    "hessian_condition": "Condition number of the Hessian",
    "negative_share": "Share of trajectories with negative abundance",
    "impossible_share": "Share of draws left out, as they could not supply the past catches",
    "settled_over_b_msy": "B/B_MSY to which F_MSY leads, without errors",
    "solver_error": "Largest difference from jitcdde, as a share of K",
}


def verdict(fit: Fit) -> str:
    """Say whether the fit can be relied on."""
    if not fit.converged:
        return " ".join(["This fit has NOT converged. Do not use it for advice.", *fit.problems])
    found = fit.diagnostics
    if found.get("searches") == 0:
        return (
            "These results are at the given estimates, with no search. They are an optimum: the "
            f"largest projected gradient is {found['max_gradient']:.1g}."
        )
    if fit.method == "mle":
        return f"The fit converged: its largest projected gradient is {found['max_gradient']:.1g}."
    least_ess = min(found["min_ess"], found.get("min_tail_ess", np.inf))
    return (
        f"The fit converged: R-hat is at most {found['max_rhat']:.3f}, the least effective sample "
        f"size is {least_ess:,.0f}, and {found['divergent_share']:.1%} of "
        "transitions diverged."
    )


def with_interval(summary: Summary, at: int | tuple[()] = (), unit: str = "") -> str:
    """Return "2.1 kt (1.5 to 2.9)": the median and the 95% interval."""
    middle, low, high = (
        number(float(np.asarray(x)[at])) for x in (summary.q50, summary.q025, summary.q975)
    )
    value = f"{middle} {unit}".strip()
    return value if low == high else f"{value} ({low} to {high})"


def status_sentences(fit: Fit) -> list[str]:
    """Say where the stock stands in its last year."""
    model, series, advice = fit.model, fit.outputs["series"], fit.outputs["advice"]
    last = int(model.last_year - model.years[0])
    of_species = [_species_sentence(fit, name, last) for name in model.about.species]
    if of_species and not model.about.has_fishery:
        return [*of_species, "Ranges are 95% intervals."]
    # Where F_MSY is a share of the biomass, no other kind of F may stand beside it.
    fishing = "harvest_rate" if "harvest_rate" in series else "fishing_mortality"
    label = "Catch over biomass" if fishing == "harvest_rate" else "Fishing mortality"
    sentences = [
        f"{model.about.quantities[BIOMASS].label} in {model.last_year}: "
        f"{with_interval(series['biomass_kt'], last, fit.unit)}. "
        f"Fisheries footprint: {with_interval(series['footprint'], last)}. "
        f"{label}: {with_interval(series[fishing], last)}. Ranges are 95% intervals.",
        *_against_msy(fit, last),
        _zone_sentence(fit),
        *(_area_sentence(fit, area, last) for area in model.about.areas),
        *of_species,
    ]
    if "msy_kt" in advice:
        sentences.append(_msy_sentence(fit))
    if "ofl_kt" in advice and np.isfinite(advice["ofl_kt"].estimate):
        closure = " The directed fishery is closed." if advice["f_ofl"].q50 == 0 else ""
        sentences.append(
            f"Overfishing level for {model.last_year + 1} (Tier {model.settings.advice.tier}): "
            f"{with_interval(advice['ofl_kt'], unit=fit.unit)}, with biomass at "
            f"{with_interval(advice['status'])} times B_MSY.{closure}"
        )
    return sentences


def _species_sentence(fit: Fit, name: str, last: int) -> str:
    about, series = fit.model.about, fit.outputs["series"]
    key = about.species[name]
    stock = with_interval(series[key.name], last, about.quantities[key].unit)
    sentence = f"The stock of {name} in {fit.model.last_year}: {stock}."
    causes = [*about.fisheries, ""] if len(about.fisheries) > 1 else list(about.fisheries)
    footprints = (series[FOOTPRINT._replace(species=name, by=by).name] for by in causes)
    each = (
        f"by {by or 'all fishing'} {with_interval(x, last)}"
        for by, x in zip(causes, footprints, strict=True)
    )
    return f"{sentence} Footprint {', '.join(each)}." if causes else sentence


def _area_sentence(fit: Fit, area: str, last: int) -> str:
    def value(key: Key, unit: str = "") -> str:
        return with_interval(fit.outputs["series"][key._replace(area=area).name], last, unit)

    return (
        f"In {area}: {value(BIOMASS, fit.unit)}, or {value(BIOMASS_OVER_K)} of its K. Footprint: "
        f"{value(FOOTPRINT)}. Fishing mortality: {value(FISHING_MORTALITY)}."
    )


def _msy_sentence(fit: Fit) -> str:
    msy, about = fit.outputs["advice"]["msy_kt"], fit.model.about
    sentence = f"Maximum sustainable yield: {with_interval(msy, unit=fit.unit)}."
    if about.msy_over_best != 1:
        sentence += (
            " That and B_MSY are for the best habitat on record. The last habitat gives an MSY of "
            f"{number(about.msy_over_best * float(msy.q50))} {fit.unit}."
        )
    settled = fit.diagnostics.get("settled_over_b_msy", 1.0)
    if round(settled, 2) != 1:
        sentence += f" Without errors, fishing at F_MSY leads to {settled:.2f} B_MSY."
    return sentence


def _against_msy(fit: Fit, last: int) -> list[str]:
    series, advice = fit.outputs["series"], fit.outputs["advice"]
    if "b_over_b_msy" not in series:
        return []
    sentence = f"B/B_MSY: {with_interval(series['b_over_b_msy'], last)}."
    if np.isfinite(advice["f_msy"].estimate):
        kind = ", as catch over biomass" if "harvest_rate" in series else ""
        chance = np.mean(~(fit.samples["status"]["f_over_f_msy"] <= 1))
        sentence += (
            f" F/F_MSY: {with_interval(series['f_over_f_msy'], last)}, where F_MSY is "
            f"{with_interval(advice['f_msy'])}{kind}. The chance that F was above F_MSY is "
            f"{chance:.0%}."
        )
    return [sentence]


def _zone_sentence(fit: Fit) -> str:
    zones = zones_of(fit.model)
    pairs = zip(zones.chances(fit.samples["status"][zones.series]), zones.labels, strict=True)
    return (
        f"With {zones.spoken} at "
        f"{with_interval(fit.outputs['advice'][zones.reference], unit=fit.unit)}, the chances are: "
        f"{', '.join(f'{chance:.0%} {label}' for chance, label in pairs)}."
    )

"""Tier 4 advice, year by year: from survey biomass alone, or from a size-structured fit."""

import textwrap
from dataclasses import dataclass
from typing import Any, cast

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtri

from ddecrab.advice.control_rule import branch_of, branch_sentence, control_rule
from ddecrab.advice.overfishing import ruling, tier4_proxies, tier4_sentence
from ddecrab.errors import InputError
from ddecrab.inference.draws import Draws
from ddecrab.inference.fit import Fit
from ddecrab.messages import note, warning
from ddecrab.models.observation.likelihoods import log_sd
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Tiered
from ddecrab.models.size.frame import AdviceSettings, span_mask
from ddecrab.results.names import KT, WeightUnit
from ddecrab.stocks.formats.survey_biomass import SurveyBiomass

SNOW_CRAB_M = 0.27  # per year, for a longevity of 20 years (Szuwalski 2023)
_MOST_DRAWS = 2000
_LABELS = {
    "biomass_kt": "Biomass ({unit})",
    "b_msy_kt": "B_MSY proxy ({unit})",
    "status": "Biomass / B_MSY",
    "f_msy": "F_MSY proxy (per year)",
    "f_ofl": "F_OFL (per year)",
    "ofl_kt": "Overfishing level ({unit})",
}


@dataclass(frozen=True, eq=False)
class Tier4Advice:
    """What the rule gives for each year. The last is the advice."""

    source: str
    # The columns year, those of ``labels``, and ofl_q025_kt and ofl_q975_kt (NaN if unknown).
    by_year: pd.DataFrame
    biomass_years: tuple[int, int]  # the first and last that B_MSY averages
    settings: AdviceSettings
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    converged: bool = True  # false if it rests on a fit that did not converge
    unit: WeightUnit = KT  # of the columns named kt

    @property
    def labels(self) -> dict[str, str]:
        return {name: label.format(unit=self.unit) for name, label in _LABELS.items()}

    @property
    def year(self) -> int:
        return int(self.by_year["year"].iloc[-1])

    @property
    def advice(self) -> dict[str, float]:
        """The values for the last year."""
        return {name: float(self.by_year[name].iloc[-1]) for name in self.by_year.columns[1:]}

    @property
    def title(self) -> str:
        return f"Tier 4 advice for {self.year}: {self.source}"

    def table(self) -> pd.DataFrame:
        """Return the advice as labels and rounded values."""
        advice = self.advice
        values = [f"{advice[name]:,.3f}" for name in _LABELS]
        if np.isfinite(advice["ofl_q975_kt"]):
            values[-1] += f" (95%: {advice['ofl_q025_kt']:,.3f} to {advice['ofl_q975_kt']:,.3f})"
        return pd.DataFrame({"Quantity": list(self.labels.values()), "Value": values})

    def __str__(self) -> str:
        width = max(map(len, self.labels.values())) + 2
        rows = [f"  {label:<{width}}{value}" for label, value in self.table().to_numpy()]
        remarks = [*(f"Warning: {text}" for text in self.warnings), *self.notes]
        lines = [self.title, *rows, "", *(textwrap.fill(text, 100) for text in remarks)]
        return "\n".join(lines)


def survey_tier4(survey: SurveyBiomass, settings: AdviceSettings) -> Tier4Advice:
    """Apply the control rule to b = B / B_MSY, and let OFL = B (1 - exp(-F_OFL))."""
    years, B = survey.years, survey.biomass_kt
    averaged = span_mask(years, settings.biomass_years, years[-1])
    if not B[averaged].any():
        raise InputError(
            f"No survey of biomass_years = {list(settings.biomass_years)} found any biomass, so "
            f"there is no B_MSY. Give a first and a last year within {years[0]} to {years[-1]}."
        )
    M = settings.tier4_m or SNOW_CRAB_M
    b_msy_kt, f_msy = B[averaged].mean(), settings.gamma * M

    # The OFL rises with B, so its quantiles are those of B put through the rule.
    quantiles = B * np.exp(np.outer(ndtri([0.025, 0.975]), log_sd(survey.cv)))
    biomass_kt = np.vstack([B, quantiles])
    ruled = control_rule(biomass_kt, b_msy_kt, f_msy, settings.alpha, settings.beta)
    f_ofl = np.asarray(ruled.f_ofl)
    ofl_kt = biomass_kt * -np.expm1(-f_ofl)

    columns = {"year": years, "biomass_kt": B, "b_msy_kt": b_msy_kt, "status": B / b_msy_kt}
    columns |= {"f_msy": f_msy, "f_ofl": f_ofl[0], "ofl_kt": ofl_kt[0]}
    columns |= {"ofl_q025_kt": ofl_kt[1], "ofl_q975_kt": ofl_kt[2]}
    first, last = map(int, years[averaged][[0, -1]])
    usual = "" if settings.tier4_m else ", the usual value for snow crab"
    basis = (
        "B_MSY is mean survey biomass over {first}–{last} ({count} surveys). "
        "F_MSY is {gamma:g} × M, with M = {m:g}{usual}."
    )
    formula = (
        "The OFL is B (1 - exp(-F_OFL)). It takes the survey as absolute, and allows for no "
        "natural deaths before the fishery."
    )
    span = {"first": first, "last": last, "count": averaged.sum()}
    notes = [
        note("tier4_basis", basis, **span, gamma=settings.gamma, m=M, usual=usual),
        branch_sentence(float(ruled.branch[0, -1]), settings.alpha, settings.beta),
        note("tier4_formula", formula),
    ]
    if np.isfinite(survey.cv).any():
        text = "Intervals carry the CV of that year's survey, and take B_MSY and M as known."
        notes.append(note("tier4_intervals", text))
    by_year, said = pd.DataFrame(columns), (*notes, *survey.notes)
    return Tier4Advice(survey.name, by_year, (first, last), settings, said, survey.warnings)


def fitted_size_model(fit: Fit) -> Tiered:
    """Return the fit's model, if Tier 4 applies to it."""
    if not isinstance(fit.model, Tiered) or not fit.model.layout.fleets:
        raise InputError(
            "Tier 4 needs a size-structured fit with a fishery on males, "
            f"and this is not one ({fit.label}). For the rule without a model, give a table of "
            "year and biomass."
        )
    return fit.model


def fit_tier4(fit: Fit, settings: AdviceSettings) -> Tier4Advice:
    """Apply the rule, with these settings, to the numbers that a fit has at each survey."""
    fitted = fitted_size_model(fit)
    changed = fitted.settings.model_copy(update={"advice": settings})
    model = cast(Tiered, fitted.maker(fitted.stock, changed, fitted.engine))
    years = np.arange(model.years[0], model.last_year + 2)
    now = len(years) - 1
    spread = Draws.whole(model, fit.estimate).spreads(_yearly_rulings, _MOST_DRAWS)
    summaries = {name: spread[name].summary(positive=True) for name in _LABELS}

    columns = {name: summary.estimate for name, summary in summaries.items()}
    columns |= {"ofl_q025_kt": summaries["ofl_kt"].q025, "ofl_q975_kt": summaries["ofl_kt"].q975}
    by_year = pd.DataFrame({"year": years} | {k: v[: len(years)] for k, v in columns.items()})
    branch = branch_of(*(summaries[name].q50[now] for name in ("f_ofl", "f_msy")))
    first, last = model.years[0] + np.flatnonzero(model.frame.averaging.biomass)[[0, -1]]
    biomass = (
        "Biomass is that of mature {crab} at mating, after fishing at F_OFL. The OFL includes any "
        "bycatch that the model has, which goes on in a closure."
    )
    earlier = (
        "Earlier years apply the same reference points and rates to this fit's numbers at their "
        "survey, so they are not the advice that was given then."
    )
    both_sexes = model.layout.counts_both_sexes
    notes = (
        tier4_sentence(model),
        branch_sentence(branch, settings.alpha, settings.beta),
        note("tier4_biomass", biomass, crab="males and females" if both_sexes else "males"),
        note("tier4_earlier_years", earlier),
    )
    text = "The fit did not converge. {said}"
    warnings = (*(warning("not_converged", text, said=x) for x in fit.problems), *fit.warnings)
    warnings += tuple(said for said in model.about.warnings if said not in fitted.about.warnings)
    low, high = summaries["status"].q025[now], summaries["status"].q975[now]
    if low < settings.beta < high and fit.estimate.draws is None:
        text = (
            "Biomass / B_MSY has the 95% interval {low:.2f} to {high:.2f}, which spans the closure "
            "at {beta:g}. The OFL's interval ignores that jump."
        )
        warnings += (warning("spans_closure", text, low=low, high=high, beta=settings.beta),)
    span = (int(first), int(last))
    return Tier4Advice(fit.label, by_year, span, settings, notes, warnings, fit.converged, fit.unit)


def _yearly_rulings(model: Any, params: Params) -> dict[str, Array]:
    history = model.history(params)
    outlook = model.outlook(params, history)
    f_msy, b_msy_kt = tier4_proxies(model, params, history, outlook)
    yearly = jax.vmap(lambda N: ruling(model, outlook._replace(numbers=N), f_msy, b_msy_kt))
    values = yearly(history.numbers)
    return values | {"biomass_kt": values["projected_mmb_kt"]}

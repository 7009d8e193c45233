"""What ``project`` and ``evaluate`` share: the future environment, the rules, and the caveats."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ddecrab.advice import scenarios
from ddecrab.advice.control_rule import ALPHA, BETA
from ddecrab.advice.fisheries import GivenFisheries, Plans
from ddecrab.advice.loop import Perfect
from ddecrab.advice.rule_text import GivenRules, read_rules, require_points
from ddecrab.advice.rules import Amount, Constant, Ramp, Rule
from ddecrab.advice.steady import with_steady_points
from ddecrab.advice.world import World
from ddecrab.checks.ranges import Pairs, pairs_of
from ddecrab.errors import InputError
from ddecrab.inference.draws import impossible_warnings
from ddecrab.inference.fit import Fit
from ddecrab.messages import Message, note, warning
from ddecrab.models.protocols import Tiered
from ddecrab.phrases import number
from ddecrab.results.names import KT
from ddecrab.review.contradiction import survey_warnings
from ddecrab.review.second_opinion import second_opinion_warnings
from ddecrab.verbs.request import require_count

Levels = float | Sequence[float]
_MOST_CATCH_PER_K = 100.0
_MATERIAL_CHANGE = 0.01  # of the habitat


@dataclass(frozen=True, eq=False)
class Scenario:
    years: int
    habitats: np.ndarray  # one, or one for each year
    changes: dict[str, np.ndarray]  # by covariate

    @classmethod
    def of(cls, years: int, habitat: Levels, covariates: Pairs) -> Self:
        years, habitats = require_count("years", years, 1, 100), levels("habitat", habitat)
        if len(habitats) not in (1, years) or not habitats.all():
            raise InputError(
                f"Give habitat as one number above zero, or as {years}: one for each year."
            )
        return cls(years, habitats, scenarios.read_changes(pairs_of(covariates), years))

    def require(self, fit: Fit) -> None:
        """Refuse a fit on which the scenario could not act."""
        scenarios.planned(fit.model, self.changes)
        if (self.habitats != 1).any() and not fit.model.about.has_habitat:
            raise InputError(
                f"This {fit.model_name} fit does not use habitat. Leave out --habitat."
            )

    def world(self, fit: Fit, draws: int | None, seed: int, plans: Plans | None = None) -> World:
        yearly = np.broadcast_to(self.habitats, self.years).copy()
        return World.of(fit, yearly, draws, seed, scenarios.planned(fit.model, self.changes), plans)

    def facts(self) -> dict[str, Any]:
        changes = {name: change.tolist() for name, change in self.changes.items()}
        facts = {"years": self.years, "habitat": self.habitats.tolist()}
        return facts | ({"covariates": changes} if changes else {})

    def sentences(self) -> list[Message]:
        return [scenarios.described(*change) for change in self.changes.items()]

    def assumed(self, fit: Fit) -> list[str]:
        notes = []
        if fit.model.about.has_habitat:
            shares = ", ".join(f"{share:g}" for share in self.habitats)
            future = "stays at" if (self.habitats == 1).all() else f"is {shares} times"
            base = f"its value in {fit.model.last_year}"
            if later := fit.model.about.later_habitat:
                future = "follows" if future == "stays at" else future
                base = f"what the stock's table gives to {later.year}, and that value thereafter"
            text = "Future habitat {future} {base}."
            notes.append(note("future_habitat", text, future=future, base=base))
        if fit.method == "mle":
            text = "Parameters are drawn from the normal approximation about the optimum."
            notes.append(note("normal_draws", text))
        return [*notes, *fit.model.about.projection_notes]

    def warnings(self, fit: Fit, world: World) -> list[Message]:
        warnings, later = [], fit.model.about.later_habitat
        if later and abs(later.multiple - 1) > _MATERIAL_CHANGE:
            text = (
                "The habitat table goes on after the last year of the fit, and reaches {share:.0%} "
                "of its value in {year}. The future follows it. Remove those rows to hold habitat "
                "as it was."
            )
            year = fit.model.last_year
            warnings.append(warning("later_habitat", text, share=later.multiple, year=year))
        if "impossible_share" not in fit.diagnostics:  # as in the fits of earlier releases
            warnings += impossible_warnings(world.impossible_share, is_stored=True)
        return warnings


def other_plans(fit: Fit, given: GivenFisheries, years: int, flags: str) -> Plans:
    """Read what the fisheries besides the main one do."""
    about = fit.model.about
    plans = Plans.read(given, about, years)
    if about.main_fishery in plans.given:
        raise InputError(
            f"The advice is for {about.main_fishery}, so give its options with {flags}, and "
            "--fishery only for the others."
        )
    return plans


def ruled_worlds(fit: Fit, world: World, plans: Plans) -> list[tuple[World, Rule]]:
    """Return the world of each other fishery that follows a rule, with its reference points."""
    found = []
    for name, rules in plans.ruled.items():
        (rule,) = rules.values()
        own, _ = with_steady_points(world.focused(fit, name), rule.needs)
        require_points(rules, Perfect(own).points, f"the fishery {name}")
        found.append((own, rule))
    return found


def levels(name: str, given: Levels) -> np.ndarray:
    try:
        values = np.asarray(given, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} takes numbers of at least zero, not {given!r}.")
    return values


def require_catches(fit: Fit, catches_kt: np.ndarray) -> None:
    k_kt, unit = fit.advice_at("q50")["k_kt"], fit.unit
    if (catches_kt > _MOST_CATCH_PER_K * k_kt).any():
        raise InputError(
            f"A catch of {catches_kt.max():g} {unit} dwarfs K, {number(k_kt)} {unit}. Give catches "
            f"in {unit}."
        )


def rules_for(fit: Fit, given: GivenRules | None) -> dict[str, Rule]:
    """Read rules. The Tier rules take α and β from a size-structured fit."""
    advice = fit.model.settings.advice if isinstance(fit.model, Tiered) else None
    tiers = (advice.alpha, advice.beta) if advice else (ALPHA, BETA)
    rules = read_rules(given, tiers, knows_unit=fit.unit == KT)
    if rules and not fit.model.about.has_fishery:
        raise InputError(f"This {fit.model_name} fit has no fishery, so no rule can act on it.")
    require_catches(fit, np.array([x.catch_kt for x in rules.values() if isinstance(x, Constant)]))
    for label, rule in rules.items():
        if advice and isinstance(rule, Ramp) and rule.smooth > 1 and rule.is_fishing_mortality:
            raise InputError(f"The rule {label} sets F by the coming biomass. Leave out smooth.")
    return rules


def rule_warnings(fit: Fit, rules: Mapping[str, Rule]) -> list[Message]:
    """Name the amounts in rules that lie far beyond the stock: most are in another unit."""
    points, series = fit.advice_at("q50"), fit.outputs["series"]
    largest_kt = max(points["k_kt"], series["unfished_biomass_kt"].q50.max())
    points["mean_biomass_kt"] = series["biomass_kt"].q50.mean()
    text = (
        "In the rule {rule}, {name} is {amount} {unit}, which is more than K ({k} {unit}) and than "
        "the stock has ever been, even unfished. Check its unit: a plain number is in {unit}, and "
        "0.25K is a quarter of K."
    )
    warnings = []
    for label, rule in ((label, x) for label, x in rules.items() if isinstance(x, Ramp)):
        amounts = {"limit": rule.limit, "trigger": rule.trigger}
        if rule.cap_above is not None:
            amounts["cap-above"] = rule.cap_above
        if np.isfinite(rule.most_kt):
            amounts["max"] = Amount(rule.most_kt)
        for name, amount in amounts.items():
            kt = amount.value * points.get(amount.point, 0) if amount.point else amount.value
            if kt > largest_kt:
                values = {"amount": number(kt), "k": number(points["k_kt"]), "unit": fit.unit}
                warnings.append(warning("rule_beyond_stock", text, rule=label, name=name, **values))
    return warnings


def fit_warnings(fit: Fit) -> list[str]:
    warnings: list[str] = []
    if not fit.converged:
        text = "The fit has NOT converged, so these projections are unreliable."
        warnings.append(warning("not_converged", text))
        warnings += [warning("problem_of_fit", "{said}", said=said) for said in fit.problems]
    warnings += fit.warnings
    # A fit keeps the warnings that it was stored with, and an earlier release had none of these.
    for review in (survey_warnings, second_opinion_warnings):
        warnings += [x for x in review(fit.model, fit.outputs) if not fit.has_warned(x)]
    if not fit.model.about.has_process_error:
        text = (
            "This model has no process error, so its projections hold the doubt about its "
            "parameters alone. Their intervals are too narrow, and their risks too low."
        )
        warnings.append(warning("no_process_error", text))
    return warnings

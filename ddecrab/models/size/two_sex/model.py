"""The two-sex model: its equations on a stock's data, with its penalties, outputs and advice."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.base import Values
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.outputs import Key, Quantity, flat
from ddecrab.models.parameters.densities import unstated
from ddecrab.models.parameters.space import Params
from ddecrab.models.size.dynamics import History, Outlook, Rates
from ddecrab.models.size.outputs import OFL_DISCARDS, RETENTION, CurveKey, ofl_parts
from ddecrab.models.size.penalties import centred, masked_mean, roughness
from ddecrab.models.size.two_sex.design import TwoSexLayout, design_of, note_unused_data, title
from ddecrab.models.size.two_sex.equations import Equations, stacked
from ddecrab.models.size.two_sex.observed import TwoSexSamples, prepared
from ddecrab.models.size.two_sex.parameters import parameters_of
from ddecrab.models.size.two_sex.settings import TwoSexSettings

_CATCHABILITY = {"male": Key("catchability"), "female": Key("catchability", sex="female")}
PENALTIES = frozenset(
    {"recruitment_deviations", "initial_small_mature_males", "initial_numbers_smooth", "m_prior"}
    | {"maturity_smooth", "f_penalty", "availability_smooth", "m_smooth", "q_smooth"}
)
_CENTRING = 1e4  # holds the mean of raw deviations, which has no other effect, near 0


class TwoSex(Equations):
    """Immature and mature crab of both sexes, fitted to a survey, gear studies and fisheries."""

    title = "Two-sex size-structured model"
    settings_type = TwoSexSettings
    prior_terms = PENALTIES

    def prepare(self) -> None:
        settings, design = self.settings, design_of(self.whole, self.settings)
        seen = TwoSexSamples(self.stock, settings, design)
        self.layout = TwoSexLayout(design.sexes, design.fleets, design=design)
        self.data, self.observed = prepared(seen), seen.joined()
        for text in settings.notes:
            self.about.note("from_settings", "{text}", text=text)
        for text in settings.warnings:
            self.about.warn("from_settings", "{text}", text=text)
        note_unused_data(self.stock, design, self.about)
        self.finish(parameters_of(seen, self.data), self._quantities())

    def penalties(self, params: Params, history: History, seen: Mapping[str, Array]) -> dict:
        """They smooth or shrink."""
        settings, design, data, frame = self.settings, self.design, self.data, self.frame
        sexes, known, dead_kt = design.sexes, frame.surveyed, seen["catches"]
        mortality, catches = settings.mortality, settings.catches
        raw, groups = stacked(params, "recruit_dev_{}", sexes), (*sexes, "immature")
        m_weights = zip(
            groups, [*mortality.mature_weight.of(sexes), mortality.immature_weight], strict=True
        )
        directed_f = history.population.rates.fishing_mortality[:-1, 0, -1]
        terms: dict[str, Any] = {
            "recruitment_deviations": settings.recruitment.weight
            * roughness(centred(raw, known), 0),
            **self._initial_penalties(params),
            "m_prior": normal(
                stacked(params, "m_multiplier_{}", groups) - 1,
                np.array([mortality.mature_sd] * len(sexes) + [mortality.immature_sd]),
                jnp.array([w * unstated(self.priors, f"m_multiplier_{g}") for g, w in m_weights]),
            ),
            "maturity_smooth": sum(
                weight * roughness(params[f"log_maturation_{sex}"], 2)
                for sex, weight in zip(sexes, settings.maturation.smoothness.of(sexes), strict=True)
            ),
            "f_penalty": catches.directed_f * roughness(directed_f, 0, frame.fished)
            + catches.other_f_deviations * roughness(self.f_deviations(params)[1:], 0),
        }
        if design.has_females:
            steps = roughness(dead_kt[2, :-1], 1, frame.fished)
            if settings.quirks.fit_advice_year_bycatch:  # the series then ends with a step to 0
                steps = roughness(jnp.append(dead_kt[2] * known, 0.0), 1)
            terms["female_discard_catch"] = catches.female_smoothness * steps
        if design.studies:
            logits = stacked(params, "availability_{}_logit_male", design.studies)
            weights = settings.studies.smoothness * data.study_known[:, None]
            terms["availability_smooth"] = roughness(logits, 2, weight=weights)
        if mortality.yearly:
            m_deviations = stacked(params, "m_dev_{}", sexes)
            terms["m_smooth"] = mortality.smoothness * roughness(m_deviations, 2, known)
            raw = jnp.concatenate([raw, m_deviations])
        if settings.survey.yearly_q:
            q = stacked(params, "survey_q_{}", sexes)
            weights = np.array(settings.survey.q_smoothness.of(sexes))[:, None]
            terms["q_smooth"] = roughness(q, 2, known[-q.shape[1] :], weights)
        means = masked_mean(raw, known), masked_mean(self.raw_f_deviations(params), data.f_groups)
        return terms | {"centring": _CENTRING * sum(jnp.sum(mean**2) for mean in means)}

    def _initial_penalties(self, params: Params) -> dict[str, Array]:
        initial, mature = self.settings.initial, params["log_initial_mature_male"]
        immature = params["log_initial_immature_male"]
        smooth = initial.immature_male_smoothness * roughness(immature, 1)
        smooth += initial.mature_male_smoothness * roughness(mature, 2)
        for name, log_numbers in params.items():
            if name.startswith("log_initial_") and name.endswith("_female"):
                smooth += initial.female_smoothness * roughness(log_numbers, 1)
        small = roughness(jnp.exp(mature), 0, self.frame.sizes_mm < initial.small_male_mm)
        return {
            "initial_small_mature_males": initial.small_mature_male_weight * small,
            "initial_numbers_smooth": smooth,
        }

    def outlook(self, params: Params, history: History) -> Outlook:
        """The advice year has a natural mortality of its own."""
        outlook = super().outlook(params, history)
        M = history.population.rates.natural_mortality[self.frame.advice_row]
        return outlook._replace(advice_year=outlook.average_year._replace(natural_mortality=M))

    def removals_kt(self, outlook: Outlook, rates: Rates) -> dict[str, Array]:
        dead = self.dead_kt(self.run(outlook, rates), rates)
        parts = dict(zip(ofl_parts(self.layout), dead, strict=True))
        if self.settings.quirks.ofl_without_male_discards:
            del parts[OFL_DISCARDS]
        return flat(parts)

    def series(self, params: Params, fishing: ArrayLike) -> Values:
        q = self.survey_selectivity(params)[0][:-1]
        by_sex = {_CATCHABILITY[sex]: q[:, i] for i, sex in enumerate(self.design.sexes)}
        return super().series(params, fishing) | by_sex

    def curves(self, params: Params) -> Values:
        design, (selectivity, retention) = self.design, self.fishery_curves(params)
        values = {
            Key("selectivity", fishery=f): selectivity[i] for i, f in enumerate(design.fleets)
        }
        values[RETENTION], survey = retention, self.survey_selectivity(params)[1]
        for j, sex in enumerate(design.sexes):
            values[Key("survey_selectivity", sex=sex)] = survey[:-1, j]
        for i, year in enumerate(design.studies):
            within = self.availability(params)[i]
            values |= {_availability(year, sex): within[j] for j, sex in enumerate(design.sexes)}
        return values

    def _quantities(self) -> dict[Key, Quantity]:
        design, size, figure = self.design, self.frame.size_axis, "Fishery selectivity"
        described = {
            Key("selectivity", fishery=fleet): Quantity(title(fleet), "", size, figure)
            for fleet in design.fleets
        }
        described[RETENTION] = Quantity("Retention", "", size, figure)
        for sex in design.sexes:
            crab = f"{sex.capitalize()}s"
            described[_CATCHABILITY[sex]] = Quantity(
                f"Survey catchability, {sex}s", figure="Survey catchability"
            )
            described[Key("survey_selectivity", sex=sex)] = Quantity(
                crab, "", {"year": self.years} | size, "Survey selectivity × catchability"
            )
            for year in design.studies:
                described[_availability(year, sex)] = Quantity(
                    f"{crab}, {year}", "", size, "Availability to the gear studies"
                )
        return described


def _availability(study: int, sex: str) -> Key:
    return CurveKey("availability", fishery=str(study), sex=sex)

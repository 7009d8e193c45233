"""The terms of the two-sex model's objective that smooth or shrink. All of it is traced."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.parameters.densities import unstated
from ddecrab.models.parameters.space import Params
from ddecrab.models.size.dynamics import History
from ddecrab.models.size.penalties import centred, masked_mean, roughness
from ddecrab.models.size.two_sex.equations import Equations, stacked

PENALTIES = frozenset(
    {"recruitment_deviations", "initial_small_mature_males", "initial_numbers_smooth", "m_prior"}
    | {"maturity_smooth", "f_penalty", "availability_smooth", "m_smooth", "q_smooth"}
)
_CENTRING = 1e4  # holds the mean of raw deviations, which has no other effect, near 0


def penalties(model: Equations, params: Params, history: History, dead_kt: Array) -> dict[str, Any]:
    settings, design, data, frame = model.settings, model.design, model.data, model.frame
    sexes, known = design.sexes, frame.surveyed
    mortality, catches = settings.mortality, settings.catches
    raw, groups = stacked(params, "recruit_dev_{}", sexes), (*sexes, "immature")
    m_weights = zip(
        groups, [*mortality.mature_weight.of(sexes), mortality.immature_weight], strict=True
    )
    directed_f = history.population.rates.fishing_mortality[:-1, 0, -1]
    terms: dict[str, Any] = {
        "recruitment_deviations": settings.recruitment.weight * roughness(centred(raw, known), 0),
        **_initial_numbers(model, params),
        "m_prior": normal(
            stacked(params, "m_multiplier_{}", groups) - 1,
            np.array([mortality.mature_sd] * len(sexes) + [mortality.immature_sd]),
            jnp.array([w * unstated(model.priors, f"m_multiplier_{g}") for g, w in m_weights]),
        ),
        "maturity_smooth": sum(
            weight * roughness(params[f"log_maturation_{sex}"], 2)
            for sex, weight in zip(sexes, settings.maturation.smoothness.of(sexes), strict=True)
        ),
        "f_penalty": catches.directed_f * roughness(directed_f, 0, frame.fished)
        + catches.other_f_deviations * roughness(model.f_deviations(params)[1:], 0),
    }
    if design.has_females:
        steps = roughness(dead_kt[2, :-1], 1, frame.fished)
        if settings.quirks.fit_advice_year_bycatch:  # the series then ends with a step down to 0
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
    means = masked_mean(raw, known), masked_mean(model.raw_f_deviations(params), data.f_groups)
    return terms | {"centring": _CENTRING * sum(jnp.sum(mean**2) for mean in means)}


def _initial_numbers(model: Equations, params: Params) -> dict[str, Array]:
    initial, mature = model.settings.initial, params["log_initial_mature_male"]
    smooth = initial.immature_male_smoothness * roughness(params["log_initial_immature_male"], 1)
    smooth += initial.mature_male_smoothness * roughness(mature, 2)
    for name, log_numbers in params.items():
        if name.startswith("log_initial_") and name.endswith("_female"):
            smooth += initial.female_smoothness * roughness(log_numbers, 1)
    small = roughness(jnp.exp(mature), 0, model.frame.sizes_mm < initial.small_male_mm)
    return {
        "initial_small_mature_males": initial.small_mature_male_weight * small,
        "initial_numbers_smooth": smooth,
    }

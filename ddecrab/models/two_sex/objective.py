"""The terms of the two-sex model's objective. All of it is traced."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.parameters import Params
from ddecrab.models.size.likelihoods import lognormal, multinomial, normal
from ddecrab.models.size.model import History
from ddecrab.models.size.penalties import centred, masked_mean, roughness
from ddecrab.models.two_sex.data import Data, sample_names
from ddecrab.models.two_sex.design import GEARS, Design
from ddecrab.models.two_sex.expected import Expected
from ddecrab.models.two_sex.observed import OFFSET
from ddecrab.models.two_sex.processes import f_deviations, raw_f_deviations, stacked
from ddecrab.models.two_sex.settings import TwoSexSettings

PENALTIES = frozenset(
    {
        "recruitment_deviations",
        "initial_small_mature_males",
        "initial_numbers_smooth",
        "m_prior",
        "maturity_smooth",
        "f_penalty",
        "availability_smooth",
        "m_smooth",
        "q_smooth",
    }
)
_CPUE_OFFSET = 1e-9
_CENTRING = 1e4  # holds the mean of raw deviations, which has no other effect, near 0


def data_terms(
    expected: Expected, settings: TwoSexSettings, design: Design, data: Data
) -> dict[str, Array]:
    terms: dict[str, Array] = {}
    for kind, names in sample_names(settings, design).items():
        shares, size, constant = data.samples[kind]
        rows = multinomial(
            shares, expected.shares[kind], size, OFFSET, tuple(range(1, shares.ndim))
        )
        each = rows.reshape(len(names), -1).sum(axis=1) - constant
        terms |= {f"{name}_length": term for name, term in zip(names, each, strict=True)}

    value, sd, seen = data.indices
    offset = np.array([[_CPUE_OFFSET if name == "cpue" else OFFSET] for name in design.indices])
    each = lognormal(value, expected.indices, sd, seen, offset, axis=1)
    for name, term in zip(design.indices, each, strict=True):
        fleet, _, sex = name.rpartition("_")
        if fleet.startswith(GEARS[0]) and sex == "male":
            term *= settings.studies.industry_male_weight
        key = f"{fleet}_biomass" if fleet else name
        terms[key] = terms.get(key, 0.0) + term

    value, sd, seen = data.catches
    each = normal(value - expected.catches, sd, seen, axis=1)
    terms |= {f"{name}_catch": term for name, term in zip(design.catches, each, strict=True)}
    if design.has_females:
        terms["female_discard_catch"] += _female_discard_steps(expected, settings, data)
    return terms


def _female_discard_steps(expected: Expected, settings: TwoSexSettings, data: Data) -> Array:
    discards_kt, weight = expected.catches[2], settings.catches.female_smoothness
    if settings.quirks.fit_advice_year_bycatch:  # the series then ends with a step down to 0
        return weight * roughness(jnp.append(discards_kt * data.known, 0.0), 1)
    return weight * roughness(discards_kt[:-1], 1, data.frame.fished)


def penalties(
    params: Params, history: History, settings: TwoSexSettings, design: Design, data: Data
) -> dict[str, Array]:
    sexes, mortality = design.sexes, settings.mortality
    raw = stacked(params, "recruit_dev_{}", sexes)
    terms: dict[str, Any] = {
        "recruitment_deviations": settings.recruitment.weight
        * roughness(centred(raw, data.known), 0),
        **_initial_numbers(params, settings, data),
        "m_prior": normal(
            stacked(params, "m_multiplier_{}", (*sexes, "immature")) - 1,
            np.array([mortality.mature_sd] * len(sexes) + [mortality.immature_sd]),
            np.array([*mortality.mature_weight.of(sexes), mortality.immature_weight]),
        ),
        "maturity_smooth": sum(
            weight * roughness(params[f"log_maturation_{sex}"], 2)
            for sex, weight in zip(sexes, settings.maturation.smoothness.of(sexes), strict=True)
        ),
    }
    directed_f = history.population.rates.fishing_mortality[:-1, 0, -1]
    terms["f_penalty"] = settings.catches.directed_f * roughness(
        directed_f, 0, data.frame.fished
    ) + settings.catches.other_f_deviations * roughness(f_deviations(params, design, data)[1:], 0)
    if design.studies:
        logits = stacked(params, "availability_{}_logit_male", design.studies)
        weights = settings.studies.smoothness * data.study_known[:, None]
        terms["availability_smooth"] = roughness(logits, 2, weight=weights)
    if mortality.yearly:
        m_deviations = stacked(params, "m_dev_{}", sexes)
        terms["m_smooth"] = mortality.smoothness * roughness(m_deviations, 2, data.known)
        raw = jnp.concatenate([raw, m_deviations])
    if settings.survey.yearly_q:
        q = stacked(params, "survey_q_{}", sexes)
        weights = np.array(settings.survey.q_smoothness.of(sexes))[:, None]
        terms["q_smooth"] = roughness(q, 2, data.known[-q.shape[1] :], weights)
    means = (
        masked_mean(raw, data.known),
        masked_mean(raw_f_deviations(params, design), data.f_groups),
    )
    terms["centring"] = _CENTRING * sum(jnp.sum(mean**2) for mean in means)
    return terms


def _initial_numbers(params: Params, settings: TwoSexSettings, data: Data) -> dict[str, Array]:
    initial, mature = settings.initial, params["log_initial_mature_male"]
    smooth = initial.immature_male_smoothness * roughness(params["log_initial_immature_male"], 1)
    smooth += initial.mature_male_smoothness * roughness(mature, 2)
    for name, log_numbers in params.items():
        if name.startswith("log_initial_") and name.endswith("_female"):
            smooth += initial.female_smoothness * roughness(log_numbers, 1)
    small = roughness(jnp.exp(mature), 0, data.frame.sizes_mm < initial.small_male_mm)
    return {
        "initial_small_mature_males": initial.small_mature_male_weight * small,
        "initial_numbers_smooth": smooth,
    }

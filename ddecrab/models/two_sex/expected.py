"""What the two-sex model expects each of its observations to be. All of it is traced."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.parameters import Params
from ddecrab.models.size.dynamics import Rates, Run
from ddecrab.models.size.grid import MATURE, normalised
from ddecrab.models.size.model import History
from ddecrab.models.two_sex import processes
from ddecrab.models.two_sex.data import Data
from ddecrab.models.two_sex.design import Design
from ddecrab.models.two_sex.settings import TwoSexSettings


class Expected(NamedTuple):
    """In the shapes of their observations in ``Data``."""

    indices: Array
    catches: Array
    shares: dict[str, Array]


def expected(
    params: Params, history: History, settings: TwoSexSettings, design: Design, data: Data
) -> Expected:
    rates, N = history.population.rates, history.run.start
    _, V = processes.survey_selectivity(params, design, data)
    surveyed = N * V[:, :, None]
    indices = [_mature_kt(surveyed, data).T]
    shares = {
        "survey": normalised(surveyed, (1, 2, 3)),
        "catches": _catch_shares(params, history.run, design, data),
    }
    if design.studies:
        caught = _caught_in_studies(params, N, surveyed, design, data)
        indices.append(_mature_kt(caught, data).reshape(-1, 1) * np.ones(len(N)))
        shares["studies"] = normalised(caught.sum(axis=2), (1, 2))
    if design.has_cpue:
        indices.append(params["cpue_q"] * (N[None, :, -1] * data.legal).sum(axis=(2, 3)))
    if settings.quirks.first_survey_twice:
        groups = processes.initial_groups(params, design, rates.maturation[0])
        shares["first_year"] = normalised(groups * V[:1, :, None], (1, 2, 3))
    catches = dead_kt(history.run, rates, settings, design, data).T
    return Expected(jnp.concatenate(indices), catches, shares)


def _mature_kt(numbers: Array, data: Data) -> Array:
    return (numbers[:, :, MATURE] * data.frame.weight_kt[:, MATURE]).sum(axis=-1)


def dead_kt(run: Run, rates: Rates, settings: TwoSexSettings, design: Design, data: Data) -> Array:
    """Return the biomass of each of ``Design.catches`` on the last axis, in one year or many."""
    # Neither weight nor fishing depends on stage.
    biomass_kt = run.at_fishery.sum(axis=-2) * data.frame.weight_kt[:, MATURE]
    retained, discarded = run.year.fates.retained, run.year.fates.discarded_dead
    if settings.quirks.bycatch_ignores_pots:
        alone = -jnp.expm1(-rates.fishing_mortality[..., None, None] * rates.selectivity)
        is_bycatch = np.isin(design.fleets, design.bycatch)[:, None, None, None]
        discarded = jnp.where(is_bycatch, alone, discarded)
    kept_kt, discarded_kt = (
        (chance[..., 0, :] * biomass_kt[..., None, :, :]).sum(axis=(-2, -1))
        for chance in (retained, discarded)
    )
    return jnp.concatenate([kept_kt[..., :1], discarded_kt], axis=-1)


def _catch_shares(params: Params, run: Run, design: Design, data: Data) -> Array:
    """Samples from a catch follow the selected numbers at the start of the fishery."""
    selectivity, retention = processes.fishery_curves(params, design, data)
    by_sex = selectivity[:, None] * processes.sexes_caught(design)[:, :, None]
    sampled = jnp.concatenate([by_sex[:1] * retention, by_sex])
    selected = run.at_fishery.sum(axis=2) * sampled[:, None]
    return normalised(selected.reshape(-1, *selected.shape[2:]), (1, 2))


def _caught_in_studies(
    params: Params, N: Array, surveyed: Array, design: Design, data: Data
) -> Array:
    """The industry's gear catches all that is in the study area; the survey's, its usual share."""
    rows = [year - design.first_year for year in design.studies]
    within = processes.availability(params, design, data) * data.study_sizes[:, None]
    by_gear = jnp.stack([numbers[row] for row in rows for numbers in (N, surveyed)])
    return by_gear * jnp.repeat(within, 2, axis=0)[:, :, None]

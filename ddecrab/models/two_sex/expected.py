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
from ddecrab.models.two_sex.design import Design, study_fleets
from ddecrab.models.two_sex.settings import TwoSexSettings


class Expected(NamedTuple):
    """By the names, and in the shapes, of ``Data.totals`` and ``Data.samples``."""

    totals: dict[str, Array]
    shares: dict[str, Array]


def expected(
    params: Params, history: History, settings: TwoSexSettings, design: Design, data: Data
) -> Expected:
    rates, N = history.population.rates, history.run.start
    _, V = processes.survey_selectivity(params, design, data)
    surveyed = N * V[:, :, None]
    mature_kt = (surveyed * data.frame.weight_kt)[:, :, MATURE].sum(axis=-1)
    totals = {f"survey_{sex}": mature_kt[:, i] for i, sex in enumerate(design.sexes)}
    totals |= dead_kt(history.run, rates, settings, design, data)
    if design.has_cpue:
        totals["cpue"] = params["cpue_q"] * (N[:, -1] * data.legal).sum(axis=(1, 2))

    shares = {"survey": normalised(surveyed, (1, 2, 3))}
    shares |= _fishery_shares(params, history.run, design, data)
    if settings.quirks.first_survey_twice:
        groups = processes.initial_groups(params, design, rates.maturation[0])
        shares["first_year_survey"] = normalised(groups * V[0, :, None], (0, 1, 2))
    if design.studies:
        studies = _studies(params, N, surveyed, design, data)
        totals, shares = totals | studies.totals, shares | studies.shares
    return Expected(totals, shares)


def dead_kt(
    run: Run, rates: Rates, settings: TwoSexSettings, design: Design, data: Data
) -> dict[str, Array]:
    """Return the biomass that fishing kills, in one year or many."""
    fates, biomass_kt = run.year.fates, run.at_fishery * data.frame.weight_kt

    def total(chance: Array) -> Array:
        return (biomass_kt * chance).sum(axis=(-3, -2, -1))

    totals = {"retained": total(fates.retained[..., 0, :, :, :])}
    names = ("male_discard", *["female_discard"] * design.has_females, *design.bycatch)
    for fleet, name in enumerate(names):
        chance = fates.discarded_dead[..., fleet, :, :, :]
        if name in design.bycatch and settings.quirks.bycatch_ignores_pots:
            F = rates.fishing_mortality[..., fleet, :1, None, None]
            chance = -jnp.expm1(-F * rates.selectivity[..., fleet, :, :, :])
        totals[name] = total(chance)
    return totals


def _fishery_shares(params: Params, run: Run, design: Design, data: Data) -> dict[str, Array]:
    """Samples from a catch follow the selected numbers at the start of the fishery."""
    selectivity, retention = processes.fishery_curves(params, design, data)
    N = run.at_fishery.sum(axis=2)
    shares = {
        "retained": normalised(N[:, -1] * (selectivity[0] * retention)),
        "total_male": normalised(N[:, -1] * selectivity[0]),
    }
    if design.has_females:
        shares["female_discard"] = normalised(N[:, 0] * selectivity[1])
    for fleet in design.bycatch:
        shares[fleet] = normalised(N * selectivity[design.fleets.index(fleet)], (1, 2))
    return shares


def _studies(params: Params, N: Array, surveyed: Array, design: Design, data: Data) -> Expected:
    """The industry's gear catches all that is in the study area; the survey's, its usual share."""
    rows = [year - design.first_year for year in design.studies]
    within = processes.availability(params, design, data) * data.study_sizes[:, None]
    by_gear = jnp.stack([numbers[row] for row in rows for numbers in (N, surveyed)])
    caught = by_gear * jnp.repeat(within, 2, axis=0)[:, :, None]
    mature_kt = (caught * data.frame.weight_kt)[:, :, MATURE].sum(axis=-1)
    proportions = normalised(caught.sum(axis=2), (1, 2))
    fleets = [fleet for year in design.studies for fleet in study_fleets(year)]
    every_year = np.ones(len(N))
    return Expected(
        {
            f"{fleet}_{sex}": mature_kt[i, j] * every_year
            for i, fleet in enumerate(fleets)
            for j, sex in enumerate(design.sexes)
        },
        {fleet: proportions[i : i + 1] for i, fleet in enumerate(fleets)},
    )

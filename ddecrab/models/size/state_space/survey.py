"""The survey's numbers and CVs for one sex, whichever way the stock gives them."""

from typing import Any

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, require_choice
from ddecrab.models.about import About
from ddecrab.models.size.grid import STAGES
from ddecrab.models.size.state_space.settings import StateSpaceSettings
from ddecrab.stocks.size import SizeStock

FEWEST_SURVEYS = 5
_SAME_SCALE = 0.2  # compositions that sum to within this share of the total index are in millions


def survey_fleets(stock: SizeStock, settings: StateSpaceSettings) -> tuple[str, ...]:
    """Return the fleets that together are the survey. Short studies are passed over."""
    for fleet in settings.data.surveys:
        require_choice("fleet in data.surveys", fleet, stock.fleets("survey"))
    rows = stock.rows("compositions", fleet=settings.data.surveys or stock.fleets("survey"))
    years = rows.groupby("fleet")["year"].nunique()
    fleets = settings.data.surveys or tuple(years.index[years >= min(FEWEST_SURVEYS, years.max())])
    rows = stock.rows("compositions", fleet=fleets, sex=settings.sex)
    if rows.empty or (rows["maturity"] == "both").any():
        raise InputError(
            f"The state-space model needs a survey of {settings.sex}s by size and maturity, and "
            f"{stock.name} has none. Add it to the table compositions."
        )
    if (twice := rows.groupby("year")["fleet"].nunique() > 1).any():
        raise InputError(
            f"More than one of {', '.join(fleets)} surveyed in {twice.idxmax()}, and the "
            "state-space model takes one survey a year. Choose with data.surveys."
        )
    return fleets


def has_shell(stock: SizeStock, settings: StateSpaceSettings) -> bool:
    """Say whether every sample of mature crab is split by shell condition."""
    where = {"fleet": settings.data.surveys, "sex": settings.sex, "maturity": "mature"}
    return stock.rows("compositions", shell="both", **where).empty


def survey_millions(
    stock: SizeStock, settings: StateSpaceSettings, years: np.ndarray, about: About
) -> np.ndarray:
    """Return numbers [year, group, size], and warn of any scaling. Old shells count as mature."""
    fleets, sex = settings.data.surveys, settings.sex

    def at_size(**where: Any) -> np.ndarray:
        return stock.at_size(years, fleet=fleets, sex=sex, **where).value

    immature, new = (at_size(maturity=stage, shell=["new", "both"]) for stage in STAGES)
    old = at_size(shell="old")
    numbers = np.stack([immature, new, old] if settings.own.by_shell else [immature, new + old], 1)
    sampled = numbers.any(axis=(1, 2))
    if (stock.rows("compositions", fleet=fleets, sex=sex)["unit"] == "millions").all():
        return numbers

    total = stock.index(years, fleet=fleets, sex="both", maturity="both", unit="millions")
    mature = stock.index(years, fleet=fleets, sex=sex, maturity="mature", unit="kt")
    if total.observed[sampled].all():
        source, wanted = "total numbers", total.value
        found = stock.at_size(years, fleet=fleets).value.sum(axis=1)
        if not sampled.any() or abs(np.median(wanted[sampled] / found[sampled]) - 1) < _SAME_SCALE:
            return numbers
    else:
        source, wanted = f"mature {sex} biomass", mature.value
        found = at_size(maturity="mature") @ stock.weight_g(sex) / 1000
    if (unscaled := sampled & (wanted * found == 0)).any():
        raise InputError(
            f"{stock.name} gives only relative numbers at size for the survey of "
            f"{years[unscaled][0]}, and the state-space model needs their scale. Give compositions "
            "in millions, or an index of all crab in millions, or one of mature biomass in kt."
        )
    if np.allclose(immature.sum(axis=1), (new + old).sum(axis=1), rtol=0.02, atol=0):
        raise InputError(
            f"The survey compositions of {stock.name} have the same sum for immature as for mature "
            f"{sex}s, so the share that is mature is lost. Give them on one scale."
        )
    numbers[sampled] *= (wanted[sampled] / found[sampled])[:, None, None]
    text = "Survey numbers at size are scaled to the index of {source}."
    about.warn("survey_scaled", text, source=source)
    return numbers


def survey_cvs(stock: SizeStock, settings: StateSpaceSettings, years: np.ndarray) -> np.ndarray:
    """Return CVs [year, stage]. A stage that has none takes its sex's, or else the other's."""
    if settings.data.survey_cv:
        return np.full((len(years), len(STAGES)), settings.data.survey_cv)
    given = stated_cvs(stock, settings, years)
    borrowed = given["both"].fillna(given[list(STAGES)].mean(axis=1))
    return np.stack([given[stage].fillna(borrowed) for stage in STAGES], axis=1)


def stated_cvs(stock: SizeStock, settings: StateSpaceSettings, years: np.ndarray) -> pd.DataFrame:
    """Return the stock's own CVs by year, with a column for each stage and one for both."""
    rows = stock.rows("indices", fleet=settings.data.surveys, sex=settings.sex)
    given = rows.groupby(["year", "maturity"])["cv"].mean().unstack()
    return given.reindex(index=years, columns=[*STAGES, "both"]).astype(float)

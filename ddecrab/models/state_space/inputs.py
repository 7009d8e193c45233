"""One sex's survey and retained catch, taken by name from a size-structured stock."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from ddecrab.errors import InputError, require_choice
from ddecrab.models.size.frame import Frame, make_frame
from ddecrab.models.size.grid import IMMATURE, MATURE, STAGES, normalised
from ddecrab.models.size.growth import gamma_increment_growth
from ddecrab.models.size.likelihoods import log_sd
from ddecrab.models.size.selectivity import slope_between
from ddecrab.models.state_space.settings import SexSettings, StateSpaceSettings, SurveyCurve
from ddecrab.stocks.size import SizeStock

_FEWEST_SURVEYS = 5
_FEWEST_CLASSES = 3
_SAME_SCALE = 0.2  # compositions that sum to within this share of the total index are in millions


class Sample(NamedTuple):
    """Biomass [year, group] and its sizes [year, group, size]. The catch is a single group."""

    biomass_kt: Any  # 0 where it is not fitted
    sd: Any  # of its logarithm
    shares: Any
    sample_size: Any  # [year, 1, 1]; 0 without a sample


class Data(NamedTuple):
    frame: Frame
    growth: Any  # [old size, new size]
    selectivity: Any  # of the survey, [year, size]
    survey: Sample  # has a year more than the catch
    catch: Sample


def groups(own: SexSettings) -> dict[str, int]:
    """Return the groups that the survey tells apart, each with its stage."""
    mature = ("new-shell mature", "old-shell mature") if own.by_shell else ("mature",)
    return {"immature": IMMATURE} | dict.fromkeys(mature, MATURE)


def cut(stock: SizeStock, last_year: int | None) -> SizeStock:
    """Return the stock as the survey of ``last_year`` left it, so that peels count from there."""
    if last_year is None or last_year >= stock.assessment_year:
        return stock
    shorter = stock.until(last_year)
    return replace(shorter, facts={**shorter.facts, "assessment_year": last_year})


def prepared(
    stock: SizeStock, settings: StateSpaceSettings, years: np.ndarray
) -> tuple[Data, list[str]]:
    """Return the data for these fished years, and notes on what was assumed."""
    own, notes = settings.own, []
    kept = (stock.size_mm >= own.sizes_mm[0]) & (stock.size_mm <= own.sizes_mm[1])
    if kept.sum() < _FEWEST_CLASSES:
        raise InputError(
            f"{settings.sex}.sizes_mm = {list(own.sizes_mm)} holds {kept.sum()} size classes of "
            f"{stock.name}, and the model needs {_FEWEST_CLASSES}. Widen it."
        )
    z = stock.size_mm[kept]
    increment_mm = own.increment_mm + own.increment_slope * z
    if (increment_mm <= 0).any():
        raise InputError(
            f"Crab of {z[increment_mm <= 0][0]:g} mm would not grow. "
            f"Raise {settings.sex}.increment_mm or {settings.sex}.increment_slope."
        )
    edges_mm = stock.edges_mm[np.append(kept, False) | np.append(False, kept)]
    weight_kt = np.array([stock.weight_g(settings.sex, stage)[kept] for stage in STAGES]) / 1000
    surveys = np.append(years, years[-1] + 1)
    selectivity = np.tile(_curve(own.survey, z), (len(surveys), 1))
    if own.early_survey:
        selectivity[surveys <= own.early_survey.last_year] = _curve(own.early_survey, z)

    millions = _survey_millions(stock, settings, surveys, notes)[..., kept]
    survey = _survey(stock, settings, surveys, millions, weight_kt)
    if (unfitted := millions.any(axis=(1, 2))[:, None] & (survey.biomass_kt == 0)).any():
        notes.append(
            f"The survey caught none of a group in {surveys[unfitted.any(axis=1)].tolist()}. A "
            "lognormal error cannot fit zero, so only the size composition holds that fact."
        )
    data = Data(
        frame=make_frame(years, stock.assessment_year - 1, z, weight_kt[None], settings.advice),
        growth=gamma_increment_growth(edges_mm, increment_mm, own.increment_scale_mm),
        selectivity=selectivity,
        survey=survey,
        catch=_catch(stock, settings, years, kept),
    )
    return data, notes


def observations(data: Data, settings: StateSpaceSettings, years: np.ndarray) -> pd.DataFrame:
    """Return a row for each group in each survey year, and then for each year's catch."""
    surveys = np.append(years, years[-1] + 1)
    series = [
        (f"Survey, {name} {settings.sex}s", "index", surveys) for name in groups(settings.own)
    ]
    series += [("Retained catch", "catch", years)] * (settings.sex == "male")
    rows = [(name, kind, year) for name, kind, span in series for year in span]
    table = pd.DataFrame(rows, columns=["series", "kind", "year"])
    value = by_row(settings, data.survey.biomass_kt, data.catch.biomass_kt)
    time = table["year"].astype(float)
    return table.assign(
        unit="kt", time=time, value=np.where(value > 0, value, np.nan), log_scale=True
    )


def by_row(settings: StateSpaceSettings, survey: Any, catch: Any, xp: Any = np) -> Any:
    """Lay values [year, group] out as the rows of ``observations``."""
    return xp.concatenate([survey.T.ravel(), catch.ravel()][: 1 + (settings.sex == "male")])


def _curve(curve: SurveyCurve, z: np.ndarray) -> np.ndarray:
    slope = slope_between(curve.size_50_mm, curve.size_95_mm)  # type: ignore[arg-type]
    return curve.catchability * expit(slope * (z - curve.size_50_mm))


def _survey_millions(
    stock: SizeStock, settings: StateSpaceSettings, years: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Return survey numbers [year, group, size]. Old-shell crab all count as mature."""
    fleet, sex = settings.data.survey, settings.sex
    require_choice("survey in data.survey", fleet, stock.fleets("survey"))
    rows = stock.rows("compositions", fleet=fleet, sex=sex)
    for column in ("maturity", "shell")[: 1 + settings.own.by_shell]:
        if rows.empty or (rows[column] == "both").any():
            raise InputError(
                f"The state-space model needs the {sex}s of the fleet {fleet} by size and {column}"
                f", and {stock.name} lacks that. Add it to the table compositions"
                + (f", or set {sex}.by_shell = false." if column == "shell" else ".")
            )

    def at_size(**where: Any) -> np.ndarray:
        return stock.at_size(years, fleet=fleet, sex=sex, **where).value

    immature, new = (at_size(maturity=stage, shell=["new", "both"]) for stage in STAGES)
    old = at_size(shell="old")
    millions = np.stack([immature, new, old] if settings.own.by_shell else [immature, new + old], 1)
    millions[years > stock.assessment_year] = 0.0
    if (rows["unit"] == "millions").all():
        return millions

    sampled = millions.any(axis=(1, 2))
    total = stock.index(years, fleet=fleet, sex="both", maturity="both", unit="millions")
    if (unscaled := sampled & ~total.observed).any():
        raise InputError(
            f"{stock.name} gives only relative numbers at size for the fleet {fleet} in "
            f"{years[unscaled][0]}, and the state-space model needs their scale. Give compositions "
            "in millions, or an index of all crab in millions."
        )
    scale = total.value[sampled] / stock.at_size(years[sampled], fleet=fleet).value.sum(axis=1)
    if abs(np.median(scale) - 1) > _SAME_SCALE:
        millions[sampled] *= scale[:, None, None]
        notes.append("Survey numbers at size are scaled to the index of total numbers.")
    return millions


def _survey(
    stock: SizeStock,
    settings: StateSpaceSettings,
    years: np.ndarray,
    millions: np.ndarray,
    weight_kt: np.ndarray,
) -> Sample:
    stages, chosen = list(groups(settings.own).values()), settings.data
    biomass_kt, sampled = (millions * weight_kt[stages]).sum(axis=-1), millions.any(axis=(1, 2))
    if sampled.sum() < _FEWEST_SURVEYS:
        raise InputError(
            f"{stock.name} has {sampled.sum()} surveys of {settings.sex}s up to "
            f"{stock.assessment_year}. Yearly natural mortality needs {_FEWEST_SURVEYS} or more."
        )
    rows = stock.rows("indices", fleet=chosen.survey, sex=settings.sex, unit="kt")
    given = rows.groupby(["year", "maturity"])["cv"].mean().unstack()
    given = given.reindex(index=years, columns=[*STAGES, "both"])
    # A stage without a CV of its own borrows that of the sex, or else of the other stage.
    fallback = given["both"].fillna(given[list(STAGES)].mean(axis=1))
    cv = np.stack([given[STAGES[stage]].fillna(fallback) for stage in stages], axis=1, dtype=float)
    if chosen.survey_cv:
        cv[:] = chosen.survey_cv
    if (lacking := sampled & ~(cv > 0).all(axis=1)).any():
        raise InputError(
            f"{stock.name} has no CV above 0 for the survey biomass of {settings.sex}s in "
            f"{years[lacking].tolist()}. Add it to the table indices, or set data.survey_cv."
        )
    return Sample(
        biomass_kt=biomass_kt,
        sd=log_sd(np.where(sampled[:, None], cv, 1.0)),
        shares=normalised(millions, -1 if chosen.composition_by_group else (1, 2)),
        sample_size=chosen.survey_sample_size * sampled[:, None, None],
    )


def _catch(
    stock: SizeStock, settings: StateSpaceSettings, years: np.ndarray, kept: np.ndarray
) -> Sample:
    """Return the retained catch. That of females is taken to be none."""
    chosen = settings.data
    landed_kt, shares = np.zeros(len(years)), np.zeros((len(years), kept.sum()))
    if settings.sex == "male":
        require_choice("fishery in data.fishery", chosen.fishery, stock.fleets("fishery"))
        where = {"fleet": chosen.fishery, "sex": ["male", "both"], "type": "retained"}
        catch, fished = stock.catch(years, unit="kt", **where), years < stock.assessment_year
        if (missing := fished & ~catch.observed).any():
            raise InputError(
                f"{stock.name} has no retained catch in kt for {years[missing].tolist()}. "
                "Give one for every year; enter 0 for a closure."
            )
        landed_kt = catch.value * fished
        shares = normalised(stock.at_size(years, **where).value[:, kept] * (landed_kt > 0)[:, None])
        if not shares.any():
            raise InputError(
                f"{stock.name} has no sizes of retained males within male.sizes_mm, so the "
                "fishery's selectivity is unknown. Add them to the table compositions."
            )
    return Sample(
        biomass_kt=landed_kt[:, None],
        sd=np.full((len(years), 1), log_sd(chosen.catch_cv)),
        shares=shares[:, None],
        sample_size=chosen.catch_sample_size * shares.any(axis=1)[:, None, None],
    )

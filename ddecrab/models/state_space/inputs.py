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
from ddecrab.models.state_space.survey import (
    FEWEST_SURVEYS,
    has_shell,
    survey_cvs,
    survey_fleets,
    survey_millions,
)
from ddecrab.stocks.size import SizeStock

_FEWEST_CLASSES = 3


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


def resolved(stock: SizeStock, settings: StateSpaceSettings) -> StateSpaceSettings:
    """Return the settings with the fleets named, and without shell groups that the stock lacks."""
    fishery = settings.data.fishery
    if settings.sex == "male":
        retained = stock.rows("catches", type="retained").groupby("fleet")["value"].sum()
        if retained.empty:
            raise InputError(f"{stock.name} has no retained catch. Add it to the table catches.")
        fishery = fishery or str(retained.idxmax())
        require_choice("fleet in data.fishery", fishery, retained.index)
    named = {"surveys": survey_fleets(stock, settings), "fishery": fishery}
    settings = settings.model_copy(update={"data": settings.data.model_copy(update=named)})
    by_shell = settings.own.by_shell and has_shell(stock, settings)
    own = settings.own.model_copy(update={"by_shell": by_shell})
    return settings.model_copy(update={settings.sex: own})


def prepared(
    stock: SizeStock, settings: StateSpaceSettings, years: np.ndarray
) -> tuple[Data, list[str]]:
    """Return the data for these fished years, and notes on what was assumed."""
    own = settings.own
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

    millions, notes = survey_millions(stock, settings, surveys)
    millions = millions[..., kept] * (surveys <= stock.assessment_year)[:, None, None]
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


def _survey(
    stock: SizeStock,
    settings: StateSpaceSettings,
    years: np.ndarray,
    millions: np.ndarray,
    weight_kt: np.ndarray,
) -> Sample:
    stages, chosen = list(groups(settings.own).values()), settings.data
    biomass_kt = (millions * weight_kt[stages]).sum(axis=-1)
    sampled = millions.sum(axis=(1, 2)) > 0
    if sampled.sum() < FEWEST_SURVEYS:
        raise InputError(
            f"{stock.name} has {sampled.sum()} surveys of {settings.sex}s up to "
            f"{stock.assessment_year}. Yearly natural mortality needs {FEWEST_SURVEYS} or more."
        )
    cv = survey_cvs(stock, settings, years)[:, stages]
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
        where = {"fleet": chosen.fishery, "sex": ["male", "both"], "type": "retained"}
        sizes = normalised(stock.at_size(years, **where).value)
        weighed, counted = (stock.catch(years, unit=unit, **where) for unit in ("kt", "millions"))
        fished, crab_kt = years < stock.assessment_year, sizes @ stock.weight_g("male") / 1000
        known = weighed.observed | (counted.observed & ((crab_kt > 0) | (counted.value == 0)))
        if (missing := fished & ~known & ~np.isin(years, chosen.closures)).any():
            raise InputError(
                f"{stock.name} has no retained catch for {years[missing].tolist()}. Give it in kt, "
                "or in millions with its sizes. For a closure, enter 0 or set data.closures."
            )
        landed_kt = np.where(weighed.observed, weighed.value, counted.value * crab_kt) * fished
        shares = normalised(sizes[:, kept] * (landed_kt > 0)[:, None])
        if not shares.any():
            raise InputError(
                f"{stock.name} has no sizes of retained males within male.sizes_mm, so the "
                "fishery's selectivity is unknown. Add them to the table compositions."
            )
    return Sample(
        biomass_kt=landed_kt[:, None],
        sd=np.full((len(years), 1), log_sd(chosen.catch_cv)),
        shares=shares[:, None],
        sample_size=chosen.catch_sample_size * (shares.sum(axis=1) > 0)[:, None, None],
    )

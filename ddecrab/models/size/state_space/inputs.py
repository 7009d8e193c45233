"""One sex's survey and retained catch, taken by name from a size-structured stock."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ddecrab.errors import InputError, require_choice
from ddecrab.models.about import About
from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.compositions import Compositions, Panel
from ddecrab.models.observation.likelihoods import log_sd
from ddecrab.models.observation.totals import Series, Totals
from ddecrab.models.size.frame import SizeFrame, make_frame
from ddecrab.models.size.grid import IMMATURE, MATURE, STAGES, normalised
from ddecrab.models.size.growth import gamma_increment_growth
from ddecrab.models.size.selectivity import slope_between
from ddecrab.models.size.state_space.settings import SexSettings, StateSpaceSettings, SurveyCurve
from ddecrab.stocks.size import SizeStock

_FEWEST_CLASSES = 3
FEWEST_SURVEYS = 5
_SAME_SCALE = 0.2  # compositions that sum to within this share of the total index are in millions


class StateSpaceData(NamedTuple):
    frame: SizeFrame
    growth: AnyArray  # [old size, new size]
    selectivity: AnyArray  # of the survey, [year, size]
    is_open: AnyArray  # [year]


def groups(own: SexSettings) -> dict[str, int]:
    """Return the groups that the survey tells apart, each with its stage."""
    mature = ("new-shell mature", "old-shell mature") if own.by_shell else ("mature",)
    return {"immature": IMMATURE} | dict.fromkeys(mature, MATURE)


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
    mature: dict[str, Any] = {"fleet": named["surveys"], "sex": settings.sex, "maturity": "mature"}
    by_shell = settings.own.by_shell and stock.rows("compositions", shell="both", **mature).empty
    own = settings.own.model_copy(update={"by_shell": by_shell})
    return settings.model_copy(update={settings.sex: own})


def prepared(
    stock: SizeStock, settings: StateSpaceSettings, years: np.ndarray, about: About
) -> tuple[StateSpaceData, dict[str, Any]]:
    """Return the data and observations of these fished years, and warn of what was assumed."""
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

    millions = survey_millions(stock, settings, surveys, about)
    millions = millions[..., kept] * (surveys <= stock.assessment_year)[:, None, None]
    observed = _survey(stock, settings, surveys, millions, weight_kt)
    unfitted = np.isnan(observed["survey_kt"].value.reshape(-1, len(surveys))).any(axis=0)
    if (unfitted := unfitted & millions.any(axis=(1, 2))).any():
        about.warn(
            "zero_not_fitted",
            "The survey caught none of a group in {years}. A lognormal error cannot fit zero, so "
            "only the size composition holds that fact.",
            years=surveys[unfitted].tolist(),
        )
    if settings.sex == "male":  # females are taken to be unfished
        observed |= _catch(stock, settings, years, kept)
    data = StateSpaceData(
        frame=make_frame(years, stock.years[-1], z, weight_kt[None], settings.advice),
        growth=gamma_increment_growth(edges_mm, increment_mm, own.increment_scale_mm),
        selectivity=selectivity,
        is_open=observed["catch_kt"].weight > 0
        if "catch_kt" in observed
        else np.zeros(len(years), bool),
    )
    return data, observed


def _curve(curve: SurveyCurve, z: np.ndarray) -> np.ndarray:
    slope = slope_between(curve.size_50_mm, curve.size_95_mm)  # type: ignore[arg-type]
    return curve.catchability * expit(slope * (z - curve.size_50_mm))


def _survey(
    stock: SizeStock,
    settings: StateSpaceSettings,
    years: np.ndarray,
    millions: np.ndarray,
    weight_kt: np.ndarray,
) -> dict[str, Any]:
    stages, chosen = list(groups(settings.own).values()), settings.data
    biomass_kt = (millions * weight_kt[stages]).sum(axis=-1)
    sampled = millions.sum(axis=(1, 2)) > 0
    if sampled.sum() < FEWEST_SURVEYS:
        raise InputError(
            f"{stock.name} has {sampled.sum()} surveys of {settings.sex}s up to "
            f"{stock.assessment_year}. Yearly natural mortality needs {FEWEST_SURVEYS} or more."
        )
    rows = stock.rows("indices", fleet=chosen.surveys, sex=settings.sex)
    given = rows.groupby(["year", "maturity"])["cv"].mean().unstack()
    given = given.reindex(index=years, columns=[*STAGES, "both"]).astype(float)
    own_cv = given.to_numpy()[:, stages]
    # A stage that has no CV takes its sex's, or else the other stage's.
    borrowed = given["both"].fillna(given[list(STAGES)].mean(axis=1)).to_numpy()
    cv = np.where(np.isnan(own_cv), borrowed[:, None], own_cv)
    if chosen.survey_cv:
        cv[:] = chosen.survey_cv
    if (lacking := sampled & ~(cv > 0).all(axis=1)).any():
        raise InputError(
            f"{stock.name} has no CV above 0 for the survey biomass of {settings.sex}s in "
            f"{years[lacking].tolist()}. Add it to the table indices, or set data.survey_cv."
        )
    sd, totals, panels = log_sd(np.where(sampled[:, None], cv, 1.0)), [], []
    for i, name in enumerate(groups(settings.own)):
        series = Series(f"Survey, {name} {settings.sex}s", "index", "kt", "survey_biomass")
        value = np.where(biomass_kt[:, i] > 0, biomass_kt[:, i], np.nan)
        totals.append(Totals.yearly(series, years, value, sd[:, i], own_cv=own_cv[:, i]))
        panels.append(
            Panel("survey_" + name.replace("-", "_").replace(" ", "_"), series.label, (i,))
        )
    shares = normalised(millions, -1 if chosen.composition_by_group else (1, 2))
    n = np.full(shares.shape[: 1 + chosen.composition_by_group], chosen.survey_sample_size)
    return {
        "survey_kt": Totals.joined(totals, gaps=True),
        "survey_sizes": Compositions.yearly(
            "survey_sizes", panels, years, shares, n, 1, chosen.composition_floor
        ),
    }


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


def _catch(
    stock: SizeStock, settings: StateSpaceSettings, years: np.ndarray, kept: np.ndarray
) -> dict[str, Any]:
    chosen, where = settings.data, {"fleet": settings.data.fishery, "sex": ["male", "both"]}
    sizes = normalised(stock.at_size(years, type="retained", **where).value)
    weighed, counted = (
        stock.catch(years, unit=u, type="retained", **where) for u in ("kt", "millions")
    )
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
    series = Series("Retained catch", "catch", "kt", "catch_biomass")
    value = np.where(landed_kt > 0, landed_kt, np.nan)
    panels, n = [Panel("retained", series.label)], np.full(len(years), chosen.catch_sample_size)
    own_cv = np.where(weighed.observed, weighed.cv, counted.cv)
    total = Totals.yearly(series, years, value, log_sd(chosen.catch_cv), own_cv=own_cv)
    return {
        "catch_kt": Totals.joined([total], gaps=True),
        "catch_sizes": Compositions.yearly(
            "catch_sizes", panels, years, shares, n, 1, chosen.composition_floor
        ),
    }

"""Every array that the two-sex model takes from its stock and settings."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.size.frame import SizeFrame, make_frame
from ddecrab.models.size.grid import SizeGrid
from ddecrab.models.size.growth import gamma_density_growth
from ddecrab.models.size.recruitment import gamma_density_shares
from ddecrab.models.size.two_sex.design import TwoSexDesign, study_fleets
from ddecrab.models.size.two_sex.observed import TwoSexSamples
from ddecrab.models.size.two_sex.settings import Growth, TwoSexSettings
from ddecrab.stocks.size import SizeStock


class TwoSexData(NamedTuple):
    """Yearly arrays cover the fished years and the advice year."""

    frame: SizeFrame
    growth: AnyArray  # [sex, old size, new size]
    recruit_shares: AnyArray  # [size]
    legal: AnyArray  # [size], the share of each class that may be landed
    before_fishery: AnyArray  # [year], the share of natural mortality
    fishing: AnyArray  # [fleet, year], 0 in a closure
    f_groups: AnyArray  # [fleet, era, year], 1 for the deviations of F that sum to 0 together
    study_sizes: AnyArray  # [study, size], 1 where the study's gears are predicted to catch crab
    study_known: AnyArray  # [study], 0 if a peel has dropped it


def prepared(seen: TwoSexSamples) -> TwoSexData:
    stock, settings, design = seen.stock, seen.settings, seen.design
    years, edges, z = design.years, stock.edges_mm, stock.size_mm
    weight_kt = np.repeat(seen.weight_g[:, None], 2, axis=1) / 1e6  # of a thousand crab
    last_year, recruits = stock.assessment_year - 1, settings.recruitment
    if recruits.largest_mm <= z[0]:
        raise InputError(
            f"recruitment.largest_mm must exceed {z[0]:g}, the midpoint of the first size class."
        )
    fished = years <= last_year
    fishing = _open_years(seen, design)
    smallest_mm = (
        {} if settings.quirks.cut_study_observations_only else settings.studies.smallest_mm
    )
    return TwoSexData(
        frame=make_frame(years[:-1], last_year, z, weight_kt, settings.advice, True),
        growth=np.array([_growth(stock, s, getattr(settings.growth, s)) for s in design.sexes]),
        recruit_shares=gamma_density_shares(
            edges, recruits.shape, recruits.scale_mm, int(np.sum(z < recruits.largest_mm))
        ),
        legal=SizeGrid(edges).share_above(settings.cpue.legal_mm),
        before_fishery=_before_fishery(stock, years),
        fishing=fishing,
        f_groups=_f_eras(settings, design) * (fishing * fished)[:, None],
        study_sizes=np.array([z > smallest_mm.get(year, 0.0) for year in design.studies], float),
        study_known=np.array(
            [any(seen.samples[f].shares.any() for f in study_fleets(y)) for y in design.studies],
            float,
        ),
    )


def _growth(stock: SizeStock, sex: str, growth: Growth) -> np.ndarray:
    z, edges = stock.size_mm, stock.edges_mm
    mean_mm = growth.intercept_mm + growth.slope * z
    if growth.bend_mm is not None:
        beyond_mm = z - growth.bend_mm
        mean_mm += (
            ndtr(beyond_mm / growth.bend_sd_mm)
            * beyond_mm
            * (growth.slope_after_bend - growth.slope)
        )
    if (mean_mm <= edges[:-1]).any():
        raise InputError(
            f"growth.{sex} shrinks crab of {z[mean_mm <= edges[:-1]][0]:g} mm. "
            "Raise its intercept_mm or its slope."
        )
    reach = max(1, round(growth.reach_mm / np.diff(edges).mean()))
    return gamma_density_growth(edges, mean_mm, growth.scale_mm, reach)


def _before_fishery(stock: SizeStock, years: np.ndarray) -> np.ndarray:
    """The fishery is a pulse in the middle of the season of the retained catch."""
    seasons = stock.rows("catches", type="retained")["season"].dropna().unique()
    numbers = np.unique(stock.tables["seasons"]["season"])
    if len(seasons) != 1 or seasons[0] not in numbers:
        raise InputError(
            f"{stock.name} does not say when the fishery happens. List the seasons, with their "
            "shares of natural mortality, and give all retained catches one of them."
        )
    return stock.mortality_shares(years) @ ((numbers < seasons[0]) + (numbers == seasons[0]) / 2)


def _open_years(seen: TwoSexSamples, design: TwoSexDesign) -> np.ndarray:
    """Close pots in a year in which they killed nothing, and other fleets if they never have."""
    dead_kt = np.array([seen.totals[name].value for name in design.catches])
    killed = np.nan_to_num(dead_kt) != 0
    is_open = np.isnan(dead_kt[0]) | killed[: 2 + design.has_females].any(axis=0)
    fishing = np.ones((len(design.fleets), len(is_open)))
    fishing[: 1 + design.has_females] = is_open
    fishing[1:] *= killed[2:].any(axis=1, keepdims=True)
    return fishing


def _f_eras(settings: TwoSexSettings, design: TwoSexDesign) -> np.ndarray:
    breaks = sorted(settings.catches.bycatch_eras)
    is_bycatch = np.isin(design.fleets, design.bycatch)[:, None]
    era = np.searchsorted(breaks, design.years, side="right") * is_bycatch
    return era[:, None] == np.arange(len(breaks) + 1)[:, None]

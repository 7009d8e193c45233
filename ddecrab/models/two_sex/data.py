"""Every array that the two-sex model takes from its stock and settings."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ddecrab.errors import InputError
from ddecrab.models.size.frame import Frame, make_frame
from ddecrab.models.size.grid import SizeGrid
from ddecrab.models.size.growth import gamma_density_growth
from ddecrab.models.size.recruitment import gamma_density_shares
from ddecrab.models.two_sex.design import Design, study_fleets
from ddecrab.models.two_sex.observed import Observer, Sample, Total
from ddecrab.models.two_sex.settings import Growth, TwoSexSettings
from ddecrab.stocks.size import SizeStock


class Data(NamedTuple):
    """Yearly arrays cover the fished years, the advice year, and any padding."""

    frame: Frame
    growth: Any  # [sex, old size, new size]
    recruit_shares: Any  # [size]
    legal: Any  # [size], the share of each class that may be landed
    before_fishery: Any  # [year], the share of natural mortality
    known: Any  # [year], 0 in padding
    fishing: Any  # [fleet, year], 0 in a closure
    f_groups: Any  # [fleet, era, year], 1 for the deviations of F that sum to 0 together
    study_sizes: Any  # [study, size], 1 where the study's gears are predicted to catch crab
    study_known: Any  # [study], 0 if a peel has dropped it
    totals: dict[str, Total]
    samples: dict[str, Sample]
    rows: Any  # where each row of the observations lies in the totals, joined in name order


class Series(NamedTuple):
    """How one of the totals appears in the observations."""

    label: str
    kind: str
    unit: str = "kt"


def prepared(stock: SizeStock, settings: TwoSexSettings, design: Design, like: Data | None) -> Data:
    """Return the arrays of ``stock``, with ``rows`` still to be chosen.

    Observations that ``like`` has and ``stock`` lacks keep their sd, for judging hindcasts.
    """
    years, edges, z = design.years, stock.edges_mm, stock.size_mm
    seen = Observer(stock, settings, design)
    for name, whole in like.totals.items() if like else ():
        total = seen.totals[name]
        seen.totals[name] = total._replace(sd=np.where(total.seen > 0, total.sd, whole.sd))
    weight_kt = np.repeat(seen.weight_g[:, None], 2, axis=1) / 1e6  # of a thousand crab
    last_year, recruits = stock.assessment_year - 1, settings.recruitment
    if recruits.largest_mm <= z[0]:
        raise InputError(
            f"recruitment.largest_mm must exceed {z[0]:g}, the midpoint of the first size class."
        )
    fished = years <= last_year
    fishing = _open_years(seen.totals, design)
    smallest_mm = (
        {} if settings.quirks.cut_study_observations_only else settings.studies.smallest_mm
    )
    return Data(
        frame=make_frame(years[:-1], last_year, z, weight_kt, settings.advice, True),
        growth=np.array([_growth(stock, s, getattr(settings.growth, s)) for s in design.sexes]),
        recruit_shares=gamma_density_shares(
            edges, recruits.shape, recruits.scale_mm, int(np.sum(z < recruits.largest_mm))
        ),
        legal=SizeGrid(edges).share_above(settings.cpue.legal_mm),
        before_fishery=_before_fishery(stock, years),
        known=1.0 * (years <= last_year + 1),
        fishing=fishing,
        f_groups=_f_eras(settings, design) * (fishing * fished)[:, None],
        study_sizes=np.array([z > smallest_mm.get(year, 0.0) for year in design.studies], float),
        study_known=np.array(
            [any(seen.samples[f].shares.any() for f in study_fleets(y)) for y in design.studies],
            float,
        ),
        totals=seen.totals,
        samples=seen.samples,
        rows=None,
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


def _open_years(totals: dict[str, Total], design: Design) -> np.ndarray:
    """Pots are out of the water in a year in which they are known to have killed nothing."""
    in_pots = [
        totals[name] for name in ("retained", "male_discard", "female_discard") if name in totals
    ]
    is_open = (totals["retained"].seen == 0) | (sum(total.value for total in in_pots) > 0)
    fishing = np.ones((len(design.fleets), len(is_open)))
    fishing[: 1 + design.has_females] = is_open
    return fishing


def _f_eras(settings: TwoSexSettings, design: Design) -> np.ndarray:
    breaks = sorted(settings.catches.bycatch_eras)
    is_bycatch = np.isin(design.fleets, design.bycatch)[:, None]
    era = np.searchsorted(breaks, design.years, side="right") * is_bycatch
    return era[:, None] == np.arange(len(breaks) + 1)[:, None]


def series_of(design: Design) -> dict[str, Series]:
    """Describe the totals, the survey's mature males first."""
    surveys = ["survey", *(fleet for year in design.studies for fleet in study_fleets(year))]
    series = {
        f"{name}_{sex}": Series(f"{title(name)}: mature {sex} biomass", "index")
        for name in surveys
        for sex in reversed(design.sexes)
    }
    if design.has_cpue:
        series["cpue"] = Series("Fishery CPUE", "index", "crab per pot")
    series["retained"] = Series("Retained catch", "catch")
    series["male_discard"] = Series("Dead male discards", "catch")
    if design.has_females:
        series["female_discard"] = Series("Dead female discards", "catch")
    return series | {f: Series(f"Dead bycatch: {f}", "catch") for f in design.bycatch}


def title(name: str) -> str:
    """Turn a fleet's name into the start of a label."""
    words = name.replace("_", " ")
    return words.upper() if name.startswith(("bsfrf_", "nmfs_")) else words.capitalize()


def joined(totals: dict[str, Any]) -> list[Any]:
    """Return the values in the order to which ``Data.rows`` refers."""
    return [totals[name] for name in sorted(totals)]


def observations_of(data: Data, design: Design) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a table of the totals that were seen, without their values, and ``Data.rows``."""
    tables, rows = [], []
    for name, series in series_of(design).items():
        seen = np.flatnonzero(data.totals[name].seen)
        year = design.years[seen]
        rows.append(sorted(data.totals).index(name) * len(design.years) + seen)
        columns = {"series": series.label, "kind": series.kind, "unit": series.unit, "year": year}
        table = pd.DataFrame(columns | {"time": 1.0 * year, "value": np.nan})
        tables.append(table.assign(log_scale=series.kind == "index"))
    return pd.concat(tables, ignore_index=True), np.concatenate(rows)


def observed_values(data: Data) -> np.ndarray:
    """Return the value of each row of the observations, or NaN where there is none."""
    values = [np.where(total.seen > 0, total.value, np.nan) for total in joined(data.totals)]
    return np.concatenate(values)[data.rows]

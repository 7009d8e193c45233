"""Every array that the two-sex model takes from its stock and settings."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ddecrab.errors import InputError
from ddecrab.models.size.frame import Frame, make_frame
from ddecrab.models.size.grid import SizeGrid, libraries
from ddecrab.models.size.growth import gamma_density_growth
from ddecrab.models.size.recruitment import gamma_density_shares
from ddecrab.models.two_sex.design import GEARS, Design, study_fleets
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
    indices: Total  # by ``Design.indices``
    catches: Total  # by ``Design.catches``
    samples: dict[str, Sample]  # by the keys of ``sample_names``
    rows: Any  # where each row of the observations lies in ``flat(indices, catches)``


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
    indices, catches = (
        Total(*np.stack([seen.totals[name] for name in names], axis=1))
        for names in (design.indices, design.catches)
    )
    if like:
        indices = indices._replace(sd=np.where(indices.seen > 0, indices.sd, like.indices.sd))
    weight_kt = np.repeat(seen.weight_g[:, None], 2, axis=1) / 1e6  # of a thousand crab
    last_year, recruits = stock.assessment_year - 1, settings.recruitment
    if recruits.largest_mm <= z[0]:
        raise InputError(
            f"recruitment.largest_mm must exceed {z[0]:g}, the midpoint of the first size class."
        )
    fished = years <= last_year
    fishing = _open_years(catches, design)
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
        indices=indices,
        catches=catches,
        samples={
            kind: Sample.joined([seen.samples[name] for name in names])
            for kind, names in sample_names(settings, design).items()
        },
        rows=None,
    )


def sample_names(settings: TwoSexSettings, design: Design) -> dict[str, tuple[str, ...]]:
    """Return the samples of each kind, in the order in which they are joined."""
    kinds = {
        "survey": ("survey",),
        "catches": design.catch_samples,
        "studies": design.gears,
        "first_year": ("first_year_survey",) * settings.quirks.first_survey_twice,
    }
    return {kind: names for kind, names in kinds.items() if names}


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


def _open_years(catches: Total, design: Design) -> np.ndarray:
    """Close pots in a year in which they killed nothing, and other fleets if they never have."""
    is_open = (catches.seen[0] == 0) | catches.value[: 2 + design.has_females].any(axis=0)
    fishing = np.ones((len(design.fleets), len(is_open)))
    fishing[: 1 + design.has_females] = is_open
    fishing[1:] *= catches.value[2:].any(axis=1, keepdims=True)
    return fishing


def _f_eras(settings: TwoSexSettings, design: Design) -> np.ndarray:
    breaks = sorted(settings.catches.bycatch_eras)
    is_bycatch = np.isin(design.fleets, design.bycatch)[:, None]
    era = np.searchsorted(breaks, design.years, side="right") * is_bycatch
    return era[:, None] == np.arange(len(breaks) + 1)[:, None]


def series_of(design: Design) -> dict[str, Series]:
    """Describe the totals, the survey's mature males first."""
    # A gear's studies make one series, since each has a single year.
    sources = {"Survey": ("survey",)} | {
        f"Studies, {gear.upper()} gear": design.gears[i::2] for i, gear in enumerate(GEARS)
    }
    series = {
        f"{name}_{sex}": Series(f"{label}: mature {sex} biomass", "index")
        for label, names in sources.items()
        for sex in reversed(design.sexes)
        for name in names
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


def flat(indices: Any, catches: Any) -> Any:
    """Join arrays [series, year] into the vector to which ``Data.rows`` refers."""
    xp, _ = libraries(indices, catches)
    return xp.concatenate([indices, catches]).ravel()


def observations_of(data: Data, design: Design) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a table of the totals that were seen, without their values, and ``Data.rows``."""
    tables, rows, names = [], [], design.indices + design.catches
    is_seen = np.vstack([data.indices.seen, data.catches.seen])
    for name, series in series_of(design).items():
        seen = np.flatnonzero(is_seen[names.index(name)])
        year = design.years[seen]
        rows.append(names.index(name) * len(design.years) + seen)
        columns = {"series": series.label, "kind": series.kind, "unit": series.unit, "year": year}
        table = pd.DataFrame(columns | {"time": 1.0 * year, "value": np.nan})
        tables.append(table.assign(log_scale=series.kind == "index"))
    return pd.concat(tables, ignore_index=True), np.concatenate(rows)


def observed_values(data: Data) -> np.ndarray:
    """Return the value of each row of the observations, or NaN where there is none."""
    values = (np.where(t.seen > 0, t.value, np.nan) for t in (data.indices, data.catches))
    return flat(*values)[data.rows]

"""From a stock and settings to the arrays and parameters of ebs-gmacs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.gmacs.data import (
    Fishing,
    Samples,
    Series,
    list_series,
    read_fishing,
    read_growth,
    read_ogives,
    read_samples,
    series_names,
)
from ddecrab.models.gmacs.fleets import Fleets, arrange_fleets
from ddecrab.models.gmacs.parameters import Catalogue, Row, offset_years
from ddecrab.models.gmacs.settings import GmacsSettings
from ddecrab.models.parameters import Parameter
from ddecrab.models.size.frame import Frame, make_frame
from ddecrab.models.size.grid import STAGES
from ddecrab.models.size.recruitment import gamma_mass_shares
from ddecrab.stocks.size import SizeStock

_TABLES = {
    "catches": "catches",
    "indices": "indices",
    "fishery_sizes": "compositions",
    "survey_sizes": "compositions",
}
_FEWEST_YEARS = 3


class Names(NamedTuple):
    """The labels that traced code needs."""

    fleets: tuple[str, ...]
    compositions: tuple[str, ...]
    with_priors: tuple[str, ...]  # parameters, in the order of ``Data.priors``


class Plan(NamedTuple):
    """What the full data decide, and their peels keep."""

    years: np.ndarray  # fished
    fleets: Fleets
    series: dict[str, list[Series]]  # for each kind of sample
    names: Names
    observations: pd.DataFrame
    observation_rows: np.ndarray
    observation_sd: np.ndarray


class Data(NamedTuple):
    """Every array that the model reads."""

    frame: Frame
    catches: Samples
    indices: Samples
    fishery_sizes: Samples
    survey_sizes: Samples
    fishing: Fishing
    growth: tuple[Any, ...]  # of each measured moult: sex, size before, increment and CV
    edges_mm: Any
    recruit_shares: Any  # [size]
    ogives: Any  # [year, sex, size], or None where they are estimated
    offset_years: Any  # [offset, year]: 1 where an offset of M applies
    factors: Any  # see ``Fleets.factors``
    retains: Any  # [fleet, sex]
    q_of_index: Any  # [series]
    priors: tuple[Any, ...]  # mean, sd and weight of each element, and the uniform priors' sum
    observation_rows: Any  # in the indices and then the catches, flattened
    observation_sd: Any


def make_plan(stock: SizeStock, settings: GmacsSettings) -> Plan:
    """Settle the years, fleets and series, or refuse the stock."""
    years = np.arange(stock.first_year, stock.assessment_year)
    if len(years) < _FEWEST_YEARS:
        raise InputError(
            f"ebs-gmacs needs {_FEWEST_YEARS} fished years; {stock.name} has {len(years)}."
        )
    fleets = arrange_fleets(stock, settings)
    surveys = (*fleets.surveys, *fleets.studies)
    series = {
        kind: list_series(
            stock, table, surveys if kind in ("indices", "survey_sizes") else fleets.fisheries
        )
        for kind, table in _TABLES.items()
    }
    samples = _samples(stock, years, fleets, series)
    tables, sds = [], []
    for kind, word in (("indices", "index"), ("catches", "catch")):
        names = series_names(series[kind], fleets)
        for name, one, sd in zip(names, series[kind], samples[kind].spread, strict=True):
            year = years[0] + np.arange(len(sd))
            labels = {"series": name, "kind": word, "unit": one.unit, "log_scale": True}
            tables.append(pd.DataFrame({**labels, "year": year, "time": year * 1.0}))
            sds.append(sd)
    spread = np.concatenate(sds)
    rows = np.flatnonzero(spread)
    observations = pd.concat(tables).iloc[rows].reset_index(drop=True)
    sizes = series_names(series["fishery_sizes"] + series["survey_sizes"], fleets)
    with_priors = ("m", "immature_m_offset", "growth_a", "growth_b", "growth_scale", "q")
    with_priors += ("size_50_mm", "width_mm")
    with_priors += ("selectivity",) * bool(fleets.free)
    with_priors += ("terminal_moult",) * (settings.terminal_moult == "estimated")
    with_priors += ("m_offset",) * bool(len(offset_years(settings, years)))
    names = Names(fleets.names, tuple(sizes), with_priors)
    return Plan(years, fleets, series, names, observations, rows, spread[rows])


def lay_out(
    stock: SizeStock, settings: GmacsSettings, plan: Plan
) -> tuple[Data, dict[str, Parameter], tuple[str, ...]]:
    """Return the data, parameters and caveats of a stock, padded to the shapes of ``plan``."""
    years, fleets, last_year = plan.years, plan.fleets, stock.assessment_year - 1
    samples = _samples(stock, years, fleets, plan.series)
    fishing = read_fishing(stock, fleets, years)
    sampled = [
        one
        for kind in ("fishery_sizes", "survey_sizes")
        for one, sample_size in zip(plan.series[kind], samples[kind].spread, strict=True)
        if sample_size.any()
    ]
    catalogue = Catalogue(stock, settings, fleets)
    catalogue.add_biology(years)
    catalogue.add_selectivity(sampled)
    catalogue.add_catchability(plan.series["indices"], samples["indices"])
    catalogue.add_history(years, fishing, *_scale(plan, samples, _weight_kt(stock, fleets)))
    rows = catalogue.rows()
    stacked = Row(*np.concatenate([rows[name] for name in plan.names.with_priors], axis=1))

    retains = np.zeros((len(fleets.names), len(fleets.sexes)))
    retains[0, 0] = 1
    mean_mm, scale_mm = settings.recruit_size_mm, settings.recruit_scale_mm
    shares = gamma_mass_shares(
        stock.edges_mm, mean_mm / scale_mm, scale_mm, settings.recruit_classes
    )
    if not shares.sum() > 0.5:
        raise InputError(
            f"No recruit of about {mean_mm:g} mm falls in the first size classes. Set recruit_size_mm."
        )
    is_given = settings.terminal_moult == "given"
    q_names = list(catalogue.elements["q"])
    data = Data(
        frame=make_frame(
            years, last_year, stock.size_mm, _weight_kt(stock, fleets), settings.advice
        ),
        **samples,
        fishing=fishing,
        growth=read_growth(stock, fleets.sexes),
        edges_mm=stock.edges_mm,
        recruit_shares=shares,
        ogives=read_ogives(stock, fleets.sexes, years) if is_given else None,
        offset_years=1.0 * (offset_years(settings, years)[:, None] == years) * (years <= last_year),
        factors=fleets.factors(),
        retains=retains,
        q_of_index=np.array([q_names.index(one.q) for one in plan.series["indices"]]),
        priors=(
            stacked.mean,
            stacked.sd,
            stacked.free * (stacked.sd > 0),
            np.asarray(catalogue.uniform_constant()),
        ),
        observation_rows=plan.observation_rows,
        observation_sd=plan.observation_sd,
    )
    return data, catalogue.parameters(), tuple(_notes(stock, settings, plan, data))


def _weight_kt(stock: SizeStock, fleets: Fleets) -> np.ndarray:
    """Return the weight of a thousand crab [sex, stage, size]."""
    return 1e-6 * np.array(
        [[stock.weight_g(sex, stage) for stage in STAGES] for sex in fleets.sexes]
    )


def _samples(
    stock: SizeStock, years: np.ndarray, fleets: Fleets, series: dict[str, list[Series]]
) -> dict[str, Samples]:
    surveyed, weight_kt = np.append(years, years[-1] + 1), _weight_kt(stock, fleets)
    spans = {
        "catches": years,
        "indices": surveyed,
        "fishery_sizes": years,
        "survey_sizes": surveyed,
    }
    return {
        kind: read_samples(stock, table, series[kind], fleets, spans[kind], weight_kt)
        for kind, table in _TABLES.items()
    }


def _scale(
    plan: Plan, samples: dict[str, Samples], weight_kt: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return rough catches [fleet, sex, year] and a rough biomass, both in kt, to start from."""

    def in_kt(one: Series, values: np.ndarray) -> np.ndarray:
        return values if one.unit == "kt" else values * 1e3 * np.median(weight_kt[0])

    fleets, indices = plan.fleets, samples["indices"].observed
    catch_kt = np.zeros((len(fleets.fisheries), len(fleets.sexes), len(plan.years)))
    for one, values in zip(plan.series["catches"], samples["catches"].observed, strict=True):
        catch_kt[fleets.fisheries.index(one.fleet), int(one.sex == "female")] += in_kt(one, values)
    surveyed = np.array(
        [in_kt(*pair) for pair in zip(plan.series["indices"], indices, strict=True)]
    )
    if not surveyed.any():
        raise InputError(f"No survey index falls in {plan.years[0]}-{plan.years[-1] + 1}. Add one.")
    return catch_kt, 2 * float(np.median(surveyed[surveyed > 0]))


def _notes(stock: SizeStock, settings: GmacsSettings, plan: Plan, data: Data) -> Iterator[str]:
    totals = pd.concat([stock.tables["catches"], stock.tables["indices"]])
    is_fishery = totals["fleet"].isin(plan.fleets.fisheries)
    outside = (totals["year"] < stock.first_year) | (
        totals["year"] + is_fishery > stock.assessment_year
    )
    if outside.any():
        yield (
            f"Rows outside the model's years, {stock.first_year}-{stock.assessment_year - 1} and "
            "the survey after, are not fitted."
        )
    fished = totals.groupby(["fleet", "year"])["value"].transform("max") > 0
    zeros = totals[(totals["value"] == 0) & (~is_fishery | (fished & (totals["sex"] != "female")))]
    if len(zeros):
        where = ", ".join(dict.fromkeys(zeros["fleet"] + " " + zeros["year"].astype(str)))
        yield f"A total of 0 has no lognormal density, and is not fitted: {where}."
    if len(stock.tables["environment"]):
        yield "The environmental series are not used."
    if settings.last_survey_unselective:
        yield (
            "As in the published run, the last survey is fitted with a selectivity of 1 at all "
            "sizes. That looks unintended; the default preset does not do it."
        )
    averaged = data.offset_years @ data.frame.averaging.mortality > 0
    if averaged.any() and settings.m_offset_years != "all":
        years = ", ".join(map(str, offset_years(settings, plan.years)[averaged]))
        yield (
            f"The mean M behind Tier 3 and the projections includes the extra mortality of {years}. "
            "That lowers the unfished biomass greatly; advice.mortality_years can leave it out."
        )

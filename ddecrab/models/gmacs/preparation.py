"""From a stock and settings to the arrays and parameters of ebs-gmacs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.gmacs.data import Fishing, read_fishing, read_growth, read_ogives
from ddecrab.models.gmacs.fleets import Fleets, arrange_fleets
from ddecrab.models.gmacs.parameters import Catalogue, offset_years
from ddecrab.models.gmacs.samples import (
    Samples,
    Series,
    by_series,
    list_series,
    read_samples,
    series_names,
)
from ddecrab.models.gmacs.settings import GmacsSettings
from ddecrab.models.parameters import Parameter
from ddecrab.models.size.frame import Frame, make_frame
from ddecrab.models.size.grid import STAGES
from ddecrab.models.size.recruitment import gamma_mass_shares
from ddecrab.stocks.size import SizeStock

_FEWEST_YEARS = 3


class Plan(NamedTuple):
    """What the full data decide, and their peels keep."""

    years: np.ndarray  # fished
    fleets: Fleets
    totals: list[Series]  # indices, and then catches
    sizes: list[Series]
    total_sd: np.ndarray  # of every row, for hindcasts
    has_f: np.ndarray  # [fleet, sex, year]: where log_f has an element

    def observations(self, totals: Samples) -> pd.DataFrame:
        """Return the table ``Model.observations``."""
        names = series_names(self.totals, self.fleets)
        rows = [
            (name, "catch" if one.table == "catches" else "index", one.unit, year, float(year))
            for name, one in zip(names, self.totals, strict=True)
            for year in one.years
        ]
        table = pd.DataFrame(rows, columns=["series", "kind", "unit", "year", "time"])
        return table.assign(
            value=np.where(totals.spread > 0, totals.observed, np.nan), log_scale=True
        )


class Data(NamedTuple):
    """Every array that the model reads."""

    frame: Frame
    totals: Samples
    q_of_total: Any  # an element of q, or one past the last for a catch
    total_sd: Any
    sizes: Samples
    fishing: Fishing
    f_element: Any  # [fleet, sex, year], in log_f
    growth: tuple[Any, ...]  # of each measured moult: sex, size before, increment and CV
    edges_mm: Any
    recruit_shares: Any  # [size]
    ogives: Any  # [year, sex, size], or None where they are estimated
    offset_years: Any  # [offset, year]: 1 where an offset of M applies
    factors: Any  # see ``Fleets.factors``
    priors: dict[str, Any]  # by parameter, each element's mean and sd; the sd is 0 if it has none
    uniform_constant: Any


def make_plan(stock: SizeStock, settings: GmacsSettings) -> Plan:
    """Settle the years, fleets and series."""
    years, fleets = (
        np.arange(stock.first_year, stock.assessment_year),
        arrange_fleets(stock, settings),
    )
    if len(years) < _FEWEST_YEARS:
        raise InputError(
            f"ebs-gmacs needs {_FEWEST_YEARS} fished years, and {stock.name} has {len(years)}."
        )
    series = {
        name: list_series(stock, name, fleets) for name in ("indices", "catches", "compositions")
    }
    for name, found in series.items():
        if not found:
            raise InputError(
                f"{stock.name} has no {name} to fit in {years[0]}-{years[-1] + 1}. Check its years."
            )
    totals = series["indices"] + series["catches"]
    total_sd = read_samples(stock, totals, fleets, years, _weight_kt(stock, fleets), False).spread
    has_f = read_fishing(stock, fleets, years).has_own_f > 0
    return Plan(years, fleets, totals, series["compositions"], total_sd, has_f)


def lay_out(
    stock: SizeStock, settings: GmacsSettings, plan: Plan
) -> tuple[Data, dict[str, Parameter], tuple[str, ...]]:
    """Return the data, parameters and caveats of a stock, padded to the shapes of ``plan``."""
    years, fleets, last_year = plan.years, plan.fleets, stock.assessment_year - 1
    weight_kt, fishing = _weight_kt(stock, fleets), read_fishing(stock, fleets, years)
    totals, sizes = (
        read_samples(stock, series, fleets, years, weight_kt, settings.last_survey_unselective)
        for series in (plan.totals, plan.sizes)
    )
    catalogue = Catalogue(stock, settings, fleets)
    catalogue.add_biology(years)
    catalogue.add_selectivity(_with_data(plan.sizes, sizes))
    indices = [one for one in plan.totals if one.table == "indices"]
    catalogue.add_catchability(indices, _with_data(plan.totals, totals))
    catch_kt, biomass_kt = _rough_scale(plan, totals, weight_kt)
    catalogue.add_numbers(years, biomass_kt)
    catalogue.add_fishing(years, plan.has_f, fishing.has_own_f > 0, catch_kt / biomass_kt)

    q_names = list(catalogue.elements["q"])
    q_of_series = [q_names.index(one.q) if one in indices else len(q_names) for one in plan.totals]
    is_given = settings.terminal_moult == "given"
    data = Data(
        frame=make_frame(years, last_year, stock.size_mm, weight_kt, settings.advice),
        totals=totals,
        q_of_total=np.repeat(q_of_series, [len(one.years) for one in plan.totals]),
        total_sd=plan.total_sd,
        sizes=sizes,
        fishing=fishing,
        f_element=np.maximum(np.cumsum(plan.has_f) - 1, 0).reshape(plan.has_f.shape),
        growth=read_growth(stock, fleets.sexes),
        edges_mm=stock.edges_mm,
        recruit_shares=_recruit_shares(stock, settings),
        ogives=read_ogives(stock, fleets.sexes, years) if is_given else None,
        offset_years=1.0 * (offset_years(settings, years)[:, None] == years) * (years <= last_year),
        factors=fleets.factors(),
        priors=catalogue.normal_priors(),
        uniform_constant=np.asarray(catalogue.uniform_constant()),
    )
    return data, catalogue.parameters(), tuple(_warnings(stock, settings, plan, data))


def _weight_kt(stock: SizeStock, fleets: Fleets) -> np.ndarray:
    """Return the weight of a thousand crab [sex, stage, size]."""
    return 1e-6 * np.array(
        [[stock.weight_g(sex, stage) for stage in STAGES] for sex in fleets.sexes]
    )


def _with_data(series: list[Series], samples: Samples) -> list[Series]:
    spreads = by_series(series, samples.spread)
    return [one for one, spread in zip(series, spreads, strict=True) if spread.any()]


def _recruit_shares(stock: SizeStock, settings: GmacsSettings) -> np.ndarray:
    mean_mm, scale_mm = settings.recruit_size_mm, settings.recruit_scale_mm
    shares = gamma_mass_shares(
        stock.edges_mm, mean_mm / scale_mm, scale_mm, settings.recruit_classes
    )
    if not shares.sum() > 0.5:
        raise InputError(
            f"No recruit of about {mean_mm:g} mm falls in the first size classes of {stock.name}. "
            "Set recruit_size_mm."
        )
    return shares


def _rough_scale(plan: Plan, totals: Samples, weight_kt: np.ndarray) -> tuple[np.ndarray, float]:
    """Return catches [fleet, sex, year] and a biomass, both in kt, that will do to start from."""
    fleets, surveyed_kt = plan.fleets, []
    catch_kt = np.zeros((len(fleets.fisheries), len(fleets.sexes), len(plan.years)))
    for one, values in zip(plan.totals, by_series(plan.totals, totals.observed), strict=True):
        kt = values if one.unit == "kt" else values * 1e3 * np.median(weight_kt[0])
        if one.table == "catches":
            group = catch_kt[fleets.fisheries.index(one.fleet), int(one.sex == "female")]
            group[np.array(one.years) - plan.years[0]] += kt
        else:
            surveyed_kt += list(kt[kt > 0])
    if not surveyed_kt:
        raise InputError("No survey index is left to fit. Keep more years.")
    return catch_kt, 2 * float(np.median(surveyed_kt))


def _warnings(stock: SizeStock, settings: GmacsSettings, plan: Plan, data: Data) -> Iterator[str]:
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
            f"The mean M behind Tier 3 and the projections includes the extra mortality of "
            f"{years}. That lowers the unfished biomass greatly; advice.mortality_years can leave "
            "it out."
        )

"""From a stock and settings to the arrays and parameters of ebs-gmacs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammainc

from ddecrab.errors import InputError
from ddecrab.models.observation.compositions import Compositions
from ddecrab.models.observation.totals import Series as Shown
from ddecrab.models.observation.totals import Totals
from ddecrab.models.parameters import Parameter
from ddecrab.models.size.frame import Frame, make_frame
from ddecrab.models.size.gmacs.settings import GmacsSettings
from ddecrab.models.size.gmacs.snow.data import Fishing, read_fishing, read_growth, read_ogives
from ddecrab.models.size.gmacs.snow.fleets import Fleets, arrange_fleets
from ddecrab.models.size.gmacs.snow.parameters import Catalogue, offset_years
from ddecrab.models.size.gmacs.snow.samples import (
    Sampling,
    Series,
    list_series,
    read_observations,
    read_sampling,
)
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
    has_f: np.ndarray  # [fleet, sex, year]: where log_f has an element


class Data(NamedTuple):
    """Every array that the model reads."""

    frame: Frame
    totals: Sampling
    q_of_total: Any  # an element of q, or one past the last for a catch
    sizes: Sampling
    fishing: Fishing
    f_element: Any  # [fleet, sex, year], in log_f
    moults: tuple[Any, Any]  # of each that was measured: the sex, and the size before it
    edges_mm: Any
    recruit_shares: Any  # [size]
    ogives: Any  # [year, sex, size], or None where they are estimated
    offset_years: Any  # [offset, year]: 1 where an offset of M applies
    factors: Any  # see ``Fleets.factors``
    priors: dict[str, Any]  # by parameter, each element's mean and sd; the sd is 0 if it has none
    uniform_constant: Any


def make_plan(stock: SizeStock, settings: GmacsSettings) -> Plan:
    """Settle the years, fleets and series."""
    years, fleets = stock.years, arrange_fleets(stock, settings)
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
    has_f = read_fishing(stock, fleets, years).has_own_f > 0
    return Plan(years, fleets, series["indices"] + series["catches"], series["compositions"], has_f)


def lay_out(
    stock: SizeStock, settings: GmacsSettings, plan: Plan
) -> tuple[Data, dict[str, Any], dict[str, Parameter], tuple[str, ...]]:
    """Return a stock's data, observations, parameters and caveats, in the shapes of ``plan``."""
    years, fleets, last_year = plan.years, plan.fleets, stock.assessment_year - 1
    weight_kt, fishing = _weight_kt(stock, fleets), read_fishing(stock, fleets, years)
    totals, sizes = (read_observations(stock, own, fleets) for own in (plan.totals, plan.sizes))
    for_totals, for_sizes = (
        read_sampling(stock, series, fleets, years, weight_kt, settings.last_survey_unselective)
        for series in (plan.totals, plan.sizes)
    )
    catalogue = Catalogue(stock, settings, fleets)
    catalogue.add_biology(years)
    catalogue.add_selectivity(
        [one for one, own in zip(plan.sizes, sizes, strict=True) if own.sample_size.any()]
    )
    indices = [one for one in plan.totals if one.table == "indices"]
    catalogue.add_catchability(
        indices, [one for one, own in zip(plan.totals, totals, strict=True) if own.weight.any()]
    )
    catch_kt, biomass_kt = _rough_scale(plan, totals, weight_kt)
    catalogue.add_numbers(years, biomass_kt)
    catalogue.add_fishing(years, plan.has_f, fishing.has_own_f > 0, catch_kt / biomass_kt)

    q_names = list(catalogue.elements["q"])
    q_of_series = [q_names.index(one.q) if one in indices else len(q_names) for one in plan.totals]
    is_given = settings.terminal_moult == "given"
    sex, premoult_mm, increment_mm, cv = read_growth(stock, fleets.sexes)
    data = Data(
        frame=make_frame(years, last_year, stock.size_mm, weight_kt, settings.advice),
        totals=for_totals,
        q_of_total=np.repeat(q_of_series, [len(one.years) for one in plan.totals]),
        sizes=for_sizes,
        fishing=fishing,
        f_element=np.maximum(np.cumsum(plan.has_f) - 1, 0).reshape(plan.has_f.shape),
        moults=(sex, premoult_mm),
        edges_mm=stock.edges_mm,
        recruit_shares=_recruit_shares(stock, settings),
        ogives=read_ogives(stock, fleets.sexes, years) if is_given else None,
        offset_years=1.0 * (offset_years(settings, years)[:, None] == years) * (years <= last_year),
        factors=fleets.factors(),
        priors=catalogue.normal_priors(),
        uniform_constant=np.asarray(catalogue.uniform_constant()),
    )
    growth = Totals.yearly(Shown("", "", "mm", "growth"), 0 * sex, increment_mm, cv, constants=True)
    observed = {
        "totals": Totals.joined(totals),
        "sizes": Compositions.joined(sizes),
        "growth": replace(growth, listed=sex[:0]),
    }
    return data, observed, catalogue.parameters(), tuple(_warnings(stock, settings, plan, data))


def _weight_kt(stock: SizeStock, fleets: Fleets) -> np.ndarray:
    """Return the weight of a thousand crab [sex, stage, size]."""
    return 1e-6 * np.array(
        [[stock.weight_g(sex, stage) for stage in STAGES] for sex in fleets.sexes]
    )


def _recruit_shares(stock: SizeStock, settings: GmacsSettings) -> np.ndarray:
    mean_mm, scale_mm = settings.recruit_size_mm, settings.recruit_scale_mm
    shares = gamma_mass_shares(
        stock.edges_mm, mean_mm / scale_mm, scale_mm, settings.recruit_classes
    )
    if not np.diff(gammainc(mean_mm / scale_mm, stock.edges_mm / scale_mm))[
        : settings.recruit_classes
    ].any():
        raise InputError(
            f"No recruit of about {mean_mm:g} mm falls in the first size classes of {stock.name}. "
            "Set recruit_size_mm."
        )
    return shares


def _rough_scale(
    plan: Plan, totals: list[Totals], weight_kt: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return catches [fleet, sex, year] and a biomass, both in kt, that will do to start from."""
    fleets, surveyed_kt = plan.fleets, []
    catch_kt = np.zeros((len(fleets.fisheries), len(fleets.sexes), len(plan.years)))
    for one, values in zip(plan.totals, (np.nan_to_num(own.value) for own in totals), strict=True):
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

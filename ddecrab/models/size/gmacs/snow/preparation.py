"""From a stock and the settings for snow crab to the general model and its parameters."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammainc

from ddecrab.errors import InputError
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.size.gmacs.data import Data, Shown
from ddecrab.models.size.gmacs.design import FEWEST_YEARS, Design
from ddecrab.models.size.gmacs.samples import fitted_rows, key
from ddecrab.models.size.gmacs.settings import GmacsSettings
from ddecrab.models.size.gmacs.snow import translation
from ddecrab.models.size.gmacs.snow.data import Fishing, read_fishing, require_ogives
from ddecrab.models.size.gmacs.snow.fleets import Fleets, arrange_fleets
from ddecrab.models.size.gmacs.snow.parameters import Catalogue, offset_years
from ddecrab.models.size.gmacs.versions import Quirks
from ddecrab.stocks.size import SizeStock

_QUIRKS = Quirks(joined_parts="as-read", increments="fitted", ofl_thinned_by="deaths")


class Plan(NamedTuple):
    """What the full data decide, and their peels keep."""

    years: np.ndarray  # fished
    fleets: Fleets
    has_f: np.ndarray  # [fleet, sex, year]: where log_f has an element


class Own(NamedTuple):
    """The arrays that the general model lacks."""

    fishing: Fishing
    f_element: Any  # [fleet, sex, year], in log_f
    offset_years: Any  # [offset, year]: 1 where an offset of M applies
    priors: dict[str, Any]  # by parameter, each element's mean and sd; the sd is 0 if it has none
    uniform_constant: Any


def make_plan(stock: SizeStock, settings: GmacsSettings) -> Plan:
    """Settle the years and fleets."""
    years, fleets = stock.years, arrange_fleets(stock, settings)
    if len(years) < FEWEST_YEARS:
        raise InputError(
            f"ebs-gmacs needs {FEWEST_YEARS} fished years, and {stock.name} has {len(years)}."
        )
    return Plan(years, fleets, read_fishing(stock, fleets, years).has_own_f > 0)


def lay_out(
    stock: SizeStock, whole: SizeStock, settings: GmacsSettings, plan: Plan
) -> tuple[Design, dict[str, Parameter], tuple[str, ...]]:
    """Return the general model's design, and our own parameters and caveats."""
    years, fleets, last_year = plan.years, plan.fleets, stock.assessment_year - 1
    known, full = (translation.restated(own, fleets, years) for own in (stock, whole))
    rows = {name: fitted_rows(known, full, name) for name in ("indices", "catches", "compositions")}
    for name in (name for name, own in rows.items() if own.empty):
        raise InputError(
            f"{stock.name} has no {name} to fit in {years[0]}-{years[-1] + 1}. Check its years."
        )
    fishing, catalogue = read_fishing(stock, fleets, years), Catalogue(stock, settings, fleets)
    catalogue.add_biology(years)
    catalogue.add_selectivity(
        rows["compositions"].query("known")[["fleet", "sex"]].drop_duplicates()
    )
    catalogue.add_catchability(rows["indices"])
    catch_kt, biomass_kt = _rough_scale(plan, rows, stock)
    catalogue.add_numbers(years, biomass_kt)
    catalogue.add_fishing(years, plan.has_f, fishing.has_own_f > 0, catch_kt / biomass_kt)
    _require_recruits(stock, settings)
    if settings.terminal_moult == "given":
        require_ogives(stock, fleets.sexes, years)

    listed = translation.rows(settings, fleets, whole, rows["indices"])
    full = replace(full, tables={**full.tables, "priors": listed})
    structure = translation.structure_of(settings, fleets, rows["compositions"])
    design = Design(known, full, GmacsSettings(advice=settings.advice, quirks=_QUIRKS), structure)
    own = Own(
        fishing=fishing,
        f_element=np.maximum(np.cumsum(plan.has_f) - 1, 0).reshape(plan.has_f.shape),
        offset_years=1.0 * (offset_years(settings, years)[:, None] == years) * (years <= last_year),
        priors=catalogue.normal_priors(),
        uniform_constant=np.asarray(catalogue.uniform_constant()),
    )
    _as_in_2_01(design, own, fleets, settings.last_survey_unselective)
    return design, catalogue.parameters(), tuple(_warnings(stock, settings, plan, design.data))


def _as_in_2_01(design: Design, own: Own, fleets: Fleets, last_survey_unselective: bool) -> None:
    """Every fishery is open in the average year, and every sample spans all classes."""
    data, sizes = design.data, design.observed["sizes_robust"]
    effort = data.effort._replace(
        is_open=np.ones_like(data.effort.is_open), discard_mortality=own.fishing.discard_mortality
    )
    design.data = data._replace(effort=effort, penalised=own)
    design.observed["sizes_robust"] = replace(sizes, cells=np.ones_like(sizes.cells))
    if last_survey_unselective:
        data.curves.selectivity[:, data.frame.advice_row, len(fleets.fisheries) :] = 0  # a row of 1
    cells = product(enumerate(fleets.names), enumerate(fleets.sexes))
    shown = [
        Shown(key("selectivity", f, s), "selectivity", k, h, False) for (k, f), (h, s) in cells
    ]
    form = design.layout.extra._replace(
        curves=(Shown("retention", "retention", 0, 0, False), *shown)
    )
    design.layout = design.layout._replace(extra=form)


def _require_recruits(stock: SizeStock, settings: GmacsSettings) -> None:
    mean_mm, scale_mm = settings.recruit_size_mm, settings.recruit_scale_mm
    masses = np.diff(gammainc(mean_mm / scale_mm, stock.edges_mm / scale_mm))
    if not masses[: settings.recruit_classes].any():
        raise InputError(
            f"No recruit of about {mean_mm:g} mm falls in the first size classes of {stock.name}. "
            "Set recruit_size_mm."
        )


def _rough_scale(
    plan: Plan, rows: dict[str, pd.DataFrame], stock: SizeStock
) -> tuple[np.ndarray, float]:
    """Return catches [fleet, sex, year] and a biomass, both in kt, that will do to start from."""
    fleets, kt_per_million = (
        plan.fleets,
        1e-3 * np.median([stock.weight_g("male", s) for s in ("immature", "mature")]),
    )
    catches, indices = (
        own.assign(kt=own["value"] * np.where(own["unit"] == "kt", 1, kt_per_million))
        for own in (rows["catches"].query("known"), rows["indices"].query("known"))
    )
    if indices.empty:
        raise InputError("No survey index is left to fit. Keep more years.")
    catch_kt = np.zeros((len(fleets.fisheries), len(fleets.sexes), len(plan.years)))
    fleet, is_female = catches["fleet"].map(fleets.fisheries.index), catches["sex"] == "female"
    np.add.at(
        catch_kt,
        (fleet.to_numpy(int), is_female.to_numpy(int), catches["year"] - plan.years[0]),
        catches["kt"],
    )
    return catch_kt, 2 * float(indices["kt"].median())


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
    averaged = data.penalised.offset_years @ data.frame.averaging.mortality > 0
    if averaged.any() and settings.m_offset_years != "all":
        years = ", ".join(map(str, offset_years(settings, plan.years)[averaged]))
        yield (
            f"The mean M behind Tier 3 and the projections includes the extra mortality of "
            f"{years}. That lowers the unfished biomass greatly; advice.mortality_years can leave "
            "it out."
        )

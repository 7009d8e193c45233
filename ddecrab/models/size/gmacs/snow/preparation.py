"""From a stock and the settings for snow crab to the arrays and parameters of the model."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammainc

from ddecrab.errors import InputError
from ddecrab.models.about import About
from ddecrab.models.arrays import AnyArray
from ddecrab.models.size import outputs, quadrature
from ddecrab.models.size.gmacs.data import FEWEST_YEARS, SamplingDesign, Scale, ShownCurve
from ddecrab.models.size.gmacs.fishing import Effort, no_discard_mortality
from ddecrab.models.size.gmacs.growth_data import Moulted, arrange_increments
from ddecrab.models.size.gmacs.samples import fitted_tables
from ddecrab.models.size.gmacs.settings import SnowSettings
from ddecrab.models.size.gmacs.snow.fleets import RETENTION, FleetCurve, Fleets, arrange_fleets
from ddecrab.models.size.gmacs.snow.parameters import SnowParameters, offset_years
from ddecrab.models.size.gmacs.snow.scope import fishing_season
from ddecrab.models.size.gmacs.structure import SizeSeries
from ddecrab.models.size.gmacs.tables import by_year_and_size
from ddecrab.stocks.size import SizeStock, long_table
from ddecrab.stocks.size_layout import LAYOUT

_ALL, _NONE = 0, 1  # the two flat curves, which come before the logistic and then the free ones
_CRAB_PER_UNIT = 1000.0
# Before the fishery, the fishery, and from mating to the moult.
_SEASONS = {"growth_season": 3, "recruitment_season": 3, "mating_season": 3}


class FishedYears(NamedTuple):
    """When each fishery ran."""

    is_open: AnyArray  # [fleet, sex, year]
    has_own_f: AnyArray  # [fleet, sex, year]; without, females are fished in proportion to males
    discard_mortality: AnyArray  # [year, fleet]


class SnowProcesses(NamedTuple):
    """What turns the parameters for snow crab into rates."""

    fishing: FishedYears
    f_element: AnyArray  # [fleet, sex, year], in log_f
    offset_years: AnyArray  # [offset, year]: 1 where an offset of M applies
    recruit_sizes: AnyArray  # [size]
    maturation: AnyArray | None  # [year, sex, size], or None if it is estimated
    selectivity: AnyArray  # these two are rows of ``SnowCrab.curve_rows``
    retention: AnyArray
    q: AnyArray  # the element of each row of the indices
    moulted: tuple[Moulted, ...]  # by sex, if any increments were measured


class SnowDesign:
    """The model laid out: its ``data``, ``layout``, ``observed`` and ``parameters``.

    The full data decide ``fleets``, and where log_f has an element. A peel keeps both.
    """

    def __init__(self, stock: SizeStock, whole: SizeStock, settings: SnowSettings) -> None:
        self.stock, self.settings, self.years = stock, settings, whole.years
        self.fleets = fleets = arrange_fleets(whole, settings)
        if len(years := whole.years) < FEWEST_YEARS:
            raise InputError(
                f"ebs-gmacs needs {FEWEST_YEARS} fished years, and {whole.name} has {len(years)}."
            )
        self.has_f = read_fishing(whole, fleets, years).has_own_f > 0  # [fleet, sex, year]
        known, full = (restated(own, fleets, years) for own in (stock, whole))
        rows = fitted_tables(known, full)
        if lacking := [name for name in ("indices", "catches", "compositions") if rows[name].empty]:
            raise InputError(
                f"{stock.name} has no {lacking[0]} to fit in {years[0]}-{years[-1] + 1}. Check its "
                "years."
            )
        fishing = read_fishing(stock, fleets, years)
        table = self._parameters(rows, fishing)
        recruit_sizes, is_given = self._recruit_sizes(), settings.terminal_moult == "given"
        maturation = given_ogives(stock, fleets.sexes, years) if is_given else None

        sampling = SamplingDesign(known, full, rows, Scale.of(full, None, _CRAB_PER_UNIT))
        robust = dict.fromkeys(rows["compositions"]["name"], SizeSeries(likelihood="robust"))
        sampled = sampling.observe({}, {}, robust, "as-read", all_classes=True)
        self.observed, moulted = sampling.observed, tuple[Moulted, ...]()
        if len(known.tables["growth"]):
            moulted, self.observed["growth"] = arrange_increments(known, fleets.sexes)

        selectivity, retention = self._curve_rows()
        processes = SnowProcesses(
            fishing=fishing,
            f_element=np.maximum(np.cumsum(self.has_f) - 1, 0).reshape(self.has_f.shape),
            offset_years=1.0 * (offset_years(settings, years)[:, None] == years),
            recruit_sizes=recruit_sizes,
            maturation=maturation,
            selectivity=selectivity,
            retention=retention,
            q=rows["indices"]["name"].factorize()[0],
            moulted=moulted,
        )
        count = len(fleets.fisheries)
        effort = Effort(
            is_open=np.ones((len(years), 3, count)),  # every fishery is, in the average year
            directed=1.0 * (np.arange(count) == 0),
            lands=np.ones((count, len(fleets.sexes), 1)),
            discard_mortality=fishing.discard_mortality,
        )
        shown = [ShownCurve(outputs.RETENTION, 0, 0)]
        for (k, fleet), (h, sex) in product(enumerate(fleets.names), enumerate(fleets.sexes)):
            shown.append(ShownCurve(outputs.CurveKey("selectivity", fishery=fleet, sex=sex), k, h))
        self.parameters = table.parameters()
        self.data = sampling.data(settings.advice, effort, sampled, table.priors(), processes)
        self.layout = sampling.layout(effort, shown, "deaths")

    def _parameters(self, rows: dict[str, pd.DataFrame], fishing: FishedYears) -> SnowParameters:
        table, years = SnowParameters(self.stock, self.settings, self.fleets), self.years
        table.add_biology(years)
        table.add_selectivity(
            rows["compositions"].query("known")[["fleet", "sex"]].drop_duplicates()
        )
        table.add_catchability(rows["indices"])
        catch_kt, biomass_kt = self._rough_scale(rows)
        table.add_numbers(years, biomass_kt)
        table.add_fishing(years, self.has_f, fishing.has_own_f > 0, catch_kt / biomass_kt)
        return table

    def _curve_rows(self) -> tuple[np.ndarray, np.ndarray]:
        fleets = self.fleets
        row = {curve: _NONE + 1 + i for i, curve in enumerate([*fleets.logistic, *fleets.free])}
        shape = (len(self.years) + 1, len(fleets.names), len(fleets.sexes))
        factors = max(len(fleets.parts(fleet)) for fleet in fleets.names)
        selectivity, retention = np.full((factors, *shape), _ALL), np.full(shape, _NONE)
        for (k, fleet), (h, sex) in product(enumerate(fleets.names), enumerate(fleets.sexes)):
            for factor, part in enumerate(fleets.parts(fleet)):
                is_shared = fleets.forms[part] == "logistic-shared"
                selectivity[factor, :, k, h] = row[FleetCurve(part, "" if is_shared else sex)]
        if self.settings.last_survey_unselective:
            last = self.stock.assessment_year - self.years[0]
            selectivity[:, last, len(fleets.fisheries) :] = _ALL
        retention[:, 0, 0] = row[RETENTION]
        return selectivity, retention

    def _recruit_sizes(self) -> np.ndarray:
        settings, edges_mm = self.settings, self.stock.edges_mm
        mean_mm, scale_mm = settings.recruit_size_mm, settings.recruit_scale_mm
        shape, classes = mean_mm / scale_mm, settings.recruit_classes
        if not np.diff(gammainc(shape, edges_mm / scale_mm))[:classes].any():
            raise InputError(
                f"No recruit of about {mean_mm:g} mm falls in the first size classes of "
                f"{self.stock.name}. Set recruit_size_mm."
            )
        return quadrature.gamma_mass_shares(edges_mm, shape, scale_mm, classes)

    def _rough_scale(self, rows: dict[str, pd.DataFrame]) -> tuple[np.ndarray, float]:
        """Return catches [fleet, sex, year] and a biomass, in kt, that will do to start from."""
        weights_g = [self.stock.weight_g("male", stage) for stage in ("immature", "mature")]
        catches, indices = (
            own.assign(
                kt=own["value"] * np.where(own["unit"] == "kt", 1, 1e-3 * np.median(weights_g))
            )
            for own in (rows["catches"].query("known"), rows["indices"].query("known"))
        )
        if indices.empty:
            raise InputError("No survey index is left to fit. Keep more years.")
        catch_kt = np.zeros(self.has_f.shape)
        fleet = catches["fleet"].map(self.fleets.fisheries.index).to_numpy(int)
        sex = (catches["sex"] == "female").to_numpy(int)
        np.add.at(catch_kt, (fleet, sex, catches["year"] - self.years[0]), catches["kt"])
        return catch_kt, 2 * float(indices["kt"].median())

    def warn(self, about: About) -> None:
        stock, settings, frame = self.stock, self.settings, self.data.frame
        totals = pd.concat([stock.tables["catches"], stock.tables["indices"]])
        year, is_fishery = totals["year"], totals["fleet"].isin(self.fleets.fisheries)
        if ((year < stock.first_year) | (year + is_fishery > stock.assessment_year)).any():
            about.warn(
                "outside_years",
                "Rows outside the model's years, {years} and the survey after, are not fitted.",
                years=f"{stock.first_year}-{stock.assessment_year - 1}",
            )
        fished = totals.groupby(["fleet", "year"])["value"].transform("max") > 0
        zeros = totals[
            (totals["value"] == 0) & (~is_fishery | (fished & (totals["sex"] != "female")))
        ]
        if len(zeros):
            text = "A total of 0 has no lognormal density, and is not fitted: {where}."
            where = ", ".join(dict.fromkeys(zeros["fleet"] + " " + zeros["year"].astype(str)))
            about.warn("zero_not_fitted", text, where=where)
        if len(stock.tables["environment"]):
            about.warn("environment_unused", "The environmental series are not used.")
        if settings.last_survey_unselective:
            about.warn(
                "last_survey_unselective",
                "As in the published run, the last survey is fitted with a selectivity of 1 at all "
                "sizes. That looks unintended; the default preset does not do it.",
            )
        averaged = self.data.processes.offset_years @ frame.averaging.mortality > 0
        if averaged.any() and settings.m_offset_years != "all":
            about.warn(
                "die_off_averaged",
                "The mean M behind Tier 3 and the projections includes the extra mortality of "
                "{years}. That lowers the unfished biomass greatly; advice.mortality_years can "
                "leave it out.",
                years=", ".join(map(str, offset_years(settings, self.years)[averaged])),
            )


def read_fishing(stock: SizeStock, fleets: Fleets, years: np.ndarray) -> FishedYears:
    """A fleet fishes a sex in the years in which it has a positive catch that could hold it."""
    shape = (len(fleets.fisheries), len(fleets.sexes), len(years))
    is_open, has_own_f, mortality = np.zeros(shape, bool), np.zeros(shape, bool), []
    for f, fleet in enumerate(fleets.fisheries):
        rows = stock.rows("catches", fleet=fleet).dropna(subset="value")
        rows = rows[rows["year"] < stock.assessment_year]
        caught, females = rows[rows["value"] > 0], rows[rows["sex"] == "female"]
        males = np.isin(years, caught["year"][caught["sex"] != "female"])
        is_open[f, 0] = has_own_f[f, 0] = males
        if len(fleets.sexes) == 2:
            has_own_f[f, 1] = np.isin(years, females["year"][females["value"] > 0])
            takes_females = ((caught["sex"] != "male") & (caught["type"] != "retained")).any()
            unsampled = males & ~np.isin(years, females["year"]) & takes_females
            is_open[f, 1] = has_own_f[f, 1] | unsampled
        mortality.append(_discard_mortality(stock, fleet, rows, years))
    return FishedYears(is_open * 1.0, has_own_f * 1.0, np.transpose(mortality))


def _discard_mortality(
    stock: SizeStock, fleet: str, rows: pd.DataFrame, years: np.ndarray
) -> np.ndarray:
    """Take each year's from its discards, or else from the nearest year that has any."""
    if rows.empty:
        return np.ones(len(years))
    given = rows.dropna(subset="discard_mortality")
    if (given["type"] != "retained").any():
        given = given[given["type"] != "retained"]
    if given.empty:
        raise no_discard_mortality(stock, fleet)
    by_year = given.groupby("year")["discard_mortality"].first()
    return by_year.reindex(years, method="nearest").to_numpy()


def given_ogives(stock: SizeStock, sexes: tuple[str, ...], years: np.ndarray) -> np.ndarray:
    """Return the chances of terminal moult [year, sex, size], which every known year must have."""
    ogives = np.stack([stock.curve("terminal_moult", years, sex=[s, "both"]) for s in sexes], 1)
    missing = np.isnan(ogives).any(axis=(1, 2)) & (years < stock.assessment_year)
    if missing.any():
        raise InputError(
            f"terminal_moult = 'given' needs an ogive for each sex and year, and {stock.name} has "
            f"none for {years[missing][0]}. Put a .ctl file that holds them beside the data, add "
            "them to the table curves, or set terminal_moult = 'estimated'."
        )
    by_sex = [
        by_year_and_size(
            stock, "curves", "value", years, 1.0, curve="terminal_moult", sex=[s, "both"]
        )
        for s in sexes
    ]
    return np.stack(by_sex, axis=1)


def restated(stock: SizeStock, fleets: Fleets, years: np.ndarray) -> SizeStock:
    """Return the rows that are fitted, in a year of three seasons."""
    shares, season = stock.mortality_shares(years), fishing_season(stock) - 1
    thirds = [part.sum(axis=1) for part in np.split(shares, [season, season + 1], axis=1)]
    roles = ["fishery" if name in fleets.fisheries else "survey" for name in fleets.names]
    tables = {
        "fleets": pd.DataFrame({"fleet": fleets.names, "role": roles}),
        "seasons": long_table(thirds, "mortality_share", season=[1, 2, 3], year=years),
        "growth": stock.rows("growth", sex=[*fleets.sexes, "both"]),
        **{name: stock.tables[name] for name in ("sizes", "weights")},
    }
    for name in ("catches", "indices", "compositions"):
        own = stock.rows(name, fleet=list(fleets.names))
        is_fishery = own["fleet"].isin(fleets.fisheries)
        keys = [key for key in LAYOUT[name].key if key != "size_mm"]
        is_seen = own.groupby(keys, dropna=False)["value"].transform("max") > 0
        tables[name] = own.assign(
            season=1 + is_fishery,
            type=own["type"].where(is_fishery, "total"),
            series=own["series"].mask(own["series"] == "", own["fleet"] + " " + own["sex"]),
            extra_cv_of="",
            effort=np.nan,
        )[is_seen & (own.get("sample_size", 1) > 0)]
    facts = {"first_year": stock.first_year, "assessment_year": stock.assessment_year}
    return replace(
        stock, tables=tables, facts=facts | {"gmacs": _SEASONS | {"sexes": len(fleets.sexes)}}
    )

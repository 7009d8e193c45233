"""What the two forms of ebs-gmacs take alike from a stock: its units, axes, weights and samples."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.likelihoods import log_sd
from ddecrab.models.outputs import Key
from ddecrab.models.size.frame import AdviceSettings, Layout, SizeFrame, make_frame
from ddecrab.models.size.gmacs import samples
from ddecrab.models.size.gmacs.curves import Family
from ddecrab.models.size.gmacs.fishing import Effort
from ddecrab.models.size.gmacs.parameters import ElementPriors
from ddecrab.models.size.gmacs.sampling import (
    Axes,
    CatchRows,
    SampledCrab,
    Sampling,
    parts_of,
    sampling_of,
)
from ddecrab.models.size.gmacs.settings import stated_biology
from ddecrab.models.size.gmacs.structure import CatchSeries, IndexSeries, SizeSeries
from ddecrab.models.size.gmacs.tables import by_year_and_size
from ddecrab.models.size.outputs import slug
from ddecrab.models.size.seasons import Calendar
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import WEIGHT_UNITS, states_of, words

FEWEST_YEARS = 3
_DISCARD_FLOOR = 1e-8  # GMACS adds it to the discarded share of a size sample
P = TypeVar("P")


class ShownCurve(NamedTuple):
    key: Key  # its quantity is "selectivity" or "retention"
    fleet: int
    sex: int
    varies: bool = False  # by year


@dataclass(frozen=True, kw_only=True)
class SeasonalLayout(Layout):
    calendar: Calendar
    edges_mm: tuple[float, ...]
    largest_class: tuple[int, ...]  # by sex
    bycatch: tuple[int, ...]  # the fisheries that are not directed
    ofl_thinned_by: str
    curves: tuple[ShownCurve, ...]
    families: tuple[Family, ...] = ()  # of the curves of a ``[structure]``
    years_at_liberty: int = 0  # the most of any tag


class SeasonalData(NamedTuple, Generic[P]):
    """All that the traced code reads of a stock."""

    frame: SizeFrame
    weight_kt: AnyArray  # [year, sex, state, size]
    mature: AnyArray  # [sex, state, size]: the share that counts as mature
    mortality_shares: AnyArray  # [year, season]
    effort: Effort
    sampled: SampledCrab
    own_per_kt: np.float64  # the stock's own units of weight in one kt
    millions_per_unit: np.float64
    priors: dict[str, ElementPriors]  # by parameter
    uniform_constant: np.float64  # what the uniform priors add
    processes: P  # how one form of the model gets its rates from its parameters


class Scale(NamedTuple):
    """Results are in kt and millions. Where the unit of weight is unknown, "kt" is that unit."""

    unit: str  # of the stock's own biomass; "" if unknown
    column: str  # of the table weights
    kt_per_weight: float  # times that column: the weight of one unit of numbers
    restating: float  # multiplies values in kt, if the settings correct the unit that was read
    millions_per_unit: float  # 1 if unknown

    @classmethod
    def of(cls, stock: SizeStock, stated: str | None, crab: float) -> Self:
        """``stated`` is the setting weight_unit, and ``crab`` how many make a unit of numbers."""
        read = stock.facts.get("run", {}).get("weight_unit")
        if stock.tables["weights"]["weight_g"].isna().all():
            unit = stated or ""
            return cls(unit, "biomass_per_unit", WEIGHT_UNITS.get(unit, 1.0), 1.0, 1.0)
        unit = stated or read or "kt"
        restating = WEIGHT_UNITS[unit] / WEIGHT_UNITS.get(read, WEIGHT_UNITS[unit])
        return cls(unit, "weight_g", 1e-9 * crab * restating, restating, crab / 1e6)

    @property
    def own_per_kt(self) -> float:
        return 1 / WEIGHT_UNITS.get(self.unit, 1.0)

    @property
    def knows_numbers(self) -> bool:
        return self.column == "weight_g"

    def restated(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return catches or indices in the units of the results."""
        if not self.knows_numbers and rows["unit"].isin(["kt", "millions"]).any():
            raise InputError("Catches or indices in kt or millions need weights in weight_g.")
        return rows.assign(value=rows["value"] * np.where(rows["unit"] == "kt", self.restating, 1))

    def worth(self, units: pd.Series, weight_kt: np.ndarray) -> np.ndarray:
        """Return what one unit of numbers is worth in each row's unit [row, state, size]."""
        unit = units.to_numpy(str)[:, None, None]
        worths = {
            "kt": weight_kt,
            "biomass": weight_kt * self.own_per_kt,
            "millions": self.millions_per_unit,
        }
        return np.select([unit == name for name in worths], list(worths.values()), 1.0)


class SamplingDesign:
    """A stock's axes and weights, and its ``observed``. A peel keeps the whole stock's shapes."""

    def __init__(
        self, stock: SizeStock, whole: SizeStock, rows: dict[str, pd.DataFrame], scale: Scale
    ) -> None:
        """``rows`` are the catches, indices and compositions that are fitted."""
        self.stock, self.whole, self.rows, self.scale = stock, whole, rows, scale
        self.facts = stated_biology(whole)
        self.axes = self._axes()
        self.weight_kt, self.mature = self._weight_kt(), self._mature()
        self.observed: dict[str, Any] = {}
        self.size_rows: dict[str, pd.DataFrame] = {}  # by observation

    def observe(
        self,
        catches: dict[str, CatchSeries],
        indices: dict[str, IndexSeries],
        sizes: dict[str, SizeSeries],
        joined_parts: str,
        all_classes: bool = False,
        one_label: bool = False,
    ) -> SampledCrab:
        """Fill ``observed``, given the settings of each series, and return what each row counts."""
        surveyed, timing = self._indices(indices)
        caught = self._catches(catches)
        measured = self._sizes(sizes, joined_parts, all_classes, one_label)
        return SampledCrab(caught, surveyed, timing, measured)

    def data(
        self,
        advice: AdviceSettings,
        effort: Effort,
        sampled: SampledCrab,
        priors: tuple[dict[str, ElementPriors], float],
        processes: P,
    ) -> SeasonalData[P]:
        stock, years = self.stock, self.axes.years
        last_year = stock.assessment_year - 1
        return SeasonalData(
            frame=make_frame(years, last_year, stock.size_mm, self.weight_kt[-1], advice),
            weight_kt=self.weight_kt[:-1],
            mature=self.mature,
            mortality_shares=stock.mortality_shares(years),
            effort=effort,
            sampled=sampled,
            own_per_kt=np.float64(self.scale.own_per_kt),
            millions_per_unit=np.float64(self.scale.millions_per_unit),
            priors=priors[0],
            uniform_constant=np.float64(priors[1]),
            processes=processes,
        )

    def layout(
        self, effort: Effort, curves: list[ShownCurve], ofl_thinned_by: str
    ) -> SeasonalLayout:
        axes, states = self.axes, self.axes.calendar.states
        bycatch = tuple(np.flatnonzero(effort.directed == 0).tolist())
        return SeasonalLayout(
            sexes=axes.sexes,
            fleets=("directed", *(slug(axes.fleets[k]) for k in bycatch)),
            stages=tuple(dict.fromkeys(stage for stage, _ in states)),
            states=tuple(words(stage, shell and f"{shell}-shell") for stage, shell in states),
            calendar=axes.calendar,
            edges_mm=tuple(self.stock.edges_mm.tolist()),
            largest_class=self.facts.largest_class or (len(self.stock.size_mm),) * len(axes.sexes),
            bycatch=bycatch,
            ofl_thinned_by=ofl_thinned_by,
            curves=tuple(curves),
        )

    def _axes(self) -> Axes:
        whole, facts, seasons = self.whole, self.facts, self.whole.tables["seasons"]
        lacking = [name for name, rows in self.rows.items() if rows.empty]
        if len(whole.years) < FEWEST_YEARS or lacking:
            raise InputError(
                f"ebs-gmacs needs {FEWEST_YEARS} fished years, with catches, indices and "
                f"compositions. {whole.name} lacks the {' and '.join(lacking) or 'years'}."
            )
        count, catches = int(seasons["season"].max()), self.rows["catches"]
        sudden = catches["season"].isin(seasons["season"][seasons["fishing"] != "continuous"])
        if sudden.any():
            raise InputError(
                f"{whole.name}: {catches['fleet'][sudden].iloc[0]} fishes in an instantaneous "
                "season, which ebs-gmacs lacks. Make it a continuous one, with a small share of M."
            )
        events = [facts.growth_season or count, facts.recruitment_season or count]
        events.append(facts.mating_season or min(int(catches["season"].max()) + 1, count))
        sexes = ("male", "female")[: facts.sexes or 1 + ("female" in whole.sexes)]
        largest = facts.largest_class or (1,) * len(sexes)
        is_sized = len(largest) == len(sexes) and max(largest) <= len(whole.size_mm)
        if max(events) > count or not set(whole.sexes) <= set(sexes) or not is_sized:
            raise InputError(
                f"{whole.name}: its seasons, sexes or size classes are not those that its data "
                "state."
            )
        growth, recruitment, mating = (season - 1 for season in events)
        calendar = Calendar(
            growth, recruitment, mating, states_of(facts.maturity_states, facts.shell_states)
        )
        fishing_fleets = {*whole.fleets("fishery"), *catches["fleet"]}
        fisheries = [fleet for fleet in whole.fleets() if fleet in fishing_fleets]
        fleets = tuple(dict.fromkeys([*fisheries, *whole.fleets()]))
        return Axes(whole.years, count, fleets, tuple(fisheries), sexes, calendar)

    def _weight_kt(self) -> np.ndarray:
        def one(sex: str, stage: str) -> np.ndarray:
            where: dict[str, Any] = {"sex": [sex, "both"], "maturity": [stage or "mature", "both"]}
            return by_year_and_size(
                self.stock, "weights", self.scale.column, self.axes.surveyed, **where
            )

        states = self.axes.calendar.states
        dense = np.array([[one(sex, stage) for stage, _ in states] for sex in self.axes.sexes])
        return np.moveaxis(dense, 2, 0) * self.scale.kt_per_weight

    def _mature(self) -> np.ndarray:
        shares = np.ones((len(self.axes.sexes), len(self.stock.size_mm)))
        for h, sex in enumerate(self.axes.sexes if self.facts.maturity_states == 1 else ()):
            where: dict[str, Any] = {"curve": "mature", "sex": [sex, "both"]}
            shares[h] = by_year_and_size(
                self.stock, "curves", "value", self.axes.surveyed, **where
            )[-1]
        return shares[:, None] * self.axes.calendar.mature

    def _indices(self, table: dict[str, IndexSeries]) -> tuple[Sampling, np.ndarray]:
        rows, name = self.scale.restated(self.rows["indices"]), self.whole.name
        if len(self.axes.sexes) == 2 and (both := rows["sex"] == "both").any():
            raise InputError(
                f"{name}: the index of {rows['fleet'][both].iloc[0]} is of both sexes, which GMACS "
                "predicts with the selectivity of females. Give an index for each sex."
            )
        emphasis = samples.settings_of(rows, table, IndexSeries(), "emphasis")
        λ = samples.settings_of(rows, table, IndexSeries(), "precision")
        sd = log_sd(rows["cv"].to_numpy()) / np.sqrt(λ)
        self.observed["index"] = samples.totals("index", rows, self.axes, sd, emphasis, name)
        parts = parts_of(rows, self.axes)
        worth = self.scale.worth(parts["unit"], self.weight_kt[parts["y"], parts["h"]])
        if self.facts.maturity_states == 1:  # maturity is then a share of each size
            share, stage = self.mature[parts["h"]], parts["maturity"].to_numpy(str)[:, None, None]
            worth = worth * np.select(
                [stage == "mature", stage == "immature"], [share, 1 - share], 1
            )
        return sampling_of(parts, self.axes, worth), parts["timing"].fillna(0).to_numpy()[:, None]

    def _catches(self, table: dict[str, CatchSeries]) -> CatchRows:
        axes, rows = self.axes, self.scale.restated(self.rows["catches"])
        emphasis = samples.settings_of(rows, table, CatchSeries(), "emphasis")
        sd = log_sd(rows["cv"].to_numpy())
        self.observed["catch"] = samples.totals("catch", rows, axes, sd, emphasis, self.whole.name)
        parts = parts_of(rows, axes)
        worth = self.scale.worth(parts["unit"], self.weight_kt[parts["y"], parts["h"]])
        shape = (len(axes.years), axes.seasons, len(axes.fisheries), len(axes.sexes))
        known, has_catch, has_effort = (
            x.to_numpy() for x in (rows["known"], rows["value"] > 0, rows["effort"] > 0)
        )
        codes = rows["name"].factorize()[0]
        series, calibrates = np.eye(codes.max() + 1)[codes], known & has_catch & has_effort
        is_calibrated = series @ (calibrates @ series) > 0
        if known.all() and (alone := has_effort & ~is_calibrated).any():
            raise InputError(
                f"{self.whole.name}: the catches of {rows['fleet'][alone].iloc[0]} are known only "
                "by their effort. Give both catch and effort for some year."
            )
        return CatchRows(
            sampling=sampling_of(parts, axes, worth),
            f=np.ravel_multi_index(tuple(parts[name] for name in "yjkh"), shape),
            series=series,
            log_effort=np.log(np.where(has_effort & known, rows["effort"], 1.0)),
            calibrates=1.0 * calibrates,
            has_effort=1.0 * (has_effort & is_calibrated),
            unweighed=emphasis * (known & ~has_catch),
        )

    def _sizes(
        self, table: dict[str, SizeSeries], joined_parts: str, all_classes: bool, one_label: bool
    ) -> dict[str, tuple[Sampling, AnyArray]]:
        axes, found = self.axes, dict[str, tuple[Sampling, AnyArray]]()
        for rows, observed in samples.size_samples(
            self.rows["compositions"], self.whole, table, axes, joined_parts, all_classes
        ):
            name = f"sizes_{observed.likelihood}"
            self.observed[name], self.size_rows[name] = observed, rows
            idle = samples.idle_labels(rows, self.whole) if one_label else {}
            counted = rows.assign(**{x: rows[x].mask(marks, "both") for x, marks in idle.items()})
            sampling = sampling_of(parts_of(counted, axes), axes, np.ones(1), _DISCARD_FLOOR)
            sampled = samples.settings_of(rows, table, SizeSeries(), "sampled")
            is_fishery = rows["fleet"].isin(axes.fisheries).to_numpy()
            is_catch = np.where(pd.isna(sampled), is_fishery, sampled == "catch")
            found[name] = sampling, is_catch[sampling.row, None]
        return found

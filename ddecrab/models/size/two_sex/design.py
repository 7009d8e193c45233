"""Which of a stock's fleets plays which part in the two-sex model, and over which years."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddecrab.errors import InputError
from ddecrab.models.about import About
from ddecrab.models.size.frame import Layout
from ddecrab.models.size.two_sex.settings import TwoSexSettings
from ddecrab.stocks.size import SizeStock

GEARS = ("bsfrf", "nmfs")  # a study's two fleets are named bsfrf_<year> and nmfs_<year>
_FEWEST_YEARS = 5
_FEWEST_CLASSES = 3
_SAMPLES = ("catches", "indices", "compositions")
_UNUSED_TABLES = ("growth", "tags", "curves", "transitions")
# The model's own series and curves. A fleet of the same name would take the place of one.
_TAKEN_NAMES = {"retained", "retention", "discards", "survey", "cpue"}
_TAKEN_NAMES |= {"male_discard", "female_discard", "total_male", "first_year_survey"}


class TwoSexDesign(NamedTuple):
    """What decides the shape of the computation. A peel keeps that of the whole stock."""

    sexes: tuple[str, ...]
    pot: str
    bycatch: tuple[str, ...]
    survey: str
    studies: tuple[int, ...]
    has_cpue: bool
    first_year: int
    advice_year: int
    late_era: int  # the first year, if the survey has one era

    @property
    def years(self) -> np.ndarray:
        """The fished years, and the advice year."""
        return np.arange(self.first_year, self.advice_year + 1)

    @property
    def has_females(self) -> bool:
        return "female" in self.sexes

    @property
    def fleets(self) -> tuple[str, ...]:
        """Pots count as a second fleet for females, whose F does not follow that of males."""
        females = [f"{self.pot}_female"] if self.has_females else []
        return (self.pot, *females, *self.bycatch)

    @property
    def gears(self) -> tuple[str, ...]:
        """The fleets of the studies: each year's industry gear, then its survey gear."""
        return tuple(fleet for year in self.studies for fleet in study_fleets(year))

    @property
    def indices(self) -> tuple[str, ...]:
        """Males come first, and each gear's studies follow one another."""
        sources = [("survey",), self.gears[::2], self.gears[1::2]]
        names = (f"{name}_{sex}" for own in sources for sex in self.sexes[::-1] for name in own)
        return (*names, "cpue") if self.has_cpue else tuple(names)

    @property
    def catches(self) -> tuple[str, ...]:
        """The retained catch, then the dead discards of each of ``fleets``."""
        females = ["female_discard"] if self.has_females else []
        return ("retained", "male_discard", *females, *self.bycatch)

    @property
    def catch_samples(self) -> tuple[str, ...]:
        """The sizes of the retained catch, then those of all that each of ``fleets`` kills."""
        return ("retained", "total_male", *self.catches[2:])


@dataclass(frozen=True, kw_only=True)
class TwoSexLayout(Layout):
    design: TwoSexDesign


def design_of(stock: SizeStock, settings: TwoSexSettings) -> TwoSexDesign:
    """Find the fleets that the model needs, or say which are missing."""

    def require(condition: object, need: str) -> None:
        if not condition:
            raise InputError(f"{stock.name} does not suit the two-sex model, which needs {need}.")

    require("male" in stock.sexes, "data on males")
    require(len(stock.size_mm) >= _FEWEST_CLASSES, f"{_FEWEST_CLASSES} size classes or more")
    first, advice_year = stock.first_year, stock.assessment_year
    require(advice_year - first >= _FEWEST_YEARS, f"{_FEWEST_YEARS} years of catches or more")

    directed = list(stock.rows("catches", type="retained")["fleet"].unique())
    require(len(directed) == 1, f"one fleet with a retained catch; it has {len(directed)}")
    in_pots = stock.rows("catches", fleet=directed[0])
    kinds = {("male", "retained"), ("male", "discarded"), ("female", "discarded")}
    require(
        {*zip(in_pots["sex"], in_pots["type"], strict=True)} <= kinds,
        f"each catch of {directed[0]} to be retained males, discarded males or discarded females",
    )
    bycatch = [fleet for fleet in stock.fleets("fishery") if fleet not in directed]
    for fleet in bycatch:
        sexes = {*stock.rows("catches", fleet=fleet)["sex"]}
        require(
            sexes in ({"both"}, {stock.sexes[0]} if len(stock.sexes) == 1 else None),
            f"catches for the fleet {fleet}, as one row a year for both sexes",
        )

    surveys = stock.fleets("survey")
    named = sorted({int(fleet[-4:]) for fleet in surveys if fleet[-4:].isdecimal()})
    paired = [year for year in named if {*study_fleets(year)} <= {*surveys}]
    main = [fleet for fleet in surveys if all(fleet not in study_fleets(y) for y in paired)]
    require(
        len(main) == 1,
        "one survey fleet, besides pairs named bsfrf_<year> and nmfs_<year>; it has "
        f"{', '.join(main) or 'none'}. For GMACS files use --model ebs-gmacs",
    )
    sizes = stock.rows("compositions", fleet=main[0])
    require(
        len(sizes) and not (sizes[["sex", "maturity"]] == "both").any(axis=None),
        f"size compositions of the fleet {main[0]}, each row with its sex and maturity",
    )
    require(
        len(stock.rows("indices", fleet=main[0], sex="male", maturity="mature", unit="kt")),
        f"an index of mature male biomass, in kt, from the fleet {main[0]}",
    )
    unsexed = stock.rows("compositions", sex="both")["fleet"]
    require(unsexed.empty, f"a sex for the size compositions of {', '.join(unsexed.unique())}")
    has_eras = sizes["year"].min() < settings.survey.late_era <= sizes["year"].max()
    design = TwoSexDesign(
        sexes=stock.sexes,
        pot=directed[0],
        bycatch=tuple(bycatch),
        survey=main[0],
        studies=tuple(year for year in paired if first <= year <= advice_year),
        has_cpue=len(stock.rows("indices", fleet=directed[0], unit="per_pot")) > 0,
        first_year=first,
        advice_year=advice_year,
        late_era=settings.survey.late_era if has_eras else first,
    )
    taken = {*_TAKEN_NAMES, *design.indices, f"{design.pot}_female"}
    for fleet in bycatch:
        require(fleet not in taken, f"another name for the fleet {fleet}")
    require(design.pot != "retention", "another name for the fleet retention")
    return design


def note_unused_data(stock: SizeStock, design: TwoSexDesign, about: About) -> None:
    if given := [name for name in _UNUSED_TABLES if len(stock.tables[name])]:
        about.note(
            "unused_tables",
            "This model does not use the stock's {tables} data: it takes growth from its settings, "
            "and estimates terminal moult and selectivity.",
            tables=" and ".join(given),
        )
    years = {year for name in _SAMPLES for year in stock.tables[name]["year"]}
    if outside := ", ".join(map(str, sorted(years - {*design.years}))):
        about.warn("outside_years", "Data of {years} lie outside the model's years.", years=outside)


def study_fleets(year: int) -> list[str]:
    return [f"{gear}_{year}" for gear in GEARS]


def title(name: str) -> str:
    """Turn a fleet's name into the start of a label."""
    words = name.replace("_", " ")
    return words.upper() if name.startswith(("bsfrf_", "nmfs_")) else words.capitalize()

"""The .dat and .ctl files of the Bering Sea snow crab assessment as it stood in 2020."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.admb.tokens import Tokens, beside
from ddecrab.stocks.formats.admb.weights import SNOW_CRAB, WeightCurves, allometric_weights
from ddecrab.stocks.formats.reading import Remarks
from ddecrab.stocks.size import SizeStock, long_table
from ddecrab.stocks.size_layout import STAGES

_SEXES = ["female", "male"]
_SHELLS = ["new", "old"]
_POUNDS_PER_KT = 2_204_600  # the assessment's own rounding


class _Compositions(NamedTuple):
    """One block of compositions, whose years and sample sizes come long before its values."""

    block: str
    labels: dict[str, Any]
    sample_size: np.ndarray

    def values(self, tokens: Tokens, classes: int) -> pd.DataFrame:
        values = tokens.array(self.block, *self.sample_size.shape, classes, low=0)
        table = long_table(values, **self.labels, size_class=np.arange(classes))
        return table.assign(sample_size=np.repeat(self.sample_size, classes))


def read_two_sex(tokens: Tokens) -> SizeStock:
    """Read the data file, with weights and discard mortalities from the .ctl file beside it."""
    first = tokens.integer("first year", 1800, 2200)
    last = tokens.integer("last year", first + 1, 2200)
    years, span = np.arange(first, last + 1), (first, last)
    tokens.integer("number of initial recruitments", 0, 1000)
    classes = tokens.integer("number of size classes", 2, 1000)

    def samples(block: str, **labels: Any) -> _Compositions:
        count = tokens.integer(f"{block}: number of years", 0, len(years))
        labels["year"] = tokens.years(f"{block}: years", count, *span)
        shape = [len(label) for label in labels.values() if np.ndim(label)]
        return _Compositions(block, labels, tokens.array(f"{block}: sample sizes", *shape, low=0))

    pot = {"fleet": "pot", "season": 2}
    at_survey = {"fleet": "survey", "season": 1}
    fisheries = [
        samples("retained sizes", **pot, type="retained", sex="male", shell=_SHELLS),
        samples("female discard sizes", **pot, type="discarded", sex="female"),
        samples("male discard sizes", **pot, type="discarded", sex="male", shell=_SHELLS),
        samples("trawl bycatch sizes", fleet="trawl", season=2, type="discarded", sex=_SEXES),
    ]
    count = tokens.integer("survey index: number of years", 1, len(years))
    surveyed = tokens.years("survey index: years", count, *span)
    survey = samples("survey sizes", **at_survey, maturity=STAGES, shell=_SHELLS, sex=_SEXES)
    studies = [_read_study(tokens, ordinal, span, classes) for ordinal in ("first", "second")]
    sizes = [sample.values(tokens, classes) for sample in (survey, *fisheries)]

    retained = tokens.array("retained catch in numbers", len(years), low=0)
    pounds = tokens.array("retained catch in pounds", len(years), low=0)
    discards = tokens.array("pot discards", 2, len(years), low=0)
    bycatch = tokens.array("trawl bycatch", len(years), low=0)
    abundance = tokens.array("survey abundance", count, low=0)
    cv = tokens.array("survey CVs", 2, count, low=0, high=20)
    tokens.array("maturity curves", 5 + 4 * len(years), classes, low=0, high=1)
    tokens.array("size CVs", 4, low=0, high=20)
    size_mm, edges = tokens.size_classes(classes)
    delay = tokens.array("time from survey to fishery", len(years), low=0, high=1)
    tokens.array("size at age", 13, low=1)
    tokens.array("mature share of the catch", classes, low=0, high=1)
    cpue = tokens.array("fishery CPUE", len(years), low=0)
    tokens.array("guideline harvests", len(years), low=0)
    growth = pd.concat(_read_growth(tokens, sex) for sex in _SEXES)

    remarks = Remarks()
    pot_mortality, trawl_mortality, weights = _read_control(tokens, remarks)
    landed = {"type": "retained", "sex": "male", "year": years, **pot}
    dropped = {"type": "discarded", "unit": "millions", "season": 2}
    in_pots = long_table(discards / 1e6, fleet="pot", sex=_SEXES, year=years, **dropped)
    in_trawls = long_table(bycatch / 1e6, fleet="trawl", year=years, **dropped)
    catches = pd.concat(
        [
            long_table(retained / 1e6, unit="millions", **landed),
            long_table(pounds / _POUNDS_PER_KT, unit="kt", **landed),
            in_pots.assign(discard_mortality=pot_mortality),
            in_trawls.assign(discard_mortality=trawl_mortality),
        ]
    )
    text = "The catches of {year} stand in for a fishery yet to come, and are left out."
    remarks.note("last_catch_left_out", text, year=last)
    indices = [
        long_table(abundance, unit="millions", year=surveyed, **at_survey),
        _biomass_cvs(cv, sex=_SEXES, year=surveyed, **at_survey),
        *(cvs for _, cvs in studies),
        long_table(cpue, unit="per_pot", **landed),
    ]
    compositions = pd.concat([*sizes, *(numbers for numbers, _ in studies)])
    surveys = ["survey", *pd.concat(cvs for _, cvs in studies)["fleet"].unique()]
    shares = np.column_stack([delay, np.zeros_like(delay), 1 - delay])
    roles = ["fishery"] * 2 + ["survey"] * len(surveys)
    tables = {
        "sizes": {"size_mm": size_mm, "lower_mm": edges[:-1], "upper_mm": edges[1:]},
        "fleets": {"fleet": ["pot", "trawl", *surveys], "role": roles},
        "seasons": long_table(
            shares, "mortality_share", year=years, season=[1, 2, 3], fishing="instantaneous"
        ),
        "catches": catches[catches["year"] < last],
        "indices": pd.concat(indices),
        "compositions": compositions.assign(size_mm=size_mm[compositions["size_class"]]),
        "weights": allometric_weights(size_mm, weights),
        "growth": growth,
    }
    facts = {"model": "ebs-two-sex", "first_year": first, "assessment_year": last}
    notes, warnings = remarks.notes, remarks.warnings
    return SizeStock(tokens.path.stem, tables, facts, notes=notes, warnings=warnings)


def _biomass_cvs(cv: np.ndarray, **labels: Any) -> pd.DataFrame:
    """The file gives the CV of mature biomass, and leaves the biomass to follow from numbers."""
    return long_table(cv, "cv", maturity="mature", unit="kt", **labels).assign(value=np.nan)


def _read_study(
    tokens: Tokens, ordinal: str, span: tuple[int, int], classes: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read one side-by-side study of the industry's gear and the survey's."""
    block = f"{ordinal} gear study"
    year = tokens.integer(f"{block}: year", *span)
    labels = {"year": year, "season": 1, "fleet": [f"bsfrf_{year}", f"nmfs_{year}"], "sex": _SEXES}
    sample_size = tokens.array(f"{block}: sample sizes", 2, 2, 2, low=0)
    samples = _Compositions(f"{block}: numbers", {**labels, "maturity": STAGES}, sample_size)
    numbers = samples.values(tokens, classes).assign(unit="millions")
    tokens.array(f"{block}: totals", 2, low=0)
    return numbers, _biomass_cvs(tokens.array(f"{block}: CVs", 2, 2, low=0, high=20), **labels)


def _read_growth(tokens: Tokens, sex: str) -> pd.DataFrame:
    count = tokens.integer(f"{sex} growth: number of crab", low=0)
    before, after = tokens.array(f"{sex} growth", 2, count, low=1)
    return pd.DataFrame({"sex": sex, "premoult_mm": before, "increment_mm": after - before})


def _read_control(data: Tokens, remarks: Remarks) -> tuple[float, float, WeightCurves]:
    """Return the discard mortality in pots and in trawls, and the curves of weight at size."""
    file = beside(data.path, ".ctl")
    if file is None:
        remarks.warn(
            "no_control_file",
            "No .ctl file lies beside the data, so weights are those of Bering Sea snow crab, and "
            "discard mortality is 0.3 in pots and 0.8 in trawls.",
        )
        return 0.3, 0.8, SNOW_CRAB
    tokens = Tokens(file)
    tokens.integers("projection years", 2, low=1800, high=2200)
    tokens.array("structure and natural mortality", 10, low=0)
    pot, trawl = tokens.array("discard mortality", 2, low=0, high=1)
    tokens.array("recruitment and selectivity", 12)
    weights = {
        group: (
            tokens.number(f"weight coefficient of {group[0]}s", 1e-12, 0.1),
            tokens.number(f"weight exponent of {group[0]}s", 1, 5),
        )
        for group in SNOW_CRAB
    }
    text = "Weights and discard mortalities come from {file}; presets hold the rest."
    remarks.note("file_read", text, file=file.name)
    return pot, trawl, weights

"""Catches, indices and size compositions, as one row for each series and year."""

from typing import Any, NamedTuple

import numpy as np

from ddecrab.models.observation import totals
from ddecrab.models.observation.compositions import Compositions, Panel
from ddecrab.models.observation.likelihoods import log_sd
from ddecrab.models.size.gmacs.snow.fleets import Fleets
from ddecrab.models.size.grid import STAGES, normalised
from ddecrab.stocks.size import SizeStock

SORTINGS = ("total", "retained", "discarded", "unselected")
_MILLIONS_PER_THOUSAND = 1e-3


class Series(NamedTuple):
    """What one series of samples counts, and the years in which the full data have it."""

    table: str
    series: str
    fleet: str
    sex: str
    maturity: str
    type: str
    unit: str
    years: tuple[int, ...] = ()

    @property
    def q(self) -> str:
        """The name of an index's catchability, which the repeats of a row share."""
        return self.series.partition("/")[0] or f"{self.fleet} {self.sex}"


class Sampling(NamedTuple):
    """Which crab each row of several series counts."""

    crab: Any  # the row of ``sampled_crab`` that it is drawn from
    curve: Any  # its sorting and fleet, as one index
    counted: Any  # [row, sex, stage, size]: 0 for crab left out, else their worth in its unit


def list_series(stock: SizeStock, table: str, fleets: Fleets) -> list[Series]:
    """Return a table's series in its own order. A total of 0 has no lognormal density."""
    keys = list(Series._fields[1:-1])
    rows = stock.rows(table, fleet=list(fleets.names)).reindex(columns=keys, fill_value="both")
    years, found = np.arange(stock.first_year, stock.assessment_year + 1), []
    for row in rows.drop_duplicates().itertuples(index=False):
        one = Series(table, *row)
        _, spread = _observed(stock, one, years)
        found.append(one._replace(years=tuple(years[spread > 0].tolist())))
    return [one for one in found if one.years]


def series_names(series: list[Series], fleets: Fleets) -> list[str]:
    """Name each series in words, with its own name too where those are not enough."""

    def words(one: Series) -> str:
        sorting = one.type if one.fleet in fleets.fisheries else "both"
        fleet = one.fleet.replace("_", " ")
        return " ".join(w for w in (fleet, sorting, one.maturity, one.sex) if w != "both")

    names = [words(one) for one in series]
    return [
        name if names.count(name) == 1 else f"{name} {one.series} {one.unit}"
        for name, one in zip(names, series, strict=True)
    ]


def key(*words: str) -> str:
    """Join words into the name of an output."""
    return "_".join(words).replace(" ", "_").lower()


def read_observations(stock: SizeStock, series: list[Series], fleets: Fleets) -> list[Any]:
    """Return the `Totals` or `Compositions` of each series."""
    found: list[Any] = []
    for one, name in zip(series, series_names(series, fleets), strict=True):
        years, (value, spread) = one.years, _observed(stock, one, np.array(one.years))
        if one.table == "compositions":
            panels = [Panel(key(name), name)]
            found.append(Compositions.yearly("sizes", panels, years, value, spread, robust=True))
        else:
            kind, value = (
                "catch" if one.table == "catches" else "index",
                np.where(spread > 0, value, np.nan),
            )
            shown = totals.Series(name, kind, one.unit, kind)
            found.append(totals.Totals.yearly(shown, years, value, spread, constants=True))
    return found


def read_sampling(
    stock: SizeStock,
    series: list[Series],
    fleets: Fleets,
    fished: np.ndarray,
    weight_kt: np.ndarray,
    last_survey_unselective: bool,
) -> Sampling:
    parts = []
    for one in series:
        years, fleet = np.array(one.years), fleets.names.index(one.fleet)
        if one.fleet in fleets.fisheries:
            block = 2 + fleet if one.table == "catches" else 1
            crab = 1 + block * len(fished) + years - fished[0]
            sorting = np.full(len(years), SORTINGS.index(one.type))
        else:
            crab = years - fished[0]
            is_unselected = (years == stock.assessment_year) & last_survey_unselective
            sorting = is_unselected * SORTINGS.index("unselected")
        sexes = [one.sex in (sex, "both") for sex in fleets.sexes]
        stages = [one.maturity in (stage, "both") for stage in STAGES]
        worth = weight_kt if one.unit == "kt" else np.full_like(weight_kt, _MILLIONS_PER_THOUSAND)
        counted = np.tile(np.outer(sexes, stages)[..., None] * worth, (len(years), 1, 1, 1))
        curve = sorting * len(fleets.names) + fleet
        parts.append((crab, curve, counted))
    return Sampling(*map(np.concatenate, zip(*parts, strict=True)))


def _observed(stock: SizeStock, one: Series, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return values, and their log sd or sample size, which is 0 where there are none."""
    where = {
        name: label for name, label in one._asdict().items() if name in stock.tables[one.table]
    }
    is_known = years < stock.assessment_year + (one.fleet in stock.fleets("survey"))
    if one.table == "compositions":
        value, sample_size, _ = stock.at_size(years, **where)
        return normalised(value), sample_size * is_known * value.any(axis=1)
    value, cv, _ = (stock.catch if one.table == "catches" else stock.index)(years, **where)
    return value * is_known, np.where(value * is_known > 0, log_sd(cv), 0.0)

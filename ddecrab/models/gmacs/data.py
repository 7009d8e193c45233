"""A stock's samples as dense arrays by series and year."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.gmacs.fleets import Fleets
from ddecrab.models.gmacs.scope import fishing_season
from ddecrab.models.size.grid import STAGES, normalised
from ddecrab.models.size.likelihoods import log_sd
from ddecrab.models.size.mortality import Seasons
from ddecrab.stocks.size import SizeStock

SORTINGS = ("total", "retained", "discarded")
PROPORTION_FLOOR = 1e-8


class Series(NamedTuple):
    """What one series of samples counts."""

    series: str
    fleet: str
    sex: str
    maturity: str
    type: str
    unit: str

    @property
    def q(self) -> str:
        """The name of its catchability, which the repeats of a row share."""
        return self.series.partition("/")[0] or f"{self.fleet} {self.sex}"


class Samples(NamedTuple):
    """Several series. Years run to the last survey, one past the last fished year."""

    fleet: Any  # [series], a row of the selectivities
    sorting: Any  # [series], an index of SORTINGS
    counted: Any  # [series, sex, stage, size]: 0 for crab left out, else their unit's worth
    observed: Any  # [series, year], or [series, year, size]
    spread: Any  # [series, year]: the sd of the logarithm, or the sample size; 0 without data


class Fishing(NamedTuple):
    """When each fishery ran."""

    is_open: Any  # [fleet, sex, year]
    has_own_f: Any  # [fleet, sex, year]; without, females are fished in proportion to males
    discard_mortality: Any  # [year, fleet]
    seasons: Seasons  # by year


def list_series(stock: SizeStock, table: str, fleets: tuple[str, ...]) -> list[Series]:
    """Return the series that these fleets have in a table, in the order of its rows."""
    rows = stock.rows(table, fleet=list(fleets)).reindex(columns=Series._fields, fill_value="both")
    return [Series(*row) for row in rows.drop_duplicates().itertuples(index=False)]


def series_names(series: list[Series], fleets: Fleets) -> list[str]:
    """Name each series in words, with its own name too where those are not enough."""

    def words(one: Series) -> str:
        sorting = one.type if one.fleet in fleets.fisheries else "both"
        return " ".join(w for w in (one.fleet, sorting, one.maturity, one.sex) if w != "both")

    names = [words(one) for one in series]
    return [
        name if names.count(name) == 1 else f"{name} {one.series} {one.unit}"
        for name, one in zip(names, series, strict=True)
    ]


def read_samples(
    stock: SizeStock,
    table: str,
    series: list[Series],
    fleets: Fleets,
    years: np.ndarray,
    weight_kt: np.ndarray,
) -> Samples:
    """Lay out one table's series. A total of 0 has no lognormal density, and is not fitted."""
    counted, observed, spread = [], [], []
    for one in series:
        where = {k: v for k, v in one._asdict().items() if k in stock.tables[table]}
        is_known = years < stock.assessment_year + (one.fleet not in fleets.fisheries)
        if table == "compositions":
            value, sample_size, _ = stock.at_size(years, **where)
            observed.append(floored(value))
            spread.append(sample_size * is_known * value.any(axis=1))
        else:
            value, cv, _ = (stock.catch if table == "catches" else stock.index)(years, **where)
            observed.append(value * is_known)
            spread.append(np.where(observed[-1] > 0, log_sd(cv), 0.0))
        sexes = [one.sex in (sex, "both") for sex in fleets.sexes]
        stages = [one.maturity in (stage, "both") for stage in STAGES]
        worth = weight_kt if one.unit == "kt" else np.full_like(weight_kt, 1e-3)
        counted.append(np.outer(sexes, stages)[..., None] * worth)
    sortings = [SORTINGS.index(one.type) * (one.fleet in fleets.fisheries) for one in series]
    rows = [fleets.names.index(one.fleet) for one in series]
    return Samples(*map(np.array, (rows, sortings, counted, observed, spread)))


def floored(values: Any) -> Any:
    """Return proportions over size, none of which is below GMACS's floor."""
    return (normalised(values) + PROPORTION_FLOOR) / (1 + PROPORTION_FLOOR * values.shape[-1])


def read_fishing(stock: SizeStock, fleets: Fleets, years: np.ndarray) -> Fishing:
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
    shares, season = stock.mortality_shares(years), fishing_season(stock) - 1
    before, after = shares[:, :season].sum(axis=1), shares[:, season + 1 :].sum(axis=1)
    seasons = Seasons(before, shares[:, season], after, np.zeros(len(years)))
    return Fishing(is_open * 1.0, has_own_f * 1.0, np.transpose(mortality), seasons)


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
        raise InputError(
            f"{stock.name}, table catches: {fleet} has no discard_mortality. Give the share of its "
            "discards that die, or 1 if they are counted dead."
        )
    by_year = given.groupby("year")["discard_mortality"].first()
    return by_year.reindex(years, method="nearest").to_numpy()


def read_growth(stock: SizeStock, sexes: tuple[str, ...]) -> tuple[np.ndarray, ...]:
    """Return each measured moult's sex, size before it, increment and CV."""
    rows = stock.rows("growth", sex=[*sexes, "both"])
    unusable = ~(rows["increment_mm"] > 0) | ~(rows["cv"] > 0)
    if (unusable := unusable | ((rows["sex"] == "both") & (len(sexes) == 2))).any():
        raise InputError(
            f"{stock.name}, table growth, row {unusable.idxmax() + 1}: ebs-gmacs needs a sex, a "
            "positive increment and a positive CV. Correct the row, or drop it."
        )
    columns = (rows[name].to_numpy() for name in ("premoult_mm", "increment_mm", "cv"))
    return (rows["sex"] == "female").to_numpy(int), *columns


def read_ogives(stock: SizeStock, sexes: tuple[str, ...], years: np.ndarray) -> np.ndarray:
    """Return the given chances of terminal moult [year, sex, size]."""
    ogives = np.stack([stock.curve("terminal_moult", years, sex=[s, "both"]) for s in sexes], 1)
    missing = np.isnan(ogives).any(axis=(1, 2)) & (years < stock.assessment_year)
    if missing.any():
        raise InputError(
            f"terminal_moult = 'given' needs an ogive for each sex and year, and {stock.name} has "
            f"none for {years[missing][0]}. Put a .ctl file that holds them beside the data, add "
            "them to the table curves, or set terminal_moult = 'estimated'."
        )
    return np.nan_to_num(ogives, nan=1.0)

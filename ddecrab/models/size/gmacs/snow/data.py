"""What a stock of snow crab says of its seasons, fisheries and terminal moult."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.size.gmacs.fishing import no_discard_mortality
from ddecrab.models.size.gmacs.snow.fleets import Fleets
from ddecrab.models.size.gmacs.snow.scope import fishing_season
from ddecrab.models.size.gmacs.tables import by_year_and_size
from ddecrab.stocks.size import SizeStock, long_table
from ddecrab.stocks.size_layout import LAYOUT

# Before the fishery, the fishery, and from mating to the moult.
_SEASONS = {"growth_season": 3, "recruitment_season": 3, "mating_season": 3}


class FishedYears(NamedTuple):
    """When each fishery ran."""

    is_open: AnyArray  # [fleet, sex, year]
    has_own_f: AnyArray  # [fleet, sex, year]; without, females are fished in proportion to males
    discard_mortality: AnyArray  # [year, fleet]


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

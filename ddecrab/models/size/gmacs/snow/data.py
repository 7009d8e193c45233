"""What a stock of snow crab says of its fisheries and terminal moult."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.size.gmacs.snow.fleets import Fleets
from ddecrab.stocks.size import SizeStock


class Fishing(NamedTuple):
    """When each fishery ran."""

    is_open: Any  # [fleet, sex, year]
    has_own_f: Any  # [fleet, sex, year]; without, females are fished in proportion to males
    discard_mortality: Any  # [year, fleet]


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
    return Fishing(is_open * 1.0, has_own_f * 1.0, np.transpose(mortality))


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


def require_ogives(stock: SizeStock, sexes: tuple[str, ...], years: np.ndarray) -> None:
    """Refuse a stock that lacks the chances of terminal moult for some sex and year."""
    ogives = np.stack([stock.curve("terminal_moult", years, sex=[s, "both"]) for s in sexes], 1)
    missing = np.isnan(ogives).any(axis=(1, 2)) & (years < stock.assessment_year)
    if missing.any():
        raise InputError(
            f"terminal_moult = 'given' needs an ogive for each sex and year, and {stock.name} has "
            f"none for {years[missing][0]}. Put a .ctl file that holds them beside the data, add "
            "them to the table curves, or set terminal_moult = 'estimated'."
        )

"""The ledger: a footprint from the landings and a survey alone, with no model.

D is all past landings, each decayed since at the natural mortality M: the crab that would still be
there. With B the surveyed biomass, the footprint is D / (B + D). It leaves out growth and crowding,
and takes the survey to see the whole fishable stock.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ddecrab.dde.grid import SAME_TIME
from ddecrab.stocks import IndexStock, Stock
from ddecrab.stocks.areas import areas_of
from ddecrab.stocks.index import KG_PER_KT

_RECENT_YEARS = 25
_COLUMNS = ["area", "series", "year", "time", "surveyed_kt", "missing_kt", "ledger_footprint"]


def ledger(stock: Stock, natural_mortality: float | None) -> pd.DataFrame:
    """Return a row for each survey of the fishable stock in real units, by area and time.

    ``surveyed_kt`` is B, ``missing_kt`` is D, and ``ledger_footprint`` is D / (B + D). The last two
    are NaN without a ``natural_mortality``, which is per year. A lone area has the name "".
    """
    parts = []
    for area, own in areas_of(stock).items():
        if not isinstance(own, IndexStock) or (rows := _surveys_in_kt(own)).empty:
            continue
        B, D = rows["surveyed_kt"].to_numpy(), np.full(len(rows), np.nan)
        if natural_mortality is not None:
            D = landed_before_kt(own.scaled_to_official(), rows["time"], natural_mortality)
        # With no landings there is no footprint, even if the survey found nothing.
        footprint = np.divide(D, B + D, out=np.zeros(len(D)), where=D != 0)
        parts.append(rows.assign(area=area, missing_kt=D, ledger_footprint=footprint)[_COLUMNS])
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_COLUMNS)


def landed_before_kt(stock: IndexStock, times: ArrayLike, mortality: float = 0.0) -> np.ndarray:
    """Return the landings up to and at each time, each decayed since at this yearly rate."""
    age_years = np.asarray(times)[:, None] - stock.tables["landings"]["time"].to_numpy()
    survival = np.exp(-mortality * age_years.clip(0))
    return np.where(age_years > -SAME_TIME, survival, 0) @ stock.landed_kt()


def _surveys_in_kt(stock: IndexStock) -> pd.DataFrame:
    """Return the index in real units with the most surveys in recent years. M1 wins a tie."""
    indices = stock.tables["indices"]
    weighed = indices.query("measures == 'biomass' and unit == 'kt'")
    usable = [weighed.assign(surveyed_kt=weighed["value"])]
    if len(stock.tables["weights"]):
        counted = indices.query("measures == 'M1' and unit == 'crab'")
        kt_per_crab = stock.mean_weight_kg(counted["time"]) / KG_PER_KT
        usable.insert(0, counted.assign(surveyed_kt=counted["value"] * kt_per_crab))
    rows = pd.concat(usable)
    if rows.empty:
        return rows
    is_recent = rows["year"] > rows["year"].max() - _RECENT_YEARS
    series = is_recent.groupby(rows["series"], sort=False).sum().idxmax()
    return rows[rows["series"] == series].sort_values("time")

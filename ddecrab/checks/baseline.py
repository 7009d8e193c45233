"""A forecast of M1 from the pre-recruits, which needs no fit: the mark for a model to beat.

Let d_i be ln M_i at the origin, less its mean so far. The forecast of ln M1 is its value at the
origin, plus Σ w_i (d_i − d_1) − w_0 d_1. The weights were guessed once, and never tuned.
"""

import numpy as np
import pandas as pd

from ddecrab.checks.scoring import without_zeros
from ddecrab.stocks import IndexStock, Stock
from ddecrab.stocks.areas import areas_of

# By years ahead.
_STAGE_WEIGHTS = {
    1: {"M2": 0.25, "M3": 0.1},
    2: {"M2": 0.15, "M3": 0.25, "M4": 0.1},
    3: {"M2": 0.05, "M3": 0.2, "M4": 0.2, "M5": 0.1},
}
_RETURN_TO_MEAN = {1: 0.1, 2: 0.15, 3: 0.2}  # w_0


def baseline(stock: Stock, origin: int) -> pd.DataFrame:
    """Forecast each index of M1 for three years, from the surveys up to the year ``origin``.

    The columns are ``series``, ``year`` and ``baseline``, which is in the index's unit.
    """
    rows = []
    for area, own in areas_of(stock).items():
        if not isinstance(own, IndexStock):
            continue
        last = _last_surveys(own.surveyed_until(origin).tables["indices"])
        for m1 in last[last["measures"] == "M1"].itertuples():
            # A stage that was not surveyed along with M1 is taken to stand as M1 does.
            d = last[last["year"] == m1.year].groupby("measures")["deviation"].mean()
            for ahead, weights in _STAGE_WEIGHTS.items():
                change = sum(w * (d[i] - m1.deviation) for i, w in weights.items() if i in d)
                change -= _RETURN_TO_MEAN[ahead] * m1.deviation
                series = f"{area}:{m1.series}" if area else m1.series
                rows.append((series, m1.year + ahead, m1.value * np.exp(change)))
    types = {"series": str, "year": int, "baseline": float}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _last_surveys(indices: pd.DataFrame) -> pd.DataFrame:
    """Return each index's last survey, with the ``deviation`` of its logarithm from the mean."""
    rows = indices.assign(value=without_zeros(indices)).query("value > 0").sort_values("year")
    logs = np.log(rows["value"])
    rows["deviation"] = logs - logs.groupby(rows["series"]).transform("mean")
    return rows.drop_duplicates("series", keep="last")

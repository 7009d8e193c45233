"""Scores of forecasts, which are rows with what was observed and quantiles of what was expected."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

KEY = ["series", "surveyed_until", "year"]
LEVELS = (np.arange(50) + 0.5) / 50  # each of these quantiles stands for an equal share
QUANTILES = [f"p{100 * level:02.0f}" for level in LEVELS]
SCORES = ["mase", "crps", "cover", "forecasts"]
BASELINE_SCORES = ["mase", "baseline_mase", "forecasts"]
_LEAST_SHARE = 0.01  # of the last survey: a forecast with normal errors may have no logarithm


def without_zeros(surveys: pd.DataFrame) -> pd.Series:
    """Return each ``value``, with a zero taken as half the least value above it in its series.

    A series of nothing but zeros stays so.
    """
    value = surveys["value"]
    least = value.where(value > 0).groupby(surveys["series"]).transform("min")
    return value.mask(value == 0, least.fillna(0) / 2)


def scaled(forecasts: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """Return these columns free of each index's unit, so that errors add.

    They are logarithms where ``log_scale`` is set, and otherwise over the mean observed value.
    """
    values = forecasts[list(columns)].to_numpy(float)
    sizes = forecasts["observed"].astype(float).abs().groupby(forecasts["series"]).transform("mean")
    relative = values / sizes.where(sizes > 0, 1.0).to_numpy()[:, None]
    positive = np.where(values > 0, values, _LEAST_SHARE * forecasts[["naive"]].to_numpy(float))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(forecasts[["log_scale"]], np.log(positive), relative)


def mean_distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return E|X - Y| for each row of two samples."""
    return np.abs(first[:, :, None] - second[:, None]).mean(axis=(1, 2))


def scored(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Add the errors, the CRPS, E|X - y| - E|X - X'| / 2, and whether the 90% interval held.

    Where errors are in logarithms, a row whose survey or naive forecast is zero is left out.
    """
    has_zero = (forecasts[["observed", "naive"]] == 0).any(axis="columns")
    forecasts = forecasts[~(has_zero & forecasts["log_scale"].astype(bool))]
    x = scaled(forecasts, QUANTILES)
    observed, forecast, naive = scaled(forecasts, ["observed", "forecast", "naive"]).T
    return forecasts.assign(
        error=np.abs(forecast - observed),
        naive_error=np.abs(naive - observed),
        crps=mean_distance(x, observed[:, None]) - mean_distance(x, x) / 2,
        covered=forecasts["observed"].between(forecasts["q05"], forecasts["q95"]),
    )


def scores(rows: pd.DataFrame) -> tuple[float, float, float, int]:
    """Return the SCORES of rows that have been ``scored``. MASE is NaN if no index changed."""
    error, naive_error = rows["error"].sum(), rows["naive_error"].sum()
    pooled = error / naive_error if naive_error > 0 else np.nan
    return float(pooled), float(rows["crps"].mean()), float(rows["covered"].mean()), len(rows)


def beside_baseline(rows: pd.DataFrame) -> tuple[float, float, int]:
    """Return the BASELINE_SCORES of ``scored`` rows. Both MASE are of the same forecasts."""
    rows = rows.dropna(subset="baseline")
    mase, _, _, count = scores(rows)
    return mase, scores(rows.assign(error=rows["baseline_error"]))[0], count


def beside_baseline_by(rows: pd.DataFrame, *keys: str) -> pd.DataFrame:
    groups = rows.dropna(subset="baseline").groupby(list(keys))
    found = [(*key, *beside_baseline(own)) for key, own in groups]
    return pd.DataFrame(found, columns=[*keys, *BASELINE_SCORES])


def scores_by(rows: pd.DataFrame, *keys: str) -> pd.DataFrame:
    groups = rows.groupby(list(keys), sort=False)
    return pd.DataFrame([(*key, *scores(own)) for key, own in groups], columns=[*keys, *SCORES])

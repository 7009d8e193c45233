"""Survey rows as the index-based models fit them, padded so that peels keep their shape."""

from collections.abc import Collection
from typing import TypeVar

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.models.base import Model, Quantity
from ddecrab.stocks import IndexStock

M = TypeVar("M", bound=Model)
_IDENTITY = ["series", "year", "time"]


def survey_rows(
    stock: IndexStock, measures: Collection[str], like: pd.DataFrame | None
) -> pd.DataFrame:
    """Return the stock's indices of these measures as a model's ``observations``.

    If ``like`` has all of them, the result has its rows, with NaN where the stock has no value.
    """
    indices = stock.tables["indices"]
    rows = indices[indices["measures"].isin(list(measures))].assign(kind="index", log_scale=False)
    if like is not None and len(like.merge(rows, on=_IDENTITY)) == len(rows):
        values = rows[[*_IDENTITY, "value", "sd"]]
        rows = like.drop(columns=["value", "sd"]).merge(values, on=_IDENTITY, how="left")
    if rows["value"].isna().all():
        wanted = "biomass" if "biomass" in measures else "the numbers in a stage"
        other = "six-stage" if "biomass" in measures else "logistic"
        raise InputError(
            f"The stock '{stock.name}' has no index of {wanted}, which this model needs. "
            f"Add one, or try --model {other}."
        )
    return rows.reset_index(drop=True)


def surveyed(series: Quantity, times: pd.Series) -> Quantity:
    """Describe ``surveyed_<series>``: the value of that series which each survey implies."""
    label = "Survey, through the observation model"
    return Quantity(label, series.unit, {"time": times.to_numpy()}, positive=False)


def without_surveys(model: M) -> M:
    """Return the model with the ``weight`` of all its ``data.surveys`` at zero."""
    surveys = model.data.surveys._replace(weight=0 * model.data.surveys.weight)
    return model.with_data(model.data._replace(surveys=surveys), model.observations["value"])


def refuse_rows(rows: pd.DataFrame, unusable: np.ndarray | pd.Series, problem: str) -> None:
    """Raise an error that names the first survey marked ``unusable``, if there is one."""
    if unusable.any():
        row = rows[unusable].iloc[0]
        raise InputError(f"The index '{row['series']}' in {row['year']} {problem}")

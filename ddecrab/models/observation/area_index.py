"""Indices of several stages and areas. Those of one area and year share a part of their error."""

from typing import Annotated, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.base import ByRow
from ddecrab.models.observation.index import Index, IndexSettings
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.observation.rows import pytree
from ddecrab.models.observation.totals import Normals
from ddecrab.models.parameters.space import Params


class SharedPrediction(NamedTuple):
    expected: ByRow
    sd: ByRow  # in all
    own_sd: ByRow
    shared_sd: Annotated[AnyArray, "area"]


@pytree
class AreaIndex(Index):
    """ln index = ln(q K b) + its own error + the year's, whose sd is sigma_y."""

    area: Annotated[AnyArray, "row area"]  # one-hot
    year: Annotated[AnyArray, "row year"]
    earlier: Annotated[AnyArray, "row other"]  # the rows before it in its area and year, or -1

    @classmethod
    def of(cls, rows: pd.DataFrame, settings: IndexSettings) -> Self:
        plain = Index.of(rows, settings)
        area, year = (pd.get_dummies(rows[name]).to_numpy(float) for name in ("area", "year"))
        is_earlier = np.tril((area @ area.T) * (year @ year.T), -1) > 0
        earlier = np.full((len(rows), is_earlier.sum(axis=1).max()), -1)
        for row, others in enumerate(map(np.flatnonzero, is_earlier)):
            earlier[row, : len(others)] = others
        return cls(**vars(plain), area=area, year=year, earlier=earlier)

    @property
    def area_of_series(self) -> AnyArray:
        return (self.series.T @ self.area).argmax(axis=1)

    def predict(self, params: Params, seen: Array) -> SharedPrediction:  # type: ignore[override]
        K, shared = (jnp.broadcast_to(params[x], self.area.shape[1]) for x in ("K", "sigma_y"))
        expected, sd = super().predict(params | {"K": jnp.asarray(self.area @ K)}, seen)
        return SharedPrediction(expected, jnp.sqrt(sd**2 + self.area @ shared**2), sd, shared)

    def by_row(self, prediction: SharedPrediction) -> Array:  # type: ignore[override]
        """Judge each row given what the earlier ones say of the error that they share with it."""
        (expected, _, own_sd, shared_sd), is_seen = prediction, self.weight > 0
        r = jnp.log(jnp.where(is_seen, self.value, 1) / jnp.where(is_seen, expected, 1))
        precision, shared = self.weight / own_sd**2, self.area @ shared_sd**2
        variance = shared / (1 + shared * self._sum_of_earlier(precision))
        mean = variance * self._sum_of_earlier(precision * r)
        return normal(r - mean, jnp.sqrt(own_sd**2 + variance), self.weight, True, axis=())

    def _sum_of_earlier(self, by_row: AnyArray) -> Array:
        return jnp.where(self.earlier >= 0, by_row[self.earlier], 0).sum(axis=1)

    def errors(self, prediction: SharedPrediction, normals: Normals) -> ByRow:  # type: ignore[override]
        yearly = prediction.shared_sd * normals((self.year.shape[1], self.area.shape[1]))
        shared = (self.year @ yearly * self.area).sum(axis=1)
        return prediction.own_sd * normals(self.value.shape) + shared

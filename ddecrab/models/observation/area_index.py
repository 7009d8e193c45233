"""Indices of several stages and areas. Those of one area and year share a part of their error."""

from dataclasses import fields
from typing import Annotated, Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.index import Index, IndexSettings
from ddecrab.models.observation.rows import pytree
from ddecrab.models.observation.totals import ByRow
from ddecrab.models.parameters.space import Params


class SharedPrediction(NamedTuple):
    expected: ByRow
    sd: ByRow  # in all
    own_variance: ByRow
    shared_sd: Annotated[AnyArray, "area"]


@pytree
class AreaIndex(Index):
    """ln index = ln(q K b) + its own error + the year's, whose sd is sigma_y."""

    area: Annotated[AnyArray, "row area"]  # one-hot
    year: Annotated[AnyArray, "row year"]

    @classmethod
    def of(cls, rows: pd.DataFrame, settings: IndexSettings) -> Self:
        plain = Index.of(rows, settings)
        area, year = (pd.get_dummies(rows[name]).to_numpy(float) for name in ("area", "year"))
        return cls(**{f.name: getattr(plain, f.name) for f in fields(plain)}, area=area, year=year)

    @property
    def area_of_series(self) -> np.ndarray:
        return (self.series.T @ self.area).argmax(axis=1)

    def predict(self, params: Params, seen: Array) -> Any:
        K, shared = (jnp.broadcast_to(params[x], self.area.shape[1]) for x in ("K", "sigma_y"))
        expected, sd = super().predict(params | {"K": self.area @ K}, seen)
        return SharedPrediction(expected, jnp.sqrt(sd**2 + self.area @ shared**2), sd**2, shared)

    def score(self, prediction: Any) -> dict[str, Array]:
        """Integrate each year's error out: its covariance is a diagonal and a constant."""
        (expected, _, variance, shared), is_seen = prediction, self.weight > 0
        r = jnp.log(jnp.where(is_seen, self.value, 1) / jnp.where(is_seen, expected, 1))
        precision = self.weight / variance
        alone = jnp.vdot(precision * r, r) + jnp.vdot(self.weight, jnp.log(2 * np.pi * variance))
        pull, weight = (self.year.T @ (x[:, None] * self.area) for x in (precision * r, precision))
        spread = 1 + shared**2 * weight
        return {"surveys": (alone + jnp.sum(jnp.log(spread) - (shared * pull) ** 2 / spread)) / 2}

    def _errors(self, prediction: Any, rng: np.random.Generator) -> np.ndarray:
        variance, shared = prediction[2:]
        yearly = shared * rng.standard_normal((self.year.shape[1], len(shared)))
        return rng.normal(0, np.sqrt(variance)) + np.sum(self.year @ yearly * self.area, axis=1)

"""Choi's indices of stages, in 0..1: y ~ Normal(m u + c, σ), ln σ ~ Normal(ln CV, spread)."""

from dataclasses import field
from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.polynomial.hermite_e import hermegauss

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray, libraries
from ddecrab.models.observation.base import ByRow
from ddecrab.models.observation.index import refuse_rows, survey_fields
from ddecrab.models.observation.rows import STATIC, pytree
from ddecrab.models.observation.totals import Normals, Prediction, Totals
from ddecrab.models.parameters.space import Params
from ddecrab.stocks import STAGES


@pytree
class ScaledIndex(Totals):
    """The index is ``origin + unit * y``, and ``sd`` is its CV."""

    stage: Annotated[AnyArray, "row stage"]  # one-hot
    origin: ByRow
    unit: ByRow
    spread: float = field(metadata=STATIC)
    points: int = field(default=12, metadata=STATIC)  # of the quadrature over σ

    @classmethod
    def of(
        cls, rows: pd.DataFrame, scaling: str, default_cv: float, spread: float
    ) -> tuple[Self, np.ndarray]:
        """Scale each stage's index. Return it, and each stage's prior mean of c."""
        for stage, names in rows.groupby("measures")["series"].unique().items():
            if len(names) > 1:
                raise InputError(f"This model takes one index of {stage}, not {list(names)}.")
        refuse_rows(rows, rows["sd"] == 0, "has an sd of zero. Give its sd, or leave it blank.")
        by_stage = rows.groupby("measures")["value"]
        low, high = by_stage.transform("min"), by_stage.transform("max")
        origin = low if scaling == "range" else 0 * low
        problem = "never varies, so it cannot be scaled. Add years, or drop it."
        refuse_rows(rows, high == origin, problem)

        unit = high - origin
        # A zero index has no CV; its sd, on the scale of y, serves.
        cv = (rows["sd"] / rows["value"].where(rows["value"] > 0, unit)).fillna(default_cv)
        offsets = (low / unit).groupby(rows["measures"]).first().reindex(STAGES).fillna(0)
        index = cls(
            **survey_fields(rows, cv, log_scale=False),
            stage=1.0 * (rows["measures"].to_numpy()[:, None] == np.array(STAGES)),
            origin=origin.fillna(0).to_numpy(),
            unit=unit.fillna(1).to_numpy(),
            spread=spread,
        )
        return index, offsets.to_numpy() * (-1 if scaling == "range" else 1)

    def predict(self, params: Params, seen: Array) -> Prediction:
        """``seen`` is every stage's u at the time of each row. The sd is over all values of σ."""
        y = jnp.sum(self.stage * (params["m"] * seen + params["c"]), axis=1)
        return Prediction(self.origin + self.unit * y, self.unit * self.sd * np.exp(self.spread**2))

    def implied(self, params: Params) -> Array:
        """Return the u that each survey says it saw."""
        y = jnp.where(self.weight > 0, (self.value - self.origin) / self.unit, jnp.nan)
        return (y - self.stage @ params["c"]) / (self.stage @ params["m"])

    def by_row(self, prediction: Prediction) -> AnyArray:
        residual = jnp.where(self.weight > 0, self.value - prediction.expected, 0) / self.unit
        return -self.weight * log_density(residual, self.sd, self.spread, self.points)

    @property
    def log_slope(self) -> AnyArray:
        return -self.weight * jnp.log(self.unit)

    def errors(self, prediction: Prediction, normals: Normals) -> ByRow:
        log_ratio = self.spread * normals(self.value.shape)
        σ = self.sd * libraries(log_ratio)[0].exp(log_ratio)
        return self.unit * σ * normals(self.value.shape)


def log_density(residual: Array, cv: ByRow, spread: float, points: int = 12) -> Array:
    """Return each residual's log density, with its own σ integrated out by Gauss-Hermite."""
    nodes, weights = (column[:, None] for column in hermegauss(points))
    ratio = np.exp(spread * nodes)  # σ / CV
    precision, q = 1 / ratio**2, (residual / cv) ** 2 / 2
    # Taking the widest normal out of the sum keeps it from underflowing.
    mixture = jnp.sum(weights / ratio * jnp.exp(-q * (precision - precision.min())), axis=0)
    return jnp.log(mixture / (2 * np.pi * cv)) - q * precision.min()

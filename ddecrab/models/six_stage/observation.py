"""How surveys see the stages: y ~ Normal(m u + c, σ), with σ ~ LogNormal(ln CV, spread)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.polynomial.hermite_e import hermegauss

from ddecrab.errors import InputError
from ddecrab.models.surveys import refuse_rows
from ddecrab.stocks import STAGES

QUADRATURE = hermegauss(12)


class Surveys(NamedTuple):
    """A value for each row of the observations. The index is ``origin + unit * y``."""

    stage: Any  # a one-hot row
    y: Any
    cv: Any
    weight: Any  # 0 in padding
    origin: Any
    unit: Any
    kt_per_crab: Any
    quadrature: Any = QUADRATURE  # its nodes and weights, for all rows


def scaled_surveys(
    rows: pd.DataFrame, scaling: str, default_cv: float
) -> tuple[Surveys, np.ndarray]:
    """Scale each stage's index into 0..1. Return it, and each stage's prior mean of c."""
    for stage, names in rows.groupby("measures")["series"].unique().items():
        if len(names) > 1:
            raise InputError(f"The six-stage model takes one index of {stage}, not {list(names)}.")
    refuse_rows(rows, rows["sd"] == 0, "has an sd of zero. Give its sd, or leave it blank.")
    by_stage = rows.groupby("measures")["value"]
    low, high = by_stage.transform("min"), by_stage.transform("max")
    origin = low if scaling == "range" else 0 * low
    refuse_rows(
        rows, high == origin, "never varies, so it cannot be scaled. Add years, or drop it."
    )

    unit = high - origin
    # A zero index has no CV; its sd, on the scale of y, serves.
    cv = (rows["sd"] / rows["value"].where(rows["value"] > 0, unit)).fillna(default_cv)
    offsets = (low / unit).groupby(rows["measures"]).first().reindex(STAGES).fillna(0).to_numpy()
    surveys = Surveys(
        stage=(rows["measures"].to_numpy()[:, None] == np.array(STAGES)).astype(float),
        y=((rows["value"] - origin) / unit).fillna(0).to_numpy(),
        cv=cv.to_numpy(),
        weight=rows["value"].notna().to_numpy(float),
        origin=origin.fillna(0).to_numpy(),
        unit=unit.fillna(1).to_numpy(),
        kt_per_crab=rows["kt_per_crab"].to_numpy(),
    )
    return surveys, -offsets if scaling == "range" else offsets


def log_density(residual: Array, cv: Any, spread: float, quadrature: Any = QUADRATURE) -> Array:
    """Return each residual's log density, with its own σ integrated out by Gauss-Hermite."""
    nodes, weights = quadrature
    ratio = jnp.exp(spread * nodes)[:, None]  # σ / CV
    precision = 1 / ratio**2
    q = (residual / cv) ** 2 / 2
    # Taking the widest normal out of the sum keeps it from underflowing.
    mixture = jnp.sum(
        weights[:, None] / ratio * jnp.exp(-q * (precision - precision.min())), axis=0
    )
    return jnp.log(mixture / (2 * np.pi * cv)) - q * precision.min()

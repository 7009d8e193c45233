"""Indices of several stages and areas. Those of one area and year share a part of their error."""

from dataclasses import field
from typing import Annotated, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.special import logsumexp
from numpy.polynomial.hermite_e import hermegauss

from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.base import ByRow
from ddecrab.models.observation.index import Index, IndexSettings
from ddecrab.models.observation.likelihoods import censored, censored_moments, normal
from ddecrab.models.observation.rows import STATIC, pytree
from ddecrab.models.observation.totals import Normals
from ddecrab.models.parameters.space import Params

_NODES, _WEIGHTS = hermegauss(9)
_TINY = 1e-30  # keeps the slope of a root finite


class SharedPrediction(NamedTuple):
    expected: ByRow
    sd: ByRow  # in all
    own_sd: ByRow
    shared_sd: ByRow  # of the part that all rows of an area and year have in common


@pytree
class AreaIndex(Index):
    """ln index = ln(q K b) + its own error + the year's, whose sd is sigma_y.

    The stages come from the same tows, so a part of the survey's own variance may be shared too.
    """

    area: Annotated[AnyArray, "row area"]  # one-hot
    year: Annotated[AnyArray, "row year"]
    earlier: Annotated[AnyArray, "row other"]  # the rows before it in its area and year, or -1
    together: Annotated[AnyArray, "place survey"]  # the rows of each area and year, then -1
    shared_part: float = field(default=0.0, metadata=STATIC, kw_only=True)
    # So many of the last areas are other species, whose surveys share no error.
    apart: int = field(default=0, metadata=STATIC, kw_only=True)
    scores_zeros = True

    @classmethod
    def of(cls, rows: pd.DataFrame, settings: IndexSettings) -> Self:
        plain = Index.of(rows, settings)
        area, year = (pd.get_dummies(rows[name]).to_numpy(float) for name in ("area", "year"))
        is_earlier = np.tril((area @ area.T) * (year @ year.T), -1) > 0
        earlier = np.full((len(rows), is_earlier.sum(axis=1).max()), -1)
        for row, others in enumerate(map(np.flatnonzero, is_earlier)):
            earlier[row, : len(others)] = others
        surveys = rows.groupby(["area", "year"])
        together = np.full((earlier.shape[1] + 1, surveys.ngroups), -1)
        together[surveys.cumcount(), surveys.ngroup()] = np.arange(len(rows))
        return cls(**vars(plain), area=area, year=year, earlier=earlier, together=together)

    @property
    def area_of_series(self) -> AnyArray:
        return (self.series.T @ self.area).argmax(axis=1)

    def predict(self, params: Params, seen: Array) -> SharedPrediction:  # type: ignore[override]
        K, σ = (jnp.broadcast_to(params[x], self.area.shape[1]) for x in ("K", "sigma_y"))
        σ = σ.at[-self.apart :].set(0) if self.apart else σ
        expected, sd = super().predict(params | {"K": jnp.asarray(self.area @ K)}, seen)
        shared, in_all = self.area @ σ, jnp.sqrt(sd**2 + self.area @ σ**2)
        if self.shared_part:
            moved = self.shared_part * self.sd**2
            sd, shared = jnp.sqrt(sd**2 - moved), jnp.sqrt(shared**2 + moved + _TINY)
        return SharedPrediction(expected, in_all, sd, shared)

    def by_row(self, prediction: SharedPrediction) -> Array:  # type: ignore[override]
        """Judge each row given what the earlier ones say of the error that they share with it."""
        expected, _, own_sd, shared_sd = prediction
        weight = self.weight if self.limit is None else self.weight * ~self.is_zero
        is_seen = weight > 0
        r = jnp.log(jnp.where(is_seen, self.value, 1) / jnp.where(is_seen, expected, 1))
        # The shared error is shared_sd times a standard normal, of which each row says this much.
        precision, pull = weight * (shared_sd / own_sd) ** 2, weight * shared_sd * r / own_sd**2
        variance = 1 / (1 + self._sum_of_earlier(precision))
        mean = shared_sd * variance * self._sum_of_earlier(pull)
        sd = jnp.sqrt(own_sd**2 + shared_sd**2 * variance)
        positive = normal(r - mean, sd, weight, True, axis=())
        if self.limit is None:
            return positive
        return positive + self._zeros(prediction, precision, pull)

    def _zeros(self, prediction: SharedPrediction, precision: AnyArray, pull: Array) -> Array:
        """Judge the zeros of each survey together, given its positive rows. They share the score.

        The shared error is integrated out by Gauss-Hermite, on nodes placed where the zeros put it.
        """

        def arranged(by_row: AnyArray) -> Array:
            return jnp.where(self.together >= 0, jnp.asarray(by_row)[self.together], 0)

        shared_sd, variance = arranged(prediction.shared_sd), 1 / (1 + arranged(precision).sum(0))
        # Given the positive rows, the shared error is mean + sd x, for a standard normal x.
        mean, sd = shared_sd * variance * arranged(pull).sum(0), shared_sd * jnp.sqrt(variance)
        weight, per_sd = arranged(self.weight * self.is_zero), arranged(1 / prediction.own_sd)
        z, slope = (arranged(self.log_room(prediction.expected)) - mean) * per_sd, sd * per_sd

        centre, width = _given_zeros(z, slope * (weight > 0))
        x = centre + width * _NODES[:, None]
        scores = jnp.sum(weight * censored(z - slope * x[:, None]), axis=1)
        logs = np.log(_WEIGHTS / _WEIGHTS.sum())[:, None] + (_NODES[:, None] ** 2 - x**2) / 2
        score = -logsumexp(logs - scores, axis=0) - jnp.log(width)
        shares = score * (weight > 0) / jnp.maximum((weight > 0).sum(axis=0), 1)
        return jnp.zeros(len(pull)).at[self.together].add(shares)  # a place without a row adds 0

    def _sum_of_earlier(self, by_row: AnyArray) -> Array:
        return jnp.where(self.earlier >= 0, by_row[self.earlier], 0).sum(axis=1)

    def errors(self, prediction: SharedPrediction, normals: Normals) -> ByRow:  # type: ignore[override]
        yearly = normals((self.year.shape[1], self.area.shape[1]))
        shared = prediction.shared_sd * (self.year @ yearly * self.area).sum(axis=1)
        return prediction.own_sd * normals(self.value.shape) + shared


def _given_zeros(z: Array, slope: Array) -> tuple[Array, Array]:
    """Return about the mean and sd of a standard normal x, given events of chance Φ(z - slope x).

    They are taken one at a time along the first axis, and x is made normal again after each.
    """

    def update(x: tuple[Array, Array], event: tuple[Array, Array]) -> tuple[Any, None]:
        (mean, variance), (z, slope) = x, event
        spread = jnp.sqrt(1 + slope**2 * variance)
        shift, kept = censored_moments((z - slope * mean) / spread)
        gain = slope * variance / spread
        return (mean + gain * shift, variance - gain**2 * (1 - kept)), None

    ones = jnp.ones(z.shape[1])
    mean, variance = jax.lax.scan(update, (0 * ones, ones), (z, slope))[0]
    return mean, jnp.sqrt(variance)

"""Catches, and indices whose catchability and errors the model or the data give."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import field, replace
from typing import NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.models.arrays import AnyArray, libraries
from ddecrab.models.observation.base import ByRow, Observation, Record
from ddecrab.models.observation.likelihoods import gamma, log_sd, lognormal, normal
from ddecrab.models.observation.rows import STATIC, UNTRACED, Terms, pytree, stacked
from ddecrab.models.parameters.space import Params

_RECENT_SURVEYS = 5
Normals = Callable[[tuple[int, ...]], AnyArray]  # gives standard normals of this shape


class Prediction(NamedTuple):
    expected: ByRow  # the median, in the unit of the data
    sd: ByRow  # of the logarithm, where errors are lognormal


class Series(NamedTuple):
    """How one series of totals is shown, and the term of the objective that it adds to."""

    label: str
    kind: str  # "index" or "catch"
    unit: str
    term: str


@pytree
class Totals(Observation[Prediction]):
    """Values with normal or lognormal errors."""

    value: ByRow  # NaN where there is none
    sd: ByRow
    weight: ByRow  # 0 where there is no value
    offset: ByRow  # added to value and prediction, inside the logarithm
    listed: AnyArray  # the rows that tables and figures show
    terms: Terms = field(metadata=STATIC)
    log_scale: bool = field(metadata=STATIC)
    constants: bool = field(metadata=STATIC)  # does the score count ln sd + ½ ln 2π?
    labels: pd.DataFrame = field(default=cast(pd.DataFrame, None), metadata=UNTRACED, kw_only=True)

    @classmethod
    def yearly(
        cls,
        series: Series,
        years: np.ndarray,
        value: np.ndarray,
        sd: np.ndarray | float,
        weight: np.ndarray | float = 1.0,
        offset: float = 0.0,
        log_scale: bool = True,
        constants: bool = False,
        own_cv: np.ndarray | float = np.nan,
    ) -> "Totals":
        """Return one series. Years without a value are predicted, but not listed.

        ``sd`` is the error that is fitted, and ``own_cv`` the one that the data state, if any.
        """
        cv = np.where(np.asarray(own_cv) > 0, own_cv, np.nan)
        own_sd = log_sd(cv) if log_scale else cv * value
        seen, ones = ~np.isnan(value), np.ones(len(years))
        labels = pd.DataFrame(
            dict(zip(("series", "kind", "unit"), series, strict=False), year=years)
        )
        return Totals(
            *(value, sd * ones, weight * seen * ones, offset * ones, np.flatnonzero(seen)),
            *(((series.term, len(years)),), log_scale, constants),
            labels=labels.assign(time=ones * years, own_sd=own_sd * ones),
        )

    @classmethod
    def joined(cls, parts: Sequence["Totals"], gaps: bool = False) -> "Totals":
        """Put series that have one kind of error end to end. ``gaps`` lists empty rows too."""
        own = stacked(parts, "value", "sd", "weight", "offset")
        labels = pd.concat([part.labels for part in parts], ignore_index=True)
        listed = np.flatnonzero(~np.isnan(own["value"]) | gaps)
        return replace(parts[0], **own, listed=listed, labels=labels)

    @property
    def values(self) -> ByRow:
        return self.value

    @property
    def is_known(self) -> np.ndarray:
        return ~np.isnan(self.value)

    def records(self) -> Iterator[Record]:
        labels, cells = self.labels, np.arange(len(self.value))[:, None]
        return map(Record, labels["kind"], labels["series"], labels["year"], cells)

    def predict(self, params: Params, seen: Array) -> Prediction:
        return Prediction(jnp.ravel(seen), self.sd)

    def by_row(self, prediction: Prediction) -> AnyArray:
        (expected, sd), weight = prediction, self.weight
        if self.log_scale:
            return lognormal(self.value, expected, sd, weight, self.offset, self.constants, axis=())
        return normal(self.value - expected, sd, weight, self.constants, axis=())

    @property
    def log_slope(self) -> AnyArray:
        """*Traced.* Less ``by_row``, this is each value's log density, if ``constants`` count."""
        if not self.log_scale:
            return jnp.zeros_like(self.weight)
        return -self.weight * jnp.log(jnp.where(self.weight != 0, self.value + self.offset, 1))

    def holding(self, values: ByRow) -> Self:
        """*Traced.* A row without weight still has none."""
        return replace(self, value=values)

    def errors(self, prediction: Prediction, normals: Normals) -> ByRow:
        """*Traced.* Draw each row's error, which with ``log_scale`` is that of its logarithm."""
        return prediction.sd * normals(self.value.shape)

    def drawn(self, prediction: Prediction, normals: Normals) -> ByRow:
        """*Traced.* Draw a value for every row. With normal errors, it can be negative."""
        expected, error = prediction.expected, self.errors(prediction, normals)
        xp, _ = libraries(error)
        return expected * xp.exp(error) if self.log_scale else expected + error

    def redrawn(self, prediction: Prediction, rng: np.random.Generator) -> Self:
        drawn = self.drawn(prediction, rng.standard_normal)
        return self.holding(np.where(self.is_known, drawn, np.nan))

    def monitored(
        self, prediction: Prediction, errors: pd.Series, rng: np.random.Generator
    ) -> Self:
        """Catches are reported truly."""
        rows = pd.MultiIndex.from_frame(self.labels[["year", "series"]])
        factors = np.where(self.labels["kind"] == "index", errors.reindex(rows, fill_value=1), 1)
        return self.holding(prediction.expected * factors)

    def continued(self, earlier: Self, recorded: np.ndarray, is_revised: np.ndarray) -> Self:
        """A value without a logarithm is left out."""
        later = super().continued(earlier, recorded, is_revised)
        return replace(later, weight=later.weight * (later.value > 0)) if self.log_scale else later

    def masked(self, whole: Self) -> Self:
        """A row that the peel lacks keeps its sd, by which a forecast of it is judged."""
        sd = np.where(np.isnan(self.value), whole.sd, self.sd)
        return replace(self, sd=sd, listed=whole.listed)

    def blinded(self) -> Self:
        """Give each row without a value the mean sd of the last few of its series that have one."""
        rows = self.labels.assign(sd=np.where(np.isnan(self.value), np.nan, self.sd))
        known = rows.dropna(subset="sd").sort_values("time", kind="stable")
        recent = known.groupby("series").tail(_RECENT_SURVEYS).groupby("series")["sd"].mean()
        return replace(self, sd=rows["sd"].fillna(rows["series"].map(recent)).fillna(1).to_numpy())

    def ignored(self) -> Self:
        return replace(self, weight=0 * self.weight)


@pytree
class WidenedTotals(Totals):
    """``seen`` has two rows: what is expected, and a variance to add to each row's own."""

    def predict(self, params: Params, seen: Array) -> Prediction:
        return Prediction(seen[0], jnp.sqrt(self.sd**2 + seen[1]))


@pytree
class GammaTotals(Totals):
    """Values with gamma errors. ``seen`` has two rows: the mean and the scale."""

    def predict(self, params: Params, seen: Array) -> Prediction:
        return Prediction(seen[0], jnp.sqrt(seen[0] * seen[1]))

    def by_row(self, prediction: Prediction) -> AnyArray:
        mean, sd = prediction
        return gamma(self.value, mean, sd**2 / mean, self.weight)

    def errors(self, prediction: Prediction, normals: Normals) -> ByRow:
        raise NotImplementedError("Gamma errors are not made of normal ones. Use redrawn.")

    def redrawn(self, prediction: Prediction, rng: np.random.Generator) -> Self:
        mean, sd = prediction
        return self.holding(rng.gamma((mean / sd) ** 2, sd**2 / mean))

"""Catches, and indices whose catchability and errors the model or the data give."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Annotated, Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.likelihoods import gamma, log_sd, lognormal, normal
from ddecrab.models.observation.rows import STATIC, UNTRACED, Terms, by_term, pytree, stacked
from ddecrab.models.parameters.space import Params

_RECENT_SURVEYS = 5
ByRow = Annotated[AnyArray, "row"]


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
class Totals:
    """Values with normal or lognormal errors."""

    value: ByRow  # NaN where there is none
    sd: ByRow
    weight: ByRow  # 0 where there is no value
    offset: ByRow  # added to value and prediction, inside the logarithm
    listed: AnyArray  # the rows that tables and figures show
    terms: Terms = field(metadata=STATIC)
    log_scale: bool = field(metadata=STATIC)
    constants: bool = field(metadata=STATIC)  # does the score count ln sd + ½ ln 2π?
    labels: Any = field(default=None, metadata=UNTRACED, kw_only=True)  # a data frame of all rows

    @classmethod
    def yearly(
        cls,
        series: Series,
        years: Any,
        value: np.ndarray,
        sd: Any,
        weight: Any = 1.0,
        offset: float = 0.0,
        log_scale: bool = True,
        constants: bool = False,
        own_cv: Any = np.nan,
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

    def predict(self, params: Params, seen: Array) -> Prediction:
        return Prediction(jnp.ravel(seen), self.sd)

    def score(self, prediction: Prediction) -> dict[str, Array]:
        (expected, sd), weight = prediction, self.weight
        if self.log_scale:
            rows = lognormal(self.value, expected, sd, weight, self.offset, self.constants, axis=())
        else:
            rows = normal(self.value - expected, sd, weight, self.constants, axis=())
        return by_term(self.terms, rows)

    def redrawn(self, prediction: Prediction, rng: np.random.Generator) -> Self:
        """With normal errors, a small value can turn negative."""
        expected, error = prediction.expected, self._errors(prediction, rng)
        value = expected * np.exp(error) if self.log_scale else expected + error
        return replace(self, value=np.where(np.isnan(self.value), np.nan, value))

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

    def _errors(self, prediction: Prediction, rng: np.random.Generator) -> np.ndarray:
        return prediction.sd * rng.standard_normal(len(self.value))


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

    def score(self, prediction: Prediction) -> dict[str, Array]:
        mean, sd = prediction
        return by_term(self.terms, gamma(self.value, mean, sd**2 / mean, self.weight))

    def redrawn(self, prediction: Prediction, rng: np.random.Generator) -> Self:
        mean, sd = prediction
        return replace(self, value=rng.gamma((mean / sd) ** 2, sd**2 / mean))

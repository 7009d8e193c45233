"""Indices whose catchability q and error sigma_o are estimated, one of each for every series."""

from collections.abc import Callable, Collection
from dataclasses import field
from typing import Annotated, Any, Literal, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.likelihoods import log_sd
from ddecrab.models.observation.rows import STATIC, pytree
from ddecrab.models.observation.totals import Prediction, Totals
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.settings import Settings
from ddecrab.stocks import STAGES, IndexStock

FLOOR = 0.001  # of K, as in Meyer and Millar (1999): keeps the logarithm of a biomass finite


class IndexSettings(Settings):
    errors: Literal["lognormal", "normal"] = "lognormal"
    q_divides: bool = False  # the index is biomass / q, and not q times biomass
    add_survey_sd: bool = True  # each survey's own variance adds to sigma_o squared


@pytree
class Index(Totals):
    """index = q K b, where b is what the survey sees over K. ``sd`` is the survey's own."""

    series: Annotated[AnyArray, "row series"]  # one-hot
    q_divides: bool = field(metadata=STATIC)
    # By parameter, [series, element], where some series share an element.
    groups: dict[str, AnyArray] = field(default_factory=dict, kw_only=True)

    @classmethod
    def of(cls, rows: pd.DataFrame, settings: IndexSettings) -> Self:
        sd, log_scale = rows["sd"] * settings.add_survey_sd, settings.errors == "lognormal"
        if log_scale:
            remedy = 'Leave it blank if it is missing, or set errors = "normal".'
            refuse_rows(rows, rows["value"] == 0, f"is zero, which has no logarithm. {remedy}")
            sd = pd.Series(log_sd(sd / rows["value"]))
        codes, names = rows["series"].factorize()
        series = np.eye(len(names))[codes]
        own = survey_fields(rows, sd.fillna(0), log_scale)
        return cls(**own, series=series, q_divides=settings.q_divides)

    def parameters(self, capacity: AnyArray | float, guess_kt: float) -> dict[str, Parameter]:
        """Return q and sigma_o. By default q puts the mean index at half of ``capacity``."""
        q, means = self._means("q") / (capacity / 2), self._means("sigma_o")
        # A normal error has the unit of its index: kt where the prior is relative to the capacity.
        size, scale = (1 + 0 * means, 1.0) if self.log_scale else (means, guess_kt)
        return {
            "q": Parameter(1 / q if self.q_divides else q, lower=0),
            "sigma_o": Parameter(0.15 * size, lower=0, scale=scale),
        }

    def _means(self, parameter: str) -> np.ndarray:
        counts = self.weight @ self._elements(parameter)
        means = np.nan_to_num(self.value) @ self._elements(parameter) / np.maximum(counts, 1)
        return np.where(means > 0, means, 1.0).reshape(counts.shape if len(counts) > 1 else ())

    def _elements(self, parameter: str) -> AnyArray:
        """Return [row, element], one-hot."""
        return self.series @ self.groups[parameter] if parameter in self.groups else self.series

    @property
    def names(self) -> dict[str, list[str]]:
        """The labels of the elements of q and sigma_o."""
        names = np.array(self.labels["series"].unique().tolist())
        members = {x: self.groups.get(x, np.eye(len(names))).T > 0 for x in ("q", "sigma_o")}
        return {x: ["+".join(names[group]) for group in own] for x, own in members.items()}

    def catchability(self, params: Params) -> AnyArray:
        q = self._elements("q") @ jnp.atleast_1d(params["q"])
        return 1 / q if self.q_divides else q

    def total_sd(self, params: Params) -> Array:
        return jnp.sqrt(
            (self._elements("sigma_o") @ jnp.atleast_1d(params["sigma_o"])) ** 2 + self.sd**2
        )

    def implied(self, params: Params) -> Array:
        """Return the abundance that each survey says it saw, in the unit of K."""
        return jnp.where(self.weight > 0, self.value / self.catchability(params), jnp.nan)

    def predict(self, params: Params, seen: Array) -> Prediction:
        b = floored(seen) if self.log_scale else seen
        return Prediction(self.catchability(params) * params["K"] * b, self.total_sd(params))


def floored(b: AnyArray, sqrt: Callable[[AnyArray], AnyArray] = jnp.sqrt) -> Array:
    """Return b, bent smoothly to stay above zero. It differs from b by FLOOR²/b."""
    return (b + sqrt(b * b + 4 * FLOOR**2)) / 2


def survey_rows(
    stock: IndexStock, whole: IndexStock, wanted: Collection[str], by: str = "measures"
) -> pd.DataFrame:
    """Return these indices of the whole stock, with NaN for the values that ``stock`` lacks."""
    key, indices = ["series", "year"], whole.tables["indices"]
    rows = indices[indices[by].isin(list(wanted))].drop(columns=["value", "sd"])
    rows = rows.merge(stock.tables["indices"][[*key, "value", "sd"]], on=key, how="left")
    if rows["value"].isna().all():
        lacking = "biomass" if "biomass" in wanted else "the numbers in a stage"
        other = "six-stage" if "biomass" in wanted else "logistic"
        raise InputError(
            f"The stock '{stock.name}' has no index of {lacking}, which this model needs. "
            f"Add one, or try --model {other}."
        )
    return rows.assign(kind="index", fishable=rows["measures"].isin(["biomass", STAGES[0]]))


def survey_fields(rows: pd.DataFrame, sd: pd.Series, log_scale: bool) -> dict[str, Any]:
    """Return the fields of `Totals` for these rows, which make the term ``surveys``."""
    return {
        "value": rows["value"].to_numpy(),
        "sd": sd.to_numpy(),
        "weight": rows["value"].notna().to_numpy(float),
        "offset": np.zeros(len(rows)),
        "listed": np.arange(len(rows)),
        "terms": (("surveys", len(rows)),),
        "log_scale": log_scale,
        "constants": True,
        "labels": rows.assign(own_sd=own_errors(rows, log_scale)),
    }


def own_errors(rows: pd.DataFrame, log_scale: bool) -> np.ndarray:
    """Return the sd that each survey states, or that of its logarithm. It is NaN if none."""
    sd = rows["sd"].where(rows["sd"] > 0)
    return np.asarray(log_sd(sd / rows["value"]) if log_scale else sd)


def refuse_rows(rows: pd.DataFrame, unusable: np.ndarray | pd.Series, problem: str) -> None:
    """Raise an error that names the first survey marked ``unusable``, if there is one."""
    if unusable.any():
        row = rows[unusable].iloc[0]
        raise InputError(f"The index '{row['series']}' in {row['year']} {problem}")

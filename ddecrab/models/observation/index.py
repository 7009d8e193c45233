"""Indices whose catchability q and error sigma_o are estimated, one of each for every series."""

from collections.abc import Callable, Collection
from dataclasses import field, replace
from typing import Annotated, Any, Literal, Self, cast

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.errors import InputError
from ddecrab.models.about import About
from ddecrab.models.arrays import AnyArray, libraries
from ddecrab.models.observation.base import ByRow
from ddecrab.models.observation.likelihoods import censored, log_sd, lognormal
from ddecrab.models.observation.rows import STATIC, pytree
from ddecrab.models.observation.totals import Normals, Prediction, Totals
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.phrases import listed
from ddecrab.settings import Settings
from ddecrab.stocks import STAGES, IndexStock

FLOOR = 0.001  # of K, as in Meyer and Millar (1999): keeps the logarithm of a biomass finite
_SMALLEST_SURVEYS = 5  # of a series, which lend their sd to its zeros


class IndexSettings(Settings):
    errors: Literal["lognormal", "normal"] = "lognormal"
    q_divides: bool = False  # the index is biomass / q, and not q times biomass
    add_survey_sd: bool = True  # each survey's own variance adds to sigma_o squared


@pytree
class Index(Totals):
    """index = q K b, where b is what the survey sees over K. ``sd`` is the survey's own.

    With lognormal errors, a zero says that the survey fell under its limit of detection.
    """

    series: Annotated[AnyArray, "row series"]  # one-hot
    q_divides: bool = field(metadata=STATIC)
    # By parameter, [series, element], where some series share an element.
    groups: dict[str, AnyArray] = field(default_factory=dict, kw_only=True)
    # The limit of detection, or 0 in a series without zeros. None saves the work if none has any.
    limit: ByRow | None = field(default=None, kw_only=True)
    scores_zeros = True  # a subclass with a ``by_row`` of its own must say so again

    @classmethod
    def of(cls, rows: pd.DataFrame, settings: IndexSettings) -> Self:
        sd, log_scale = rows["sd"] * settings.add_survey_sd, settings.errors == "lognormal"
        limit = None
        if log_scale:
            if (rows["value"] == 0).any():
                rows = with_limits(rows)
                limit = rows["limit"].fillna(0).to_numpy() if rows["limit"].any() else None
            sd = pd.Series(lent_to_zeros(rows, np.asarray(log_sd(sd / rows["value"]))))
        codes, names = rows["series"].factorize()
        series = np.eye(len(names))[codes]
        own = survey_fields(rows, sd.fillna(0), log_scale)
        return cls(**own, series=series, q_divides=settings.q_divides, limit=limit)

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

    def by_row(self, prediction: Prediction) -> AnyArray:
        if self.limit is None:
            return super().by_row(prediction)
        (expected, sd), is_zero = prediction, self.is_zero
        positive = lognormal(self.value, expected, sd, self.weight * ~is_zero, 0, True, axis=())
        z = self.log_room(expected) / sd
        return jnp.where(is_zero, self.weight * censored(z), positive)

    @property
    def is_zero(self) -> ByRow:
        """Whether each row is a zero that counts."""
        return (self.value == 0) & (self.weight > 0)

    @property
    def rough_value(self) -> Array:
        """*Traced.* Values for a guide: half its limit for a zero, and 1 where there is none."""
        value = jnp.where(self.weight > 0, self.value, 1.0)
        return value if self.limit is None else jnp.where(self.is_zero, self.limit / 2, value)

    def log_room(self, expected: ByRow) -> Array:
        """*Traced.* Return ln(limit / expected) at each zero, and 0 elsewhere."""
        limit, expected = (
            jnp.where(self.is_zero, x, 1) for x in (cast(ByRow, self.limit), expected)
        )
        return jnp.log(limit / expected)

    @property
    def log_slope(self) -> AnyArray:
        """A zero has a probability, and no density to transform."""
        if self.limit is None:
            return super().log_slope
        return -self.weight * jnp.log(jnp.where(self.weight * ~self.is_zero > 0, self.value, 1))

    def detected(self, values: ByRow) -> ByRow:
        """*Traced.* Return the values as a survey records them: zero, if under its limit."""
        if self.limit is None:
            return values
        return libraries(values, self.limit)[0].where(values < self.limit, 0.0, values)

    def drawn(self, prediction: Prediction, normals: Normals) -> ByRow:
        return self.detected(super().drawn(prediction, normals))

    def monitored(
        self, prediction: Prediction, errors: pd.Series, rng: np.random.Generator
    ) -> Self:
        return self.holding(self.detected(super().monitored(prediction, errors, rng).value))

    def continued(self, earlier: Self, recorded: np.ndarray, is_revised: np.ndarray) -> Self:
        """A zero keeps its weight if it has a limit."""
        later = super().continued(earlier, recorded, is_revised)
        if self.limit is None:
            return later
        is_kept = (later.value == 0) & (self.limit > 0)
        return replace(later, weight=np.where(is_kept, self.weight, later.weight))

    def masked(self, whole: Self) -> Self:
        """A peel that ends before the first zero still shares the compilation of the whole."""
        own = super().masked(whole)
        if own.limit is None and whole.limit is not None:
            return replace(own, limit=np.zeros_like(whole.limit))
        return own

    def note_zeros(self, about: About) -> None:
        """Say how the zeros are treated, or refuse them if a subclass cannot score them."""
        rows = self.labels
        if "left_out" in rows and rows["left_out"].any():
            about.warn(
                "only_zeros",
                "Every survey of {indices} is zero, so nothing says how few crab it could have "
                "detected. These zeros are left out, and the fit may overstate what they count.",
                indices=listed(rows["series"][rows["left_out"]].unique()),
            )
        if self.limit is None:
            return
        scorer = next(kind for kind in type(self).__mro__ if "by_row" in vars(kind))
        if not vars(scorer).get("scores_zeros"):
            problem = f"is zero, which {scorer.__name__} cannot score."
            remedy = "Let its by_row score the rows marked is_zero, and set scores_zeros = True."
            refuse_rows(rows, rows["value"] == 0, f"{problem} {remedy}")
        zeros = rows[rows["value"] == 0].groupby("series", sort=False)
        about.note(
            "zeros_censored",
            "Surveys of zero are data: {count} of the {values} values. Each is taken to lie under "
            "a limit of detection, which is the least value above zero of its index: {indices}. "
            "If a zero stands for no survey, leave it blank.",
            count=int(zeros.size().sum()),
            values=int(rows["value"].count()),
            indices=listed(
                [f"{len(own)} of {name} under {own['limit'].max():,.5g}" for name, own in zeros]
            ),
        )


def with_limits(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the ``limit`` of each series that has zeros, which is its least value above zero.

    A series of zeros alone has neither a limit nor a scale, so it is ``left_out``.
    """
    value, series = rows["value"], rows["series"]
    if not (value > 0).any():
        problem = "is zero, like every other survey, so nothing gives the stock a scale."
        refuse_rows(rows, value == 0, f"{problem} Add an index with a value above zero.")
    least = value.where(value > 0).groupby(series).transform("min")
    has_zeros = (value == 0).groupby(series).transform("any")
    left_out = (value == 0) & least.isna()
    return rows.assign(value=value.mask(left_out), limit=least.where(has_zeros), left_out=left_out)


def lent_to_zeros(rows: pd.DataFrame, sd: np.ndarray) -> np.ndarray:
    """Return the log-scale ``sd``, with each zero given the median of its smallest neighbours.

    Those are the smallest values of its series. Like the zero, they rest on the fewest crab.
    """
    positive = rows.assign(sd=sd)[rows["value"] > 0].sort_values("value", kind="stable")
    smallest = positive.groupby("series").head(_SMALLEST_SURVEYS)
    lent = rows["series"].map(smallest.groupby("series")["sd"].median())
    return np.where(rows["value"] == 0, lent, sd)


def floored(b: AnyArray, sqrt: Callable[[AnyArray], AnyArray] = jnp.sqrt) -> Array:
    """Return b, bent smoothly to stay above zero. It differs from b by FLOOR²/b."""
    return (b + sqrt(b * b + 4 * FLOOR**2)) / 2


def survey_rows(
    stock: IndexStock,
    whole: IndexStock,
    wanted: Collection[str],
    by: str = "measures",
    needed: bool = True,
) -> pd.DataFrame:
    """Return these indices of the whole stock, with NaN for the values that ``stock`` lacks."""
    key, indices = ["series", "year"], whole.tables["indices"]
    rows = indices[indices[by].isin(list(wanted))].drop(columns=["value", "sd"])
    rows = rows.merge(stock.tables["indices"][[*key, "value", "sd"]], on=key, how="left")
    if needed and rows["value"].isna().all():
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
    return np.asarray(log_sd(sd / rows["value"].where(rows["value"] > 0)) if log_scale else sd)


def refuse_rows(rows: pd.DataFrame, unusable: np.ndarray | pd.Series, problem: str) -> None:
    """Raise an error that names the first survey marked ``unusable``, if there is one."""
    if unusable.any():
        row = rows[unusable].iloc[0]
        raise InputError(f"The index '{row['series']}' in {row['year']} {problem}")

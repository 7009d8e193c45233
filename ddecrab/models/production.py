"""What the two logistic models share: priors on the data's scale, biomass indices, and MSY."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.stats import norm

from ddecrab.models.base import Model, Prediction, Quantity
from ddecrab.models.parameters import Params
from ddecrab.models.priors import Prior, Resolved, resolve_all
from ddecrab.models.scale import capacity_guess_kt
from ddecrab.models.surveys import refuse_rows, survey_rows, surveyed, without_surveys
from ddecrab.settings import Settings
from ddecrab.stocks import check_catch_scale

FLOOR = 0.001  # of K, as in Meyer and Millar (1999): keeps the logarithm of a biomass finite


class ProductionPriors(Settings):
    K: Prior
    r: Prior
    q: Prior
    sigma_o: Prior
    b1: Prior  # biomass over K as the first year starts


class ErrorSettings(Settings):
    errors: Literal["lognormal", "normal"] = "lognormal"
    q_divides: bool = False  # the index is biomass / q, and not q times biomass
    add_survey_sd: bool = True  # each survey's own variance adds to sigma_o squared


def floored(b: Any) -> Array:
    """Return b, bent smoothly to stay above zero. It differs from b by FLOOR²/b."""
    return (b + jnp.sqrt(b * b + 4 * FLOOR**2)) / 2


def quantities(biomass: Quantity, survey_times: pd.Series) -> dict[str, Quantity]:
    return {
        "harvest_rate": Quantity("Catch over biomass", "per year"),
        "surveyed_biomass_kt": surveyed(biomass, survey_times),
    }


class Indices(NamedTuple):
    """Biomass indices: a value for each row of the observations."""

    series: Any  # a one-hot row
    value: Any
    own_sd: Any  # on the scale of the errors
    weight: Any  # 0 in padding

    @classmethod
    def of(cls, rows: pd.DataFrame, settings: ErrorSettings) -> Self:
        own_sd = rows["sd"] * settings.add_survey_sd
        if settings.errors == "lognormal":
            remedy = 'Leave it blank if it is missing, or set errors = "normal".'
            refuse_rows(rows, rows["value"] == 0, f"is zero, which has no logarithm. {remedy}")
            own_sd = np.sqrt(np.log1p((own_sd / rows["value"]) ** 2))
        codes, names = rows["series"].factorize()
        return cls(
            series=np.eye(len(names))[codes],
            value=rows["value"].fillna(1).to_numpy(),
            own_sd=own_sd.fillna(0).to_numpy(),
            weight=rows["value"].notna().to_numpy(float),
        )

    def priors(self, settings: Any, capacity_kt: float) -> dict[str, Resolved]:
        """Resolve the priors of K, r, q and sigma_o. By default q puts the mean index at K/2."""
        priors, counts = settings.priors, self.weight @ self.series
        K = priors.K.resolved("K", capacity_kt)
        means = (self.weight * self.value) @ self.series / np.maximum(counts, 1)
        means = np.where(means > 0, means, 1.0).reshape(counts.shape if len(counts) > 1 else ())
        q = means / (K.parameter.start / 2)
        # A normal error has the unit of its index: kt where the prior is relative to the capacity.
        normal = settings.errors == "normal"
        return {
            "K": K,
            "r": priors.r.resolved("r", 0.4),
            "q": priors.q.resolved("q", 1 / q if settings.q_divides else q),
            "sigma_o": priors.sigma_o.resolved(
                "sigma_o", 0.15 * means**normal, unit=capacity_kt if normal else 1.0
            ),
        }

    def catchability(self, params: Params, settings: ErrorSettings) -> Array:
        q = self.series @ jnp.atleast_1d(params["q"])
        return 1 / q if settings.q_divides else q

    def sd(self, params: Params) -> Array:
        return jnp.sqrt((self.series @ jnp.atleast_1d(params["sigma_o"])) ** 2 + self.own_sd**2)

    def implied_kt(self, params: Params, settings: ErrorSettings) -> Array:
        """Return the biomass that each survey says it saw."""
        return jnp.where(self.weight > 0, self.value / self.catchability(params, settings), jnp.nan)

    def predict(self, params: Params, seen: Array, settings: ErrorSettings) -> Prediction:
        """``seen`` is the biomass over K that each survey sees."""
        seen = floored(seen) if settings.errors == "lognormal" else seen
        return Prediction(self.catchability(params, settings) * params["K"] * seen, self.sd(params))

    def misfit(self, prediction: Prediction, settings: ErrorSettings) -> Array:
        """Return the negative log likelihood."""
        observed, expected = self.value, prediction.expected
        if settings.errors == "lognormal":
            observed, expected = jnp.log(observed), jnp.log(expected)
        return -jnp.sum(
            jnp.where(self.weight > 0, norm.logpdf(observed, expected, prediction.sd), 0)
        )


class BiomassIndices(Model):
    """A model with parameters K, r, q and sigma_o, whose ``data.surveys`` are `Indices`."""

    parameter_units: ClassVar = {"K": "kt", "r": "per year"}

    def prepare_indices(self, like: Self | None, **more_priors: Resolved) -> Indices:
        """Set ``observations``, ``priors``, ``parameters`` and ``notes``."""
        stock, settings = self.stock, self.settings
        rows = survey_rows(stock, ["biomass"], like and like.observations)
        self.observations = rows.assign(log_scale=settings.errors == "lognormal")
        surveys = Indices.of(rows, settings)
        stated_kt = settings.capacity_kt or settings.priors.K.stated_centre
        capacity_kt, self.notes = capacity_guess_kt(stock, stated_kt)
        self.priors, self.parameters = resolve_all(
            **surveys.priors(settings, capacity_kt), **more_priors
        )
        check_catch_scale(stock, float(self.parameters["K"].start))
        return surveys

    def index_of(self, name: str) -> Sequence[Any] | None:
        return self.observations["series"].unique().tolist() if name in ("q", "sigma_o") else None

    def details(self, params: Params) -> dict[str, Array]:
        return {"surveyed_biomass_kt": self.data.surveys.implied_kt(params, self.settings)}

    def reference_points(self, params: Params) -> dict[str, Array]:
        K, r = params["K"], params["r"]
        return {"k_kt": K, "msy_kt": r * K / 4, "b_msy_kt": K / 2, "f_msy": r / 2}

    def resimulated(self, params: Params, rng: np.random.Generator) -> Self:
        expected, sd = map(np.asarray, self.predicted(params))
        noise, known = rng.normal(0, sd), self.observations["value"].notna().to_numpy()
        value = (
            expected * np.exp(noise) if self.settings.errors == "lognormal" else expected + noise
        )
        surveys = self.data.surveys._replace(value=np.where(known, value, 1), weight=1.0 * known)
        return self.with_data(self.data._replace(surveys=surveys), np.where(known, value, np.nan))

    def unobserved(self) -> Self:
        return without_surveys(self)

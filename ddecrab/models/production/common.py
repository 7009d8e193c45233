"""What the two production models share: their settings, parameters, and indices of biomass."""

from dataclasses import replace
from typing import Annotated, Literal, Self, cast

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from pydantic import Field, model_validator

from ddecrab.errors import InputError, require_choice
from ddecrab.models.base import Model
from ddecrab.models.observation.index import Index, IndexSettings, lent_to_zeros, survey_rows
from ddecrab.models.observation.likelihoods import log_sd, normal
from ddecrab.models.outputs import HARVEST_RATE, SURVEYED_BIOMASS, Key, Quantity, surveyed
from ddecrab.models.parameters.scale import scale_to_index
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.parameters.statements import Statement
from ddecrab.models.production.curve import SCHAEFER, SHAPES, Curve, shape_at
from ddecrab.stocks.formats.spreadsheet.headers import key_of

Groups = tuple[tuple[str, ...], ...] | bool  # true is one group of all
PRODUCTION = Key("production", "kt")
_JABBA_FLOOR, _JABBA_FLOOR_WITHOUT_ERRORS = 0.001, 0.1
_CURVE_AT = np.linspace(0, 1, 41)  # shares of K


class ProductionSettings(IndexSettings):
    shape: float | Statement = SCHAEFER  # m, or its prior
    b_msy_over_k: float | None = Field(default=None, ge=0.05, le=0.85)  # in place of shape
    shared_q: Groups = False
    shared_sigma_o: Groups = False
    # Its square adds to every index's variance.
    cv_floor: Annotated[float, Field(ge=0, le=5)] | Literal["jabba"] = 0.0
    missing_sd: float = Field(default=0.0, ge=0, le=5)  # of ln(index), where only others have one
    catch_cv: float = Field(default=0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if isinstance(self.shape, float) and not SHAPES[0] <= self.shape <= SHAPES[1]:
            raise ValueError(f"shape must be from {SHAPES[0]:g} to {SHAPES[1]:g}")
        if self.b_msy_over_k and self.shape != SCHAEFER:
            raise ValueError("give shape or b_msy_over_k, not both")
        if self.errors == "normal" and (self.cv_floor or self.missing_sd):
            raise ValueError("cv_floor and missing_sd need lognormal errors")
        return self

    @property
    def fixed_shape(self) -> float:
        """m, where it is no parameter."""
        return shape_at(self.b_msy_over_k) if self.b_msy_over_k else cast(float, self.shape)

    def curve(self, params: Params) -> Curve:
        """*Traced.* Return the production curve."""
        return Curve.of(self.fixed_shape, params)


def prepare_production(model: Model, **more: Parameter) -> pd.DataFrame:
    """Give a model its indices and the parameters K, r, q, sigma_o, ``more`` and b1."""
    settings, years = model.settings, model.years
    rows = survey_rows(model.stock, model.whole, ["biomass"])
    first = Parameter(np.array(0.8), lower=0, scale=1.0)  # biomass over K as the first year starts
    rates, stated = {"r": Parameter(0.4, lower=0)}, settings.priors | settings.parameters
    if "shape" in stated and (settings.shape != SCHAEFER or settings.b_msy_over_k):
        raise InputError("The shape is stated twice. Keep the setting, or else its prior.")
    if isinstance(settings.shape, Statement):
        stated = {"parameters": settings.parameters | {"shape": settings.shape}, "shape": SCHAEFER}
        settings = model.settings = settings.model_copy(update=stated)
    if "shape" in settings.priors | settings.parameters:
        rates["shape"] = Parameter(SCHAEFER, *SHAPES)
    if settings.catch_cv:
        is_caught = np.pad(model.stock.catch_kt(), (0, years[-1] - model.last_year)) > 0
        more["z_catch"] = Parameter(
            0.0 * years, free=is_caught, index=years.tolist(), is_score=True
        )
    scale_to_index(model, _index(rows, settings), rates, 1.0, **more, b1=first)
    model.about.parameter_units = {"K": "kt", "r": "per year"}
    return rows


def _index(rows: pd.DataFrame, settings: ProductionSettings) -> Index:
    index, names = Index.of(rows, settings), list(rows["series"].unique())
    is_missing = rows["sd"].isna().to_numpy() & rows["sd"].notna().any()
    sd = np.where(is_missing & settings.add_survey_sd, settings.missing_sd, index.sd)
    sd = sd if index.limit is None else lent_to_zeros(index.labels, sd)
    floor = settings.cv_floor
    if floor == "jabba":
        floor = _JABBA_FLOOR if rows["sd"].notna().any() else _JABBA_FLOOR_WITHOUT_ERRORS
    shares = {
        name: _members(f"shared_{name}", getattr(settings, f"shared_{name}"), names)
        for name in ("q", "sigma_o")
    }
    return replace(
        index,
        sd=np.hypot(sd, floor),
        groups={n: x for n, x in shares.items() if x is not None},
    )


def _members(setting: str, groups: Groups, names: list[str]) -> np.ndarray | None:
    """Return [series, group], one-hot. A series that is not named is a group of its own."""
    if not groups:
        return None
    spelt = {key_of(name): name for name in names}
    listed = [
        [spelt.get(key_of(x), x) for x in group]
        for group in ([names] if groups is True else groups)
    ]
    first = {}
    for leader, name in ((group[0], name) for group in listed for name in group):
        require_choice(f"index in {setting}:", name, names)
        if name in first:
            raise InputError(f"{setting} names the index {name} twice.")
        first[name] = leader
    codes = pd.factorize(np.array([first.get(name, name) for name in names]))[0]
    return np.eye(codes.max() + 1)[codes]


def catch_factors(settings: ProductionSettings, params: Params) -> Array | float:
    """*Traced.* Return each year's true catch over the reported one."""
    return jnp.exp(log_sd(settings.catch_cv) * params["z_catch"]) if "z_catch" in params else 1.0


def catch_terms(params: Params) -> dict[str, Array]:
    """*Traced.* Return the density of the errors in the catch, if it has any."""
    return {"catch_errors": normal(params["z_catch"])} if "z_catch" in params else {}


def require_plain_scores(model: Model) -> None:
    if any(key.partition("[")[0] == "z" for _, key, _ in model.settings.statements()):
        raise InputError("A NumPyro model takes no prior or value of the scores z. Leave it out.")


def production_kt(settings: ProductionSettings, params: Params) -> Array:
    """*Traced.* Return the production curve, for its figure."""
    return params["K"] * settings.curve(params).surplus(_CURVE_AT)


def quantities(survey_times: pd.Series) -> dict[Key, Quantity]:
    return {
        HARVEST_RATE: Quantity("Catch over biomass", "per year"),
        PRODUCTION: Quantity("Surplus production", "kt", {"over_k": _CURVE_AT}, positive=False),
        SURVEYED_BIOMASS: surveyed("kt", survey_times),
    }

"""The terms of the objective of GMACS 2.20 that hold no data."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.parameters.densities import unstated
from ddecrab.models.parameters.space import Params
from ddecrab.models.size.gmacs import biology, curves
from ddecrab.models.size.gmacs.book import ABSENT, fitted_name
from ddecrab.models.size.gmacs.data import Data
from ddecrab.models.size.gmacs.tables import padded
from ddecrab.models.size.penalties import masked_mean, smoothness
from ddecrab.stocks.size_forms import IN_LOGS

_HOLD = 100.0  # on the mean of η, which has no other effect, and so is 0 at any optimum


def prior_density(model: Any, params: Params) -> Array:
    """*Traced.* Return the priors' negative log density, on the scale of their rows."""
    data: Data = model.data
    if not data.penalised.priors:
        return data.penalised.uniform_constant
    values = (params[fitted_name(name)] for name in data.penalised.priors)
    x = jnp.concatenate(
        [
            jnp.exp(v) if n in IN_LOGS else v
            for n, v in zip(data.penalised.priors, values, strict=True)
        ]
    )
    centre, sd, is_lognormal = map(
        jnp.concatenate, zip(*data.penalised.priors.values(), strict=True)
    )
    kept = jnp.concatenate(
        [
            unstated(model.priors, fitted_name(n)) * (own.sd > 0)
            for n, own in data.penalised.priors.items()
        ]
    )
    log_x, log_centre = (jnp.log(jnp.where(is_lognormal, v, 1.0)) for v in (x, centre))
    residual = jnp.where(is_lognormal, log_x - log_centre, x - centre)
    return (
        data.penalised.uniform_constant + normal(residual, sd, kept, constants=True) + kept @ log_x
    )


def recruitment_density(data: Data, params: Params) -> Array:
    """*Traced.* Return the density of the recruits' deviations, and of their sex ratio."""
    named, fished = biology.leading(params, data.recruits), data.frame.fished
    ε = (
        padded(params, "recruit_deviation")[data.recruits.deviations]
        + data.penalised.recruit_offset
    )
    σ, ϱ, estimated = jnp.exp(named["log_sd"]), named["autocorrelation"], data.recruits.is_centred
    bias = data.penalised.bias[np.minimum(np.arange(len(ε)), 1)]  # GMACS reads two years alone
    d = ε - ϱ * jnp.append(0.0, ε[:-1]) + bias * σ**2 / 2
    drift = masked_mean(padded(params, "logit_male_share")[data.recruits.male_shares], estimated)
    η = biology.male_logits(params, data.recruits)
    shares = normal(η, 2.0, fished * estimated.max(), constants=True) + _HOLD * drift**2
    return normal(d, σ, fished, constants=True) + shares


def initial_spread(model: Any, params: Params) -> Array:
    """*Traced.* Return Σ x² over the estimated logits of the first year's shares."""
    if model.settings.structure.initial != "shares":
        return jnp.zeros(())
    return jnp.sum(
        jnp.where(model.data.penalised.estimated["log_initial"], params["log_initial"], 0) ** 2
    )


def penalties(model: Any, params: Params, F: Array, recruits: Array) -> Array:
    """*Traced.* Return the weighted sum. F is [year, season, fleet, sex], recruits [year, sex]."""
    data: Data = model.data
    own, fished, weights = (
        data.penalised.fisheries,
        data.frame.fished,
        model.settings.structure.penalties,
    )
    total = jnp.zeros(())
    for prefix, name, places in zip(
        ("", "female_"), ("log_f", "log_female_ratio"), data.effort.deviations, strict=False
    ):
        by_fleet = places.reshape(-1, places.shape[-1]).T
        δ = padded(params, f"{name}_deviation")[by_fleet]
        means = masked_mean(δ, by_fleet != ABSENT)
        total += weights.f_deviations * own[f"{prefix}f_deviations"] @ means**2
        total += getattr(weights, f"{prefix}f_spread") * own[f"{prefix}f_spread"] @ (δ**2).sum(1)
    if weights.mean_f:
        target = jnp.stack([own["mean_f"], own["female_ratio"] + 1e-14][: F.shape[-1]], axis=-1)
        counted = data.effort.is_open.max(axis=0)[..., None] * (target > 0)
        log_ratio = jnp.log(
            jnp.where(
                counted > 0, F.sum(axis=0) / fished.sum() / jnp.where(target > 0, target, 1), 1
            )
        )
        total += weights.mean_f * normal(log_ratio, own["mean_f_sd"][:, None], counted, True)
    if weights.recruitment:
        ε = padded(params, "recruit_deviation")[data.recruits.deviations]
        total += (
            weights.recruitment
            * data.penalised.estimated["recruit_deviation"].any()
            * smoothness(ε, fished)
        )
    if weights.sex_ratio and recruits.shape[1] == 2:
        males, females = fished @ recruits
        total += weights.sex_ratio * jnp.log(females / males) ** 2
    for family, members in zip(model.layout.extra.families, data.curves.members, strict=True):
        if family.form == "free" and weights.selectivity:
            total += weights.selectivity * smoothness(
                curves.log_parameters(params, family, members)
            )
    if weights.initial_numbers:
        total += weights.initial_numbers * smoothness(padded(params, "log_initial")[data.initial])
    if "deviation" in params:
        sd = data.penalised.deviation_sd
        total += weights.deviations * normal(params["deviation"], sd, sd > 0, constants=True)
    return total

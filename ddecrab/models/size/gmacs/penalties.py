"""The terms of the objective of GMACS 2.20 that hold no data."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.parameters.space import Params
from ddecrab.models.size.gmacs import biology, curves
from ddecrab.models.size.gmacs.data import SeasonalData
from ddecrab.models.size.gmacs.design import GeneralProcesses
from ddecrab.models.size.gmacs.parameters import ABSENT
from ddecrab.models.size.gmacs.structure import Weights
from ddecrab.models.size.gmacs.tables import padded
from ddecrab.models.size.penalties import masked_mean, smoothness

_HOLD = 100.0  # on the mean of η, which has no other effect, and so is 0 at any optimum


def recruitment_density(own: GeneralProcesses, params: Params, fished: AnyArray) -> Array:
    """*Traced.* Return the density of the recruits' deviations, and of their sex ratio."""
    named, estimated = biology.leading(params, own.recruits), own.recruits.is_centred
    ε = padded(params, "recruit_deviation")[own.recruits.deviations] + own.penalised.recruit_offset
    σ, ϱ = jnp.exp(named["log_sd"]), named["autocorrelation"]
    bias = own.penalised.bias[np.minimum(np.arange(len(ε)), 1)]  # GMACS reads two years alone
    d = ε - ϱ * jnp.append(0.0, ε[:-1]) + bias * σ**2 / 2
    drift = masked_mean(padded(params, "logit_male_share")[own.recruits.male_shares], estimated)
    η = biology.male_logits(params, own.recruits)
    shares = normal(η, 2.0, fished * estimated.max(), constants=True) + _HOLD * drift**2
    return normal(d, σ, fished, constants=True) + shares


def initial_spread(own: GeneralProcesses, params: Params) -> Array:
    """*Traced.* Return Σ x² over the estimated logits of the first year's shares."""
    return jnp.sum(jnp.where(own.penalised.estimated["log_initial"], params["log_initial"], 0) ** 2)


def fishing_penalties(
    data: SeasonalData[GeneralProcesses], weights: Weights, params: Params, F: Array
) -> Array:
    """*Traced.* Return the weighted sum of those on F [year, season, fleet, sex]."""
    own, fished = data.processes.penalised.fisheries, data.frame.fished
    total = jnp.zeros(())
    for prefix, name, places in zip(
        ("", "female_"), ("log_f", "log_female_ratio"), data.processes.f.deviations, strict=False
    ):
        by_fleet = places.reshape(-1, places.shape[-1]).T
        δ = padded(params, f"{name}_deviation")[by_fleet]
        means = masked_mean(δ, by_fleet != ABSENT)
        total += weights.f_deviations * own[f"{prefix}f_deviations"] @ means**2
        total += getattr(weights, f"{prefix}f_spread") * own[f"{prefix}f_spread"] @ (δ**2).sum(1)
    if weights.mean_f:
        target = jnp.stack([own["mean_f"], own["female_ratio"] + 1e-14][: F.shape[-1]], axis=-1)
        counted = data.effort.is_open.max(axis=0)[..., None] * (target > 0)
        ratio = F.sum(axis=0) / fished.sum() / jnp.where(target > 0, target, 1)
        log_ratio = jnp.log(jnp.where(counted > 0, ratio, 1))
        total += weights.mean_f * normal(log_ratio, own["mean_f_sd"][:, None], counted, True)
    return total


def other_penalties(
    data: SeasonalData[GeneralProcesses],
    weights: Weights,
    families: tuple[curves.Family, ...],
    params: Params,
    recruits: Array,
) -> Array:
    """*Traced.* Return the weighted sum of the rest. Recruits are [year, sex]."""
    own, fished, total = data.processes, data.frame.fished, jnp.zeros(())
    if weights.recruitment:
        ε = padded(params, "recruit_deviation")[own.recruits.deviations]
        is_estimated = own.penalised.estimated["recruit_deviation"].any()
        total += weights.recruitment * is_estimated * smoothness(ε, fished)
    if weights.sex_ratio and recruits.shape[1] == 2:
        males, females = fished @ recruits
        total += weights.sex_ratio * jnp.log(females / males) ** 2
    for family, members in zip(families, own.curves.members, strict=True):
        if family.form == "free" and weights.selectivity:
            logs = curves.log_parameters(params, family, members)
            total += weights.selectivity * smoothness(logs)
    if weights.initial_numbers:
        total += weights.initial_numbers * smoothness(padded(params, "log_initial")[own.initial])
    if "deviation" in params:
        sd = own.penalised.deviation_sd
        total += weights.deviations * normal(params["deviation"], sd, sd > 0, constants=True)
    return total

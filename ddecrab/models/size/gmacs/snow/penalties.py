"""The terms of the GMACS objective that hold no data."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.observation.likelihoods import HALF_LOG_2PI, normal
from ddecrab.models.parameters.densities import unstated
from ddecrab.models.parameters.space import Params
from ddecrab.models.size.grid import MATURE
from ddecrab.models.size.model import SizeModel
from ddecrab.models.size.penalties import centred, masked_mean, smoothness


def prior_density(model: SizeModel, params: Params) -> Array:
    """*Traced.* Return the priors' negative log density: on the natural scale, with no Jacobian."""
    priors, total = model.data.penalised.priors, model.data.penalised.uniform_constant
    if priors:
        values = [params[n] if n in params else jnp.exp(params[f"log_{n}"]) for n in priors]
        mean, sd = jnp.concatenate(list(priors.values()), axis=1)
        kept = [
            unstated(model.priors, n if n in params else f"log_{n}") * (priors[n][1] > 0)
            for n in priors
        ]
        total += normal(jnp.concatenate(values) - mean, sd, jnp.concatenate(kept), constants=True)
    return total


def penalties(model: SizeModel, params: Params, recruits: Array) -> dict[str, Array]:
    """*Traced.* Return the terms that smooth or shrink, with the constants that GMACS counts."""
    settings, fished, sizes = model.settings, model.frame.fished, len(model.frame.sizes_mm)
    weights = settings.penalties

    initial = params["log_initial"].reshape(-1, sizes)
    terms = {
        # The constant is GMACS's density of no stock-recruit residual, at ln σ = -0.9.
        "recruitment": weights.recruitment * smoothness(params["log_recruits"], fished)
        + fished.sum() * (HALF_LOG_2PI - 0.9),
        "initial_smooth": weights.initial_numbers * smoothness(initial),
    }
    if settings.initial_shrinkage:
        spread = jnp.sum((initial - initial[MATURE, 0]) ** 2)
        terms["initial_shrinkage"] = settings.initial_shrinkage * spread
    if "logit_male_share" in params:
        eta, (males, females) = params["logit_male_share"], fished @ recruits
        terms["sex_ratio"] = (
            normal(centred(eta, fished), 2.0, fished, constants=True)
            + weights.sex_ratio * jnp.log(females / males) ** 2
            + 100 * masked_mean(eta, fished) ** 2  # 0 at any optimum
        )
    if "m_offset" in params:
        known = model.data.penalised.offset_years.sum(axis=1)
        offsets = params["m_offset"].reshape(len(initial), -1)
        idle = np.zeros(len(initial) * settings.idle_m_offsets)
        terms["m_offsets"] = weights.m_offsets * (
            normal(offsets, settings.m_offset_sd, known, constants=True)
            + normal(idle, settings.m_offset_sd, constants=True)
        )
    if "terminal_moult" in params:
        ogives = params["terminal_moult"].reshape(-1, sizes)
        terms["terminal_moult_smooth"] = weights.terminal_moult * smoothness(ogives)
    if "log_selectivity" in params:
        curves = params["log_selectivity"].reshape(-1, sizes)
        terms["selectivity_smooth"] = weights.selectivity * smoothness(curves)
    return terms
